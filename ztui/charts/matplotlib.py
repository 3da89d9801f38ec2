"""Draws chart descriptions with matplotlib, for PNG, SVG and PDF files."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ztui.charts.dates import date_ticks
from ztui.charts.prose import wrapped
from ztui.charts.scales import extent
from ztui.charts.spec import NEUTRAL, Axis, Chart, Page, Picture, Series, corner_places, corner_size
from ztui.charts.terminal.areas import field_range
from ztui.charts.terminal.look import ON_LIGHT
from ztui.io.extras import require
from ztui.io.library_warnings import ignoring_warnings
from ztui.model.calendar import Calendar
from ztui.model.text import plain, rounded, shorten

_STYLE = {
    "text.parse_math": False,  # a $ in a user's label is a dollar
    "svg.fonttype": "none",
    "svg.hashsalt": "ztui",
    "pdf.fonttype": 42,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "legend.frameon": False,
    "agg.path.chunksize": 5000,
}
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = {"×": "x", "▷": ">", "◎": "D"}
_MOST_TEXT_LINES = 90
_LINE_INCHES = 0.17
_STACKED_SHARE = 0.25  # of a chart's height, that each panel below it adds
_LEGEND_LETTERS = 14  # in an inch
_KEY_LETTERS = 6  # the room of a legend's line and gaps
_MOST_MARKS = 60  # with more events than this, none is marked


def figure_bytes(title: str, pages: Sequence[Page], suffix: str, source: str = "") -> bytes:
    """Return the content of a figure's file: the pages' charts in one grid, then any corner plot, then their text.

    `source` is a line at its foot, which says where the model and the data come from.
    """
    matplotlib = require("figures")
    from matplotlib.figure import Figure

    panels = [panel for page in pages if not page.is_corner for panel in (page.picture, *page.charts) if panel]
    corner = next((page.charts for page in pages if page.is_corner), ())
    lines = wrapped([line for page in pages for line in page.text], 96)[:_MOST_TEXT_LINES]
    grid = _panel_grid(len(panels))
    most_stacked = max((len(panel.below) for panel in panels if isinstance(panel, Chart)), default=0)
    grid = grid._replace(inches=grid.inches * (1 + _STACKED_SHARE * most_stacked))
    size = corner_size(len(corner))
    text_inches = _LINE_INCHES * (len(lines) + 1) if lines else 0.0
    heights = [inches for inches in (grid.inches, min(2.2 * size, 9.0), text_inches) if inches]
    width = 7.5 if grid.columns == 1 and size < 4 else 9.5
    with matplotlib.rc_context(_STYLE), ignoring_warnings("matplotlib|ztui.charts"):  # of glyphs that the font lacks
        figure = Figure((width, sum(heights) + 0.4), layout="constrained")
        figure.suptitle(shorten(plain(title), 90), fontweight="bold")
        parts = figure.subfigures(len(heights) or 1, squeeze=False, height_ratios=heights or None)[:, 0]
        if source:
            figure.supxlabel(shorten(plain(source), 150), x=0.01, ha="left", size=7, color="#666666")
        places = parts[0].add_gridspec(grid.rows, grid.columns) if panels else ()
        for index, panel in enumerate(panels):
            if isinstance(panel, Picture):
                _draw_picture(parts[0].add_subplot(places[index]), panel)
            else:
                _draw_panels(parts[0], places[index], panel)
        if corner:
            _draw_corner(parts[1 if panels else 0], corner)
        if lines:
            _draw_text(parts[-1].add_subplot(), lines)
        content = io.BytesIO()
        figure.savefig(content, format=suffix.lower().lstrip("."), dpi=200)
    return content.getvalue()


def panel_bytes(panel: Chart | Picture, suffix: str, width: float) -> bytes:
    """Return one chart or picture as SVG or PNG, with no title, `width` inches wide."""
    matplotlib = require("figures")
    from matplotlib.figure import Figure

    stacked = len(panel.below) if isinstance(panel, Chart) else 0
    height = (1.6 + 0.3 * width) * (1 + 1.5 * _STACKED_SHARE * stacked)
    with matplotlib.rc_context(_STYLE), ignoring_warnings("matplotlib|ztui.charts"):
        figure = Figure((width, height), layout="constrained")
        if isinstance(panel, Picture):
            _draw_picture(figure.add_subplot(), panel)
        else:
            _draw_panels(figure, figure.add_gridspec()[0], panel)
        content = io.BytesIO()
        metadata = {"Date": None, "Creator": None} if suffix == ".svg" else {"Software": None}
        figure.savefig(content, format=suffix.lstrip("."), dpi=130, metadata=metadata)
    return content.getvalue()


class _Grid(NamedTuple):
    rows: int
    columns: int
    inches: float  # its height


def _panel_grid(panels: int) -> _Grid:
    if panels < 2:
        return _Grid(panels, 1, 4.2 * panels)
    columns = 2 if panels < 5 else 3
    rows = math.ceil(panels / columns)
    row_inches = 3.2 if rows == 1 else 2.5
    return _Grid(rows, columns, row_inches * rows)


def _draw_panels(subfigure: Any, place: Any, chart: Chart) -> None:
    """Draw a chart's panels one above another, with the x axis named under the last."""
    panels = chart.panels
    rows = place.subgridspec(len(panels), 1)
    all_axes = [subfigure.add_subplot(row) for row in rows]
    for index, (axes, panel) in enumerate(zip(all_axes, panels)):
        _draw_chart(axes, panel, names_marks=index == 0)
        if index < len(panels) - 1:
            axes.tick_params(labelbottom=False)
            axes.set_xlabel("")
    subfigure.align_ylabels(all_axes)


