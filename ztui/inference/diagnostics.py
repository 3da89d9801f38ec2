"""Effective sample size and R-hat."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ztui.results import Array

MAX_RHAT, MIN_ESS = 1.01, 400


def agreement(coordinates: Array) -> tuple[Array, Array]:
    """The effective sample size and the R-hat among islands of each coordinate of [draw, island, chain, coordinate].

    Both are of normalised ranks, and R-hat is the greater of the bulk and the folded one (Vehtari et al., Bayesian
    Anal. 16, 2021). With many short chains, the ESS follows from the variance of their means.
    """
    flat = coordinates.reshape(-1, coordinates.shape[-1])
    scores: Array = np.empty(flat.shape)
    np.put_along_axis(scores, flat.argsort(axis=0), ndtri((np.arange(len(flat)) + 0.5) / len(flat))[:, None], axis=0)
    scores = scores.reshape(coordinates.shape)
    ess = np.minimum(len(flat) / len(scores) / scores.mean(axis=0).var(axis=(0, 1)), len(flat))
    between_over_within = [
        each.mean(axis=(0, 2)).var(axis=0, ddof=1) / each.var(axis=(0, 2)).mean(axis=0)
        for each in (scores, np.abs(scores))
    ]
    return ess, np.sqrt(1 + np.maximum(*between_over_within))
