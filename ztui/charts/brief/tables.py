"""The main tables of each kind of result, in words and rounded numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from ztui.charts.pages import pages_of
from ztui.charts.run_table import pin_of_run, result_rows
from ztui.model.calendar import Calendar, date_or_number
from ztui.model.text import percent, rounded
from ztui.model.words import label_and_name, quantity_in_words
from ztui.results import (
    Analysis,
    Array,
    Backtest,
    Ensemble,
    Estimate,
    Fit,
    Forecast,
    Outcome,
    Places,
    Plan,
    Result,
    RtEstimates,
    Seasons,
    Sensitivity,
    Sobol,
    Sweep,
    Trajectory,
)
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import choice_in_words, value_in_words

_MOST_ROWS = 12
_MOST_COLUMNS = 6
_MOST_VALUES = 40


class Grid(NamedTuple):
    """A table as text. The first cell of each row names it."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@singledispatch
def grids_of(result: Result, scenario: Scenario) -> Iterator[Grid]:
    """Yield the tables that sum a result up, the main one first."""
    yield from ()


def _between(low: float, high: float) -> str:
    return f"{rounded(low, 3)} to {rounded(high, 3)}"


def _named(scenario: Scenario, name: str) -> str:
    return label_and_name(name, scenario.model) if name in scenario.model.quantities else name


def _in_words(scenario: Scenario, measure: str) -> str:
    expression = Measure.read(measure, scenario.model).expression
    return quantity_in_words(expression, scenario.model, measure).removeprefix("the ")


