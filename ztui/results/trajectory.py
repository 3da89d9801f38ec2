"""One run against time."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ztui.model.text import rounded
from ztui.results.base import Array, Result, Table, with_dates

MOST_SECONDARY = 500  # a case that infected more is counted with those that infected so many


@dataclass(frozen=True, kw_only=True, eq=False)
class Course(Result):
    """Columns against time."""

    rows: Table
    seed: int | None = None
    companion: Trajectory | None = None  # drawn faintly behind it
    calendar: tuple[float, float] | None = None  # t = 0 in seconds from 1970, and the seconds in a unit of time
    secondary_cases: Array | None = None  # on a network, [count]: how many cases infected so many others
    transmissions: Table | None = None  # likewise, who infected whom and when, if that was asked for
    name: str = ""  # among those that are compared
    compared: tuple[Course, ...] = ()  # the same with other values

    def __getitem__(self, name: str) -> Array:
        if name not in (table := self.rows if name in self.rows else self.table()):
            raise KeyError(f"{name} is not among the columns. Ask for it with columns=...")
        return table[name]

    def table(self) -> Table:
        if not self.compared:
            return self._dated(self.transmissions or self._columns())
        tables = [replace(self, compared=()).table(), *(each.table() for each in self.compared)]
        names = np.repeat([each.name for each in (self, *self.compared)], [len(each["t"]) for each in tables])
        shared = [name for name in tables[0] if all(name in each for each in tables)]
        return {"variant": names, **{name: np.concatenate([each[name] for each in tables]) for name in shared}}

    def _columns(self) -> Table:
        return self.rows

    def _dated(self, columns: Table) -> Table:
        """With a last column of dates, if there is a calendar."""
        return (
            dict(columns)
            if self.calendar is None
            else with_dates(columns, self.calendar[0] + columns["t"] * self.calendar[1])
        )

    def summary(self) -> dict[str, Any]:
        final = {name: column[-1] for name, column in self.rows.items() if len(column)}
        more: dict[str, Any] = {} if self.secondary_cases is None else {"secondary_cases": self.secondary_cases}
        if self.compared:
            more |= {"name": self.name, "compared": {each.name: each.summary() for each in self.compared}}
        columns = replace(self, compared=()).table()
        return {"seed": self.seed, "final": final, "columns": columns, **more, **super().summary()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Trajectory(Course):
    """One run. `rows` are evenly spaced; `trace` adds the solver's own steps, so that a chart loses no spike."""

    trace: Table = field(default_factory=dict)
    event_times: Array = field(default_factory=lambda: np.empty(0))
    outcome: str = ""
    picture: Array | None = None  # the index of the state on each site of a lattice, or on each node of a small network
    places: Array | None = None  # [2, node]: where the nodes are drawn, from 0 to 1
    edges: Array | None = None  # [2, edge]

    def summary(self) -> dict[str, Any]:
        return {"outcome": self.outcome or None, **super().summary()}


@dataclass(frozen=True)
class Spread:
    """Of a figure that was worked out for each of some runs, such as the peak."""

    runs: int
    q05: float
    median: float
    q95: float

    @property
    def interval(self) -> str:
        return f"{rounded(self.q05, 3)} to {rounded(self.q95, 3)}"


@dataclass(frozen=True, eq=False)
class Pin:
    """A run that is kept to compare others with."""

    name: str
    trace: Table
    rows: Table
    inputs: dict[str, str] = field(default_factory=dict)  # its values and settings, as text
    outcome: str = ""
    per_run: dict[str, Spread] = field(default_factory=dict)  # of an ensemble
    took_off: float | None = None  # the share of its runs that `per_run` is of, if some may die out early
    is_drawn: bool = True  # it is not while another model is open
