"""Turns a file into delimited text, whether it is text or a workbook. Every reader of tables starts here."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.io.files import MAX_TABLE_BYTES
from ztui.io.tables.layout import decode
from ztui.io.tables.workbook import Workbook, is_workbook
from ztui.model.errors import InputError
from ztui.model.text import listed, shorten
from ztui.results import Note, Rank
from ztui.scenario.settings import TableSettings


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or the whole of a text file, with the settings by which its `text` is read."""

    text: str
    options: TableSettings
    notes: tuple[Note, ...]


class Source:
    """`names` are those of the sheets that the settings leave to choose from. A text file has one, named ""."""

    def __init__(self, content: bytes, options: TableSettings) -> None:
        self._content, self._options = content, options
        self._book = Workbook(content, MAX_TABLE_BYTES) if is_workbook(content) else None
        if self._book:
            self.names = [self._book.find(options.sheet)] if options.sheet else self._book.names
        elif options.sheet:
            raise InputError("this is text, and only an .xlsx workbook has sheets. Leave out --sheet.")
        else:
            self.names = [""]

    @property
    def is_workbook(self) -> bool:
        return self._book is not None

    def sheet(self, name: str) -> Sheet:
        options = self._options
        if not self._book:
            text, remark = decode(self._content, options.encoding)
            return Sheet(text, options, (Note(remark, Rank.WARNING),) if remark else ())
        text, remark = self._book.text(name)
        remarks = [remark] if remark else []
        remarks += ["--encoding is not used by a workbook."] if options.encoding else []
        remarks += ["--delimiter is not used by a workbook."] if options.delimiter != "auto" else []
        notes = tuple(Note(remark, Rank.WARNING) for remark in remarks)
        return Sheet(text, TableSettings({**options.parsed, "delimiter": "tab"}), notes)

    def only_sheet(self) -> Sheet:
        """The one that is named, or else the first that is not empty, with a warning if there are others."""
        for place, name in enumerate(self.names):
            sheet = self.sheet(name)
            if others := self.names[place + 1 :]:
                sheet = Sheet(sheet.text, sheet.options, (sheet_note(name, others), *sheet.notes))
            if sheet.text.strip():
                return sheet
        raise InputError("the file is empty.")


def sheet_note(name: str, others: list[str]) -> Note:
    told = f"The sheet '{name}' was read."
    if not others:
        return Note(told)
    return Note(f"{told} --sheet picks another: {shorten(listed(map(repr, others), 'or'), 300)}.", Rank.WARNING)
