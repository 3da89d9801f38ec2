"""A forecast's fan, and then the pages of its fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.pages import fit
from ztui.charts.pages.trajectory import time_axis
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Page, Series
from ztui.model.text import rounded
from ztui.results import Forecast, ForecastSeries
from ztui.results.downsampling import extremes
from ztui.scenario.scenario import Scenario


def pages(scenario: Scenario, result: Forecast, backdrop: Backdrop) -> list[Page]:
    of_fit = fit.pages(scenario, result.fit, backdrop)
    if not result.series:
        return of_fit
    fans = tuple(_fan(scenario, result, each) for each in result.series)
    return [
        Page("Forecast", fans, tuple(_figures(result)), in_figure=True),
        *(replace(each, in_figure=False) for each in of_fit),
    ]


def _fan(scenario: Scenario, result: Forecast, each: ForecastSeries) -> Chart:
    scale, first = scenario.chart.time_scale, result.fitted_rows
    t, colour = result.t / scale, colours_of(scenario.model, [each.name])[each.name]
    shown = slice(int(result.t[0] == 0 and np.isnan(each.observed[0])), None)  # a count up to t = 0 is of nothing
    low, lower, median, upper, high = each.quantiles[:, shown]
    series = [
        Series(t[shown], median, each.column, colour),
        Series(t[shown], low, "95%", NEUTRAL, "band", high),
        Series(t[shown], lower, "50%", colour, "band", upper),
    ]
    if each.baseline is not None:
        series.append(Series(t[first - 1 :], each.baseline[first - 1 :], "no action", NEUTRAL, "dashed"))
    for rows, label, glyph in ((slice(first), "data", "×"), (slice(first, None), "held out", "o")):
        if not np.isnan(observed := each.observed[rows]).all():
            kept = extremes(t[rows], observed, 2000)
            series.append(Series(t[rows][kept], observed[kept], label, NEUTRAL, "points", glyph=glyph))
    y = Axis(log=scenario.chart.log, decades=scenario.chart.decades, from_zero=True, quantity=each.column)
    marks = tuple(time / scale for time in (result.t[first - 1], *result.intervention_times))
    return Chart(time_axis(scenario, result.t[-1], result.fit.calendar), y, tuple(series), marks, reads_values=True)


def _figures(result: Forecast) -> Iterator[str]:
    for name, each in result.averted.items():
        yield f"Averted {name}: {rounded(each.median, 3)} ({rounded(each.q025, 3)} to {rounded(each.q975, 3)})"
    for series in result.series:
        score, name = series.score, f" {series.column}" if len(result.series) > 1 else ""
        if score and score.wis is not None:
            yield f"Held out{name}: {score.coverage:.0%} in the 95% band, WIS {rounded(score.wis, 3)}"
