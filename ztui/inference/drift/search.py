"""Finds the likeliest free values of a model with drift, by Newton's method on their posterior over all paths."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from ztui.inference.drift.laplace import Guide, guide_at, roughly
from ztui.inference.drift.shooting import Nodes, Shooting
from ztui.inference.sampling.differences import around, covariance_root, derivatives, slopes_of
from ztui.inference.sampling.modes import noise_scale_moments
from ztui.inference.space import Role
from ztui.results import Array, Waiting

SETTLED = 0.2  # a guide whose step is longer has not found the likeliest path
_STARTS = 8
_FIRST_STEPS = 0.8  # the quantile of its prior at which the size of the steps starts
_MOST_ITERATIONS = 40
_DIFFERENCE = 0.1  # in standard deviations
_STEP_SHARES = np.array([1, 0.5, 0.2, 0.05, 2, 0.01, 0.75, 0])
_LONGEST_STEP = 1.0  # in any coordinate
_LEAST_GAIN = 0.05  # in the log posterior
_PRECISION = 2e-3


@dataclass(frozen=True, eq=False)
class Mode:
    """The best values so far, and a normal approximation about them."""

    coordinates: Array  # [coordinate]
    log_density: float
    guide: Guide  # of this one point
    root: Array  # [coordinate, coordinate]: the covariance is root @ root.T
    node_slopes: Nodes | None = None  # by each coordinate, in place of the points
    has_converged: bool = False

    def nodes_at(self, coordinates: Array) -> Nodes:
        """Return a guess at the nodes of other `coordinates` [point, coordinate]."""
        nodes = self.guide.next_nodes.take(np.zeros(len(coordinates), int))
        if self.node_slopes is None:
            return nodes
        offsets = (coordinates - self.coordinates).T
        levels, logs = (slopes @ offsets for slopes in self.node_slopes)
        share = 1 / np.abs(logs).max(axis=(0, 1), initial=1)  # so far out, a straight line is no guide
        return Nodes(nodes.levels + share * levels, nodes.logs + share * logs)


def first_mode(shooting: Shooting, rng: np.random.Generator) -> Generator[Waiting, None, Mode | None]:
    """Return the best of some starts, each with a path through the data, or None if none has one."""
    coordinates = _starts(shooting, rng)
    points = shooting.posterior.space.to_points(coordinates)
    rough = yield from guide_at(shooting, points, shooting.flat_nodes(points), 0.05, 40, roughly)
    mode = yield from _best_from(shooting, coordinates, rough)
    if mode and mode.guide.remaining[0] < _PRECISION:
        return mode
    # Where much happens between two rows, only a whole run is a fair guess.
    plain = yield from guide_at(shooting, points, shooting.plain_nodes(points), 0.05, 1)
    other = yield from _best_from(shooting, coordinates, plain)
    return max(filter(None, (mode, other)), key=lambda found: found.log_density, default=None)


def _best_from(shooting: Shooting, coordinates: Array, guide: Guide) -> Generator[Waiting, None, Mode | None]:
    """Give each start the noise that suits its guide, iterate from there, and return the best."""
    posterior = shooting.posterior
    space = posterior.space
    coordinates = coordinates.copy()
    points = space.to_points(coordinates)
    predicted = shooting.weekday_factors(points) * (shooting.weights @ guide.values.reshape(-1, len(points)))
    for start in np.flatnonzero(np.isfinite(guide.log_marginal)):
        coordinates[start, space.curve.size :], _ = noise_scale_moments(posterior, predicted.T[[start]])
    log_densities, guide = yield from _evaluated(shooting, coordinates, guide.next_nodes, most=30)
    best = int(log_densities.argmax())
    if not np.isfinite(log_densities[best]):
        return None
    return Mode(coordinates[best], log_densities[best], guide.take(np.array([best])), 0.1 * np.eye(space.size))


def _starts(shooting: Shooting, rng: np.random.Generator) -> Array:
    """Return coordinates [start, coordinate]: the scenario's own values, the priors' medians, and some about those."""
    posterior = shooting.posterior
    space = posterior.space
    medians = space.quantile(0.5)
    guess = np.append(posterior.first_guess()[0], space.split(medians).noise_scales)
    coordinates = space.to_coordinates(np.resize([guess, medians], (_STARTS, space.size))).clip(-3, 3)
    for index, block in enumerate(space.scalars):
        if block.role is Role.DRIFT and block.name in dict(shooting.walk.parameters):
            coordinates[:, index] = block.prior.coordinate(block.quantile(_FIRST_STEPS))
        elif block.role is Role.MODEL or block.name in posterior.data.shares:
            coordinates[2:, index] += 0.5 * rng.standard_normal(_STARTS - 2)
    return coordinates


def _evaluated(
    shooting: Shooting, coordinates: Array, nodes: Nodes, most: int, precision: float = _PRECISION
) -> Generator[Waiting, None, tuple[Array, Guide]]:
    """Return the log posterior of each of `coordinates` [point, coordinate], and its guide."""
    points, log_prior = shooting.posterior.space.from_coordinates(coordinates)
    guide = yield from guide_at(shooting, points, nodes, precision, most)
    return np.where(guide.remaining < SETTLED, log_prior + guide.log_marginal, -np.inf), guide


def climbed(shooting: Shooting, mode: Mode) -> Generator[Waiting, None, Mode]:
    """Return the mode that is reached from this one."""
    if not len(mode.coordinates):
        return replace(mode, has_converged=True)
    for iteration in range(_MOST_ITERATIONS):
        yield Waiting(progress=iteration / (iteration + 4))
        mode, step = yield from _with_curvature(shooting, mode)
        whitened = np.linalg.solve(mode.root, step)
        if whitened @ whitened / 2 < _LEAST_GAIN:
            return replace(mode, has_converged=True)
        step *= _LONGEST_STEP / np.abs(step).max(initial=_LONGEST_STEP)
        trials = mode.coordinates + _STEP_SHARES[:, None] * step
        log_densities, guide = yield from _evaluated(shooting, trials, mode.nodes_at(trials), most=12)
        best = int(log_densities.argmax())
        gain = log_densities[best] - mode.log_density
        if not gain > _LEAST_GAIN / 10:
            return replace(mode, has_converged=bool(whitened @ whitened < 2))
        mode = replace(
            mode, coordinates=trials[best], log_density=log_densities[best], guide=guide.take(np.array([best]))
        )
    return mode


def _with_curvature(shooting: Shooting, mode: Mode) -> Generator[Waiting, None, tuple[Mode, Array]]:
    """Return the mode with the curvature there, by differences along its axes so far, and Newton's step from it."""
    steps = _DIFFERENCE * mode.root
    nearby = around(mode.coordinates, steps)
    log_densities, guide = yield from _evaluated(shooting, nearby, mode.nodes_at(nearby), most=2, precision=0)
    gradient, hessian = derivatives(log_densities, steps)
    root = covariance_root(-hessian)
    slopes = (slopes_of(np.moveaxis(nodes, -1, 0), steps) for nodes in guide.next_nodes)
    node_slopes = Nodes(*(np.moveaxis(np.nan_to_num(array, posinf=0, neginf=0), 0, -1) for array in slopes))
    return replace(mode, root=root, node_slopes=node_slopes), root @ (root.T @ gradient)
