"""Places a page's picture and charts on a canvas."""

from __future__ import annotations

import math

from ztui.charts.scales import Scale
from ztui.charts.spec import Page, Picture
from ztui.charts.terminal.areas import draw_picture
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.corner import Pair, draw_corner
from ztui.charts.terminal.drawing import Cursor, draw_chart
from ztui.charts.terminal.look import Look

_NARROWEST_CHART = 21  # beside a picture
_BEST_SHAPE = 3.5  # of a chart: its columns to its rows


def draw_charts(
    canvas: Canvas, page: Page, look: Look, cursor: Cursor | None = None, pair: Pair | None = None
) -> list[Scale]:
    """Draw the charts in the grid that suits the canvas, and return their x scales.

    The `cursor` is on the last. Of a corner plot, only the `pair` is drawn if one is given.
    """
    charts = page.charts
    if page.picture:
        canvas = _draw_picture(canvas, page.picture, look)
    if not charts:
        return []
    if page.is_corner:
        draw_corner(canvas, page, look, pair)
        return []

    def layout_cost(columns: int) -> float:
        rows = math.ceil(len(charts) / columns)
        shape = (canvas.width / columns + 1) / (canvas.height / rows + 1)
        return abs(math.log(shape / _BEST_SHAPE)) + (rows * columns - len(charts)) / len(charts)

    columns = min(range(1, len(charts) + 1), key=layout_cost)
    width = (canvas.width + 2) // columns
    height = canvas.height // math.ceil(len(charts) / columns)
    scales = []
    for index, chart in enumerate(charts):
        part = canvas.part(index % columns * width, index // columns * height, width - 2, height)
        scales.append(draw_chart(part, chart, look, cursor if index == len(charts) - 1 else None))
    return [scale for scale in scales if scale]


def _draw_picture(canvas: Canvas, picture: Picture, look: Look) -> Canvas:
    """Draw the picture as large as leaves room for a chart, and return that room."""
    room = max(canvas.width - max(_NARROWEST_CHART, canvas.width // 3) - 1, canvas.width // 2)
    width = min(room, 2 * canvas.height)  # a cell is twice as tall as wide
    height = width // 2 if picture.places is None else canvas.height  # a network need not be square
    if width < 2:
        return canvas
    draw_picture(canvas.part(0, (canvas.height - height) // 2, width, height), picture, look)
    return canvas.part(width + 1, 0, canvas.width - width - 1, canvas.height)