def _draw_corner(subfigure: Any, charts: Sequence[Chart]) -> None:
    size = corner_size(len(charts))
    for chart, (row, column) in zip(charts, corner_places(size)):
        axes = subfigure.add_subplot(size, size, row * size + column + 1)
        _draw_chart(axes, replace(chart, field=chart.field and replace(chart.field, label="")))
        labels_x = row == size - 1
        labels_y = column == 0 and row > 0
        axes.tick_params(which="both", labelsize=7, labelbottom=labels_x, labelleft=labels_y)
        axes.set_xlabel(axes.get_xlabel() if labels_x else "")
        axes.set_ylabel(axes.get_ylabel() if labels_y else "")


def _draw_text(axes: Any, lines: list[tuple[str, bool]]) -> None:
    axes.set(ylim=(len(lines) - 0.5, -0.5))
    axes.set_axis_off()
    for row, (line, is_heading) in enumerate(lines):
        axes.text(0, row, line, family="monospace", size=8, weight="bold" if is_heading else "normal", va="center")


def _colour(index: int) -> str:
    return "#222222" if index == NEUTRAL else ON_LIGHT[index % len(ON_LIGHT)]


def _draw_picture(axes: Any, picture: Picture) -> None:
    from matplotlib.colors import to_rgba

    colours = [
        to_rgba(_colour(index), 0.2 if kind == picture.background else 1) for kind, index in enumerate(picture.colours)
    ]
    painted = np.array([*colours, (1, 1, 1, 1)])[picture.kinds]
    if picture.places is None:
        axes.imshow(painted, origin="lower", interpolation="nearest")
    else:
        assert picture.edges is not None
        axes.plot(*picture.lines(picture.edges), color="#cccccc", linewidth=0.4, zorder=1)
        if picture.infections is not None and picture.infections.size:
            sources, targets = (picture.places[:, nodes] for nodes in picture.infections)
            colour = _colour(picture.infection_colour)
            arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003, "headwidth": 5, "headlength": 8}
            axes.quiver(*sources, *(0.88 * (targets - sources)), color=colour, zorder=3, **arrows)
        axes.scatter(*picture.places, c=painted, s=18, zorder=2)
        axes.set_aspect("equal")
    axes.set_axis_off()


def _draw_chart(axes: Any, chart: Chart, names_marks: bool = True) -> None:
    axes.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    if chart.field:
        _draw_field(axes, chart)
    lines = 0
    for series in chart.series:
        _draw_series(axes, series, _DASHES[lines % len(_DASHES)], is_on_map=bool(chart.field))
        if series.style in ("line", "contour") and series.label:
            lines += 1
    for text, x, y in chart.labels:
        axes.text(
            x, y, plain(text), ha="center", va="center", bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        )
    if len(chart.marks) <= _MOST_MARKS:
        for mark in chart.marks:
            label = chart.marks_label if names_marks and mark == chart.marks[0] else ""
            axes.axvline(mark, color="#999999", linewidth=0.7, linestyle=":", label=label)
    if chart.y.level is not None:
        axes.axhline(chart.y.level, color="#222222", linewidth=0.8, linestyle="--")
    _set_up_axes(axes, chart)
    _draw_legend(axes)


def _set_up_axes(axes: Any, chart: Chart) -> None:
    axes.set(xlabel=plain(chart.x.quantity or chart.x.label), ylabel=plain(chart.y.quantity or chart.y.label))
    axes.set_xlim(_limits(chart.x, [series.x for series in chart.series]))
    if chart.y.names:
        axes.set_yticks(range(len(chart.y.names)), chart.y.names)
        axes.invert_yaxis()
    else:
        axes.set_ylim(_limits(chart.y, chart.heights()))
    is_of_draws = not chart.y.quantity and any(series.style == "bars" for series in chart.series)
    if is_of_draws:  # a terminal names such a histogram at its top
        axes.set(xlabel=plain(chart.y.label), ylabel="draws")
    # matplotlib's own labels need its mathematical text, and put a power of ten where the legend is.
    for axis, described in ((axes.xaxis, chart.x), (axes.yaxis, chart.y)):
        low, high = axis.get_view_interval()
        if described.log or not (described.names or 1e-3 < max(abs(low), abs(high)) < 1e6):
            axis.set_major_formatter(_tick_label)
            axis.set_minor_formatter(_tick_label if high < 8 * low else "")
        _mark_dates(axis, described.calendar)


def _mark_dates(axis: Any, calendar: Calendar | None) -> None:
    low, high = axis.get_view_interval()
    ticks = date_ticks(calendar, low, high, 8) if calendar else []
    if ticks:
        axis.set_ticks(*zip(*ticks))


