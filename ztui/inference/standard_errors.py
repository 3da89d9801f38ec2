"""The uncertainty of a best fit, from the Fisher information there."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.special import chdtri, stdtrit

from ztui.inference.least_squares import log_scale_range
from ztui.inference.posterior import ArrayTask, ObservedSeries, Posterior
from ztui.inference.priors import TruncatedPrior
from ztui.results import Array, Waiting

_LEAST_CHANGE, _MOST_CHANGE = 1e-6, 1e-2  # relative, of the predictions over a finite difference
_NULL = 1e-11  # an eigenvalue of the information's correlations, below which the data do not fix its direction
_GRID = 65


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Each array has the free values and then the noise scales along its last axis."""

    errors: Array  # infinite for a value that the data do not fix
    lows: Array  # of the 95% intervals
    highs: Array
    points: Array  # [draw, value], from the distribution that the errors describe
    confounded: list[list[int]]  # sets of values of which the data fix only a combination


def uncertainty(
    posterior: Posterior, best: Array, draws: int, rng: np.random.Generator
) -> Generator[Waiting, None, Uncertainty]:
    count, total = len(posterior.names), len(posterior.observed)
    predicted = (yield from posterior.predictions(best[None], 1e-11))[0]
    jacobian = yield from _jacobian(posterior, best[:count], predicted)
    _, basis, confounded = _covariance(jacobian / _sds(posterior, predicted, best[count:]))
    freedom = total - basis.shape[1]
    profiles = [
        _ScaleProfile.of(posterior, series, prior, predicted, basis.T @ jacobian, best[count:])
        for series, prior in posterior.scaled
    ]
    covariance = _covariance(jacobian / _sds(posterior, predicted, np.array([each.peak for each in profiles])))[0]
    errors = np.append(
        np.sqrt(np.diag(covariance)), [each.error * np.sqrt(total / max(freedom, 1)) for each in profiles]
    )
    if profiles and freedom < 1:
        errors[:] = np.inf  # the curve can pass through every value, so nothing shows the noise
    freedom = max(freedom, 1) if profiles else 10**9
    bounds = np.transpose([(prior.low, prior.high) for prior in posterior.priors]).reshape(2, -1)
    lows, highs = (best + np.outer([-1, 1], errors * stdtrit(freedom, 0.975))).clip(*bounds)
    points = np.tile(best, (draws, 1))
    for place, profile in enumerate(profiles, count):
        low, highs[place] = profile.quantile(np.array([0.025, 0.975]))
        lows[place] = bounds[0, place] if profile.reaches_bound else min(low, best[place])
        points[:, place] = profile.quantile(rng.random(draws))
    if count and np.isfinite(errors).all() and errors[:count].all():
        sds = errors[:count]
        normal = rng.multivariate_normal(np.zeros(count), covariance / sds / sds[:, None], draws, check_valid="ignore")
        scatter = normal * sds * np.sqrt(freedom / rng.chisquare(freedom, (draws, 1)))
        # Positive values scatter by factors, since the ridges among rates and counts are straighter in logarithms.
        is_positive = (best[:count] > sds / 2) & (bounds[0, :count] >= 0)
        with np.errstate(all="ignore"):
            points[:, :count] += np.where(is_positive, best[:count] * np.expm1(scatter / best[:count]), scatter)
    return Uncertainty(errors, lows, highs, points.clip(*bounds), confounded)


def strays(posterior: Posterior, best: Array, points: Array) -> Generator[Waiting, None, bool]:
    """Whether many of the draws fit far worse than they would if the likelihood were normal, as along a bent ridge."""
    if not posterior.names:
        return False
    logs = yield from posterior.log_likelihood(np.vstack([best, points[:200]]), 1e-9)
    return bool(np.mean(2 * (logs[0] - logs[1:]) > chdtri(len(best), 0.001)) > 0.1)


def _sds(posterior: Posterior, predicted: Array, scales: Array) -> Array:
    return np.concatenate([each.noise.sd(predicted[each.part], each.scale(scales)) for each in posterior.series])


