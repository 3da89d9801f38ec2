"""Draws chart descriptions with matplotlib, for PNG, SVG and PDF files."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ztui.charts.dates import date_ticks
from ztui.charts.prose import wrapped
from ztui.charts.scales import extent
from ztui.charts.spec import NEUTRAL, Axis, Chart, Page, Picture, Series, corner_places, corner_size
from ztui.charts.terminal.areas import field_range
from ztui.charts.terminal.look import ON_LIGHT
from ztui.io.extras import require
from ztui.io.library_warnings import ignoring_warnings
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
_MOST_TEXT_LINES, _LINE_INCHES = 90, 0.17


def figure_bytes(title: str, pages: Sequence[Page], suffix: str) -> bytes:
    """The pages' charts in one grid, with their text below."""
    matplotlib = require("figures")
    from matplotlib.figure import Figure

    panels = [each for page in pages for each in (page.picture, *page.charts) if each and not page.is_corner]
    lines = wrapped([line for page in pages for line in page.text], 96)[:_MOST_TEXT_LINES]
    columns = 1 if len(panels) < 2 else 2 if len(panels) < 5 else 3
    rows = math.ceil(len(panels) / columns)
    corner = next((page.charts for page in pages if page.is_corner), ())
    size = corner_size(len(corner))
    heights = [
        (4.2 if columns == 1 else 3.2 if rows == 1 else 2.5) * rows,
        min(2.2 * size, 9.0),
        _LINE_INCHES * (len(lines) + 1) * bool(lines),
    ]
    with matplotlib.rc_context(_STYLE), ignoring_warnings("matplotlib|ztui.charts"):  # of glyphs that the font lacks
        figure = Figure((7.5 if columns == 1 and size < 4 else 9.5, sum(heights) + 0.4), layout="constrained")
        figure.suptitle(shorten(plain(title), 90), fontweight="bold")
        parts = figure.subfigures(
            sum(map(bool, heights)) or 1, squeeze=False, height_ratios=[*filter(None, heights)] or None
        )
        for index, panel in enumerate(panels, 1):
            axes = parts[0, 0].add_subplot(rows, columns, index)
            if isinstance(panel, Picture):
                _draw_picture(axes, panel)
            else:
                _draw_chart(axes, panel)
        for chart, (row, column) in zip(corner, corner_places(size)):
            axes = parts[int(bool(panels)), 0].add_subplot(size, size, row * size + column + 1)
            _draw_chart(axes, replace(chart, field=chart.field and replace(chart.field, label="")))
            axes.tick_params(which="both", labelsize=7, labelbottom=row == size - 1, labelleft=row > 0 == column)
            axes.set_xlabel(axes.get_xlabel() if row == size - 1 else "")
            axes.set_ylabel(axes.get_ylabel() if row > 0 == column else "")
        if lines:
            _draw_text(parts[-1, 0].add_subplot(), lines)
        content = io.BytesIO()
        figure.savefig(content, format=suffix.lower().lstrip("."), dpi=200)
    return content.getvalue()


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
        to_rgba(_colour(each), 0.2 if kind == picture.background else 1) for kind, each in enumerate(picture.colours)
    ]
    painted = np.array([*colours, (1, 1, 1, 1)])[picture.kinds]
    if picture.places is None:
        axes.imshow(painted, origin="lower", interpolation="nearest")
    else:
        axes.plot(*picture.edge_lines, color="#bbbbbb", linewidth=0.4, zorder=1)
        axes.scatter(*picture.places, c=painted, s=18, zorder=2)
        axes.set_aspect("equal")
    axes.set_axis_off()


def _draw_chart(axes: Any, chart: Chart) -> None:
    axes.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    if chart.field:
        _draw_field(axes, chart)
    lines = 0
    for series in chart.series:
        _draw_series(axes, series, _DASHES[lines % len(_DASHES)], is_on_map=bool(chart.field))
        lines += series.style in ("line", "contour") and bool(series.label)
    for text, x, y in chart.labels:
        axes.text(
            x, y, plain(text), ha="center", va="center", bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        )
    for mark in chart.marks if len(chart.marks) <= 60 else ():
        label = "event" if mark == chart.marks[0] else ""
        axes.axvline(mark, color="#999999", linewidth=0.7, linestyle=":", label=label)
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
    first, last = axes.get_xlim()
    if chart.x.calendar and (ticks := date_ticks(chart.x.calendar, first, last, 8)):
        axes.set_xticks(*zip(*ticks))
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
        axes.legend(handles, labels, ncols=max(min(len(labels), 56 // (max(map(len, labels)) + 2)), 1), **place)


def _tick_label(value: float, _: int) -> str:
    return rounded(value, 6)


def _limits(axis: Axis, columns: list[Any]) -> tuple[float, float]:
    low, high = extent(axis, columns)
    margin = 0 if axis.limits else 0.04 * (high - low)
    low = low - margin * (not axis.from_zero or low != 0 or axis.log)
    high = high + margin
    return (10**low, 10 ** min(high, 300)) if axis.log else (low, high)


def _draw_field(axes: Any, chart: Chart) -> None:
    field = chart.field
    assert field
    x, y = (axis.spaced(count) for axis, count in zip((chart.x, chart.y), field.values.shape[::-1]))
    low, high = field_range(field)
    mesh = axes.pcolormesh(x, y, np.ma.masked_invalid(field.values), vmin=low, vmax=high, rasterized=True)
    if field.label:
        axes.figure.colorbar(mesh, ax=axes, label=plain(field.label))
    if field.failed is not None and field.failed.any():
        rows, columns = np.nonzero(field.failed)
        axes.plot(x[columns], y[rows], "x", color="#999999", markersize=2, label="failed", rasterized=True)


def _draw_series(axes: Any, series: Series, dashes: Any, is_on_map: bool) -> None:
    from matplotlib.patheffects import withStroke

    x, y, upper = series.x, series.y, series.y if series.upper is None else series.upper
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
            axes.bar_label(axes.barh(y, np.nan_to_num(x), 0.65, **style), [f"{value:+.3g}" for value in x], padding=3)
        case "path":
            axes.plot(x, y, linewidth=1.3, **style)
            _draw_arrows(axes, series, style["color"])


def _draw_arrows(axes: Any, series: Series, colour: str) -> None:
    x, y = series.x, series.y
    with np.errstate(all="ignore"):
        up = np.log(y).clip(np.log(y.max()) - 25) if axes.get_yscale() == "log" else y
        steps = np.nan_to_num(np.hypot(np.diff(x) / np.ptp(x), np.diff(up) / np.ptp(up))).cumsum()
    for i in np.searchsorted(steps, np.array([0.1, 0.35, 0.6, 0.85]) * steps[-1]) if steps.any() else ():
        axes.annotate(
            "",
            (x[i + 1], y[i + 1]),
            (x[i], y[i]),
            arrowprops={"arrowstyle": "-|>", "color": colour, "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0},
        )
