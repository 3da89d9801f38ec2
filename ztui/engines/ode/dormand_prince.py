"""An explicit step of order 5 for every lane at once: Dormand and Prince, J. Comput. Appl. Math. 6 (1980)."""

from __future__ import annotations

from ztui.compiler.jit import call_native, helper
from ztui.compiler.simd import Mask, Vector, every, put, row
from ztui.engines.ode.workspace import Workspace
from ztui.results import Array

NODES = (0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_A2 = (1 / 5,)
_A3 = (3 / 40, 9 / 40)
_A4 = (44 / 45, -56 / 15, 32 / 9)
_A5 = (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729)
_A6 = (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656)
_WEIGHTS = (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
TABLEAU = (_A2, _A3, _A4, _A5, _A6, _WEIGHTS)
ERROR_WEIGHTS = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# Of the dense output: Hairer, Norsett and Wanner I, II.6.
DENSE_WEIGHTS = (
    *(-12715105075 / 11282082432, 0.0, 87487479700 / 32700410799, -10690763975 / 1880347072),
    *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
)


@helper
def weighted_sum(k: Array, state: int, weights: tuple[float, ...]) -> Vector:
    """The first stages of one state, from `k` [stage, state, lane], summed with these weights."""
    total = weights[0] * row(k[0], state)
    for stage in range(1, len(weights)):
        total = total + weights[stage] * row(k[stage], state)
    return total


@helper
def _stage(rates: int, lanes: Workspace, point: Array, node: float, weights: tuple[float, ...]) -> None:
    """Evaluate the next stage, given its node and its row of the Butcher tableau. `point` gets its states."""
    h = row(lanes.step, 0)
    for state in range(len(point)):
        put(point, state, row(lanes.y, state) + h * weighted_sum(lanes.k, state, weights))
    put(lanes.stage_t, 0, row(lanes.t, 0) + node * h)
    call_native(rates, lanes.stage_t, point, lanes.p, lanes.k[len(weights)])


@helper
def step(rates: int, lanes: Workspace) -> Mask:
    """From `t` and `y` over `step`, into `new_y` and `error`. Returns where |step x eigenvalue| is above 1."""
    k, stage_y = lanes.k, lanes.stage_y
    call_native(rates, lanes.t, lanes.y, lanes.p, k[0])
    _stage(rates, lanes, stage_y, NODES[1], _A2)
    _stage(rates, lanes, stage_y, NODES[2], _A3)
    _stage(rates, lanes, stage_y, NODES[3], _A4)
    _stage(rates, lanes, stage_y, NODES[4], _A5)
    _stage(rates, lanes, stage_y, NODES[5], _A6)
    _stage(rates, lanes, lanes.new_y, 1.0, _WEIGHTS)

    # The last two stages are at one time, so their difference estimates the Jacobian (Hairer and Wanner II, IV.2).
    h, stiffness = row(lanes.step, 0), every(0)
    for state in range(len(stage_y)):
        put(lanes.error, state, h * weighted_sum(k, state, ERROR_WEIGHTS))
        rise, run = h * (row(k[6], state) - row(k[5], state)), row(lanes.new_y, state) - row(stage_y, state)
        stiffness = stiffness + (rise * rise - run * run)
    return stiffness > 0
