"""Finds a data file's rows and their time, while its other cells are still text."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ztui.io.files import read_once
from ztui.io.tables import headings
from ztui.io.tables.cells import is_blank, is_withheld, kind_of
from ztui.io.tables.columns import kind_of_column
from ztui.io.tables.grid import Grid, TextColumn, distinct_names, find_column, read_grid, squeezed
from ztui.io.tables.layout import Layout, column_of_dates, find_layout, time_headings
from ztui.io.tables.periods import as_year, is_period, month_number
from ztui.io.tables.reshaping import unpivoted, year_column
from ztui.io.tables.source import Sheet, Source, sheet_note
from ztui.io.tables.time_column import find_time
from ztui.io.tables.time_reading import Time
from ztui.model.errors import InputError, Problem
from ztui.model.text import listed, shorten
from ztui.results import Array, Note
from ztui.results.notes import NoteKind
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.files import FileContent

# Week 99 is Eurostat's for cases whose week is not known.
_SUMMARY = re.compile(
    r"[#*]|(grand |sub-?)?total|sum|mean|average|all\b|gesamt|note|source|[合总總]?[计計]|\d{4}-?W99", re.I
)


_MOST_QUOTED_ROWS = 8


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a file that have a time and that the setting `where` picks."""

    grid: Grid
    time: Time | None  # None if no column is clearly the time
    whole: Grid  # with the other rows too, which may show how to read a column
    options: TableSettings  # as they hold for these rows, which may have been columns
    notes: tuple[Note, ...]
    sheets: tuple[str, ...] = ()  # of its workbook: its own, then the others that may hold a table

    def only(self, mask: Array) -> Rows:
        time = self.time and replace(self.time, values=self.time.values[mask])
        return replace(self, grid=self.grid.rows(mask), time=time)


def read_rows(content: bytes, options: TableSettings, observed: Collection[str]) -> Rows:
    """Read a file by the settings in `[table]`. No column named among the `observed` is taken for the time."""
    source = Source(content, options)
    if source.is_workbook:
        return _read_workbook(source, observed)
    sheet = source.sheet("")
    return _read(sheet.text, options, observed, list(sheet.notes))


def column_names(path: Path, options: TableSettings, contents: dict[str, FileContent] | None) -> list[str]:
    """Return the names in a file's header, without reading its rows."""
    try:
        sheet = Source(read_once(path, contents).content, options).only_sheet()
        return distinct_names(_layout_of(sheet.text, sheet.options).names)
    except InputError as error:
        raise error.in_file(str(path)) from None


def _read_workbook(source: Source, observed: Collection[str]) -> Rows:
    """Read the sheet that is named, or else the first that holds numbers over time, or else the first table."""
    tables: list[Rows] = []
    without_table: dict[str, Sheet] = {}  # such as a cover
    for name in source.names:
        sheet = source.sheet(name)
        try:
            _layout_of(sheet.text, sheet.options)
        except InputError:
            without_table[name] = sheet
            continue
        others = [other for other in source.names if other != name and other not in without_table]
        table = _read_sheet(sheet, name, others, observed)
        is_list = table.options.count != "none"
        has_numbers = is_list or any(kind_of_column(column) == "number" for column in table.grid.columns)
        if table.time and table.time.count > 1 and has_numbers:
            return table
        tables.append(table)
    if tables:
        return tables[0]
    names = shorten(listed(f"'{name}'" for name in source.names or ["none"]), 300)
    remarks = " ".join(note.text for sheet in without_table.values() for note in sheet.notes)
    advice = remarks or "Check --sheet and --header-line."
    raise InputError(f"no table of numbers or dates was found in {names}. {advice}")


def _read_sheet(sheet: Sheet, name: str, others: list[str], observed: Collection[str]) -> Rows:
    try:
        table = _read(sheet.text, sheet.options, observed, [sheet_note(name, others), *sheet.notes])
    except InputError as error:
        remarks = "".join(f" {note.text}" for note in sheet.notes)
        error.problems = tuple(
            replace(problem, message=f"in the sheet '{name}', {problem.message}{remarks}") for problem in error.problems
        )
        raise
    return replace(table, sheets=(name, *others))


def _layout_of(text: str, options: TableSettings) -> Layout:
    dates = column_of_dates(text) if options.count != "none" else None
    return dates or find_layout(text, options.delimiter, options.header_line or 0)


