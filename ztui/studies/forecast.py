"""Fits a model, and carries its draws past the data: with the noise, and with and without what is done afterwards."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ztui.analysis.step_length import choose_step
from ztui.engines.launch import engine_of, launch, prepare
from ztui.inference import predictive
from ztui.inference.count_intervals import snapped
from ztui.inference.likelihoods import NOISES
from ztui.inference.observations import Observations
from ztui.inference.particle_posterior import ParticlePosterior
from ztui.inference.posterior import Posterior
from ztui.io.tables.periods import LENGTHS
from ztui.model.calendar import DAY
from ztui.model.errors import InputError
from ztui.model.expressions import TIME, added, call
from ztui.model.model import Event, Model
from ztui.model.text import rounded
from ztui.results import Array, Estimate, Forecast, ForecastSeries, Note, Rank, Result, Score, Waiting
from ztui.scenario.fitting import Observation
from ztui.scenario.interventions import first_time, without_events
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import Settings
from ztui.studies.checks import check_curves
from ztui.studies.fit import Fitted, fitted, posteriors_of
from ztui.studies.fit_results import best_point
from ztui.studies.summaries import forecast as summaries

MAX_ROWS_AHEAD = 10_000
_FEWEST_ROWS_AHEAD = 4  # by default
_DRAWS = 2000
_PATHS_PER_FILTER = 20
_INFECTIONS = "infections"


def forecast(scenario: Scenario) -> Iterator[Result]:
    if scenario.fit.seasons:
        raise InputError("a forecast goes on from one stretch of data. Leave out --seasons, and give a --window.")
    (posterior,) = posteriors_of(scenario)
    rows = _with_rows_ahead(posterior.data, scenario.fit.horizon)
    found = yield from fitted(posterior, may_reuse=True)
    if found and found.is_rough:
        notice = Note(
            "The draws are from the method mcmc, since standard errors describe this fit badly.", Rank.WARNING
        )
        data = replace(posterior.data, notes=(*posterior.data.notes, notice))
        posterior = Posterior(posterior.scenario.with_settings(method="mcmc"), data)
        found = yield from fitted(posterior, may_reuse=True)
    if found is None:
        return
    if found.result.log_likelihood is None:
        yield replace(found.result, failure="There is no forecast, since the filter collapses.")
        return
    if not all(np.isfinite(each.sd) for each in found.result.estimates.values()):
        failure = "There is no forecast, since the data leave some values open. Free fewer, or use the method mcmc."
        yield replace(found.result, failure=failure)
        return
    yield (yield from _checked_forecast(posterior, found, rows))


def _checked_forecast(posterior: Posterior, found: Fitted, rows: Observations) -> Generator[Waiting, None, Forecast]:
    """By the fit's own route and step, unless the time ahead needs a safer one."""
    made_with = found.posterior.scenario
    scenario = replace(posterior.scenario, is_second_route=made_with.is_second_route).with_settings(dt=made_with.run.dt)
    best = best_point(found.result)
    ahead = posterior.running(rows.spanned(scenario))
    step = yield from choose_step(ahead.scenario, posterior.varied(best))
    curves = yield from check_curves(ahead, rows, np.vstack([best, found.points]), predictive.CURVE_TOLERANCE)
    notes = [*curves.notes, *(step.notes if found.result.checked.is_trusted else ())]
    if curves.correction:
        notes.append(Note(f"The first method {curves.correction}, so the forecast is by a safer one.", Rank.WARNING))
        scenario = replace(scenario, is_second_route=True)
    result = yield from _carried_forward(posterior.running(scenario), found, rows)
    checked = found.result.checked + curves.checked + step.checked
    return replace(result, checked=checked, dt=found.result.dt, notes=(*result.notes[:1], *notes, *result.notes[1:]))


