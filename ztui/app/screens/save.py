"""Asks where to save a run, the compared runs or a model's text, and saves it."""

from __future__ import annotations

import asyncio
import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import TypeVar

from textual.app import App

from ztui.app.drafts import Draft
from ztui.app.edits import compared_runs
from ztui.app.pending_save import finished_run
from ztui.app.pins import together
from ztui.app.screens.dialogs import Confirm
from ztui.app.screens.file_browser import FileBrowser
from ztui.app.session import Session
from ztui.app.workspace import Run, gives_same_result
from ztui.charts import saving
from ztui.charts.spec import Page
from ztui.io import sbml
from ztui.io.atomic import write_files
from ztui.io.export import check_place, csv_chunks, replaced_files
from ztui.io.preferences import remember_files
from ztui.io.targets import model_bytes
from ztui.io.toml.document import read_text
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Diagram, Note, Rank
from ztui.scenario.paths import input_files
from ztui.scenario.scenario import Scenario

T = TypeVar("T")

_ADVICE = "As .csv, .json, .png, .svg or .pdf, with its scenario beside it.\nAs .toml or .xml, only the model."


def suggested_name(scenario: Scenario, ending: str = "") -> str:
    """A name that no file has yet."""
    stem = re.sub(r"[^\w.-]+", "_", scenario.name) + ("" if scenario.study == "simulate" else f"-{scenario.study}")
    stem, _, suffix = (stem.removesuffix(f"-{scenario.study}") + ending if ending else f"{stem}.csv").rpartition(".")
    paths = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.{suffix}") for number in count(1))
    return next(str(path) for path in paths if not replaced_files(path, with_scenario=True))


def _is_model(path: Path) -> bool:
    return path.suffix.lower() in (".toml", *sbml.SUFFIXES)


def _with_suffix(text: str, suffix: str) -> Path:
    if not text.strip():
        raise InputError("Give a file name.")
    path = Path(os.path.expanduser(text.strip()))
    return path if path.suffix or os.path.exists(path) else Path(f"{path}{suffix}")


def _path_of(session: Session, text: str) -> Path:
    path, scenario = _with_suffix(text, ".csv"), session.scenario
    if session.workspace.draft and path.suffix.lower() == ".toml":
        return _only(".toml", session, text)
    if _is_model(path):
        check_place(path, input_files(scenario))
    else:
        saving.check_target(path, scenario)
    return path


def _only(suffix: str, session: Session, text: str) -> Path:
    """A path with that suffix. It is no input of the scenario, but for the draft's own file."""
    path, draft = _with_suffix(text, suffix), session.workspace.draft
    if path.suffix.lower() != suffix:
        raise InputError(f"This is saved as {suffix}. Give a name that ends so.")
    own = draft.path if draft and suffix == ".toml" else ""
    check_place(path, [each for each in input_files(session.scenario) if os.path.abspath(each) != own])
    return path


async def ask_and_save(app: App[int], session: Session, page: Callable[[], Page]) -> Note | None:
    """Save the view's run once it has ended, with `page()` for a figure. None if the user backed out."""
    scenario, draft = session.workspace.wanted, session.workspace.draft
    advice = _ADVICE
    if draft and draft.is_unsaved:
        advice += "\nThe model's text is unsaved: a name in .toml saves it."
    if (path := await _ask_where(app, advice, suggested_name(scenario), partial(_path_of, session))) is None:
        return None
    if draft and path.suffix.lower() == ".toml":
        return _save_draft(session, draft, path)
    if session.runner.is_running:
        session.say(
            Note(f"{path} will be saved when the run ends. Esc stops it and saves the part done.", Rank.WARNING)
        )
    wanted, changed = session.workspace.wanted, session.workspace.changed_values
    session.pending_saves.append(path.name)
    try:
        if (run := await finished_run(session)) is None:
            return Note(f"There is no result to save as {path.name}.", Rank.ERROR)
        pages = [page()] if gives_same_result(session.workspace.wanted, wanted) else []
        if changed:
            run = replace(run, scenario=replace(run.scenario, title=f"{run.scenario.title} ({changed})"))
        if (
            isinstance(run.result, Diagram) and pages and not pages[0].charts
        ):  # the report is on show: its table is meant
            run = Run(replace(run.scenario, study="analyse"), replace(run.result.analysis, files=run.result.files))
        return await save_run(path, run, pages)
    finally:
        session.pending_saves.remove(path.name)


