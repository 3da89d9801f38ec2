"""Reads a file whose rows are dated reports, in which a later report of one time revises the earlier."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ztui.io.tables.columns import Column
from ztui.io.tables.dates import iso_dates
from ztui.io.tables.grid import Grid
from ztui.io.tables.time_reading import Time, read_time
from ztui.model.errors import InputError, Problem
from ztui.model.text import shorten
from ztui.results import Array
from ztui.scenario.data_settings import TableSettings


@dataclass(frozen=True, eq=False)
class Reports:
    """Every report, with the earlier ones too. Each array is [report], in the units of the table's time."""

    times: Array  # that each is about
    dates: Array  # on which each was made
    columns: tuple[Column, ...]

    def values(self, name: str) -> Array:
        """Return a column's numbers in every report. Raises InputError if one of its cells holds something else."""
        column = next(column for column in self.columns if column.name == name)
        if column.kind != "number":
            raise column.error or InputError(f"some earlier reports in '{name}' are not numbers. Mend them.")
        return column.values


def report_dates(grid: Grid, time: Time, options: TableSettings) -> Array:
    """Return the date of each row's report, from the column `as_of`. Raises InputError for one that has none."""
    column = grid.column(options.as_of)
    if column.name in time.source.name.split(","):
        raise InputError(f"'{column.name}' cannot be both the time and the date of the report. Check --time.")
    plain = TableSettings({"date_order": options.date_order, "decimal": options.decimal})
    reported = read_time(column, grid, plain)
    is_missing = np.isnan(reported.values) | (reported.is_date != time.is_date)
    if is_missing.any():
        row = int(is_missing.argmax())
        kind = "a date" if time.is_date else "a number"
        message = (
            f"the report's date in '{column.name}' is '{shorten(column[row], 40)}', and must be {kind}, as the time is."
        )
        raise InputError(Problem(message + " Mend it, or check --as-of.", line=int(grid.lines[row])))
    return reported.values


def latest_reports(grid: Grid, time: Time, dates: Array) -> Array:
    """Return the mask of the rows that are the latest report of their time. Two that differ on one date are refused."""
    order = np.lexsort([dates, time.values])
    is_same_time = np.diff(time.values[order]) == 0
    repeats = np.flatnonzero(is_same_time & (np.diff(dates[order]) == 0))
    one, other = order[repeats], order[repeats + 1]
    differs = np.any([column.codes[one] != column.codes[other] for column in grid.columns], axis=0)
    if differs.any():
        first, second = one[differs][0], other[differs][0]
        message = (
            f"this and line {grid.lines[first]} are two reports of {_written(time, time.values[first])} on "
            f"{_written(time, dates[first])}. If the file holds several places, pick one with --where; or drop a row."
        )
        raise InputError(Problem(message, line=int(grid.lines[second])))
    is_latest = np.zeros(len(dates), bool)
    is_latest[order[np.append(~is_same_time, True)]] = True
    return is_latest


def check_not_early(reports: Reports, lines: Array, time: Time) -> None:
    """Refuse a report that was made before what it counts had begun. `time` is that of the latest reports."""
    order = np.argsort(time.values)
    beginnings = time.values if time.starts is None else time.starts
    is_early = reports.dates < beginnings[order][np.searchsorted(time.values[order], reports.times)]
    if is_early.any():
        row = int(is_early.argmax())
        message = (
            f"the report is dated {_written(time, reports.dates[row])}, before the time that it is about, "
            f"{_written(time, reports.times[row])}. Mend the date, or check that --as-of and --time are not swapped."
        )
        raise InputError(Problem(message, line=int(lines[row])))


def _written(time: Time, moment: float) -> str:
    return str(iso_dates(np.array([moment]))[0]) if time.is_date else f"{moment:.10g}"