def _read(text: str, options: TableSettings, observed: Collection[str], notes: list[Note]) -> Rows:
    """Read delimited text. Each step adds its own notes to `notes`."""
    layout = _layout_of(text, options)
    notes += _header_notes(layout)
    whole = read_grid(text, layout, _wanted_columns(layout, options))
    if not len(whole.lines):
        raise InputError("the table has a header and no rows.")
    across = _times_across(whole, options)
    if across:
        whole, options = _unpivot(whole, across, options, notes)
    observed = [*observed, *(whole.column(name).name for name in (options.as_of, options.by) if name)]
    is_asked = whole.matching(options.where, options.date_order)
    try:
        time = find_time(whole, options, observed)
    except InputError:  # the other rows may show how to read the time, and must not stand in the way
        if is_asked.all():
            raise
        whole = whole.rows(is_asked)
        is_asked = np.ones(len(whole.lines), bool)
        time = find_time(whole, options, observed)
    if options.first_year and time and not time.uses_first_year:
        notes.append(
            Note.warning(NoteKind.UNUSED_INPUT, "--first-year is not used. It is for dates that give no year.")
        )
    is_data = _data_rows(whole, time, is_asked, options, notes)
    chosen = whole.matching(options.where, options.date_order, is_data)
    if time:
        description = f"{time.description}, across the columns" if across else time.description
        time = replace(time, values=time.values[chosen], description=description)
    return Rows(whole.rows(chosen), time, whole, options, tuple(notes))


def _header_notes(layout: Layout) -> list[Note]:
    if not layout.header_line:
        sentence = "No header was found, so the columns are named column1, column2 and so on."
        return [Note.warning(NoteKind.FILE_READING, sentence)]
    if layout.header_line > 1:
        template = "The header is on line {line:d}; the text above it was left out."
        return [Note.detail(NoteKind.FILE_READING, template, line=layout.header_line)]
    return []


def _wanted_columns(layout: Layout, options: TableSettings) -> list[int]:
    """Return the indices of the columns to read: all, or for a list of cases those that give times or pick rows."""
    names = distinct_names(layout.names)
    if options.count == "none":
        return list(range(len(names)))
    wanted = {find_column(condition.name, names) for condition in options.where}
    if options.by:
        wanted.add(find_column(options.by, names))
    given = {squeezed(name) for name in (options.time, *options.time.split(","))}
    if options.time and given.isdisjoint(map(squeezed, names)):
        find_column(options.time, names)  # which raises an error that lists the columns
    for place, name in enumerate(names):
        kind = layout.kinds[place] if place < len(layout.kinds) else "blank"
        is_likely = not options.time and (kind in ("date", "blank") or headings.mentions_date(name))
        if squeezed(name) in given or headings.names_time(name) or is_likely:
            wanted.add(place)
    return sorted(wanted) or [0]


def _times_across(grid: Grid, options: TableSettings) -> list[TextColumn]:
    """Return the columns whose names are times, unless the table also has its time down the side."""
    across = [grid.columns[place] for place in time_headings([column.name for column in grid.columns])]
    if not across or options.count != "none":
        return []
    years = _years_beside_months(grid, across)
    if options.time:
        names = [squeezed(column.name) for column in grid.columns if column is not years]
        return [] if squeezed(options.time.split(",")[0]) in names else across
    if years:
        return across
    side = replace(grid, columns=tuple(column for column in grid.columns if column not in across))
    with suppress(InputError):
        time = find_time(side, options)
        if time and time.count > 1 and headings.names_time(time.source.name):
            return []
    return across


def _years_beside_months(grid: Grid, across: list[TextColumn]) -> TextColumn | None:
    """Return the column of years, if the table has a row for each year and a column for each month."""
    return year_column(grid) if all(month_number(column.name) for column in across) else None


