"""The log's sentences on a forecast: where it ends, how it scored, and what was averted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ztui.analysis import mistakes
from ztui.inference.data.observations import Observations
from ztui.model.checks import inflows_used
from ztui.model.clock import Clock
from ztui.model.events import Event
from ztui.model.expressions import written
from ztui.model.text import rounded
from ztui.results import Forecast, Note, NoteKind, Rank, Score, Worded, warnings_from
from ztui.scenario.interventions import first_time
from ztui.scenario.scenario import Scenario


def of_forecast(
    scenario: Scenario, rows: Observations, result: Forecast, events: Sequence[Event], share_failed: float
) -> Iterator[Note]:
    """Yield the answers, the warnings, and how the forecast was made. If its fit did not converge, it has no answer."""
    notes = _findings(scenario, rows, result, events, share_failed)
    if result.fit.converged:
        yield from notes
        return
    yield Note.warning(NoteKind.NOT_CONVERGED, "The fit has not converged, so this forecast cannot be trusted.")
    yield from (replace(note, rank=Rank.DETAIL) if note.rank is Rank.ANSWER else note for note in notes)


def _findings(
    scenario: Scenario, rows: Observations, result: Forecast, events: Sequence[Event], share_failed: float
) -> Iterator[Note]:
    fit = result.fit
    trend = [note for note in fit.notes if note.kind is NoteKind.TREND and note.rank is Rank.ANSWER]
    if not events:
        yield from trend
    if events:
        doubts = warnings_from(NoteKind.MODEL_DOUBT, mistakes.before_running(scenario).values())
        yield from (note for note in doubts if note not in fit.notes)
        start = scenario.start()
        in_time = [event for event in events if not first_time(event, start) > result.t[-1]]
        yield _of_averted(rows, result, in_time or events)
    yield from _of_other_events(scenario, result, events)
    yield from _of_scores(result)
    yield from _of_chances(rows, result)
    yield _of_last_row(scenario, rows, result, Rank.DETAIL if events or result.score else Rank.ANSWER)
    yield from (note for note in fit.notes if note.is_warning)
    if share_failed:
        template = "The solver failed for {share:.1%} of the draws, which were left out."
        yield Note.warning(NoteKind.FAILED_RUNS, template, share=share_failed)
    yield from _of_method(scenario, rows, result)
    yield from (
        replace(note, rank=Rank.DETAIL) for note in fit.notes if not note.is_warning and (events or note not in trend)
    )


def _time(rows: Observations, t: float) -> Worded:
    return Worded(t, Clock(calendar=rows.calendar).moment(t))


def _intervals(by_name: dict[str, tuple[float, float, float]]) -> Worded:
    """Word each name's median, with the low and the high end of its 95% interval."""
    parts = [
        f"{name} {rounded(median, 3)} (95%: {rounded(low, 3)} to {rounded(high, 3)})"
        for name, (median, low, high) in by_name.items()
    ]
    return Worded(by_name, "; ".join(parts))


def _of_averted(rows: Observations, result: Forecast, events: Sequence[Event]) -> Note:
    names = [
        f"'{event.label}'" if event.label else f"the event {event.kind} {written(event.trigger)}" for event in events
    ]
    if not result.averted:
        return Note.answer(
            NoteKind.AVERTED, "The baseline is without {events}. Nothing here counts cases.", events=names
        )
    amounts = _intervals({name: (count.median, count.q025, count.q975) for name, count in result.averted.items()})
    template = "Averted up to {end} by {events}: {amounts}."
    return Note.answer(NoteKind.AVERTED, template, end=_time(rows, result.t[-1]), events=names, amounts=amounts)


def _of_other_events(scenario: Scenario, result: Forecast, interventions: Sequence[Event]) -> Iterator[Note]:
    start = scenario.start()
    for event in scenario.all_events:
        if not event.label:
            continue
        if first_time(event, start) > result.t[-1]:
            template = "'{event}' comes after the horizon, so it has no effect here."
            yield Note.warning(NoteKind.EVENT, template, event=event.label)
        elif event not in interventions and event.kind != "when":
            template = "'{event}' acts within the fitted rows, so it is part of the fit."
            yield Note.detail(NoteKind.EVENT, template, event=event.label)


def _of_scores(result: Forecast) -> Iterator[Note]:
    if not result.score:
        return
    yield _of_score(Rank.ANSWER, result.score).about("Held out")
    if len(result.series) > 1:
        for series in result.series:
            if series.score:
                yield _of_score(Rank.DETAIL, series.score).about(f"In '{series.column}'")


def _of_chances(rows: Observations, result: Forecast) -> Iterator[Note]:
    for series in result.series:
        for name, chances in series.chances.items():
            level = name.removeprefix("above_")
            yield Note.answer(
                NoteKind.FORECAST,
                "The chance that '{column}' is above {level} is {first:.0%} in the next row, and {last:.0%} at {t}.",
                column=series.column,
                level="its last value" if name == "rise" else level,
                first=chances[0],
                last=chances[-1],
                t=_time(rows, result.t[-1]),
            )


def _of_score(rank: Rank, score: Score) -> Note:
    template = "the 95% band covers {covered} of {values:#value}"
    if score.wis is not None:
        template += ", and the weighted interval score is {wis:~3}"
    covered = round(score.coverage * score.values)
    return Note.of(rank, NoteKind.SCORE, template + ".", covered=covered, values=score.values, wis=score.wis)


def _of_last_row(scenario: Scenario, rows: Observations, result: Forecast, rank: Rank) -> Note:
    amounts = _intervals({series.column: tuple(series.quantiles[[2, 0, -1], -1]) for series in result.series})
    are_counts = (
        is_interval
        or inflows_used(scenario.model, series.expression)  # as a derived value that holds an incidence does
        for series, is_interval in zip(rows.series, rows.are_intervals)
    )
    if rows.period and all(are_counts):
        template, t = "In the {period} from {t}: {amounts}.", result.t[-2]
    else:
        template, t = "At {t}: {amounts}.", result.t[-1]
    return Note.of(rank, NoteKind.FORECAST, template, period=rows.period, t=_time(rows, t), amounts=amounts)


def _of_method(scenario: Scenario, rows: Observations, result: Forecast) -> Iterator[Note]:
    fit = result.fit
    last_fitted = _time(rows, result.t[result.fitted_rows - 1])
    yield Note.detail(
        NoteKind.METHOD,
        "The forecast has {rows:#row} {start}; --horizon sets how far it goes. "
        "Its bands hold the noise and the fit's uncertainty, and take the model to be right.",
        rows=len(result.t) - result.fitted_rows,
        start=Worded(last_fitted.value, f"{'from' if rows.period else 'after'} {last_fitted.words}"),
    )
    if scenario.fit.drift:
        yield Note.detail(
            NoteKind.METHOD, "What drifts goes on at random, with the steps and the pull that were fitted."
        )
    if fit.filtering:
        yield Note.detail(NoteKind.METHOD, "It goes on from the filtered states, by the stochastic model.")
    elif not (fit.draws or scenario.fit.drift) and any(name in scenario.model.quantities for name in fit.estimates):
        message = "Its draws come from the standard errors. The method mcmc follows the uncertainty more closely."
        yield Note.detail(NoteKind.METHOD, message)
    for series, trials in zip(rows.series, rows.trials):
        if np.isfinite(trials[-1]) and np.isnan(rows.values[:, -1]).all():
            template = "Past the data, '{column}' is out of {trials} trials, their median."
            yield Note.detail(NoteKind.METHOD, template, column=series.column, trials=trials[-1])
