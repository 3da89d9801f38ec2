"""Generates the parts of loops over the members of groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.results import Array

_PARTIAL_SUMS = 4  # so that an addition need not wait for the one before it


def each_member(code: Code, columns: Sequence[Array] | Array) -> Iterator[list[Index]]:
    """Generate a loop over the members of equally long columns of integers. It yields each column's entry."""
    for member in code.counting(0, len(columns[0])) if len(columns[0]) > 1 else [0]:
        yield [_entry(code, np.asarray(column), member) for column in columns]


def _entry(code: Code, column: Array, member: Index) -> Index:
    """Look an entry up in a table only if the column does not rise evenly."""
    first = int(column[0])
    rises = np.diff(column)
    if not rises.any():
        return first
    if (rises == rises[0]).all():
        return member * int(rises[0]) + first
    return code.integers(column.tolist()).word(member)


def inner_product(code: Code, left: Memory, right: Memory, length: int) -> Value:
    """Return the sum of the products of the first `length` rows of two tables, in any order."""
    if code.lanes == 1 and length >= 8:
        done = length - length % 8
        total = code.packed_products(left, right, length // 8)
    else:
        done = length - length % _PARTIAL_SUMS
        sums = [code.variable(0.0) for _ in range(_PARTIAL_SUMS)]
        for first in code.counting(0, done, _PARTIAL_SUMS):
            for offset, partial in enumerate(sums):
                partial.set(code.fma(left[first + offset], right[first + offset], partial.value))
        total = (sums[0].value + sums[1].value) + (sums[2].value + sums[3].value)
    for row in range(done, length):
        total = code.fma(left[row], right[row], total)
    return total
