"""Works out the interval that each count covers, series by series, and says what that took for granted.

A count is an observed incidence, such as a week's new cases. It ends at its row's time, and its start is found here.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ztui.inference.data.observations import ROUNDING, Observations, snapped
from ztui.inference.data.records import Records
from ztui.model.clock import Clock
from ztui.results import Array, Note, NoteKind, Rank, Worded
from ztui.scenario.scenario import Scenario

_GAP = 1.5  # times the usual spacing


def with_starts(
    data: Observations, records: Records, is_chosen: Array, origin: float, scenario: Scenario
) -> tuple[Observations, list[Note]]:
    """Return `data` with its `starts` [series, row], and notes on how they were found.

    `records` has every row of the file, and `data` has those in the mask `is_chosen`. `origin` is t = 0 in the file's
    units. A count that would begin before that is blanked.
    """
    unit = scenario.model.time_unit
    all_t = records.model_times(origin)  # [row of the file]
    all_row_starts, are_given = _row_starts(records, is_chosen, all_t, origin)
    row_starts = all_row_starts[is_chosen]  # [chosen row]
    starts = np.tile(row_starts, (len(data.series), 1))
    is_skipped = np.isnan(data.values)
    notes: list[Note] = []
    for index in np.flatnonzero(data.are_intervals).tolist():
        known = data.is_known[index]
        if records.is_total[index]:  # a running total, whose difference counts from the total before
            rows_of_earlier_totals = np.searchsorted(records.times, records.since[index, is_chosen][known])
            starts[index, known] = all_t[rows_of_earlier_totals]
            is_skipped[index] = False
        elif scenario.fit.blanks == "accumulate":
            starts[index] = all_row_starts[_first_blank_before(records.is_blank[index])][is_chosen]
            is_skipped[index] &= ~records.is_blank[index, is_chosen]
            notes += _of_accumulated(data.series[index].column, known & (starts[index] < row_starts))
        else:
            notes += _of_blanks(data, index, unit)
            if not are_given:
                notes += _of_gaps(data, index, data.t - starts[index])
    if is_skipped.any():
        notes.append(Note.detail(NoteKind.INTERVALS, "Skipped {cells:#blank cell}.", cells=is_skipped.sum()))
    if data.has_intervals:
        notes += _of_rows(data, row_starts, are_given, unit, bool(scenario.fit.seasons))
        notes += _of_weeks(records, scenario)
    if scenario.fit.blanks == "accumulate" and not (data.are_intervals & ~records.is_total).any():
        template = "--blanks accumulate is not used, since it is for counts since the row before, such as incidence(X)."
        notes.append(Note.warning(NoteKind.UNUSED_INPUT, template))

    values = data.values.copy()
    own_lengths = tuple(_own_length(data, index, starts[index], row_starts) for index in range(len(data.series)))
    for index, length in enumerate(own_lengths):
        if length:  # its blank rows get the same length, so that its curve is of counts like its own
            is_blank = ~data.is_known[index]
            starts[index, is_blank] = data.t[is_blank] - length
            notes.append(_of_own_length(data.series[index].column, length, unit))
        is_early = _begin_before_zero(data, index, starts[index])
        values[index, is_early] = np.nan
        notes += _of_early_values(data, index, is_early, unit)
    return replace(data, values=values, starts=snapped(starts.clip(0), data.t), own_lengths=own_lengths), notes


def _usual(lengths: Array) -> float:
    return float(np.quantile(lengths, 0.5, method="lower"))


def _row_starts(records: Records, is_chosen: Array, t: Array, origin: float) -> tuple[Array, bool]:
    """Return when each row of the file starts, in the model's time as `t` is, and whether the file gave that.

    If it did not, a chosen row starts at the chosen row before it.
    """
    first = int(is_chosen.argmax())
    chosen_t = t[is_chosen]
    spacing = _usual(np.diff(t)) if len(t) > 1 else 0
    starts = np.append(t[0] - spacing, t[:-1])
    before_first = t[first - 1] if first else -np.inf
    starts[is_chosen] = np.append(_start_of_first(chosen_t, before_first), chosen_t[:-1])
    if records.starts is None:
        return starts, False
    given = (records.starts - origin) / records.axis.unit
    follows_gap = given[is_chosen][1:] > chosen_t[:-1]
    # If most rows that are labelled as weeks or months have gaps between them, each counts since the row before.
    if records.are_periods and follows_gap.sum() > len(chosen_t) / 2:
        starts[first] = given[first]
        return starts, False
    return given, True


def _start_of_first(t: Array, previous: float) -> float:
    """One usual spacing before the first row. The file's row before it shows that best, unless there is a gap."""
    if len(t) == 1:
        return previous if np.isfinite(previous) else 0.0
    usual = _usual(np.diff(t))
    return previous if usual and 1 / _GAP <= (t[0] - previous) / usual <= _GAP else t[0] - usual


