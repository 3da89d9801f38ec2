"""One place's part in a joint fit. Each task takes and returns plain data, so any process can do it."""

from __future__ import annotations

import zlib
from collections.abc import Generator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.inference.data.observations import Observations
from ztui.inference.drift import search
from ztui.inference.drift.laplace import guide_at, roughly
from ztui.inference.drift.paths import drawn_paths
from ztui.inference.drift.shooting import Nodes, Shooting
from ztui.inference.posterior import Posterior
from ztui.inference.sampling.differences import around, covariance_root, derivatives, separate_derivatives
from ztui.inference.sampling.modes import find_modes
from ztui.inference.sharing.drifting import approximation
from ztui.inference.space import ParameterSpace
from ztui.results import Array, Waiting
from ztui.scenario.scenario import Scenario

MAX_PLACES = 5000
_DIFFERENCE = 0.02  # in standard deviations, where nothing drifts
_TOLERANCE = 1e-10
_MOST_ITERATIONS = 12
_MOST_ROUGH = 40
_PRECISION = 0.1


@dataclass(frozen=True, eq=False)
class Place:
    """A place's scenario and data. Two with the same `key` are alike, so a process prepares each only once."""

    key: str
    scenario: Scenario
    data: Observations

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Place) and self.key == other.key


@lru_cache(maxsize=MAX_PLACES)
def posterior_of(place: Place) -> Posterior:
    return Posterior(place.scenario, place.data)


@lru_cache(maxsize=MAX_PLACES)
def _shooting_of(place: Place) -> Shooting:
    return Shooting(posterior_of(place))


def rng_of_place(scenario: Scenario) -> np.random.Generator:
    """Return random numbers that depend on the seed and the place's name, and not on the other places."""
    return np.random.default_rng([scenario.seed, zlib.crc32(scenario.table.place.encode())])


class Position(NamedTuple):
    """Where a place's search stands."""

    coordinates: Array
    root: Array | None = None  # without drift: of the covariance there, along whose columns differences are taken
    nodes: Nodes | None = None  # with drift: of the likeliest path


class Site(NamedTuple):
    """A quadratic approximation to a place's log posterior, by its coordinates and by each step of any common path."""

    position: Position
    gradient: Array  # [coordinate + step]
    information: Array  # minus the Hessian


def started(place: Place) -> Generator[Waiting, None, Position | None]:
    """Return a place's own first position, or None if the model cannot follow its data."""
    posterior = posterior_of(place)
    rng = rng_of_place(place.scenario)
    if posterior.walk:
        mode = yield from search.first_mode(_shooting_of(place), rng)
        return Position(mode.coordinates, nodes=mode.guide.next_nodes) if mode else None
    modes = yield from find_modes(posterior, rng)
    return Position(modes.means[0], modes.roots[0]) if modes else None


def log_densities(place: Place, coordinates: Array) -> Generator[Waiting, None, Array]:
    """Return the log posterior of a place without drift, at `coordinates` [point, coordinate]."""
    posterior = posterior_of(place)
    points, log_prior = posterior.space.from_coordinates(coordinates)
    return log_prior + (yield from posterior.log_likelihood(points, _TOLERANCE))


def prior_derivatives(space: ParameterSpace, coordinates: Array) -> tuple[Array, Array]:
    """Return the slope of each coordinate's log prior, and minus its curvature."""
    return separate_derivatives(lambda nearby: space.from_coordinates(nearby).log_density, coordinates)


def site_at(place: Place, position: Position, common: Array) -> Generator[Waiting, None, Site | None]:
    """Return the site at this position and this common path, or None if the model cannot be solved there."""
    coordinates = position.coordinates
    if position.nodes is None:
        assert position.root is not None
        steps = _DIFFERENCE * position.root
        found = yield from log_densities(place, around(coordinates, steps))
        gradient, hessian = derivatives(found, steps)
        site = Site(Position(coordinates, covariance_root(-hessian)), gradient, -hessian)
        return site if np.isfinite(found[0]) else None
    shooting = _shooting_of(place)
    near = yield from approximation(shooting, coordinates, common, position.nodes)
    if near is None:  # the step has left the last path too far behind
        point = np.append(shooting.posterior.space.to_points(coordinates[None]), common)[None]
        rough = yield from guide_at(shooting, point, shooting.flat_nodes(point), _PRECISION, _MOST_ROUGH, roughly)
        near = yield from approximation(shooting, coordinates, common, rough.next_nodes)
    if near is None:
        return None
    own = np.arange(len(coordinates))
    slopes, curvatures = prior_derivatives(posterior_of(place).space, coordinates)
    near.gradient[own] += slopes
    near.information[own, own] += curvatures
    return Site(Position(coordinates, nodes=near.nodes), near.gradient, near.information)


def with_paths(
    place: Place, position: Position, coordinates: Array, commons: Array, copies: int
) -> Generator[Waiting, None, tuple[Array, Array]]:
    """Return the best point and then `copies` draws for each of the other `coordinates`, each with any path.

    The second array has the index of the coordinates of each. Those at which the model fails are left out.
    """
    space = posterior_of(place).space
    points = space.to_points(coordinates)
    if position.nodes is None:
        return points, np.arange(len(points))
    shooting = _shooting_of(place)
    with_common = np.hstack([points, commons])
    nodes = position.nodes.take(np.zeros(len(points), int))
    guide = yield from guide_at(shooting, with_common, nodes, _PRECISION, _MOST_ITERATIONS)
    is_sound = np.isfinite(guide.log_marginal) & (guide.remaining < search.SETTLED)
    picked = (np.flatnonzero(is_sound[1:]) + 1).repeat(copies)
    rng = rng_of_place(place.scenario)
    drawn = yield from drawn_paths(shooting, with_common[picked], guide.take(picked), 1, rng, is_weighed=False)
    is_solved = np.isfinite(drawn.log_likelihood)
    likeliest = guide.next_nodes.logs[:, shooting.begins_step, 0].T.ravel()
    draws = np.hstack([points[picked], drawn.paths])[is_solved]
    return np.vstack([np.append(points[0], likeliest), draws]), np.append(0, picked[is_solved])
