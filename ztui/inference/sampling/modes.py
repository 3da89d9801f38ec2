"""Finds a target's modes by optimisation, and gives each its Laplace approximation.

Tempering alone loses a narrow, tall mode, since that has almost no weight until the last temperatures.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ztui.execution.progress import as_part
from ztui.inference.least_squares import free_scales, initial_scales, starting_points
from ztui.inference.marquardt import jacobian_at, levenberg_marquardt
from ztui.inference.sampling.mixture import Mixture
from ztui.inference.sampling.newton import climb
from ztui.inference.target import ArrayTask, CurveTarget, Target
from ztui.results import Array, Waiting

_NEGLIGIBLE_LOG_MASS = 20.0  # below that of the best mode
_WIDENING = 1.1
_ROUNDS = 2
_ITERATIONS = 20
_TOLERANCE = 1e-7
_PRECISION = 1e-5  # of a sum of squares; a mode need only be found to well within its width
_SCALE_GRID = np.linspace(-7, 7, 281)
_NEWTON_STARTS = 48


@dataclass(frozen=True, eq=False)
class _Mode:
    coordinates: Array
    axes: Array  # eigenvectors of the Hessian, in columns
    curvatures: Array  # its eigenvalues
    cost: float  # minus the logarithm of its mass

    @property
    def covariance_root(self) -> Array:
        return self.axes / np.sqrt(self.curvatures)

    def covers(self, other: _Mode) -> bool:
        """Whether the other mode lies in the bulk of this one's normal approximation."""
        offsets = (other.coordinates - self.coordinates) @ self.axes
        return bool(offsets**2 @ self.curvatures < 3 * len(self.coordinates))


def find_modes(target: Target, rng: np.random.Generator) -> Generator[Waiting, None, Mixture | None]:
    """Return an equally weighted mixture of the modes, with the best first, or None if none is found.

    A `CurveTarget` is searched by least squares, which covers a long ridge by several modes, and any other by Newton's
    method.
    """
    if isinstance(target, CurveTarget):
        return (yield from _modes_of_curve(target, rng))
    tops = yield from climb(target, rng.logistic(size=(_NEWTON_STARTS, target.space.size)))
    costs = np.log(tops.curvatures).sum(axis=1) / 2 - tops.log_densities
    modes = _with_distinct([], _finite_modes(tops.coordinates, tops.axes, tops.curvatures, costs))
    return _mixture([mode.coordinates for mode in modes], [mode.covariance_root for mode in modes])


def _modes_of_curve(target: CurveTarget, rng: np.random.Generator) -> Generator[Waiting, None, Mixture | None]:
    starts = yield from as_part(starting_points(target, rng), 0, 0.1)
    search = levenberg_marquardt(partial(_residuals, target), starts, _ITERATIONS, _PRECISION)
    minima = yield from as_part(search, 0.1, 0.6)
    starts = minima.coordinates[np.isfinite(minima.costs)]
    if not len(starts):
        return None
    modes: list[_Mode] = []
    for _ in range(_ROUNDS):
        earlier_count = len(modes)
        anchors = 2.5 * rng.standard_normal(starts.shape)
        modes = _with_distinct(modes, (yield from as_part(_anchored_modes(target, starts, anchors), 0.6, 1)))
        if len(modes) in (earlier_count, 1):
            break
        starts = np.resize([mode.coordinates for mode in modes[earlier_count:]], minima.coordinates.shape)
    if not modes:
        return None

    values = target.space.curve.to_points(np.array([mode.coordinates for mode in modes]))
    predictions = yield from target.predictions(values)
    means, roots = [], []
    for mode, predicted in zip(modes, predictions):
        scale_means, scale_sds = noise_scale_moments(target, predicted[None])
        means.append(np.append(mode.coordinates, scale_means))
        roots.append(block_diag(mode.covariance_root, *scale_sds))
    return _mixture(means, roots)


