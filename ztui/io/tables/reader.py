"""Reads a data file as its source published it. Nothing is guessed or left out without a note."""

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
from ztui.io.tables.columns import Column, read_column
from ztui.io.tables.dates import iso_dates
from ztui.io.tables.grid import Grid, TextColumn, distinct_names, find_column, read_grid, squeezed
from ztui.io.tables.intervals import with_intervals
from ztui.io.tables.layout import Layout, column_of_dates, find_layout, time_headings
from ztui.io.tables.periods import as_year, is_period, month_number
from ztui.io.tables.reshaping import counted_by, differenced, unfinished_ends, unpivoted, year_column
from ztui.io.tables.source import Sheet, Source, sheet_note
from ztui.io.tables.time_column import find_time
from ztui.io.tables.time_reading import Time
from ztui.model.errors import Ambiguity, InputError, Problem
from ztui.model.text import counted, listed, shorten
from ztui.results import Array, Note, Rank, Table
from ztui.scenario.files import FileContent
from ztui.scenario.quoting import unquoted
from ztui.scenario.settings import TableSettings

# Week 99 is Eurostat's for cases whose week is not known.
_SUMMARY = re.compile(
    r"[#*]|(grand |sub-?)?total|sum|mean|average|all\b|gesamt|note|source|[合总總]?[计計]|\d{4}-?W99", re.I
)


@dataclass(frozen=True, eq=False)
class DataTable:
    file: str
    columns: tuple[Column, ...]
    lines: Array  # of each row in the file; 0 for a row of counts
    notes: tuple[Note, ...]
    found_time: Time | None
    sheets: tuple[str, ...] = ()  # of its workbook: its own, then the others that may hold a table

    @property
    def time(self) -> Time:
        if self.found_time is None:
            names = [each.name for each in self.columns if each.kind != "text"]
            told = f"no column is clearly the time. Name it with --time, from: {shorten(', '.join(names), 1000)}."
            raise Ambiguity(Problem(told, self.file), "time", names)
        return self.found_time

    def column(self, name: str) -> Column:
        """One of numbers."""
        column = self.columns[find_column(name, [column.name for column in self.columns], self.file)]
        if column.kind != "number":
            kind = "dates" if column.kind == "date" else "text"
            raise (column.error or InputError(f"the column '{column.name}' holds {kind}, not numbers.")).in_file(
                self.file
            )
        return column

    def is_time(self, column: Column) -> bool:
        name = self.found_time.source.name if self.found_time else ""
        return column.name == name or column.name in name.split(",")

    def table(self, rows: slice = slice(None)) -> Table:
        return {
            each.name: iso_dates(each.values[rows]) if each.kind == "date" else each.values[rows]
            for each in self.columns
        }

    def time_note(self, rows: Array | slice = slice(None), conversion: str = "") -> Note:
        """Which column is the time, how it was read, and the span of the `rows`."""
        time = self.time
        ends = np.array([time.values[rows].min(), time.values[rows].max()])
        first, last = iso_dates(ends) if time.is_date else (f"{end:.10g}" for end in ends)
        return Note(f"Time is '{time.source.name}', read as {time.told}{conversion}: {first} to {last}.")


def read_table(
    path: Path, options: TableSettings, observed: Collection[str] = (), contents: dict[str, FileContent] | None = None
) -> DataTable:
    """Read a file by the settings in `[table]`.

    No column named among the `observed` is taken for the time. `contents` holds the files that a job has read.
    """
    try:
        source = Source(read_once(path, contents).content, options)
        if source.is_workbook:
            return _read_workbook(source, str(path), observed)
        sheet = source.sheet("")
        del source  # and with it the bytes
        return _read(sheet.text, str(path), options, observed, [*sheet.notes])
    except InputError as error:
        raise error.in_file(str(path)) from None


def _read_workbook(source: Source, file: str, observed: Collection[str]) -> DataTable:
    """The sheet that is named, or else the first that holds a table over time."""
    outcomes: list[DataTable] = []
    covers: dict[str, Sheet] = {}
    for name in source.names:
        sheet = source.sheet(name)
        try:
            _layout_of(sheet.text, sheet.options)
        except InputError:
            covers[name] = sheet
            continue
        others = [other for other in source.names if other != name and other not in covers]
        try:
            table = _read(sheet.text, file, sheet.options, observed, [sheet_note(name, others), *sheet.notes])
        except InputError as error:
            remarks = "".join(f" {note.text}" for note in sheet.notes)
            error.problems = tuple(
                replace(problem, message=f"in the sheet '{name}', {problem.message}{remarks}")
                for problem in error.problems
            )
            raise
        outcomes.append(table := replace(table, sheets=(name, *others)))
        if table.found_time and table.found_time.count > 1 and any(each.kind == "number" for each in table.columns):
            return table
    if outcomes:
        return outcomes[0]
    there = shorten(listed(f"'{name}'" for name in source.names or ["none"]), 300)
    advice = (
        " ".join(note.text for sheet in covers.values() for note in sheet.notes) or "Check --sheet and --header-line."
    )
    raise InputError(f"no table of numbers or dates was found in {there}. {advice}")


