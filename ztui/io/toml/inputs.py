"""Reads a model's inputs: values over time, from lists or from a data file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ztui.io.toml.document import Node
from ztui.io.toml.reading import Reading
from ztui.model.errors import InputError, Problem, unknown
from ztui.model.expressions import Expression, names_in
from ztui.model.groups import Grouped, indices_of
from ztui.model.inputs import INTERPOLATIONS, MAX_FORMULAS, MAX_POINTS, Input
from ztui.model.parser import parse_number
from ztui.model.text import counted, listed, shorten
from ztui.scenario.settings import names_in_table

if TYPE_CHECKING:
    from ztui.io.tables.reader import DataTable


class Series(NamedTuple):
    """The points of one input, with times in the model's unit."""

    times: tuple[float, ...]
    values: tuple[float | Expression, ...]


_TABLE_KEYS = [name for name in names_in_table("table") if name not in ("by", "place")]  # its own `by` names a group
_KEYS = ("t", "value", "file", "column", "interpolate", "by", "label")


def read_input(node: Node, reading: Reading) -> list[Input]:
    """Read an entry of [inputs], as one input or as one for each member. After a problem, each is zero."""
    grouped = reading.scope.grouped.get(node.key)
    names = grouped.members if grouped else (node.key,)
    interpolation = node["interpolate"].value or "step"
    with node.checking():
        if not isinstance(node.value, dict) or bool(node["file"]) == bool(node["t"] and node["value"]):
            raise InputError(
                'an input is written as { t = [0, 30], value = [1, 0.5] }, or as { file = "x.csv", column = "x" }.'
            )
        node.allow((*_KEYS, *_TABLE_KEYS) if node["file"] else _KEYS)
        reading.remark_on_keys_without_file(node, ["column"])
        if interpolation not in INTERPOLATIONS:
            raise InputError(unknown("interpolation", str(interpolation), INTERPOLATIONS))
        series = _from_file(node, reading, grouped) if node["file"] else _from_lists(node, reading, len(names))
        label = node["label"].text()
        inputs = [Input(name, times, values, interpolation, label) for name, (times, values) in zip(names, series)]
        if any(len(member.formulas) > MAX_FORMULAS for member in inputs):
            raise InputError(f"an input may have up to {MAX_FORMULAS} different values that are not plain numbers.")
        return inputs
    return [Input(name, (0.0,), (0.0,)) for name in names]


def _from_lists(node: Node, reading: Reading, count: int) -> list[Series]:
    """Read the series of `count` members. With groups, `value` has a list for each member, and so may `t`."""
    if isinstance(node["t"].value, list):
        _check_count(len(node["t"].value))
    time_lists = _list_per_member(node["t"], count)
    value_lists = _list_per_member(node["value"], count)
    if len(time_lists) != count or len(value_lists) != count:
        raise InputError(f"{node.key} has {counted(count, 'member')}. Give one list of values for each.")
    series = []
    for time_nodes, value_nodes in zip(time_lists, value_lists):
        if not time_nodes or len(time_nodes) != len(value_nodes):
            lengths = f"{counted(len(time_nodes), 'time')} and {counted(len(value_nodes), 'value')}"
            raise InputError(f"{node.key} has {lengths}. Give a value for each time.")
        times = tuple(parse_number(item.value, reading.scope.calendar) for item in time_nodes)
        wrong = _first_out_of_order(times)
        if wrong is not None:
            raise InputError(
                f"the times must rise, and {time_nodes[wrong].value} follows {time_nodes[wrong - 1].value}."
            )
        series.append(Series(times, tuple(_value(item, reading) for item in value_nodes)))
    return series


def _list_per_member(node: Node, count: int) -> list[list[Node]]:
    items = node.items()
    if items and isinstance(items[0].value, list):
        return [item.items() for item in items]
    return [items] * count


def _value(item: Node, reading: Reading) -> float | Expression:
    """A number, or an expression in the model's names."""
    if not isinstance(item.value, str):
        return parse_number(item.value)
    expression = reading.scope.expand(reading.formula(item))
    return expression if names_in(expression) else parse_number(item.value)


def _check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"the input has {points:,} points; the limit is {MAX_POINTS:,}.")


def _first_out_of_order(times: Sequence[float]) -> int | None:
    _check_count(len(times))
    return next((index for index in range(1, len(times)) if times[index] <= times[index - 1]), None)


def _from_file(node: Node, reading: Reading, grouped: Grouped | None) -> list[Series]:
    """Read a series from a column of a data file. With groups, the file has a column for each member."""
    from ztui.io.tables.reader import read_table  # its libraries are not needed at launch

    options = reading.table_settings(node, _TABLE_KEYS)
    with reading.data_file(node["file"]) as path:
        table = read_table(path, options, [node["column"].text()], node.document.contents)
        times = _model_times(table, path, reading)
        step = -1 if len(times) > 1 and times[0] > times[-1] else 1  # many sources put the newest row first
        wrong = _first_out_of_order(times[::step])
        if wrong is not None:
            message = 'this time is out of order, or repeats. Sort the rows, or pick some with where = "COLUMN=VALUE".'
            raise InputError(Problem(message, table.file, table.lines.tolist()[::step][wrong]))
        names = _column_names(node, table, grouped)
        reading.remarks += [f"{path.name}: {note.text}" for note in table.notes if note.is_warning]
        series = []
        for name in names:
            column = table.column(name)
            points = [(t, value) for t, value in zip(times, column.values.tolist()) if not math.isnan(value)][::step]
            if not points:
                raise InputError(Problem(f"the column '{name}' holds no numbers.", table.file))
            reading.remarks += [f"{path.name}: {note.text}" for note in column.notes if note.is_warning]
            blanks = len(times) - len(points)
            if blanks:
                reading.remarks.append(f"{path.name}: skipped {counted(blanks, 'blank cell')} in '{name}'.")
            series.append(Series(tuple(t for t, _ in points), tuple(value for _, value in points)))
    return series


def _model_times(table: DataTable, path: Path, reading: Reading) -> list[float]:
    """Return the time of each row, in the model's unit and from the model's start."""
    from ztui.io.tables.time_axis import TimeAxis

    calendar = reading.scope.calendar
    axis = TimeAxis.of(table.time, reading.time_unit, calendar)
    if axis.is_date and not calendar:
        raise InputError("the file's times are dates, and the model has no calendar. Add start = DATE at its top.")
    origin = calendar.start if calendar and axis.is_date else 0
    times = (axis.times(table.time.values) - origin) / axis.unit
    if axis.unit != 1 and not axis.is_date:
        reading.remarks.append(f"{path.name}: {table.time_note(conversion=axis.conversion).text}")
    return times.tolist()


def _column_names(node: Node, table: DataTable, grouped: Grouped | None) -> list[str]:
    """Choose the columns to read: one for each member, the one that is named, the input's namesake, or the only one."""
    if grouped:
        return [",".join(indices_of(member)) for member in grouped.members]
    named = node["column"].text()
    if named:
        return [named]
    numeric = [
        column.name
        for column in table.columns
        if not table.is_time(column) and (column.kind == "number" or column.error)
    ]
    if node.key in numeric:
        return [node.key]
    if len(numeric) == 1 or (numeric and node["column"]):
        return [numeric[0]]
    names = shorten(listed(numeric or ["none"]), 300)
    raise InputError(f'the file\'s columns of numbers are: {names}. Pick one with column = "NAME".')
