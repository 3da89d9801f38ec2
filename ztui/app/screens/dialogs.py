"""Small modal screens. None reads its text as markup, and Esc backs out of each."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from rich.style import Style
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical, VerticalScroll
from textual.content import Content
from textual.screen import ModalScreen
from textual.strip import Strip
from textual.widget import Widget
from textual.widgets import Input, OptionList, Static

from ztui.model.errors import InputError
from ztui.model.text import plain
from ztui.scenario.wording import without_flags

T = TypeVar("T")


def text_of(lines: Iterable[str]) -> Content:
    return Content("\n").join(
        Content.styled(plain(line[2:]), "bold $primary") if line.startswith("# ") else Content(plain(line))
        for line in map(without_flags, lines)
    )


def text_field(value: str = "", placeholder: str = "") -> Input:
    field = Input(value, placeholder, compact=True)
    field.cursor_blink = False  # an idle app sends nothing
    return field


class Choices(OptionList):
    """Textual marks the chosen line by colour alone, which NO_COLOR would hide."""

    def render_line(self, y: int) -> Strip:
        line = super().render_line(y)
        is_chosen = self.scroll_offset.y + y == self.highlighted and (self.has_focus or not self.can_focus)
        return line.apply_style(Style(reverse=True)) if is_chosen else line


class Dialog(ModalScreen[T]):
    BINDINGS = [Binding("escape", "dismiss")]
    KEYS = "Esc back"

    def __init__(self, heading: str, *body: Widget) -> None:
        super().__init__()
        self._box = Vertical(*body, classes="box")
        self._box.border_title, self._box.border_subtitle = Content(plain(heading)), self.KEYS

    def compose(self) -> ComposeResult:
        yield self._box


class Prompt(Dialog[str | None]):
    """Asks for a line of text. It stays open, with the reason, for as long as `check` refuses the answer."""

    KEYS = "Enter accept  Esc back"

    def __init__(self, heading: str, advice: str, value: str, check: Callable[[str], object]) -> None:
        self._check, self._error = check, Static(classes="error")
        super().__init__(heading, Static(text_of(advice.split("\n")), classes="advice"), text_field(value), self._error)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        try:
            self._check(event.value)
        except InputError as error:
            self._error.update(text_of(str(error).split("\n")))
            event.input.select_all()
        else:
            self.dismiss(event.value)


class Confirm(Dialog[bool]):
    KEYS = "y yes  n no"
    BINDINGS = [Binding("y,Y", "dismiss(True)"), Binding("n,N", "dismiss(False)")]

    def __init__(self, heading: str, question: str) -> None:
        super().__init__(heading, Static(text_of(question.split("\n"))))


class Reader(Dialog[None]):
    KEYS = "↑↓ scroll  Esc back"
    BINDINGS = [Binding("q,question_mark,enter,L", "dismiss")]

    def __init__(self, heading: str, lines: Iterable[str]) -> None:
        super().__init__(heading, VerticalScroll(Static(text_of(lines))))
        self.add_class("tall")


class Chooser(Dialog[int | None]):
    """A list that narrows to the lines holding every word typed. It gives the index of the one chosen."""

    KEYS = "Enter choose  Esc back"

    def __init__(self, heading: str, lines: Sequence[str], above: Sequence[str] = (), first: int = 0) -> None:
        self._search, self._list = text_field(placeholder="type to search"), Choices()
        self._list.can_focus = False
        self._lines, self._matches = lines, list(range(len(lines)))
        super().__init__(heading, *([Static(text_of(above), classes="preview")] if above else []), *self.body())
        self.set_class(len(lines) > 8 or bool(above), "tall")
        self.offer(lines)
        self._list.highlighted = first if lines else None

    def body(self) -> list[Widget]:
        return [self._search, self._list]

    def offer(self, lines: Sequence[str]) -> None:
        words = self._search.value.casefold().split()
        found = [index for index, line in enumerate(lines) if all(word in line.casefold() for word in words)]
        # Whole words first, so that "fig 1" leads to Fig. 1 and not to Fig. 10.
        whole = {index: set(re.findall(r"[\w-]+", lines[index].casefold())) for index in found}
        found.sort(
            key=lambda index: (not self.is_named(index, " ".join(words)), -len(whole[index].intersection(words)))
        )
        self._lines, self._matches = lines, found
        self._list.set_options(Content(plain(lines[index])) for index in found)
        self._list.highlighted = 0 if found else None
        self._box.border_subtitle = self.KEYS if found else "Nothing matches  Esc back"

    def is_named(self, index: int, name: str) -> bool:
        return self._lines[index].casefold() == name

    def on_input_changed(self) -> None:
        self.offer(self._lines)

    def on_key(self, event: events.Key) -> None:
        moves = {
            "up": self._list.action_cursor_up,
            "down": self._list.action_cursor_down,
            "pageup": self._list.action_page_up,
            "pagedown": self._list.action_page_down,
        }
        if event.key in moves:
            event.stop()
            moves[event.key]()

    def on_input_submitted(self) -> None:
        self._list.action_select()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._matches[event.option_index])


class Checklist(Dialog[list[int] | None]):
    KEYS = "Space tick  Enter accept  Esc back"
    BINDINGS = [Binding("space", "tick"), Binding("enter", "accept", priority=True)]

    def __init__(self, heading: str, lines: Sequence[tuple[str, bool]]) -> None:
        self._lines = [line for line, _ in lines]
        self._ticked = {index for index, (_, on) in enumerate(lines) if on}
        self._list = Choices(*map(self._prompt, range(len(lines))))
        super().__init__(heading, self._list)

    def _prompt(self, index: int) -> Content:
        return Content(f"[{'x' if index in self._ticked else ' '}] {plain(self._lines[index])}")

    def action_tick(self) -> None:
        index = self._list.highlighted or 0
        self._ticked ^= {index}
        self._list.replace_option_prompt_at_index(index, self._prompt(index))

    def on_option_list_option_selected(self) -> None:
        self.action_tick()  # a click

    def action_accept(self) -> None:
        self.dismiss(sorted(self._ticked))
