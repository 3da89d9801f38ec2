"""The log's sentences on a forecast: where it ends, how it scored, and what was averted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ztui.analysis import mistakes
from ztui.inference.observations import Observations
from ztui.model.expressions import written
from ztui.model.model import Event
from ztui.model.text import counted, listed, rounded
from ztui.results import Forecast, Note, Rank, Score
from ztui.scenario.interventions import first_time
from ztui.scenario.scenario import Scenario


def of_forecast(
    scenario: Scenario, rows: Observations, result: Forecast, events: Sequence[Event], share_failed: float
) -> Iterator[Note]:
    def told_time(t: float) -> str:
        return (rows.calendar and rows.calendar.written(t)) or f"t = {rounded(t)}"

    fit, start, end = result.fit, scenario.start(), told_time(result.t[-1])
    if not fit.converged:
        yield Note("The fit has not converged, so this forecast cannot be trusted.", Rank.WARNING)
    mistaken = [Note(text, Rank.WARNING) for text in mistakes.before_running(scenario).values()] if events else []
    yield from (note for note in mistaken if note not in fit.notes)
    if events:
        names = listed(
            f"'{each.label}'" if each.label else f"the event {each.kind} {written(each.trigger)}" for each in events
        )
        amounts = [_interval(name, each.median, each.q025, each.q975) for name, each in result.averted.items()]
        told = f"Averted up to {end} by {names}: {'; '.join(amounts)}."
        yield Note(told if amounts else f"The baseline is without {names}. Nothing here counts cases.", Rank.ANSWER)
    for each in scenario.all_events:
        if first_time(each, start) > result.t[-1] and each.label:
            yield Note(f"'{each.label}' comes after the horizon, so it has no effect here.", Rank.WARNING)
        elif each.label and each not in events and each.kind != "when":
            yield Note(f"'{each.label}' acts within the fitted rows, so it is part of the fit.")
    is_by_period = rows.period and all(rows.are_intervals)
    when = f"In the {rows.period} from {told_time(result.t[-2])}" if is_by_period else f"At {end}"
    amounts = [_interval(each.column, *each.quantiles[[2, 0, -1], -1]) for each in result.series]
    if result.score:
        yield Note(f"Held out: {_scored(result.score)}.", Rank.ANSWER)
        scores = ((each.column, each.score) for each in result.series if len(result.series) > 1)
        yield from (Note(f"In '{column}': {_scored(score)}.") for column, score in scores if score)
    yield Note(f"{when}: {'; '.join(amounts)}.", Rank.DETAIL if events or result.score else Rank.ANSWER)
    yield from (note for note in fit.notes if note.is_warning)
    if share_failed:
        yield Note(f"The solver failed for {share_failed:.1%} of the draws, which were left out.", Rank.WARNING)
    ahead = counted(len(result.t) - result.fitted_rows, "row")
    since = f"{'from' if rows.period else 'after'} {told_time(result.t[result.fitted_rows - 1])}"
    told = f"The forecast has {ahead} {since}; --horizon sets how far it goes."
    yield Note(f"{told} Its bands hold the noise and the fit's uncertainty, and take the model to be right.")
    if fit.filtering:
        yield Note("It goes on from the filtered states, with the model's own chance.")
    elif not fit.draws and any(name in scenario.model.quantities for name in fit.estimates):
        yield Note("Its draws come from the standard errors. The method mcmc follows the uncertainty more closely.")
    for series, trials in zip(rows.series, rows.trials):
        if np.isfinite(trials[-1]) and np.isnan(rows.values[:, -1]).all():
            yield Note(f"Past the data, '{series.column}' is out of {rounded(trials[-1])} trials, their median.")
    yield from (Note(note.text) for note in fit.notes if not note.is_warning)


def _interval(name: str, median: float, low: float, high: float) -> str:
    return f"{name} {rounded(median, 3)} (95%: {rounded(low, 3)} to {rounded(high, 3)})"


def _scored(score: Score) -> str:
    covered = f"the 95% band covers {round(score.coverage * score.values):,} of {counted(score.values, 'value')}"
    if score.wis is None:
        return covered
    return f"{covered}, and the weighted interval score is {rounded(score.wis, 3)}"
