"""For a terminal that has only ASCII."""

from __future__ import annotations

import locale
import os
import sys
import unicodedata

from rich.cells import cell_len

_LOOKALIKES = {
    "─━┄╌–—−": "-",
    "│┃▏▕▊▎▐▌": "|",
    "┊": ":",
    "┌┐└┘╭╮╰╯├┤┬┴┼": "+",
    "●•·": "*",
    "○∅": "o",
    "◎": "@",
    "█■▓": "#",
    "▒░": ":",
    "×✗": "x",
    "✓": " ",
    "▶▷→▸": ">",
    "◀←": "<",
    "↑▲": "^",
    "↓▼▾": "v",
    "↗↙": "/",
    "↖↘": "\\",
    "…": "~",
    "±": "~",
    "λ": "l",
    "π": "p",
    "▁▂▃▄▅▆▇▀▔": " ",
}


class _Table(dict[int, str]):
    """Keeps every glyph's width, so that nothing moves."""

    def __missing__(self, code: int) -> str:
        letter = unicodedata.normalize("NFKD", chr(code))[0]
        width = 1 if code < 128 else cell_len(chr(code))  # a control code has no width, and stays
        self[code] = (letter if letter.isascii() else "?") * width
        return self[code]


_TABLE = _Table({ord(glyph): plain for glyphs, plain in _LOOKALIKES.items() for glyph in glyphs})


def to_ascii(text: str) -> str:
    return text.translate(_TABLE)


def locale_is_utf8() -> bool:
    # Python turns the C locale, and one that is not installed, into C.UTF-8. LANG still tells which was meant.
    is_coerced = sys.flags.utf8_mode and os.environ.get("LC_CTYPE") in ("C.UTF-8", "C.utf8", "UTF-8")
    names = [
        os.environ.get(name, "") for name in ("LC_ALL", "LC_CTYPE", "LANG") if not (is_coerced and name == "LC_CTYPE")
    ]
    name = next(filter(None, names), "C")
    if "." not in name and not is_coerced:
        name = locale.getencoding()
    return "utf8" in name.lower().replace("-", "")
