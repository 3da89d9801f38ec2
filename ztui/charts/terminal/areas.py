"""What is filled and not stroked: bars, maps and pictures. They go straight to cells, faster than through plotext."""

from __future__ import annotations

import numpy as np

from ztui.charts.scales import Scale
from ztui.charts.spec import NEUTRAL, Field, Picture, Series
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.lines import Stroke, arrow, draw_strokes
from ztui.charts.terminal.look import FAINT, MUTED, PLAIN, RAMP, RAMP_STEPS, TINT, Look, ink
from ztui.model.calendar import date_or_number
from ztui.model.text import shorten
from ztui.results import Array

_CELLS_FOR_AN_EDGE = 8


def _heights(canvas: Canvas) -> Array:
    """Each row's distance from the bottom."""
    return np.arange(canvas.height)[::-1, None]


def draw_bars(canvas: Canvas, series: Series, x: Scale, y: Scale, look: Look) -> None:
    """A histogram. A column shows the tallest bar in it, or else the nearest, so that every height is a true one."""
    positions = np.nan_to_num(x.position(series.x)).clip(0, canvas.width - 1)
    columns = np.rint(positions).astype(int)
    heights = np.zeros(canvas.width)
    spanned = np.arange(columns.min(), columns.max() + 1)
    heights[spanned] = series.y[np.abs(spanned[:, None] - positions).argmin(axis=1)]
    np.fmax.at(heights, columns, series.y)
    with np.errstate(over="ignore"):  # a bar far above the axis is clipped below
        share = np.where(heights > 0, np.maximum((heights - y.low) / (y.high - y.low) * y.cells, 1 / 8), 0)
    eighths = np.rint((np.nan_to_num(share) - _heights(canvas)).clip(0, 1) * 8).astype(int)
    steps = np.array(list(" ___#####" if look.glyphs == "ascii" else " ▁▂▃▄▅▆▇█"))
    canvas.glyphs[eighths > 0] = steps[eighths[eighths > 0]]
    canvas.front[eighths > 0] = ink(series.colour)


def draw_rows(canvas: Canvas, series: Series, x: Scale, y: Scale, look: Look) -> None:
    """Bars that run from x = 0. Each fills only part of its row, so that neighbours do not touch."""
    bar = "=" if look.glyphs == "ascii" else "■"
    zero = round(float(x.position(0.0)))
    for value, place in zip(series.x, series.y):
        if np.isfinite(value):
            end = round(float(x.position(value)))
            row = canvas.height - 1 - round(float(y.position(place)))
            left, right = min(zero, end), max(zero, end)
            canvas.write(left, row, bar * (right - left + 1) if right > left else "│", ink(series.colour))
            label = series.number(value)
            fits_right = right + len(label) + 2 <= canvas.width
            canvas.write(right + 2 if fits_right else max(left - len(label) - 1, 0), row, label)


def field_range(field: Field) -> tuple[float, float]:
    values = field.values[np.isfinite(field.values)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)


def _sampled(values: Array, canvas: Canvas, look: Look) -> Array:
    """The nearest value for each cell, or with colour for each half of one."""
    shape = canvas.height * (2 if look.paints else 1), canvas.width
    rows, columns = (np.rint(np.linspace(0, have - 1, want)).astype(int) for have, want in zip(values.shape, shape))
    return values[rows[::-1, None], columns]


def _paint(canvas: Canvas, inks: Array, glyphs: Array, look: Look) -> None:
    if look.paints:
        upper, lower = inks[::2], inks[1::2]
        canvas.glyphs[:] = np.where(upper == lower, " ", np.where(upper == PLAIN, "▄", "▀"))
        canvas.front[:] = np.where(upper == PLAIN, lower, upper)
        canvas.back[:] = np.where(upper == PLAIN, PLAIN, lower)
    else:
        canvas.glyphs[:], canvas.front[:] = glyphs, inks


