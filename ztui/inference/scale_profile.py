"""A noise scale's likelihood, adjusted for the values that were fitted to the same data.

The adjustment is Cox and Reid's (J. R. Stat. Soc. B 49, 1987). Weighted by Jeffreys' prior, it gives normal noise its
exact chi-squared interval.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from ztui.inference.least_squares import log_scale_range
from ztui.inference.observing.likelihood import Likelihood, ObservedSeries
from ztui.inference.priors import TruncatedPrior
from ztui.results import Array

_GRID_POINTS = 65
_NEGLIGIBLE = 14  # a fall in the log density
_HALF_CHI_SQUARED_95 = 1.92


@dataclass(frozen=True, eq=False)
class ScaleProfile:
    log_scales: Array  # a grid
    cumulative: Array  # the probability below each of those
    peak: float  # the likeliest scale
    error: float  # the standard error of the best fit's scale, if no other value had been fitted
    reaches_bound: bool  # the least scale that is allowed cannot be ruled out

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        series: ObservedSeries,
        prior: TruncatedPrior,
        predicted: Array,
        jacobian: Array,
        scales: Array,
    ) -> ScaleProfile:
        """Profile one series' scale, given the best fit's predictions, their Jacobian, and all its free `scales`."""

        def cost(log_scale: float) -> float:
            scale = np.exp(log_scale)
            trial_scales = np.where(np.arange(len(scales)) == series.scale_index, scale, scales)
            weighted = jacobian / likelihood.standard_deviations(predicted, trial_scales)
            adjustment = np.linalg.slogdet(weighted @ weighted.T)[1] / 2
            return float(np.nan_to_num(adjustment - series.log_likelihood(predicted[None], scale)[0], nan=1e300))

        def root_information(log_scale: float) -> float:
            """The square root of the Fisher information about the logarithm of the scale."""
            lower = np.log(series.noise.sd(predicted[series.part], np.exp(log_scale - 1e-3)))
            higher = np.log(series.noise.sd(predicted[series.part], np.exp(log_scale + 1e-3)))
            return float(np.sqrt(2) * np.linalg.norm(higher - lower) / 2e-3) + 1e-300

        limits = log_scale_range(prior)
        best = float(np.ravel(series.scale(scales))[0])
        with np.errstate(all="ignore"):
            grid, cumulative = _distribution(lambda x: np.log(root_information(x)) - cost(x), *limits)
            log_peak = minimize_scalar(cost, bounds=limits, options={"xatol": 1e-9}).x
            error = best / root_information(np.log(best))
            reaches_bound = cost(limits[0]) < cost(log_peak) + _HALF_CHI_SQUARED_95
        return cls(grid, cumulative, float(np.exp(log_peak)), error, reaches_bound)

    def quantile(self, probabilities: Array) -> Array:
        return np.exp(np.interp(probabilities, self.cumulative, self.log_scales))


def _distribution(log_density_at: Callable[[float], float], low: float, high: float) -> tuple[Array, Array]:
    """Return a fine grid over where a density has its mass, and the cumulative probability on it."""
    for _ in range(4):  # each pass closes in on the mass
        grid = np.linspace(low, high, _GRID_POINTS)
        log_density = np.array([log_density_at(x) for x in grid])
        has_mass = np.flatnonzero(log_density > log_density.max() - _NEGLIGIBLE)
        if len(has_mass) > _GRID_POINTS // 2:
            break
        low = grid[max(has_mass[0] - 1, 0)]
        high = grid[min(has_mass[-1] + 1, _GRID_POINTS - 1)]
    fine_grid = np.linspace(grid[0], grid[-1], 30 * _GRID_POINTS)
    spline = CubicSpline(grid, (log_density - log_density.max()).clip(-1e3))
    density = np.exp(spline(fine_grid).clip(None, 1))
    cumulative = np.append(0, (density[1:] + density[:-1]).cumsum())
    return fine_grid, cumulative / cumulative[-1]
