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

from ztui.io.files import unicode_encoding
from ztui.io.tables.cells import kind_of
from ztui.io.tables.periods import as_year, month_number
from ztui.model.errors import InputError, Problem

MAX_COLUMNS = 2000
SAMPLE_LINES = 400
# In order of preference. "gap" is two spaces or more, which lets a name hold a single one.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "gap": r"\s{2,}|\t", "space": " "}
_SAMPLE_CELLS = 30
_FEWEST_ACROSS = 3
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


def _lines(text: str) -> Iterator[str]:
    """A part at a time, since StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline=None)
        start = end


def rows_of(text: str, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    lines = islice(_lines(text), first_line - 1, None)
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
    lines = [line[:100_000] for line in islice(_lines(text), SAMPLE_LINES + header_line)]
    layouts = []
    for candidate in DELIMITERS if delimiter == "auto" else [delimiter]:
        for rows in _samples(lines, candidate):
            if layout := _layout(
                [(n, row) for n, row in rows if any(row) and n >= header_line], candidate, header_line
            ):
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


def _samples(lines: list[str], delimiter: str) -> Iterator[list[Row]]:
    """With line breaks inside quotes, if there are any; and line by line, where a stray quote can swallow nothing."""
    if any(line.count('"') % 2 for line in lines):
        with suppress(InputError):
            yield list(rows_of("".join(lines), delimiter))
    yield [(number, cells) for number, line in enumerate(lines, 1) for _, cells in rows_of(line, delimiter)]


def column_of_dates(text: str) -> Layout | None:
    """The layout of a file that has a date on each line and nothing else, if this is one."""
    rows = [(number, cells) for number, cells in islice(rows_of(text[:100_000], "tab"), SAMPLE_LINES) if any(cells)]
    dated = [number for number, cells in rows if len(cells) == 1 and _kind(cells[0]) == "date"]
    if 2 * len(dated) <= len(rows) or any(re.search(r"\d[,;]\d", cells[0]) for _, cells in rows):
        return None
    header_line, names = next(
        (row for row in rows[::-1] if row[0] < dated[0] and _kind(row[1][0]) == "text"), (0, [""])
    )
    return Layout("tab", names[:1], ["date"], header_line, 1, dated[0], 0.0)


def time_headings(cells: Sequence[str]) -> list[int]:
    """The places of a header's times, if it has a run of them: dates, periods, or years in order."""
    dated = [place for place, cell in enumerate(cells) if _kind(cell) == "date" or month_number(cell)]
    years = {place: year for place, cell in enumerate(cells) if 1500 <= (year := as_year(cell) or 0) <= 2200}
    steps = {later - earlier for earlier, later in pairwise(years.values())}
    is_ordered = steps and (0 < min(steps) <= max(steps) <= 10 or -10 <= min(steps) <= max(steps) < 0)
    places = max(dated, list(years) if is_ordered else [], key=len)
    return places if len({cells[place] for place in places}) >= _FEWEST_ACROSS else []


def _share_of_values(cells: list[str]) -> float:
    kinds = [_kind(cell) for cell in cells[:_SAMPLE_CELLS] if cell]
    return sum(kind in _VALUES for kind in kinds) / len(kinds) if kinds and len(cells) > 1 else 0.0


def _layout(rows: list[Row], delimiter: str, header_line: int) -> Layout | None:
    header_line = header_line or _header_of_times(rows)
    body = [(number, cells) for number, cells in rows if number > header_line and _share_of_values(cells)]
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
    header = next((row for row in rows if row[0] == header_line), None) if header_line else _header(above, kinds)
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


def _header_of_times(rows: list[Row]) -> int:
    """The line of a header that has times across it, and so would pass for data; or else 0."""
    for index, (number, cells) in enumerate(rows[:-1][:_SAMPLE_CELLS]):
        if places := time_headings(cells):
            below = [row[place] for _, row in rows[index + 1 :][:5] for place in places[:9] if place < len(row)]
            is_named_above = any(len(row) == len(cells) and all(row[1:]) for _, row in rows[:index])
            kinds = [*map(_kind, below)]
            return number if "number" in kinds and "date" not in kinds and not is_named_above else 0
    return 0


def _usual_kind(cells: tuple[str, ...]) -> str:
    counts = Counter(kind for kind in map(_kind, cells) if kind != "blank")
    return max(counts, key=lambda kind: (counts[kind], kind in _VALUES)) if counts else "blank"


def _header(above: list[Row], kinds: list[str]) -> Row | None:
    """The last full row before the data, unless it only gives units or is itself a blank or broken row of data."""
    width = len(kinds)
    numeric = [index for index, kind in enumerate(kinds) if kind == "number"]
    candidates = [row for row in above if sum(map(bool, row[1])) >= min(2, width - 1) and len(row[1]) > 1]
    while len(candidates) > 1:
        (_, before), (_, last) = candidates[-2:]
        is_units = all(re.fullmatch(r"[(\[].*[)\]]|[-=_ :]*", cell) for cell in last)
        is_lesser = len(before) == width and sum(map(bool, last)) < sum(map(bool, before))
        is_data = len(before) == width and _share_of_values(last) > _share_of_values(before) == 0
        is_blank_data = len(last) == width and all(_kind(last[index]) == "blank" for index in numeric)
        if not (is_units or is_lesser or is_data or (is_blank_data and numeric and len(before) == width)):
            break
        candidates.pop()
    return candidates[-1] if candidates else None
