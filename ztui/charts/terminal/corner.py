"""Draws a corner plot: all of it where that can be read, and otherwise one pair beside a list of all the values."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len

from ztui.charts.scales import Scale, extent, x_scale
from ztui.charts.spec import Chart, Page, corner_places, corner_size
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.drawing import draw_chart, draw_contents
from ztui.charts.terminal.look import MUTED, PLAIN, Look
from ztui.model.text import shorten
from ztui.results import Array

_LEAST_WIDTH = 16  # of a panel that can be read
_LEAST_HEIGHT = 4
_LIST_WIDTH = 20


class Pair(NamedTuple):
    """Two of a corner plot's values, as indices."""

    across: int
    up: int

    def moved(self, across: int, up: int, count: int) -> Pair:
        """Return the pair after a step along the list of `count` values, for either axis. It skips the other's."""
        new_across = (self.across + across) % count
        if new_across == self.up:
            new_across = (new_across + across) % count
        new_up = (self.up - up) % count
        if new_up == new_across:
            new_up = (new_up - up) % count
        return Pair(new_across, new_up)


def draw_corner(canvas: Canvas, page: Page, look: Look, pair: Pair | None) -> None:
    count = corner_size(len(page.charts))
    charts = dict(zip(corner_places(count), page.charts))
    fits = (canvas.width + 1) // count >= _LEAST_WIDTH and (canvas.height - 2) // count >= _LEAST_HEIGHT
    if count == 1 or (fits and not pair):
        _draw_triangle(canvas, charts, count, look)
        return
    pair = pair or Pair(*page.first_pair)
    list_width = min(max(_LIST_WIDTH, canvas.width // 4), canvas.width // 2)
    _draw_pair(canvas.part(0, 0, canvas.width - list_width - 1, canvas.height), charts, pair, look)
    histograms = [charts[index, index] for index in range(count)]
    _draw_list(canvas.part(canvas.width - list_width, 0, list_width, canvas.height), histograms, pair, look)


def _draw_pair(canvas: Canvas, charts: dict[tuple[int, int], Chart], pair: Pair, look: Look) -> None:
    chart = charts[max(pair), min(pair)]
    assert chart.field
    field = chart.field
    counts = field.values
    if pair.across > pair.up:
        chart = replace(chart, x=chart.y, y=chart.x)
        counts = counts.T
    plot = canvas.part(0, 0, canvas.width - 6, canvas.height - 2)  # about what the axes leave
    if plot.width > 0 and plot.height > 0:
        field = replace(field, values=_pooled(counts, plot, look), label="")
        draw_chart(canvas, replace(chart, field=field), look)


def _draw_list(canvas: Canvas, histograms: list[Chart], pair: Pair, look: Look) -> None:
    """Give each value its name, its histogram and its range, in as many rows as there are."""
    rows = max(min(canvas.height // len(histograms), 7), 1)
    for index, histogram in enumerate(histograms):
        part = canvas.part(0, index * rows, canvas.width, rows)
        mark = {pair.across: "→", pair.up: "↑"}.get(index, " ")
        name = shorten(histogram.y.label, canvas.width // 2 if rows == 1 else canvas.width - 2)
        after_name = part.write(0, 0, f"{mark} {name}", PLAIN if index in pair else MUTED)
        if rows == 1:
            _draw_panel(part.part(after_name + 1, 0, part.width, 1), histogram, look)
            continue
        bar_rows = max(rows - 2, 1)
        _draw_panel(part.part(2, 1, part.width, bar_rows), histogram, look)
        _write_range(part.part(2, 1 + bar_rows, part.width, 1), histogram)


def _draw_triangle(canvas: Canvas, charts: dict[tuple[int, int], Chart], count: int, look: Look) -> None:
    """Each column is named, with its range, under its last panel."""
    width, height = (canvas.width + 1) // count, (canvas.height - 2) // count
    if width < 4 or height < 1:
        return
    gap = 1 if height > 5 else 0
    for (row, column), chart in charts.items():
        panel = canvas.part(column * width, row * height + gap, width - 1, height - gap)
        panel.glyphs[:, 0], panel.front[:, 0] = "│", MUTED
        _draw_panel(panel.part(1, 0, width - 2, height), chart, look)
        if row == column:
            _draw_axis(canvas.part(column * width, count * height, width - 1, 2), chart)


def _draw_panel(plot: Canvas, chart: Chart, look: Look) -> None:
    """Draw a chart's contents with no axes."""
    if plot.width < 2 or plot.height < 1:
        return
    x = x_scale(chart.x, [], plot.width)
    y = Scale(*extent(chart.y, chart.heights()), plot.height, False)
    if chart.field:
        chart = replace(chart, field=replace(chart.field, values=_pooled(chart.field.values, plot, look)))
    draw_contents(plot, chart, x, y, look, None)


def _draw_axis(foot: Canvas, histogram: Chart) -> None:
    """Write a value's name and range in the two rows under its column."""
    name = histogram.y.label
    left = max((foot.width - cell_len(name)) // 2, 1)
    if histogram.x.log and foot.width > len(name) + 8:
        name += " (log)"
    foot.write(0, 0, "└" + "─" * foot.width, MUTED)
    foot.write(left, 0, name)
    _write_range(foot.part(0, 1, foot.width, 1), histogram)


def _write_range(row: Canvas, histogram: Chart) -> None:
    low, high = (histogram.x.written(end, 2) for end in histogram.x.limits or (0, 1))
    after_low = row.write(0, 0, low, MUTED)
    if after_low < row.width - len(high):
        row.write(row.width - len(high), 0, high, MUTED)


def _pooled(counts: Array, plot: Canvas, look: Look) -> Array:
    """Counts averaged down to the cells of a small panel, where picking some would lose a narrow ridge."""
    counts = np.nan_to_num(counts)
    rows = 2 * plot.height if look.paints else plot.height
    for axis, size in enumerate((rows, plot.width)):
        edges = np.unique(np.linspace(0, counts.shape[axis], size + 1).round().astype(int))
        counts = np.add.reduceat(counts, edges[:-1], axis) / np.expand_dims(np.diff(edges), 1 - axis)
    return np.where(counts > 0, counts, np.nan)
