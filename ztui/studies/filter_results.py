"""Makes the curves, the residuals and the filtered states of a fit from its particle filters."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np
from scipy.special import ndtri

from ztui.inference import predictive
from ztui.inference.particle_filter import MOST_STATES_KEPT, Filtered
from ztui.inference.particle_posterior import ParticlePosterior
from ztui.model.errors import InputError
from ztui.results import Array, Filtering, FittedSeries, Table, Waiting

REPLICATES = 10  # filters at the best fit
_DRAWS, _PATHS, _MAX_CELLS = 100, 2000, 5_000_000
_FEWEST_EFFECTIVE, _WORST_RESIDUAL = 2.0, 5.0


def filtered_series(
    posterior: ParticlePosterior, best: Array, points: Array
) -> Generator[Waiting, None, tuple[tuple[FittedSeries, ...], Array, float | None, Filtering]]:
    """The series, their filtered means [1, observation], and the log likelihood of `best`, unless its filter collapses.

    The bands are over the particles and over `points` [draw, value].
    """
    data = posterior.data
    names = posterior.scenario.model.compartments[:MOST_STATES_KEPT]
    paths = min(_PATHS, _MAX_CELLS // (len(data.t) * (len(names) + 2 * len(data.series))))

    def filters_at(points: Array) -> Generator[Waiting, None, Filtered]:
        return posterior.paths(points, data, max(paths // len(points), 1))

    draws = best[None].repeat(REPLICATES, axis=0)
    at_best = pooled = yield from filters_at(draws)
    if np.isinf(at_best.log_likelihood).all() and at_best.failures[0] and not posterior.priors:
        raise InputError(at_best.failures[0])
    if posterior.priors:
        pooled = yield from filters_at(draws := predictive.thinned(points, _DRAWS, 1))
    scales = draws[:, len(posterior.names) :].repeat(pooled.predicted.shape[1], axis=0)
    foreseen, predicted, states = (each.reshape(-1, *each.shape[2:]) for each in pooled[-3:])
    series = tuple(
        _series(posterior, index, foreseen[:, index], predicted[:, index], scales) for index in range(len(data.series))
    )
    effective = np.median(at_best.effective, axis=0)
    is_lost = (effective < _FEWEST_EFFECTIVE) | (np.median(at_best.misfit, axis=0) > _WORST_RESIDUAL)
    log_likelihood, spread, error = _mean_likelihood(at_best.log_likelihood)
    collapsed_at = float(data.t[is_lost.argmax()]) if is_lost.any() else None
    filtering = Filtering(posterior.particles, spread, error, _states(data.t, names, states), effective, collapsed_at)
    return series, predicted.mean(axis=0)[data.is_known][None], None if is_lost.any() else log_likelihood, filtering


def _mean_likelihood(logs: Array) -> tuple[float, float, float]:
    """The log of the estimates' mean, the spread of their logs, and the standard error of the first."""
    with np.errstate(all="ignore"):
        ratios = np.exp(logs - logs.max())
        error = ratios.std(ddof=1) / ratios.mean() / np.sqrt(len(logs))
        return float(logs.max() + np.log(ratios.mean())), float(logs.std(ddof=1)), float(error)


def _series(posterior: ParticlePosterior, index: int, foreseen: Array, predicted: Array, scales: Array) -> FittedSeries:
    """From predictions [path, row]. A residual is the normal score of a value among those foreseen for it."""
    data = posterior.data
    own = posterior.series[index]
    rng = np.random.default_rng([posterior.scenario.seed, index])
    each, known = data.series[index], data.is_known[index]
    per_trial = 1 / np.where(data.trials[index] > 0, data.trials[index], 1.0)
    with np.errstate(all="ignore"):
        drawn = own.noise.draw(np.nan_to_num(foreseen[:, known]), own.scale(scales), rng)
    rows = np.full((3, len(known)), np.nan)
    ranks = (drawn < own.observed).sum(axis=0) + (drawn == own.observed).sum(axis=0) / 2
    rows[0, known] = ndtri((ranks + 0.5) / (len(drawn) + 1))
    rows[1:, known] = np.quantile(drawn, [0.025, 0.975], axis=0) * per_trial[known]
    shown = data.drawn_rows(index)
    low, high = np.quantile(predicted[:, shown], [0.025, 0.975], axis=0)
    observed, mean = data.values[index] * per_trial, predicted[:, shown].mean(axis=0)
    return FittedSeries(each.curve or each.label, each.label, data.t, observed, data.t[shown], mean, low, high, *rows)


def _states(t: Array, names: tuple[str, ...], states: Array) -> Table:
    """From [path, compartment, row]."""
    figures = {
        "mean": states.mean(axis=0),
        **dict(zip(("q025", "q50", "q975"), np.quantile(states, [0.025, 0.5, 0.975], axis=0))),
    }
    return {"t": t} | {
        f"{name}_{kind}": each[index] for index, name in enumerate(names) for kind, each in figures.items()
    }
