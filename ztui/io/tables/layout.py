"""Finds the table in a text file: its encoding, its delimiter, its header and the kinds of its columns."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from ztui.io.tables.cells import kind_of
from ztui.io.toml.document import unicode_encoding
from ztui.model.errors import InputError, Problem

MAX_COLUMNS = 2000
SAMPLE_LINES = 400
# In order of preference. "gap" is two spaces or more, which lets a name hold a single one.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "gap": r"\s{2,}|\t", "space": " "}
_SAMPLE_CELLS = 30
_VALUES = ("number", "date")

Row = tuple[int, list[str]]  # the line number, and the cells

_kind = lru_cache(maxsize=20_000)(kind_of)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    kinds: list[str]
    header_line: int  # 0 if there is none
    header_width: int
    first_line: int
    score: float


def decode(content: bytes, encoding: str) -> tuple[str, str]:
    """The text, and a remark if its encoding had to be guessed."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a spreadsheet or an archive, not text. Save or unpack it as CSV.")
    try:
        text, remark = content.decode(encoding or unicode_encoding(content)), ""
    except (LookupError, ValueError) as error:
        if encoding or unicode_encoding(content) != "utf-8":
            reason = "is not known" if isinstance(error, LookupError) else "does not fit the file"
            raise InputError(f"the encoding {encoding or 'UTF-16'} {reason}. Give another with --encoding.") from None
        encoding = _code_page(content)
        text = content.decode(encoding, "replace")
        remark = f"The file is not valid UTF-8, and was read as {encoding}. If names look wrong, give --encoding."
    if "\0" in text:
        raise InputError("this is not a text file. Save it as CSV, or give --encoding.")
    return text.lstrip("\ufeff").rstrip("\x1a"), remark


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    kindly = content[:1_000_000].decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f]", kindly)) > 3 * kindly.count("\ufffd"):
        return "utf-8"  # with a few broken bytes
    telling = b"\n".join(islice((line for line in content.splitlines() if not line.isascii()), 200))[:100_000]
    # A few accents among plain letters are too little for the detector, and are nearly always Western European.
    if not re.search(rb"[\x80-\xff]{3}", telling):
        return "cp1252"
    best = from_bytes(telling).best()
    return best.encoding if best else "cp1252"


def rows_of(text: str, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    lines = islice(io.StringIO(text, newline=None), first_line - 1, None)
    if delimiter == "gap":
        yield from ((n, re.split(DELIMITERS["gap"], line.strip())) for n, line in enumerate(lines, first_line))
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
    lines = [line[:100_000] for line in islice(io.StringIO(text, newline=None), SAMPLE_LINES + header_line)]
    layouts = []
    for candidate in DELIMITERS if delimiter == "auto" else [delimiter]:
        # Line by line, so that a stray quote in a title cannot swallow the table.
        rows = [(n, cells) for n, line in enumerate(lines, 1) for _, cells in rows_of(line, candidate) if any(cells)]
        if layout := _layout([row for row in rows if row[0] >= header_line], candidate, header_line):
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


def _share_of_values(cells: list[str]) -> float:
    kinds = [_kind(cell) for cell in cells[:_SAMPLE_CELLS] if cell]
    return sum(kind in _VALUES for kind in kinds) / len(kinds) if kinds and len(cells) > 1 else 0.0


def _layout(rows: list[Row], delimiter: str, header_line: int) -> Layout | None:
    body = [(number, cells) for number, cells in rows if number != header_line and _share_of_values(cells)]
    if not body:
        return None
    width = Counter(len(cells) for _, cells in reversed(body)).most_common(1)[0][0]
    usual = [cells for _, cells in body if len(cells) == width]
    kinds = [_usual_kind(column) for column in islice(zip(*usual), MAX_COLUMNS + 1)]
    valued = [index for index, kind in enumerate(kinds) if kind in _VALUES]
    if not valued:
        return None
    key = min(valued, key=lambda index: sum(_kind(cells[index]) == "blank" for cells in usual))

    def starts_table(cells: list[str]) -> bool:
        return len(cells) > key and _kind(cells[key]) == kinds[key] and 2 * len(cells) > min(width, 2 * len(valued))

    first = next((number for number, cells in body if starts_table(cells)), body[0][0])
    above = [row for row in rows if row[0] < first]
    header = next((row for row in rows if row[0] == header_line), None) if header_line else _header(above, width)
    if header and header[1][0].startswith("#"):  # a header written as a comment
        number, (mark, *rest) = header
        header = number, rest if mark == "#" and len(rest) == width else [mark.lstrip("# ") or mark, *rest]
    names = header[1] if header else []
    score = sum(_share_of_values(cells) for cells in usual) * (3 if len(names) == width else 2 if names else 1)
    return Layout(
        delimiter,
        [*names, *[""] * (width - len(names))],
        kinds,
        header[0] if header else 0,
        len(names) or width,
        first,
        score,
    )


def _usual_kind(cells: tuple[str, ...]) -> str:
    counts = Counter(kind for kind in map(_kind, cells) if kind != "blank")
    return max(counts, key=lambda kind: (counts[kind], kind in _VALUES)) if counts else "blank"


def _header(above: list[Row], width: int) -> Row | None:
    """The last full row before the data, unless it only gives units or is itself a broken row of data."""
    candidates = [row for row in above if sum(map(bool, row[1])) >= min(2, width - 1) and len(row[1]) > 1]
    while len(candidates) > 1:
        (_, before), (_, last) = candidates[-2:]
        is_units = all(re.fullmatch(r"[(\[].*[)\]]|[-=_ :]*", cell) for cell in last)
        is_lesser = len(before) == width and sum(map(bool, last)) < sum(map(bool, before))
        is_data = len(before) == width and _share_of_values(last) > _share_of_values(before) == 0
        if not (is_units or is_lesser or is_data):
            break
        candidates.pop()
    return candidates[-1] if candidates else None
