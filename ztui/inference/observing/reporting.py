"""How a series is reported: after a lag, and differently by the day of the week."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ztui.inference.data.observations import Observations
from ztui.inference.data.records import Records, series_named
from ztui.inference.observing.durations import Lengths, lengths_of
from ztui.inference.observing.segments import weights_of
from ztui.inference.observing.weekdays import Weekdays
from ztui.model.calendar import DAY, seconds_in
from ztui.model.clock import Clock
from ztui.model.errors import InputError
from ztui.model.expressions import calls_of, inflows_in
from ztui.results import Array, Note, NoteKind, Worded
from ztui.scenario.notations.quoting import unquoted
from ztui.scenario.scenario import Scenario

_MOST_PARTS = 8  # of a row, for its lag
_WHOLE = 0.95  # the share of a count's events that must lie after t = 0
_FEWEST_WEEKS = 2
_NOTABLY_SHORT = 0.02


def with_reporting(data: Observations, scenario: Scenario) -> Observations:
    """Return the data with the settings `lag` and `weekdays` applied, and notes on them."""
    if scenario.fit.lag:
        data = _with_lags(data, scenario)
    for name in scenario.fit.weekdays:
        for index in series_named(unquoted(name), data.series, "weekdays"):
            data = replace(data, weekdays={**data.weekdays, index: _weekdays(data, index, scenario)})
    return data


def with_short_counts(data: Observations, records: Records, t: Array) -> Observations:
    """Return the data with what the revisions showed, and a note on it. `t` is each of the records' model time."""
    short_counts = {}
    notes = list(data.notes)
    for index, short in records.short_counts.items():
        column = data.series[index].column
        if short is None:
            notes.append(too_few_revisions(column))
            continue
        short_counts[index] = short._replace(times=t[np.searchsorted(records.times, short.times)])
    data = replace(data, short_counts=short_counts)
    for index in short_counts:
        last = data.shortfall(index, data.t[data.is_known[index]][-1:])
        if last and last.completeness.size:
            notes.append(of_shortfall(data.series[index].column, float(last.completeness[0])))
    return replace(data, notes=tuple(notes))


def without_short_counts(data: Observations) -> Observations:
    """Blank the counts that are not final, which would be an unfair test of a forecast of final counts."""
    values = data.values.copy()
    notes = list(data.notes)
    for index, series in enumerate(data.series):
        short = data.shortfall(index, data.t)
        if short is None:
            continue
        is_short = data.is_known[index] & (np.abs(1 - short.completeness) >= _NOTABLY_SHORT)
        values[index, is_short] = np.nan
        if is_short.any():
            template = "Left {counts:#held-out count} of '{column}' unscored, as not yet final."
            notes.append(Note.warning(NoteKind.SCORE, template, counts=is_short.sum(), column=series.column))
    return replace(data, values=values, notes=tuple(notes))


def too_few_revisions(column: str) -> Note:
    template = "'{column}' has too few revisions to show how short recent counts are, so they count as final."
    return Note.warning(NoteKind.REPORTING, template, column=column)


def of_shortfall(column: str, completeness: float) -> Note:
    """Say how short the last count of a series is."""
    if abs(1 - completeness) < _NOTABLY_SHORT:
        template = "By the revisions so far, the last count of '{column}' is about final."
        return Note.detail(NoteKind.REPORTING, template, column=column)
    template = "The last count of '{column}' is likely {gap:.0%} {side}, which is allowed for."
    side = "short" if completeness < 1 else "too high"
    return Note.warning(NoteKind.REPORTING, template, column=column, gap=abs(1 - completeness), side=side)


def check_has_segments(data: Observations, index: int) -> None:
    """Refuse a series that cannot be built from segments."""
    series = data.series[index]
    if inflows_in(*calls_of("change", series.expression)):
        raise InputError(f"{series.label} is the change of a count, which takes no lag or drift. Observe the count.")


