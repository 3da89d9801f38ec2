"""The words of a lesson's step, above the form and the chart."""

from __future__ import annotations

import textwrap
from typing import NamedTuple

from rich.cells import cell_len
from textual.content import Content
from textual.reactive import reactive
from textual.widget import Widget

from ztui.app.guide import Guide
from ztui.app.workspace import Bookmark
from ztui.model.text import plain, shorten

_WIDEST_TEXT = 110


class _Shown(NamedTuple):
    bookmark: Bookmark
    is_done: bool
    shows_hint: bool
    obstacle: str


class LessonPane(Widget):
    """A heading with the keys, the step's text, and its task. A hint or a conclusion takes the text's place."""

    shown = reactive[_Shown | None](None, layout=True)

    def show(self, bookmark: Bookmark | None, guide: Guide) -> None:
        self.shown = _Shown(bookmark, guide.is_done, guide.shows_hint, guide.obstacle) if bookmark else None

    def get_content_height(self, container: object, viewport: object, width: int) -> int:
        """That of the longest of the step's texts, so that the chart does not jump."""
        if not self.shown:
            return 0
        step = self.shown.bookmark.step
        texts = (step.text, f"Hint: {step.hint}", step.then, self.shown.obstacle)
        return 1 + max(len(_wrapped(text, width)) for text in texts) + len(self._task_lines(self.shown, width))

    def render(self) -> Content:
        shown = self.shown
        if not shown:
            return Content()
        width = self.size.width
        step = shown.bookmark.step
        text, style = step.text, ""
        if shown.shows_hint:
            text, style = f"Hint: {step.hint}", "$primary"
        elif shown.obstacle:
            text, style = shown.obstacle, "$text-warning"
        elif shown.is_done:
            text = step.then or step.text
        task = self._task_lines(shown, width)
        room = max(self.size.height - 1 - len(task), 0)
        lines = _wrapped(text, width)
        if len(lines) > room > 0:
            lines[room - 1 :] = [shorten(lines[room - 1], width - 12) + "  L more"]
        body = [Content.styled(line, style) for line in (lines + [""] * room)[:room]]
        task_style = "bold $primary" if shown.is_done else "bold $accent"
        return Content("\n").join([_heading(shown, width), *body, *(Content.styled(line, task_style) for line in task)])

    @staticmethod
    def _task_lines(shown: _Shown, width: int) -> list[str]:
        task = shown.bookmark.step.task
        if not task:
            return []
        to_do = _wrapped(f"▸ {task}", width)
        return [" ✓ Done. m moves on.", *[""] * (len(to_do) - 1)] if shown.is_done else to_do


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(plain(text), min(max(width - 1, 10), _WIDEST_TEXT), initial_indent=" ", subsequent_indent=" ")


def _heading(shown: _Shown, width: int) -> Content:
    bookmark = shown.bookmark
    keys = {"m": "next", "M": "back", "T": "hint", "Q": "leave"}
    if not bookmark.index:
        del keys["M"]
    if not bookmark.step.hint:
        del keys["T"]
    hints = Content("").join(Content.assemble(" ", (key, "bold $primary"), f" {label} ") for key, label in keys.items())
    place = f" {bookmark.index + 1}/{len(bookmark.lesson.steps)} "
    room = max(width - hints.cell_length - len(place) - 3, 0)
    title = shorten(plain(bookmark.lesson.title), room)
    rule = "─" * (room - cell_len(title) + 1)
    return Content.assemble(("─ ", "$primary"), (title, "bold"), place, (rule, "$primary"), hints)
