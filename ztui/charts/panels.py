"""Sorts the curves of a chart against time into stacked panels, so that none lies flat under a much larger one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ztui.charts.spec import Axis, Chart, Page
from ztui.model.model import Model
from ztui.model.text import listed
from ztui.scenario.names import is_rt

_FLAT_SHARE = 0.05  # of a panel's height: less than one row of a small terminal
_MOST_SIZES = 3  # panels, besides that of Rt
_MOST_STACKED = 4
_LONGEST_AXIS_NAME = 24


def in_panels(chart: Chart, model: Model) -> Chart:
    """Return the chart with a panel for each size of curve, the largest on top, and last one for Rt."""
    sizes = _sizes(chart)
    rt_curves = [name for name in sizes if is_rt(name, model)]
    groups = _by_size({name: size for name, size in sizes.items() if name not in rt_curves}, chart.y.log)
    axes = [_named(chart.y, [model.label(name) for name in group]) for group in groups]
    if rt_curves:
        groups.append(rt_curves)
        axes.append(Axis(quantity="Rt", level=1.0))
    if not groups:
        return chart
    groups[0].append("")  # the series that are only for the legend
    panels = [
        replace(chart, y=axis, series=tuple(series for series in chart.series if series.curve in group))
        for group, axis in zip(groups, axes)
    ]
    return replace(panels[0], below=tuple(panels[1:]))


def stacked(page: Page) -> Page:
    """Return a page of charts against the same time as one chart with a panel for each, unless they are too many."""
    if not 1 < len(page.charts) <= _MOST_STACKED:
        return page
    first, *others = page.charts
    return replace(page, charts=(replace(first, below=tuple(others)),))


def _sizes(chart: Chart) -> dict[str, float]:
    """Return the greatest magnitude of each curve, over its line, its band, its data and the runs behind it."""
    sizes: dict[str, float] = {}
    for series in chart.series:
        if series.curve:
            magnitudes = np.abs(series.y if series.upper is None else series.upper)
            size = magnitudes.max(initial=0.0, where=np.isfinite(magnitudes))
            sizes[series.curve] = max(sizes.get(series.curve, 0.0), float(size))
    return sizes


def _by_size(sizes: dict[str, float], is_log: bool) -> list[list[str]]:
    """Group the curves, the largest first. A curve that stays at zero goes with the largest."""
    groups: list[list[str]] = []
    for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if not groups:
            groups.append([name])
        elif is_log or not sizes[name]:
            groups[0].append(name)
        elif sizes[name] < _FLAT_SHARE * sizes[groups[-1][0]] and len(groups) < _MOST_SIZES:
            groups.append([name])
        else:
            groups[-1].append(name)
    return groups


def _named(axis: Axis, labels: Sequence[str]) -> Axis:
    """Name the axis for its curves, if that is short."""
    name = listed(labels)
    return replace(axis, quantity=name) if len(name) <= _LONGEST_AXIS_NAME else axis