def _first_blank_before(is_blank: Array) -> Array:
    """For each row, the first of the blank rows just before it, or else itself.

    Blanks at the top that outlast any later stretch of blanks are from before the series began, and count for nothing.
    """
    rows = np.arange(len(is_blank))
    filled = np.flatnonzero(~is_blank)
    firsts = rows.copy()
    firsts[filled] = np.append(0, filled + 1)[:-1]
    if filled.size and filled[0] > (np.diff(filled) - 1).max(initial=0):
        usual_blanks = int(_usual(np.diff(filled))) - 1 if filled.size > 1 else 0
        firsts[filled[0]] = filled[0] - usual_blanks
    return firsts


def _of_accumulated(column: str, is_longer: Array) -> Iterator[Note]:
    if is_longer.any():
        template = "In '{column}', {counts:#count} after blanks also cover the blank rows."
        yield Note.detail(NoteKind.INTERVALS, template, column=column, counts=is_longer.sum())


def _of_blanks(data: Observations, index: int, unit: str) -> Iterator[Note]:
    """Suggest accumulating where a series has values only now and then, or those after its blanks are larger."""
    column = data.series[index].column
    filled = np.flatnonzero(data.is_known[index])
    if len(filled) < 3:
        return
    spacing = float(np.median(np.diff(data.t[filled])))
    if spacing > _GAP * _usual(np.diff(data.t)) and np.median(np.diff(filled)) > 1:
        yield Note.warning(
            NoteKind.INTERVALS,
            "'{column}' has a value only every {spacing}, and each is taken to count one row's time. If it counts all "
            "of that, give --blanks accumulate.",
            column=column,
            spacing=_worded_duration(spacing, unit),
        )
    elif _are_larger_after_blanks(data.values[index], filled):
        yield Note.warning(
            NoteKind.INTERVALS,
            "In '{column}', the counts after blank rows are larger than their neighbours. If they hold the cases of "
            "those rows, give --blanks accumulate.",
            column=column,
        )


def _are_larger_after_blanks(values: Array, filled: Array) -> bool:
    """Whether they are nearer to what their neighbours predict for several rows than for one. `filled` are indices."""
    rows = filled[1:]
    rows_covered = np.diff(filled)
    follows_blank = rows_covered > 1
    if follows_blank.all() or not follows_blank.any():
        return False
    per_row = np.interp(rows[follows_blank], rows[~follows_blank], values[rows[~follows_blank]])
    if_skipped = per_row.sum()
    if_accumulated = per_row @ rows_covered[follows_blank]
    return bool(values[rows[follows_blank]].sum() > (if_skipped + if_accumulated) / 2 > 0)


def _of_gaps(data: Observations, index: int, lengths: Array) -> Iterator[Note]:
    usual = _usual(lengths)
    follows_gap = data.is_known[index] & (lengths > _GAP * usual)
    if follows_gap.any():
        yield Note.warning(
            NoteKind.INTERVALS,
            "The rows are unevenly spaced, up to {longest} apart, and a row after such a gap is taken to count all of "
            "it. If each row counts only {usual}, observe incidence(X, {usual}).",
            longest=lengths[follows_gap].max(),
            usual=usual,
        )


