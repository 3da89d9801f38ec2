"""Shows a page: charts, with text below them. It owns the cursor and the zoom."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from textual.binding import Binding
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from ztui.charts.prose import wrapped
from ztui.charts.scales import Scale
from ztui.charts.spec import Chart, Page, Track
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.drawing import Cursor, draw_charts
from ztui.charts.terminal.look import MUTED, PLAIN, Look, ink
from ztui.scenario.wording import without_flags

_CLOSEST_ZOOM = 1e-6


class ChartView(Widget, can_focus=True):
    BINDINGS = [
        Binding("up,k", "up(1)"),
        Binding("down,j", "up(-1)"),
        Binding("pageup", "up(10)"),
        Binding("pagedown", "up(-10)"),
    ]

    def __init__(self, on_fault: Callable[[Exception], None]) -> None:
        """If a page cannot be drawn, `on_fault` is told, and the last one that could be stays."""
        super().__init__()
        self._on_fault = on_fault
        self._is_stale = True
        self._last_good: list[Strip] = []
        self.look = Look()
        # Pages are made only when a frame is drawn, so results that come faster than frames cost nothing.
        self._source: Callable[[int, int], list[Page]] = lambda width, height: []
        self._strips: list[Strip] = []
        self._drawn_size = self.size
        self._scale: Scale | None = None
        self.rewind()

    def rewind(self) -> None:
        self.page_number = self.scrolled = 0
        self.cursor: Cursor | None = None
        self.place: tuple[int, int] | None = None  # the track and the point on it
        self.window: tuple[float, float] | None = None

    def show(self, source: Callable[[int, int], list[Page]]) -> None:
        self._source = source
        self.redraw()

    def redraw(self) -> None:
        self._is_stale = True
        self.refresh()

    @property
    def pages(self) -> list[Page]:
        return self._source(*self.size)

    @property
    def page(self) -> Page:
        pages = self.pages
        return pages[self.page_number % len(pages)] if pages else Page("")

    @property
    def chart(self) -> Chart | None:
        """The one that the cursor moves on."""
        charts = self.page.charts
        return charts[-1] if charts and (charts[-1].reads_values or charts[-1].cells or charts[-1].tracks) else None

    def turn_page(self, step: int) -> None:
        self.page_number = (self.page_number + step) % max(len(self.pages), 1)
        self.scrolled = 0
        self.redraw()

    def on_focus(self) -> None:
        self.move_cursor(0)

    def on_blur(self) -> None:
        self.redraw()

    def on_mouse_scroll_down(self) -> None:
        self.action_up(-1)

    def on_mouse_scroll_up(self) -> None:
        self.action_up(1)

    def move_cursor(self, across: float, up: int = 0) -> None:
        chart, scale = self.chart, self._scale
        if chart and chart.tracks:
            self._step_along(chart.tracks, across, up)
        elif chart and chart.cells:
            # A step is at least one cell of the sweep, and otherwise about one of the screen.
            moves = (
                across * max(len(chart.cells[0]) / max(self.size.width, 1), 1),
                up * max(len(chart.cells[-1]) / max(self.size.height, 1), 1),
            )
            here = self.cell or [len(values) // 2 for values in chart.cells]
            steps = [index + int(np.sign(move) * max(round(abs(move)), 1)) for index, move in zip(here, moves)]
            x, *y = (float(values[np.clip(i, 0, len(values) - 1)]) for values, i in zip(chart.cells, steps))
            self.cursor = Cursor(x, y[0] if y else None)
        elif chart and scale:
            target = across + (float(scale.position(self.cursor.x)) if self.cursor else scale.cells // 2)
            self.cursor = Cursor(scale.value(min(max(target, 0), scale.cells - 1)))
            if self.window and not 0 <= target <= scale.cells - 1:
                shift = scale.value(target) - self.cursor.x
                self._set_window(chart, self.window[0] + shift, self.window[1] - self.window[0])
        self.redraw()

    def _step_along(self, tracks: tuple[Track, ...], across: float, up: int) -> None:
        """Across goes along the track, and up to the nearest point of the next one."""
        number, point = self.place or (0, len(tracks[0].x) // 2)
        number %= len(tracks)
        if up and self.cursor:
            number = (number + int(np.sign(up))) % len(tracks)
            point = int(np.abs(tracks[number].x - self.cursor.x).argmin())
        track = tracks[number]
        point = int(np.clip(point + np.sign(across) * max(round(abs(across)), 1), 0, len(track.x) - 1))
        self.place = (number, point)
        self.cursor = Cursor(track.x[point], track.y[point], track.captions[point])

    @property
    def values_at_cursor(self) -> dict[str, float]:
        """Those of the run that the cursor's cell or point stands for, if it stands for one."""
        chart = self.chart
        if chart and chart.tracks:
            self._step_along(chart.tracks, 0, 0)
            number, point = self.place or (0, 0)
            return {name: column[point] for name, column in chart.tracks[number].values.items()}
        if chart and (cell := self.cell):
            return {axis.label: each[i] for axis, each, i in zip((chart.x, chart.y), chart.cells, cell)}
        return {}

    @property
    def cell(self) -> list[int] | None:
        """The column and row of a map that the cursor is on."""
        chart = self.chart
        if not (chart and chart.cells and self.cursor and len(chart.cells) == 1 + (self.cursor.y is not None)):
            return None
        return [int(np.abs(values - at).argmin()) for values, at in zip(chart.cells, (self.cursor.x, self.cursor.y))]

    def action_up(self, step: int) -> None:
        self.scrolled = max(self.scrolled - step, 0)
        self.move_cursor(0, step)

    def zoom(self, factor: float) -> None:
        """Narrow the time axis around the cursor, or widen it."""
        chart = self.chart
        if chart and chart.x.limits and not (chart.x.log or chart.cells or chart.tracks):
            low, high = self.window or chart.x.limits
            centre = self.cursor.x if self.cursor and self.has_focus else low
            self._set_window(chart, centre - (centre - low) / factor, (high - low) / factor)
            self.redraw()

    def _set_window(self, chart: Chart, low: float, width: float) -> None:
        first, last = chart.x.limits or (0.0, 1.0)
        width = max(width, (last - first) * _CLOSEST_ZOOM)
        low = max(min(low, last - width), first)
        self.window = (low, low + width) if width < last - first else None

    def render_lines(self, crop: Region) -> list[Strip]:
        if self._is_stale or self._drawn_size != self.size:
            self._is_stale, self._drawn_size = False, self.size
            try:
                self._strips = self._draw()
            except Exception as error:
                self._strips = [strip.adjust_cell_length(self.size.width) for strip in self._last_good]
                self._on_fault(error)
            else:
                self._last_good = self._strips if self.page.charts or any(self.page.text) else self._last_good
        return super().render_lines(crop)

    def render_line(self, y: int) -> Strip:
        return self._strips[y] if y < len(self._strips) else Strip.blank(self.size.width, self.rich_style)

    def _draw(self) -> list[Strip]:
        canvas, pages = Canvas.blank(*self.size), self.pages
        page = pages[self.page_number % len(pages)] if pages else Page("")
        body = canvas
        if len(pages) > 1:
            caption = f"[ ]  {self.page_number % len(pages) + 1}/{len(pages)}  "
            canvas.write(canvas.write(0, 0, caption, MUTED), 0, page.name)
            body = canvas.part(0, 1, canvas.width, canvas.height - 1)
        lines = wrapped(map(without_flags, page.text), body.width)
        room = min(len(lines), body.height * 2 // 5) if page.charts else body.height
        self.scrolled = max(min(self.scrolled, len(lines) - room), 0)
        for row, (line, is_heading) in enumerate(lines[self.scrolled :][:room], body.height - room):
            body.write(0, row, line, ink(0) if is_heading else PLAIN)
        if self.scrolled + room < len(lines):
            more = " ↓" if self.has_focus else " ↓ c scrolls"
            body.write(body.width - len(more), body.height - 1, more, MUTED)
        charts = page.charts
        if self.window and charts and charts[-1].reads_values:
            charts = (*charts[:-1], replace(charts[-1], x=replace(charts[-1].x, limits=self.window)))
        if self.has_focus and charts and charts[-1].tracks:  # the page or the result may have changed under it
            self._step_along(charts[-1].tracks, 0, 0)
        cursor = self.cursor if self.has_focus and self.chart else None
        scales = draw_charts(
            body.part(0, 0, body.width, body.height - room), replace(page, charts=charts), self.look, cursor
        )
        self._scale = scales[-1] if scales else None
        style = self.rich_style
        return [Strip(line, canvas.width).apply_style(style) for line in canvas.lines(self.look)]
