"""Makes a fit's result from its best values and its draws: the curves, the bands, the residuals and R0."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ztui.analysis import mistakes
from ztui.analysis.reproduction.number import basic_numbers
from ztui.analysis.vector_field import delays_in_rates
from ztui.engines.launch import engine_of, launch
from ztui.inference import predictive
from ztui.inference.growth import early_growth
from ztui.inference.particle_posterior import ParticlePosterior
from ztui.inference.posterior import Posterior
from ztui.results import Array, Estimate, Fit, FittedSeries, Note, Rank, Waiting
from ztui.scenario.scenario import Scenario
from ztui.studies.filter_results import filtered_series
from ztui.studies.summaries.reproduction import of_basic_number, state_of

_CURVES_IN_BAND, _CURVE_POINTS = 300, 161
_R0_DRAWS = 2000
_LEAST_GIVEN = 0.9  # the share of the draws at which R0 must have a meaning


def best_point(fit: Fit) -> Array:
    """As [1, value]."""
    return np.array([[each.best for each in fit.estimates.values()]])


def fit_from(
    posterior: Posterior, best: Array, points: Array, estimates: dict[str, Estimate], converged: bool
) -> Generator[Waiting, None, Fit]:
    """The 95% intervals are over `points` [draw, value]."""
    scenario, data, model = posterior.scenario, posterior.data, posterior.scenario.model
    if isinstance(posterior, ParticlePosterior):
        series, predicted, log_likelihood, filtering = yield from filtered_series(posterior, best, points)
    else:
        predicted, filtering = (yield from posterior.predictions(best[None])), None
        series = yield from _fitted_series(posterior, best, points, predicted)
        with np.errstate(all="ignore"):
            log_likelihood = float(posterior.log_likelihood_of(predicted, best[None, len(posterior.names) :])[0])
    r0, r0_state = None, {}
    if _has_r0(scenario):
        most = _R0_DRAWS // (10 if scenario.run.period or len(model.states) > 50 else 1)
        subset = np.vstack([best, predictive.thinned(points, most, 1)])
        found = basic_numbers(scenario, posterior.varied(subset), len(subset))
        if (is_given := np.isfinite(found.numbers))[0] and is_given.mean() > _LEAST_GIVEN:
            r0 = Estimate.of(found.numbers[0], found.numbers[is_given])
            r0_state = state_of(model, found.at(0))
    return Fit(
        estimates=estimates,
        R0=r0,
        R0_state=r0_state,
        series=series,
        observations=len(posterior.observed),
        rmse=float(np.sqrt(np.mean((data.expected(predicted[0]) - posterior.observed) ** 2))),
        converged=converged and log_likelihood is not None,
        rejected=posterior.failures,
        seed=scenario.seed,
        growth=early_growth(data),
        season=data.label,
        offset=data.offset,
        time_column=data.time_column,
        log_likelihood=log_likelihood,
        filtering=filtering,
        calendar=(data.calendar.start, data.calendar.unit) if data.calendar else None,
    )


def _fitted_series(
    posterior: Posterior, best: Array, points: Array, predicted: Array
) -> Generator[Waiting, None, tuple[FittedSeries, ...]]:
    """`predicted` [1, observation] is of the best fit."""
    data = posterior.data
    count = len(posterior.names)
    rng = np.random.default_rng(posterior.scenario.seed)
    drawn = data.times if data.has_intervals else np.linspace(0, 1, _CURVE_POINTS) * data.t[-1]
    times = np.union1d(drawn, data.times)
    subset = np.vstack([best, predictive.thinned(points, _CURVES_IN_BAND, len(times))])
    curves = yield from predictive.curves_at(posterior, data, subset, times)
    kept = np.append(0, np.flatnonzero(np.isfinite(curves).all(axis=(1, 2))))
    residuals, found = posterior.residuals(predicted, best[count:])[0], []
    for index, (each, own) in enumerate(zip(data.series, posterior.series)):
        known = data.is_known[index]
        per_trial = 1 / np.where(data.trials[index] > 0, data.trials[index], 1.0)
        t = data.t[data.drawn_rows(index)] if data.are_intervals[index] else drawn
        lines = curves[kept, index]
        at_rows = lines[:, np.searchsorted(times, data.t[known])]
        lines = lines[:, np.searchsorted(times, t)]
        low, high = np.quantile(lines, [0.025, 0.975], axis=0)
        rows = np.full((3, len(known)), np.nan)
        rows[0, known] = residuals[own.part]
        rows[1:, known] = predictive.quantiles(own.noise, at_rows, own.scale(subset[kept, count:]), rng)[[0, -1]]
        plain = FittedSeries(
            each.curve or each.label, each.label, data.t, data.values[index] * per_trial, t, lines[0], low, high
        )
        found.append(replace(plain, residuals=rows[0], noise_low=rows[1] * per_trial, noise_high=rows[2] * per_trial))
    return tuple(found)


def _has_r0(scenario: Scenario) -> bool:
    model = scenario.model
    return bool(model.infected and (model.flows or model.equations) and not delays_in_rates(model))


def findings(posterior: Posterior, fit: Fit) -> Iterator[Note]:
    """What a run of the best fit would warn of, and how its R0 was taken."""
    scenario, best = posterior.deterministic.scenario, posterior.varied(best_point(fit))
    deficits = tuple(mistakes.deficits(scenario))
    engine = launch(scenario, engine_of(scenario), posterior.data.times, np.arange(1), best, tracked=deficits)
    engine.run_to()
    peaks = engine.peaks()[0]
    warnings = mistakes.before_running(scenario, best) | mistakes.after_running(scenario, engine.batch, best, peaks)
    yield from (Note(text, Rank.WARNING) for text in warnings.values())
    if scenario.model.infected and delays_in_rates(scenario.model):
        yield Note("R0 is not given, since its method cannot treat a delay.")
    if _has_r0(scenario):
        point = basic_numbers(scenario, best, 1)
        if fit.R0 is None and np.isfinite(point.numbers[0]):
            yield Note("R0 is not given, since it has no meaning for many of the likely values.", Rank.WARNING)
        else:
            yield from of_basic_number(scenario, point)
