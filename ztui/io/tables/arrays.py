"""Reads a grouped value from a table: a list, a matrix, or a row for each member. Labels are matched by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, product
from pathlib import Path

import numpy as np

from ztui.io.tables.cells import as_number, decimal_evidence, kind_of
from ztui.io.tables.grid import Grid, TextColumn, find_column
from ztui.io.tables.labels import label_key
from ztui.io.tables.layout import Row, find_layout, rows_of
from ztui.io.tables.source import Source
from ztui.model.errors import InputError, Problem
from ztui.model.groups import Group, Grouped, member_name
from ztui.model.text import counted, listed, shorten
from ztui.scenario.notations import Assignment
from ztui.scenario.settings import TableSettings
from ztui.scenario.wording import without_flags

# What R, pandas and spreadsheets call rows and columns that have no names.
_UNNAMED = re.compile(r"(?:x|v|\.\.\.|column|col|row|\[,?)? ?(\d+),?\]?", re.IGNORECASE)


def read_array(
    path: Path, content: bytes, grouped: Grouped, column: str, options: TableSettings
) -> tuple[list[float], list[str]]:
    """Return the value of each member, and remarks on what had to be assumed. `column` picks one of several."""
    try:
        source = Source(content, options).only_sheet()
        rows, delimiter = _rows(source.text, source.options)
        rows = _where(rows, options.where) if options.where else rows
        remarks = [f"{path.name}: {without_flags(note.text)}" for note in source.notes]
        sheet = _Sheet(path.name, grouped, rows, remarks)
        try:
            return sheet.numbers(sheet.cells(column), options.decimal, delimiter), sheet.remarks
        except InputError as error:
            raise InputError(*error.problems, *(note.text for note in source.notes)) from None
    except InputError as error:
        raise error.in_file(str(path)) from None


def _rows(text: str, options: TableSettings) -> tuple[list[Row], str]:
    """From the header on, and their delimiter."""
    first_line = options.header_line or 1
    lines = [line for line in text.splitlines()[first_line - 1 :] if line.strip() and not line.startswith("#")]
    if all(kind_of(line.strip().strip('"')) == "number" for line in lines[1:]) and not re.search("[,;\t]", text):
        rows = rows_of(text, "tab", first_line)
        return [row for row in rows if any(row[1]) and not row[1][0].startswith("#")], ""  # one column
    layout = find_layout(text, options.delimiter, options.header_line or 0)
    rows = rows_of(text, layout.delimiter, layout.header_line or layout.first_line)
    kept = [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]
    while kept and all(not cells[-1] for _, cells in kept):  # a delimiter ends each line
        kept = [(line, cells[:-1]) for line, cells in kept]
    while kept and all(not cells[0] for _, cells in kept):  # the table stands some columns in
        kept = [(line, cells[1:]) for line, cells in kept]
    while len(kept) > 1 and sum(map(bool, kept[-1][1])) == 1 and kind_of(kept[-1][1][0]) == "text":  # footnotes
        kept.pop()
    return kept, layout.delimiter


def _where(rows: list[Row], conditions: Sequence[Assignment]) -> list[Row]:
    """The header and the rows in which each COLUMN=VALUE holds, without those columns."""
    (header_line, header), *body = rows
    places = [find_column(condition.name, header) for condition in conditions]
    columns = []
    for place in places:
        cells, codes = np.unique([cells[place] if place < len(cells) else "" for _, cells in body], return_inverse=True)
        columns.append(TextColumn(header[place], cells.tolist(), codes))
    chosen = Grid(tuple({column.name: column for column in columns}.values()), np.arange(len(body)), "").matching(
        conditions, "auto"
    )
    kept = [(header_line, header), *compress(body, chosen)]
    return [(line, [cell for place, cell in enumerate(cells) if place not in places]) for line, cells in kept]


def _is_numbering(labels: Sequence[str]) -> bool:
    numbers = [int(found[1]) for label in labels if (found := _UNNAMED.fullmatch(label))]
    return numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _names_all(group: Group, labels: Iterable[str]) -> bool:
    return set(map(label_key, group.members)) <= set(map(label_key, labels))


@dataclass
class _Sheet:
    file: str
    grouped: Grouped
    rows: list[Row]
    remarks: list[str]

    def cells(self, column: str) -> list[tuple[int, str]]:
        """The line and the text of each member's value."""
        groups, rows = self.grouped.groups, self.rows
        if not rows:
            raise InputError("the file is empty.")
        width = len(rows[-1][1])
        for line, cells in rows[1:]:
            if len(cells) != width:
                raise InputError(Problem(f"this row has {len(cells)} cells, and the last has {width}.", line=line))
        if len(groups) == 2 and not column and (by_name := self._labelled_matrix(width)):
            return by_name
        if len(groups) == 2 and not column and not self._is_long(width):
            return self._matrix(width)
        if len(groups) == 1 and len(rows) <= 2 < width and not column:  # the list runs across
            (line, values), labels = rows[-1], rows[0][1] if len(rows) == 2 else None
            return [(line, values[place]) for place in self._places(labels, len(values), groups[0], "column")]
        return self._by_rows(column, width)

    def _is_long(self, width: int) -> bool:
        """Whether it has a row for each pair of members, and is no matrix."""
        down, across = self.grouped.groups
        columns = [[cells[place] for _, cells in self.rows if len(cells) == width] for place in range(width)]
        naming = sum(_names_all(down, cells) or _names_all(across, cells) for cells in columns)
        return len(self.rows) > len(down.members) + 1 and (width == 3 or naming > 1)

    def _labelled_matrix(self, width: int) -> list[tuple[int, str]]:
        """Where the header and some column name all the members, other rows and columns do no harm."""
        (down, across), ((_, header), *body) = self.grouped.groups, self.rows
        header = [""] * (width - len(header)) + header
        keys = [place for place in range(width) if _names_all(down, (cells[place] for _, cells in body))]
        others = [place for place in range(len(header)) if place not in keys[:1] and header[place]]
        if not (keys and len(header) == width and _names_all(across, (header[place] for place in others))):
            return []
        rows = self._places([cells[keys[0]] for _, cells in body], len(body), down, "row")
        columns = self._places([header[place] for place in others], len(others), across, "column")
        return [(body[row][0], body[row][1][others[column]]) for row in rows for column in columns]

    def _matrix(self, width: int) -> list[tuple[int, str]]:
        (down, across), rows = self.grouped.groups, self.rows
        has_header = any(kind_of(cell) != "number" for cell in rows[0][1]) and kind_of(rows[0][1][-1]) != "number"
        has_header |= len(rows) > len(down.members) and (
            not rows[0][1][0] or _is_numbering(rows[0][1]) or kind_of(rows[0][1][0]) == "text"
        )
        body = rows[has_header:]
        skip = int(
            (width > len(across.members) and (has_header or _is_numbering([c[0] for _, c in body])))
            or any(kind_of(cells[0]) == "text" for _, cells in body)
        )
        if (len(body), width - skip) != (len(down.members), len(across.members)) or len(rows[0][1]) < width - skip:
            raise InputError(
                f"{self.grouped.pattern} needs {len(down.members)} rows of {len(across.members)} numbers, and the file "
                f"has {counted(len(body), 'row')} of {width - skip}. Mend the file, or the members under [groups]."
            )
        header = rows[0][1][skip - width :] if has_header else None
        columns = self._places(header, width - skip, across, "column")
        labels = [cells[0] for _, cells in body] if skip else None
        if labels is None and header and down == across:  # a square matrix lists its rows as it does its columns
            order = columns
        else:
            order = self._places(labels, len(body), down, "row")
        return [(body[row][0], body[row][1][skip + column]) for row in order for column in columns]

    def _by_rows(self, column: str, width: int) -> list[tuple[int, str]]:
        """A row for each member, with a column of labels for each group."""
        groups, rows = self.grouped.groups, self.rows
        is_member = label_key(rows[0][1][0]) in map(label_key, groups[0].members)
        has_header = bool(column) or not (is_member or kind_of(rows[0][1][-1]) == "number")
        header = [""] * (width - len(rows[0][1])) + rows[0][1] if has_header else [""] * width
        body = rows[has_header:]
        keys = self._label_columns(header, body) if width > len(groups) else []
        free = [place for place in range(width) if place not in keys]
        others = [place for place in free if any(kind_of(cells[place]) == "number" for _, cells in body)] or free[-1:]
        if others[1:] and has_header and not header[others[0]]:  # R's row numbers
            del others[0]
        if column:
            others = [find_column(column, header, self.file)]
        if len(others) != 1:
            names = listed(shorten(header[place] or f"column {place + 1}", 20) for place in others[:12])
            raise InputError(f'the file has several columns of values: {names}. Pick one with column = "NAME".')
        if len(groups) == 1:
            labels = [cells[keys[0]] for _, cells in body] if keys else None
            return [(body[i][0], body[i][1][others[0]]) for i in self._places(labels, len(body), groups[0], "row")]
        if not keys:
            raise InputError(f"{self.grouped.pattern} needs a column of members for each group, and one of values.")
        found: dict[tuple[str, ...], tuple[int, str]] = {}
        for line, cells in body:
            if (key := tuple(label_key(cells[place]) for place in keys)) in found:
                raise InputError(Problem(f"{', '.join(key)} has a second row. Keep one.", line=line))
            found[key] = line, cells[others[0]]
        picked = []
        for members in product(*(group.members for group in groups)):
            if (key := tuple(map(label_key, members))) not in found:
                raise InputError(f"there is no row for {member_name(self.grouped.name, members)}. Add one.")
            picked.append(found.pop(key))
        self._left_out([", ".join(key) for key in found], "row")
        return picked

    def _label_columns(self, header: list[str], body: list[Row]) -> list[int]:
        """For each group, the first column that has its name or its members, or else the first that is free."""
        keys: list[int] = []
        for group, by in zip(self.grouped.groups, self.grouped.by):
            free = [i for i in range(len(header)) if i not in keys]
            named = [i for i in free if label_key(header[i]) == label_key(by.split()[0])]
            holding = [i for i in free if _names_all(group, (cells[i] for _, cells in body))]
            texts = [i for i in free if any(kind_of(cells[i]) == "text" for _, cells in body)]
            keys.append((named or holding or texts or free)[0])
            if not named and len(holding) > 1:
                column = header[keys[-1]] or keys[-1] + 1
                self.remarks.append(
                    f"In {self.file}, the column {column} is taken as index {len(keys)} of {self.grouped.name}."
                )
        return keys

    def _places(self, labels: Sequence[str] | None, count: int, group: Group, kind: str) -> list[int]:
        """Where each member stands among `count` rows or columns."""
        squeezed = [*map(label_key, labels or ())]
        wanted = [*map(label_key, group.members)]
        if len(set(wanted)) < len(wanted):  # as 01 and 1 are
            squeezed, wanted = list(labels or ()), list(group.members)
        if labels and set(wanted) <= set(squeezed):
            if twice := [member for member, each in zip(group.members, wanted) if squeezed.count(each) > 1]:
                raise InputError(f"more than one {kind} is labelled {twice[0]}. Keep one.")
            self._left_out([label for label, each in zip(labels, squeezed) if each not in wanted], kind)
            return [*map(squeezed.index, wanted)]
        is_unnamed = not labels or _is_numbering(labels)
        if labels and not is_unnamed and not group.is_counted:
            missing = next(member for member, each in zip(group.members, wanted) if each not in squeezed)
            raise InputError(
                f"no {kind} is labelled {missing}, a member of {group.name}. The labels are: "
                f"{shorten(', '.join(labels), 300)}. Name the members to match, as in '{label_key(labels[0])}'."
            )
        if count != len(wanted):
            raise InputError(
                f"{group.name} has {counted(len(wanted), 'member')}, and the file has {counted(count, kind)}. "
                "Mend the file, or the members under [groups]."
            )
        if not (is_unnamed and group.is_counted):
            self.remarks.append(f"{self.file} does not name the members of {group.name}, so they are taken in order.")
        return list(range(count))

    def _left_out(self, labels: list[str], kind: str) -> None:
        if labels:
            told = shorten(", ".join(labels), 100)
            self.remarks.append(f"In {self.file}, {counted(len(labels), kind)} of no member went unused: {told}.")

    def numbers(self, cells: list[tuple[int, str]], decimal: str, delimiter: str) -> list[float]:
        decimal, doubtful = decimal_evidence(cell for _, cell in cells) if decimal == "auto" else (decimal, "")
        if doubtful and delimiter != "comma":
            both = " and ".join(f'{as_number(doubtful, mark):g} with decimal = "{mark}"' for mark in ("point", "comma"))
            raise InputError(f"the numbers are ambiguous: '{doubtful}' is {both}. Add one of the two.")
        if doubtful:
            self.remarks.append(f"In {self.file}, '{doubtful}' was read as {as_number(doubtful, 'point'):g}.")
        values = []
        for (line, cell), member in zip(cells, self.grouped.members):
            if (value := as_number(cell, decimal or "point")) is None:
                raise InputError(Problem(f"{member} is '{shorten(cell, 40)}', which is no number. Mend it.", line=line))
            values.append(value)
        return values
