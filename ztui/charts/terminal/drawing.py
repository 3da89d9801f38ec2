"""Draws chart descriptions on terminal cells."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from rich.cells import cell_len

from ztui.charts.scales import Scale, extent, x_scale, y_scale
from ztui.charts.spec import Chart, Page, Series, corner_places, corner_size
from ztui.charts.terminal import areas
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.legend import draw_legend, glyph_of
from ztui.charts.terminal.lines import Stroke, draw_strokes
from ztui.charts.terminal.look import FAINT, MUTED, PLAIN, STRONG, Look, ink
from ztui.model.text import rounded
from ztui.results import Array

_AREAS = {"band": areas.draw_band, "bars": areas.draw_bars, "rows": areas.draw_rows}
_LINES = ("line", "path", "contour", "dashed", "faint", "range")
_ARROWS = "→↗↑↖←↙↓↘"


@dataclass(frozen=True)
class Cursor:
    x: float
    y: float | None = None  # on a map or a track
    caption: str = ""


def draw_charts(canvas: Canvas, page: Page, look: Look, cursor: Cursor | None = None) -> list[Scale]:
    """Draw the charts in the grid that suits the canvas, and return their x scales. The cursor is on the last."""
    charts = page.charts
    side = min(canvas.width // 4, canvas.height)  # of a square picture, in rows; a cell is twice as tall as wide
    if page.picture and side:
        areas.draw_picture(canvas.part(0, (canvas.height - side) // 2, 2 * side, side), page.picture, look)
        canvas = canvas.part(2 * side + 1, 0, canvas.width - 2 * side - 1, canvas.height)
    if not charts:
        return []
    if page.is_corner:
        _draw_corner(canvas, charts, look)
        return []

    def layout_cost(columns: int) -> float:
        rows = math.ceil(len(charts) / columns)
        shape = (canvas.width / columns + 1) / (canvas.height / rows + 1)
        return abs(math.log(shape / 3.5)) + (rows * columns - len(charts)) / len(charts)

    columns = min(range(1, len(charts) + 1), key=layout_cost)
    width = (canvas.width + 2) // columns
    height = canvas.height // math.ceil(len(charts) / columns)
    scales = []
    for index, chart in enumerate(charts):
        part = canvas.part(index % columns * width, index // columns * height, width - 2, height)
        scales.append(draw_chart(part, chart, look, cursor if index == len(charts) - 1 else None))
    return [scale for scale in scales if scale]


def _draw_corner(canvas: Canvas, charts: tuple[Chart, ...], look: Look) -> None:
    """As many of the values as fit. Each column is named, with its range, under its last panel."""
    count = corner_size(len(charts))
    shown = max(min(count, canvas.width // 10, (canvas.height - 2) // 3), 1)
    width, height = (canvas.width + 1) // shown, (canvas.height - 2) // shown
    if width < 4 or height < 1:
        return
    for chart, (row, column) in zip(charts, corner_places(shown)):
        gap = 1 if height > 5 else 0
        panel = canvas.part(column * width, row * height + gap, width - 1, height - gap)
        panel.glyphs[:, 0], panel.front[:, 0] = "│", MUTED
        plot = panel.part(1, 0, width - 2, height)
        x = x_scale(chart.x, [], plot.width)
        y = Scale(*extent(chart.y, chart.heights()), plot.height, False)
        if chart.field:
            chart = replace(chart, field=replace(chart.field, values=_pooled(chart.field.values, plot, look)))
        _draw_contents(plot, chart, x, y, look, None)
        if row == column:
            _draw_corner_axis(canvas.part(column * width, shown * height, width - 1, 2), chart, width)
    if shown < count:
        canvas.write(width + 1, 0, f"{count - shown} more on a larger screen", MUTED)


def _draw_corner_axis(foot: Canvas, histogram: Chart, column_width: int) -> None:
    """Write a value's name and range in the two rows under its column."""
    name = histogram.y.label
    left = max((foot.width - cell_len(name)) // 2, 1)
    if histogram.x.log and column_width > len(name) + 9:
        name += " (log)"
    foot.write(0, 0, "└" + "─" * column_width, MUTED)
    foot.write(left, 0, name)
    low, high = (rounded(end, 2) for end in histogram.x.limits or (0, 1))
    after_low = foot.write(0, 1, low, MUTED)
    if after_low < foot.width - len(high):
        foot.write(foot.width - len(high), 1, high, MUTED)


def _pooled(counts: Array, plot: Canvas, look: Look) -> Array:
    """Counts averaged down to the cells of a small panel, where picking some would lose a narrow ridge."""
    counts = np.nan_to_num(counts)
    rows = 2 * plot.height if look.paints else plot.height
    for axis, size in enumerate((rows, plot.width)):
        edges = np.unique(np.linspace(0, counts.shape[axis], size + 1).round().astype(int))
        counts = np.add.reduceat(counts, edges[:-1], axis) / np.expand_dims(np.diff(edges), 1 - axis)
    return np.where(counts > 0, counts, np.nan)


def draw_chart(canvas: Canvas, chart: Chart, look: Look, cursor: Cursor | None = None) -> Scale | None:
    """Draw one chart with its legend and axes. Return its x scale, or None if there is no room for it."""
    canvas = draw_legend(canvas, chart, look, cursor.x if cursor else None)
    if chart.y.label and canvas.height > 3:
        left = canvas.write(0, 0, chart.y.label, MUTED) + 2
        if chart.field:
            areas.draw_colour_scale(canvas.part(left, 0, canvas.width - left, 1), chart.field, look)
        canvas = canvas.part(0, 1, canvas.width, canvas.height - 1)
    # A short caption stands at the end of the axis, which saves a row.
    has_caption_row = cursor or cell_len(chart.x.label) > min(canvas.width // 5, 10) or canvas.height > 24
    rows = canvas.height - (2 if canvas.height >= 9 and has_caption_row else 1)
    if chart.y.names:
        bars = len(chart.y.names)
        has_room_for_gaps = rows >= 2 * bars
        rows = 2 * bars - 1 if has_room_for_gaps else min(rows, bars)
    if rows < 1:
        return None
    y = y_scale(chart.y, chart.heights(), rows)
    canvas = canvas.part(0, rows - y.cells, canvas.width, canvas.height)
    rows = y.cells
    has_y_ticks = bool(chart.y.quantity) or not any(series.style == "bars" for series in chart.series)
    margin = max((cell_len(label) for _, label in y.ticks if has_y_ticks), default=0)
    plot = canvas.part(margin + 1, 0, canvas.width - margin - 1, rows)
    if plot.width < 2:
        return None
    x = x_scale(chart.x, [series.x for series in chart.series], plot.width)
    _draw_y_axis(canvas, margin, y, has_y_ticks)
    _draw_x_axis(canvas.part(0, rows, canvas.width, canvas.height - rows), margin, x, chart, cursor)
    _draw_contents(plot, chart, x, y, look, cursor)
    return x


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
        canvas.write(max(margin + (x.cells - cell_len(caption)) // 2 + 1, 0), 1, caption, PLAIN if cursor else MUTED)


def _cursor_caption(chart: Chart, cursor: Cursor) -> str:
    if cursor.y is None:
        date = chart.x.calendar and chart.x.calendar.written(cursor.x)
        if date:
            return f"cursor at {date}, t = {rounded(cursor.x)}"
        return f"cursor at {rounded(cursor.x)} {chart.x.label}"
    caption = f"{chart.x.label} {rounded(cursor.x)}, {chart.y.label} {rounded(cursor.y)}"
    if cursor.caption:
        caption += f": {cursor.caption}"
    if chart.field:
        across, up = (np.abs(values - at).argmin() for values, at in zip(chart.cells, (cursor.x, cursor.y)))
        value = chart.field.values[up, across]
        caption += f": {rounded(10**value if chart.field.is_log else value)}"
    return caption


def _draw_contents(plot: Canvas, chart: Chart, x: Scale, y: Scale, look: Look, cursor: Cursor | None) -> None:
    """Draw all that is inside the axes, from the back to the front."""
    if chart.field:
        areas.draw_field(plot, chart.field, look)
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
            arrow = _ARROWS[round(np.angle(steps[index]) / (np.pi / 4)) % 8]
            _put(plot, across[index], up[index], arrow, PLAIN)
