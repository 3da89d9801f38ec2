"""A matrix as a heat map with named rows and columns, and with its numbers where they fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from rich.cells import cell_len

from ztui.charts.spec import Field
from ztui.charts.terminal.areas import draw_colour_scale, field_range
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.look import MUTED, PLAIN, RAMP, RAMP_STEPS, Look
from ztui.model.text import rounded, shorten
from ztui.results import Array

_NARROWEST, _WITH_NUMBER = 4, 11  # cells of the terminal for one of the matrix


def draw_matrix(
    canvas: Canvas, values: Array, rows: Sequence[str], columns: Sequence[str], cursor: tuple[int, int], look: Look
) -> None:
    """As much as fits around the `cursor`, which is a row and a column and is drawn in brackets."""
    margin = min(max(map(cell_len, rows)), 12) + 1
    width = int(np.clip((canvas.width - margin) // len(columns), _NARROWEST, _WITH_NUMBER + 3))
    down = _window(len(rows), canvas.height - 2, cursor[0])
    across = _window(len(columns), (canvas.width - margin) // width, cursor[1])
    field = Field(values, "scale")
    low, high = field_range(field)
    has_number = width >= _WITH_NUMBER
    free = 0
    for place, column in enumerate(across):
        left = margin + place * width + 1
        if left > free:
            free = canvas.write(
                left, 0, shorten(columns[column], max(width - 1, 7)), PLAIN if column == cursor[1] else MUTED
            )
    for line, row in enumerate(down, 1):
        canvas.write(0, line, shorten(rows[row], margin - 1), PLAIN if row == cursor[0] else MUTED)
        for place, column in enumerate(across):
            left = margin + place * width
            share = (values[row, column] / 2 - low / 2) / ((high / 2 - low / 2) or 1)
            shade = "█" if look.paints else look.shades[round(share * (len(look.shades) - 1))]
            start, size = (left + 1, 2) if has_number else (left, width)
            canvas.write(start, line, shade * size, RAMP + round(share * (RAMP_STEPS - 1)))
            if has_number:
                canvas.write(left + 4, line, shorten(rounded(values[row, column], 3), width - 5))
            if (row, column) == cursor:
                canvas.write(left, line, "[")
                canvas.write(left + width - 1, line, "]")
    draw_colour_scale(canvas.part(0, len(down) + 1, min(canvas.width, 50), 1), field, look)


def _window(count: int, room: int, chosen: int) -> range:
    first = max(min(chosen - room // 2, count - room), 0)
    return range(first, min(first + max(room, 1), count))
