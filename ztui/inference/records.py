"""The observed columns of a scenario's file or its own table, with their times as the data give them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ztui.inference.likelihoods import NOISES
from ztui.inference.observations import span_of
from ztui.io.tables.columns import Column
from ztui.io.tables.grid import squeezed
from ztui.io.tables.reader import DataTable, read_table
from ztui.io.tables.reshaping import looks_cumulative
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.errors import InputError, Problem, unknown
from ztui.model.expressions import Name
from ztui.model.parser import parse_number
from ztui.model.text import counted, shorten
from ztui.results import Array, Note, Rank
from ztui.scenario.fitting import NoiseChoice, Observation
from ztui.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Records:
    """Rows in order of time. The arrays are [row], or [series, row] with NaN where there is nothing."""

    times: Array  # in the units of the `axis`
    axis: TimeAxis
    series: tuple[Observation, ...]
    spans: tuple[float | None, ...]  # as in `Observations`
    noises: tuple[str, ...]
    values: Array
    trials: Array
    since: Array  # for the difference of a running total, the time of the total before it
    is_blank: Array  # and not left out for another reason
    lines: Array  # 0 for a row that stands on no line of a file
    time_note: Callable[[Array], Note]  # of the rows in a mask
    time_column: str = "t"
    file: str = ""
    notes: tuple[Note, ...] = ()
    starts: Array | None = None  # of the stretch that each row covers, if the file tells it and some series is a count
    ends: Array | None = None
    are_periods: bool = False  # the time is spelled as weeks or months, and nothing else tells where they end
    gives_only_ends: bool = False  # so the starts were worked out from them
    may_start_weeks: bool = False

    @property
    def is_total(self) -> Array:
        """Whether each series is the differences of a running total."""
        return np.array([not np.isnan(since).all() for since in self.since])

    def place(self, row: int) -> str:
        return f"on line {self.lines[row]}" if self.lines[row] else f"at {self.axis.written(self.times[row])}"

    def possible(self, chosen: Array) -> Records:
        """Without those cells of the `chosen` rows that their noise cannot give."""
        values, notes = self.values.copy(), list(self.notes)
        for each, kind, own, trials in zip(self.series, self.noises, values, self.trials):
            for row in np.flatnonzero(chosen & (own > trials))[:1]:
                told = f"'{each.column}' is {own[row]:g}, which is more than its {trials[row]:g} trials. Mend the cell."
                where = "" if self.lines[row] else f"{self.place(row)}, "
                raise InputError(Problem(where + told, self.file, int(self.lines[row])))
            noise = NOISES[kind](trials)
            if (rows := np.flatnonzero(chosen & ~np.isnan(own) & ~noise.in_support(own))).size:
                cells = ", ".join(f"{own[row]:g} {self.place(row)}" for row in rows[:4])
                cells += ", and so on" if len(rows) > 4 else ""
                told = f"Left out {counted(len(rows), 'cell')} of '{each.column}', since {noise.support}: {cells}."
                notes.append(Note(told, Rank.WARNING))
                own[rows] = np.nan
        return replace(self, values=values, notes=tuple(notes))


def records_of(scenario: Scenario) -> Records:
    return _from_file(scenario) if scenario.fit.data else _from_scenario(scenario)


def _from_scenario(scenario: Scenario) -> Records:
    series = [Observation(name, name, Name(name)) for name in scenario.data if name != "t"]
    if not series:
        raise InputError("there are no data to compare with. Import a file, or name one with --data.")
    order = np.argsort(scenario.data["t"], kind="stable")
    times = np.array(scenario.data["t"])[order]

    def column(name: str) -> Column:
        if name not in scenario.data:
            raise InputError(unknown("column of [data]", name, scenario.data))
        return Column(name, "number", np.array(scenario.data[name])[order])

    def time_note(rows: Array) -> Note:
        return Note(f"Time is 't' of the scenario's own data: {times[rows][0]:.10g} to {times[rows][-1]:.10g}.")

    return _records(scenario, series, column, times, TimeAxis(), np.zeros(len(times), int), time_note)


def _from_file(scenario: Scenario) -> Records:
    model, fit = scenario.model, scenario.fit
    named = [*(each.column for each in fit.observe), *(each.trials for each in fit.noise if each.trials)]
    table = read_table(Path(fit.data).expanduser(), scenario.table, named or model.curve_names, scenario.contents)
    try:
        axis = TimeAxis.of(table.time, model.time_unit, model.calendar)
    except InputError as error:
        raise error.in_file(table.file) from None
    series = list(fit.observe) or _named_as_curves(table, scenario)
    times = axis.times(table.time.values)
    starts, ends = table.time.starts, table.time.ends
    if ends is None and axis.period:
        starts, ends = times, axis.ends(times)
    if all(span_of(each, model) is None for each in series):
        starts = ends = None
    order = np.argsort(times if ends is None else ends, kind="stable")

    def column(name: str) -> Column:
        if table.is_time(found := table.column(name)):
            raise InputError(f"the column '{found.name}' is the time, so it cannot be observed. Check --time.")
        return found.rows(order)

    def time_note(rows: Array) -> Note:
        return table.time_note(order[rows], axis.conversion)

    records = _records(scenario, series, column, times[order], axis, table.lines[order], time_note)
    if starts is not None and ends is not None:
        records = replace(records, starts=starts[order], ends=ends[order])
    return replace(
        records,
        time_column=table.time.source.name,
        file=table.file,
        notes=(*table.notes, *records.notes),
        are_periods=table.time.ends is None,
        gives_only_ends=table.time.gives_only_ends,
        may_start_weeks=table.time.may_start_weeks,
    )


def _named_as_curves(table: DataTable, scenario: Scenario) -> list[Observation]:
    model = scenario.model
    curves = {name.casefold(): name for name in model.curve_names}
    names = {
        each.name: each.name if each.name in model.names else curves[each.name.casefold()]
        for each in table.columns
        if each.name.casefold() in curves and not table.is_time(each)
    }
    if not names:
        there = shorten(", ".join(each.name for each in table.columns), 1500)
        raise InputError(f"say what was observed, with --observe {model.cases[0]}=COLUMN. The columns are: {there}.")
    return [Observation(name, column, Name(name)) for column, name in names.items()]


def _records(
    scenario: Scenario,
    series: Sequence[Observation],
    column: Callable[[str], Column],
    times: Array,
    axis: TimeAxis,
    lines: Array,
    time_note: Callable[[Array], Note],
) -> Records:
    columns = [column(each.column) for each in series]
    choices = _noise_choices(scenario.fit.noise, series)
    spans = tuple(span_of(each, scenario.model) for each in series)
    nothing = np.full(len(times), np.nan)
    notes = [note for each in columns for note in each.notes]
    for each, own, span in zip(series, columns, spans):
        if own.since is not None and span is None:
            raise InputError(
                f"--cumulative turns '{own.name}' into counts for each row, and {each.label} is of one moment. "
                f"Observe a count, such as change({each.label}), or leave out --cumulative."
            )
        if span is not None and looks_cumulative(own, times):
            told = f"'{own.name}' hardly ever falls. If it is a running total, give --cumulative."
            notes.append(Note(told, Rank.WARNING))
    return Records(
        times,
        axis,
        tuple(series),
        spans,
        tuple(each.kind for each in choices),
        np.array([each.finished_values for each in columns]),
        np.array([_trials(each.trials, column, nothing) for each in choices]),
        np.array([nothing if each.since is None else axis.times(each.since) for each in columns]),
        np.array([each.is_blank for each in columns]),
        lines,
        time_note,
        notes=tuple(dict.fromkeys(notes)),
    )


def _noise_choices(given: Sequence[NoiseChoice], series: Sequence[Observation]) -> list[NoiseChoice]:
    """For each series, the last that names it, or else the last that names none."""
    chosen = [NoiseChoice("", "normal")] * len(series)
    for choice in sorted(given, key=lambda each: bool(each.column)):
        named = [squeezed(choice.column) in ("", squeezed(each.column)) for each in series]
        named = named if any(named) else [choice.column == each.label for each in series]
        if not any(named):
            raise InputError(f"noise: {unknown('observed column', choice.column, [each.column for each in series])}")
        chosen = [choice if is_named else other for is_named, other in zip(named, chosen)]
    return chosen


def _trials(text: str, column: Callable[[str], Column], nothing: Array) -> Array:
    if not text:
        return nothing
    try:
        return column(text).values
    except InputError as error:
        try:
            return np.full(len(nothing), parse_number(text))
        except InputError:
            raise error from None
