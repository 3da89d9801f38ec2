"""Finds the start and the end of the stretch of time that each row of a table covers, where the file tells them.

The evidence, strongest first: a column of starts with one of ends; the setting `time_format`; the name of the column
of dates; a column that names each row's period; a week's number beside the date; dates that all begin or end a month.
A start is the first moment covered, and an end the first moment that is not.
"""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from ztui.io.tables import headings
from ztui.io.tables.columns import kind_of_column
from ztui.io.tables.grid import Grid, TextColumn
from ztui.io.tables.periods import LENGTHS, first_of_week, period_ends, period_named
from ztui.io.tables.time_reading import Time, read_time
from ztui.model.calendar import DAY
from ztui.model.errors import InputError
from ztui.results import Array, Note, NoteKind
from ztui.scenario.data_settings import TableSettings

WEEK = LENGTHS["week"]
_FEWEST_IN_RUN = 3  # equal steps in a row, before they are taken for a period of their own and not for gaps
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


class _Period(NamedTuple):
    """A number of calendar months, or else of seconds."""

    months: int = 0
    seconds: float = 0.0


def with_intervals(time: Time, grid: Grid, options: TableSettings) -> Time:
    """Return the time with each row's `starts` and `ends`, if the file shows them. `grid` has the same rows."""
    if options.time_format in ("days", "number") or not len(time.values):
        return time
    paired = _from_two_columns(time, grid, options)
    if paired and time.is_date and time.unit == "day" and period_named(options.time_format):
        template = "--time-format {format} is not used, since the file gives each row's start and end."
        unused = Note.warning(NoteKind.UNUSED_INPUT, template, format=options.time_format)
        return replace(paired, notes=(*paired.notes, unused))
    if paired:
        return paired
    if time.is_date and time.unit == "day":
        return _from_dates(time, grid, options)
    if time.is_date and time.unit == "week" and options.time_format == "auto":
        return _from_dates_beside_weeks(time, grid, options)
    return time


def period_of(length: float) -> str:
    """Return "day", "week", "month", "quarter" or "year" for a length in seconds, or "period" for any other."""
    for name, usual in LENGTHS.items():
        tolerance = 3 * DAY if usual > WEEK else 0
        if abs(length - usual) <= tolerance:
            return name
    return "period"


def _values_of(column: TextColumn, time: Time, grid: Grid, options: TableSettings) -> Array | None:
    """Return a column's value in each row, or None unless all are of the time's kind: dates, or numbers."""
    with suppress(InputError):
        other = read_time(column, grid, TableSettings({**options.parsed, "time_format": "auto"}))
        is_same_kind = other.is_date == time.is_date and (other.unit == "day" or not other.is_date)
        if is_same_kind and not np.isnan(other.values).any():
            return other.values
    return None


def _from_two_columns(time: Time, grid: Grid, options: TableSettings) -> Time | None:
    """Take the intervals from a column of starts and a column of ends, if some pair fits the time."""
    firsts = [column for column in grid.columns if headings.names_start(column.name)]
    lasts = [column for column in grid.columns if headings.names_end(column.name) and column not in firsts]
    if time.is_date and time.unit == "day" and bool(firsts) != bool(lasts):  # as `date` is beside `end_date`
        time_columns = [column for column in grid.columns if column.name == time.source.name]
        firsts = firsts or time_columns
        lasts = lasts or time_columns
    for first, last in product(firsts[:4], lasts[:4]):
        if first is last or not (time.is_date or time.source.name in (first.name, last.name)):
            continue
        starts = _values_of(first, time, grid, options)
        ends = _values_of(last, time, grid, options)
        if starts is None or ends is None or not _bound_each_row(starts, ends, time):
            continue
        # Rolling windows overlap, but so do a date and the end of something else, such as a quarantine.
        if _mostly_overlap(starts, ends) and not headings.name_one_period(first.name, last.name):
            continue
        if _includes_its_end(starts, ends, step=DAY if time.is_date else 1.0):
            if time.is_date:
                ends = ends + DAY  # a date's day runs on from its midnight
            else:
                starts = starts - 1  # the day numbered n runs up to t = n
        description = f"{time.description}, each row from its '{first.name}' to its '{last.name}'"
        return replace(time, starts=starts, ends=ends, description=description)
    return None


