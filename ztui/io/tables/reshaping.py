"""Brings other layouts to a row for each time: times across the columns, lists of cases, and running totals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ztui.io.tables import headings
from ztui.io.tables.columns import Column
from ztui.io.tables.grid import Grid, TextColumn, distinct_names
from ztui.io.tables.periods import LENGTHS, as_year, first_of_week, month_number, period_ends
from ztui.io.tables.time_reading import Time
from ztui.model.calendar import DAY
from ztui.model.errors import InputError
from ztui.model.text import counted
from ztui.results import Array, Note, Rank

MAX_VALUES = 20_000_000  # of a table that had its times across
MAX_PERIODS = 1_000_000
_FEWEST_MISSED = 5  # cases that would fall in the rest of a period, so that having none there is no chance
_FEWEST_IN_TOTAL = 7  # values that never fall, before they are taken for a running total whatever their name


def unpivoted(grid: Grid, names_across: set[str]) -> Grid:
    """With `date` and `value` in place of some columns, after those others that tell its rows apart."""
    across = [each for each in grid.columns if each.name in names_across]
    rows, count = len(grid.lines), len(across)
    if rows * count > MAX_VALUES:
        raise InputError(f"the table has {rows * count:,} values; the limit is {MAX_VALUES:,}. Pick rows with --where.")
    labels = [each for each in grid.columns if each not in across and len(each.cells) > 1]
    times, time_codes = [each.name for each in across], np.tile(np.arange(count), rows)
    if all(map(month_number, times)) and (years := year_column(grid)):
        times = [f"{year}M{month_number(month)}" if as_year(year) else "" for year in years.cells for month in times]
        time_codes += count * years.codes.repeat(count)
        labels = [each for each in labels if each is not years]
    elif all(map(as_year, times)) and not any("-" in name or "/" in name for name in times):
        times = [str(as_year(name)) for name in times]
    codes_of: dict[str, int] = {}
    codes = [np.array([codes_of.setdefault(cell, len(codes_of)) for cell in each.cells])[each.codes] for each in across]
    date, value, *names = distinct_names(["date", "value", *(each.name for each in labels)])
    columns = (
        *(TextColumn(name, each.cells, each.codes.repeat(count)) for name, each in zip(names, labels)),
        TextColumn(date, times, time_codes),
        TextColumn(value, list(codes_of), np.column_stack(codes).ravel()),
    )
    return replace(grid, columns=columns, lines=grid.lines.repeat(count))


def year_column(grid: Grid) -> TextColumn | None:
    named = (each for each in grid.columns if headings.unit_mentioned(each.name) == "year")
    return next((each for each in named if any(map(as_year, each.sample))), None)


def counted_by(time: Time, period: str, starts_on_sunday: bool) -> tuple[Time, Array]:
    """Every period from the first row's to the last one's, and how many rows fall in each."""
    values, unit = time.values, time.unit or "day"
    if LENGTHS.get(unit, 0) > LENGTHS[period] or (time.is_date and (unit, period) == ("week", "month")):
        raise InputError(f"--count: the column '{time.source.name}' gives {unit}s, so not the {period} of a row.")
    if not time.is_date:
        if unit != period:
            raise InputError(f"--count {period} needs dates, and the column '{time.source.name}' has {time.told}.")
        index, step = np.floor(values), 1
    elif period == "month":
        index = np.floor(values).astype("datetime64[s]").astype("datetime64[M]").astype(float)
        step = 1
    elif unit == "week":
        index, step = values, LENGTHS["week"]
    else:
        index = first_of_week(values, starts_on_sunday) if period == "week" else values // DAY * DAY
        step = LENGTHS[period]
    if np.ptp(index) / step >= MAX_PERIODS:
        raise InputError(f"the rows span over {MAX_PERIODS:,} {period}s. Look for a mistyped time.")
    counts = np.bincount(((index - index.min()) // step).astype(int))
    starts = index.min() + step * np.arange(len(counts))
    if time.is_date and period == "month":
        starts = starts.astype(int).astype("datetime64[M]").astype("datetime64[s]").astype(float)
    weekday = " (from Sunday)" if starts_on_sunday else " (from Monday)"
    told = f"{time.told}, with {counted(len(values), 'row')} counted by {period}"
    told += weekday if period == "week" != unit else ""
    notes, longest = time.notes, int(np.diff(np.flatnonzero(counts)).max(initial=0))
    if 2 * longest > len(counts) and longest * LENGTHS[period] > LENGTHS["year"]:
        notes += (Note(f"No row falls in {longest - 1:,} {period}s on end. Look for a mistyped time.", Rank.WARNING),)
    return replace(time, values=starts, told=told, unit=period if time.is_date else time.unit, notes=notes), counts


def unfinished_ends(time: Time, starts: Time, counts: Array) -> Array:
    """The mask of the first and the last period, if the list covers so little of it that its count is too low."""
    is_unfinished = np.zeros(len(counts), bool)
    if time.unit == "day" and time.is_date and starts.unit != "day" and len(counts) > 2:
        days, ends = time.values // DAY * DAY, period_ends(starts.values, starts.unit)
        for index, missed in ((0, days.min() - starts.values[0]), (-1, ends[-1] - DAY - days.max())):
            covered = ends[index] - starts.values[index] - missed
            is_unfinished[index] = counts[index] * missed / covered >= _FEWEST_MISSED
    return is_unfinished


def differenced(column: Column, times: Array) -> Column:
    """Each total less the one before it in time. The first has none before it, and is left blank."""
    known = np.flatnonzero(~np.isnan(column.values))
    known = known[np.argsort(times[known], kind="stable")]
    if (np.diff(times[known]) == 0).any():
        raise InputError(f"the time repeats, so '{column.name}' is not one running total. Pick one place with --where.")
    values, since = np.full((2, len(times)), np.nan)
    values[known[1:]] = np.diff(column.values[known])
    since[known[1:]] = times[known[:-1]]
    notes = [Note(f"The running total '{column.name}' was differenced. Its first row has none before it, so is blank.")]
    if falls := int((values < 0).sum()):
        doubt = " It may be no running total." if 4 * falls > len(known) else ""
        notes.append(Note(f"The total '{column.name}' falls in {counted(falls, 'row')}.{doubt}", Rank.WARNING))
    return replace(column, values=values, since=since, notes=(*column.notes, *notes))


def looks_cumulative(column: Column, times: Array) -> bool:
    """Whether it rises with time and does not fall, but for a few small revisions."""
    if column.kind != "number" or column.since is not None or headings.names_time(column.name):
        return False
    is_known = ~np.isnan(column.values)
    order = np.argsort(times[is_known], kind="stable")
    steps = np.diff(column.values[is_known][order])
    is_new_time = np.diff(times[is_known][order]) > 0
    if not is_new_time.all() or len(steps) + 1 < (3 if headings.names_total(column.name) else _FEWEST_IN_TOTAL):
        return False
    rises, falls = steps[steps > 0], steps[steps < 0]
    is_clock = np.ptp(steps) == 0
    return len(rises) > 1 and not is_clock and 20 * len(falls) <= len(rises) and -50 * falls.sum() <= rises.sum()
