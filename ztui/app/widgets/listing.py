"""Draws a table that can be sorted, and keeps the row that is chosen in it."""

from __future__ import annotations

from dataclasses import dataclass

from rich.cells import cell_len, set_cell_size

from ztui.charts.spec import Listing
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.look import MUTED, PLAIN, Look, ink
from ztui.model.text import plain, shorten

_WIDEST_NAME = 24
_ASCII_BARS = str.maketrans("▁▂▃▄▅▆▇█", "__..--^^")


@dataclass
class ListingCursor:
    """The column by which a listing is sorted, and the place of the chosen row in that order."""

    column: int = 0
    row: int = 0
    top: int = 0  # the first row on show

    def move(self, listing: Listing, across: int, up: int) -> None:
        """Sort by another column, which goes back to the top, or choose another row."""
        self.column = (self.column + across) % len(listing.headings)
        self.row = 0 if across else max(min(self.row - up, len(listing.rows) - 1), 0)

    def chosen(self, listing: Listing) -> str:
        self.move(listing, 0, 0)
        return listing.names_by(self.column)[self.row]

    def draw(self, canvas: Canvas, listing: Listing, look: Look, has_focus: bool) -> None:
        chosen = self.chosen(listing)
        height = max(canvas.height - 2, 1)
        self.top = min(max(self.top, self.row - height + 1), self.row)
        headings = [text + ("*" if place == self.column else " ") for place, text in enumerate(listing.headings)]
        bars = _ASCII_BARS if look.glyphs == "ascii" else {}
        texts = {name: [plain(cell.text).translate(bars) for cell in cells] for name, cells in listing.rows.items()}
        widths = [max(map(cell_len, column)) for column in zip(headings, *texts.values())]
        widths[0] = min(widths[0], _WIDEST_NAME, max(canvas.width - sum(widths[1:]) - 2 * len(widths), 8))

        def line(cells: list[str]) -> str:
            return "  ".join(set_cell_size(shorten(cell, width), width) for cell, width in zip(cells, widths))

        canvas.write(2, 0, line([*map(plain, headings)]), ink(0))
        names = listing.names_by(self.column)
        for row, name in enumerate(names[self.top :][:height], 1):
            is_chosen = has_focus and name == chosen
            canvas.write(0, row, ("> " if is_chosen else "  ") + line(texts[name]), ink(1) if is_chosen else PLAIN)
        keys = "↑↓ choose  ←→ sort  Enter open" if has_focus else "c chooses and sorts"
        last = min(self.top + height, len(names))
        canvas.write(2, canvas.height - 1, f"{self.top + 1} to {last} of {len(names):,}  {keys}", MUTED)
