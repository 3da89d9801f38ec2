"""Estimates and fitted curves, season by season."""

from __future__ import annotations

import numpy as np

from ztui.charts.pages.fit import estimate_lines, fitted_curve
from ztui.charts.panels import stacked
from ztui.charts.spec import Axis, Backdrop, Chart, Page, Series
from ztui.results import Seasons
from ztui.scenario.scenario import Scenario


def pages(scenario: Scenario, result: Seasons, backdrop: Backdrop) -> list[Page]:
    if not result.fits:
        return []
    first = result.fits[0]
    seasons = np.array([float(fit.season) for fit in result.fits])
    charts = []
    for colour, name in enumerate(name for name in first.estimates if name in scenario.model.parameter_names):
        estimates = [fit.estimates[name] for fit in result.fits]
        best, low, high = np.transpose([(estimate.median, estimate.q025, estimate.q975) for estimate in estimates])
        series = Series(seasons, low, "", colour, "range", high), Series(seasons, best, "", colour, "points")
        charts.append(Chart(Axis("season", limits=(seasons[0] - 0.5, seasons[-1] + 0.5)), Axis(name), series))
    curves = tuple(fitted_curve(scenario, result.fits, index) for index in range(len(first.series)))
    text = [line for fit in result.fits for line in (f"# Season {fit.season}", *estimate_lines(scenario, fit), "")]
    all_pages = [stacked(Page("Fitted seasons", curves)), Page("Estimates", text=tuple(text))]
    if charts:
        all_pages.insert(0, Page("By season, with 95% intervals", tuple(charts)))
    return all_pages