def _layout_of(text: str, options: TableSettings) -> Layout:
    dates = column_of_dates(text) if options.count != "none" else None
    return dates or find_layout(text, options.delimiter, options.header_line or 0)


def _read(text: str, file: str, options: TableSettings, observed: Collection[str], notes: list[Note]) -> DataTable:
    layout = _layout_of(text, options)
    if not layout.header_line:
        notes.append(Note("No header was found, so the columns are named column1, column2 and so on.", Rank.WARNING))
    elif layout.header_line > 1:
        notes.append(Note(f"The header is on line {layout.header_line}; the text above it was left out."))
    whole = read_grid(text, layout, _wanted_columns(layout, options))
    if not len(whole.lines):
        raise InputError("the table has a header and no rows.")
    if across := _times_across(whole, options):
        whole, options = _unpivot(whole, across, options, notes)
    is_asked = whole.matching(options.where, options.date_order)
    try:
        time = find_time(whole, options, observed)
    except InputError:  # the other rows may show how to read the time, and must not stand in the way
        if is_asked.all():
            raise
        whole, is_asked = whole.rows(is_asked), is_asked[is_asked]
        time = find_time(whole, options, observed)
    is_data = _data_rows(whole, time, is_asked, options, notes)
    chosen = whole.matching(options.where, options.date_order, is_data)
    if time:
        told = f"{time.told}, across the columns" if across else time.told
        time = replace(time, values=time.values[chosen], told=told)
    if options.count != "none":
        return _counts(file, time, options, notes)
    grid = whole.rows(chosen)
    time = time and with_intervals(time, grid, options)
    columns = [
        Column(each.name, "date" if time.is_date else "number", time.values)
        if time and each.name == time.source.name
        else read_column(each, grid, options, whole)
        for each in grid.columns
    ]
    names = [each.name for each in columns]
    if time and time.source.name not in names:  # it was put together from several
        columns.append(Column(distinct_names([*names, "date"])[-1], "date", time.values))
    table = DataTable(file, tuple(columns), grid.lines, (*notes, *(time.notes if time else ())), time)
    totals = {table.column(unquoted(name)) for name in options.cumulative}
    return replace(table, columns=tuple(differenced(c, table.time.values) if c in totals else c for c in columns))


def _wanted_columns(layout: Layout, options: TableSettings) -> list[int]:
    """All; but of a list that is to be counted, only those that may give the time or that pick rows."""
    names = distinct_names(layout.names)
    if options.count == "none":
        return list(range(len(names)))
    wanted = {find_column(condition.name, names) for condition in options.where}
    given = {*map(squeezed, (options.time, *options.time.split(",")))}
    if options.time and given.isdisjoint(map(squeezed, names)):
        find_column(options.time, names)
    for place, (name, kind) in enumerate(zip(names, [*layout.kinds, *["blank"] * len(names)])):
        is_likely = not options.time and (kind in ("date", "blank") or headings.mentions_date(name))
        if squeezed(name) in given or headings.names_time(name) or is_likely:
            wanted.add(place)
    return sorted(wanted) or [0]


def _counts(file: str, time: Time | None, options: TableSettings, notes: list[Note]) -> DataTable:
    if time is None:
        raise InputError("no column is clearly the time of each case. Name it with --time.")
    if options.cumulative:
        raise InputError("a list of cases has no running total. Give --count or --cumulative, not both.")
    cases = time
    time, counts = counted_by(time, options.count, options.time_format == "epi-weeks")
    is_unfinished = unfinished_ends(cases, time, counts)
    for start in iso_dates(time.values[is_unfinished]) if is_unfinished.any() else ():
        told = f"The list covers only part of the {options.count} from {start}, so a fit leaves that count out."
        notes.append(Note(told, Rank.WARNING))
    count, name = distinct_names(["count", "date" if "," in time.source.name else time.source.name])
    columns = (
        Column(name, "date" if time.is_date else "number", time.values),
        Column(count, "number", counts * 1.0, is_unfinished=is_unfinished),
    )
    return DataTable(file, columns, np.zeros(len(counts), int), (*notes, *time.notes), time)


