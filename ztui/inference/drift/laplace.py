"""Finds the likeliest path of the drift for given free values, and integrates over all paths by Laplace's method.

Each iteration is a Gauss-Newton step, which is one pass of an iterated Kalman smoother: Bell, SIAM J. Optim. 4 (1994).
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from ztui.compiler.machine_code import vector_width
from ztui.inference.drift.shooting import Nodes, Shooting, Shot
from ztui.inference.drift.smoother import LinearModel, smoothed
from ztui.inference.drift.walk import WILDEST_LOG
from ztui.inference.observing.likelihood import Likelihood
from ztui.results import Array, Waiting

_RUNS_AT_ONCE = 24_000  # so that the work stays in the processor's cache
_LONGEST_LOG_STEP = 0.7  # of u, in one iteration
_LONGEST_LEVEL_STEP = 4.0
_LONGEST_PULL = 4.0  # of one observation on the logarithm of its prediction
_ROUGH_NOISE = 0.25  # the sd of the logarithms, in a first search
_LEVEL_SHARE = 0.3  # a step in a level counts for so much of one in u, towards convergence


class Weighing(NamedTuple):
    """A log likelihood [point], with its slope and its curvature by each prediction [observation, point]."""

    log_likelihood: Array
    scores: Array
    curvatures: Array


Weigh = Callable[[Likelihood, Array, Array], Weighing]  # given predictions [point, observation] and noise scales


class Guide(NamedTuple):
    """A normal approximation to the posterior of the path. The last axis of each array counts the points."""

    log_marginal: Array  # the log likelihood over all paths, or -inf
    remaining: Array  # the longest step that is still to be taken
    levels: Array  # [state, segment]: the nodes that it was made about
    logs: Array  # [drift, segment]
    values: Array  # [series, segment]: those that the nodes give
    steps: Array  # [input, segment]: from the nodes to the likeliest path
    gains: Array  # these three are as in `Smoothed`
    offsets: Array
    shrinkages: Array

    def take(self, points: Array | slice) -> Guide:
        return Guide(*(array[..., points] for array in self))

    @classmethod
    def joined(cls, parts: list[Guide]) -> Guide:
        return parts[0] if len(parts) == 1 else cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts)))

    @property
    def next_nodes(self) -> Nodes:
        """The nodes after the step, which is shortened where it is too long to trust."""
        count = len(self.levels)
        log_steps = self.steps[count:]
        share = _LONGEST_LOG_STEP / np.abs(log_steps).max(axis=(0, 1), initial=_LONGEST_LOG_STEP)
        level_steps = (share * self.steps[:count]).clip(-_LONGEST_LEVEL_STEP, _LONGEST_LEVEL_STEP)
        return Nodes(self.levels + level_steps, self.logs + share * log_steps)


def by_own_noise(likelihood: Likelihood, predicted: Array, noise_scales: Array) -> Weighing:
    """Weigh predictions by the fit's likelihood. A value that is far from its prediction pulls only so hard."""
    scores, curvatures = np.empty((2, *predicted.shape))
    for series in likelihood.series:
        noise, own, scale = series.scatter(predicted, series.scale(noise_scales))
        score = noise.slopes(series.observed, own, scale)
        curvature = noise.curvatures(series.observed, own, scale)
        is_positive = (own >= 0).all(axis=1, keepdims=True) & (own > 0)
        least = np.where(is_positive, np.abs(score) / (_LONGEST_PULL * np.maximum(own, 1e-12)), 0)
        scores[:, series.part] = score * series.completeness
        curvatures[:, series.part] = np.maximum(curvature, least) * series.completeness**2
    return Weighing(likelihood.log_likelihood(predicted, noise_scales), scores.T, curvatures.T)


def roughly(likelihood: Likelihood, predicted: Array, noise_scales: Array) -> Weighing:
    """Weigh predictions by the squared errors of their logarithms, which lead to the data from however far away."""
    errors, slopes = np.empty((2, *predicted.shape))
    for series in likelihood.series:
        own = predicted[:, series.part]
        observed = series.observed / series.completeness / np.nan_to_num(series.noise.trials, nan=1.0)
        size = np.abs(observed).max() or 1.0
        if (observed < 0).mean() > 0.3:
            errors[:, series.part] = (observed - own) / size
            slopes[:, series.part] = 1 / size
            continue
        least = observed[observed > 0].min(initial=size) / 2
        weights = np.sqrt(observed.clip(least) / (observed.clip(least) + 8 * least))  # the smallest say little
        errors[:, series.part] = weights * np.log(observed.clip(least / 2) / own.clip(1e-100))
        slopes[:, series.part] = weights / own.clip(1e-100)
    errors /= _ROUGH_NOISE
    slopes /= _ROUGH_NOISE
    return Weighing(-(errors**2).sum(axis=1) / 2, (errors * slopes).T, (slopes**2).T)


