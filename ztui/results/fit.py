"""A model fitted to data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.model.text import rounded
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
    ess_tail: float | None = None

    @classmethod
    def of(cls, best: float, draws: Array) -> Estimate:
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975]).tolist()
        with np.errstate(over="ignore"):
            return cls(float(best), float(draws.mean()), float(draws.std(ddof=1)), low, median, high)


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """Binomial counts are given as shares of their trials."""

    name: str
    label: str
    t: Array
    observed: Array
    curve_t: Array
    best: Array
    low: Array
    high: Array
    # These are at the rows, with NaN for a blank.
    residuals: Array | None = None  # of the deviance, which scatter about as a standard normal does
    noise_low: Array | None = None  # the 95% band for new data
    noise_high: Array | None = None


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
    draws: Table = field(default_factory=dict)  # equally weighted, one chain after another; least squares has none
    season: str = ""
    offset: float = 0.0  # of its t = 0 from the first season's
    time_column: str = ""
    log_likelihood: float | None = None  # of the best fit
    aic: float | None = None  # for least squares
    calendar: tuple[float, float] | None = None  # t = 0 in seconds from 1970, and the seconds in a unit of time

    @property
    def told_misfit(self) -> str:
        told = f"The best fit misses the {self.observations:,} values by {rounded(self.rmse, 3)} (RMS)."
        if self.log_likelihood is not None:
            aic = "" if self.aic is None else f", and AIC is {rounded(self.aic, 6)}"
            told += f" Its log likelihood is {rounded(self.log_likelihood, 6)}{aic}."
        return told

    def table(self) -> Table:
        return dict(self.draws) or estimate_columns([self])

    def summary(self) -> dict[str, Any]:
        names = (
            "observations",
            "rmse",
            "converged",
            "rejected",
            "seed",
            "growth",
            "time_column",
            "log_likelihood",
            "aic",
        )
        figures = {name: getattr(self, name) for name in names}
        estimates = {name: vars(each) for name, each in self.estimates.items()}
        r0 = {"R0": self.R0 and vars(self.R0), "R0_state": self.R0_state or None}
        return {**figures, "estimates": estimates, **r0, **super().summary()}


def estimate_columns(fits: Sequence[Fit]) -> Table:
    rows = [(name, each) for fit in fits for name, each in fit.estimates.items()]
    figures = ("best", "mean", "sd", "q025", "median", "q975")
    columns = {figure: np.array([getattr(each, figure) for _, each in rows]) for figure in figures}
    return {"name": np.array([name for name, _ in rows], str), **columns}
