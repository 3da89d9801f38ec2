"""An ensemble's mean and band against time, and its final sizes."""

from __future__ import annotations

import textwrap
from dataclasses import replace

import numpy as np

from ztui.charts.colours import curve_colours
from ztui.charts.pages.contagion import contagion_pages
from ztui.charts.pages.course import comparison_pages, histogram, measure_pages, secondary_pages
from ztui.charts.pages.trajectory import MOST_CURVES, companion_run, curves, time_axis, time_chart, with_panels
from ztui.charts.prose import NARROWEST_PANE
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Page, Series
from ztui.results import Array, Ensemble, FinalSizes
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.ensemble import of_final_sizes

_BINS = 40
_MOST_SINGLE_RUNS = 9  # over all the curves
_CROPPED_BELOW = 0.6  # the share of the time in which anything changes


def pages(scenario: Scenario, result: Ensemble, backdrop: Backdrop) -> list[Page]:
    """Return the chart of the runs, and the histograms that they allow. `backdrop` has the pinned runs' curves."""
    all_pages = comparison_pages(result, scenario, lambda variant: _chart(scenario, variant, ()))
    all_pages.append(Page("Chart", (with_panels(scenario, _chart(scenario, result, backdrop)),)))
    all_pages += contagion_pages(scenario, result, time_axis(scenario, scenario.run.t_end))
    if result.final_sizes:
        all_pages.append(_final_sizes(result.final_sizes))
    return all_pages + secondary_pages(result) + measure_pages(scenario, result)


def _final_sizes(final_sizes: FinalSizes) -> Page:
    width = final_sizes.sizes[-1] // _BINS + 1  # whole, so that no bin holds more sizes than another
    shares = np.bincount(final_sizes.sizes // width, final_sizes.runs, minlength=5) / final_sizes.runs.sum()
    bars = histogram(width, 100 * shares)
    x = Axis("new infections", limits=(-0.5, width * len(shares) - 0.5))
    y = Axis("% of runs", from_zero=True, quantity="Runs (%)")
    caption = textwrap.wrap(" ".join(note.text for note in of_final_sizes(final_sizes)), NARROWEST_PANE)
    return Page("Final sizes", (Chart(x, y, (bars,)),), tuple(caption))


def _chart(scenario: Scenario, result: Ensemble, backdrop: Backdrop) -> Chart:
    """Return each curve's mean and 5-95% band, with a few single runs drawn faintly."""
    t = result["t"] / scenario.chart.time_scale
    colours = curve_colours(scenario)
    series = list(curves(scenario, result.trace))
    shown = [name for name in scenario.shown[:MOST_CURVES] if name in result.states]
    behind = [*backdrop, *companion_run(scenario, result)]
    # A run drawn behind the ensemble would be lost among its own single runs.
    single_runs = 0 if behind else _MOST_SINGLE_RUNS // max(len(shown), 3)
    for name in shown:
        series.append(Series(t, result[f"{name}_q05"], "", colours[name], "band", result[f"{name}_q95"], curve=name))
        for run in result.runs[:single_runs]:
            series.append(Series(t, run[:, result.states.index(name)], "", colours[name], "faint", curve=name))
    series.append(Series(np.empty(0), np.empty(0), "mean, 5-95%", NEUTRAL, "band"))  # only for the legend
    chart = time_chart(scenario, series, behind, scenario.run.t_end)
    if behind or result.progress < 1 or not shown:
        return chart
    return _cropped_to_changes(chart, t, np.array([result[f"{name}_mean"] for name in shown]))


def _cropped_to_changes(chart: Chart, t: Array, means: Array) -> Chart:
    """Leave off the time after the last change in `means` [curve, time], since it would only squeeze the rest."""
    changes = np.flatnonzero(np.diff(means).any(axis=0))
    if not changes.size:
        return chart
    last = t[changes[-1] + 1]
    if last >= _CROPPED_BELOW * t[-1]:
        return chart
    label = f"{chart.x.label} (no change from {chart.x.written(last, 3)} to {chart.x.written(t[-1])})".strip()
    return replace(chart, x=replace(chart.x, label=label, quantity="", limits=(0, 1.1 * last)))
