"""Draws paths of the drift near the likeliest, and weighs them by the exact model.

Each u is drawn given where its own run has got to, so that a path stays near the data however long it is. The weights
make an unbiased estimate of the likelihood: Durbin and Koopman, Biometrika 84 (1997). Some paths are drawn more widely,
so that no weight is huge: Hesterberg, Technometrics 37 (1995).
"""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ztui.inference.drift.laplace import Guide
from ztui.inference.drift.shooting import Shooting
from ztui.results import Array, Waiting

_FURTHEST = 3.0  # that a u is aimed from its node
_WIDE_SHARE = 0.15  # of the paths, which are drawn more widely, since the posterior's tails are heavier than normal


class DrawnPaths(NamedTuple):
    """One path for each point, picked by weight from those that were tried for it."""

    paths: Array  # [point, step × drift]
    predicted: Array  # [point, observation]: what the segments of that path add up to
    log_likelihood: Array  # [point]: an unbiased estimate of that over all paths, in its logarithm
    variance: Array  # [point]: of the tries' log weights, which is 0 where the normal approximation is exact


def drawn_paths(
    shooting: Shooting,
    points: Array,
    guide: Guide,
    tries: int,
    rng: np.random.Generator | None,
    is_weighed: bool = True,
) -> Generator[Waiting, None, DrawnPaths]:
    """Try so many paths for each of `points` [point, value]. With no `rng`, each is the likeliest.

    Unless the caller will weigh them, none is drawn more widely.
    """
    count = len(points)
    steps = int(shooting.begins_step.sum()) * len(guide.logs)
    widening = 1 + 2 / np.sqrt(steps)
    wide_share = _WIDE_SHARE if is_weighed else 0.0
    widths = np.where(rng.random((tries, count)) < wide_share, widening, 1) if rng else np.zeros((tries, count))
    logs, values, log_ratios, squares = yield from _guided_runs(shooting, points, guide, widths, rng)
    wide_over_usual = squares * (1 - widening**-2) / 2 - steps * np.log(widening)  # the log of their densities' ratio
    posterior = shooting.posterior
    sums = (shooting.weights @ values.reshape(-1, tries * count)).reshape(-1, tries, count)
    predicted = (sums * shooting.weekday_factors(points)[:, None]).reshape(-1, tries * count).T
    noise_scales = np.tile(posterior.space.split(points).noise_scales, (tries, 1))
    with np.errstate(all="ignore"):
        log_weights = log_ratios + posterior.likelihood.log_likelihood(predicted, noise_scales).reshape(tries, count)
        log_weights[np.isnan(log_weights)] = -np.inf
        variance = log_weights.var(axis=0) * tries / max(tries - 1, 1)
        log_weights -= np.logaddexp(np.log(1 - wide_share), np.log(wide_share) + wide_over_usual)
        picked = (log_weights + (rng.gumbel(size=log_weights.shape) if rng else 0)).argmax(axis=0)
        log_likelihood = logsumexp(log_weights, axis=0) - np.log(tries)
    paths = logs[shooting.begins_step][:, :, picked, np.arange(count)].reshape(-1, count).T
    predicted = predicted[picked * count + np.arange(count)]
    return DrawnPaths(paths, predicted, log_likelihood, np.nan_to_num(variance, nan=np.inf, posinf=np.inf))


class _Runs(NamedTuple):
    """The last two axes of each array are [try, point]."""

    logs: Array  # [segment, drift]
    values: Array  # [series, segment]
    log_ratios: Array  # of the path's prior density to that of the normal approximation
    squares: Array  # the sum of its squared standard steps in that approximation


def _guided_runs(
    shooting: Shooting, points: Array, guide: Guide, widths: Array, rng: np.random.Generator | None
) -> Generator[Waiting, None, _Runs]:
    """Run paths whose random steps are `widths` [try, point] times those of the normal approximation."""
    shape = widths.shape
    states = len(shooting.states)
    drifts, segments, _ = guide.logs.shape
    sums = shooting.sums
    engine = shooting.launched(points, len(widths))
    y = engine.batch.y.reshape(-1, *shape)
    factors = engine.batch.parameters[-drifts:].reshape(drifts, *shape)
    shares = shooting.shares(points)
    decays, variances = shooting.transitions(points)
    common = shooting.common_logs(points)
    sds = np.sqrt(variances)
    is_guided = np.isfinite(guide.log_marginal)
    runs = _Runs(
        np.empty((segments, drifts, *shape)),
        np.empty((len(shooting.series), segments, *shape)),
        np.zeros(shape),
        np.zeros(shape),
    )
    deviations = np.zeros((shooting.inputs + len(sums.series), *shape))  # the smoother's state
    logs = np.zeros((drifts, *shape))
    for segment in range(segments):
        with np.errstate(all="ignore"):
            if shooting.begins_step[segment]:
                nodes = guide.logs[:, segment, None]
                logs = common[:, segment, None] + decays[:, segment, None] * (logs - common[:, segment - 1, None])
                deviations[:states] = np.arcsinh(y[shooting.states] / shooting.units) - guide.levels[:, segment, None]
                deviations[states : states + drifts] = logs - nodes
                for drift in reversed(range(drifts)):
                    own = deviations[states + drift]
                    pull = np.einsum("ep,etp->tp", guide.gains[segment, drift], deviations)
                    aim = (own + guide.offsets[segment, drift] - pull).clip(-_FURTHEST, _FURTHEST)
                    noise = widths * rng.standard_normal(shape) if rng else widths
                    root = np.sqrt(guide.shrinkages[segment, drift])
                    shift = aim - own + noise * sds[drift, segment] / root
                    shift = np.where(is_guided & np.isfinite(shift), shift, 0.0)
                    runs.log_ratios[:] += (noise**2 - (shift / sds[drift, segment]) ** 2) / 2 - np.log(root)
                    runs.squares[:] += noise**2
                    own += shift
                    logs[drift] += shift
                factors[:] = np.exp(logs)
        runs.logs[segment] = logs
        runs.values[:, segment] = yield from shooting.advanced(engine, segment, shape, shares)
        under_way = deviations[shooting.inputs :]
        added = _deviation(runs.values[:, segment], guide.values[:, segment, None])
        under_way += sums.weights[segment, :, None, None] * added[sums.series]
        under_way[sums.completed[segment] >= 0] = 0
    runs.log_ratios[:, ~is_guided] = -np.inf
    return runs


def _deviation(values: Array, expected: Array) -> Array:
    """Return the difference, to first order. It is by their ratio where that has a logarithm, as the levels are."""
    with np.errstate(all="ignore"):
        by_ratio = expected * np.log(values / expected)
        return np.where(np.isfinite(by_ratio), by_ratio, values - expected)
