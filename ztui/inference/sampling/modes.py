"""Finds the posterior's modes by optimisation, and gives each its Laplace approximation.

Tempering alone loses a narrow, tall mode, since that has almost no weight until the last temperatures.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ztui.inference.least_squares import initial_scales, jacobian_at, levenberg_marquardt, residuals_at, starting_points
from ztui.inference.posterior import ArrayTask, Posterior
from ztui.inference.sampling.mixture import Mixture
from ztui.results import Array, Waiting

_NEGLIGIBLE_LOG_MASS = 20.0  # below that of the best mode
_WIDENING = 1.1
_ROUNDS = 2
_TOLERANCE = 1e-7
_PRECISION = 1e-5  # of a sum of squares; a mode need only be found to well within its width
_SCALE_GRID = np.linspace(-7, 7, 281)


@dataclass(frozen=True, eq=False)
class _Mode:
    z: Array
    axes: Array  # eigenvectors of the Hessian, in columns
    curvatures: Array  # its eigenvalues
    cost: float  # minus the logarithm of its mass

    def covers(self, other: _Mode) -> bool:
        """Whether the other mode lies in the bulk of this one's normal approximation."""
        return bool(((other.z - self.z) @ self.axes) ** 2 @ self.curvatures < 3 * len(self.z))


def find_modes(posterior: Posterior, rng: np.random.Generator) -> Generator[Waiting, None, Mixture | None]:
    """An equally weighted mixture of the modes, with the best first, or None. A long ridge is covered by several."""
    residuals_of = partial(residuals_at, posterior, initial_scales(posterior), _TOLERANCE)
    starts = yield from starting_points(posterior, rng)
    ends, costs, _ = yield from levenberg_marquardt(residuals_of, starts, 20, _PRECISION)
    starts, modes = ends[np.isfinite(costs)], list[_Mode]()
    for _ in range(_ROUNDS if len(starts) else 0):
        known = len(modes)
        found = yield from _anchored_modes(posterior, residuals_of, starts, 2.5 * rng.standard_normal(starts.shape))
        for mode in sorted(found, key=lambda mode: mode.cost):
            if not modes or (
                mode.cost < modes[0].cost + _NEGLIGIBLE_LOG_MASS and not any(each.covers(mode) for each in modes)
            ):
                modes.append(mode)
        if len(modes) in (known, 1):
            break
        starts = np.resize([mode.z for mode in modes[known:]], (len(ends), ends.shape[1]))
    if not modes:
        return None
    predictions = yield from posterior.predictions(posterior.to_points(np.array([mode.z for mode in modes])))
    means, roots = [], []
    for mode, predicted in zip(modes, predictions):
        scale_means, scale_sds = _noise_scale_moments(posterior, predicted[None])
        means.append(np.append(mode.z, scale_means))
        roots.append(_WIDENING * block_diag(mode.axes / np.sqrt(mode.curvatures), *scale_sds))
    return Mixture(np.full(len(modes), 1 / len(modes)), np.array(means), np.array(roots))


def _anchored_modes(
    posterior: Posterior, residuals_of: Callable[[Array], ArrayTask], z: Array, anchors: Array
) -> Generator[Waiting, None, list[_Mode]]:
    """Minimise from each of `z` [start, coordinate], with a quadratic penalty on the distance to its anchor.

    The penalty stands in for the priors, each of which is about a standard normal in its coordinate. Random anchors
    spread the results along any ridge that the data leave flat.
    """

    def penalised_residuals(coordinates: Array, start_indices: Array) -> ArrayTask:
        scaled = (yield from residuals_of(coordinates)) / rms[start_indices, None]
        return np.concatenate([scaled, coordinates - anchors[start_indices, None]], axis=-1)

    rms = _series_rms(posterior, (yield from residuals_of(z)))
    z, _, _ = yield from levenberg_marquardt(penalised_residuals, z, 20, _PRECISION)
    rms = _series_rms(posterior, (yield from residuals_of(z)))
    jacobian = yield from jacobian_at(penalised_residuals, z, np.arange(len(z)))
    curvatures, axes = np.linalg.eigh(jacobian @ jacobian.mT)
    curvatures = curvatures.clip(1, 1e13)
    costs = np.log(curvatures).sum(axis=1) / 2 + np.log(rms).sum(axis=1) + (z**2).sum(axis=1) / 2
    return [_Mode(*parts) for parts in zip(z, axes, curvatures, costs) if np.isfinite(parts[-1])]


def _series_rms(posterior: Posterior, residuals: Array) -> Array:
    """For each of [start, residual], the RMS of its series; or 1 if its noise has no free scale."""
    rms = np.ones(residuals.shape)
    for each, _ in posterior.scaled:
        rms[:, each.part] = np.sqrt((residuals[:, each.part] ** 2).mean(axis=1, keepdims=True))
    return np.maximum(rms, 1e-4)


def _noise_scale_moments(posterior: Posterior, predicted: Array) -> tuple[list[float], list[float]]:
    """The mean and standard deviation of each noise scale's coordinate, given predictions [1, observation]."""
    scale_means, scale_sds = [], []
    for each, prior in posterior.scaled:
        scales, log_density = prior.value_and_log_density(_SCALE_GRID)
        with np.errstate(all="ignore"):
            log_density += each.noise.log_likelihood(each.observed, predicted[:, each.part], scales[:, None])
        weights = softmax(np.nan_to_num(log_density, nan=-1e300, neginf=-1e300))
        scale_means.append(weights @ _SCALE_GRID)
        scale_sds.append(np.sqrt(weights @ (_SCALE_GRID - scale_means[-1]) ** 2 + 0.02**2))
    return scale_means, scale_sds
