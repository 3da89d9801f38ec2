"""Quotes around a column's name or a cell's text, for one that holds a sign of the notations, as a;b does."""

from __future__ import annotations

import re

# A quote opens only at the start of a name and closes only at its end, so that "Cote d'Ivoire" needs none.
_QUOTED = r"""(?<![^\s=;,(])(?:"(?:[^"]|"")*"|'(?:[^']|'')*')(?=\s*(?:[=;,):]|$))"""


def split_outside_quotes(text: str, separator: str) -> list[str]:
    """Split the text at each separator that is not in quotes."""
    parts = []
    start = 0
    for match in re.finditer(f"{_QUOTED}|{re.escape(separator)}", text):
        if match[0] == separator:
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]


def unquoted(text: str) -> str:
    """Return the text without the spaces and the quotes around it. Within quotes, a doubled quote stands for one."""
    text = text.strip()
    return text[1:-1].replace(2 * text[0], text[0]) if re.fullmatch(_QUOTED, text) else text


def quoted(name: str) -> str:
    """Return the name, in quotes if it holds a separator or starts with a quote."""
    return '"' + name.replace('"', '""') + '"' if re.search(r"""[;=,]|^["']""", name) else name
