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

from ztui.io.tables.cells import as_number, decimal_evidence, is_blank, kind_of
from ztui.io.tables.dates import as_date, read_dates
from ztui.io.tables.layout import DELIMITERS, Layout, Row, rows_of
from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten
from ztui.results import Array
from ztui.scenario.notations import Assignment

_CELLS_PER_CHUNK = 20_000
_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class TextColumn:
    """Each distinct cell is kept, and later read, only once."""

    name: str
    cells: Sequence[str]  # the distinct ones, in the order in which they first appear
    codes: Array  # [row]: an index into `cells`

    def __getitem__(self, row: int) -> str:
        return self.cells[self.codes[row]]

    def rows(self, which: Array) -> TextColumn:
        used, codes = np.unique(self.codes[which], return_inverse=True)
        return TextColumn(self.name, [self.cells[index] for index in used.tolist()], codes)

    @cached_property
    def sample(self) -> list[str]:
        """Some of the distinct cells that are not blank, from all parts of the column."""
        return [cell for cell in self.cells[:: len(self.cells) // _SAMPLE + 1] if not is_blank(cell)]

    @cached_property
    def decimal_evidence(self) -> tuple[str, str]:
        return decimal_evidence(self.cells)


@dataclass(frozen=True, eq=False)
class Grid:
    columns: tuple[TextColumn, ...]
    lines: Array  # of each row in the file
    delimiter: str
    misfits: dict[int, Problem] = field(default_factory=dict)  # by line: rows that are wrong if they are data
    left_out: tuple[tuple[int, str], ...] = ()  # the lines and texts of comments and footnotes

    def column(self, name: str) -> TextColumn:
        return self.columns[find_column(name, [each.name for each in self.columns])]

    def rows(self, mask: Array) -> Grid:
        if mask.all():
            return self
        return replace(self, columns=tuple(each.rows(mask) for each in self.columns), lines=self.lines[mask])

    def text(self, row: int) -> str:
        return " ".join(filter(None, (column[row] for column in self.columns)))

    def matching(self, conditions: Iterable[Assignment], date_order: str, among: Array | bool = True) -> Array:
        """The mask of the rows, `among` some, in which each COLUMN=VALUE holds."""
        chosen = np.ones(len(self.lines), bool) & among
        for condition in conditions:
            column = self.column(condition.name)
            chosen &= cells_equal(column, condition.value, date_order)[column.codes]
            if not chosen.any():
                there = shorten(", ".join(filter(None, column.cells[:200])), 300)
                raise InputError(f"no row is left with {condition}. That column holds: {there}.")
        return chosen


def cells_equal(column: TextColumn, value: str, date_order: str) -> Array:
    """Whether each distinct cell is the value: as text, as a number or as a date."""
    same = np.array([cell.casefold() == value.casefold() for cell in column.cells], bool)
    if (number := as_number(value, "point")) is not None:
        decimal = column.decimal_evidence[0] or "point"
        return same | np.array([as_number(cell, decimal) == number for cell in column.cells], bool)
    if (date := as_date(value, "ymd")) is not None:
        with suppress(InputError):
            return same | (read_dates(column.cells, date_order)[0] == date)
    return same


def squeezed(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.casefold())


def find_column(wanted: str, names: Sequence[str], file: str = "") -> int:
    for matches in ([name == wanted for name in names], [squeezed(name) == squeezed(wanted) for name in names]):
        if sum(matches) == 1:
            return matches.index(True)
    there = shorten(", ".join(names), 1500)
    raise InputError(Problem(f"there is no one column '{shorten(wanted, 60)}'. The columns are: {there}.", file))


def distinct_names(header: Iterable[str]) -> list[str]:
    names: dict[str, None] = {}
    for index, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column{index}"
        while name in names:
            name = f"{name}_{index}"
        names[name] = None
    return list(names)


def read_grid(text: str, layout: Layout, wanted: Sequence[int]) -> Grid:
    """The rows below the header, in the `wanted` columns."""
    names, body = distinct_names(layout.names), _Body(layout)
    rows = body.rows(text)
    codes_of: list[dict[str, int]] = [defaultdict(count().__next__) for _ in wanted]
    parts: list[list[Array]] = [[np.empty(0, np.int32)] for _ in range(len(wanted) + 1)]
    while chunk := list(islice(rows, _CELLS_PER_CHUNK // len(names) + 1)):
        numbers, cells = zip(*chunk)
        by_column = list(zip(*cells))
        for place, codes, part in zip(wanted, codes_of, parts):
            part.append(np.fromiter(map(codes.__getitem__, by_column[place]), np.int32, len(chunk)))
        parts[-1].append(np.array(numbers, np.int32))
    lines = np.concatenate(parts[-1])
    columns = [
        TextColumn(names[place], list(codes), np.concatenate(part))
        for place, codes, part in zip(wanted, codes_of, parts)
        if layout.names[place] or any(codes)  # else it is only a trailing delimiter
    ]
    for column in columns:
        _check_quotes(column, lines, layout)
    return Grid(tuple(columns), lines, layout.delimiter, body.misfits, tuple(body.left_out))


def _check_quotes(column: TextColumn, lines: Array, layout: Layout) -> None:
    """A quote that is never closed takes the rows after it into its cell."""
    mark = DELIMITERS[layout.delimiter]
    for code in [code for code, cell in enumerate(column.cells) if "\n" in cell]:
        swallowed = column.cells[code].split("\n")[1:]
        if any(line.count(mark) >= layout.header_width - 1 and re.search(r"\d", line) for line in swallowed):
            raise InputError(Problem("a quote is never closed.", line=int(lines[column.codes == code][0])))


class _Body:
    """Brings the rows to one width, and notes those that do not belong."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.misfits: dict[int, Problem] = {}
        self.left_out: list[tuple[int, str]] = []

    def rows(self, text: str) -> Iterator[Row]:
        layout, width = self.layout, len(self.layout.names)
        rows = rows_of(text, layout.delimiter, layout.header_line or layout.first_line)
        for number, row in islice(rows, bool(layout.header_line), None):
            if not any(row):
                continue
            is_misfit = len(row) != layout.header_width
            if row[0].startswith("#") or row == layout.names or (is_misfit and self._is_prose(row)):
                self.left_out.append((number, " ".join(filter(None, row))))
                continue
            if is_misfit and (advice := self._advice(row)):
                told = f"this row has {len(row)} cells, and the header has {layout.header_width}. {advice}"
                self.misfits[number] = Problem(told, line=number)
            yield number, row if len(row) == width else (row + [""] * width)[:width]

    def _is_prose(self, row: list[str]) -> bool:
        """Between spaces, a footnote such as "1 Provisional figures" starts like a row of data."""
        is_spaced = self.layout.delimiter in ("space", "gap")
        return is_spaced and sum(kind_of(cell) == "text" for cell in row) > self.layout.kinds.count("text")

    def _advice(self, row: list[str]) -> str:
        if any(row[self.layout.header_width :]):
            return "Quote any cell that holds the delimiter, or give --delimiter and --header-line."
        if self.layout.delimiter in ("space", "gap") and 2 < self.layout.header_width > len(row):
            return "Between spaces a blank cell cannot be seen. Put NA in it."
        return ""
