"""Solves (I - c J) x = b in every lane at once, for the stiff methods. J is the Jacobian of the rates.

All lanes share one pattern of non-zeros, so the elimination does not pivot. A poor pivot shows as an error that a
shorter step mends. It goes row by row: Saad, "Iterative Methods for Sparse Linear Systems" (2003), algorithm 10.2.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ztui.compiler.autodiff import Jacobian
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.model.expressions import ZERO
from ztui.results import Array


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A model's Jacobian, and the pattern of its LU factors.

    `indices` holds these arrays, in which a row is a place in the order of elimination and a column is a state:

    - order [row]: its state
    - entry_starts [row + 1], entry_columns [entry]: the Jacobian's entries
    - starts [row + 1], diagonals [row], columns [place]: the factors' places, in the order of elimination
    - row_of [state]
    """

    program: Program  # gives the Jacobian's entries, and then the derivative of each rate by t
    indices: dict[str, Array]
    operations: int  # in one factorisation


@lru_cache(maxsize=8)
def linearised(system: System) -> Linearisation:
    """Differentiate a model's rates, choose the order of elimination, and find the pattern of the factors."""
    count = len(system.model.states) - len(system.delays)
    jacobian = Jacobian.of(system.rates, (*system.model.state_names[:count], "t"))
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
    return Linearisation(jacobian.entries.computing(outputs), indices, _operation_count(starts, diagonals, columns))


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


class Elimination:
    """Generates the sparse LU factorisation of I - c J, and the solutions that use it."""

    def __init__(self, code: Code, linearisation: Linearisation) -> None:
        self.code = code
        self._indices = linearisation.indices
        self._count = len(self._indices["order"])
        self._entries = code.table(len(linearisation.program.outputs))
        self._by_time = self._entries.after(len(self._indices["entry_columns"]))
        self._factors = code.table(len(self._indices["columns"]))
        self._row = code.table(self._count)

    def by_time(self, state: Index) -> Value:
        """Return the derivative of a state's rate with respect to t, at the point last factorised."""
        return self.code.finite_or_zero(self._by_time[state])

    def _index(self, name: str, place: Index) -> Index:
        """Return an element of `Linearisation.indices`: a Python int in an unrolled loop, and else a look-up."""
        if isinstance(place, int):
            return int(self._indices[name][place])
        return self.code.array(name).word(place)

    def _places(self, first: Index, stop: Index) -> Iterator[tuple[Index, Index]]:
        """A loop over places of the factors, each with its column."""
        for place in self.code.each(first, stop):
            yield place, self._index("columns", place)

    def _whole(self, row: Index) -> Iterator[tuple[Index, Index]]:
        return self._places(self._index("starts", row), self._index("starts", row + 1))

    def _left(self, row: Index) -> Iterator[tuple[Index, Index]]:
        return self._places(self._index("starts", row), self._index("diagonals", row))

    def _right(self, row: Index) -> Iterator[tuple[Index, Index]]:
        return self._places(self._index("diagonals", row) + 1, self._index("starts", row + 1))

    def factorise(self, t: Memory, y: Memory, p: Memory, scale: Value) -> Value:
        """Factorise I - scale J at this point, and return the largest size of scale J's diagonal.

        The pivots are stored inverted, and the other entries negated. An entry with no finite value, as a root has at
        zero, counts as zero. The error control makes up for that.
        """
        code = self.code
        factors = self._factors
        work = self._row
        code.call("jacobian_code", t, y, p, self._entries)
        fastest = code.variable(0.0)
        for row in code.each(0, self._count):
            for _, column in self._whole(row):
                work[column] = 0
            for entry in code.each(self._index("entry_starts", row), self._index("entry_starts", row + 1)):
                work[self._index("entry_columns", entry)] = scale * code.finite_or_zero(self._entries[entry])
            fastest.set(code.greatest(abs(work[self._index("order", row)]), fastest.value))
            for _, column in self._left(row):
                pivot_row = self._index("row_of", column)
                factor = work[column] * factors[self._index("diagonals", pivot_row)]
                work[column] = factor
                for place, later in self._right(pivot_row):
                    work[later] = code.fma(factor, factors[place], work[later])
            for place, column in self._whole(row):
                factors[place] = work[column]
            factors[self._index("diagonals", row)] = 1 / (1 - work[self._index("order", row)])
        return fastest.value

    def solve(self, x: Memory) -> None:
        """Replace x by the solution of (I - scale J) solution = x, by forward and back substitution."""
        code = self.code
        factors = self._factors
        for row in code.each(0, self._count):
            x[self._index("order", row)] = self._substituted(x, row, self._left(row))
        for row in code.each(self._count - 1, -1, -1):
            total = self._substituted(x, row, self._right(row))
            x[self._index("order", row)] = total * factors[self._index("diagonals", row)]

    def _substituted(self, x: Memory, row: Index, places: Iterator[tuple[Index, Index]]) -> Value:
        total = self.code.variable(x[self._index("order", row)])
        for place, column in places:
            total.set(self.code.fma(self._factors[place], x[column], total.value))
        return total.value
