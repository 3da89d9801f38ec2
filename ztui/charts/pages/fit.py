"""A fit's curves, posteriors and estimates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.pages.curves import with_curves
from ztui.charts.pages.trajectory import time_axis
from ztui.charts.panels import stacked
from ztui.charts.prose import NARROWEST_PANE, table_lines
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Field, Page, Series, corner_places
from ztui.model.calendar import Calendar, date_or_number
from ztui.model.text import rounded, shorten
from ztui.results import Array, Filtering, Fit, FittedSeries
from ztui.results.downsampling import extremes
from ztui.results.loo import ranked_by_loo
from ztui.scenario.notations.fitting import is_weekday_ratio
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import calendar_of

_BINS = 44
_MOST_IN_CORNER = 8
_MOST_FILTERED = 6


def pages(scenario: Scenario, fit: Fit, backdrop: Backdrop) -> list[Page]:
    """Return any rivals, the best fit, its other curves, the corner plot and the checks.

    The corner plot comes before the best fit if `joint` asks for pairs.
    """
    table = tuple(estimate_lines(scenario, fit))
    curves = tuple(fitted_curve(scenario, [fit], index) for index in range(len(fit.series)))
    asked = [name for pair in scenario.fit.joint for name in (pair.x, pair.y) if name in fit.draws]
    first = Page("Best fit", curves, () if fit.curves else table, in_figure=not asked, is_text_repeated=True)
    best = with_curves(scenario, first, fit.curves)
    rivals = [_rivals_page(scenario, fit)] if fit.rivals else []
    checks = _check_pages(scenario, fit, table)
    if not fit.draws:
        return [*best, *checks]
    corner = _corner_page(scenario, fit, asked)
    return [*rivals, corner, *best, *checks] if asked else [*rivals, *best, corner, *checks]


def _rivals_page(scenario: Scenario, fit: Fit) -> Page:
    """Return the first series with each model's best curve, over the table of their scores."""
    fits = {scenario.model.name: fit, **fit.rivals}
    chart = fitted_curve(scenario, [fit], 0)
    scale = scenario.chart.time_scale
    lines = [
        Series(one.series[0].curve_t / scale, one.series[0].best, shorten(name, 14), colour)
        for colour, (name, one) in enumerate(fits.items())
    ]
    points = [series for series in chart.series if series.style == "points"]
    rows = [["", "loo", "below the best"]]
    for name, difference in ranked_by_loo({name: one.loo for name, one in fits.items()}):
        loo = fits[name].loo
        rows.append(
            [shorten(name, 24), f"{loo.elpd_loo:.1f}" if loo else "-", difference.in_words if difference else "-"]
        )
    chart = replace(chart, series=(*lines, *points), reads_values=False)
    return Page("Rival models", (chart,), tuple(table_lines(rows)), in_figure=True)


def _check_pages(scenario: Scenario, fit: Fit, table: tuple[str, ...]) -> list[Page]:
    checks = []
    if fit.filtering and not fit.curves:
        checks.append(stacked(Page("States, given the data so far", tuple(_filtered(scenario, fit, fit.filtering)))))
    residuals = tuple(_residuals(scenario, fit, fitted) for fitted in fit.series if fitted.residuals is not None)
    if residuals:
        checks.append(stacked(Page("Residuals, to scatter evenly within ±2", residuals)))
    checks.append(Page("Estimates and diagnostics", text=(*table, "", *_diagnostics(fit))))
    return checks


def _corner_page(scenario: Scenario, fit: Fit, first_names: list[str]) -> Page:
    drawn = [name for name in fit.draws if not is_weekday_ratio(name, scenario.model)]
    names = list(dict.fromkeys([*first_names, *drawn]))[:_MOST_IN_CORNER]
    binned = [_Binned(name, fit.draws[name], _dates_of(scenario, fit, name)) for name in names]
    panels = tuple(
        _histogram(binned[row]) if row == column else _joint(binned[column], binned[row])
        for row, column in corner_places(len(binned))
    )
    pair = (0, 1) if first_names else _most_correlated(binned)
    return Page("Posteriors, alone and in pairs", panels, is_corner=True, in_figure=True, first_pair=pair)


