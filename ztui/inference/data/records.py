"""The observed columns of a scenario's file or its own table, with their times as the data give them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ztui.inference.data.files import DataFile, data_files
from ztui.inference.data.observations import span_of
from ztui.inference.data.revisions import ShortCounts, short_counts
from ztui.inference.observing.noise import NOISES
from ztui.io.tables.columns import Column
from ztui.io.tables.grid import squeezed
from ztui.io.tables.reader import DataTable, read_table
from ztui.io.tables.reshaping import looks_cumulative
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.errors import InputError, Problem, unknown
from ztui.model.expressions import Name
from ztui.model.parser import parse_number
from ztui.model.text import shorten
from ztui.results import Array, Note, NoteKind
from ztui.scenario.notations.fitting import NoiseChoice, Observation
from ztui.scenario.scenario import Scenario

_MOST_EXAMPLES = 4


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
    report_dates: Array | None = None  # the distinct ones, if the rows are dated reports
    # With dated reports, by the index of a series. It is None where the revisions are too few to learn from.
    short_counts: Mapping[int, ShortCounts | None] = field(default_factory=dict)

    @property
    def is_total(self) -> Array:
        """Whether each series is the differences of a running total."""
        return np.array([not np.isnan(since).all() for since in self.since])

    def model_times(self, origin: float) -> Array:
        """Return where each row stands in the model's time: at the end of its period, if it has one."""
        times = self.times if self.ends is None else self.ends
        return (times - origin) / self.axis.unit

    def place(self, row: int) -> str:
        return f"on line {self.lines[row]}" if self.lines[row] else f"at {self.axis.written(self.times[row])}"

    def without_impossible(self, chosen: Array) -> Records:
        """Return the records without those cells of the `chosen` rows that their noise cannot give."""
        values = self.values.copy()
        notes = list(self.notes)
        for series, kind, counts, trials in zip(self.series, self.noises, values, self.trials):
            self._check_trials(series.column, counts, trials, chosen)
            noise = NOISES[kind](trials)
            rows = np.flatnonzero(chosen & ~np.isnan(counts) & ~noise.in_support(counts))
            if not rows.size:
                continue
            examples = [f"{counts[row]:g} {self.place(row)}" for row in rows[:_MOST_EXAMPLES]]
            if len(rows) > _MOST_EXAMPLES:
                examples.append("and so on")
            notes.append(
                Note.warning(
                    NoteKind.ROWS_DROPPED,
                    "Left out {cells:#cell} of '{column}', since {reason}: {examples}.",
                    cells=len(rows),
                    column=series.column,
                    reason=noise.support,
                    examples=", ".join(examples),
                )
            )
            counts[rows] = np.nan
        return replace(self, values=values, notes=tuple(notes))

    def _check_trials(self, column: str, counts: Array, trials: Array, chosen: Array) -> None:
        is_too_large = chosen & (counts > trials)
        if is_too_large.any():
            row = int(is_too_large.argmax())
            place = "" if self.lines[row] else f"{self.place(row)}, "
            message = f"'{column}' is {counts[row]:g}, which is more than its {trials[row]:g} trials. Mend the cell."
            raise InputError(Problem(place + message, self.file, int(self.lines[row])))


def records_of(scenario: Scenario) -> list[Records]:
    """Return the records of each of the scenario's files, or else of its own table."""
    if not scenario.fit.data:
        return [_from_scenario(scenario)]
    return [_from_file(scenario, file) for file in data_files(scenario)]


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
        return Note.detail(
            NoteKind.TIME_COLUMN,
            "Time is 't' of the scenario's own data: {first:.10g} to {last:.10g}.",
            first=times[rows][0],
            last=times[rows][-1],
        )

    return _records(scenario, series, column, times, TimeAxis(), np.zeros(len(times), int), time_note)


def _from_file(scenario: Scenario, file: DataFile) -> Records:
    model = scenario.model
    named = [*file.columns.values(), *(noise.trials for noise in scenario.fit.noise if noise.trials)]
    table = read_table(file.path, file.options, named or model.curve_names, scenario.contents)
    try:
        axis = TimeAxis.of(table.time, model.time_unit, model.calendar)
    except InputError as error:
        raise error.in_file(table.file) from None
    series = [observation for observation in scenario.fit.observe if observation.column in file.columns]
    series = series or _named_as_curves(table, scenario)
    own_names, notices = _own_names(scenario, file, table)
    times = axis.times(table.time.values)
    starts, ends = table.time.starts, table.time.ends
    if ends is None and axis.period:
        starts, ends = times, axis.ends(times)
    if all(span_of(observation, model) is None for observation in series):
        starts = ends = None
    order = np.argsort(times if ends is None else ends, kind="stable")

    def column(name: str) -> Column:
        observed = table.column(own_names.get(name, name))
        if table.is_time(observed):
            raise InputError(f"the column '{observed.name}' is the time, so it cannot be observed. Check --time.")
        return observed.rows(order)

    def time_note(rows: Array) -> Note:
        return table.time_note(order[rows], axis.conversion)

    records = _records(scenario, series, column, times[order], axis, table.lines[order], time_note)
    if starts is not None and ends is not None:
        records = replace(records, starts=starts[order], ends=ends[order])
    short = {}
    for index, observation in enumerate(series):
        if table.reports and records.noises[index] != "binomial":
            try:
                reported = table.reports.values(column(observation.column).name)
            except InputError as error:
                raise error.in_file(table.file) from None
            is_total = bool(records.is_total[index])
            short[index] = short_counts(
                axis.times(table.reports.times), table.reports.dates, reported, is_total, table.time.is_date
            )
    return replace(
        records,
        short_counts=short,
        report_dates=np.unique(table.reports.dates) if table.reports else None,
        time_column=table.time.source.name,
        file=table.file,
        notes=(*file.notes, *notices, *table.notes, *records.notes),
        are_periods=table.time.ends is None,
        gives_only_ends=table.time.gives_only_ends,
        may_start_weeks=table.time.may_start_weeks,
    )


