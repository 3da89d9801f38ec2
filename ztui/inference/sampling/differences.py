"""First and second derivatives by differences along some axes, from one batch of points."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ztui.results import Array

_NUDGE = 1e-3
_LEAST_CURVATURE = 0.5  # in coordinates, whose priors' is about 1
_MOST_CURVATURE = 1e12


class Derivatives(NamedTuple):
    gradient: Array  # [coordinate]
    hessian: Array  # [coordinate, coordinate]


def around(centre: Array, steps: Array) -> Array:
    """Return the centre, a step each way along each column of `steps`, and a step along each pair of them."""
    size = len(centre)
    axes = np.eye(size)
    first, second = np.triu_indices(size, 1)
    return centre + np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]]) @ steps.T


def slopes_of(values: Array, steps: Array) -> Array:
    """Return the first derivatives [coordinate, ...] of `values` [point, ...] at the points `around` a centre."""
    size = len(steps)
    with np.errstate(invalid="ignore"):
        return np.tensordot(np.linalg.inv(steps).T, values[1 : size + 1] - values[size + 1 : 2 * size + 1], 1) / 2


def derivatives(values: Array, steps: Array) -> Derivatives:
    """Return the derivatives of a log density at the points `around` a centre. Where it has none, it counts as low."""
    size = len(steps)
    with np.errstate(invalid="ignore"):
        rises = np.nan_to_num(values - values[0], nan=-1.0, neginf=-1.0, posinf=-1.0)
    ahead, behind, diagonal = np.split(rises[1:], [size, 2 * size])
    first, second = np.triu_indices(size, 1)
    hessian = np.diag(ahead + behind)
    hessian[first, second] = hessian[second, first] = diagonal - ahead[first] - ahead[second]
    inverse = np.linalg.inv(steps)
    return Derivatives(slopes_of(rises, steps), inverse.T @ hessian @ inverse)


def separate_derivatives(log_density: Callable[[Array], Array], centre: Array) -> tuple[Array, Array]:
    """Return the slope, and minus the curvature, by each coordinate of a density that is a product over them."""
    nudges = _NUDGE * np.eye(len(centre))
    found = log_density(centre + np.vstack([0 * centre, nudges, -nudges]))
    ahead, behind = found[1:].reshape(2, -1)
    return (ahead - behind) / (2 * _NUDGE), (2 * found[0] - ahead - behind) / _NUDGE**2


def covariance_root(information: Array) -> Array:
    """Return a root of the inverse of a symmetric matrix. Its eigenvalues count by their size, and none is tiny."""
    curvatures, directions = np.linalg.eigh(information)
    return directions / np.sqrt(np.abs(curvatures).clip(_LEAST_CURVATURE, _MOST_CURVATURE))
