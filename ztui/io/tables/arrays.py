"""Reads a grouped value from a table: a list, a matrix, or a row for each member. Labels are matched by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ztui.io.tables.cells import as_number, decimal_evidence, kind_of
from ztui.io.tables.grid import Grid, TextColumn, find_column
from ztui.io.tables.labels import label_key
from ztui.io.tables.layout import Row, find_layout, rows_of
from ztui.io.tables.source import Source
from ztui.model.errors import InputError, Problem
from ztui.model.groups import Group, Grouped, member_name
from ztui.model.text import counted, listed, shorten
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.notations.basic import Assignment
from ztui.scenario.wording import without_flags

# What R, pandas and spreadsheets call rows and columns that have no names.
_UNNAMED = re.compile(r"(?:x|v|\.\.\.|column|col|row|\[,?)? ?(\d+),?\]?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # and not a spreadsheet's error, such as #DIV/0!


class MemberValues(NamedTuple):
    """The value of each member in order, and remarks on what had to be assumed."""

    numbers: list[float]
    remarks: list[str]


class _Cell(NamedTuple):
    line: int
    text: str


def _cell(row: Row, column: int) -> _Cell:
    return _Cell(row.line, row.cells[column])


def read_array(path: Path, content: bytes, grouped: Grouped, column: str, options: TableSettings) -> MemberValues:
    """Read the values of a grouped quantity from a file's `content`. `column` picks one of several, unless it is ""."""
    try:
        sheet = Source(content, options).only_sheet()
        rows, delimiter = rows_and_delimiter(sheet.text, sheet.options)
        if options.where:
            rows = _where(rows, options.where)
        remarks = [f"{path.name}: {without_flags(note.text)}" for note in sheet.notes]
        reader = _ArrayReader(path.name, grouped, rows, remarks)
        try:
            return MemberValues(reader.numbers(reader.cells(column), options.decimal, delimiter), reader.remarks)
        except InputError as error:
            raise InputError(*error.problems, *(note.text for note in sheet.notes)) from None
    except InputError as error:
        raise error.in_file(str(path)) from None


def rows_and_delimiter(text: str, options: TableSettings) -> tuple[list[Row], str]:
    """Return the rows from the header on, and their delimiter, which is "" for a single column."""
    first_line = options.header_line or 1
    lines = [line for line in text.splitlines()[first_line - 1 :] if line.strip() and not _COMMENT.match(line)]
    if all(kind_of(line.strip().strip('"')) == "number" for line in lines[1:]) and not re.search("[,;\t]", text):
        return _filled_rows(text, "tab", first_line), ""
    layout = find_layout(text, options.delimiter, options.header_line or 0)
    rows = _filled_rows(text, layout.delimiter, layout.header_line or layout.first_line)
    while rows and all(not row.cells[-1] for row in rows):  # a delimiter ends each line
        rows = [Row(line, cells[:-1]) for line, cells in rows]
    while rows and all(not row.cells[0] for row in rows):  # the table stands some columns in
        rows = [Row(line, cells[1:]) for line, cells in rows]
    while len(rows) > 1 and _is_footnote(rows[-1].cells):
        rows.pop()
    return rows, layout.delimiter


def _filled_rows(text: str, delimiter: str, first_line: int) -> list[Row]:
    rows = rows_of(text, delimiter, first_line)
    return [Row(line, cells) for line, cells in rows if any(cells) and not _COMMENT.match(cells[0])]


def _is_footnote(cells: list[str]) -> bool:
    return kind_of(cells[0]) == "text" and not any(cells[1:])


