"""A page's text, wrapped and styled."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence

from ztui.model.text import plain

NARROWEST_PANE = 54  # the chart's, in a terminal of 80 columns


def table_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """Cells in aligned columns. The first row is a heading."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    head, *body = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return [f"# {head}", *body]


def wrapped(text: Iterable[str], width: int) -> list[tuple[str, bool]]:
    """The lines, each with whether it is a heading. An indented line keeps its indent."""
    lines = []
    for line in map(plain, text):
        is_heading = line.startswith("# ")
        line = line.removeprefix("# ")
        indent = " " * (len(line) - len(line.lstrip()))
        is_equation = " = " in line[:24] and not line.endswith(".")
        if is_equation:
            indent += "  "
        parts = [line] if len(line) <= width else textwrap.wrap(line, max(width, 12), subsequent_indent=indent[:8])
        lines += [(part, is_heading) for part in parts]
    return lines
