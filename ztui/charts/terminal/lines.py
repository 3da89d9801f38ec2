"""Draws lines through plotext, which no other module imports.

A NaN, or a point far outside the axes, aborts the whole process inside plotext, and each point costs about 20 µs.
So lines arrive here in cell coordinates, and leave as few whole dots, all of them on the canvas.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import plotext

from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.look import FAINT, Look
from ztui.results import Array
from ztui.results.downsampling import extremes


class Stroke(NamedTuple):
    """A line to draw. NaN breaks it."""

    x: Array  # in cells from the left
    y: Array  # in cells from the bottom
    ink: int
    glyph: str  # for a terminal that has only ASCII


class _Raster(NamedTuple):
    cells: Array  # [row, column]: the bits of the dots that a stroke covers
    ink: int
    glyph: str


# The bit of each dot of a cell, as [y from the bottom, x].
_BITS = {
    "braille": np.array([[0x40, 0x80], [0x04, 0x20], [0x02, 0x10], [0x01, 0x08]]),
    "blocks": np.array([[4, 8], [1, 2]]),
    "ascii": np.array([[1]]),
}
_QUADRANTS = " ▘▝▀▖▌▞▛▗▚▐▜▄▙▟█"
_INKED = re.compile(r"\x1b\[38;5;(\d+)m([^\x1b]*)|\x1b\[[0-9;]*m|([^\x1b]+)")


def arrow(right: float, up: float) -> str:
    """Return the arrow that best points along a step, which is given in cells. A cell is twice as tall as wide."""
    return "→↗↑↖←↙↓↘"[round(np.arctan2(2 * up, right) / (np.pi / 4)) % 8]


def draw_strokes(canvas: Canvas, strokes: list[Stroke], look: Look) -> None:
    across, down = look.dots
    width, height = canvas.width * across, canvas.height * down
    figure = plotext.figure
    figure.clear()
    plotext.terminal.limit(False, False)
    figure.plot_size(canvas.width, canvas.height).theme("colorless").axes(False)
    for name, size in (("x", width), ("y", height)):
        figure.ruler(name).frequency(0).lim(-0.5, size - 0.5).alignment(lim="edge")
    rasters = []
    for x, y, ink, glyph in strokes:
        points, joined = _dots((x + 0.5) * across - 0.5, (y + 0.5) * down - 0.5, width, height)
        if len(points):
            rasters.append(_Raster(_cells(points, joined, canvas, look), ink, glyph))
            symbol = {"braille": "braille", "blocks": "hd", "ascii": glyph}[look.glyphs]
            # The ink travels through plotext as a colour number, and is read back from its output.
            signal = figure.signal(*points.T.tolist(), marker=plotext.marker(symbol, plotext.pixel(16 + ink))).lines()
            for index in np.flatnonzero(~joined).tolist():
                signal.line(index, False)
            figure.draw(signal)
    _copy_to_canvas(figure.build().string(), canvas)
    if len({raster.ink for raster in rasters}) > 1:
        _share_cells(canvas, rasters, look)


def _copy_to_canvas(output: str, canvas: Canvas) -> None:
    """Read the glyphs and their inks back from plotext's coloured text."""
    for row, line in enumerate(output.split("\n")[: canvas.height]):
        column = 0
        for code, inked, blank in _INKED.findall(line):
            if code:
                canvas.glyphs[row, column : column + len(inked)] = list(inked)
                canvas.front[row, column : column + len(inked)] = int(code) - 16
            column += len(inked) + len(blank)


