"""Sensitivities as bars."""

from __future__ import annotations

import numpy as np

from ztui.charts.spec import Axis, Backdrop, Chart, Page, Series
from ztui.results import Sensitivity
from ztui.scenario.scenario import Scenario


def pages(scenario: Scenario, result: Sensitivity, backdrop: Backdrop) -> list[Page]:
    values = result.values
    places = np.arange(len(values))
    low = np.nanmin([*values, 0])
    high = np.nanmax([*values, 0])
    room = 0.3 * (high - low or 1)  # for the numbers beside the bars
    if low < 0:
        low -= room
    change = "% change" if result.baseline else "change"
    x = Axis(f"{change} in {result.measure} for +1%", limits=(low, high + room))
    is_rise = values >= 0
    rises = Series(values[is_rise], places[is_rise], colour=1, style="rows")
    falls = Series(values[~is_rise], places[~is_rise], colour=0, style="rows")
    return [Page("Sensitivity", (Chart(x, Axis(names=result.parameters), (rises, falls)),))]
