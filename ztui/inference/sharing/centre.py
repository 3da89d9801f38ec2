"""Puts the places' sites together: the normal approximation to the joint posterior, and Newton's step in it.

The *centre* is what all places have in common: the shared values, the means of the pooled ones, and any common path. A
pooled value is normal about its mean, in its coordinate. Given the centre the places are independent, so each is
eliminated by itself. The spreads of the pooled values, and the common path's steps and pull, are set to their likeliest
values under that approximation: MacKay, Neural Comput. 4 (1992).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from ztui.inference.drift.walk import transitions
from ztui.inference.sampling.differences import covariance_root
from ztui.inference.sharing.place import Site, prior_derivatives
from ztui.inference.space import ParameterSpace
from ztui.results import Array

_WIDEST_SPREAD = 1.0  # the scale of the half-normal prior of a pooled value's sd, whose own prior's is about 1
_SPREAD_UPDATES = 3
_LONGEST_OWN_STEP = 1.0


class Roles(NamedTuple):
    """The indices of a place's coordinates, by what is done with them."""

    shared: Array
    pooled: Array
    own: Array  # all but the shared, with the pooled first

    @classmethod
    def of(cls, labels: Sequence[str], shared: Sequence[str], pooled: Sequence[str]) -> Roles:
        own = [*pooled, *(label for label in labels if label not in (*shared, *pooled))]
        return cls(*(np.array([labels.index(name) for name in names], int) for names in (shared, pooled, own)))


@dataclass(frozen=True, eq=False)
class Centre:
    """What the places have in common.

    Attributes:
        space: That of the shared values and then the pooled ones, whose priors are those of their means.
        values: Their coordinates, and then each step of any common path.
        spreads: The sd of each pooled value's coordinate.
        knots: Those of the common path; a single one if there is none.
        walk_space: That of the size of the common path's steps and of its pull.
        walk: The coordinates of those two.
    """

    space: ParameterSpace
    values: Array
    spreads: Array
    knots: Array
    walk_space: ParameterSpace
    walk: Array

    @property
    def shared_count(self) -> int:
        return self.space.size - len(self.spreads)

    def means(self, values: Array) -> Array:
        return values[..., self.shared_count : self.space.size]

    def path(self, values: Array) -> Array:
        return values[..., self.space.size :]

    def path_precision(self, walk: Array) -> Array:
        """Return the inverse of the common path's prior covariance, for these coordinates of its walk."""
        size, pull = self.walk_space.to_points(walk[None]).T[:, None]
        decays, variances = (array[0, :, 0] for array in transitions(self.knots, size, pull))
        following = decays[1:] / variances[1:]
        return (
            np.diag(1 / variances + np.append(decays[1:] * following, 0))
            - np.diag(following, 1)
            - np.diag(following, -1)
        )

    def log_pooling(self, roles: Roles, coordinates: Array, values: Array) -> Array:
        """Return what turns a place's log posterior at `coordinates` [point, coordinate] into its part of the joint."""
        own_priors = self.space.from_coordinates(coordinates[:, np.append(roles.shared, roles.pooled)]).log_density
        return -own_priors - (((coordinates[:, roles.pooled] - self.means(values)) / self.spreads) ** 2).sum(axis=1) / 2


class Conditional(NamedTuple):
    """A place's own coordinates given the centre: normal, about step - slopes @ (the centre's change)."""

    step: Array
    slopes: Array
    root: Array


class Joint(NamedTuple):
    """The normal approximation. The centre's covariance is root @ root.T."""

    centre: Centre
    step: Array
    root: Array
    places: list[Conditional]
    gain: float  # in the log posterior, that the whole step promises

    def moved(self, place: int, roles: Roles, coordinates: Array, changes: Array, own_shares: Array) -> Array:
        """Return a place's coordinates [point, coordinate] after `changes` of the centre, and shares of its step."""
        step, slopes, _ = self.places[place]
        step = step * _LONGEST_OWN_STEP / np.abs(step).max(initial=_LONGEST_OWN_STEP)
        moved = np.tile(coordinates, (len(changes), 1))
        moved[:, roles.shared] += changes[:, : len(roles.shared)]
        moved[:, roles.own] += np.outer(own_shares, step) - changes @ slopes.T
        return moved


def joint_of(centre: Centre, sites: Sequence[Site], roles: Sequence[Roles]) -> Joint:
    """Return the joint approximation, with the centre's spreads and walk at their likeliest."""
    priorless = [_without_priors(centre, site, own) for site, own in zip(sites, roles)]
    reduced = _reduced(centre, priorless, roles)
    if centre.walk.size:
        centre = replace(centre, walk=_likeliest_walk(centre, reduced))
    joint = _solved(centre, reduced)
    for _ in range(_SPREAD_UPDATES if centre.spreads.size else 0):
        centre = replace(centre, spreads=_likeliest_spreads(joint, priorless, roles))
        joint = _solved(centre, _reduced(centre, priorless, roles))
    return joint


