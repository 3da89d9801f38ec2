"""Reads a column, or several together, as times."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ztui.io.tables import headings
from ztui.io.tables.cells import as_number, is_blank
from ztui.io.tables.columns import decimal_of, kind_of_column
from ztui.io.tables.grid import Grid, TextColumn, squeezed
from ztui.io.tables.periods import LENGTHS, as_year, month_number, period_named, read_periods
from ztui.model.calendar import DAY, UNITS
from ztui.model.errors import Ambiguity, InputError
from ztui.model.text import listed, shorten
from ztui.results import Array, Note
from ztui.results.notes import NoteKind
from ztui.scenario.data_settings import TableSettings

_SERIAL_OF_1970 = 25569  # in a spreadsheet, which counts days from 30 December 1899
_DIGITS_OF_DATE = re.compile(r"(?:1[89]|20)\d\d(?:\d\d|[01]\d[0-3]\d|\.\d\d)", re.ASCII)
# The units that together make a date, and how their cells are joined into one.
_COMBINATIONS = {
    ("year", "month", "day"): "{}-{:0>2}-{:0>2}",
    ("year", "week"): "{}-W{:0>2}",
    ("month", "day"): "{}月{}日",
    ("year", "month"): "{}M{:0>2}",
    ("year", "quarter"): "{}Q{}",
    ("year", "day"): "{} day {}",
}
_MOST_IN_CYCLE = {"day": 366, "week": 60, "month": 13, "quarter": 5, "year": 2200}  # with room for a slip
_PERIODS_IN_YEAR = {"week": 52, "month": 12, "quarter": 4}


@dataclass(frozen=True, eq=False)
class Time:
    """A table's time, and how it was read."""

    source: TextColumn  # several columns are joined into one, whose name lists them with commas
    values: Array  # [row]: seconds from 1970 for dates, or else the numbers as they are; NaN if there is none
    description: str  # how it is read, in words that follow "read as"
    is_date: bool = False
    unit: str = ""  # of numbers, if it is known; for dates, the period that each stands for
    is_year: bool = False  # the numbers are years of the calendar
    read: Callable[[str], float | None] = lambda text: None  # another time, spelled as the column spells them
    doubt: InputError | None = None  # to raise if they are counted in another unit than years, or set on a calendar
    notes: tuple[Note, ...] = ()
    starts: Array | None = None  # [row], in the units of the `values`: of the stretch that it covers, if that is known
    ends: Array | None = None
    gives_only_ends: bool = False  # so the starts were worked out from them
    uses_first_year: bool = False  # its dates give no year
    may_start_weeks: bool = False  # the dates are a week apart, and nothing says whether they start or end the weeks

    @cached_property
    def count(self) -> int:
        """The number of distinct times."""
        return len(np.unique(self.values[~np.isnan(self.values)]))

    def agrees_with(self, other: Time) -> bool:
        """Return whether two times differ only by a constant, or by rounding to the longer of their units."""
        length, other_length = ((LENGTHS | UNITS).get(time.unit, 0) for time in (self, other))
        have_units = length and other_length
        if have_units and not self.is_date:
            gaps = self.values * length - other.values * other_length
        else:
            gaps = self.values - other.values
        gaps = gaps[~np.isnan(gaps)]
        tolerance = 1.05 * max(length, other_length) if have_units else 1e-9
        return not gaps.size or bool(np.ptp(gaps) <= tolerance)


def holds_dates(column: TextColumn) -> bool:
    """Return whether a column holds dates or periods, in words, in digits such as 20200331, or as serial numbers."""
    kind = kind_of_column(column)
    if kind == "number":
        return _digits_spell_dates(column) or _are_serials(column)
    months_or_years = [cell for cell in column.sample if month_number(cell) or as_year(cell)]
    return kind == "date" or 2 * len(months_or_years) > len(column.sample)


def _digits_spell_dates(column: TextColumn) -> bool:
    name = column.name
    digits = [cell for cell in column.sample if _DIGITS_OF_DATE.fullmatch(cell)]
    if any("." in cell for cell in digits):  # 2020.14 is a decimal year, unless the name says otherwise
        is_named = headings.unit_mentioned(name) in ("week", "month")
    else:
        is_named = headings.names_time(name) or headings.mentions_date(name)
    are_full_dates = all(len(cell) == 8 for cell in digits) and not headings.is_never_time(name)
    return 2 * len(digits) > len(column.sample) and (is_named or are_full_dates)


def _sample_numbers(column: TextColumn) -> Array:
    numbers = np.array([as_number(cell, column.likely_decimal) for cell in column.sample], float)
    return numbers[~np.isnan(numbers)]


