"""Panels for the curves of a fit that have a band: Rt, what drifts, and the states."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.panels import stacked
from ztui.charts.spec import Axis, Chart, Page, Series
from ztui.model.text import listed
from ztui.results import Array, Curves
from ztui.scenario.names import is_rt
from ztui.scenario.scenario import Scenario

_PANELS_ON_PAGE = 3
_MOST_PAGES = 8
_MOST_POINTS = 2000
_USUAL_RT = 0.9  # the quantile, over time, of the band's top that sets the scale


def band_chart(x: Axis, t: Array, band: Array, label: str, colour: int, is_rt: bool) -> Chart:
    """Return the chart of a median with its 95% band, from `band` [quantile, row] at the positions `t`."""
    stride = len(t) // _MOST_POINTS + 1
    drawn = slice((len(t) - 1) % stride, None, stride)
    low, median, high = band[:, drawn]
    series = (Series(t[drawn], median, label, colour), Series(t[drawn], low, "", colour, "band", high))
    y = Axis(quantity=label)
    if is_rt:
        y = replace(y, level=1.0, limits=_rt_limits(high))
    return Chart(x, y, series, reads_values=True)


def _rt_limits(high: Array) -> tuple[float, float] | None:
    """Return limits that cut off a few wild rows, as an outbreak's first are, or None if there are none."""
    tops = high[np.isfinite(high)]
    if not tops.size:
        return None
    most = 2.0 * math.ceil(max(float(np.quantile(tops, _USUAL_RT)) - 0.5, 1))  # even, so that the ticks are whole
    return (0.0, most) if tops.max() > most and tops[-1] < most else None


def with_curves(scenario: Scenario, page: Page, curves: Curves | None) -> list[Page]:
    """Return a page of observed series with the first of the curves beneath them, and pages for the other curves."""
    if not curves:
        return [stacked(page)]
    model = scenario.model
    first_chart = page.charts[0]
    colours = colours_of(model, curves.bands)
    t = curves.t / scenario.chart.time_scale
    charts = []
    for name, band in list(curves.bands.items())[: _MOST_PAGES * _PANELS_ON_PAGE]:
        label = model.label(name).removesuffix("()")
        chart = band_chart(first_chart.x, t, band, label, colours[name], is_rt(name, model))
        charts.append(replace(chart, marks=first_chart.marks, marks_label=first_chart.marks_label))
    if len(page.charts) < _PANELS_ON_PAGE:
        page = replace(page, charts=(*page.charts, charts.pop(0)))
    pages = [page]
    for first in range(0, len(charts), _PANELS_ON_PAGE):
        panels = charts[first : first + _PANELS_ON_PAGE]
        pages.append(Page(listed(chart.y.quantity for chart in panels), tuple(panels)))
    return list(map(stacked, pages))