def _with_rows_ahead(data: Observations, horizon: float | None) -> Observations:
    """The fitted rows, those that were held out, and blank ones at the usual spacing as far as the horizon."""
    parts = [data, data.held_out] if data.held_out else [data]
    names = ("t", "values", "trials", "starts")
    t, values, trials, starts = (np.hstack([getattr(part, name) for part in parts]) for name in names)
    spacing = replace(data, t=t, starts=starts).spacing
    last_length = t[-1] - starts[:, -1].max()
    if data.period and not 2 / 3 < last_length / spacing < 3 / 2:  # the periods have changed their length
        spacing = last_length
    if horizon is None:
        horizon = 0.0 if data.held_out else max((t[-1] - t[0]) / 4, _FEWEST_ROWS_AHEAD * spacing)
    if (count := (data.t[-1] + horizon - t[-1]) / spacing) > MAX_ROWS_AHEAD:
        limit = f"the limit is {MAX_ROWS_AHEAD:,}, which is a horizon of {rounded(MAX_ROWS_AHEAD * spacing)}"
        raise InputError(f"--horizon {rounded(horizon)} would make {rounded(count)} rows; {limit}.")
    steps = np.arange(1, max(count, 0) + 2)
    ahead = _by_months(data, t, spacing, steps) if data.calendar else None
    ahead = t[-1] + spacing * steps if ahead is None else ahead
    ahead = ahead[(ahead <= data.t[-1] + horizon + 1e-9 * spacing) | ((steps == 1) & (data.held_out is None))]
    usual = [np.rint(np.median(each[each > 0])) if (each > 0).any() else np.nan for each in trials]
    trials = np.pad(trials, ((0, 0), (0, len(ahead))))
    all_t = np.append(t, ahead)
    starts_ahead = [all_t[len(t) - 1 : -1] if length is None else ahead - length for length in data.own_lengths]
    return replace(
        data,
        t=all_t,
        starts=snapped(np.hstack([starts, starts_ahead]).clip(0), all_t),
        values=np.pad(values, ((0, 0), (0, len(ahead))), constant_values=np.nan),
        trials=np.where(trials > 0, trials, np.array(usual)[:, None]),
    )


def _by_months(data: Observations, t: Array, spacing: float, steps: Array) -> Array | None:
    """The times of further rows, if the rows so far are the first or the last days of months."""
    assert data.calendar
    start, unit = data.calendar.start, data.calendar.unit
    for shift in (0, DAY):
        moments = np.rint(start + t * unit + shift).astype("datetime64[s]")
        if (moments == (months := moments.astype("datetime64[M]"))).all() and spacing * unit > 27 * DAY:
            later = months[-1] + (steps * round(spacing * unit / LENGTHS["month"])).astype(int)
            return (later.astype("datetime64[s]").astype(float) - shift - start) / unit
    return None