def _spread_out(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()


@grids_of.register(Trajectory)
@grids_of.register(Ensemble)
def _of_runs(result: Trajectory | Ensemble, scenario: Scenario) -> Iterator[Grid]:
    for measure, outcomes in result.measures.items():
        yield _of_outcomes(scenario, measure, outcomes)
    if result.measures:
        return
    runs = [run for run in (result, *result.compared) if isinstance(run, Trajectory | Ensemble)]
    pins = [pin_of_run(run.name or "value", run, {}) for run in runs]
    rows = result_rows(pins, scenario.model, scenario.model.label)
    yield Grid("Peaks and final states", ["", *(pin.name for pin in pins)], rows)


def _of_outcomes(scenario: Scenario, measure: str, outcomes: Mapping[str, Outcome]) -> Grid:
    expression = Measure.read(measure, scenario.model).expression
    has_many_runs = any(outcome.runs > 1 for outcome in outcomes.values())
    columns: dict[str, list[str]] = {}
    for index, (name, outcome) in enumerate(outcomes.items()):
        mean, low, high = (value_in_words(scenario, expression, one, 3) for one in (outcome.mean, *outcome.interval))
        cells = {"": name or "all runs", "mean" if has_many_runs else "value": mean}
        if has_many_runs:
            cells["90% of runs"] = f"{low} to {high}"
        if len(outcomes) > 1:
            cells["change"] = f"{'+' * (outcome.difference > 0)}{rounded(outcome.difference, 3)}" if index else ""
        if has_many_runs and len(outcomes) > 1:
            cells["lowest in"] = f"{outcome.chance_lowest:.0%}"
        for heading, cell in cells.items():
            columns.setdefault(heading, []).append(cell)
    return Grid(_in_words(scenario, measure), list(columns), list(zip(*columns.values())))


@grids_of.register
def _of_sweep(result: Sweep, scenario: Scenario) -> Iterator[Grid]:
    (x_name, xs), *other_axes = result.axes.items()
    for measure, values in result.measures.items():
        expression = Measure.read(measure, scenario.model).expression
        words = (scenario.sweep.label if measure == result.measure else "") or _in_words(scenario, measure)
        if values.ndim > 2:
            values = values[:, :, 0].real
            words = "the leading eigenvalue's real part"
        columns = _spread_out(len(values), _MOST_COLUMNS)
        headings = [words]
        if other_axes:
            ((y_name, ys),) = other_axes
            headings = [value_in_words(scenario, y_name, ys[column], 3) for column in columns]
            words += f", with {_named(scenario, y_name)} across"
        rows = []
        for x in _spread_out(len(xs), _MOST_ROWS):
            cells = (value_in_words(scenario, expression, values[column, x]) for column in columns)
            rows.append([value_in_words(scenario, x_name, xs[x], 3), *cells])
        is_sample = len(rows) * len(columns) < values.size
        yield Grid(words + (": some of the cells" if is_sample else ""), [_named(scenario, x_name), *headings], rows)


@grids_of.register
def _of_analysis(result: Analysis, scenario: Scenario) -> Iterator[Grid]:
    if result.thresholds:
        rows = [[rounded(one.value), one.kind, one.below, one.above] for one in result.thresholds]
        yield Grid("Thresholds", [_named(scenario, result.searched), "kind", "below it", "above it"], rows)
    points = result.equilibria[:_MOST_COLUMNS]
    if points:
        model = scenario.model
        rows = [
            [model.label(name), *(rounded(sum(map(point.state.__getitem__, model.members(name)))) for point in points)]
            for name in model.compartments[:_MOST_VALUES]
        ]
        yield Grid("Equilibria", ["", *(point.stability for point in points)], rows)


def _of_estimates(caption: str, estimates: Mapping[str, Estimate], scenario: Scenario, dates: Calendar | None) -> Grid:
    rows = []
    for name, estimate in list(estimates.items())[:_MOST_VALUES]:
        figures = (estimate.median, estimate.q025, estimate.q975)
        median, low, high = (value_in_words(scenario, name, figure, 3, dates) for figure in figures)
        rows.append([_named(scenario, name), median, f"{low} to {high}"])
    return Grid(caption, ["", "estimate", "95% interval"], rows)


def _calendar(result: Fit | RtEstimates) -> Calendar | None:
    return Calendar(*result.calendar) if result.calendar else None


@grids_of.register
def _of_fit(result: Fit, scenario: Scenario) -> Iterator[Grid]:
    estimates = ({"R0": result.R0} if result.R0 else {}) | result.estimates
    if estimates:
        yield _of_estimates(f"Fitted values {result.season}".strip(), estimates, scenario, _calendar(result))


@grids_of.register
def _of_seasons(result: Seasons, scenario: Scenario) -> Iterator[Grid]:
    for fit in result.fits:
        yield from grids_of(fit, scenario)


def _ahead(quantiles: Array) -> list[str]:
    """Word one row's median, and its 50% and 95% intervals."""
    low, lower, median, upper, high = (rounded(value, 3) for value in quantiles)
    return [median, f"{lower} to {upper}", f"{low} to {high}"]


def _when(result: Forecast, row: int) -> str:
    """Return a row's date as the data's own file would give it, or else its time."""
    calendar = _calendar(result.fit)
    if calendar and result.dates is not None:
        return date_or_number(calendar.time(result.dates[row]), calendar)
    return rounded(result.t[row])


@grids_of.register
def _of_forecast(result: Forecast, scenario: Scenario) -> Iterator[Grid]:
    ahead = [result.fitted_rows + row for row in _spread_out(len(result.t) - result.fitted_rows, _MOST_ROWS)]
    for series in result.series:
        rows = [[_when(result, row), *_ahead(series.quantiles[:, row])] for row in ahead]
        headings = ["t" if result.dates is None else "date", "median", "50% interval", "95% interval"]
        yield Grid(f"Forecast of {series.column}", headings, rows)
    if result.averted:
        yield _of_estimates("Averted by the intervention", result.averted, scenario, None)
    yield from grids_of(result.fit, scenario)


@grids_of.register
def _of_rt(result: RtEstimates, scenario: Scenario) -> Iterator[Grid]:
    table = result.table()
    latest = zip(*(table[name][-_MOST_ROWS:] for name in ("t", "Rt_q50", "Rt_q025", "Rt_q975")))
    rows = [[date_or_number(t, _calendar(result)), rounded(median, 3), _between(*ends)] for t, median, *ends in latest]
    yield Grid("The latest estimates", ["up to", "Rt", "95% interval"], rows)


@grids_of.register
def _of_places(result: Places, scenario: Scenario) -> Iterator[Grid]:
    listing = pages_of(scenario, result)[0].listing
    assert listing
    headings = list(listing.headings)
    rows = {name: [cell.text for cell in cells] for name, cells in listing.rows.items()}
    forecasts = {name: own for name, own in result.results.items() if isinstance(own, Forecast) and own.series}
    if forecasts:
        when = {_when(own, -1) for own in forecasts.values()}
        headings += [f"forecast for {min(when)}" if len(when) == 1 else "last forecast", "95% interval"]
        for name, row in rows.items():
            median, _, interval = _ahead(forecasts[name].series[0].quantiles[:, -1]) if name in forecasts else [""] * 3
            row += [median, interval]
    yield Grid("Places", headings, list(rows.values()))
    if result.shared:
        yield _of_estimates("Values that the places share", result.shared, scenario, None)


@grids_of.register
def _of_backtest(result: Backtest, scenario: Scenario) -> Iterator[Grid]:
    headings = ["forecasts", "WIS", "against the baseline", "in the 95% band"]
    for name, skills in (("horizon", {"all": result.skill, **result.by_horizon}), (result.column, result.by_place)):
        rows = []
        for key, skill in skills.items():
            relative = "" if skill.relative_wis is None else rounded(skill.relative_wis, 3)
            rows.append([key, f"{skill.cells:,}", rounded(skill.wis, 3), relative, f"{skill.coverage:.0%}"])
        if rows:
            yield Grid(f"Skill by {name}. A lower WIS is better", [name, *headings], rows)


@grids_of.register
def _of_sensitivity(result: Sensitivity, scenario: Scenario) -> Iterator[Grid]:
    rows = [[_named(scenario, name), f"{value:+.3g}%"] for name, value in zip(result.parameters, result.values)]
    yield Grid(_in_words(scenario, result.measure), ["1% more of", "changes it by"], rows[:_MOST_VALUES])


@grids_of.register
def _of_sobol(result: Sobol, scenario: Scenario) -> Iterator[Grid]:
    rows = []
    for name in list(dict.fromkeys((*result.indices, *result.prcc)))[:_MOST_VALUES]:
        index = result.indices.get(name)
        shares = [f"{index.first:.0%}", f"{index.total:.0%}"] if index else ["", ""]
        rows.append([_named(scenario, name), *shares, f"{result.prcc[name]:+.2f}" if name in result.prcc else ""])
    headings = ["", "alone", "with others", "rank correlation"]
    yield Grid(f"Shares of the variance of {_in_words(scenario, result.measure)}", headings, rows)


@grids_of.register
def _of_plan(result: Plan, scenario: Scenario) -> Iterator[Grid]:
    rows = [[_named(scenario, name), choice_in_words(scenario, name, value)] for name, value in result.best.items()]
    rows += [[_in_words(scenario, aim), rounded(value)] for aim, value in result.aims.items() if aim not in result.best]
    rows += [[text, "holds" if limit.holds else "is broken"] for text, limit in result.limits.items()]
    if result.risk is not None and result.limits:
        rows.append([f"risk that a limit is broken, in {result.runs:,} runs", percent(result.risk)])
    yield Grid("The best plan" if result.feasible else "The nearest miss", ["", "value"], rows)
    if result.has_trade_off:
        columns = list(result.trade_off.values())
        rows = [[rounded(column[row]) for column in columns] for row in _spread_out(len(columns[0]), _MOST_ROWS)]
        yield Grid("The trade-off", list(result.trade_off), rows)
