"""A Rosenbrock step of order 4 for every lane at once, for stiff runs.

It is RODAS, of Hairer and Wanner, "Solving Ordinary Differential Equations II", section VI.4. All lanes share one
pattern of non-zeros, so the elimination does not pivot. A poor pivot shows as an error that a shorter step mends.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.autodiff import Jacobian
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.compiler.vector_code import Index, Memory, Value
from ztui.engines.ode.blocks import STIFF, Shape
from ztui.engines.ode.runge_kutta import RungeKutta
from ztui.model.expressions import ZERO
from ztui.results import Array

_GAMMA = 0.25
_A2, _C2 = (1.544,), (-5.6688,)
_A3 = (0.9466785280815826, 0.2557011698983284)
_C3 = (-2.430093356833875, -0.2063599157091915)
_A4 = (3.314825187068521, 2.896124015972201, 0.9986419139977817)
_C4 = (-0.1073529058151375, -9.594562251023355, -20.47028614809616)
_A5 = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_C5 = (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160)
_A6 = (*_A5, 1.0)
_C6 = (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054)
# The node, and the book's d, a and c, of each stage after the first.
_STAGES = (
    (0.386, -0.1043, _A2, _C2),
    (0.21, 0.1035, _A3, _C3),
    (0.63, -0.0362, _A4, _C4),
    (1.0, 0.0, _A5, _C5),
    (1.0, 0.0, _A6, _C6),
)


class Sparsity(NamedTuple):
    """Where the LU factors are not zero, as parts of one array. Each of the other fields is where its part starts."""

    numbers: Array
    entries: int  # [row, column]: the entry's row in the table of the matrix
    below: int  # [pivot + 1]: where, in `numbers`, the rows with an entry under each pivot start
    right: int  # likewise, the columns with an entry to the right of each pivot


@lru_cache(maxsize=8)
def linearised(system: System) -> tuple[Program, Sparsity]:
    """A program that gives d(rates)/dt and then the Jacobian, with zeros where the elimination will fill in."""
    count = len(system.model.states)
    jacobian = Jacobian.of(system.rates, (*system.model.state_names, "t"))
    entries = dict(zip(zip(jacobian.rows.tolist(), jacobian.columns.tolist()), jacobian.entries.outputs))
    filled = np.eye(count, count + 1, dtype=bool)
    filled[jacobian.rows, jacobian.columns] = True
    filled, belows, rights = filled[:, :count], [], []
    for pivot in range(count):
        below, right = (pivot + 1 + np.flatnonzero(line[pivot + 1 :]) for line in (filled[:, pivot], filled[pivot]))
        filled[np.ix_(below, right)] = True
        belows.append(below)
        rights.append(right)
    places = [*((state, count) for state in range(count)), *map(tuple, np.argwhere(filled).tolist())]
    starts = 2 * count + 1 + count**2 + np.cumsum([0, *map(len, (*belows, *rights))])
    numbers = np.concatenate([starts, count - 1 + np.cumsum(filled), *belows, *rights])
    program = jacobian.entries.computing(entries.get((i, j), ZERO) for i, j in places)
    return program, Sparsity(numbers, 2 * count + 1, 0, count)


class Rodas(RungeKutta):
    method, error_order = STIFF, 4

    def __init__(self, shape: Shape, system: System) -> None:
        super().__init__(shape)
        program, self.sparsity = linearised(system)
        self.matrix = self.code.table(len(program.outputs))

    def step(self, h: Value, is_active: Value) -> None:
        code, block, k, t = self.code, self.block, self.k, self.block.t[0]
        code.call(block.word["jacobian_code"], block.t, block.y, block.p, self.matrix)
        self.rates(t, block.y, k[0])
        self._factorise(_GAMMA * h)
        for state in block.each_state():
            k[0][state] = code.fma(_GAMMA * h, self.matrix[state], k[0][state])
        self._solve(k[0])
        inverse = 1 / h
        for node, d, a, c in _STAGES:
            for state in block.each_state():
                self.stage_y[state] = block.y[state] + self.weighted_sum(state, a)
            self.rates(code.fma(node, h, t), self.stage_y, out := k[len(a)])
            for state in block.each_state():
                total = code.fma(self.weighted_sum(state, c), inverse, out[state])
                out[state] = code.fma(d * h, self.matrix[state], total) if d else total
            self._solve(out)
        for state in block.each_state():
            self.new_y[state] = self.stage_y[state] + k[5][state]
            self.error[state] = k[5][state]

    def _number(self, index: Index) -> Index:
        """Of the sparsity: known now where the loops are written out, and else looked up."""
        return (
            int(self.sparsity.numbers[index]) if isinstance(index, int) else self.block.memory("sparsity").word(index)
        )

    def _entry(self, row: Index, column: Index) -> Index:
        return self._number(self.sparsity.entries + row * self.block.shape.states + column)

    def _beside(self, part: int, pivot: Index) -> Iterator[Index]:
        """The rows below a pivot, or the columns to its right, that have an entry."""
        return map(self._number, self.code.each(self._number(part + pivot), self._number(part + pivot + 1)))

    def _factorise(self, scaled_step: Value) -> None:
        """I / (gamma h) - J into L and U in place. The pivots are kept inverted, and the other entries negated."""
        matrix, entry = self.matrix, self._entry
        for k in self.block.each_state():
            matrix[entry(k, k)] = inverse = scaled_step / (1 - matrix[entry(k, k)] * scaled_step)
            for i in self._beside(self.sparsity.below, k):
                matrix[entry(i, k)] = factor = matrix[entry(i, k)] * inverse
                for j in self._beside(self.sparsity.right, k):
                    matrix[entry(i, j)] = self.code.fma(factor, matrix[entry(k, j)], matrix[entry(i, j)])

    def _solve(self, x: Memory) -> None:
        """Forward and back substitution, in place."""
        code, matrix, entry = self.code, self.matrix, self._entry
        for k in self.block.each_state():
            known = x[k]
            for i in self._beside(self.sparsity.below, k):
                x[i] = code.fma(matrix[entry(i, k)], known, x[i])
        for k in code.each(self.block.shape.states - 1, -1, -1):
            value = code.variable(x[k])
            for j in self._beside(self.sparsity.right, k):
                value.set(code.fma(matrix[entry(k, j)], x[j], value.value))
            x[k] = value.value * matrix[entry(k, k)]
