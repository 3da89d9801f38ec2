"""A fit's curves, posteriors and estimates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.pages.trajectory import time_axis
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Field, Page, Series
from ztui.model.text import rounded, shorten
from ztui.results import Array, Estimate, Fit
from ztui.results.downsampling import extremes
from ztui.scenario.scenario import Scenario

_BINS = 44
_MOST_PAIRS = 45
_HISTOGRAMS_PER_PAGE = 6


def pages(scenario: Scenario, fit: Fit, backdrop: Backdrop) -> list[Page]:
    table = tuple(estimate_lines(scenario, fit))
    curves = tuple(fitted_curve(scenario, [fit], index) for index in range(len(fit.series)))
    names, binned = list(fit.draws), {name: _Binned(name, draws) for name, draws in fit.draws.items()}
    asked = [(pair.x, pair.y) for pair in scenario.fit.joint if {pair.x, pair.y} <= {*names}]
    main = [Page("Best fit", curves, table, in_figure=not asked)]
    for first in range(0, len(names), _HISTOGRAMS_PER_PAGE):
        histograms = (_histogram(binned[name]) for name in names[first : first + _HISTOGRAMS_PER_PAGE])
        main.append(Page("Posteriors", tuple(histograms), in_figure=not asked))
    others = [
        pair for pair in islice(combinations(names, 2), _MOST_PAIRS) if {*pair} not in [{*each} for each in asked]
    ]
    joints = [
        Page(f"{y} against {x}", (_joint(x, y, binned),), in_figure=(x, y) in asked) for x, y in (*asked, *others)
    ]
    return [*joints[: len(asked)], *main, Page("Estimates", text=table), *joints[len(asked) :]]


def fitted_curve(scenario: Scenario, fits: Sequence[Fit], index: int) -> Chart:
    first, scale = fits[0].series[index], scenario.chart.time_scale
    colour, series = colours_of(scenario.model)[first.name], []
    for fit in fits:
        each, is_first = fit.series[index], fit is fits[0]
        t, kept = (each.curve_t + fit.offset) / scale, extremes(each.t, each.observed, 2000)
        series += [
            Series(t, each.best, each.label * is_first, colour),
            Series(t, each.low, "95%" * is_first, colour, "band", each.high),
            Series(
                (each.t[kept] + fit.offset) / scale,
                each.observed[kept],
                "data" * is_first,
                NEUTRAL,
                "points",
                glyph="×",
            ),
        ]
    x = time_axis(scenario, fits[-1].series[index].t[-1] + fits[-1].offset)
    y = Axis(
        log=scenario.chart.log,
        decades=scenario.chart.decades,
        from_zero=True,
        quantity=scenario.model.label(first.name) if first.label == first.name else first.label,
    )
    return Chart(x, y, tuple(series), reads_values=len(fits) == 1)


class _Binned:
    """Draws sorted into bins. Those that span decades get a log axis, or a narrow mode would hide in one bin."""

    def __init__(self, name: str, draws: Array) -> None:
        draws = draws[:: len(draws) // 40_000 + 1]
        low, high = np.quantile(draws[:: len(draws) // 4000 + 1], [0.002, 0.998])
        high = max(high, low + 1e-9 * abs(low) + 1e-300)
        is_log = bool(low > 0 and high > 30 * low)
        self.axis = Axis(name, is_log, (float(low), float(high)))
        with np.errstate(all="ignore"):
            share = np.log(draws / low) / np.log(high / low) if is_log else (draws - low) / (high - low)
        index = np.rint(share * (_BINS - 1))
        self.index = np.where((index >= 0) & (index < _BINS), index, _BINS).astype(int)  # the last bin is "outside"


def _histogram(draws: _Binned) -> Chart:
    bars = Series(draws.axis.spaced(_BINS), np.bincount(draws.index, minlength=_BINS)[:_BINS], colour=0, style="bars")
    return Chart(replace(draws.axis, label=""), Axis(draws.axis.label, from_zero=True), (bars,))


def _joint(x: str, y: str, binned: dict[str, _Binned]) -> Chart:
    counts = np.bincount(binned[y].index * (_BINS + 1) + binned[x].index, minlength=(_BINS + 1) ** 2)
    counts = counts.reshape(_BINS + 1, -1)[:_BINS, :_BINS]
    # Rows are merged in pairs, since a small terminal would skip every other one, and a narrow ridge with it.
    counts = counts[::2] + counts[1::2]
    return Chart(binned[x].axis, binned[y].axis, field=Field(np.where(counts > 0, counts, np.nan), "draws"))


def estimate_lines(scenario: Scenario, fit: Fit) -> Iterator[str]:
    printed = {each.name: each.value for each in scenario.fit.printed}
    estimates: dict[str, Estimate] = fit.estimates | ({"R0": fit.R0} if fit.R0 else {})
    rows = [
        [
            "",
            "best",
            "median" if fit.draws else "± s.e.",
            "95% interval",
            "paper" if printed else "ESS" if fit.draws else "",
        ]
    ]
    for name, each in estimates.items():
        last = printed.get(name, "") if printed else f"{each.ess:.0f}" if each.ess else ""
        middle = each.median if fit.draws else each.sd
        interval = f"{rounded(each.q025, 3)} to {rounded(each.q975, 3)}"
        rows.append([shorten(name, 16), rounded(each.best, 3), rounded(middle, 3), interval, last])
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        yield "# " * (row is rows[0]) + "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip()
