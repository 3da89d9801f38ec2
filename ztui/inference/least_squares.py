"""Least squares from many starts at once, by Marquardt's method (J. Soc. Ind. Appl. Math. 11, 1963).

Under count or log-normal noise the squares are those of the deviance residuals, so the best fit is the maximum
likelihood estimate. The priors only bound the search.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from ztui.inference.posterior import ArrayTask, ObservedSeries, Posterior
from ztui.inference.priors import TruncatedPrior
from ztui.results import Array, Waiting

_CANDIDATES, _STARTS = 2048, 48
_DIFFERENCE_STEP = 1e-4
_MAX_ROUNDS = 8
_MAX_COORDINATE = 40.0  # in the priors' coordinates, where a value is as good as on its bound

# From coordinates [start, trial, coordinate] and the indices of those starts, to residuals [start, trial, residual].
ResidualFunction = Callable[[Array, Array], ArrayTask]


@dataclass(frozen=True)
class Optimum:
    """The best fit among all starts."""

    point: Array  # the free values, then the noise scales
    has_converged: bool
    starts_at_optimum: int
    starts: int


def own_values(posterior: Posterior) -> Array:
    """The scenario's own, within the priors, as [1, value]. A reported share has none, and takes its prior's median."""
    start, priors = posterior.scenario.start(), posterior.priors[: len(posterior.names)]
    return np.array([[np.clip(start.get(p.free.name, p.quantile(0.5)), p.low, p.high) for p in priors]])


def starting_points(posterior: Posterior, rng: np.random.Generator) -> ArrayTask:
    """Coordinates [start, coordinate] of the scenario's own values, and of the best of many random points."""
    dimension = len(posterior.names)
    given = posterior.to_coordinates(own_values(posterior))
    given = np.where(np.abs(given) < _MAX_COORDINATE, given, given.clip(-3, 3))  # one on a bound could not move
    max_points = max(2_000_000 // len(posterior.observed), 16)  # long data allow fewer
    candidates = rng.logistic(size=(min(_CANDIDATES, max_points), dimension))
    # A range that starts at zero may be far too wide, so some points lie about the own values, or many decades down.
    nearby, lower = candidates[::8], candidates[1::8]
    nearby[:] = given + nearby / 2
    is_from_zero = [prior.low == 0 and not prior.is_log for prior in posterior.priors[:dimension]]
    lower -= is_from_zero * (rng.random(lower.shape) < 2 / (1 + sum(is_from_zero))) * rng.uniform(0, 25, lower.shape)
    predicted = yield from posterior.predictions(posterior.to_points(candidates), 1e-6)
    costs = np.nan_to_num((posterior.residuals(predicted, initial_scales(posterior)) ** 2).sum(axis=1), nan=np.inf)
    start_count = max(min(_STARTS, max_points // (2 * dimension)), 2)
    # The very best often lie in one broad valley, so half come from further down the ranking.
    ranks = np.argsort(costs)[: max(int(np.isfinite(costs).sum()) // 4, start_count)]
    picked = np.union1d(ranks[: start_count // 2], ranks[:: max(2 * len(ranks) // start_count, 1)])
    return np.vstack([given, candidates[picked]])


def initial_scales(posterior: Posterior) -> Array:
    """The median of each free noise scale's prior."""
    return np.array([prior.quantile(0.5) for _, prior in posterior.scaled])


def maximum_likelihood(posterior: Posterior, rng: np.random.Generator) -> Generator[Waiting, None, Optimum | None]:
    """The best fit, or None if the solver fails at every start."""
    scales, own = initial_scales(posterior), own_values(posterior)
    if not posterior.names:
        predicted = yield from posterior.predictions(own)
        is_solved = np.isfinite(predicted).all()
        return Optimum(_best_scales(posterior, predicted, False), True, 1, 1) if is_solved else None
    starts = yield from starting_points(posterior, rng)
    yield Waiting(progress=0.2)
    found = yield from _minimise(posterior, lambda z, _: posterior.to_points(z), starts, scales, 200, False)
    if found is None:
        return None
    # The priors' coordinates are too coarse for a value that is tiny within its range, so go on in relative steps.
    centres = np.vstack([found.point[: own.shape[1]], own])
    scales = found.point[own.shape[1] :]
    lows, highs = np.transpose([(prior.low, prior.high) for prior in posterior.priors[: own.shape[1]]])

    def relative(z: Array, start_indices: Array) -> Array:
        return (centres[start_indices] * np.exp(z)).clip(lows, highs)

    refined = yield from _minimise(posterior, relative, np.zeros(centres.shape), scales, 100, False)
    points = np.array([found.point, (refined or found).point])
    before, after = yield from posterior.log_likelihood(points, 1e-10)
    if not (refined and after > before + 1e-6):
        return found
    is_same = after < before + 0.01 or np.isclose(points[0], points[1], 1e-3, 0)[: own.shape[1]].all()
    return replace(refined, starts_at_optimum=found.starts_at_optimum if is_same else 1, starts=found.starts)


def posterior_mode(posterior: Posterior, point: Array) -> ArrayTask:
    """The mode near a `point`, of the density in the values' own units."""
    count = len(posterior.names)
    start = posterior.to_coordinates(point[None, :count])
    found = yield from _minimise(posterior, lambda z, _: posterior.to_points(z), start, point[count:], 15, True)
    return found.point if found else point


def _minimise(
    posterior: Posterior,
    values_at: Callable[[Array, Array], Array],
    starts: Array,
    scales: Array,
    iterations: int,
    with_priors: bool,
) -> Generator[Waiting, None, Optimum | None]:
    """From `starts` [start, coordinate]. `values_at` maps [point, coordinate] and each point's start to its values.

    The noise scales weight the residuals and depend on them, so the two are estimated in turn.
    """

    def residuals_of(z: Array, start_indices: Array) -> ArrayTask:
        points = values_at(z.reshape(-1, z.shape[-1]), start_indices.repeat(z.shape[1]))
        residuals = posterior.residuals((yield from posterior.predictions(points)), scales)
        residuals = np.hstack([residuals, posterior.prior_residuals(points)]) if with_priors else residuals
        return residuals.reshape(*z.shape[:-1], -1)

    is_flat = not with_priors or all(prior.free.family.endswith("uniform") for prior in posterior.priors)
    is_separable = is_flat and len(posterior.series) == 1 and not posterior.series[0].noise.is_count
    ends = starts
    for _ in range(1 if is_separable else _MAX_ROUNDS):
        ends, costs, has_converged = yield from levenberg_marquardt(residuals_of, ends, iterations)
        if not np.isfinite(costs).any():
            return None
        best = int(costs.argmin())
        point = values_at(ends[best : best + 1], np.array([best]))
        before = scales
        scales = _best_scales(posterior, (yield from posterior.predictions(point)), with_priors)
        if np.allclose(before, scales, 1e-3, 0):
            break
    starts_at_optimum = int((costs <= costs[best] * (1 + 1e-3) + 1e-12).sum())
    return Optimum(np.append(point, scales), bool(has_converged[best]), starts_at_optimum, len(starts))


def _best_scales(posterior: Posterior, predicted: Array, with_priors: bool) -> Array:
    """The free noise scales that suit predictions [1, observation] best."""

    def cost(log_scale: float, series: ObservedSeries, prior: TruncatedPrior) -> float:
        scale = np.exp([[log_scale]])
        log_likelihood = series.noise.log_likelihood(series.observed, predicted[:, series.part], scale)[0]
        return with_priors * prior.residual(scale).item() ** 2 / 2 - log_likelihood

    with np.errstate(all="ignore"):
        found = [
            minimize_scalar(cost, bounds=log_scale_range(prior), args=(series, prior), options={"xatol": 1e-8}).x
            for series, prior in posterior.scaled
        ]
    return np.exp(found)


def log_scale_range(prior: TruncatedPrior) -> Array:
    """The logarithms of the least and the greatest noise scale that is looked at."""
    return np.log(np.maximum(prior.quantile([1e-6, 1 - 1e-9]), 1e-100))


def residuals_at(
    posterior: Posterior, scales: Array, tolerance: float, coordinates: Array, _: object = None
) -> ArrayTask:
    """The residuals [..., observation] at coordinates [..., coordinate]."""
    points = posterior.to_points(coordinates.reshape(-1, coordinates.shape[-1]))
    predicted = yield from posterior.predictions(points, tolerance)
    return posterior.residuals(predicted, scales).reshape(*coordinates.shape[:-1], -1)


def jacobian_at(residuals_of: ResidualFunction, z: Array, start_indices: Array) -> ArrayTask:
    """The Jacobian [start, coordinate, residual] at `z` [start, coordinate], by central differences."""
    dimension = z.shape[1]
    around = yield from residuals_of(
        z[:, None] + _DIFFERENCE_STEP * np.vstack([np.eye(dimension), -np.eye(dimension)]), start_indices
    )
    return np.nan_to_num((around[:, :dimension] - around[:, dimension:]) / (2 * _DIFFERENCE_STEP)).clip(-1e100, 1e100)


def levenberg_marquardt(
    residuals_of: ResidualFunction, starts: Array, iterations: int, precision: float = 1e-10
) -> Generator[Waiting, None, tuple[Array, Array, Array]]:
    """Minimise from each of [start, coordinate], and return the ends, their sums of squares and which converged.

    One has converged when a step lowers its sum by less than the share `precision`.
    """
    dimension = starts.shape[1]

    def cost_of(values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.nan_to_num((values**2).sum(axis=-1), nan=np.inf, posinf=np.inf)

    z = starts.clip(-_MAX_COORDINATE, _MAX_COORDINATE)
    residuals = (yield from residuals_of(z[:, None], np.arange(len(z))))[:, 0]
    costs, damping = cost_of(residuals), np.full(len(z), 1e-2)
    active = np.flatnonzero(np.isfinite(costs))
    for iteration in range(iterations):
        if not active.size:
            break
        jacobian = yield from jacobian_at(residuals_of, z[active], active)
        normal_matrix = jacobian @ jacobian.mT
        gradient = jacobian @ residuals[active, :, None]
        # Three dampings are tried side by side, since a batch costs hardly more than one solve.
        dampings = damping[active, None] * [0.1, 1, 30]
        trace = np.trace(normal_matrix, axis1=1, axis2=2)[:, None] + 1e-300
        steps = np.linalg.solve(
            normal_matrix[:, None] + (dampings * trace)[..., None, None] * np.eye(dimension), gradient[:, None]
        )
        steps = steps[..., 0] / np.maximum(np.abs(steps).max(axis=2), 1)
        trials = (z[active, None] - steps).clip(-_MAX_COORDINATE, _MAX_COORDINATE)
        trial_residuals = yield from residuals_of(trials, active)
        best_trial = cost_of(trial_residuals).argmin(axis=1)
        chosen = np.arange(len(active)), best_trial
        decrease = costs[active] - cost_of(trial_residuals)[chosen]
        improves = decrease > 0
        z[active[improves]] = trials[chosen][improves]
        residuals[active[improves]] = trial_residuals[chosen][improves]
        costs[active[improves]] = cost_of(residuals[active[improves]])
        damping[active] = np.where(improves, dampings[chosen], 1000 * damping[active]).clip(1e-14, None)
        is_done = np.where(improves, (decrease < precision * costs[active]) & (best_trial > 0), damping[active] > 1e3)
        cannot_catch_up = (
            (iteration > 30)
            & (costs[active] - (iterations - iteration) * decrease.clip(0) > 1.5 * costs.min())
            & improves
        )
        active = active[~is_done & ~cannot_catch_up]
    return z, costs, ~np.isin(np.arange(len(z)), active)
