"""Phase portraits."""

from __future__ import annotations

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.contours import contour
from ztui.charts.pages.analysis import STABILITY_GLYPHS
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Page, Series
from ztui.results import Equilibrium, Plane, Portrait
from ztui.scenario.scenario import Scenario


def pages(scenario: Scenario, result: Portrait, backdrop: Backdrop) -> list[Page]:
    are_asked = bool(scenario.phase.planes)
    return [
        Page(f"{plane.y} against {plane.x}", (_portrait(scenario, result, plane, backdrop),), in_figure=are_asked)
        for plane in result.planes
    ]


def _portrait(scenario: Scenario, result: Portrait, plane: Plane, backdrop: Backdrop) -> Chart:
    pair = (plane.x, plane.y)
    colours = colours_of(scenario.model)
    x, y = (result.trace[name] for name in pair)
    series = [
        Series(run[plane.x], run[plane.y], label, style="faint") for label, run in backdrop if {*pair} <= run.keys()
    ]
    if plane.grid is not None and plane.rates is not None:
        for name, rates in zip(pair, plane.rates):
            nullcline_x, nullcline_y = contour(*plane.grid, rates, 0)
            if len(nullcline_x):
                series.append(Series(nullcline_x, nullcline_y, f"{name}' = 0", colours[name], "faint"))
    series += [Series(x, y, "", colours[plane.y], "path"), Series(x[:1], y[:1], "start", style="points", glyph="▷")]

    def level(point: Equilibrium, name: str) -> float:
        return sum(point.state[member] for member in scenario.model.members(name))

    # An equilibrium far outside the run would shrink the run to a speck.
    near = [
        point for point in result.equilibria if all(_is_near(level(point, name), result.trace[name]) for name in pair)
    ]
    for verdict, glyph in STABILITY_GLYPHS.items():
        points = [[level(point, name) for name in pair] for point in near if point.stability == verdict]
        if points:
            across, up = np.transpose(points)
            series.append(Series(across, up, verdict, NEUTRAL, "points", glyph=glyph))
    x_axis = Axis(_axis_label(scenario, plane.x))
    y_axis = Axis(_axis_label(scenario, plane.y), scenario.chart.log, decades=scenario.chart.decades)
    return Chart(x_axis, y_axis, tuple(series))


def _axis_label(scenario: Scenario, name: str) -> str:
    label = scenario.model.label(name)
    return name if label == name else f"{name} {label}"


def _is_near(value: float, run: np.ndarray) -> bool:
    width = np.ptp(run) or abs(run[0]) or 1
    return bool(run.min() - width <= value <= run.max() + width)
