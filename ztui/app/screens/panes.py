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
from ztui.app.views import MODEL
from ztui.app.widgets.bars import HintBar, KeyBar, TabBar, TitleBar
from ztui.app.widgets.chart_view import ChartView
from ztui.app.widgets.form import Form, Rows
from ztui.app.widgets.log import Log
from ztui.app.widgets.preset_list import PresetList
from ztui.io.faults import record_fault
from ztui.results import Note, Rank
from ztui.scenario.paths import input_files

_SECONDS_BETWEEN_FILE_CHECKS = 0.3
_SECONDS_BETWEEN_TRIES = 0.02


class Panes(Screen[None]):
    AUTO_FOCUS = "Rows"
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (80, "-usual"), (100, "-roomy"), (140, "-wide")]
    VERTICAL_BREAKPOINTS = [(0, "-short"), (24, "-medium"), (36, "-tall")]

    def __init__(self, session: Session, can_send_frame: Callable[[bool], bool]) -> None:
        """`can_send_frame` tells whether the line can take a new chart, given whether more will follow."""
        super().__init__()
        self.session, self._can_send_frame = session, can_send_frame
        self.preset_list = PresetList()
        self.form = Form()
        self.chart_view = ChartView(self.log_fault)
        self.log_panel = Log()
        self.title_bar = TitleBar()
        self.tab_bar = TabBar()
        self.hint_bar = HintBar()
        self.key_bar = KeyBar()
        self.editing = ModelEditing(self, session)
        self._form_view = session.workspace.view
        self._retry: asyncio.TimerHandle | None = None
        self._is_page_stale = False

    def compose(self) -> ComposeResult:
        yield self.title_bar
        yield self.tab_bar
        yield Horizontal(Horizontal(self.preset_list, self.form, id="side"), self.chart_view, id="middle")
        yield self.hint_bar
        yield self.log_panel
        yield self.key_bar

    def on_mount(self) -> None:
        # No timer is this screen's own: behind a dialog, Textual repaints the whole of it at every message.
        self._watcher = self.app.set_interval(_SECONDS_BETWEEN_FILE_CHECKS, self.session.follow_files, pause=True)
        self.session.listeners.append(self._follow)
        self.session.start()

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
        workspace, scenario = self.session.workspace, self.session.scenario
        if Change.TARGET in change:
            self.preset_list.point_at(os.path.abspath(scenario.files[0]) if scenario.files else scenario.name)
        if Change.VIEW in change:
            self.chart_view.rewind()
        if Change.WORKSPACE in change:
            (self._watcher.resume if input_files(scenario) else self._watcher.pause)()
            # Otherwise the last chart stays until the new one arrives.
            if Change.PAGE in change or workspace.view is MODEL or not self.session.result:
                self.show_page()
            from_top = Change.TARGET in change or workspace.view.settings != self._form_view.settings
            self._form_view = workspace.view
            self.form.show(self.session, from_top)
        self._show_status()

    def _catch_up(self) -> None:
        """Show the newest that the worker has sent, once the line can take it. What came before is never drawn."""
        if not self.is_running:
            return
        if self._retry:
            self._retry.cancel()
        if not self._can_send_frame(self.session.runner.is_running):
            self._retry = asyncio.get_running_loop().call_later(_SECONDS_BETWEEN_TRIES, self._catch_up)
            return
        if self._is_page_stale:
            self.show_page()
        self._retry, self._is_page_stale = None, False
        self._show_status()

    def log_fault(self, error: BaseException) -> None:
        """Say it only once, since one that comes with every frame would otherwise cause the next frame."""
        note = Note(record_fault(error), Rank.ERROR)
        if note != self.session.notice:
            self.session.notice = note
            self.call_later(self._show_log)

    def _show_log(self) -> None:
        session = self.session
        is_marked = bool(self.editing.editor and session.file_error)  # the editor shows the problems, at their lines
        notes = (
            [Note("The chart is of the last text that could be read.", Rank.WARNING)] if is_marked else session.notes
        )
        self.log_panel.show(notes, starts_with_notice=bool(session.notice))

    def show_page(self) -> None:
        self.chart_view.show(view_pages(self.session))

    def _show_status(self) -> None:
        """Bring everything but the page and the form up to date."""
        session, scenario, runner = self.session, self.session.scenario, self.session.runner
        groups = [entry.group for entry in self.preset_list.entries if entry.target == scenario.name]
        title = ", ".join([*(() if scenario.files else groups), scenario.title])
        draft = session.workspace.draft
        self.editing.follow()
        self.title_bar.show(
            title + (" (unsaved)" if draft and draft.is_unsaved else ""), f"{scenario.run.engine} · {session.status}"
        )
        self.tab_bar.show(session.workspace.view)
        self._show_log()
        if isinstance(screen := self.app.screen, ClaimList):
            screen.show(session.runs.get("verify"), runner.error or runner.waiting_for)
        self._show_keys()

    def _show_keys(self) -> None:
        panes = {
            "editor": self.editing.editor,
            "presets": self.preset_list.has_focus,
            "chart": self.chart_view.has_focus,
        }
        self.key_bar.show(footer(self.session, next((pane for pane, is_used in panes.items() if is_used), "form")))
