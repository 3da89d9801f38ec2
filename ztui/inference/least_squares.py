"""Least squares from many starts at once, by Marquardt's method (J. Soc. Ind. Appl. Math. 11, 1963).

Under count or log-normal noise the squares are those of the deviance residuals, so the best fit is the maximum
likelihood estimate. The priors only bound the search.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from ztui.inference.posterior import ArrayTask, Posterior
from ztui.results import Array, Waiting

_CANDIDATES, _STARTS = 2048, 48
_DIFFERENCE_STEP = 1e-4
_MAX_COORDINATE = 14.0  # in the priors' coordinates, where a value is as good as on its bound

# From coordinates [start, trial, coordinate] and the indices of those starts, to residuals [start, trial, residual].
ResidualFunction = Callable[[Array, Array], ArrayTask]


@dataclass(frozen=True)
class Optimum:
    """The best fit among all starts."""

    point: Array  # the free values, then the noise scales
    has_converged: bool
    starts_at_optimum: int
    starts: int


def starting_points(posterior: Posterior, rng: np.random.Generator) -> ArrayTask:
    """Coordinates [start, coordinate] of the scenario's own values, and of the best of many random points."""
    dimension = len(posterior.names)
    start = posterior.scenario.start()
    given = posterior.to_coordinates(
        np.array([[np.clip(start[p.free.name], p.low, p.high) for p in posterior.priors[:dimension]]])
    )
    max_points = max(2_000_000 // len(posterior.observed), 16)  # long data allow fewer
    candidates = rng.logistic(size=(min(_CANDIDATES, max_points), dimension))
    predicted = yield from posterior.predictions(posterior.to_points(candidates), 1e-6)
    costs = np.nan_to_num((posterior.residuals(predicted, initial_scales(posterior)) ** 2).sum(axis=1), nan=np.inf)
    start_count = max(min(_STARTS, max_points // (2 * dimension)), 2)
    # The very best often lie in one broad valley, so half come from further down the ranking.
    ranks = np.argsort(costs)[: max(int(np.isfinite(costs).sum()) // 4, start_count)]
    picked = np.union1d(ranks[: start_count // 2], ranks[:: max(2 * len(ranks) // start_count, 1)])
    return np.vstack([given.clip(-3, 3), candidates[picked]])


def initial_scales(posterior: Posterior) -> Array:
    """The median of each noise scale's prior."""
    return np.array([prior.quantile(0.5) for prior in posterior.priors[len(posterior.names) :]])


def minimise(
    posterior: Posterior, starts: Array, scales: Array | None = None, iterations: int = 200
) -> Generator[Waiting, None, Optimum | None]:
    """Find the best fit from `starts` [start, coordinate], or None if the solver fails at all of them.

    The noise scales weight the residuals and depend on them, so the two are estimated in turn.
    """
    scales = initial_scales(posterior) if scales is None else scales
    ends = starts
    for _ in range(4 if len(scales) > 1 or posterior.scenario.fit.noise == "negbin" else 1):
        ends, costs, has_converged = yield from levenberg_marquardt(
            partial(residuals_at, posterior, scales, 1e-9), ends, iterations
        )
        if not np.isfinite(costs).any():
            return None
        best = int(costs.argmin())
        point = posterior.to_points(ends[best : best + 1])
        predicted = yield from posterior.predictions(point)
        scales = np.array([_maximum_likelihood_scale(posterior, index, predicted) for index in range(len(scales))])
    starts_at_optimum = int((costs <= costs[best] * (1 + 1e-3) + 1e-12).sum())
    return Optimum(np.append(point, scales), bool(has_converged[best]), starts_at_optimum, len(starts))


def _maximum_likelihood_scale(posterior: Posterior, index: int, predicted: Array) -> float:
    """The noise scale of series `index` that maximises its likelihood, given predictions [1, observation]."""
    part, prior = posterior.series_slices[index], posterior.priors[len(posterior.names) + index]

    def cost(log_scale: float) -> float:
        scale = np.exp([[log_scale]])
        return -posterior.noise.log_likelihood(posterior.observed[part], predicted[:, part], scale)[0]

    bounds = np.log(np.maximum(prior.quantile([1e-6, 1 - 1e-9]), 1e-100))
    with np.errstate(all="ignore"):
        return float(np.exp(minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-8}).x))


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
    residuals_of: ResidualFunction, starts: Array, iterations: int
) -> Generator[Waiting, None, tuple[Array, Array, Array]]:
    """Minimise from each of [start, coordinate], and return the ends, their sums of squares and which converged."""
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
        normal_matrix, gradient = jacobian @ jacobian.mT, jacobian @ residuals[active, :, None]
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
        z[active[improves]], residuals[active[improves]] = trials[chosen][improves], trial_residuals[chosen][improves]
        costs[active[improves]] = cost_of(residuals[active[improves]])
        damping[active] = np.where(improves, dampings[chosen], 1000 * damping[active]).clip(1e-14, None)
        is_done = np.where(improves, (decrease < 1e-10 * costs[active]) & (best_trial > 0), damping[active] > 1e3)
        cannot_catch_up = (
            (iteration > 30)
            & (costs[active] - (iterations - iteration) * decrease.clip(0) > 1.5 * costs.min())
            & improves
        )
        active = active[~is_done & ~cannot_catch_up]
    return z, costs, ~np.isin(np.arange(len(z)), active)


def covariance(posterior: Posterior, optimum: Optimum) -> ArrayTask:
    """The Gauss-Newton covariance matrix of the free values, with infinite variance for an unidentified one."""
    dimension = len(posterior.names)
    point, scales = optimum.point[:dimension], optimum.point[dimension:]
    lows, highs = np.transpose([(prior.low, prior.high) for prior in posterior.priors[:dimension]])
    prior_iqr = np.array([np.ptp(prior.quantile([0.25, 0.75])) for prior in posterior.priors[:dimension]])
    steps = np.diag(_DIFFERENCE_STEP * np.where(np.abs(point) > 1e-6 * prior_iqr, np.abs(point), 1e-2 * prior_iqr))
    above, below = np.minimum(point + steps, highs), np.maximum(point - steps, lows)
    around = posterior.residuals((yield from posterior.predictions(np.vstack([above, below]), 1e-11)), scales)
    jacobian = np.nan_to_num((around[:dimension] - around[dimension:]) / np.diag(above - below)[:, None])
    norms = np.linalg.norm(jacobian, axis=1) + 1e-300
    eigenvalues, eigenvectors = np.linalg.eigh((jacobian / norms[:, None]) @ (jacobian / norms[:, None]).T)
    is_null = eigenvalues < 1e-11
    with np.errstate(all="ignore"):
        matrix = (
            (eigenvectors[:, ~is_null] / eigenvalues[~is_null]) @ eigenvectors[:, ~is_null].T / norms / norms[:, None]
        )
    is_unidentified = (eigenvectors[:, is_null] ** 2).sum(axis=1) > 1e-4
    matrix[is_unidentified, is_unidentified] = np.inf
    if len(scales):  # the scale was estimated from the same residuals
        matrix *= len(posterior.observed) / max(len(posterior.observed) - dimension, 1e-300)
    return matrix
