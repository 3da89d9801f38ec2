"""A model fitted to data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.model.text import rounded
from ztui.results.base import Array, Result, Table
from ztui.results.curves import Curves, Now
from ztui.results.loo import Loo


@dataclass(frozen=True)
class Estimate:
    """A summary of one uncertain value, in that value's own units.

    Attributes:
        best: The value at the best fit.
        mean: The posterior mean. For least squares, the best fit.
        sd: The posterior standard deviation. For least squares, the standard error.
        q025: The lower end of the 95% interval.
        median: The posterior median. For least squares, the best fit.
        q975: The upper end of the 95% interval.
        ess: The effective number of draws, for MCMC.
        rhat: R-hat, for MCMC. It is near 1 when the chains agree.
        ess_tail: The effective number of draws in the tails, for MCMC.

    Example:
        >>> zeta = ztui.fit("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares").estimates["zeta"]
        >>> zeta.q025 < zeta.best < zeta.q975
        True
    """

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
        """Summarise equally weighted `draws` [draw]."""
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975]).tolist()
        with np.errstate(over="ignore"):
            return cls(float(best), float(draws.mean()), float(draws.std(ddof=1)), low, median, high)


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """One observed column with the model's curve for it, in the column's units. Binomial counts are shares of trials.

    Attributes:
        name: The model's curve that is observed, or else the same as `label`.
        label: The observed expression, such as "incidence(I)".
        t: The times of the data [row].
        observed: The data [row], with NaN for a blank.
        curve_t: The times of the curve [point].
        best: The curve of the best fit [point]. With a particle filter, the mean of its paths.
        low: The lower edge of the curve's 95% band [point].
        high: The upper edge of that band [point].
        residuals: The deviance residuals [row], with NaN for a blank. In a good fit they are about standard normal.
        noise_low: The lower edge of the 95% band for new data, which includes the noise [row], with NaN for a blank.
        noise_high: The upper edge of that band [row].

    Example:
        >>> series = ztui.fit("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares").series[0]
        >>> series.name, series.best.shape == series.curve_t.shape
        ('Z', True)
    """

    name: str
    label: str
    t: Array
    observed: Array
    curve_t: Array
    best: Array
    low: Array
    high: Array
    residuals: Array | None = None
    noise_low: Array | None = None
    noise_high: Array | None = None


@dataclass(frozen=True, eq=False)
class Filtering:
    """What the particle filter adds to the fit of a stochastic model.

    Attributes:
        particles: How many particles a filter has.
        spread: The standard deviation of one filter's log likelihood.
        error: The standard error of the fit's log likelihood, which comes from several filters.
        states: A table of `t`, and X_mean, X_q025, X_q50 and X_q975 for each compartment X, given the data so far.
        effective: The effective number of particles [row].
        collapsed_at: The time of the first row that the particles could not follow, or None.

    Example:
        >>> files = ztui.save("cases.csv", ztui.simulate("sir", engine="gillespie", I=10, points=6, seed=1))
        >>> result = ztui.fit(
        ...     "sir", I=10, data="cases.csv", observe="I=I", noise="poisson", engine="gillespie", particles=100, seed=2
        ... )
        >>> result.filtering.particles, result.filtering.states["S_mean"].shape
        (100, (6,))
    """

    particles: int
    spread: float
    error: float
    states: Table
    effective: Array
    collapsed_at: float | None = None

    def summary(self) -> dict[str, Any]:
        names = {"particles": self.particles, "log_likelihood_error": self.error, "collapsed_at": self.collapsed_at}
        return {**names, "filtered": {**self.states, "effective_particles": self.effective}}


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit(Result):
    """A model fitted to data.

    `table()` has the posterior draws. With no draws it has a particle filter's states, or else a row for each estimate.

    Attributes:
        estimates: An `Estimate` for each fitted value, by name.
        R0: The `Estimate` of the basic reproduction number, or None if the model gives none.
        series: A `FittedSeries` for each observed column.
        observations: How many values were fitted.
        rmse: The root mean square of the best fit's errors, in the data's units.
        converged: Whether the sampler or the optimiser converged. If not, `notes` says why.
        rejected: At how many of the points tried the solver failed.
        seed: The seed that gives this fit again.
        growth: The first series' growth rate up to its peak, per unit of time: the slope of its logarithm.
        R0_state: The state at which the best fit's R0 is taken, by name.
        draws: The equally weighted posterior draws [draw], by name, one chain after another. Least squares has none.
        season: The season's name, in a fit by season.
        offset: The time from the first season's t = 0 to this season's.
        time_column: The column of the data that gave the times.
        log_likelihood: The best fit's log likelihood, or None. With drift, it is over all the paths.
        aic: Akaike's information criterion, for least squares.
        calendar: If the data have dates: t = 0 in seconds since 1970, and the seconds in one unit of time.
        filtering: The `Filtering`, if the engine is stochastic.
        curves: The `Curves` that the setting `columns` names; by default, with drift, Rt, what drifts and the states.
        now: Where the outbreak stands at the last row, as a `Now`, if the model gives an Rt.
        loo: The leave-one-out score, as a `Loo`, for MCMC on a deterministic engine.
        rivals: The `Fit` of each of the setting `rivals`, by the name of its model.

    Example:
        >>> result = ztui.fit("witkowski-fig2", free="zeta=uniform(1,8)", draws=1000, seed=1)
        >>> result.converged, len(result.draws["zeta"]) >= 1000
        (True, True)
    """

    estimates: dict[str, Estimate]
    R0: Estimate | None
    series: tuple[FittedSeries, ...]
    observations: int
    rmse: float
    converged: bool
    rejected: int
    seed: int
    growth: float
    R0_state: dict[str, float] = field(default_factory=dict)
    draws: Table = field(default_factory=dict)
    season: str = ""
    offset: float = 0.0
    time_column: str = ""
    log_likelihood: float | None = None
    aic: float | None = None
    calendar: tuple[float, float] | None = None
    filtering: Filtering | None = None
    curves: Curves | None = None
    now: Now | None = None
    loo: Loo | None = None
    rivals: dict[str, Fit] = field(default_factory=dict)

    @property
    def told_misfit(self) -> str:
        """The best fit's error and log likelihood, in sentences."""
        text = f"The best fit misses the {self.observations:,} values by {rounded(self.rmse, 3)} (RMS)."
        if self.log_likelihood is not None:
            aic = "" if self.aic is None else f", and AIC is {rounded(self.aic, 6)}"
            error = f" ± {rounded(self.filtering.error, 2)}" if self.filtering else ""
            text += f" Its log likelihood is {rounded(self.log_likelihood, 6)}{error}{aic}."
        return text

    def table(self) -> Table:
        if self.draws:
            return dict(self.draws)
        if self.filtering:
            return dict(self.filtering.states)
        return estimate_columns([self])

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
        estimates = {name: vars(estimate) for name, estimate in self.estimates.items()}
        r0 = {"R0": self.R0 and vars(self.R0), "R0_state": self.R0_state or None}
        filtering = self.filtering.summary() if self.filtering else {}
        parts = {"curves": self.curves, "now": self.now, "loo": self.loo}
        more = {name: part and part.summary() for name, part in parts.items()}
        if self.rivals:
            more["rivals"] = {name: rival.summary() for name, rival in self.rivals.items()}
        return {**figures, "estimates": estimates, **r0, **filtering, **more, **super().summary()}


def estimate_columns(fits: Sequence[Fit]) -> Table:
    """Return a table with a row for each estimate of each fit."""
    rows = [(name, estimate) for fit in fits for name, estimate in fit.estimates.items()]
    figures = ("best", "mean", "sd", "q025", "median", "q975")
    columns = {figure: np.array([getattr(estimate, figure) for _, estimate in rows]) for figure in figures}
    return {"name": np.array([name for name, _ in rows], str), **columns}
