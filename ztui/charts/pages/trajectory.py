"""A run against time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ztui.charts.colours import curve_colours
from ztui.charts.pages.contagion import contagion_pages
from ztui.charts.pages.course import comparison_pages, measure_pages, secondary_pages
from ztui.charts.panels import in_panels
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Page, Picture, Series
from ztui.model.calendar import Calendar
from ztui.model.groups import base_name
from ztui.results import Array, Course, Table, Trajectory
from ztui.scenario.scenario import Scenario

MOST_CURVES = 24
_LONGEST_BACKDROP = 6  # times the run's own span; a longer one is cut, so as not to squeeze the run


def pages(scenario: Scenario, result: Trajectory, backdrop: Backdrop) -> list[Page]:
    chart = with_panels(scenario, _chart(scenario, result, backdrop))
    main = Page("Chart", (chart,), picture=_picture(scenario, result))
    comparisons = comparison_pages(result, scenario, lambda variant: _chart(scenario, variant, ()))
    return [
        *comparisons,
        main,
        *contagion_pages(scenario, result, time_axis(scenario, scenario.run.t_end)),
        *secondary_pages(result),
        *measure_pages(scenario, result),
    ]


def _chart(scenario: Scenario, result: Trajectory, backdrop: Backdrop) -> Chart:
    # A run that ended early fills the axis; one still under way grows into it.
    end = scenario.run.t_end if result.progress < 1 else result.trace["t"][-1]
    series = [*curves(scenario, result.trace)]
    return time_chart(scenario, series, [*backdrop, *companion_run(scenario, result)], end, result.event_times)


def with_panels(scenario: Scenario, chart: Chart) -> Chart:
    return in_panels(chart, scenario.model) if scenario.chart.panels else chart


def _picture(scenario: Scenario, result: Trajectory) -> Picture | None:
    if result.picture is None:
        return None
    names = scenario.model.state_names
    colours = curve_colours(scenario)
    start = scenario.start()
    background = max(range(len(names)), key=lambda index: start[names[index]])
    inks = tuple(colours[base_name(name)] for name in names)
    infected = tuple(index for index, state in enumerate(scenario.model.states) if state.infected)
    infections = None
    if result.infectors is not None:
        (targets,) = (result.infectors >= 0).nonzero()
        infections = np.array([result.infectors[targets], targets])
    return Picture(result.picture, inks, background, result.places, result.edges, infections, infected)


def companion_run(scenario: Scenario, result: Course) -> Backdrop:
    """Return the ODE's solution or the overlaid preset as a backdrop, if the result has one."""
    if not result.companion:
        return []
    label = "ODE" if scenario.overlays_ode else scenario.chart.overlay
    return [(label, result.companion.trace)]


def curves(scenario: Scenario, trace: Table) -> Iterator[Series]:
    colours = curve_colours(scenario)
    t = trace["t"] / scenario.chart.time_scale
    for name in scenario.shown[:MOST_CURVES]:
        if name in trace:
            yield Series(t, trace[name], scenario.model.label(name), colours[name], curve=name)


def time_axis(scenario: Scenario, end: float, dates: tuple[float, float] | None = None) -> Axis:
    """Return an axis from 0 to `end`, which is in the model's time. `dates` is a calendar in place of the model's."""
    scale = scenario.chart.time_scale
    limits = (0, end / scale)
    calendar = Calendar(*dates) if dates else scenario.model.calendar
    if calendar and calendar.moment(end):
        return Axis(limits=limits, quantity="Date", calendar=replace(calendar, unit=calendar.unit * scale))
    unit = scenario.clock.label
    return Axis(unit or "t", limits=limits, quantity=f"Time ({unit})" if unit else "Time")


def time_chart(
    scenario: Scenario, series: list[Series], backdrop: Backdrop, end: float, marks: Sequence[float] | Array = ()
) -> Chart:
    scale = scenario.chart.time_scale
    for number, (label, trace) in enumerate(backdrop, 1):
        glyph = str(number) if len(backdrop) > 1 else ""
        series += [replace(line, label="", style="faint", glyph=glyph) for line in curves(scenario, trace)]
        series.append(Series(np.empty(0), np.empty(0), label, NEUTRAL, "faint", glyph=glyph))
        if trace["t"][-1] < _LONGEST_BACKDROP * (end or scenario.run.t_end):
            end = max(end, trace["t"][-1])
    colours = curve_colours(scenario)
    for name in scenario.shown:
        if name in scenario.data:
            t = np.array(scenario.data["t"]) / scale
            observed = np.array(scenario.data[name])
            series.append(Series(t, observed, f"{name} observed", colours[name], "points", glyph="×", curve=name))
    return Chart(
        time_axis(scenario, end or scenario.run.t_end),
        Axis(
            log=scenario.chart.log,
            decades=scenario.chart.decades,
            from_zero=True,
            quantity="Value" if scenario.model.equations else "Population",
        ),
        tuple(series),
        tuple(np.asarray(marks) / scale),
        reads_values=True,
    )
