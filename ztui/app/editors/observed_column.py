"""Plots a column of data, and asks what it counts, over which wave, in what population and with what noise."""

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
from ztui.charts.spec import NEUTRAL, Axis, Chart, Page, Series
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import Look
from ztui.io.tables.columns import Column
from ztui.io.tables.reader import DataTable
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.calendar import DAY, Calendar
from ztui.model.errors import InputError
from ztui.model.model import base_names
from ztui.model.parser import parse_number
from ztui.model.text import exact
from ztui.results import Array
from ztui.results.downsampling import extremes
from ztui.scenario.population import population_of, with_population
from ztui.scenario.quoting import quoted
from ztui.scenario.scenario import Scenario

# The answers that the dialog offers.
_NEW = "new cases"
_TOTAL = "a running total"
_ILL = "those ill now"
_ALL = "all of them"
_SHARE = "a share, to be fitted"
_EVERY_ROW = "every row"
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
_MOST_PLOTTED_POINTS = 600
_PLOT_WIDTH = 74


class _Answers(NamedTuple):
    """The dialog's fields, in order."""

    meaning: str
    reported: str
    wave: str
    population: str
    noise: str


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
        is_total: Whether the column is thought to be a running total.
    """

    scenario: Scenario
    opened: Scenario
    table: DataTable
    column: Column
    is_total: bool

    def dialog(self, look: Look, height: int, earlier: str | None) -> FieldsDialog:
        """Return the dialog, with a plot of `height` lines. It starts from the `earlier` answers, if there are any."""
        fields = self._fields()
        if earlier:
            fields = [replace(field, value=value) for field, value in zip(fields, earlier.split(SEPARATOR))]
        editor = Editor(fields, joined, self._follow, lambda text: self._plot(text, look, height))
        return FieldsDialog(f"What does '{self.column.name}' count?", "", editor, self.answered, as_text=False)

    def answered(self, text: str) -> Scenario:
        """Return the scenario with this column observed as the dialog's text says. Raises InputError."""
        answers = _Answers(*text.split(SEPARATOR))
        scenario = self.scenario
        name = quoted(self.column.name)
        noise = self._noises[answers.noise]
        if self._is_first:
            scenario = with_population(scenario, self._read_population(answers.population))
            scenario = scenario.with_settings(window=self._windows[answers.wave].setting)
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
            cumulative.append(name)
        return scenario.with_settings(
            observe=[*scenario["observe"], f"{expression}={name}"],
            noise=noise if self._is_first else [*map(str, scenario.fit.noise), f"{name}={noise}"],
            cumulative=cumulative,
        )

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
        """The window for each answer to which rows are fitted."""
        times = self._points.times
        axis = TimeAxis(self.table.time.is_date)
        spans = waves(self._counts)
        windows = {_EVERY_ROW: _Window("", slice(None))}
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
        if needed <= self._model_population or self.opened.fit.free or not self.scenario.model.infected:
            return self._model_population
        return 10 ** float(np.ceil(np.log10(2 * needed)))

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
        wave = _EVERY_ROW if self.opened.fit.seasons or self.opened.fit.free else windows[-1]
        asks_wave = self._is_first and len(windows) > 1
        asks_population = self._is_first and self.scenario.model.infected
        return [
            Field("it counts", meaning, list(self._meanings)),
            self._reported_field(meaning),
            Field("fit" if asks_wave else "", wave, windows),
            Field("population" if asks_population else "", exact(self._likely_population(meaning))),
            Field("noise", self._likely_noise(), list(self._noises)),
        ]

    def _reported_field(self, meaning: str) -> Field:
        is_offered = "rho" not in self.scenario.model.names and self.scenario.model.infected
        is_share = is_offered and meaning in (_NEW, _TOTAL)
        return Field("reported" if is_offered else "", _SHARE if is_share else _ALL, [_ALL, _SHARE])

    def _follow(self, values: list[str], changed: int) -> list[Field]:
        meaning, reported, *others = (replace(field, value=value) for field, value in zip(self._fields(), values))
        if _Answers._fields[changed] == "meaning":
            reported = self._reported_field(meaning.value)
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
        marks = () if answers.wave == _EVERY_ROW else (fitted.x[0], fitted.x[-1])
        return Chart(x, Axis(from_zero=True), (whole, fitted), marks)


def _line(t: Array, values: Array, label: str) -> Series:
    """Return a downsampled line, which is faint if it has no label."""
    plotted = extremes(t, values, _MOST_PLOTTED_POINTS)
    if label:
        return Series(t[plotted], values[plotted], label, 0, "line")
    return Series(t[plotted], values[plotted], "", NEUTRAL, "faint")
