"""The form. Its rows are not text boxes until Enter is pressed, so single-letter keys always work."""

from __future__ import annotations

from dataclasses import dataclass

from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Container
from textual.geometry import Region
from textual.message import Message
from textual.strip import Strip
from textual.widget import Widget
from textual.widgets import Input

from ztui.app.rows import Heading, Row, ValueRow, rows_of
from ztui.app.session import Session
from ztui.model.text import plain, shorten


class Rows(Widget, can_focus=True):
    COMPONENT_CLASSES = {"rows--muted", "rows--changed", "rows--bad", "rows--cursor"}
    BINDINGS = [
        Binding("up,k", "move(-1)"),
        Binding("down,j", "move(1)"),
        Binding("pageup", "move(-8)"),
        Binding("pagedown", "move(8)"),
        Binding("home", "move(-100000)"),
        Binding("end", "move(100000)"),
    ]

    @dataclass
    class Highlighted(Message):
        row: Row

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row | Heading] = []
        self.index = self.top = 0
        self.refused = ""  # what was typed into the chosen row and not taken

    @property
    def current(self) -> Row:
        row = self.rows[self.index]
        assert not isinstance(row, Heading)
        return row

    def show(self, rows: list[Row | Heading], from_top: bool) -> None:
        before, refused, self.rows, self.refused = self.rows, self.refused, rows, ""
        if [row.name for row in before] == [row.name for row in rows] and not from_top and not refused:
            for y, index in enumerate(range(self.top, min(self.top + self.size.height, len(rows)))):
                if rows[index] != before[index]:
                    self.refresh(Region(0, y, self.size.width, 1))
            self.post_message(self.Highlighted(self.current))
            return
        kept = None if from_top or not before else (type(before[self.index]), before[self.index].name)
        self.index = next((index for index, row in enumerate(rows) if (type(row), row.name) == kept), 0)
        self.action_move(0)

    def point_at(self, name: str) -> None:
        index = next(i for i, row in enumerate(self.rows) if isinstance(row, ValueRow) and row.name == name)
        self.action_move(index - self.index)

    def action_move(self, step: int) -> None:
        index = min(max(self.index + step, 0), len(self.rows) - 1)
        self.index = index + (-1 if step < 0 and index else 1) * isinstance(self.rows[index], Heading)
        height = max(self.size.height, 1)
        margin = min(1, (height - 1) // 2)
        self.top = min(max(self.top, self.index + margin - height + 1), self.index - margin)
        self.top = max(min(self.top, len(self.rows) - height), 0)
        self.refused = "" if step else self.refused
        self.post_message(self.Highlighted(self.current))
        self.refresh()

    def on_resize(self) -> None:
        if self.rows:
            self.action_move(0)

    def on_click(self, event: events.Click) -> None:
        self.action_move(self.top + event.y - self.index)

    def on_mouse_scroll_down(self) -> None:
        self.action_move(1)

    def on_mouse_scroll_up(self) -> None:
        self.action_move(-1)

    def on_focus(self) -> None:
        self.refresh()

    def on_blur(self) -> None:
        self.refresh()

    def render_line(self, y: int) -> Strip:
        index, width = self.top + y, self.size.width
        if index >= len(self.rows):
            return Strip.blank(width, self.rich_style)
        row = self.rows[index]
        if y == self.size.height - 1 > 2 and index + 1 < len(self.rows):
            parts = [(" ↓ more", "muted")]
        elif isinstance(row, Heading):
            parts = [(f"─ {row.name} ".ljust(width, "─"), "muted")]
        elif index == self.index and self.refused:
            parts = [(f"✗{row.name} cannot be {self.refused}", "bad")]
        else:
            parts = _parts(row, width)
        is_cursor = index == self.index and self.has_focus
        segments = [
            Segment(plain(text), self._style("cursor" if is_cursor and kind != "bad" else kind)) for text, kind in parts
        ]
        return Strip(segments).adjust_cell_length(width, self.rich_style)

    def _style(self, kind: str) -> Style:
        return self.get_component_rich_style(f"rows--{kind}") if kind else self.rich_style


def _parts(row: Row, width: int) -> list[tuple[str, str]]:
    slider = ""
    is_date = isinstance(row, ValueRow) and bool(row.date)
    if row.position is not None and not is_date:
        length = 3 if width < 30 else 8
        knob = min(int(row.position * length), length - 1)
        slider = " " + "━" * knob + "●" + "─" * (length - knob - 1)
    room = width - 1 - len(slider)
    name = shorten(row.title, max(room - 1 - min(cell_len(row.shown), 10 if is_date else 7), 4))
    value = shorten(row.shown, room - cell_len(name) - 1)
    gap = max(room - cell_len(name) - cell_len(value), 0)
    label = set_cell_size(" " + shorten(plain(row.label), gap - 2) if gap > 9 else "", gap)
    emphasis = "changed" if row.is_changed else ""
    return [
        ("*" if row.is_changed else " ", emphasis),
        (name, emphasis),
        (label, "muted"),
        (value, emphasis),
        (slider, "muted"),
    ]


class ValueInput(Input):
    BINDINGS = [Binding("escape", "close")]

    class Cancelled(Message):
        pass

    def action_close(self) -> None:
        self.post_message(self.Cancelled())

    def on_blur(self) -> None:
        self.display = False


class Form(Container):
    @dataclass
    class Entered(Message):
        text: str

    def __init__(self) -> None:
        super().__init__()
        self.rows, self.editor = Rows(), ValueInput(compact=True)
        self._opened_groups: set[str] = set()

    def show(self, session: Session, from_top: bool = False) -> None:
        self.rows.show(rows_of(session.workspace, self._opened_groups, session.calendar), from_top)

    def toggle_members(self, session: Session) -> None:
        """List the members of the chosen row under it, or put them away."""
        self._opened_groups ^= {self.rows.current.name}
        self.show(session)

    def compose(self) -> ComposeResult:
        self.editor.display, self.editor.cursor_blink = False, False
        yield self.rows
        yield self.editor

    def edit(self) -> None:
        """Open a text box over the chosen row's value."""
        row, editor = self.rows.current, self.editor
        left = min(cell_len(row.name) + 2, self.rows.size.width // 2)
        editor.styles.offset = (left, self.rows.index - self.rows.top)
        editor.styles.width = self.rows.size.width - left
        editor.value, editor.display = row.editable, True
        self.screen.set_focus(editor, scroll_visible=False)

    def mark_refused(self, text: str) -> None:
        self.rows.refused = f"'{shorten(text, 20)}'"
        self.rows.refresh()

    def on_value_input_cancelled(self, event: ValueInput.Cancelled) -> None:
        event.stop()
        self.screen.set_focus(self.rows)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        event.stop()
        self.screen.set_focus(self.rows)
        self.post_message(self.Entered(event.value))
