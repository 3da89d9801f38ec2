"""A fit's curves, posteriors and estimates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.pages.trajectory import time_axis
from ztui.charts.prose import NARROWEST_PANE, table_lines
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Field, Page, Series, corner_places
from ztui.model.text import rounded, shorten
from ztui.results import Array, Filtering, Fit, FittedSeries
from ztui.results.downsampling import extremes
from ztui.scenario.scenario import Scenario

_BINS = 44
_MOST_IN_CORNER = 8
_MOST_FILTERED = 6


def pages(scenario: Scenario, fit: Fit, backdrop: Backdrop) -> list[Page]:
    table = tuple(estimate_lines(scenario, fit))
    curves = tuple(fitted_curve(scenario, [fit], index) for index in range(len(fit.series)))
    asked = [name for pair in scenario.fit.joint for name in (pair.x, pair.y) if name in fit.draws]
    best = Page("Best fit", curves, table, in_figure=not asked)
    diagnostics = Page("Diagnostics", text=(*table, "", *_diagnostics(fit)))
    scatter = tuple(_residuals(scenario, fit, each) for each in fit.series if each.residuals is not None)
    checks = [*([Page("Residuals, which should scatter evenly within ±2", scatter)] if scatter else []), diagnostics]
    if fit.filtering:
        checks.insert(0, Page("States, given the data so far", tuple(_filtered(scenario, fit, fit.filtering))))
    if not fit.draws:
        return [best, *checks]
    binned = [_Binned(name, fit.draws[name]) for name in [*dict.fromkeys([*asked, *fit.draws])][:_MOST_IN_CORNER]]
    panels = (
        _histogram(binned[row]) if row == column else _joint(binned[column], binned[row])
        for row, column in corner_places(len(binned))
    )
    corner = Page("Posteriors, alone and in pairs", tuple(panels), is_corner=True, in_figure=True)
    return [corner, best, *checks] if asked else [best, corner, *checks]


def _diagnostics(fit: Fit) -> Iterator[str]:
    yield f"# {'Converged' if fit.converged else 'Not converged'}"
    yield fit.told_misfit
    for name, each in fit.estimates.items():
        if each.rhat and each.ess:
            tails = f", {each.ess_tail:,.0f} in the tails" if each.ess_tail else ""
            yield f"{shorten(name, 16):16} R-hat {each.rhat:.3f}, {each.ess:,.0f} effective draws{tails}"
    yield from (note.text for note in fit.notes if note.is_warning)


def _filtered(scenario: Scenario, fit: Fit, filtering: Filtering) -> Iterator[Chart]:
    model, states = scenario.model, filtering.states
    x = time_axis(scenario, states["t"][-1], fit.calendar)
    t = states["t"] / scenario.chart.time_scale
    names = [name for name in model.compartments if f"{name}_mean" in states][:_MOST_FILTERED]
    colours = colours_of(model)
    for name in names:
        mean = Series(t, states[f"{name}_mean"], model.label(name), colours[name])
        band = Series(t, states[f"{name}_q025"], "", colours[name], "band", states[f"{name}_q975"])
        yield Chart(x, Axis(), (mean, band), reads_values=True)


def _residuals(scenario: Scenario, fit: Fit, each: FittedSeries) -> Chart:
    assert each.residuals is not None
    x = time_axis(scenario, each.t[-1], fit.calendar)
    kept = extremes(each.t, each.residuals, 2000)
    ends = np.array(x.limits)
    colour = colours_of(scenario.model, [each.name])[each.name]
    levels = (Series(ends, np.full(2, level), style="faint" if level else "dashed") for level in (-2.0, 0.0, 2.0))
    points = Series(
        each.t[kept] / scenario.chart.time_scale, each.residuals[kept], each.label, colour, "points", glyph="×"
    )
    return Chart(x, Axis(quantity="Deviance residual"), (*levels, points))


def fitted_curve(scenario: Scenario, fits: Sequence[Fit], index: int) -> Chart:
    first, scale = fits[0].series[index], scenario.chart.time_scale
    colour = colours_of(scenario.model, [first.name])[first.name]
    series: list[Series] = []
    for fit in fits:
        own = _fitted_series(fit.series[index], fit.offset, scale, colour)
        series += own if fit is fits[0] else (replace(each, label="") for each in own)  # one legend serves them all
    x = time_axis(scenario, fits[-1].series[index].t[-1] + fits[-1].offset, _calendar(fits[0]))
    y = Axis(
        log=scenario.chart.log,
        decades=scenario.chart.decades,
        from_zero=True,
        quantity=scenario.model.label(first.name) if first.label == first.name else first.label,
    )
    return Chart(x, y, tuple(series), reads_values=len(fits) == 1)


def _fitted_series(each: FittedSeries, offset: float, scale: float, colour: int) -> Iterator[Series]:
    curve_t, t = (each.curve_t + offset) / scale, (each.t + offset) / scale
    kept = extremes(each.t, each.observed, 2000)
    if each.noise_low is not None and each.noise_high is not None:
        rows = kept[~np.isnan(each.observed[kept])]
        yield Series(t[rows], each.noise_low[rows], "with noise", NEUTRAL, "band", each.noise_high[rows])
    yield Series(curve_t, each.best, each.label, colour)
    yield Series(curve_t, each.low, "95%", colour, "band", each.high)
    yield Series(t[kept], each.observed[kept], "data", NEUTRAL, "points", glyph="×")


def _calendar(fit: Fit) -> tuple[float, float] | None:
    """That in which t = 0 is the first season's."""
    return fit.calendar and (fit.calendar[0] - fit.offset * fit.calendar[1], fit.calendar[1])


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


def _joint(x: _Binned, y: _Binned) -> Chart:
    counts = np.bincount(y.index * (_BINS + 1) + x.index, minlength=(_BINS + 1) ** 2)
    counts = counts.reshape(_BINS + 1, -1)[:_BINS, :_BINS]
    # Rows are merged in pairs, since a small terminal would skip every other one, and a narrow ridge with it.
    counts = counts[::2] + counts[1::2]
    return Chart(x.axis, y.axis, field=Field(np.where(counts > 0, counts, np.nan), "draws"))


def estimate_lines(scenario: Scenario, fit: Fit) -> list[str]:
    printed = {each.name: each.value for each in scenario.fit.printed}
    estimates = dict(fit.estimates)
    if fit.R0:
        estimates["R0()" if "R0" in estimates else "R0"] = fit.R0
    last_heading = "paper" if printed else "ESS" if fit.draws else ""
    rows = [["", "best", "median" if fit.draws else "± s.e.", "95% interval", last_heading]]
    for name, each in estimates.items():
        last = printed.get(name, "") if printed else f"{each.ess:.0f}" if each.ess else ""
        middle = each.median if fit.draws else each.sd
        interval = f"{rounded(each.q025, 3)} to {rounded(each.q975, 3)}"
        rows.append([shorten(name, 16), rounded(each.best, 3), rounded(middle, 3), interval, last])
    if not printed and max(len(line.removeprefix("# ")) for line in table_lines(rows)) > NARROWEST_PANE:
        rows = [row[:-1] for row in rows]  # the Diagnostics page has the ESS too
    return table_lines(rows)
