"""Evaluates the loops of a large program, with one NumPy call for each operation of a loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ztui.compiler.loops import Elementwise, Fold, InnerProducts, Layout
from ztui.model.expressions import Call, Expression, Name, Number, Steps
from ztui.results import Array

_CHAINED: dict[str, np.ufunc] = {"+": np.add, "*": np.multiply, "/": np.divide, "min": np.minimum, "max": np.maximum}

Functions = Mapping[str, Callable[..., Any]]


def run_loops(layout: Layout, arrays: dict[str, Array], functions: Functions) -> None:
    """Fill arrays["out"] from "t", "y" and "p". Each is [row, point], and `functions` has all but arithmetic."""
    values = np.empty((layout.value_count, arrays["out"].shape[1]))
    arrays = {**arrays, "values": values, "numbers": np.array(layout.numbers)[:, None]}
    for loop in layout.loops:
        match loop:
            case Elementwise(target, formula, sources, rows):
                operands = [arrays[source][source_rows] for source, source_rows in zip(sources, rows[1:])]
                arrays[target][rows[0]] = _value(formula, operands, functions)
            case Fold(function, targets, starts, operand_rows):
                values[targets] = _CHAINED[function].reduceat(values[operand_rows], starts[:-1])
            case InnerProducts():
                values[loop.targets] = _inner_products(loop, values)


def _inner_products(loop: InnerProducts, values: Array) -> Array:
    """Return them as [product, point]. Where most pairs of the vectors are wanted, that is a product of matrices."""
    members = np.arange(loop.length)
    lefts, left_places = np.unique(loop.lefts, return_inverse=True)
    rights, right_places = np.unique(loop.rights, return_inverse=True)
    if len(lefts) * len(rights) > 2 * len(loop.targets):
        return np.asarray(sum(values[loop.lefts + member] * values[loop.rights + member] for member in members))
    products = np.einsum("lmp,rmp->lrp", values[lefts[:, None] + members], values[rights[:, None] + members])
    return products[left_places, right_places]


def _value(node: Expression, operands: list[Array], functions: Functions) -> Any:
    if isinstance(node, Name):
        return operands[int(node.name)]
    if isinstance(node, Number):
        return np.float64(node.value)
    if not isinstance(node, Call):  # the table of a function that reads it itself, or an Inflow, which has no value
        return node
    arguments = [_value(argument, operands, functions) for argument in node.arguments]
    table = arguments[-1]
    if isinstance(table, Steps):
        return np.take(table.values, np.searchsorted(table.times, arguments[0], "right"))
    if node.function in _CHAINED:
        return reduce(_CHAINED[node.function], arguments)
    if node.function == "neg":
        return -arguments[0]
    return functions[node.function](*arguments)
