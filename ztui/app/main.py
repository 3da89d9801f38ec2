"""The app itself: it holds the main screen, the themes and the keyboard."""

from __future__ import annotations

import gc

from textual import events
from textual.app import App
from textual.binding import Binding
from textual.theme import Theme

from ztui.app.controls import Controls
from ztui.app.keyboard import Keyboard
from ztui.model.scenario import Scenario
from ztui.worker.client import Worker

THEMES = (
    Theme("dark", "#56b4e9", accent="#e69f00", foreground="#e4e4e4", background="#121212", surface="#1c1c1c"),
    Theme(
        "light", "#0072b2", accent="#a35a00", foreground="#1c1c1c", background="#ffffff", surface="#eeeeee", dark=False
    ),
)


class Ztui(App[int]):
    CSS_PATH = "style.tcss"
    ENABLE_COMMAND_PALETTE = False  # ours lists the same table as the help, and answers typed-ahead keys
    ALLOW_SELECT = False
    BINDINGS = [Binding("ctrl+c", "interrupt", priority=True)]

    def __init__(self, scenario: Scenario, worker: Worker) -> None:
        super().__init__()
        self.animation_level = "none"
        self.workbench = Controls(scenario, worker)
        self.keyboard = Keyboard(self, super().on_event)
        for theme in THEMES:
            self.register_theme(theme)
        self.theme = "dark"

    def get_default_screen(self) -> Controls:
        return self.workbench

    def on_mount(self) -> None:
        self.run_worker(self.keyboard.run())

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Key) and not event.is_forwarded:
            self.keyboard.pending.put_nowait(event)
        else:
            await super().on_event(event)

    def action_interrupt(self) -> None:
        if self.screen is not self.workbench:
            self.screen.dismiss()
        elif self.workbench.runner.is_running:
            self.workbench.action_back()
        else:
            self.exit()


def run_app(scenario: Scenario, worker: Worker) -> int:
    app = Ztui(scenario, worker)
    gc.freeze()  # what the imports made lives to the end; walking it again would stall a frame now and then
    app.run()
    return app.return_code or 0
