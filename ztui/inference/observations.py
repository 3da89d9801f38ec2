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
from ztui.model.errors import InputError, Problem
from ztui.model.expressions import Name
from ztui.model.parser import parse_number
from ztui.model.text import counted, shorten
from ztui.results import Array, Note
from ztui.scenario.notations import Observation
from ztui.scenario.scenario import Scenario

if TYPE_CHECKING:
    from ztui.io.tables.reader import Column, DataTable

MAX_SEASONS = 200
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800, "month": 2629800, "year": 31557600}


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows are in order of time."""

    t: Array
    series: tuple[Observation, ...]
    values: Array  # as [series, row], with NaN for a blank
    lines: Array
    file: str = ""
    label: str = ""  # of a season
    offset: float = 0.0  # of a season's t = 0 from the first one's
    notes: tuple[Note, ...] = ()

    @cached_property
    def times(self) -> Array:
        return np.unique([0.0, *self.t]) if self.has_changes else np.unique(self.t)

    @property
    def has_changes(self) -> bool:
        return any(each.is_change for each in self.series)

    @cached_property
    def is_known(self) -> Array:
        return ~np.isnan(self.values)

    def spanned(self, scenario: Scenario) -> Scenario:
        return scenario.with_settings(t_end=self.t[-1], until="")

    def curves(self, batch: Batch) -> Array:
        """The observed names at the runs' rows, as [series, run, row]."""
        return batch.evaluate_rows(program_of(batch.system.model, *(Name(each.name) for each in self.series)))

    def predicted(self, batch: Batch) -> Array:
        """What runs with rows at `times` predict for the known values, as [run, value]."""
        rows = np.searchsorted(self.times, self.t)
        parts = [
            curve[:, rows[known]] - curve[:, rows[known] - 1] if each.is_change else curve[:, rows[known]]
            for each, curve, known in zip(self.series, self.curves(batch), self.is_known)
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def squared_error(self, batch: Batch) -> Array:
        return ((self.predicted(batch) - self.values[self.is_known]) ** 2).sum(axis=1)

    def refuse(self, is_wrong: Array, reason: str) -> None:
        for series, row in np.argwhere(is_wrong)[:1]:
            told = f"{self.series[series].label} is {self.values[series, row]:g}"
            where = Problem(f"{told}, and {reason}", self.file, int(self.lines[row]))
            raise InputError(where if self.file else f"in [data] at t = {self.t[row]:g}, {where.message}")


def observations_of(scenario: Scenario) -> Observations:
    return seasons_of(scenario.with_settings(seasons=""))[0]


def seasons_of(scenario: Scenario) -> list[Observations]:
    """The data in each season, each with its own t = 0. Without the setting `seasons` there is one."""
    whole, clock = _from_file(scenario) if scenario.fit.data else _from_scenario(scenario)
    chosen = np.ones(len(whole.t), bool)
    if window := scenario.fit.window:
        first, last = (clock.read(end, "window") if end else None for end in (window.first, window.last))
        last = last + 86399 if last is not None and clock.is_date and not last % 86400 else last  # all of that day
        chosen = (whole.t >= (-np.inf if first is None else first)) & (whole.t <= (np.inf if last is None else last))
        if not chosen.any():
            span = f"{clock.told(whole.t[0])} to {clock.told(whole.t[-1])}"
            raise InputError(f"the window {window} holds no rows. The data run from {span}.")
    if not scenario.fit.seasons:
        default = whole.t[chosen][0] if scenario.fit.data else 0.0
        origin = clock.read(scenario.fit.origin, "origin") if scenario.fit.origin else default
        return [_part(whole, chosen, origin, clock)]
    seasons = [
        replace(
            _part(whole, rows, whole.t[rows][0], clock),
            label=label,
            offset=(whole.t[rows][0] - whole.t[chosen][0]) / clock.unit,
        )
        for label, rows in clock.seasons(whole.t, chosen & whole.is_known.any(axis=0), scenario.fit.seasons)
    ]
    if not seasons:
        raise InputError("no season has two or more rows with values. Check the setting seasons.")
    return seasons


@dataclass(frozen=True)
class _Clock:
    is_date: bool = False
    unit: float = 1.0  # of the model's time, on the data's clock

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

    def told(self, time: float) -> str:
        return str(np.datetime64(int(time), "s").astype("datetime64[D]")) if self.is_date else f"{time:g}"

    def seasons(self, times: Array, chosen: Array, rule: str) -> Iterator[tuple[str, Array]]:
        """A season starts in January, in a named month, or every so many units of time."""
        named = [index for index, month in enumerate(_MONTHS) if rule.lower().startswith(month)]
        if rule == "year" or named:
            if not self.is_date:
                raise InputError(f"seasons = {rule} needs dates. With numbers as time, give a season's length.")
            shift = named[0] if named else 0
            index = (times.astype("datetime64[s]").astype("datetime64[M]").astype(int) - shift) // 12 + 1970
        else:
            length = _Clock().read(rule, "seasons (year, a month, or a length)") * self.unit
            if not length > 1e-9 * np.ptp(times):
                raise InputError("seasons: the length must be above 0.")
            index = ((times - times[chosen.argmax()]) // length).astype(int) + 1
        if len(found := np.unique(index[chosen])) > MAX_SEASONS:
            raise InputError(f"that makes {len(found):,} seasons; the limit is {MAX_SEASONS}.")
        for number in found:
            if len(np.unique(times[rows := chosen & (index == number)])) > 1:
                yield str(number), rows


def _part(whole: Observations, chosen: Array, origin: float, clock: _Clock) -> Observations:
    notes = list(whole.notes)
    if early := int((chosen & (whole.t < origin)).sum()):
        notes.append(Note(f"Left out {counted(early, 'row')} from before the origin.", "warning"))
    rows = chosen & (whole.t >= origin)
    t, values = (whole.t[rows] - origin) / clock.unit, whole.values[:, rows]
    if repeats := int((np.diff(t) == 0).sum()):
        advice = (
            f"The time repeats in {counted(repeats, 'row')}. If the file holds several places, pick one with --where."
        )
        if whole.has_changes:
            raise InputError(advice)
        notes.append(Note(advice, "warning"))
    if blanks := int(np.isnan(values).sum()):
        notes.append(Note(f"Skipped {counted(blanks, 'blank cell')}."))
    if whole.has_changes and t.size and t[0] == 0:
        values[[each.is_change for each in whole.series], 0] = np.nan
        notes.append(
            Note("The first row has none before it, so its change is not used. An earlier --origin would use it.")
        )
    if not (~np.isnan(values[:, t > 0])).any():
        raise InputError("there are no values after t = 0 to compare with. Check the window, the origin and --where.")
    return replace(whole, t=t, values=values, lines=whole.lines[rows], notes=tuple(notes))


def _from_scenario(scenario: Scenario) -> tuple[Observations, _Clock]:
    names = [name for name in scenario.data if name != "t"]
    if not names:
        raise InputError("there are no data to compare with. Press i in the app, or give --data.")
    order = np.argsort(scenario.data["t"], kind="stable")
    values = np.array([scenario.data[name] for name in names])[:, order]
    return Observations(
        np.array(scenario.data["t"])[order], tuple(Observation(n, n) for n in names), values, order
    ), _Clock()


def _from_file(scenario: Scenario) -> tuple[Observations, _Clock]:
    from ztui.io.tables.reader import read_table, rows_where

    model = scenario.model
    table = read_table(Path(scenario.fit.data).expanduser(), scenario.table)
    time = table.column(table.time)
    curves = {name.casefold(): name for name in (*model.state_names, *model.derived_names)}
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
    unit, notes = _SECONDS.get(model.time_unit.lower().removesuffix("s")), table.notes
    if time.kind == "date" and not unit:
        notes += (Note("The model names no unit of time, so dates are counted in days."),)
    clock = _Clock(True, unit or _SECONDS["day"]) if time.kind == "date" else _Clock()
    return Observations(time.values[rows], tuple(series), values, table.lines[rows], table.file, notes=notes), clock


def _numbers(column: Column, table: DataTable) -> Array:
    if column.kind == "date":
        raise InputError(Problem(f"the column '{column.name}' holds dates, which cannot be observed.", table.file))
    return column.values
