"""A table's cells as text, before any is read as a number or a time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, islice

import numpy as np

from ztui.io.tables.cells import DecimalEvidence, as_number, decimal_evidence, is_blank, kind_of
from ztui.io.tables.dates import as_date, read_dates
from ztui.io.tables.layout import DELIMITERS, Layout, RawRow, rows_of
from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten
from ztui.results import Array
from ztui.scenario.notations.basic import Assignment

_CELLS_PER_CHUNK = 20_000
_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class TextColumn:
    """A column of text, in which each distinct cell is stored, and later read, only once."""

    name: str
    cells: Sequence[str]  # the distinct ones, in the order in which they first appear
    codes: Array  # [row]: an index into `cells`

    def __getitem__(self, row: int) -> str:
        return self.cells[self.codes[row]]

    def rows(self, which: Array) -> TextColumn:
        """Return a copy with only the rows that a mask selects, and only the cells that those use."""
        used, codes = np.unique(self.codes[which], return_inverse=True)
        return TextColumn(self.name, [self.cells[index] for index in used.tolist()], codes)

    @cached_property
    def sample(self) -> list[str]:
        """Some of the distinct cells that are not blank, from all parts of the column."""
        return [cell for cell in self.cells[:: len(self.cells) // _SAMPLE + 1] if not is_blank(cell)]

    @cached_property
    def decimal_evidence(self) -> DecimalEvidence:
        return decimal_evidence(self.cells)

    @property
    def likely_decimal(self) -> str:
        """The decimal mark that its cells prove, or else "point"."""
        return self.decimal_evidence.proven_mark or "point"


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a table below its header, as columns of text."""

    columns: tuple[TextColumn, ...]
    lines: Array  # of each row in the file
    delimiter: str
    misfits: dict[int, Problem] = field(default_factory=dict)  # by line: rows that are wrong if they are data
    left_out: tuple[tuple[int, str], ...] = ()  # the lines and texts of comments and footnotes

    def column(self, name: str) -> TextColumn:
        return self.columns[find_column(name, [column.name for column in self.columns])]

    def rows(self, mask: Array) -> Grid:
        """Return the grid with only the rows in a mask."""
        if mask.all():
            return self
        return replace(self, columns=tuple(column.rows(mask) for column in self.columns), lines=self.lines[mask])

    def text(self, row: int) -> str:
        """Return a row's cells joined by spaces, to quote in a message."""
        return " ".join(filter(None, (column[row] for column in self.columns)))

    def matching(self, conditions: Iterable[Assignment], date_order: str, among: Array | bool = True) -> Array:
        """Return the mask of the rows, within the mask `among`, that meet every COLUMN=VALUE. Refuse if none do."""
        chosen = np.ones(len(self.lines), bool) & among
        for condition in conditions:
            column = self.column(condition.name)
            chosen &= cells_equal(column, condition.value, date_order)[column.codes]
            if not chosen.any():
                cells = shorten(", ".join(filter(None, column.cells[:200])), 300)
                raise InputError(f"no row is left with {condition}. That column holds: {cells}.")
        return chosen


def cells_equal(column: TextColumn, value: str, date_order: str) -> Array:
    """Return whether each distinct cell equals `value`: as text, as a number or as a date."""
    same_text = np.array([cell.casefold() == value.casefold() for cell in column.cells], bool)
    number = as_number(value, "point")
    if number is not None:
        decimal = column.likely_decimal
        return same_text | np.array([as_number(cell, decimal) == number for cell in column.cells], bool)
    date = as_date(value, "ymd")
    if date is not None:
        with suppress(InputError):
            return same_text | (read_dates(column.cells, date_order).seconds == date)
    return same_text


def squeezed(name: str) -> str:
    """Return a name in lower case and without spaces, hyphens or underscores, for loose matching."""
    return re.sub(r"[\s_-]+", "", name.casefold())


def find_column(wanted: str, names: Sequence[str], file: str = "") -> int:
    """Return the index of the one name that matches exactly, or else loosely. Raise InputError if there is none."""
    exact = [name == wanted for name in names]
    loose = [squeezed(name) == squeezed(wanted) for name in names]
    for matches in (exact, loose):
        if matches.count(True) == 1:
            return matches.index(True)
    choices = shorten(", ".join(names), 1500)
    raise InputError(Problem(f"there is no one column '{shorten(wanted, 60)}'. The columns are: {choices}.", file))


