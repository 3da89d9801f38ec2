"""Makes the curves, the residuals and the filtered states of a fit from its particle filters."""

from __future__ import annotations

from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ztui.analysis.columns import columns_from, trend_from
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.inference import predictive
from ztui.inference.filtering.filters import Filtered
from ztui.inference.filtering.posterior import ParticlePosterior
from ztui.model.errors import InputError
from ztui.results import Array, Curves, Filtering, FittedSeries, Now, Table, Waiting
from ztui.studies.fitting.curves import bands_of, curve_names, has_reproduction_number, last_known_time, now_from

REPLICATES = 10  # filters at the best fit
_MOST_STATES = 24
_DRAWS = 100
_PATHS = 2000
_MAX_CELLS = 5_000_000  # of all the paths together
# A filter has collapsed at a row with fewer effective particles, or where even its best particle has a worse residual.
_FEWEST_EFFECTIVE = 2.0
_WORST_RESIDUAL = 5.0


class FittedCurves(NamedTuple):
    """What a model predicts for its data at the best fit."""

    series: tuple[FittedSeries, ...]
    predicted: Array  # [observation]
    log_likelihood: float | None  # None if the filter collapses
    others: Curves | None
    filtering: Filtering | None = None
    now: Now | None = None


def with_blanks(values: Array, is_known: Array) -> Array:
    """Spread `values` [observation] over all the rows, with NaN in those that are not known."""
    rows = np.full(len(is_known), np.nan)
    rows[is_known] = values
    return rows


def filtered_curves(posterior: ParticlePosterior, best: Array, points: Array) -> Generator[Waiting, None, FittedCurves]:
    """Return the filtered means, with bands over the particles and over the draws `points` [draw, value]."""
    data = posterior.data
    scenario = posterior.scenario
    names = scenario.model.compartments[:_MOST_STATES]
    asked = curve_names(scenario)
    has_trend = has_reproduction_number(scenario)
    paths = min(_PATHS, _MAX_CELLS // (len(data.t) * (len(names) + len(asked) + 2 * len(data.series))))
    read = partial(_columns_and_trend, (*names, *asked), has_trend)

    def filters_at(points: Array) -> Generator[Waiting, None, Filtered]:
        return posterior.paths(points, data, max(paths // len(points), 1), read)

    draws = best[None].repeat(REPLICATES, axis=0)
    at_best = yield from filters_at(draws)
    if posterior.space.size:
        draws = predictive.thinned(points, _DRAWS, 1)
        pooled = yield from filters_at(draws)
    elif np.isinf(at_best.log_likelihood).all() and at_best.failures[0]:
        raise InputError(at_best.failures[0])
    else:
        pooled = at_best
    scales = posterior.space.split(draws).noise_scales.repeat(pooled.predicted.shape[1], axis=0)
    before_weighing = _by_path(pooled.before_weighing)
    predicted = _by_path(pooled.predicted)
    series = tuple(
        _series(posterior, index, before_weighing[:, index], predicted[:, index], scales)
        for index in range(len(data.series))
    )
    effective = np.median(at_best.effective, axis=0)
    has_collapsed = (effective < _FEWEST_EFFECTIVE) | (np.median(at_best.misfit, axis=0) > _WORST_RESIDUAL)
    log_likelihood, spread, error = _mean_likelihood(at_best.log_likelihood)
    collapsed_at = float(data.t[has_collapsed.argmax()]) if has_collapsed.any() else None
    states = _states(data.t, names, _by_path(pooled.states)[:, : len(names)])
    others = filtered_bands(data.t, asked, pooled.states[:, :, len(names) : len(names) + len(asked)]) if asked else None
    t = last_known_time(data)
    now = now_from(t, _by_path(pooled.states)[:, -2:, np.searchsorted(data.t, t)]) if has_trend else None
    filtering = Filtering(posterior.particles, spread, error, states, effective, collapsed_at)
    means = predicted.mean(axis=0)[data.is_known]
    return FittedCurves(series, means, None if has_collapsed.any() else log_likelihood, others, filtering, now)


def _columns_and_trend(
    names: tuple[str, ...], has_trend: bool, system: System, values_of: Callable[[Program], Array]
) -> Array:
    columns = columns_from(system, values_of, names)
    return np.concatenate([columns, trend_from(system, values_of)]) if has_trend else columns


def filtered_bands(t: Array, names: tuple[str, ...], states: Array) -> Curves:
    """Return the bands of `states` [filter, particle, curve, row]. Of rows at the same time, the last is kept."""
    is_last = np.diff(t, append=np.inf) > 0
    return bands_of(t[is_last], names, _by_path(states)[:, :, is_last])


def _by_path(values: Array) -> Array:
    """Join the first two axes, of the filters and of their particles."""
    return values.reshape(-1, *values.shape[2:])


def _mean_likelihood(logs: Array) -> tuple[float, float, float]:
    """Return the log of the estimates' mean, the spread of their logs, and the standard error of the first."""
    with np.errstate(all="ignore"):
        ratios = np.exp(logs - logs.max())
        error = ratios.std(ddof=1) / ratios.mean() / np.sqrt(len(logs))
        return float(logs.max() + np.log(ratios.mean())), float(logs.std(ddof=1)), float(error)


def _series(
    posterior: ParticlePosterior, index: int, before_weighing: Array, predicted: Array, scales: Array
) -> FittedSeries:
    """Return one series, from its predictions [path, row] before and after each row is weighed.

    A residual is the normal score of a value among those that the filter predicted for it, a row ahead.
    """
    data = posterior.data
    asked = data.series[index]
    observed = posterior.likelihood.series[index]
    is_known = data.is_known[index]
    rng = np.random.default_rng([posterior.scenario.seed, index])
    per_trial = 1 / np.where(data.trials[index] > 0, data.trials[index], 1.0)
    with np.errstate(all="ignore"):
        simulated = observed.noise.draw(np.nan_to_num(before_weighing[:, is_known]), observed.scale(scales), rng)
    ranks = (simulated < observed.observed).sum(axis=0) + (simulated == observed.observed).sum(axis=0) / 2
    noise_low, noise_high = np.quantile(simulated, [0.025, 0.975], axis=0) * per_trial[is_known]
    shown = data.drawn_rows(index)
    low, high = np.quantile(predicted[:, shown], [0.025, 0.975], axis=0)
    return FittedSeries(
        name=asked.curve or asked.label,
        label=asked.label,
        t=data.t,
        observed=data.values[index] * per_trial,
        curve_t=data.t[shown],
        best=predicted[:, shown].mean(axis=0),
        low=low,
        high=high,
        residuals=with_blanks(ndtri((ranks + 0.5) / (len(simulated) + 1)), is_known),
        noise_low=with_blanks(noise_low, is_known),
        noise_high=with_blanks(noise_high, is_known),
    )


def _states(t: Array, names: tuple[str, ...], states: Array) -> Table:
    """Return the mean and three quantiles of each compartment, from `states` [path, compartment, row]."""
    low, median, high = np.quantile(states, [0.025, 0.5, 0.975], axis=0)
    statistics = {"mean": states.mean(axis=0), "q025": low, "q50": median, "q975": high}
    table = {"t": t}
    for index, name in enumerate(names):
        table |= {f"{name}_{kind}": values[index] for kind, values in statistics.items()}
    return table
