"""Turns a file into delimited text, whether it is text or a workbook. Every reader of tables starts here."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from ztui.io.files import MAX_TABLE_BYTES
from ztui.io.tables.layout import decode
from ztui.io.tables.workbook import Workbook, is_workbook
from ztui.model.errors import InputError
from ztui.model.text import listed, shorten
from ztui.results import Note
from ztui.results.notes import NoteKind, Worded
from ztui.scenario.data_settings import TableSettings


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or the whole of a text file, with the settings by which its `text` is read."""

    text: str
    options: TableSettings
    notes: tuple[Note, ...]


class Source:
    """A data file's sheets. `names` lists those that the settings allow; a text file has one, named ""."""

    def __init__(self, content: bytes, options: TableSettings) -> None:
        self._content = content
        self._options = options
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
        """Return one of the sheets in `names` as delimited text."""
        options = self._options
        if not self._book:
            text, notes = decode(self._content, options.encoding)
            return Sheet(text, options, tuple(notes))
        text, notes = self._book.text(name)
        if options.encoding:
            notes.append(Note.warning(NoteKind.UNUSED_INPUT, "--encoding is not used by a workbook."))
        if options.delimiter != "auto":
            notes.append(Note.warning(NoteKind.UNUSED_INPUT, "--delimiter is not used by a workbook."))
        return Sheet(text, TableSettings({**options.parsed, "delimiter": "tab"}), tuple(notes))

    def only_sheet(self, likely_names: Collection[str] = ()) -> Sheet:
        """Return the sheet that is named, or else the first that is not empty, with a warning if there are others.

        Sheets whose names in lower case are among the `likely_names` come first.
        """
        names = sorted(self.names, key=lambda name: name.casefold() not in likely_names)
        for place, name in enumerate(names):
            sheet = self.sheet(name)
            others = names[place + 1 :]
            if others:
                sheet = Sheet(sheet.text, sheet.options, (sheet_note(name, others), *sheet.notes))
            if sheet.text.strip():
                return sheet
        raise InputError("the file is empty.")


def sheet_note(name: str, others: list[str]) -> Note:
    """Return a note of which sheet was read. It is a warning if there are `others` to choose from."""
    if not others:
        return Note.detail(NoteKind.FILE_READING, "The sheet '{sheet}' was read.", sheet=name)
    return Note.warning(
        NoteKind.FILE_READING,
        "The sheet '{sheet}' was read. --sheet picks another: {others}.",
        sheet=name,
        others=Worded(others, shorten(listed(map(repr, others), "or"), 300)),
    )
