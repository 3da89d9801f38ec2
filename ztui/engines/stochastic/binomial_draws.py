"""Many exact binomial draws at once, in vectors, at a cost that does not grow with the count.

Each draw has a key, from which its random numbers are hashed as a stream's are, so it does not depend on the others.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import helper
from ztui.compiler.jit.simd import (
    Vector,
    bits,
    every,
    exponent,
    floored,
    hashing,
    least,
    magnitude,
    put,
    root,
    row,
    table,
    unit_scale,
    where,
)
from ztui.compiler.jit.values import LANES
from ztui.engines.rng import GOLDEN, MIXERS
from ztui.results import Array

ENDLESS_TRIALS = 1e40  # a double cannot tell so many from Poisson's limit
KEY_SPACING = np.uint64(256 * int(GOLDEN) % 2**64)  # no draw needs as many as 256 random numbers

_FEW = 24.0  # trials times hazard. Below it inversion is quicker; BTRS needs 14.
_STIRLING_ERRORS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2 for k in range(16)]
)
_uniform = hashing(MIXERS)


class Binomials(NamedTuple):
    """Binomial draws, in which a trial succeeds with probability 1 - exp(-hazard).

    Each array is [draw], with room up to a multiple of LANES.
    """

    trials: Array
    hazards: Array
    keys: Array
    counts: Array  # of successes


class Queue(NamedTuple):
    """Draws that wait for one method."""

    draws: Binomials
    places: Array  # [draw]: the index of each among all the draws
    log_heights: Array  # [draw]: what the log of its count's probability, over the mode's, must reach
    margins: Array  # [draw]: by how much it does, roughly
    doubts: Array  # [draw]: how far off that can be


def empty_binomials(count: int) -> Binomials:
    """Return room for `count` draws."""
    trials, hazards, keys, counts = table(4, math.ceil(count / LANES)).reshape(4, -1)
    return Binomials(trials, hazards, keys.view(np.uint64), counts)


def empty_queue(count: int) -> Queue:
    """Return a queue for `count` draws and a spare one, since each is written before it is known to belong."""
    draws = empty_binomials(count + 1)
    size = len(draws.keys)
    log_heights, margins, doubts = np.zeros((3, size))
    return Queue(draws, np.zeros(size, np.uint32), log_heights, margins, doubts)


@helper
def draw_binomials(count: int, draws: Binomials, few: Queue, many: Queue) -> None:
    """Fill the first `count` of `draws.counts`. `few` and `many` are room for those with small and large means."""
    few_count = many_count = np.uint64(0)
    has_flipped = False
    for place in range(count):
        trials = draws.trials[place]
        hazard = draws.hazards[place]
        key = draws.keys[place]
        if hazard > math.log(2):  # count the failures instead
            hazard = -math.log1p(-math.exp(-hazard))
            has_flipped = True
        draws.counts[place] = 0.0
        mean = trials * hazard
        # It goes into both queues, and only the right one grows: a branch here could not be predicted.
        _enqueue(few, few_count, place, trials, hazard, key)
        _enqueue(many, many_count, place, trials, hazard, key)
        few_count += np.uint64((mean > 0) & (mean < _FEW))
        many_count += np.uint64(mean >= _FEW)
    _by_inversion(np.int64(few_count), few, draws.counts)
    waiting = np.int64(many_count)
    offset = GOLDEN
    while waiting:
        waiting = _by_rejection(waiting, many, offset, draws.counts)
        offset = offset + GOLDEN + GOLDEN
    if has_flipped:
        for place in range(count):
            if draws.hazards[place] > math.log(2):
                draws.counts[place] = draws.trials[place] - draws.counts[place]


@helper
def _enqueue(queue: Queue, at: np.uint64, place: int, trials: float, hazard: float, key: np.uint64) -> None:
    queue.places[at] = place
    queue.draws.trials[at] = trials
    queue.draws.hazards[at] = hazard
    queue.draws.keys[at] = key


@helper
def _exponential_parts(x: Vector) -> tuple[Vector, Vector]:
    """Return `even` and `odd` of the Padé approximant exp(x) = (even + odd) / (even - odd), exact up to x = log 2."""
    square = x * x
    even = 17297280.0 + square * (1995840.0 + square * (25200.0 + square * 56.0))
    return even, x * (8648640.0 + square * (277200.0 + square * (1512.0 + square)))


@helper
def _log(value: Vector) -> Vector:
    """Return the natural logarithm, from the exponent and the series of 2 atanh(s)."""
    power = exponent(value * math.sqrt(2))
    scaled = value * unit_scale(value * math.sqrt(2))
    s = (scaled - 1.0) / (scaled + 1.0)
    a = s * s
    b = a * a
    low = (2.0 + a * (2 / 3)) + b * (2 / 5 + a * (2 / 7))
    high = (2 / 9 + a * (2 / 11)) + b * ((2 / 13 + a * (2 / 15)) + b * (2 / 17 + a * (2 / 19)))
    return power * math.log(2) + s * (low + b * b * high)


@helper
def _by_inversion(count: np.int64, queue: Queue, counts: Array) -> None:
    """Add up the probabilities of 0, 1, 2 and so on, until they pass a uniform draw."""
    queued = queue.draws
    vectors = (count + LANES - 1) // LANES
    for place in range(count, vectors * LANES):
        queued.trials[place] = queued.hazards[place] = 0.0
    for index in range(vectors):
        n = row(queued.trials, index)
        hazard = row(queued.hazards, index)
        even, odd = _exponential_parts(hazard)
        odds = (odd + odd) / (even - odd)
        # The probability of 0 is exp(-n * hazard), as its 64th root squared six times.
        even, odd = _exponential_parts(n * hazard * (1 / 64))
        probability = (even - odd) / (even + odd)
        for _ in range(6):
            probability = probability * probability
        left = _uniform(row(queued.keys, index), GOLDEN) - probability
        successes = every(0.0)
        k = 0.0
        while True:
            goes_on = where(probability > 1e-18, left, 0.0) > 0.0
            if not bits(goes_on):
                break
            probability = probability * ((n - k) * (odds * (1 / (k + 1))))
            left = left - probability
            successes = where(goes_on, k + 1, successes)
            k += 1
        put(queued.counts, index, least(successes, n))
    for place in range(count):
        counts[queue.places[place]] = queued.counts[place]


@helper
def _by_rejection(count: np.int64, queue: Queue, offset: np.uint64, counts: Array) -> np.int64:
    """One try of BTRS, in the notation of Hörmann, J. Stat. Comput. Simul. 46 (1993). Returns how many still wait."""
    queued = queue.draws
    for index in range((count + LANES - 1) // LANES):
        n = row(queued.trials, index)
        keys = row(queued.keys, index)
        even, odd = _exponential_parts(row(queued.hazards, index))
        p = (odd + odd) / (even + odd)
        spread = root(n * p * (1.0 - p))
        m = floored((n + 1.0) * p)
        b = 1.15 + 2.53 * spread
        a = -0.0873 + 0.0248 * b + 0.01 * p
        u = _uniform(keys, offset) - 0.5
        us = 0.5 - magnitude(u)
        k = floored((2.0 * a / us + b) * u + (n * p + 0.5))
        v = _uniform(keys, offset + GOLDEN)
        height = v * (2.83 * b + 5.1) * spread * (us * us) / (b * (a + b * (us * us)))
        # Bounds on the log probability, from the normal: Kachitvichyanukul and Schmeiser, Commun. ACM 31 (1988).
        distance = magnitude(k - m)
        precision = 1.0 / (spread * spread)
        log_height = _log(height)
        ratio = distance * precision
        doubt = ratio * (((distance * (1 / 3) + 0.625) * distance + 1 / 6) * precision + 0.5)
        doubt = where((distance + 1.0) * precision < 0.5, doubt, np.inf)
        is_inside = (k >= 0.0) & (k <= n)
        is_sure = (us >= 0.07) & (v * b <= 0.92 * b - 4.2)
        put(queue.margins, index, where(is_sure, 1.0, where(is_inside, -0.5 * distance * ratio - log_height, -1.0)))
        put(queue.doubts, index, where(is_sure, 0.0, where(is_inside, doubt, 0.0)))
        put(queue.log_heights, index, log_height)
        put(queued.counts, index, k)
    waiting = np.uint64(0)
    for place in range(count):
        margin = queue.margins[place]
        trials = queued.trials[place]
        hazard = queued.hazards[place]
        k = queued.counts[place]
        if abs(margin) < queue.doubts[place]:
            margin = _log_relative_probability(k, trials, -math.expm1(-hazard)) - queue.log_heights[place]
        counts[queue.places[place]] = k
        _enqueue(queue, waiting, queue.places[place], trials, hazard, queued.keys[place])
        waiting += np.uint64(not margin >= 0)
    return np.int64(waiting)


@helper
def _log_relative_probability(k: float, n: float, p: float) -> float:
    """Return the log of the probability of k successes over that of the mode, so that nothing large cancels."""
    m = np.floor((n + 1) * p)
    return (
        (m + 0.5) * math.log1p((m - k) / (k + 1))
        + (n - m + 0.5) * math.log1p((k - m) / (n - k + 1))
        + (k - m) * math.log(p * (n - k + 1) / ((1 - p) * (k + 1)))
        + (_stirling_error(m) + _stirling_error(n - m) - _stirling_error(k) - _stirling_error(n - k))
    )


@helper
def _stirling_error(k: float) -> float:
    """Return the error of Stirling's formula for log k!."""
    if k < len(_STIRLING_ERRORS):
        return _STIRLING_ERRORS[int(k)]
    inverse = 1 / (k + 1)
    return (1 / 12 - (1 / 360 - inverse**2 / 1260) * inverse**2) * inverse