def _draw_legend(axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
        letters = _LEGEND_LETTERS * min(axes.figure.bbox.width / axes.figure.dpi, 7.5) * axes.get_position().width
        axes.legend(handles, labels, ncols=_legend_columns(labels, letters), columnspacing=1, handlelength=1.6, **place)


def _legend_columns(labels: list[str], letters: float) -> int:
    """Return the most columns that fit in so many letters. matplotlib fills each in turn, as evenly as it can."""
    lengths = [len(label) + _KEY_LETTERS for label in labels]
    for count in range(len(labels), 1, -1):
        if sum(column.max() for column in np.array_split(lengths, count)) <= letters:
            return count
    return 1


def _tick_label(value: float, _: int) -> str:
    return rounded(value, 6)


def _limits(axis: Axis, columns: list[Any]) -> tuple[float, float]:
    low, high = extent(axis, columns)
    margin = 0 if axis.limits else 0.04 * (high - low)
    starts_at_zero = axis.from_zero and low == 0 and not axis.log
    if not starts_at_zero:
        low -= margin
    high += margin
    return (10**low, 10 ** min(high, 300)) if axis.log else (low, high)


def _draw_field(axes: Any, chart: Chart) -> None:
    field = chart.field
    assert field
    x, y = (axis.spaced(count) for axis, count in zip((chart.x, chart.y), field.values.shape[::-1]))
    low, high = field_range(field)
    mesh = axes.pcolormesh(x, y, np.ma.masked_invalid(field.values), vmin=low, vmax=high, rasterized=True)
    if field.label:
        colour_bar = axes.figure.colorbar(mesh, ax=axes, label=plain(field.label))
        _mark_dates(colour_bar.ax.yaxis, field.calendar)
    if field.failed is not None and field.failed.any():
        rows, columns = np.nonzero(field.failed)
        axes.plot(x[columns], y[rows], "x", color="#999999", markersize=2, label="failed", rasterized=True)


def _draw_series(axes: Any, series: Series, dashes: Any, is_on_map: bool) -> None:
    from matplotlib.patheffects import withStroke

    x, y = series.x, series.y
    upper = y if series.upper is None else series.upper
    # matplotlib leaves out a label that starts with an underscore, unless a space hides it.
    style: dict[str, Any] = {
        "color": _colour(series.colour),
        "label": (" " if series.label.startswith("_") else "") + shorten(plain(series.label), 50),
    }
    match series.style:
        case "line":
            axes.plot(x, y, linestyle=dashes, linewidth=1.6, **style)
        case "contour":
            outline = [withStroke(linewidth=3, foreground="white", capstyle="butt")] if is_on_map else []
            axes.plot(x, y, linewidth=1.4, solid_capstyle="round", path_effects=outline, **style)
        case "dashed":
            axes.plot(x, y, linestyle="--", linewidth=1.4, **style)
        case "points" if series.glyph.isalpha():
            axes.plot(
                x, y, "o", markersize=4, clip_on=False, color=style["color"], label=f"{series.glyph}: {series.label}"
            )
            for point in zip(x, y):
                axes.annotate(series.glyph, point, (4, 5), textcoords="offset points", fontweight="bold")
        case "faint":
            axes.plot(x, y, linestyle=_DASHES[int(series.glyph or 0) % len(_DASHES)], linewidth=0.9, alpha=0.5, **style)
        case "band":
            axes.fill_between(x, y, upper, alpha=0.18, linewidth=0, **style)
        case "range":
            axes.vlines(x, y, upper, **style)
        case "points":
            face = "white" if series.glyph in ("○", "▷", "◎") else style["color"]
            axes.plot(
                x,
                y,
                _MARKERS.get(series.glyph, "o"),
                markerfacecolor=face,
                clip_on=axes.get_yscale() == "log",
                markersize=3 if len(x) > 100 or series.glyph == "•" else 5.5,
                **style,
            )
        case "bars":
            axes.fill_between(x, y, step="mid", linewidth=0, **style)
        case "rows":
            axes.bar_label(axes.barh(y, np.nan_to_num(x), 0.65, **style), list(map(series.number, x)), padding=3)
        case "path":
            axes.plot(x, y, linewidth=1.3, **style)
            _draw_arrows(axes, series, style["color"])


def _draw_arrows(axes: Any, series: Series, colour: str) -> None:
    x, y = series.x, series.y
    with np.errstate(all="ignore"):
        up = np.log(y).clip(np.log(y.max()) - 25) if axes.get_yscale() == "log" else y
        steps = np.nan_to_num(np.hypot(np.diff(x) / np.ptp(x), np.diff(up) / np.ptp(up))).cumsum()
    if not steps.any():
        return
    for i in np.searchsorted(steps, np.array([0.1, 0.35, 0.6, 0.85]) * steps[-1]):
        axes.annotate(
            "",
            (x[i + 1], y[i + 1]),
            (x[i], y[i]),
            arrowprops={"arrowstyle": "-|>", "color": colour, "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0},
        )
