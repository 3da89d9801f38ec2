"""Reads a data file as its source published it. Nothing is guessed or left out without a note."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ztui.io.files import read_once
from ztui.io.tables.columns import Column, read_column
from ztui.io.tables.dates import iso_dates
from ztui.io.tables.grid import Grid, distinct_names, find_column
from ztui.io.tables.intervals import with_intervals
from ztui.io.tables.reports import Reports, check_not_early, latest_reports, report_dates
from ztui.io.tables.reshaping import counted_by, differenced, unfinished_ends
from ztui.io.tables.rows import Rows, read_rows
from ztui.io.tables.time_axis import TimeAxis
from ztui.io.tables.time_reading import Time
from ztui.model.errors import Ambiguity, InputError, Problem
from ztui.model.text import shorten
from ztui.results import Array, Note, Table
from ztui.results.notes import NoteKind, Worded
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.files import FileContent
from ztui.scenario.notations.quoting import unquoted
from ztui.scenario.settings import names_in_table

_PICKED_LATER = ("place", "known_on")


@dataclass(frozen=True, eq=False)
class DataTable:
    """A data file's columns, its time, and notes on how it was read."""

    file: str
    columns: tuple[Column, ...]
    lines: Array  # of each row in the file; 0 for a row of counts
    notes: tuple[Note, ...]
    found_time: Time | None  # None if no column is clearly the time
    sheets: tuple[str, ...] = ()  # of its workbook: its own, then the others that may hold a table
    reports: Reports | None = None  # with the setting `as_of`; the `columns` then have only the latest

    @property
    def time(self) -> Time:
        """The table's time. If none was found, this raises an Ambiguity that offers the likely columns."""
        if self.found_time is None:
            names = [column.name for column in self.columns if column.kind != "text"]
            message = f"no column is clearly the time. Name it with --time, from: {shorten(', '.join(names), 1000)}."
            raise Ambiguity(Problem(message, self.file), "time", names)
        return self.found_time

    def column(self, name: str) -> Column:
        """Return a column of numbers by name. Raise InputError if there is none, or it holds something else."""
        column = self.columns[find_column(name, [column.name for column in self.columns], self.file)]
        if column.kind != "number":
            kind = "dates" if column.kind == "date" else "text"
            error = column.error or InputError(f"the column '{column.name}' holds {kind}, not numbers.")
            raise error.in_file(self.file)
        return column

    def is_time(self, column: Column) -> bool:
        """Return whether a column is the time, or one of those that the time was put together from."""
        name = self.found_time.source.name if self.found_time else ""
        return column.name == name or column.name in name.split(",")

    def table(self, rows: slice = slice(None)) -> Table:
        """Return the `rows` of every column by name, with dates as ISO 8601 text."""
        return {
            column.name: iso_dates(column.values[rows]) if column.kind == "date" else column.values[rows]
            for column in self.columns
        }

    def time_note(self, rows: Array | slice = slice(None), conversion: str = "") -> Note:
        """Return a note of which column is the time, how it was read, and the span of the `rows`."""
        time = self.time
        ends = np.array([time.values[rows].min(), time.values[rows].max()])
        if time.is_date:
            first, last = iso_dates(ends)
        else:
            first, last = (Worded(end, f"{end:.10g}") for end in ends)
        return Note.detail(
            NoteKind.TIME_COLUMN,
            "Time is '{column}', read as {reading}: {first} to {last}.",
            column=time.source.name,
            reading=time.description + conversion,
            first=first,
            last=last,
        )


def read_table(
    path: Path, options: TableSettings, observed: Collection[str] = (), contents: dict[str, FileContent] | None = None
) -> DataTable:
    """Read a file by the settings in `[table]`.

    No column named among the `observed` is taken for the time. `contents` holds the files that a job has read.
    """
    try:
        rows = _rows_of(path, options, observed, contents)
        if options.by and options.place:
            rows = _of_place(rows, options.place)
        if options.known_on:
            rows = _known_on(rows, options.known_on)
        return replace(_table_of(rows, str(path)), sheets=rows.sheets)
    except InputError as error:
        raise error.in_file(str(path)) from None


def places_in(
    path: Path, options: TableSettings, observed: Collection[str], contents: dict[str, FileContent] | None
) -> tuple[str, list[str]]:
    """Return the name of the column `by`, and its distinct cells as they are written, in the file's order."""
    try:
        column = _rows_of(path, options, observed, contents).grid.column(options.by)
    except InputError as error:
        raise error.in_file(str(path)) from None
    _, firsts = np.unique(column.codes, return_index=True)
    return column.name, [column[row] for row in np.sort(firsts).tolist()]


