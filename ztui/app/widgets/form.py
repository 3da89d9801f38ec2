"""The form. Its rows are not text boxes until Enter is pressed, so single-letter keys always work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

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

from ztui.app.form.row import Heading, Row
from ztui.app.form.rows import rows_of
from ztui.app.form.setting_row import SettingRow
from ztui.app.form.value_row import ScaleRow, ValueRow
from ztui.app.session import Session
from ztui.model.groups import scale_name
from ztui.model.text import plain, shorten
from ztui.results import Plan

_NARROWEST = 23


class _Part(NamedTuple):
    text: str
    kind: str  # the end of a component class's name, or "" for the plain style


class Rows(Widget, can_focus=True):
    """Draws the form's rows, and moves the highlight among them."""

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
        self.index = 0  # of the highlighted row
        self.top = 0  # the index of the first row on screen
        self.refused = ""  # what was typed into the chosen row and not taken

    @property
    def current(self) -> Row:
        row = self.rows[self.index]
        assert not isinstance(row, Heading)
        return row

    def show(self, rows: list[Row | Heading], from_top: bool) -> None:
        """Take new rows. The highlight stays on the row of the same name, unless `from_top`."""
        before = self.rows
        was_refused = bool(self.refused)
        self.rows = rows
        self.refused = ""
        has_same_names = [row.name for row in before] == [row.name for row in rows]
        if has_same_names and not from_top and not was_refused:
            self._refresh_changed_rows(before)
            self.post_message(self.Highlighted(self.current))
            return
        self.index = 0 if from_top or not before else self._index_of(before[self.index])
        self.action_move(0)

    def _refresh_changed_rows(self, before: list[Row | Heading]) -> None:
        for index in range(self.top, min(self.top + self.size.height, len(self.rows))):
            if self.rows[index] != before[index]:
                self.refresh(Region(0, index - self.top, self.size.width, 1))

    def _index_of(self, old_row: Row | Heading) -> int:
        for index, row in enumerate(self.rows):
            if type(row) is type(old_row) and row.name == old_row.name:
                return index
        return 0

    def point_at(self, kind: type[Row], name: str) -> None:
        """Highlight the row of this kind and name. A model may have a value with a setting's name."""
        for index, row in enumerate(self.rows):
            if isinstance(row, kind) and row.name == name:
                self.action_move(index - self.index)

    def action_move(self, step: int) -> None:
        index = min(max(self.index + step, 0), len(self.rows) - 1)
        if isinstance(self.rows[index], Heading):  # step over it
            index += -1 if step < 0 and index > 0 else 1
        self.index = index
        height = max(self.size.height, 1)
        margin = min(1, (height - 1) // 2)
        self.top = min(max(self.top, self.index + margin - height + 1), self.index - margin)
        self.top = max(min(self.top, len(self.rows) - height), 0)
        if step:
            self.refused = ""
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
        index = self.top + y
        width = self.size.width
        if index >= len(self.rows):
            return Strip.blank(width, self.rich_style)
        row = self.rows[index]
        is_last_line = y == self.size.height - 1
        if is_last_line and self.size.height > 3 and index + 1 < len(self.rows):
            parts = [_Part(" ↓ more", "muted")]
        elif isinstance(row, Heading):
            parts = [_Part(f"─ {row.name} ".ljust(width, "─"), "muted")]
        elif index == self.index and self.refused:
            parts = [_Part(f"✗{row.name} cannot be {self.refused}", "bad")]
        else:
            parts = _parts(row, width)
        is_highlighted = index == self.index and self.has_focus
        segments = []
        for part in parts:
            kind = "cursor" if is_highlighted and part.kind != "bad" else part.kind
            segments.append(Segment(plain(part.text), self._style(kind)))
        return Strip(segments).adjust_cell_length(width, self.rich_style)

    def _style(self, kind: str) -> Style:
        return self.get_component_rich_style(f"rows--{kind}") if kind else self.rich_style


def _parts(row: Row, width: int) -> list[_Part]:
    """Lay a row out in `width` cells: the mark of a change, the label, the value, its unit and the slider.

    Where they do not all fit, the unit goes first, and then the slider. Only then is anything cut.
    """
    title, value = plain(row.title), plain(row.shown)
    unit = plain(row.unit)
    if unit and not unit.startswith(("/", "%")):
        unit = f" {unit}"
    slider_length = 3 if width < 36 else 8
    slider = "" if row.position is None else _slider(row.position, slider_length)
    room = width - 1
    spare = room - cell_len(title) - 1 - cell_len(value)
    if len(slider) > spare:
        slider = ""
    if cell_len(unit) > spare - len(slider):
        unit = ""
    if spare < 0:
        title = shorten(title, max(room - 1 - cell_len(value), room // 2 - 1))
        value = shorten(value, room - 1 - cell_len(title))
    emphasis = "changed" if row.is_changed else ""
    return [
        _Part("*" if row.is_changed else " ", emphasis),
        _Part(set_cell_size(title, max(room - cell_len(value + unit + slider), 0)), emphasis),
        _Part(value, emphasis),
        _Part(unit + slider, "muted"),
    ]


def _is_cut_when_narrow(row: Row | Heading) -> bool:
    return isinstance(row, Row) and cell_len(f" {row.title} {row.shown}") > _NARROWEST


def _slider(position: float, length: int) -> str:
    knob = min(int(position * length), length - 1)
    return " " + "━" * knob + "●" + "─" * (length - knob - 1)


class ValueInput(Input):
    """The text box that opens over a row's value."""

    BINDINGS = [Binding("escape", "close")]

    class Cancelled(Message):
        pass

    def action_close(self) -> None:
        self.post_message(self.Cancelled())

    def on_blur(self) -> None:
        self.display = False


class Form(Container):
    """The rows and their text box. It posts `Entered` with what is typed."""

    @dataclass
    class Entered(Message):
        text: str

    def __init__(self) -> None:
        super().__init__()
        self.rows = Rows()
        self.editor = ValueInput(compact=True)
        self._opened: set[str] = set()  # the grouped values that list their members, and the settings asked for

    def show(self, session: Session, from_top: bool = False) -> None:
        if self.rows.rows and not from_top and isinstance(self.rows.current, SettingRow):
            self._opened.add(self.rows.current.name)  # it stays under the highlight, even if it is no longer set
        plan = session.result if isinstance(session.result, Plan) else None
        rows = rows_of(session.workspace, self._opened, session.calendar, session.estimates, plan)
        stays_wide = self.has_class("-long-labels") and not from_top  # so that the chart does not jump to and fro
        self.set_class(stays_wide or any(map(_is_cut_when_narrow, rows)), "-long-labels")
        self.rows.show(rows, from_top)

    def forget_opened(self) -> None:
        self._opened.clear()

    def reveal(self, session: Session, setting: str) -> None:
        """Take a setting out of "More settings", and highlight its row."""
        self._opened.add(setting)
        self.show(session)
        self.rows.point_at(SettingRow, setting)

    def point_at_name(self, session: Session, name: str) -> None:
        """Highlight the row of a value, or else of the setting of that name."""
        model = session.scenario.model
        if name in model.grouped:
            self.rows.point_at(ScaleRow, scale_name(name))
        elif name in model.quantities:
            self.rows.point_at(ValueRow, name)
        else:
            self.reveal(session, name)

    def toggle_members(self, session: Session) -> None:
        """List the members of the chosen row under it, or put them away."""
        self._opened ^= {self.rows.current.name}
        self.show(session)

    def compose(self) -> ComposeResult:
        self.editor.display = False
        self.editor.cursor_blink = False  # an idle app sends nothing
        yield self.rows
        yield self.editor

    def edit(self) -> None:
        """Open a text box over the chosen row's value."""
        row = self.rows.current
        editor = self.editor
        left = min(cell_len(row.title) + 2, self.rows.size.width // 2)
        editor.styles.offset = (left, self.rows.index - self.rows.top)
        editor.styles.width = self.rows.size.width - left
        editor.value = row.editable
        editor.display = True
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