def _where(rows: list[Row], conditions: Sequence[Assignment]) -> list[Row]:
    """Return the header and the rows in which each COLUMN=VALUE holds, without those columns."""
    header, *body = rows
    places = [find_column(condition.name, header.cells) for condition in conditions]
    columns = {}
    for place in places:
        name = header.cells[place]
        texts = [row.cells[place] if place < len(row.cells) else "" for row in body]
        distinct, codes = np.unique(texts, return_inverse=True)
        columns[name] = TextColumn(name, distinct.tolist(), codes)
    grid = Grid(tuple(columns.values()), lines=np.arange(len(body)), delimiter="")
    chosen = [header, *compress(body, grid.matching(conditions, "auto"))]
    return [Row(line, [cell for place, cell in enumerate(cells) if place not in places]) for line, cells in chosen]


def _is_numbering(labels: Sequence[str]) -> bool:
    """Return whether labels only count from 0 or 1, as V1, V2, V3 do."""
    numbers = [int(match[1]) for match in map(_UNNAMED.fullmatch, labels) if match]
    return numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _column(rows: Iterable[Row], place: int) -> list[str]:
    return [row.cells[place] for row in rows]


def _names_all(group: Group, labels: Iterable[str]) -> bool:
    return set(map(label_key, group.members)) <= set(map(label_key, labels))