def _with_lags(data: Observations, scenario: Scenario) -> Observations:
    lags: dict[int, Lengths] = {}
    for lag in sorted(scenario.fit.lag, key=lambda lag: bool(lag.column)):
        try:
            lengths = lengths_of(lag.duration, scenario.model.time_unit, scenario.contents)
        except InputError as error:
            raise error if lag.duration.path else InputError(f"lag: {error}") from None
        lags |= dict.fromkeys(series_named(lag.column, data.series, "lag"), lengths)
    data = replace(data, lags=lags)
    data = replace(data, segment_length=_segment_length(data, scenario))
    values = data.values.copy()
    notes = list(data.notes)
    clock = Clock(scenario.model.time_unit)
    for index, lengths in lags.items():
        check_has_segments(data, index)
        column = data.series[index].column
        mean = Worded(lengths.mean, clock.span(lengths.mean))
        if lengths.mean >= data.t[-1]:
            raise InputError(
                f"lag: that of '{column}' averages {mean.words}, which outlasts the data. It is in the model's unit "
                "of time. Give a shorter one, or an earlier --origin."
            )
        template = "'{column}' is reported {mean} after its events, on average."
        notes.append(Note.detail(NoteKind.REPORTING, template, column=column, mean=mean))
        notes += _without_early_counts(data, index, values[index])
    return replace(data, values=values, notes=tuple(notes))


def _segment_length(data: Observations, scenario: Scenario) -> float:
    """Return a length over which events can count as evenly spread: a day, or a row if every lag is whole rows."""
    spacing = data.spacing
    in_rows = np.concatenate([lag.lengths for lag in data.lags.values()]) / spacing
    if np.allclose(in_rows, np.rint(in_rows), rtol=0, atol=1e-9):
        return spacing
    day = DAY / (data.calendar.unit if data.calendar else seconds_in(scenario.model.time_unit) or DAY)
    return spacing / np.clip(np.rint(spacing / day), 1, _MOST_PARTS)


def _without_early_counts(data: Observations, index: int, values: Array) -> Iterator[Note]:
    """Blank those of a series' `values` [row] that hold events from before t = 0, unless there seem to be none."""
    starts = data.starts_of(index, data.t)
    if starts is None:
        return
    known = np.flatnonzero(data.is_known[index])
    grid = data.times
    times_seen = weights_of(grid, starts[known], data.t[known], data.lags[index]) @ np.diff(grid, prepend=0.0)
    shares_seen = times_seen / (data.t - starts)[known]
    early = known[shares_seen < _WHOLE]
    whole = known[shares_seen >= _WHOLE]
    if not early.size:
        return
    column = data.series[index].column
    level = values[whole[:3] if whole.size else early[-3:]].mean()
    if values[early[0]] <= 2 * shares_seen[0] * level + 2:
        template = "'{column}' begins near zero, so it is taken to have no events before t = 0."
        yield Note.detail(NoteKind.REPORTING, template, column=column)
        return
    if not whole.size:
        raise InputError(f"by its lag, every count of '{column}' holds events before t = 0. Give an earlier --origin.")
    values[early] = np.nan
    yield Note.warning(
        NoteKind.ROWS_DROPPED,
        "Left out the first {counts:#count} of '{column}', which by its lag hold events before t = 0. An earlier "
        "--origin would use them.",
        counts=len(early),
        column=column,
    )


def _weekdays(data: Observations, index: int, scenario: Scenario) -> Weekdays:
    column = data.series[index].column
    known = data.is_known[index]
    unit = data.calendar.unit if data.calendar else seconds_in(scenario.model.time_unit) or DAY
    first_date = None
    if data.calendar:
        first_date = data.calendar.start - (data.spacing * unit if data.date_lead is None else data.date_lead)
    weekdays = Weekdays(column, first_date, unit)
    days = weekdays.days_at(data.t[known])
    rows_by_day = np.bincount(days, minlength=7)
    usual_gap = np.median(np.diff(data.t[known])) * unit if known.sum() > 1 else 0
    if usual_gap > 4 * DAY:
        raise InputError(f"weekdays: '{column}' does not have a row for each day. Leave out --weekdays.")
    if rows_by_day.max() < _FEWEST_WEEKS or np.count_nonzero(rows_by_day) < 2:
        raise InputError(
            f"weekdays: '{column}' needs {_FEWEST_WEEKS} weeks of rows. Add some, or leave out --weekdays."
        )
    seen = np.flatnonzero(rows_by_day)
    reference = seen[np.bincount(days, data.values[index, known], 7)[seen].argmax()]
    return replace(weekdays, reference=int(reference), others=tuple(day for day in seen.tolist() if day != reference))
