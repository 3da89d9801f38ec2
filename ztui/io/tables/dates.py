"""Reads a cell as a calendar date, in seconds from 1970."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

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
    """In lower case, with plain digits and single spaces, and the common era's year in place of another era's."""
    text = _TRIMMINGS.sub("", " ".join(unicodedata.normalize("NFKC", cell).casefold().split()))
    return _ERA.sub(lambda found: str(_ERAS[found[1]] + (1 if found[2] == "元" else int(found[2]))), text)


def full_year(digits: str) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) > 68 else 2000)


def seconds_at(year: int, month: int, day: int) -> float | None:
    """None if there is no such day."""
    try:
        return (datetime(year, month, day) - _EPOCH).total_seconds()
    except (ValueError, OverflowError):
        return None


def as_date(cell: str, order: str) -> float | None:
    """Of a cell that gives a year, a month and a day. A time with a zone is taken in UTC.

    `order` matters only where the month is a number.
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
    if found := _EAST_ASIAN.fullmatch(text):
        day = datetime(int(found[1]), int(found[2]), int(found[3]), int(found[4] or 0))
        return _parsed(found[5], day) if found[5] else day
    if found := _NUMERIC.fullmatch(text):
        # Not left to dateutil, which swaps day and month without a word when the order given does not fit.
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, (found[1], found[3], found[4])))
        if len(parts["y"]) not in (2, 4):
            return None
        day = datetime(full_year(parts["y"]), int(parts["m"]), int(parts["d"]))
        return _parsed(found[5], day) if found[5] else day
    word = next((each for each in re.findall(r"[^\W\d]+", text) if each in MONTHS), "")
    if not word:
        return None
    text = re.sub(rf"(?: de )?{word}\.?(?: de )?", f" {_MONTH_NAMES[MONTHS[word] - 1][:3]} ", text, count=1)
    text = re.sub(r"[-/.] (?=[a-z])|(?<=[a-z]) [-/]", " ", text)
    moment, other = (_parsed(text, datetime(year, 1, day)) for year, day in ((2000, 1), (2004, 2)))
    if moment != other:  # it gave no year, or no day
        return None
    # dateutil's century moves with the clock.
    return moment if str(moment.year) in text else moment.replace(year=full_year(f"{moment.year % 100:02}"))


def _parsed(text: str, default: datetime) -> datetime:
    with ignoring_warnings("dateutil"):  # of a zone's name that it does not know, and leaves out
        return date_parser.parse(text.upper(), default=default)


def read_dates(cells: Sequence[str], order: str) -> tuple[Array, str]:
    """Every cell's date or NaN, in the one order of day, month and year that fits the most; and that order.

    The order is "" where no cell leaves room for doubt.
    """
    if not any((found := _NUMERIC.fullmatch(cell.lower().lstrip("x"))) and len(found[1]) < 4 for cell in cells):
        return np.array([as_date(cell, "ymd") for cell in cells], float), ""
    orders = DATE_ORDERS if order == "auto" else (order,)
    readings = {each: np.array([as_date(cell, each) for cell in cells], float) for each in orders}
    fewest = min(np.isnan(reading).sum() for reading in readings.values())
    best, *rivals = (each for each, reading in readings.items() if np.isnan(reading).sum() == fewest)
    for rival in rivals:
        for index in np.flatnonzero(np.nan_to_num(readings[rival]) != np.nan_to_num(readings[best]))[:1]:
            flags = " or ".join(f"--date-order {each}" for each in (best, *rivals))
            told = f"the dates are ambiguous: '{cells[index]}' can be read in more than one order. Give {flags}."
            raise Ambiguity(told, "date_order", (best, *rivals))
    return readings[best], best


def iso_dates(seconds: Array) -> Array:
    """As text, with the time of day if any has one. NaN is blank."""
    known = np.nan_to_num(seconds)
    text = np.datetime_as_string(np.rint(known).astype("datetime64[s]"), "s" if (known % DAY).any() else "D")
    return np.where(np.isnan(seconds), "", text)
