"""Infections by layer, and the tree of who infected whom."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ztui.charts.spec import NEUTRAL, Axis, Chart, Page, Series
from ztui.results import Array, Contagion, Course, Table
from ztui.scenario.scenario import Scenario

_CASES_IN_BIN = 200  # in the fullest, on average, before bins stay as narrow as they were counted
_JOINED_BINS = (1, 2, 4, 5)


def contagion_pages(scenario: Scenario, result: Course, time: Axis) -> list[Page]:
    """Return the pages that a run on layers has, given its axis of time."""
    contagion = result.contagion
    if not contagion or not contagion.R:
        return []
    pages = []
    if len(contagion.layers) > 1 and np.isfinite(list(contagion.layers.values())).all():
        pages.append(_by_layer(scenario, contagion, time))
    if contagion.tree and (contagion.tree["parent"] >= 0).any():
        pages.append(_tree(scenario, contagion, contagion.tree, time))
    return pages


def _by_layer(scenario: Scenario, contagion: Contagion, time: Axis) -> Page:
    table = contagion.by_layer
    width = 2 * table["t"][0]
    fullest = max(table[name].max() for name in contagion.layers) * width * scenario.run.runs
    joined = next((count for count in _JOINED_BINS if count * fullest >= _CASES_IN_BIN), _JOINED_BINS[-1])
    t, *rates = (table[name].reshape(-1, joined).mean(axis=1) for name in ("t", *contagion.layers))
    scale = scenario.chart.time_scale
    series = tuple(
        Series(t / scale, rate * scale, f"{name} {share:.0%}", colour)
        for colour, ((name, share), rate) in enumerate(zip(contagion.layers.items(), rates))
    )
    unit = scenario.clock.unit_of("1") or "unit of time"
    return Page("Infections by layer", (Chart(time, Axis(f"infections per {unit}", from_zero=True), series),))


def _heights(parents: Array) -> Array:
    """Return each case's row: one for each who infected nobody, and for the others the middle of their offspring's."""
    widths = np.zeros(len(parents))  # in rows
    for case in reversed(range(len(parents))):  # a parent comes before its offspring
        widths[case] = max(widths[case], 1)
        if parents[case] >= 0:
            widths[parents[case]] += widths[case]
    next_row = np.zeros(len(parents) + 1)  # for each case's offspring; the last is for those with no parent
    heights = np.empty(len(parents))
    for case, parent in enumerate(parents):
        next_row[case] = next_row[parent]
        heights[case] = next_row[parent] + (widths[case] + 1) / 2
        next_row[parent] += widths[case]
    return heights


def _tree(scenario: Scenario, contagion: Contagion, tree: Table, time: Axis) -> Page:
    parents = tree["parent"]
    places = np.array([tree["t"] / scenario.chart.time_scale, _heights(parents)])
    series = []
    for layer, name in enumerate(contagion.layers):
        (cases,) = ((tree["layer"] == layer) & (parents >= 0)).nonzero()
        gaps = np.full((2, len(cases)), np.nan)
        x, y = np.stack([places[:, parents[cases]], places[:, cases], gaps], axis=2).reshape(2, -1)
        if len(cases):
            series.append(Series(x, y, name, layer, "contour"))
            series.append(Series(places[0, cases], places[1, cases], "", layer, "points", glyph="•"))
    x, y = places[:, parents < 0]
    series.append(Series(x, y, "no source", NEUTRAL, "points", glyph="×"))
    x_axis = replace(time, limits=(0, 1.03 * places[0].max() or 1.0))
    caption = f"The first {len(parents)} cases, each joined to its source."
    return Page("Who infected whom", (Chart(x_axis, Axis("chains of infection"), tuple(series)),), (caption,))