def _carried_forward(posterior: Posterior, found: Fitted, rows: Observations) -> Generator[Waiting, None, Forecast]:
    data, count = posterior.data, len(posterior.names)
    scenario, fitted_rows = rows.spanned(posterior.scenario), len(data.t)
    yield from prepare(scenario, engine_of(scenario))
    points = np.vstack([best_point(found.result), predictive.thinned(found.points, _DRAWS, len(rows.t))])
    if isinstance(posterior, ParticlePosterior) and found.result.filtering:
        posterior.particles = found.result.filtering.particles
        points = points[1::_PATHS_PER_FILTER].repeat(_PATHS_PER_FILTER, axis=0)
    events = _interventions(scenario, posterior, points[:: len(points) // 100 + 1])
    watched = _with_infections(rows, scenario.model) if events else rows
    curves = yield from _curves(posterior, scenario, watched, points)
    baseline = (yield from _curves(posterior, without_events(scenario, events), watched, points)) if events else curves
    is_solved = np.isfinite(curves + baseline)[:, :, fitted_rows:].all(axis=(1, 2))
    if is_solved.mean() < 0.9:
        told = f"The model could not be solved as far as the horizon for {1 - is_solved.mean():.0%} of the draws."
        failure = f"{told} Give a shorter one."
        return Forecast(fit=found.result, t=data.t, fitted_rows=fitted_rows, series=(), failure=failure)
    curves = curves[is_solved]
    baseline = baseline[is_solved]
    scales = points[is_solved, count:]
    series, averted = _series(posterior, rows, curves, baseline if events else None, scales)
    if watched is not rows:
        averted.setdefault(_INFECTIONS, (baseline - curves)[:, -1, fitted_rows:].sum(axis=1))
    start = scenario.start()
    result = Forecast(
        fit=found.result,
        t=rows.t,
        fitted_rows=fitted_rows,
        series=tuple(series),
        dates=_dates(rows),
        score=_overall_score(series),
        averted={
            name: Estimate.of(np.median(draws) if posterior.is_estimated else draws[0], draws)
            for name, draws in averted.items()
        },
        intervention_times=tuple(t for each in events if np.isfinite(t := first_time(each, start))),
    )
    return replace(result, notes=tuple(summaries.of_forecast(scenario, rows, result, events, 1 - is_solved.mean())))


def _series(
    posterior: Posterior, rows: Observations, curves: Array, baseline: Array | None, scales: Array
) -> tuple[list[ForecastSeries], dict[str, Array]]:
    """From `curves` [draw, series, row] and the same without the interventions, if there are any.

    Also how many each draw averts, by column, for the series whose rows add up to a count.
    """
    fitted_rows = len(posterior.data.t)
    series: list[ForecastSeries] = []
    averted: dict[str, Array] = {}
    for index, (each, own) in enumerate(zip(rows.series, posterior.series)):
        noise, scale = NOISES[rows.noises[index]](rows.trials[index]), own.scale(scales)
        seed = [posterior.scenario.seed, index]  # the same with and without, so that only the interventions differ
        column = each.column if all(other.column != each.column for other in series) else f"{each.column}_{index + 1}"
        means = noise.mean(curves[:, index], scale)
        quantiles = predictive.quantiles(noise, curves[:, index], scale, np.random.default_rng(seed))
        median_without = None
        if baseline is not None:
            median_without = predictive.quantiles(noise, baseline[:, index], scale, np.random.default_rng(seed))[2]
            span = rows.spans[index]
            is_tiled = span and np.allclose(np.diff(rows.t[fitted_rows - 1 :]), span)
            if is_tiled or (span == 0 and rows.own_lengths[index] is None):
                averted[column] = (noise.mean(baseline[:, index], scale) - means)[:, fitted_rows:].sum(axis=1)
        name, observed = each.curve or each.label, rows.values[index]
        score = _score(observed[fitted_rows:], quantiles[:, fitted_rows:])
        series.append(ForecastSeries(name, column, observed, means.mean(axis=0), quantiles, median_without, score))
    return series, averted


def _curves(
    posterior: Posterior, scenario: Scenario, rows: Observations, points: Array
) -> Generator[Waiting, None, Array]:
    """As [point, series, row]. With chance, each goes on from a state that was filtered through the fitted rows."""
    observing = replace(scenario, settings=scenario.settings | Settings({"observe": rows.series}))
    if isinstance(running := posterior.running(observing), ParticlePosterior):
        seen = replace(rows, values=np.where(rows.t <= posterior.data.t[-1], rows.values, np.nan))
        paths = (yield from running.paths(points[::_PATHS_PER_FILTER], seen, _PATHS_PER_FILTER)).predicted
        return paths.reshape(len(points), *paths.shape[2:])
    curves = yield from predictive.curves_at(running, rows, points, rows.times)
    return curves[:, :, np.searchsorted(rows.times, rows.t)]


def _interventions(scenario: Scenario, posterior: Posterior, points: Array) -> list[Event]:
    """The events that first act after the fitted rows. If some are labelled or are the scenario's own, only those."""
    if not scenario.all_events:
        return []
    scenario = scenario.with_settings(engine="ode") if scenario.is_random else scenario
    engine = launch(scenario, engine_of(scenario), np.empty(0), np.arange(len(points)), posterior.varied(points))
    has_fired: list[list[bool]] = []
    for t in (posterior.data.t[-1] * (1 - 1e-9), np.inf):
        engine.run_to(t)
        has_fired.append([bool(each.any()) for each in engine.schedule.firings])
    later = [
        each for each, before, after in zip(scenario.all_events, has_fired[0], has_fired[1]) if after and not before
    ]
    return [each for each in later if each.label or each in scenario.events] or later


def _with_infections(rows: Observations, model: Model) -> Observations:
    """With a last series of the new infections in each row, if the model's flows tell them."""
    if not (inflows := model.infections):
        return rows
    series = Observation(_INFECTIONS, "", added([call("incidence", TIME, each) for each in inflows]))
    return replace(
        rows,
        series=(*rows.series, series),
        spans=(*rows.spans, 0.0),
        starts=np.vstack([rows.starts, np.append(rows.t[0], rows.t[:-1])]),
    )


def _overall_score(series: list[ForecastSeries]) -> Score | None:
    """The coverage of all the series. A WIS is in its series' units, so several have no mean."""
    scores = [each.score for each in series if each.score]
    if len(scores) < 2:
        return scores[0] if scores else None
    values = sum(score.values for score in scores)
    return Score(values, sum(score.coverage * score.values for score in scores) / values, None)


def _score(observed: Array, quantiles: Array) -> Score | None:
    if not (known := ~np.isnan(observed)).any():
        return None
    pair = observed[known], quantiles[:, known]
    return Score(
        int(known.sum()),
        float(predictive.is_covered(*pair).mean()),
        float(predictive.weighted_interval_score(*pair).mean()),
    )


def _dates(rows: Observations) -> Array | None:
    """In seconds from 1970, as the file would give them: by the same day of each period."""
    if not rows.calendar:
        return None
    t = rows.starts.max(axis=0) if rows.date_lead is None else rows.t
    return np.rint(rows.calendar.start + t * rows.calendar.unit) - (rows.date_lead or 0)
