"""The log: the sentences about the result on show."""

from __future__ import annotations

from collections.abc import Sequence

from rich.cells import cell_len, chop_cells
from rich.segment import Segment
from textual.geometry import Size
from textual.scroll_view import ScrollView
from textual.strip import Strip

from ztui.model.text import counted, plain
from ztui.results import Note, Rank

_INDENT = "  "


class Log(ScrollView, can_focus=True):
    """Draws its own lines, since a widget that grows with its text would lay the whole screen out at every result."""

    COMPONENT_CLASSES = {"log--outcome", "log--fact", "log--warning", "log--error", "log--more"}

    def __init__(self) -> None:
        super().__init__()
        self._notes: Sequence[Note] = ()
        self._strips: list[Strip] = []
        self._warning_lines: list[int] = []  # where each warning starts

    def show(self, notes: Sequence[Note], starts_with_notice: bool) -> None:
        """Show the notes. A short log grows for an error, and for a long notice about what the user just did."""
        if notes != self._notes:
            self._notes = notes
            is_long = starts_with_notice and cell_len(notes[0].text) > self.size.width
            self.set_class(is_long or any(note.rank is Rank.ERROR for note in notes), "-urgent")
            self._wrap()
            if self.scroll_offset.y:
                self.scroll_home(animate=False, immediate=True)

    def on_resize(self) -> None:
        self._wrap()

    def notify_style_update(self) -> None:
        super().notify_style_update()
        self.call_later(self._wrap)

    def _wrap(self) -> None:
        """Give each note a line of its own. One that is too long goes on in indented lines."""
        width = max(self.size.width - 1, 10)
        self._strips = []
        self._warning_lines = []
        for note in self._notes:
            if note.is_warning:
                self._warning_lines.append(len(self._strips))
            style = self.get_component_rich_style(f"log--{note.rank}")
            paragraphs = note.text.split("\n") if note.rank is Rank.ERROR else [note.text]
            for paragraph in paragraphs:
                self._strips += [Strip([Segment(line, style)]) for line in _lines(plain(paragraph), width)]
        self.virtual_size = Size(0, max(len(self._strips), self.size.height))
        self.refresh()

    def render_line(self, y: int) -> Strip:
        index = y + self.scroll_offset.y
        line = self._strips[index] if index < len(self._strips) else Strip([])
        if y == self.size.height - 1 and index + 1 < len(self._strips) and not self.has_focus:
            hint = self._hint_of_more(index)
            room = self.size.width - hint.cell_length
            return Strip([*_within(line, room).adjust_cell_length(room, self.rich_style), hint])
        return line.adjust_cell_length(self.size.width, self.rich_style)

    def _hint_of_more(self, last_shown: int) -> Segment:
        """Offer the whole log, and say so if there are warnings out of sight."""
        unseen = sum(line > last_shown for line in self._warning_lines)
        if unseen:
            return Segment(f" L +{counted(unseen, 'warning')}", self.get_component_rich_style("log--warning"))
        return Segment(" L more", self.get_component_rich_style("log--more"))


def _within(line: Strip, width: int) -> Strip:
    """Cut a line to `width` cells after a whole word, since part of a number would read as another number."""
    if cell_len(line.text.rstrip()) <= width:
        return line
    words = line.crop(0, width).text.rpartition(" ")[0]
    return Strip([Segment(f"{words}…", next(iter(line)).style)])


def _lines(paragraph: str, width: int) -> list[str]:
    """Break at spaces into lines of `width` cells, and cut any word that is wider than that into pieces."""
    lines = [""]
    for word in paragraph.split(" "):
        for piece in chop_cells(word, width - len(_INDENT)) or [""]:
            if cell_len(lines[-1] + piece) > width:
                lines.append(_INDENT)
            lines[-1] += piece + " "
    return lines
