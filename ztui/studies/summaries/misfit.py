"""The log's warnings on what a fit's residuals and draws show: a model or a noise that does not suit, and ridges."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from ztui.inference.observing.likelihood import ObservedSeries
from ztui.inference.observing.noise import Binomial
from ztui.inference.posterior import Posterior
from ztui.results import Array, Fit, FittedSeries, Note, NoteKind

_RIDGE = 0.02  # an eigenvalue of the draws' correlations; for two values, a correlation of 0.98
_LOOSE = 0.1  # a standard deviation over the median


def confounding(names: Sequence[str]) -> Note:
    """Warn that the data fix only a combination of these values."""
    return Note.warning(
        NoteKind.IDENTIFIABILITY,
        "{names} cannot be told apart: the data fix only a combination of them. Fix one, or give it a narrower prior.",
        names=list(names),
    )


def of_confounding(posterior: Posterior, points: Array) -> Iterator[Note]:
    """Warn of each set of loosely known values whose draws [draw, value] lie along a ridge, as they are or in logs."""
    draws = posterior.space.split(points[:: len(points) // 4000 + 1]).curve_values
    with np.errstate(all="ignore"):
        loose = np.flatnonzero(draws.std(axis=0) > _LOOSE * np.abs(np.median(draws, axis=0)))
        if len(loose) < 2:
            return
        draws = draws[:, loose]
        logs = np.where((draws > 0).all(axis=0), np.log(draws), draws)
        ridges = {frozenset(loose[is_member].tolist()) for scaled in (draws, logs) for is_member in _ridges(scaled)}
    largest = [ridge for ridge in ridges if len(ridge) > 1 and not any(ridge < other for other in ridges)]
    for members in sorted(map(sorted, largest)):
        yield confounding([posterior.space.labels[index] for index in members])


def _ridges(draws: Array) -> Array:
    """Return which values take part in each direction in which the draws hardly vary, as [direction, value]."""
    eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(np.corrcoef(draws.T)))
    return eigenvectors.T[eigenvalues < _RIDGE] ** 2 > 0.08


def of_residuals(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    """Warn where the model, its start or its noise does not suit the data."""
    values = posterior.likelihood.observed
    # Differences between neighbouring rows gauge the noise, whatever the true curve.
    noise_sd = np.sqrt(np.mean(np.diff(values) ** 2) / 2) if fit.observations > 4 else np.inf
    is_poor = fit.rmse > max(0.6 * values.std(), 1.3 * noise_sd) and values.any()
    is_only_rounding = not fit.rmse > 1e-4 * np.abs(values).max()
    if is_poor:
        message = "The model follows these data poorly. Check the origin and the starting values, or free them."
        yield Note.warning(NoteKind.MISFIT, message)
    for asked, observed, series in zip(posterior.data.series, posterior.likelihood.series, fit.series):
        assert series.residuals is not None
        yield from _of_noise(observed, series, asked.column)
        yield from _of_start(series.t, series.residuals, asked.column)
        if not is_poor and not is_only_rounding:
            residuals = series.residuals[~np.isnan(series.residuals)]
            yield from _of_scatter(observed, residuals, asked.column, posterior.space.curve.size / fit.observations)
            yield from _of_streaks(residuals, asked.column)


def _of_start(t: Array, residuals: Array, column: str) -> Iterator[Note]:
    if t[0] == 0 and abs(residuals[0]) > max(5, 2 * np.nanmedian(np.abs(residuals))):
        yield Note.warning(
            NoteKind.MISFIT,
            "The first value of '{column}' is at t = 0, and the model's start is far from it. "
            "If the model starts earlier, give --origin; or else free its starting values.",
            column=column,
        )


def _of_noise(observed: ObservedSeries, series: FittedSeries, column: str) -> Iterator[Note]:
    if observed.noise.is_count and (observed.observed % 1).any():
        template = "Some values of '{column}' are not whole numbers, though its noise is that of counts."
        yield Note.warning(NoteKind.NOISE, template, column=column)
    highest = series.best.max()
    if isinstance(observed.noise, Binomial) and highest > 1 + 1e-6:
        template = "Binomial noise takes {series} for a share, and it reaches {highest}. Divide it by its total."
        yield Note.warning(NoteKind.NOISE, template, series=series.label, highest=highest)


def _of_scatter(observed: ObservedSeries, residuals: Array, column: str, share_fitted: float) -> Iterator[Note]:
    """Warn of overdispersion, by a chi-squared test of the deviance, unless the noise scale is fitted."""
    deviance = float(residuals @ residuals)
    freedom = max(len(residuals) * (1 - share_fitted), 1)
    is_overdispersed = deviance > 1.5 * freedom and chdtrc(freedom, deviance) < 1e-3
    if observed.scale_index is not None or not is_overdispersed:
        return
    if isinstance(observed.noise, Binomial):
        remedy = "Check the model."
    elif observed.noise.has_scale:
        remedy = "Free its noise scale."
    else:
        remedy = "Try --noise negbin."
    template = "'{column}' scatters {ratio:~2} times as widely as its noise allows, so intervals are too narrow. "
    yield Note.warning(NoteKind.NOISE, template + remedy, column=column, ratio=np.sqrt(deviance / freedom))


def _of_streaks(residuals: Array, column: str) -> Iterator[Note]:
    centred = residuals - residuals.mean()
    if len(residuals) < 10 or not centred.any():
        return
    correlation = centred[1:] @ centred[:-1] / (centred @ centred)
    if correlation > max(0.4, 3 / np.sqrt(len(residuals))):
        yield Note.warning(
            NoteKind.MISFIT,
            "The residuals of '{column}' run in streaks (autocorrelation {correlation:.2f}). "
            "The model misses some of the shape, so the intervals are too narrow.",
            column=column,
            correlation=correlation,
        )