def _bound_each_row(starts: Array, ends: Array, time: Time) -> bool:
    """Return whether these are the bounds of each row's own interval, and not those of a whole season, say."""
    if (ends < starts).any():
        return False
    if (ends == starts).all():  # single days, or else one time given twice
        return time.is_date and _are_daily(starts)
    slack = WEEK if time.unit == "week" and time.is_date else 0  # its weeks may start on another day
    is_within = (time.values >= starts - slack) & (time.values <= ends)
    distinct_starts = len(np.unique(starts))
    return bool(is_within.all()) and distinct_starts == len(np.unique(ends)) and distinct_starts >= time.count


def _are_daily(dates: Array) -> bool:
    steps = np.diff(np.unique(dates))
    return bool(steps.size and not (dates % DAY).any() and np.median(steps) == DAY)


def _mostly_overlap(starts: Array, ends: Array) -> bool:
    """Whether most intervals reach past the start of the next. As many starts as ends must be distinct."""
    overlaps = np.unique(ends)[:-1] > np.unique(starts)[1:]
    return bool(2 * overlaps.sum() > len(overlaps))


def _includes_its_end(starts: Array, ends: Array, step: float) -> bool:
    """Whether the end names the last day that is covered, as it does unless the next row starts on that day."""
    if (ends % step).any():
        return False
    if _mostly_overlap(starts, ends):  # the next rows say nothing, but a rolling window is usually whole weeks
        return bool(((ends - starts) % (7 * step)).any())
    if np.isin(ends[ends > starts], starts).any():
        return bool(np.isin(ends + step, starts).sum() > np.isin(ends, starts).sum())
    return bool(np.isin(ends + step, starts).any() or (step == DAY and (ends - starts != WEEK).any()))


def _from_dates_beside_weeks(time: Time, grid: Grid, options: TableSettings) -> Time:
    """Weeks start on Monday or on Sunday, and a date beside them tells which."""
    for column in grid.columns:
        if column.name in time.source.name.split(",") or kind_of_column(column) != "date":
            continue
        dates = _values_of(column, time, grid, options)
        if dates is not None and np.ptp(dates - time.values) == 0 and abs(dates[0] - time.values[0]) < 2 * WEEK:
            dated = _from_dates(Time(column, dates, "", is_date=True, unit="day"), grid, options)
            if dated.starts is not None and (dated.starts != time.values).any():
                description = f"weeks, whose days are those of '{column.name}'"
                return replace(time, values=dated.starts, starts=dated.starts, ends=dated.ends, description=description)
    return time


def _from_dates(time: Time, grid: Grid, options: TableSettings) -> Time:
    """Work out the intervals from one column of dates, by the evidence in the order that the module lists."""
    if period_named(options.time_format):
        return _from_time_format(time, options.time_format)
    days = np.unique(time.values)
    if options.time_format not in ("auto", "serial") or len(days) < 2:
        return time
    name = time.source.name
    steps = np.diff(days)
    is_weekly = np.median(steps) == WEEK
    is_spaced = len(days) > 2 and np.quantile(steps, 0.9) >= WEEK and (np.median(steps) > DAY or steps.max() > 4 * WEEK)
    if (is_spaced or is_weekly) and headings.names_end(name) and not (days % DAY).any():
        return _as_last_days(time)
    if options.cumulative:  # a running total is as of its date
        return time
    if (is_spaced or is_weekly) and headings.names_start(name):
        return _as_first_days(time)
    labelled = _from_named_periods(time, grid)
    if not labelled and is_weekly:
        labelled = _from_week_numbers(time, grid)
    if labelled:
        return labelled
    if _begins_with_months(days):
        return _as_first_days(time)
    if _are_firsts(days + DAY).all() and _begins_with_months(days + DAY):
        return _as_last_days(time)
    return replace(time, may_start_weeks=bool(is_weekly))


