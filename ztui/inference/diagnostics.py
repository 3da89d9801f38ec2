"""Effective sample size and R-hat."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ztui.results import Array

MOST_RHAT, LEAST_ESS = 1.01, 400


def agreement(coordinates: Array) -> tuple[Array, Array]:
    """The effective sample size of each free value, and its R-hat among the islands.

    Both are of normalised ranks (Vehtari et al., Bayesian Anal. 16, 2021). With many short chains, the sample size
    follows from how much their means vary.
    """
    flat = coordinates.reshape(-1, coordinates.shape[-1])
    scores: Array = np.empty(flat.shape)
    np.put_along_axis(scores, flat.argsort(axis=0), ndtri((np.arange(len(flat)) + 0.5) / len(flat))[:, None], axis=0)
    scores = scores.reshape(coordinates.shape)
    sizes = np.minimum(len(flat) / len(scores) / scores.mean(axis=0).var(axis=(0, 1)), len(flat))
    ratios = [
        each.mean(axis=(0, 2)).var(axis=0, ddof=1) / each.var(axis=(0, 2)).mean(axis=0)
        for each in (scores, np.abs(scores))
    ]
    return sizes, np.sqrt(1 + np.maximum(*ratios))
