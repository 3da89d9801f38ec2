"""Plots a column of data, and asks what it counts, over which wave, in what population and with what noise."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from rich.text import Text

from ztui.analysis.waves import waves
from ztui.app.editors.fields import APART, Editor, Field, FieldsDialog
from ztui.app.editors.notations import incidences_of
from ztui.charts.spec import NEUTRAL, Axis, Chart, Page, Series
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.drawing import draw_charts
from ztui.charts.terminal.look import Look
from ztui.io.tables.columns import Column
from ztui.io.tables.reader import DataTable
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.calendar import DAY, Calendar
from ztui.model.errors import InputError
from ztui.model.model import as_written
from ztui.model.parser import parse_number
from ztui.model.text import exact
from ztui.results import Array
from ztui.results.downsampling import extremes
from ztui.scenario.population import population_of, with_population
from ztui.scenario.quoting import quoted
from ztui.scenario.scenario import Scenario

_NEW, _TOTAL, _ILL = "new cases", "a running total", "those ill now"
_ALL, _SHARE = "all of them", "a share, to be fitted"
_EVERY_ROW = "every row"
_NOISES = {
    "counts that scatter widely": "negbin",
    "Poisson counts": "poisson",
    "normal": "normal",
    "log-normal": "lognormal",
}
_PREVALENCE = re.compile(r"bed|\bill\b|sick|active|preval|current|occup|in.?hosp|infected|infectious", re.I)
_MOST_WAVES = 200


@dataclass(frozen=True, eq=False)
class ObservedColumn:
    """The `scenario` has the file's settings and the columns chosen so far. `opened` is as it was before the import."""

    scenario: Scenario
    opened: Scenario
    table: DataTable
    column: Column
    is_total: bool

    def dialog(self, look: Look, height: int, earlier: str | None) -> FieldsDialog:
        """It starts from the `earlier` answer, if there is one."""
        fields = self._fields()
        if earlier:
            fields = [replace(field, value=value) for field, value in zip(fields, earlier.split(APART))]
        editor = Editor(
            fields,
            lambda *values: APART.join(values),
            self._follow,
            lambda text: self._plot(text, look, height),
        )
        return FieldsDialog(f"What does '{self.column.name}' count?", "", editor, self.answered, as_text=False)

    def answered(self, text: str) -> Scenario:
        """The scenario with the dialog's answers."""
        meaning, reported, wave, population, noise = text.split(APART)
        scenario, name = self.scenario, quoted(self.column.name)
        if self._is_first:
            if (
                not (size := parse_number(re.sub(r"(?<=\d)[, ](?=\d{3}\b)", "", population))) > 0
                and size != self._own_population
            ):
                raise InputError("the population must be above 0.")
            scenario = with_population(scenario, size).with_settings(window=self._windows[wave][0])
        expression = self._meanings[meaning]
        if reported == _SHARE:
            expression = f"rho{len(scenario.fit.observe) + 1 if scenario.fit.observe else ''} * {expression}"
        if (kind := self._noises[noise]).startswith("binomial") and (size := population_of(scenario)) > 1.001:
            expression += f" / {size:.12g}"
        return scenario.with_settings(
            observe=[*scenario["observe"], f"{expression}={name}"],
            noise=[*map(str, scenario.fit.noise), f"{name}={kind}"] if scenario.fit.observe else kind,
            cumulative=[*scenario["cumulative"], *([name] if meaning == _TOTAL else [])],
        )

    @property
    def _is_first(self) -> bool:
        return not self.scenario.fit.observe

    @property
    def _own_population(self) -> float:
        return population_of(self.scenario)

    @cached_property
    def _series(self) -> tuple[Array, Array]:
        """The times and values of the rows that have one, in order of time."""
        times, values = self.table.time.values, self.column.values
        order = np.argsort(times, kind="stable")
        known = order[~np.isnan(values[order])]
        return times[known], values[known]

    @cached_property
    def _counts(self) -> Array:
        values = self._series[1]
        return np.diff(values, prepend=values[0]) if self.is_total else values

    @cached_property
    def _meanings(self) -> dict[str, str]:
        """The expression for each answer."""
        model, start = self.scenario.model, self.scenario.start()
        curves = [*dict.fromkeys((*as_written(model.infected)[::-1], *model.compartments, *model.curve_names))]
        others = [*curves, *incidences_of(model), *(f"change({name})" for name in curves)]
        found = {each: each for each in (*others, *(each.label for each in self.opened.fit.observe))}
        if not model.infected:
            return found
        ill, largest = model.cases[0], max(model.compartments, key=start.__getitem__)
        new = f"incidence({ill})" if f"incidence({ill})" in found else f"-change({largest})"
        return {_NEW: new, _TOTAL: new, _ILL: ill} | found

    @cached_property
    def _windows(self) -> dict[str, tuple[str, slice]]:
        """For each answer, the setting `window` and its rows."""
        times, axis = self._series[0], TimeAxis(self.table.time.is_date)
        found = waves(self._counts)
        windows = {_EVERY_ROW: ("", slice(None))}
        for number, (first, last) in enumerate(found if 1 < len(found) <= _MOST_WAVES else (), 1):
            ends = axis.written(times[first]), axis.written(times[last])
            windows[f"wave {number} of {len(found)}, {' to '.join(ends)}"] = "..".join(ends), slice(first, last + 1)
        return windows

    @cached_property
    def _noises(self) -> dict[str, str]:
        values = self.column.values
        totals = (
            each.name
            for each in self.table.columns
            if each.kind == "number" and each is not self.column and not self.table.is_time(each)
            if not (values > each.values).any() and not np.nansum(each.values % 1)
        )
        return _NOISES | {f"positives out of '{name}'": f"binomial({quoted(name)})" for name in totals}

    def _likely_meaning(self) -> str:
        name = self.column.name
        own = [each.label for each in self.opened.fit.observe if each.column == name or self.opened.fit.free]
        named = [each for each in self._meanings if each.casefold() == name.casefold() and each not in (_NEW, _TOTAL)]
        if own or named or _NEW not in self._meanings:
            return [*named, *own, *self._meanings][0]
        if self.is_total:
            return _TOTAL
        return _ILL if _PREVALENCE.search(name) else _NEW

    def _likely_population(self, meaning: str) -> float:
        """A column of that name; or else the model's own, unless the data are too large for it."""
        for each in self.table.columns:
            if (
                each.kind == "number"
                and re.match(r"pop(ulation)?(\b|_|data|\d)", each.name, re.I)
                and each.values[0] > 0
            ):
                return float(each.values[0])
        need = self._counts.clip(0).sum() if meaning in (_NEW, _TOTAL) else self._series[1].max()
        is_enough = need <= self._own_population or self.opened.fit.free or not self.scenario.model.infected
        return self._own_population if is_enough else 10 ** float(np.ceil(np.log10(2 * need)))

    def _fields(self) -> list[Field]:
        meaning, values, preset = self._likely_meaning(), self._series[1], self.opened.fit
        is_whole = not (values % 1).any() and np.median(values) >= 0 and _NEW in self._meanings
        kind = preset.noise[0].kind if preset.free else "negbin" if is_whole else "normal"
        wave = _EVERY_ROW if preset.seasons or preset.free else [*self._windows][-1]
        has_population = self._is_first and self.scenario.model.infected
        return [
            Field("it counts", meaning, [*self._meanings]),
            self._reported(meaning),
            Field("fit" if self._is_first and len(self._windows) > 1 else "", wave, [*self._windows]),
            Field("population" if has_population else "", exact(self._likely_population(meaning))),
            Field("noise", next((told for told, own in _NOISES.items() if own == kind), "normal"), [*self._noises]),
        ]

    def _reported(self, meaning: str) -> Field:
        is_offered = "rho" not in self.scenario.model.names and self.scenario.model.infected
        is_share = is_offered and meaning in (_NEW, _TOTAL)
        return Field("reported" if is_offered else "", _SHARE if is_share else _ALL, [_ALL, _SHARE])

    def _follow(self, values: list[str], changed: int) -> list[Field]:
        fields = [Field(each.label, value, each.options) for each, value in zip(self._fields(), values)]
        return [fields[0], self._reported(values[0]), *fields[2:]] if changed == 0 else fields

    def _plot(self, text: str, look: Look, height: int) -> Text:
        meaning, _, wave, *_ = text.split(APART)
        (times, values), time, label = self._series, self.table.time, self.column.name
        if meaning == _TOTAL:
            values, label = np.diff(values, prepend=values[0]), f"new in '{label}'"
        calendar = Calendar(times[0]) if time.is_date else None
        t = (times - times[0]) / DAY if calendar else times
        series = []
        for rows, own in ((slice(None), ""), (self._windows[wave][1], label)):
            kept = extremes(t[rows], values[rows], 600)
            series.append(
                Series(t[rows][kept], values[rows][kept], own, 0 if own else NEUTRAL, "line" if own else "faint")
            )
        x = Axis("" if calendar else time.source.name, limits=(t[0], max(t[-1], t[0] + 1e-9)), calendar=calendar)
        marks = () if wave == _EVERY_ROW else tuple(series[1].x[[0, -1]])
        canvas = Canvas.blank(74, height)
        draw_charts(canvas, Page("", (Chart(x, Axis(from_zero=True), tuple(series), marks),)), look)
        return Text("\n").join(
            Text.assemble(*((each.text, each.style or "") for each in line)) for line in canvas.lines(look)
        )
