"""A Rosenbrock step of order 4 for every lane at once, for stiff runs.

It is RODAS, of Hairer and Wanner, "Solving Ordinary Differential Equations II", section VI.4. All lanes share one
pattern of non-zeros, so the elimination does not pivot. A poor pivot shows as an error that a shorter step mends.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.autodiff import Jacobian
from ztui.compiler.jit import LANES, call_native, helper
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.compiler.simd import Vector, put, row
from ztui.engines.ode.dormand_prince import weighted_sum
from ztui.engines.ode.workspace import Workspace
from ztui.model.expressions import ZERO
from ztui.results import Array

_GAMMA = 0.25
_A2, _C2 = (1.544,), (-5.6688,)
_A3, _C3 = (0.9466785280815826, 0.2557011698983284), (-2.430093356833875, -0.2063599157091915)
_A4 = (3.314825187068521, 2.896124015972201, 0.9986419139977817)
_C4 = (-0.1073529058151375, -9.594562251023355, -20.47028614809616)
_A5 = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_C5 = (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160)
_A6 = (*_A5, 1.0)
_C6 = (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054)


class Sparsity(NamedTuple):
    """Where the LU factors are not zero."""

    entries: Array  # [row, column]: the entry's index in `Workspace.matrix`
    below: Array  # the rows with an entry under pivot 0, then those under pivot 1, and so on
    below_starts: Array  # [pivot + 1]: where each pivot's rows start in `below`
    right: Array  # likewise, the columns with an entry to the right of each pivot
    right_starts: Array


NO_SPARSITY = Sparsity(np.zeros((1, 1), np.int64), *np.zeros((4, 1), np.int64))


@lru_cache(maxsize=8)
def linearised(system: System) -> tuple[Native, Sparsity]:
    """Code that gives d(rates)/dt and then the Jacobian, with zeros where the elimination will fill in."""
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
    indices = count - 1 + np.cumsum(filled).reshape(count, count)
    places = [*((state, count) for state in range(count)), *map(tuple, np.argwhere(filled).tolist())]
    code = native(jacobian.entries.computing(entries.get((i, j), ZERO) for i, j in places), LANES)
    return code, Sparsity(indices, *_concatenated(belows), *_concatenated(rights))


def _concatenated(lists: list[Array]) -> tuple[Array, Array]:
    """The lists end to end, and where each one starts."""
    return np.concatenate(lists), np.cumsum([0, *map(len, lists)])


@helper
def _factorise(matrix: Array, sparsity: Sparsity, h: Vector) -> None:
    """I / (gamma h) - J into L and U in place. The pivots are kept inverted, and the other entries negated."""
    entries = sparsity.entries
    for k in range(len(entries)):
        inverse = _GAMMA * h / (1 - row(matrix, entries[k, k]) * (_GAMMA * h))
        put(matrix, entries[k, k], inverse)
        for down in range(sparsity.below_starts[k], sparsity.below_starts[k + 1]):
            i = sparsity.below[down]
            factor = row(matrix, entries[i, k]) * inverse
            put(matrix, entries[i, k], factor)
            for across in range(sparsity.right_starts[k], sparsity.right_starts[k + 1]):
                j = sparsity.right[across]
                put(matrix, entries[i, j], row(matrix, entries[i, j]) + factor * row(matrix, entries[k, j]))


@helper
def _solve(matrix: Array, sparsity: Sparsity, x: Array) -> None:
    """Forward and back substitution on `x` [state, lane], in place."""
    entries = sparsity.entries
    for k in range(len(entries)):
        for down in range(sparsity.below_starts[k], sparsity.below_starts[k + 1]):
            i = sparsity.below[down]
            put(x, i, row(x, i) + row(matrix, entries[i, k]) * row(x, k))
    for k in range(len(entries) - 1, -1, -1):
        value = row(x, k)
        for across in range(sparsity.right_starts[k], sparsity.right_starts[k + 1]):
            j = sparsity.right[across]
            value = value + row(matrix, entries[k, j]) * row(x, j)
        put(x, k, value * row(matrix, entries[k, k]))


@helper
def _stage(
    rates: int,
    sparsity: Sparsity,
    lanes: Workspace,
    inverse: Vector,
    node: float,
    d: float,
    a: tuple[float, ...],
    c: tuple[float, ...],
) -> None:
    """Solve for the next stage. `inverse` is 1 / step, and `a`, `c` and `d` are the book's coefficients."""
    k, h, out = lanes.k, row(lanes.step, 0), lanes.k[len(a)]
    for state in range(len(out)):
        put(lanes.stage_y, state, row(lanes.y, state) + weighted_sum(k, state, a))
    put(lanes.stage_t, 0, row(lanes.t, 0) + node * h)
    call_native(rates, lanes.stage_t, lanes.stage_y, lanes.p, out)
    for state in range(len(out)):
        put(out, state, row(out, state) + weighted_sum(k, state, c) * inverse + d * h * row(lanes.matrix, state))
    _solve(lanes.matrix, sparsity, out)


@helper
def step(rates: int, jacobian: int, sparsity: Sparsity, lanes: Workspace) -> None:
    """From `t` and `y` over `step`, into `new_y` and `error`."""
    k, h = lanes.k, row(lanes.step, 0)
    call_native(jacobian, lanes.t, lanes.y, lanes.p, lanes.matrix)
    call_native(rates, lanes.t, lanes.y, lanes.p, k[0])
    _factorise(lanes.matrix, sparsity, h)
    for state in range(len(lanes.y)):
        put(k[0], state, row(k[0], state) + _GAMMA * h * row(lanes.matrix, state))
    _solve(lanes.matrix, sparsity, k[0])
    inverse = 1 / h
    _stage(rates, sparsity, lanes, inverse, 0.386, -0.1043, _A2, _C2)
    _stage(rates, sparsity, lanes, inverse, 0.21, 0.1035, _A3, _C3)
    _stage(rates, sparsity, lanes, inverse, 0.63, -0.0362, _A4, _C4)
    _stage(rates, sparsity, lanes, inverse, 1.0, 0.0, _A5, _C5)
    _stage(rates, sparsity, lanes, inverse, 1.0, 0.0, _A6, _C6)
    for state in range(len(lanes.y)):
        put(lanes.new_y, state, row(lanes.stage_y, state) + row(k[5], state))
        put(lanes.error, state, row(k[5], state))
