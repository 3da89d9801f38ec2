"""An ensemble's mean and band against time."""

from __future__ import annotations

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.pages.trajectory import MOST_CURVES, companion_run, curves, time_chart
from ztui.charts.spec import NEUTRAL, Backdrop, Page, Series
from ztui.results import Ensemble
from ztui.scenario.scenario import Scenario


def pages(scenario: Scenario, result: Ensemble, backdrop: Backdrop) -> list[Page]:
    t, colours = result["t"] / scenario.chart.time_scale, colours_of(scenario.model)
    series = [*curves(scenario, result.trace)]
    shown = [name for name in scenario.shown[:MOST_CURVES] if name in result.states]
    for name in shown:
        series.append(Series(t, result[f"{name}_q05"], "", colours[name], "band", result[f"{name}_q95"]))
        # Another run laid over the ensemble would be lost among its own single runs.
        for run in result.runs[: 0 if backdrop or result.companion else 9 // max(len(shown), 3)]:
            series.append(Series(t, run[:, result.states.index(name)], "", colours[name], "faint"))
    series.append(Series(np.empty(0), np.empty(0), "5-95%", NEUTRAL, "band"))
    chart = time_chart(scenario, series, [*backdrop, *companion_run(scenario, result)], scenario.run.t_end)
    return [Page("Chart", (chart,))]
