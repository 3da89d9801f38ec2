"""Finds the table in a text file: its encoding, its delimiter, its header and the kinds of its columns."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

from ztui.io.files import unicode_encoding
from ztui.io.tables.cells import kind_of
from ztui.io.tables.periods import as_year, month_number
from ztui.model.errors import InputError, Problem
from ztui.results.notes import Note, NoteKind

MAX_COLUMNS = 2000
SAMPLE_LINES = 400
# In order of preference. "gap" is two spaces or more, which lets a name hold a single one.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "gap": r"\s{2,}|\t", "space": " "}
_SAMPLE_CELLS = 30
_FEWEST_ACROSS = 3
_VALUES = ("number", "date")

RawRow = tuple[int, list[str]]  # a Row's fields as a plain tuple, which is quicker to make for millions of rows

_kind = lru_cache(maxsize=20_000)(kind_of)


class Row(NamedTuple):
    """A row's cells, and the line of the file on which it starts, from 1."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """Where a table stands in a text, and how it is divided. Lines count from 1."""

    delimiter: str  # a key of DELIMITERS
    names: list[str]  # of the columns; "" where the header gives none
    kinds: list[str]  # the usual kind of cell in each column
    header_line: int  # 0 if there is none
    header_width: int  # in cells; with no header, the usual width of a row
    first_line: int  # of data
    score: float  # higher for a likelier layout


def decode(content: bytes, encoding: str) -> tuple[str, list[Note]]:
    """Return a file's text, with a note if its encoding had to be guessed. An `encoding` of "" is detected."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a spreadsheet or an archive, not text. Save or unpack it as CSV.")
    notes = []
    try:
        text = content.decode(encoding or unicode_encoding(content))
    except (LookupError, ValueError) as error:
        if encoding or unicode_encoding(content) != "utf-8":
            reason = "is not known" if isinstance(error, LookupError) else "does not fit the file"
            raise InputError(f"the encoding {encoding or 'UTF-16'} {reason}. Give another with --encoding.") from None
        encoding = _code_page(content)
        text = content.decode(encoding, "replace")
        template = "The file is not valid UTF-8, and was read as {encoding}. If names look wrong, give --encoding."
        notes.append(Note.warning(NoteKind.FILE_READING, template, encoding=encoding))
    if "\0" in text:
        raise InputError("this is not a text file. Save it as CSV, or give --encoding.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _code_page(content: bytes) -> str:
    """Guess the encoding of text that is not valid UTF-8."""
    from charset_normalizer import from_bytes

    as_utf8 = content[:1_000_000].decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 3 * as_utf8.count("\ufffd"):
        return "utf-8"  # with a few broken bytes
    non_ascii_lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(islice(non_ascii_lines, 200))[:100_000]
    # A few accents among plain letters are too little for the detector, and are nearly always Western European.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = from_bytes(sample).best()
    return best.encoding if best else "cp1252"


def _lines(text: str) -> Iterator[str]:
    """Yield a text's lines. It is split a part at a time, since StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline=None)
        start = end


def rows_of(text: str, delimiter: str, first_line: int = 1) -> Iterator[RawRow]:
    """Yield the line number and the stripped cells of each row, from `first_line` on."""
    lines = islice(_lines(text), first_line - 1, None)
    if delimiter == "gap":
        for number, line in enumerate(lines, first_line):
            yield number, re.split(DELIMITERS["gap"], line.strip())
        return
    source = (line.replace("\t", " ").strip() for line in lines) if delimiter == "space" else lines
    reader = csv.reader(source, delimiter=DELIMITERS[delimiter], skipinitialspace=True)
    number = first_line
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = first_line + reader.line_num
    except csv.Error:
        raise InputError(Problem("a quote is never closed, or a cell is far too long.", line=number)) from None