def _most_correlated(binned: Sequence[_Binned]) -> tuple[int, int]:
    """Return the indices of the two values whose bins go together most closely."""
    with np.errstate(all="ignore"):
        correlations = np.atleast_2d(np.corrcoef([draws.index[:4000] for draws in binned]))
    first, second = divmod(int(np.nan_to_num(np.triu(np.abs(correlations), 1)).argmax()), len(binned))
    return (first, second) if first < second else (0, 1)


def _dates_of(scenario: Scenario, fit: Fit, name: str) -> Calendar | None:
    """Return the calendar on which a fitted value is a date, or None if it is no time or there is none."""
    return calendar_of(scenario, name, Calendar(*fit.calendar) if fit.calendar else None)


def _short(name: str) -> str:
    """Shorten a name, and keep the index by which it differs from its like."""
    stem, bracket, index = name.partition("[")
    return shorten(shorten(stem, max(16 - len(bracket + index), 6)) + bracket + index, 16)


def _diagnostics(fit: Fit) -> Iterator[str]:
    yield f"# {'Converged' if fit.converged else 'Not converged'}"
    yield fit.told_misfit
    for name, estimate in fit.estimates.items():
        if estimate.rhat and estimate.ess:
            tails = f", {estimate.ess_tail:,.0f} in the tails" if estimate.ess_tail else ""
            yield f"{_short(name):16} R-hat {estimate.rhat:.3f}, {estimate.ess:,.0f} effective draws{tails}"
    yield from (note.text for note in fit.notes if note.is_warning)


def _filtered(scenario: Scenario, fit: Fit, filtering: Filtering) -> Iterator[Chart]:
    model = scenario.model
    states = filtering.states
    x = time_axis(scenario, states["t"][-1], fit.calendar)
    t = states["t"] / scenario.chart.time_scale
    names = [name for name in model.compartments if f"{name}_mean" in states][:_MOST_FILTERED]
    colours = colours_of(model)
    for name in names:
        mean = Series(t, states[f"{name}_mean"], model.label(name), colours[name])
        band = Series(t, states[f"{name}_q025"], "", colours[name], "band", states[f"{name}_q975"])
        yield Chart(x, Axis(quantity=model.label(name)), (mean, band), reads_values=True)


def _residuals(scenario: Scenario, fit: Fit, fitted: FittedSeries) -> Chart:
    assert fitted.residuals is not None
    x = time_axis(scenario, fitted.t[-1], fit.calendar)
    drawn = extremes(fitted.t, fitted.residuals, 2000)
    ends = np.array(x.limits)
    colour = colours_of(scenario.model, [fitted.name])[fitted.name]
    levels = (Series(ends, np.full(2, level), style="faint" if level else "dashed") for level in (-2.0, 0.0, 2.0))
    points = Series(
        fitted.t[drawn] / scenario.chart.time_scale, fitted.residuals[drawn], fitted.label, colour, "points", glyph="×"
    )
    return Chart(x, Axis(quantity="Deviance residual"), (*levels, points))


def fitted_curve(scenario: Scenario, fits: Sequence[Fit], index: int) -> Chart:
    """Return the chart of the observed series at `index`, for one fit or for several seasons in a row."""
    first = fits[0].series[index]
    colour = colours_of(scenario.model, [first.name])[first.name]
    name = _series_name(scenario, first, index)
    series: list[Series] = []
    for fit in fits:
        for line in _fitted_series(fit.series[index], name, fit.offset, scenario.chart.time_scale, colour):
            series.append(line if fit is fits[0] else replace(line, label=""))  # one legend serves them all
    x = time_axis(scenario, fits[-1].series[index].t[-1] + fits[-1].offset, _calendar(fits[0]))
    y = Axis(
        log=scenario.chart.log,
        decades=scenario.chart.decades,
        from_zero=True,
        quantity=name,
    )
    return Chart(x, y, tuple(series), reads_values=len(fits) == 1)


