"""The panes of the main screen, which draw the session and follow its changes."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable

from textual.app import ComposeResult
from textual.containers import Horizontal
from textual.screen import Screen

from ztui.app.actions import footer
from ztui.app.screens.claims import ClaimList
from ztui.app.screens.model_editing import ModelEditing
from ztui.app.screens.view_pages import view_pages
from ztui.app.session import Change, Session
from ztui.app.views import CLAIMS_STUDY, FIT, MODEL, PLAN
from ztui.app.widgets.bars import HintBar, KeyBar, TabBar, TitleBar
from ztui.app.widgets.chart_view import ChartView
from ztui.app.widgets.form import Form, Rows
from ztui.app.widgets.lesson_pane import LessonPane
from ztui.app.widgets.log import Log
from ztui.app.widgets.preset_list import PresetList
from ztui.io.faults import record_fault
from ztui.results import Note, Rank
from ztui.scenario.paths import input_files
from ztui.scenario.wording import subject_of

_SECONDS_BETWEEN_FILE_CHECKS = 0.3
_SECONDS_BETWEEN_TRIES = 0.02


class Panes(Screen[None]):
    """Lays out the panes, and redraws those that a change of the session affects."""

    AUTO_FOCUS = "Rows"
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (80, "-usual"), (100, "-roomy"), (140, "-wide")]
    VERTICAL_BREAKPOINTS = [(0, "-short"), (24, "-medium"), (28, "-airy"), (36, "-tall")]

    def __init__(self, session: Session, can_send_frame: Callable[[bool], bool]) -> None:
        """`can_send_frame` says whether the connection can take a new chart, given whether more will follow."""
        super().__init__()
        self.session, self._can_send_frame = session, can_send_frame
        self.preset_list = PresetList()
        self.form = Form()
        self.chart_view = ChartView(self.log_fault)
        self.log_panel = Log()
        self.title_bar = TitleBar()
        self.tab_bar = TabBar()
        self.lesson_pane = LessonPane()
        self.hint_bar = HintBar()
        self.key_bar = KeyBar()
        self.editing = ModelEditing(self, session)
        self._form_view = session.workspace.view
        self._retry: asyncio.TimerHandle | None = None
        self._is_page_stale = False

    def compose(self) -> ComposeResult:
        yield self.title_bar
        yield self.tab_bar
        yield self.lesson_pane
        yield Horizontal(Horizontal(self.preset_list, self.form, id="side"), self.chart_view, id="middle")
        yield self.hint_bar
        yield self.log_panel
        yield self.key_bar

    def on_mount(self) -> None:
        # No timer is this screen's own: behind a dialog, Textual repaints the whole of it at every message.
        self._watcher = self.app.set_interval(_SECONDS_BETWEEN_FILE_CHECKS, self.session.open_files.follow, pause=True)
        self.session.listeners.append(self._follow)
        self.session.start()

    def on_unmount(self) -> None:
        self.session.guide.close()

    def on_descendant_focus(self) -> None:
        self.set_class(self.preset_list.has_focus, "-picking")
        self._show_keys()

    def on_rows_highlighted(self, event: Rows.Highlighted) -> None:
        self.hint_bar.show(event.row)

    def _follow(self, change: Change) -> None:
        if Change.WORKER in change:
            self._is_page_stale |= Change.PAGE in change
            self._catch_up()
            return
        workspace = self.session.workspace
        scenario = workspace.scenario
        if Change.TARGET in change:
            self.preset_list.point_at(os.path.abspath(scenario.files[0]) if scenario.files else scenario.name)
            self.form.forget_opened()
        if Change.VIEW in change:
            self.chart_view.rewind()
        if Change.WORKSPACE in change:
            self.set_class(bool(scenario.files or workspace.draft), "-own")
            if input_files(scenario) or (workspace.lesson and not workspace.lesson.lesson.is_preset):
                self._watcher.resume()
            else:
                self._watcher.pause()
            # Otherwise the last chart stays until the new one arrives.
            if Change.PAGE in change or workspace.view is MODEL or not self.session.result:
                self.show_page()
            from_top = Change.TARGET in change or workspace.view.settings != self._form_view.settings
            self._form_view = workspace.view
            self.form.show(self.session, from_top)
            if Change.TARGET in change and workspace.lesson and workspace.lesson.step.row:
                self.form.point_at_name(self.session, workspace.lesson.step.row)
        self._show_status()

    def _catch_up(self) -> None:
        """Show the worker's newest result once the connection can take it. Older ones are never drawn."""
        if not self.is_running:
            return
        if self._retry:
            self._retry.cancel()
        if not self._can_send_frame(self.session.runner.is_running):
            self._retry = asyncio.get_running_loop().call_later(_SECONDS_BETWEEN_TRIES, self._catch_up)
            return
        if self._is_page_stale:
            self.show_page()
            if self.session.workspace.view in (FIT, PLAN) and not self.form.rows.refused:  # the form has its values
                self.form.show(self.session)
        self._retry = None
        self._is_page_stale = False
        self._show_status()

    def log_fault(self, error: BaseException) -> None:
        """Record a fault and name it in the log only once: one that comes with every frame would cause the next."""
        note = Note(record_fault(error), Rank.ERROR)
        if note != self.session.notice:
            self.session.notice = note
            self.call_later(self._show_log)

    def _show_log(self) -> None:
        session = self.session
        if self.editing.editor and session.file_error:  # the editor shows the problems, at their lines
            notes = [Note("The chart is of the last text that could be read.", Rank.WARNING)]
        else:
            notes = session.notes
        self.log_panel.show(notes, starts_with_notice=bool(session.notice))

    def show_page(self) -> None:
        self.chart_view.show(view_pages(self.session))

    def _show_status(self) -> None:
        """Bring everything but the page and the form up to date."""
        session = self.session
        self.editing.follow()
        self.title_bar.show(self._title_text(), f"{session.scenario.run.engine} · {session.status}")
        self.tab_bar.show(session.workspace.view)
        self.set_class(bool(session.workspace.lesson), "-in-lesson")
        self.lesson_pane.show(session.workspace.lesson, session.guide)
        self._show_log()
        dialog = self.app.screen
        if isinstance(dialog, ClaimList):
            dialog.show(session.runs.get(CLAIMS_STUDY), session.runner.error or session.runner.waiting_for)
        self._show_keys()

    def _title_text(self) -> str:
        scenario = self.session.scenario
        if scenario.files:
            subject, file = subject_of(scenario), scenario.files[0]
            title = file.name if subject == file.stem else f"{subject} · {file.name}"
        elif self.session.workspace.lesson:
            title = subject_of(scenario)
        else:
            groups = [entry.group for entry in self.preset_list.entries if entry.target == scenario.name]
            title = ", ".join([*groups, subject_of(scenario)])
        return f"{title} (unsaved)" if self.session.workspace.has_unsaved_text else title

    def _show_keys(self) -> None:
        if self.editing.editor:
            pane = "editor"
        elif self.preset_list.has_focus:
            pane = "presets"
        elif self.chart_view.has_focus:
            pane = "chart"
        else:
            pane = "form"
        self.key_bar.show(footer(self.session, pane))