def find_layout(text: str, delimiter: str, header_line: int) -> Layout:
    """Return the likeliest layout of a text. A `delimiter` of "auto" and a `header_line` of 0 are detected."""
    lines = [line[:100_000] for line in islice(_lines(text), SAMPLE_LINES + header_line)]
    layouts = []
    for candidate in DELIMITERS if delimiter == "auto" else [delimiter]:
        for sample in _samples(lines, candidate):
            rows = [Row(line, cells) for line, cells in sample if any(cells) and line >= header_line]
            layout = _layout(rows, candidate, header_line)
            if layout:
                layouts.append(layout)
    if not layouts:
        raise InputError(
            f"no table of two or more columns with numbers or dates starts in the first {SAMPLE_LINES} lines. "
            "Check the file, or give --delimiter and --header-line."
        )
    best = max(layouts, key=lambda layout: layout.score)
    if len(best.names) > MAX_COLUMNS:
        raise InputError(f"the table has {len(best.names):,} columns; the limit is {MAX_COLUMNS:,}.")
    return best


def _samples(lines: list[str], delimiter: str) -> Iterator[list[RawRow]]:
    """Split lines into rows in two ways: with line breaks inside quotes, and singly, in case a quote is stray."""
    if any(line.count('"') % 2 for line in lines):
        with suppress(InputError):
            yield list(rows_of("".join(lines), delimiter))
    yield [(number, cells) for number, line in enumerate(lines, 1) for _, cells in rows_of(line, delimiter)]


def column_of_dates(text: str) -> Layout | None:
    """Return the layout of a file that has a date on each line and nothing else, or None for any other file."""
    rows = [Row(line, cells) for line, cells in islice(rows_of(text[:100_000], "tab"), SAMPLE_LINES) if any(cells)]
    dated_lines = [row.line for row in rows if len(row.cells) == 1 and _kind(row.cells[0]) == "date"]
    if 2 * len(dated_lines) <= len(rows) or any(re.search(r"\d[,;]\d", row.cells[0]) for row in rows):
        return None
    titles = [row for row in rows if row.line < dated_lines[0] and _kind(row.cells[0]) == "text"]
    header = titles[-1] if titles else Row(0, [""])
    return Layout("tab", header.cells[:1], ["date"], header.line, header_width=1, first_line=dated_lines[0], score=0.0)


def time_headings(cells: Sequence[str]) -> list[int]:
    """Return the indices of a header's times, if it has a run of them: dates, periods, or years in order."""
    dated = [place for place, cell in enumerate(cells) if _kind(cell) == "date" or month_number(cell)]
    places = max(dated, _years_in_order(cells), key=len)
    return places if len({cells[place] for place in places}) >= _FEWEST_ACROSS else []


def _years_in_order(cells: Sequence[str]) -> list[int]:
    """Return the indices of the cells that are years, if those rise or fall by up to ten at each step."""
    years = {}
    for place, cell in enumerate(cells):
        year = as_year(cell)
        if year and 1500 <= year <= 2200:
            years[place] = year
    steps = [later - earlier for earlier, later in pairwise(years.values())]
    is_ordered = all(0 < step <= 10 for step in steps) or all(-10 <= step < 0 for step in steps)
    return list(years) if steps and is_ordered else []


def _share_of_values(cells: list[str]) -> float:
    """Return the fraction of a row's filled cells that are numbers or dates. It is 0 for a row of one cell."""
    kinds = [_kind(cell) for cell in cells[:_SAMPLE_CELLS] if cell]
    if not kinds or len(cells) < 2:
        return 0.0
    return sum(kind in _VALUES for kind in kinds) / len(kinds)


