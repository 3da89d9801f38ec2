"""All of the app's state, with no Textual in it. Every edit goes through `Session.edit`; screens listen and draw."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from enum import Flag, auto

from ztui.app.drafts import TEMPLATE, Draft
from ztui.app.guide import Guide
from ztui.app.history import TYPING, History
from ztui.app.open_files import OpenFiles
from ztui.app.opening import (
    DraftReading,
    new_workspace,
    read_draft,
    unused_input_warnings,
    workspace_at_launch,
)
from ztui.app.runner import PACES, Runner
from ztui.app.views import CLAIMS_STUDY, FIT, PLAN, View
from ztui.app.workspace import Run, Snapshot, Workspace, gives_same_result
from ztui.io.preferences import remember_files
from ztui.io.targets import load
from ztui.model.calendar import Calendar
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Claim, Estimate, Fit, Note, Places, Rank, Result
from ztui.results.places import fit_in
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import without_flags
from ztui.worker.client import Worker


class Change(Flag):
    """What has changed, for listeners. The status and the notes may have changed with any of these."""

    STATUS = 0
    TARGET = auto()  # another preset or file is open
    VIEW = auto()  # a view was chosen
    WORKSPACE = auto()  # by any edit
    PAGE = auto()  # the view has something else to show
    WORKER = auto()  # it came from the worker and not from a key, so it can wait for a slow line


class Session:
    """The workspace, the latest run of each study, and the runner that keeps the view's run up to date."""

    def __init__(
        self, scenario: Scenario, worker: Worker, opened: Scenario | None = None, warnings: Sequence[str] = ()
    ) -> None:
        """`opened` is the scenario before flags changed it, if any did. `warnings` are about those flags."""
        self._warnings = warnings
        self.workspace = replace(Workspace.of(scenario), opened=opened or scenario)
        self.runs: dict[str, Run] = {}  # the latest of each study
        self.runner = Runner(worker, self._take_run, self._take_status, self._take_check)
        self.notice: Note | None = None  # about the last thing that the user did
        self.place = ""  # that which has been opened, among many
        self.history = History()
        self.file_error: InputError | None = None  # in the open file or the draft, whose last good version is shown
        self.idle = asyncio.Event()  # set while nothing is being computed
        self.guide = Guide(self)
        self.listeners: list[Callable[[Change], None]] = [self.guide.follow]
        self.pending_saves: list[str] = []  # the names of files that are yet to be written
        self.open_files = OpenFiles(self)

    @property
    def scenario(self) -> Scenario:
        return self.workspace.scenario

    @property
    def run(self) -> Run | None:
        """The view's latest run, to be drawn as the form now says."""
        run = self.runs.get(self.workspace.study)
        return run and run.drawn_as(self.scenario)

    @property
    def result(self) -> Result | None:
        run = self.runs.get(self.workspace.study)
        return run.result if run else None

    @property
    def shown(self) -> Result | None:
        """The result of the place that has been opened, or else the whole."""
        result = self.result
        return result.results.get(self.place, result) if isinstance(result, Places) else result

    @property
    def fit(self) -> Fit | None:
        """The fit that the view shows, or that its forecast goes on from."""
        return fit_in(self.shown)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Those of the fit on show, or those that the places on show share."""
        if isinstance(self.shown, Places):
            return self.shown.shared
        return self.fit.estimates if self.fit else {}

    @property
    def calendar(self) -> Calendar | None:
        """The calendar of the data being fitted, or else the model's."""
        fit: Result | None = self.fit
        if not fit and self.workspace.shows_forecast and FIT.study in self.runs:  # its forecast is yet to come
            fit = self.runs[FIT.study].result
        if isinstance(fit, Fit) and fit.calendar:
            return Calendar(*fit.calendar)
        return self.scenario.model.calendar

    @property
    def has_picture(self) -> bool:
        return getattr(self.result, "picture", None) is not None

    @property
    def notes(self) -> list[Note]:
        """What the log shows: the notice, any errors, and then the result's own notes."""
        runner = self.runner
        result = self.shown
        notes = [self.notice] if self.notice else []
        if self.file_error:
            notes.append(Note(f"{self.file_error}\nThe chart is of the last version that could be read.", Rank.ERROR))
        if runner.error:
            notes.append(Note(runner.error, Rank.ERROR))
        if result and result.failure and runner.state == "failed":
            notes.append(Note(result.failure, Rank.ERROR))
        if runner.waiting_for:
            notes.append(Note(runner.waiting_for, Rank.WARNING))
        if result and not runner.error:
            notes += result.notes
        return [replace(note, text=without_flags(note.text)) for note in notes]

    @property
    def status(self) -> str:
        """The runner's status, and once it is done whether a second method agrees with the result."""
        result = self.result
        if self.runner.state != "done" or not result or not result.checked.runs:
            return self.runner.status
        verdict = "checked ✓" if result.checked.is_trusted else "in doubt"
        return f"{self.runner.status} · {verdict}"

    @property
    def awaits_data(self) -> bool:
        """Whether the view is of a fit that has nothing to fit yet."""
        scenario = self.scenario
        has_stand_in = scenario.fit.stand_in and self.workspace.shows_fit
        return self.workspace.view is FIT and not (scenario.fit.data or scenario.data or has_stand_in)

    @property
    def awaits_question(self) -> bool:
        """Whether the view is of a plan that has nothing to change yet, or no aim."""
        plan = self.scenario.plan
        return self.workspace.view is PLAN and not (plan.vary and plan.aims)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.workspace, dict(self.runs))

    def edit(
        self, workspace: Workspace, notice: Note | None = None, change: Change = Change.WORKSPACE, gesture: str = ""
    ) -> None:
        """Take the workspace as a step that can be undone. Edits in a row with the same `gesture` are one step."""
        self.history.record(self.workspace, workspace, gesture)
        self._show(workspace, notice, change)

    def undo(self) -> None:
        self._go_to(self.history.undo(self.workspace), "Undone. U does it again.", "There is nothing to undo.")

    def redo(self) -> None:
        self._go_to(self.history.redo(self.workspace), "Done again.", "There is nothing to redo.")

    def _go_to(self, workspace: Workspace | None, done: str, otherwise: str) -> None:
        if workspace is None:
            self.say(Note(otherwise))
            return
        change = Change.PAGE
        if workspace.view is not self.workspace.view:
            change |= Change.VIEW
        if workspace.opened.name != self.workspace.opened.name:
            self.runs = {}
            change |= Change.TARGET | Change.VIEW
        self.open_files.mark_read(workspace.opened)
        self.file_error = _error_in(workspace.draft)
        self._show(workspace, Note(done), change)

    def _show(self, workspace: Workspace, notice: Note | None, change: Change) -> None:
        """Take the workspace, and compute what its view shows unless that is known or on its way."""
        self.workspace = replace(workspace, scenario=workspace.scenario.seeded())
        self.notice = notice
        if Change.VIEW in change or not workspace.scenario.has_places:
            self.place = ""
        runner = self.runner
        revised = self._drop_stale_runs()
        if revised:
            runner.stop("stopped")
            self.notice = notice or Note(f"{listed(revised)} has changed, so this is worked out anew.", Rank.WARNING)
            change |= Change.PAGE
        run = self.runs.get(self.workspace.study)
        wanted = self.workspace.wanted
        if run and wanted.has_places and not run.scenario.has_places:  # its answer would stand for long, as if theirs
            del self.runs[self.workspace.study]
            run = None
            change |= Change.PAGE
        if self.awaits_data or self.awaits_question:
            runner.stop("no data yet" if self.awaits_data else "no question yet")
            self.runs.pop(self.workspace.study, None)
            change |= Change.PAGE
        elif runner.is_running and runner.scenario and gives_same_result(runner.scenario, wanted):
            change |= Change.PAGE
        elif run and gives_same_result(run.scenario, wanted):
            runner.stop(_state_after(run.result))
            runner.check(run)
            change |= Change.PAGE
        else:
            runner.start(wanted)
        self._announce(change | Change.WORKSPACE)

    def _drop_stale_runs(self) -> list[str]:
        """Forget the runs whose files have been revised. Return the names of those files, if the view's was one."""
        revised = {study: self.open_files.revised(run.result) for study, run in self.runs.items()}
        self.runs = {study: run for study, run in self.runs.items() if not revised[study]}
        return revised.get(self.workspace.study, [])

    def set_scenario(self, scenario: Scenario, notice: Note | None = None, gesture: str = "") -> None:
        self.edit(replace(self.workspace, scenario=scenario), notice, gesture=gesture)

    def set_view(self, view: View, scenario: Scenario | None = None, notice: Note | None = None) -> None:
        workspace = replace(self.workspace, view=view, scenario=scenario or self.scenario)
        self.edit(workspace, notice, Change.VIEW | Change.PAGE)

    def open_place(self, name: str) -> None:
        """Show one of many places, or with "" all of them again."""
        result = self.result
        if isinstance(result, Places) and name in result.failed:
            self.say(Note(f"{name} was left out: {result.failed[name]}", Rank.WARNING))
            return
        self.place = name
        self.notice = Note(f"This is {name}. Esc goes back to all the places.") if name else None
        self._announce(Change.WORKSPACE | Change.PAGE)

    def say(self, note: Note | None) -> None:
        """Put a notice at the top of the log in place of the last one, or with None clear it."""
        self.notice = note
        self._announce(Change.STATUS)

    @contextmanager
    def errors_in_log(self) -> Iterator[None]:
        """End the block at an InputError, and show that as the notice."""
        try:
            yield
        except InputError as error:
            self.say(Note(str(error), Rank.ERROR))

    # Opening

    def start(self) -> None:
        """Begin on the scenario given at launch. It needs a running event loop."""
        self.runner.connect()
        given = self.scenario
        remember_files(given.files[:1])
        self.restore(Snapshot(workspace_at_launch(given, self.workspace.opened), {}))
        self.history = History()
        self._warn([*self._warnings, *unused_input_warnings(given)])

    def open(self, scenario: Scenario) -> None:
        self.restore(Snapshot(new_workspace(scenario, self.workspace.pins), {}))
        self._warn(unused_input_warnings(scenario))

    def _warn(self, sentences: Sequence[str]) -> None:
        if sentences:
            self.say(Note(" ".join(sentences), Rank.WARNING))

    def open_target(self, target: str) -> None:
        """Open a preset by its name or a file by its path, or say in the log why that fails."""
        with self.errors_in_log():
            scenario = load(target)
            self.open(scenario)
            remember_files(scenario.files[:1])

    def open_twin(self) -> None:
        if self.scenario.twin:
            self.open_target(self.scenario.twin)
            self.say(self.notice or Note(self.scenario.note))
        else:
            self.say(Note("This preset has no twin."))

    def open_claim(self, claim: Claim) -> None:
        """Open the preset that a claim is about, with the values that it is checked at. The verdicts are kept."""
        workspace = new_workspace(replace(load(claim.preset), study=claim.study), self.workspace.pins)
        workspace = replace(workspace, scenario=workspace.scenario.with_values(claim.changes))
        self.restore(Snapshot(workspace, {study: run for study, run in self.runs.items() if study == CLAIMS_STUDY}))

    def restore(self, snapshot: Snapshot) -> None:
        """Replace the workspace and the runs by the snapshot's, as a step that can be undone."""
        workspace = snapshot.workspace
        opened = replace(workspace.opened, resources=self.scenario.resources)
        scenario = replace(workspace.scenario, resources=self.scenario.resources)
        self.runs = dict(snapshot.runs)
        self.file_error = _error_in(workspace.draft)
        self.open_files.mark_read(opened)
        self.edit(replace(workspace, opened=opened, scenario=scenario), None, Change.TARGET | Change.VIEW | Change.PAGE)

    def refresh(self) -> None:
        """Work the view out again if a file of its result has changed, or if it failed."""
        self._show(self.workspace, None, Change.STATUS)

    def keep_last_readable(self, error: InputError) -> None:
        """Say that the open file can no longer be read, and go on showing the version that could."""
        self.file_error = error
        self.workspace = replace(self.workspace, draft=None)
        self.say(None)

    # Writing a model

    def open_template(self) -> None:
        draft = Draft(TEMPLATE, TEMPLATE)
        workspace = new_workspace(draft.scenario(), self.workspace.pins)
        self.restore(Snapshot(replace(workspace, draft=draft), {}))

    def set_draft(self, draft: Draft) -> None:
        """Take the editor's text, and run its model if it can be read."""
        self.take_reading(read_draft(self.workspace, draft, self.workspace.opened.model))

    def take_reading(self, reading: DraftReading) -> None:
        """Take a text that has been read already."""
        workspace = reading.workspace or replace(self.workspace, draft=reading.draft)
        change = Change.WORKSPACE
        opened = workspace.opened
        if (opened.files, opened.name) != (self.workspace.opened.files, self.workspace.opened.name):
            change |= Change.TARGET
        self.file_error = reading.error
        self.open_files.mark_read(opened)
        self.edit(workspace, reading.warning, change, TYPING)

    # Running

    def rerun(self) -> None:
        if not (self.awaits_data or self.awaits_question):
            self.runner.start(self.workspace.wanted)
        self.say(None)

    def stop(self) -> None:
        self.runner.stop("stopped")
        self.say(Note("Stopped. What was done is kept; r runs it again.", Rank.WARNING))

    def toggle_pause(self) -> None:
        if self.has_picture and self.runner.is_running:
            self.runner.play(self.runner.pace, paused=not self.runner.is_paused)
            self._announce(Change.STATUS)
        elif self.has_picture:
            self.rerun()

    def change_pace(self, step: int) -> None:
        """Play the picture one step faster (1) or slower (-1)."""
        index = PACES.index(self.runner.pace) + step
        pace = PACES[min(max(index, 0), len(PACES) - 1)]
        self.runner.play(pace, self.runner.is_paused)
        speed = f"its span in {pace:g} seconds" if pace else "at full speed"
        self.say(Note(f"The picture plays {speed}."))

    def verify_claims(self) -> None:
        """Recompute the papers' claims, unless they are all known."""
        known = self.runs.get(CLAIMS_STUDY)
        if not known or known.result.progress < 1 or known.scenario.fit.data != self.scenario.fit.data:
            self.runner.start(replace(self.scenario, study=CLAIMS_STUDY))

    def _take_run(self, run: Run) -> None:
        self.runs[run.scenario.study] = run
        self._announce(Change.WORKER | Change.PAGE)

    def _take_check(self, checked: Run) -> None:
        shown = self.runs.get(checked.scenario.study)
        if not shown or shown.scenario is not checked.scenario:
            return
        is_same = (shown.result.notes, shown.result.failure) == (checked.result.notes, checked.result.failure)
        # The same arrays stay, so that nothing is drawn again and a pin still knows its run.
        result = replace(shown.result, checked=checked.result.checked) if is_same else checked.result
        self.runs[checked.scenario.study] = replace(shown, result=result, is_checked=True)
        if self.result is result and self.runner.state == "failed" and not result.failure:
            self.runner.stop("done")
        self._announce(Change.WORKER | (Change.STATUS if is_same else Change.PAGE))

    def _take_status(self, warning: str) -> None:
        if warning:
            self.notice = Note(warning, Rank.WARNING)
        shows_error = bool(self.runner.error) and self.result is None
        self._announce(Change.WORKER | (Change.PAGE if shows_error else Change.STATUS))

    def _announce(self, change: Change) -> None:
        if self.runner.is_running:
            self.idle.clear()
        else:
            self.idle.set()
        for listener in self.listeners.copy():
            listener(change)


def _state_after(result: Result) -> str:
    if result.failure:
        return "failed"
    return "done" if result.progress >= 1 else "stopped"


def _error_in(draft: Draft | None) -> InputError | None:
    try:
        if draft:
            draft.scenario()
    except InputError as error:
        return error
    return None
