"""Tells what kind a table's cell is, and reads it as a number."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from ztui.io.tables.dates import DATE_ORDERS, as_date
from ztui.io.tables.periods import is_period

BLANKS = frozenset(("", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "...", "?"))

_SPACERS = " \u00a0\u202f\u2009'’"


def _number_pattern(mark: str, groupers: str) -> re.Pattern[str]:
    mark = re.escape(mark)
    grouped = rf"[1-9]\d{{0,2}}(?:[{groupers}]\d{{3}})+|[1-9]\d?(?:[{groupers}]\d\d)+[{groupers}]\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+| ?%)?", re.ASCII)


_NUMBERS = {"point": _number_pattern(".", "," + _SPACERS), "comma": _number_pattern(",", "." + _SPACERS)}
_CLEANERS = {
    "point": str.maketrans("−", "-", ",%" + _SPACERS),
    "comma": str.maketrans("−,", "-.", ".%" + _SPACERS),
}
_FLAGGED = re.compile(r"(.*\d)(?: ?[*†‡§]{1,3}| [bdeprsuv]{1,2}| ?[(\[][a-z][)\]])")
_CENSORED = re.compile(r"(?:[<>≤≥]=?|less than|fewer than) ?[\d.,]+|\d{1,2} ?(?:-|–|to) ?\d{1,2}|-9{3,}|#DIV/0!", re.I)


def is_blank(cell: str) -> bool:
    return len(cell) <= 4 and cell.lower() in BLANKS


def as_number(cell: str, decimal: str) -> float | None:
    """5% is 0.05."""
    if not _NUMBERS[decimal].fullmatch(cell):
        return None
    value = float(cell.translate(_CLEANERS[decimal])) / (100 if cell[-1] == "%" else 1)
    return value if math.isfinite(value) else None


def unflagged(cell: str) -> str:
    """Without a mark that follows its number, as the p of "2061 p" for provisional, or a footnote's *."""
    return found[1] if (found := _FLAGGED.fullmatch(cell)) else cell


def kind_of(cell: str) -> str:
    """blank, number, date or text, under the kindest reading."""
    if is_blank(cell):
        return "blank"
    if any(pattern.fullmatch(cell) or pattern.fullmatch(unflagged(cell)) for pattern in _NUMBERS.values()):
        return "number"
    return "date" if is_period(cell) or any(as_date(cell, order) is not None for order in DATE_ORDERS) else "text"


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


def is_withheld(cell: str) -> bool:
    """Whether it stands in for a number: a bound such as <5, a range, a code such as -999, or any word or sign."""
    return bool(_CENSORED.fullmatch(cell)) or not any(map(str.isdigit, cell))
