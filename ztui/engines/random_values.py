"""Draws from the distributions of waits and of individuals' differences, for kernels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ztui.compiler.jit import helper, kernel
from ztui.engines.rng import Stream, exponential, uniform
from ztui.model.random_values import RandomValue
from ztui.results import Array

FAMILIES = (
    "fixed",
    "exponential",
    "gamma",
    "lognormal",
    "weibull",
    "normal",
    "beta",
    "uniform",
    "loguniform",
    "triangular",
)
_FIXED, _EXPONENTIAL, _GAMMA, _LOGNORMAL, _WEIBULL, _NORMAL, _BETA, _UNIFORM, _LOGUNIFORM, _TRIANGULAR = range(10)


@helper
def _normal(stream: Stream) -> tuple[Stream, float]:
    """By Box and Muller's transform."""
    stream, radius = exponential(stream)
    stream, u = uniform(stream)
    return stream, math.sqrt(2 * radius) * math.cos(2 * math.pi * u)


@kernel
def _gamma(stream: Stream, shape: float) -> tuple[Stream, float]:
    """With a scale of 1: Marsaglia and Tsang, ACM Trans. Math. Softw. 26 (2000)."""
    boost = 1.0
    if shape < 1:
        stream, e = exponential(stream)
        boost = math.exp(-e / shape)
        shape += 1
    d = shape - 1 / 3
    while True:
        stream, z = _normal(stream)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        stream, e = exponential(stream)
        if v > 0 and -e < z * z / 2 + d - d * v + d * math.log(v):
            return stream, boost * d * v


@helper
def _weibull_power(variation: float) -> float:
    """Return 1 / shape for this sd over the mean, by a fixed point that is all but exact at either extreme."""
    wanted = math.log1p(variation * variation)
    power = variation
    if variation < 1e-4:  # where lgamma has too few digits
        return variation * math.sqrt(6) / math.pi
    for _ in range(60):
        ratio = wanted / (math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power))
        power *= ratio**0.6
        if abs(ratio - 1) < 1e-7:
            break
    return power


@kernel
def draw(stream: Stream, family: int, a: float, b: float, c: float) -> tuple[Stream, float]:
    """Return the advanced stream and a draw, or NaN if the arguments are impossible. They are `for_drawing`."""
    if not (0 <= a < 1e100 and 0 <= b < 1e100):
        return stream, np.nan
    if family >= _UNIFORM:
        stream, u = uniform(stream)
        if family == _UNIFORM:
            return stream, a + u * (b - a)
        if family == _LOGUNIFORM:
            return stream, a * (b / a) ** u
        if u * (c - a) < b - a:
            return stream, a + math.sqrt(u * (c - a) * (b - a))
        return stream, c - math.sqrt((1 - u) * (c - a) * (c - b))
    mean, sd = a, b
    if family == _FIXED or sd <= 1e-7 * mean:
        return stream, mean
    variation = sd / mean
    if not variation < 1e3:
        return stream, np.nan
    if family == _GAMMA:
        stream, x = _gamma(stream, 1 / variation**2)
        return stream, mean * variation**2 * x
    if family == _BETA:
        size = mean * (1 - mean) / sd**2 - 1
        if not size > 0:
            return stream, np.nan
        stream, x = _gamma(stream, mean * size)
        stream, y = _gamma(stream, (1 - mean) * size)
        stream, u = uniform(stream)
        return stream, x / (x + y) if x + y > 0 else np.floor(u + mean)  # both underflow where it is all but 0 or 1
    if family == _EXPONENTIAL or family == _WEIBULL:  # noqa: SIM109
        stream, x = exponential(stream)
        power = _weibull_power(variation) if family == _WEIBULL else 1.0
        return stream, mean * x**power / math.gamma(1 + power)
    while True:
        stream, z = _normal(stream)
        if family == _LOGNORMAL:
            variance_of_log = math.log1p(variation**2)
            return stream, mean * math.exp(math.sqrt(variance_of_log) * z - variance_of_log / 2)
        if abs(z) * sd <= mean:  # cut off on both sides, which keeps the mean
            return stream, mean + sd * z


@kernel
def fill(values: Array, stream: Stream, family: int, a: float, b: float, c: float) -> None:
    for index in range(len(values)):
        stream, values[index] = draw(stream, family, a, b, c)


def draws_of(value: RandomValue, arguments: Sequence[float], count: int, rng: np.random.Generator) -> Array:
    """Return so many draws, given the numbers for its `for_drawing`."""
    values = np.empty(count)
    fill(values, rng.integers(2**64, dtype=np.uint64), FAMILIES.index(value.family), *map(float, arguments))
    return values
