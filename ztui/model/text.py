"""Numbers and users' text, made fit to show."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping

# Control codes, line separators, bidirectional overrides, the surrogates that undecodable paths hold, and the two
# characters that XML forbids besides.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def plain(text: str) -> str:
    """One line that a terminal will print and not obey."""
    return _UNSAFE.sub(lambda found: " " if found[0] in "\t\n\r" else ascii(found[0])[1:-1], text)


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: max(limit - 1, 0)] + "…"


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def rounded(value: float, digits: int = 4) -> str:
    """A number for people: 237.2, 12345, 2.141e9."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else str(value)
    if 10**digits - 0.5 <= abs(value) < 999_999.5:
        return f"{value:.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}")


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    *first, last = words
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def listed_values(values: Mapping[str, float], most: int = 12) -> str:
    """A state for people: "S 999, I 1, rest 0"."""
    told = [f"{name} {rounded(value)}" for name, value in values.items() if value]
    if len(told) > most:
        return f"{', '.join(told[:most])}, ..."
    return ", ".join(told) + (", rest 0" if len(told) < len(values) else "") if told else "all 0"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"
