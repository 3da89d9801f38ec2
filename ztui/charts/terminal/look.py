"""The colours and glyphs that a terminal can be trusted with."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cache

import numpy as np
from rich.color import Color
from rich.style import Style

from ztui.charts.spec import NEUTRAL
from ztui.charts.terminal.ascii import locale_is_utf8
from ztui.io.preferences import preferences

# Okabe and Ito's palette for colour-blind readers, with darker versions for light backgrounds.
ON_DARK = ("#56b4e9", "#f0642d", "#1fc196", "#f0e442", "#cc79a7", "#e69f00", "#7f8cff", "#b8b8b8")
ON_LIGHT = ("#0072b2", "#d55e00", "#008561", "#857a00", "#b0508a", "#b87800", "#4a4fd0", "#666666")
# The nearest of the sixteen ANSI colours.
_ANSI_ON_DARK = (14, 9, 10, 11, 13, 3, 12, 7)
_ANSI_ON_LIGHT = (4, 1, 2, 3, 5, 9, 12, 8)
# Points along viridis, which rises evenly in lightness.
_RAMP = ((68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37))

# An ink is an index: plain, muted, the series' colours in three strengths, and then the ramp.
COLOURS = len(ON_DARK)
RAMP_STEPS = 24
PLAIN, MUTED, STRONG = 0, 1, 2
FAINT, TINT, RAMP = (STRONG + COLOURS * strength for strength in (1, 2, 3))
PAPER = RAMP + RAMP_STEPS  # the terminal's own background, as the ink of a glyph


def ink(colour: int, strength: int = STRONG) -> int:
    if colour == NEUTRAL:
        return PLAIN if strength == STRONG else strength + COLOURS - 1
    return strength + colour % COLOURS


@dataclass(frozen=True)
class Look:
    glyphs: str = "braille"
    dark: bool = True
    colours: int = 256  # 0, 16, or 256 and more

    @classmethod
    def of(cls, colour_system: str | None, glyphs: str | None = None, theme: str | None = None) -> Look:
        """Return the look for one of Rich's colour systems. Flags come first, then the locale, then the preferences."""
        preferred = preferences()
        if not glyphs:
            glyphs = preferred.get("glyphs", _usual_glyphs()) if locale_is_utf8() else "ascii"
        colours = 256 if colour_system in ("256", "truecolor") else 16
        if os.environ.get("NO_COLOR") or not colour_system:
            colours = 0
        return cls(glyphs, (theme or preferred.get("theme")) != "light", colours)

    @property
    def dots(self) -> tuple[int, int]:
        """How many points fit in a cell, across and down."""
        return {"braille": (2, 4), "blocks": (2, 2), "ascii": (1, 1)}[self.glyphs]

    @property
    def paints(self) -> bool:
        """Whether there are enough colours to fill areas with. If not, `shades` fills them."""
        return self.colours >= 256 and self.glyphs != "ascii"

    @property
    def shades(self) -> str:
        return ".:-=+*#@" if self.glyphs == "ascii" else "·░▒▓█"

    def marker(self, colour: int) -> str:
        markers = "o#^%v$&@" if self.glyphs == "ascii" else "●■▲◆▼□△◇"
        return "*" if colour == NEUTRAL else markers[colour % COLOURS]

    @cache  # noqa: B019  (there are a handful of looks)
    def style(self, front: int, back: int = PLAIN) -> Style:
        if front == PAPER:  # its colour is not known, but reverse video gives it
            return Style(color=self._colour(back), reverse=back != PLAIN)
        return Style(color=self._colour(front), bgcolor=self._colour(back))

    def _colour(self, index: int) -> Color | None:
        if index == PLAIN or not self.colours:
            return None
        if index == MUTED:
            grey = 246 if self.dark else 242
            return Color.from_ansi(grey if self.colours > 16 else 8)
        if index >= RAMP:
            position = (index - RAMP) / (RAMP_STEPS - 1)
            if self.colours == 16:
                return Color.from_ansi((4, 6, 2, 3)[round(position * 3)])
            return Color.from_rgb(*(np.interp(position, np.linspace(0, 1, 5), part) for part in zip(*_RAMP)))
        strength, colour = divmod(index - STRONG, COLOURS)
        if self.colours == 16:
            palette = _ANSI_ON_DARK if self.dark else _ANSI_ON_LIGHT
            return Color.from_ansi(8 if strength else palette[colour])
        full = np.array(Color.parse((ON_DARK if self.dark else ON_LIGHT)[colour]).get_truecolor())
        paper = 18 if self.dark else 240
        return Color.from_rgb(*(paper + (full - paper) * (1.0, 0.5, 0.2)[strength]))


def _usual_glyphs() -> str:
    return "blocks" if os.environ.get("TERM", "").startswith("linux") else "braille"  # that console has no braille
