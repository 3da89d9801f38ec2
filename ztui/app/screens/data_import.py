"""Opens a data file and asks, by keyboard, which columns to fit and which values to free."""

from __future__ import annotations

import asyncio
from pathlib import Path

from textual.app import App
from textual.widgets import Static

from ztui.app.editors.notations import incidences_of
from ztui.app.editors.prior import default_prior
from ztui.app.screens.dialogs import Checklist, Chooser, Dialog
from ztui.app.screens.file_browser import FileBrowser
from ztui.app.views import variable_names
from ztui.io.preferences import remember_files
from ztui.io.tables.reader import DataTable, read_table
from ztui.model.errors import InputError
from ztui.model.model import as_written
from ztui.model.text import rounded, shorten
from ztui.scenario.scenario import Scenario

_PREVIEW_ROWS = 4


async def ask_for_data(app: App[int], scenario: Scenario) -> Scenario | None:
    """The scenario with the answers, or None if the user backed out. Raises InputError for an unreadable file."""

    def check(text: str) -> None:
        if not Path(text.strip()).expanduser().is_file():
            raise InputError("There is no such file.")

    path = await app.push_screen_wait(
        FileBrowser("Data", "A table, such as a CSV file.", scenario.fit.data, check, (".csv", ".tsv", ".txt", ".dat"))
    )
    if not path:
        return None
    scenario = scenario.with_settings(data=path, time="", where=(), window="", origin="")
    notice = Dialog[None]("Data", Static("Reading the file..."))
    app.push_screen(notice)  # or keys typed ahead would act on the form
    try:
        table = await asyncio.to_thread(read_table, Path(scenario.fit.data).expanduser(), scenario.table)
    finally:
        if is_wanted := app.screen is notice:
            await app.pop_screen()
    if not is_wanted:
        return None
    remember_files([Path(path).expanduser()])
    preview = _preview(table)

    async def choose(heading: str, lines: list[str]) -> str:
        index = await app.push_screen_wait(Chooser(heading, lines, preview))
        return "" if index is None else lines[index]

    for column in table.columns:
        if column.is_ambiguous:
            raise InputError(f"{column.problem} Those are rows of the Fit view.")
    usable = [column.name for column in table.columns if column.kind != "text"]
    if not (time := await choose("Which column is the time?", sorted(usable, key=lambda name: name != table.time))):
        return None
    model, observed = scenario.model, list[str]()
    curves = [*as_written(model.infected)[::-1], *model.compartments, *model.curve_names]
    curves = [*dict.fromkeys(curves), *(f"change({name})" for name in dict.fromkeys(curves)), *incidences_of(model)]
    left = [column.name for column in table.columns if column.kind == "number" and column.name != time]
    done = "(no more)"
    while left:
        column_name = await choose(
            "Another column?" if observed else "Which column was observed?", [done] * bool(observed) + left
        )
        if column_name == done:
            break
        if not column_name or not (curve := await choose(f"What does '{column_name}' count?", curves)):
            return None
        observed.append(f"{curve}={column_name}")
        left.remove(column_name)
    scenario = scenario.with_settings(time=time, observe=observed)
    return scenario if scenario.fit.free else await _ask_what_is_free(app, scenario)


async def _ask_what_is_free(app: App[int], scenario: Scenario) -> Scenario | None:
    model, start = scenario.model, scenario.start()
    names = variable_names(model)
    observed = [each.name for each in scenario.fit.observe]
    lines = [
        (
            f"{name} = {rounded(start[name])}",
            name in (*model.parameter_names, *observed)
            and start[name] > 0
            and "[" not in name
            and name not in model.scales,
        )
        for name in names
    ]
    chosen = await app.push_screen_wait(Checklist("Which values are to be fitted?", lines))
    if not chosen:
        return None

    return scenario.with_settings(free=[f"{names[index]}={default_prior(start[names[index]])}" for index in chosen])


def _preview(table: DataTable) -> list[str]:
    columns = []
    for name, values in table.head(_PREVIEW_ROWS).table().items():
        cells = [
            shorten(str(cell), 18) if values.dtype.kind != "f" else rounded(cell, 6).replace("undefined", "")
            for cell in values
        ]
        cells = [shorten(name, 18), *cells]
        columns.append([cell.ljust(max(map(len, cells))) for cell in cells])
    head, *rows = ("  ".join(row) for row in zip(*columns))
    return [f"# {head}", *rows, f"({len(table.lines):,} rows)", *(note.text for note in table.notes[:3])]
