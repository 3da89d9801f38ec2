"""The measured R, its dispersion and the generation interval, from the tally of some runs."""

from __future__ import annotations

import math

import numpy as np

from ztui.analysis.confidence import Z_95
from ztui.engines.tally import TIME_BINS, Tally
from ztui.results import Array, Contagion

_WIDEST_DISPERSION = 1e4  # a k past this is taken for a Poisson's


def contagion_of(tally: Tally, end: float) -> Contagion:
    """Summarise runs that went on until `end`."""
    offspring = tally.offspring
    counts = np.arange(len(offspring))
    cases = np.float64(offspring.sum())
    intervals, total, total_of_squares = tally.intervals
    width = end / TIME_BINS
    with np.errstate(all="ignore"):
        mean = counts @ offspring / cases
        half_width = Z_95 * np.sqrt((counts - mean) ** 2 @ offspring / (cases - 1) / cases)
        shares = tally.infections.sum(axis=1) / tally.infections.sum()
        interval = total / intervals
        interval_sd = np.sqrt(np.maximum(total_of_squares - total * interval, 0) / (intervals - 1))
    traced, untraced, found = (tally.tracing / tally.runs).tolist()
    return Contagion(
        layers=dict(zip(tally.layers, shares.tolist())),
        by_layer={
            "t": (np.arange(TIME_BINS) + 0.5) * width,
            **dict(zip(tally.layers, tally.infections / (width * tally.runs))),
        },
        first_cases=int(cases),
        R=float(mean),
        R_interval=(float(np.maximum(mean - half_width, 0)), float(mean + half_width)),
        dispersion=dispersion_of(offspring),
        share_causing_80=share_causing(0.8, offspring),
        generation_interval=float(interval),
        generation_sd=float(interval_sd),
        unfinished=tally.unfinished / max(float(cases), 1),
        mean_degree=tally.degrees / tally.runs,
        traced=traced,
        untraced=untraced,
        found=found,
        tree=tally.tree,
    )


def dispersion_of(offspring: Array) -> float:
    """Return the likeliest k of a negative binomial, given how many cases infected 0, 1, 2 and so on others.

    It is the root of the score, by bisection: Lloyd-Smith, PLoS ONE 2 (2007).
    """
    cases = offspring.sum()
    if cases < 2 or not offspring[1:].any():
        return math.nan
    counts = np.arange(len(offspring))
    mean = counts @ offspring / cases
    above = cases - offspring.cumsum()

    def score(k: float) -> float:
        return float(above @ (1 / (k + counts)) - cases * math.log1p(mean / k))

    low, high = 1e-8, _WIDEST_DISPERSION
    if score(high) > 0:
        return math.inf
    for _ in range(40):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if score(middle) > 0 else (low, middle)
    return high


def share_causing(share: float, offspring: Array) -> float:
    """Return the least share of the cases who cause this share of the infections. `offspring` is by count."""
    infections = offspring * np.arange(len(offspring))
    if not infections.any():
        return math.nan
    # From those who infected most, downwards.
    share_of_cases = np.append(0, offspring[::-1].cumsum()) / offspring.sum()
    share_of_infections = np.append(0, infections[::-1].cumsum()) / infections.sum()
    return float(np.interp(share, share_of_infections, share_of_cases))
