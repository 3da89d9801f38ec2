"""The picker: presets and models, with the note and the curves of the one highlighted."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.widget import Widget
from textual.widgets import OptionList, Static

from ztui.app.runner import Runner
from ztui.app.screens.dialogs import Chooser, indented, text_of
from ztui.app.widgets.chart_view import ChartView
from ztui.app.workspace import Run
from ztui.charts.pages import pages_of
from ztui.charts.spec import Page
from ztui.charts.terminal.look import Look
from ztui.io.faults import record_fault
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.scenario.presets import LESSON_PREFIX, Entry
from ztui.scenario.scenario import Scenario
from ztui.worker.client import Worker

_TITLE_WIDTH = 37
_SECONDS_BEFORE_PREVIEW = 0.15  # so that a name typed ahead starts no process


class Picker(Chooser):
    """Returns the index of one of its `entries`. Previews have their own worker, so the main screen's run goes on."""

    def __init__(self, entries: Sequence[Entry], look: Look) -> None:
        self.entries = entries
        self._note = Static()
        self._chart = ChartView(self._show_fault)
        self._chart.look = look
        self._chart.can_focus = False
        self._runner: Runner | None = None
        self._wanted: Scenario | None = None
        lines = [f"{os.path.basename(entry.target)} {entry.title} {entry.group}" for entry in entries]
        super().__init__("Presets and models", lines, groups=[entry.group for entry in entries])

    def shown(self, index: int) -> Content:
        return indented(self.entries[index].title, _TITLE_WIDTH)

    def body(self) -> list[Widget]:
        return [self._search, Horizontal(self._list, Vertical(self._note, self._chart, id="about"), id="columns")]

    def is_named(self, index: int, name: str) -> bool:
        """A user's file is not named by its title, which may be a preset's name."""
        entry = self.entries[index]
        return name in (entry.target.casefold(), entry.title.casefold()) and not os.path.isabs(entry.target)

    def comes_last(self, index: int, words: Sequence[str]) -> bool:
        """Lessons come first in the whole list, but whoever types a subject is more likely to want its preset."""
        return bool(words) and self.entries[index].target.startswith(LESSON_PREFIX)

    def offer(self, lines: Sequence[str]) -> None:
        super().offer(lines)
        if not self._listed:
            self._wanted = None
            self._note.update("No preset has all these words. To open a file of your own, press Esc and then o.")
            self._chart.show(lambda width, height: [])

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        is_current = event.option_index == self._list.highlighted  # the list may have been narrowed since
        index = self._listed[event.option_index] if is_current else None
        if index is None:
            return
        entry = self.entries[index]
        self._chart.show(lambda width, height: [])
        try:
            scenario = load(entry.target)
            self._note.update(text_of([f"# {_command_name(entry)}", scenario.note or scenario.model.note]))
            self._wanted = _quick_run(scenario)
            self.set_timer(_SECONDS_BEFORE_PREVIEW, self._preview)
        except InputError as error:
            self._note.update(text_of([f"# {entry.title}", str(error)]))
            self._wanted = None

    def _preview(self) -> None:
        if self._runner is None:
            self._runner = Runner(Worker(), self._draw, lambda warning: None)
            self._runner.connect()
        if self._wanted and self._runner.scenario is not self._wanted:
            self._runner.start(self._wanted)

    def _draw(self, run: Run) -> None:
        if run.scenario is self._wanted and run.result.progress >= 1:
            pages = [Page("", page.charts) for page in pages_of(run.scenario, run.result)[:1]]
            self._chart.show(lambda width, height: pages)

    def _show_fault(self, error: Exception) -> None:
        self.call_later(self._note.update, text_of([record_fault(error)]))

    def on_unmount(self) -> None:
        if self._runner:
            self._runner.worker.close()


def _command_name(entry: Entry) -> str:
    """Return what the commands take for it: a preset's name, or a file's path from here or from the home folder."""
    if not os.path.isabs(entry.target):
        return entry.target
    from_here = os.path.relpath(entry.target)
    return entry.target.replace(os.path.expanduser("~"), "~", 1) if from_here.startswith("..") else from_here


def _quick_run(scenario: Scenario) -> Scenario:
    """Return the scenario as one short run for a preview, as an ODE if the model can be one."""
    engine = scenario.run.engine if scenario.engine.has_own_rules else "ode"
    return (
        replace(scenario, study="simulate")
        .with_settings(engine=engine, runs=1, each=False, points=101, overlay="", with_ode=False)
        .seeded()
    )
