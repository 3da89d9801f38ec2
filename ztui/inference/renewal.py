"""Estimates Rt from counts and a generation interval alone: Cori, Ferguson, Fraser and Cauchemez, Am. J. Epidemiol. 178
(2013). Counts of several days are first spread over their days, as by Nash, Bhatt, Cori and Nouvellet, PLoS Comput.
Biol. 19 (2023). All times are in days.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, logsumexp, softmax

from ztui.inference.densities import Gamma
from ztui.inference.observing.durations import lengths_of
from ztui.model.errors import InputError
from ztui.model.text import rounded
from ztui.results import Array
from ztui.scenario.files import FileContent
from ztui.scenario.notations.reporting import MAX_CHANCES, Duration

PRIOR = Gamma.with_moments(5.0, 5.0)
_TAIL = 1e-12  # of a gamma interval, which is left out
_ITERATIONS = 20  # of the spreading
_GROWTH_RATES = np.sinh(np.linspace(-7, 7, 2001)) / 200  # up to 2.7 a day, and finest near 0


def generation_chances(duration: Duration, contents: dict[str, FileContent] | None) -> Array:
    """Return the chances of an interval of 0, 1, 2, ... days. That of 0 is 0. Raises InputError.

    A length between two whole days is shared between them. A gamma is one day plus a gamma, as in Cori's appendix 11.
    """
    lengths = lengths_of(duration, "days", contents)
    if duration.distribution is None and lengths.lengths[0] == 0:
        raise InputError("the first chance is of an interval of 0 days, and must be 0. Start the list with 0.")
    if lengths.mean < 1 - 1e-9 or lengths.longest > MAX_CHANCES:
        raise InputError(
            f"it must average at least 1 day and never pass {MAX_CHANCES:,}, and it averages {rounded(lengths.mean)} "
            f"and reaches {rounded(lengths.longest)}. Give it by name, as in gamma(mean=5, sd=2)."
        )
    if duration.distribution and duration.distribution.family == "gamma" and duration.distribution.arguments[0] > 1:
        mean, sd = duration.distribution.arguments
        rest = Gamma.with_moments(mean - 1, sd)
        days = np.arange(-2, min(rest.quantile(1 - _TAIL), MAX_CHANCES) + 3).clip(0)
        return np.diff(days * rest.cdf(days) - (mean - 1) * gammainc(rest.shape + 1, days / rest.scale), 2).clip(0)
    chances = np.diff(lengths.excess(np.arange(-1, lengths.longest + 2)), 2).clip(0)
    return np.concatenate([[0, chances[0] + chances[1]], chances[2:]])


def growth_rates(numbers: Array, chances: Array) -> Array:
    """Return the daily growth rate at each Rt: Wallinga and Lipsitch, Proc. R. Soc. B 274 (2007)."""
    days = np.flatnonzero(chances)
    log_numbers = -logsumexp(-np.outer(_GROWTH_RATES, days), b=chances[days] / chances.sum(), axis=1)
    return np.interp(np.log(np.maximum(numbers, 1e-300)), log_numbers, _GROWTH_RATES)


def infectiousness(counts: Array, days_in_row: int, chances: Array) -> Array:
    """Return the cases that each row would have at an Rt of 1, given the `counts` [row] before it."""
    daily = (counts / days_in_row)[:, None].repeat(days_in_row, axis=1)

    def from_days(daily: Array) -> Array:
        return np.convolve(daily.ravel(), chances)[: daily.size].reshape(daily.shape).sum(axis=1)

    for _ in range(_ITERATIONS if days_in_row > 1 else 0):
        rates = growth_rates((counts + 0.5) / (from_days(daily) + 0.5), chances)
        rates[0] = rates[1]  # the first row's infectors are not in the data
        daily = counts[:, None] * softmax(np.outer(rates, np.arange(days_in_row)), axis=1)
    return from_days(daily)


class Posteriors(NamedTuple):
    """The gamma posterior of Rt in each window. The first window starts at the second row."""

    shapes: Array
    scales: Array
    scatter: float  # the variance of the counts about their windows' Rt, over that of Poisson counts


def posteriors(counts: Array, expected: Array, rows: int) -> Posteriors:
    """Return the posteriors for windows of so many rows. `expected` [row] is at an Rt of 1; NaN counts are left out."""
    is_known = ~np.isnan(counts)
    counts = np.where(is_known, counts, 0)[1:]
    expected = np.where(is_known, expected, 0)[1:]

    def in_windows(values: Array) -> Array:
        return np.convolve(values, np.ones(rows), "valid")

    shapes = PRIOR.shape + in_windows(counts)
    scales = 1 / (1 / PRIOR.scale + in_windows(expected))
    squares = np.divide(counts**2, expected, out=np.zeros(len(counts)), where=expected > 0)
    with np.errstate(all="ignore"):
        pearson = in_windows(squares) * in_windows(expected) / in_windows(counts) - in_windows(counts)
        ratios = pearson / (in_windows(expected > 0) - 1)
    ratios = ratios[len(ratios) // 2 :]  # the first windows lack their earlier cases, which looks like scatter
    ratios = ratios[np.isfinite(ratios)]
    return Posteriors(shapes, scales, float(np.median(ratios)) if rows > 1 and ratios.size else 1.0)
