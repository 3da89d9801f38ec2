"""Draws one chart on terminal cells."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len

from ztui.charts.scales import Scale, x_scale, y_scale
from ztui.charts.spec import Chart, Series
from ztui.charts.terminal import areas
from ztui.charts.terminal.bands import Bands
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.legend import draw_legends, glyph_of
from ztui.charts.terminal.lines import Stroke, arrow, draw_strokes
from ztui.charts.terminal.look import FAINT, MUTED, PLAIN, STRONG, Look, ink
from ztui.model.calendar import date_or_number
from ztui.model.text import rounded
from ztui.results import Array

_AREAS = {"bars": areas.draw_bars, "rows": areas.draw_rows}
_LINES = ("line", "path", "contour", "dashed", "faint", "range")
_LONGEST_END_CAPTION = 6
_LEAST_PANEL_ROWS = 3  # with its legend


@dataclass(frozen=True)
class Cursor:
    x: float
    y: float | None = None  # on a map or a track
    caption: str = ""


class _Panel(NamedTuple):
    """One of a chart's panels, once its legend and its title are drawn."""

    chart: Chart
    canvas: Canvas  # for its y axis and its contents
    y: Scale

    @property
    def has_y_ticks(self) -> bool:
        return bool(self.chart.y.quantity) or not any(series.style == "bars" for series in self.chart.series)

    @property
    def margin(self) -> int:
        return max((cell_len(label) for _, label in self.y.ticks if self.has_y_ticks), default=0)


