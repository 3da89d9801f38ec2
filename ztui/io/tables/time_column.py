"""Finds the column or columns that give a table's time. Where two readings remain, it refuses."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ztui.io.tables import headings
from ztui.io.tables.cells import as_number
from ztui.io.tables.columns import kind_of_column
from ztui.io.tables.grid import Grid, TextColumn, squeezed
from ztui.io.tables.time_reading import (
    Time,
    bare_number,
    combinations_in,
    holds_dates,
    holds_named_numbers,
    read_combined,
    read_numbers,
    read_time,
)
from ztui.model.errors import Ambiguity, InputError
from ztui.model.text import listed, shorten
from ztui.results import Array, Note
from ztui.results.notes import NoteKind, Worded
from ztui.scenario.data_settings import TableSettings


def find_time(grid: Grid, options: TableSettings, observed: Collection[str] = ()) -> Time | None:
    """Return a table's time, or None if no column is likely. No column among the `observed` is guessed to be it.

    The setting `time` comes first, then dates, then numbers with a time's name, then evenly spaced numbers.
    """
    if options.time:
        return _given(grid, options)
    has_intervals = options.count == "none"
    columns = [column for column in grid.columns if column.name not in observed and column.sample]
    date_readers = [partial(read_time, column, grid, options) for column in _columns_of_dates(columns, grid, options)]
    combination = next(combinations_in(columns), None)
    if combination:
        date_readers.append(partial(read_combined, combination, options))
    number_readers = [
        partial(read_time, column, grid, options)
        for column in columns
        if holds_named_numbers(column) and not _is_subheading(column, grid)
    ]
    dated = _best_time(date_readers, has_intervals)
    if dated and dated.count > 1:
        has_finer_t = len(number_readers) == 1 and _is_finer(number_readers[0], dated)
        if not has_finer_t:
            return dated
    numbered = _best_time(number_readers, has_intervals)
    if numbered and numbered.count > 1:
        if has_intervals and _is_scattered(numbered.values):
            template = "'{column}' is taken for the time, though it is uneven and out of order. --time picks another."
            return _with_warning(numbered, template, column=numbered.source.name)
        return numbered
    return _evenly_spaced(columns, grid, options, observed) or dated or numbered


def _with_warning(time: Time, template: str, **values: object) -> Time:
    return replace(time, notes=(*time.notes, Note.warning(NoteKind.TIME_COLUMN, template, **values)))


def _ambiguity(opening: str, times: Sequence[Time]) -> Ambiguity:
    names = [time.source.name for time in times]
    choices = shorten(listed((f"'{name}'" for name in names), "or"), 400)
    return Ambiguity(f"{opening} {choices}. Say which with --time.", "time", names)


def _columns_of_dates(columns: Sequence[TextColumn], grid: Grid, options: TableSettings) -> Iterator[TextColumn]:
    """Yield the columns of dates, but not a far coarser one that cannot be read, such as a season beside weeks."""
    dated = [column for column in columns if holds_dates(column)]
    most = max((len(column.cells) for column in dated), default=0)
    for column in dated:
        with suppress(InputError):
            if 4 * len(column.cells) <= most:
                read_time(column, grid, options)
            yield column


def _is_scattered(numbers: Array) -> bool:
    """Whether they neither run one way nor lie on an even grid, as counts do not and times nearly always do."""
    known = numbers[~np.isnan(numbers)]
    steps = np.sign(np.diff(known))
    gaps = np.diff(np.unique(known))
    is_ordered = abs(steps.sum()) >= 0.7 * np.count_nonzero(steps)
    return len(gaps) > 2 and not is_ordered and bool(np.isclose(gaps, np.median(gaps)).mean() < 0.7)


def _is_subheading(column: TextColumn, grid: Grid) -> bool:
    """Whether its name heads several columns, as "wk" does under each disease, and it holds no times in order."""
    name = re.sub(r"_\d+$", "", column.name)
    if sum(re.sub(r"_\d+$", "", other.name) == name for other in grid.columns) < 2:
        return False
    numbers = np.array([as_number(bare_number(cell), "point") for cell in column.cells], float)[column.codes]
    steps = np.diff(numbers[~np.isnan(numbers)])
    return bool(steps.size and (np.abs(steps) <= 1).mean() < 0.7 and not ((steps > 0).all() or (steps < 0).all()))


def _is_finer(read: Callable[[], Time], dated: Time) -> bool:
    """Return whether a column is a `t` with more distinct times than the dates have, as in a saved run."""
    with suppress(InputError):
        time = read()
        return time.source.name == "t" and time.count > dated.count
    return False


def _given(grid: Grid, options: TableSettings) -> Time:
    """Read the column that the setting `time` names, or the several that it lists with commas."""
    is_one_name = any(squeezed(options.time) == squeezed(column.name) for column in grid.columns)
    names = [options.time] if is_one_name else options.time.split(",")
    columns = [grid.column(name.strip()) for name in names]
    if len(columns) > 1:
        for combination in combinations_in(columns):
            if len(combination) == len(columns):
                return read_combined(combination, options)
        raise InputError(
            "--time: several columns must be a year with a week, a quarter, a month, or a month and a day."
        )
    [column] = columns
    if options.time_format != "number" and not holds_dates(column):  # a week needs its year, from another column
        for combination in combinations_in([column, *grid.columns]):
            finest = list(combination.values())[-1]
            if finest is column:
                return read_combined(combination, options)
    return read_time(column, grid, options)


def _best_time(readers: Sequence[Callable[[], Time]], has_intervals: bool) -> Time | None:
    """Return the finest candidate, if all agree with it or it is called just "date". Otherwise raise Ambiguity.

    Unless the table `has_intervals`, as a list of cases has not, a start and an end are rival times.
    """
    times = []
    errors = []
    for read in readers:
        try:
            times.append(read())
        except InputError as error:
            errors.append(error)
    candidates = [time for time in times if time.count > 1] or times
    best = max(candidates, key=lambda time: (headings.is_just_date(time.source.name), time.count), default=None)
    is_plain_date = best and best.count > 1 and headings.is_just_date(best.source.name)
    if errors and not is_plain_date:
        raise errors[0]
    if best is None:
        return None
    rivals = [
        time.source.name
        for time in candidates
        if not (best.agrees_with(time) or (has_intervals and _are_both_ends(best, time)))
    ]
    if not rivals:
        return best
    if is_plain_date:
        others = Worded(rivals, shorten(listed(rivals), 200))
        return _with_warning(best, "The file has other times too: {others}. --time picks one.", others=others)
    raise _ambiguity("the time may be the column", candidates)


def _are_both_ends(one: Time, other: Time) -> bool:
    """Whether they are named as the start and the end of each row, which `intervals` then takes together."""
    return any(
        headings.names_start(first.source.name)
        and headings.names_end(last.source.name)
        and not (last.values < first.values).any()
        for first, last in ((one, other), (other, one))
    )


def _evenly_spaced(
    columns: Sequence[TextColumn], grid: Grid, options: TableSettings, observed: Collection[str]
) -> Time | None:
    """Return the one column whose numbers advance as times do, though its name does not say that it is the time."""
    observed_names = set(map(squeezed, observed))
    has_header = not all(re.fullmatch(r"(?:column|[VX])\d+", column.name) for column in grid.columns)
    candidates = []
    for column in columns:
        is_excluded = squeezed(column.name) in observed_names or headings.is_never_time(column.name)
        if is_excluded or kind_of_column(column) != "number":
            continue
        with suppress(InputError):
            time = read_numbers(column, grid, options)
            if _advances_like_time(time, is_first_column=column is grid.columns[0], has_header=has_header):
                candidates.append(time)
    if not candidates:
        return None
    first = candidates[0]
    starts_bare_pair = not has_header and len(grid.columns) == 2 and first.source is grid.columns[0]
    if len(candidates) > 1 and not starts_bare_pair:
        raise _ambiguity("no column is named as a time, and it may be", candidates)
    template = "No column is named as a time, so '{column}' is taken for it. --time picks another."
    return _with_warning(first, template, column=first.source.name)


def _advances_like_time(time: Time, is_first_column: bool, has_header: bool) -> bool:
    name = time.source.name
    known = time.values[~np.isnan(time.values)]
    _, first_rows = np.unique(known, return_index=True)
    distinct = known[np.sort(first_rows)]  # in the file's order
    if len(distinct) < 2:
        return False
    steps = np.diff(distinct)
    if distinct[0] > distinct[-1]:
        steps = -steps
    if steps.min() <= 0:
        return False
    if has_header and headings.may_number_rows(name) and (steps % 1 == 0).all():
        return False
    is_even = len(steps) > 1 and np.isclose(steps, steps.min(), rtol=1e-3, atol=0).mean() > 0.6
    leads_table = is_first_column and (distinct[0] == 0 or not has_header)
    return bool(is_even or leads_table or headings.starts_with_time(name))
