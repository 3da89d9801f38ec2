"""Asks where to save a run, the compared runs or a model's text, and saves it."""

from __future__ import annotations

import asyncio
import os
import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from textual.app import App

from ztui.app.drafts import Draft
from ztui.app.edits import compared_runs
from ztui.app.pending_save import finished_run
from ztui.app.pins import comparison, pinned_part, together
from ztui.app.screens.dialogs import Confirm
from ztui.app.screens.file_browser import FileBrowser
from ztui.app.session import Session
from ztui.app.views import CHART, STABILITY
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
from ztui.results import Diagram, Note, Plan, Rank
from ztui.scenario.paths import input_files
from ztui.scenario.scenario import Scenario

T = TypeVar("T")

_ADVICE = (
    "As .csv, .json, .png, .svg or .pdf, with its scenario beside it.\n"
    "As .html or .md, a brief to send. As .toml or .xml, only the model."
)


def suggested_name(scenario: Scenario, ending: str = "") -> str:
    """Return a name that no file has yet: the scenario's, with `ending` or else with its study and ".csv"."""
    name = re.sub(r"[^\w.-]+", "_", scenario.name)
    study_tag = f"-{scenario.study}"
    if scenario.study != CHART.study:
        name += study_tag
    if ending:
        name = name.removesuffix(study_tag)
    name += ending or ".csv"
    stem, _, suffix = name.rpartition(".")
    number = 1
    while replaced_files(Path(name), with_scenario=True):
        number += 1
        name = f"{stem}-{number}.{suffix}"
    return name


def _is_model(path: Path) -> bool:
    return path.suffix.lower() in (".toml", *sbml.SUFFIXES)


def _with_suffix(text: str, suffix: str) -> Path:
    if not text.strip():
        raise InputError("Give a file name.")
    path = Path(os.path.expanduser(text.strip()))
    return path if path.suffix or os.path.exists(path) else Path(f"{path}{suffix}")


def _path_of(session: Session, text: str) -> Path:
    """Return the path that was typed for a run or its model. Raises InputError if it cannot be saved there."""
    path = _with_suffix(text, ".csv")
    scenario = session.scenario
    if session.workspace.draft and path.suffix.lower() == ".toml":
        return _path_ending_in(".toml", session, text)
    if _is_model(path):
        check_place(path, input_files(scenario))
    else:
        saving.check_target(path, scenario)
    return path


def _path_ending_in(suffix: str, session: Session, text: str) -> Path:
    """Return the typed path. Raises InputError if it has another suffix, or is an input other than the draft's file."""
    path = _with_suffix(text, suffix)
    if path.suffix.lower() != suffix:
        raise InputError(f"This is saved as {suffix}. Give a name that ends so.")
    draft = session.workspace.draft
    replaceable = draft.path if draft and suffix == ".toml" else ""
    check_place(path, [file for file in input_files(session.scenario) if os.path.abspath(file) != replaceable])
    return path


async def ask_and_save(app: App[int], session: Session, page: Callable[[], Page]) -> Note | None:
    """Ask for a path, and save the view's run there once it has ended, with `page()` for a figure.

    Return what the log should say, or None if the user backed out.
    """
    draft = session.workspace.draft
    advice = _ADVICE
    if session.workspace.has_unsaved_text:
        advice += "\nThe model's text is unsaved: a name in .toml saves it."
    path = await _ask_where(app, advice, suggested_name(session.workspace.wanted), partial(_path_of, session))
    if path is None:
        return None
    if draft and path.suffix.lower() == ".toml":
        return _save_draft(session, draft, path)
    if session.runner.is_running:
        warning = f"{path} will be saved when the run ends. Esc stops it and saves the part done."
        session.say(Note(warning, Rank.WARNING))
    session.pending_saves.append(path.name)
    try:
        return await _save_when_finished(session, path, page)
    finally:
        session.pending_saves.remove(path.name)


async def _save_when_finished(session: Session, path: Path, page: Callable[[], Page]) -> Note:
    wanted = session.workspace.wanted
    changed_values = session.workspace.changed_values
    run = await finished_run(session)
    if run is None:
        return Note(f"There is no result to save as {path.name}.", Rank.ERROR)
    is_still_on_show = gives_same_result(session.workspace.wanted, wanted)
    pages = []
    compared = []
    if is_still_on_show and saving.is_brief(path):
        pages = saving.main_pages(run.scenario, run.result, session.workspace.backdrop)
        if session.workspace.pins and pinned_part(run.result):
            compared = comparison(compared_runs(session), session.scenario.model, session.scenario.model.label)
    elif is_still_on_show:
        pages = [page()]
        if isinstance(run.result, Diagram) and not pages[0].charts:  # the user means the report's table
            run = Run(
                replace(run.scenario, study=STABILITY.study), replace(run.result.analysis, files=run.result.files)
            )
    if changed_values and not isinstance(run.result, Plan):  # whose own values replace the form's
        run = replace(run, scenario=replace(run.scenario, title=f"{run.scenario.title} ({changed_values})"))
    return await save_run(path, run, pages, compared)


