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
    """It gives "save" or "copy" if the user asks for the runs as one CSV."""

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
        self.session, self.column, self._table = session, 0, Static(classes="preview")
        super().__init__("Compared runs", VerticalScroll(self._table))
        self.add_class("tall")

    def on_resize(self) -> None:
        self.action_move(0)

    def action_move(self, step: int) -> None:
        self.column = max(min(self.column + step, len(self.session.workspace.pins) - 1), 0)
        rows = [
            [plain(cell) for cell in row]
            for row in comparison(compared_runs(self.session), self.session.scenario.model)
        ]
        if len(rows[0]) > len(self.session.workspace.pins) + 1:
            rows[0][-1] = "now"
        first = min(max(cell_len(row[0]) for row in rows), 16) + 1
        width = min((min(self.app.size.width, 96) - 5 - first) // max(len(rows[0]) - 1, 1), 30)
        lines = []
        for row in rows:
            cells = [
                set_cell_size(shorten(cell, size - 1), size) for cell, size in zip(row, [first, *[width] * len(row)])
            ]
            styles = ["bold $primary" if len(row) == 1 else "bold" if row is rows[0] else ""] * len(row)
            if row is rows[0] and len(row) > 1:
                styles[self.column + 1] = "bold reverse"
            lines.append(Content.assemble(*zip(cells, styles)))
        self._table.update(Content("\n").join(lines))

    @work
    async def action_rename(self) -> None:
        pins = list(self.session.workspace.pins)

        def check(name: str) -> None:
            if not name.strip() or name.strip() in ("now", *(pin.name for pin in pins if pin is not pins[self.column])):
                raise InputError("Give a name that no other run has.")

        if name := await self.app.push_screen_wait(
            Prompt("Name", "A name for this run.", pins[self.column].name, check)
        ):
            pins[self.column] = replace(pins[self.column], name=name.strip())
            self.session.edit(replace(self.session.workspace, pins=tuple(pins)))
            self.action_move(0)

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
    wish = await app.push_screen_wait(Comparison(session))
    if wish == "copy" and await copy(app, session, "the CSV", csv_chunks(together(compared_runs(session)))):
        wish = "save"
    if wish == "save" and (note := await ask_and_save_compared(app, session)):
        session.say(note)
