"""Sobol's indices and partial rank correlations, as bars and as a table."""

from __future__ import annotations

import numpy as np

from ztui.charts.pages.sensitivity import labels_of
from ztui.charts.prose import table_lines
from ztui.charts.scales import LONGEST_NAME
from ztui.charts.spec import Axis, Backdrop, Chart, Page, Series
from ztui.model.text import shorten
from ztui.results import Sobol
from ztui.scenario.scenario import Scenario

_ROOM = 1.25  # for the numbers beside the bars


def pages(scenario: Scenario, result: Sobol, backdrop: Backdrop) -> list[Page]:
    labels = [shorten(label, LONGEST_NAME) for label in labels_of(scenario, tuple(result.indices))]
    intervals = Page("Intervals", text=(f"# {result.measure}", *_table(result)), in_figure=True)
    return [_indices(result, labels), _correlations(scenario, result), intervals]


def _indices(result: Sobol, labels: list[str]) -> Page:
    indices = result.indices.values()
    by_kind = {
        "share of variance, alone": [index.first for index in indices],
        "in total, with the others": [index.total for index in indices],
    }
    charts = tuple(
        Chart(
            Axis(kind, limits=(0, _ROOM)),
            Axis(names=tuple(labels)),
            (Series(np.round(shares, 2), np.arange(len(labels)), colour=colour, style="rows", is_signed=False),),
        )
        for colour, (kind, shares) in enumerate(by_kind.items())
    )
    return Page("Sobol's indices", charts, in_figure=True)


def _correlations(scenario: Scenario, result: Sobol) -> Page:
    names = sorted(result.prcc, key=lambda name: -abs(np.nan_to_num(result.prcc[name])))
    values = np.array([result.prcc[name] for name in names]).round(2)
    places = np.arange(len(names))
    is_rise = values >= 0
    rises = Series(values[is_rise], places[is_rise], colour=1, style="rows")
    falls = Series(values[~is_rise], places[~is_rise], colour=0, style="rows")
    x = Axis("partial rank correlation", limits=(-1.5, 1.5))
    return Page("PRCC", (Chart(x, Axis(names=labels_of(scenario, tuple(names))), (rises, falls)),), in_figure=True)


def _table(result: Sobol) -> tuple[str, ...]:
    def with_interval(value: float, interval: tuple[float, float]) -> str:
        return "undefined" if np.isnan(value) else f"{value:.2f} ({interval[0]:.2f} to {interval[1]:.2f})"

    indices = [["", "first order", "total"]]
    for name, index in result.indices.items():
        first = with_interval(index.first, index.first_interval)
        indices.append([shorten(name, 12), first, with_interval(index.total, index.total_interval)])
    correlations = [["", "PRCC"]]
    for name, value in result.prcc.items():
        correlations.append([shorten(name, 12), with_interval(value, result.prcc_intervals[name])])
    return (*table_lines(indices), "", *table_lines(correlations), "", f"95% intervals, from {result.samples:,} draws.")
