"""Past forecasts over what happened, and their scores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ztui.charts.pages.places import listing_page
from ztui.charts.prose import table_lines
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Cell, Chart, Listing, Page, Series
from ztui.model.calendar import Calendar
from ztui.model.text import rounded
from ztui.results import Backtest, Skill
from ztui.scenario.scenario import Scenario

_MOST_FANS = 12
_HEADINGS = ("relative WIS", "WIS", "in 95%", "in 50%")


def pages(scenario: Scenario, result: Backtest, backdrop: Backdrop) -> list[Page]:
    places = result.cells["place"]
    largest = max(dict.fromkeys(places.tolist()), key=lambda place: result.cells["observed"][places == place].sum())
    lines = [(horizon, *(cell.text for cell in _cells(skill))) for horizon, skill in result.by_horizon.items()]
    lines.append(("all", *(cell.text for cell in _cells(result.skill))))
    all_pages = [
        page_of_place(scenario, result, largest),
        Page("By horizon", text=tuple(table_lines([("horizon", *_HEADINGS), *lines]))),
    ]
    if result.by_place:
        all_pages.append(listing_page("By place", _listing(result.column, result.by_place)))
    return all_pages


def page_of_place(scenario: Scenario, result: Backtest, place: str) -> Page:
    """Return one place's forecasts, from origins that lie far enough apart for their fans not to overlap."""
    is_own = result.cells["place"] == place
    cells = {name: column[is_own] for name, column in result.cells.items()}
    origins = np.unique(cells["origin"])
    stride = max(int(cells["horizon"].max()) + 1, -(-len(origins) // _MOST_FANS))
    span = cells["t"].max() - origins[0]
    t, observed = result.truth[place]
    is_shown = (t >= origins[0] - max(span / 4, 4 * np.median(np.diff(t)))) & (t <= cells["t"].max())
    series: list[Series] = []
    for origin in origins[::stride]:
        fan = {name: column[cells["origin"] == origin] for name, column in cells.items()}
        is_first = not series
        series += [
            Series(fan["t"], fan["q025"], "95%" * is_first, NEUTRAL, "band", fan["q975"]),
            Series(fan["t"], fan["q25"], "50%" * is_first, 0, "band", fan["q75"]),
            Series(fan["t"], fan["q50"], "median" * is_first, 0),
        ]
    series.append(Series(t[is_shown], observed[is_shown], "happened", NEUTRAL, "points", glyph="×"))
    x = Axis("t", limits=(float(t[is_shown][0]), float(t[is_shown][-1])))
    if result.calendar:
        x = replace(x, label="", quantity="Date", calendar=Calendar(*result.calendar))
    y = Axis(log=scenario.chart.log, decades=scenario.chart.decades, from_zero=True, quantity=result.series)
    name = f"Past forecasts of {place}" if place else "Past forecasts"
    return Page(name, (Chart(x, y, tuple(series)),), in_figure=True)


def _listing(column: str, skills: Mapping[str, Skill]) -> Listing:
    return Listing((column, *_HEADINGS), {name: (Cell(name, name), *_cells(skill)) for name, skill in skills.items()})


def _cells(skill: Skill) -> tuple[Cell, ...]:
    return (
        Cell() if skill.relative_wis is None else Cell(f"{skill.relative_wis:.3f}", skill.relative_wis),
        Cell(rounded(skill.wis, 3), -skill.wis),
        Cell(f"{skill.coverage:.0%}", skill.coverage),
        Cell(f"{skill.coverage_50:.0%}", skill.coverage_50),
    )
