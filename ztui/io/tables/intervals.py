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
from ztui.results import Array
from ztui.scenario.settings import TableSettings

WEEK = LENGTHS["week"]
_FEWEST_IN_RUN = 3  # equal steps in a row, before they are taken for a period of their own and not for gaps
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


class _Period(NamedTuple):
    """A number of calendar months, or else of seconds."""

    months: int = 0
    seconds: float = 0.0


def with_intervals(time: Time, grid: Grid, options: TableSettings) -> Time:
    """Return the time with each row's `starts` and `ends`, if the file tells them. `grid` has the same rows."""
    if options.time_format in ("days", "number") or not len(time.values):
        return time
    if paired := _from_two_columns(time, grid, options):
        return paired
    if time.is_date and time.unit == "day":
        return _from_dates(time, grid, options)
    if time.is_date and time.unit == "week" and options.time_format == "auto":
        return _from_dates_beside_weeks(time, grid, options)
    return time


def period_of(length: float) -> str:
    """The name of a stretch of so many seconds."""
    names = (name for name, usual in LENGTHS.items() if abs(length - usual) <= (3 * DAY if usual > WEEK else 0))
    return next(names, "period")


def _values_of(column: TextColumn, time: Time, grid: Grid, options: TableSettings) -> Array | None:
    """Of each row, if every row has a date where the time is dates, or a number where it is numbers."""
    with suppress(InputError):
        other = read_time(column, grid, TableSettings({**options.parsed, "time_format": "auto"}))
        is_same_kind = other.is_date == time.is_date and (other.unit == "day" or not other.is_date)
        if is_same_kind and not np.isnan(other.values).any():
            return other.values
    return None


def _from_two_columns(time: Time, grid: Grid, options: TableSettings) -> Time | None:
    firsts = [column for column in grid.columns if headings.names_start(column.name)]
    lasts = [column for column in grid.columns if headings.names_end(column.name) and column not in firsts]
    if time.is_date and time.unit == "day" and bool(firsts) != bool(lasts):  # as `date` is beside `end_date`
        own = [column for column in grid.columns if column.name == time.source.name]
        firsts, lasts = firsts or own, lasts or own
    for first, last in product(firsts[:4], lasts[:4]):
        if first is last or not (time.is_date or time.source.name in (first.name, last.name)):
            continue
        starts, ends = (_values_of(column, time, grid, options) for column in (first, last))
        if starts is None or ends is None or (ends < starts).any() or (ends == starts).all():
            continue
        step = DAY if time.is_date else 1.0
        slack = WEEK if time.unit == "week" and time.is_date else 0  # its weeks may start on another day
        is_within = (time.values >= starts - slack) & (time.values <= ends)
        if not is_within.all() or len(np.unique(starts)) != len(np.unique(ends)):  # as those of a season are not
            continue
        if len(np.unique(starts)) < time.count:
            continue
        if _includes_its_end(starts, ends, step):
            # A date's day runs on from its midnight, and the day numbered n runs up to t = n.
            starts, ends = (starts, ends + DAY) if time.is_date else (starts - 1, ends)
        told = f"{time.told}, each row from its '{first.name}' to its '{last.name}'"
        return replace(time, starts=starts, ends=ends, told=told)
    return None


def _includes_its_end(starts: Array, ends: Array, step: float) -> bool:
    """Whether the end names the last day that is covered, as it does unless the next row starts on that day."""
    if (ends % step).any():
        return False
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
                told = f"weeks, whose days are those of '{column.name}'"
                return replace(time, values=dated.starts, starts=dated.starts, ends=dated.ends, told=told)
    return time


def _from_dates(time: Time, grid: Grid, options: TableSettings) -> Time:
    days, name = np.unique(time.values), time.source.name
    if asked := period_named(options.time_format):
        if asked != "week" and not _are_firsts(days).all():
            raise InputError(f"--time-format {options.time_format}: some dates of '{name}' start no {asked}.")
        if options.time_format == "week-ends":
            return _dated(time, time.values + DAY - WEEK, time.values + DAY, "")
        return _dated(time, time.values, period_ends(time.values, asked), "")
    if options.time_format not in ("auto", "serial") or len(days) < 2:
        return time
    steps = np.diff(days)
    is_weekly = np.median(steps) == WEEK
    is_spaced = len(days) > 2 and np.quantile(steps, 0.9) >= WEEK and (np.median(steps) > DAY or steps.max() > 4 * WEEK)
    if (is_spaced or is_weekly) and headings.names_end(name) and not (days % DAY).any():
        return _from_boundaries(time, time.values + DAY, -1)
    if options.cumulative:  # a running total is as of its date
        return time
    if (is_spaced or is_weekly) and headings.names_start(name):
        return _from_boundaries(time, time.values, 1)
    if found := _from_named_periods(time, grid):
        return found
    if is_weekly and (found := _from_week_numbers(time, grid)):
        return found
    if _begins_with_months(days):
        return _from_boundaries(time, time.values, 1)
    if _are_firsts(days + DAY).all() and _begins_with_months(days + DAY):
        return _from_boundaries(time, time.values + DAY, -1)
    return replace(time, may_start_weeks=bool(is_weekly))


def _dated(time: Time, starts: Array, ends: Array, evidence: str) -> Time:
    """With the intervals, and with words on which of its days each date is."""
    periods = [period_of(length) for length in (ends - starts)[np.argsort(starts, kind="stable")].tolist()]
    names = list(dict.fromkeys(periods))
    is_first = bool((starts == time.values).all())
    day = "the first day" if is_first else "the last day" if (ends == time.values + DAY).all() else "the date"
    period = f"a {names[0]}" if len(names) == 1 else f"a {' and later a '.join(names[:3])}"
    unit = names[0] if is_first and len(names) == 1 and names[0] != "period" else time.unit
    told = f"{time.told}, each {day} of {period}{evidence}"
    return replace(time, starts=starts, ends=ends, unit=unit, told=told, gives_only_ends=not is_first)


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


