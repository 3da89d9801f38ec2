"""The model's text, beside the chart that follows it."""

from __future__ import annotations

from dataclasses import dataclass

from rich.segment import Segment
from rich.style import Style
from textual.binding import Binding
from textual.containers import Vertical
from textual.geometry import Offset
from textual.message import Message
from textual.strip import Strip
from textual.widgets import Static, TextArea

from ztui.app.screens.dialogs import text_of
from ztui.model.errors import InputError


class _Text(TextArea):
    """A text area that marks the lines with a problem in its gutter."""

    wrong_lines: frozenset[int] = frozenset()

    def scroll_cursor_visible(self, center: bool = False, animate: bool = False) -> Offset:
        # Undoing a long paste hides the scrollbar before the cursor has moved back, and Textual 8.2 then raises.
        if self.cursor_location[0] >= self.document.line_count:
            return Offset()
        return super().scroll_cursor_visible(center, animate)

    def render_line(self, y: int) -> Strip:
        line = super().render_line(y)
        number = line.text[: self.gutter_width].strip()
        if number.isdigit() and int(number) in self.wrong_lines:
            mark = Segment(f"{number}✗".rjust(self.gutter_width - 1) + " ", Style(color="red", bold=True, reverse=True))
            line = Strip([mark, *line.crop(self.gutter_width)])
        if line.text.isprintable():
            return line
        # A file may hold control codes, which the terminal would obey.
        return Strip([Segment(_visible(segment.text), segment.style) for segment in line])


def _visible(text: str) -> str:
    return "".join(glyph if glyph.isprintable() else "?" for glyph in text)


class ModelEditor(Vertical):
    """The model's text, with its first few problems below it. It posts `Edited` at every change."""

    BINDINGS = [
        Binding("escape", "screen.back", priority=True),
        Binding("ctrl+s", "screen.save_draft", priority=True),
        Binding("tab,shift+tab", "indent", priority=True),
    ]

    @dataclass
    class Edited(Message):
        text: str

    def __init__(self, text: str, is_dark: bool) -> None:
        theme = "vscode_dark" if is_dark else "github_light"
        self.area = _Text(text, language="toml", theme=theme, soft_wrap=True, show_line_numbers=True, compact=True)
        self.area.cursor_blink = False  # an idle app sends nothing
        self._problems = Static(classes="error")
        super().__init__(self.area, self._problems)

    def on_text_area_changed(self, event: TextArea.Changed) -> None:
        event.stop()
        self.post_message(self.Edited(self.area.text))

    def action_indent(self) -> None:
        self.area.insert("  ")

    def replace_text(self, text: str) -> None:
        """Take a text that was not typed here, such as that of a file which has changed."""
        if text != self.area.text:
            with self.area.prevent(TextArea.Changed):
                self.area.text = text

    def show_problems(self, error: InputError | None) -> None:
        problems = error.problems if error else ()
        messages = []
        for problem in problems[:3]:
            messages.append(f"Line {problem.line}: {problem.message}" if problem.line else problem.message)
        self._problems.update(text_of(messages))
        self._problems.display = bool(problems)
        wrong_lines = frozenset(problem.line for problem in problems)
        if wrong_lines != self.area.wrong_lines:
            self.area.wrong_lines = wrong_lines
            self.area.refresh()
