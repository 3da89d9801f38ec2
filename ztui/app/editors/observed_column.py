"""Plots a column of data, and asks what it counts, how to fit it, in what population and with what noise."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from rich.text import Text

from ztui.analysis.waves import waves
from ztui.app.editors.fields import SEPARATOR, Editor, Field, FieldsDialog, joined
from ztui.app.editors.notations import incidences_of
from ztui.app.editors.prior import likely_drifting
from ztui.charts.spec import NEUTRAL, Axis, Chart, Page, Series
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import Look
from ztui.inference.observing.weekdays import has_weekly_pattern
from ztui.io.tables.columns import Column
from ztui.io.tables.reader import DataTable
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.calendar import DAY, Calendar
from ztui.model.errors import InputError
from ztui.model.groups import base_names
from ztui.model.parser import parse_number
from ztui.model.text import exact
from ztui.results import Array
from ztui.results.downsampling import extremes
from ztui.scenario.notations.quoting import quoted
from ztui.scenario.population import has_population, population_of, with_population
from ztui.scenario.scenario import Scenario

# The answers that the dialog offers.
_NEW = "new cases"
_TOTAL = "a running total"
_ILL = "those ill now"
_ALL = "all of them"
_SHARE = "a share, to be fitted"
_EVERY_ROW = "every row"
_CHANGING = "every row, as transmission changes"
_ONLY_RT = "only Rt, with no model"
_DIFFER = "differ in what they report"
_ALIKE = "are alike"
_NOISES = {
    "counts that scatter widely": "negbin",
    "Poisson counts": "poisson",
    "normal": "normal",
    "log-normal": "lognormal",
}
_PREVALENCE = re.compile(r"bed|\bill\b|sick|active|preval|current|occup|in.?hosp|infected|infectious", re.I)
_POPULATION = re.compile(r"pop(ulation)?(\b|_|data|\d)", re.I)
_THOUSANDS_SEPARATOR = re.compile(r"(?<=\d)[, ](?=\d{3}\b)")
_MOST_WAVES = 200
_FEWEST_ROWS_FOR_RT = 20
_USUAL_GENERATION = "gamma(mean=5, sd=2.5)"
_MOST_PLOTTED_POINTS = 600
_PLOT_WIDTH = 74


class _Answers(NamedTuple):
    """The dialog's fields, in order."""

    meaning: str
    reported: str
    wave: str
    population: str
    noise: str
    weekdays: str


class _Points(NamedTuple):
    times: Array
    values: Array


class _Window(NamedTuple):
    setting: str  # the text of the setting `window`
    rows: slice