async def ask_and_save_compared(app: App[int], session: Session) -> Note | None:
    """Save the compared runs as one CSV or a brief. Return what the log should say, or None if the user backed out."""
    name = suggested_name(session.scenario, "-compared.csv")
    advice = "The runs as one CSV, with a column for the run.\nAs .html or .md, a brief to send."

    def path_of(text: str) -> Path:
        if saving.is_brief(Path(text.strip())):
            return _path_of(session, text)
        return _path_ending_in(".csv", session, text)

    path = await _ask_where(app, advice, name, path_of, has_scenario=False)
    if path is None:
        return None
    if saving.is_brief(path):
        if not (session.run and pinned_part(session.run.result)):
            session.set_view(CHART)
        return await _save_when_finished(session, path, lambda: Page(""))
    try:
        await _in_thread(partial(write_files, {path: csv_chunks(together(compared_runs(session)))}, waits=False))
    except InputError as error:
        return Note(f"{error} The runs are still here.", Rank.ERROR)
    return Note(f"Saved {os.path.abspath(path)}.", Rank.ANSWER)


async def ask_and_save_draft(app: App[int], session: Session) -> Note | None:
    """Save the model's text. It asks where only if the text has no file, or its file has changed on disk.

    Return what the log should say, or None if there is no text or the user backed out.
    """
    draft = session.workspace.draft
    if draft is None:
        return None
    with suppress(InputError):
        if draft.path and read_text(Path(draft.path)) == draft.saved:
            return _save_draft(session, draft, Path(draft.path))
    name = draft.path or suggested_name(session.scenario, ".toml")
    advice = "The model's text."
    if draft.path:
        advice += " Its file has changed on disk."
    path = await _ask_where(app, advice, name, partial(_path_ending_in, ".toml", session))
    return _save_draft(session, draft, path) if path else None


async def may_quit(app: App[int], session: Session) -> bool:
    """Return whether the app may quit, after asking about anything that is not yet saved."""
    if session.pending_saves:
        question = f"{listed(session.pending_saves)} is not saved yet.\nQuit without it?"
        if not await app.push_screen_wait(Confirm("Quit", question)):
            return False
    return await may_leave_draft(app, session)


async def may_leave_draft(app: App[int], session: Session) -> bool:
    """Return whether the model's text may be left behind: it is saved, or the user gives it up when asked."""
    if not session.workspace.has_unsaved_text:
        return True
    state = "is unsaved, and has a mistake that keeps it from opening" if session.file_error else "is unsaved"
    question = f"The model's text {state}.\nSave it first? Esc stays."
    wants_to_save = await app.push_screen_wait(Confirm("Unsaved", question))
    if wants_to_save is None:  # Esc
        return False
    if not wants_to_save:
        return True
    note = await ask_and_save_draft(app, session)
    session.say(note)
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
    changed_values = session.workspace.changed_values
    if changed_values:
        return Note(
            f"{saved} That is its text, without {changed_values}. Saving the run keeps those too.", Rank.WARNING
        )
    return Note(saved, Rank.ANSWER)


async def _ask_where(
    app: App[int], advice: str, name: str, path_of: Callable[[str], Path], has_scenario: bool = True
) -> Path | None:
    """Ask until the user gives a path that is free or may be replaced, or backs out."""
    while True:
        answer = await app.push_screen_wait(FileBrowser("Save", advice, name, path_of, (Path(name).suffix,)))
        if not answer:
            return None
        name = answer
        path = path_of(name)
        holds_result = has_scenario or saving.is_brief(path)
        existing = replaced_files(path, with_scenario=holds_result and not _is_model(path))
        if not existing or await app.push_screen_wait(Confirm("Save", f"Replace {listed(existing)}?")):
            return path


async def save_run(path: Path, run: Run, pages: list[Page], compared: Sequence[Sequence[str]] = ()) -> Note:
    """Save the run, or only its model, as the suffix asks. Return what the log should say."""
    try:
        if _is_model(path):
            write_files({path: [model_bytes(run.scenario, path.suffix)]}, waits=False)
            return Note(f"Saved the model as {os.path.abspath(path)}.", Rank.ANSWER)
        save = partial(saving.save, path, run.scenario, run.result, pages=pages, waits=False, compared=compared)
        saved = await _in_thread(save)
    except InputError as error:
        return Note(f"{error} The run is still here.", Rank.ERROR)
    result_file, *files_beside = saved
    remember_files(files_beside, "saved")
    remember_files(saved)
    message = f"Saved {listed([os.path.abspath(result_file), *(file.name for file in files_beside)])}."
    if run.result.progress < 1:
        message += " It holds the part done; its scenario runs to the end."
    warning = saving.of_format(path)
    return Note(f"{message} {warning}", Rank.WARNING) if warning else Note(message, Rank.ANSWER)


async def _in_thread(function: Callable[[], T]) -> T:
    """Call the function in a daemon thread. That of `asyncio.to_thread`, stuck on a full pipe, would block the exit."""
    future: Future[T] = Future()

    def work() -> None:
        future.set_running_or_notify_cancel()
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return await asyncio.wrap_future(future)
