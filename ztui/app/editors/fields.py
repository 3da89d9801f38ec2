"""A dialog of labelled fields that together make one line of text, which is checked as they change."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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

SEPARATOR = "\n"  # joins the values of fields that have no notation, since no field can hold a line break
_MOST_OFFERED = 40


@dataclass(frozen=True)
class Field:
    """One line of a `FieldsDialog`: a choice if it has options, and else a text box."""

    label: str  # a field without one is hidden
    value: str = ""
    options: Sequence[str] = ()
    words: Sequence[str] = ()  # that Tab completes


@dataclass(frozen=True)
class Editor:
    """What a `FieldsDialog` shows, and how it responds.

    Attributes:
        fields: The fields as they start.
        written: Takes the fields' values and returns their text. Without it, the text is the first field's value.
        follow: Takes the values and the index of the one that changed. It returns as many new fields, or None to
            leave them as they are.
        picture: Takes a valid text and returns a preview of it.
    """

    fields: Sequence[Field]
    written: Callable[..., str] | None = None
    follow: Callable[[list[str], int], Sequence[Field] | None] = lambda values, changed: None
    picture: Callable[[str], Sequence[str] | Text] = lambda text: ()


def joined(*values: str) -> str:
    """Return the text of fields that have no notation. Splitting it at `SEPARATOR` gives their values again."""
    return SEPARATOR.join(values)


class _Completions(NamedTuple):
    prefix: str  # the word before the cursor
    words: list[str]


class Selector(Widget, can_focus=True):
    """A choice among options, which the left and right arrows step through."""

    BINDINGS = [Binding("left", "step(-1)"), Binding("right,space", "step(1)")]

    class Changed(Message):
        pass

    def __init__(self, options: Sequence[str], value: str) -> None:
        super().__init__()
        self.options = options
        self.value = value if value in options else options[0]

    def action_step(self, step: int) -> None:
        self.value = self.options[(self.options.index(self.value) + step) % len(self.options)]
        self.post_message(self.Changed())
        self.refresh()

    def render(self) -> Content:
        return Content(f"◀ {plain(self.value)} ▶")


class FieldsDialog(Dialog[str | None]):
    """Returns the fields' text once `check` accepts it, or None for Esc.

    With `as_text`, a last line takes the whole text at once. Whatever is typed or pasted on a choice goes there.
    """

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
        self._editor = editor
        self._fields = list(editor.fields)
        self._check = check
        self._inputs = [_widget_for(field) for field in self._fields]
        self._labels = [Static(Content(field.label), classes="label") for field in self._fields]
        self._values = [widget.value for widget in self._inputs]
        self._text = self._composed()
        self._line = text_field(self._text) if editor.written and as_text else None
        self._rows = [Horizontal(label, widget, classes="field") for label, widget in zip(self._labels, self._inputs)]
        self._offers = Static(classes="offers")
        self._picture = Static(classes="preview")
        self._error = Static(classes="error")
        body: list[Widget] = []
        if advice:
            body.append(Static(text_of([advice]), classes="advice"))
        body += self._rows
        if self._line:
            body.append(Horizontal(Static("or as text", classes="label"), self._line, classes="field"))
        super().__init__(heading, *body, self._offers, self._picture, self._error)

    def keep_typing(self) -> None:
        """Leave the first field's text unselected, since it is the start of what the user is typing."""
        first = self._inputs[0]
        if isinstance(first, Input):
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
        """If a field has changed, let the editor adjust the others, and compose the text again."""
        values = [widget.value for widget in self._inputs]
        changed = [index for index, value in enumerate(values) if value != self._values[index]]
        if not changed:
            return
        fields = self._editor.follow(values, changed[0])
        if not fields:
            fields = [replace(field, value=value) for field, value in zip(self._fields, values)]
        self._set_fields(fields)
        self._text = self._composed()
        if self._line:
            self._line.value = self._text
        self._show()

    def _set_fields(self, fields: Sequence[Field]) -> None:
        self._fields = list(fields)
        for field, label, widget in zip(fields, self._labels, self._inputs):
            label.update(Content(field.label))
            if isinstance(widget, Selector):
                widget.options = field.options
            if widget.value != field.value:
                widget.value = field.value
                widget.refresh()
        self._values = [field.value for field in fields]

    def _completions(self) -> _Completions:
        for field, widget in zip(self._fields, self._inputs):
            if not widget.has_focus:
                continue
            if isinstance(widget, Selector):
                return _Completions("", list(field.options))
            is_selected = widget.selection.start != widget.selection.end
            prefix = "" if is_selected else re.split(r"\W", widget.value[: widget.cursor_position])[-1]
            return _Completions(prefix, [word for word in field.words if word.startswith(prefix)])
        return _Completions("", [])

    def _show(self) -> bool:
        """Show the completions, and the preview or the mistake. Return whether the text is valid."""
        for field, row in zip(self._fields, self._rows):
            row.display = bool(field.label)
        self._offers.update(Content(plain("  ".join(self._completions().words[:_MOST_OFFERED]))))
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
        """Complete the word before the cursor, or else go to the next field."""
        prefix, words = self._completions()
        longer_words = [word for word in words if word != prefix]
        if prefix and longer_words and isinstance(self.focused, Input):
            self.focused.insert_text_at_cursor(longer_words[0].removeprefix(prefix))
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


def _widget_for(field: Field) -> Selector | Input:
    return Selector(field.options, field.value) if field.options else text_field(field.value)
