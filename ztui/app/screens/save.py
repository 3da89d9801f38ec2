"""Asks where to save a run, and saves it."""

from __future__ import annotations

import asyncio
import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from textual.app import App

from ztui.app.screens.dialogs import Confirm, Prompt
from ztui.app.session import Session
from ztui.app.workspace import Run
from ztui.charts import saving
from ztui.charts.spec import Page
from ztui.io import sbml
from ztui.io.atomic import write_files
from ztui.io.export import check_place, replaced_files
from ztui.io.preferences import remember_saved
from ztui.io.targets import model_bytes
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Diagram, Note
from ztui.scenario.scenario import Scenario

_ADVICE = "As .csv, .json, .png, .svg or .pdf, with its scenario beside it.\nAs .toml or .xml, only the model."


def suggested_name(scenario: Scenario) -> str:
    """A name that no file has yet."""
    stem = re.sub(r"[^\w.-]+", "_", scenario.name) + ("" if scenario.study == "simulate" else f"-{scenario.study}")
    paths = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.csv") for number in count(1))
    return next(str(path) for path in paths if not replaced_files(path, with_scenario=True))


def _is_model(path: Path) -> bool:
    return path.suffix.lower() in (".toml", *sbml.SUFFIXES)


def _path_of(scenario: Scenario, text: str) -> Path:
    if not text.strip():
        raise InputError("Give a file name.")
    path = Path(os.path.expanduser(text.strip()))
    path = path if path.suffix or os.path.exists(path) else Path(f"{path}.csv")
    if _is_model(path):
        check_place(path, scenario.inputs)
    else:
        saving.check_target(path, scenario)
    return path


async def ask_and_save(app: App[int], session: Session, page: Callable[[], Page]) -> Note | None:
    """Save the view's run once it has ended, with `page()` for a figure. None if the user backed out."""
    if (path := await _ask_where(app, session.workspace.wanted)) is None:
        return None
    if session.runner.is_running:
        session.say(Note(f"{path} will be saved when the run ends. Esc stops it and saves the part done.", "warning"))
    await session.idle.wait()
    if (run := session.run) is None:
        return Note("There is no result to save.", "error")
    if changed := session.workspace.changed_values:
        run = replace(run, scenario=replace(run.scenario, title=f"{run.scenario.title} ({changed})"))
    if isinstance(run.result, Diagram) and not page().charts:  # the report is on show, so its table is meant
        run = Run(replace(run.scenario, study="analyse"), run.result.analysis)
    return await _save(path, run, page())


async def _ask_where(app: App[int], scenario: Scenario) -> Path | None:
    name: str | None = suggested_name(scenario)
    while name := await app.push_screen_wait(Prompt("Save", _ADVICE, name or "", partial(_path_of, scenario))):
        path = _path_of(scenario, name)
        existing = replaced_files(path, with_scenario=not _is_model(path))
        agreed = await app.push_screen_wait(Confirm("Save", f"Replace {listed(existing)}?")) if existing else True
        if agreed:
            return path
    return None


async def _save(path: Path, run: Run, page: Page) -> Note:
    try:
        if _is_model(path):
            write_files({path: [model_bytes(run.scenario, path.suffix)]})
            return Note(f"Saved the model as {os.path.abspath(path)}.", "outcome")
        saved = await asyncio.to_thread(saving.save, path, run.scenario, run.result, pages=[page])
    except InputError as error:
        return Note(f"{error} The run is still here.", "error")
    for scenario_path in saved[1:]:
        remember_saved(scenario_path)
    part = " It holds the part done; its scenario runs to the end." if run.result.progress < 1 else ""
    return Note(f"Saved {listed([os.path.abspath(saved[0]), *(each.name for each in saved[1:])])}.{part}", "outcome")
