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
class Trajectory(Result):
    """One run. `rows` are evenly spaced; `trace` adds the solver's own steps, so that a chart loses no spike."""

    rows: Table
    trace: Table = field(default_factory=dict)
    event_times: Array = field(default_factory=lambda: np.empty(0))
    outcome: str = ""
    companion: Trajectory | None = None  # drawn faintly behind it

    def __getitem__(self, name: str) -> Array:
        return self.rows[name]

    def table(self) -> Table:
        return dict(self.rows)

    def summary(self) -> dict[str, Any]:
        final = {name: column[-1] for name, column in self.rows.items() if len(column)}
        return {"outcome": self.outcome or None, "final": final, "columns": self.rows, **super().summary()}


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
