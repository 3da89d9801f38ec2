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
from ztui.results import Array, Note, Rank
from ztui.scenario.settings import TableSettings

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


@dataclass(frozen=True, eq=False)
class Time:
    """A table's time, and how it was read."""

    source: TextColumn  # several columns are joined into one, whose name lists them with commas
    values: Array  # [row]: seconds from 1970 for dates, or else the numbers as they are; NaN if there is none
    told: str
    is_date: bool = False
    unit: str = ""  # of numbers, if it is known; for dates, the period that each stands for
    is_year: bool = False  # the numbers are years of the calendar
    read: Callable[[str], float | None] = lambda text: None  # another time, spelled as the column spells them
    doubt: InputError | None = None  # to raise if they are counted in another unit than years, or set on a calendar
    notes: tuple[Note, ...] = ()
    starts: Array | None = None  # [row], in the units of the `values`: of the stretch that it covers, if that is known
    ends: Array | None = None
    gives_only_ends: bool = False  # so the starts were worked out from them
    may_start_weeks: bool = False  # the dates are a week apart, and nothing says whether they start or end the weeks

    @cached_property
    def count(self) -> int:
        """Of distinct times."""
        return len(np.unique(self.values[~np.isnan(self.values)]))

    def agrees_with(self, other: Time) -> bool:
        """Whether the two differ only by a constant, or by rounding to the longer of their units."""
        lengths = [(LENGTHS | UNITS).get(each.unit, 0) for each in (self, other)]
        scales = (1, 1) if self.is_date or not all(lengths) else lengths
        gaps = self.values * scales[0] - other.values * scales[1]
        gaps = gaps[~np.isnan(gaps)]
        return not gaps.size or bool(np.ptp(gaps) <= (1.05 * max(lengths) if all(lengths) else 1e-9))


def holds_dates(column: TextColumn) -> bool:
    name, sample = column.name, column.sample
    if (kind := kind_of_column(column)) == "number":
        is_named = headings.names_time(name) or headings.mentions_date(name)
        digits = [cell for cell in sample if _DIGITS_OF_DATE.fullmatch(cell)]
        if any("." in cell for cell in digits):  # or else they are decimal years
            is_named = headings.unit_mentioned(name) in ("week", "month")
        is_long = all(len(cell) == 8 for cell in digits) and not headings.is_never_time(name)
        return (2 * len(digits) > len(sample) and (is_named or is_long)) or _are_serials(column)
    is_spelled = 2 * sum(bool(month_number(cell) or as_year(cell)) for cell in sample) > len(sample)
    return kind == "date" or is_spelled


def _sample_numbers(column: TextColumn) -> Array:
    numbers = np.array([as_number(cell, column.decimal_evidence[0] or "point") for cell in column.sample], float)
    return numbers[~np.isnan(numbers)]


def _are_serials(column: TextColumn) -> bool:
    """Whether it is named as dates are, and holds the days that a spreadsheet counts, or the seconds that Unix does."""
    numbers, name = _sample_numbers(column), column.name
    is_named = (
        headings.mentions_date(name) or headings.is_just_date(name) or squeezed(name) in ("timestamp", "datetime")
    )
    is_named |= headings.names_time(name) and headings.unit_mentioned(name) in ("week", "month", "quarter")
    is_likely = ((numbers > 10_000) & (numbers < 80_000)).all() or ((numbers > 3e8) & (numbers < 5e12)).all()
    return bool(is_named and numbers.size and is_likely)


def holds_named_numbers(column: TextColumn) -> bool:
    if not headings.names_time(column.name) or holds_dates(column):
        return False
    return kind_of_column(column) == "number" or 2 * sum(map(_is_labelled_number, column.sample)) > len(column.sample)


def _is_labelled_number(cell: str) -> bool:
    return bare_number(cell) != cell


def bare_number(cell: str) -> str:
    """The 7 of "Week 7", "W07" or "7.0"."""
    found = re.fullmatch(r"(?:[^\W\d]{1,9}\.? ?)?(\d{1,4})(?:\.0|[年月日週周])?", cell)
    return found[1] if found else str(month_number(cell) or cell)


def combinations_in(columns: Sequence[TextColumn]) -> Iterator[dict[str, TextColumn]]:
    """Each set of columns, by unit, that together make a date."""
    by_unit: dict[str, TextColumn] = {}
    most: dict[str, float] = {}
    for column in columns:
        unit = headings.unit_mentioned(column.name)
        if unit in _MOST_IN_CYCLE and unit not in by_unit and headings.names_time(column.name):
            numbers = [int(bare) for cell in column.sample if (bare := bare_number(cell)).isdecimal() and len(bare) < 5]
            is_cyclic = 2 * len(numbers) > len(column.sample) and max(numbers) <= _MOST_IN_CYCLE[unit]
            if is_cyclic and (unit != "year" or min(numbers) >= 1000):
                by_unit[unit], most[unit] = column, max(numbers)
    for units in _COMBINATIONS:
        if by_unit.keys() >= set(units) and not ({"month", "day"} <= set(units) and most["day"] > 32):
            yield {unit: by_unit[unit] for unit in units}


