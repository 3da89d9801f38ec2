"""Opens a data file and asks, by keyboard, which rows and columns to fit and which values to free."""

from __future__ import annotations

import asyncio
import re
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from textual.app import App
from textual.screen import Screen
from textual.widgets import Static

from ztui.app.editors.observed_column import ObservedColumn
from ztui.app.editors.prior import default_prior, likely_free, seeds_of
from ztui.app.screens.dialogs import Checklist, Chooser, Dialog
from ztui.app.screens.file_browser import FileBrowser
from ztui.app.views import variable_names
from ztui.charts.prose import table_lines
from ztui.charts.terminal.look import Look
from ztui.io.preferences import remember_files
from ztui.io.tables import headings
from ztui.io.tables.columns import Column
from ztui.io.tables.reader import DataTable, read_table
from ztui.io.tables.reshaping import looks_cumulative
from ztui.io.tables.time_axis import TimeAxis
from ztui.model.errors import Ambiguity, InputError
from ztui.model.groups import is_indexed
from ztui.model.text import exact, rounded, shorten
from ztui.scenario.files import FileContent
from ztui.scenario.notations import Assignment
from ztui.scenario.population import population_of
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table

_ADVICE = "A table, such as a CSV file or a workbook."
_PREVIEW_ROWS = 4
_MOST_PLACES = 5000
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
_OF_ONE_FILE = ("time", "where", "count", "cumulative", "sheet", "window", "origin", "observe", "known", "hold_out")
_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day", "number": "plain numbers"}
_WORDS |= {"point": "a decimal point: 1.5", "comma": "a decimal comma: 1,5"}


class _BackedOut(Exception):
    pass


async def ask_for_data(app: App[int], scenario: Scenario, look: Look) -> Scenario | None:
    """The scenario with the answers, or None if the user backed out. Raises InputError for an unreadable file."""

    def check(text: str) -> None:
        if not Path(text.strip()).expanduser().is_file():
            raise InputError("There is no such file.")

    path: str | None = scenario.fit.data
    while path := await app.push_screen_wait(FileBrowser("Data", _ADVICE, path or "", check, _SUFFIXES)):
        stale = (*_OF_ONE_FILE, *(("time_format", "first_year") if scenario.fit.data not in ("", path) else ()))
        defaults = {name: SETTINGS[name].kind.plain(SETTINGS[name].default) for name in stale}
        if answered := await _Import(app, scenario.with_settings(data=path, **defaults)).ask(scenario, look):
            return answered
    return None


