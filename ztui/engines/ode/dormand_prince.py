"""An explicit step of order 5 for every lane at once: Dormand and Prince, J. Comput. Appl. Math. 6 (1980)."""

from __future__ import annotations

from ztui.compiler.vector_code import Value
from ztui.engines.ode.blocks import EXPLICIT, STIFF, STIFF_STEPS
from ztui.engines.ode.runge_kutta import RungeKutta

_STIFF_AFTER = 8  # steps limited by stability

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


class DormandPrince(RungeKutta):
    """A run moves to the stiff method once stability, and not accuracy, limits its steps."""

    method, error_order = EXPLICIT, 5

    def step(self, h: Value, is_active: Value) -> None:
        code, block, k, t = self.code, self.block, self.k, self.block.t[0]
        self.rates(t, block.y, k[0])
        for node, weights in zip(NODES[1:], TABLEAU):
            point = self.new_y if weights is _WEIGHTS else self.stage_y
            for state in block.each_state():
                point[state] = code.fma(h, self.weighted_sum(state, weights), block.y[state])
            self.rates(code.fma(node, h, t), point, k[len(weights)])
        # The last two stages are at one time, so their difference estimates the Jacobian (Hairer and Wanner II, IV.2).
        stiffness = code.variable(0.0)
        for state in block.each_state():
            self.error[state] = h * self.weighted_sum(state, ERROR_WEIGHTS)
            rise, run = h * (k[6][state] - k[5][state]), self.new_y[state] - self.stage_y[state]
            stiffness.set(stiffness.value + (rise * rise - run * run))
        is_limited = (stiffness.value > 0) & (block.number["end"] - t > 100 * h)
        limited = code.greatest(block.own[STIFF_STEPS] + code.where(is_limited, 1, -0.5), 0)
        block.own[STIFF_STEPS] = code.where(is_active, limited, block.own[STIFF_STEPS])
        block.hand_over(is_active & (limited >= _STIFF_AFTER), STIFF)
