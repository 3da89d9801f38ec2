"""A forecast's fan, and then the pages of its fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.pages import fit
from ztui.charts.pages.curves import with_curves
from ztui.charts.pages.trajectory import time_axis
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Page, Series
from ztui.model.text import rounded
from ztui.results import Forecast, ForecastSeries
from ztui.results.downsampling import extremes
from ztui.scenario.scenario import Scenario


def pages(scenario: Scenario, result: Forecast, backdrop: Backdrop) -> list[Page]:
    if not result.series:
        return fit.pages(scenario, result.fit, backdrop)
    fans = tuple(_fan(scenario, result, predicted) for predicted in result.series)
    ahead = with_curves(scenario, Page("Forecast", fans, tuple(_figures(result)), in_figure=True), result.curves)
    fit_pages = fit.pages(scenario, replace(result.fit, curves=None), backdrop)
    return [*ahead, *(replace(page, in_figure=False) for page in fit_pages)]


def _fan(scenario: Scenario, result: Forecast, predicted: ForecastSeries) -> Chart:
    scale = scenario.chart.time_scale
    first = result.fitted_rows  # the first row ahead
    t = result.t / scale
    colour = colours_of(scenario.model, [predicted.name])[predicted.name]
    starts_blank = result.t[0] == 0 and np.isnan(predicted.observed[0])  # a count up to t = 0 is of nothing
    shown = slice(1 if starts_blank else 0, None)
    best = next(series.best for series in result.fit.series if series.name == predicted.name)
    low, lower, median, upper, high = predicted.quantiles[:, shown].clip(fit.floor_of(predicted.observed, best))
    series = [
        Series(t[shown], median, predicted.column, colour),
        Series(t[shown], low, "95%", NEUTRAL, "band", high),
        Series(t[shown], lower, "50%", colour, "band", upper),
    ]
    if predicted.baseline is not None:
        series.append(Series(t[first - 1 :], predicted.baseline[first - 1 :], "no action", NEUTRAL, "dashed"))
    for rows, label, glyph in ((slice(first), "data", "×"), (slice(first, None), "held out", "o")):
        observed = predicted.observed[rows]
        if not np.isnan(observed).all():
            drawn = extremes(t[rows], observed, 2000)
            series.append(Series(t[rows][drawn], observed[drawn], label, NEUTRAL, "points", glyph=glyph))
    y = Axis(log=scenario.chart.log, decades=scenario.chart.decades, from_zero=True, quantity=predicted.column)
    marks = tuple(time / scale for time in (result.t[first - 1], *result.intervention_times))
    marks_label = "last fitted row, and events" if result.intervention_times else "last fitted row"
    x = time_axis(scenario, result.t[-1], result.fit.calendar)
    return Chart(x, y, tuple(series), marks, reads_values=True, marks_label=marks_label)


def _figures(result: Forecast) -> Iterator[str]:
    for name, averted in result.averted.items():
        interval = f"{rounded(averted.q025, 3)} to {rounded(averted.q975, 3)}"
        yield f"Averted {name}: {rounded(averted.median, 3)} ({interval})"
    for series in result.series:
        score = series.score
        if score and score.wis is not None:
            heading = f"Held out {series.column}" if len(result.series) > 1 else "Held out"
            yield f"{heading}: {score.coverage:.0%} in the 95% band, WIS {rounded(score.wis, 3)}"