def _mixture(means: list[Array], roots: list[Array]) -> Mixture | None:
    if not means:
        return None
    return Mixture(np.full(len(means), 1 / len(means)), np.array(means), _WIDENING * np.array(roots))


def _finite_modes(coordinates: Array, axes: Array, curvatures: Array, costs: Array) -> list[_Mode]:
    modes = map(_Mode, coordinates, axes, curvatures, costs)
    return [mode for mode in modes if np.isfinite(mode.cost)]


def _with_distinct(modes: list[_Mode], candidates: list[_Mode]) -> list[_Mode]:
    """Return the `modes`, and then those candidates that have mass and that no earlier one covers."""
    modes = list(modes)
    for candidate in sorted(candidates, key=lambda mode: mode.cost):
        has_mass = not modes or candidate.cost < modes[0].cost + _NEGLIGIBLE_LOG_MASS
        if has_mass and not any(mode.covers(candidate) for mode in modes):
            modes.append(candidate)
    return modes


def _residuals(target: CurveTarget, coordinates: Array, start_indices: Array | None = None) -> ArrayTask:
    """Return the residuals [..., observation] at `coordinates` [..., coordinate], with the initial noise scales."""
    values = target.space.curve.to_points(coordinates.reshape(-1, coordinates.shape[-1]))
    predicted = yield from target.predictions(values, _TOLERANCE)
    return target.likelihood.residuals(predicted, initial_scales(target)).reshape(*coordinates.shape[:-1], -1)


def _anchored_modes(target: CurveTarget, starts: Array, anchors: Array) -> Generator[Waiting, None, list[_Mode]]:
    """Minimise from each of `starts` [start, coordinate], with a quadratic penalty on the distance to its anchor.

    The penalty stands in for the priors, each of which is about a standard normal in its coordinate. Random anchors
    spread the results along any ridge that the data leave flat.
    """

    def penalised_residuals(coordinates: Array, start_indices: Array) -> ArrayTask:
        scaled = (yield from _residuals(target, coordinates)) / rms[start_indices, None]
        return np.concatenate([scaled, coordinates - anchors[start_indices, None]], axis=-1)

    rms = _series_rms(target, (yield from _residuals(target, starts)))
    ends = (yield from levenberg_marquardt(penalised_residuals, starts, _ITERATIONS, _PRECISION)).coordinates
    rms = _series_rms(target, (yield from _residuals(target, ends)))
    jacobian = yield from jacobian_at(penalised_residuals, ends, np.arange(len(ends)))
    curvatures, axes = np.linalg.eigh(jacobian @ jacobian.mT)
    curvatures = curvatures.clip(1, 1e13)
    costs = np.log(curvatures).sum(axis=1) / 2 + np.log(rms).sum(axis=1) + (ends**2).sum(axis=1) / 2
    return _finite_modes(ends, axes, curvatures, costs)


def _series_rms(target: CurveTarget, residuals: Array) -> Array:
    """Return for each of `residuals` [start, observation] the RMS of its series, or 1 if its noise scale is fixed."""
    rms = np.ones(residuals.shape)
    for series in target.likelihood.with_free_scale:
        rms[:, series.part] = np.sqrt((residuals[:, series.part] ** 2).mean(axis=1, keepdims=True))
    return np.maximum(rms, 1e-4)


def noise_scale_moments(target: CurveTarget, predicted: Array) -> tuple[list[float], list[float]]:
    """Return the mean and the spread of each noise scale's coordinate, given predictions [1, observation]."""
    means, sds = [], []
    for series, prior in free_scales(target):
        scales, log_density = prior.value_and_log_density(_SCALE_GRID)
        with np.errstate(all="ignore"):
            log_density += series.log_likelihood(predicted, scales[:, None])
        weights = softmax(np.nan_to_num(log_density, nan=-1e300, neginf=-1e300))
        mean = weights @ _SCALE_GRID
        means.append(mean)
        sds.append(np.sqrt(weights @ (_SCALE_GRID - mean) ** 2 + 0.02**2))
    return means, sds
