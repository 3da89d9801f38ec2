"""Leave-one-out cross-validation by Pareto-smoothed importance sampling.

Vehtari, Gelman and Gabry, Stat. Comput. 27 (2017), with the tail's fit of Zhang and Stephens, Technometrics 51 (2009).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import boxcox, logsumexp, softmax

from ztui.results import Array, Loo

_FEWEST_IN_TAIL = 5
_PRIOR_WEIGHT = 10  # draws' worth of belief that the shape is 0.5


def loo_of(log_densities: Array, observed: Array) -> Loo:
    """Return the scores of the `observed` values, from each one's log likelihood in each draw [draw, observation]."""
    by_value = np.ascontiguousarray(log_densities.T)
    log_weights, shapes = _smoothed(-by_value)
    pointwise = logsumexp(log_weights + by_value, axis=1)
    in_sample = logsumexp(by_value, axis=1) - math.log(len(log_densities))
    return Loo(pointwise, shapes, float((in_sample - pointwise).sum()), observed)


def _smoothed(log_ratios: Array) -> tuple[Array, Array]:
    """Return normalised log weights [value, draw] whose largest follow a Pareto tail, and its shape [value]."""
    count = log_ratios.shape[1]
    tail_size = math.ceil(min(count / 5, 3 * math.sqrt(count)))
    log_weights = log_ratios - log_ratios.max(axis=1, keepdims=True)
    shapes = np.zeros(len(log_weights))
    for value, row in enumerate(log_weights):
        largest = np.argpartition(row, -tail_size - 1)[-tail_size - 1 :]
        largest = largest[np.argsort(row[largest])]
        cutoff = max(row[largest[0]], math.log(np.finfo(float).tiny))
        tail = largest[row[largest] > cutoff]
        if len(tail) < _FEWEST_IN_TAIL:
            shapes[value] = math.inf if np.ptp(row) > 1 else 0  # or else the value hardly depends on the draw
            continue
        shapes[value], scale = _pareto_fit(np.exp(row[tail]) - math.exp(cutoff))
        if np.isfinite(shapes[value]):
            survivals = 1 - (np.arange(len(tail)) + 0.5) / len(tail)
            row[tail] = np.log(scale * boxcox(1 / survivals, shapes[value]) + math.exp(cutoff)).clip(max=0)
    return log_weights - logsumexp(log_weights, axis=1, keepdims=True), shapes


def _pareto_fit(excesses: Array) -> tuple[float, float]:
    """Return the shape and the scale of a generalised Pareto distribution for these rising values."""
    count = len(excesses)
    grid = 30 + math.isqrt(count)
    quartile = excesses[int(count / 4 + 0.5) - 1]
    with np.errstate(all="ignore"):
        ratios = (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile) + 1 / excesses[-1]
        shapes = np.log1p(-ratios[:, None] * excesses).mean(axis=1)
        ratio = softmax(count * (np.log(-ratios / shapes) - shapes - 1)) @ ratios
        shape = float(np.log1p(-ratio * excesses).mean())
    if not math.isfinite(shape):
        return math.inf, math.nan
    return (count * shape + _PRIOR_WEIGHT * 0.5) / (count + _PRIOR_WEIGHT), -shape / ratio