def _own_names(scenario: Scenario, file: DataFile, table: DataTable) -> tuple[dict[str, str], list[Note]]:
    """Return the file's name for each observed column. A preset's one column is the file's only one."""
    codes = [squeezed(name) for name in (file.options.by, *(condition.name for condition in file.options.where))]
    numbers = [column.name for column in table.columns if column.kind == "number" and not table.is_time(column)]
    numbers = [name for name in numbers if squeezed(name) not in codes]
    is_from_preset = scenario.data and "observe" not in scenario.given_names
    if not (is_from_preset and len(file.columns) == len(numbers) == 1):
        return file.columns, []
    (wanted,) = file.columns
    if squeezed(wanted) == squeezed(numbers[0]):
        return file.columns, []
    template = "The file's only column of numbers, '{column}', is taken for '{wanted}'."
    return {wanted: numbers[0]}, [Note.detail(NoteKind.FILE_READING, template, column=numbers[0], wanted=wanted)]


def _named_as_curves(table: DataTable, scenario: Scenario) -> list[Observation]:
    """Return an observation for each column that has the name of one of the model's curves."""
    model = scenario.model
    curves = {name.casefold(): name for name in model.curve_names}
    names = {
        column.name: column.name if column.name in model.names else curves[column.name.casefold()]
        for column in table.columns
        if column.name.casefold() in curves and not table.is_time(column)
    }
    if not names:
        there = shorten(", ".join(column.name for column in table.columns), 1500)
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
    columns = [column(observation.column) for observation in series]
    every_series = scenario.fit.observe if len(scenario.fit.data) > 1 else series
    noise_of = dict(zip(every_series, _noise_choices(scenario.fit.noise, every_series)))
    choices = [noise_of[observation] for observation in series]
    spans = tuple(span_of(observation, scenario.model) for observation in series)
    nothing = np.full(len(times), np.nan)
    notes = [note for observed in columns for note in observed.notes]
    for observation, observed, span in zip(series, columns, spans):
        if observed.since is not None and span is None:
            raise InputError(
                f"--cumulative turns '{observed.name}' into counts for each row, and {observation.label} is of one "
                f"moment. Observe a count, such as change({observation.label}), or leave out --cumulative."
            )
        if span is not None and looks_cumulative(observed, times):
            template = "'{column}' hardly ever falls. If it is a running total, give --cumulative."
            notes.append(Note.warning(NoteKind.INTERVALS, template, column=observed.name))
    return Records(
        times,
        axis,
        tuple(series),
        spans,
        tuple(choice.kind for choice in choices),
        np.array([observed.finished_values for observed in columns]),
        np.array([_trials(choice.trials, column, nothing) for choice in choices]),
        np.array([nothing if observed.since is None else axis.times(observed.since) for observed in columns]),
        np.array([observed.is_blank for observed in columns]),
        lines,
        time_note,
        notes=tuple(dict.fromkeys(notes)),
    )


def _noise_choices(given: Sequence[NoiseChoice], series: Sequence[Observation]) -> list[NoiseChoice]:
    """Return for each series the last choice that names it, or else the last that names none."""
    chosen = [NoiseChoice("", "normal")] * len(series)
    for choice in sorted(given, key=lambda choice: bool(choice.column)):
        for index in series_named(choice.column, series, "noise"):
            chosen[index] = choice
    return chosen


def series_named(name: str, series: Sequence[Observation], setting: str) -> list[int]:
    """Return the indices of those with this column, or else with this expression. An empty name means all."""
    by_column = [index for index, one in enumerate(series) if squeezed(name) in ("", squeezed(one.column))]
    by_expression = [index for index, one in enumerate(series) if name == one.label]
    if not (by_column or by_expression):
        raise InputError(f"{setting}: {unknown('observed column', name, [one.column for one in series])}")
    return by_column or by_expression


def _trials(text: str, column: Callable[[str], Column], nothing: Array) -> Array:
    """Return the binomial trials of each row, given the name of their column or their number."""
    if not text:
        return nothing
    try:
        return column(text).values
    except InputError as error:
        try:
            return np.full(len(nothing), parse_number(text))
        except InputError:
            raise error from None
