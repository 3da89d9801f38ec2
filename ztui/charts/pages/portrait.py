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
        Page(f"{each.y} against {each.x}", (_portrait(scenario, result, each, backdrop),), in_figure=are_asked)
        for each in result.planes
    ]


def _portrait(scenario: Scenario, result: Portrait, plane: Plane, backdrop: Backdrop) -> Chart:
    pair, colours = (plane.x, plane.y), colours_of(scenario.model)
    x, y = (result.trace[name] for name in pair)
    series = [
        Series(run[plane.x], run[plane.y], label, style="faint") for label, run in backdrop if {*pair} <= run.keys()
    ]
    if plane.grid is not None and plane.rates is not None:
        for name, rates in zip(pair, plane.rates):
            if len((line := contour(*plane.grid, rates, 0))[0]):
                series.append(Series(*line, f"{name}' = 0", colours[name], "faint"))
    series += [Series(x, y, "", colours[plane.y], "path"), Series(x[:1], y[:1], "start", style="points", glyph="▷")]

    def level(point: Equilibrium, name: str) -> float:
        return sum(point.state[member] for member in scenario.model.members(name))

    # An equilibrium far outside the run would shrink the run to a speck.
    near = [each for each in result.equilibria if all(_is_near(level(each, name), result.trace[name]) for name in pair)]
    for verdict, glyph in STABILITY_GLYPHS.items():
        if points := [[level(each, name) for name in pair] for each in near if each.stability == verdict]:
            across, up = np.transpose(points)
            series.append(Series(across, up, verdict, NEUTRAL, "points", glyph=glyph))
    labels = [name if (label := scenario.model.label(name)) == name else f"{name} {label}" for name in pair]
    return Chart(Axis(labels[0]), Axis(labels[1], scenario.chart.log, decades=scenario.chart.decades), tuple(series))


def _is_near(value: float, run: np.ndarray) -> bool:
    width = np.ptp(run) or abs(run[0]) or 1
    return bool(run.min() - width <= value <= run.max() + width)
