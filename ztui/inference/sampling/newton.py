"""Climbs any target's log density from many starts at once, by Newton's method with a line search.

The Hessian's eigenvalues are taken by their size, so that a step leads uphill from a saddle too: Nocedal and Wright,
Numerical Optimization (2006), section 3.4.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from ztui.inference.target import ArrayTask, Target
from ztui.results import Array, Waiting

_ITERATIONS = 60
_DIFFERENCE_STEP = 1e-4
_STEP_SHARES = np.append(0.5 ** np.arange(12), 0)  # of Newton's step
_LEAST_CURVATURE = 1e-2
_LEAST_GAIN = 1e-9


class Tops(NamedTuple):
    """Where each start ended."""

    coordinates: Array  # [start, coordinate]
    log_densities: Array  # [start]
    curvatures: Array  # [start, axis]: the eigenvalues of minus the Hessian
    axes: Array  # [start, coordinate, axis]: its eigenvectors


def climb(target: Target, starts: Array) -> Generator[Waiting, None, Tops]:
    """Climb from `starts` [start, coordinate], by the target's own gradient if it has one."""

    def gradient_at(coordinates: Array) -> ArrayTask:
        return target.gradient(coordinates) if target.gradient else _slopes(target.log_density, coordinates)

    coordinates = starts
    every_start = np.arange(len(starts))
    for _ in range(_ITERATIONS):
        gradient = np.nan_to_num((yield from gradient_at(coordinates)))
        hessian = np.nan_to_num((yield from _slopes(gradient_at, coordinates)), posinf=0, neginf=0)
        curvatures, axes = np.linalg.eigh(-(hessian + hessian.mT) / 2)
        curvatures = np.abs(curvatures).clip(_LEAST_CURVATURE)
        step = np.einsum("sca,sa->sc", axes, np.einsum("sca,sc->sa", axes, gradient) / curvatures)
        trials = coordinates[:, None] + _STEP_SHARES[:, None] * step[:, None]
        log_densities = yield from target.log_density(trials.reshape(-1, starts.shape[1]))
        log_densities = np.fmax(log_densities, -np.inf).reshape(len(starts), -1)
        best = log_densities.argmax(axis=1)
        coordinates = trials[every_start, best]
        if not (log_densities.max(axis=1) > log_densities[:, -1] + _LEAST_GAIN).any():
            break
    return Tops(coordinates, log_densities.max(axis=1), curvatures, axes)


def _slopes(function: Callable[[Array], ArrayTask], coordinates: Array) -> ArrayTask:
    """Return the derivatives [point, coordinate, ...] of a function of [point, coordinate], by central differences."""
    count, dimension = coordinates.shape
    offsets = _DIFFERENCE_STEP * np.array([np.eye(dimension), -np.eye(dimension)])
    around = coordinates[None, :, None, :] + offsets[:, None]
    values = yield from function(around.reshape(-1, dimension))
    above, below = values.reshape(2, count, dimension, *values.shape[1:])
    with np.errstate(invalid="ignore"):
        return (above - below) / (2 * _DIFFERENCE_STEP)
