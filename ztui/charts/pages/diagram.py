"""A bifurcation diagram for each state, and then the stability report."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ztui.charts.pages import analysis
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Page, Series, Track
from ztui.model.expressions import Name, reach
from ztui.model.text import rounded
from ztui.results import Array, Branch, Cycle, Diagram, Table
from ztui.scenario.scenario import Scenario

_MOST_PAGES = 12
_MARKS = {"real": ("B", "branch point"), "fold": ("F", "fold"), "hopf": ("H", "Hopf point")}
_STABLE, _UNSTABLE, _CYCLE = 0, 1, 2  # their colours
_NUDGE = 0.01  # of the way from an equilibrium to the model's own start, so that a run can leave it
_CURSOR_STEP = 1 / 50  # of the chart


def pages(scenario: Scenario, result: Diagram, backdrop: Backdrop) -> list[Page]:
    model = scenario.model
    used = reach(model.definitions, *model.rates_of_change)  # a running total has no value at rest
    asked = (*(scenario.shown if scenario.chart.show else ()), *model.cases, *model.compartments, *result.states)
    names = [name for name in dict.fromkeys(asked) if model.members(name)[0] in result.states]
    names = [name for name in names if model.members(name)[0] in used] or names
    diagrams = [
        Page(f"{name} against {result.searched}", (_chart(scenario, result, name),))
        for name in names[: _MOST_PAGES * bool(result.branches)]
    ]
    return [*diagrams, *analysis.pages(scenario, result, backdrop)]


def _chart(scenario: Scenario, result: Diagram, name: str) -> Chart:
    members = scenario.model.members(name)
    indices = [*map(result.states.index, members)]
    cycles = result.cycles if len(members) == 1 else ()  # the members' extremes do not add up to the total's
    series = [*_branch_lines(result.branches, indices), *_cycle_points(cycles, indices[0])]
    for kind, (glyph, label) in _MARKS.items():
        if points := [
            (each.value, sum(each.state[n] for n in members)) for each in result.thresholds if each.kind == kind
        ]:
            across, up = np.transpose(points)
            series.append(Series(across, up, label, NEUTRAL, "points", glyph=glyph))
    low, high = _extent(series, result.span)
    is_cut = any((np.abs(each.y) > max(-low, high)).any() for each in series) and not scenario.chart.log
    tracks = [_branch_track(scenario, result, branch, indices, high - low) for branch in result.branches]
    tracks.sort(key=lambda track: -np.ptp(track.y))  # the cursor starts on the one that varies most
    tracks += [_cycle_track(scenario, result, cycle, indices[0]) for cycle in cycles if cycle.is_stable.any()]
    x = Axis(result.searched, limits=result.span, quantity=_labelled(scenario, result.searched))
    y = Axis(
        name,
        scenario.chart.log,
        (low, high) if is_cut else None,
        scenario.chart.decades,
        quantity=_labelled(scenario, name),
    )
    return Chart(x, y, tuple(series), tracks=tuple(tracks))


def _labelled(scenario: Scenario, name: str) -> str:
    return name if (label := scenario.model.label(name)) == name else f"{label} ({name})"


def _extent(series: list[Series], span: tuple[float, float]) -> tuple[float, float]:
    """Of the values, without a branch's flight to infinity at an end of the range."""
    x, y = (np.concatenate(each) for each in zip(*((each.x, each.y) for each in series)))
    inner = np.abs(y[np.abs(x - np.mean(span)) < 0.47 * np.ptp(span)]).max(initial=0)
    y = y[np.abs(y) <= 3 * inner] if np.nanmax(np.abs(y)) > 10 * inner > 0 else y
    return float(np.nanmin(y)), float(np.nanmax(y))


def _branch_lines(branches: tuple[Branch, ...], indices: list[int]) -> Iterator[Series]:
    """A line for each stability. A stretch has that of the point that it leads to."""
    for stability in dict.fromkeys(("stable", "unstable", *(word for each in branches for word in each.stability))):
        parts = []
        for branch in branches:
            edges = np.diff(np.array([False, *(word == stability for word in branch.stability[1:]), False], int))
            points = np.array([branch.values, branch.states[indices].sum(axis=0)])
            for start, stop in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)):
                parts += [points[:, start : stop + 1], np.full((2, 1), np.nan)]
        if parts:
            x, y = np.hstack(parts)
            if stability == "stable":
                yield Series(x, y, stability, _STABLE, "contour")
            else:
                yield Series(
                    x, y, stability, *((_UNSTABLE, "dashed") if stability == "unstable" else (NEUTRAL, "faint"))
                )


def _cycle_points(cycles: tuple[Cycle, ...], index: int) -> Iterator[Series]:
    points = [
        np.array([cycle.values, states[index]])[:, cycle.is_stable]
        for cycle in cycles
        for states in (cycle.least, cycle.greatest)
        if cycle.is_stable.any()
    ]
    if points:
        x, y = np.hstack(points)
        yield Series(x, y, "cycle", _CYCLE, "points", glyph="•")


def _branch_track(scenario: Scenario, result: Diagram, branch: Branch, indices: list[int], height: float) -> Track:
    x, y, first = branch.values, branch.states[indices].sum(axis=0), indices[0]
    on_branch = (each for each in result.thresholds if each.state[result.states[first]] in branch.states[first])
    special = {each.value: _MARKS[each.kind][1] for each in on_branch}
    travelled = np.append(0, np.cumsum(np.hypot(np.diff(x) / np.ptp(result.span), np.diff(y) / (height or 1))))
    kept = np.union1d(
        np.unique(travelled // _CURSOR_STEP, return_index=True)[1], np.flatnonzero(np.isin(x, [*special]))
    )
    kept = np.union1d(kept, [len(x) - 1])
    kept = kept[::-1] if x[-1] < x[0] else kept
    start = scenario.start()
    own = np.array([[start[name]] for name in result.states])
    values = _run_values(scenario, result, x[kept], branch.states[:, kept] + _NUDGE * (own - branch.states[:, kept]))
    return Track(x[kept], y[kept], tuple(special.get(x[i], branch.stability[i]) for i in kept), values)


def _cycle_track(scenario: Scenario, result: Diagram, cycle: Cycle, index: int) -> Track:
    kept = np.flatnonzero(cycle.is_stable)
    kept = kept[np.argsort(cycle.values[kept])]
    values = _run_values(scenario, result, cycle.values[kept], cycle.starts[:, kept])
    if "t_end" not in scenario.model.quantities:
        values["t_end"] = np.maximum([float(rounded(5 * each, 2)) for each in cycle.periods[kept]], scenario.run.t_end)
    captions = tuple(f"period {scenario.clock.span(period)}" for period in cycle.periods[kept])
    return Track(cycle.values[kept], cycle.greatest[index, kept], captions, values)


def _run_values(scenario: Scenario, result: Diagram, values: Array, states: Array) -> Table:
    """A parameter that is worked out from the start keeps the value that it had in the diagram."""
    model, given = scenario.model, {*scenario.values, result.searched}
    definitions = model.starting_definitions(given)
    held = [name for name in model.parameter_names[:100] if reach(definitions, Name(name)) & {*result.states}]
    starts = [model.start({**scenario.values, result.searched: value}) for value in values] if held else []
    table = {name: np.array([start[name] for start in starts]) for name in held}
    return {result.searched: values, **table, **dict(zip(result.states, states))}
