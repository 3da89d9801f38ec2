"""Lays a large program out as loops, so that the work of compiling it follows the model's text and not its groups.

Expressions that are equally far from the inputs cannot depend on each other. Those among them that differ only in their
names and numbers are one loop, as the members of a grouped flow are. Only an inner product's rounding is changed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ztui.model.expressions import Call, Definitions, Expression, InnerProduct, Name, Number, Vector
from ztui.results import Array

_FOLDED = ("+", "*", "min", "max")
_LONGEST_UNFOLDED = 12  # arguments

# An expression without its names and numbers: the name of an array, a node that stays, or (function, *forms).
_Form = Any


class Elementwise(NamedTuple):
    """target[rows[0]] = formula, in which the name "k" stands for arrays[k][rows[k + 1]].

    The arrays are "t", "y", "p", "numbers", "values" for what the program works out on its way, and "out".
    """

    target: str
    formula: Expression
    arrays: tuple[str, ...]
    rows: Array  # [1 + name, member]


class Fold(NamedTuple):
    """values[targets[i]] = function(values[operands[starts[i]:starts[i + 1]]]), taken from the left."""

    function: str
    targets: Array
    starts: Array
    operands: Array


class InnerProducts(NamedTuple):
    """values[targets[i]] = the inner product of `length` values from lefts[i] on and as many from rights[i] on."""

    length: int
    targets: Array
    lefts: Array
    rights: Array


Loop = Elementwise | Fold | InnerProducts


class Layout(NamedTuple):
    loops: list[Loop]  # each after those that it uses
    numbers: list[float]
    value_count: int


def laid_out(
    states: Sequence[str], parameters: Sequence[str], definitions: Definitions, outputs: Sequence[Expression]
) -> Layout:
    """Return the loops that put the outputs in the array "out". Each definition comes after those that it uses."""
    builder = _Builder(states, parameters)
    for name, definition in definitions:
        builder.define(name, definition)
    for index, output in enumerate(outputs):
        builder.assign("out", index, output)
    return Layout(builder.loops(), builder.numbers, len(builder.depths))


class _Builder:
    def __init__(self, states: Sequence[str], parameters: Sequence[str]) -> None:
        self.places = {"t": ("t", 0)}  # the array and the row of each name
        self.places |= {name: ("y", row) for row, name in enumerate(states)}
        self.places |= {name: ("p", row) for row, name in enumerate(parameters)}
        self.numbers: list[float] = []
        self.depths: list[int] = []  # of each row of the values
        self._vectors: dict[Vector, tuple[int, int]] = {}  # the first row of each, and its depth
        self._long_calls: dict[int, int] = {}  # rows by identity, since to compare terms would take longer
        self._elementwise: dict[tuple[int, str, _Form], list[int]] = defaultdict(list)
        self._folds: dict[tuple[int, str], list[tuple[int, list[int]]]] = defaultdict(list)
        self._inner_products: dict[tuple[int, int], list[int]] = defaultdict(list)
        self._depth = 0  # of the deepest value that the expression in hand reads

    def define(self, name: str, definition: Expression) -> None:
        if type(definition) is Number:
            self.places[name] = ("numbers", len(self.numbers))
            self.numbers.append(definition.value)
        else:
            self.places[name] = ("values", self.row(definition))

    def row(self, node: Expression) -> int:
        """Return the row of the values that holds an expression, and add the work that puts it there."""
        if type(node) is Name and self.places[node.name][0] == "values":
            return self.places[node.name][1]
        row = self._new_row(0)
        self.depths[row] = self.assign("values", row, node)
        return row

    def assign(self, target: str, row: int, node: Expression) -> int:
        """Add the work that puts an expression in a row of an array, and return its depth."""
        outer_depth = self._depth
        self._depth = 0
        rows = [row]
        form = self._form(node, rows)
        depth = self._depth + 1
        self._depth = outer_depth
        self._elementwise[depth, target, form] += rows
        return depth

    def _new_row(self, depth: int) -> int:
        self.depths.append(depth)
        return len(self.depths) - 1

    def _form(self, node: Expression, rows: list[int]) -> _Form:
        """Return an expression's form, and append the row of each of its names and numbers to `rows`."""
        array = "values"
        if type(node) is Name:
            array, row = self.places[node.name]
        elif type(node) is Number:
            array, row = "numbers", len(self.numbers)
            self.numbers.append(node.value)
        elif type(node) is InnerProduct:
            row = self._inner_product(node)
        elif type(node) is not Call:
            return node
        elif len(node.arguments) > _LONGEST_UNFOLDED and node.function in _FOLDED:
            row = self._fold(node)
        elif node.function == "^" and type(node.arguments[1]) is Number:  # a whole power is multiplied out
            return "^", self._form(node.arguments[0], rows), node.arguments[1]
        else:
            return node.function, *[self._form(argument, rows) for argument in node.arguments]
        if array == "values" and self.depths[row] > self._depth:
            self._depth = self.depths[row]
        rows.append(row)
        return array

    def _fold(self, node: Call) -> int:
        if id(node) not in self._long_calls:
            operands = [*map(self.row, node.arguments)]
            depth = 1 + max(map(self.depths.__getitem__, operands))
            row = self._long_calls[id(node)] = self._new_row(depth)
            self._folds[depth, node.function].append((row, operands))
        return self._long_calls[id(node)]

    def _inner_product(self, node: InnerProduct) -> int:
        (left, left_depth), (right, right_depth) = map(self._vector, node.sides)
        depth = 1 + max(left_depth, right_depth)
        row = self._new_row(depth)
        self._inner_products[depth, len(node.factoring.left.items)] += row, left, right
        return row

    def _vector(self, vector: Vector) -> tuple[int, int]:
        """Put a vector's items in rows that follow each other. Return the first row, and the depth of the deepest."""
        if vector not in self._vectors:
            rows = [self._new_row(0) for _ in vector.items]
            depths = [self.assign("values", row, item) for row, item in zip(rows, vector.items)]
            self._vectors[vector] = (rows[0], max(depths))
        return self._vectors[vector]

    def loops(self) -> list[Loop]:
        by_depth: dict[int, list[Loop]] = defaultdict(list)
        for (depth, target, form), rows in self._elementwise.items():
            arrays: list[str] = []
            formula = _formula(form, arrays)
            table = np.array(rows).reshape(-1, 1 + len(arrays)).T.copy()
            by_depth[depth].append(Elementwise(target, formula, tuple(arrays), table))
        for (depth, function), folds in self._folds.items():
            targets, operands = zip(*folds)
            starts = np.cumsum([0, *map(len, operands)])
            by_depth[depth].append(Fold(function, np.array(targets), starts, np.concatenate(operands)))
        for (depth, length), rows in self._inner_products.items():
            by_depth[depth].append(InnerProducts(length, *np.array(rows).reshape(-1, 3).T))
        return [loop for depth in sorted(by_depth) for loop in by_depth[depth]]


def _formula(form: _Form, arrays: list[str]) -> Expression:
    """Return a form as an expression in the names "0", "1" and so on, and append the array of each to `arrays`."""
    if isinstance(form, str):
        arrays.append(form)
        return Name(str(len(arrays) - 1))
    if isinstance(form, tuple):
        function, *parts = form
        return Call(function, tuple(_formula(part, arrays) for part in parts))
    return form