def _layout(rows: list[Row], delimiter: str, header_line: int) -> Layout | None:
    """Return the layout of rows that were split at one delimiter, or None if they make no table."""
    header_line = header_line or _header_of_times(rows)
    body = [row for row in rows if row.line > header_line and _share_of_values(row.cells)]
    if not body:
        return None
    [(width, _)] = Counter(len(row.cells) for row in reversed(body)).most_common(1)
    usual_rows = [row.cells for row in body if len(row.cells) == width]
    kinds = [_usual_kind(column) for column in islice(zip(*usual_rows), MAX_COLUMNS + 1)]
    if not any(kind in _VALUES for kind in kinds):
        return None
    first_line = _first_line_of_data(body, usual_rows, kinds)
    if header_line:
        header = next((row for row in rows if row.line == header_line), None)
    else:
        header = _header([row for row in rows if row.line < first_line], kinds)
    names = _uncommented(header.cells, width) if header else []
    score = sum(_share_of_values(cells) for cells in usual_rows)
    if len(names) == width:
        score *= 3
    elif names:
        score *= 2
    return Layout(
        delimiter,
        names=names + [""] * (width - len(names)),
        kinds=kinds,
        header_line=header.line if header else 0,
        header_width=len(names) or width,
        first_line=first_line,
        score=score,
    )


def _first_line_of_data(body: list[Row], usual_rows: list[list[str]], kinds: list[str]) -> int:
    """Return the line of the first row that is wide enough, and has the usual kind of cell in the fullest column."""
    width = len(usual_rows[0])
    value_columns = [index for index, kind in enumerate(kinds) if kind in _VALUES]
    fullest = min(value_columns, key=lambda index: sum(_kind(cells[index]) == "blank" for cells in usual_rows))
    for line, cells in body:
        is_wide_enough = len(cells) > fullest and 2 * len(cells) > min(width, 2 * len(value_columns))
        if is_wide_enough and _kind(cells[fullest]) == kinds[fullest]:
            return line
    return body[0].line


def _uncommented(header: list[str], width: int) -> list[str]:
    """Return a header's names without the # of one that is written as a comment."""
    first, *rest = header
    if not first.startswith("#"):
        return header
    if first == "#" and len(rest) == width:
        return rest
    return [first.lstrip("# ") or first, *rest]


def _header_of_times(rows: list[Row]) -> int:
    """Return the line of a header that has times across it, and so would pass for data, or 0 if there is none."""
    for index, candidate in enumerate(rows[:-1][:_SAMPLE_CELLS]):
        places = time_headings(candidate.cells)
        if not places:
            continue
        below = rows[index + 1 : index + 6]
        kinds_below = {_kind(row.cells[place]) for row in below for place in places[:9] if place < len(row.cells)}
        is_named_above = any(len(row.cells) == len(candidate.cells) and all(row.cells[1:]) for row in rows[:index])
        is_header = "number" in kinds_below and "date" not in kinds_below and not is_named_above
        return candidate.line if is_header else 0
    return 0


def _usual_kind(cells: tuple[str, ...]) -> str:
    counts = Counter(kind for kind in map(_kind, cells) if kind != "blank")
    return max(counts, key=lambda kind: (counts[kind], kind in _VALUES)) if counts else "blank"


def _header(above: list[Row], kinds: list[str]) -> Row | None:
    """Choose the header among the rows above the data: the last full one that is not beaten by the one before it."""
    fewest_filled = min(2, len(kinds) - 1)
    candidates = [row for row in above if _filled(row.cells) >= fewest_filled and len(row.cells) > 1]
    while len(candidates) > 1 and _is_worse_header(candidates[-1].cells, candidates[-2].cells, kinds):
        candidates.pop()
    return candidates[-1] if candidates else None


def _is_worse_header(cells: list[str], before: list[str], kinds: list[str]) -> bool:
    """Return whether a row only gives units, is emptier than the row before it, or is a blank or broken row of data."""
    if all(re.fullmatch(r"[(\[].*[)\]]|[-=_ :]*", cell) for cell in cells):  # units, or a rule
        return True
    if len(before) != len(kinds):
        return False
    numeric = [index for index, kind in enumerate(kinds) if kind == "number"]
    is_data = _share_of_values(cells) > 0 and _share_of_values(before) == 0
    is_blank_data = bool(numeric) and len(cells) == len(kinds) and all(_kind(cells[i]) == "blank" for i in numeric)
    return _filled(cells) < _filled(before) or is_data or is_blank_data


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")