def guide_at(
    shooting: Shooting, points: Array, nodes: Nodes, precision: float, most: int, weigh: Weigh = by_own_noise
) -> Generator[Waiting, None, Guide]:
    """Iterate from the `nodes` of each of `points` [point, value], until its step is below the `precision`.

    It stops after `most` iterations in any case.
    """
    guide = yield from _in_chunks(shooting, points, nodes, weigh)
    for _ in range(most - 1):
        unsettled = np.flatnonzero((guide.remaining > precision) & np.isfinite(guide.log_marginal))
        if not unsettled.size:
            break
        if len(unsettled) == len(points):
            guide = yield from _in_chunks(shooting, points, guide.next_nodes, weigh)
            continue
        better = yield from _in_chunks(shooting, points[unsettled], guide.take(unsettled).next_nodes, weigh)
        for array, new in zip(guide, better):
            array[..., unsettled] = new
    return guide


def _in_chunks(shooting: Shooting, points: Array, nodes: Nodes, weigh: Weigh) -> Generator[Waiting, None, Guide]:
    lanes = vector_width()
    runs_per_point = (shooting.inputs + 1) * (1 if shooting.scenario.all_events else len(shooting.ends))
    most_in_memory = 50 * _RUNS_AT_ONCE // ((shooting.inputs + 1) ** 2 * len(shooting.ends))
    size = lanes * max(min(_RUNS_AT_ONCE // runs_per_point, 8 * most_in_memory) // lanes, 1)
    parts = []
    for first in range(0, len(points), size):
        count = min(size, len(points) - first)
        padded = first + np.arange(count + -count % lanes).clip(max=count - 1)
        guide = yield from _iteration(shooting, points[padded], nodes.take(padded), weigh)
        parts.append(guide.take(slice(count)))
    return Guide.joined(parts)


class Linearised(NamedTuple):
    model: LinearModel
    log_likelihood: Array  # [point]: at the nodes
    values: Array  # [series, segment, point]


def weighed(shooting: Shooting, points: Array, nodes: Nodes, shot: Shot, weigh: Weigh) -> Linearised:
    """Return the linear model about the `nodes`, given what the segments gave from them."""
    posterior = shooting.posterior
    levels, logs = nodes
    with np.errstate(all="ignore"):
        decays, variances = shooting.transitions(points)
        gaps = np.zeros((shooting.inputs, logs.shape[1] + 1, len(points)))
        gaps[: len(levels), 1:-1] = shot.levels[:, :-1] - levels[:, 1:]
        gaps[len(levels) :, :-1] = -surprises(logs - shooting.common_logs(points), decays)
        factors = shooting.weekday_factors(points)
        predicted = factors * (shooting.weights @ shot.values.reshape(-1, len(points)))
        weighing = weigh(posterior.likelihood, predicted.T, posterior.space.split(points).noise_scales)
        scores = weighing.scores * factors
        curvatures = weighing.curvatures * factors**2
    model = LinearModel(shot.slopes, gaps, decays, variances, scores, curvatures)
    return Linearised(model, weighing.log_likelihood, shot.values)


def surprises(logs: Array, decays: Array) -> Array:
    """Return by how much each u [..., segment, point] differs from what the one before leads to expect."""
    return logs - decays * np.roll(logs, 1, axis=-2)


def _iteration(shooting: Shooting, points: Array, nodes: Nodes, weigh: Weigh) -> Generator[Waiting, None, Guide]:
    levels, logs = nodes
    is_wild = ~(np.abs(logs).max(axis=(0, 1)) < WILDEST_LOG) | ~np.isfinite(levels).all(axis=(0, 1))
    levels[..., is_wild] = logs[..., is_wild] = 0
    levels[:, 0] = shooting.first_levels(points)
    linear = weighed(shooting, points, nodes, (yield from shooting.shot(points, nodes)), weigh)
    return guide_of(shooting, nodes, linear._replace(log_likelihood=np.where(is_wild, np.nan, linear.log_likelihood)))


def guide_of(shooting: Shooting, nodes: Nodes, linear: Linearised) -> Guide:
    """Solve the linear model about these nodes."""
    model, log_likelihood, values = linear
    levels, logs = nodes
    with np.errstate(all="ignore"):
        solution = smoothed(model, shooting.sums)
        log_marginal = log_likelihood + solution.rises - np.log(solution.shrinkages).sum(axis=(0, 1)) / 2
        longest = np.abs(solution.steps).max(axis=1)
        longest[: len(levels)] *= _LEVEL_SHARE
    return Guide(
        np.where(np.isfinite(log_marginal), log_marginal, -np.inf),
        longest.max(axis=0),
        levels,
        logs,
        values,
        solution.steps,
        solution.gains,
        solution.offsets,
        solution.shrinkages,
    )
