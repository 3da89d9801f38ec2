"""A model's sparse Jacobian, and the pattern of its LU factors.

A total or a contact sum ties every state to every other, so the Jacobian itself would be dense. In a large model each
such sum is one more unknown, with an equation of its own. That system is sparse, and has the same solution.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ztui.compiler.autodiff import Jacobian
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ZERO, Call, Expression, InnerProduct, Name, dependents, names_in, rewrite
from ztui.results import Array

_MOST_STATES_WITHOUT_SUMS = 100
_LONG_SUM = 8  # terms


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A model's Jacobian, and the pattern of its LU factors.

    `indices` holds these arrays, in which a row is a place in the order of elimination and a column is an
    unknown. The unknowns are the states, and then the `sums`.

    - order [row]: its unknown
    - entry_starts [row + 1], entry_columns [entry]: the Jacobian's entries
    - starts [row + 1], diagonals [row], columns [place]: the factors' places, in the order of elimination
    - row_of [unknown]
    """

    program: Program  # gives the Jacobian's entries, and then the derivative of each rate by t
    indices: dict[str, Array]
    operations: int  # in one factorisation
    sums: int


@lru_cache(maxsize=8)
def linearised(system: System) -> Linearisation:
    """Differentiate a model's rates, choose the order of elimination, and find the pattern of the factors."""
    states = system.model.state_names[: len(system.model.states) - len(system.delays)]
    program = system.rates.computing(system.rates.outputs[: len(states)])
    sums: list[str] = []
    if len(states) > _MOST_STATES_WITHOUT_SUMS:
        program, sums = _with_named_sums(program)
    count = len(states) + len(sums)
    jacobian = Jacobian.of(program, (*states, *sums, "t"))
    entries: list[dict[int, int]] = [{} for _ in range(count)]  # each state's, by their column
    for index, (state, column) in enumerate(zip(jacobian.rows.tolist(), jacobian.columns.tolist())):
        entries[state][column] = index
    by_time = [row.pop(count, None) for row in entries]
    order = _elimination_order(entries, jacobian.columns)
    row_of = np.argsort(order)
    rows = _with_fill_in([row_of[[state, *entries[state]]].tolist() for state in order.tolist()])
    starts = np.cumsum([0] + [len(row) for row in rows])
    diagonals = starts[:-1] + [row.index(index) for index, row in enumerate(rows)]
    columns = np.concatenate(rows)
    indices = {
        "order": order,
        "entry_starts": np.cumsum([0] + [len(entries[state]) for state in order]),
        "entry_columns": np.array([column for state in order for column in entries[state]], np.int64),
        "starts": starts,
        "diagonals": diagonals,
        "columns": order[columns],
        "row_of": row_of,
    }
    expressions = jacobian.entries.outputs
    outputs = [expressions[index] for state in order for index in entries[state].values()]
    outputs += [ZERO if index is None else expressions[index] for index in by_time]
    operations = _operation_count(starts, diagonals, columns)
    return Linearisation(jacobian.entries.computing(outputs), indices, operations, len(sums))


def _with_named_sums(program: Program) -> tuple[Program, list[str]]:
    """Give each long sum in the derived values a name, and make it a further output. Return the names too."""
    moving = dependents(program.steps, program.states)
    names: dict[Expression, str] = {}
    definitions: list[tuple[str, Expression]] = []

    def named(node: Expression) -> Expression | None:
        if not isinstance(node, Call) or node.function != "+":
            return None
        if not isinstance(node, InnerProduct) and len(node.arguments) < _LONG_SUM:
            return None
        if moving.isdisjoint(names_in(node)):
            return node
        if node not in names:
            names[node] = f"#sum{len(names)}"
            definitions.append((names[node], node))
        return Name(names[node])

    for name, definition in program.steps:
        rewritten = rewrite(definition, named)
        definitions.append((name, rewritten))
    outputs = (*program.outputs, *names)
    return Program(program.states, program.parameters, tuple(definitions), outputs), list(names.values())


def _elimination_order(entries: list[dict[int, int]], columns: Array) -> Array:
    """A state that is coupled to many others goes last, or its elimination would couple them all."""
    count = len(entries)
    in_column = np.bincount(columns, minlength=count)[:count]
    in_row = np.array([len(row) for row in entries])
    return np.argsort(in_column * in_row, kind="stable")


def _operation_count(starts: Array, diagonals: Array, columns: Array) -> int:
    """Each place of the factors costs one, and each below the diagonal also costs the right part of its pivot's row."""
    rows = np.repeat(np.arange(len(diagonals)), np.diff(starts))
    right_lengths = starts[1:] - diagonals
    return len(columns) + int(right_lengths[columns[columns < rows]].sum())


def _with_fill_in(rows: list[list[int]]) -> list[list[int]]:
    """Return each row's columns in order, with those that the elimination fills in.

    A set of columns is held as the bits of an integer.
    """
    right_of_diagonal: list[int] = []
    filled = []
    for index, row in enumerate(rows):
        remaining = sum(1 << column for column in set(row))
        columns = []
        while remaining:
            column = (remaining & -remaining).bit_length() - 1  # the lowest
            columns.append(column)
            remaining ^= 1 << column
            if column < index:
                remaining |= right_of_diagonal[column]
            elif column == index:
                right_of_diagonal.append(remaining)
        filled.append(columns)
    return filled
