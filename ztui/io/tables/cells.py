"""Tells what kind a table's cell is, and reads it as a number."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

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
    """Return whether a cell is empty, or is a usual mark of a missing value, such as NA."""
    return len(cell) <= 4 and cell.lower() in BLANKS


def as_number(cell: str, decimal: str) -> float | None:
    """Return a cell's finite number, or None. `decimal` is "point" or "comma", and 5% is 0.05."""
    if not _NUMBERS[decimal].fullmatch(cell):
        return None
    value = float(cell.translate(_CLEANERS[decimal]))
    if cell[-1] == "%":
        value /= 100
    return value if math.isfinite(value) else None


def unflagged(cell: str) -> str:
    """Return a cell without any mark after its number, such as the p of "2061 p" for provisional, or a footnote's *."""
    flagged = _FLAGGED.fullmatch(cell)
    return flagged[1] if flagged else cell


def kind_of(cell: str) -> str:
    """Return "blank", "number", "date" or "text", allowing any decimal mark and any order of day and month."""
    if is_blank(cell):
        return "blank"
    if any(pattern.fullmatch(cell) or pattern.fullmatch(unflagged(cell)) for pattern in _NUMBERS.values()):
        return "number"
    if is_period(cell) or any(as_date(cell, order) is not None for order in DATE_ORDERS):
        return "date"
    return "text"


class DecimalEvidence(NamedTuple):
    """What some cells show of their decimal mark. At most one field is filled."""

    proven_mark: str = ""  # "point" or "comma", if some cell can be read with that mark alone
    ambiguous_cell: str = ""  # or else a cell that the two marks read differently, such as 1,234


def decimal_evidence(cells: Iterable[str]) -> DecimalEvidence:
    """Look through cells until one proves the decimal mark."""
    ambiguous = ""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [decimal for decimal, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return DecimalEvidence(proven_mark=marks[0])
            if marks and not ambiguous:
                ambiguous = cell
    return DecimalEvidence(ambiguous_cell=ambiguous)


def is_withheld(cell: str) -> bool:
    """Return whether a cell stands in for a number: a bound such as <5, a range, a code such as -999, or a word."""
    return bool(_CENSORED.fullmatch(cell)) or not any(map(str.isdigit, cell))
