"""Reads a column's cells as numbers, dates or text."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ztui.io.tables import headings
from ztui.io.tables.cells import as_number, is_blank, is_withheld, kind_of, unflagged
from ztui.io.tables.dates import read_dates
from ztui.io.tables.grid import Grid, TextColumn
from ztui.model.errors import Ambiguity, InputError, Problem
from ztui.model.text import shorten
from ztui.results import Array, Note
from ztui.results.notes import NoteKind
from ztui.scenario.data_settings import TableSettings


@dataclass(frozen=True, eq=False)
class Column:
    """A column that has been read. Each of its arrays has an entry for each row."""

    name: str
    kind: str  # number, date or text
    values: Array  # dates are seconds from 1970, and a blank is NaN
    error: InputError | None = None  # why it is text though it looks like more; raised only if the column is used
    notes: tuple[Note, ...] = ()  # that matter only if it is used
    since: Array | None = None  # for the differences of a running total, the time of the total before each
    is_unfinished: Array | None = None  # for the counts of a list, the periods that it covers only in part
    is_withheld: Array | None = None  # the cells that are NaN and yet not blank, such as <5

    def rows(self, which: Array | slice) -> Column:
        """Return a copy with only the rows that a mask, indices or a slice selects."""
        by_row: dict[str, Any] = {
            name: array[which] for name, array in vars(self).items() if isinstance(array, np.ndarray)
        }
        return replace(self, **by_row)

    @property
    def is_blank(self) -> Array:
        """The mask of the rows that are missing, and not merely withheld."""
        if self.is_withheld is None:
            return np.isnan(self.values)
        return np.isnan(self.values) & ~self.is_withheld

    @property
    def finished_values(self) -> Array:
        """The values, with NaN for each period that a list of cases covers only in part."""
        return self.values if self.is_unfinished is None else np.where(self.is_unfinished, np.nan, self.values)


def kind_of_column(column: TextColumn) -> str:
    """Return "number", "date" or "text", whichever most of a column's distinct cells are."""
    kinds = [kind_of(cell) for cell in column.sample]
    if "number" in kinds:
        kinds = [kind for kind, cell in zip(kinds, column.sample) if not (kind == "text" and _is_short_mark(cell))]
    return max(("number", "date", "text"), key=kinds.count)


def _is_short_mark(cell: str) -> bool:
    """Return whether text such as X or <5 stands for a number, and so does not count against a column of them."""
    return (len(cell) < 4 or cell[0] in "<>≤≥") and is_withheld(cell)


def _holds_codes(column: TextColumn) -> bool:
    """Whether it labels places, so that US among 01 and 02 is no missing number, and nor is Namibia's NA."""
    letters = [cell for cell in column.sample if cell.isalpha()]
    if kind_of_column(column) == "text":
        return bool(letters) and "NA" in column.cells
    is_padded = any(re.fullmatch(r"0\d+", cell) for cell in column.sample)
    if not (headings.names_place(column.name) or (is_padded and not headings.names_time(column.name))):
        return False
    return any(cell.isalpha() and (not is_blank(cell) or not column.sample) for cell in column.cells)


def decimal_of(column: TextColumn, grid: Grid, options: TableSettings) -> tuple[str, tuple[Note, ...]]:
    """Return a column's decimal mark, and a note if it was in doubt. Raise Ambiguity if the user must choose."""
    if options.decimal != "auto":
        return options.decimal, ()
    proven, ambiguous = column.decimal_evidence
    if not ambiguous:
        return proven or "point", ()
    marks_in_file = {other.decimal_evidence.proven_mark for other in grid.columns} - {""}
    if len(marks_in_file) == 1:
        return marks_in_file.pop(), ()
    both = " and ".join(f"{as_number(ambiguous, mark):g} with --decimal {mark}" for mark in ("point", "comma"))
    if grid.delimiter != "comma":
        raise Ambiguity(
            f"in the column '{column.name}', the numbers are ambiguous: '{ambiguous}' is {both}. Give one of the two.",
            "decimal",
            ("point", "comma"),
        )
    template = "In the column '{column}', '{cell}' is {readings}. Commas separate the cells, so the first was taken."
    return "point", (Note.warning(NoteKind.FILE_READING, template, column=column.name, cell=ambiguous, readings=both),)