class _Import:
    """The questions, in turn. Each answer goes into the `scenario`.

    Esc goes one step back: the questions are gone through again, with every answer but the last.
    """

    table: DataTable

    def __init__(self, app: App[int], scenario: Scenario) -> None:
        self.app, self.scenario = app, scenario
        self._answers: list[Any] = []
        self._asked = 0
        self._withdrawn: Any = None  # the answer that is being asked for again
        self._contents: dict[str, FileContent] = {}
        self._tables: dict[str, DataTable] = {}  # by their settings

    async def ask(self, opened: Scenario, look: Look) -> Scenario | None:
        """Return the scenario with all the answers, or None if the user backed out of the first question."""
        unanswered = self.scenario
        while True:
            self.scenario, self._asked = unanswered, 0
            try:
                await self.choose_rows()
                remember_files([Path(self.scenario.fit.data).expanduser()])
                await self.choose_columns(opened, look)
                await self.choose_free()
                return self.scenario
            except _BackedOut:
                if not self._answers:
                    return None
                self._withdrawn = self._answers.pop()

    async def _answer(self, dialog: Callable[[Any], Screen[Any]]) -> Any:
        """The answer that was given before, or else that of the dialog, which is made from any withdrawn one."""
        if self._asked == len(self._answers):
            withdrawn, self._withdrawn = self._withdrawn, None
            if (answer := await self.app.push_screen_wait(dialog(withdrawn))) is None:
                raise _BackedOut
            self._answers.append(answer)
        self._asked += 1
        return self._answers[self._asked - 1]

    async def _choose(self, heading: str, lines: list[str], above: list[str] | None = None) -> int:
        return await self._answer(lambda last: Chooser(heading, lines, above or _preview(self.table), last or 0))

    async def _table_of(self, scenario: Scenario) -> DataTable:
        key = repr([scenario[name] for name in names_in_table("table")])
        if key not in self._tables:
            notice = Dialog[None]("Data", Static("Reading the file..."))
            self.app.push_screen(notice)  # or keys typed ahead would act on the form
            try:
                path = Path(scenario.fit.data).expanduser()
                self._tables[key] = await asyncio.to_thread(read_table, path, scenario.table, (), self._contents)
            finally:
                if is_wanted := self.app.screen is notice:
                    await self.app.pop_screen()
            if not is_wanted:
                raise _BackedOut
        return self._tables[key]

    async def _read(self, **settings: object) -> None:
        """Read the file with these settings too, and ask wherever it can be read in two ways."""
        self.scenario = scenario = self.scenario.with_settings(**settings)
        try:
            self.table = await self._table_of(scenario)
            for error in (each.error for each in self.table.columns if isinstance(each.error, Ambiguity)):
                raise error
            if self.table.found_time:
                TimeAxis.of(self.table.time, scenario.model.time_unit, scenario.model.calendar)
        except Ambiguity as doubt:
            if scenario[doubt.setting] in doubt.choices:
                raise
            heading = "Which column is the time?" if doubt.setting == "time" else "How is it to be read?"
            index = await self._choose(heading, [_WORDS.get(each, each) for each in doubt.choices], _reason(doubt))
            await self._read(**{doubt.setting: doubt.choices[index]})

    async def choose_rows(self) -> None:
        await self._read()
        await self._choose_sheet()
        if not self.scenario.table.time:
            own = [self.table.time.source.name] if self.table.found_time else []
            names = [*dict.fromkeys([*own, *(each.name for each in self.table.columns if each.kind != "text")])]
            name = names[await self._choose("Which column is the time?", names)]
            if name not in own:
                await self._read(time=name)
        while self.table.time.count < len(self.table.lines) or not self._columns():
            choices = self._ways_to_one_series()
            heading = "The time repeats. Which rows are wanted?"
            if not (settings := [*choices.values()][await self._choose(heading, [*choices])]):
                break
            await self._read(**settings)

    async def _choose_sheet(self) -> None:
        sheets, reason = list(self.table.sheets), None
        while len(sheets) > 1:
            sheet = sheets[await self._choose("Which sheet?", sheets, reason)]
            try:
                await self._read(sheet=sheet)
                break
            except InputError as error:
                reason = _reason(error)

    def _ways_to_one_series(self) -> dict[str, dict[str, object]]:
        """The settings that pick a place, or that count a list."""
        table, where = self.table, self.scenario["where"]
        places: dict[str, dict[str, object]] = {}
        for column in (each for each in table.columns if each.kind == "text" or self._labels_places(each)):
            cells = [cell if isinstance(cell, str) else exact(cell) for cell in dict.fromkeys(column.values.tolist())]
            if 1 < len(cells) <= min(_MOST_PLACES, len(table.lines) // 2):
                for cell in filter(None, cells):
                    places[f"{column.name} = {cell}"] = {"where": [*where, str(Assignment(column.name, cell))]}
        periods = ("day", "week", "month") if table.time.is_date else (table.time.unit or "day",)
        counts: dict[str, dict[str, object]] = {
            f"Each row is a case: count them by {each}": {"count": each}
            for each in periods
            if each in ("day", "week", "month")
        }
        rows_at = np.unique(table.time.values, return_counts=True)[1]
        is_panel = self._columns() and np.mean(rows_at == rows_at.max()) > 0.5
        return (places | counts if is_panel else counts | places) | {"Keep every row": {}}

    def _labels_places(self, column: Column) -> bool:
        """Whether its numbers are codes: by its name, or since each has one row at nearly every time."""
        table = self.table
        if column.kind != "number" or table.is_time(column) or np.isnan(column.values).any():
            return False
        if headings.names_place(column.name):
            return True
        rows, codes = len(table.lines), len(np.unique(column.values))
        is_one_each = np.unique([table.time.values, column.values], axis=1).shape[1] == rows
        return bool(is_one_each and codes > 1 and table.time.count > 2 and codes * table.time.count < 1.25 * rows)

    def _columns(self) -> list[str]:
        """Those that could be observed, and are not yet. Any such as "Week number" or a code come last."""
        taken = {each.column for each in self.scenario.fit.observe} | {each.trials for each in self.scenario.fit.noise}
        columns = (each for each in self.table.columns if each.kind == "number" and not np.isnan(each.values).all())
        taken |= {condition.name for condition in self.scenario.table.where}
        others = (each for each in columns if not self.table.is_time(each) and each.name not in taken)
        ranked = sorted(others, key=lambda column: (self._labels_places(column), headings.names_time(column.name)))
        return [column.name for column in ranked]

    async def choose_columns(self, opened: Scenario, look: Look) -> None:
        if not self._columns():
            errors = (each.error.in_file(self.table.file) for each in self.table.columns if each.error)
            raise next(errors, InputError("the file has no column of numbers besides its time."))
        while names := self._columns():
            has_one = bool(self.scenario.fit.observe)
            heading = "Another column?" if has_one else "Which column was observed?"
            index = await self._choose(heading, (["(no more)"] if has_one else []) + names) - has_one
            if index < 0:
                break
            column = self.table.column(names[index])
            question = ObservedColumn(self.scenario, opened, self.table, column, await self._is_total(column))
            height = min(max(self.app.size.height - 12, 6), 20)
            self.scenario = question.answered(await self._answer(partial(question.dialog, look, height)))

    async def _is_total(self, column: Column) -> bool:
        """New cases can rise from row to row as a total does, so it asks where the name does not tell."""
        model, name = self.scenario.model, column.name
        is_curve = name.casefold() in map(str.casefold, model.curve_names)
        if is_curve or not model.infected or not looks_cumulative(column, self.table.time.values):
            return False
        if headings.names_total(name) or re.search("new|daily|weekly", name, re.I):
            return headings.names_total(name)
        answers = ["No: each row stands on its own", "Yes: each row includes those before it"]
        return bool(await self._choose(f"'{name}' only rises. Is it a running total?", answers))

    async def choose_free(self) -> None:
        scenario, model = self.scenario, self.scenario.model
        shares = {name for each in scenario.fit.observe for name in each.shares}
        if kept := [str(each) for each in scenario.fit.free if each.name in model.quantities or each.name in shares]:
            self.scenario = scenario.with_settings(free=kept)
            return
        start, names = scenario.start(), variable_names(model)
        likely, seeds = likely_free(scenario), seeds_of(scenario)
        lines = [(f"{n} = {rounded(start[n])}", n in likely and start[n] > 0 and not is_indexed(n)) for n in names]
        chosen = await self._answer(lambda _: Checklist("Which values are to be fitted?", lines))
        most = population_of(scenario) / 10
        free = (names[index] for index in chosen)
        self.scenario = scenario.with_settings(
            free=[f"{n}={default_prior(start[n], most * (n in seeds))}" for n in free]
        )


def _reason(error: InputError) -> list[str]:
    """Its lines, without the advice on flags."""
    told = error.problems[0].message.rsplit(". ", 1)[0].removesuffix(".")
    return textwrap.wrap(f"{told[:1].upper()}{told[1:]}.", 70)


def _preview(table: DataTable) -> list[str]:
    def text(cell: object) -> str:
        return rounded(cell, 6).replace("undefined", "") if isinstance(cell, float) else shorten(str(cell), 18)

    columns = [[text(name), *map(text, values)] for name, values in table.table(slice(_PREVIEW_ROWS)).items()]
    notes = [*([table.time_note()] if table.found_time else []), *table.notes[:2]]
    return [*table_lines([*zip(*columns)]), f"({len(table.lines):,} rows)", *(note.text for note in notes)]