def _from_time_format(time: Time, time_format: str) -> Time:
    period = period_named(time_format)
    if period != "week" and not _are_firsts(time.values).all():
        raise InputError(f"--time-format {time_format}: some dates of '{time.source.name}' start no {period}.")
    if time_format == "week-ends":
        return _dated(time, time.values + DAY - WEEK, time.values + DAY, "")
    return _dated(time, time.values, period_ends(time.values, period), "")


def _dated(time: Time, starts: Array, ends: Array, evidence: str) -> Time:
    """Return the time with these intervals, and with a description of which day of its period each date is."""
    lengths = (ends - starts)[np.argsort(starts, kind="stable")]
    periods = list(dict.fromkeys(period_of(length) for length in lengths.tolist()))
    are_first_days = bool((starts == time.values).all())
    if are_first_days:
        day = "the first day"
    elif (ends == time.values + DAY).all():
        day = "the last day"
    else:
        day = "the date"
    has_one_period = len(periods) == 1 and periods != ["period"]
    return replace(
        time,
        starts=starts,
        ends=ends,
        unit=periods[0] if are_first_days and has_one_period else time.unit,
        description=f"{time.description}, each {day} of a {' and later a '.join(periods[:3])}{evidence}",
        gives_only_ends=not are_first_days,
    )


def _month_numbers(seconds: Array) -> Array:
    return np.floor(seconds).astype("datetime64[s]").astype("datetime64[M]").astype(int)


def _first_days(month_numbers: Array | int) -> Array:
    return np.asarray(month_numbers).astype("datetime64[M]").astype("datetime64[s]").astype(float)


def _are_firsts(seconds: Array) -> Array:
    return _first_days(_month_numbers(seconds)) == seconds


def _begins_with_months(days: Array) -> bool:
    """Whether all are firsts of months that are usually a period apart, or the first three are a period apart."""
    if len(days) < 3:
        return False
    steps = np.diff(_month_numbers(days))
    if _are_firsts(days).all() and np.median(steps) in _MONTHS_IN.values():
        return True
    return bool(_are_firsts(days[:3]).all() and steps[0] == steps[1] and steps[0] in _MONTHS_IN.values())


def _as_first_days(time: Time) -> Time:
    """Take each date as the first day of a period, which ends at the next date at the latest."""
    starts, places = np.unique(time.values, return_inverse=True)
    periods = _periods_between(starts)
    ends = _shifted(starts, [*periods, periods[-1]], direction=1)
    ends = np.minimum(ends, np.append(starts[1:], np.inf))
    return _dated(time, time.values, ends[places], " (with --time-format days, each would end its count)")


def _as_last_days(time: Time) -> Time:
    """Take each date as the last day of a period, which starts after the date before it at the earliest."""
    ends, places = np.unique(time.values + DAY, return_inverse=True)
    periods = _periods_between(ends)
    starts = _shifted(ends, [periods[0], *periods], direction=-1)
    starts = np.maximum(starts, np.append(-np.inf, ends[:-1]))
    return _dated(time, starts[places], time.values + DAY, "")


def _shifted(boundaries: Array, periods: list[_Period], direction: int) -> Array:
    """Move each boundary by its own period: forward for a `direction` of 1, and back for -1."""
    months, seconds = np.transpose(periods)
    by_months = _first_days(_month_numbers(boundaries) + direction * months.astype(int))
    return np.where(months > 0, by_months, boundaries + direction * seconds)


def _periods_between(boundaries: Array) -> list[_Period]:
    """Return the period that each step stands for. An odd step holds a gap, and gets the period before it."""
    steps = _steps_between(boundaries)
    [(commonest, occurrences)] = Counter(steps).most_common(1)
    if occurrences == 1:
        return steps
    periods: list[_Period] = []
    for step, run in groupby(steps):
        count = len(list(run))
        opens_with_months = not periods and step.months in _MONTHS_IN.values()
        if step == commonest or count >= _FEWEST_IN_RUN or opens_with_months:
            period = step
        elif periods:
            period = periods[-1]
        else:
            period = commonest
        periods += [period] * count
    return periods


