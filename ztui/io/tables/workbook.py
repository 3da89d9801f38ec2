"""Turns the sheets of an .xlsx workbook into tab-separated text, a row to a line."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import Any

from ztui.io.library_warnings import ignoring_warnings
from ztui.io.tables.layout import MAX_COLUMNS
from ztui.model.errors import InputError
from ztui.model.text import listed, shorten
from ztui.results.notes import Note, NoteKind

_MAX_ROWS = 1_048_576  # the format's own limit
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # an .xls file, or an encrypted .xlsx


def is_workbook(content: bytes) -> bool:
    """Return whether a file's first bytes are those of an Excel workbook, old or new."""
    return content.startswith((_ZIP, _COMPOUND_FILE))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with ignoring_warnings("openpyxl"):  # of styles and extensions, which are not read
            yield
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        message = "this spreadsheet or archive is no .xlsx workbook, or is damaged. Save it again as .xlsx or CSV."
        raise InputError(message) from None


def _opened(content: bytes, with_formulas: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not with_formulas, keep_links=False)


class Workbook:
    """An open .xlsx file, which may unpack to at most `limit` bytes. `names` lists its visible sheets."""

    def __init__(self, content: bytes, limit: int) -> None:
        if content.startswith(_COMPOUND_FILE):
            raise InputError(
                "this workbook is encrypted, or is an old .xls spreadsheet. Save it as .xlsx with no password."
            )
        self._content = content
        self._limit = limit
        with _reading():
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if any(part.flag_bits & 1 for part in parts):
                raise InputError("this workbook or archive is encrypted. Save it with no password.")
            self._check_size(sum(part.file_size for part in parts))
            book = _opened(content, with_formulas=False)
            self._sheets = {sheet.title: sheet for sheet in book.worksheets}
        self.names = [name for name, sheet in self._sheets.items() if sheet.sheet_state == "visible"]

    def _check_size(self, size: int) -> None:
        if size > self._limit:
            raise InputError(
                f"the workbook unpacks to more than the limit of {self._limit // 10**6} MB. Save the sheet as CSV."
            )

    def find(self, wanted: str) -> str:
        """Return the name of the sheet that is `wanted`: an exact match, or else one in another case."""
        for name in sorted(self._sheets, key=lambda name: name != wanted):
            if name.strip().casefold() == wanted.casefold():
                return name
        raise InputError(
            f"--sheet: there is no sheet '{wanted}'. The sheets are: {shorten(listed(self._sheets), 500)}."
        )

    def _uncalculated_cells(self, name: str) -> list[str]:
        """Return the addresses of the formulas whose values are not stored, as in a file that a script wrote."""
        with _reading():
            archive = zipfile.ZipFile(io.BytesIO(self._content))
            if not any(_FORMULA.search(archive.read(part)) for part in archive.namelist() if "worksheets/" in part):
                return []
            formulas = _opened(self._content, with_formulas=True)[name]
            formulas.reset_dimensions()
            addresses = []
            for formula_row, stored_row in zip(formulas.iter_rows(), self._sheets[name].iter_rows()):
                for formula, stored in zip(formula_row, stored_row):
                    # A formula whose value is "" is stored as a "str" with no value.
                    if formula.data_type == "f" and stored.value is None and stored.data_type != "str":
                        addresses.append(formula.coordinate)
        return addresses

    def text(self, name: str) -> tuple[str, list[Note]]:
        """Return a sheet as tab-separated text, with a note if some cells could not be read."""
        rows = self._rows(name)
        width = max(map(len, rows), default=0)
        self._check_size(width * len(rows))
        text = "".join(_line(cells, width) for cells in rows)
        uncalculated = self._uncalculated_cells(name)
        if not uncalculated:
            return text, []
        note = Note.warning(
            NoteKind.ROWS_DROPPED,
            "Left out {cells:#formula} with no stored value, from the cell {first} on. Open the workbook in a "
            "spreadsheet program, which calculates them, and save it again.",
            cells=len(uncalculated),
            first=uncalculated[0],
        )
        return text, [note]

    def _rows(self, name: str) -> list[list[str]]:
        """Return the text of each row's cells, without the empty ones at its end."""
        sheet = self._sheets[name]
        rows = []
        size = 0
        with _reading():
            sheet.reset_dimensions()  # some programs state them wrongly
            for row in sheet.iter_rows(values_only=True):
                cells = list(map(_text, row))
                size += len(cells) + sum(map(len, cells))
                while cells and not cells[-1]:
                    cells.pop()
                rows.append(cells)
                self._check_size(size)
                if len(cells) > MAX_COLUMNS or len(rows) > _MAX_ROWS:
                    raise InputError(
                        f"the sheet '{name}' passes the limit of {MAX_COLUMNS:,} columns or {_MAX_ROWS:,} rows."
                    )
        return rows


def _line(cells: list[str], width: int) -> str:
    if not cells:
        return "\n"
    return "\t".join(cells + [""] * (width - len(cells))) + "\n"


def _text(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00" if isinstance(value, datetime) else "")
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        is_like_thousands = text[-4:-3] == "." and "e" not in text  # as 1.234 is
        return f"{text}0" if is_like_thousands else text
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
