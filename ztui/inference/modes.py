"""Looks for the posterior's modes by descent, and gives each its Laplace approximation.

Tempering alone loses a mode that is narrow and tall, since it holds no weight until the very last rungs.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ztui.inference.least_squares import descend, first_scales, misses_at, scouted_starts, slopes_at
from ztui.inference.mixture import Mixture
from ztui.inference.posterior import Posterior, Work
from ztui.results import Array, Waiting

_NEGLIGIBLE = 20.0  # in the logarithm of a mode's mass
_WIDENING = 1.1
_ROUNDS = 2
_TOLERANCE = 1e-7
_SCALE_GRID = np.linspace(-7, 7, 281)


@dataclass(frozen=True, eq=False)
class _Peak:
    z: Array
    axes: Array  # in columns
    curvatures: Array  # along them
    cost: float  # minus the logarithm of its mass

    def covers(self, other: _Peak) -> bool:
        return bool(((other.z - self.z) @ self.axes) ** 2 @ self.curvatures < 3 * len(self.z))


def find_modes(posterior: Posterior, random: np.random.Generator) -> Generator[Waiting, None, Mixture | None]:
    """Equally weighted, with the likeliest first. A long valley is covered by several."""
    misses = partial(misses_at, posterior, first_scales(posterior), _TOLERANCE)
    ends, costs, _ = yield from descend(misses, (yield from scouted_starts(posterior, random)), 20)
    starts, peaks = ends[np.isfinite(costs)], list[_Peak]()
    for _ in range(_ROUNDS if len(starts) else 0):
        known = len(peaks)
        found = yield from _anchored(posterior, misses, starts, 2.5 * random.standard_normal(starts.shape))
        for peak in sorted(found, key=lambda peak: peak.cost):
            if not peaks or (peak.cost < peaks[0].cost + _NEGLIGIBLE and not any(each.covers(peak) for each in peaks)):
                peaks.append(peak)
        if len(peaks) in (known, 1):
            break
        starts = np.resize([peak.z for peak in peaks[known:]], (len(ends), ends.shape[1]))
    if not peaks:
        return None
    predictions = yield from posterior.predictions(posterior.values(np.array([peak.z for peak in peaks]))[0])
    means, roots = [], []
    for peak, predicted in zip(peaks, predictions):
        centres, widths = _noise_scales(posterior, predicted[None])
        means.append(np.append(peak.z, centres))
        roots.append(_WIDENING * block_diag(peak.axes / np.sqrt(peak.curvatures), *widths))
    return Mixture(np.full(len(peaks), 1 / len(peaks)), np.array(means), np.array(roots))


def _anchored(
    posterior: Posterior, misses: Callable[[Array], Work], z: Array, anchors: Array
) -> Generator[Waiting, None, list[_Peak]]:
    """Descend with a pull from each start to its anchor, which spreads them along any valley that the data leave flat.

    The pull stands in for the priors, each of which is about a standard normal in its coordinate.
    """

    def pulled(coordinates: Array, which: Array) -> Work:
        scaled = (yield from misses(coordinates)) / spreads[which, None]
        return np.concatenate([scaled, coordinates - anchors[which, None]], axis=-1)

    spreads = _spreads(posterior, (yield from misses(z)))
    z, _, _ = yield from descend(pulled, z, 20)
    spreads = _spreads(posterior, (yield from misses(z)))
    slopes = yield from slopes_at(pulled, z, np.arange(len(z)))
    curvatures, axes = np.linalg.eigh(slopes @ slopes.mT)
    curvatures = curvatures.clip(1, 1e13)
    costs = np.log(curvatures).sum(axis=1) / 2 + np.log(spreads).sum(axis=1) + (z**2).sum(axis=1) / 2
    return [_Peak(*parts) for parts in zip(z, axes, curvatures, costs) if np.isfinite(parts[-1])]


def _spreads(posterior: Posterior, misses: Array) -> Array:
    """For each residual, the RMS of its series."""
    spreads = np.empty(misses.shape)
    for stretch in posterior.stretches:
        spreads[:, stretch] = np.sqrt((misses[:, stretch] ** 2).mean(axis=1, keepdims=True))
    return np.maximum(spreads, 1e-4) if len(posterior.priors) > len(posterior.names) else np.ones(misses.shape)


def _noise_scales(posterior: Posterior, predicted: Array) -> tuple[list[float], list[float]]:
    """The mean and the standard deviation of each one's coordinate, given the curves."""
    centres, widths = [], []
    for prior, stretch in zip(posterior.priors[len(posterior.names) :], posterior.stretches):
        scales, density = prior.value(_SCALE_GRID)
        with np.errstate(all="ignore"):
            density += posterior.noise.log_likelihood(
                posterior.observed[stretch], predicted[:, stretch], scales[:, None]
            )
        shares = softmax(np.nan_to_num(density, nan=-1e300, neginf=-1e300))
        centres.append(shares @ _SCALE_GRID)
        widths.append(np.sqrt(shares @ (_SCALE_GRID - centres[-1]) ** 2 + 0.02**2))
    return centres, widths
