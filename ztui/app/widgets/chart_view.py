"""Shows a page: charts, with text below them. It owns the cursor and the zoom."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from textual.binding import Binding
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from ztui.app.widgets.listing import ListingCursor
from ztui.charts.prose import wrapped
from ztui.charts.scales import Scale
from ztui.charts.spec import Chart, Page, Track, corner_size
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.corner import Pair
from ztui.charts.terminal.drawing import Cursor
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import MUTED, PLAIN, Look, ink
from ztui.scenario.wording import without_flags

_CLOSEST_ZOOM = 1e-6


class TrackPoint(NamedTuple):
    """The cursor's place on a bifurcation diagram, as indices."""

    track: int
    point: int


class Window(NamedTuple):
    """The part of the time axis that is on show."""

    low: float
    high: float


class ChartView(Widget, can_focus=True):
    """Draws one of a view's pages, with a cursor while it has the focus."""

    BINDINGS = [
        Binding("up,k", "up(1)"),
        Binding("down,j", "up(-1)"),
        Binding("pageup", "up(10)"),
        Binding("pagedown", "up(-10)"),
    ]

    def __init__(self, on_fault: Callable[[Exception], None]) -> None:
        """If a page cannot be drawn, `on_fault` is called, and the last one that could be stays."""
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
        self.listing_cursor = ListingCursor()
        self.rewind()

    def rewind(self) -> None:
        """Go back to the first page, with no scrolling, cursor or zoom."""
        self.page_number = 0
        self.scrolled = 0  # lines of the text
        self.cursor: Cursor | None = None
        self.place: TrackPoint | None = None
        self.window: Window | None = None
        self.pair: Pair | None = None  # of a corner plot

    def show(self, source: Callable[[int, int], list[Page]]) -> None:
        """Draw the pages that `source` returns for a width and a height."""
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
        """The chart that the cursor moves on: the page's last, if it has anything to read."""
        charts = self.page.charts
        if not charts:
            return None
        last = charts[-1]
        return last if last.reads_values or last.cells or last.tracks else None

    @property
    def has_pairs(self) -> bool:
        """Whether the page is a corner plot of two values or more, among which the arrows choose."""
        return self.page.is_corner and len(self.page.charts) > 1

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
        """Move the cursor right and up by so many steps. With no steps, put it on the chart if it is not there."""
        chart = self.chart
        if self.page.listing:
            self.listing_cursor.move(self.page.listing, int(np.sign(across)), up)
        elif self.has_pairs:
            self._move_among_pairs(int(np.sign(across)), int(np.sign(up)))
        elif chart and chart.tracks:
            self._move_on_tracks(chart.tracks, across, up)
        elif chart and chart.cells:
            self._move_on_sweep(chart, across, up)
        elif chart and self._scale:
            self._move_on_axis(chart, self._scale, across)
        self.redraw()

    def _move_among_pairs(self, across: int, up: int) -> None:
        page = self.page
        count = corner_size(len(page.charts))
        if self.pair is None or max(self.pair) >= count:
            self.pair = Pair(*page.first_pair)
        self.pair = self.pair.moved(across, up, count)

    def _move_on_sweep(self, chart: Chart, across: float, up: int) -> None:
        # A step is at least one cell of the sweep, and otherwise about one of the screen.
        moves = (
            across * max(len(chart.cells[0]) / max(self.size.width, 1), 1),
            up * max(len(chart.cells[-1]) / max(self.size.height, 1), 1),
        )
        indices = self.cell or [len(values) // 2 for values in chart.cells]
        coordinates = []
        for values, index, move in zip(chart.cells, indices, moves):
            coordinates.append(float(values[_moved_index(index, move, len(values))]))
        self.cursor = Cursor(coordinates[0], coordinates[1] if len(coordinates) > 1 else None)

    def _move_on_axis(self, chart: Chart, scale: Scale, across: float) -> None:
        """At the edge of a zoomed axis, the window slides along."""
        column = float(scale.position(self.cursor.x)) if self.cursor else scale.cells // 2
        target = across + column
        self.cursor = Cursor(scale.value(min(max(target, 0), scale.cells - 1)))
        if self.window and not 0 <= target <= scale.cells - 1:
            shift = scale.value(target) - self.cursor.x
            self._set_window(chart, self.window.low + shift, self.window.high - self.window.low)

    def _move_on_tracks(self, tracks: tuple[Track, ...], across: float, up: int) -> TrackPoint:
        """`across` moves along the track, and `up` to the nearest point of the next one. Return the new place."""
        number, point = self.place or TrackPoint(0, len(tracks[0].x) // 2)
        number %= len(tracks)
        if up and self.cursor:
            number = (number + int(np.sign(up))) % len(tracks)
            point = int(np.abs(tracks[number].x - self.cursor.x).argmin())
        track = tracks[number]
        point = _moved_index(point, across, len(track.x))
        self.place = TrackPoint(number, point)
        self.cursor = Cursor(track.x[point], track.y[point], track.captions[point])
        return self.place

    @property
    def values_at_cursor(self) -> dict[str, float]:
        """The values of the run that the cursor's cell or point stands for, or none if it stands for no run."""
        chart = self.chart
        if chart and chart.tracks:
            place = self._move_on_tracks(chart.tracks, 0, 0)
            return {name: column[place.point] for name, column in chart.tracks[place.track].values.items()}
        cell = self.cell
        if chart and cell:
            return {axis.parameter: values[index] for axis, values, index in zip((chart.x, chart.y), chart.cells, cell)}
        return {}

    @property
    def cell(self) -> list[int] | None:
        """The sweep's cell under the cursor, as an index along each of its one or two axes."""
        chart = self.chart
        if not (chart and chart.cells and self.cursor):
            return None
        coordinates = [self.cursor.x] if self.cursor.y is None else [self.cursor.x, self.cursor.y]
        if len(coordinates) != len(chart.cells):  # the cursor was placed on another sweep
            return None
        return [int(np.abs(values - coordinate).argmin()) for values, coordinate in zip(chart.cells, coordinates)]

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
        self.window = Window(low, low + width) if width < last - first else None

    def render_lines(self, crop: Region) -> list[Strip]:
        if self._is_stale or self._drawn_size != self.size:
            self._is_stale = False
            self._drawn_size = self.size
            try:
                self._strips = self._draw()
            except Exception as error:
                self._strips = [strip.adjust_cell_length(self.size.width) for strip in self._last_good]
                self._on_fault(error)
            else:
                if self.page.charts or any(self.page.text):
                    self._last_good = self._strips
        return super().render_lines(crop)

    def render_line(self, y: int) -> Strip:
        return self._strips[y] if y < len(self._strips) else Strip.blank(self.size.width, self.rich_style)

    def _draw(self) -> list[Strip]:
        canvas = Canvas.blank(*self.size)
        pages = self.pages
        page = self.page
        body = canvas
        if len(pages) > 1:
            counter = f"[ ]  {self.page_number % len(pages) + 1}/{len(pages)}  "
            after_counter = canvas.write(0, 0, counter, MUTED)
            after_name = canvas.write(after_counter, 0, page.name)
            if self.has_pairs:
                canvas.write(after_name + 2, 0, "←→ ↑↓ choose" if self.has_focus else "c chooses", MUTED)
            body = canvas.part(0, 1, canvas.width, canvas.height - 1)
        if page.listing:
            self.listing_cursor.draw(body, page.listing, self.look, self.has_focus)
        else:
            text_height = self._draw_text(body, page)
            self._draw_charts(body.part(0, 0, body.width, body.height - text_height), page)
        style = self.rich_style
        return [Strip(line, canvas.width).apply_style(style) for line in canvas.lines(self.look)]

    def _draw_text(self, canvas: Canvas, page: Page) -> int:
        """Write the page's text at the foot of the canvas, and return how many lines it takes."""
        lines = wrapped(map(without_flags, page.text), canvas.width)
        if page.is_text_repeated and len(lines) > canvas.height // 5:
            return 0
        height = min(len(lines), canvas.height * 2 // 5) if page.charts else canvas.height
        self.scrolled = max(min(self.scrolled, len(lines) - height), 0)
        for row, (line, is_heading) in enumerate(lines[self.scrolled :][:height], canvas.height - height):
            canvas.write(0, row, line, ink(0) if is_heading else PLAIN)
        if self.scrolled + height < len(lines):
            scroll_hint = " ↓" if self.has_focus else " ↓ c scrolls"
            canvas.write(canvas.width - len(scroll_hint), canvas.height - 1, scroll_hint, MUTED)
        return height

    def _draw_charts(self, canvas: Canvas, page: Page) -> None:
        if page.charts:
            *others, last = page.charts
            if self.window and last.reads_values:
                zoomed = replace(last, x=replace(last.x, limits=self.window))
                page = replace(page, charts=(*others, zoomed))
            if self.has_focus and last.tracks:  # the page or the result may have changed under the cursor
                self._move_on_tracks(last.tracks, 0, 0)
        cursor = self.cursor if self.has_focus and self.chart else None
        if self.has_focus and self.has_pairs:
            self._move_among_pairs(0, 0)
        scales = draw_charts(canvas, page, self.look, cursor, self.pair if self.has_focus else None)
        self._scale = scales[-1] if scales else None


def _moved_index(index: int, move: float, count: int) -> int:
    """Return the index after the move, within `count` items. Any move but zero goes at least one item."""
    steps = int(np.sign(move) * max(round(abs(move)), 1))
    return min(max(index + steps, 0), count - 1)
