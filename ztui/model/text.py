"""Formats numbers, lists and users' text for display."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping

# Control codes, line separators, bidirectional overrides, the surrogates that undecodable paths hold, and the two
# characters that XML forbids besides.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def plain(text: str) -> str:
    """Return the text as one line, with control characters escaped so that a terminal cannot act on them."""
    return _UNSAFE.sub(_escaped, text)


def _escaped(match: re.Match[str]) -> str:
    character = match[0]
    return " " if character in "\t\n\r" else ascii(character)[1:-1]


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
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    """Return "a, b and c". There must be at least one word."""
    *first, last = words
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def listed_values(values: Mapping[str, float], most: int = 12) -> str:
    """Return a state in words, with at most `most` values: "S 999, I 1, rest 0"."""
    nonzero = [f"{name} {rounded(value)}" for name, value in values.items() if value]
    if not nonzero:
        return "all 0"
    if len(nonzero) > most:
        return f"{', '.join(nonzero[:most])}, ..."
    if len(nonzero) < len(values):
        nonzero.append("rest 0")
    return ", ".join(nonzero)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def percent(share: float) -> str:
    """Return a share from 0 to 1 as a percentage: to one decimal, or to as many as tell it from none and from all."""
    margin = 100 * min(share, 1 - share)
    decimals = max(-math.floor(math.log10(margin)), 1) if margin > 1e-9 else 1
    return f"{100 * share:.{decimals}f}".removesuffix(".0") + "%"
