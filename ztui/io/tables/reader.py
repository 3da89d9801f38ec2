"""Reads a data file as its source published it. Nothing is guessed or left out without a note."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ztui.io.tables.cells import as_date, as_number, decimal_evidence, is_blank, kind_of, read_dates
from ztui.io.tables.layout import Layout, decode, find_layout, rows_of
from ztui.io.toml.document import read_bytes
from ztui.model.errors import InputError, Problem
from ztui.model.text import counted, shorten
from ztui.results import Array, Note, Table
from ztui.scenario.notations import Assignment
from ztui.scenario.settings import TableSettings

MAX_BYTES = 200_000_000

_TIME_NAME = re.compile(r"(t|time|day|week|hour|year|month|step)s?\b", re.IGNORECASE)
_SUMMARY = re.compile(r"[#*]|(grand |sub-?)?total|sum|mean|average|all\b|gesamt|note|source", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    kind: str  # number, date or text
    values: Array  # dates are seconds from 1970, and a blank is NaN
    problem: Problem | None = None  # why it is text though it looks like more; raised only if the column is used
    is_ambiguous: bool = False


@dataclass(frozen=True, eq=False)
class DataTable:
    file: str
    columns: tuple[Column, ...]
    lines: Array  # of each row in the file
    time: str
    notes: tuple[Note, ...]

    def column(self, name: str, numeric: bool = True) -> Column:
        column = self.columns[find_column(name, [column.name for column in self.columns], self.file)]
        if numeric and column.kind == "text":
            raise InputError(
                column.problem or Problem(f"the column '{column.name}' holds text, not numbers.", self.file)
            )
        return column

    def head(self, count: int) -> DataTable:
        return self.rows(slice(count))

    def rows(self, which: Array | slice) -> DataTable:
        columns = tuple(replace(each, values=each.values[which]) for each in self.columns)
        return replace(self, columns=columns, lines=self.lines[which])

    def table(self) -> Table:
        return {each.name: iso_dates(each.values) if each.kind == "date" else each.values for each in self.columns}


def iso_dates(seconds: Array) -> Array:
    known = np.nan_to_num(seconds)
    text = np.datetime_as_string(np.rint(known).astype("datetime64[s]"), "s" if (known % 86400).any() else "D")
    return np.where(np.isnan(seconds), "", text)


def read_table(path: Path, options: TableSettings) -> DataTable:
    """By the settings in the `[table]` of `options`."""
    try:
        text, remark = decode(read_bytes(path, MAX_BYTES), options.encoding)
        return _read(text, str(path), options, [Note(remark, "warning")] if remark else [])
    except InputError as error:
        raise InputError(*(replace(problem, file=str(path)) for problem in error.problems)) from None


def _read(text: str, file: str, options: TableSettings, notes: list[Note]) -> DataTable:
    layout = find_layout(text, options.delimiter, options.header_line or 0)
    names = _distinct_names(layout.names)
    key = find_column(options.time, names, file) if options.time else _time_column(layout, names)
    cells, lines, left_out = _body(text, layout, key, names)
    if not layout.header_line:
        notes.append(
            Note(f"No header was found, so the columns are named {names[0]}, {names[1]} and so on.", "warning")
        )
    elif layout.header_line > 1:
        notes.append(Note(f"The header is on line {layout.header_line}; the text above it was left out."))
    if left_out:
        told = "; ".join(f"line {number} ({shorten(content, 30)})" for number, content in left_out[:8])
        notes.append(Note(f"Left out {counted(len(left_out), 'row')} with no {names[key]}: {told}.", "warning"))
    distinct = [dict.fromkeys(column) for column in cells]
    in_file = {decimal_evidence(each)[0] for each in distinct} - {""}
    columns = []
    for index, name in enumerate(names):
        if layout.names[index] or any(distinct[index]):  # else it is only a trailing delimiter
            reader = _ColumnReader(name, cells[index], distinct[index], lines, file, notes)
            columns.append(reader.read(options, in_file, layout.delimiter, is_time=index == key))
        cells[index], distinct[index] = [], {}
    return DataTable(file, tuple(columns), np.array(lines), names[key], tuple(notes))


def _distinct_names(header: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for index, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column{index}"
        while name in names:
            name = f"{name}_{index}"
        names[name] = None
    return list(names)


def find_column(wanted: str, names: Sequence[str], file: str) -> int:
    def squeezed(name: str) -> str:
        return re.sub(r"[\s_-]+", "", name.casefold())

    for matches in ([name == wanted for name in names], [squeezed(name) == squeezed(wanted) for name in names]):
        if sum(matches) == 1:
            return matches.index(True)
    there = shorten(", ".join(names), 1500)
    raise InputError(Problem(f"there is no one column '{shorten(wanted, 60)}'. The columns are: {there}.", file))


def _time_column(layout: Layout, names: list[str]) -> int:
    ranks = {
        index: (kind != "date", not _TIME_NAME.match(names[index]), index)
        for index, kind in enumerate(layout.kinds)
        if kind in ("date", "number")
    }
    return min(ranks, key=ranks.__getitem__)


def _body(text: str, layout: Layout, key: int, names: list[str]) -> tuple[list[list[str]], list[int], list[Any]]:
    """The cells by column, each row's line, and the rows that were left out."""
    cells: list[list[str]] = [[] for _ in names]
    lines, left_out = [], []
    suspect: Problem | None = None  # a row with an unreadable time is a footnote only if no data follow it
    for number, row in rows_of(
        text, layout.delimiter, layout.header_line + 1 if layout.header_line else layout.first_line
    ):
        if not any(row):
            continue
        time = row[key] if key < len(row) else ""
        if "\n" in row[-1] and row[-1].count("\n") > 2:
            raise InputError(Problem("a quote is never closed.", line=number))
        if kind_of(time) not in ("number", "date") or row[0].startswith("#") or _is_prose(row, layout):
            left_out.append((number, " ".join(filter(None, row))))
            is_summary = is_blank(time) or row == layout.names or any(map(_SUMMARY.match, row[: key + 1]))
            if not (suspect or is_summary or _is_prose(row, layout)) and "number" in map(kind_of, row):
                told = f"'{shorten(time, 40)}' in the column '{names[key]}' is not a number or a date."
                suspect = Problem(f"{told} Mend it, or choose another column with --time.", line=number)
            continue
        if suspect:
            raise InputError(suspect)
        if len(row) != layout.header_width:
            row = _fitted_to_header(row, layout, number)
        lines.append(number)
        for column, cell in zip_longest(cells, row, fillvalue=""):
            column.append(cell)  # type: ignore[union-attr]
    if not lines:
        raise InputError(suspect or f"the column '{names[key]}' has no numbers or dates. Choose another with --time.")
    return cells, lines, left_out