def _cells(points: Array, joined: Array, canvas: Canvas, look: Look) -> Array:
    """A line's dots in each cell [row, column], as the bits of the glyph that shows them."""
    starts = np.where(joined[:, None], np.roll(points, 1, axis=0), points)
    counts = np.abs(points - starts).max(axis=1) + 1
    segment = np.repeat(np.arange(len(points)), counts)
    shares = (np.arange(len(segment)) - (counts.cumsum() - counts)[segment]) / np.maximum(counts - 1, 1)[segment]
    x, y = np.rint(starts[segment] + shares[:, None] * (points - starts)[segment]).astype(int).T
    across, down = look.dots
    cells = np.zeros(canvas.glyphs.shape, int)
    np.bitwise_or.at(cells, (canvas.height - 1 - y // down, x // across), _BITS[look.glyphs][y % down, x % across])
    return cells


def _share_cells(canvas: Canvas, rasters: list[_Raster], look: Look) -> None:
    """A cell has one colour, so where lines meet it shows the dots of one alone. Lines that run together take turns."""
    cells = np.array([raster.cells for raster in rasters])
    inks = np.array([raster.ink for raster in rasters])
    is_strong = (inks < FAINT)[:, None, None] & (cells > 0)
    is_rival = np.where(is_strong.any(axis=0), is_strong, cells > 0)  # a faint line gives way
    rows, columns = np.nonzero(((cells > 0) & (inks[:, None, None] != canvas.front)).any(axis=0))
    rivals = is_rival[:, rows, columns]
    winners = (rivals.cumsum(axis=0) > columns // 2 % rivals.sum(axis=0)).argmax(axis=0)
    for row, column, winner in zip(rows.tolist(), columns.tolist(), winners.tolist()):
        bits = cells[winner, row, column]
        if look.glyphs == "braille":
            canvas.glyphs[row, column] = chr(0x2800 + bits)
        elif look.glyphs == "blocks":
            canvas.glyphs[row, column] = _QUADRANTS[bits]
        else:
            canvas.glyphs[row, column] = rasters[winner].glyph
    canvas.front[rows, columns] = inks[winners]


def _dots(x: Array, y: Array, width: int, height: int) -> tuple[Array, Array]:
    """The corners of a line within the canvas, and whether each is joined to the one before."""
    if len(x) > 2 * width and (np.diff(x) >= 0).all():
        inside = np.s_[max(np.searchsorted(x, -1) - 1, 0) : np.searchsorted(x, width) + 1]
        x, y = x[inside], y[inside]
        chosen = np.union1d(extremes(x.clip(-1, width), y, 2 * width), np.flatnonzero(np.diff(np.isnan(y))) + 1)
        x, y = x[chosen], y[chosen]
    points = np.column_stack([x, y])
    starts, ends = (points[:-1], points[1:]) if len(points) > 1 else (points, points)
    starts, ends = (
        np.rint(clipped).astype(np.int64) for clipped in _clipped(starts, ends, np.array([width, height]) - 1)
    )
    moves = (starts != ends).any(axis=1)
    moves[:1] = True
    # A path that winds over the same dots again adds nothing.
    keys = (starts @ [height, 1]) * width * height + ends @ [height, 1]
    chosen = np.intersect1d(np.unique(keys, return_index=True)[1], np.flatnonzero(moves))
    starts, ends = starts[chosen], ends[chosen]
    follows = np.zeros(len(chosen), bool)
    follows[1:] = (starts[1:] == ends[:-1]).all(axis=1)
    is_corner = np.ones(len(chosen), bool)
    is_corner[:-1] = ~follows[1:] | (ends[1:] - starts[1:] != ends[:-1] - starts[:-1]).any(axis=1)
    wanted = np.column_stack([~follows, is_corner]).ravel()
    return np.stack([starts, ends], axis=1).reshape(-1, 2)[wanted], np.tile([False, True], len(chosen))[wanted]


def _clipped(starts: Array, ends: Array, corner: Array) -> tuple[Array, Array]:
    """The parts of the segments inside the box: Liang and Barsky, ACM Trans. Graph. 3 (1984)."""
    step = ends - starts
    with np.errstate(all="ignore"):
        near, far = (-0.499 - starts) / step, (corner + 0.499 - starts) / step
        enter = np.maximum(np.minimum(near, far).max(axis=1), 0)[:, None]
        leave = np.minimum(np.maximum(near, far).min(axis=1), 1)[:, None]
        visible = (enter <= leave)[:, 0]  # false for NaN
        return (starts + enter * step)[visible].clip(0, corner), (starts + leave * step)[visible].clip(0, corner)
