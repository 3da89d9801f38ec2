"""Forecasts from past dates, scored against what happened."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table, with_dates


@dataclass(frozen=True)
class Skill:
    """How well some forecasts did. A *cell* is one row of one place, forecast from one date.

    Attributes:
        cells: How many cells were scored.
        wis: Their mean weighted interval score, over the hubs' 23 levels. Lower is better.
        baseline_wis: That of the flat baseline, on the same cells.
        relative_wis: The ratio of the two, or None if the baseline's is 0. Below 1 beats the baseline.
        coverage: The share of the cells whose 95% band held the truth.
        coverage_50: The same for the 50% band.

    Example:
        >>> skill = ztui.backtest("weekly-counts", origins="154..154").skill
        >>> skill.relative_wis == skill.wis / skill.baseline_wis
        True
    """

    cells: int
    wis: float
    baseline_wis: float
    relative_wis: float | None
    coverage: float
    coverage_50: float

    @classmethod
    def of(cls, cells: Table, which: Array | slice = slice(None)) -> Skill:
        """Summarise some rows of a `Backtest`'s cells."""
        own = {name: cells[name][which] for name in ("observed", "wis", "baseline_wis", "q025", "q25", "q75", "q975")}
        wis, baseline = float(own["wis"].mean()), float(own["baseline_wis"].mean())

        def share_within(low: str, high: str) -> float:
            return float(np.mean((own[low] <= own["observed"]) & (own["observed"] <= own[high])))

        relative = wis / baseline if baseline else None
        return cls(len(own["wis"]), wis, baseline, relative, share_within("q025", "q975"), share_within("q25", "q75"))


@dataclass(frozen=True, kw_only=True, eq=False)
class Backtest(Result):
    """Forecasts from past dates. `skill`, `by_horizon` and `by_place` score them, and `table()` has each cell.

    Attributes:
        cells: A table of place, origin, horizon, t, observed, q025, q25, q50, q75, q975, wis and baseline_wis. An
            origin is the time of the first row that was forecast, which is horizon 0.
        truth: By place, the times and the final values of the observed column [2, row].
        column: The data's column of places, or "" if there is one place.
        series: The observed column.
        calendar: If the data have dates: t = 0 in seconds since 1970, and the seconds in one unit of time.

    Example:
        >>> result = ztui.backtest("weekly-counts", origins="154..154")
        >>> result.table()["horizon"].tolist()
        [0, 1, 2, 3]
    """

    cells: Table
    truth: dict[str, Array]
    column: str
    series: str
    calendar: tuple[float, float] | None = None

    @cached_property
    def skill(self) -> Skill:
        return Skill.of(self.cells)

    @cached_property
    def by_horizon(self) -> dict[str, Skill]:
        return self._by("horizon")

    @cached_property
    def by_place(self) -> dict[str, Skill]:
        return self._by("place") if self.column else {}

    def _by(self, name: str) -> dict[str, Skill]:
        keys, firsts, groups = np.unique(self.cells[name], return_index=True, return_inverse=True)
        order = range(len(keys)) if name == "horizon" else np.argsort(firsts)
        return {str(keys[group]): Skill.of(self.cells, groups == group) for group in order}

    def table(self) -> Table:
        columns = dict(self.cells)
        places = columns.pop("place")
        if self.calendar:
            start, unit = self.calendar
            columns["origin"] = with_dates({}, start + unit * columns["origin"])["date"]
            columns = with_dates(columns, start + unit * columns["t"])
        if not self.column:
            return columns
        return {f"{self.column}_" if self.column in columns else self.column: places, **columns}

    def summary(self) -> dict[str, Any]:
        return {
            **vars(self.skill),
            "origins": len(np.unique(self.cells["origin"])),
            "by_horizon": {horizon: vars(skill) for horizon, skill in self.by_horizon.items()},
            "by_place": {place: vars(skill) for place, skill in self.by_place.items()},
            **super().summary(),
        }
