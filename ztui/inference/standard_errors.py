"""The uncertainty of a best fit, from the Fisher information there."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from ztui.inference.least_squares import free_scales
from ztui.inference.scale_profile import ScaleProfile
from ztui.inference.target import ArrayTask, CurveTarget, Target
from ztui.results import Array, Waiting

# The relative change in the predictions that a finite difference aims for lies between these.
_LEAST_CHANGE = 1e-6
_MOST_CHANGE = 1e-2
_MOST_STEP_CHANGES = 16
_EXACT_TOLERANCE = 1e-11
_NULL = 1e-11  # an eigenvalue of the information's correlations, below which the data do not fix its direction
_KNOWN_NOISE_FREEDOM = 10**9  # so many degrees of freedom that Student's t is normal


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The last axis of each array counts the values of a point."""

    errors: Array  # standard errors; infinite for a value that the data do not fix
    lows: Array  # of the 95% intervals
    highs: Array
    draws: Array  # [draw, value], from the distribution that the errors describe
    confounded: list[list[int]]  # sets of values, by index, of which the data fix only a combination


class _Information(NamedTuple):
    covariance: Array  # [value, value], with an infinite variance for a value that the data do not fix
    fixed_directions: Array  # [value, direction]
    confounded: list[list[int]]


def uncertainty(
    target: CurveTarget, best: Array, draw_count: int, rng: np.random.Generator
) -> Generator[Waiting, None, Uncertainty]:
    """Return the uncertainty of the `best` point [value]."""
    likelihood = target.likelihood
    values, scales = target.space.split(best)
    predicted = (yield from target.predictions(best[None], _EXACT_TOLERANCE))[0]
    jacobian = yield from _jacobian(target, values, predicted)

    # At the best fit the noise scales are too small, since the curve was fitted to the same data. Their profiles
    # allow for that, and the covariance is then taken with the scales at which those peak.
    at_best = _information(jacobian / likelihood.standard_deviations(predicted, scales))
    reduced_jacobian = at_best.fixed_directions.T @ jacobian
    profiles = [
        ScaleProfile.of(likelihood, series, prior, predicted, reduced_jacobian, scales)
        for series, prior in free_scales(target)
    ]
    peak_scales = np.array([profile.peak for profile in profiles])
    covariance = _information(jacobian / likelihood.standard_deviations(predicted, peak_scales)).covariance

    residual_freedom = len(predicted) - at_best.fixed_directions.shape[1]
    scale_errors = [profile.error * np.sqrt(len(predicted) / max(residual_freedom, 1)) for profile in profiles]
    errors = np.append(np.sqrt(np.diag(covariance)), scale_errors)
    if profiles and residual_freedom < 1:
        errors[:] = np.inf  # the curve can pass through every value, so nothing shows the noise
    freedom = max(residual_freedom, 1) if profiles else _KNOWN_NOISE_FREEDOM

    bounds = target.space.bounds
    lows, highs = (best + np.outer([-1, 1], errors * stdtrit(freedom, 0.975))).clip(*bounds)
    draws = np.tile(best, (draw_count, 1))
    for index, profile in enumerate(profiles, len(values)):
        low, highs[index] = profile.quantile(np.array([0.025, 0.975]))
        lows[index] = bounds[0, index] if profile.reaches_bound else min(low, best[index])
        draws[:, index] = profile.quantile(rng.random(draw_count))
    value_errors = target.space.split(errors).curve_values
    if values.size and np.isfinite(errors).all() and value_errors.all():
        scatter = _scatter(covariance, value_errors, freedom, draw_count, rng)
        # Positive values scatter by factors, since the ridges among rates and counts are straighter in logarithms.
        is_positive = (values > value_errors / 2) & (target.space.curve.bounds[0] >= 0)
        with np.errstate(all="ignore"):
            draws[:, : len(values)] += np.where(is_positive, values * np.expm1(scatter / values), scatter)
    return Uncertainty(errors, lows, highs, draws.clip(*bounds), at_best.confounded)


def _scatter(covariance: Array, errors: Array, freedom: int, count: int, rng: np.random.Generator) -> Array:
    """Return draws [draw, value] about zero, from Student's t distribution with this scale matrix."""
    correlations = covariance / errors / errors[:, None]
    normal = rng.multivariate_normal(np.zeros(len(errors)), correlations, count, check_valid="ignore")
    return normal * errors * np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))


def is_far_from_normal(target: Target, best: Array, draws: Array) -> Generator[Waiting, None, bool]:
    """Return whether many `draws` fit far worse than they would under a normal likelihood, as along a bent ridge."""
    if not target.space.curve.size:
        return False
    log_likelihoods = yield from target.log_likelihood(np.vstack([best, draws[:200]]), 1e-9)
    deviances = 2 * (log_likelihoods[0] - log_likelihoods[1:])
    return bool(np.mean(deviances > chdtri(len(best), 0.001)) > 0.1)


def _jacobian(target: CurveTarget, values: Array, predicted: Array) -> ArrayTask:
    """Return the slopes [value, observation] of the predictions at the curve's `values`, by central differences.

    Each step is sized by its effect, so neither a value's units nor its bounds matter.
    """
    count = len(values)
    if not count:
        return np.empty((0, len(predicted)))
    space = target.space.curve
    lows, highs = space.bounds
    prior_widths = space.quantile(0.75) - space.quantile(0.25)
    longest_steps = np.maximum(prior_widths / 100, 1e-4 * np.abs(values))
    steps = np.maximum(1e-4 * np.abs(values), 1e-30 * longest_steps)
    sizes = np.empty(len(predicted))
    for series in target.likelihood.series:
        sizes[series.part] = np.abs(predicted[series.part]).max()
    for _ in range(_MOST_STEP_CHANGES):
        above = np.minimum(values + np.diag(steps), highs)
        below = np.maximum(values - np.diag(steps), lows)
        around = yield from target.predictions(np.vstack([above, below]), _EXACT_TOLERANCE)
        differences = around[:count] - around[count:]
        changes = np.abs(differences / (sizes + 1e-300)).max(axis=1)
        factors = np.select([changes < _LEAST_CHANGE, changes <= _MOST_CHANGE], [100, 1], default=0.01)
        next_steps = np.minimum(steps * factors, longest_steps)
        if (next_steps == steps).all():
            break
        steps = next_steps
    differences[~(changes > 1e-3 * _LEAST_CHANGE)] = 0  # no more than the solver's own error
    return differences / np.maximum(np.diag(above - below), 1e-300)[:, None]


def _information(weighted: Array) -> _Information:
    """Invert the Fisher information, given the Jacobian [value, observation] over the noise's standard deviations."""
    norms = np.linalg.norm(weighted, axis=1)
    norms[norms == 0] = 1
    eigenvalues, eigenvectors = np.linalg.eigh((weighted / norms[:, None]) @ (weighted / norms[:, None]).T)
    is_null = eigenvalues < _NULL
    fixed_directions = eigenvectors[:, ~is_null] / np.sqrt(eigenvalues[~is_null]) / norms[:, None]
    covariance = fixed_directions @ fixed_directions.T

    null_projection = eigenvectors[:, is_null] @ eigenvectors[:, is_null].T
    is_unfixed = np.diag(null_projection) > 1e-4
    covariance[is_unfixed, is_unfixed] = np.inf
    sets = {tuple(np.flatnonzero(is_unfixed & (np.abs(row) > 1e-4)).tolist()) for row in null_projection[is_unfixed]}
    return _Information(covariance, fixed_directions, [list(indices) for indices in sorted(sets) if len(indices) > 1])
