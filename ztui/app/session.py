"""All of the app's state, with no Textual in it. Every edit goes through `Session.edit`; screens listen and draw."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Flag, auto

from ztui.app.drafts import TEMPLATE, Draft
from ztui.app.file_watch import FileWatch
from ztui.app.history import TYPING, History
from ztui.app.runner import PACES, Runner
from ztui.app.views import (
    FIT,
    View,
    with_default_questions,
    with_questions_of,
)
from ztui.app.workspace import Run, Snapshot, Workspace, gives_same_result
from ztui.io.preferences import remember_files
from ztui.io.targets import load
from ztui.model.calendar import Calendar
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Claim, Fit, Forecast, Note, Rank, Result
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import without_flags
from ztui.studies.summaries.unused import of_inputs_no_view_uses
from ztui.worker.client import Worker


class Change(Flag):
    """What listeners are told has changed. The status and the notes may have changed with any of them."""

    STATUS = 0
    TARGET = auto()  # another preset or file is open
    VIEW = auto()  # a view was chosen
    WORKSPACE = auto()  # by any edit
    PAGE = auto()  # the view has something else to show
    WORKER = auto()  # it came from the worker and not from a key, so it can wait for a slow line


class Session:
    def __init__(
        self, scenario: Scenario, worker: Worker, opened: Scenario | None = None, warnings: Sequence[str] = ()
    ) -> None:
        """`opened` is the scenario as its file or preset has it, if flags have changed it. `warnings` are on those."""
        self._warnings = warnings
        self.workspace = replace(Workspace.of(scenario), opened=opened or scenario)
        self.runs: dict[str, Run] = {}  # the latest of each study
        self.runner = Runner(worker, self._take_run, self._take_status, self._take_check)
        self.notice: Note | None = None  # about the last thing that the user did
        self.history = History()
        self.file_error: InputError | None = None  # in the open file or the draft, whose last good version is shown
        self.idle = asyncio.Event()  # set while nothing is being computed
        self.listeners: list[Callable[[Change], None]] = []
        self.pending_saves: list[str] = []  # the names of files that are yet to be written
        self._watch = FileWatch()
        self._model_digests = self._digests_of(self.workspace.opened)
        self._data_digests: dict[str, str] = {}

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
    def fit(self) -> Fit | None:
        """That of the view, or that which its forecast goes on from."""
        result = self.result
        return result.fit if isinstance(result, Forecast) else result if isinstance(result, Fit) else None

    @property
    def calendar(self) -> Calendar | None:
        """That of the data being fitted, or else the model's."""
        fit: Result | None = self.fit
        if not fit and self.workspace.study == "forecast" and "fit" in self.runs:  # its forecast is yet to come
            fit = self.runs["fit"].result
        return Calendar(*fit.calendar) if isinstance(fit, Fit) and fit.calendar else self.scenario.model.calendar

    @property
    def has_picture(self) -> bool:
        return getattr(self.result, "picture", None) is not None

    @property
    def notes(self) -> list[Note]:
        """What the log shows."""
        runner, result = self.runner, self.result
        broken = f"{self.file_error}\nThe chart is of the last version that could be read." if self.file_error else ""
        errors = (broken, runner.error, result.failure if result and runner.state == "failed" else "")
        notes = [*filter(None, [self.notice]), *(Note(error, Rank.ERROR) for error in errors if error)]
        if runner.waiting_for:
            notes.append(Note(runner.waiting_for, Rank.WARNING))
        if result and not runner.error:
            notes += result.notes
        return [replace(note, text=without_flags(note.text)) for note in notes]

    @property
    def status(self) -> str:
        """The runner's, and once it is done whether the result has been checked."""
        result, status = self.result, self.runner.status
        if self.runner.state != "done" or not result or not result.checked.runs:
            return status
        return f"{status} · {'checked ✓' if result.checked.is_trusted else 'in doubt'}"

    @property
    def awaits_data(self) -> bool:
        """Whether the view is of a fit that has nothing to fit yet."""
        scenario = self.scenario
        stands_in = scenario.fit.stand_in and self.workspace.study == "fit"
        return self.workspace.view is FIT and not (scenario.fit.data or scenario.data or stands_in)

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
        change = Change.PAGE | (Change.VIEW if workspace.view is not self.workspace.view else Change.STATUS)
        if workspace.opened.name != self.workspace.opened.name:
            self.runs, change = {}, change | Change.TARGET | Change.VIEW
        self._model_digests = self._digests_of(workspace.opened)
        self.file_error = _error_in(workspace.draft)
        self._show(workspace, Note(done), change)

    def _show(self, workspace: Workspace, notice: Note | None, change: Change) -> None:
        """Take the workspace, and compute what its view shows unless that is known or on its way."""
        self.workspace = replace(workspace, scenario=workspace.scenario.seeded())
        self.notice = notice
        runner = self.runner
        if revised := self._drop_stale_runs():
            runner.stop("stopped")
            self.notice = notice or Note(f"{listed(revised)} has changed, so this is worked out anew.", Rank.WARNING)
            change |= Change.PAGE
        run = self.runs.get(self.workspace.study)
        wanted = self.workspace.wanted
        if self.awaits_data:
            runner.stop("no data yet")
            self.runs.pop(self.workspace.study, None)
            change |= Change.PAGE
        elif runner.is_running and runner.scenario and gives_same_result(runner.scenario, wanted):
            change |= Change.PAGE
        elif run and gives_same_result(run.scenario, wanted):
            runner.stop("failed" if run.result.failure else "done" if run.result.progress >= 1 else "stopped")
            runner.check(run)
            change |= Change.PAGE
        else:
            runner.start(wanted)
        self._announce(change | Change.WORKSPACE)

    def _drop_stale_runs(self) -> list[str]:
        """Forget the runs whose files have been revised. Return the names of those files, if the view's was one."""
        revised = {study: self._watch.revised(run.result.files) for study, run in self.runs.items()}
        self.runs = {study: run for study, run in self.runs.items() if not revised[study]}
        return [os.path.basename(path) for path in revised.get(self.workspace.study, ())]

    def set_scenario(self, scenario: Scenario, notice: Note | None = None, gesture: str = "") -> None:
        self.edit(replace(self.workspace, scenario=scenario), notice, gesture=gesture)

    def set_view(self, view: View, scenario: Scenario | None = None, notice: Note | None = None) -> None:
        workspace = replace(self.workspace, view=view, scenario=scenario or self.scenario)
        self.edit(workspace, notice, Change.VIEW | Change.PAGE)

    def say(self, note: Note | None) -> None:
        self.notice = note
        self._announce(Change.STATUS)

    # Opening

    def start(self) -> None:
        """Begin on the scenario given at launch. It needs a running event loop."""
        self.runner.connect()
        given, workspace = self.scenario, self._workspace_of(self.scenario)
        # The flags count as changes made in the form, so that they outlast an edit of the model's text.
        opened, filled = self.workspace.opened, workspace.scenario.settings
        defaults = filled.only(name for name in filled if filled[name] != given[name])
        self.restore(Snapshot(replace(workspace, opened=replace(opened, settings=opened.settings | defaults)), {}))
        self.history = History()
        self._name_unused(given, *self._warnings)

    def open(self, scenario: Scenario) -> None:
        self.restore(Snapshot(self._workspace_of(scenario), {}))
        self._name_unused(scenario)

    def _name_unused(self, scenario: Scenario, *more: str) -> None:
        notes = (
            of_inputs_no_view_uses(with_default_questions(scenario))
            if scenario.given_names or scenario.file_keys
            else ()
        )
        if sentences := [*more, *(note.text for note in notes)]:
            self.say(Note(" ".join(sentences), Rank.WARNING))

    def open_target(self, target: str) -> None:
        try:
            self.open(load(target))
            remember_files(self.scenario.files[:1])
        except InputError as error:
            self.say(Note(str(error), Rank.ERROR))

    def open_twin(self) -> None:
        if self.scenario.twin:
            self.open_target(self.scenario.twin)
            self.say(self.notice or Note(self.scenario.note))
        else:
            self.say(Note("This preset has no twin."))

    def open_claim(self, claim: Claim) -> None:
        """Open the preset that a claim is about, with the values that it is checked at. The verdicts are kept."""
        workspace = self._workspace_of(replace(load(claim.preset), study=claim.study))
        workspace = replace(workspace, scenario=workspace.scenario.with_values(claim.changes))
        self.restore(Snapshot(workspace, {study: run for study, run in self.runs.items() if study == "verify"}))

    def restore(self, snapshot: Snapshot) -> None:
        workspace, resources = snapshot.workspace, self.scenario.resources
        opened, scenario = (replace(each, resources=resources) for each in (workspace.opened, workspace.scenario))
        self.runs = dict(snapshot.runs)
        self.file_error = _error_in(workspace.draft)
        self._model_digests = self._digests_of(opened)
        self.edit(replace(workspace, opened=opened, scenario=scenario), None, Change.TARGET | Change.VIEW | Change.PAGE)

    def follow_files(self) -> None:
        """Take up any change on disk, in the model's files or in the data."""
        self._reload_model()
        digests, before = self._watch.digests(self.scenario.named_files.values()), self._data_digests
        self._data_digests = digests
        is_stale = self.result and self._watch.revised(self.result.files)
        may_be_mended = self.runner.error and before.keys() == digests.keys() and before != digests
        if is_stale or may_be_mended:
            self._show(self.workspace, None, Change.STATUS)

    def _reload_model(self) -> None:
        digests = self._digests_of(self.workspace.opened)
        if digests == self._model_digests or not self.workspace.opened.files:
            return
        self._model_digests, path = digests, self.workspace.opened.files[0]
        if (draft := self.workspace.draft) and draft.is_unsaved:
            self.say(
                Note(f"{path.name} has changed on disk. Your unsaved text is kept, and is what runs.", Rank.WARNING)
            )
            return
        try:
            opened = load(path)
            workspace = replace(
                self.workspace.reopened(with_default_questions(opened)), draft=draft and Draft.of(opened)
            )
        except InputError as error:
            self.file_error, self.workspace = error, replace(self.workspace, draft=None)
            self.say(None)
        else:
            self.file_error = None
            self._model_digests = {name: digests.get(name, now) for name, now in self._digests_of(opened).items()}
            self.edit(workspace, Note(f"Reloaded {path.name}."))

    # Writing a model

    def open_template(self) -> None:
        draft = Draft(TEMPLATE, TEMPLATE)
        self.restore(Snapshot(replace(self._workspace_of(draft.scenario()), draft=draft), {}))

    def set_draft(self, draft: Draft, before: Workspace | None = None) -> None:
        """Keep the text, and run its model if it can be read.

        The user's changes are taken from the workspace `before` the typing began, so that a slip in it drops none.
        """
        workspace = replace(self.workspace, draft=draft)
        change = Change.WORKSPACE
        notice = None
        before = before or self.workspace
        try:
            opened = draft.scenario()
            opened = with_default_questions(opened if draft.path else with_questions_of(before.opened, opened))
            workspace, self.file_error = replace(before.reopened(opened), draft=draft), None
            if (opened.files, opened.name) != (self.workspace.opened.files, self.workspace.opened.name):
                change |= Change.TARGET
            if lost := [each.event.label for each in before.interventions if each not in workspace.interventions]:
                notice = Note(f"'{lost[0]}' no longer fits the model, and is dropped unless you undo.", Rank.WARNING)
        except InputError as error:
            self.file_error = error
        self._model_digests = self._digests_of(workspace.opened)
        self.edit(workspace, notice, change, TYPING)

    def _workspace_of(self, scenario: Scenario) -> Workspace:
        """The pins of another model are put away: they are still compared, but no longer drawn."""
        pins = tuple(
            replace(pin, is_drawn=pin.inputs.get("model") == scenario.model.name) for pin in self.workspace.pins
        )
        return replace(Workspace.of(with_default_questions(scenario).seeded()), pins=pins)

    def _digests_of(self, opened: Scenario) -> dict[str, str]:
        """Those of the files that the model was read from."""
        return self._watch.digests((*opened.files, *opened.data_files))

    # Running

    def rerun(self) -> None:
        if not self.awaits_data:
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
        pace = PACES[min(max(PACES.index(self.runner.pace) + step, 0), len(PACES) - 1)]
        self.runner.play(pace, self.runner.is_paused)
        self.say(
            Note(f"The picture plays its span in {pace:g} seconds." if pace else "The picture plays at full speed.")
        )

    def verify_claims(self) -> None:
        """Recompute the papers' claims, unless they are all known."""
        known = self.runs.get("verify")
        if not known or known.result.progress < 1 or known.scenario.fit.data != self.scenario.fit.data:
            self.runner.start(replace(self.scenario, study="verify"))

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
        self.notice = Note(warning, Rank.WARNING) if warning else self.notice
        shows_error = bool(self.runner.error) and self.result is None
        self._announce(Change.WORKER | (Change.PAGE if shows_error else Change.STATUS))

    def _announce(self, change: Change) -> None:
        (self.idle.clear if self.runner.is_running else self.idle.set)()
        for listener in [*self.listeners]:
            listener(change)


def _error_in(draft: Draft | None) -> InputError | None:
    try:
        if draft:
            draft.scenario()
    except InputError as error:
        return error
    return None
