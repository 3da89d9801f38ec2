"""A lag or a generation interval as numbers, from its notation or its file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ztui.inference.densities import quantiles_of
from ztui.io.tables.reader import read_table
from ztui.model.distributions import Distribution
from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.files import FileContent
from ztui.scenario.reporting import MAX_CHANCES, Duration, checked_chances
from ztui.scenario.settings import TableSettings

_SLICES = 4000  # of equal chance, which stand for a continuous distribution
_MOST_NEGATIVE = 0.05  # the share of a distribution that may be cut off below zero


@dataclass(frozen=True, eq=False)
class Lengths:
    """A random length of time, as the `lengths` that it can have, rising, with their `chances`."""

    lengths: Array
    chances: Array

    @property
    def mean(self) -> float:
        return float(self.lengths @ self.chances)

    @property
    def longest(self) -> float:
        return float(self.lengths[-1])

    @cached_property
    def _excesses(self) -> Array:
        return np.append(0, (np.diff(self.lengths) * self.chances.cumsum()[:-1]).cumsum())

    def excess(self, time: Array) -> Array:
        """Return by how much each time exceeds the length on average, counting 0 where it does not.

        That is the integral of the distribution function up to the time.
        """
        return np.interp(time, self.lengths, self._excesses) + np.maximum(time - self.longest, 0)


INSTANT = Lengths(np.zeros(1), np.ones(1))


def lengths_of(duration: Duration, contents: dict[str, FileContent] | None) -> Lengths:
    """Return a duration's numbers. `contents` holds the files that a job has read. Raises InputError."""
    if duration.distribution:
        return _sliced(duration.distribution)
    chances = np.array(duration.chances or _chances_in(Path(duration.path).expanduser(), contents))
    possible = np.flatnonzero(chances)
    return Lengths(possible.astype(float), chances[possible] / chances.sum())


def _sliced(distribution: Distribution) -> Lengths:
    lengths = quantiles_of(distribution, (np.arange(_SLICES) + 0.5) / _SLICES)
    if (lengths < 0).mean() > _MOST_NEGATIVE or not np.isfinite(lengths).all():
        raise InputError(f"{distribution} is often negative or endless, so it is no length of time. Use gamma.")
    lengths, counts = np.unique(lengths[lengths >= 0], return_counts=True)
    return Lengths(lengths, counts / counts.sum())


def _chances_in(path: Path, contents: dict[str, FileContent] | None) -> tuple[float, ...]:
    """Read a column of chances from lag 0, or a column of lags and then one of their chances."""
    table = read_table(path, TableSettings({}), (), contents)
    columns = [column.values for column in table.columns if column.kind == "number"]
    try:
        if len(columns) not in (1, 2):
            raise InputError("it must have one column of chances from lag 0, or a column of lags and one of chances.")
        if len(columns) == 1:
            return checked_chances(tuple(columns[0].tolist()))
        lags, chances = columns
        are_whole = ((lags >= 0) & (lags < MAX_CHANCES) & (lags % 1 == 0)).all()
        if not are_whole or len(np.unique(lags)) < len(lags):
            raise InputError(f"its first column must hold each lag once, as a whole number below {MAX_CHANCES:,}.")
        return checked_chances(tuple(np.bincount(lags.astype(int), chances).tolist()))
    except InputError as error:
        raise error.in_file(str(path)) from None
