"""Looks for the posterior's modes by descent, and gives each its Laplace approximation.

Tempering alone loses a mode that is narrow and tall, since it holds no weight until the very last rungs.
"""

from __future__ import annotations

from collections.abc import Generator
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ztui.results import Array, Waiting
from ztui.studies.least_squares import descend, first_scales, misses_at, scouted_starts, slopes_at
from ztui.studies.mixture import Mixture
from ztui.studies.posterior import Posterior, Work

_MOST_MODES = 8
_NEGLIGIBLE = 30.0  # in the logarithm of a mode's mass
_WIDENING = 1.3
_SCALE_GRID = np.linspace(-7, 7, 281)


def find_modes(posterior: Posterior, random: np.random.Generator) -> Generator[Waiting, None, Mixture | None]:
    """Equally weighted, with the likeliest first."""
    misses = partial(misses_at, posterior, first_scales(posterior))
    ends, costs, _ = yield from descend(misses, (yield from scouted_starts(posterior, random)), 25)
    if not len(ends := ends[np.isfinite(costs)]):
        return None

    def pulled(spreads: Array, coordinates: Array, which: Array) -> Work:
        """Every prior is about a standard normal in its coordinate, which keeps a flat valley from running off."""
        return np.concatenate([(yield from misses(coordinates)) / spreads[which, None], coordinates], axis=-1)

    for _ in range(2):
        spreads = _spreads(posterior, (yield from misses(ends)))
        ends, _, _ = yield from descend(partial(pulled, spreads), ends, 7)
    spreads = _spreads(posterior, (yield from misses(ends)))
    slopes = yield from slopes_at(partial(pulled, spreads), ends, np.arange(len(ends)))
    strengths, directions = np.linalg.eigh(slopes @ slopes.mT)
    strengths = strengths.clip(1, 1e13)
    costs = np.log(strengths).sum(axis=1) / 2 + np.log(spreads).sum(axis=1) + (ends**2).sum(axis=1) / 2
    kept: list[int] = []
    for index in np.argsort(costs):
        is_new = all(((ends[index] - ends[k]) @ directions[k]) ** 2 @ strengths[k] > ends.shape[1] for k in kept)
        if is_new and costs[index] < np.nanmin(costs) + _NEGLIGIBLE and len(kept) < _MOST_MODES:
            kept.append(index)
    predictions = yield from posterior.predictions(posterior.values(ends[kept])[0])
    means, roots = [], []
    for index, predicted in zip(kept, predictions):
        centres, widths = _noise_scales(posterior, predicted[None])
        means.append(np.append(ends[index], centres))
        roots.append(_WIDENING * block_diag(directions[index] / np.sqrt(strengths[index]), *widths))
    return Mixture(np.full(len(kept), 1 / len(kept)), np.array(means), np.array(roots)) if kept else None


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
