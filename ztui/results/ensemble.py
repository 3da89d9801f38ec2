"""Many runs of a stochastic engine."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Array, Table
from ztui.results.trajectory import Course, Spread


@dataclass(frozen=True, eq=False)
class FinalSizes:
    """How many were infected in each run, besides the first cases."""

    sizes: Array  # the distinct ones, in order; above 10,000 they are rounded to four digits
    runs: Array  # [size]: how many had it
    mean: float
    early_below: int  # an outbreak that is over with fewer has died out early
    died_out_early: float  # the share of the runs that did
    interval: tuple[float, float]  # of that share, at 95%
    unfinished: int  # runs in which some are still infected at the end


@dataclass(frozen=True, kw_only=True, eq=False)
class Ensemble(Course):
    """Many runs. `rows` has X_mean, X_sd, X_q05, X_q50 and X_q95 for each X in `states`."""

    states: tuple[str, ...]  # and then any other column that was asked for
    count: int
    died_out: dict[str, float]  # the share of runs that end with none of each state
    runs: Array  # as [run, row, state]: all of them if `lists_each`, and else the first few
    lists_each: bool = False
    final_sizes: FinalSizes | None = None
    # Peaks, their times and final counts, by measure. They leave out the outbreaks that died out early, unless all did.
    per_run: dict[str, Spread] = field(default_factory=dict)

    @property
    def took_off(self) -> float | None:
        """The share of the runs that did not die out early, if the model tells that."""
        return 1 - self.final_sizes.died_out_early if self.final_sizes else None

    @property
    def trace(self) -> Table:
        return {"t": self.rows["t"], **{name: self.rows[f"{name}_mean"] for name in self.states}}

    def _columns(self) -> Table:
        if not self.lists_each:
            return self.rows
        t = self.rows["t"]
        columns = dict(zip(self.states, self.runs.reshape(-1, len(self.states)).T))
        return {"run": np.repeat(np.arange(len(self.runs)) + 1, len(t)), "t": np.tile(t, len(self.runs)), **columns}

    def summary(self) -> dict[str, Any]:
        final_sizes = {"final_sizes": vars(self.final_sizes)} if self.final_sizes else {}
        per_run = {name: vars(spread) for name, spread in self.per_run.items()}
        return {"runs": self.count, "died_out": self.died_out, "per_run": per_run, **final_sizes, **super().summary()}
