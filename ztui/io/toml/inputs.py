"""Reads a model's inputs: values over time, from lists or from a data file."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ztui.io.toml.document import Node
from ztui.io.toml.reading import Reading
from ztui.model.errors import InputError, Problem, unknown
from ztui.model.expressions import Expression, names_in
from ztui.model.groups import Grouped, indices_of
from ztui.model.inputs import INTERPOLATIONS, MAX_FORMULAS, MAX_POINTS, Input
from ztui.model.parser import parse_number
from ztui.model.text import counted, listed, shorten
from ztui.scenario.settings import names_in_table

Series = tuple[tuple[float, ...], tuple[float | Expression, ...]]  # times and values

_KEYS = ("t", "value", "file", "column", "interpolate", "by", "label")


def read_input(node: Node, reading: Reading) -> list[Input]:
    """The input, or one for each of its members."""
    grouped = reading.scope.grouped.get(node.key)
    names = grouped.members if grouped else (node.key,)
    interpolation = node["interpolate"].value or "step"
    with node.checking():
        if not isinstance(node.value, dict) or bool(node["file"]) == bool(node["t"] and node["value"]):
            raise InputError(
                'an input is written as { t = [0, 30], value = [1, 0.5] }, or as { file = "x.csv", column = "x" }.'
            )
        node.allow((*_KEYS, *names_in_table("table")) if node["file"] else _KEYS)
        reading.remark_on_keys_without_file(node, ["column"])
        if interpolation not in INTERPOLATIONS:
            raise InputError(unknown("interpolation", str(interpolation), INTERPOLATIONS))
        series = _from_file(node, reading, grouped) if node["file"] else _from_lists(node, reading, len(names))
        inputs = [Input(name, *each, interpolation, node["label"].text()) for name, each in zip(names, series)]
        if any(len(each.formulas) > MAX_FORMULAS for each in inputs):
            raise InputError(f"an input may have up to {MAX_FORMULAS} different values that are not plain numbers.")
        return inputs
    return [Input(name, (0.0,), (0.0,)) for name in names]


def _from_lists(node: Node, reading: Reading, count: int) -> list[Series]:
    """With groups, `value` has a list for each member, and so may `t`."""
    _check_count(len(node["t"].value) if isinstance(node["t"].value, list) else 0)
    times, values = (node[key].items() for key in ("t", "value"))
    all_times, all_values = (
        [each.items() for each in items] if items and isinstance(items[0].value, list) else [items] * count
        for items in (times, values)
    )
    if len(all_times) != count or len(all_values) != count:
        raise InputError(f"{node.key} has {counted(count, 'member')}. Give one list of values for each.")
    series: list[Series] = []
    for own_times, own_values in zip(all_times, all_values):
        if not 0 < len(own_times) == len(own_values):
            told = f"{counted(len(own_times), 'time')} and {counted(len(own_values), 'value')}"
            raise InputError(f"{node.key} has {told}. Give a value for each time.")
        t = tuple(parse_number(item.value, reading.scope.calendar) for item in own_times)
        if (wrong := _out_of_order(t)) is not None:
            raise InputError(f"the times must rise, and {own_times[wrong].value} follows {own_times[wrong - 1].value}.")
        series.append((t, tuple(_value(item, reading) for item in own_values)))
    return series


def _value(item: Node, reading: Reading) -> float | Expression:
    """A number, or an expression in the model's names."""
    if not isinstance(item.value, str):
        return parse_number(item.value)
    expression = reading.scope.expand(reading.formula(item))
    return expression if names_in(expression) else parse_number(item.value)


def _check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"the input has {points:,} points; the limit is {MAX_POINTS:,}.")


def _out_of_order(times: Sequence[float]) -> int | None:
    _check_count(len(times))
    return next((index for index in range(1, len(times)) if times[index] <= times[index - 1]), None)


def _from_file(node: Node, reading: Reading, grouped: Grouped | None) -> list[Series]:
    """With groups, the file has a column for each member."""
    from ztui.io.tables.reader import read_table  # its libraries are not needed at launch
    from ztui.io.tables.time_axis import TimeAxis

    options = reading.table_settings(node, names_in_table("table"))
    calendar = reading.scope.calendar
    with reading.data_file(node["file"]) as path:
        table = read_table(path, options, [node["column"].text()], node.document.contents)
        axis = TimeAxis.of(table.time, reading.time_unit, calendar)
        if axis.is_date and not calendar:
            raise InputError("the file's times are dates, and the model has no calendar. Add start = DATE at its top.")
        times = (
            (axis.times(table.time.values) - (calendar.start if calendar and axis.is_date else 0)) / axis.unit
        ).tolist()
        if axis.unit != 1 and not axis.is_date:
            reading.remarks.append(f"{path.name}: {table.time_note(conversion=axis.conversion).text}")
        lines = table.lines.tolist()
        step = -1 if len(times) > 1 and times[0] > times[-1] else 1  # many sources put the newest row first
        if (wrong := _out_of_order(times[::step])) is not None:
            message = 'this time is out of order, or repeats. Sort the rows, or pick some with where = "COLUMN=VALUE".'
            raise InputError(Problem(message, table.file, lines[::step][wrong]))
        others = [
            each.name for each in table.columns if not table.is_time(each) and (each.kind == "number" or each.error)
        ]
        if grouped:
            columns = [",".join(indices_of(member)) for member in grouped.members]
        elif node["column"] or node.key in others or len(others) == 1:
            columns = [node["column"].text() or (node.key if node.key in others else others[0])]
        else:
            names = shorten(listed(others or ["none"]), 300)
            raise InputError(f'the file\'s columns of numbers are: {names}. Pick one with column = "NAME".')
        reading.remarks += [f"{path.name}: {note.text}" for note in table.notes if note.is_warning]
        series: list[Series] = []
        for name in columns:
            values = table.column(name).values.tolist()
            points = [point for point in zip(times, values) if not math.isnan(point[1])][::step]
            if not points:
                raise InputError(Problem(f"the column '{name}' holds no numbers.", table.file))
            reading.remarks += [f"{path.name}: {note.text}" for note in table.column(name).notes if note.is_warning]
            if blanks := len(times) - len(points):
                reading.remarks.append(f"{path.name}: skipped {counted(blanks, 'blank cell')} in '{name}'.")
            series.append((tuple(t for t, _ in points), tuple(value for _, value in points)))
    return series
