"""Reads a column of dates, weeks, months, quarters or years, in the one way that its cells and its name allow.

A period is dated by its first day, in seconds from 1970.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ztui.io.tables.dates import MONTHS, as_date, full_year, normalised, read_dates, seconds_at
from ztui.model.calendar import DAY, UNITS
from ztui.model.errors import Ambiguity
from ztui.model.text import listed
from ztui.results import Array
from ztui.scenario.settings import TableSettings

LENGTHS = {"day": DAY, "quarter": UNITS["year"] // 4} | {name: UNITS[name] for name in ("week", "month", "year")}

_YEAR, _APART = r"(?P<year>[12]\d{3})", r"[-/_., ]*"
_WEEK = rf"(?:(?:epi|iso|mmwr){_APART})?(?:week|wk|w|kw|se|ew|e|s(?=\d\d)|woche|semaine|semana|sem|v|uge)"
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_MOST_TRIED = 300  # cells, before a spelling that fits none of them is given up


def _patterns(*patterns: str) -> list[re.Pattern[str]]:
    return [
        re.compile(each.replace("#", r"(?P<number>\d\d?)").replace("@", r"(?P<name>[^\W\d]+)")) for each in patterns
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
    told: str
    period: str  # that a cell stands for
    seconds: Array  # of each cell, or NaN
    read: Callable[[str], float | None]  # another cell, in the same way
    lacks_year: bool = False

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
    """The `year`, the `number` and the month's `name` that a cell gives, as numbers."""
    text = normalised(cell) if len(cell) <= 40 else ""
    for found in filter(None, (pattern.fullmatch(text) for pattern in patterns)):
        parts = found.groupdict()
        if "name" not in parts or parts["name"].isdecimal() or parts["name"] in MONTHS:
            return {key: full_year(x) if key == "year" else MONTHS.get(x) or int(x) for key, x in parts.items()}
    return None


def week_start(year: int, week: int, starts_on_sunday: bool) -> float | None:
    """Week 1 is the one that holds 4 January, in ISO 8601 and in the CDC's MMWR weeks alike."""
    fourths = [seconds_at(each, 1, 4) or 0.0 for each in (year, year + 1)]
    first, following = (first_of_week(np.array(each), starts_on_sunday) for each in fourths)
    start = float(first + (week - 1) * UNITS["week"])
    return start if first <= start < following else None


def first_of_week(seconds: Array, starts_on_sunday: bool) -> Array:
    days = seconds // DAY
    return (days - (days + 3 + starts_on_sunday) % 7) * DAY  # 1 January 1970 was a Thursday


