"""Solves (I - c J) x = b in every lane at once, for the stiff methods. J is the Jacobian of the rates.

All lanes share one pattern of non-zeros, so the elimination does not pivot. A poor pivot shows as an error that a
shorter step mends. It goes row by row: Saad, "Iterative Methods for Sparse Linear Systems" (2003), algorithm 10.2.
"""

from __future__ import annotations

from collections.abc import Iterator

from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.engines.ode.methods.linearisation import Linearisation


class Elimination:
    """Generates the sparse LU factorisation of I - c J, and the solutions that use it."""

    def __init__(self, code: Code, linearisation: Linearisation) -> None:
        self.code = code
        self._indices = linearisation.indices
        self._count = len(self._indices["order"])
        self._states = self._count - linearisation.sums
        self._unknowns = code.table(self._count) if linearisation.sums else None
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
            row_scale = scale
            if self._unknowns:  # a sum's equation holds at every instant, so it has no step in it
                row_scale = code.where(code.array("order").word(row) < self._states, scale, 1)
            for entry in code.each(self._index("entry_starts", row), self._index("entry_starts", row + 1)):
                work[self._index("entry_columns", entry)] = row_scale * code.finite_or_zero(self._entries[entry])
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
        if not self._unknowns:
            self._solve_in_place(x)
            return
        for state in code.counting(0, self._states):
            self._unknowns[state] = x[state]
        for unknown in code.counting(self._states, self._count):
            self._unknowns[unknown] = 0
        self._solve_in_place(self._unknowns)
        for state in code.counting(0, self._states):
            x[state] = self._unknowns[state]

    def _solve_in_place(self, x: Memory) -> None:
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
