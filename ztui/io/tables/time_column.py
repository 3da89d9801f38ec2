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
from ztui.results import Array, Note, Rank
from ztui.scenario.settings import TableSettings


def find_time(grid: Grid, options: TableSettings, observed: Collection[str] = ()) -> Time | None:
    """That of the setting `time`; or else dates, then numbers with a time's name, then evenly spaced numbers."""
    if options.time:
        return _given(grid, options)
    columns = [each for each in grid.columns if each.name not in observed and each.sample]
    combined = [partial(read_combined, each, options) for each in combinations_in(columns)][:1]
    dated = [partial(read_time, each, grid, options) for each in _columns_of_dates(columns, grid, options)]
    numbered_columns = [each for each in columns if holds_named_numbers(each) and not _is_subheading(each, grid)]
    named = [partial(read_time, each, grid, options) for each in numbered_columns]
    found = _the_one(dated + combined, options.count == "none")
    if found and found.count > 1 and not (len(named) == 1 and _is_finer(named[0], found)):
        return found
    numbered = _the_one(named, options.count == "none")
    if numbered and numbered.count > 1:
        if options.count == "none" and _is_scattered(numbered.values):
            told = f"'{numbered.source.name}' is taken for the time, though it is uneven and out of order."
            return replace(numbered, notes=(*numbered.notes, Note(f"{told} --time picks another.", Rank.WARNING)))
        return numbered
    return _evenly_spaced(columns, grid, options, observed) or found or numbered


def _columns_of_dates(columns: Sequence[TextColumn], grid: Grid, options: TableSettings) -> Iterator[TextColumn]:
    """Without one that cannot be read and is far coarser than another, as the season 2022/23 is beside its weeks."""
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
    steps, gaps = np.sign(np.diff(known)), np.diff(np.unique(known))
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
    """As the `t` of a saved run is, beside its `date`."""
    with suppress(InputError):
        return (time := read()).source.name == "t" and time.count > dated.count
    return False


def _given(grid: Grid, options: TableSettings) -> Time:
    names = [each.name for each in grid.columns]
    is_one = squeezed(options.time) in map(squeezed, names)
    columns = [grid.column(name.strip()) for name in ([options.time] if is_one else options.time.split(","))]
    if len(columns) > 1:
        for each in combinations_in(columns):
            if len(each) == len(columns):
                return read_combined(each, options)
        raise InputError(
            "--time: several columns must be a year with a week, a quarter, a month, or a month and a day."
        )
    if options.time_format != "number" and not holds_dates(columns[0]):
        for each in combinations_in([columns[0], *grid.columns]):
            if [*each.values()][-1] is columns[0] and ("year" in each or len(each) > 1):  # a week needs its year
                return read_combined(each, options)
    return read_time(columns[0], grid, options)


def _the_one(readers: Sequence[Callable[[], Time]], has_intervals: bool) -> Time | None:
    """The finest of the candidates, if they all tell the same time or it is called just "date".

    Unless the table `has_intervals`, as a list of cases has not, a start and an end are rival times.
    """
    times, errors = [], []
    for read in readers:
        try:
            times.append(read())
        except InputError as error:
            errors.append(error)
    varying = [each for each in times if each.count > 1] or times
    best = max(varying, key=lambda each: (headings.is_just_date(each.source.name), each.count), default=None)
    is_plain = best and best.count > 1 and headings.is_just_date(best.source.name)
    if errors and not is_plain:
        raise errors[0]
    if best is None:
        return None
    rivals = [
        each.source.name
        for each in varying
        if not (best.agrees_with(each) or (has_intervals and _are_both_ends(best, each)))
    ]
    if not rivals:
        return best
    if is_plain:
        note = Note(f"The file has other times too: {shorten(listed(rivals), 200)}. --time picks one.", Rank.WARNING)
        return replace(best, notes=(*best.notes, note))
    names = [each.source.name for each in varying]
    choices = shorten(listed((f"'{name}'" for name in names), "or"), 400)
    raise Ambiguity(f"the time may be the column {choices}. Say which with --time.", "time", names)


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
    """The one column whose numbers move as a clock's do, though its name does not say that it is time."""
    taken, found = set(map(squeezed, observed)), []
    has_header = not all(re.fullmatch(r"(?:column|[VX])\d+", each.name) for each in grid.columns)
    for column in columns:
        if squeezed(column.name) in taken or headings.is_never_time(column.name) or kind_of_column(column) != "number":
            continue
        with suppress(InputError):
            time = read_numbers(column, grid, options)
            known = time.values[~np.isnan(time.values)]
            in_order = known[np.sort(np.unique(known, return_index=True)[1])]
            steps = np.diff(in_order) * (-1 if len(in_order) > 1 and in_order[0] > in_order[-1] else 1)
            if not steps.size or steps.min() <= 0:
                continue
            is_count = in_order.min() in (0, 1) and (steps == 1).all()
            is_unnamed = headings.may_number_rows(column.name) and has_header
            is_even = len(steps) > 1 and np.isclose(steps, steps.min(), 1e-3, 0).mean() > 0.6
            is_first = column is grid.columns[0] and (in_order[0] == 0 or not has_header)
            is_row_number = is_unnamed and (is_count or (steps % 1 == 0).all())
            if (is_even or is_first or headings.starts_with_time(column.name)) and not is_row_number:
                found.append(time)
    if len(found) > 1 and not has_header and found[0].source is grid.columns[0] and len(grid.columns) == 2:
        del found[1:]
    if not found:
        return None
    if len(found) > 1:
        names = [each.source.name for each in found]
        choices = shorten(listed((f"'{name}'" for name in names), "or"), 400)
        raise Ambiguity(f"no column is named as a time, and it may be {choices}. Say which with --time.", "time", names)
    told = f"No column is named as a time, so '{found[0].source.name}' is taken for it. --time picks another."
    return replace(found[0], notes=(*found[0].notes, Note(told, Rank.WARNING)))