def _times_across(grid: Grid, options: TableSettings) -> list[TextColumn]:
    """The columns whose names are times, unless the table also has its time down the side."""
    across = [grid.columns[place] for place in time_headings([each.name for each in grid.columns])]
    if not across or options.count != "none":
        return []
    is_by_month = all(month_number(each.name) for each in across) and year_column(grid)
    side = replace(grid, columns=tuple(each for each in grid.columns if each not in across))
    if options.time:
        names = [each.name for each in grid.columns if not (is_by_month and each is year_column(grid))]
        return [] if squeezed(options.time.split(",")[0]) in map(squeezed, names) else across
    with suppress(InputError):
        time = None if is_by_month else find_time(side, options)
        if time and time.count > 1 and headings.names_time(time.source.name):
            return []
    return across


def _unpivot(
    grid: Grid, across: list[TextColumn], options: TableSettings, notes: list[Note]
) -> tuple[Grid, TableSettings]:
    """The table of `date` and `value` for the rows that are chosen, and the settings for reading that."""
    is_data = np.any([np.array([*map(bool, each.cells)])[each.codes] for each in across], axis=0)
    if not is_data.any():
        raise InputError("the columns that are named as times hold no values.")
    if all(month_number(each.name) for each in across) and (years := year_column(grid)):
        is_data &= np.array([bool(as_year(cell)) for cell in years.cells])[years.codes]  # and not a row of totals
    later = [each for each in options.where if squeezed(each.name) in ("date", "value")]
    chosen = grid.matching([each for each in options.where if each not in later], options.date_order, is_data)
    for line in grid.misfits.keys() & grid.lines[chosen].tolist():
        raise InputError(grid.misfits[line])
    notes.append(Note(f"{len(across):,} columns are named as times, so they became the rows of 'date' and 'value'."))
    settings = TableSettings({**options.parsed, "time": "date", "where": tuple(later)})
    return unpivoted(grid.rows(chosen), {each.name for each in across}), settings


def _data_rows(grid: Grid, time: Time | None, is_asked: Array, options: TableSettings, notes: list[Note]) -> Array:
    """The mask of the rows that have a time. One whose time cannot be read is a footnote only if no data follow it.

    Only the rows that `where` asks for, in the mask `is_asked`, must be right.
    """
    has_time = ~np.isnan(time.values) if time else np.ones(len(grid.lines), bool)
    if time and not has_time.any():
        raise InputError(f"the column '{time.source.name}' has no numbers or dates. Choose another with --time.")
    last, is_list = np.flatnonzero(has_time)[-1], options.count != "none"
    if time:
        source = time.source
        is_excused = np.zeros(len(source.cells), bool)
        for code in np.unique(source.codes[~has_time]).tolist():
            is_excused[code] = is_blank(source.cells[code]) or (is_list and is_withheld(source.cells[code]))
        for row in np.flatnonzero(is_asked & ~has_time & ~is_excused[source.codes]).tolist():
            cells = [column[row] for column in grid.columns]
            is_subtotal = time.is_date and time.unit != "day" and re.fullmatch(r"[12]\d{3}", source[row])  # of a year
            is_summary = is_subtotal or any(map(_SUMMARY.match, (source[row], *cells[:2])))
            is_row = is_period(source[row]) or (row < last and (is_list or "number" in map(kind_of, cells)))
            if is_row and not is_summary:
                raise InputError(Problem(_unreadable(source[row], time), line=int(grid.lines[row])))
    misfits = sorted(grid.misfits.keys() & grid.lines[has_time].tolist()) if grid.misfits else []
    for line in misfits:
        if is_asked[np.searchsorted(grid.lines, line)]:
            raise InputError(grid.misfits[line])
    for line in misfits[:1]:
        notes.append(Note(f"Line {line} was left out by --where, but {grid.misfits[line].message}", Rank.WARNING))
    missing = ~has_time & is_asked
    if total := int(missing.sum()) + len(grid.left_out):
        rows = [(int(grid.lines[row]), grid.text(row)) for row in np.flatnonzero(missing)[:8].tolist()]
        told = "; ".join(
            f"line {line}" + (f" ({shorten(text, 30)})" if text else "")
            for line, text in sorted([*rows, *grid.left_out])[:8]
        )
        lack = f"with no {'date' if time.is_date else 'time'} in '{time.source.name}'" if time else "of comments"
        notes.append(Note(f"Left out {counted(total, 'row')} {lack}: {told}.", Rank.WARNING))
    return has_time


def _unreadable(cell: str, time: Time) -> str:
    what = "a number or a date"
    if time.is_date and is_period(cell) and time.unit != "day":
        what = f"a {time.unit} that exists, among {time.told}"
    advice = "Mend it, or choose another column with --time, or another reading with --time-format."
    return f"'{shorten(cell, 40)}' in the column '{time.source.name}' is not {what}. {advice}"