def draw_picture(canvas: Canvas, picture: Picture, look: Look) -> None:
    if picture.places is not None:
        _draw_network(canvas, picture, look)
        return
    inks = [*map(ink, picture.colours), PLAIN]
    glyphs = [*map(look.marker, picture.colours), " "]
    inks[picture.background] = ink(picture.colours[picture.background], TINT if look.paints else FAINT)
    glyphs[picture.background] = "·"
    kinds = _sampled(picture.kinds, canvas, look)
    _paint(canvas, np.array(inks)[kinds], np.array(glyphs)[kinds], look)


def _draw_network(canvas: Canvas, picture: Picture, look: Look) -> None:
    """Draw the contacts faintly, over them who infected whom, and the nodes on top.

    The infections of those who are still infected are bright, and have arrows. Where nodes share a cell, the rarest
    kind shows.
    """
    assert picture.places is not None and picture.edges is not None
    corner = np.array([[canvas.width - 1], [canvas.height - 1]])
    kinds = picture.kinds
    colour = picture.infection_colour
    layers = []
    if picture.edges.shape[1] * _CELLS_FOR_AN_EDGE <= canvas.glyphs.size:  # more would fill every cell
        layers.append((picture.edges, ink(NEUTRAL, TINT if look.paints else FAINT), "."))
    current = np.empty((2, 0), int)
    if picture.infections is not None:
        current = picture.infections[:, picture.is_current]
        layers += [(picture.infections, ink(colour, FAINT), ":"), (current, ink(colour), "*")]
    for ends, front, glyph in layers:
        if ends.size:
            across, up = picture.lines(ends) * corner
            draw_strokes(canvas, [Stroke(across, up, front, glyph)], look)
    sources, targets = (picture.places[:, nodes] * corner for nodes in current)
    for (across, up), (right, rise) in zip(((sources + targets) / 2).T, (targets - sources).T):
        canvas.write(round(across), canvas.height - 1 - round(up), arrow(right, rise), ink(colour))
    order = np.argsort(-np.bincount(kinds)[kinds], kind="stable")
    order = order[kinds[order] < len(picture.colours)]
    columns, heights = np.rint(picture.places[:, order] * corner).astype(int)
    cells = canvas.height - 1 - heights, columns
    canvas.glyphs[cells] = np.array([*map(look.marker, picture.colours)])[kinds[order]]
    canvas.front[cells] = np.array([*map(ink, picture.colours)])[kinds[order]]


def draw_field(canvas: Canvas, field: Field, look: Look) -> None:
    values = _sampled(field.values, canvas, look)
    low, high = field_range(field)
    known = np.isfinite(values)
    share = np.where(known, values / 2 - low / 2, 0) / ((high / 2 - low / 2) or 1)  # halved, so as not to overflow
    inks = np.where(known, RAMP + np.rint(share * (RAMP_STEPS - 1)).astype(int), PLAIN)
    shades = np.array(list(look.shades))[np.rint(share * (len(look.shades) - 1)).astype(int)]
    _paint(canvas, inks, np.where(known, shades, " "), look)
    if field.failed is not None:
        failed = _sampled(field.failed, canvas, look).reshape(canvas.height, -1, canvas.width).any(axis=1)
        canvas.glyphs[failed] = "×"
        canvas.front[failed] = MUTED
        canvas.back[failed] = PLAIN


def draw_colour_scale(canvas: Canvas, field: Field, look: Look) -> None:
    """One row: the measure, and the ramp between its least and greatest value."""
    low, high = (date_or_number(value, field.calendar, 3) for value in field_range(field))
    width = min(RAMP_STEPS, max(canvas.width - len(field.label) - len(low) - len(high) - 5, 6))
    start = max(canvas.width - width - len(high) - 1, len(low) + 1)
    label = shorten(f"{field.label}:", start - len(low) - 2)
    canvas.write(max(start - len(low) - 2 - len(label), 0), 0, label)
    canvas.write(start - len(low) - 1, 0, low)
    ramp = canvas.part(start, 0, width, 1)
    if ramp.width:
        draw_field(ramp, Field(np.arange(float(width))[None, :]), look)
    canvas.write(start + width + 1, 0, high)
