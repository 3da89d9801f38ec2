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
from ztui.model.text import counted, shorten
from ztui.results import Array, Note, Rank
from ztui.scenario.settings import TableSettings


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    kind: str  # number, date or text
    values: Array  # dates are seconds from 1970, and a blank is NaN
    error: InputError | None = None  # why it is text though it looks like more; raised only if the column is used
    notes: tuple[Note, ...] = ()  # that matter only if it is used
    since: Array | None = None  # for the differences of a running total, the time of the total before each
    is_unfinished: Array | None = None  # for the counts of a list, the periods that it covers only in part
    is_withheld: Array | None = None  # the cells that are NaN and yet not blank, such as <5

    def rows(self, which: Array | slice) -> Column:
        by_row: dict[str, Any] = {
            name: array[which] for name, array in vars(self).items() if isinstance(array, np.ndarray)
        }
        return replace(self, **by_row)

    @property
    def is_blank(self) -> Array:
        return np.isnan(self.values) if self.is_withheld is None else np.isnan(self.values) & ~self.is_withheld

    @property
    def finished_values(self) -> Array:
        return self.values if self.is_unfinished is None else np.where(self.is_unfinished, np.nan, self.values)


def kind_of_column(column: TextColumn) -> str:
    """That of most of its distinct cells. A short mark such as X or <5 does not count against numbers."""
    kinds = [kind_of(cell) for cell in column.sample]
    if "number" in kinds:
        marks = [kind == "text" and (len(cell) < 4 or cell[0] in "<>≤≥") for kind, cell in zip(kinds, column.sample)]
        kinds = [
            kind for kind, is_mark, cell in zip(kinds, marks, column.sample) if not (is_mark and is_withheld(cell))
        ]
    return max(("number", "date", "text"), key=kinds.count)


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
    """The column's decimal mark, and a note if it was in doubt."""
    proven, doubtful = column.decimal_evidence
    if options.decimal != "auto" or not doubtful:
        return (proven or "point") if options.decimal == "auto" else options.decimal, ()
    if len(in_file := {each.decimal_evidence[0] for each in grid.columns} - {""}) == 1:
        return in_file.pop(), ()
    both = " and ".join(f"{as_number(doubtful, mark):g} with --decimal {mark}" for mark in ("point", "comma"))
    if grid.delimiter != "comma":
        told = f"in the column '{column.name}', the numbers are ambiguous: '{doubtful}' is {both}. Give one of the two."
        raise Ambiguity(told, "decimal", ("point", "comma"))
    told = f"In the column '{column.name}', '{doubtful}' is {both}. Commas part the cells, so the first was taken."
    return "point", (Note(told, Rank.WARNING),)


def read_column(column: TextColumn, grid: Grid, options: TableSettings, whole: Grid) -> Column:
    """`grid` has the rows that were chosen, and `whole` all of them, which may show the decimal mark."""
    kind = "text" if _holds_codes(whole.column(column.name)) else kind_of_column(column)
    error = None
    try:
        if kind == "number":
            return _numbers(column, grid, *decimal_of(whole.column(column.name), whole, options))
        if kind == "date" and not np.isnan(dates := _dates(column, options)).all():
            _check_cells(column, np.isnan(dates), grid, "date")
            return Column(column.name, kind, dates[column.codes])
    except InputError as raised:
        error = raised
    return Column(column.name, "text", np.array(column.cells, object)[column.codes], error)


def _dates(column: TextColumn, options: TableSettings) -> Array:
    try:
        return read_dates(column.cells, options.date_order)[0]
    except Ambiguity as error:
        raise Ambiguity(f"in the column '{column.name}', {error}", error.setting, error.choices) from None


def _numbers(column: TextColumn, grid: Grid, decimal: str, notes: tuple[Note, ...]) -> Column:
    numbers = np.array([as_number(cell, decimal) for cell in column.cells], float)
    flagged = [
        code
        for code in np.flatnonzero(np.isnan(numbers)).tolist()
        if unflagged(column.cells[code]) != column.cells[code]
    ]
    numbers[flagged] = [as_number(unflagged(column.cells[code]), decimal) for code in flagged]
    if flagged:
        example = shorten(column.cells[flagged[0]], 20)
        told = f"In the column '{column.name}', marks such as that of '{example}' were ignored."
        notes += (Note(f"{told} Such a value may be provisional.", Rank.WARNING),)
    if not (numbers == 0).any() and (dash := next((each for each in "-–—" if each in column.cells), "")):
        told = f"In the column '{column.name}', '{dash}' was taken as missing. If it stands for none, write 0."
        notes += (Note(told, Rank.WARNING),)
    is_left_out = np.zeros(len(numbers), bool)
    is_code = (numbers < 0) & ((numbers < 0).sum() == 1)  # -999 is a value like any other among other negative ones
    for code in np.flatnonzero(np.isnan(numbers) | is_code).tolist():
        is_left_out[code] = not is_blank(column.cells[code]) and is_withheld(column.cells[code])
    _check_cells(column, np.isnan(numbers) & ~is_left_out, grid, "number")
    if (rows := np.flatnonzero(is_left_out[column.codes])).size:
        numbers[is_left_out] = np.nan
        told = ", ".join(f"'{shorten(column[row], 20)}' on line {grid.lines[row]}" for row in rows[:4])
        what = f"{counted(len(rows), 'suppressed or censored cell')} of '{column.name}'"
        notes += (Note(f"Left out {what}: {told}{', and so on' if len(rows) > 4 else ''}.", Rank.WARNING),)
    if share := next((cell for cell in column.sample if cell.endswith("%") and as_number(cell, decimal)), ""):
        notes += (Note(f"In the column '{column.name}', {share} was read as {as_number(share, decimal):g}."),)
    return Column(column.name, "number", numbers[column.codes], notes=notes, is_withheld=is_left_out[column.codes])


def _check_cells(column: TextColumn, is_unread: Array, grid: Grid, kind: str) -> None:
    for code in np.flatnonzero(is_unread).tolist():
        if not is_blank(cell := column.cells[code]):
            told = f"'{shorten(cell, 40)}' in the column '{column.name}' is not a {kind}. Mend it, or leave it blank."
            raise InputError(Problem(told, line=int(grid.lines[(column.codes == code).argmax()])))
