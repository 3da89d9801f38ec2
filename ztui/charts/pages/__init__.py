"""The table from each kind of result to the pages that show it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ztui.charts.pages.analysis import analysis_pages
from ztui.charts.pages.ensemble import ensemble_pages
from ztui.charts.pages.fit import fit_pages
from ztui.charts.pages.portrait import portrait_pages
from ztui.charts.pages.seasons import season_pages
from ztui.charts.pages.sensitivity import sensitivity_pages
from ztui.charts.pages.sweep import sweep_pages
from ztui.charts.pages.trajectory import Backdrop, trajectory_pages
from ztui.charts.spec import Page
from ztui.results import Analysis, Ensemble, Fit, Portrait, Result, Seasons, Sensitivity, Sweep, Trajectory
from ztui.scenario.scenario import Scenario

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