def _are_serials(column: TextColumn) -> bool:
    """Return whether a column is named as dates are, and holds a spreadsheet's day numbers or Unix times."""
    name = column.name
    names_date = (
        headings.mentions_date(name) or headings.is_just_date(name) or squeezed(name) in ("timestamp", "datetime")
    )
    names_period = headings.names_time(name) and headings.unit_mentioned(name) in ("week", "month", "quarter")
    numbers = _sample_numbers(column)
    are_spreadsheet_days = ((numbers > 10_000) & (numbers < 80_000)).all()
    are_unix_times = ((numbers > 3e8) & (numbers < 5e12)).all()
    return bool((names_date or names_period) and numbers.size and (are_spreadsheet_days or are_unix_times))


def holds_named_numbers(column: TextColumn) -> bool:
    """Return whether a column is named as a time, and holds plain numbers or ones such as "Week 7"."""
    if not headings.names_time(column.name) or holds_dates(column):
        return False
    return kind_of_column(column) == "number" or 2 * sum(map(_is_labelled_number, column.sample)) > len(column.sample)


def _is_labelled_number(cell: str) -> bool:
    return bare_number(cell) != cell


def bare_number(cell: str) -> str:
    """Return the 7 of "Week 7", "W07", "7.0" or "July". Any other cell is returned as it is."""
    labelled = re.fullmatch(r"(?:[^\W\d]{1,9}\.? ?)?(\d{1,4})(?:\.0|[年月日週周])?", cell)
    return labelled[1] if labelled else str(month_number(cell) or cell)


def combinations_in(columns: Sequence[TextColumn]) -> Iterator[dict[str, TextColumn]]:
    """Yield each set of columns that together make a date, such as a year and a week, by their units."""
    by_unit: dict[str, TextColumn] = {}
    largest: dict[str, int] = {}
    for column in columns:
        unit = headings.unit_mentioned(column.name)
        if unit not in _MOST_IN_CYCLE or unit in by_unit or not headings.names_time(column.name):
            continue
        numbers = [int(bare) for bare in map(bare_number, column.sample) if bare.isdecimal() and len(bare) < 5]
        is_cyclic = 2 * len(numbers) > len(column.sample) and max(numbers) <= _MOST_IN_CYCLE[unit]
        if is_cyclic and (unit != "year" or min(numbers) >= 1000):
            by_unit[unit] = column
            largest[unit] = max(numbers)
    for units in _COMBINATIONS:
        if not by_unit.keys() >= set(units):
            continue
        if "month" in units and "day" in units and largest["day"] > 32:  # these are days of the year
            continue
        yield {unit: by_unit[unit] for unit in units}


def read_combined(columns: dict[str, TextColumn], options: TableSettings) -> Time:
    """Read the time from a set of columns that `combinations_in` gave."""
    units = tuple(columns)
    parts = list(columns.values())
    # Each distinct combination of cells is joined once, in order of first appearance.
    keys = np.ravel_multi_index([part.codes for part in parts], [len(part.cells) for part in parts])
    _, first_rows, codes = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first_rows)
    cells = [_joined_cell(units, [bare_number(part[row]) for part in parts]) for row in first_rows[order].tolist()]
    joined = TextColumn(",".join(part.name for part in parts), cells, np.argsort(order)[codes])
    time = _dated(joined, options, headings.likely_formats(parts[-1].name))
    return replace(time, description=f"{time.description}, from the {listed(units)}")


def _joined_cell(units: tuple[str, ...], numbers: list[str]) -> str:
    if any(map(is_blank, numbers)):
        return ""
    if units == ("year", "day"):
        year, day = numbers
        if year.isdecimal() and day.isdecimal() and len(year) == 4:
            return str(np.datetime64(year, "D") + int(day[:4]) - 1)
    return _COMBINATIONS[units].format(*numbers)


def read_time(column: TextColumn, grid: Grid, options: TableSettings) -> Time:
    """Read one column as the time: as serial dates, as plain numbers, or as dates and periods."""
    time_format = options.time_format
    if kind_of_column(column) != "number":
        is_numbered = holds_named_numbers(column)
    elif time_format in ("number", "years"):
        is_numbered = True
    elif time_format == "serial" or _are_serials(column):
        return _serials(column, grid, options)
    else:  # digits may spell a date, as 20200331 does, and 202014 where weeks are expected
        named = replace(column, name="date") if time_format in ("weeks", "epi-weeks", "months") else column
        are_full_dates = all(len(cell) == 8 and _DIGITS_OF_DATE.fullmatch(cell) for cell in column.sample)
        is_numbered = not (are_full_dates or holds_dates(named))
    if is_numbered:
        return read_numbers(column, grid, options)
    return _dated(column, options, headings.likely_formats(column.name))


