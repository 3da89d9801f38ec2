"""Takes a student through a lesson, and tells when a step's task is done."""

from __future__ import annotations

import asyncio
from dataclasses import replace
from typing import TYPE_CHECKING

from ztui.app.file_watch import FileWatch
from ztui.app.opening import workspace_at
from ztui.app.runner import Runner
from ztui.app.workspace import Bookmark, Run, Snapshot, Workspace
from ztui.io.preferences import Progress, progress_in, remember_progress
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.model.groups import base_name, scale_name
from ztui.model.text import counted, listed
from ztui.results import Note, Rank, Sweep
from ztui.scenario.lesson import Goal, Lesson
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table
from ztui.worker.client import Worker

if TYPE_CHECKING:
    from ztui.app.session import Change, Session

SECONDS_AT_REST = 0.4  # so that a held key does not pass a task on its way through


class Guide:
    """Follows a session. A condition is worked out in a worker of its own, so that the view's run goes on."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.bookmark: Bookmark | None = None  # the step on show, or else the last that was
        self.shows_hint = False
        self.obstacle = ""  # why the task cannot be done as things stand
        self._done: dict[Lesson, frozenset[int]] = {}
        self._watch = FileWatch()
        self._digests: dict[Lesson, str] = {}  # of each one's file, when that was last read
        self._was_warned = False  # that going on would skip the task
        self._runner: Runner | None = None
        self._asked: Scenario | None = None  # the student's scenario, when its condition was last asked for
        self._timer: asyncio.TimerHandle | None = None

    @property
    def is_done(self) -> bool:
        """Whether the step's task has been done."""
        return self.bookmark is not None and self.bookmark.index in self._done[self.bookmark.lesson]

    @property
    def is_judging(self) -> bool:
        return self._timer is not None or bool(self._runner and self._runner.is_running)

    @property
    def is_left(self) -> bool:
        """Whether there is a lesson to go back to."""
        return self.bookmark is not None and self._session.workspace.lesson is None

    # Moving

    def go_on(self) -> None:
        """Go to the next step, or after the last end the lesson. A task that is not done takes a second call."""
        assert self.bookmark
        lesson = self.bookmark.lesson
        if self.bookmark.step.goal and not (self.is_done or self._was_warned):
            self._was_warned = True
            self._session.say(Note("The task is not done yet. T gives a hint, and m again skips it.", Rank.WARNING))
        elif self.bookmark.index + 1 < len(lesson.steps):
            self._open(Bookmark(lesson, self.bookmark.index + 1))
        else:
            self._end(lesson)

    def go_back(self) -> None:
        assert self.bookmark
        self._open(Bookmark(self.bookmark.lesson, max(self.bookmark.index - 1, 0)))

    def leave_or_return(self) -> None:
        session = self._session
        if session.workspace.lesson:
            session.edit(replace(session.workspace, lesson=None), Note("The lesson is put aside. Q goes back to it."))
        elif self.bookmark:
            self._open(self.bookmark)

    def toggle_hint(self) -> None:
        assert self.bookmark
        self.shows_hint = bool(self.bookmark.step.hint) and not self.shows_hint
        self._session.say(None if self.bookmark.step.hint else Note("This step has no hint."))

    def follow_file(self) -> None:
        """Open the step anew if the lesson's file has changed on disk, as while a teacher writes it."""
        bookmark = self._session.workspace.lesson
        if not bookmark:
            return
        digest = self._digest_of(bookmark.lesson)
        if digest in ("", self._digests[bookmark.lesson]):
            return
        self._digests[bookmark.lesson] = digest
        with self._session.errors_in_log():
            lesson = load(bookmark.lesson.target).lesson
            if lesson:
                self._open(Bookmark(lesson, min(bookmark.index, len(lesson.steps) - 1)))

    def close(self) -> None:
        self._forget_question()
        if self._runner:
            self._runner.worker.close()
            self._runner = None

    def _digest_of(self, lesson: Lesson) -> str:
        return "" if lesson.is_preset else self._watch.digest(lesson.target)

    def _open(self, bookmark: Bookmark) -> None:
        self._session.restore(Snapshot(workspace_at(bookmark), {}))

    def _end(self, lesson: Lesson) -> None:
        """Leave the last scenario on show, and have the lesson begin anew the next time."""
        tasks = counted(sum(step.goal is not None for step in lesson.steps), "task")
        summary = f"That was the last step. You did {len(self._done[lesson])} of {tasks}. / finds another lesson."
        self._session.edit(replace(self._session.workspace, lesson=None), Note(summary, Rank.ANSWER))
        self.bookmark = None
        remember_progress(lesson.target, Progress())
        self._session.say(self._session.notice)

    # Judging

    def follow(self, _: Change) -> None:
        """Take up a change of the session. It must hear of each before the screen does."""
        workspace = self._session.workspace
        if not workspace.lesson:
            self.close()
            return
        if workspace.lesson != self.bookmark:
            self._begin(workspace.lesson)
        goal = workspace.lesson.step.goal
        if not goal or self.is_done:
            return
        forbidden = _forbidden_changes(goal, workspace)
        if forbidden:
            self.obstacle = f"This task does not let you change {listed(forbidden)}. u undoes, and X resets."
        elif workspace.scenario is not self._asked:
            self.obstacle = ""
        if forbidden or not self._is_on_show(goal):
            self._forget_question()
        elif not goal.when:
            self._mark_done()
        elif workspace.scenario is not self._asked:
            self._forget_question()
            self._asked = workspace.scenario
            self._timer = asyncio.get_running_loop().call_later(SECONDS_AT_REST, self._ask, goal)

    def _begin(self, bookmark: Bookmark) -> None:
        self.bookmark = bookmark
        self.shows_hint = self._was_warned = False
        self.obstacle = ""
        self._forget_question()
        lesson = bookmark.lesson
        self._digests.setdefault(lesson, self._digest_of(lesson))
        self._done.setdefault(lesson, progress_in(lesson.target).done)
        remember_progress(lesson.target, Progress(bookmark.index, self._done[lesson]))

    def _is_on_show(self, goal: Goal) -> bool:
        """Whether the view, the settings and the pins are as the goal has them."""
        session = self._session
        workspace = session.workspace
        if len(workspace.pins) < goal.pins:
            return False
        if goal.view not in ("", workspace.view.name) or goal.study not in ("", workspace.study):
            return False
        if (goal.view or goal.study) and session.runner.state != "done":
            return False
        return all(_has_setting(workspace.scenario, name, wanted) for name, wanted in goal.settings.items())

    def _forget_question(self) -> None:
        self._asked = None
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self._runner:
            self._runner.stop("stopped")

    def _ask(self, goal: Goal) -> None:
        self._timer = None
        assert self._asked
        if self._runner is None:
            self._runner = Runner(Worker(), self._take_answer, self._take_status)
            self._runner.connect()
        try:
            self._runner.start(replace(self._asked.with_settings(measure=goal.when), study="measure"))
        except InputError as error:  # the student has edited a name out of the model
            self._cannot_tell(str(error))

    def _take_answer(self, run: Run) -> None:
        goal = self.bookmark and self.bookmark.step.goal
        if self._asked and goal and isinstance(run.result, Sweep) and run.result.values.item() >= goal.share:
            self._mark_done()
            self._session.say(None)

    def _take_status(self, _: str) -> None:
        if self._runner and self._runner.error:
            self._cannot_tell(self._runner.error)

    def _cannot_tell(self, reason: str) -> None:
        self.obstacle = f"ztui cannot tell whether that is done: {reason}"
        self._session.say(self._session.notice)

    def _mark_done(self) -> None:
        assert self.bookmark
        lesson = self.bookmark.lesson
        self._done[lesson] |= {self.bookmark.index}
        self.shows_hint = False
        self.obstacle = ""
        remember_progress(lesson.target, Progress(self.bookmark.index, self._done[lesson]))


def _forbidden_changes(goal: Goal, workspace: Workspace) -> list[str]:
    """Return in words each change that bears on the run, and that the task does not allow."""
    if not goal.only:
        return []
    model = workspace.scenario.model
    allowed = {*goal.only, *map(scale_name, goal.only)}
    if not allowed.isdisjoint(workspace.scenario.graph_arguments):
        allowed.add("graph")
    changes = workspace.changes()
    values = [model.label(name) for name in changes.values if base_name(name) not in allowed]
    settings = [SETTINGS[name].label for name in (changes.settings.keys() & names_in_table("")) - allowed]
    assert workspace.lesson
    is_other_model = model != workspace.lesson.step.scenario.model
    return [*values, *sorted(settings), *(["the model"] if is_other_model else [])]


def _has_setting(scenario: Scenario, name: str, wanted: object) -> bool:
    value = scenario[name]
    if wanted is True:
        return bool(value)
    if isinstance(wanted, str):
        return SETTINGS[name].kind.written(value).startswith(wanted)
    return isinstance(value, int | float) and isinstance(wanted, int | float) and value >= wanted
