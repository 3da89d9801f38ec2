"""Opens a data file and asks, by keyboard, which rows and columns to fit and which values to free."""

from __future__ import annotations

import asyncio
import re
import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from textual.app import App
from textual.screen import Screen
from textual.widgets import Static

from ztui.app.editors.durations import generation_editor
from ztui.app.editors.fields import FieldsDialog
from ztui.app.editors.observed_column import ObservedColumn
from ztui.app.editors.prior import default_prior, likely_free, seeds_of
from ztui.app.screens.dialogs import Checklist, ChecklistLine, Chooser, Dialog
from ztui.app.screens.file_browser import FileBrowser
from ztui.app.screens.repeated_times import RepeatedTimes, labels_places
from ztui.app.views import variable_names
from ztui.charts.prose import table_lines
from ztui.charts.terminal.look import Look
from ztui.inference.data.files import options_for
from ztui.io.preferences import remember_files
from ztui.io.tables import headings
from ztui.io.tables.columns import Column
from ztui.io.tables.reader import DataTable, read_table
from ztui.io.tables.reshaping import looks_cumulative
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.errors import Ambiguity, InputError
from ztui.model.groups import is_indexed
from ztui.model.text import rounded, shorten
from ztui.scenario.files import FileContent
from ztui.scenario.population import population_of
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table
from ztui.scenario.wording import value_in_words

_ADVICE = "A table, such as a CSV file or a workbook."
_PREVIEW_ROWS = 4
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_SETTINGS_TO_CLEAR = (
    "time",
    "where",
    "by",
    "place",
    "known_on",
    "count",
    "cumulative",
    "sheet",
    "window",
    "origin",
    "observe",
    "known",
    "hold_out",
    "as_of",
    "drift",
    "lag",
    "weekdays",
    "generation",
)
_SETTINGS_TO_CLEAR_FOR_ANOTHER_FILE = ("time_format", "first_year")
_CHOICE_LABELS = {
    "dmy": "day, month, year",
    "mdy": "month, day, year",
    "ymd": "year, month, day",
    "number": "plain numbers",
    "point": "a decimal point: 1.5",
    "comma": "a decimal comma: 1,5",
}


class _BackedOut(Exception):
    """The user pressed Esc."""


async def ask_for_data(app: App[int], scenario: Scenario, look: Look) -> Scenario | None:
    """Ask for a data file and how to fit it. Return the scenario with the answers, or None if the user backed out.

    Raises InputError for an unreadable file.
    """

    path = next(iter(scenario.fit.data), None)
    while True:
        path = await app.push_screen_wait(_browser(path or ""))
        if not path:
            return None
        stale = list(_SETTINGS_TO_CLEAR)
        if scenario.fit.data not in ((), (path,)):
            stale += _SETTINGS_TO_CLEAR_FOR_ANOTHER_FILE
        defaults = {name: SETTINGS[name].kind.plain(SETTINGS[name].default) for name in stale}
        cleared = replace(scenario, study="fit") if scenario.study == "rt" else scenario
        answered = await _Import(app, cleared.with_settings(data=path, **defaults)).ask(scenario, look)
        if answered:
            return answered


def _browser(path: str, already_open: tuple[str, ...] = ()) -> FileBrowser:
    def check(text: str) -> None:
        if not Path(text.strip()).expanduser().is_file():
            raise InputError("There is no such file.")
        if text.strip() in already_open:
            raise InputError("That file is open already. Esc goes back to its columns.")

    return FileBrowser("Data", _ADVICE, path, check, _SUFFIXES)