def _from_boundaries(time: Time, boundaries: Array, direction: int) -> Time:
    """The `boundaries` [row] are all starts, for a `direction` of 1, or all ends, for -1."""
    distinct, places = np.unique(boundaries, return_inverse=True)
    periods = _periods_between(distinct)
    periods = [*periods, periods[-1]] if direction > 0 else [periods[0], *periods]
    months, seconds = np.transpose(periods)
    by_months = _first_days(_month_numbers(distinct) + direction * months.astype(int))
    others = np.where(months > 0, by_months, distinct + direction * seconds)
    evidence = " (with --time-format days, each would end its count)" if direction > 0 else ""
    if direction > 0:
        return _dated(time, boundaries, np.minimum(others, np.append(distinct[1:], np.inf))[places], evidence)
    return _dated(time, np.maximum(others, np.append(-np.inf, distinct[:-1]))[places], boundaries, evidence)


def _periods_between(boundaries: Array) -> list[_Period]:
    """The period that each step stands for. A step unlike its neighbours holds a gap, and has the period before it."""
    months = _month_numbers(boundaries)
    is_first = _are_firsts(boundaries)
    is_near_first = boundaries - _first_days(months) < WEEK  # as the first week of a year is
    steps = [
        _Period(months=count) if is_whole and count and length > 4 * WEEK - DAY else _Period(seconds=length)
        for count, length, is_whole in zip(
            np.diff(months).tolist(), np.diff(boundaries).tolist(), (is_first[:-1] & is_near_first[1:]).tolist()
        )
    ]
    commonest, most = Counter(steps).most_common(1)[0]
    if most == 1:
        return steps
    periods: list[_Period] = []
    for step, group in groupby(steps):
        count = len(list(group))
        is_period = step == commonest or count >= _FEWEST_IN_RUN or (not periods and step.months in _MONTHS_IN.values())
        periods += [step if is_period else periods[-1] if periods else commonest] * count
    return periods


def _from_named_periods(time: Time, grid: Grid) -> Time | None:
    """By a column whose cells are such as Year, Month and Week."""
    for column in grid.columns:
        names = [headings.period_word(cell) for cell in column.cells[:8]]
        if len(column.cells) > len(LENGTHS) or not set(names) & _MONTHS_IN.keys() or not set(names) <= LENGTHS.keys():
            continue
        periods = np.array(names)[column.codes]
        is_long = np.isin(periods, list(_MONTHS_IN))
        for direction, boundaries in ((1, time.values), (-1, time.values + DAY)):
            if _are_firsts(boundaries[is_long]).all():
                others = boundaries.copy()
                for name in set(names):
                    others[periods == name] = period_ends(boundaries[periods == name], name, direction)
                starts, ends = np.minimum(boundaries, others), np.maximum(boundaries, others)
                return _dated(time, starts, ends, f", as '{column.name}' says")
    return None


def _from_week_numbers(time: Time, grid: Grid) -> Time | None:
    """By ISO 8601's numbers or the CDC's. A date that begins or ends its week settles which they are."""
    has_years = any(headings.unit_mentioned(column.name) == "year" for column in grid.columns)
    for column in grid.columns:
        numbers = _week_numbers_in(column) if column.name != time.source.name else None
        if numbers is None:
            continue
        likeliest = headings.likely_formats(column.name)[:1] == ("epi-weeks",)
        firsts = [first_of_week(time.values, on_sunday) for on_sunday in (likeliest, not likeliest)]
        fitting = [starts for starts in firsts if (_week_number(starts) == numbers).mean() > 0.9]
        at_edge = [starts for starts in fitting if np.isin(time.values - starts, (0, WEEK - DAY)).all()]
        if len(at_edge) > 1 and not headings.names_week_system(column.name):
            return None  # in some years a Sunday ends ISO's week n, and starts the CDC's
        if not at_edge and not has_years:
            continue  # they may only count the weeks of the outbreak
        # Or else the date is that of a report, in the week after.
        fitting += [starts - WEEK for starts in firsts if (_week_number(starts - WEEK) == numbers).mean() > 0.9]
        for starts in at_edge or fitting:
            return _dated(time, starts, starts + WEEK, f", by its number in '{column.name}'")
    return None


def _week_numbers_in(column: TextColumn) -> Array | None:
    """Of each row, from cells such as 7, W07, 202107 or 2021-W07."""
    is_named = headings.unit_mentioned(column.name) == "week" and headings.names_time(column.name)
    numbers = []
    for cell in column.cells:
        found = re.fullmatch(r"(?:[12]\d{3}[-/_ ]?)?([^\W\d]{1,9}\.? ?)?(\d\d?)(?:\.0|[-/ ][12]\d{3})?", cell)
        if not found or not (is_named or (found[1] or "").casefold() == "w"):
            return None
        numbers.append(int(found[2]))
    return np.array(numbers)[column.codes]


def _week_number(starts: Array) -> Array:
    """Of weeks that start on these days. A week belongs to the year of its fourth day, in either system."""
    middles = (starts + 3 * DAY).astype("datetime64[s]").astype("datetime64[D]")
    return (middles - middles.astype("datetime64[Y]")).astype(int) // 7 + 1
