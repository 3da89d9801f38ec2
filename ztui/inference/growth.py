"""The rate at which data grow before their peak, with no model."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import exprel, logsumexp

from ztui.inference.data.observations import Observations
from ztui.inference.observing.noise import NOISES
from ztui.results import Array

_MOST_GROWTH = 200.0  # in the logarithm, over the whole rise


def early_growth(data: Observations) -> float:
    """Return the exponential growth rate of the first series up to its peak, per unit of time, or NaN.

    For counts it is by Poisson regression, with the curve integrated over each count's interval, so that zeros and
    uneven intervals count as they should. For other values it is the slope of their logarithm.
    """
    known = data.is_known[0]
    t = data.t[known]
    values = data.values[0, known]
    span = data.spans[0]
    trials = np.where(data.trials[0, known] > 0, data.trials[0, known], 1.0)
    if data.are_intervals[0]:
        lengths = t - data.starts[0, known]
        exposures = trials * lengths
    else:
        lengths = np.full(len(t), span or 0.0)
        exposures = trials
    rise = slice(int(np.argmax(values / exposures)) + 1)
    t, values, lengths, exposures = (array[rise] for array in (t, values, lengths, exposures))
    is_positive = values > 0
    if len(np.unique(t[is_positive])) < 3:
        return np.nan
    if span is None and not NOISES[data.noises[0]](trials).is_count:
        return float(np.polyfit(t[is_positive], np.log((values / exposures)[is_positive]), 1)[0])
    return _poisson_slope(t - lengths, lengths, exposures, values.clip(0))


def _poisson_slope(starts: Array, lengths: Array, exposures: Array, counts: Array) -> float:
    """The r for which the counts are likeliest, if each has the mean exposure × a × the average of exp(r t)."""
    width = float(np.ptp(starts) + lengths.max())

    def misfit(growth: float) -> float:  # with `a` at its best, the counts are multinomial
        rate = growth / width
        log_means = np.log(exposures * exprel(rate * lengths)) + rate * (starts - starts[0])
        return float(counts.sum() * logsumexp(log_means) - counts @ log_means)

    return minimize_scalar(misfit, bounds=(-_MOST_GROWTH, _MOST_GROWTH), options={"xatol": 1e-10}).x / width
