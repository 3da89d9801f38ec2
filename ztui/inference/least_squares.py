"""Least squares from many starts at once, by Marquardt's method (J. Soc. Ind. Appl. Math. 11, 1963).

Under count or log-normal noise the squares are those of the deviance residuals, so the best fit is the likeliest one.
The priors only bound the search.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from ztui.inference.posterior import Posterior, Work
from ztui.results import Array, Waiting

_SCOUTS, _STARTS = 2048, 48
_NUDGE = 1e-4
_FARTHEST = 14.0  # in the priors' coordinates, where a value is as good as on its bound

# From coordinates as [start, trial, value], and the numbers of those starts, to [start, trial, residual].
Residuals = Callable[[Array, Array], Work]


@dataclass(frozen=True)
class Optimum:
    point: Array  # with the noise scales
    has_settled: bool
    agreeing: int  # starts that reached it
    starts: int


def scouted_starts(posterior: Posterior, random: np.random.Generator) -> Work:
    """The scenario's own values, and the best of many drawn from the priors."""
    count = len(posterior.names)
    start = posterior.scenario.start()
    own = posterior.coordinates(
        np.array([[np.clip(start[p.free.name], p.low, p.high) for p in posterior.priors[:count]]])
    )
    room = max(2_000_000 // len(posterior.observed), 16)  # long data allow fewer
    scouts = random.logistic(size=(min(_SCOUTS, room), count))
    predicted = yield from posterior.predictions(posterior.values(scouts)[0], 1e-6)
    costs = np.nan_to_num((posterior.residuals(predicted, first_scales(posterior)) ** 2).sum(axis=1), nan=np.inf)
    starts = max(min(_STARTS, room // (2 * count)), 2)
    # The very best often lie in one broad valley, so half come from further down the ranking.
    ranks = np.argsort(costs)[: max(int(np.isfinite(costs).sum()) // 4, starts)]
    picked = np.union1d(ranks[: starts // 2], ranks[:: max(2 * len(ranks) // starts, 1)])
    return np.vstack([own.clip(-3, 3), scouts[picked]])


def first_scales(posterior: Posterior) -> Array:
    return np.array([prior.quantile(0.5) for prior in posterior.priors[len(posterior.names) :]])


def minimise(
    posterior: Posterior, starts: Array, scales: Array | None = None, iterations: int = 200
) -> Generator[Waiting, None, Optimum | None]:
    """The noise scales weigh the residuals and depend on them, so the two are found in turn."""
    scales = first_scales(posterior) if scales is None else scales
    ends = starts
    for _ in range(4 if len(scales) > 1 or posterior.scenario.fit.noise == "negbin" else 1):
        ends, costs, has_settled = yield from descend(partial(misses_at, posterior, scales, 1e-9), ends, iterations)
        if not np.isfinite(costs).any():
            return None
        best = int(costs.argmin())
        point = posterior.values(ends[best : best + 1])[0]
        predicted = yield from posterior.predictions(point)
        scales = np.array([_likeliest_scale(posterior, index, predicted) for index in range(len(scales))])
    agreeing = int((costs <= costs[best] * (1 + 1e-3) + 1e-12).sum())
    return Optimum(np.append(point, scales), bool(has_settled[best]), agreeing, len(starts))


def _likeliest_scale(posterior: Posterior, index: int, predicted: Array) -> float:
    stretch, prior = posterior.stretches[index], posterior.priors[len(posterior.names) + index]

    def cost(log_scale: float) -> float:
        scale = np.exp([[log_scale]])
        return -posterior.noise.log_likelihood(posterior.observed[stretch], predicted[:, stretch], scale)[0]

    bounds = np.log(np.maximum(prior.quantile([1e-6, 1 - 1e-9]), 1e-100))
    with np.errstate(all="ignore"):
        return float(np.exp(minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-8}).x))


def misses_at(posterior: Posterior, scales: Array, tolerance: float, coordinates: Array, _: object = None) -> Work:
    """The residuals, along the last axis."""
    points = posterior.values(coordinates.reshape(-1, coordinates.shape[-1]))[0]
    predicted = yield from posterior.predictions(points, tolerance)
    return posterior.residuals(predicted, scales).reshape(*coordinates.shape[:-1], -1)


def slopes_at(residuals: Residuals, here: Array, which: Array) -> Work:
    """As [start, coordinate, residual]."""
    count = here.shape[1]
    around = yield from residuals(here[:, None] + _NUDGE * np.vstack([np.eye(count), -np.eye(count)]), which)
    return np.nan_to_num((around[:, :count] - around[:, count:]) / (2 * _NUDGE)).clip(-1e100, 1e100)


def descend(
    residuals: Residuals, starts: Array, iterations: int
) -> Generator[Waiting, None, tuple[Array, Array, Array]]:
    """Where each start ends, the sum of its squares there, and whether it has settled."""
    count = starts.shape[1]

    def cost_of(values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.nan_to_num((values**2).sum(axis=-1), nan=np.inf, posinf=np.inf)

    here = starts.clip(-_FARTHEST, _FARTHEST)
    misses = (yield from residuals(here[:, None], np.arange(len(here))))[:, 0]
    costs, damping = cost_of(misses), np.full(len(here), 1e-2)
    active = np.flatnonzero(np.isfinite(costs))
    for iteration in range(iterations):
        if not active.size:
            break
        slopes = yield from slopes_at(residuals, here[active], active)
        curvature, gradient = slopes @ slopes.mT, slopes @ misses[active, :, None]
        # Three dampings are tried side by side, since a batch costs hardly more than one solve.
        tried = damping[active, None] * [0.1, 1, 30]
        size = np.trace(curvature, axis1=1, axis2=2)[:, None] + 1e-300
        steps = np.linalg.solve(curvature[:, None] + (tried * size)[..., None, None] * np.eye(count), gradient[:, None])
        steps = steps[..., 0] / np.maximum(np.abs(steps).max(axis=2), 1)
        trials = (here[active, None] - steps).clip(-_FARTHEST, _FARTHEST)
        outcomes = yield from residuals(trials, active)
        chosen = np.arange(len(active)), cost_of(outcomes).argmin(axis=1)
        gain = costs[active] - cost_of(outcomes)[chosen]
        better = gain > 0
        here[active[better]], misses[active[better]] = trials[chosen][better], outcomes[chosen][better]
        costs[active[better]] = cost_of(misses[active[better]])
        damping[active] = np.where(better, tried[chosen], 1000 * damping[active]).clip(1e-14, None)
        is_done = np.where(better, (gain < 1e-10 * costs[active]) & (chosen[1] > 0), damping[active] > 1e3)
        is_hopeless = (
            (iteration > 30) & (costs[active] - (iterations - iteration) * gain.clip(0) > 1.5 * costs.min()) & better
        )
        active = active[~is_done & ~is_hopeless]
    return here, costs, ~np.isin(np.arange(len(here)), active)


def covariance(posterior: Posterior, optimum: Optimum) -> Work:
    """Of the free values, from the curvature at the best fit. One that the data do not fix has infinite variance."""
    count = len(posterior.names)
    point, scales = optimum.point[:count], optimum.point[count:]
    lows, highs = np.transpose([(prior.low, prior.high) for prior in posterior.priors[:count]])
    widths = np.array([np.ptp(prior.quantile([0.25, 0.75])) for prior in posterior.priors[:count]])
    nudges = np.diag(_NUDGE * np.where(np.abs(point) > 1e-6 * widths, np.abs(point), 1e-2 * widths))
    above, below = np.minimum(point + nudges, highs), np.maximum(point - nudges, lows)
    around = posterior.residuals((yield from posterior.predictions(np.vstack([above, below]), 1e-11)), scales)
    slopes = np.nan_to_num((around[:count] - around[count:]) / np.diag(above - below)[:, None])
    sizes = np.linalg.norm(slopes, axis=1) + 1e-300
    strengths, directions = np.linalg.eigh((slopes / sizes[:, None]) @ (slopes / sizes[:, None]).T)
    is_flat = strengths < 1e-11
    with np.errstate(all="ignore"):
        matrix = (directions[:, ~is_flat] / strengths[~is_flat]) @ directions[:, ~is_flat].T / sizes / sizes[:, None]
    is_loose = (directions[:, is_flat] ** 2).sum(axis=1) > 1e-4
    matrix[is_loose, is_loose] = np.inf
    if len(scales):  # the scale was estimated from the same residuals
        matrix *= len(posterior.observed) / max(len(posterior.observed) - count, 1e-300)
    return matrix
