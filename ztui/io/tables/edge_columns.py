"""Finds the table in an edge list, and which of its columns are the nodes and the weight."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations, islice
from typing import NamedTuple

from ztui.io.tables import headings
from ztui.io.tables.cells import as_number, kind_of
from ztui.io.tables.grid import distinct_names, find_column
from ztui.io.tables.layout import DELIMITERS, SAMPLE_LINES, Layout, Row, rows_of
from ztui.model.errors import InputError
from ztui.model.text import shorten
from ztui.results import Note
from ztui.results.notes import NoteKind
from ztui.scenario.data_settings import TableSettings

# The names of the columns at an edge's two ends.
_END = re.compile(
    r"(from|to|source|target|src|dst|user|ego|alter|node|vertex|person|p?id|case|contact|head|tail|start|end|infect[oe]).{0,8}"
    r"|[ijuv]|v\d"
)
_WEIGHT = re.compile(r"w$|wt|weight|strength|duration|count(?!r|y)|minutes|hours|seconds|contacts|value|n$")
_ATTRIBUTES = {"age", "sex", "gender", "class", "grade", "group", "role", "type", "status", "date", "time"}
_MOST_COMPARED = 12  # columns
_EARLIEST_UNIX_TIME = 3e8


class EdgeLayout(NamedTuple):
    """An edge list's layout, the cells of its first rows of data, and notes on what was guessed."""

    layout: Layout
    sample: list[list[str]]
    notes: list[Note]


