"""Small modal screens. None reads its text as markup, and Esc backs out of each."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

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
from textual.widgets.option_list import Option

from ztui.model.errors import InputError
from ztui.model.text import plain
from ztui.scenario.wording import without_flags

T = TypeVar("T")


def text_of(lines: Iterable[str]) -> Content:
    """Return the lines as plain text, with flags reworded as settings. A line that starts with "# " is a heading."""
    contents = []
    for line in map(without_flags, lines):
        if line.startswith("# "):
            contents.append(Content.styled(plain(line.removeprefix("# ")), "bold $primary"))
        else:
            contents.append(Content(plain(line)))
    return Content("\n").join(contents)


def heading_option(group: str) -> Option:
    """Return a line of a list that names the group below it, and cannot be chosen."""
    return Option(Content.styled(plain(group), "bold"), disabled=True)


def indented(title: str, width: int) -> Content:
    """Return a whole title for a list with headings. It goes on in further lines if it is wider than the list."""
    return Content(textwrap.fill(plain(title), width, initial_indent=" ", subsequent_indent="   "))


def text_field(value: str = "", placeholder: str = "") -> Input:
    field = Input(value, placeholder, compact=True)
    field.cursor_blink = False  # an idle app sends nothing
    return field


class Choices(OptionList):
    """A list whose chosen line is in reverse video. Textual marks it by colour alone, which NO_COLOR would hide."""

    def render_line(self, y: int) -> Strip:
        line = super().render_line(y)
        is_chosen = self.scroll_offset.y + y == self.highlighted and (self.has_focus or not self.can_focus)
        return line.apply_style(Style(reverse=True)) if is_chosen else line


class Dialog(ModalScreen[T]):
    """A box over the main screen, with a heading above its widgets and its `KEYS` below them."""

    BINDINGS = [Binding("escape", "dismiss")]
    KEYS = "Esc back"

    def __init__(self, heading: str, *body: Widget) -> None:
        super().__init__()
        self._box = Vertical(*body, classes="box")
        self._box.border_title = Content(plain(heading))
        self._box.border_subtitle = self.KEYS

    def compose(self) -> ComposeResult:
        yield self._box


class Prompt(Dialog[str | None]):
    """Asks for a line of text. It stays open, with the reason, for as long as `check` refuses the answer."""

    KEYS = "Enter accept  Esc back"

    def __init__(self, heading: str, advice: str, value: str, check: Callable[[str], object]) -> None:
        self._check = check
        self._error = Static(classes="error")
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
    """Returns True for yes, False for no, and None for Esc."""

    KEYS = "y yes  n no"
    BINDINGS = [Binding("y,Y", "dismiss(True)"), Binding("n,N", "dismiss(False)")]

    def __init__(self, heading: str, question: str) -> None:
        super().__init__(heading, Static(text_of(question.split("\n"))))


class Reader(Dialog[None]):
    """Shows a long text, which scrolls."""

    KEYS = "↑↓ scroll  Esc back"
    BINDINGS = [Binding("q,question_mark,enter,L", "dismiss")]

    def __init__(self, heading: str, lines: Iterable[str]) -> None:
        super().__init__(heading, VerticalScroll(Static(text_of(lines))))
        self.add_class("tall")


class Chooser(Dialog[int | None]):
    """A list that narrows to the lines holding every word typed. It returns the index of the one chosen.

    With `groups`, which has a name for each line, the lines stand under those names as headings.
    """

    KEYS = "Enter choose  Esc back"

    def __init__(
        self, heading: str, lines: Sequence[str], above: Sequence[str] = (), first: int = 0, groups: Sequence[str] = ()
    ) -> None:
        self._groups = groups
        self._search = text_field(placeholder="type to search")
        self._list = Choices()
        self._list.can_focus = False
        self._lines = lines
        self._listed: list[int | None] = []  # for each option of the list, the index of its line, or None for a heading
        preview = [Static(text_of(above), classes="preview")] if above else []
        super().__init__(heading, *preview, *self.body())
        self.set_class(len(lines) > 8 or bool(above), "tall")
        self.offer(lines)
        if first:
            self._list.highlighted = self._listed.index(first)

    def body(self) -> list[Widget]:
        return [self._search, self._list]

    def offer(self, lines: Sequence[str]) -> None:
        """List the lines that hold every word of the search, the closest match first."""
        words = self._search.value.casefold().split()

        def rank(index: int) -> tuple[bool, bool, int]:
            # Whole words count, so that "fig 1" leads to Fig. 1 and not to Fig. 10.
            whole_words = set(re.findall(r"[\w-]+", lines[index].casefold()))
            return (
                not self.is_named(index, " ".join(words)),
                self.comes_last(index, words),
                -len(whole_words.intersection(words)),
            )

        matches = [index for index, line in enumerate(lines) if all(word in line.casefold() for word in words)]
        matches.sort(key=rank)
        self._lines = lines
        self._list.set_options(self._options(matches))
        self._list.highlighted = self._listed.index(matches[0]) if matches else None
        self._box.border_subtitle = self.KEYS if matches else "Nothing matches  Esc back"

    def comes_last(self, index: int, words: Sequence[str]) -> bool:
        """Whether a line that matches these words is listed after the others that do."""
        return False

    def _options(self, matches: Sequence[int]) -> list[Option]:
        """Return the lines' options, each group's together under its heading, and note which is which."""
        by_group: dict[str, list[int]] = {}
        for index in matches:
            by_group.setdefault(self._groups[index] if self._groups else "", []).append(index)
        options = []
        self._listed = []
        for group, indices in by_group.items():
            if group:
                options.append(heading_option(group))
                self._listed.append(None)
            options += [Option(self.shown(index)) for index in indices]
            self._listed += indices
        return options

    def shown(self, index: int) -> Content:
        """Return what the list shows of a line."""
        indent = " " if self._groups else ""
        return Content(indent + plain(self._lines[index]))

    def is_named(self, index: int, name: str) -> bool:
        """Whether the search, in lower case, is exactly this line's name."""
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
        self.dismiss(self._listed[event.option_index])


class ChecklistLine(NamedTuple):
    text: str
    is_ticked: bool


class Checklist(Dialog[list[int] | None]):
    """Returns the indices of the ticked lines, or None for Esc."""

    KEYS = "Space tick  Enter accept  Esc back"
    BINDINGS = [Binding("space", "tick"), Binding("enter", "accept", priority=True)]

    def __init__(self, heading: str, lines: Sequence[ChecklistLine]) -> None:
        self._lines = [line.text for line in lines]
        self._ticked = {index for index, line in enumerate(lines) if line.is_ticked}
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
