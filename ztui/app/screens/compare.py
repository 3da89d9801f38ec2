"""The table of pinned runs."""

from __future__ import annotations

from dataclasses import replace

from rich.cells import cell_len, set_cell_size
from textual import work
from textual.app import App
from textual.binding import Binding
from textual.containers import VerticalScroll
from textual.content import Content
from textual.widgets import Static

from ztui.app.edits import compared_runs
from ztui.app.pins import comparison, together
from ztui.app.screens.clipboard import copy
from ztui.app.screens.dialogs import Dialog, Prompt
from ztui.app.screens.save import ask_and_save_compared
from ztui.app.session import Session
from ztui.io.export import csv_chunks
from ztui.model.errors import InputError
from ztui.model.text import plain, shorten
from ztui.results import Note


class Comparison(Dialog[str | None]):
    """Shows the runs side by side. It returns "save" or "copy" if the user asks for them as one CSV."""

    KEYS = "↑↓ scroll  ←→ run  r rename  x remove  s save  y copy  Esc back"
    BINDINGS = [
        Binding("left", "move(-1)", priority=True),
        Binding("right", "move(1)", priority=True),
        Binding("r,enter", "rename"),
        Binding("x,delete", "remove"),
        Binding("s", "dismiss('save')"),
        Binding("y", "dismiss('copy')"),
        Binding("q,C", "dismiss"),
    ]

    def __init__(self, session: Session) -> None:
        self.session = session
        self.column = 0  # the index of the highlighted pin
        self._table = Static(classes="preview")
        super().__init__("Compared runs", VerticalScroll(self._table))
        self.add_class("tall")

    def on_resize(self) -> None:
        self.action_move(0)

    def action_move(self, step: int) -> None:
        self.column = max(min(self.column + step, len(self.session.workspace.pins) - 1), 0)
        self._draw()

    def _draw(self) -> None:
        table = comparison(compared_runs(self.session), self.session.scenario.model)
        rows = [[plain(cell) for cell in row] for row in table]
        header = rows[0]
        run_count = len(header) - 1
        if run_count > len(self.session.workspace.pins):
            header[-1] = "now"
        label_width = min(max(cell_len(row[0]) for row in rows), 16) + 1
        room_for_runs = min(self.app.size.width, 96) - 5 - label_width
        run_width = min(room_for_runs // max(run_count, 1), 30)
        widths = [label_width] + [run_width] * run_count
        lines = []
        for row in rows:
            cells = [set_cell_size(shorten(cell, width - 1), width) for cell, width in zip(row, widths)]
            lines.append(Content.assemble(*zip(cells, self._styles_of(row, is_header=row is header))))
        self._table.update(Content("\n").join(lines))

    def _styles_of(self, row: list[str], is_header: bool) -> list[str]:
        if len(row) == 1:  # a heading
            return ["bold $primary"]
        if not is_header:
            return [""] * len(row)
        styles = ["bold"] * len(row)
        styles[self.column + 1] = "bold reverse"
        return styles

    @work
    async def action_rename(self) -> None:
        pins = list(self.session.workspace.pins)
        chosen = pins[self.column]
        taken = {"now", *(pin.name for pin in pins if pin is not chosen)}

        def check(name: str) -> None:
            if not name.strip() or name.strip() in taken:
                raise InputError("Give a name that no other run has.")

        name = await self.app.push_screen_wait(Prompt("Name", "A name for this run.", chosen.name, check))
        if name:
            pins[self.column] = replace(chosen, name=name.strip())
            self.session.edit(replace(self.session.workspace, pins=tuple(pins)))
            self._draw()

    def action_remove(self) -> None:
        pins = tuple(pin for index, pin in enumerate(self.session.workspace.pins) if index != self.column)
        self.session.edit(replace(self.session.workspace, pins=pins))
        if pins:
            self.action_move(0)
        else:
            self.dismiss(None)


async def compare(app: App[int], session: Session) -> None:
    """Show the table, and then save or copy the runs if the user asks."""
    if not session.workspace.pins:
        session.say(Note("Pin a run with p, change something, and then compare."))
        return
    answer = await app.push_screen_wait(Comparison(session))
    wants_to_save = answer == "save"
    if answer == "copy":
        wants_to_save = await copy(app, session, "the CSV", csv_chunks(together(compared_runs(session))))
    if wants_to_save:
        note = await ask_and_save_compared(app, session)
        if note:
            session.say(note)
