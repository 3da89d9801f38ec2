"""Counts, with the Rt that they give beneath them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ztui.charts.pages.curves import band_chart
from ztui.charts.spec import Axis, Backdrop, Chart, Page, Series
from ztui.model.calendar import Calendar
from ztui.results import RtEstimates
from ztui.results.curves import BAND
from ztui.results.downsampling import extremes
from ztui.scenario.scenario import Scenario


def pages(scenario: Scenario, result: RtEstimates, backdrop: Backdrop) -> list[Page]:
    limits = (float(result.t[0]), float(result.t[-1]))
    x = Axis("days", limits=limits, quantity="Time (days)")
    if result.calendar:
        x = Axis(limits=limits, quantity="Date", calendar=Calendar(*result.calendar))
    drawn = extremes(result.t, result.counts, 2000)
    counts = Series(result.t[drawn], result.counts[drawn], result.column, 0)
    y = Axis(log=scenario.chart.log, decades=scenario.chart.decades, from_zero=True, quantity=result.column)
    band = np.array([result.estimates[f"Rt_{level}"] for level in BAND])
    rt = band_chart(x, result.table()["t"], band, "Rt", 1, is_rt=True)
    return [Page("Counts and Rt", (replace(Chart(x, y, (counts,), reads_values=True), below=(rt,)),))]
