"""Evaluates a very large program at a few points, with one NumPy call for each group of like operations.

Operations that are equally far from the inputs cannot depend on each other. So those of one kind are done together, and
the work in Python follows the program's depth, and not its size.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ztui.model.expressions import Call, Definitions, Expression, Name, Number, Steps
from ztui.results import Array

Operation = str | Steps  # a function's name, or the table that it looks a time up in
_CHAINED = {"+": np.add, "*": np.multiply, "/": np.divide}


class _Group(NamedTuple):
    operation: Operation
    results: Array  # [operation]: the row of each in the table of values
    arguments: Array  # [argument, operation]: likewise


class _Layout:
    """Gives each input, number and operation a row in the table of values, and sorts the operations into groups."""

    def __init__(self, inputs: Sequence[str], definitions: Definitions) -> None:
        self.depths = [0] * len(inputs)  # [row]
        self.numbers: dict[int, float] = {}  # by row
        self._row_of_name = {name: row for row, name in enumerate(inputs)}
        self._row_of_node: dict[int, int] = {}  # by identity, since to compare terms would take longer than to use them
        self._members: dict[tuple[int, Operation, int], list[int]] = defaultdict(list)
        for name, definition in definitions:
            self._row_of_name[name] = self.row(definition)

    def row(self, node: Expression) -> int:
        """Return the row of an expression's value, and add its operations if they are new."""
        if type(node) is Name:
            return self._row_of_name[node.name]
        row = self._row_of_node.get(id(node))
        if row is not None:
            return row
        depths = self.depths
        if type(node) is Call:
            operation: Operation = node.function
            arguments = node.arguments
            if type(arguments[-1]) is Steps:
                operation, arguments = arguments[-1], arguments[:1]
            rows = [*map(self.row, arguments)]
            depths.append(1 + max(map(depths.__getitem__, rows)))
            self._members[depths[-1], operation, len(rows)] += len(depths) - 1, *rows
        else:
            self.numbers[len(depths)] = node.value if type(node) is Number else np.nan  # an Inflow has no value
            depths.append(0)
        row = self._row_of_node[id(node)] = len(depths) - 1
        return row

    def groups(self) -> list[_Group]:
        """Return the groups, each after those that it uses."""
        groups = []
        for key in sorted(self._members, key=lambda key: key[0]):
            _, operation, argument_count = key
            rows = np.array(self._members[key]).reshape(-1, 1 + argument_count).T
            groups.append(_Group(operation, rows[0].copy(), rows[1:].copy()))
        return groups


class GroupedOperations:
    """A program as groups of operations on a table of values. Its rows are the inputs, and then numbers and results."""

    def __init__(self, inputs: Sequence[str], definitions: Definitions, outputs: Sequence[Expression]) -> None:
        layout = _Layout(inputs, definitions)
        self._outputs = np.array([layout.row(output) for output in outputs], np.int64)
        self._groups = layout.groups()
        self._number_rows = np.array(list(layout.numbers), np.int64)
        self._number_values = np.array(list(layout.numbers.values()))[:, None]
        self.row_count = len(layout.depths)

    def __call__(self, inputs: Array, functions: dict[str, Callable[..., Any]]) -> Array:
        """Return the outputs [output, point] for `inputs` [input, point]. `functions` has all but arithmetic."""
        values = np.empty((self.row_count, inputs.shape[1]))
        values[: len(inputs)] = inputs
        values[self._number_rows] = self._number_values
        for operation, results, rows in self._groups:
            arguments = values[rows]
            if isinstance(operation, Steps):
                values[results] = np.take(operation.values, np.searchsorted(operation.times, arguments[0], "right"))
            elif operation in _CHAINED:
                values[results] = _CHAINED[operation].reduce(arguments)
            elif operation == "neg":
                values[results] = -arguments[0]
            else:
                values[results] = functions[operation](*arguments)
        return values[self._outputs]
