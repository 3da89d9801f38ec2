"""The app itself: it holds the main screen, the look, the keyboard and the line, and sees to a sudden end."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
from dataclasses import replace
from datetime import datetime

from rich.console import Console
from textual import events, work
from textual.app import App
from textual.binding import Binding
from textual.timer import Timer

from ztui.app.autosave import Autosave
from ztui.app.screens.dialogs import Confirm
from ztui.app.screens.main import Controls
from ztui.app.terminal.driver import Line, has_hung_up, on_hang_up
from ztui.app.terminal.key_queue import KeyQueue
from ztui.app.themes import theme_of
from ztui.charts.terminal.look import Look
from ztui.io.preferences import CHOICES, prefer
from ztui.model.errors import InputError
from ztui.results import Note
from ztui.scenario.scenario import Scenario
from ztui.worker.client import Worker

_SECONDS_BEFORE_KEEPING = 3.0


class Ztui(App[int]):
    CSS_PATH = "style.tcss"
    ENABLE_COMMAND_PALETTE = False  # ours lists the same table as the help, and answers typed-ahead keys
    ALLOW_SELECT = False
    BINDINGS = [Binding("ctrl+c", "interrupt", priority=True)]

    def __init__(self, scenario: Scenario, worker: Worker, look: Look) -> None:
        super().__init__(driver_class=Line, ansi_color=look.colours <= 16)
        self.animation_level = "none"
        self.workbench = Controls(scenario, worker)
        self.workbench.is_line_clear = lambda is_streaming: not self.line or self.line.is_clear(is_streaming)
        self.workbench.after_change = self._keep_soon
        self.keyboard = KeyQueue(self, super().on_event)
        self.autosave = Autosave()
        self._keeper: Timer | None = None
        self._wear(look)

    @property
    def line(self) -> Line | None:
        return self._driver if isinstance(self._driver, Line) else None

    def get_default_screen(self) -> Controls:
        return self.workbench

    def on_mount(self) -> None:
        self._wear(self.look)
        self.run_worker(self.keyboard.run())
        if left := Autosave.left_behind():
            self.workbench.call_after_refresh(self._offer, left)

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Key) and not event.is_forwarded:
            self.keyboard.pending.put_nowait(event)
        else:
            await super().on_event(event)

    def post_display_hook(self) -> None:
        if self.line:
            self.line.end_frame()

    def action_interrupt(self) -> None:
        if self.screen is not self.workbench:
            self.screen.dismiss()
        elif self.workbench.runner.is_running:
            self.workbench.action_back()
        else:
            self.exit()

    def action_cycle(self, name: str) -> None:
        options, now = CHOICES[name], self.look.glyphs if name == "glyphs" else "dark" if self.look.dark else "light"
        choice = options[(options.index(now) + 1) % len(options)]
        self._wear(replace(self.look, glyphs=choice) if name == "glyphs" else replace(self.look, dark=choice == "dark"))
        prefer(name, choice)
        self.workbench.refresh()
        self.workbench.say(Note(f"{name.capitalize()}: {choice}."))

    def _wear(self, look: Look) -> None:
        self.look = self.workbench.chart_view.look = look
        self.register_theme(theme := theme_of(look))
        self.theme = theme.name
        if self.line:
            self.line.is_ascii = look.glyphs == "ascii"
        self.workbench.chart_view.redraw()

    def _keep_soon(self) -> None:
        """A hang-up saves the desk at once. This is for a kill or a power cut."""

        def keep() -> None:
            self._keeper = None
            self.run_worker(lambda: self.autosave.write(self.workbench.desk), thread=True)

        self._keeper = self._keeper or self.set_timer(_SECONDS_BEFORE_KEEPING, keep)

    @work
    async def _offer(self, left: Autosave) -> None:
        try:
            desk, when = left.read(), datetime.fromtimestamp(left.path.stat().st_mtime)
        except InputError as error:
            self.workbench.say(Note(str(error), "warning"))
            return
        question = f"ztui was cut off on {when:%d %B at %H:%M}, in '{desk.scenario.title}'."
        answer = await self.push_screen_wait(
            Confirm("Restore", f"{question}\nRestore its form, pins and results? Esc asks again next time.")
        )
        if answer:
            self.workbench.take_desk(desk)
            self.autosave.discard()
            self.autosave = left
        else:
            (left.release if answer is None else left.discard)()


def run_app(scenario: Scenario, worker: Worker, glyphs: str | None, theme: str | None, mouse: bool) -> int:
    if not os.environ.get("NO_COLOR"):
        os.environ.pop("NO_COLOR", None)  # an empty one means nothing, but Textual would obey it
    app = Ztui(scenario, worker, Look.of(Console().color_system, glyphs, theme))

    def cut_off() -> None:
        try:
            app.autosave.write(app.workbench.desk, is_last=True)
            worker.process.kill()
        finally:
            os._exit(128 + signal.SIGHUP)  # there is no terminal left to tidy

    def terminate(number: int, _: object) -> None:
        """Leave the terminal tidy if it is still there, and do not wait long for one that takes no output."""
        (deadline := threading.Timer(1.2, cut_off)).daemon = True
        deadline.start()
        if app._loop:
            app._loop.call_soon_threadsafe(lambda: app.exit(return_code=128 + number))

    on_hang_up(cut_off)
    for number in (signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, terminate)
    sys.setswitchinterval(1e-4)  # or a request to the worker waits on its thread until the form is redrawn
    gc.freeze()  # what the imports made lives to the end; walking it again would stall a frame now and then
    try:
        app.run(mouse=mouse)
    finally:
        if has_hung_up():
            cut_off()
    if app.return_code:
        app.autosave.write(app.workbench.desk, is_last=True)
    else:
        app.autosave.discard()
    return app.return_code or 0
