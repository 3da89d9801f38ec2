"""What studies yield, and what charts and files take: frozen arrays with names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ztui.model.scenario import Scenario

Array = NDArray[Any]
Table = dict[str, Array]


@dataclass(frozen=True)
class Note:
    """A sentence for the log."""

    text: str
    tone: Literal["outcome", "fact", "warning", "error"] = "fact"


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    progress: float = 1.0
    notes: tuple[Note, ...] = ()
    failure: str = ""  # why the study could not finish; what it had by then is kept
    scenario: Scenario | None = field(default=None, repr=False)  # that it came from, once `ztui.run` has returned it

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for array in value.values() if isinstance(value, dict) else (value,):
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False

    def table(self) -> Table:
        """The columns of the CSV. `pandas.DataFrame(result.table())` takes them as they are."""
        return {}

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"notes": [note.text for note in self.notes], "failure": self.failure or None}


@dataclass(frozen=True, kw_only=True, eq=False)
class Waiting(Result):
    """Nothing new to draw yet. It lets the caller show progress, or stop."""

    progress: float = 0.0
    reason: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Course(Result):
    """Columns against time."""

    rows: Table
    seed: int | None = None
    companion: Trajectory | None = None  # drawn faintly behind it

    def __getitem__(self, name: str) -> Array:
        return self.rows[name]

    def table(self) -> Table:
        return dict(self.rows)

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


@dataclass(frozen=True, kw_only=True, eq=False)
class Ensemble(Course):
    """Many runs. `rows` has X_mean, X_sd, X_q05, X_q50 and X_q95 for each state X."""

    states: tuple[str, ...]
    count: int
    died_out: dict[str, float]  # the share of runs that end with none of each state
    runs: Array  # as [run, row, state]: all of them if `lists_each`, and else the first few
    lists_each: bool = False

    @property
    def trace(self) -> Table:
        return {"t": self.rows["t"], **{name: self.rows[f"{name}_mean"] for name in self.states}}

    def table(self) -> Table:
        if not self.lists_each:
            return super().table()
        t = self.rows["t"]
        columns = dict(zip(self.states, self.runs.reshape(-1, len(self.states)).T))
        return {"run": np.repeat(np.arange(len(self.runs)) + 1, len(t)), "t": np.tile(t, len(self.runs)), **columns}

    def summary(self) -> dict[str, Any]:
        return {"runs": self.count, "died_out": self.died_out, **super().summary()}


@dataclass(frozen=True, eq=False)
class Equilibrium:
    state: dict[str, float]
    free: tuple[str, ...]  # the states that vary along its family
    eigenvalues: Array
    leading: complex  # of those that decide
    stability: str
    moving: tuple[str, ...] = ()  # states that still change there

    def summary(self) -> dict[str, Any]:
        eigenvalues = [[z.real, z.imag] for z in self.eigenvalues]
        moving = {"moving": self.moving} if self.moving else {}
        return {
            "state": self.state,
            "free": self.free,
            "eigenvalues": eigenvalues,
            "stability": self.stability,
        } | moving


@dataclass(frozen=True)
class Threshold:
    value: float
    kind: str  # real, hopf, or fold where the equilibrium appears or vanishes
    below: str
    above: str
    state: dict[str, float]
    period: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis(Result):
    states: tuple[str, ...]
    equilibria: tuple[Equilibrium, ...]
    balances: tuple[Equilibrium, ...] = ()  # at rest but for a tally, such as the dead, that keeps growing
    conserved: tuple[str, ...] = ()
    R0: float | None = None
    R0_formula: str = ""
    R0_taken_at: str = ""
    searched: str = ""  # the parameter of the threshold search
    thresholds: tuple[Threshold, ...] = ()

    def table(self) -> Table:
        points = self.equilibria
        eigenvalues = np.reshape([each.eigenvalues for each in points], (len(points), len(self.states)))
        states = {name: np.array([each.state[name] for each in points]) for name in self.states}
        verdicts = {"stability": np.array([each.stability for each in points], str)}
        return states | verdicts | _eigenvalue_columns(eigenvalues)

    def summary(self) -> dict[str, Any]:
        return {
            "R0": self.R0,
            "R0_formula": self.R0_formula or None,
            "thresholds": [each.value for each in self.thresholds],
            "crossings": [vars(each) for each in self.thresholds],
            "equilibria": [each.summary() for each in self.equilibria],
            "balances": [each.summary() for each in self.balances],
            "conserved": self.conserved,
            **super().summary(),
        }


@dataclass(frozen=True, eq=False)
class Plane:
    """Two states. Where they form a closed system, `rates` holds their rates of change on the `grid`."""

    x: str
    y: str
    grid: tuple[Array, Array] | None = None
    rates: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Portrait(Trajectory):
    planes: tuple[Plane, ...]
    equilibria: tuple[Equilibrium, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep(Result):
    """`values[row, column]` is the measure at that y and x; a sweep along x alone has one row.

    Eigenvalues add a last axis. A cell that is not yet done holds a done neighbour's value.
    """

    axes: dict[str, Array]
    is_log: tuple[bool, ...]
    measure: str
    values: Array
    is_done: Array
    failed: Array
    lines: dict[str, Array] = field(default_factory=dict)  # fields whose zero contours are drawn

    def table(self) -> Table:
        columns, rows = np.nonzero(self.is_done.T)
        places = {name: values[index] for (name, values), index in zip(self.axes.items(), (columns, rows))}
        values = self.values[rows, columns]
        label = "value" if "value" not in places else "value_"
        return places | ({label: values} if values.ndim == 1 else _eigenvalue_columns(values))

    def summary(self) -> dict[str, Any]:
        return {"measure": self.measure, "failed": self.failed.sum(), "columns": self.table(), **super().summary()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity(Result):
    """The percentage by which the measure rises for a 1% rise in each parameter, largest first."""

    measure: str
    baseline: float
    parameters: tuple[str, ...]
    values: Array

    def table(self) -> Table:
        return {"parameter": np.array(self.parameters), "value": self.values}

    def summary(self) -> dict[str, Any]:
        effects = dict(zip(self.parameters, self.values))
        return {"measure": self.measure, "value": self.baseline, "sensitivity": effects, **super().summary()}


@dataclass(frozen=True)
class Estimate:
    """For least squares, `sd` is the standard error, and `mean` and `median` are the best fit."""

    best: float
    mean: float
    sd: float
    q025: float
    median: float
    q975: float
    ess: float | None = None
    rhat: float | None = None


@dataclass(frozen=True, eq=False)
class FittedSeries:
    name: str
    label: str
    t: Array
    observed: Array
    curve_t: Array
    best: Array
    low: Array
    high: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit(Result):
    estimates: dict[str, Estimate]
    R0: Estimate | None
    series: tuple[FittedSeries, ...]
    observations: int
    rmse: float
    converged: bool
    rejected: int  # points at which the solver failed
    seed: int
    growth: float  # of the first series up to its peak, as the slope of its logarithm
    draws: Table = field(default_factory=dict)  # equally weighted; least squares has none
    season: str = ""
    offset: float = 0.0  # of its t = 0 from the first season's

    def table(self) -> Table:
        return dict(self.draws) or _estimate_columns([self])

    def summary(self) -> dict[str, Any]:
        figures = {
            name: getattr(self, name) for name in ("observations", "rmse", "converged", "rejected", "seed", "growth")
        }
        estimates = {name: vars(each) for name, each in self.estimates.items()}
        return {**figures, "estimates": estimates, "R0": self.R0 and vars(self.R0), **super().summary()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Seasons(Result):
    fits: tuple[Fit, ...]

    def table(self) -> Table:
        seasons = np.array([fit.season for fit in self.fits for _ in fit.estimates], str)
        return {"season": seasons, **_estimate_columns(self.fits)}

    def summary(self) -> dict[str, Any]:
        count = sum(fit.observations for fit in self.fits)
        return {
            "observations": count,
            "rmse": (sum(fit.rmse**2 * fit.observations for fit in self.fits) / max(count, 1)) ** 0.5,
            "converged": all(fit.converged for fit in self.fits),
            "seasons": {fit.season: fit.summary() for fit in self.fits},
            **super().summary(),
        }


@dataclass(frozen=True)
class Claim:
    """A `relation`, such as >, makes `printed` a bound and not a value. The preset, with `changes`, shows it."""

    paper: str
    claim: str
    relation: str
    printed: float
    computed: float | None
    verdict: str  # holds, differs or skipped
    reason: str
    preset: str
    study: str
    changes: dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Audit(Result):
    claims: tuple[Claim, ...]

    def table(self) -> Table:
        names = ("paper", "claim", "relation", "printed", "computed", "verdict", "reason", "preset")
        return {
            name: np.array(
                [getattr(each, name) for each in self.claims], float if name in ("printed", "computed") else str
            )
            for name in names
        }


def _estimate_columns(fits: Sequence[Fit]) -> Table:
    rows = [(name, each) for fit in fits for name, each in fit.estimates.items()]
    figures = ("best", "mean", "sd", "q025", "median", "q975")
    columns = {figure: np.array([getattr(each, figure) for _, each in rows]) for figure in figures}
    return {"name": np.array([name for name, _ in rows], str), **columns}


def _eigenvalue_columns(eigenvalues: Array) -> Table:
    return {
        f"{name}{number}": part
        for number, column in enumerate(eigenvalues.T, 1)
        for name, part in (("re", column.real), ("im", column.imag))
    }


def extremes(t: Array, values: Array, limit: int) -> Array:
    """Indices of about `limit` points that keep each column's lowest and highest value in every stretch of time."""
    if len(t) <= limit:
        return np.arange(len(t))
    columns = values.reshape(len(t), -1).T
    edges = np.linspace(t[0], t[-1], max(limit // (2 * len(columns)), 2), endpoint=False)
    starts = np.unique(np.searchsorted(t, edges))
    stretch = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(t)))
    kept = [np.array([0, len(t) - 1])]
    for column in columns:
        for extreme in (np.fmin, np.fmax):
            hits = np.flatnonzero(column == extreme.reduceat(column, starts)[stretch])
            kept.append(hits[np.diff(stretch[hits], prepend=-1) > 0])
    return np.unique(np.concatenate(kept))
