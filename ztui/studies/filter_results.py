"""Makes the curves, the residuals and the filtered states of a fit from its particle filters."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ztui.inference import predictive
from ztui.inference.particle_filter import MOST_STATES_KEPT, Filtered
from ztui.inference.particle_posterior import ParticlePosterior
from ztui.model.errors import InputError
from ztui.results import Array, Filtering, FittedSeries, Table, Waiting

REPLICATES = 10  # filters at the best fit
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
    filtering: Filtering | None = None


def with_blanks(values: Array, is_known: Array) -> Array:
    """Spread `values` [observation] over all the rows, with NaN in those that are not known."""
    rows = np.full(len(is_known), np.nan)
    rows[is_known] = values
    return rows


def filtered_curves(posterior: ParticlePosterior, best: Array, points: Array) -> Generator[Waiting, None, FittedCurves]:
    """Return the filtered means, with bands over the particles and over the draws `points` [draw, value]."""
    data = posterior.data
    names = posterior.scenario.model.compartments[:MOST_STATES_KEPT]
    paths = min(_PATHS, _MAX_CELLS // (len(data.t) * (len(names) + 2 * len(data.series))))

    def filters_at(points: Array) -> Generator[Waiting, None, Filtered]:
        return posterior.paths(points, data, max(paths // len(points), 1))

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
    states = _states(data.t, names, _by_path(pooled.states))
    filtering = Filtering(posterior.particles, spread, error, states, effective, collapsed_at)
    means = predicted.mean(axis=0)[data.is_known]
    return FittedCurves(series, means, None if has_collapsed.any() else log_likelihood, filtering)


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
