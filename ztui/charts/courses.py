"""Charts of runs against time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.description import NEUTRAL, Axis, Chart, Page, Series
from ztui.model.scenario import Scenario
from ztui.results import Array, Table, Trajectory

MOST_CURVES = 24

Backdrop = Sequence[tuple[str, Table]]  # other runs to draw faintly, each with its name


def trajectory_pages(scenario: Scenario, result: Trajectory, backdrop: Backdrop) -> list[Page]:
    if result.companion:
        backdrop = [*backdrop, (scenario["overlay"], result.companion.trace)]
    # A run that ended early fills the axis; one still under way grows into it.
    end = scenario["t_end"] if result.progress < 1 else result.trace["t"][-1]
    chart = time_chart(scenario, [*curves(scenario, result.trace)], backdrop, end, result.event_times)
    return [Page("Chart", (chart,))]


def curves(scenario: Scenario, trace: Table) -> Iterator[Series]:
    colours = colours_of(scenario.model)
    for name in scenario.shown[:MOST_CURVES]:
        if name in trace:
            yield Series(trace["t"] / scenario["time_scale"], trace[name], scenario.model.label(name), colours[name])


def time_chart(
    scenario: Scenario, series: list[Series], backdrop: Backdrop, end: float, marks: Sequence[float] | Array = ()
) -> Chart:
    scale = scenario["time_scale"]
    for label, trace in backdrop:
        series += [Series(each.x, each.y, "", each.colour, "faint") for each in curves(scenario, trace)]
        series.append(Series(np.empty(0), np.empty(0), label, NEUTRAL, "faint"))
        end = max(end, trace["t"][-1])
    colours = colours_of(scenario.model)
    for name in scenario.shown:
        if name in scenario.data:
            t, observed = np.array(scenario.data["t"]) / scale, np.array(scenario.data[name])
            series.append(Series(t, observed, f"{name} observed", colours[name], "points", glyph="×"))
    return Chart(
        Axis(scenario.time_label or "t", limits=(0, (end or scenario["t_end"]) / scale)),
        Axis(log=scenario["log"], decades=scenario["decades"], from_zero=True),
        tuple(series),
        tuple(np.asarray(marks) / scale),
        reads_values=True,
    )