def read_combined(columns: dict[str, TextColumn], options: TableSettings) -> Time:
    parts, units = list(columns.values()), tuple(columns)
    keys = np.ravel_multi_index([each.codes for each in parts], [len(each.cells) for each in parts])
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    cells = []
    for row in firsts[order].tolist():
        bare = [bare_number(each[row]) for each in parts]
        if any(map(is_blank, bare)):
            cells.append("")
        elif units == ("year", "day") and all(map(str.isdecimal, bare)) and len(bare[0]) == 4:
            cells.append(str(np.datetime64(bare[0], "D") + int(bare[1][:4]) - 1))
        else:
            cells.append(_COMBINATIONS[units].format(*bare))
    joined = TextColumn(",".join(each.name for each in parts), cells, np.argsort(order)[codes])
    time = _dated(joined, options, headings.likely_formats(parts[-1].name))
    return replace(time, told=f"{time.told}, from the {listed(units)}")


def read_time(column: TextColumn, grid: Grid, options: TableSettings) -> Time:
    given = options.time_format
    if kind_of_column(column) != "number":
        is_numbered = holds_named_numbers(column)
    elif given == "serial" or (given not in ("number", "years") and _are_serials(column)):
        return _serials(column, grid, options)
    else:  # digits may spell a date, as 20200331 does, and 202014 where weeks are expected
        named = replace(column, name="date") if given in ("weeks", "epi-weeks", "months") else column
        is_long = all(len(cell) == 8 and _DIGITS_OF_DATE.fullmatch(cell) for cell in column.sample)
        is_numbered = given in ("number", "years") or not (is_long or holds_dates(named))
    return (
        read_numbers(column, grid, options)
        if is_numbered
        else _dated(column, options, headings.likely_formats(column.name))
    )


def _dated(column: TextColumn, options: TableSettings, likely: Sequence[str]) -> Time:
    notes: tuple[Note, ...] = ()
    try:
        reading = read_periods(column.cells, options, likely)
    except Ambiguity as error:
        is_iso_month = all(re.fullmatch(r"\d{4}-\d\d", cell) for cell in column.sample) and "months" in error.choices
        if not (is_iso_month and headings.is_just_date(column.name)):
            raise Ambiguity(f"in the column '{column.name}', {error}", error.setting, error.choices) from None
        reading = read_periods(column.cells, options, ["months"])
        told = f"A date such as {column.sample[0]} is taken as a month. If it is a week, give --time-format weeks."
        notes = (Note(told, Rank.WARNING),)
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
        reading.told + (" (--first-year sets another)" if reading.lacks_year else ""),
        is_date=True,
        unit=reading.period,
        read=reading.read,
        doubt=doubt if reading.lacks_year else None,
        notes=notes,
    )


def _all_numbers(column: TextColumn, grid: Grid, options: TableSettings) -> tuple[Array, tuple[Note, ...]]:
    """Of each distinct cell."""
    decimal, notes = decimal_of(column, grid, options)
    cells = column.cells if kind_of_column(column) == "number" else map(bare_number, column.cells)
    return np.array([as_number(cell, decimal) for cell in cells], float), notes


def _serials(column: TextColumn, grid: Grid, options: TableSettings) -> Time:
    numbers, notes = _all_numbers(column, grid, options)
    largest = np.nanmax(numbers, initial=0)
    if largest > 3e8:
        seconds, told = numbers / (1000 if largest > 3e10 else 1), "Unix times"
    else:
        seconds = np.rint((numbers - _SERIAL_OF_1970) * DAY)
        told = "spreadsheet serial dates, which count from 1900"
    seconds[(seconds < -6e10) | (seconds > 2.5e11)] = np.nan  # outside the years that a date can have
    return Time(column, seconds[column.codes], told, is_date=True, unit="day", notes=notes)


def read_numbers(column: TextColumn, grid: Grid, options: TableSettings) -> Time:
    numbers, notes = _all_numbers(column, grid, options)
    known, name, given = numbers[~np.isnan(numbers)], column.name, options.time_format
    is_named = headings.names_time(name) or headings.starts_with_time(name)
    if given == "auto":
        unit = headings.unit_mentioned(name) if is_named else ""
    else:
        unit = period_named(given) or given.removesuffix("s")
    is_year = bool(known.size and known.min() >= 1500 and known.max() <= 2200)
    doubt = None
    if is_year and not unit:
        unit = "year"
        if not (headings.mentions_date(name) or (len(known) > 1 and np.median(np.diff(np.sort(known))) < 0.5)):
            told = f"the column '{name}' may hold years, or the model's own time. Give --time-format years or number."
            doubt = Ambiguity(told, "time_format", ("years", "number"))
    unit = "" if unit == "number" else unit
    is_year &= unit == "year"
    told = (
        ("decimal years" if (known % 1).any() else "years") if is_year else f"numbers of {unit}s" if unit else "numbers"
    )
    if (cycle := _cycle(known, unit)) is not None:
        numbers[~np.isnan(numbers)] = np.unwrap(known, period=cycle)
        numbers += cycle * (np.nanmin(numbers) < 1)  # the newest row came first
        told += f", which go on into a second year after {cycle:g}"
    return Time(column, numbers[column.codes], told, unit=unit, is_year=is_year, doubt=doubt, notes=notes)


def _cycle(numbers: Array, unit: str) -> float | None:
    """The last week or month of the year, if the numbers pass from that to 1 and are otherwise in order."""
    last = {"week": (52, 53), "month": (12,), "quarter": (4,)}.get(unit, ())
    if (
        len(numbers) < 3
        or numbers.min() < 1
        or not last
        or not last[0] - 4 * (unit == "week") <= numbers.max() <= last[-1]
    ):
        return None
    cycle = max(float(numbers.max()), last[0])
    steps, plain = np.diff(np.unwrap(numbers, period=cycle)), np.diff(numbers)
    return cycle if abs(np.sign(steps).sum()) == len(steps) != abs(np.sign(plain).sum()) else None
