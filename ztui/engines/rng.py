"""Random numbers for kernels. Each run has a stream of its own, fixed by the seed and the run's number alone.

The generator is SplitMix64: Steele, Lea and Flood, "Fast splittable pseudorandom number generators", OOPSLA 2014.
Its state is one word, which each draw takes and returns, so that it stays in a register.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ztui.compiler.jit import helper
from ztui.results import Array

Stream: TypeAlias = np.uint64
Word = TypeVar("Word", np.uint64, Array)

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# The shift and the factor of each round of mixing.
MIXERS = (
    (np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)),
    (np.uint64(27), np.uint64(0x94D049BB133111EB)),
    (np.uint64(31), np.uint64(1)),
)


@helper
def _mixed(word: Word) -> Word:
    for shift, factor in MIXERS:
        word = (word ^ (word >> shift)) * factor
    return word


def streams(seed: int, numbers: Array) -> Array:
    """Return the first state of the stream of each numbered run."""
    origin = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return _mixed(origin + numbers.astype(np.uint64) * GOLDEN)


@helper
def substream(origin: Stream, one: int, other: int) -> Stream:
    """Return the first state of a stream of its own for each pair of numbers."""
    return _mixed(_mixed(origin + np.uint64(one) * GOLDEN) + np.uint64(other) * GOLDEN)


class Draws(NamedTuple):
    """Where each run of a continuous-time engine stands in its random numbers."""

    streams: Array  # [run]
    hazards: Array  # [run]: what is left of the exponential draw that times the next event; -1 before the first


def first_draws(seed: int, numbers: Array) -> Draws:
    """Return the random state of each numbered run before it has drawn anything."""
    return Draws(streams(seed, numbers), np.full(len(numbers), -1.0))


@helper
def _fraction(word: np.uint64) -> float:
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@helper
def uniform(stream: Stream) -> tuple[Stream, float]:
    """Return the advanced stream, and a draw from [0, 1)."""
    stream += GOLDEN
    return stream, _fraction(_mixed(stream))


def _ziggurat_edges() -> Array:
    """The right edges of 256 layers of equal area under exp(-x); the lowest also holds the tail."""
    edges = [_TAIL + 1, _TAIL]
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + (_TAIL + 1) * math.exp(-_TAIL) / edges[-1]))
    return np.array([*edges, 0.0])


_TAIL = 7.69711747013104972
EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-EDGES)


@helper
def exponential(stream: Stream) -> tuple[Stream, float]:
    """Return the advanced stream, and an exponential draw with mean 1.

    The method is the ziggurat: Marsaglia and Tsang, J. Stat. Softw. 5 (2000).
    """
    while True:
        stream += GOLDEN
        word = _mixed(stream)
        layer = np.int64(word & np.uint64(255))
        x = _fraction(word) * EDGES[layer]
        if x < EDGES[layer + 1]:
            return stream, x
        stream, u = uniform(stream)
        if layer == 0:
            return stream, _TAIL - math.log1p(-u)
        if _HEIGHTS[layer] + u * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-x):
            return stream, x
