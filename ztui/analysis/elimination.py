"""Gaussian elimination on many sparse matrices of one pattern at once. The last axis of every array counts them.

Pivots stay on the diagonal. That is stable for the M-matrices of compartmental models, and it tests for one: a matrix
with no positive entry off the diagonal is a nonsingular M-matrix just when every pivot is positive (Berman and
Plemmons, "Nonnegative Matrices in the Mathematical Sciences", 1979, chapter 6).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ztui.results import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class _Step(NamedTuple):
    pivot: int
    below: Array  # the rows not yet eliminated that have an entry in the pivot's column
    right: Array  # the columns not yet eliminated that have an entry in its row


class Pattern:
    """Where square matrices have entries. Their values are given as [entry, matrix]."""

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.rows = rows
        self.columns = columns
        self.size = size
        self.is_diagonal = rows == columns
        is_filled = np.eye(size, dtype=bool)
        is_filled[rows, columns] = True
        self.steps: list[_Step] = []
        remains = np.ones(size, bool)
        for pivot in np.argsort(is_filled.sum(axis=0) * is_filled.sum(axis=1), kind="stable"):  # sparsest first
            remains[pivot] = False
            below = np.flatnonzero(is_filled[:, pivot] & remains)
            right = np.flatnonzero(is_filled[pivot] & remains)
            is_filled[np.ix_(below, right)] = True
            self.steps.append(_Step(pivot, below, right))
        self.slots = (np.cumsum(is_filled, dtype=np.int32) - 1).reshape(size, size)  # of each entry in the factors
        self.filled = int(is_filled.sum())  # the number of entries in the factors
        self._by_row = summation(rows, size)
        self._by_column = summation(columns, size)

    def row_sums(self, values: Array) -> Array:
        """Return the sum of each row, as [row, matrix]."""
        return self._by_row @ values

    def column_sums(self, values: Array) -> Array:
        """Return the sum of each column, as [column, matrix]."""
        return self._by_column @ values

    def dense(self, values: Array) -> Array:
        """Return the full matrices as [matrix, row, column], for NumPy's linear algebra."""
        matrices = np.zeros((values.shape[1], self.size, self.size))
        matrices[:, self.rows, self.columns] = values.T
        return matrices

    def reached(self, is_edge: Array, is_source: Array, backward: bool = False) -> Array:
        """Return which indices [index, matrix] can be reached from the sources, the sources among them.

        An entry marked in `is_edge` [entry, matrix] leads from its column to its row, or `backward` the other way.
        """
        origins = self.rows if backward else self.columns
        sums = self.column_sums if backward else self.row_sums
        while not is_source.all():
            grown = is_source | (sums((is_edge & is_source[origins]).astype(float)) > 0)
            if (grown == is_source).all():
                break
            is_source = grown
        return is_source

    def factorised(self, values: Array, shift: Array | float = 0.0) -> Factors:
        """The LU factors of each matrix plus `shift` times the identity."""
        slots = self.slots
        factors = np.zeros((self.filled, values.shape[1]))
        factors[slots[self.rows, self.columns]] = values
        factors[slots.diagonal()] += shift
        diagonal = np.abs(factors[slots.diagonal()])
        with np.errstate(all="ignore"):
            for pivot, below, right in self.steps:
                if below.size:
                    multipliers = factors[slots[below, pivot]] / factors[slots[pivot, pivot]]
                    factors[slots[below, pivot]] = multipliers
                    block = slots.take(below, axis=0).take(right, axis=1)
                    factors[block] = factors.take(block, axis=0) - multipliers[:, None] * factors[slots[pivot, right]]
        is_positive = factors[slots.diagonal()] > 1e-14 * diagonal
        return Factors(self, factors, has_positive_pivots=np.asarray(is_positive.all(axis=0)))


@dataclass(frozen=True, eq=False)
class Factors:
    """The LU factors of many matrices of one pattern."""

    pattern: Pattern
    values: Array  # [slot, matrix]
    has_positive_pivots: Array  # [matrix], by more than rounding

    def solve(self, right_sides: Array) -> Array:
        """The solutions for right sides [row, side, matrix], in the same shape."""
        slots = self.pattern.slots
        x = np.array(right_sides, float)
        with np.errstate(all="ignore"):
            for pivot, below, _ in self.pattern.steps:
                if below.size:
                    x[below] -= self.values[slots[below, pivot], None] * x[pivot]
            for pivot, _, right in reversed(self.pattern.steps):
                if right.size:
                    x[pivot] -= (self.values[slots[pivot, right], None] * x[right]).sum(axis=0)
                x[pivot] /= self.values[slots[pivot, pivot]]
        return x


def summation(groups: Array, size: int) -> csr_array:
    """The matrix that adds each entry into its group."""
    from scipy.sparse import csr_array  # a plain run needs none of SciPy, which is slow to import

    return csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(size, len(groups)))
