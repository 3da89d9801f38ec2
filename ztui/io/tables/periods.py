"""Reads a column of dates, weeks, months, quarters or years, in the one way that its cells and its name allow.

A period is dated by its first day, in seconds from 1970.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ztui.io.tables.dates import MONTHS, as_date, full_year, normalised, read_dates, seconds_at
from ztui.model.calendar import DAY, UNITS
from ztui.model.errors import Ambiguity
from ztui.model.text import listed
from ztui.results import Array
from ztui.scenario.data_settings import TableSettings

LENGTHS = {"day": DAY, "quarter": UNITS["year"] // 4} | {name: UNITS[name] for name in ("week", "month", "year")}

_YEAR = r"(?P<year>[12]\d{3})"
_APART = r"[-/_., ]*"
_WEEK = rf"(?:(?:epi|iso|mmwr){_APART})?(?:week|wk|w|kw|se|ew|e|s(?=\d\d)|woche|semaine|semana|sem|v|uge)"
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_MOST_TRIED = 300  # cells, before a spelling that fits none of them is given up


def _patterns(*patterns: str) -> list[re.Pattern[str]]:
    return [
        re.compile(text.replace("#", r"(?P<number>\d\d?)").replace("@", r"(?P<name>[^\W\d]+)")) for text in patterns
    ]


# In these, # is the number of the period and @ is a month's name.
_BARE = _patterns(rf"{_YEAR}(?:[-/_ ]|\.?(?=\d\d$))#", rf"#(?:[-/_ ]|(?<=\d\d)\.){_YEAR}")
_WEEKS = _patterns(
    rf"{_YEAR}{_APART}{_WEEK}{_APART}#",
    rf"{_WEEK}{_APART}#(?:[-/_., ]+|[ ,]+(?:of|de) | ?\(){_YEAR}\)?",
    rf"{_YEAR}[年년] ?第?# ?[週周주]",
)
_MONTHS = _patterns(
    rf"{_YEAR}{_APART}m#",
    rf"{_YEAR}[年년] ?# ?[月월]",
    rf"@(?:{_APART}| de ){_YEAR}",
    rf"{_YEAR}{_APART}@\.?",
    r"@[-/.' ]*(?P<year>\d\d)",
    r"(?P<year>\d\d)-@",
)
_QUARTERS = _patterns(
    rf"{_YEAR}{_APART}(?:q|t|k|qtr|quarter) ?#",
    rf"{_YEAR}年 ?第?#(?:季度?|四半期)",
    r"(?:q|t|qtr|quarter) ?#[-/_., ']+(?P<year>(?:[12]\d)?\d\d)",
    rf"#q{_APART}(?P<year>(?:[12]\d)?\d\d)",
)
_YEARS = _patterns(rf"(?:y|yr|year)?{_APART}{_YEAR}(?:年|년| \[yr\d{{4}}\])?")
_SEASON = re.compile(rf"{_YEAR}[-/–](\d\d|\d{{4}})")
_DAYS_WITHOUT_YEAR = _patterns(r"(?P<name>\d\d?) ?[月월] ?# ?[日号일]", r"@[-/. ]*#", r"#[-/. ]*@\.?")
_MONTHS_WITHOUT_YEAR = _patterns(r"@\.?", r"(?P<name>\d\d?)[月월]")


@dataclass(frozen=True, eq=False)
class Interpretation:
    """One way to read a column."""

    option: str  # of the setting time_format
    description: str  # how it is read, in words that follow "read as"
    period: str  # that a cell stands for
    seconds: Array  # of each cell, or NaN
    read: Callable[[str], float | None]  # another cell, in the same way
    lacks_year: bool = False  # and none was given
    uses_first_year: bool = False

    @property
    def steps(self) -> Array:
        """Between its distinct times, in periods."""
        return np.rint(np.diff(np.unique(self.seconds[~np.isnan(self.seconds)])) / LENGTHS[self.period])

    @property
    def unevenness(self) -> tuple[int, int]:
        """How many steps are not one period or a week, and how many are not the commonest step."""
        steps = self.steps
        is_usual = (steps == 1) | ((steps == 7) & (self.period == "day"))
        return int((~is_usual).sum()), len(steps) - int(np.unique(steps, return_counts=True)[1].max(initial=0))


def _parts(patterns: list[re.Pattern[str]], cell: str) -> dict[str, int] | None:
    """Return the `year`, the `number` and the month's `name`, as numbers, by the first pattern that fits a cell."""
    text = normalised(cell) if len(cell) <= 40 else ""
    for pattern in patterns:
        match = pattern.fullmatch(text)
        if not match:
            continue
        parts = match.groupdict()
        if "name" not in parts or parts["name"].isdecimal() or parts["name"] in MONTHS:
            return {key: _part_number(key, part) for key, part in parts.items()}
    return None


