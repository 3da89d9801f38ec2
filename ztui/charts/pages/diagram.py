"""A bifurcation diagram for each state, and then the stability report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ztui.charts.pages import analysis
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Page, Series, Track
from ztui.model.expressions import Name, reach
from ztui.model.text import rounded
from ztui.model.words import label_and_name
from ztui.results import Array, Branch, Cycle, Diagram, Table
from ztui.scenario.scenario import Scenario


class _Mark(NamedTuple):
    glyph: str
    label: str


_MOST_PAGES = 12
_MARKS = {"real": _Mark("B", "branch point"), "fold": _Mark("F", "fold"), "hopf": _Mark("H", "Hopf point")}
_STABLE, _UNSTABLE, _CYCLE = 0, 1, 2  # their colours
_NUDGE = 0.01  # of the way from an equilibrium to the model's own start, so that a run can leave it
_CURSOR_STEP = 1 / 50  # of the chart


def pages(scenario: Scenario, result: Diagram, backdrop: Backdrop) -> list[Page]:
    model = scenario.model
    used = reach(model.definitions, *model.rates_of_change)  # a running total has no value at rest
    asked = (*(scenario.shown if scenario.chart.show else ()), *model.cases, *model.compartments, *result.states)
    names = [name for name in dict.fromkeys(asked) if model.members(name)[0] in result.states]
    names = [name for name in names if model.members(name)[0] in used] or names
    drawn = names[:_MOST_PAGES] if result.branches else []
    diagrams = [Page(f"{name} against {result.searched}", (_chart(scenario, result, name),)) for name in drawn]
    return [*diagrams, *analysis.pages(scenario, result, backdrop)]


def _chart(scenario: Scenario, result: Diagram, name: str) -> Chart:
    members = scenario.model.members(name)
    indices = [result.states.index(member) for member in members]
    cycles = result.cycles if len(members) == 1 else ()  # the members' extremes do not add up to the total's
    series = [*_branch_lines(result.branches, indices), *_cycle_points(cycles, indices[0])]
    series += _threshold_marks(result, members)
    low, high = _extent(series, result.span)
    is_cut = any((np.abs(line.y) > max(-low, high)).any() for line in series) and not scenario.chart.log
    tracks = [_branch_track(scenario, result, branch, indices, high - low) for branch in result.branches]
    tracks.sort(key=lambda track: -np.ptp(track.y))  # the cursor starts on the one that varies most
    tracks += [_cycle_track(scenario, result, cycle, indices[0]) for cycle in cycles if cycle.is_stable.any()]
    x = Axis(result.searched, limits=result.span, quantity=label_and_name(result.searched, scenario.model))
    y = Axis(
        name,
        scenario.chart.log,
        (low, high) if is_cut else None,
        scenario.chart.decades,
        quantity=label_and_name(name, scenario.model),
    )
    return Chart(x, y, tuple(series), tracks=tuple(tracks))


def _threshold_marks(result: Diagram, members: tuple[str, ...]) -> Iterator[Series]:
    for kind, mark in _MARKS.items():
        points = [
            (threshold.value, sum(threshold.state[member] for member in members))
            for threshold in result.thresholds
            if threshold.kind == kind
        ]
        if points:
            across, up = np.transpose(points)
            yield Series(across, up, mark.label, NEUTRAL, "points", glyph=mark.glyph)


def _extent(series: list[Series], span: tuple[float, float]) -> tuple[float, float]:
    """Return the least and greatest y, leaving out where a branch goes to infinity at an end of the range."""
    x = np.concatenate([line.x for line in series])
    y = np.concatenate([line.y for line in series])
    is_inner = np.abs(x - np.mean(span)) < 0.47 * np.ptp(span)
    inner_height = np.abs(y[is_inner]).max(initial=0)
    if np.nanmax(np.abs(y)) > 10 * inner_height > 0:
        y = y[np.abs(y) <= 3 * inner_height]
    return float(np.nanmin(y)), float(np.nanmax(y))


def _branch_lines(branches: tuple[Branch, ...], indices: list[int]) -> Iterator[Series]:
    """Yield a broken line for each stability. A segment has the stability of the point that it leads to."""
    stabilities = [stability for branch in branches for stability in branch.stability]
    for stability in dict.fromkeys(("stable", "unstable", *stabilities)):
        parts = []
        for branch in branches:
            edges = np.diff(np.array([False, *(word == stability for word in branch.stability[1:]), False], int))
            points = np.array([branch.values, branch.states[indices].sum(axis=0)])
            for start, stop in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)):
                parts += [points[:, start : stop + 1], np.full((2, 1), np.nan)]
        if not parts:
            continue
        x, y = np.hstack(parts)
        if stability == "stable":
            yield Series(x, y, stability, _STABLE, "contour")
        elif stability == "unstable":
            yield Series(x, y, stability, _UNSTABLE, "dashed")
        else:
            yield Series(x, y, stability, NEUTRAL, "faint")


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
    """Return the cursor's stops on a branch: at even distances along it, at its special points, and at its end."""
    x = branch.values
    y = branch.states[indices].sum(axis=0)
    first = indices[0]
    special = {
        threshold.value: _MARKS[threshold.kind].label
        for threshold in result.thresholds
        if threshold.state[result.states[first]] in branch.states[first]
    }
    travelled = np.append(0, np.cumsum(np.hypot(np.diff(x) / np.ptp(result.span), np.diff(y) / (height or 1))))
    _, evenly_spaced = np.unique(travelled // _CURSOR_STEP, return_index=True)
    stops = np.union1d(evenly_spaced, np.flatnonzero(np.isin(x, list(special))))
    stops = np.union1d(stops, [len(x) - 1])
    if x[-1] < x[0]:
        stops = stops[::-1]
    start = scenario.start()
    usual_start = np.array([[start[name]] for name in result.states])
    equilibria = branch.states[:, stops]
    values = _run_values(scenario, result, x[stops], equilibria + _NUDGE * (usual_start - equilibria))
    captions = tuple(special.get(x[stop], branch.stability[stop]) for stop in stops)
    return Track(x[stops], y[stops], captions, values)


def _cycle_track(scenario: Scenario, result: Diagram, cycle: Cycle, index: int) -> Track:
    stops = np.flatnonzero(cycle.is_stable)
    stops = stops[np.argsort(cycle.values[stops])]
    values = _run_values(scenario, result, cycle.values[stops], cycle.starts[:, stops])
    if "t_end" not in scenario.model.quantities:
        five_periods = [float(rounded(5 * period, 2)) for period in cycle.periods[stops]]
        values["t_end"] = np.maximum(five_periods, scenario.run.t_end)
    captions = tuple(f"period {scenario.clock.span(period)}" for period in cycle.periods[stops])
    return Track(cycle.values[stops], cycle.greatest[index, stops], captions, values)


def _run_values(scenario: Scenario, result: Diagram, values: Array, states: Array) -> Table:
    """Return the values of the run that each stop opens, from the parameter's `values` and `states` [state, stop].

    A parameter that is computed from the starting states keeps the value that it had in the diagram.
    """
    model = scenario.model
    definitions = model.starting_definitions({*scenario.values, result.searched})
    held = [name for name in model.parameter_names[:100] if reach(definitions, Name(name)) & {*result.states}]
    starts = [model.start({**scenario.values, result.searched: value}) for value in values] if held else []
    table = {name: np.array([start[name] for start in starts]) for name in held}
    return {result.searched: values, **table, **dict(zip(result.states, states))}
