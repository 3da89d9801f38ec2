"""Sensitivities as bars."""

from __future__ import annotations

import numpy as np

from ztui.charts.spec import Axis, Backdrop, Chart, Page, Series
from ztui.results import Sensitivity
from ztui.scenario.scenario import Scenario


def pages(scenario: Scenario, result: Sensitivity, backdrop: Backdrop) -> list[Page]:
    places, values = np.arange(len(result.values)), result.values
    low, high = np.nanmin([*values, 0]), np.nanmax([*values, 0])
    room = 0.3 * (high - low or 1)  # for the numbers beside the bars
    x = Axis(
        f"{'% ' if result.baseline else ''}change in {result.measure} for +1%",
        limits=(low - room * (low < 0), high + room),
    )
    rising = values >= 0
    series = tuple(
        Series(values[side], places[side], "", colour, "rows") for side, colour in ((rising, 1), (~rising, 0))
    )
    return [Page("Sensitivity", (Chart(x, Axis(names=result.parameters), series),))]