class _Import:
    """The questions, in turn. Each answer goes into the `scenario`.

    Esc goes one step back: the questions are gone through again, with every answer but the last.
    """

    table: DataTable

    def __init__(self, app: App[int], scenario: Scenario) -> None:
        self.app = app
        self.scenario = scenario
        self._answers: list[Any] = []
        self._asked = 0  # questions so far, in this pass through them
        self._withdrawn: Any = None  # the answer that is being asked for again
        self._contents: dict[str, FileContent] = {}
        self._tables: dict[str, DataTable] = {}  # by their settings

    async def ask(self, opened: Scenario, look: Look) -> Scenario | None:
        """Return the scenario with all the answers, or None if the user backed out of the first question."""
        unanswered = self.scenario
        while True:
            self.scenario = unanswered
            self._asked = 0
            self._earlier_columns: set[str] = set()  # of the files before the one that is being read
            try:
                await self.choose_rows()
                await self.choose_columns(opened, look)
                await (self.choose_generation() if self.scenario.rt.generation else self.choose_free())
                return self.scenario.with_settings(place="")
            except _BackedOut:
                if not self._answers:
                    return None
                self._withdrawn = self._answers.pop()

    async def _answer(self, dialog: Callable[[Any], Screen[Any]]) -> Any:
        """Return the answer from an earlier pass, or else ask. `dialog` is given the withdrawn answer, or None."""
        if self._asked == len(self._answers):
            withdrawn = self._withdrawn
            self._withdrawn = None
            answer = await self.app.push_screen_wait(dialog(withdrawn))
            if answer is None:
                raise _BackedOut
            self._answers.append(answer)
        self._asked += 1
        return self._answers[self._asked - 1]

    async def _choose(self, heading: str, lines: list[str], above: list[str] | None = None, first: int = 0) -> int:
        def chooser(last: int | None) -> Chooser:
            return Chooser(heading, lines, above or _preview(self.table), first if last is None else last)

        return await self._answer(chooser)

    async def _table_of(self, scenario: Scenario) -> DataTable:
        key = repr([scenario[name] for name in ("data", *names_in_table("table"))])
        if key not in self._tables:
            notice = Dialog[None]("Data", Static("Reading the file..."))
            self.app.push_screen(notice)  # or keys typed ahead would act on the form
            try:
                self._tables[key] = await asyncio.to_thread(_last_table, replace(scenario, contents=self._contents))
            finally:
                was_dismissed = self.app.screen is not notice
                if not was_dismissed:
                    await self.app.pop_screen()
            if was_dismissed:
                raise _BackedOut
        return self._tables[key]

    async def _read(self, **settings: object) -> None:
        """Read the file with these settings too, and ask wherever it can be read in two ways."""
        self.scenario = scenario = self.scenario.with_settings(**settings)
        try:
            self.table = await self._table_of(scenario)
            for column in self.table.columns:
                if isinstance(column.error, Ambiguity):
                    raise column.error
            if self.table.found_time:
                TimeAxis.of(self.table.time, scenario.model.time_unit, scenario.model.calendar)
        except Ambiguity as doubt:
            if scenario[doubt.setting] in doubt.choices:
                raise
            heading = "Which column is the time?" if doubt.setting == "time" else "How is it to be read?"
            labels = [_CHOICE_LABELS.get(choice, choice) for choice in doubt.choices]
            index = await self._choose(heading, labels, _reason(doubt))
            await self._read(**{doubt.setting: doubt.choices[index]})

    async def choose_rows(self) -> None:
        """Ask for the sheet and the time column, and then for a place or a count while the times repeat."""
        await self._read()
        await self._choose_sheet()
        if not self.scenario.table.time and len(self.scenario.fit.data) == 1:
            await self._choose_time()
        while self.table.time.count < len(self.table.lines) or not self._columns():
            repeated = RepeatedTimes(self.scenario, self.table, bool(self._columns()), self._contents)
            choices = repeated.ways()
            answers = list(choices)
            starts_on_one_place = "by" in choices[answers[0]] and not self.scenario.fit.shared
            index = await self._choose(
                "The time repeats. Which rows are wanted?", answers, first=int(starts_on_one_place)
            )
            settings = choices[answers[index]]
            if not settings:
                break
            await self._read(**repeated.with_first_place(settings))
        remember_files([Path(self.table.file)])

    async def _choose_time(self) -> None:
        detected = [self.table.time.source.name] if self.table.found_time else []
        candidates = [column.name for column in self.table.columns if column.kind != "text"]
        names = list(dict.fromkeys(detected + candidates))
        name = names[await self._choose("Which column is the time?", names)]
        if name not in detected:
            await self._read(time=name)

    async def _choose_sheet(self) -> None:
        sheets = list(self.table.sheets)
        reason = None  # why the last sheet could not be read
        while len(sheets) > 1:
            sheet = sheets[await self._choose("Which sheet?", sheets, reason)]
            try:
                await self._read(sheet=sheet)
                break
            except InputError as error:
                reason = _reason(error)

    def _columns(self) -> list[str]:
        """Return the columns that could be observed and are not yet used. Codes and the like of "Week" come last."""
        observed = {observation.column for observation in self.scenario.fit.observe}
        used = {column.name for column in self.table.columns if self._name_of(column.name) in observed}
        used |= {noise.trials for noise in self.scenario.fit.noise}
        used |= {condition.name for condition in self.scenario.table.where} | {self.scenario.table.by}
        columns = []
        for column in self.table.columns:
            has_numbers = column.kind == "number" and not np.isnan(column.values).all()
            if has_numbers and not self.table.is_time(column) and column.name not in used:
                columns.append(column)
        columns.sort(key=lambda column: (labels_places(self.table, column), headings.names_time(column.name)))
        return [column.name for column in columns]

    async def choose_columns(self, opened: Scenario, look: Look) -> None:
        """Ask which columns were observed, and what each of them counts."""
        if not self._columns():
            for column in self.table.columns:
                if column.error:
                    raise column.error.in_file(self.table.file)
            raise InputError("the file has no column of numbers besides its time.")
        while not self.scenario.rt.generation and (self._columns() or self._may_join):
            name = await self._choose_column(self._columns())
            if name is None:
                break
            column = self.table.column(name)
            is_total = await self._is_total(column)
            question = ObservedColumn(self.scenario, opened, self.table, column, self._name_of(name), is_total)
            height = min(max(self.app.size.height - 12, 6), 20)
            self.scenario = question.answered(await self._answer(partial(question.dialog, look, height)))

    async def _choose_column(self, names: list[str]) -> str | None:
        """Return the name of a column, or None if the user wants no more."""
        if not self.scenario.fit.observe:
            return names[await self._choose("Which column was observed?", names)]
        index = await self._choose("Another column?", ["(no more)", *names, "(one from another file)"])
        if index <= len(names):
            return names[index - 1] if index else None
        self._earlier_columns |= {column.name for column in self.table.columns}
        path = await self._answer(lambda last: _browser(last or "", self.scenario.fit.data))
        self.scenario = self.scenario.with_settings(data=[*self.scenario.fit.data, path])
        await self.choose_rows()
        names = self._columns()
        return names[await self._choose("Which column was observed?", names)] if names else None

    @property
    def _may_join(self) -> bool:
        """Whether to offer another file even when this one has no more columns: if the model follows an outbreak."""
        return bool(self.scenario.fit.drift)

    def _name_of(self, column: str) -> str:
        """Return the name by which the settings know a column of the file that is being read."""
        return f"{Path(self.table.file).name}:{column}" if column in self._earlier_columns else column

    async def choose_generation(self) -> None:
        """Ask for the generation interval."""

        def dialog(last: str | None) -> FieldsDialog:
            editor = generation_editor(self.scenario, last or self.scenario["generation"])
            advice = "About 3 days for flu, 5 for COVID-19 and 12 for measles."
            return FieldsDialog("How long from one infection to the next?", advice, editor, with_generation)

        def with_generation(text: str) -> Scenario:
            return self.scenario.with_settings(generation=text)

        self.scenario = with_generation(await self._answer(dialog))

    async def _is_total(self, column: Column) -> bool:
        """Whether the column is a running total. New cases can rise steadily too, so ask unless its name tells."""
        model = self.scenario.model
        name = column.name
        is_curve = name.casefold() in map(str.casefold, model.curve_names)
        if is_curve or not model.infected or not looks_cumulative(column, self.table.time.values):
            return False
        if headings.names_total(name) or re.search("new|daily|weekly", name, re.I):
            return headings.names_total(name)
        answers = ["No: each row stands on its own", "Yes: each row includes those before it"]
        return bool(await self._choose(f"'{name}' only rises. Is it a running total?", answers))

    async def choose_free(self) -> None:
        """Ask which values to fit and give them wide priors, unless the scenario has priors that still apply."""
        scenario = self.scenario
        model = scenario.model
        shares = {name for observation in scenario.fit.observe for name in observation.shares}
        priors = [str(prior) for prior in scenario.fit.free if prior.name in model.quantities or prior.name in shares]
        if not priors:
            priors = await self._ask_for_priors()
        self.scenario = scenario.with_settings(free=priors)

    async def _ask_for_priors(self) -> list[str]:
        start = self.scenario.start()
        names = variable_names(self.scenario.model)
        likely = likely_free(self.scenario)
        lines = []
        for name in names:
            is_ticked = name in likely and start[name] > 0 and not is_indexed(name)
            lines.append(ChecklistLine(f"{name} = {value_in_words(self.scenario, name, start[name])}", is_ticked))
        ticked = await self._answer(lambda _: Checklist("Which values are to be fitted?", lines))
        seeds = seeds_of(self.scenario)
        largest_seed = population_of(self.scenario) / 10
        priors = []
        for index in ticked:
            name = names[index]
            prior = default_prior(start[name], at_least=largest_seed if name in seeds else 0.0)
            priors.append(f"{name}={prior}")
        return priors


def _last_table(scenario: Scenario) -> DataTable:
    path = Path(scenario.fit.data[-1]).expanduser()
    return read_table(path, options_for(scenario, path), (), scenario.contents)


def _reason(error: InputError) -> list[str]:
    """Return the error's message as wrapped lines, without its last sentence, which advises on flags."""
    message = error.problems[0].message.rsplit(". ", 1)[0].removesuffix(".")
    return textwrap.wrap(f"{message[:1].upper()}{message[1:]}.", 70)


def _preview(table: DataTable) -> list[str]:
    def text(cell: object) -> str:
        return rounded(cell, 6).replace("undefined", "") if isinstance(cell, float) else shorten(str(cell), 18)

    columns = [[text(name), *map(text, values)] for name, values in table.table(slice(_PREVIEW_ROWS)).items()]
    rows = list(zip(*columns))
    notes = [table.time_note()] if table.found_time else []
    notes += table.notes[:2]
    return [*table_lines(rows), f"({len(table.lines):,} rows)", *(note.text for note in notes)]
