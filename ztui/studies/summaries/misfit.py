"""The log's warnings on what a fit's residuals and draws show: a model or a noise that does not suit, and ridges."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from ztui.inference.likelihoods import Binomial
from ztui.inference.posterior import ObservedSeries, Posterior
from ztui.model.text import listed, rounded
from ztui.results import Array, Fit, FittedSeries, Note, Rank

_RIDGE = 0.02  # an eigenvalue of the draws' correlations; for two values, a correlation of 0.98
_LOOSE = 0.1  # a standard deviation over the median


def confounding(names: Sequence[str]) -> Note:
    told = f"{listed(names)} cannot be told apart: the data fix only a combination of them."
    return Note(f"{told} Fix one, or give it a narrower prior.", Rank.WARNING)


def of_confounding(posterior: Posterior, points: Array) -> Iterator[Note]:
    """Sets of loosely known values whose draws [draw, value] lie along a ridge, as they are or in logarithms."""
    draws = points[:: len(points) // 4000 + 1, : len(posterior.names)]
    with np.errstate(all="ignore"):
        loose = np.flatnonzero(draws.std(axis=0) > _LOOSE * np.abs(np.median(draws, axis=0)))
        draws, found = draws[:, loose], set[frozenset[int]]()
        for scaled in (draws, np.where((draws > 0).all(axis=0), np.log(draws), draws)) if len(loose) > 1 else ():
            eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(np.corrcoef(scaled.T)))
            found |= {frozenset(loose[each**2 > 0.08].tolist()) for each in eigenvectors.T[eigenvalues < _RIDGE]}
    for members in sorted(sorted(each) for each in found if len(each) > 1 and not any(each < other for other in found)):
        yield confounding([posterior.names[index] for index in members])


def of_residuals(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    # Differences between neighbouring rows gauge the noise, whatever the true curve.
    noise_sd = np.sqrt(np.mean(np.diff(posterior.observed) ** 2) / 2) if fit.observations > 4 else np.inf
    is_poor = fit.rmse > max(0.6 * posterior.observed.std(), 1.3 * noise_sd)
    if is_poor:
        told = "The model follows these data poorly. Check the origin and the starting values, or free them."
        yield Note(told, Rank.WARNING)
    for each, own, series in zip(posterior.data.series, posterior.series, fit.series):
        texts = [*_of_noise(own, series, f"'{each.column}'"), *_of_start(series, f"'{each.column}'")]
        if not is_poor and fit.rmse > 1e-4 * np.abs(posterior.observed).max():  # else they are only rounding
            texts += _of_scatter(own, series, f"'{each.column}'", len(posterior.names) / fit.observations)
        yield from (Note(text, Rank.WARNING) for text in texts)


def _of_start(series: FittedSeries, column: str) -> Iterator[str]:
    assert series.residuals is not None
    if series.t[0] == 0 and abs(series.residuals[0]) > max(5, 2 * np.nanmedian(np.abs(series.residuals))):
        told = f"The first value of {column} is at t = 0, and the model's start is far from it."
        yield f"{told} If the model starts earlier, give --origin; or else free its starting values."


def _of_noise(own: ObservedSeries, series: FittedSeries, column: str) -> Iterator[str]:
    if own.noise.is_count and (own.observed % 1).any():
        yield f"Some values of {column} are not whole numbers, though its noise is that of counts."
    if isinstance(own.noise, Binomial) and (top := series.best.max()) > 1 + 1e-6:
        yield f"Binomial noise takes {series.label} for a share, and it reaches {rounded(top)}. Divide it by its total."


def _of_scatter(own: ObservedSeries, series: FittedSeries, column: str, share_fitted: float) -> Iterator[str]:
    assert series.residuals is not None
    residuals = series.residuals[~np.isnan(series.residuals)]
    count, deviance = len(residuals), float(residuals @ residuals)
    freedom = max(count * (1 - share_fitted), 1)
    if own.place is None and deviance > 1.5 * freedom and chdtrc(freedom, deviance) < 1e-3:
        remedy = "Free its noise scale" if own.noise.has_scale else "Try --noise negbin"
        remedy = "Check the model" if isinstance(own.noise, Binomial) else remedy
        times = rounded(np.sqrt(deviance / freedom), 2)
        yield f"{column} scatters {times} times as widely as its noise allows, so intervals are too narrow. {remedy}."
    centred = residuals - residuals.mean()
    if count > 9 and centred.any():
        correlation = centred[1:] @ centred[:-1] / (centred @ centred)
        if correlation > max(0.4, 3 / np.sqrt(count)):
            yield (
                f"The residuals of {column} run in streaks (autocorrelation {correlation:.2f}). "
                "The model misses some of the shape, so the intervals are too narrow."
            )
