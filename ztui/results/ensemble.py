"""Many runs of a stochastic engine, or of uncertain values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Array, Table
from ztui.results.trajectory import Course, Spread


@dataclass(frozen=True, eq=False)
class FinalSizes:
    """The distribution over an ensemble's runs of how many were infected, besides the first cases.

    Attributes:
        sizes: The distinct final sizes, rising [size]. Above 10,000 they are rounded to four digits.
        runs: How many runs had each [size].
        mean: The mean final size.
        early_below: An outbreak that is over with fewer infections than this has died out early.
        died_out_early: The share of the runs that died out early, from 0 to 1.
        interval: The 95% interval of that share.
        unfinished: How many runs still have someone infected at the end.

    Example:
        >>> final_sizes = ztui.simulate("sir", engine="gillespie", runs=20, seed=1).final_sizes
        >>> int(final_sizes.runs.sum())
        20
    """

    sizes: Array
    runs: Array
    mean: float
    early_below: int
    died_out_early: float
    interval: tuple[float, float]
    unfinished: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Ensemble(Course):
    """Many runs, stochastic or uncertain. `rows` has `t`, and X_mean, X_sd, X_q05, X_q50 and X_q95 for each state X.

    Attributes:
        states: The names of the states, and then of any other column that was asked for.
        count: How many runs were made.
        died_out: For each state, the share of the runs that end with none in it.
        runs: Single runs [run, row, state]: all of them if `lists_each`, and otherwise the first few.
        lists_each: Whether the setting `each` was on. `table()` then has every run, in place of their summary.
        final_sizes: The `FinalSizes`, if the model's flows say what an infection is.
        per_run: The `Spread` of the peaks, their times and the final counts, by measure, such as "peak(I)". Outbreaks
            that died out early are left out, unless all did.
        measured: With variants or uncertain values, each measure in each of the first runs [run, measure].

    Example:
        >>> ensemble = ztui.simulate("sir", engine="gillespie", runs=20, points=11, each=True, seed=1)
        >>> ensemble["I_mean"].shape, ensemble.runs.shape
        ((11,), (20, 11, 3))
    """

    states: tuple[str, ...]
    count: int
    died_out: dict[str, float]
    runs: Array
    lists_each: bool = False
    final_sizes: FinalSizes | None = None
    per_run: dict[str, Spread] = field(default_factory=dict)
    measured: Array | None = None

    @property
    def took_off(self) -> float | None:
        """The share of the runs that did not die out early, or None if there are no `final_sizes`."""
        return 1 - self.final_sizes.died_out_early if self.final_sizes else None

    @property
    def trace(self) -> Table:
        """The mean curves: `t`, and a column under the name of each of the `states`."""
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