def draw_chart(canvas: Canvas, chart: Chart, look: Look, cursor: Cursor | None = None) -> Scale | None:
    """Draw one chart with its panels, legends and axes. Return its x scale, or None if there is no room for it."""
    if chart.below and canvas.height <= _LEAST_PANEL_ROWS * len(chart.panels):
        chart = chart.merged
    # A short caption stands at the end of the axis, which saves a row.
    is_caption_long = cell_len(chart.x.label) > min(canvas.width // 5, _LONGEST_END_CAPTION)
    has_caption_row = cursor or is_caption_long or canvas.height > 24
    axis_rows = 2 if canvas.height >= 10 and has_caption_row else 1
    panels = _lay_out_panels(canvas.part(0, 0, canvas.width, canvas.height - axis_rows), chart, look, cursor)
    if not panels:
        return None
    margin = max(panel.margin for panel in panels)
    width = panels[-1].canvas.width
    if width - margin < 3:
        return None
    x = x_scale(chart.x, [series.x for panel in panels for series in panel.chart.series], width - margin - 1)
    for panel in panels:
        _draw_y_axis(panel.canvas, margin, panel.y, panel.has_y_ticks)
        draw_contents(panel.canvas.part(margin + 1, 0, x.cells, panel.y.cells), panel.chart, x, panel.y, look, cursor)
    axis_top = panels[-1].canvas.top - canvas.top + panels[-1].y.cells
    _draw_x_axis(canvas.part(0, axis_top, width, axis_rows), margin, x, chart, cursor)
    return x


def _lay_out_panels(canvas: Canvas, chart: Chart, look: Look, cursor: Cursor | None) -> list[_Panel]:
    """Share the rows among the chart's panels, and draw their legends and titles. None fits if one does not."""
    charts = chart.panels
    edges = [math.ceil(canvas.height * index / len(charts)) for index in range(len(charts) + 1)]
    parts = [canvas.part(0, top, canvas.width, bottom - top) for top, bottom in pairwise(edges)]
    panels = []
    for panel, part in zip(charts, draw_legends(canvas, parts, charts, look, cursor.x if cursor else None)):
        plot = _below_title(part, panel, look)
        if plot.height < 1:
            return []
        y = _with_level(y_scale(panel.y, panel.heights(), plot.height), panel.y.level)
        panels.append(_Panel(panel, plot.part(0, plot.height - y.cells, plot.width, y.cells), y))
    return panels


def _below_title(canvas: Canvas, chart: Chart, look: Look) -> Canvas:
    """Write the y axis's label and any colour scale, and return the rows that the plot is to fill."""
    if chart.y.label and canvas.height > 2:
        left = canvas.write(0, 0, chart.y.label, MUTED) + 2
        if chart.field and chart.field.label:
            areas.draw_colour_scale(canvas.part(left, 0, canvas.width - left, 1), chart.field, look)
        canvas = canvas.part(0, 1, canvas.width, canvas.height - 1)
    if not chart.y.names:
        return canvas
    bars = len(chart.y.names)
    room = canvas.height - 1  # the first row stays clear of what is above
    spacing = max(min((room - 1) // max(bars - 1, 1), 3), 1)
    return canvas.part(0, 1, canvas.width, min(spacing * (bars - 1) + 1, room))


def _with_level(y: Scale, level: float | None) -> Scale:
    """Give the level a tick, if its row has none."""
    if level is None:
        return y
    cell = float(y.position(level))
    if any(round(other) == round(cell) for other, _ in y.ticks):
        return y
    return replace(y, ticks=(*y.ticks, (cell, rounded(level))))


def _draw_y_axis(canvas: Canvas, margin: int, y: Scale, has_ticks: bool) -> None:
    canvas.glyphs[: y.cells, margin] = "│"
    canvas.front[: y.cells, margin] = MUTED
    if has_ticks:
        for cell, label in y.ticks:
            canvas.write(margin - cell_len(label), y.cells - 1 - round(cell), label + "┤", MUTED)


def _draw_x_axis(canvas: Canvas, margin: int, x: Scale, chart: Chart, cursor: Cursor | None) -> None:
    """The ticks stand in the axis line itself, which saves a row."""
    canvas.write(margin, 0, "└" + "─" * x.cells, MUTED)
    caption = chart.x.label
    end = canvas.width
    if caption and canvas.height == 1 and cell_len(caption) < x.cells // 2:
        end -= cell_len(caption) + 1
        canvas.write(end, 0, f" {caption}", MUTED)
    first_free = 0
    for cell, label in x.ticks:
        column = min(max(margin + 1 + round(cell) - (len(label) - 1) // 2, margin + 1), canvas.width - len(label))
        if first_free < column <= end - len(label):
            first_free = canvas.write(column, 0, label, MUTED)
    if cursor:
        caption = _cursor_caption(chart, cursor)
    if canvas.height > 1:
        left = min(margin + (x.cells - cell_len(caption)) // 2 + 1, canvas.width - cell_len(caption))
        canvas.write(max(left, 0), 1, caption, PLAIN if cursor else MUTED)


def _cursor_caption(chart: Chart, cursor: Cursor) -> str:
    if cursor.y is None:
        unit = "" if chart.x.calendar else chart.x.label
        return f"cursor at {chart.x.written(cursor.x)} {unit}".strip()
    caption = f"{chart.x.label} {chart.x.written(cursor.x)}, {chart.y.label} {chart.y.written(cursor.y)}"
    if cursor.caption:
        caption += f": {cursor.caption}"
    if chart.field:
        across, up = (np.abs(values - at).argmin() for values, at in zip(chart.cells, (cursor.x, cursor.y)))
        value = chart.field.values[up, across]
        if chart.field.is_log:
            value = 10**value
        caption += f": {date_or_number(value, chart.field.calendar)}"
    return caption


def draw_contents(plot: Canvas, chart: Chart, x: Scale, y: Scale, look: Look, cursor: Cursor | None) -> None:
    """Draw all that is inside the axes, from the back to the front."""
    if chart.field:
        areas.draw_field(plot, chart.field, look)
    bands = Bands([series for series in chart.series if series.style == "band" and len(series.x)], x, y, plot, look)
    bands.fill()
    for series in chart.series:
        if series.style in _AREAS and len(series.x):
            _AREAS[series.style](plot, series, x, y, look)
    # Points so many that they would hide the lines go beneath them.
    is_crowded = sum(len(series.x) for series in chart.series if series.style == "points") > 2 * plot.width
    if is_crowded:
        _draw_points(plot, chart, x, y, look)
    _draw_marks(plot, chart, x)
    if cursor and cursor.y is None:
        column = np.rint(x.position(cursor.x))
        if 0 <= column < plot.width:
            plot.glyphs[:, int(column)] = "│"
            plot.front[:, int(column)] = PLAIN
    _draw_lines(plot, chart, x, y, look)
    if not is_crowded:
        _draw_points(plot, chart, x, y, look)
    bands.refine_edges()
    for text, across, up in chart.labels:
        left = int(np.clip(np.rint(x.position(across)) - cell_len(text) // 2, 0, max(plot.width - cell_len(text), 0)))
        row = plot.height - 1 - int(np.clip(np.rint(y.position(up)), 0, plot.height - 1))
        right = plot.write(left, row, text)
        plot.back[row, left:right] = PLAIN
    if cursor and cursor.y is not None:
        _put(plot, x.position(cursor.x), y.position(cursor.y), "+", PLAIN, clear=True)


def _draw_marks(plot: Canvas, chart: Chart, x: Scale) -> None:
    columns = np.unique(np.rint(x.position(np.array(chart.marks))))
    columns = columns[(columns >= 0) & (columns < plot.width)].astype(int)
    # Frequent events would fill the chart, so they get only a notch at the top.
    rows = plot.height if len(columns) <= plot.width // 5 else 1
    plot.glyphs[:rows, columns] = "┊"
    plot.front[:rows, columns] = MUTED


def _draw_lines(plot: Canvas, chart: Chart, x: Scale, y: Scale, look: Look) -> None:
    lines = [series for series in chart.series if series.style in _LINES]
    if chart.y.level is not None:
        lines.append(Series(np.array([x.value(0), x.value(x.cells - 1)]), np.full(2, chart.y.level), style="faint"))
    if not lines:
        return
    layers = sorted(lines, key=lambda series: series.style == "faint")[::-1]  # the first is drawn last, and so on top
    draw_strokes(plot, [_stroke(series, x, y, look) for series in layers], look)
    named = [series for series in lines if (series.style == "line" and series.label) or series.glyph]
    if len(named) > 1:
        for index, series in enumerate(named):
            _tag(plot, series, x, y, look, (index + 0.5) / len(named))
    for series in lines:
        if series.style == "path":
            _draw_arrows(plot, series, x, y)


def _draw_points(plot: Canvas, chart: Chart, x: Scale, y: Scale, look: Look) -> None:
    for series in chart.series:
        if series.style == "points":
            _put(plot, x.position(series.x), y.position(series.y), glyph_of(series, look), ink(series.colour))


def _stroke(series: Series, x: Scale, y: Scale, look: Look) -> Stroke:
    across, up = x.position(series.x), y.position(series.y)
    if series.style == "range" and series.upper is not None:
        across = across.repeat(3)
        up = np.column_stack([up, y.position(series.upper), up * np.nan]).ravel()
    if series.style == "dashed":
        if look.glyphs != "ascii":
            across, up = _dashes(across, up)
        return Stroke(across, up, ink(series.colour, STRONG), "-")
    if series.style == "faint":
        return Stroke(across, up, ink(series.colour, FAINT), ".")
    glyph = "|" if series.style == "range" else look.marker(series.colour)
    return Stroke(across, up, ink(series.colour, STRONG), glyph)


def _dashes(across: Array, up: Array) -> tuple[Array, Array]:
    """A line in cells, broken into a short dash in every other cell."""
    lengths = np.nan_to_num(np.hypot(np.diff(across), 2 * np.diff(up))).clip(max=1e3)  # a cell is twice as tall as wide
    travelled = np.append(0, np.cumsum(lengths))
    places = (np.arange(0, travelled[-1], 2.0)[:, None] + [0.01, 0.6, np.nan]).ravel()
    return np.interp(places, travelled, across), np.interp(places, travelled, up)


def _put(plot: Canvas, across: Array, up: Array, glyph: str, front: int, clear: bool = False) -> None:
    column, height = np.rint(np.atleast_1d(across)), np.rint(np.atleast_1d(up))
    inside = (column >= 0) & (column < plot.width) & (height >= 0) & (height < plot.height)
    cells = plot.height - 1 - height[inside].astype(int), column[inside].astype(int)
    plot.glyphs[cells], plot.front[cells] = glyph, front
    if clear:
        plot.back[cells] = PLAIN


def _tag(plot: Canvas, series: Series, x: Scale, y: Scale, look: Look, phase: float) -> None:
    """Put the legend's glyph on the line here and there, so that it can be identified without colour."""
    if len(series.x) > 1 and (np.diff(series.x) >= 0).all():
        count = 2 + plot.width // 60
        columns = np.rint((np.arange(count) + phase) * (plot.width - 1) / count)
        values = np.interp([x.value(column) for column in columns], series.x, series.y, np.nan, np.nan)
        _put(plot, columns, y.position(values), glyph_of(series, look), ink(series.colour))


def _draw_arrows(plot: Canvas, series: Series, x: Scale, y: Scale) -> None:
    across, up = x.position(series.x), y.position(series.y)
    steps = np.nan_to_num(np.diff(across) + 2j * np.diff(up))  # a cell is twice as tall as wide
    travelled = np.cumsum(np.abs(steps))
    if len(steps) and travelled[-1] > 4:
        count = int(np.clip(travelled[-1] / 25, 2, 8))
        for index in np.searchsorted(travelled, (np.arange(count) + 0.5) / count * travelled[-1]):
            _put(plot, across[index], up[index], arrow(steps[index].real, steps[index].imag / 2), PLAIN)