def _rows_of(
    path: Path, options: TableSettings, observed: Collection[str], contents: dict[str, FileContent] | None
) -> Rows:
    content = read_once(path, contents)
    if not (options.by or options.known_on):
        return read_rows(content.content, options, observed)
    settings = [(name, options.parsed[name]) for name in names_in_table("table") if name in options.parsed]
    return _cached_rows(content, tuple(item for item in settings if item[0] not in _PICKED_LATER), tuple(observed))


@lru_cache(maxsize=4)  # so that a file is parsed once for all its places and all the dates of a back-test
def _cached_rows(content: FileContent, settings: tuple[tuple[str, object], ...], observed: tuple[str, ...]) -> Rows:
    return read_rows(content.content, TableSettings(dict(settings)), observed)


def _of_place(rows: Rows, place: str) -> Rows:
    column = rows.grid.column(rows.options.by)
    if place not in column.cells:
        raise InputError(
            f"no row has the place '{place}'. '{column.name}' holds: {shorten(', '.join(column.cells), 300)}."
        )
    return rows.only(column.codes == column.cells.index(place))


def _known_on(rows: Rows, when: str) -> Rows:
    """Keep the rows from before a date, as they had been reported by then."""
    if not rows.time:
        return rows
    axis = TimeAxis(rows.time.is_date, read_as_column=rows.time.read)
    moment = axis.read(when, "known_on")
    is_known = rows.time.values < moment
    if rows.options.as_of:
        is_known &= report_dates(rows.grid, rows.time, rows.options) <= moment
    if not is_known.any():
        raise InputError(f"nothing was known on {when}: the rows begin at {axis.written(rows.time.values.min())}.")
    return rows.only(is_known)


def _table_of(rows: Rows, file: str) -> DataTable:
    options = rows.options
    if options.count != "none":
        return _counts(file, rows.time, options, list(rows.notes))
    lines = rows.grid.lines
    reports = None
    if rows.time and options.as_of:
        dates = report_dates(rows.grid, rows.time, options)
        reports = Reports(rows.time.values, dates, _read_columns(rows.grid, rows.whole, rows.time, options))
        rows = rows.only(latest_reports(rows.grid, rows.time, dates))
    time = rows.time and with_intervals(rows.time, rows.grid, options)
    if time and reports:
        check_not_early(reports, lines, time)
    notes = (*rows.notes, *(time.notes if time else ()))
    columns = _read_columns(rows.grid, rows.whole, time, options)
    return _with_totals_differenced(DataTable(file, columns, rows.grid.lines, notes, time, reports=reports), options)


def _read_columns(grid: Grid, whole: Grid, time: Time | None, options: TableSettings) -> tuple[Column, ...]:
    columns = []
    for column in grid.columns:
        if time and column.name == time.source.name:
            columns.append(Column(column.name, "date" if time.is_date else "number", time.values))
        else:
            columns.append(read_column(column, grid, options, whole))
    names = [column.name for column in columns]
    if time and time.source.name not in names:  # it was put together from several
        columns.append(Column(distinct_names([*names, "date"])[-1], "date", time.values))
    return tuple(columns)


def _with_totals_differenced(table: DataTable, options: TableSettings) -> DataTable:
    totals = {table.column(unquoted(name)) for name in options.cumulative}
    columns = [differenced(column, table.time.values) if column in totals else column for column in table.columns]
    return replace(table, columns=tuple(columns))


def _counts(file: str, cases: Time | None, options: TableSettings, notes: list[Note]) -> DataTable:
    """Turn the times of a list of cases into a table of counts by period."""
    if cases is None:
        raise InputError("no column is clearly the time of each case. Name it with --time.")
    if options.as_of:
        raise InputError("a list of cases has no revised counts. Give --count or --as-of, not both.")
    if options.cumulative:
        raise InputError("a list of cases has no running total. Give --count or --cumulative, not both.")
    time, counts = counted_by(cases, options.count, options.time_format == "epi-weeks")
    is_unfinished = unfinished_ends(cases, time, counts)
    if is_unfinished.any():
        template = "The list covers only part of the {period} from {start}, so a fit leaves that count out."
        for start in iso_dates(time.values[is_unfinished]):
            notes.append(Note.warning(NoteKind.INTERVALS, template, period=options.count, start=start))
    count_name, time_name = distinct_names(["count", "date" if "," in time.source.name else time.source.name])
    columns = (
        Column(time_name, "date" if time.is_date else "number", time.values),
        Column(count_name, "number", counts.astype(float), is_unfinished=is_unfinished),
    )
    return DataTable(file, columns, np.zeros(len(counts), int), (*notes, *time.notes), time)
