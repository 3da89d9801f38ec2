"""The data that a scenario is compared with, and what the model predicts for them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ztui.compiler.lowering import program_of
from ztui.engines.batch import Batch
from ztui.model.calendar import DAY, seconds_in
from ztui.model.checks import inflows_used
from ztui.model.errors import InputError, Problem
from ztui.model.model import Model
from ztui.model.parser import parse_number
from ztui.model.text import counted, rounded, shorten
from ztui.results import Array, Note
from ztui.scenario.names import expression_of
from ztui.scenario.notations import Observation
from ztui.scenario.scenario import Scenario

if TYPE_CHECKING:
    from ztui.io.tables.reader import Column, DataTable

MAX_SEASONS = 200
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True, eq=False)
class Observations:
    """Observed series, with rows in order of the model's time `t`."""

    t: Array
    series: tuple[Observation, ...]
    values: Array  # as [series, row], with NaN for a blank
    lines: Array  # of each row in the file
    file: str = ""
    label: str = ""  # of a season
    offset: float = 0.0  # of a season's t = 0 from the first one's
    notes: tuple[Note, ...] = ()
    spans: tuple[float | None, ...] = ()  # that each series looks back over; 0 is since the row before, None not at all
    before: float = 0.0  # the time from which the first row's change or incidence counts

    @cached_property
    def times(self) -> Array:
        """The times that a run must output. What is counted since the row before needs one before the first."""
        return np.unique([self.before, *self.t]) if self.has_intervals else np.unique(self.t)

    @property
    def are_intervals(self) -> list[bool]:
        """Whether each series is counted since the row before."""
        return [span == 0 for span in self.spans]

    @property
    def has_intervals(self) -> bool:
        return 0 in self.spans

    @cached_property
    def is_known(self) -> Array:
        return ~np.isnan(self.values)

    def spanned(self, scenario: Scenario) -> Scenario:
        """The scenario, set to end at the last observation."""
        return scenario.with_settings(t_end=self.t[-1], until="")

    def curves(self, batch: Batch) -> Array:
        """The observed quantities at the batch's output times, as [series, run, row]."""
        curves = (expression_of(each.name, batch.system.model) for each in self.series)
        return batch.evaluate_rows(program_of(batch.system.model, *curves))

    def predicted(self, batch: Batch) -> Array:
        """The predictions [run, observation] for the non-blank values, from a batch with output at `times`."""
        rows = np.searchsorted(self.times, self.t)
        parts = [
            curve[:, rows[known]] - curve[:, rows[known] - 1] if each.is_change else curve[:, rows[known]]
            for each, curve, known in zip(self.series, self.curves(batch), self.is_known)
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def squared_error(self, batch: Batch) -> Array:
        """Each run's sum of squared differences from the data."""
        return ((self.predicted(batch) - self.values[self.is_known]) ** 2).sum(axis=1)

    def reject_values(self, is_wrong: Array, reason: str) -> None:
        """Raise an InputError for the first value that the mask [series, row] marks, if any."""
        for series, row in np.argwhere(is_wrong)[:1]:
            cell = f"{self.series[series].label} is {self.values[series, row]:g}"
            where = Problem(f"{cell}, and {reason}", self.file, int(self.lines[row]))
            raise InputError(where if self.file else f"in [data] at t = {self.t[row]:g}, {where.message}")


def observations_of(scenario: Scenario) -> Observations:
    return seasons_of(scenario.with_settings(seasons=""))[0]


def seasons_of(scenario: Scenario) -> list[Observations]:
    """The data in each season, each with its own t = 0. Without the setting `seasons` there is one."""
    all_data, axis = _from_file(scenario) if scenario.fit.data else _from_scenario(scenario)
    all_data = replace(all_data, spans=tuple(_span_of(each, scenario.model) for each in all_data.series))
    chosen, calendar = np.ones(len(all_data.t), bool), scenario.model.calendar
    if window := scenario.fit.window:
        first, last = (axis.read(end, "window") if end else None for end in (window.first, window.last))
        last = last + 86399 if last is not None and axis.is_date and not last % 86400 else last  # all of that day
        chosen = (all_data.t >= (-np.inf if first is None else first)) & (
            all_data.t <= (np.inf if last is None else last)
        )
        if not chosen.any():
            span = f"{axis.format(all_data.t[0])} to {axis.format(all_data.t[-1])}"
            raise InputError(f"the window {window} holds no rows. The data run from {span}.")
    if not scenario.fit.seasons:
        default = all_data.t[chosen][0] if scenario.fit.data else 0.0
        if calendar and axis.is_date:
            default = calendar.start
            if scenario.fit.origin and axis.read(scenario.fit.origin, "origin") != default:
                raise InputError(f"origin: t = 0 is the model's start, {calendar.written(0)}. Change start instead.")
        origin = axis.read(scenario.fit.origin, "origin") if scenario.fit.origin else default
        return [_select_rows(all_data, chosen, origin, axis)]
    if calendar and axis.is_date and scenario.model.is_timed:
        raise InputError(
            "each season would begin at the model's start, whatever its dates. Fit one with window instead."
        )
    seasons = [
        replace(
            _select_rows(all_data, rows, all_data.t[rows][0], axis),
            label=label,
            offset=(all_data.t[rows][0] - all_data.t[chosen][0]) / axis.unit,
        )
        for label, rows in axis.seasons(all_data.t, chosen & all_data.is_known.any(axis=0), scenario.fit.seasons)
    ]
    if not seasons:
        raise InputError("no season has two or more rows with values. Check the setting seasons.")
    return seasons


def _span_of(series: Observation, model: Model) -> float | None:
    spans = [inflow.span for inflow in inflows_used(model, expression_of(series.name, model))]
    return 0.0 if series.is_change or 0 in spans else max(spans, default=None)


@dataclass(frozen=True)
class _TimeAxis:
    """How the data give time: as numbers, or as dates in seconds from 1970."""

    is_date: bool = False
    unit: float = 1.0  # one unit of the model's time, in the data's units (seconds, for dates)

    def read(self, text: str, setting: str) -> float:
        from ztui.io.tables.cells import as_date

        if not self.is_date:
            try:
                return parse_number(text)
            except InputError as error:
                raise InputError(f"{setting}: a number is needed here, and {error}") from None
        if (moment := as_date(text, "ymd")) is None:
            raise InputError(f"{setting}: the data's time is a date, and '{text}' is none. Write it as 2020-03-31.")
        return moment

    def format(self, time: float) -> str:
        return str(np.datetime64(int(time), "s").astype("datetime64[D]")) if self.is_date else f"{time:g}"

    def seasons(self, times: Array, chosen: Array, rule: str) -> Iterator[tuple[str, Array]]:
        """Yield each season's label and row mask. One starts in January, in a named month, or at a fixed interval."""
        named = [index for index, month in enumerate(_MONTHS) if rule.lower().startswith(month)]
        if rule == "year" or named:
            if not self.is_date:
                raise InputError(f"seasons = {rule} needs dates. With numbers as time, give a season's length.")
            shift = named[0] if named else 0
            index = (times.astype("datetime64[s]").astype("datetime64[M]").astype(int) - shift) // 12 + 1970
        else:
            length = _TimeAxis().read(rule, "seasons (year, a month, or a length)") * self.unit
            if not length > 1e-9 * np.ptp(times):
                raise InputError("seasons: the length must be above 0.")
            index = ((times - times[chosen.argmax()]) // length).astype(int) + 1
        if len(found := np.unique(index[chosen])) > MAX_SEASONS:
            raise InputError(f"that makes {len(found):,} seasons; the limit is {MAX_SEASONS}.")
        for number in found:
            if len(np.unique(times[rows := chosen & (index == number)])) > 1:
                yield str(number), rows


def _select_rows(all_data: Observations, chosen: Array, origin: float, axis: _TimeAxis) -> Observations:
    """The chosen rows in the model's time from `origin`, with notes on what was left out."""
    notes = list(all_data.notes)
    if early := int((chosen & (all_data.t < origin)).sum()):
        notes.append(Note(f"Left out {counted(early, 'row')} from before the origin.", "warning"))
    rows = chosen & (all_data.t >= origin)
    t, values = (all_data.t[rows] - origin) / axis.unit, all_data.values[:, rows]
    if repeats := int((np.diff(t) == 0).sum()):
        advice = (
            f"The time repeats in {counted(repeats, 'row')}. If the file holds several places, pick one with --where."
        )
        if all_data.has_intervals:
            raise InputError(advice)
        notes.append(Note(advice, "warning"))
    if blanks := int(np.isnan(values).sum()):
        notes.append(Note(f"Skipped {counted(blanks, 'blank cell')}."))
    before = t[0] - (float(np.median(np.diff(t))) if len(t) > 1 else t[0]) if t.size else 0.0
    if all_data.has_intervals and t.size and (t[0] == 0 or before < -1e-9 * t[-1]):
        values[all_data.are_intervals, 0] = np.nan
        notes.append(
            Note("The first row has none before it, so its change is not used. An earlier --origin would use it.")
        )
    elif all_data.has_intervals and before > 1e-9 * t[-1]:
        notes.append(Note(f"The first row is taken to cover {rounded(t[0] - before)}, the usual spacing of the rows."))
    if all_data.has_intervals and len(t) > 2 and (longest := np.diff(t).max()) > 1.5 * (usual := t[0] - before):
        told = f"The rows are up to {rounded(longest)} apart, and a row after such a gap is taken to count all of it."
        notes.append(
            Note(f"{told} If each row counts only {rounded(usual)}, observe incidence(X, {rounded(usual)}).", "warning")
        )
    for series, span in zip(values, all_data.spans):
        if span and (early := int((~np.isnan(series) & (t < span * (1 - 1e-9))).sum())):
            series[t < span * (1 - 1e-9)] = np.nan
            notes.append(Note(f"Left out {counted(early, 'value')} of an incidence whose span begins before t = 0."))
    if not (~np.isnan(values[:, t > 0])).any():
        raise InputError("there are no values after t = 0 to compare with. Check the window, the origin and --where.")
    return replace(
        all_data, t=t, values=values, lines=all_data.lines[rows], notes=tuple(notes), before=max(before, 0.0)
    )


def _from_scenario(scenario: Scenario) -> tuple[Observations, _TimeAxis]:
    names = [name for name in scenario.data if name != "t"]
    if not names:
        raise InputError("there are no data to compare with. Import a file, or name one with --data.")
    order = np.argsort(scenario.data["t"], kind="stable")
    values = np.array([scenario.data[name] for name in names])[:, order]
    return Observations(
        np.array(scenario.data["t"])[order], tuple(Observation(n, n) for n in names), values, order
    ), _TimeAxis()


def _from_file(scenario: Scenario) -> tuple[Observations, _TimeAxis]:
    from ztui.io.tables.reader import read_table, rows_where

    model = scenario.model
    table = read_table(Path(scenario.fit.data).expanduser(), scenario.table)
    time = table.column(table.time)
    curves = {name.casefold(): name for name in model.curve_names}
    series = list(scenario.fit.observe) or [
        Observation(each.name if each.name in model.names else curves[each.name.casefold()], each.name)
        for each in table.columns
        if each.name.casefold() in curves and each is not time
    ]
    if not series:
        there = shorten(", ".join(each.name for each in table.columns), 1500)
        raise InputError(f"say what was observed, with --observe {model.cases[0]}=COLUMN. The columns are: {there}.")
    rows = np.flatnonzero(rows_where(table, scenario.table.where))
    rows = rows[np.argsort(time.values[rows], kind="stable")]
    values = np.array([_numbers(table.column(each.column), table)[rows] for each in series])
    unit, notes = seconds_in(model.time_unit), table.notes
    if time.kind == "date" and not unit:
        notes += (Note("The model names no unit of time, so dates are counted in days."),)
    axis = _TimeAxis(True, unit or DAY) if time.kind == "date" else _TimeAxis()
    return Observations(time.values[rows], tuple(series), values, table.lines[rows], table.file, notes=notes), axis


def _numbers(column: Column, table: DataTable) -> Array:
    if column.kind == "date":
        raise InputError(Problem(f"the column '{column.name}' holds dates, which cannot be observed.", table.file))
    return column.values
