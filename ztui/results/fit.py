"""A model fitted to data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table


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
    R0_state: dict[str, float] = field(default_factory=dict)  # where the best fit's R0 is taken
    draws: Table = field(default_factory=dict)  # equally weighted; least squares has none
    season: str = ""
    offset: float = 0.0  # of its t = 0 from the first season's

    def table(self) -> Table:
        return dict(self.draws) or estimate_columns([self])

    def summary(self) -> dict[str, Any]:
        figures = {
            name: getattr(self, name) for name in ("observations", "rmse", "converged", "rejected", "seed", "growth")
        }
        estimates = {name: vars(each) for name, each in self.estimates.items()}
        r0 = {"R0": self.R0 and vars(self.R0), "R0_state": self.R0_state or None}
        return {**figures, "estimates": estimates, **r0, **super().summary()}


def estimate_columns(fits: Sequence[Fit]) -> Table:
    rows = [(name, each) for fit in fits for name, each in fit.estimates.items()]
    figures = ("best", "mean", "sd", "q025", "median", "q975")
    columns = {figure: np.array([getattr(each, figure) for _, each in rows]) for figure in figures}
    return {"name": np.array([name for name, _ in rows], str), **columns}