def distinct_names(header: Iterable[str]) -> list[str]:
    """Return a unique name for each cell of a header. An empty or repeated one gets its column's number."""
    names: dict[str, None] = {}
    for index, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column{index}"
        while name in names:
            name = f"{name}_{index}"
        names[name] = None
    return list(names)


def read_grid(text: str, layout: Layout, wanted: Sequence[int]) -> Grid:
    """Read the rows below the header, in the columns whose indices are `wanted`."""
    names = distinct_names(layout.names)
    body = _Body(layout)
    rows = body.rows(text)
    # For each column, a table that gives each new cell the next code, and its rows' codes in chunks.
    code_tables: list[dict[str, int]] = [defaultdict(count().__next__) for _ in wanted]
    code_chunks: list[list[Array]] = [[np.empty(0, np.int32)] for _ in wanted]
    line_chunks: list[Array] = [np.empty(0, np.int32)]
    while chunk := list(islice(rows, _CELLS_PER_CHUNK // len(names) + 1)):
        line_numbers, cells = zip(*chunk)
        by_column = list(zip(*cells))
        for place, code_of, chunks in zip(wanted, code_tables, code_chunks):
            chunks.append(np.fromiter(map(code_of.__getitem__, by_column[place]), np.int32, len(chunk)))
        line_chunks.append(np.array(line_numbers, np.int32))
    lines = np.concatenate(line_chunks)
    columns = [
        TextColumn(names[place], list(code_of), np.concatenate(chunks))
        for place, code_of, chunks in zip(wanted, code_tables, code_chunks)
        if layout.names[place] or any(code_of)  # else it is only a trailing delimiter
    ]
    for column in columns:
        _check_quotes(column, lines, layout)
    return Grid(tuple(columns), lines, layout.delimiter, body.misfits, tuple(body.left_out))


def _check_quotes(column: TextColumn, lines: Array, layout: Layout) -> None:
    """A quote that is never closed takes the rows after it into its cell."""
    mark = DELIMITERS[layout.delimiter]
    for code, cell in enumerate(column.cells):
        if "\n" not in cell:
            continue
        swallowed = cell.split("\n")[1:]
        if any(line.count(mark) >= layout.header_width - 1 and re.search(r"\d", line) for line in swallowed):
            raise InputError(Problem("a quote is never closed.", line=int(lines[column.codes == code][0])))


class _Body:
    """Brings the rows to one width, and notes those that do not belong."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.misfits: dict[int, Problem] = {}
        self.left_out: list[tuple[int, str]] = []

    def rows(self, text: str) -> Iterator[RawRow]:
        layout = self.layout
        width = len(layout.names)
        rows = rows_of(text, layout.delimiter, layout.header_line or layout.first_line)
        if layout.header_line:
            next(rows, None)
        for line, cells in rows:
            if not any(cells):
                continue
            is_misfit = len(cells) != layout.header_width
            if cells[0].startswith("#") or cells == layout.names or (is_misfit and self._is_prose(cells)):
                self.left_out.append((line, " ".join(filter(None, cells))))
                continue
            if is_misfit:
                self._record_misfit(line, cells)
            if len(cells) != width:
                cells = (cells + [""] * width)[:width]
            yield line, cells

    def _is_prose(self, row: list[str]) -> bool:
        """Between spaces, a footnote such as "1 Provisional figures" starts like a row of data."""
        is_spaced = self.layout.delimiter in ("space", "gap")
        return is_spaced and sum(kind_of(cell) == "text" for cell in row) > self.layout.kinds.count("text")

    def _record_misfit(self, line: int, cells: list[str]) -> None:
        """Record a row of the wrong width, unless it differs only by empty cells at its end."""
        width = self.layout.header_width
        if any(cells[width:]):
            advice = "Quote any cell that holds the delimiter, or give --delimiter and --header-line."
        elif self.layout.delimiter in ("space", "gap") and width > 2 and len(cells) < width:
            advice = "Between spaces a blank cell cannot be seen. Put NA in it."
        else:
            return
        self.misfits[line] = Problem(
            f"this row has {len(cells)} cells, and the header has {width}. {advice}", line=line
        )
