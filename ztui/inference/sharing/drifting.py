"""The quadratic approximation to a place's log posterior, where it has a drift of its own.

The values that move the curves, and the common path, get Gauss-Newton derivatives with the place's own path at its
likeliest. The sizes of the steps and of the noise get theirs over all paths, and count as uncorrelated with the rest.
That is penalised quasi-likelihood: Breslow and Clayton, J. Am. Stat. Assoc. 88 (1993). All of it is from one linear
model, so that values which can stand in for each other do so exactly.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ztui.compiler.machine_code import vector_width
from ztui.inference.drift.laplace import Linearised, by_own_noise, guide_of, surprises, weighed
from ztui.inference.drift.shooting import Nodes, Shooting, Shot
from ztui.inference.drift.smoother import LinearModel, smoothed
from ztui.inference.sampling.differences import around, derivatives
from ztui.inference.space import Role
from ztui.results import Array, Waiting

_NUDGE = 1e-3  # of a coordinate that moves the curves
_SCALE_NUDGE = 0.05
_NEAR = 0.3  # the longest step in the path over which the linear model is trusted
_MOST_ITERATIONS = 20


class Approximation(NamedTuple):
    """Derivatives of the log likelihood, by each coordinate and then each step of any common path."""

    nodes: Nodes  # of the likeliest path
    gradient: Array
    information: Array


def approximation(
    shooting: Shooting, coordinates: Array, common: Array, nodes: Nodes
) -> Generator[Waiting, None, Approximation | None]:
    """Return the derivatives, starting from these nodes of one point, or None if no path is found."""
    space = shooting.posterior.space
    is_scale = np.array([block.role in (Role.DRIFT, Role.NOISE) for block in space.scalars], bool)
    axes = np.eye(space.size)
    scale_steps = _SCALE_NUDGE * np.eye(is_scale.sum())
    for_curves = _points(shooting, coordinates + np.vstack([0 * coordinates, _NUDGE * axes[~is_scale]]), common)
    scale_offsets = around(np.zeros(len(scale_steps)), scale_steps)
    for_scales = _points(shooting, coordinates + scale_offsets @ axes[is_scale], common)
    first = np.zeros(len(for_scales), int)
    for _ in range(_MOST_ITERATIONS):
        nodes = nodes.take(np.zeros(len(for_curves), int))
        nodes.levels[:, 0] = shooting.first_levels(for_curves)
        shot = yield from shooting.shot(for_curves, nodes)
        alike = weighed(
            shooting, for_scales, nodes.take(first), Shot(*(part[..., first] for part in shot)), by_own_noise
        )
        guide = guide_of(shooting, nodes.take(first), alike)
        if not np.isfinite(guide.log_marginal[0]):
            return None
        if guide.remaining[0] < _NEAR:
            break
        nodes = guide.take(slice(1)).next_nodes
    else:
        return None
    size = space.size + common.size // len(shooting.walk.names)
    moving = np.append(np.flatnonzero(~is_scale), np.arange(space.size, size))
    scales = np.flatnonzero(is_scale)
    gradient, information = np.zeros(size), np.zeros((size, size))
    linear = weighed(shooting, for_curves, nodes, shot, by_own_noise)
    gradient[moving], information[np.ix_(moving, moving)] = _gauss_newton(
        shooting, for_curves, nodes, linear, (~is_scale).sum()
    )
    gradient[scales], hessian = derivatives(guide.log_marginal[: len(scale_offsets)], scale_steps)
    information[np.ix_(scales, scales)] = -hessian
    if not np.isfinite(information).all():
        return None
    return Approximation(guide.take(slice(1)).next_nodes, gradient, information)


def _points(shooting: Shooting, coordinates: Array, common: Array) -> Array:
    """Return the points with the common path, and with the first again until they fill whole vectors."""
    filled = np.vstack([coordinates, coordinates[[0] * (-len(coordinates) % vector_width())]])
    return np.hstack([shooting.posterior.space.to_points(filled), np.tile(common, (len(filled), 1))])


def _gauss_newton(
    shooting: Shooting, points: Array, nodes: Nodes, linear: Linearised, count: int
) -> tuple[Array, Array]:
    """Return the gradient and the information, by the `count` coordinates nudged in `points[1:]` and the common path.

    The linear model is solved once as it stands, and once for its response to each of those.
    """
    model = linear.model
    states = len(shooting.states)
    segments = len(shooting.ends)
    common_steps = len(shooting.walk.knots) - 1 if shooting.posterior.space.paths(points).size else 0
    used = 1 + count + common_steps
    lanes = used + -used % vector_width()
    nudged = slice(1, 1 + count)
    decays, variances = model.decays[..., :1], model.variances[..., :1]
    curvatures = model.curvatures[:, :1]

    factors = shooting.weekday_factors(points)
    sums = factors / factors[:, :1] * (shooting.weights @ linear.values.reshape(-1, len(points)))
    direct = np.zeros((len(sums), lanes))
    direct[:, nudged] = (sums[:, nudged] - sums[:, :1]) / _NUDGE
    given = np.zeros((len(decays), segments, lanes))  # the part of u that is not the place's own
    given[..., :1] = shooting.common_logs(points[:1]) - nodes.logs[..., :1]
    if common_steps:
        shared = shooting.walk.names.index(shooting.scenario.fit.shared_drift or "")
        given[shared, np.arange(segments), 1 + count + shooting.steps] = 1
    gaps = np.zeros((shooting.inputs, segments + 1, lanes))
    gaps[:states, :, 0] = model.gaps[:states, :, 0]
    gaps[:states, :, nudged] = (model.gaps[:states, :, nudged] - model.gaps[:states, :, :1]) / _NUDGE
    gaps[states:, :-1] = surprises(given, decays)
    scores = -curvatures * direct
    scores[:, 0] = model.scores[:, 0]
    repeated = LinearModel(*(part[..., :1].repeat(lanes, axis=-1) for part in model))
    steps = smoothed(repeated._replace(gaps=gaps, scores=scores), shooting.sums).steps

    of_values = np.einsum("sit,itl->stl", model.slopes[states:, :, :, 0], steps)
    changes = (direct + shooting.weights @ of_values.reshape(-1, lanes))[:, :used]
    begins = shooting.begins_step
    shocks = (surprises(steps[states:] - given, decays)[:, begins] / np.sqrt(variances[:, begins])).reshape(-1, lanes)
    residuals = np.vstack([np.sqrt(curvatures) * changes, shocks[:, :used]])
    products = residuals.T @ residuals
    return scores[:, 0] @ changes[:, 1:] - products[0, 1:], products[1:, 1:]
