"""The main screen's panes, and how they follow the desk. What the keys do is in `controls`."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.screen import Screen

from ztui.app.actions import ACTIONS, Action
from ztui.app.rows import rows_of
from ztui.app.runner import Runner
from ztui.app.screens.claims import ClaimList
from ztui.app.session import Desk, Run, computes_alike
from ztui.app.views import FIT, MODEL, SWEEP, View, with_a_question
from ztui.app.widgets.bars import KeyBar, TabBar, TitleBar
from ztui.app.widgets.chart_view import ChartView
from ztui.app.widgets.form import Form
from ztui.app.widgets.log import Log
from ztui.app.widgets.preset_list import PresetList
from ztui.charts.pages import pages_of
from ztui.charts.pages.model import model_page
from ztui.charts.spec import Page
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.results import Note
from ztui.scenario.scenario import Scenario
from ztui.worker.client import Worker

_SECONDS_BETWEEN_FILE_CHECKS = 0.3
_SECONDS_BETWEEN_TRIES = 0.02


class Workbench(Screen[None]):
    AUTO_FOCUS = "Rows"
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (80, "-usual"), (130, "-wide")]
    VERTICAL_BREAKPOINTS = [(0, "-short"), (24, "-medium"), (36, "-tall")]

    def __init__(self, scenario: Scenario, worker: Worker) -> None:
        super().__init__()
        self.desk = Desk.of(scenario)
        self.runner = Runner(worker, self._take_run, self._take_news)
        self.preset_list, self.form, self.chart_view, self.log_panel = PresetList(), Form(), ChartView(), Log()
        self.title_bar, self.tab_bar, self.key_bar = TitleBar(), TabBar(), KeyBar()
        self.notice: Note | None = None  # about the last thing that the user did
        self.file_error = ""
        self.at_rest = asyncio.Event()
        self._file_stamps = self._stamps()
        self.is_line_clear: Callable[[bool], bool] = lambda is_streaming: True
        self.after_change: Callable[[], None] = lambda: None
        self._retry: asyncio.TimerHandle | None = None
        self._has_new_run = False

    def compose(self) -> ComposeResult:
        yield self.title_bar
        with Horizontal(id="middle"):
            yield Vertical(self.preset_list, self.form, id="side")
            yield Vertical(self.tab_bar, self.chart_view, id="stage")
        yield self.log_panel
        yield self.key_bar

    def on_mount(self) -> None:
        self.runner.connect()
        # No timer is this screen's own: behind a dialog, Textual repaints the whole of it at every message.
        self._watcher = self.app.set_interval(_SECONDS_BETWEEN_FILE_CHECKS, self._reload_if_saved, pause=True)
        self.open(self.desk.scenario)

    def on_descendant_focus(self) -> None:
        self.set_class(self.preset_list.has_focus, "-picking")
        self._show_keys()

    def open(self, scenario: Scenario) -> None:
        self.take_desk(replace(Desk.of(with_a_question(scenario).seeded()), pins=self.desk.pins))

    def take_desk(self, desk: Desk) -> None:
        resources, scenario = self.desk.scenario.resources, desk.scenario
        self.desk = replace(
            desk, scenario=replace(scenario, resources=resources), opened=replace(desk.opened, resources=resources)
        )
        self.file_error, self._file_stamps = "", self._stamps()
        (self._watcher.resume if scenario.files else self._watcher.pause)()
        self.preset_list.point_at(os.path.abspath(scenario.files[0]) if scenario.files else scenario.name)
        self.chart_view.rewind()
        self.change(self.desk.scenario, from_top=True)

    def switch_view(self, view: View) -> None:
        from_top = view.settings != self.desk.view.settings
        self.desk.view = view
        self.chart_view.rewind()
        self.change(self.desk.scenario, from_top)

    def change(self, scenario: Scenario, from_top: bool = False) -> None:
        """Take the scenario as the form's, and have the view follow it."""
        desk, runner = self.desk, self.runner
        desk.scenario, self.notice = scenario.seeded(), None
        run = desk.run
        if runner.is_running and runner.scenario and computes_alike(runner.scenario, desk.wanted):
            self._show_page()
        elif run and computes_alike(run.scenario, desk.wanted):
            runner.rest("failed" if run.result.failure else "done" if run.result.progress >= 1 else "stopped")
            self._show_page()
        else:
            runner.start(desk.wanted)
            if not run or desk.view is MODEL or self.tab_bar.said != (desk.view,):
                self._show_page()
        self.form.rows.show(rows_of(desk), from_top)
        self.after_change()
        title = desk.view.name if desk.view.settings else "Parameters"
        if self.form.border_title != title:
            self.form.border_title = title
        self.show_news()

    def say(self, note: Note) -> None:
        self.notice = note
        self.show_news()

    def show_news(self) -> None:
        """Bring everything but the page and the form up to date."""
        desk, runner = self.desk, self.runner
        (self.at_rest.clear if runner.is_running else self.at_rest.set)()
        groups = [entry.group for entry in self.preset_list.entries if entry.target == desk.scenario.name]
        title = ", ".join([*(() if desk.scenario.files else groups), desk.scenario.title])
        self.title_bar.say(title, f"{desk.scenario.run.engine} · {runner.status}")
        self.tab_bar.say(desk.view)
        run = desk.run
        errors = (self.file_error, runner.error, run.result.failure if run and runner.state == "failed" else "")
        notes = [*filter(None, [self.notice]), *(Note(error, "error") for error in errors if error)]
        if runner.waiting_for:
            notes.append(Note(runner.waiting_for, "warning"))
        if run and not runner.error:
            notes += run.result.notes
        self.log_panel.tell(notes)
        if isinstance(screen := self.app.screen, ClaimList):
            screen.show(desk.runs.get("verify"), runner.error or runner.waiting_for)
        self._show_keys()

    def _show_keys(self) -> None:
        if self.preset_list.has_focus:
            hints = ["↑↓", "choose", "Enter", "open"]
        elif self.chart_view.has_focus:
            hints = ["←→↑↓", "move", *(("Enter", "open cell") if self.desk.view is SWEEP else ()), "Esc", "back"]
        else:
            hints = ["←→", "adjust"]
        if self.runner.is_running and self.runner.progress:
            hints = ["Esc", "stop", *hints[:2]]
        for action in self.applicable():
            if action.hint and (action.call != "import_data" or self.desk.view is FIT):
                hints += [action.shown, action.hint]
        self.key_bar.say(*hints)

    def applicable(self) -> list[Action]:
        """The actions that have something to act on now."""
        return list(ACTIONS)

    def _show_page(self) -> None:
        scenario, run, pins = self.desk.scenario, self.desk.run, self.desk.pins

        @cache
        def pages(width: int, height: int) -> list[Page]:
            if self.desk.view is MODEL:
                return [model_page(scenario, width)]
            if not run:
                return [Page("", text=("", *self.runner.error.split("\n")))]
            return pages_of(run.scenario, run.result, pins)

        self.chart_view.show(pages)

    def _take_run(self, run: Run) -> None:
        self.desk.runs[run.scenario.study], self._has_new_run = run, True
        self.after_change()
        self._catch_up()

    def _take_news(self, warning: str) -> None:
        self.notice = Note(warning, "warning") if warning else self.notice
        self._has_new_run |= bool(self.runner.error) and not self.desk.run
        self._catch_up()

    def _catch_up(self) -> None:
        """Show the newest that the worker has sent, once the line can take it. What came before is never drawn."""
        if not self.is_running:
            return
        if self._retry:
            self._retry.cancel()
        if not self.is_line_clear(self.runner.is_running):
            self._retry = asyncio.get_running_loop().call_later(_SECONDS_BETWEEN_TRIES, self._catch_up)
            return
        if self._has_new_run:
            self._show_page()
        self._retry, self._has_new_run = None, False
        self.show_news()

    def _stamps(self) -> list[tuple[int, int, int]]:
        stamps = []
        for path in self.desk.opened.files:
            with suppress(OSError):  # an editor may remove the file for a moment as it saves
                status = os.stat(path)
                stamps.append((status.st_mtime_ns, status.st_size, status.st_ino))
        return stamps

    def _reload_if_saved(self) -> None:
        if (stamps := self._stamps()) == self._file_stamps or not self.desk.opened.files:
            return
        self._file_stamps, path = stamps, self.desk.opened.files[0]
        try:
            self.desk.reopen(with_a_question(load(path)))
        except InputError as error:
            self.file_error, self.notice = f"{error}\nThe chart is of the last version that could be read.", None
            self.show_news()
        else:
            self.file_error = ""
            self.change(self.desk.scenario)
            self.say(Note(f"Reloaded {path.name}."))
