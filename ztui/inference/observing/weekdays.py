"""The factors by which the days of the week differ in what they report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ztui.model.calendar import DAY
from ztui.results import Array

_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_FIRST_DAY_OF_1970 = 3
_FEWEST_DAYS = 28  # that can show a pattern
_LEAST_SPREAD = 0.1  # of the days' mean logarithms, from the lowest to the highest
_LEAST_F = 3.9  # about one series in a thousand passes it by chance


@dataclass(frozen=True)
class Weekdays:
    """The days on which a series has values, numbered from Monday, or with no dates by t modulo 7.

    Each of the `others` has a fitted ratio to the `reference` day. The factors are those ratios, scaled to average 1.
    """

    column: str
    first_date: float | None  # that the file would give a row at t = 0, in seconds since 1970
    unit: float  # of the model's time, in seconds
    reference: int = 0
    others: tuple[int, ...] = ()

    def days_at(self, t: Array) -> Array:
        """Return the day of the week of rows at these times."""
        if self.first_date is None:
            return np.floor(t * self.unit / DAY + 1e-6).astype(int) % 7
        return (np.floor((self.first_date + t * self.unit) / DAY + 1e-6).astype(int) + _FIRST_DAY_OF_1970) % 7

    def day_name(self, day: int) -> str:
        return str(day) if self.first_date is None else _NAMES[day]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the fitted ratios."""
        return tuple(f"weekday_{self.column}[{self.day_name(day)}]" for day in self.others)

    def factors(self, ratios: Mapping[str, Array | float]) -> Array:
        """Return the factors [day, run], given the ratios [run] by name. A day with no values has 1."""
        given = np.array(np.broadcast_arrays(np.ones(1), *(ratios[name] for name in self.names)))
        factors = np.ones((7, given.shape[1]))
        factors[[self.reference, *self.others]] = given / given.mean(axis=0)
        return factors


def has_weekly_pattern(seconds: Array, counts: Array) -> bool:
    """Whether counts by day differ by the day of the week, beside their moving mean. `seconds` rise, from 1970.

    It is the F test of an analysis of variance, on logarithms.
    """
    if len(counts) < _FEWEST_DAYS or np.median(np.diff(seconds)) != DAY:
        return False
    days = (seconds // DAY).astype(int)
    logs = np.log1p(counts.clip(0))
    sums = np.append(0, logs.cumsum())
    first, end = np.searchsorted(days, [days - 3, days + 4])
    excess = logs - (sums[end] - sums[first]) / (end - first)
    _, weekday, rows = np.unique(days % 7, return_inverse=True, return_counts=True)
    means = np.bincount(weekday, excess) / rows
    between = rows @ (means - excess.mean()) ** 2 / (len(rows) - 1)
    within = ((excess - means[weekday]) ** 2).sum() / (len(excess) * 6 / 7 - len(rows))
    return bool(np.ptp(means) > _LEAST_SPREAD and between > _LEAST_F * within)