def _of_rows(data: Observations, starts: Array, are_given: bool, unit: str, is_season: bool) -> Iterator[Note]:
    lengths = data.t - starts
    tolerance = ROUNDING * data.t[-1]
    covered = "its row's own period" if are_given else "the time since the row before"
    if starts[0] < -tolerance or data.t[0] == 0:
        on_first = "The first row's count began before t = 0, so it is not used. An earlier --origin would use it"
        on_first += ", with --window in place of --seasons." if is_season else "."
    else:
        on_first = "The first row is taken to cover {first}."
    yield Note.detail(
        NoteKind.INTERVALS,
        "Each count covers {covered}, which is usually {usual}. " + on_first,
        covered=covered,
        usual=_worded_duration(_usual(lengths), unit),
        first=_worded_duration(lengths[0], unit),
    )
    gaps = (starts[1:] > data.t[:-1] + tolerance).sum()
    if gaps:
        template = "The rows have {gaps:#gap}, and nothing is fitted to the time in them."
        yield Note.detail(NoteKind.INTERVALS, template, gaps=gaps)
    overlaps = (starts[1:] < data.t[:-1] - tolerance).sum()
    if overlaps:
        yield Note.warning(
            NoteKind.INTERVALS,
            "The periods overlap in {rows:#row}, so some cases are fitted twice. If the file has totals beside their "
            "parts, pick one kind with --where.",
            rows=overlaps,
        )


def _of_weeks(records: Records, scenario: Scenario) -> Iterator[Note]:
    if records.may_start_weeks and not records.is_total.all():
        moves_the_fit = scenario.model.calendar or scenario.fit.origin
        yield Note.of(
            Rank.WARNING if moves_the_fit else Rank.DETAIL,
            NoteKind.INTERVALS,
            "The dates are a week apart, and nothing says whether each starts or ends its week. Each count was taken "
            "to end at its date. If a date is its week's first day, give --time-format weeks; if the last, week-ends.",
        )


def _own_length(data: Observations, index: int, starts: Array, row_starts: Array) -> float | None:
    """Return the usual length of a series' counts, if that is well above their rows', as for weekly deaths by day."""
    known = data.is_known[index]
    if not (data.are_intervals[index] and known.any()):
        return None
    length = _usual((data.t - starts)[known])
    return length if length > _GAP * _usual((data.t - row_starts)[known]) else None


def _of_own_length(column: str, length: float, unit: str) -> Note:
    template = "The counts of '{column}', and so its curve, usually cover {length}."
    return Note.detail(NoteKind.INTERVALS, template, column=column, length=_worded_duration(length, unit))


def _begin_before_zero(data: Observations, index: int, starts: Array) -> Array:
    """Return the mask of a series' values that look back to before t = 0."""
    known = data.is_known[index]
    fixed_span = data.spans[index]  # the 7 of incidence(X, 7)
    if data.are_intervals[index]:
        return known & ((starts < -ROUNDING * data.t[-1]) | (data.t == 0))
    if fixed_span:
        return known & (data.t < fixed_span * (1 - ROUNDING))
    return np.zeros(len(known), bool)


def _of_early_values(data: Observations, index: int, is_early: Array, unit: str) -> Iterator[Note]:
    column = data.series[index].column
    fixed_span = data.spans[index]
    if fixed_span:
        template = "Each value of '{column}' covers the {span} up to its row."
        yield Note.detail(NoteKind.INTERVALS, template, column=column, span=_worded_duration(fixed_span, unit))
        if is_early.any():
            template = "Left out {values:#value} whose span begins before t = 0."
            yield Note.detail(NoteKind.ROWS_DROPPED, template, values=is_early.sum())
    elif is_early[1:].any():  # the first row has a note of its own
        template = "Left out {counts:#count} of '{column}' that began before t = 0."
        yield Note.detail(NoteKind.ROWS_DROPPED, template, counts=is_early[1:].sum(), column=column)


def _worded_duration(length: float, unit: str) -> Worded:
    return Worded(length, Clock(unit).span(length))