def _series_name(scenario: Scenario, fitted: FittedSeries, index: int) -> str:
    """Name a series by the model's curve if that is what is observed, and otherwise by its column."""
    if fitted.label in scenario.model.curve_names:
        return scenario.model.label(fitted.label)
    observations = scenario.fit.observe
    return observations[index].column if index < len(observations) else fitted.label


def _fitted_series(fitted: FittedSeries, name: str, offset: float, scale: float, colour: int) -> Iterator[Series]:
    curve_t = (fitted.curve_t + offset) / scale
    t = (fitted.t + offset) / scale
    drawn = extremes(fitted.t, fitted.observed, 2000)
    floor = floor_of(fitted.observed, fitted.best)
    if fitted.noise_low is not None and fitted.noise_high is not None:
        rows = drawn[~np.isnan(fitted.observed[drawn])]
        yield Series(
            t[rows], fitted.noise_low[rows].clip(floor), "with noise", NEUTRAL, "band", fitted.noise_high[rows]
        )
    yield Series(curve_t, fitted.best, name, colour)
    yield Series(curve_t, fitted.low.clip(floor), "95%", colour, "band", fitted.high)
    yield Series(t[drawn], fitted.observed[drawn], "data", NEUTRAL, "points", glyph="×")


def floor_of(observed: Array, curve: Array) -> float:
    """Return the least value of a band: 0 if neither the data nor the curve is ever negative, as with a count."""
    return -np.inf if (observed < 0).any() or (curve < 0).any() else 0.0


def _calendar(fit: Fit) -> tuple[float, float] | None:
    """Return the fit's calendar, moved so that t = 0 is the first season's."""
    if not fit.calendar:
        return None
    start, unit = fit.calendar
    return start - fit.offset * unit, unit


class _Binned:
    """Draws sorted into bins. Those that span decades get a log axis, or a narrow mode would hide in one bin."""

    def __init__(self, name: str, draws: Array, calendar: Calendar | None) -> None:
        draws = draws[:: len(draws) // 40_000 + 1]
        low, high = np.quantile(draws[:: len(draws) // 4000 + 1], [0.002, 0.998])
        high = max(high, low + 1e-9 * abs(low) + 1e-300)
        is_log = bool(low > 0 and high > 30 * low and not calendar)
        self.axis = Axis(name, is_log, (float(low), float(high)), calendar=calendar)
        with np.errstate(all="ignore"):
            share = np.log(draws / low) / np.log(high / low) if is_log else (draws - low) / (high - low)
        index = np.floor(share * _BINS)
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
    """Return the table of estimates as text. Its last column has a paper's values, or else the effective draws."""
    printed = {published.name: published.value for published in scenario.fit.printed}
    estimates = dict(fit.estimates)
    if fit.R0:
        estimates["R0()" if "R0" in estimates else "R0"] = fit.R0
    if printed:
        last_column = ["paper", *(printed.get(name, "") for name in estimates)]
    else:
        effective_draws = [f"{estimate.ess:.0f}" if estimate.ess else "" for estimate in estimates.values()]
        last_column = ["ESS" if fit.draws else "", *effective_draws]
    rows = [["", "best", "median" if fit.draws else "± s.e.", "95% interval"]]
    for name, estimate in estimates.items():
        in_words = partial(date_or_number, calendar=_dates_of(scenario, fit, name), digits=3)
        middle = in_words(estimate.median) if fit.draws else rounded(estimate.sd, 3)
        interval = f"{in_words(estimate.q025)} to {in_words(estimate.q975)}"
        rows.append([_short(name), in_words(estimate.best), middle, interval])
    lines = table_lines([[*row, last] for row, last in zip(rows, last_column)])
    if not printed and max(len(line.removeprefix("# ")) for line in lines) > NARROWEST_PANE:
        return table_lines(rows)  # the page of diagnostics has the ESS too
    return lines