def _unpivot(
    grid: Grid, across: list[TextColumn], options: TableSettings, notes: list[Note]
) -> tuple[Grid, TableSettings]:
    """Return the chosen rows as a table of `date` and `value`, and the settings for reading that."""
    is_filled = [np.array([bool(cell) for cell in column.cells])[column.codes] for column in across]
    is_data = np.any(is_filled, axis=0)
    if not is_data.any():
        raise InputError("the columns that are named as times hold no values.")
    years = _years_beside_months(grid, across)
    if years:
        is_data &= np.array([bool(as_year(cell)) for cell in years.cells])[years.codes]  # and not a row of totals
    later = [condition for condition in options.where if squeezed(condition.name) in ("date", "value")]
    now = [condition for condition in options.where if condition not in later]
    chosen = grid.matching(now, options.date_order, is_data)
    misfit_lines = grid.misfits.keys() & grid.lines[chosen].tolist()
    if misfit_lines:
        raise InputError(grid.misfits[next(iter(misfit_lines))])
    template = "{columns} columns are named as times, so they became the rows of 'date' and 'value'."
    notes.append(Note.detail(NoteKind.FILE_READING, template, columns=len(across)))
    settings = TableSettings({**options.parsed, "time": "date", "where": tuple(later)})
    return unpivoted(grid.rows(chosen), {column.name for column in across}), settings


def _data_rows(grid: Grid, time: Time | None, is_asked: Array, options: TableSettings, notes: list[Note]) -> Array:
    """Return the mask of the rows that have a time, and note the others.

    Only the rows that `where` asks for, in the mask `is_asked`, must be free of mistakes.
    """
    has_time = np.ones(len(grid.lines), bool)
    if time:
        has_time = ~np.isnan(time.values)
        if not has_time.any():
            raise InputError(f"the column '{time.source.name}' has no numbers or dates. Choose another with --time.")
        _check_rows_without_time(grid, time, is_asked, is_list=options.count != "none")
    misfits = sorted(grid.misfits.keys() & grid.lines[has_time].tolist()) if grid.misfits else []
    for line in misfits:
        if is_asked[np.searchsorted(grid.lines, line)]:
            raise InputError(grid.misfits[line])
    if misfits:
        line = misfits[0]
        template = "Line {line:d} was left out by --where, but {problem}"
        notes.append(Note.warning(NoteKind.FILE_READING, template, line=line, problem=grid.misfits[line].message))
    dropped = np.flatnonzero(~has_time & is_asked)
    if dropped.size or grid.left_out:
        notes.append(_dropped_rows_note(grid, time, dropped))
    return has_time


def _check_rows_without_time(grid: Grid, time: Time, is_asked: Array, is_list: bool) -> None:
    """Refuse a row of data whose time cannot be read. Totals, blank times and footnotes after the data may pass."""
    source = time.source
    lacks_time = np.isnan(time.values)
    last_with_time = np.flatnonzero(~lacks_time)[-1]
    is_excused = np.zeros(len(source.cells), bool)
    for code in np.unique(source.codes[lacks_time]).tolist():
        is_excused[code] = is_blank(source.cells[code]) or (is_list and is_withheld(source.cells[code]))
    for row in np.flatnonzero(is_asked & lacks_time & ~is_excused[source.codes]).tolist():
        cells = [column[row] for column in grid.columns]
        is_year_total = time.is_date and time.unit != "day" and re.fullmatch(r"[12]\d{3}", source[row])
        if is_year_total or any(map(_SUMMARY.match, (source[row], *cells[:2]))):
            continue
        is_among_data = row < last_with_time and (is_list or "number" in map(kind_of, cells))
        if is_period(source[row]) or is_among_data:
            raise InputError(Problem(_unreadable(source[row], time), line=int(grid.lines[row])))


def _dropped_rows_note(grid: Grid, time: Time | None, dropped: Array) -> Note:
    """Report the rows at the indices `dropped`, and the grid's comments."""
    rows = [(int(grid.lines[row]), grid.text(row)) for row in dropped[:_MOST_QUOTED_ROWS].tolist()]
    examples = []
    for line, text in sorted([*rows, *grid.left_out])[:_MOST_QUOTED_ROWS]:
        examples.append(f"line {line} ({shorten(text, 30)})" if text else f"line {line}")
    reason = "of comments"
    if time:
        reason = f"with no {'date' if time.is_date else 'time'} in '{time.source.name}'"
    return Note.warning(
        NoteKind.ROWS_DROPPED,
        "Left out {rows:#row} {reason}: {examples}.",
        rows=len(dropped) + len(grid.left_out),
        reason=reason,
        examples="; ".join(examples),
    )


def _unreadable(cell: str, time: Time) -> str:
    what = "a number or a date"
    if time.is_date and is_period(cell) and time.unit != "day":
        what = f"a {time.unit} that exists, among {time.description}"
    advice = "Mend it, or choose another column with --time, or another reading with --time-format."
    return f"'{shorten(cell, 40)}' in the column '{time.source.name}' is not {what}. {advice}"
