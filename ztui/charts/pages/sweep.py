"""A sweep as a curve or a map."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ztui.charts.contours import contour
from ztui.charts.pages.trajectory import MOST_CURVES
from ztui.charts.scales import LONGEST_NAME
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Field, Page, Series
from ztui.model.calendar import Calendar
from ztui.model.text import rounded, shorten
from ztui.model.words import label_and_name, quantity_in_words
from ztui.results import Array, Sweep
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import calendar_of


def pages(scenario: Scenario, result: Sweep, backdrop: Backdrop) -> list[Page]:
    """Return the page of the first measure, and then one for each of the others."""
    all_pages = _pages_of_first(scenario, result)
    for text, values in result.others.items():
        alone = replace(result, measure=text, values=values, failed=result.is_done & np.isnan(values))
        all_pages += _pages_of_first(scenario.with_settings(measure=text, contour=None), alone)
    if not result.others:
        return all_pages
    return [replace(page, name=shorten(text, 40), in_figure=True) for page, text in zip(all_pages, result.measures)]


def _pages_of_first(scenario: Scenario, result: Sweep) -> list[Page]:
    axes = [_axis(scenario, name, values, log) for (name, values), log in zip(result.axes.items(), result.is_log)]
    if len(axes) == 2:
        return [Page("Map", (_map(scenario, result, *axes),))]
    (x,) = result.axes.values()
    values = result.values[0]
    if values.ndim == 2:
        parts = {"Real parts of the eigenvalues": values.real, "Imaginary parts": values.imag}
        zero = Series(x[[0, -1]], np.zeros(2), style="faint")
        charts = {
            name: Chart(
                axes[0], Axis(quantity=name), (zero, *_eigenvalue_curves(x, part)), reads_values=True, cells=(x,)
            )
            for name, part in parts.items()
        }
        return [Page(name, (chart,)) for name, chart in charts.items()]
    series = [Series(x, values, _measure_name(scenario, result), 0)]
    if scenario.sweep.contour is not None:
        series.append(Series(x[[0, -1]], np.full(2, scenario.sweep.contour), style="faint"))
    if result.failed.any():
        floor = np.full(result.failed.sum(), np.nanmin(values) if not np.isnan(values).all() else 0)
        series.append(Series(x[result.failed[0]], floor, "failed", style="points", glyph="×"))
    y = Axis(
        quantity=_measure_name(scenario, result),
        log=scenario.chart.log,
        decades=scenario.chart.decades,
        calendar=_dates_of_measure(scenario),
    )
    return [Page("Sweep", (Chart(axes[0], y, tuple(series), reads_values=True, cells=(x,)),))]


def _axis(scenario: Scenario, name: str, values: Array, log: bool) -> Axis:
    label = scenario.model.label(name)
    return Axis(
        label if len(label) <= LONGEST_NAME else name,
        log,
        (float(values[0]), float(values[-1])),
        quantity=label_and_name(name, scenario.model),
        calendar=None if log else calendar_of(scenario, name),
        parameter=name,
    )


def _measure_name(scenario: Scenario, result: Sweep) -> str:
    measure = scenario.sweep.first_measure
    if scenario.sweep.label or not measure:
        return scenario.sweep.label or result.measure
    return quantity_in_words(measure.expression, scenario.model, result.measure).removeprefix("the ")


def _dates_of_measure(scenario: Scenario) -> Calendar | None:
    measure = scenario.sweep.first_measure
    if not measure or scenario.chart.log:
        return None
    return calendar_of(scenario, measure.expression)


def _eigenvalue_curves(x: Array, parts: Array) -> list[Series]:
    return [Series(x, column, f"λ{index + 1}", index) for index, column in enumerate(parts.T[:MOST_CURVES])]


def _placed(name: str, holds: Array, x: Axis, y: Axis) -> tuple[str, float, float]:
    """Return a region's name with the point that lies deepest inside it. `holds` is [y, x]."""
    while True:  # peel off the region's border until nothing would be left
        has_all_neighbours = holds[2:, 1:-1] & holds[:-2, 1:-1] & holds[1:-1, 2:] & holds[1:-1, :-2]
        inner = np.pad(has_all_neighbours, 1) & holds
        if not inner.any():
            break
        holds = inner
    row, column = np.argwhere(holds)[holds.sum() // 2]
    return name, float(x.spaced(holds.shape[1])[column]), float(y.spaced(len(holds))[row])


def _map(scenario: Scenario, result: Sweep, x: Axis, y: Axis) -> Chart:
    across, up = result.axes.values()
    if result.values.ndim == 2:
        values = result.values
        label = _measure_name(scenario, result)
    else:  # eigenvalues
        values = result.values[:, :, 0].real
        label = "largest real part"
    series = []
    level = scenario.sweep.contour
    if level is not None:
        series.append(Series(*contour(across, up, values, level), f"{label} = {rounded(level)}", NEUTRAL, "contour"))
    for index, (text, heights) in enumerate(result.lines.items()):
        colour = (1, 4, 5)[index % 3] if scenario.sweep.map else index
        line_x, line_y = contour(x.spaced(len(heights)), y.spaced(len(heights)), heights, 0)
        series.append(Series(line_x, line_y, text.partition(":")[0], colour, "contour"))
    if scenario.chart.log:
        values = np.log10(np.where(values > 0, values, np.nan))
        label = f"log10 {label}"
    labels = tuple(_placed(name, holds, x, y) for name, holds in result.regions.items() if holds.any())
    field = None
    if scenario.sweep.map or not series:
        field = Field(values, label, result.failed, scenario.chart.log, _dates_of_measure(scenario))
    return Chart(x, y, tuple(series), field=field, cells=(across, up), labels=labels)
