"""Finds the table in an edge list, and which of its columns are the nodes and the weight."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations, islice

from ztui.io.tables import headings
from ztui.io.tables.cells import as_number, kind_of
from ztui.io.tables.grid import distinct_names, find_column
from ztui.io.tables.layout import DELIMITERS, SAMPLE_LINES, Layout, Row, rows_of
from ztui.model.errors import InputError
from ztui.model.text import shorten
from ztui.results import Note, Rank
from ztui.scenario.settings import TableSettings

_END = re.compile(
    r"(from|to|source|target|src|dst|user|ego|alter|node|vertex|person|p?id|contact|head|tail|start|end|infect[oe]).{0,8}"
    r"|[ijuv]|v\d"
)
_WEIGHT = re.compile(r"w$|wt|weight|strength|duration|count(?!r|y)|minutes|hours|seconds|contacts|value|n$")
_MOST_COMPARED = 12  # columns
_EARLIEST_UNIX_TIME = 3e8


def edge_layout(text: str, options: TableSettings) -> tuple[Layout, list[list[str]], list[Note]]:
    """Return the layout, some first rows of cells, and notes. It starts at its header, or at the usual width."""
    samples = []
    for delimiter in DELIMITERS if options.delimiter == "auto" else [options.delimiter]:
        rows = islice(rows_of(text[:500_000], delimiter, options.header_line or 1), SAMPLE_LINES)
        full = [
            (line, cells) for line, cells in rows if len(cells) > 1 and any(cells) and cells[0][:1] not in ("#", "%")
        ]
        samples.append((delimiter, full))
    delimiter, full = max(samples, key=lambda sample: len(sample[1]))
    if not full:
        raise InputError("an edge list has two names on each row, and perhaps a weight. Check it, or give --delimiter.")
    width = max(len(cells) for _, cells in full[len(full) // 2 :][:20])
    full = [*_header_in_comment(text, delimiter, full[0][0], width), *full] if not options.header_line else full
    top_line, top = full[0]
    if len(top) == width - 1 > 1 and all(kind_of(cell) == "text" for cell in top) and _numbers_rows(full[1:]):
        full[0] = top_line, ["", *top]  # R names no column for the rows' numbers
    full = [row for row in full if len(row[1]) == width or row[0] == options.header_line]
    start = 0 if options.header_line else next((i for i in range(min(len(full), 20)) if _is_header(full, i)), None)
    (line, first), *rest = full[start:]
    is_square = width > 3 and len(rest) in (width - 2, width - 1, width)
    is_square &= not _named_ends(first)[1:]
    if is_square and all(kind_of(cell) == "number" for cell in rest[-1][1][1:]):
        raise InputError("this looks like a matrix. Give a list of edges, or in Python a SciPy sparse matrix.")
    notes = []
    if start is None and len(rest) > 2 and all(kind_of(cell) == "text" and text.count(cell) == 1 for cell in first[:2]):
        told = f"In the edge list, '{shorten(first[0], 20)}' and '{shorten(first[1], 20)}' were taken for its header."
        start = 0
        notes = [Note(f"{told} If they are people, add a first row from,to.", Rank.WARNING)]
    body = [cells for _, cells in rest if len(cells) >= len(first)]
    if start is not None:
        return Layout(delimiter, first, ["text"] * len(first), line, len(first), line + 1, 0.0), body, notes
    return Layout(delimiter, distinct_names([""] * width), ["text"] * width, 0, width, line, 0.0), [first, *body], notes


def _header_in_comment(text: str, delimiter: str, first_line: int, width: int) -> list[Row]:
    """The comment just above the first row, if it has a word for each column, as "# time,user_a,user_b" has."""
    above = [row for row in islice(rows_of(text[:500_000], delimiter), first_line) if row[0] == first_line - 1]
    for line, cells in above:
        names = [name for name in (cell.lstrip("#% ") for cell in cells) if name]
        if (
            len(names) == width
            and all(map(str.isidentifier, names))
            and (delimiter != "space" or _named_ends(names)[1:])
        ):
            return [(line, names)]
    return []


def _numbers_rows(rows: Sequence[Row]) -> bool:
    firsts = [cells[0] for _, cells in rows]
    return all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)


def _is_header(rows: list[Row], index: int) -> bool:
    """By its words, or by having a name above a column of numbers."""
    own, below = rows[index][1], [cells for _, cells in rows[index + 1 :]]
    names = own[1:3] if len(own) > 2 and not own[0] else own[:2]
    if sum(bool(_END.fullmatch(cell.casefold())) for cell in own) > 1:
        return not re.search(r"\d\d", own[0]) and sum(cell in cells for cell in names for _, cells in rows) == 2
    return all(names) and any(
        kind_of(cell) == "text" and {kind_of(cells[place]) for cells in below} - {"blank"} == {"number"}
        for place, cell in enumerate(own)
    )


def asked_columns(asked: Sequence[str], layout: Layout) -> list[int]:
    """The places of the columns that the setting `edges` names, or numbers from 1."""
    names = distinct_names(layout.names)
    is_place = [name not in names and name.isdecimal() and 0 < int(name[:9]) <= len(names) for name in asked]
    places = [int(name) - 1 if is_number else find_column(name, names) for name, is_number in zip(asked, is_place)]
    if len(set(places)) < len(places):
        raise InputError("--edges names a column twice.")
    return places


def likely_columns(layout: Layout, rows: Sequence[Sequence[str]], picking: Sequence[int]) -> list[int]:
    """The places of the two columns of nodes, and of the weights if there are any. `picking` are those of `where`."""
    names = layout.names
    columns = {place: [cells[place] for cells in rows] for place in range(len(names)) if place not in picking}
    if not layout.header_line:
        return _without_names(columns)
    weights = [place for place in columns if _WEIGHT.match(names[place].casefold())]
    others = [
        place
        for place in columns
        if place not in weights and names[place] and not headings.names_time(names[place])
        if not (headings.may_number_rows(names[place]) and _counts_up(columns[place]))
    ]
    named = [place for place in _named_ends(names) if place in others or names[place].casefold() in ("i", "j")]
    candidates = named if len(named) > 1 else others if len(others) > 1 else list(columns)
    ends = _most_alike({place: columns[place] for place in candidates[:_MOST_COMPARED]})
    return ends + [place for place in weights if place not in ends][:1]


def _named_ends(names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if _END.fullmatch(name.casefold())]


def _counts_up(cells: Sequence[str]) -> bool:
    return list(cells) in ([str(first + row) for row in range(len(cells))] for first in (0, 1))


def _shared(one: Sequence[str], other: Sequence[str]) -> float:
    """Jaccard's index of two columns' cells. People stand at both ends of edges, and never at both ends of one."""
    if 2 * sum(map(str.__eq__, one, other)) > len(one):
        return 0.0
    return len(set(one) & set(other)) / max(len({*one, *other}), 1)


def _most_alike(columns: dict[int, list[str]]) -> list[int]:
    """The first two, unless they have no name in common and a later pair have."""
    if len(columns) < 2:
        raise InputError("the edge list has no two columns of names.")
    pairs = list(combinations(columns, 2))
    return list(next((pair for pair in pairs if _shared(*(columns[place] for place in pair))), pairs[0]))


def _without_names(columns: dict[int, list[str]]) -> list[int]:
    """FROM TO [WEIGHT], FROM TO TIME, or TIME FROM TO with anything after it."""
    places = list(columns)
    if len(places) < 3:
        return _most_alike(columns)
    first, second, third = (columns[place] for place in places[:3])
    if _is_clock(first) and _shared(second, third) and not any(map(str.__eq__, second, third)):
        repeats = len({*zip(first, second)}) < len(first) or any(map(str.__eq__, first, second))
        is_far_more_alike = _shared(second, third) > 4 * _shared(first, second) and len(set(first)) > 1
        if is_far_more_alike or (repeats and len(set(third)) > len(set(second)) / 2):
            return places[1:3]
    weight = as_number(third[0], "point") or as_number(third[0], "comma")
    is_time = (weight or 0) > _EARLIEST_UNIX_TIME or (_is_clock(third) and len(set(third)) > 5)
    is_weight = len(places) == 3 and kind_of(third[0]) == "number" and not is_time
    return places[: 3 if is_weight else 2]


def _is_clock(cells: Sequence[str]) -> bool:
    """Whether they are dates, or numbers that never fall."""
    numbers = [as_number(cell, "point") for cell in cells]
    known = [number for number in numbers if number is not None]
    return known == sorted(known) if len(known) == len(cells) else all(kind_of(cell) == "date" for cell in cells[:20])