def edge_layout(text: str, options: TableSettings) -> EdgeLayout:
    """Find the table in an edge list. It starts at its header, or else at the first row of the usual width."""
    delimiters = DELIMITERS if options.delimiter == "auto" else [options.delimiter]
    samples = {delimiter: _sample(text, delimiter, options.header_line or 1) for delimiter in delimiters}
    delimiter = max(samples, key=lambda candidate: len(samples[candidate]))
    rows = samples[delimiter]
    if not rows:
        raise InputError("an edge list has two names on each row, and perhaps a weight. Check it, or give --delimiter.")
    width = max(len(row.cells) for row in rows[len(rows) // 2 :][:20])
    if not options.header_line:
        rows = [*_header_in_comment(text, delimiter, rows[0].line, width), *rows]
    if _lacks_name_for_row_numbers(rows, width):
        rows[0] = Row(rows[0].line, ["", *rows[0].cells])
    rows = [row for row in rows if len(row.cells) == width or row.line == options.header_line]

    header_index = 0 if options.header_line else _find_header(rows)
    first, *rest = rows[header_index or 0 :]
    if _is_matrix(first, rest, width):
        raise InputError("this looks like a matrix. Give a list of edges, or in Python a SciPy sparse matrix.")
    has_header = header_index is not None
    notes = []
    if (
        not has_header
        and len(rest) > 2
        and all(kind_of(cell) == "text" and text.count(cell) == 1 for cell in first.cells[:2])
    ):
        has_header = True  # its words are found nowhere else
        notes.append(_guessed_header_note(first))
    body = [row.cells for row in rest if len(row.cells) >= len(first.cells)]
    if has_header:
        names = first.cells
        layout = Layout(delimiter, names, ["text"] * len(names), first.line, len(names), first.line + 1, score=0.0)
        return EdgeLayout(layout, body, notes)
    layout = Layout(delimiter, distinct_names([""] * width), ["text"] * width, 0, width, first.line, score=0.0)
    return EdgeLayout(layout, [first.cells, *body], notes)


def _sample(text: str, delimiter: str, first_line: int) -> list[Row]:
    """Return the first rows that have two cells or more and are not comments."""
    rows = islice(rows_of(text[:500_000], delimiter, first_line), SAMPLE_LINES)
    return [
        Row(line, cells) for line, cells in rows if len(cells) > 1 and any(cells) and cells[0][:1] not in ("#", "%")
    ]


def _is_matrix(first: Row, rest: list[Row], width: int) -> bool:
    is_square = width > 3 and width - 2 <= len(rest) <= width
    if not is_square or len(_named_ends(first.cells)) > 1:
        return False
    return all(kind_of(cell) == "number" for cell in rest[-1].cells[1:])


def _guessed_header_note(header: Row) -> Note:
    return Note.warning(
        NoteKind.FILE_READING,
        "In the edge list, '{first}' and '{second}' were taken for its header. "
        "If they are people, add a first row from,to.",
        first=shorten(header.cells[0], 20),
        second=shorten(header.cells[1], 20),
    )


def _header_in_comment(text: str, delimiter: str, first_line: int, width: int) -> list[Row]:
    """Return the comment just above the first row, if it has a word for each column, as "# time,user_a,user_b" has."""
    for line, cells in islice(rows_of(text[:500_000], delimiter), first_line):
        if line != first_line - 1:
            continue
        names = [name for name in (cell.lstrip("#% ") for cell in cells) if name]
        may_be_prose = delimiter == "space" and len(_named_ends(names)) < 2
        if len(names) == width and all(map(str.isidentifier, names)) and not may_be_prose:
            return [Row(line, names)]
    return []


def _lacks_name_for_row_numbers(rows: list[Row], width: int) -> bool:
    """Return whether the header is one name short, above a column of row numbers, as R writes it."""
    header, *body = rows
    if width < 3 or len(header.cells) != width - 1 or not all(kind_of(cell) == "text" for cell in header.cells):
        return False
    firsts = [row.cells[0] for row in body]
    return all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)


def _find_header(rows: list[Row]) -> int | None:
    return next((index for index in range(min(len(rows), 20)) if _is_header(rows, index)), None)


def _is_header(rows: list[Row], index: int) -> bool:
    """Return whether a row is a header: by its words, or by having a name above a column of numbers."""
    cells = rows[index].cells
    has_empty_corner = len(cells) > 2 and not cells[0]
    if has_empty_corner and cells[1] == "0" and _counts_up(cells[1:]):  # as pandas names columns that have no names
        return index == 0
    names = cells[1:3] if has_empty_corner else cells[:2]
    if len(_named_ends(cells)) > 1:  # unless they are people, such as user12, who would appear again
        names = [cell for cell in cells if cell][:2]
        appearances = sum(name in row.cells for name in names for row in rows)
        return not re.search(r"\d\d", cells[0]) and appearances == 2
    if not all(names):
        return False
    below = rows[index + 1 :]
    for place, cell in enumerate(cells):
        if kind_of(cell) == "text" and {kind_of(row.cells[place]) for row in below} - {"blank"} == {"number"}:
            return True
    return False


def asked_columns(asked: Sequence[str], layout: Layout) -> list[int]:
    """Return the indices of the columns that the setting `edges` gives, by name or by number from 1."""
    names = distinct_names(layout.names)
    places = []
    for name in asked:
        is_number = name not in names and name.isdecimal() and 0 < int(name[:9]) <= len(names)
        places.append(int(name) - 1 if is_number else find_column(name, names))
    if len(set(places)) < len(places):
        raise InputError("--edges names a column twice.")
    return places


def likely_columns(layout: Layout, rows: Sequence[Sequence[str]], excluded: Sequence[int]) -> list[int]:
    """Guess the indices of the two columns of nodes, and then of any weights, among those that are not `excluded`."""
    names = layout.names
    columns = {place: [cells[place] for cells in rows] for place in range(len(names)) if place not in excluded}
    if not layout.header_line:
        return _without_names(columns)
    if not names[0] and _counts_up(names[1:]):  # pandas' row numbers, and columns that it has only numbered
        columns.pop(0, None)
        return _without_names(columns)
    weights = [place for place in columns if _WEIGHT.match(names[place].casefold())]
    possible = [place for place in columns if place not in weights and _may_hold_nodes(names[place], columns[place])]
    named = [place for place in _named_ends(names) if place in possible or names[place].casefold() in ("i", "j")]
    if len(named) > 1:
        candidates = named
    elif len(possible) > 1:
        candidates = possible
    else:  # people may be numbered as rows are
        not_attributes = [place for place in columns if not _names_attribute(names[place])]
        candidates = not_attributes if len(not_attributes) > 1 else list(columns)
    ends = _most_alike({place: columns[place] for place in candidates[:_MOST_COMPARED]})
    return ends + [place for place in weights if place not in ends][:1]


def _may_hold_nodes(name: str, cells: Sequence[str]) -> bool:
    if not name or headings.names_time(name) or _names_attribute(name):
        return False
    return not (headings.may_number_rows(name) and _counts_up(cells))


def _names_attribute(name: str) -> bool:
    """Return whether a name is that of something about a person, as "contact_age" is."""
    return not _ATTRIBUTES.isdisjoint(headings.words_of(name))


def _named_ends(names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if _END.fullmatch(name.casefold())]


def _counts_up(cells: Sequence[str]) -> bool:
    return list(cells) in ([str(first + row) for row in range(len(cells))] for first in (0, 1))


def _overlap(one: Sequence[str], other: Sequence[str]) -> float:
    """Return Jaccard's index of two columns' cells, or 0 if most rows have the same in both, as no edge does."""
    if 2 * _equal_rows(one, other) > len(one):
        return 0.0
    return len(set(one) & set(other)) / max(len({*one, *other}), 1)


def _equal_rows(one: Sequence[str], other: Sequence[str]) -> int:
    return sum(left == right for left, right in zip(one, other))


def _most_alike(columns: dict[int, list[str]]) -> list[int]:
    """Return the indices of the first two columns that have a name in common, or else of the first two."""
    if len(columns) < 2:
        raise InputError("the edge list has no two columns of names.")
    for one, other in combinations(columns, 2):
        if _overlap(columns[one], columns[other]):
            return [one, other]
    return list(columns)[:2]


def _without_names(columns: dict[int, list[str]]) -> list[int]:
    """Choose columns with no header, which may be FROM TO [WEIGHT], FROM TO TIME, or TIME FROM TO and any more."""
    places = list(columns)
    if len(places) < 3:
        return _most_alike(columns)
    first, second, third = (columns[place] for place in places[:3])
    if _is_time_from_to(first, second, third):
        return places[1:3]
    number = as_number(third[0], "point") or as_number(third[0], "comma") or 0
    is_time = number > _EARLIEST_UNIX_TIME or (_may_be_times(third) and len(set(third)) > 5)
    is_weight = len(places) == 3 and kind_of(third[0]) == "number" and not is_time
    return places[:3] if is_weight else places[:2]


def _is_time_from_to(first: list[str], second: list[str], third: list[str]) -> bool:
    if not _may_be_times(first) or not _overlap(second, third) or _equal_rows(second, third):
        return False
    if _overlap(second, third) > 4 * _overlap(first, second) and len(set(first)) > 1:
        return True
    # Taken as edges, would the first two columns have repeats or self-loops?
    are_poor_edges = len(set(zip(first, second))) < len(first) or _equal_rows(first, second) > 0
    return are_poor_edges and len(set(third)) > len(set(second)) / 2


def _may_be_times(cells: Sequence[str]) -> bool:
    """Return whether cells are dates, or numbers that never fall."""
    numbers = [as_number(cell, "point") for cell in cells]
    known = [number for number in numbers if number is not None]
    if len(known) == len(cells):
        return known == sorted(known)
    return all(kind_of(cell) == "date" for cell in cells[:20])
