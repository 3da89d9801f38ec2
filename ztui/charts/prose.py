"""A page's text, wrapped and styled."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

from ztui.model.text import plain


def wrapped(text: Iterable[str], width: int) -> list[tuple[str, bool]]:
    """The lines, each with whether it is a heading. An indented line keeps its indent."""
    lines = []
    for line in map(plain, text):
        is_heading, line = line.startswith("# "), line.removeprefix("# ")
        indent = " " * (len(line) - len(line.lstrip()) + 2 * (" = " in line[:24] and not line.endswith(".")))
        parts = [line] if len(line) <= width else textwrap.wrap(line, max(width, 12), subsequent_indent=indent[:8])
        lines += [(part, is_heading) for part in parts]
    return lines
