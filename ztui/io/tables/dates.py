"""Reads a cell as a calendar date, in seconds from 1970."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from dateutil import parser as date_parser

from ztui.io.library_warnings import ignoring_warnings
from ztui.model.calendar import DAY
from ztui.model.errors import Ambiguity
from ztui.results import Array

DATE_ORDERS = ("dmy", "mdy", "ymd")

# In English, German, French, Spanish, Italian, Portuguese and Dutch. Any start of three letters or more will do.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July
}
# The year before each era's first: Japan's last three, by name or initial, and Taiwan's.
_ERAS = {"令和": 2018, "r": 2018, "平成": 1988, "h": 1988, "昭和": 1925, "民國": 1911, "民国": 1911}
_ERA = re.compile(rf"^({'|'.join(_ERAS)}) ?(\d{{1,3}}|元)(?=年|\.\d+\.)")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日号일]?(?: ?(\d\d?)[時时]| (\d\d?:.*))?")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[ t,]+(\d.*))?", re.ASCII)
# A weekday after it, a lead-in such as "week ending", dots that indent it, and the X that R puts before a digit.
_TRIMMINGS = re.compile(r" ?\([^\W\d]+\)$|^week (?:ending|ended|commencing|beginning|of) |^w/[ec] |^\.{2,} ?|^x(?=\d)")
_EPOCH = datetime(1970, 1, 1)


def normalised(cell: str) -> str:
    """Return a cell in lower case, with plain digits and single spaces, and any era's year as the common era's."""
    text = _TRIMMINGS.sub("", " ".join(unicodedata.normalize("NFKC", cell).casefold().split()))
    return _ERA.sub(_common_era_year, text)


def _common_era_year(match: re.Match[str]) -> str:
    era, year = match.groups()
    return str(_ERAS[era] + (1 if year == "元" else int(year)))  # 元 is an era's first year


def full_year(digits: str) -> int:
    """Return the year that four digits or two give. Two stand for 1969 to 2068, as in POSIX."""
    year = int(digits)
    if len(digits) == 4:
        return year
    return 1900 + year if year > 68 else 2000 + year


def seconds_at(year: int, month: int, day: int) -> float | None:
    """Return the start of a day in seconds from 1970, or None if there is no such day."""
    try:
        return (datetime(year, month, day) - _EPOCH).total_seconds()
    except (ValueError, OverflowError):
        return None


def as_date(cell: str, order: str) -> float | None:
    """Return a cell's date in seconds from 1970, or None unless it gives a year, a month and a day.

    A time with a zone is taken in UTC. `order`, one of DATE_ORDERS, matters only where the month is a number.
    """
    if not 6 <= len(cell) <= 60 or not re.search(r"\d", cell):
        return None
    with suppress(ValueError, OverflowError, ArithmeticError):
        moment = _moment(cell, order)
        if moment and moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
        return (moment - _EPOCH).total_seconds() if moment else None
    return None


def _moment(cell: str, order: str) -> datetime | None:
    if not re.fullmatch(r"\d{4}-?W\d\d", cell):  # a week, which Python would take as its Monday
        with suppress(ValueError):
            return datetime.fromisoformat(cell)
    text = normalised(cell)
    east_asian = _EAST_ASIAN.fullmatch(text)
    if east_asian:
        year, month, day, hour, clock = east_asian.groups()
        return _with_clock(datetime(int(year), int(month), int(day), int(hour or 0)), clock)
    numeric = _NUMERIC.fullmatch(text)
    if numeric:
        return _from_numbers(numeric, order)
    return _from_month_name(text)


def _from_numbers(match: re.Match[str], order: str) -> datetime | None:
    # Not left to dateutil, which silently swaps day and month when the order given does not fit.
    first, _, second, third, clock = match.groups()
    parts = dict(zip("ymd" if len(first) == 4 else order, (first, second, third)))
    if len(parts["y"]) not in (2, 4):
        return None
    return _with_clock(datetime(full_year(parts["y"]), int(parts["m"]), int(parts["d"])), clock)


def _from_month_name(text: str) -> datetime | None:
    month = next((word for word in re.findall(r"[^\W\d]+", text) if word in MONTHS), "")
    if not month:
        return None
    in_english = _MONTH_NAMES[MONTHS[month] - 1][:3]
    text = re.sub(rf"(?: de )?{month}\.?(?: de )?", f" {in_english} ", text, count=1)
    text = re.sub(r"[-/.] (?=[a-z])|(?<=[a-z]) [-/]", " ", text)
    moment = _parsed(text, default=datetime(2000, 1, 1))
    if moment != _parsed(text, default=datetime(2004, 1, 2)):  # it gave no year, or no day
        return None
    if str(moment.year) in text:
        return moment
    return moment.replace(year=full_year(f"{moment.year % 100:02}"))  # dateutil's century moves with the clock


def _with_clock(day: datetime, clock: str | None) -> datetime:
    return _parsed(clock, day) if clock else day


def _parsed(text: str, default: datetime) -> datetime:
    with ignoring_warnings("dateutil"):  # of a zone's name that it does not know, and leaves out
        return date_parser.parse(text.upper(), default=default)


class Dates(NamedTuple):
    """The dates of some cells."""

    seconds: Array  # [cell]: from 1970, or NaN
    order: str  # one of DATE_ORDERS, or "" if no cell depends on it


def read_dates(cells: Sequence[str], order: str) -> Dates:
    """Read cells as dates. An `order` of "auto" takes the one that fits the most, and raises Ambiguity on a tie."""
    if not any(map(_depends_on_order, cells)):
        return Dates(np.array([as_date(cell, "ymd") for cell in cells], float), "")
    candidates = DATE_ORDERS if order == "auto" else (order,)
    readings = {candidate: np.array([as_date(cell, candidate) for cell in cells], float) for candidate in candidates}
    failures = {candidate: np.isnan(seconds).sum() for candidate, seconds in readings.items()}
    best, *rivals = (candidate for candidate in candidates if failures[candidate] == min(failures.values()))
    for rival in rivals:
        differing = np.flatnonzero(np.nan_to_num(readings[rival]) != np.nan_to_num(readings[best]))
        if differing.size:
            cell = cells[differing[0]]
            flags = " or ".join(f"--date-order {candidate}" for candidate in (best, *rivals))
            message = f"the dates are ambiguous: '{cell}' can be read in more than one order. Give {flags}."
            raise Ambiguity(message, "date_order", (best, *rivals))
    return Dates(readings[best], best)


def _depends_on_order(cell: str) -> bool:
    """Return whether a cell is three numbers that do not start with a full year."""
    numeric = _NUMERIC.fullmatch(cell.lower().lstrip("x"))
    return numeric is not None and len(numeric[1]) < 4


def iso_dates(seconds: Array) -> Array:
    """Return seconds from 1970 as ISO 8601 text, with the time of day if any has one. NaN becomes ""."""
    known = np.nan_to_num(seconds)
    text = np.datetime_as_string(np.rint(known).astype("datetime64[s]"), "s" if (known % DAY).any() else "D")
    return np.where(np.isnan(seconds), "", text)
