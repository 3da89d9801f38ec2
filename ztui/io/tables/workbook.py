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
from ztui.model.text import counted, listed, shorten

_MAX_ROWS = 1_048_576  # the format's own limit
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with ignoring_warnings("openpyxl"):  # of styles and extensions, which are not read
            yield
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        told = "this spreadsheet or archive is no .xlsx workbook, or is damaged. Save it again as .xlsx or CSV."
        raise InputError(told) from None


def _opened(content: bytes, with_formulas: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not with_formulas, keep_links=False)


class Workbook:
    """`limit` is the most bytes that it may unpack to."""

    def __init__(self, content: bytes, limit: int) -> None:
        if content.startswith(_COMPOUND_FILE):
            raise InputError(
                "this workbook is encrypted, or is an old .xls spreadsheet. Save it as .xlsx with no password."
            )
        self._content, self._limit = content, limit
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
        for name in sorted(self._sheets, key=lambda name: name != wanted):
            if name.strip().casefold() == wanted.casefold():
                return name
        raise InputError(
            f"--sheet: there is no sheet '{wanted}'. The sheets are: {shorten(listed(self._sheets), 500)}."
        )

    def _of_uncalculated(self, name: str) -> str:
        """A sentence on the formulas whose values are not stored, as in a file that a script wrote; or ""."""
        with _reading():
            archive = zipfile.ZipFile(io.BytesIO(self._content))
            if not any(_FORMULA.search(archive.read(part)) for part in archive.namelist() if "worksheets/" in part):
                return ""
            formulas = _opened(self._content, with_formulas=True)[name]
            formulas.reset_dimensions()
            places = [
                formula.coordinate
                for rows in zip(formulas.iter_rows(), self._sheets[name].iter_rows())
                for formula, stored in zip(*rows)
                if formula.data_type == "f" and stored.value is None and stored.data_type != "str"  # "" is stored so
            ]
        if not places:
            return ""
        return (
            f"Left out {counted(len(places), 'formula')} with no stored value, from the cell {places[0]} on. Open the "
            "workbook in a spreadsheet program, which calculates them, and save it again."
        )

    def text(self, name: str) -> tuple[str, str]:
        """The sheet's text, and a remark on cells that could not be read, or ""."""
        sheet, lines, size = self._sheets[name], list[list[str]](), 0
        with _reading():
            sheet.reset_dimensions()  # some programs state them wrongly
            for row in sheet.iter_rows(values_only=True):
                cells = [*map(_text, row)]
                size += len(cells) + sum(map(len, cells))
                while cells and not cells[-1]:
                    cells.pop()
                lines.append(cells)
                self._check_size(size)
                if len(cells) > MAX_COLUMNS or len(lines) > _MAX_ROWS:
                    raise InputError(
                        f"the sheet '{name}' passes the limit of {MAX_COLUMNS:,} columns or {_MAX_ROWS:,} rows."
                    )
        width = max(map(len, lines), default=0)
        self._check_size(width * len(lines))
        text = "".join("\t".join(cells + [""] * (width - len(cells)) if cells else []) + "\n" for cells in lines)
        return text, self._of_uncalculated(name)


def _text(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00" if isinstance(value, datetime) else "")
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        is_like_thousands = text[-4:-3] == "." and "e" not in text  # as 1.234 is
        return f"{text}0" if is_like_thousands else text
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
