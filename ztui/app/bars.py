"""The one-line bars and the log."""

from __future__ import annotations

from collections.abc import Sequence

from rich.cells import cell_len
from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.widget import Widget
from textual.widgets import Static

from ztui.app.views import VIEWS, View
from ztui.model.text import plain, shorten
from ztui.results import Note

_TONES = {"outcome": "bold", "fact": "", "warning": "$text-warning", "error": "bold $text-error"}


class Bar(Widget):
    """Repaints only when what it says has changed."""

    said: tuple[object, ...] = ()

    def say(self, *said: object) -> None:
        if said != self.said:
            self.said = said
            self.refresh()


class TitleBar(Bar):
    def render(self) -> Content:
        title, status = (plain(str(part)) for part in self.said or ("", ""))
        room = max(self.size.width - len(status) - 9, 0)
        title = shorten(title, room)
        return Content.assemble(
            (" ztui ", "bold reverse"), " ", (title, "bold"), " " * (room - cell_len(title) + 1), status
        )


class TabBar(Bar):
    def render(self) -> Content:
        for length, gap in ((20, "  "), (20, " "), (5, " "), (3, " "), (0, " ")):
            labels = [
                f"{n} {v.name if v in self.said else _clipped(v, length)}".strip() for n, v in enumerate(VIEWS, 1)
            ]
            if len(gap.join(labels)) <= self.size.width:
                break
        styles = ["bold reverse $text-primary" if view in self.said else "$text-muted" for view in VIEWS]
        return Content(gap).join(Content.styled(label, style) for label, style in zip(labels, styles))


def _clipped(view: View, length: int) -> str:
    return view.name if len(view.name) <= length else view.name[: min(length, 4)]


class KeyBar(Bar):
    """Is told pairs of a key and what it does. The last two always show; of the rest, as many as fit."""

    def render(self) -> Content:
        parts = iter(map(str, self.said))
        hints = [Content.assemble(" ", (key, "bold $text-primary"), f" {label} ") for key, label in zip(parts, parts)]
        while len(hints) > 2 and sum(hint.cell_length for hint in hints) > self.size.width:
            del hints[-3]
        return Content("").join(hints)


class Log(VerticalScroll):
    BORDER_TITLE = "Log"

    def __init__(self) -> None:
        super().__init__()
        self._text = Static()
        self._notes: Sequence[Note] = ()

    def compose(self) -> ComposeResult:
        yield self._text

    def tell(self, notes: Sequence[Note]) -> None:
        """Warnings and errors get lines of their own; the facts run on as a paragraph, which fits a short panel."""
        if notes == self._notes:
            return
        self._notes, parts = notes, []
        for note in notes:
            text = "\n".join(map(plain, note.text.split("\n"))) if note.tone == "error" else plain(note.text)
            parts += [(text, _TONES[note.tone]), ("\n" if note.tone in ("warning", "error") else " ", "")]
        self._text.update(Content.assemble(*parts[:-1]))
        self.scroll_home(animate=False, immediate=True)
