"""The pages that one run and an ensemble share: variants side by side, and secondary cases."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from ztui.charts.pages.outcomes import outcome_lines, short_name
from ztui.charts.prose import table_lines
from ztui.charts.spec import Axis, Chart, Page, Series
from ztui.model.expressions import Name, walk
from ztui.model.text import rounded, shorten
from ztui.results import Array, Course, Ensemble, Trajectory
from ztui.results.trajectory import MOST_SECONDARY
from ztui.scenario.scenario import Scenario

Run = TypeVar("Run", Trajectory, Ensemble)


def comparison_pages(result: Run, scenario: Scenario, chart_of: Callable[[Run], Chart]) -> list[Page]:
    """One curve of each variant in one chart; and a small chart for each, on like axes."""
    if not result.compared:
        return []
    runs = cast(list[Run], [result, *result.compared])
    charts = [chart_of(replace(run, companion=None)) for run in runs]
    name = _compared_curve(scenario)
    end = max(chart.x.limits[1] for chart in charts if chart.x.limits)
    top = max(np.nanmax(heights, initial=0) for chart in charts for heights in chart.heights())
    x = replace(charts[0].x, label=charts[0].x.label.partition(" (")[0], limits=(0, end))
    y = charts[0].y
    panels = tuple(
        Chart(
            replace(x, label=""),
            replace(y, label=short_name(run.name), limits=None if y.log else (0, top or 1)),
            tuple(replace(series, label="") for series in chart.series if series.style != "faint"),
            chart.marks,
        )
        for run, chart in zip(runs, charts)
    )
    lines = tuple(
        Series(run.trace["t"] / scenario.chart.time_scale, run.trace[name], short_name(run.name), colour)
        for colour, run in enumerate(runs)
        if name in run.trace
    )
    shown = ", ".join(map(scenario.model.label, scenario.shown[:4]))
    together = Page(
        f"{scenario.model.label(name)}, together",
        (Chart(x, replace(y, quantity=scenario.model.label(name)), lines),),
        tuple(_table(scenario, runs, name)),
    )
    return [together, Page(f"{shown}, side by side", panels)]


def _compared_curve(scenario: Scenario) -> str:
    """Return the first curve that a measure is about, or else the first that was chosen, or else that of the cases."""
    nodes = (node for measure in scenario.sweep.measure for node in walk(measure.expression))
    measured = [node.name for node in nodes if isinstance(node, Name) and node.name in scenario.shown]
    return next(iter(measured), scenario.shown[0] if scenario.chart.show else scenario.model.cases[0])


def _table(scenario: Scenario, runs: Sequence[Course], name: str) -> list[str]:
    ensembles = [run for run in runs if isinstance(run, Ensemble)]
    if ensembles and scenario.is_random and not scenario.is_uncertain:
        return _table_of_ensembles(
            ensembles, name if f"peak({name})" in ensembles[0].per_run else scenario.model.cases[0]
        )
    tables = (outcome_lines(scenario, *measure, is_brief=True) for measure in runs[0].measures.items())
    return next(tables, [])


def measure_pages(scenario: Scenario, result: Course) -> list[Page]:
    """The table of every measure, if the result has variants or uncertain values."""
    lines = [line for measure in result.measures.items() for line in (*outcome_lines(scenario, *measure), "")]
    return [Page("Measures", text=tuple(lines[:-1]))] if lines else []


def _table_of_ensembles(ensembles: Sequence[Ensemble], name: str) -> list[str]:
    heading = ["", f"median peak {name}"]
    if ensembles[0].final_sizes:
        heading += ["mean size", "died early"]
    rows = [heading]
    for ensemble in ensembles:
        peak = ensemble.per_run.get(f"peak({name})")
        sizes = ensemble.final_sizes
        figures = [rounded(sizes.mean, 3), f"{sizes.died_out_early:.0%}"] if sizes else []
        rows.append([shorten(short_name(ensemble.name), 20), rounded(peak.median, 3) if peak else "-", *figures])
    lines = table_lines(rows)
    if any(ensemble.took_off not in (None, 0, 1) for ensemble in ensembles):
        lines.append("Peaks leave out the outbreaks that died early.")
    return lines


def histogram(width: int, heights: Array) -> Series:
    """Flat bars over the whole numbers from 0, `width` of them to a bar."""
    edges = width * (np.arange(len(heights))[:, None] + [0.1, 0.9]) - 0.5
    return Series(edges.ravel(), heights.repeat(2), colour=1, style="bars")


def secondary_pages(result: Course) -> list[Page]:
    cases = result.secondary_cases
    if cases is None or not cases[1:].any():
        return []
    shares = cases / cases.sum()
    last = max(int(np.searchsorted(shares.cumsum(), 0.998)), 4)
    shown = np.pad(shares, (0, last + 1))[: last + 1]
    x = Axis("others infected by a case", limits=(-0.5, last + 0.5))
    bars = histogram(1, 100 * shown)
    most = f"{len(cases) - 1:,}{' or more' if len(cases) > MOST_SECONDARY else ''}"
    caption = f"Of {cases.sum():,} cases, the most that one infected is {most}."
    y = Axis("% of cases", from_zero=True, quantity="Cases (%)")
    return [Page("Secondary cases", (Chart(x, y, (bars,)),), (caption,))]