@dataclass
class _ArrayReader:
    """Finds the cell of each member of `grouped` among a file's rows, and adds to `remarks` whatever it assumes."""

    file: str
    grouped: Grouped
    rows: list[Row]
    remarks: list[str]

    @property
    def width(self) -> int:
        """The number of cells in every row but the first, which may lack the label of a corner."""
        return len(self.rows[-1].cells)

    def cells(self, column: str) -> list[_Cell]:
        """Return the cell of each member, in the order of the members."""
        if not self.rows:
            raise InputError("the file is empty.")
        for line, cells in self.rows[1:]:
            if len(cells) != self.width:
                raise InputError(Problem(f"this row has {len(cells)} cells, and the last has {self.width}.", line=line))
        top = self.rows[0]
        if len(top.cells) > self.width:
            message = f"this row has {len(top.cells)} cells, and the last has {self.width}."
            raise InputError(Problem(message, line=top.line))
        dimensions = len(self.grouped.groups)
        if dimensions == 2 and not column:
            labelled = self._labelled_matrix()
            if labelled:
                return labelled
            if not self._is_long():
                return self._matrix()
        if dimensions == 1 and not column and len(self.rows) <= 2 and self.width > 2:
            return self._list_across()
        return self._by_rows(column)

    def _list_across(self) -> list[_Cell]:
        labels = self.rows[0].cells if len(self.rows) == 2 else None
        places = self._places(labels, self.width, self.grouped.groups[0], "column")
        return [_cell(self.rows[-1], place) for place in places]

    def _is_long(self) -> bool:
        """Return whether the table has a row for each pair of members, and so is no matrix."""
        down, across = self.grouped.groups
        full_rows = [row for row in self.rows if len(row.cells) == self.width]
        columns = [_column(full_rows, place) for place in range(self.width)]
        label_columns = [cells for cells in columns if _names_all(down, cells) or _names_all(across, cells)]
        return len(self.rows) > len(down.members) + 1 and (self.width == 3 or len(label_columns) > 1)

    def _padded_header(self) -> list[str]:
        cells = self.rows[0].cells
        return [""] * (self.width - len(cells)) + cells

    def _labelled_matrix(self) -> list[_Cell]:
        """Read a matrix whose header and some column name all the members, whatever else it holds. Else return []."""
        down, across = self.grouped.groups
        header = self._padded_header()
        body = self.rows[1:]
        label_column = next((place for place in range(self.width) if _names_all(down, _column(body, place))), None)
        if label_column is None or len(header) != self.width:
            return []
        value_columns = [place for place, name in enumerate(header) if name and place != label_column]
        names = [header[place] for place in value_columns]
        if not _names_all(across, names):
            return []
        rows = self._places(_column(body, label_column), len(body), down, "row")
        columns = self._places(names, len(names), across, "column")
        return [_cell(body[row], value_columns[column]) for row in rows for column in columns]

    def _matrix(self) -> list[_Cell]:
        """Read a matrix of exactly the groups' shape, with or without a header and a column of labels."""
        down, across = self.grouped.groups
        top = self.rows[0].cells
        has_header = kind_of(top[-1]) != "number"
        if len(self.rows) > len(down.members) and (not top[0] or _is_numbering(top) or kind_of(top[0]) == "text"):
            has_header = True
        body = self.rows[1:] if has_header else self.rows
        side = _column(body, 0)
        has_labels = any(kind_of(cell) == "text" for cell in side)
        if self.width > len(across.members) and (has_header or _is_numbering(side)):
            has_labels = True
        first_column = 1 if has_labels else 0
        count = self.width - first_column
        if (len(body), count) != (len(down.members), len(across.members)) or len(top) < count:
            raise InputError(
                f"{self.grouped.pattern} needs {len(down.members)} rows of {len(across.members)} numbers, and the file "
                f"has {counted(len(body), 'row')} of {count}. Mend the file, or the members under [groups]."
            )
        columns = self._places(top[-count:] if has_header else None, count, across, "column")
        if has_header and not has_labels and down == across:  # a square matrix lists its rows as it does its columns
            rows = columns
        else:
            rows = self._places(side if has_labels else None, len(body), down, "row")
        return [_cell(body[row], first_column + column) for row in rows for column in columns]

    def _by_rows(self, column: str) -> list[_Cell]:
        """Read a table with a row for each member, and a column of labels for each group."""
        groups = self.grouped.groups
        top = self.rows[0].cells
        starts_with_member = label_key(top[0]) in map(label_key, groups[0].members)
        has_header = bool(column) or not (starts_with_member or kind_of(top[-1]) == "number")
        header = self._padded_header() if has_header else [""] * self.width
        body = self.rows[1:] if has_header else self.rows
        label_columns = self._label_columns(header, body) if self.width > len(groups) else []
        if column:
            value_column = find_column(column, header, self.file)
        else:
            value_column = self._only_value_column(header, body, label_columns, has_header)
        if len(groups) > 1:
            return self._by_labels(body, label_columns, value_column)
        labels = _column(body, label_columns[0]) if label_columns else None
        return [_cell(body[row], value_column) for row in self._places(labels, len(body), groups[0], "row")]

    def _only_value_column(self, header: list[str], body: list[Row], label_columns: list[int], has_header: bool) -> int:
        free = [place for place in range(self.width) if place not in label_columns]
        candidates = [place for place in free if "number" in map(kind_of, _column(body, place))] or free[-1:]
        if len(candidates) > 1 and has_header and not header[candidates[0]]:  # R's row numbers
            del candidates[0]
        if len(candidates) != 1:
            names = listed(shorten(header[place] or f"column {place + 1}", 20) for place in candidates[:12])
            raise InputError(f'the file has several columns of values: {names}. Pick one with column = "NAME".')
        return candidates[0]

    def _by_labels(self, body: list[Row], label_columns: list[int], value_column: int) -> list[_Cell]:
        """Find the row of each combination of members."""
        if not label_columns:
            raise InputError(f"{self.grouped.pattern} needs a column of members for each group, and one of values.")
        unused: dict[tuple[str, ...], _Cell] = {}
        for row in body:
            key = tuple(label_key(row.cells[place]) for place in label_columns)
            if key in unused:
                raise InputError(Problem(f"{', '.join(key)} has a second row. Keep one.", line=row.line))
            unused[key] = _cell(row, value_column)
        cells = []
        for members in product(*(group.members for group in self.grouped.groups)):
            key = tuple(map(label_key, members))
            if key not in unused:
                raise InputError(f"there is no row for {member_name(self.grouped.name, members)}. Add one.")
            cells.append(unused.pop(key))
        self._remark_on_unused([", ".join(key) for key in unused], "row")
        return cells

    def _label_columns(self, header: list[str], body: list[Row]) -> list[int]:
        """Return, for each group, the first free column that has its name, its members, any text, or anything."""
        chosen: list[int] = []
        for group, by in zip(self.grouped.groups, self.grouped.by):
            free = [place for place in range(len(header)) if place not in chosen]
            named = [place for place in free if label_key(header[place]) == label_key(by.split()[0])]
            with_members = [place for place in free if _names_all(group, _column(body, place))]
            with_text = [place for place in free if "text" in map(kind_of, _column(body, place))]
            best = (named or with_members or with_text or free)[0]
            chosen.append(best)
            if not named and len(with_members) > 1:
                column = header[best] or best + 1
                self.remarks.append(
                    f"In {self.file}, the column {column} is taken as index {len(chosen)} of {self.grouped.name}."
                )
        return chosen

    def _places(self, labels: Sequence[str] | None, count: int, group: Group, kind: str) -> list[int]:
        """Return each member's index among `count` rows or columns: by its label if possible, and else in order."""
        label_keys = [label_key(label) for label in labels or ()]
        member_keys = [label_key(member) for member in group.members]
        if len(set(member_keys)) < len(member_keys):  # as 01 and 1 are, so only exact spellings will do
            label_keys = list(labels or ())
            member_keys = list(group.members)
        if labels and set(member_keys) <= set(label_keys):
            for member, key in zip(group.members, member_keys):
                if label_keys.count(key) > 1:
                    raise InputError(f"more than one {kind} is labelled {member}. Keep one.")
            self._remark_on_unused([label for label, key in zip(labels, label_keys) if key not in member_keys], kind)
            return [label_keys.index(key) for key in member_keys]
        is_unnamed = not labels or _is_numbering(labels)
        if labels and not is_unnamed and not group.is_counted:
            missing = next(member for member, key in zip(group.members, member_keys) if key not in label_keys)
            raise InputError(
                f"no {kind} is labelled {missing}, a member of {group.name}. The labels are: "
                f"{shorten(', '.join(labels), 300)}. Name the members to match, as in '{label_key(labels[0])}'."
            )
        if count != len(member_keys):
            raise InputError(
                f"{group.name} has {counted(len(member_keys), 'member')}, and the file has {counted(count, kind)}. "
                "Mend the file, or the members under [groups]."
            )
        if not (is_unnamed and group.is_counted):
            self.remarks.append(f"{self.file} does not name the members of {group.name}, so they are taken in order.")
        return list(range(count))

    def _remark_on_unused(self, labels: list[str], kind: str) -> None:
        if labels:
            names = shorten(", ".join(labels), 100)
            self.remarks.append(f"In {self.file}, {counted(len(labels), kind)} of no member went unused: {names}.")

    def numbers(self, cells: list[_Cell], decimal: str, delimiter: str) -> list[float]:
        """Read the members' cells as numbers. A `decimal` of "auto" is detected."""
        if decimal == "auto":
            decimal = self._decimal_mark(cells, delimiter)
        values = []
        for cell, member in zip(cells, self.grouped.members):
            value = as_number(cell.text, decimal)
            if value is None:
                message = f"{member} is '{shorten(cell.text, 40)}', which is no number. Mend it."
                raise InputError(Problem(message, line=cell.line))
            values.append(value)
        return values

    def _decimal_mark(self, cells: list[_Cell], delimiter: str) -> str:
        proven, ambiguous = decimal_evidence(cell.text for cell in cells)
        if ambiguous and delimiter != "comma":
            both = " and ".join(
                f'{as_number(ambiguous, mark):g} with decimal = "{mark}"' for mark in ("point", "comma")
            )
            raise InputError(f"the numbers are ambiguous: '{ambiguous}' is {both}. Add one of the two.")
        if ambiguous:
            self.remarks.append(f"In {self.file}, '{ambiguous}' was read as {as_number(ambiguous, 'point'):g}.")
        return proven or "point"
