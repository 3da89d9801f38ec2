"""Effective sample sizes and R-hat, as Vehtari, Gelman, Simpson, Carpenter and Bürkner define them.

"Rank-normalization, folding, and localization", Bayesian Anal. 16 (2021).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ztui.results import Array

MAX_RHAT = 1.01
MIN_ESS = 400


class Mixing(NamedTuple):
    """How well some chains have mixed. Each field is [value]."""

    ess: Array  # of the bulk
    ess_tail: Array  # the lesser of those at the 5% and the 95% quantile
    rhat: Array  # the greater of the rank-normalised split R-hat and its folded version

    @property
    def is_enough(self) -> bool:
        return bool(min(self.ess.min(), self.ess_tail.min()) >= MIN_ESS and self.rhat.max() <= MAX_RHAT)


def mixing(draws: Array) -> Mixing:
    """Return the diagnostics of `draws` [chain, draw, value]."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()
    normal_scores = ndtri((np.arange(2, 2 * split[0].size + 1) / 2 - 3 / 8) / (split[0].size + 1 / 4))
    figures = []
    for chains, tails in zip(split, np.quantile(draws, [0.05, 0.95], axis=(0, 1)).T):
        bulk = normal_scores[_double_ranks(chains)]
        folded = normal_scores[_double_ranks(np.abs(chains - np.median(chains)))]
        ess, *ess_tails = _effective_sizes(np.array([bulk, chains <= tails[0], chains <= tails[1]]))
        figures.append((ess, min(ess_tails), max(_rhat(bulk), _rhat(folded))))
    return Mixing(*np.transpose(figures))


def _double_ranks(chains: Array) -> Array:
    """Twice the rank of each draw among all, from 0. Ties share their mean rank."""
    _, places, counts = np.unique(chains, return_inverse=True, return_counts=True)
    return (2 * counts.cumsum() - counts - 1)[places].reshape(chains.shape)


def _rhat(chains: Array) -> float:
    count = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt((count - 1) / count + chains.mean(axis=1).var(ddof=1) / max(within, 1e-300)))


def _effective_sizes(quantities: Array) -> list[float]:
    """Return the effective size of each of [quantity, chain, draw], by Geyer's initial monotone sequence."""
    count = quantities.shape[2]
    total = quantities[0].size
    sizes = []
    spectra = np.fft.rfft(quantities - quantities.mean(axis=2, keepdims=True), 2 * count)
    autocovariances = np.fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1))[:, :count] / count
    for chains, autocovariance in zip(quantities, autocovariances):
        variance = autocovariance[0] + chains.mean(axis=1).var(ddof=1)
        if not variance:
            sizes.append(float(len(chains)))  # nothing has moved
            continue
        rho = 1 - (autocovariance[0] * count / (count - 1) - autocovariance) / variance
        rho[0] = 1
        pairs = rho[: (count - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
        end = int(np.append(pairs[:-1] <= 0, True).argmax())
        autocorrelation_time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(rho[2 * end], 0)
        sizes.append(total / max(autocorrelation_time, 1 / np.log10(total)))
    return sizes
