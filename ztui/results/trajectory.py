"""One run against time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table, with_dates


@dataclass(frozen=True, kw_only=True, eq=False)
class Course(Result):
    """Columns against time."""

    rows: Table
    seed: int | None = None
    companion: Trajectory | None = None  # drawn faintly behind it
    calendar: tuple[float, float] | None = None  # t = 0 in seconds from 1970, and the seconds in a unit of time

    def __getitem__(self, name: str) -> Array:
        if name not in (table := self.rows if name in self.rows else self.table()):
            raise KeyError(f"{name} is not among the columns. Ask for it with columns=...")
        return table[name]

    def table(self) -> Table:
        return self._dated(self.rows)

    def _dated(self, columns: Table) -> Table:
        """With a last column of dates, if there is a calendar."""
        return (
            dict(columns)
            if self.calendar is None
            else with_dates(columns, self.calendar[0] + columns["t"] * self.calendar[1])
        )

    def summary(self) -> dict[str, Any]:
        final = {name: column[-1] for name, column in self.rows.items() if len(column)}
        return {"seed": self.seed, "final": final, "columns": self.table(), **super().summary()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Trajectory(Course):
    """One run. `rows` are evenly spaced; `trace` adds the solver's own steps, so that a chart loses no spike."""

    trace: Table = field(default_factory=dict)
    event_times: Array = field(default_factory=lambda: np.empty(0))
    outcome: str = ""
    picture: Array | None = None  # of a lattice: the index of the state on each site

    def summary(self) -> dict[str, Any]:
        return {"outcome": self.outcome or None, **super().summary()}


@dataclass(frozen=True, eq=False)
class Pin:
    """A run that is kept to compare others with."""

    name: str
    trace: Table
    rows: Table
    inputs: dict[str, str] = field(default_factory=dict)  # its values and settings, as text
    outcome: str = ""
