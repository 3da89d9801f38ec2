"""The legend: beside a wide chart and above a narrow one, never over the curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rich.cells import cell_len

from ztui.charts.spec import Axis, Chart, Series
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.look import FAINT, MUTED, STRONG, Look, ink
from ztui.model.text import plain, shorten

_VANISHING = 1e-6
_WIDE = 90
_VALUE_WIDTH = 9
_USUAL_VALUE_WIDTH = 5


@dataclass(frozen=True)
class _Entry:
    glyph: str
    ink: int
    label: str
    value: str


def glyph_of(series: Series, look: Look) -> str:
    by_style = {"faint": "┄", "dashed": "╌", "contour": "─", "band": "▒", "bars": "█", "rows": "█"}
    return series.glyph or by_style.get(series.style) or look.marker(series.colour)


def value_at(series: Series, x: float | None) -> float:
    if not len(series.x) or (x is not None and not series.x[0] <= x <= series.x[-1]):
        return np.nan
    return float(series.y[-1] if x is None else np.interp(x, series.x, series.y))


def draw_legends(
    whole: Canvas, parts: Sequence[Canvas], panels: Sequence[Chart], look: Look, cursor: float | None
) -> list[Canvas]:
    """Draw each panel's legend on its part of the `whole`, and return what is left of the parts, all of one width."""
    legends = [_entries(panel, look, cursor) for panel in panels]
    if not any(legends) or whole.height < 5:
        return list(parts)
    if whole.width < _WIDE or whole.width <= 3 * whole.height:
        return [_draw_above(part, entries) for part, entries in zip(parts, legends)]
    entries = [entry for legend in legends for entry in legend]
    width = max(cell_len(entry.label) + (_VALUE_WIDTH + 1 if entry.value else 0) for entry in entries) + 4
    rest = []
    for index, (part, legend) in enumerate(zip(parts, legends)):
        _draw_beside(part, legend, width)
        gap = 1 if index else 0  # between two panels
        rest.append(part.part(0, gap, part.width - width, part.height - gap))
    return rest


def _entries(chart: Chart, look: Look, cursor: float | None) -> list[_Entry]:
    entries = []
    for series in chart.series:
        if series.label:
            is_read = chart.reads_values and series.style == "line"
            value = _reading(series, chart.y, cursor) if is_read else ""
            strength = FAINT if series.style in ("faint", "band") else STRONG
            label = shorten(plain(series.label), 28)
            entries.append(_Entry(glyph_of(series, look), ink(series.colour, strength), label, value))
    return entries


def _reading(series: Series, axis: Axis, cursor: float | None) -> str:
    """Return the series' value at the cursor or at its end. Only a log axis tells the vanishingly small from zero."""
    value = value_at(series, cursor)
    if not axis.log and 0 < abs(value) < _VANISHING * min(np.nanmax(np.abs(series.y)), 1):
        return "~0"
    return axis.written(value).replace("undefined", "-")


def _draw_beside(canvas: Canvas, entries: list[_Entry], width: int) -> None:
    for row, entry in enumerate(entries, 1):
        _draw_entry(canvas, canvas.width - width + 2, row, entry)
        canvas.write(canvas.width - len(entry.value), row, entry.value, entry.ink)


def _draw_above(canvas: Canvas, entries: list[_Entry]) -> Canvas:
    row = column = 0
    for index, entry in enumerate(entries):
        width = 2 + cell_len(entry.label)
        if entry.value:  # room for a usual value, so that the chart does not jump as the values change
            width += 1 + max(len(entry.value), _USUAL_VALUE_WIDTH)
        if column and column + width > canvas.width:
            if row + 1 >= (canvas.height + 1) // 4:
                canvas.write(canvas.width - 5, row, f" +{len(entries) - index}".rjust(5), MUTED)
                break
            row, column = row + 1, 0
        canvas.write(_draw_entry(canvas, column, row, entry) + 1, row, entry.value, entry.ink)
        column += width + (1 if entry.value else 2)
    return canvas.part(0, row + 1, canvas.width, canvas.height - row - 1)


def _draw_entry(canvas: Canvas, column: int, row: int, entry: _Entry) -> int:
    canvas.write(column, row, entry.glyph, entry.ink)
    return canvas.write(column + 2, row, entry.label)
