"""The table from each kind of result to the pages that show it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ztui.charts.courses import Backdrop, ensemble_pages, trajectory_pages
from ztui.charts.description import Page
from ztui.charts.fits import fit_pages, season_pages
from ztui.charts.maps import sensitivity_pages, sweep_pages
from ztui.charts.stability import analysis_pages, portrait_pages
from ztui.model.scenario import Scenario
from ztui.results import Analysis, Ensemble, Fit, Portrait, Result, Seasons, Sensitivity, Sweep, Trajectory

_BUILDERS: dict[type[Result], Callable[[Scenario, Any, Backdrop], list[Page]]] = {
    Result: lambda scenario, result, backdrop: [],
    Portrait: portrait_pages,
    Analysis: analysis_pages,
    Sweep: sweep_pages,
    Sensitivity: sensitivity_pages,
    Fit: fit_pages,
    Seasons: season_pages,
    Ensemble: ensemble_pages,
    Trajectory: trajectory_pages,
}


def pages_of(scenario: Scenario, result: Result, backdrop: Backdrop = ()) -> list[Page]:
    return _BUILDERS[type(result)](scenario, result, backdrop)
