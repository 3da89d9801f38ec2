"""A value by two groups, as a heat map whose cells are turned and typed like rows of the form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from textual import events
from textual.binding import Binding
from textual.content import Content
from textual.strip import Strip
from textual.widget import Widget
from textual.widgets import Static

from ztui.app.form.rows import value_rows
from ztui.app.form.turning import COARSE, FINE
from ztui.app.form.value_row import ValueRow
from ztui.app.screens.dialogs import Dialog, Prompt
from ztui.app.session import Session
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.look import Look
from ztui.charts.terminal.matrix import draw_matrix
from ztui.model.errors import InputError
from ztui.model.groups import Grouped
from ztui.model.text import plain
from ztui.scenario.scenario import Scenario


class HeatMap(Widget, can_focus=True):
    """Draws a value by two groups, with a cursor on one cell."""

    def __init__(self, grouped: Grouped, look: Look) -> None:
        super().__init__()
        self.down, self.across = (group.members for group in grouped.groups)
        self.look = look
        self.values = np.zeros((len(self.down), len(self.across)))
        self.cursor = (0, 0)  # row and column
        self.styles.height = min(len(self.values) + 2, 60)
        self._strips: list[Strip] = []

    def render_line(self, y: int) -> Strip:
        if y == 0 or not self._strips:
            canvas = Canvas.blank(*self.size)
            draw_matrix(canvas, self.values, self.down, self.across, self.cursor, self.look)
            self._strips = [Strip(line, canvas.width).apply_style(self.rich_style) for line in canvas.lines(self.look)]
        return self._strips[y] if y < len(self._strips) else Strip.blank(self.size.width, self.rich_style)

    def show(self, rows: list[ValueRow]) -> None:
        self.values = np.reshape([row.value for row in rows], self.values.shape)
        self._strips = []
        self.refresh()


class MatrixEditor(Dialog[None]):
    """Edits the cells of a heat map. Each change goes to the session at once, so the chart behind it follows."""

    KEYS = "←→↑↓ cell  + - turn  Enter type  x reset  u undo  Esc back"
    BINDINGS = [
        Binding("up,k", "move(-1, 0)"),
        Binding("down,j", "move(1, 0)"),
        Binding("left", "move(0, -1)"),
        Binding("right", "move(0, 1)"),
        Binding("plus,equals_sign", "turn(1)"),
        Binding("minus", "turn(-1)"),
        Binding("full_stop", f"turn({FINE})"),
        Binding("comma", f"turn({-FINE})"),
        Binding("greater_than_sign", f"turn({COARSE})"),
        Binding("less_than_sign", f"turn({-COARSE})"),
        Binding("enter", "type"),
        Binding("x,backspace,delete", "reset"),
        Binding("u", "undo"),
    ]

    def __init__(self, session: Session, grouped: Grouped, look: Look) -> None:
        self._session = session
        self._grouped = grouped
        self._map = HeatMap(grouped, look)
        self._caption = Static(classes="preview")
        self._rows: list[ValueRow] = []
        down, across = (group.name for group in grouped.groups)
        super().__init__(f"{grouped.name}: {down} down, {across} across", self._caption, self._map)

    @property
    def _row(self) -> ValueRow:
        return self._rows[np.ravel_multi_index(self._map.cursor, self._map.values.shape)]

    def on_mount(self) -> None:
        self._show()

    def on_resize(self, event: events.Resize) -> None:
        self._map.styles.height = max(min(len(self._map.values) + 2, event.size.height - 3), 3)

    def _show(self, error: str = "", has_changed: bool = True) -> None:
        if has_changed and self._session.scenario.model.grouped.get(self._grouped.name) != self._grouped:
            self.dismiss()  # its file has been rewritten, or an undo has gone back to another model
            return
        if has_changed:
            self._rows = value_rows(self._session.workspace, self._grouped.members)
        self._map.show(self._rows)
        row = self._row
        mark = "*" if row.is_changed else ""
        self._caption.update(Content(plain(error or f"{mark}{row.name} = {row.shown}")))

    def _change(self, change: Callable[[Scenario], Scenario], gesture: str = "") -> None:
        try:
            self._session.set_scenario(change(self._session.scenario), gesture=gesture)
        except InputError as error:
            self._show(str(error))
        else:
            self._show()

    def action_move(self, down: int, across: int) -> None:
        row, column = self._map.cursor
        row = min(max(row + down, 0), len(self._map.down) - 1)
        column = min(max(column + across, 0), len(self._map.across) - 1)
        self._map.cursor = (row, column)
        self._show(has_changed=False)

    def action_turn(self, amount: float) -> None:
        self._change(lambda scenario: self._row.turn(scenario, amount), f"{self._row.name} {amount}")

    def action_reset(self) -> None:
        self._change(lambda scenario: self._row.reset(scenario, self._session.workspace.baseline))

    def action_undo(self) -> None:
        self._session.undo()
        self._show()

    def action_type(self) -> None:
        row = self._row

        def take(text: str | None) -> None:
            if text is not None:
                self._change(lambda scenario: row.enter(scenario, text))

        prompt = Prompt(row.name, "Its new value.", row.editable, lambda text: row.enter(self._session.scenario, text))
        self.app.push_screen(prompt, take)
