"""Fits a model, and carries its draws past the data: with the noise, and with and without what is done afterwards."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ztui.analysis.columns import columns_from
from ztui.analysis.step_length import choose_step
from ztui.engines.launch import check_launch, engine_of, launch
from ztui.inference import predictive
from ztui.inference.data.observations import Observations
from ztui.inference.drift.walk import typical_span
from ztui.inference.filtering.filters import Filtered, StateReader
from ztui.inference.filtering.posterior import ParticlePosterior
from ztui.inference.observing.noise import NOISES, Scale
from ztui.inference.posterior import Posterior
from ztui.inference.sharing.place import rng_of_place
from ztui.model.errors import InputError
from ztui.model.events import Event
from ztui.model.expressions import TIME, added, call
from ztui.model.model import Model
from ztui.results import Array, Curves, Estimate, Forecast, ForecastSeries, Note, NoteKind, Result, Score, Waiting
from ztui.scenario.interventions import first_time, without_events
from ztui.scenario.notations.fitting import Observation
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import Settings
from ztui.studies.checks import check_curves, of_correction
from ztui.studies.fitting.curves import curve_names, curves_of
from ztui.studies.fitting.filter_results import filtered_bands
from ztui.studies.fitting.one_posterior import fit_posterior, posteriors_of
from ztui.studies.fitting.results import Fitted, noise_draws
from ztui.studies.forecasting.outputs import hub_horizon, hub_of, known_by_reference_date, with_outputs
from ztui.studies.forecasting.rows import dates_of, with_rows_ahead
from ztui.studies.places import fit_places
from ztui.studies.summaries import forecast as summaries

_DRAWS = 2000
_DRAWS_WITH_DRIFT = 1000
_PATHS_PER_FILTER = 20
_LEAST_SOLVED = 0.9  # as a share of the draws
_SPANS_AHEAD = 4
_SLACK = 1.025  # since months differ in length
_INFECTIONS = "infections"


def forecast(scenario: Scenario) -> Iterator[Result]:
    """Yield the fit as it goes, and then the `Forecast`, or the fit with the reason that there is none."""
    if scenario.fit.seasons:
        raise InputError("a forecast goes on from one stretch of data. Leave out --seasons, and give a --window.")
    scenario = known_by_reference_date(scenario)
    if scenario.has_places:
        if scenario.forecast.hub:  # whose file holds no other curves, which would take a sixth of the time
            scenario = scenario.with_settings(columns="t")
        yield from fit_places(scenario, rows_ahead, forecast_from)
        return
    (posterior,) = posteriors_of(scenario)
    rows_ahead(posterior)  # so that a bad horizon is refused before the fit
    fitted = yield from fit_posterior(posterior, may_reuse=True)
    if fitted:
        yield from forecast_from(posterior, fitted)


def rows_ahead(posterior: Posterior) -> Observations:
    """Return the fitted rows and those to be forecast. Raises InputError for a horizon or a hub that cannot be."""
    scenario = posterior.scenario
    horizon = scenario.fit.horizon or _horizon_of_drift(posterior)
    if scenario.forecast.hub:
        horizon = max(horizon or 0, hub_horizon(scenario, posterior.data))
    return with_rows_ahead(posterior.data, horizon)


def forecast_from(posterior: Posterior, fitted: Fitted) -> Iterator[Result]:
    """Yield progress, and then the forecast that goes on from a fit, or that fit with the reason that there is none."""
    rows = rows_ahead(posterior)
    if fitted.is_rough:
        message = "The draws are from the method mcmc, since standard errors describe this fit badly."
        data = replace(posterior.data, notes=(*posterior.data.notes, Note.warning(NoteKind.METHOD, message)))
        posterior = Posterior(posterior.scenario.with_settings(method="mcmc"), data)
        sampled = yield from fit_posterior(posterior, may_reuse=True)
        if sampled is None:
            return
        fitted = sampled
    if fitted.result.log_likelihood is None:
        yield replace(fitted.result, failure="There is no forecast, since the filter collapses.")
        return
    if not all(np.isfinite(estimate.sd) for estimate in fitted.result.estimates.values()):
        failure = "There is no forecast, since the data leave some values open. Free fewer, or use the method mcmc."
        yield replace(fitted.result, failure=failure)
        return
    yield (yield from _checked_forecast(posterior, fitted, rows))


def _horizon_of_drift(posterior: Posterior) -> float | None:
    """Return the default horizon with drift, which is short since the bands soon say nothing; or else None."""
    if not posterior.walk or posterior.data.held_out:
        return None
    return _SPANS_AHEAD * typical_span(posterior.scenario, posterior.data) * _SLACK


def _checked_forecast(posterior: Posterior, fitted: Fitted, rows: Observations) -> Generator[Waiting, None, Forecast]:
    """Forecast with the fit's own solver and step, unless the time ahead needs a safer solver."""
    made_with = fitted.posterior.scenario
    scenario = replace(posterior.scenario, is_second_route=made_with.is_second_route).with_settings(dt=made_with.run.dt)
    fitted = _with_paths_to(fitted, rows.t[-1])
    ahead = posterior.with_scenario(rows.spanned(scenario))
    step = yield from choose_step(ahead.scenario, posterior.model_values(fitted.best[None]))
    curves = yield from check_curves(ahead, rows, fitted.best_and_draws, predictive.CURVE_TOLERANCE)
    notes = list(curves.notes)
    if fitted.result.checked.is_trusted:  # or else the fit has warned already
        notes += step.notes
    if curves.correction:
        notes.append(of_correction(curves.correction, "the forecast is"))
        scenario = replace(scenario, is_second_route=True)
    result = yield from _carried_forward(posterior.with_scenario(scenario), fitted, rows)
    checked = fitted.result.checked + curves.checked + step.checked
    return replace(result, checked=checked, dt=fitted.result.dt, notes=(*result.notes[:1], *notes, *result.notes[1:]))


