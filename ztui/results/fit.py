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


@dataclass(frozen=True, eq=False)
class Filtering:
    """What a particle filter adds to a fit."""

    particles: int
    spread: float  # the standard deviation of one filter's log likelihood
    error: float  # the standard error of the fit's, which is from several filters
    states: Table  # t, and X_mean, X_q025, X_q50 and X_q975 for each compartment, given the data so far
    effective: Array  # [row]: how many equal particles the weights are worth
    collapsed_at: float | None = None  # the time of the first row that the particles could not follow

    def summary(self) -> dict[str, Any]:
        names = {"particles": self.particles, "log_likelihood_error": self.error, "collapsed_at": self.collapsed_at}
        return {**names, "filtered": {**self.states, "effective_particles": self.effective}}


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
    filtering: Filtering | None = None

    @property
    def told_misfit(self) -> str:
        told = f"The best fit misses the {self.observations:,} values by {rounded(self.rmse, 3)} (RMS)."
        if self.log_likelihood is not None:
            aic = "" if self.aic is None else f", and AIC is {rounded(self.aic, 6)}"
            error = f" ± {rounded(self.filtering.error, 2)}" if self.filtering else ""
            told += f" Its log likelihood is {rounded(self.log_likelihood, 6)}{error}{aic}."
        return told

    def table(self) -> Table:
        return dict(self.draws or (self.filtering.states if self.filtering else estimate_columns([self])))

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
        filtering = self.filtering.summary() if self.filtering else {}
        return {**figures, "estimates": estimates, **r0, **filtering, **super().summary()}


def estimate_columns(fits: Sequence[Fit]) -> Table:
    rows = [(name, each) for fit in fits for name, each in fit.estimates.items()]
    figures = ("best", "mean", "sd", "q025", "median", "q975")
    columns = {figure: np.array([getattr(each, figure) for _, each in rows]) for figure in figures}
    return {"name": np.array([name for name, _ in rows], str), **columns}
