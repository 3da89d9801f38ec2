"""The main screen. It draws the session, and turns the keys declared in `actions` into the session's edits."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable
from functools import cache

from textual import work
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal, Vertical
from textual.screen import Screen
from textual.widgets import OptionList

from ztui.app.actions import ACTIONS, applicable, help_lines
from ztui.app.rows import SettingRow, ValueRow, rows_of
from ztui.app.screens import save as saving
from ztui.app.screens.claims import ClaimList
from ztui.app.screens.dialogs import Checklist, Chooser, Prompt, Reader
from ztui.app.session import Change, Session
from ztui.app.views import FIT, MODEL, VIEWS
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
from ztui.scenario.kinds import Choice, Flag

_SECONDS_BETWEEN_FILE_CHECKS = 0.3
_SECONDS_BETWEEN_TRIES = 0.02


class MainScreen(Screen[None]):
    AUTO_FOCUS = "Rows"
    BINDINGS = [Binding(action.keys, action.call) for action in ACTIONS]
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (80, "-usual"), (130, "-wide")]
    VERTICAL_BREAKPOINTS = [(0, "-short"), (24, "-medium"), (36, "-tall")]

    def __init__(self, session: Session, can_send_frame: Callable[[bool], bool]) -> None:
        """`can_send_frame` tells whether the line can take a new chart, given whether more will follow."""
        super().__init__()
        self.session, self._can_send_frame = session, can_send_frame
        self.preset_list, self.form, self.chart_view, self.log_panel = PresetList(), Form(), ChartView(), Log()
        self.title_bar, self.tab_bar, self.key_bar = TitleBar(), TabBar(), KeyBar()
        self._form_view = session.workspace.view
        self._retry: asyncio.TimerHandle | None = None
        self._is_page_stale = False

    def compose(self) -> ComposeResult:
        yield self.title_bar
        with Horizontal(id="middle"):
            yield Vertical(self.preset_list, self.form, id="side")
            yield Vertical(self.tab_bar, self.chart_view, id="stage")
        yield self.log_panel
        yield self.key_bar

    def on_mount(self) -> None:
        # No timer is this screen's own: behind a dialog, Textual repaints the whole of it at every message.
        self._watcher = self.app.set_interval(_SECONDS_BETWEEN_FILE_CHECKS, self.session.reload_if_saved, pause=True)
        self.session.listeners.append(self._follow)
        self.session.start()

    def on_descendant_focus(self) -> None:
        self.set_class(self.preset_list.has_focus, "-picking")
        self._show_keys()

    # Drawing the session

    def _follow(self, change: Change) -> None:
        if Change.WORKER in change:
            self._is_page_stale |= Change.PAGE in change
            self._catch_up()
            return
        workspace, scenario = self.session.workspace, self.session.scenario
        if Change.TARGET in change:
            (self._watcher.resume if scenario.files else self._watcher.pause)()
            self.preset_list.point_at(os.path.abspath(scenario.files[0]) if scenario.files else scenario.name)
        if Change.VIEW in change:
            self.chart_view.rewind()
        if Change.WORKSPACE in change:
            # Otherwise the last chart stays until the new one arrives.
            if Change.PAGE in change or workspace.view is MODEL or not self.session.result:
                self.show_page()
            from_top = Change.TARGET in change or workspace.view.settings != self._form_view.settings
            self._form_view = view = workspace.view
            self.form.show(view.name if view.settings else "Parameters", rows_of(workspace), from_top)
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

    def show_page(self) -> None:
        workspace, run, runner = self.session.workspace, self.session.run, self.session.runner

        @cache
        def pages(width: int, height: int) -> list[Page]:
            if workspace.view is MODEL:
                return [model_page(workspace.scenario, width)]
            if not run:
                return [Page("", text=("", *runner.error.split("\n")))]
            return pages_of(run.scenario, run.result, workspace.pins)

        self.chart_view.show(pages)

    def _show_status(self) -> None:
        """Bring everything but the page and the form up to date."""
        session, scenario, runner = self.session, self.session.scenario, self.session.runner
        groups = [entry.group for entry in self.preset_list.entries if entry.target == scenario.name]
        title = ", ".join([*(() if scenario.files else groups), scenario.title])
        self.title_bar.show(title, f"{scenario.run.engine} · {runner.status}")
        self.tab_bar.show(session.workspace.view)
        self.log_panel.show(session.notes)
        if isinstance(screen := self.app.screen, ClaimList):
            screen.show(session.runs.get("verify"), runner.error or runner.waiting_for)
        self._show_keys()

    def _show_keys(self) -> None:
        session = self.session
        if self.preset_list.has_focus:
            hints = [("↑↓", "choose"), ("Enter", "open")]
        elif self.chart_view.has_focus:
            opens = {"sweep": "open cell", "bifurcate": "open as a run"}.get(session.workspace.study, "")
            hints = [("←→↑↓", "move"), *[("Enter", opens)] * bool(opens), ("Esc", "back")]
        else:
            hints = [("←→", "adjust")]
        if session.runner.is_running and session.runner.progress:
            hints = [("Esc", "stop"), hints[0]]
        hints += [(each.shown, each.hint) for each in applicable(session) if each.hint and each.is_hinted(session)]
        self.key_bar.show(tuple(hints))

    # Choosing

    def _open_target(self, target: str) -> None:
        self.session.open_target(target)
        self.set_focus(self.form.rows)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self._open_target(str(event.option_id))

    @work
    async def action_find(self) -> None:
        entries = sorted(self.preset_list.entries, key=lambda entry: os.path.isabs(entry.target))  # presets first
        lines = [f"{entry.group:18} {entry.title:34.34} {entry.target}" for entry in entries]
        if (index := await self.app.push_screen_wait(Chooser("Presets and models", lines))) is not None:
            self._open_target(entries[index].target)

    @work
    async def action_open_file(self) -> None:
        prompt = Prompt("Open", "The path of a model or scenario file.", "", lambda path: load(path.strip()))
        if path := await self.app.push_screen_wait(prompt):
            self._open_target(path.strip())

    @work
    async def action_import_data(self) -> None:
        from ztui.app.screens.data_import import ask_for_data  # the reader's libraries are not needed at launch

        try:
            if scenario := await ask_for_data(self.app, self.session.scenario):
                self.session.set_view(FIT, scenario)
        except InputError as error:
            self.session.say(Note(str(error), "error"))

    def action_twin(self) -> None:
        if self.session.scenario.twin:
            self.set_focus(self.form.rows)
        self.session.open_twin()

    @work
    async def action_verify(self) -> None:
        self.session.verify_claims()
        claims = ClaimList()
        claims.show(self.session.runs.get("verify"), "")
        if claim := await self.app.push_screen_wait(claims):
            self.session.open_claim(claim)
        else:
            self.session.edit(self.session.workspace)  # back to the view's own run

    # Changing

    def action_turn(self, amount: float) -> None:
        if self.chart_view.has_focus:
            self.chart_view.move_cursor(amount)
            return
        try:
            self.session.set_scenario(self.form.rows.current.turn(self.session.scenario, amount))
        except InputError as error:
            self.session.say(Note(str(error), "error"))

    def action_enter(self) -> None:
        row = self.form.rows.current
        if self.chart_view.has_focus and (values := self.chart_view.values_at_cursor):
            self.session.open_as_run(values)
            self.set_focus(self.form.rows)
        elif isinstance(row, SettingRow) and row.name == "data":
            self.action_import_data()
        elif isinstance(row, SettingRow) and row.is_text:
            self._ask_for_text(row)
        else:
            self.form.edit()

    @work
    async def _ask_for_text(self, row: SettingRow) -> None:
        if isinstance(kind := row.setting.kind, Choice | Flag):
            options = kind.options if isinstance(kind, Choice) else ("on", "off")
            index = await self.app.push_screen_wait(Chooser(f"{row.name}: {row.hint}", options))
            text = None if index is None else options[index]
        else:
            advice = f"{row.hint[0].upper()}{row.hint[1:]}.\nWritten as {row.setting.pattern}"
            prompt = Prompt(row.name, advice, row.editable, lambda text: row.enter(self.session.scenario, text))
            text = await self.app.push_screen_wait(prompt)
        if text is not None:
            self.on_form_entered(Form.Entered(text))

    def on_form_entered(self, event: Form.Entered) -> None:
        try:
            self.session.set_scenario(self.form.rows.current.enter(self.session.scenario, event.text))
        except InputError as error:
            self.form.mark_refused(event.text)
            self.session.say(Note(f"{error} Enter types another.", "error"))

    def action_reset(self) -> None:
        self.session.set_scenario(self.form.rows.current.reset(self.session.scenario, self.session.workspace.opened))

    def action_reset_all(self) -> None:
        self.session.set_scenario(self.session.workspace.opened)

    def action_toggle_setting(self, name: str) -> None:
        scenario = self.session.scenario
        self.session.set_scenario(scenario.with_settings(**{name: not scenario[name]}))

    # Running

    def action_run(self) -> None:
        self.session.rerun()

    def action_back(self) -> None:
        if self.session.runner.is_running:
            self.session.stop()
        else:
            self.remove_class("-maximised")
            self.set_focus(self.form.rows)

    def action_adopt(self) -> None:
        self.session.adopt_fit()

    def action_reseed(self) -> None:
        self.session.set_scenario(self.session.scenario.seeded(anew=True))

    def action_pause(self) -> None:
        self.session.toggle_pause()

    def action_speed(self, step: int) -> None:
        self.session.change_pace(step)

    @work
    async def action_save(self) -> None:
        if note := await saving.ask_and_save(self.app, self.session, lambda: self.chart_view.page):
            self.preset_list.list_entries()
            self.session.say(note)

    def action_pin(self) -> None:
        self.session.pin()

    def action_unpin(self) -> None:
        self.session.unpin()

    # Looking

    def action_view(self, index: int) -> None:
        self.session.set_view(VIEWS[index])

    def action_page(self, step: int) -> None:
        self.chart_view.turn_page(step)

    def action_bifurcate(self) -> None:
        row = self.form.rows.current
        self.session.toggle_diagram(row.name if isinstance(row, ValueRow) else "")

    def action_cursor(self) -> None:
        self.set_focus(self.form.rows if self.chart_view.has_focus else self.chart_view)

    @work
    async def action_curves(self) -> None:
        scenario, model = self.session.scenario, self.session.scenario.model
        names = (
            *model.state_names,
            *model.derived_names,
            *["Rt()" if "Rt" in model.names else "Rt"] * bool(model.infected),
        )
        lines = [
            (f"{name} {model.label(name)}" if model.label(name) != name else name, name in scenario.shown)
            for name in names
        ]
        if chosen := await self.app.push_screen_wait(Checklist("Curves", lines)):
            self.session.set_scenario(scenario.with_settings(show=[names[index] for index in chosen]))

    def action_maximise(self) -> None:
        self.toggle_class("-maximised")

    def action_magnify(self, factor: float) -> None:
        self.chart_view.zoom(factor)

    @work
    async def action_palette(self) -> None:
        actions = [action for action in applicable(self.session) if action.call != "palette"]
        lines = [f"{action.shown:>5}  {action.help}" for action in actions]
        if (index := await self.app.push_screen_wait(Chooser("Actions", lines))) is not None:
            await self.run_action(actions[index].call)

    def action_help(self) -> None:
        self.app.push_screen(Reader("Keys", help_lines()))
