"""Exact binomial and Poisson draws for kernels, at a cost that does not grow with the count."""

from __future__ import annotations

import math

import numpy as np

from ztui.compiler.jit import helper
from ztui.engines.rng import Stream, exponential, uniform

_FEW = 14.0  # trials times hazard. From here on at least 10 successes are expected, as BTRS needs.
_ENDLESS_TRIALS = 1e40
_STIRLING_ERRORS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2 for k in range(16)]
)


@helper
def binomial(stream: Stream, trials: float, hazard: float) -> tuple[Stream, float]:
    """The advanced stream, and how many of the trials succeed, each with the chance 1 - exp(-hazard)."""
    is_flipped = hazard > math.log(2)
    if is_flipped:
        hazard = -math.log1p(-math.exp(-hazard))
    if trials * hazard < _FEW:
        stream, count = _by_waiting(stream, trials, hazard)
    else:
        stream, count = _by_rejection(stream, trials, _chance(hazard))
    return stream, trials - count if is_flipped else count


@helper
def poisson(stream: Stream, mean: float) -> tuple[Stream, float]:
    """It is the binomial's limit, which a double cannot tell from so many trials."""
    return binomial(stream, _ENDLESS_TRIALS, mean / _ENDLESS_TRIALS)


@helper
def _chance(hazard: float) -> float:
    """1 - exp(-hazard), for a hazard of at most log 2, by a Padé approximant that is exact to rounding there."""
    square = hazard * hazard
    odd = hazard * (8648640 + square * (277200 + square * (1512 + square)))
    return 2 * odd / (17297280 + square * (1995840 + square * (25200 + square * 56)) + odd)


@helper
def _by_waiting(stream: Stream, trials: float, hazard: float) -> tuple[Stream, float]:
    """Skip from success to success by geometric waits: Devroye, Non-Uniform Random Variate Generation (1986), X.4.3."""
    count, mean_wait = -1.0, 1 / hazard
    while trials >= 0:
        stream, wait = exponential(stream)
        trials -= np.floor(wait * mean_wait) + 1
        count += 1
    return stream, count


@helper
def _by_rejection(stream: Stream, n: float, p: float) -> tuple[Stream, float]:
    """BTRS, in the notation of Hörmann, J. Stat. Comput. Simul. 46 (1993)."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a, c = -0.0873 + 0.0248 * b + 0.01 * p, n * p + 0.5
    while True:
        stream, u = uniform(stream)
        stream, v = uniform(stream)
        us = 0.5 - abs(u - 0.5)
        k = np.floor((2 * a / us + b) * (u - 0.5) + c)
        if (us >= 0.07) & (v * b <= 0.92 * b - 4.2):
            return stream, k
        if 0 <= k <= n and _is_under(v * (2.83 + 5.1 / b) * spread / (a / (us * us) + b), k, n, p):
            return stream, k


@helper
def _is_under(height: float, k: float, n: float, p: float) -> bool:
    """Whether the height is below the chance of k successes, over that of the mode."""
    m, variance, log_height = np.floor((n + 1) * p), n * p * (1 - p), math.log(height)
    distance = abs(k - m)
    if distance < variance / 2 - 1:  # bounds from the normal: Kachitvichyanukul and Schmeiser, Commun. ACM 31 (1988)
        excess = log_height + distance * distance / (2 * variance)
        if abs(excess) > distance / variance * (((distance / 3 + 0.625) * distance + 1 / 6) / variance + 0.5):
            return excess < 0
    log_ratio = (
        (m + 0.5) * math.log1p((m - k) / (k + 1))
        + (n - m + 0.5) * math.log1p((k - m) / (n - k + 1))
        + (k - m) * math.log(p * (n - k + 1) / ((1 - p) * (k + 1)))
    )
    errors = _stirling_error(m) + _stirling_error(n - m) - _stirling_error(k) - _stirling_error(n - k)
    return log_height <= log_ratio + errors


@helper
def _stirling_error(k: float) -> float:
    """Of log k!."""
    if k < len(_STIRLING_ERRORS):
        return _STIRLING_ERRORS[int(k)]
    inverse = 1 / (k + 1)
    return (1 / 12 - (1 / 360 - inverse**2 / 1260) * inverse**2) * inverse