@dataclass(frozen=True, eq=False)
class ObservedColumn:
    """The questions about one column of a data file.

    Attributes:
        scenario: It has the file's settings, and the columns that were chosen so far.
        opened: The scenario as it was before the import.
        name: That by which the settings know the column.
        is_total: Whether the column is thought to be a running total.
    """

    scenario: Scenario
    opened: Scenario
    table: DataTable
    column: Column
    name: str
    is_total: bool

    def dialog(self, look: Look, height: int, earlier: str | None) -> FieldsDialog:
        """Return the dialog, with a plot of `height` lines. It starts from the `earlier` answers, if there are any."""
        fields = self._fields_with(earlier.split(SEPARATOR) if earlier else [field.value for field in self._fields()])
        editor = Editor(fields, joined, self._follow, lambda text: self._plot(text, look, height))
        return FieldsDialog(f"What does '{self.column.name}' count?", "", editor, self.answered, as_text=False)

    def answered(self, text: str) -> Scenario:
        """Return the scenario with this column observed as the dialog's text says. Raises InputError."""
        answers = _Answers(*text.split(SEPARATOR))
        scenario = self.scenario
        name = quoted(self.name)
        noise = self._noises[answers.noise]
        if self._is_first:
            scenario = self._with_way_to_fit(answers)
        if answers.weekdays == _DIFFER and answers.wave != _ONLY_RT:
            scenario = scenario.with_settings(weekdays=[*scenario["weekdays"], name])
        expression = self._meanings[answers.meaning]
        if answers.reported == _SHARE:
            share = "rho" if self._is_first else f"rho{len(scenario.fit.observe) + 1}"
            expression = f"{share} * {expression}"
        if noise.startswith("binomial"):  # its mean is a proportion
            population = population_of(scenario)
            if population > 1.001:
                expression += f" / {population:.12g}"
        cumulative = list(scenario["cumulative"])
        if answers.meaning == _TOTAL:
            cumulative.append(quoted(self.column.name))
        return scenario.with_settings(
            observe=[*scenario["observe"], f"{expression}={name}"],
            noise=noise if self._is_first else [*map(str, scenario.fit.noise), f"{name}={noise}"],
            cumulative=cumulative,
        )

    def _with_way_to_fit(self, answers: _Answers) -> Scenario:
        scenario = self.scenario.with_settings(window=self._windows[answers.wave].setting)
        if answers.wave == _ONLY_RT:
            if answers.meaning not in (_NEW, _TOTAL):
                raise InputError("Rt with no model needs new cases, or their running total.")
            return scenario.with_settings(generation=self.opened["generation"] or _USUAL_GENERATION)
        if answers.wave == _CHANGING:
            scenario = scenario.with_settings(drift=self._drifting)
        return with_population(scenario, self._read_population(answers.population))

    @cached_property
    def _drifting(self) -> tuple[str, ...]:
        """What stands for transmission, if anything does."""
        return self.opened.fit.drift or tuple(filter(None, [likely_drifting(self.scenario)]))

    def _read_population(self, text: str) -> float:
        size = parse_number(_THOUSANDS_SEPARATOR.sub("", text))
        if size > 0 or size == self._model_population:
            return size
        raise InputError("the population must be above 0.")

    @property
    def _is_first(self) -> bool:
        return not self.scenario.fit.observe

    @property
    def _model_population(self) -> float:
        return population_of(self.scenario)

    @cached_property
    def _points(self) -> _Points:
        """The rows that have a value, in order of time."""
        times = self.table.time.values
        values = self.column.values
        order = np.argsort(times, kind="stable")
        known = order[~np.isnan(values[order])]
        return _Points(times[known], values[known])

    @cached_property
    def _counts(self) -> Array:
        values = self._points.values
        return np.diff(values, prepend=values[0]) if self.is_total else values

    @cached_property
    def _meanings(self) -> dict[str, str]:
        """The model's expression for each answer to what the column counts."""
        model = self.scenario.model
        start = self.scenario.start()
        curves = list(dict.fromkeys((*base_names(model.infected)[::-1], *model.compartments, *model.curve_names)))
        changes = [f"change({name})" for name in curves]
        observed_before = [observation.label for observation in self.opened.fit.observe]
        expressions = {text: text for text in (*curves, *incidences_of(model), *changes, *observed_before)}
        if not model.infected:
            return expressions
        ill = model.cases[0]
        new_cases = f"incidence({ill})"
        if new_cases not in expressions:
            largest = max(model.compartments, key=start.__getitem__)
            new_cases = f"-change({largest})"
        return {_NEW: new_cases, _TOTAL: new_cases, _ILL: ill} | expressions

    @cached_property
    def _windows(self) -> dict[str, _Window]:
        """The window for each answer to how the rows are fitted."""
        whole = [_EVERY_ROW]
        if len(self._counts) >= _FEWEST_ROWS_FOR_RT or self.opened.fit.drift or self.opened.rt.generation:
            whole += [_CHANGING] if self._drifting else []
            whole += [_ONLY_RT] if _NEW in self._meanings else []
        return dict.fromkeys(whole, _Window("", slice(None))) | self._waves

    @cached_property
    def _waves(self) -> dict[str, _Window]:
        """The window of each wave, if there are several."""
        times = self._points.times
        axis = TimeAxis(self.table.time.is_date)
        spans = waves(self._counts)
        windows: dict[str, _Window] = {}
        if not 1 < len(spans) <= _MOST_WAVES:
            return windows
        for number, (first, last) in enumerate(spans, 1):
            start = axis.written(times[first])
            end = axis.written(times[last])
            answer = f"wave {number} of {len(spans)}, {start} to {end}"
            windows[answer] = _Window(f"{start}..{end}", slice(first, last + 1))
        return windows

    @cached_property
    def _noises(self) -> dict[str, str]:
        """The setting `noise` for each answer."""
        trials = [column.name for column in self.table.columns if self._could_count_trials(column)]
        return _NOISES | {f"positives out of '{name}'": f"binomial({quoted(name)})" for name in trials}

    def _could_count_trials(self, other: Column) -> bool:
        """Whether the other column holds whole numbers that this one never exceeds."""
        if other.kind != "number" or other is self.column or self.table.is_time(other):
            return False
        return not (self.column.values > other.values).any() and not np.nansum(other.values % 1)

    def _likely_meaning(self) -> str:
        name = self.column.name
        for meaning in self._meanings:
            if meaning.casefold() == name.casefold() and meaning not in (_NEW, _TOTAL):
                return meaning
        for observation in self.opened.fit.observe:
            if observation.column == name or self.opened.fit.free:
                return observation.label
        if _NEW not in self._meanings:
            return next(iter(self._meanings))
        if self.is_total:
            return _TOTAL
        return _ILL if _PREVALENCE.search(name) else _NEW

    def _likely_population(self, meaning: str) -> float:
        """Return that in the file's population column, or else the model's, unless the data are too large for it."""
        for column in self.table.columns:
            if column.kind == "number" and _POPULATION.match(column.name) and column.values[0] > 0:
                return float(column.values[0])
        needed = self._counts.clip(0).sum() if meaning in (_NEW, _TOTAL) else self._points.values.max()
        if needed <= self._model_population or self.opened.fit.free or not has_population(self.scenario.model):
            return self._model_population
        room = 10 if self._likely_way_to_fit() == _CHANGING else 2  # several waves must not use up the susceptible
        return 10 ** float(np.ceil(np.log10(room * needed)))

    def _likely_noise(self) -> str:
        values = self._points.values
        are_counts = not (values % 1).any() and np.median(values) >= 0 and _NEW in self._meanings
        if self.opened.fit.free:
            likely_kind = self.opened.fit.noise[0].kind
        elif are_counts:
            likely_kind = "negbin"
        else:
            likely_kind = "normal"
        return next((answer for answer, kind in _NOISES.items() if kind == likely_kind), "normal")

    def _fields(self) -> list[Field]:
        meaning = self._likely_meaning()
        windows = list(self._windows)
        asks_wave = self._is_first and len(windows) > 1
        asks_population = self._is_first and has_population(self.scenario.model)
        return [
            Field("it counts", meaning, list(self._meanings)),
            self._reported_field(meaning, self._likely_way_to_fit()),
            Field("fit" if asks_wave else "", self._likely_way_to_fit(), windows),
            Field("population" if asks_population else "", exact(self._likely_population(meaning))),
            Field("noise", self._likely_noise(), list(self._noises)),
            Field(
                "weekdays" if self._has_weekdays else "", _DIFFER if self._has_weekdays else _ALIKE, [_DIFFER, _ALIKE]
            ),
        ]

    @cached_property
    def _has_weekdays(self) -> bool:
        return self.table.time.is_date and has_weekly_pattern(self._points.times, self._counts)

    def _likely_way_to_fit(self) -> str:
        opened = self.opened
        if opened.rt.generation and _ONLY_RT in self._windows:
            return _ONLY_RT
        has_own_way = opened.fit.seasons or opened.fit.free
        if _CHANGING in self._windows and (opened.fit.drift or (self._waves and not has_own_way)):
            return _CHANGING
        return list(self._waves)[-1] if self._waves and not has_own_way else _EVERY_ROW

    def _reported_field(self, meaning: str, way_to_fit: str) -> Field:
        is_offered = "rho" not in self.scenario.model.names and self.scenario.model.infected
        # A drift can mimic any use of the susceptible, which is all that would show the share.
        is_share = is_offered and meaning in (_NEW, _TOTAL) and way_to_fit != _CHANGING
        return Field("reported" if is_offered else "", _SHARE if is_share else _ALL, [_ALL, _SHARE])

    def _fields_with(self, values: list[str]) -> list[Field]:
        """Return the fields with these values. Those that only a model needs are hidden where there is none."""
        fields = [replace(field, value=value) for field, value in zip(self._fields(), values)]
        if _Answers(*values).wave != _ONLY_RT:
            return fields
        is_needed = [name in ("meaning", "wave") for name in _Answers._fields]
        return [field if needed else replace(field, label="") for field, needed in zip(fields, is_needed)]

    def _follow(self, values: list[str], changed: int) -> list[Field]:
        meaning, reported, *others = self._fields_with(values)
        if _Answers._fields[changed] in ("meaning", "wave"):
            reported = replace(self._reported_field(meaning.value, _Answers(*values).wave), label=reported.label)
        return [meaning, reported, *others]

    def _plot(self, text: str, look: Look, height: int) -> Text:
        canvas = Canvas.blank(_PLOT_WIDTH, height)
        draw_charts(canvas, Page("", (self._chart(_Answers(*text.split(SEPARATOR))),)), look)
        lines = []
        for segments in canvas.lines(look):
            lines.append(Text.assemble(*((segment.text, segment.style or "") for segment in segments)))
        return Text("\n").join(lines)

    def _chart(self, answers: _Answers) -> Chart:
        """Return the whole column as a faint line, with the rows to be fitted over it."""
        times, values = self._points
        time = self.table.time
        label = self.column.name
        if answers.meaning == _TOTAL:
            values = np.diff(values, prepend=values[0])
            label = f"new in '{label}'"
        calendar = Calendar(times[0]) if time.is_date else None
        t = (times - times[0]) / DAY if calendar else times
        rows = self._windows[answers.wave].rows
        whole = _line(t, values, "")
        fitted = _line(t[rows], values[rows], label)
        x = Axis("" if calendar else time.source.name, limits=(t[0], max(t[-1], t[0] + 1e-9)), calendar=calendar)
        marks = (fitted.x[0], fitted.x[-1]) if answers.wave in self._waves else ()
        return Chart(x, Axis(from_zero=True), (whole, fitted), marks)


def _line(t: Array, values: Array, label: str) -> Series:
    """Return a downsampled line, which is faint if it has no label."""
    plotted = extremes(t, values, _MOST_PLOTTED_POINTS)
    if label:
        return Series(t[plotted], values[plotted], label, 0, "line")
    return Series(t[plotted], values[plotted], "", NEUTRAL, "faint")
