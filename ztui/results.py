"""What studies yield, and what charts and files take: frozen arrays with names."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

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
