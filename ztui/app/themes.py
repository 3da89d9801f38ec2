"""The colours of the panes. Those of the charts are in `ztui.charts.terminal.look`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from textual.theme import BUILTIN_THEMES, Theme

from ztui.charts.terminal.look import Look


class _Palette(NamedTuple):
    primary: str
    accent: str
    error: str
    text: str
    background: str
    surface: str
    muted: str
    edge: str


_DARK = _Palette(
    primary="#56b4e9",
    accent="#e69f00",
    error="#ff5f5f",
    text="#e4e4e4",
    background="#121212",
    surface="#1c1c1c",
    muted="#949494",
    edge="#6c6c6c",
)
_LIGHT = _Palette(
    primary="#0072b2",
    accent="#a35a00",
    error="#af0000",
    text="#1c1c1c",
    background="#ffffff",
    surface="#eeeeee",
    muted="#626262",
    edge="#9e9e9e",
)


def theme_of(look: Look) -> Theme:
    """Return the dark or light theme, in as many colours as the terminal has."""
    if look.colours <= 16:
        return _ansi_theme(look.dark)
    palette = _DARK if look.dark else _LIGHT
    return Theme(
        f"ztui-{look.dark}",
        palette.primary,
        accent=palette.accent,
        warning=palette.accent,
        error=palette.error,
        foreground=palette.text,
        background=palette.background,
        surface=palette.surface,
        dark=look.dark,
        variables={"muted": palette.muted, "edge": palette.edge},
    )


def _ansi_theme(is_dark: bool) -> Theme:
    """With 16 colours or none, the terminal's own text and background are the only pair sure to be legible."""
    base = BUILTIN_THEMES["ansi-dark" if is_dark else "ansi-light"]
    variables = {"muted": "ansi_default", "edge": "ansi_default", "input-cursor-text-style": "reverse"}
    for part in ("cursor", "selection"):
        variables[f"input-{part}-background"] = "ansi_default"
        variables[f"input-{part}-foreground"] = "ansi_default"
    return replace(
        base,
        name=f"ztui-ansi-{is_dark}",
        primary="ansi_bright_cyan" if is_dark else "ansi_blue",
        accent="ansi_yellow" if is_dark else "ansi_magenta",
        variables=base.variables | variables,
    )