def _dated(column: TextColumn, options: TableSettings, likely: Sequence[str]) -> Time:
    notes: tuple[Note, ...] = ()
    try:
        reading = read_periods(column.cells, options, likely)
    except Ambiguity as error:
        is_iso_month = all(re.fullmatch(r"\d{4}-\d\d", cell) for cell in column.sample) and "months" in error.choices
        if not (is_iso_month and headings.is_just_date(column.name)):
            raise Ambiguity(f"in the column '{column.name}', {error}", error.setting, error.choices) from None
        reading = read_periods(column.cells, options, ["months"])
        template = "A date such as {cell} is taken as a month. If it is a week, give --time-format weeks."
        notes = (Note.warning(NoteKind.TIME_COLUMN, template, cell=column.sample[0]),)
    if reading is None:
        spelled = "" if options.time_format == "auto" else f" as {options.time_format}"
        example = f", such as '{shorten(column.sample[0], 30)}'" if column.sample else ""
        raise InputError(
            f"the cells of the column '{column.name}'{example}, cannot be read{spelled} as times. "
            "Check them and --time-format, or choose another column with --time."
        )
    doubt = InputError("the dates give no year, and the model has a calendar. Give it with --first-year.")
    return Time(
        column,
        reading.seconds[column.codes],
        reading.description + (" (--first-year sets another)" if reading.lacks_year else ""),
        is_date=True,
        unit=reading.period,
        read=reading.read,
        doubt=doubt if reading.lacks_year else None,
        uses_first_year=reading.uses_first_year,
        notes=notes,
    )


def _all_numbers(column: TextColumn, grid: Grid, options: TableSettings) -> tuple[Array, tuple[Note, ...]]:
    """Return the number in each distinct cell, or NaN, with any notes on the decimal mark."""
    decimal, notes = decimal_of(column, grid, options)
    cells = column.cells if kind_of_column(column) == "number" else map(bare_number, column.cells)
    return np.array([as_number(cell, decimal) for cell in cells], float), notes


def _serials(column: TextColumn, grid: Grid, options: TableSettings) -> Time:
    numbers, notes = _all_numbers(column, grid, options)
    largest = np.nanmax(numbers, initial=0)
    if largest > 3e8:
        per_second = 1000 if largest > 3e10 else 1  # they may be milliseconds
        seconds = numbers / per_second
        description = "Unix times"
    else:
        seconds = np.rint((numbers - _SERIAL_OF_1970) * DAY)
        description = "spreadsheet serial dates, which count from 1900"
    seconds[(seconds < -6e10) | (seconds > 2.5e11)] = np.nan  # outside the years that a date can have
    return Time(column, seconds[column.codes], description, is_date=True, unit="day", notes=notes)


def read_numbers(column: TextColumn, grid: Grid, options: TableSettings) -> Time:
    """Read a column as plain numbers of time, in the unit that the settings, its name or its range point to."""
    numbers, notes = _all_numbers(column, grid, options)
    known = numbers[~np.isnan(numbers)]
    unit = _stated_unit(column.name, options.time_format)
    may_be_years = bool(known.size and known.min() >= 1500 and known.max() <= 2200)
    doubt = None
    if may_be_years and not unit:
        unit = "year"
        doubt = _doubt_about_years(column.name, known)
    if unit == "number":
        unit = ""
    is_year = may_be_years and unit == "year"
    if is_year:
        description = "decimal years" if (known % 1).any() else "years"
    else:
        description = f"numbers of {unit}s" if unit else "numbers"
    cycle = _cycle(known, unit)
    if cycle is not None:
        numbers[~np.isnan(numbers)] = np.unwrap(known, period=cycle)
        if np.nanmin(numbers) < 1:  # the newest row came first
            numbers += cycle
        description += f", which go on into a second year after {cycle:g}"
    return Time(column, numbers[column.codes], description, unit=unit, is_year=is_year, doubt=doubt, notes=notes)


def _stated_unit(name: str, time_format: str) -> str:
    if time_format != "auto":
        return period_named(time_format) or time_format.removesuffix("s")
    if headings.names_time(name) or headings.starts_with_time(name):
        return headings.unit_mentioned(name)
    return ""


def _doubt_about_years(name: str, numbers: Array) -> Ambiguity | None:
    """Numbers near 2000 are surely years only if they are named as dates, or go in fractions."""
    if headings.mentions_date(name) or (len(numbers) > 1 and np.median(np.diff(np.sort(numbers))) < 0.5):
        return None
    message = f"the column '{name}' may hold years, or the model's own time. Give --time-format years or number."
    return Ambiguity(message, "time_format", ("years", "number"))


def _cycle(numbers: Array, unit: str) -> float | None:
    """Return the year's last week, month or quarter, if the numbers pass from that to 1 and are otherwise in order."""
    if unit not in _PERIODS_IN_YEAR or len(numbers) < 3 or numbers.min() < 1:
        return None
    usual = _PERIODS_IN_YEAR[unit]
    lowest, highest = (48, 53) if unit == "week" else (usual, usual)  # the last weeks may be missing
    if not lowest <= numbers.max() <= highest:
        return None
    cycle = max(float(numbers.max()), usual)
    if _is_monotonic(np.unwrap(numbers, period=cycle)) and not _is_monotonic(numbers):
        return cycle
    return None


def _is_monotonic(numbers: Array) -> bool:
    steps = np.diff(numbers)
    return bool((steps > 0).all() or (steps < 0).all())
