"""Draws bands, with their edges to an eighth of a cell, or to a half where there are no colours to fill with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.charts.scales import Scale
from ztui.charts.spec import Series
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.look import FAINT, PAPER, PLAIN, TINT, Look, ink
from ztui.results import Array

_LOWER_EIGHTHS = np.array(list(" ▁▂▃▄▅▆▇█"))


class Bands:
    """A plot's bands, each over the ones before. Call `fill` before the lines are drawn, and `refine_edges` after."""

    def __init__(self, bands: Sequence[Series], x: Scale, y: Scale, plot: Canvas, look: Look) -> None:
        self._plot = plot
        self._look = look
        self._inks = [ink(band.colour, TINT if look.paints else FAINT) for band in bands]
        self._covers = [_cover(band, x, y, plot, 8 if look.paints else 2) for band in bands]

    def fill(self) -> None:
        """Colour the background of each cell whose middle is in a band, or else shade the cells with glyphs."""
        plot = self._plot
        for cover, band_ink in zip(self._covers, self._inks):
            if self._look.paints:
                plot.back[cover[:, 4]] = band_ink
                continue
            lower, upper = cover[:, 0], cover[:, 1]
            is_blank = plot.glyphs == " "
            plot.glyphs[lower & upper] = np.where(is_blank, "·", ":")[lower & upper]  # denser within another band
            plot.glyphs[lower & ~upper & is_blank] = "."
            plot.glyphs[upper & ~lower & is_blank] = "'"
            plot.front[lower | upper] = band_ink

    def refine_edges(self) -> None:
        """Split each blank cell that an edge passes through into its two colours."""
        if not (self._covers and self._look.paints):
            return
        plot = self._plot
        inks = np.full(self._covers[0].shape, PLAIN)
        for cover, band_ink in zip(self._covers, self._inks):
            inks[cover] = band_ink
        lowest, highest = inks[:, 0], inks[:, -1]
        is_split = (lowest != highest) & (plot.glyphs == " ")
        eighths = (inks != lowest[:, None]).argmax(axis=1)
        plot.glyphs[is_split] = _LOWER_EIGHTHS[eighths[is_split]]
        plot.front[is_split] = np.where(lowest == PLAIN, PAPER, lowest)[is_split]
        plot.back[is_split] = highest[is_split]


def _cover(band: Series, x: Scale, y: Scale, plot: Canvas, parts: int) -> Array:
    """Return which of the `parts` of each cell lie within the band, as [row, part from the bottom, column]."""
    assert band.upper is not None
    at = [x.value(column) for column in range(plot.width)]
    lower, upper = (np.interp(at, band.x, edge, np.nan, np.nan) for edge in (band.y, band.upper))
    bottom = np.where(lower <= 0, -1, y.position(lower)) if y.log else y.position(lower)
    heights = np.arange(plot.height)[::-1, None, None] + ((np.arange(parts) + 0.5) / parts - 0.5)[:, None]
    return (heights >= bottom) & (heights <= y.position(upper))
