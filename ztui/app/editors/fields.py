"""A dialog of labelled fields that together make one line of text, which is checked as they change."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rich.text import Text
from textual import events
from textual.binding import Binding
from textual.containers import Horizontal
from textual.content import Content
from textual.message import Message
from textual.widget import Widget
from textual.widgets import Input, Static

from ztui.app.screens.dialogs import Dialog, text_field, text_of
from ztui.model.errors import InputError
from ztui.model.text import plain

APART = "\n"  # between the values of fields that make no notation, since none can hold one
_MOST_OFFERED = 40


@dataclass(frozen=True)
class Field:
    label: str  # a field without one is hidden
    value: str = ""
    options: Sequence[str] = ()  # one of these is chosen; with none, it is typed
    words: Sequence[str] = ()  # that complete what is typed


@dataclass(frozen=True)
class Editor:
    """What a FieldsDialog shows. Its functions take the fields' values."""

    fields: Sequence[Field]
    written: Callable[..., str] | None = None  # their text, if that is more than the one field's
    follow: Callable[[list[str], int], Sequence[Field] | None] = lambda values, changed: None  # new fields, as many
    picture: Callable[[str], Sequence[str] | Text] = lambda text: ()  # of a valid text


class Selector(Widget, can_focus=True):
    BINDINGS = [Binding("left", "step(-1)"), Binding("right,space", "step(1)")]

    class Changed(Message):
        pass

    def __init__(self, options: Sequence[str], value: str) -> None:
        super().__init__()
        self.options, self.value = options, value if value in options else options[0]

    def action_step(self, step: int) -> None:
        self.value = self.options[(self.options.index(self.value) + step) % len(self.options)]
        self.post_message(self.Changed())
        self.refresh()

    def render(self) -> Content:
        return Content(f"◀ {plain(self.value)} ▶")


class FieldsDialog(Dialog[str | None]):
    """Gives the text. What is typed or pasted on a choice goes to the line of text, in place of the fields."""

    KEYS = "↑↓ field  ←→ choose  Tab complete  Enter accept  Esc back"
    BINDINGS = [
        Binding("up", "app.focus_previous"),
        Binding("down", "app.focus_next"),
        Binding("tab", "complete", priority=True),
        Binding("enter", "accept", priority=True),
    ]

    def __init__(
        self, heading: str, advice: str, editor: Editor, check: Callable[[str], object], as_text: bool = True
    ) -> None:
        self._editor, self._fields, self._check = editor, list(editor.fields), check
        self._inputs = [
            Selector(each.options, each.value) if each.options else text_field(each.value) for each in self._fields
        ]
        self._labels = [Static(Content(each.label), classes="label") for each in self._fields]
        self._values = [each.value for each in self._inputs]
        self._text = self._composed()
        self._line = text_field(self._text) if editor.written and as_text else None
        rows = [Horizontal(*pair, classes="field") for pair in zip(self._labels, self._inputs)]
        self._rows = [*rows]
        rows += [Horizontal(Static("or as text", classes="label"), self._line, classes="field")] if self._line else []
        self._offers = Static(classes="offers")
        self._picture = Static(classes="preview")
        self._error = Static(classes="error")
        above = [Static(text_of([advice]), classes="advice")] if advice else []
        super().__init__(heading, *above, *rows, self._offers, self._picture, self._error)

    def keep_typing(self) -> None:
        """The first field holds the start of what the user is typing, so it is not selected for replacing."""
        if isinstance(first := self._inputs[0], Input):
            first.select_on_focus = False

    def _composed(self) -> str:
        return self._editor.written(*self._values) if self._editor.written else self._values[0]

    def on_descendant_focus(self) -> None:
        self._show()

    def on_selector_changed(self) -> None:
        self._take_fields()

    def on_input_changed(self, event: Input.Changed) -> None:
        if event.input is not self._line:
            self._take_fields()
        elif event.input.has_focus:
            self._text = event.value
            self._show()

    def _take_fields(self) -> None:
        values = [each.value for each in self._inputs]
        for changed in [index for index, pair in enumerate(zip(values, self._values)) if pair[0] != pair[1]][:1]:
            self._fields = list(self._editor.follow(values, changed) or ()) or [
                Field(each.label, value, each.options, each.words) for each, value in zip(self._fields, values)
            ]
            for field, label, widget in zip(self._fields, self._labels, self._inputs):
                label.update(Content(field.label))
                if isinstance(widget, Selector):
                    widget.options = field.options
                if widget.value != field.value:
                    widget.value = field.value
                    widget.refresh()
            self._values = [each.value for each in self._fields]
            self._text = self._composed()
            if self._line:
                self._line.value = self._text
            self._show()

    def _completions(self) -> tuple[str, list[str]]:
        """The word before the cursor, and what the focused field offers for it."""
        for field, widget in zip(self._fields, self._inputs):
            if widget.has_focus and isinstance(widget, Input):
                is_selected = widget.selection.start != widget.selection.end
                start = "" if is_selected else re.split(r"\W", widget.value[: widget.cursor_position])[-1]
                return start, [word for word in field.words if word.startswith(start)]
            if widget.has_focus:
                return "", list(field.options)
        return "", []

    def _show(self) -> bool:
        """Show the offers, and the picture or the mistake. Returns whether the text is valid."""
        for field, row in zip(self._fields, self._rows):
            row.display = bool(field.label)
        self._offers.update(Content(plain("  ".join(self._completions()[1][:_MOST_OFFERED]))))
        try:
            self._check(self._text)
        except InputError as error:
            self._error.update(text_of(str(error).split("\n")[:3]))
            self._picture.update("")
            return False
        self._error.update("")
        picture = self._editor.picture(self._text)
        self._picture.update(picture if isinstance(picture, Text) else text_of(picture))
        return True

    def action_complete(self) -> None:
        (start, words), focused = self._completions(), self.focused
        if start and words and isinstance(focused, Input) and words != [start]:
            focused.insert_text_at_cursor(next(word for word in words if word != start)[len(start) :])
        else:
            self.focus_next()

    def action_accept(self) -> None:
        self._take_fields()
        if self._show():
            self.dismiss(self._text)

    def on_key(self, event: events.Key) -> None:
        if event.is_printable and event.key != "space":
            self._start_line(event.character or "")

    def on_paste(self, event: events.Paste) -> None:
        self._start_line(event.text.strip())

    def _start_line(self, text: str) -> None:
        if self._line and isinstance(self.focused, Selector):
            self._line.select_on_focus = False
            self.set_focus(self._line)
            self._line.value = self._text = text
            self._line.cursor_position = len(text)
