"""An explicit step of order 5 for every lane at once: Dormand and Prince, J. Comput. Appl. Math. 6 (1980).

Arrays are flat, state after state, each with LANES values. Each loop runs over a whole one, and so vectorises.
"""

from __future__ import annotations

from typing import Any

from ztui.engines.kernels import LANES, call_native, helper
from ztui.results import Array


@helper
def _combine(out: Array, y: Array, h: Array, k: Array, weights: Any) -> None:
    for e in range(len(out)):
        slope = weights[0] * k[0, e]
        for j in range(1, len(weights)):
            slope += weights[j] * k[j, e]
        out[e] = y[e] + h[e] * slope


@helper
def _stage(rates: int, lanes: Any, share: float, weights: Any) -> None:
    _combine(lanes.trial, lanes.y, lanes.wide_step, lanes.k, weights)
    for lane in range(LANES):
        lanes.clock[lane] = lanes.t[lane] + share * lanes.step[lane]
    call_native(rates, lanes.clock, lanes.trial, lanes.p, lanes.k[len(weights)])


@helper
def step(rates: int, lanes: Any) -> None:
    """From `t` and `y` over `step`, into `new` and `error`. `stiffness` is the square of |step x eigenvalue|."""
    k, h = lanes.k, lanes.wide_step
    call_native(rates, lanes.t, lanes.y, lanes.p, k[0])
    _stage(rates, lanes, 1 / 5, (1 / 5,))
    _stage(rates, lanes, 3 / 10, (3 / 40, 9 / 40))
    _stage(rates, lanes, 4 / 5, (44 / 45, -56 / 15, 32 / 9))
    _stage(rates, lanes, 8 / 9, (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729))
    _stage(rates, lanes, 1.0, (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656))
    _combine(lanes.new, lanes.y, h, k, (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84))
    call_native(rates, lanes.clock, lanes.new, lanes.p, k[6])
    for e in range(len(h)):
        early = 71 / 57600 * k[0, e] - 71 / 16695 * k[2, e] + 71 / 1920 * k[3, e]
        lanes.error[e] = h[e] * (early - 17253 / 339200 * k[4, e] + 22 / 525 * k[5, e] - 1 / 40 * k[6, e])

    # The last two stages are at one time, so their difference probes the Jacobian (Hairer and Wanner II, IV.2).
    for lane in range(LANES):
        lanes.stiffness[lane], lanes.clock[lane] = 0.0, 1e-300
    for state in range(len(h) // LANES):
        for lane in range(LANES):
            e = state * LANES + lane
            lanes.stiffness[lane] += (h[e] * (k[6, e] - k[5, e])) ** 2
            lanes.clock[lane] += (lanes.new[e] - lanes.trial[e]) ** 2
    for lane in range(LANES):
        lanes.stiffness[lane] /= lanes.clock[lane]
