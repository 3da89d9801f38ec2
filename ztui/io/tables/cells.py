"""Reads a table's cells as numbers or dates, and says so when a column could be read in two ways."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import UTC, datetime

from dateutil import parser as date_parser

from ztui.model.errors import InputError

BLANKS = frozenset(("", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "...", "?"))
DATE_ORDERS = ("dmy", "mdy", "ymd")

_SPACERS = " \u00a0\u202f\u2009'’"


def _number_pattern(mark: str, groupers: str) -> re.Pattern[str]:
    mark = re.escape(mark)
    grouped = rf"[1-9]\d{{0,2}}(?:[{groupers}]\d{{3}})+|[1-9]\d?(?:[{groupers}]\d\d)+[{groupers}]\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBERS = {"point": _number_pattern(".", "," + _SPACERS), "comma": _number_pattern(",", "." + _SPACERS)}
_CLEANERS = {
    "point": str.maketrans("−", "-", "," + _SPACERS),
    "comma": str.maketrans("−,", "-.", "." + _SPACERS),
}
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[ T,]+(\d.*))?", re.ASCII)
_MONTH = re.compile(r"(\d{4})[-/](\d{1,2})", re.ASCII)
_EPOCH = datetime(1970, 1, 1)


def is_blank(cell: str) -> bool:
    return len(cell) <= 4 and cell.lower() in BLANKS


def as_number(cell: str, decimal: str) -> float | None:
    if not _NUMBERS[decimal].fullmatch(cell):
        return None
    value = float(cell.translate(_CLEANERS[decimal]))
    return value if math.isfinite(value) else None


def kind_of(cell: str) -> str:
    """blank, number, date or text, under the kindest reading."""
    if is_blank(cell):
        return "blank"
    if _NUMBERS["point"].fullmatch(cell) or _NUMBERS["comma"].fullmatch(cell):
        return "number"
    return "date" if any(as_date(cell, order) is not None for order in DATE_ORDERS) else "text"


def decimal_evidence(cells: Iterable[str]) -> tuple[str, str]:
    """The decimal mark that some cell proves; or else a cell that the two marks read differently, if there is one."""
    doubtful = ""
    for cell in cells:
        if "." in cell or "," in cell:
            readers = [decimal for decimal, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
            if len(readers) == 1:
                return readers[0], ""
            doubtful = doubtful or (cell if readers else "")
    return "", doubtful


def as_date(cell: str, order: str) -> float | None:
    """In seconds from 1970. A time with a zone is taken in UTC. `order` matters only where the month is a number."""
    if not 6 <= len(cell) <= 60 or not re.search(r"\d\d", cell):
        return None
    with suppress(ValueError, OverflowError, ArithmeticError):
        moment = _moment(cell, order)
        if moment and moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
        return (moment - _EPOCH).total_seconds() if moment else None
    return None


def _moment(cell: str, order: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(cell)
    if found := _MONTH.fullmatch(cell):
        return datetime(int(found[1]), int(found[2]), 1)
    if found := _NUMERIC_DATE.fullmatch(cell):
        # Not left to dateutil, which swaps day and month without a word when the order given does not fit.
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, (found[1], found[3], found[4])))
        if len(parts["y"]) not in (2, 4):
            return None
        year = int(parts["y"]) + (0 if len(parts["y"]) == 4 else 1900 if int(parts["y"]) > 68 else 2000)
        day = datetime(year, int(parts["m"]), int(parts["d"]))
        return _parsed(found[5], day) if found[5] else day
    if not re.search("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", cell, re.IGNORECASE):
        return None
    moment, other = (_parsed(cell, datetime(year, 1, 1)) for year in (2000, 2004))
    if moment.year > 2068 and str(moment.year) not in cell:  # dateutil's century moves with the clock
        return moment.replace(year=moment.year - 100)
    return moment if moment == other else None  # else it gave no year


def _parsed(text: str, default: datetime) -> datetime:
    with warnings.catch_warnings(action="ignore"):  # of a zone's name that it does not know, and leaves out
        return date_parser.parse(text, default=default)


def read_dates(cells: Collection[str], order: str) -> dict[str, float | None]:
    """Every cell's date, in the one order of day, month and year that fits the most of them."""
    if order != "auto" or not any((found := _NUMERIC_DATE.fullmatch(cell)) and len(found[1]) < 4 for cell in cells):
        return {cell: as_date(cell, order if order != "auto" else "ymd") for cell in cells}
    readings = [{cell: as_date(cell, each) for cell in cells} for each in DATE_ORDERS]
    misses = [sum(value is None for value in reading.values()) for reading in readings]
    best, *rivals = (reading for reading, count in zip(readings, misses) if count == min(misses))
    for cell in (cell for rival in rivals for cell in cells if rival[cell] != best[cell]):
        orders = " or ".join(f"--date-order {each}" for each, count in zip(DATE_ORDERS, misses) if count == min(misses))
        raise InputError(f"the dates are ambiguous: '{cell}' can be read in more than one order. Give {orders}.")
    return best