async def ask_and_save_compared(app: App[int], session: Session) -> Note | None:
    name = suggested_name(session.scenario, "-compared.csv")
    advice = "The runs as one CSV, with a column for the run."
    if (path := await _ask_where(app, advice, name, partial(_only, ".csv", session), has_scenario=False)) is None:
        return None
    try:
        await _in_thread(partial(write_files, {path: csv_chunks(together(compared_runs(session)))}, waits=False))
    except InputError as error:
        return Note(f"{error} The runs are still here.", Rank.ERROR)
    return Note(f"Saved {os.path.abspath(path)}.", Rank.ANSWER)


async def ask_and_save_draft(app: App[int], session: Session) -> Note | None:
    """To its own file without asking, unless that has changed meanwhile."""
    if (draft := session.workspace.draft) is None:
        return None
    with suppress(InputError):
        if draft.path and read_text(Path(draft.path)) == draft.saved:
            return _save_draft(session, draft, Path(draft.path))
    name = draft.path or suggested_name(session.scenario, ".toml")
    path = await _ask_where(
        app,
        "The model's text." + (" Its file has changed on disk." if draft.path else ""),
        name,
        partial(_only, ".toml", session),
    )
    return _save_draft(session, draft, path) if path else None


async def may_quit(app: App[int], session: Session) -> bool:
    if session.pending_saves:
        question = f"{listed(session.pending_saves)} is not saved yet.\nQuit without it?"
        if not await app.push_screen_wait(Confirm("Quit", question)):
            return False
    return await may_leave_draft(app, session)


async def may_leave_draft(app: App[int], session: Session) -> bool:
    """Whether the model's text may be left behind: it is saved, or the user gives it up."""
    draft = session.workspace.draft
    if not (draft and draft.is_unsaved):
        return True
    state = "is unsaved, and has a mistake that keeps it from opening" if session.file_error else "is unsaved"
    wants_it = await app.push_screen_wait(Confirm("Unsaved", f"The model's text {state}.\nSave it first? Esc stays."))
    if not wants_it:
        return wants_it is not None
    session.say(note := await ask_and_save_draft(app, session))
    return note is not None and note.rank is not Rank.ERROR


def _save_draft(session: Session, draft: Draft, path: Path) -> Note:
    try:
        write_files({path: [draft.text.encode("utf-8", "replace")]}, waits=False)
    except InputError as error:
        return Note(f"{error} The text is still here.", Rank.ERROR)
    session.set_draft(Draft(draft.text, draft.text, os.path.abspath(path), path.stem))
    remember_files([path], "saved")
    remember_files([path])
    saved = f"Saved the model as {os.path.abspath(path)}."
    if more := session.workspace.changed_values:
        return Note(f"{saved} That is its text, without {more}. Saving the run keeps those too.", Rank.WARNING)
    return Note(saved, Rank.ANSWER)


async def _ask_where(
    app: App[int], advice: str, name: str | None, path_of: Callable[[str], Path], has_scenario: bool = True
) -> Path | None:
    while name := await app.push_screen_wait(
        FileBrowser("Save", advice, name or "", path_of, (Path(name or "").suffix,))
    ):
        path = path_of(name)
        existing = replaced_files(path, with_scenario=has_scenario and not _is_model(path))
        agreed = await app.push_screen_wait(Confirm("Save", f"Replace {listed(existing)}?")) if existing else True
        if agreed:
            return path
    return None


async def save_run(path: Path, run: Run, pages: list[Page]) -> Note:
    """Save the run, or only its model, as the suffix asks. Return what the log should say."""
    try:
        if _is_model(path):
            write_files({path: [model_bytes(run.scenario, path.suffix)]}, waits=False)
            return Note(f"Saved the model as {os.path.abspath(path)}.", Rank.ANSWER)
        saved = await _in_thread(partial(saving.save, path, run.scenario, run.result, pages=pages, waits=False))
    except InputError as error:
        return Note(f"{error} The run is still here.", Rank.ERROR)
    remember_files(saved[1:], "saved")
    remember_files(saved)
    part = " It holds the part done; its scenario runs to the end." if run.result.progress < 1 else ""
    told = f"Saved {listed([os.path.abspath(saved[0]), *(each.name for each in saved[1:])])}.{part}"
    warning = saving.of_unknown_suffix(path)
    return Note(f"{told} {warning}", Rank.WARNING) if warning else Note(told, Rank.ANSWER)


async def _in_thread(function: Callable[[], T]) -> T:
    """Unlike `asyncio.to_thread`, in one that cannot keep the app from exiting, as a full pipe would."""
    future: Future[T] = Future()

    def work() -> None:
        future.set_running_or_notify_cancel()
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return await asyncio.wrap_future(future)
