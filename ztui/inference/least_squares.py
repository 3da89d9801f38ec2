"""Finds the best fit of a `CurveTarget`, from many starts.

Under count or log-normal noise the squares are those of the deviance residuals, so the best fit is the maximum
likelihood estimate. The priors only bound the search.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from ztui.execution.progress import as_part
from ztui.inference.marquardt import MAX_COORDINATE, levenberg_marquardt
from ztui.inference.observing.likelihood import ObservedSeries
from ztui.inference.priors import TruncatedPrior
from ztui.inference.space import ParameterSpace
from ztui.inference.target import ArrayTask, CurveTarget
from ztui.results import Array, Waiting

_CANDIDATES = 2048
_STARTS = 48
_MOST_PREDICTED = 2_000_000  # observations over all candidates, so that long data have fewer of them
_MAX_ROUNDS = 8

# From coordinates [point, coordinate] and the index of each point's start, to the curve's values [point, value].
ValuesAt = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Optimum:
    """The best fit among all starts."""

    point: Array  # [value]
    has_converged: bool
    starts_at_optimum: int
    starts: int


def starting_points(target: CurveTarget, rng: np.random.Generator) -> ArrayTask:
    """Return the coordinates [start, coordinate] of the target's first guess, and of the best of many random points."""
    space = target.space.curve
    guess = space.to_coordinates(target.first_guess())
    guess = np.where(np.abs(guess) < MAX_COORDINATE, guess, guess.clip(-3, 3))  # one on a bound could not move
    most_points = max(_MOST_PREDICTED // len(target.likelihood.observed), 16)
    candidates = _candidates(space, guess, min(_CANDIDATES, most_points), rng)

    predicted = yield from target.predictions(space.to_points(candidates), 1e-6)
    residuals = target.likelihood.residuals(predicted, initial_scales(target))
    costs = np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf)

    # The very best often lie in one broad valley, so half of the starts come from further down the ranking.
    count = max(min(_STARTS, most_points // (2 * space.size)), 2)
    ranking = np.argsort(costs)[: max(int(np.isfinite(costs).sum()) // 4, count)]
    spread_out = ranking[:: max(2 * len(ranking) // count, 1)]
    return np.vstack([guess, candidates[np.union1d(ranking[: count // 2], spread_out)]])


def _candidates(space: ParameterSpace, guess: Array, count: int, rng: np.random.Generator) -> Array:
    """Return random coordinates [point, coordinate].

    A range that starts at zero may be far too wide, so an eighth lie about the guess, and an eighth many decades down.
    """
    candidates = rng.logistic(size=(count, space.size))
    candidates[::8] = guess + candidates[::8] / 2
    is_from_zero = np.array([block.is_linear_from_zero for block in space.blocks for _ in block.labels])
    shape = candidates[1::8].shape
    is_lowered = is_from_zero & (rng.random(shape) < 2 / (1 + is_from_zero.sum()))
    candidates[1::8] -= np.where(is_lowered, rng.uniform(0, 25, shape), 0)
    return candidates


def initial_scales(target: CurveTarget) -> Array:
    """Return the median of each free noise scale's prior."""
    return target.space.noise.quantile(0.5)


def maximum_likelihood(target: CurveTarget, rng: np.random.Generator) -> Generator[Waiting, None, Optimum | None]:
    """Return the best fit, or None if there is no prediction at any start."""
    if not target.space.curve.size:
        predicted = yield from target.predictions(target.first_guess())
        if not np.isfinite(predicted).all():
            return None
        scales = _best_scales(target, predicted, with_priors=False)
        return Optimum(scales, has_converged=True, starts_at_optimum=1, starts=1)
    starts = yield from as_part(starting_points(target, rng), 0, 0.1)
    search = _minimise(target, _in_coordinates(target), starts, initial_scales(target), iterations=200)
    optimum = yield from as_part(search, 0.1, 0.9)
    if optimum is None:
        return None
    return (yield from as_part(_refined(target, optimum), 0.9, 1))


def _in_coordinates(target: CurveTarget) -> ValuesAt:
    return lambda coordinates, _: target.space.curve.to_points(coordinates)


def _refined(target: CurveTarget, optimum: Optimum) -> Generator[Waiting, None, Optimum]:
    """Go on in relative steps, since the priors' coordinates are too coarse for a value that is tiny in its range."""
    space = target.space
    values, scales = space.split(optimum.point)
    centres = np.vstack([values, target.first_guess()])

    def values_at(log_factors: Array, start_indices: Array) -> Array:
        return (centres[start_indices] * np.exp(log_factors)).clip(*space.curve.bounds)

    refined = yield from _minimise(target, values_at, np.zeros(centres.shape), scales, iterations=100)
    points = np.array([optimum.point, (refined or optimum).point])
    before, after = yield from target.log_likelihood(points, 1e-10)
    if not (refined and after > before + 1e-6):
        return optimum
    has_same_values = np.isclose(values, space.split(refined.point).curve_values, rtol=1e-3, atol=0).all()
    is_same_optimum = after < before + 0.01 or has_same_values
    starts_at_optimum = optimum.starts_at_optimum if is_same_optimum else 1
    return replace(refined, starts_at_optimum=starts_at_optimum, starts=optimum.starts)


def posterior_mode(target: CurveTarget, point: Array) -> ArrayTask:
    """Return the mode near a `point` [value], of the posterior density in the values' own units."""
    values, scales = target.space.split(point)
    start = target.space.curve.to_coordinates(values[None])
    optimum = yield from _minimise(target, _in_coordinates(target), start, scales, iterations=15, with_priors=True)
    return optimum.point if optimum else point


def _minimise(
    target: CurveTarget, values_at: ValuesAt, starts: Array, scales: Array, iterations: int, with_priors: bool = False
) -> Generator[Waiting, None, Optimum | None]:
    """Minimise from `starts` [start, coordinate], and from the noise `scales` [scale].

    The noise scales weight the residuals and depend on them, so the two are estimated in turn.
    """

    def residuals_of(coordinates: Array, start_indices: Array) -> ArrayTask:
        start_count, trial_count, dimension = coordinates.shape
        values = values_at(coordinates.reshape(-1, dimension), start_indices.repeat(trial_count))
        predicted = yield from target.predictions(values)
        residuals = target.likelihood.residuals(predicted, scales)
        if with_priors:
            residuals = np.hstack([residuals, target.space.curve.prior_residuals(values)])
        return residuals.reshape(start_count, trial_count, -1)

    ends = starts
    for _ in range(_MAX_ROUNDS if _scales_move_optimum(target, with_priors) else 1):
        ends, costs, has_converged = yield from levenberg_marquardt(residuals_of, ends, iterations)
        if not np.isfinite(costs).any():
            return None
        best = int(costs.argmin())
        best_values = values_at(ends[best : best + 1], np.array([best]))
        predicted = yield from target.predictions(best_values)
        earlier_scales = scales
        scales = _best_scales(target, predicted, with_priors)
        if np.allclose(earlier_scales, scales, rtol=1e-3, atol=0):
            break
    starts_at_optimum = int((costs <= costs[best] * (1 + 1e-3) + 1e-12).sum())
    return Optimum(np.append(best_values, scales), bool(has_converged[best]), starts_at_optimum, len(starts))


def _scales_move_optimum(target: CurveTarget, with_priors: bool) -> bool:
    """They do not where one scale multiplies every residual alike."""
    first, *others = target.likelihood.series
    has_prior_residuals = with_priors and not all(block.is_flat for block in target.space.blocks)
    return has_prior_residuals or bool(others) or first.noise.is_count


def _best_scales(target: CurveTarget, predicted: Array, with_priors: bool) -> Array:
    """Return the free noise scales that suit predictions [1, observation] best."""

    def cost(log_scale: float, series: ObservedSeries, prior: TruncatedPrior) -> float:
        scale = np.exp([[log_scale]])
        prior_cost = prior.residual(scale).item() ** 2 / 2 if with_priors else 0.0
        return prior_cost - series.log_likelihood(predicted, scale)[0]

    log_scales = []
    for series, prior in free_scales(target):
        with np.errstate(all="ignore"):
            best = minimize_scalar(cost, bounds=log_scale_range(prior), args=(series, prior), options={"xatol": 1e-8})
        log_scales.append(best.x)
    return np.exp(log_scales)


def free_scales(target: CurveTarget) -> list[tuple[ObservedSeries, TruncatedPrior]]:
    """Return each series whose noise scale is fitted, with the prior of that scale."""
    priors = [block.prior for block in target.space.noise.scalars]
    return list(zip(target.likelihood.with_free_scale, priors))


def log_scale_range(prior: TruncatedPrior) -> Array:
    """Return the logarithms of the least and the greatest noise scale that is looked at."""
    return np.log(np.maximum(prior.quantile([1e-6, 1 - 1e-9]), 1e-100))