def _with_paths_to(fitted: Fitted, end: float) -> Fitted:
    """Return the fit with each draw's drift carried on at random. A draw that a chain repeats goes its own way."""
    posterior = fitted.posterior
    if not posterior.space.paths(fitted.best).size:
        return fitted
    count = min(_DRAWS_WITH_DRIFT, 2 * len(fitted.points)) if posterior.scenario.table.by else _DRAWS_WITH_DRIFT
    picked = np.append(0, 1 + np.linspace(0, len(fitted.points) - 1, count).astype(int))
    points = fitted.best_and_draws[picked]
    seed = posterior.scenario.seed
    if fitted.common and posterior.walk:
        common = fitted.common.paths[picked]
        sizes, pulls = (values[:, None].repeat(len(picked), axis=1) for values in fitted.common[1:])
        ahead = posterior.walk.continuation(common, sizes, pulls, end, np.random.default_rng(seed))  # as in every place
        posterior.space.paths(points)[:] -= common
        points = posterior.continued(points, end, rng_of_place(posterior.scenario))
        posterior.space.paths(points)[:] += np.hstack([common, ahead])
    else:
        points = posterior.continued(points, end, np.random.default_rng(seed))
    return replace(fitted, best=points[0], points=points[1:])


def _carried_forward(posterior: Posterior, fitted: Fitted, rows: Observations) -> Generator[Waiting, None, Forecast]:
    scenario = rows.spanned(posterior.scenario)
    fitted_rows = len(posterior.data.t)
    check_launch(scenario, engine_of(scenario))
    points = np.vstack([fitted.best, predictive.thinned(fitted.points, _DRAWS, len(rows.t))])
    if isinstance(posterior, ParticlePosterior) and fitted.result.filtering:
        posterior.particles = fitted.result.filtering.particles
        points = points[1::_PATHS_PER_FILTER].repeat(_PATHS_PER_FILTER, axis=0)

    events = _interventions(scenario, posterior, points[:: len(points) // 100 + 1])
    watched = _with_infections(rows, scenario.model) if events else rows
    curves = yield from _curves(posterior, scenario, watched, points)
    baseline = curves
    if events:
        baseline = yield from _curves(posterior, without_events(scenario, events), watched, points)
    is_solved = np.isfinite(curves + baseline)[:, :, fitted_rows:].all(axis=(1, 2))
    share_failed = 1 - is_solved.mean()
    if is_solved.mean() < _LEAST_SOLVED:
        problem = f"The model could not be solved as far as the horizon for {share_failed:.0%} of the draws."
        failure = f"{problem} Give a shorter one."
        return Forecast(fit=fitted.result, t=posterior.data.t, fitted_rows=fitted_rows, series=(), failure=failure)

    curves = curves[is_solved]
    baseline = baseline[is_solved]
    scales = posterior.space.split(points[is_solved]).noise_scales
    series, averted = _series(posterior, rows, curves, baseline if events else None, scales)
    if watched is not rows:
        averted.setdefault(_INFECTIONS, (baseline - curves)[:, -1, fitted_rows:].sum(axis=1))
    others = yield from _other_curves(posterior.with_scenario(scenario), rows, points)
    first_times = [first_time(event, scenario.start()) for event in events]
    result = Forecast(
        fit=fitted.result,
        t=rows.t,
        fitted_rows=fitted_rows,
        series=tuple(series),
        dates=dates_of(rows),
        score=_overall_score(series),
        averted={
            name: Estimate.of(np.median(draws) if posterior.is_estimated or posterior.walk else draws[0], draws)
            for name, draws in averted.items()
        },
        intervention_times=tuple(t for t in first_times if np.isfinite(t)),
        curves=others,
        hub=hub_of(scenario, rows, fitted_rows),
    )
    return replace(result, notes=tuple(summaries.of_forecast(scenario, rows, result, events, share_failed)))


def _series(
    posterior: Posterior, rows: Observations, curves: Array, baseline: Array | None, scales: Array
) -> tuple[list[ForecastSeries], dict[str, Array]]:
    """Return the forecast of each series, and how many the interventions avert in each draw, by column.

    `curves` are [draw, series, row], and `baseline` is the same without the interventions, if there are any.
    """
    fitted_rows = len(posterior.data.t)
    series: list[ForecastSeries] = []
    averted: dict[str, Array] = {}
    for index, asked in enumerate(rows.series):
        noise = NOISES[rows.noises[index]](rows.trials[index])
        scale = posterior.likelihood.series[index].scale(scales)
        seed = [posterior.scenario.seed, index]  # the same with and without, so that only the interventions differ
        is_column_taken = any(other.column == asked.column for other in series)
        column = f"{asked.column}_{index + 1}" if is_column_taken else asked.column
        means = noise.mean(curves[:, index], scale)
        quantiles, ahead = _new_data(posterior, rows, index, curves[:, index], scale, seed)
        median_without = None
        if baseline is not None:
            median_without = _new_data(posterior, rows, index, baseline[:, index], scale, seed)[0][2]
            if _rows_add_up(rows, index, fitted_rows):
                averted[column] = (noise.mean(baseline[:, index], scale) - means)[:, fitted_rows:].sum(axis=1)
        name = asked.curve or asked.label
        observed = rows.values[index]
        score = _score(observed[fitted_rows:], quantiles[:, fitted_rows:])
        of_series = ForecastSeries(name, column, observed, means.mean(axis=0), quantiles, median_without, score)
        series.append(with_outputs(of_series, posterior, index, ahead))
    return series, averted


def _new_data(
    posterior: Posterior, rows: Observations, index: int, predicted: Array, scale: Scale, seed: list[int]
) -> tuple[Array, Array]:
    """Return a series' quantiles [level, row] about `predicted` [draw, row], and its draws [draw, row ahead]."""
    rng = np.random.default_rng(seed)
    first = len(posterior.data.t)

    def drawn(part: slice, draws: int, every: int = 1) -> Array:
        noise = NOISES[rows.noises[index]](rows.trials[index, part])
        own_scale = scale[::every] if isinstance(scale, np.ndarray) and scale.ndim else scale
        return predictive.with_noise(noise, predicted[::every, part], own_scale, rng, draws)

    if not posterior.walk:
        together = drawn(slice(None), predictive.NOISE_DRAWS)
        return predictive.quantiles(together), together[:, first:]
    fitted = drawn(slice(first), noise_draws(posterior), every=max(len(predicted) // noise_draws(posterior), 1))
    ahead = drawn(slice(first, None), predictive.NOISE_DRAWS)
    return np.hstack([predictive.quantiles(fitted), predictive.quantiles(ahead)]), ahead


def _rows_add_up(rows: Observations, series: int, fitted_rows: int) -> bool:
    """Whether the series is of counts whose intervals, past the fitted rows, leave no gap and do not overlap."""
    span = rows.spans[series]
    if span:
        return np.allclose(np.diff(rows.t[fitted_rows - 1 :]), span)
    return span == 0 and rows.own_lengths[series] is None


def _curves(
    posterior: Posterior, scenario: Scenario, rows: Observations, points: Array
) -> Generator[Waiting, None, Array]:
    """Return the predictions [point, series, row]. A stochastic run goes on from a state filtered through the data."""
    observing = replace(scenario, settings=scenario.settings | Settings({"observe": rows.series}))
    ahead = posterior.with_scenario(observing)
    if isinstance(ahead, ParticlePosterior):
        paths = (yield from _filtered(ahead, rows, points)).predicted
        return paths.reshape(len(points), *paths.shape[2:])
    curves = yield from predictive.curves_at(ahead, rows, points, rows.times)
    return curves[:, :, np.searchsorted(rows.times, rows.t)]


def _filtered(
    posterior: ParticlePosterior, rows: Observations, points: Array, read: StateReader | None = None
) -> Generator[Waiting, None, Filtered]:
    fitted_only = replace(rows, values=np.where(rows.t <= posterior.data.t[-1], rows.values, np.nan))
    return posterior.paths(points[::_PATHS_PER_FILTER], fitted_only, _PATHS_PER_FILTER, read)


def _other_curves(posterior: Posterior, rows: Observations, points: Array) -> Generator[Waiting, None, Curves | None]:
    """Return the bands of the curves that are not observed, over the fitted rows and those ahead."""
    if not isinstance(posterior, ParticlePosterior):
        return (yield from curves_of(posterior, rows, points))
    names = curve_names(posterior.scenario)
    if not names:
        return None
    filtered = yield from _filtered(posterior, rows, points, partial(columns_from, names=names))
    return filtered_bands(rows.t, names, filtered.states)


def _interventions(scenario: Scenario, posterior: Posterior, points: Array) -> list[Event]:
    """Return the events that first act after the fitted rows: only the labelled and the scenario's own, if any are."""
    if not scenario.all_events:
        return []
    if scenario.is_random:
        scenario = scenario.with_settings(engine="ode")
    engine = launch(scenario, engine_of(scenario), np.empty(0), np.arange(len(points)), posterior.model_values(points))

    def have_fired_by(t: float) -> list[bool]:
        engine.run_to(t)
        return [bool(firings.any()) for firings in engine.schedule.firings]

    in_fit = have_fired_by(posterior.data.t[-1] * (1 - 1e-9))
    by_end = have_fired_by(np.inf)
    later = [event for event, early, ever in zip(scenario.all_events, in_fit, by_end) if ever and not early]
    return [event for event in later if event.label or event in scenario.events] or later


def _with_infections(rows: Observations, model: Model) -> Observations:
    """Add a last series of the new infections in each row, if the model's flows tell them."""
    if not model.infections:
        return rows
    series = Observation(_INFECTIONS, "", added([call("incidence", TIME, inflow) for inflow in model.infections]))
    return replace(
        rows,
        series=(*rows.series, series),
        spans=(*rows.spans, 0.0),
        starts=np.vstack([rows.starts, np.append(rows.t[0], rows.t[:-1])]),
    )


def _overall_score(all_series: list[ForecastSeries]) -> Score | None:
    """Return the coverage of all the series. A WIS is in its series' units, so several have no mean."""
    scores = [series.score for series in all_series if series.score]
    if len(scores) < 2:
        return scores[0] if scores else None
    values = sum(score.values for score in scores)
    return Score(values, sum(score.coverage * score.values for score in scores) / values, None)


def _score(observed: Array, quantiles: Array) -> Score | None:
    is_known = ~np.isnan(observed)
    if not is_known.any():
        return None
    observed = observed[is_known]
    quantiles = quantiles[:, is_known]
    coverage = predictive.is_covered(observed, quantiles).mean()
    wis = predictive.weighted_interval_score(observed, quantiles).mean()
    return Score(len(observed), float(coverage), float(wis))
