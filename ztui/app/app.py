"""The Textual app. It joins the session to the main screen and the terminal, and autosaves it on a hang-up."""

from __future__ import annotations

import asyncio
import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from rich.console import Console
from textual import events, work
from textual.binding import Binding
from textual.timer import Timer

from ztui.app.autosave import Autosave
from ztui.app.screens.dialogs import Confirm
from ztui.app.screens.main import MainScreen
from ztui.app.session import Change, Session
from ztui.app.terminal.driver import TerminalDriver, has_hung_up, on_hang_up
from ztui.app.terminal.key_queue import KeyQueue
from ztui.app.terminal.textual_private import BaseApp
from ztui.app.themes import theme_of
from ztui.charts.terminal.look import Look
from ztui.io.faults import record_fault
from ztui.io.preferences import CHOICES, prefer
from ztui.model.errors import InputError
from ztui.results import Note, Rank
from ztui.scenario.scenario import Scenario
from ztui.worker.client import Worker

_SECONDS_BEFORE_AUTOSAVE = 3.0
_SECONDS_TO_TIDY_UP = 1.2  # after a signal to end


class Ztui(BaseApp):
    """The app. It owns the session, the main screen, the theme and glyphs, and the autosave."""

    CSS_PATH = "style.tcss"
    ENABLE_COMMAND_PALETTE = False  # ours lists the same table as the help, and answers typed-ahead keys
    ALLOW_SELECT = False
    BINDINGS = [Binding("ctrl+c", "interrupt", priority=True)]

    def __init__(
        self,
        scenario: Scenario,
        worker: Worker,
        look: Look,
        opened: Scenario | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        super().__init__(driver_class=TerminalDriver, ansi_color=look.colours <= 16)
        self.animation_level = "none"
        self.session = Session(scenario, worker, opened, warnings)
        self.session.listeners.append(self._schedule_autosave)
        self.main = MainScreen(self.session, self._can_send_frame)
        self.key_queue = KeyQueue(self, super().on_event)
        self.autosave = Autosave()
        self._autosave_timer: Timer | None = None
        self.last_fault: BaseException | None = None
        self._set_look(look)

    @property
    def terminal(self) -> TerminalDriver | None:
        """The terminal's driver, or None when the app runs headless."""
        return self.driver if isinstance(self.driver, TerminalDriver) else None

    def _can_send_frame(self, is_streaming: bool) -> bool:
        return not self.terminal or self.terminal.can_send_frame(is_streaming)

    def get_default_screen(self) -> MainScreen:
        return self.main

    def take_fault(self, error: BaseException) -> None:
        """Log a fault of ztui's own, and close any dialog, which may be half built."""
        self.last_fault = error
        self.main.log_fault(error)
        self.call_later(self._close_dialog)

    def _close_dialog(self) -> None:
        if len(self.screen_stack) > 1:
            self.screen.dismiss()

    def _take_callback_fault(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if "exception" in context:
            self.take_fault(context["exception"])

    def on_mount(self) -> None:
        asyncio.get_running_loop().set_exception_handler(self._take_callback_fault)
        self._set_look(self.look)
        self.run_worker(self.key_queue.run())
        left_behind = Autosave.left_behind()
        if left_behind:
            self.main.call_after_refresh(self._offer_to_restore, left_behind)

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Key) and not event.is_forwarded:
            self.key_queue.pending.put_nowait(event)
        else:
            await super().on_event(event)

    def post_display_hook(self) -> None:
        if self.terminal:
            self.terminal.end_frame()

    def action_interrupt(self) -> None:
        """Answer Ctrl+C: close the dialog, or else stop the run, or else quit."""
        if self.screen is not self.main:
            self.screen.dismiss()
        elif self.session.runner.is_running:
            self.session.stop()
        else:
            self.main.action_quit()

    def action_suspend_process(self) -> None:
        if self.terminal:
            self.terminal.suspend_job()

    async def action_quit(self) -> None:
        """Answer Textual's own Ctrl+Q, which must not lose unsaved text either."""
        if self.screen is self.main:
            self.main.action_quit()

    def action_cycle(self, name: str) -> None:
        """Switch to the next choice of "glyphs" or "theme", and save it as the user's preference."""
        if name == "glyphs":
            choice = _choice_after(self.look.glyphs, CHOICES[name])
            self._set_look(replace(self.look, glyphs=choice))
        else:
            choice = _choice_after("dark" if self.look.dark else "light", CHOICES[name])
            self._set_look(replace(self.look, dark=choice == "dark"))
        prefer(name, choice)
        self.main.refresh()
        self.session.say(Note(f"{name.capitalize()}: {choice}."))

    def _set_look(self, look: Look) -> None:
        self.look = self.main.chart_view.look = look
        theme = theme_of(look)
        self.register_theme(theme)
        self.theme = theme.name
        if self.terminal:
            self.terminal.is_ascii = look.glyphs == "ascii"
        self.main.chart_view.redraw()

    def _schedule_autosave(self, change: Change) -> None:
        """Save soon after a change, in case of a kill or a power cut. A hang-up saves the session at once."""

        def save() -> None:
            self._autosave_timer = None
            # With no description, Textual would take the repr of the work, which for a large model takes seconds.
            self.run_worker(partial(self.autosave.write, self.session.snapshot()), description="autosave", thread=True)

        if change & (Change.WORKSPACE | Change.PAGE) and not self._autosave_timer:
            self._autosave_timer = self.set_timer(_SECONDS_BEFORE_AUTOSAVE, save)

    @work
    async def _offer_to_restore(self, left_behind: Autosave) -> None:
        try:
            snapshot = left_behind.read()
            when = datetime.fromtimestamp(left_behind.path.stat().st_mtime)
        except InputError as error:
            self.session.say(Note(str(error), Rank.WARNING))
            return
        question = f"ztui was cut off on {when:%d %B at %H:%M}, in '{snapshot.workspace.scenario.title}'."
        answer = await self.push_screen_wait(
            Confirm("Restore", f"{question}\nRestore its form, text, pins and results? Esc asks again next time.")
        )
        if answer:
            self.session.restore(snapshot)
            self.autosave.discard()
            self.autosave = left_behind
        elif answer is None:  # Esc
            left_behind.release()
        else:
            left_behind.discard()


def _choice_after(current: str, options: Sequence[str]) -> str:
    return options[(options.index(current) + 1) % len(options)]


def run_app(
    opened: Scenario,
    scenario: Scenario,
    worker: Worker,
    glyphs: str | None,
    theme: str | None,
    mouse: bool,
    warnings: Sequence[str],
) -> int:
    """Run the app until it ends, and return the exit status.

    `opened` is the scenario as its file or preset has it, and `scenario` is that with the command line's flags.
    `warnings` are about those flags, for the log.
    """
    if not os.environ.get("NO_COLOR"):
        os.environ.pop("NO_COLOR", None)  # an empty one means nothing, but Textual would obey it
    app = Ztui(scenario, worker, Look.of(Console().color_system, glyphs, theme), opened, warnings)

    def cut_off() -> None:
        try:
            app.autosave.write(app.session.snapshot(), is_last=True)
            worker.process.kill()
        finally:
            os._exit(128 + signal.SIGHUP)  # there is no terminal left to tidy

    def terminate(number: int, _: object) -> None:
        """Leave the terminal tidy if it is still there, and do not wait long for one that takes no output."""
        deadline = threading.Timer(_SECONDS_TO_TIDY_UP, cut_off)
        deadline.daemon = True
        deadline.start()
        if app.loop:
            app.loop.call_soon_threadsafe(lambda: app.exit(return_code=128 + number))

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
    if app.return_value is not None:  # the user has quit
        app.autosave.discard()
        return 0
    app.autosave.write(app.session.snapshot(), is_last=True)
    if not app.return_code and app.last_fault:  # it was in Textual's own loop
        print(f"ztui: {record_fault(app.last_fault)}", file=sys.stderr)
    return app.return_code or os.EX_SOFTWARE
