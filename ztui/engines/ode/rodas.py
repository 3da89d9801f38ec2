"""A Rosenbrock step of order 4 for every lane at once, for stiff runs.

It is RODAS, of Hairer and Wanner, "Solving Ordinary Differential Equations II", section VI.4. All lanes share one
pattern of non-zeros, so the elimination does not pivot. A poor pivot shows as an error that a shorter step mends.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ztui.compiler.autodiff import Jacobian
from ztui.compiler.jit import LANES, call_native, helper
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.compiler.simd import put, row
from ztui.engines.ode.dormand_prince import blend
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


class Pattern(NamedTuple):
    """Where the factors are not zero. For pivot k, `links[edges[2k] : edges[2k+1]]` are the rows below it, and the next
    stretch the columns to its right. `slots` gives the row of the matrix array that holds an entry."""

    slots: Array
    links: Array
    edges: Array


NO_PATTERN = Pattern(np.zeros((1, 1), np.int64), np.zeros(1, np.int64), np.zeros(1, np.int64))


@lru_cache(maxsize=8)
def linearised(system: System) -> tuple[Native, Pattern]:
    """Code that gives d(rates)/dt and then the Jacobian, with zeros where the elimination will fill in."""
    count = len(system.model.states)
    jacobian = Jacobian.of(system.rates, (*system.model.state_names, "t"))
    entries = dict(zip(zip(jacobian.rows.tolist(), jacobian.columns.tolist()), jacobian.entries.outputs))
    filled = np.eye(count, count + 1, dtype=bool)
    filled[jacobian.rows, jacobian.columns] = True
    filled, links = filled[:, :count], []
    for pivot in range(count):
        below, right = (pivot + 1 + np.flatnonzero(line[pivot + 1 :]) for line in (filled[:, pivot], filled[pivot]))
        filled[np.ix_(below, right)] = True
        links += [below, right]
    slots = count - 1 + np.cumsum(filled).reshape(count, count)
    places = [*((state, count) for state in range(count)), *map(tuple, np.argwhere(filled).tolist())]
    code = native(jacobian.entries.computing(entries.get((i, j), ZERO) for i, j in places), LANES)
    return code, Pattern(slots, np.concatenate(links), np.cumsum([0, *map(len, links)]))


@helper
def _factorise(matrix: Array, pattern: Any, h: Any) -> None:
    """I / (gamma h) - J into L and U in place. The pivots are kept inverted, and the other entries negated."""
    slots, links, edges = pattern
    for k in range(len(slots)):
        inverse = _GAMMA * h / (1 - row(matrix, slots[k, k]) * (_GAMMA * h))
        put(matrix, slots[k, k], inverse)
        for down in range(edges[2 * k], edges[2 * k + 1]):
            i = links[down]
            factor = row(matrix, slots[i, k]) * inverse
            put(matrix, slots[i, k], factor)
            for across in range(edges[2 * k + 1], edges[2 * k + 2]):
                j = links[across]
                put(matrix, slots[i, j], row(matrix, slots[i, j]) + factor * row(matrix, slots[k, j]))


@helper
def _solve(matrix: Array, pattern: Any, x: Array) -> None:
    slots, links, edges = pattern
    for k in range(len(slots)):
        for down in range(edges[2 * k], edges[2 * k + 1]):
            i = links[down]
            put(x, i, row(x, i) + row(matrix, slots[i, k]) * row(x, k))
    for k in range(len(slots) - 1, -1, -1):
        value = row(x, k)
        for across in range(edges[2 * k + 1], edges[2 * k + 2]):
            value = value + row(matrix, slots[k, links[across]]) * row(x, links[across])
        put(x, k, value * row(matrix, slots[k, k]))


@helper
def _stage(rates: int, pattern: Any, lanes: Any, inverse: Any, share: float, drift: float, a: Any, c: Any) -> None:
    k, h, out = lanes.k, row(lanes.step, 0), lanes.k[len(a)]
    for state in range(len(out)):
        put(lanes.trial, state, row(lanes.y, state) + blend(k, state, a))
    put(lanes.clock, 0, row(lanes.t, 0) + share * h)
    call_native(rates, lanes.clock, lanes.trial, lanes.p, out)
    for state in range(len(out)):
        put(out, state, row(out, state) + blend(k, state, c) * inverse + drift * h * row(lanes.matrix, state))
    _solve(lanes.matrix, pattern, out)


@helper
def step(rates: int, jacobian: int, pattern: Any, lanes: Any) -> None:
    """From `t` and `y` over `step`, into `new` and `error`."""
    k, h = lanes.k, row(lanes.step, 0)
    call_native(jacobian, lanes.t, lanes.y, lanes.p, lanes.matrix)
    call_native(rates, lanes.t, lanes.y, lanes.p, k[0])
    _factorise(lanes.matrix, pattern, h)
    for state in range(len(lanes.y)):
        put(k[0], state, row(k[0], state) + _GAMMA * h * row(lanes.matrix, state))
    _solve(lanes.matrix, pattern, k[0])
    inverse = 1 / h
    _stage(rates, pattern, lanes, inverse, 0.386, -0.1043, _A2, _C2)
    _stage(rates, pattern, lanes, inverse, 0.21, 0.1035, _A3, _C3)
    _stage(rates, pattern, lanes, inverse, 0.63, -0.0362, _A4, _C4)
    _stage(rates, pattern, lanes, inverse, 1.0, 0.0, _A5, _C5)
    _stage(rates, pattern, lanes, inverse, 1.0, 0.0, _A6, _C6)
    for state in range(len(lanes.y)):
        put(lanes.new, state, row(lanes.trial, state) + row(k[5], state))
        put(lanes.error, state, row(k[5], state))