def read_column(column: TextColumn, grid: Grid, options: TableSettings, whole: Grid) -> Column:
    """Read a column as numbers or dates if it can be, and otherwise as text.

    `grid` has the rows that were chosen, and `whole` has all of them, which may show the decimal mark.
    """
    kind = "text" if _holds_codes(whole.column(column.name)) else kind_of_column(column)
    error = None
    try:
        if kind == "number":
            return _numbers(column, grid, *decimal_of(whole.column(column.name), whole, options))
        if kind == "date":
            dates = _dates(column, options)
            if not np.isnan(dates).all():
                _check_cells(column, np.isnan(dates), grid, "date")
                return Column(column.name, kind, dates[column.codes])
    except InputError as raised:
        error = raised
    return Column(column.name, "text", np.array(column.cells, object)[column.codes], error)


def _dates(column: TextColumn, options: TableSettings) -> Array:
    try:
        return read_dates(column.cells, options.date_order).seconds
    except Ambiguity as error:
        raise Ambiguity(f"in the column '{column.name}', {error}", error.setting, error.choices) from None


def _numbers(column: TextColumn, grid: Grid, decimal: str, notes: tuple[Note, ...]) -> Column:
    numbers = np.array([as_number(cell, decimal) for cell in column.cells], float)  # of each distinct cell
    unread = np.flatnonzero(np.isnan(numbers)).tolist()
    flagged = [code for code in unread if unflagged(column.cells[code]) != column.cells[code]]
    if flagged:
        numbers[flagged] = [as_number(unflagged(column.cells[code]), decimal) for code in flagged]
        template = (
            "In the column '{column}', marks such as that of '{cell}' were ignored. Such a value may be provisional."
        )
        example = shorten(column.cells[flagged[0]], 20)
        notes += (Note.warning(NoteKind.FILE_READING, template, column=column.name, cell=example),)
    dash = next((dash for dash in "-–—" if dash in column.cells), "")
    if dash and not (numbers == 0).any():
        template = "In the column '{column}', '{cell}' was taken as missing. If it stands for none, write 0."
        notes += (Note.warning(NoteKind.FILE_READING, template, column=column.name, cell=dash),)
    withheld = _withheld_cells(column, numbers)
    _check_cells(column, np.isnan(numbers) & ~withheld, grid, "number")
    withheld_rows = np.flatnonzero(withheld[column.codes])
    if withheld_rows.size:
        numbers[withheld] = np.nan
        notes += (_withheld_note(column, grid, withheld_rows),)
    percentage = next((cell for cell in column.sample if cell.endswith("%") and as_number(cell, decimal)), "")
    if percentage:
        template = "In the column '{column}', {cell} was read as {value:g}."
        value = as_number(percentage, decimal)
        notes += (Note.detail(NoteKind.FILE_READING, template, column=column.name, cell=percentage, value=value),)
    return Column(column.name, "number", numbers[column.codes], notes=notes, is_withheld=withheld[column.codes])


def _withheld_cells(column: TextColumn, numbers: Array) -> Array:
    """Return the mask of the distinct cells that stand in for a number."""
    is_suspect = np.isnan(numbers)
    if np.count_nonzero(numbers < 0) == 1:  # -999 may be a code, but among other negative values it is one of them
        is_suspect |= numbers < 0
    withheld = np.zeros(len(numbers), bool)
    for code in np.flatnonzero(is_suspect).tolist():
        withheld[code] = not is_blank(column.cells[code]) and is_withheld(column.cells[code])
    return withheld


def _withheld_note(column: TextColumn, grid: Grid, rows: Array) -> Note:
    examples = [f"'{shorten(column[row], 20)}' on line {grid.lines[row]}" for row in rows[:4]]
    if len(rows) > len(examples):
        examples.append("and so on")
    return Note.warning(
        NoteKind.ROWS_DROPPED,
        "Left out {cells:#suppressed or censored cell} of '{column}': {examples}.",
        cells=len(rows),
        column=column.name,
        examples=", ".join(examples),
    )


def _check_cells(column: TextColumn, is_unread: Array, grid: Grid, kind: str) -> None:
    """Refuse the first of the distinct cells in the mask `is_unread` that is not blank."""
    for code in np.flatnonzero(is_unread).tolist():
        cell = column.cells[code]
        if not is_blank(cell):
            message = (
                f"'{shorten(cell, 40)}' in the column '{column.name}' is not a {kind}. Mend it, or leave it blank."
            )
            first_row = (column.codes == code).argmax()
            raise InputError(Problem(message, line=int(grid.lines[first_row])))