def _is_prose(row: list[str], layout: Layout) -> bool:
    """Between spaces, a footnote such as "1 Provisional figures" starts like a row of data."""
    if layout.delimiter not in ("space", "gap") or len(row) == layout.header_width:
        return False
    return sum(kind_of(cell) == "text" for cell in row) > layout.kinds.count("text")


def _fitted_to_header(row: list[str], layout: Layout, number: int) -> list[str]:
    width = layout.header_width
    if any(row[width:]):
        advice = "Quote any cell that holds the delimiter, or give --delimiter and --header-line."
    elif layout.delimiter in ("space", "gap") and 2 < width > len(row):
        advice = "Between spaces a blank cell cannot be seen. Put NA in it."
    else:
        return row[:width]
    raise InputError(Problem(f"this row has {len(row)} cells, and the header has {width}. {advice}", line=number))


def rows_where(table: DataTable, conditions: Iterable[Assignment]) -> Array:
    """The rows in which each COLUMN=VALUE holds."""
    chosen = np.ones(len(table.lines), bool)
    for condition in conditions:
        column, value = table.column(condition.name, numeric=False), condition.value
        if column.kind == "text":
            chosen &= np.array([cell.casefold() == value.casefold() for cell in column.values])
        else:
            chosen &= column.values == (as_date(value, "ymd") if column.kind == "date" else as_number(value, "point"))
        if not chosen.any():
            there = shorten(", ".join(dict.fromkeys(map(str, table.head(5000).table()[column.name]))), 300)
            raise InputError(Problem(f"no row is left with {condition}. That column holds: {there}.", table.file))
    return chosen


@dataclass
class _ColumnReader:
    name: str
    cells: list[str]
    distinct: dict[str, None]
    lines: list[int]
    file: str
    notes: list[Note]

    def read(self, options: TableSettings, in_file: set[str], delimiter: str, is_time: bool) -> Column:
        filled = [cell for cell in self.distinct if not is_blank(cell)]
        kinds = [kind_of(cell) for cell in filled[:: len(filled) // 200 + 1]]
        kind = max(("number", "date", "text"), key=kinds.count)
        if is_time and all(len(cell) == 8 and cell.isdigit() and as_date(cell, "ymd") is not None for cell in filled):
            kind = "date"
            self.notes.append(Note(f"The column '{self.name}' was read as dates, written YYYYMMDD."))
        if kind == "text":
            return self._as_text()
        try:
            if kind == "date":
                readings = read_dates(filled, options.date_order)
            else:
                decimal = self._decimal(filled, options.decimal, in_file, delimiter)
                readings = {cell: as_number(cell, decimal) for cell in filled}
        except InputError as error:
            return self._as_text(Problem(f"in the column '{self.name}', {error}", self.file), is_ambiguous=True)
        for cell in (cell for cell, value in readings.items() if value is None):
            message = f"'{shorten(cell, 40)}' in the column '{self.name}' is not a {kind}. Mend it, or leave it blank."
            return self._as_text(Problem(message, self.file, self.lines[self.cells.index(cell)]))
        return Column(self.name, kind, np.array([readings.get(cell, np.nan) for cell in self.cells], float))

    def _as_text(self, problem: Problem | None = None, is_ambiguous: bool = False) -> Column:
        return Column(self.name, "text", np.array(self.cells, object), problem, is_ambiguous)

    def _decimal(self, cells: Iterable[str], given: str, in_file: set[str], delimiter: str) -> str:
        if given != "auto":
            return given
        proven, doubtful = decimal_evidence(cells)
        if not doubtful:
            return proven or "point"
        if len(in_file) == 1:
            return next(iter(in_file))
        both = " and ".join(f"{as_number(doubtful, mark):g} with --decimal {mark}" for mark in ("point", "comma"))
        readings = f"'{doubtful}' is {both}"
        if delimiter != "comma":
            raise InputError(f"the numbers are ambiguous: {readings}. Give one of the two.")
        self.notes.append(
            Note(f"In the column '{self.name}', {readings}. Commas part the cells, so the first was taken.", "warning")
        )
        return "point"
