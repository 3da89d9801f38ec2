"""Works out when each count starts, series by series, and says what that took for granted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ztui.inference.observations import Observations
from ztui.inference.records import Records
from ztui.model.text import counted, rounded
from ztui.results import Array, Note, Rank
from ztui.scenario.scenario import Scenario

_GAP = 1.5  # times the usual spacing
_ROUNDING = 1e-9  # as a share of the span


def with_starts(
    data: Observations, records: Records, rows: Array, origin: float, scenario: Scenario, notes: list[Note]
) -> Observations:
    """Return `data`, which holds the `rows` of the records, with its `starts`. It adds to the `notes`.

    A count that would begin before t = 0 is blanked.
    """
    unit = scenario.model.time_unit
    accumulates = scenario.fit.blanks == "accumulate"
    all_t = ((records.times if records.ends is None else records.ends) - origin) / records.axis.unit
    row_starts, are_given = _row_starts(records, rows, all_t, origin)
    starts = np.tile(row_starts[rows], (len(data.series), 1))
    is_skipped = np.isnan(data.values)
    for index in np.flatnonzero(data.are_intervals).tolist():
        column, known = data.series[index].column, data.is_known[index]
        if records.is_total[index]:
            earlier_rows = np.searchsorted(records.times, records.since[index, rows][known])
            starts[index, known] = all_t[earlier_rows]
            is_skipped[index] = False
        elif accumulates:
            starts[index] = row_starts[_first_blank_before(records.is_blank[index])][rows]
            is_skipped[index] &= ~records.is_blank[index, rows]
            if longer := int((known & (starts[index] < row_starts[rows])).sum()):
                notes.append(Note(f"In '{column}', {counted(longer, 'count')} after blanks also cover the blank rows."))
        else:
            notes += _on_blanks(data, index, unit)
            notes += () if are_given else _on_gaps(data, index, data.t - starts[index])
    if skipped := int(is_skipped.sum()):
        notes.append(Note(f"Skipped {counted(skipped, 'blank cell')}."))
    if data.has_intervals:
        notes += _on_rows(data, row_starts[rows], are_given, unit)
        notes += _on_weeks(records, scenario)
    if accumulates and not (data.are_intervals & ~records.is_total).any():
        told = "--blanks accumulate is not used, since it is for counts since the row before, such as incidence(X)."
        notes.append(Note(told, Rank.WARNING))
    values = data.values.copy()
    lengths: list[float | None] = []
    for index, span in enumerate(data.spans):
        column, known = data.series[index].column, data.is_known[index]
        length = _own_length(data.t, starts[index], known, row_starts[rows]) if span == 0 else None
        lengths.append(length)
        if length:  # so that its curve and its forecast are of counts like its own
            starts[index, ~known] = data.t[~known] - length
            notes.append(
                Note(f"The counts of '{column}', and so its curve, usually cover {_told_length(length, unit)}.")
            )
        if span == 0:
            notes += _leave_out_early_counts(data, index, starts[index], values[index])
        elif span:
            notes.append(Note(f"Each value of '{column}' covers the {_told_length(span, unit)} up to its row."))
            notes += _leave_out_early_spans(data.t, span, values[index])
    return replace(data, values=values, starts=snapped(starts.clip(0), data.t), own_lengths=tuple(lengths))


def snapped(starts: Array, t: Array) -> Array:
    """With each start that differs from one of the rising times `t` only by rounding set to that."""
    tolerance = _ROUNDING * t[-1]
    nearest = t[np.searchsorted(t, starts - tolerance).clip(max=len(t) - 1)]
    return np.where(np.abs(nearest - starts) <= tolerance, nearest, starts)


def _usual(lengths: Array) -> float:
    return float(np.quantile(lengths, 0.5, method="lower"))


def _row_starts(records: Records, rows: Array, t: Array, origin: float) -> tuple[Array, bool]:
    """When each row of the records starts, in the model's time, and whether the file gave that."""
    first = int(rows.argmax())
    starts = np.append(t[0] - (_usual(np.diff(t)) if len(t) > 1 else 0), t[:-1])
    starts[rows] = np.append(_start_of_first(t[rows], t[first - 1] if first else -np.inf), t[rows][:-1])
    if records.starts is None:
        return starts, False
    given = (records.starts - origin) / records.axis.unit
    gaps = given[rows][1:] > t[rows][:-1]
    # Rows that are named as periods, and are usually further apart than that, cover more than one.
    if records.are_periods and 2 * gaps.sum() > rows.sum():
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

    Blanks at the top that outlast any later run are from before the series began, and count towards nothing.
    """
    rows = np.arange(len(is_blank))
    filled = np.flatnonzero(~is_blank)
    firsts = rows.copy()
    firsts[filled] = np.append(0, filled + 1)[:-1]
    if filled.size and filled[0] > (np.diff(filled) - 1).max(initial=0):
        firsts[filled[0]] = filled[0] - (int(_usual(np.diff(filled))) - 1 if filled.size > 1 else 0)
    return firsts


def _on_blanks(data: Observations, index: int, unit: str) -> Iterator[Note]:
    """Suggest accumulating where a series has values only now and then, or those after its blanks are larger."""
    column, values = data.series[index].column, data.values[index]
    filled = np.flatnonzero(data.is_known[index])
    if len(filled) < 3:
        return
    own = float(np.median(np.diff(data.t[filled])))
    if own > _GAP * _usual(np.diff(data.t)) and np.median(np.diff(filled)) > 1:
        yield Note(
            f"'{column}' has a value only every {_told_length(own, unit)}, and each is taken to count one row's time. "
            "If it counts all of that, give --blanks accumulate.",
            Rank.WARNING,
        )
        return
    counts, rows_covered = values[filled[1:]], np.diff(filled)
    follows_blank = rows_covered > 1
    if follows_blank.any() and not follows_blank.all():
        expected = np.interp(filled[1:][follows_blank], filled[1:][~follows_blank], counts[~follows_blank])
        if_skipped, if_accumulated = expected.sum(), expected @ rows_covered[follows_blank]
        if counts[follows_blank].sum() > (if_skipped + if_accumulated) / 2 > 0:
            yield Note(
                f"In '{column}', the counts after blank rows are larger than their neighbours. If they hold the cases "
                "of those rows, give --blanks accumulate.",
                Rank.WARNING,
            )


def _on_gaps(data: Observations, index: int, lengths: Array) -> Iterator[Note]:
    usual = _usual(lengths)
    if (gaps := data.is_known[index] & (lengths > _GAP * usual)).any():
        yield Note(
            f"The rows are unevenly spaced, up to {rounded(lengths[gaps].max())} apart, and a row after such a gap "
            f"is taken to count all of it. If each row counts only {rounded(usual)}, observe "
            f"incidence(X, {rounded(usual)}).",
            Rank.WARNING,
        )


def _on_rows(data: Observations, starts: Array, are_given: bool, unit: str) -> Iterator[Note]:
    lengths, tolerance = data.t - starts, _ROUNDING * data.t[-1]
    covered = "its row's own period" if are_given else "the time since the row before"
    told = f"Each count covers {covered}, which is usually {_told_length(_usual(lengths), unit)}."
    if starts[0] < -tolerance or data.t[0] == 0:
        yield Note(f"{told} The first row's began before t = 0, so it is not used. An earlier --origin would use it.")
    else:
        yield Note(f"{told} The first row is taken to cover {_told_length(lengths[0], unit)}.")
    if gaps := int((starts[1:] > data.t[:-1] + tolerance).sum()):
        yield Note(f"The rows have {counted(gaps, 'gap')}, and nothing is fitted to the time in them.")
    if overlaps := int((starts[1:] < data.t[:-1] - tolerance).sum()):
        told = f"The periods overlap in {counted(overlaps, 'row')}, so some cases are fitted twice."
        yield Note(f"{told} If the file has totals beside their parts, pick one kind with --where.", Rank.WARNING)


def _on_weeks(records: Records, scenario: Scenario) -> Iterator[Note]:
    if records.may_start_weeks and not records.is_total.all():
        is_on_calendar = scenario.model.calendar or scenario.fit.origin
        yield Note(
            "The dates are a week apart, and nothing says whether each starts or ends its week. Each count was taken "
            "to end at its date. If a date is its week's first day, give --time-format weeks; if the last, week-ends.",
            Rank.WARNING if is_on_calendar else Rank.DETAIL,
        )


def _leave_out_early_counts(data: Observations, index: int, starts: Array, values: Array) -> Iterator[Note]:
    """Blank, in place, the `values` that begin before t = 0. The first row has a sentence of its own."""
    is_early = (starts < -_ROUNDING * data.t[-1]) | (data.t == 0)
    if later := int((is_early & ~np.isnan(values))[1:].sum()):
        yield Note(f"Left out {counted(later, 'count')} of '{data.series[index].column}' that began before t = 0.")
    values[is_early] = np.nan


def _leave_out_early_spans(t: Array, span: float, values: Array) -> Iterator[Note]:
    is_early = ~np.isnan(values) & (t < span * (1 - _ROUNDING))
    values[is_early] = np.nan
    if is_early.any():
        yield Note(f"Left out {counted(int(is_early.sum()), 'value')} whose span begins before t = 0.")


def _own_length(t: Array, starts: Array, known: Array, row_starts: Array) -> float | None:
    """The usual length of a series' counts, if that is well above that of their rows, as for weekly deaths by day."""
    if not known.any():
        return None
    length = _usual((t - starts)[known])
    return length if length > _GAP * _usual((t - row_starts)[known]) else None


def _told_length(length: float, unit: str) -> str:
    return f"{rounded(length)} {unit.removesuffix('s' if rounded(length) == '1' else '')}".strip()