def _part_number(key: str, part: str) -> int:
    if key == "year":
        return full_year(part)
    return MONTHS.get(part) or int(part)


def week_start(year: int, week: int, starts_on_sunday: bool) -> float | None:
    """Return the start of a numbered week in seconds from 1970, or None if the year has no such week."""
    first = _start_of_week_one(year, starts_on_sunday)
    start = first + (week - 1) * UNITS["week"]
    return start if first <= start < _start_of_week_one(year + 1, starts_on_sunday) else None


def _start_of_week_one(year: int, starts_on_sunday: bool) -> float:
    """Week 1 is the one that holds 4 January, in ISO 8601 and in the CDC's MMWR weeks alike."""
    return float(first_of_week(np.array(seconds_at(year, 1, 4) or 0.0), starts_on_sunday))


def first_of_week(seconds: Array, starts_on_sunday: bool) -> Array:
    """Return the start of the week that holds each time. Both are in seconds from 1970."""
    days = seconds // DAY
    weekday_of_epoch = 4 if starts_on_sunday else 3  # 1 January 1970 was a Thursday
    return (days - (days + weekday_of_epoch) % 7) * DAY


def period_ends(seconds: Array, period: str, count: int = 1) -> Array:
    """Return the start of the period that is `count` periods after each start, in seconds from 1970."""
    if period in ("day", "week"):
        return seconds + count * LENGTHS[period]
    later = np.asarray(count * (LENGTHS[period] // LENGTHS["month"])).astype("timedelta64[M]")
    months = seconds.astype("datetime64[s]").astype("datetime64[M]") + later
    return months.astype("datetime64[s]").astype(float)


def _as_week(starts_on_sunday: bool, cell: str) -> float | None:
    parts = _parts(_WEEKS + _BARE, cell)
    return week_start(parts["year"], parts["number"], starts_on_sunday) if parts else None


def as_month(cell: str) -> float | None:
    """Return the first day of a month such as 2020-03 or "Mar 2020", in seconds from 1970, or None."""
    parts = _parts(_MONTHS + _BARE, cell)
    return seconds_at(parts["year"], parts.get("name") or parts.get("number", 0), 1) if parts else None


def _as_quarter(cell: str) -> float | None:
    parts = _parts(_QUARTERS + (_BARE[:1] if re.fullmatch(r"\d{4}[-/]\d", cell) else []), cell)
    return seconds_at(parts["year"], 3 * parts["number"] - 2, 1) if parts else None


def as_year(cell: str) -> int | None:
    """Return the year of a cell such as 2019, Y2019 or the season 2019-20, or None."""
    season = _SEASON.fullmatch(cell)
    if season:
        first, second = map(int, season.groups())
        return first if second % 100 == (first + 1) % 100 else None
    parts = _parts(_YEARS, cell)
    return parts["year"] if parts else None


def _start_of_year(cell: str) -> float | None:
    return seconds_at(as_year(cell) or 0, 1, 1)


def month_number(cell: str) -> int | None:
    """Return the number, from 1, of the month whose bare name a cell is, or None."""
    parts = _parts(_MONTHS_WITHOUT_YEAR, cell)
    return parts["name"] if parts else None


def is_period(cell: str) -> bool:
    """Return whether a cell is spelled as a week, a month, a quarter or a day of no year, even an impossible one."""
    return bool(re.search(r"\d", cell) and _parts(_WEEKS + _BARE + _MONTHS + _QUARTERS + _DAYS_WITHOUT_YEAR, cell))


def _without_year(cells: Sequence[str], period: str, first_year: int | None) -> Interpretation:
    """Read days or months that give no year. They are in order of time, and a year begins where months start again."""
    patterns = _DAYS_WITHOUT_YEAR if period == "day" else _MONTHS_WITHOUT_YEAR
    month_and_day = {}  # by the index of each cell that fits
    for index, cell in enumerate(cells):
        parts = _parts(patterns, cell)
        if parts:
            month_and_day[index] = (parts["name"], parts.get("number", 1))
    rough_day = np.array([31 * month + day for month, day in month_and_day.values()])  # as if every month had 31
    rough_year = 12 * 31
    years_later = np.rint((np.unwrap(rough_day, period=rough_year) - rough_day) / rough_year).astype(int)
    years_later -= years_later.min(initial=0)

    def starting_in(year: int) -> Interpretation:
        seconds = np.full(len(cells), np.nan)
        seconds[list(month_and_day)] = [
            seconds_at(year + later, month, day)
            for later, (month, day) in zip(years_later.tolist(), month_and_day.values())
        ]

        def read(cell: str) -> float | None:
            return dict(zip(cells, seconds.tolist())).get(cell)

        description = f"{'dates' if period == 'day' else 'months'} with no year, from {year} on"
        return Interpretation(
            f"{period}s", description, period, seconds, read, lacks_year=not first_year, uses_first_year=True
        )

    # Whichever of the two years has a 29 February, or neither, as suits the rows best.
    readings = map(starting_in, [first_year] if first_year else (2001, 2000, 2003))
    return min(readings, key=lambda reading: (np.isnan(reading.seconds).sum(), reading.unevenness))


class _Spelling(NamedTuple):
    """A way to write a period with its year. The fields are as in an Interpretation."""

    option: str
    description: str
    period: str
    read: Callable[[str], float | None]


_SPELLINGS = (
    _Spelling(
        "weeks",
        "ISO weeks, which start on Monday (--time-format epi-weeks starts them on Sunday)",
        "week",
        partial(_as_week, False),
    ),
    _Spelling("epi-weeks", "epidemiological (MMWR) weeks, which start on Sunday", "week", partial(_as_week, True)),
    _Spelling("months", "months", "month", as_month),
    _Spelling("quarters", "quarters", "quarter", _as_quarter),
    _Spelling("years", "years, from 1 January", "year", _start_of_year),
)


def _readings(cells: Sequence[str], options: TableSettings) -> Iterator[Interpretation]:
    """Yield the cells as dates, and then in every other way that fits some of them."""
    dates = read_dates(cells, options.date_order)
    description = f"dates ({_ORDERS[dates.order]})" if dates.order else "dates"
    yield Interpretation("days", description, "day", dates.seconds, partial(as_date, order="ymd"))
    sample = cells[:: len(cells) // _MOST_TRIED + 1]
    for spelling in _SPELLINGS:
        if any(spelling.read(cell) is not None for cell in sample):
            seconds = np.array([spelling.read(cell) for cell in cells], float)
            yield Interpretation(spelling.option, spelling.description, spelling.period, seconds, spelling.read)
    for period, patterns in (("day", _DAYS_WITHOUT_YEAR), ("month", _MONTHS_WITHOUT_YEAR)):
        if any(_parts(patterns, cell) for cell in sample):
            yield _without_year(cells, period, options.first_year)


def read_periods(cells: Sequence[str], options: TableSettings, likely: Sequence[str]) -> Interpretation | None:
    """Return the best reading of a column's distinct cells, or None if there is none. Raise Ambiguity on a tie.

    `likely` are the time formats that the column's name points to, the likeliest first.
    """
    readings = [reading for reading in _readings(cells, options) if _cells_read(reading)]
    if options.time_format != "auto":
        readings = _in_format(readings, options.time_format)
    if not readings:
        return None
    # A name outweighs a few cells that do not fit, so that those are reported as mistakes.
    most = max(map(_cells_read, readings))
    named = [reading for reading in readings if reading.option in likely and 2 * _cells_read(reading) >= most]
    readings = _all_least(named or readings, lambda reading: -_cells_read(reading))
    readings = _all_least(readings, lambda reading: reading.unevenness)
    readings.sort(key=lambda reading: reading.option not in likely[:1])
    _check_one_period(readings, cells)
    return readings[0]


def _in_format(readings: list[Interpretation], time_format: str) -> list[Interpretation]:
    matching = [reading for reading in readings if reading.option == time_format]
    if not matching and period_named(time_format):  # dates, which start such periods or are to be counted by them
        return [reading for reading in readings if reading.option == "days"]
    return matching


def _check_one_period(readings: list[Interpretation], cells: Sequence[str]) -> None:
    first_by_period = {reading.period: reading for reading in reversed(readings)}
    rivals = list(first_by_period.values())[::-1]
    if len(rivals) > 1:
        cell = cells[int(np.isnan(rivals[0].seconds).argmin())]
        periods = listed((rival.period for rival in rivals), "or a")
        flags = listed((f"--time-format {rival.option}" for rival in rivals), "or")
        raise Ambiguity(
            f"'{cell}' may be a {periods}. Give {flags}.", "time_format", [rival.option for rival in rivals]
        )


def period_named(time_format: str) -> str:
    """Return the period, longer than a day, that a time format names: "week" for "epi-weeks". Otherwise ""."""
    period = time_format.removeprefix("epi-").removesuffix("-ends").removesuffix("s")
    return period if period in LENGTHS and period != "day" else ""


def _cells_read(reading: Interpretation) -> int:
    return int((~np.isnan(reading.seconds)).sum())


def _all_least(
    readings: list[Interpretation], key: Callable[[Interpretation], int | tuple[int, int]]
) -> list[Interpretation]:
    """Return all the readings that tie for the least key."""
    scores = [key(reading) for reading in readings]
    return [reading for reading, score in zip(readings, scores) if score == min(scores)]
