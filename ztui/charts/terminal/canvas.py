"""A grid of terminal cells to draw on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from rich.cells import cell_len
from rich.segment import Segment

from ztui.charts.terminal.look import PLAIN, Look
from ztui.model.text import plain
from ztui.results import Array


@dataclass(frozen=True, eq=False)
class Canvas:
    """Each cell's glyph, and its foreground and background inks, all as [row, column] from the top left."""

    glyphs: Array
    front: Array
    back: Array
    top: int = 0  # its first row, on the canvas that it is a part of

    @classmethod
    def blank(cls, width: int, height: int) -> Canvas:
        shape = max(height, 0), max(width, 0)
        return cls(np.full(shape, " ", "U1"), np.full(shape, PLAIN), np.full(shape, PLAIN))

    @property
    def width(self) -> int:
        return self.glyphs.shape[1]

    @property
    def height(self) -> int:
        return self.glyphs.shape[0]

    def part(self, left: int, top: int, width: int, height: int) -> Canvas:
        """A window on this canvas: what is drawn on it shows here."""
        window = np.s_[top : top + max(height, 0), left : left + max(width, 0)]
        return Canvas(self.glyphs[window], self.front[window], self.back[window], self.top + top)

    def write(self, column: int, row: int, text: str, ink: int = PLAIN) -> int:
        """Write what fits, and return the column after it."""
        # A wide glyph is followed by an empty cell, which keeps the columns in step.
        cells = list(text) if text.isascii() and text.isprintable() else _cells(text)
        end = min(column + len(cells), self.width)
        if 0 <= row < self.height and 0 <= column < end:
            if end - column < len(cells) and not cells[end - column]:
                cells[end - column - 1] = " "
            self.glyphs[row, column:end] = cells[: end - column]
            self.front[row, column:end] = ink
        return column + len(cells)

    def lines(self, look: Look) -> list[list[Segment]]:
        lines = []
        # A space shows no foreground, so it takes that of the glyph before it, and fewer codes cross the wire.
        inked = np.maximum.accumulate(np.where(self.glyphs != " ", np.arange(self.width), 0), axis=1)
        styles = np.take_along_axis(self.front, inked, axis=1) * 256 + self.back
        for glyphs, row in zip(self.glyphs.tolist(), styles):
            starts = np.flatnonzero(np.diff(row, prepend=-1)).tolist()
            lines.append(
                [
                    Segment("".join(glyphs[start:end]), look.style(*divmod(int(row[start]), 256)))
                    for start, end in zip(starts, [*starts[1:], self.width])
                ]
            )
        return lines

    def __str__(self) -> str:
        return "\n".join("".join(row) for row in self.glyphs.tolist())


def _cells(text: str) -> list[str]:
    return [cell for glyph in plain(text) for cell in (glyph, "")[: cell_len(glyph)]]
