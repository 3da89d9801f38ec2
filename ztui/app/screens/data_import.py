"""Opens a data file and asks, by keyboard, which rows and columns to fit and which values to free."""

from __future__ import annotations

import asyncio
import re
import textwrap
from pathlib import Path

import numpy as np
from textual.app import App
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
from ztui.model.text import rounded, shorten
from ztui.scenario.population import population_of
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS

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

    browser = FileBrowser("Data", "A table, such as a CSV file or a workbook.", scenario.fit.data, check, _SUFFIXES)
    if not (path := await app.push_screen_wait(browser)):
        return None
    stale = (*_OF_ONE_FILE, *(("time_format", "first_year") if scenario.fit.data not in ("", path) else ()))
    defaults = {name: SETTINGS[name].kind.plain(SETTINGS[name].default) for name in stale}
    dialogs = _Import(app, scenario.with_settings(data=path, **defaults))
    try:
        await dialogs.choose_rows()
        remember_files([Path(path).expanduser()])
        await dialogs.choose_columns(scenario, look)
        await dialogs.choose_free()
    except _BackedOut:
        return None
    return dialogs.scenario


class _Import:
    """The questions, in turn. Each answer goes into the `scenario`."""

    table: DataTable

    def __init__(self, app: App[int], scenario: Scenario) -> None:
        self.app, self.scenario = app, scenario

    async def _choose(self, heading: str, lines: list[str], above: list[str] | None = None) -> int:
        index = await self.app.push_screen_wait(Chooser(heading, lines, above or _preview(self.table)))
        if index is None:
            raise _BackedOut
        return index

    async def _read(self, **settings: object) -> None:
        """Read the file with these settings too, and ask wherever it can be read in two ways."""
        self.scenario = scenario = self.scenario.with_settings(**settings)
        notice = Dialog[None]("Data", Static("Reading the file..."))
        self.app.push_screen(notice)  # or keys typed ahead would act on the form
        try:
            try:
                self.table = await asyncio.to_thread(read_table, Path(scenario.fit.data).expanduser(), scenario.table)
            finally:
                if is_wanted := self.app.screen is notice:
                    await self.app.pop_screen()
            if not is_wanted:
                raise _BackedOut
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
        for column in (each for each in table.columns if each.kind == "text" and ";" not in each.name):
            if 1 < len(cells := dict.fromkeys(column.values.tolist())) <= min(_MOST_PLACES, len(table.lines) // 2):
                texts = (f"{column.name}={cell}" for cell in cells if cell and ";" not in cell)
                places |= {text.replace("=", " = ", 1): {"where": [*where, text]} for text in texts}
        periods = ("day", "week", "month") if table.time.is_date else (table.time.unit or "day",)
        counts: dict[str, dict[str, object]] = {
            f"Each row is a case: count them by {each}": {"count": each}
            for each in periods
            if each in ("day", "week", "month")
        }
        rows_at = np.unique(table.time.values, return_counts=True)[1]
        is_panel = self._columns() and np.mean(rows_at == rows_at.max()) > 0.5
        return (places | counts if is_panel else counts | places) | {"Keep every row": {}}

    def _columns(self) -> list[str]:
        """Those that could be observed, and are not yet. Any such as "Week number" come last."""
        taken = {each.column for each in self.scenario.fit.observe} | {each.trials for each in self.scenario.fit.noise}
        columns = (each for each in self.table.columns if each.kind == "number" and not np.isnan(each.values).all())
        names = (each.name for each in columns if not self.table.is_time(each) and each.name not in taken)
        return sorted(names, key=headings.names_time)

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
            if (text := await self.app.push_screen_wait(question.dialog(look, height))) is None:
                raise _BackedOut
            self.scenario = question.answered(text)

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
        lines = [(f"{n} = {rounded(start[n])}", n in likely and start[n] > 0 and "[" not in n) for n in names]
        chosen = await self.app.push_screen_wait(Checklist("Which values are to be fitted?", lines))
        if chosen is None:
            raise _BackedOut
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
    notes = [*([table.told_time()] if table.found_time else []), *table.notes[:2]]
    return [*table_lines([*zip(*columns)]), f"({len(table.lines):,} rows)", *(note.text for note in notes)]
