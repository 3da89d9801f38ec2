"""A Rosenbrock step of order 4 for every lane at once, for stiff runs.

It is RODAS, of Hairer and Wanner, "Solving Ordinary Differential Equations II", section VI.4. All lanes share one
pattern of non-zeros, so the elimination does not pivot. A poor pivot shows as an error that a shorter step mends.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ztui.engines.calculus import Jacobian
from ztui.engines.kernels import LANES, call_native, helper
from ztui.engines.native import Native, native
from ztui.engines.system import System
from ztui.model.expressions import ZERO
from ztui.results import Array

_GAMMA = 0.25
_A5 = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)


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
    places = [*((row, count) for row in range(count)), *map(tuple, np.argwhere(filled).tolist())]
    code = native(jacobian.entries.computing(entries.get((row, column), ZERO) for row, column in places), LANES)
    return code, Pattern(slots, np.concatenate(links), np.cumsum([0, *map(len, links)]))


@helper
def _take_product(out: Array, a: Array, b: Array) -> None:
    for lane in range(LANES):
        out[lane] -= a[lane] * b[lane]


@helper
def _factorise(matrix: Array, pattern: Any, step: Array) -> None:
    """J - I / (gamma h) into L and U in place, with the pivots inverted."""
    slots, links, edges = pattern
    for k in range(len(slots)):
        pivot = matrix[slots[k, k]]
        for lane in range(LANES):
            pivot[lane] = _GAMMA * step[lane] / (pivot[lane] * _GAMMA * step[lane] - 1)
        for row in links[edges[2 * k] : edges[2 * k + 1]]:
            factor = matrix[slots[row, k]]
            for lane in range(LANES):
                factor[lane] *= pivot[lane]
            for column in links[edges[2 * k + 1] : edges[2 * k + 2]]:
                _take_product(matrix[slots[row, column]], factor, matrix[slots[k, column]])


@helper
def _solve(matrix: Array, pattern: Any, x: Array) -> None:
    slots, links, edges = pattern
    for k in range(len(slots)):
        for row in links[edges[2 * k] : edges[2 * k + 1]]:
            _take_product(x[row * LANES :], matrix[slots[row, k]], x[k * LANES :])
    for k in range(len(slots) - 1, -1, -1):
        own, pivot = x[k * LANES :], matrix[slots[k, k]]
        for column in links[edges[2 * k + 1] : edges[2 * k + 2]]:
            _take_product(own, matrix[slots[k, column]], x[column * LANES :])
        for lane in range(LANES):
            own[lane] *= pivot[lane]


@helper
def _stage(rates: int, pattern: Any, lanes: Any, index: int, share: float, drift: float, a: Any, c: Any) -> None:
    k, h, inverse, trial, out = lanes.k, lanes.wide_step, lanes.k[6], lanes.trial, lanes.error
    for e in range(len(h)):
        value = lanes.y[e]
        for j in range(index):
            value += a[j] * k[j, e]
        trial[e] = value
    for lane in range(LANES):
        lanes.clock[lane] = lanes.t[lane] + share * lanes.step[lane]
    call_native(rates, lanes.clock, trial, lanes.p, out)
    for e in range(len(h)):
        earlier = 0.0
        for j in range(index):
            earlier += c[j] * k[j, e]
        k[index, e] = -(out[e] + earlier * inverse[e] + drift * h[e] * lanes.flat_matrix[e])
    _solve(lanes.matrix, pattern, k[index])


@helper
def step(rates: int, jacobian: int, pattern: Any, lanes: Any) -> None:
    """From `t` and `y` over `step`, into `new` and `error`."""
    call_native(jacobian, lanes.t, lanes.y, lanes.p, lanes.matrix)
    _factorise(lanes.matrix, pattern, lanes.step)
    for e in range(len(lanes.y)):
        lanes.k[6, e] = 1 / lanes.wide_step[e]
    _stage(rates, pattern, lanes, 0, 0.0, 0.25, (0.0,), (0.0,))
    _stage(rates, pattern, lanes, 1, 0.386, -0.1043, (1.544,), (-5.6688,))
    a3, c3 = (0.9466785280815826, 0.2557011698983284), (-2.430093356833875, -0.2063599157091915)
    _stage(rates, pattern, lanes, 2, 0.21, 0.1035, a3, c3)
    a4 = (3.314825187068521, 2.896124015972201, 0.9986419139977817)
    c4 = (-0.1073529058151375, -9.594562251023355, -20.47028614809616)
    _stage(rates, pattern, lanes, 3, 0.63, -0.0362, a4, c4)
    c5 = (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160)
    _stage(rates, pattern, lanes, 4, 1.0, 0.0, _A5, c5)
    c6 = (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054)
    _stage(rates, pattern, lanes, 5, 1.0, 0.0, (_A5[0], _A5[1], _A5[2], _A5[3], 1.0), c6)
    for e in range(len(lanes.y)):
        lanes.new[e], lanes.error[e] = lanes.trial[e] + lanes.k[5, e], lanes.k[5, e]
