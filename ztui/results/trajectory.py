"""One run against time."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ztui.model.text import rounded
from ztui.results.base import Array, Result, Table, with_dates
from ztui.results.contagion import Contagion
from ztui.results.loo import Loo

MOST_SECONDARY = 500  # a case that infected more is counted with those that infected so many


@dataclass(frozen=True)
class Outcome:
    """What one variant gives for one measure, over its runs. Differences from the first variant are taken run by run.

    Attributes:
        runs: How many runs are counted. Of a very large ensemble, it is the first 131,072.
        mean: The measure's mean, which for a condition is its chance.
        interval: Its 5% and 95% quantiles.
        difference: The mean difference from the first variant.
        difference_interval: The 5% and 95% quantiles of that difference.
        mean_difference_interval: The 95% confidence interval of the mean difference, which more runs narrow.
        chance_lowest: The share of the runs in which this variant's measure is the lowest. Ties are split.
        chance_highest: Likewise, the highest.
        undefined: In how many runs the measure has no value, or is a time that never comes.

    Example:
        >>> result = ztui.simulate("sir", compare="slower: beta=0.0002", measure="peak(I)")
        >>> result.measures["peak(I)"]["slower"].chance_lowest
        1.0
    """

    runs: int
    mean: float
    interval: tuple[float, float]
    difference: float
    difference_interval: tuple[float, float]
    mean_difference_interval: tuple[float, float]
    chance_lowest: float
    chance_highest: float
    undefined: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Course(Result):
    """Columns against time: what a `Trajectory` and an `Ensemble` share. `result["I"]` is one column [row].

    Attributes:
        rows: A table of `t` and the other columns, at evenly spaced times.
        seed: The seed that gives a stochastic result again.
        companion: A `Trajectory` that charts draw faintly behind it, from the setting `with_ode` or `overlay`.
        calendar: If the model has a start date: t = 0 in seconds since 1970, and the seconds in one unit of time.
        secondary_cases: On a network, how many cases infected 0, 1, 2, ... others. Those past 500 count as 500.
        transmissions: On a network with the setting `transmissions`, a table of who infected whom and when.
        contagion: On a network with waits, layers, individuals who differ or tracing, its `Contagion`.
        name: Its name among the variants that are compared.
        compared: The result of each variant in the setting `compare`.
        measures: With variants or uncertain values, the `Outcome` of each measure, by its text and then by variant.

    Example:
        >>> result = ztui.simulate("sir", compare="slower: beta=0.0002")
        >>> [variant.name for variant in result.compared]
        ['slower']
    """

    rows: Table
    seed: int | None = None
    companion: Trajectory | None = None
    calendar: tuple[float, float] | None = None
    secondary_cases: Array | None = None
    transmissions: Table | None = None
    contagion: Contagion | None = None
    name: str = ""
    compared: tuple[Course, ...] = ()
    measures: dict[str, dict[str, Outcome]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        table = self.rows if name in self.rows else self.table()
        if name not in table:
            raise KeyError(f"{name} is not among the columns. Ask for it with columns=...")
        return table[name]

    def table(self) -> Table:
        if not self.compared:
            return self._dated(self.transmissions or self._columns())
        variants = (replace(self, compared=()), *self.compared)
        tables = [variant.table() for variant in variants]
        names = np.repeat([variant.name for variant in variants], [len(table["t"]) for table in tables])
        shared = [name for name in tables[0] if all(name in table for table in tables)]
        return {"variant": names, **{name: np.concatenate([table[name] for table in tables]) for name in shared}}

    def _columns(self) -> Table:
        return self.rows

    def _dated(self, columns: Table) -> Table:
        if self.calendar is None:
            return dict(columns)
        start, unit = self.calendar
        return with_dates(columns, start + columns["t"] * unit)

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "seed": self.seed,
            "final": {name: column[-1] for name, column in self.rows.items() if len(column)},
            "columns": replace(self, compared=()).table(),
        }
        if self.secondary_cases is not None:
            summary["secondary_cases"] = self.secondary_cases
        if self.contagion:
            summary["contagion"] = self.contagion.summary()
        if self.compared:
            summary["name"] = self.name
            summary["compared"] = {variant.name: variant.summary() for variant in self.compared}
        if self.measures:
            summary["measures"] = {
                measure: {name: vars(outcome) for name, outcome in outcomes.items()}
                for measure, outcomes in self.measures.items()
            }
        return summary | super().summary()


@dataclass(frozen=True, kw_only=True, eq=False)
class Trajectory(Course):
    """One run against time.

    Attributes:
        trace: A table of the curves at the solver's own steps as well as at the rows, so that a chart loses no spike.
        event_times: The distinct times at which events acted, rising.
        outcome: The name of the model's outcome that holds at the end, or "".
        picture: The index of the state on each site of a lattice, or on each node of a small network.
        places: Where that network's nodes are drawn [2, node], from 0 to 1.
        edges: The nodes at the ends of its edges [2, edge].
        infectors: For each of its nodes, the node that last infected it, or -1 [node].

    Example:
        >>> run = ztui.simulate("sir", t_end=20, points=5)
        >>> run["t"]
        array([ 0.,  5., 10., 15., 20.])
    """

    trace: Table = field(default_factory=dict)
    event_times: Array = field(default_factory=lambda: np.empty(0))
    outcome: str = ""
    picture: Array | None = None
    places: Array | None = None
    edges: Array | None = None
    infectors: Array | None = None

    def summary(self) -> dict[str, Any]:
        return {"outcome": self.outcome or None, **super().summary()}


@dataclass(frozen=True)
class Spread:
    """How a figure of each run, such as its peak, varies over an ensemble. It is in that figure's units.

    Attributes:
        runs: How many runs are counted.
        q05: The 5% quantile.
        median: The median.
        q95: The 95% quantile.

    Example:
        >>> peak = ztui.simulate("sir", engine="gillespie", runs=20, seed=1).per_run["peak(I)"]
        >>> peak.q05 <= peak.median <= peak.q95
        True
    """

    runs: int
    q05: float
    median: float
    q95: float

    @property
    def interval(self) -> str:
        return f"{rounded(self.q05, 3)} to {rounded(self.q95, 3)}"


@dataclass(frozen=True, eq=False)
class Pin:
    """A run or a fit that is kept to compare others with."""

    name: str
    trace: Table
    rows: Table
    inputs: dict[str, str] = field(default_factory=dict)  # its values and settings, as text
    outcome: str = ""
    per_run: dict[str, Spread] = field(default_factory=dict)  # of an ensemble
    took_off: float | None = None  # the share of its runs that `per_run` is of, if some may die out early
    is_drawn: bool = True  # it is not while another model is open
    fitted: dict[str, str] = field(default_factory=dict)  # of a fit: its estimates and its error, as text
    loo: Loo | None = None