def _steps_between(boundaries: Array) -> list[_Period]:
    """Return each step in calendar months if it spans whole ones, and otherwise in seconds."""
    months = _month_numbers(boundaries)
    is_near_first = boundaries - _first_days(months) < WEEK  # as the first week of a year is
    is_aligned = _are_firsts(boundaries)[:-1] & is_near_first[1:]
    steps = []
    for count, length, aligned in zip(np.diff(months).tolist(), np.diff(boundaries).tolist(), is_aligned.tolist()):
        is_whole_months = aligned and count and length > 4 * WEEK - DAY
        steps.append(_Period(months=count) if is_whole_months else _Period(seconds=length))
    return steps


def _from_named_periods(time: Time, grid: Grid) -> Time | None:
    """Take the intervals from a column whose cells name each row's period, such as Year, Month and Week."""
    for column in grid.columns:
        names = [headings.period_word(cell) for cell in column.cells[:8]]
        if len(column.cells) > len(LENGTHS) or not set(names) & _MONTHS_IN.keys() or not set(names) <= LENGTHS.keys():
            continue
        periods = np.array(names)[column.codes]
        is_long = np.isin(periods, list(_MONTHS_IN))
        for direction, boundaries in ((1, time.values), (-1, time.values + DAY)):
            if _are_firsts(boundaries[is_long]).all():
                opposite = boundaries.copy()
                for name in set(names):
                    opposite[periods == name] = period_ends(boundaries[periods == name], name, direction)
                starts = np.minimum(boundaries, opposite)
                ends = np.maximum(boundaries, opposite)
                return _dated(time, starts, ends, f", as '{column.name}' says")
    return None


def _from_week_numbers(time: Time, grid: Grid) -> Time | None:
    """Take the intervals from a column of ISO 8601's or the CDC's week numbers beside the dates.

    A date that begins or ends its week settles which system they follow.
    """
    has_years = any(headings.unit_mentioned(column.name) == "year" for column in grid.columns)
    for column in grid.columns:
        numbers = _week_numbers_in(column) if column.name != time.source.name else None
        if numbers is None:
            continue
        suggests_sunday = headings.likely_formats(column.name)[:1] == ("epi-weeks",)
        firsts = [first_of_week(time.values, on_sunday) for on_sunday in (suggests_sunday, not suggests_sunday)]
        fitting = [starts for starts in firsts if (_week_number(starts) == numbers).mean() > 0.9]
        at_edge = [starts for starts in fitting if np.isin(time.values - starts, (0, WEEK - DAY)).all()]
        if len(at_edge) > 1 and not headings.names_week_system(column.name):
            return None  # in some years a Sunday ends ISO's week n, and starts the CDC's
        if not at_edge and not has_years and numbers[time.values.argmin()] <= 2:
            continue  # they may only count the weeks of the outbreak
        # Or else the date is that of a report, in the week after.
        fitting += [starts - WEEK for starts in firsts if (_week_number(starts - WEEK) == numbers).mean() > 0.9]
        candidates = at_edge or fitting
        if candidates:
            starts = candidates[0]
            return _dated(time, starts, starts + WEEK, f", by its number in '{column.name}'")
    return None


def _week_numbers_in(column: TextColumn) -> Array | None:
    """Return each row's week number, from cells such as 7, W07, 202107 or 2021-W07, or None if any is not one."""
    is_named = headings.unit_mentioned(column.name) == "week" and headings.names_time(column.name)
    numbers = []
    for cell in column.cells:
        match = re.fullmatch(r"(?:[12]\d{3}[-/_ ]?)?([^\W\d]{1,9}\.? ?)?(\d\d?)(?:\.0|[-/ ][12]\d{3})?", cell)
        if not match:
            return None
        label, number = match.groups("")
        if not is_named and label.casefold() != "w":
            return None
        numbers.append(int(number))
    return np.array(numbers)[column.codes]


def _week_number(starts: Array) -> Array:
    """Return the numbers of the weeks that start on these days. Both systems go by the year of the fourth day."""
    middles = (starts + 3 * DAY).astype("datetime64[s]").astype("datetime64[D]")
    return (middles - middles.astype("datetime64[Y]")).astype(int) // 7 + 1
