"""Brings other layouts to a row for each time: times across the columns, lists of cases, and running totals."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ztui.io.tables import headings
from ztui.io.tables.columns import Column
from ztui.io.tables.grid import Grid, TextColumn, distinct_names
from ztui.io.tables.periods import LENGTHS, as_year, first_of_week, month_number, period_ends
from ztui.io.tables.time_reading import Time
from ztui.model.calendar import DAY
from ztui.model.errors import InputError
from ztui.model.text import counted
from ztui.results import Array, Note
from ztui.results.notes import NoteKind

MAX_VALUES = 20_000_000  # of a table that had its times across
MAX_PERIODS = 1_000_000
_FEWEST_MISSED = 5  # cases that would fall in the rest of a period, so that having none there is no accident
_FEWEST_IN_TOTAL = 7  # values that never fall, before they are taken for a running total whatever their name


def unpivoted(grid: Grid, names_across: set[str]) -> Grid:
    """Return a long table, with a row for each cell of the columns that are named as times.

    Its columns are those of the others that tell the rows apart, then `date`, then `value`.
    """
    across = [column for column in grid.columns if column.name in names_across]
    rows = len(grid.lines)
    count = len(across)
    if rows * count > MAX_VALUES:
        raise InputError(f"the table has {rows * count:,} values; the limit is {MAX_VALUES:,}. Pick rows with --where.")
    labels = [column for column in grid.columns if column not in across and len(column.cells) > 1]
    times = [column.name for column in across]
    time_codes = np.tile(np.arange(count), rows)
    years = year_column(grid) if all(map(month_number, times)) else None
    if years:
        times = [f"{year}M{month_number(month)}" if as_year(year) else "" for year in years.cells for month in times]
        time_codes += count * years.codes.repeat(count)
        labels = [column for column in labels if column is not years]
    elif all(map(as_year, times)) and not any("-" in name or "/" in name for name in times):
        times = [str(as_year(name)) for name in times]
    date_name, value_name, *label_names = distinct_names(["date", "value", *(column.name for column in labels)])
    columns = (
        *(TextColumn(name, column.cells, column.codes.repeat(count)) for name, column in zip(label_names, labels)),
        TextColumn(date_name, times, time_codes),
        _interleaved(value_name, across),
    )
    return replace(grid, columns=columns, lines=grid.lines.repeat(count))


def _interleaved(name: str, columns: list[TextColumn]) -> TextColumn:
    """Return one column with the cells of several, row by row."""
    code_of: dict[str, int] = {}
    codes = []
    for column in columns:
        new_codes = np.array([code_of.setdefault(cell, len(code_of)) for cell in column.cells])
        codes.append(new_codes[column.codes])
    return TextColumn(name, list(code_of), np.column_stack(codes).ravel())


def year_column(grid: Grid) -> TextColumn | None:
    """Return the first column that is named as years and holds some, or None."""
    for column in grid.columns:
        if headings.unit_mentioned(column.name) == "year" and any(map(as_year, column.sample)):
            return column
    return None


class Counts(NamedTuple):
    """A list of cases, counted by period."""

    time: Time  # the start of each period
    counts: Array  # [period]


def counted_by(time: Time, period: str, starts_on_sunday: bool) -> Counts:
    """Count a list's rows in every day, week or month from the first row's to the last one's."""
    unit = time.unit or "day"
    if LENGTHS.get(unit, 0) > LENGTHS[period] or (time.is_date and (unit, period) == ("week", "month")):
        raise InputError(f"--count: the column '{time.source.name}' gives {unit}s, so not the {period} of a row.")
    if not time.is_date and unit != period:
        raise InputError(f"--count {period} needs dates, and the column '{time.source.name}' has {time.description}.")
    bins = _bin_of_each_row(time, period, starts_on_sunday)
    step = LENGTHS[period] if time.is_date and period != "month" else 1
    if np.ptp(bins) / step >= MAX_PERIODS:
        raise InputError(f"the rows span over {MAX_PERIODS:,} {period}s. Look for a mistyped time.")
    counts = np.bincount(((bins - bins.min()) // step).astype(int))
    starts = bins.min() + step * np.arange(len(counts))
    if time.is_date and period == "month":
        starts = starts.astype(int).astype("datetime64[M]").astype("datetime64[s]").astype(float)
    description = f"{time.description}, with {counted(len(time.values), 'row')} counted by {period}"
    if period == "week" and unit != "week":
        description += " (from Sunday)" if starts_on_sunday else " (from Monday)"
    notes = time.notes
    longest_step = int(np.diff(np.flatnonzero(counts)).max(initial=0))
    if 2 * longest_step > len(counts) and longest_step * LENGTHS[period] > LENGTHS["year"]:
        template = "No row falls in {empty} {period}s on end. Look for a mistyped time."
        notes += (Note.warning(NoteKind.TIME_COLUMN, template, empty=longest_step - 1, period=period),)
    unit = period if time.is_date else time.unit
    return Counts(replace(time, values=starts, description=description, unit=unit, notes=notes), counts)


def _bin_of_each_row(time: Time, period: str, starts_on_sunday: bool) -> Array:
    """Return the start of each row's period: a whole number, a month's number from 1970, or seconds from 1970."""
    if not time.is_date:
        return np.floor(time.values)
    if period == "month":
        return np.floor(time.values).astype("datetime64[s]").astype("datetime64[M]").astype(float)
    if time.unit == "week":
        return time.values
    if period == "week":
        return first_of_week(time.values, starts_on_sunday)
    return time.values // DAY * DAY


def unfinished_ends(cases: Time, starts: Time, counts: Array) -> Array:
    """Return a mask by period, which marks the first or the last if the list covers too little of it."""
    is_unfinished = np.zeros(len(counts), bool)
    if cases.unit == "day" and cases.is_date and starts.unit != "day" and len(counts) > 2:
        days = cases.values // DAY * DAY
        ends = period_ends(starts.values, starts.unit)
        missed_at_start = days.min() - starts.values[0]
        missed_at_end = ends[-1] - DAY - days.max()
        for index, missed in ((0, missed_at_start), (-1, missed_at_end)):
            covered = ends[index] - starts.values[index] - missed
            is_unfinished[index] = counts[index] * missed / covered >= _FEWEST_MISSED
    return is_unfinished


def differenced(column: Column, times: Array) -> Column:
    """Return a running total as its increases, in order of time. The earliest row has none, and is blank."""
    known = np.flatnonzero(~np.isnan(column.values))
    known = known[np.argsort(times[known], kind="stable")]
    if (np.diff(times[known]) == 0).any():
        raise InputError(f"the time repeats, so '{column.name}' is not one running total. Pick one place with --where.")
    values, since = np.full((2, len(times)), np.nan)
    values[known[1:]] = np.diff(column.values[known])
    since[known[1:]] = times[known[:-1]]
    template = "The running total '{column}' was differenced. Its first row has none before it, so is blank."
    notes = [Note.detail(NoteKind.FILE_READING, template, column=column.name)]
    falls = np.count_nonzero(values < 0)
    if falls:
        template = "The total '{column}' falls in {rows:#row}."
        if 4 * falls > len(known):
            template += " It may be no running total."
        notes.append(Note.warning(NoteKind.FILE_READING, template, column=column.name, rows=falls))
    return replace(column, values=values, since=since, notes=(*column.notes, *notes))


def looks_cumulative(column: Column, times: Array) -> bool:
    """Return whether a column rises with time and never falls, but for a few small revisions."""
    if column.kind != "number" or column.since is not None or headings.names_time(column.name):
        return False
    is_known = ~np.isnan(column.values)
    order = np.argsort(times[is_known], kind="stable")
    steps = np.diff(column.values[is_known][order])
    is_new_time = np.diff(times[is_known][order]) > 0
    fewest_values = 3 if headings.names_total(column.name) else _FEWEST_IN_TOTAL
    if not is_new_time.all() or len(steps) + 1 < fewest_values:
        return False
    rises = steps[steps > 0]
    falls = steps[steps < 0]
    is_evenly_spaced = np.ptp(steps) == 0  # as a time or a row number is
    are_falls_slight = 20 * len(falls) <= len(rises) and -50 * falls.sum() <= rises.sum()
    return len(rises) > 1 and not is_evenly_spaced and are_falls_slight