def _without_priors(centre: Centre, site: Site, roles: Roles) -> Site:
    """Take out the priors of what is shared or pooled, which count only once."""
    indices = np.append(roles.shared, roles.pooled)
    slopes, curvatures = prior_derivatives(centre.space, site.position.coordinates[indices])
    gradient, information = site.gradient.copy(), site.information.copy()
    gradient[indices] -= slopes
    information[indices, indices] -= curvatures
    return Site(site.position, gradient, information)


class _Reduced(NamedTuple):
    """The centre's quadratic once every place's own coordinates are eliminated, without the prior of the path."""

    gradient: Array
    information: Array
    places: list[Conditional]
    own_gain: float


def _reduced(centre: Centre, sites: Sequence[Site], all_roles: Sequence[Roles]) -> _Reduced:
    size = centre.space.size
    gradient = np.zeros(len(centre.values))
    information = np.zeros((len(gradient), len(gradient)))
    gradient[:size], curvatures = prior_derivatives(centre.space, centre.values[:size])
    information[:size, :size] = np.diag(curvatures)
    means = np.arange(centre.shared_count, size)
    direct = np.delete(np.arange(len(gradient)), means)  # what the sites are functions of
    pooled = np.arange(len(means))
    precisions = 1 / centre.spreads**2
    of_direct = np.zeros((len(direct), len(direct)))
    places = []
    own_gain = 0.0
    for site, roles in zip(sites, all_roles):
        in_site = np.append(roles.shared, np.arange(len(site.position.coordinates), len(site.gradient)))
        pulls = precisions * (site.position.coordinates[roles.pooled] - centre.means(centre.values))
        own_gradient = site.gradient[roles.own]
        own_gradient[pooled] -= pulls
        own_information = site.information[np.ix_(roles.own, roles.own)]
        own_information[pooled, pooled] += precisions
        cross = np.zeros((len(roles.own), len(gradient)))
        cross[:, direct] = site.information[np.ix_(roles.own, in_site)]
        cross[pooled, means] = -precisions
        root = covariance_root(own_information)
        conditional = Conditional(root @ (root.T @ own_gradient), root @ (root.T @ cross), root)
        gradient[direct] += site.gradient[in_site]
        gradient[means] += pulls
        gradient -= cross.T @ conditional.step
        of_direct += site.information[in_site][:, in_site]
        information[means, means] += precisions
        information -= cross.T @ conditional.slopes
        own_gain += float(own_gradient @ conditional.step) / 2
        places.append(conditional)
    information[np.ix_(direct, direct)] += of_direct
    return _Reduced(gradient, information, places, own_gain)


def _solved(centre: Centre, reduced: _Reduced) -> Joint:
    gradient, information = reduced.gradient.copy(), reduced.information.copy()
    if centre.walk.size:
        precision = centre.path_precision(centre.walk)
        centre.path(gradient)[:] -= precision @ centre.path(centre.values)
        information[centre.space.size :, centre.space.size :] += precision
    root = covariance_root(information)
    step = root @ (root.T @ gradient)
    return Joint(centre, step, root, reduced.places, reduced.own_gain + float(gradient @ step) / 2)


def _likeliest_spreads(joint: Joint, sites: Sequence[Site], all_roles: Sequence[Roles]) -> Array:
    centre = joint.centre
    count = len(centre.spreads)
    means = centre.means(centre.values + joint.step)
    squares, measured = np.zeros((2, count))
    for site, roles, (step, slopes, root) in zip(sites, all_roles, joint.places):
        move = (step - slopes @ joint.step)[:count].clip(-_LONGEST_OWN_STEP, _LONGEST_OWN_STEP)
        squares += (site.position.coordinates[roles.pooled] + move - means) ** 2
        measured += (1 - (root[:count] ** 2).sum(axis=1) / centre.spreads**2).clip(0)
    half = (measured * (1 - 1 / len(sites)) - 1) * _WIDEST_SPREAD**2 / 2  # less the mean's share, and the Jacobian
    return np.sqrt(np.sqrt(half**2 + squares * _WIDEST_SPREAD**2) - half).clip(1e-3)


def _likeliest_walk(centre: Centre, reduced: _Reduced) -> Array:
    """Return the coordinates of the common path's steps and pull, with the rest of the centre integrated out."""
    size = centre.space.size
    root = covariance_root(reduced.information[:size, :size])
    cross = reduced.information[size:, :size] @ root
    curvatures, axes = np.linalg.eigh(reduced.information[size:, size:] - cross @ cross.T)
    information = axes * curvatures.clip(0) @ axes.T
    gradient = reduced.gradient[size:] - cross @ (root.T @ reduced.gradient[:size])
    at_zero = gradient + information @ centre.path(centre.values)

    def cost(walk: Array) -> float:
        precision = centre.path_precision(walk.clip(-8, 4))
        prior, posterior = np.linalg.cholesky([precision, precision + information])
        whitened = solve_triangular(posterior, at_zero, lower=True, check_finite=False)
        log_evidence = whitened @ whitened / 2 + np.log(prior.diagonal() / posterior.diagonal()).sum()
        return -float(log_evidence + centre.walk_space.from_coordinates(walk[None]).log_density[0])

    simplex = centre.walk + 0.3 * np.array([[0, 0], [1, 0], [0, 1]])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 0.03}
    return minimize(cost, centre.walk, method="Nelder-Mead", options=options).x.clip(-8, 4)
