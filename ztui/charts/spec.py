"""What a chart shows, with nothing about how it is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ztui.model.calendar import Calendar, date_or_number
from ztui.results import Array, Table

Backdrop = Sequence[tuple[str, Table]]  # other runs to draw faintly, each with its name

NEUTRAL = -1  # the colour of a series that stands for no state


@dataclass(frozen=True)
class Axis:
    label: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None  # fitted to the series by default
    decades: int = 12
    from_zero: bool = False
    names: tuple[str, ...] = ()  # of the positions 0, 1, 2, ...
    quantity: str = ""  # a fuller label, for a figure, which has the room
    calendar: Calendar | None = None  # with which the values are shown as dates
    level: float | None = None  # a value that has a line across the chart, as Rt has at 1
    parameter: str = ""  # the name of the value that a sweep varies along it

    def written(self, value: float, digits: int = 4) -> str:
        """Return a value on the axis as a date, or else as a rounded number."""
        return date_or_number(value, self.calendar, digits)

    def spaced(self, count: int) -> Array:
        """Values from one limit to the other, evenly spaced along the axis."""
        low, high = self.limits or (0.0, 1.0)
        return np.geomspace(low, high, count) if self.log else np.linspace(low, high, count)


@dataclass(frozen=True, eq=False)
class Series:
    """NaN breaks a line. A `band` or `range` spans y to `upper`; `bars` stand on y = 0, and `rows` on x = 0."""

    x: Array
    y: Array
    label: str = ""  # it is in the legend if it has one
    colour: int = NEUTRAL
    style: Literal["line", "path", "contour", "dashed", "faint", "points", "band", "range", "bars", "rows"] = "line"
    upper: Array | None = None
    glyph: str = ""  # of points, where it is the colour's own by default; or the number of a faint run among several
    curve: str = ""  # the name of the model's curve that it belongs to, which decides its panel
    is_signed: bool = True  # the numbers beside `rows` have a + where they are positive

    def number(self, value: float) -> str:
        """Return the number that stands beside a bar of `rows`."""
        return f"{value:+.3g}" if value and self.is_signed else f"{value + 0:.3g}"


@dataclass(frozen=True, eq=False)
class Field:
    """A map on a colour scale, with its first row at the bottom."""

    values: Array
    label: str = ""
    failed: Array | None = None
    is_log: bool = False  # the values are logarithms to base 10
    calendar: Calendar | None = None  # with which the values are shown as dates


@dataclass(frozen=True, eq=False)
class Picture:
    """Indices into `colours`, on a square of sites or on a network's nodes. The index past the last is for no one."""

    kinds: Array
    colours: tuple[int, ...]
    background: int  # the kind that is drawn faintly
    places: Array | None = None  # [2, node], from 0 to 1
    edges: Array | None = None  # [2, edge]
    infections: Array | None = None  # [2, infection]: who infected whom, for each node's latest infection
    infected: tuple[int, ...] = ()  # the kinds that carry the infection

    @property
    def infection_colour(self) -> int:
        """The colour of the last kind that carries the infection."""
        return self.colours[self.infected[-1]] if self.infected else NEUTRAL

    @property
    def is_current(self) -> Array:
        """For each of the `infections`, whether the one who caught it is still infected."""
        assert self.infections is not None
        return np.isin(self.kinds[self.infections[1]], self.infected)

    def lines(self, ends: Array) -> Array:
        """Return the x and y [2, point] of one broken line that joins each pair of nodes in `ends` [2, pair]."""
        assert self.places is not None
        return np.pad(self.places[:, ends.T], ((0, 0), (0, 0), (0, 1)), constant_values=np.nan).reshape(2, -1)


@dataclass(frozen=True, eq=False)
class Track:
    """Points for the cursor to step through, each of which can be opened as a run."""

    x: Array
    y: Array
    captions: tuple[str, ...]
    values: Table  # [point]: the parameters, starting states and settings of that run


@dataclass(frozen=True, eq=False)
class Chart:
    x: Axis
    y: Axis
    series: tuple[Series, ...] = ()
    marks: tuple[float, ...] = ()  # vertical lines, such as events
    field: Field | None = None
    cells: tuple[Array, ...] = ()  # the x, and the y if any, of a sweep's cells, for the cursor to step through
    tracks: tuple[Track, ...] = ()  # the same, for the branches of a diagram
    labels: tuple[tuple[str, float, float], ...] = ()  # words written on the chart, each with its x and y
    reads_values: bool = False  # the legend gives each line's value at the cursor, or at its end
    marks_label: str = "event"  # in a figure's legend
    below: tuple[Chart, ...] = ()  # more panels, stacked under this one; they take its x axis, marks and cursor

    @property
    def panels(self) -> tuple[Chart, ...]:
        """This chart and those below it, each by itself."""
        return tuple(replace(panel, x=self.x, marks=self.marks, below=()) for panel in (self, *self.below))

    @property
    def merged(self) -> Chart:
        """The chart with the series of all its panels on one pair of axes, for where there is no room for more."""
        return replace(self, series=tuple(series for panel in self.panels for series in panel.series), below=())

    def heights(self) -> list[Array]:
        """The y values that the y axis should make room for."""
        columns = [] if self.y.level is None else [np.array([self.y.level])]
        for series in self.series:
            wanted = np.ones(len(series.x), bool)
            if self.reads_values and self.x.limits and not self.x.log:
                first, last = self.x.limits
                wanted = (series.x >= first) & (series.x <= last)
                if self.y.log:  # a curve that starts from zero passes through every decade in its first instant
                    wanted &= (series.x <= 0) | (series.x >= last / 500)
                if series.style == "line" and len(series.x):
                    columns.append(np.interp(self.x.limits, series.x, series.y, np.nan, np.nan))
            columns += [column[wanted] for column in (series.y, series.upper) if column is not None]
        return columns


class Cell(NamedTuple):
    """A cell of a `Listing`. Rows are sorted by rising `order`, and last come those that have none."""

    text: str = ""
    order: float | str | None = None


@dataclass(frozen=True, eq=False)
class Listing:
    """A table whose rows are places, which can be sorted and opened."""

    headings: tuple[str, ...]
    rows: dict[str, tuple[Cell, ...]]  # by the place's name

    def names_by(self, column: int) -> list[str]:
        orders = {name: order for name, cells in self.rows.items() if (order := cells[column].order) is not None}
        return [*sorted(orders, key=orders.__getitem__), *(name for name in self.rows if name not in orders)]


@dataclass(frozen=True, eq=False)
class Page:
    """What fills a view at one time: charts in a grid, with lines of text below them."""

    name: str
    charts: tuple[Chart, ...] = ()
    text: tuple[str, ...] = ()  # a line that starts with "# " is a heading
    picture: Picture | None = None  # beside the charts
    listing: Listing | None = None  # on screen, it stands in for the text
    is_corner: bool = False  # the charts are a lower triangle, row by row, with histograms on its diagonal
    in_figure: bool = False  # a saved figure holds the pages so marked, or else the first
    is_text_repeated: bool = False  # another page has the text too, so a short pane may give its room to the charts
    first_pair: tuple[int, int] = (0, 1)  # of a corner plot's values, to show alone where there is no room for all


def corner_places(size: int) -> list[tuple[int, int]]:
    """The row and column of each chart of a corner plot of so many values."""
    return [(row, column) for row in range(size) for column in range(row + 1)]


def corner_size(charts: int) -> int:
    return round(((8 * charts + 1) ** 0.5 - 1) / 2)