def period_ends(seconds: Array, period: str, count: int = 1) -> Array:
    """The start of the period that is `count` after each."""
    if period in ("day", "week"):
        return seconds + count * LENGTHS[period]
    later = np.asarray(count * (LENGTHS[period] // LENGTHS["month"])).astype("timedelta64[M]")
    months = seconds.astype("datetime64[s]").astype("datetime64[M]") + later
    return months.astype("datetime64[s]").astype(float)


def _as_week(starts_on_sunday: bool, cell: str) -> float | None:
    parts = _parts(_WEEKS + _BARE, cell)
    return week_start(parts["year"], parts["number"], starts_on_sunday) if parts else None


def as_month(cell: str) -> float | None:
    parts = _parts(_MONTHS + _BARE, cell)
    return seconds_at(parts["year"], parts.get("name") or parts.get("number", 0), 1) if parts else None


def _as_quarter(cell: str) -> float | None:
    parts = _parts(_QUARTERS + (_BARE[:1] if re.fullmatch(r"\d{4}[-/]\d", cell) else []), cell)
    return seconds_at(parts["year"], 3 * parts["number"] - 2, 1) if parts else None


def as_year(cell: str) -> int | None:
    """Of 2019, Y2019, or the season 2019-20."""
    if season := _SEASON.fullmatch(cell):
        return int(season[1]) if int(season[2]) % 100 == (int(season[1]) + 1) % 100 else None
    return parts["year"] if (parts := _parts(_YEARS, cell)) else None


def month_number(cell: str) -> int | None:
    """Of a month's bare name."""
    return parts["name"] if (parts := _parts(_MONTHS_WITHOUT_YEAR, cell)) else None


def is_period(cell: str) -> bool:
    """Whether it is spelled as a week, a month, a quarter or a day of no year, be there such a one or not."""
    return bool(re.search(r"\d", cell) and _parts(_WEEKS + _BARE + _MONTHS + _QUARTERS + _DAYS_WITHOUT_YEAR, cell))


def _without_year(cells: Sequence[str], period: str, first_year: int | None) -> Interpretation:
    """The cells stand in order of time, oldest or newest first, and a new year begins where the months start again."""
    patterns = _DAYS_WITHOUT_YEAR if period == "day" else _MONTHS_WITHOUT_YEAR
    found = {index: parts for index, cell in enumerate(cells) if (parts := _parts(patterns, cell))}
    days = np.array([(parts["name"], parts.get("number", 1)) for parts in found.values()]).reshape(-1, 2)
    unwrapped = np.unwrap(days @ [31, 1], period=12 * 31)
    years = np.rint((unwrapped - days @ [31, 1]) / (12 * 31)).astype(int)
    years -= years.min(initial=0)

    def starting_in(year: int) -> Interpretation:
        seconds = np.full(len(cells), np.nan)
        seconds[list(found)] = [seconds_at(year + more, *day) for more, day in zip(years.tolist(), days.tolist())]

        def read(cell: str) -> float | None:
            return dict(zip(cells, seconds.tolist())).get(cell)

        told = f"{'dates' if period == 'day' else 'months'} with no year, from {year} on"
        return Interpretation(f"{period}s", told, period, seconds, read, lacks_year=not first_year)

    # Whichever of the two years has a 29 February, or neither, as suits the rows best.
    readings = map(starting_in, [first_year] if first_year else (2001, 2000, 2003))
    return min(readings, key=lambda each: (np.isnan(each.seconds).sum(), each.unevenness))


def _readings(cells: Sequence[str], options: TableSettings) -> Iterator[Interpretation]:
    tried = cells[:: len(cells) // _MOST_TRIED + 1]
    spellings: list[tuple[str, str, str, Callable[[str], float | None]]] = [
        (
            "weeks",
            "ISO weeks, which start on Monday (--time-format epi-weeks starts them on Sunday)",
            "week",
            partial(_as_week, False),
        ),
        ("epi-weeks", "epidemiological (MMWR) weeks, which start on Sunday", "week", partial(_as_week, True)),
        ("months", "months", "month", as_month),
        ("quarters", "quarters", "quarter", _as_quarter),
        ("years", "years, from 1 January", "year", lambda cell: seconds_at(as_year(cell) or 0, 1, 1)),
    ]
    seconds, order = read_dates(cells, options.date_order)
    told = f"dates ({_ORDERS[order]})" if order else "dates"
    yield Interpretation("days", told, "day", seconds, partial(as_date, order="ymd"))
    for option, told, period, read in spellings:
        if any(read(cell) is not None for cell in tried):
            yield Interpretation(option, told, period, np.array([read(cell) for cell in cells], float), read)
    for period, patterns in (("day", _DAYS_WITHOUT_YEAR), ("month", _MONTHS_WITHOUT_YEAR)):
        if any(_parts(patterns, cell) for cell in tried):
            yield _without_year(cells, period, options.first_year)


def read_periods(cells: Sequence[str], options: TableSettings, likely: Sequence[str]) -> Interpretation | None:
    """The reading of a column's distinct cells, or None if there is none. Raises Ambiguity if two remain.

    `likely` are the time formats that the column's name points to, the likeliest first.
    """
    readings = [each for each in _readings(cells, options) if not np.isnan(each.seconds).all()]
    given = "" if options.time_format == "auto" else options.time_format
    if given and all(each.option != given for each in readings) and period_named(given):
        given = "days"  # dates, which start such periods or are to be counted by them
    if given:
        readings = [each for each in readings if each.option == given]
    most = max((_count(each) for each in readings), default=0)
    # A name outweighs a few cells that do not fit, so that those are reported as mistakes.
    readings = [each for each in readings if each.option in likely and 2 * _count(each) >= most] or readings
    readings = _least(readings, lambda each: -_count(each))
    readings = _least(readings, lambda each: each.unevenness)
    readings.sort(key=lambda each: each.option not in likely[:1])
    distinct = list({each.period: each for each in reversed(readings)}.values())[::-1]
    if len(distinct) > 1:
        cell = cells[int(np.isnan(distinct[0].seconds).argmin())]
        flags = listed((f"--time-format {each.option}" for each in distinct), "or")
        told = f"'{cell}' may be a {listed((each.period for each in distinct), 'or a')}. Give {flags}."
        raise Ambiguity(told, "time_format", (each.option for each in distinct))
    return readings[0] if readings else None


def period_named(time_format: str) -> str:
    """The period longer than a day that this time format is of, or ""."""
    period = time_format.removeprefix("epi-").removesuffix("-ends").removesuffix("s")
    return period if period in LENGTHS and period != "day" else ""


def _count(reading: Interpretation) -> int:
    return int((~np.isnan(reading.seconds)).sum())


def _least(
    readings: list[Interpretation], key: Callable[[Interpretation], int | tuple[int, int]]
) -> list[Interpretation]:
    keys = [key(each) for each in readings]
    return [each for each, own in zip(readings, keys) if own == min(keys)]