def _jacobian(posterior: Posterior, values: Array, predicted: Array) -> ArrayTask:
    """Of the predictions, as [value, observation], by central differences.

    Each step is sized by its effect, so neither a value's units nor its bounds matter.
    """
    priors, count = posterior.priors[: len(values)], len(values)
    if not count:
        return np.empty((0, len(predicted)))
    lows, highs = np.transpose([(prior.low, prior.high) for prior in priors])
    longest = np.maximum([np.ptp(prior.quantile([0.25, 0.75])) / 100 for prior in priors], 1e-4 * np.abs(values))
    steps = np.maximum(1e-4 * np.abs(values), 1e-30 * longest)
    sizes = np.concatenate([np.full(len(e.observed), np.abs(predicted[e.part]).max()) for e in posterior.series])
    for _ in range(16):
        above = np.minimum(values + np.diag(steps), highs)
        below = np.maximum(values - np.diag(steps), lows)
        around = yield from posterior.predictions(np.vstack([above, below]), 1e-11)
        differences = around[:count] - around[count:]
        changes = np.abs(differences / (sizes + 1e-300)).max(axis=1)
        factors = np.where(changes < _LEAST_CHANGE, 100, np.where(changes <= _MOST_CHANGE, 1, 0.01))
        steps, before = np.minimum(steps * factors, longest), steps
        if (steps == before).all():
            break
    differences[~(changes > 1e-3 * _LEAST_CHANGE)] = 0  # no more than the solver's own error
    return differences / np.maximum(np.diag(above - below), 1e-300)[:, None]


def _covariance(weighted: Array) -> tuple[Array, Array, list[list[int]]]:
    """From the Jacobian [value, observation] over the noise: the covariance, with infinite variance where it is open.

    Also the directions [value, direction] that the data fix, and the values that share each one that they do not.
    """
    norms = np.linalg.norm(weighted, axis=1)
    norms[norms == 0] = 1
    eigenvalues, eigenvectors = np.linalg.eigh((weighted / norms[:, None]) @ (weighted / norms[:, None]).T)
    is_null = eigenvalues < _NULL
    basis = eigenvectors[:, ~is_null] / np.sqrt(eigenvalues[~is_null]) / norms[:, None]
    matrix = basis @ basis.T
    projection = eigenvectors[:, is_null] @ eigenvectors[:, is_null].T
    is_open = np.diag(projection) > 1e-4
    matrix[is_open, is_open] = np.inf
    sets = {tuple(np.flatnonzero(is_open & (np.abs(row) > 1e-4)).tolist()) for row in projection[is_open]}
    return matrix, basis, [list(each) for each in sorted(sets) if len(each) > 1]


@dataclass(frozen=True, eq=False)
class _ScaleProfile:
    """A noise scale's likelihood, adjusted for the values that were fitted to the same data.

    The adjustment is Cox and Reid's (J. R. Stat. Soc. B 49, 1987). Weighted by Jeffreys' prior, it gives normal noise
    its exact chi-squared interval.
    """

    log_scales: Array  # a grid
    cumulative: Array  # probability
    peak: float
    error: float  # of the best scale, if no other value had been fitted
    reaches_bound: bool  # the least scale that is allowed cannot be ruled out

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        series: ObservedSeries,
        prior: TruncatedPrior,
        predicted: Array,
        jacobian: Array,
        scales: Array,
    ) -> _ScaleProfile:
        noise, own = series.noise, predicted[series.part]

        def cost(log_scale: float) -> float:
            scale = np.exp(log_scale)
            weighted = jacobian / _sds(
                posterior, predicted, np.where(np.arange(len(scales)) == series.place, scale, scales)
            )
            log_likelihood = noise.log_likelihood(series.observed, own[None], scale)[0]
            return float(np.nan_to_num(np.linalg.slogdet(weighted @ weighted.T)[1] / 2 - log_likelihood, nan=1e300))

        def root_information(log_scale: float) -> float:
            """About the logarithm of the scale."""
            low, high = (np.log(noise.sd(own, np.exp(log_scale + step))) for step in (-1e-3, 1e-3))
            return float(np.sqrt(2) * np.linalg.norm(high - low) / 2e-3) + 1e-300

        limits = low, high = log_scale_range(prior)
        with np.errstate(all="ignore"):
            for _ in range(4):  # each pass closes in on where the mass is
                grid = np.linspace(low, high, _GRID)
                log_density = np.array([np.log(root_information(each)) - cost(each) for each in grid])
                kept = np.flatnonzero(log_density > log_density.max() - 14)
                low, high = grid[max(kept[0] - 1, 0)], grid[min(kept[-1] + 1, _GRID - 1)]
                if len(kept) > _GRID // 2:
                    break
            peak = minimize_scalar(cost, bounds=limits, options={"xatol": 1e-9}).x
            fine = np.linspace(grid[0], grid[-1], 30 * _GRID)
            density = np.exp(CubicSpline(grid, (log_density - log_density.max()).clip(-1e3))(fine).clip(None, 1))
            cumulative = np.append(0, (density[1:] + density[:-1]).cumsum())
            best = float(np.ravel(series.scale(scales))[0])
            error = best / root_information(np.log(best))
            reaches_bound = cost(limits[0]) < cost(peak) + 1.92  # half of chi-squared's 95% point
        return cls(fine, cumulative / cumulative[-1], float(np.exp(peak)), error, reaches_bound)

    def quantile(self, probabilities: Array) -> Array:
        return np.exp(np.interp(probabilities, self.cumulative, self.log_scales))
