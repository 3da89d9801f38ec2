"""An explicit step of order 5: Dormand and Prince, J. Comput. Appl. Math. 6 (1980)."""

from __future__ import annotations

from ztui.compiler.vector_code import Index, Value
from ztui.engines.ode.blocks import Method, Shape
from ztui.engines.ode.methods.runge_kutta import RungeKutta

_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_TABLEAU = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR_WEIGHTS = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# Of the dense output: Hairer, Norsett and Wanner I, II.6.
_DENSE_WEIGHTS = (
    *(-12715105075 / 11282082432, 0.0, 87487479700 / 32700410799, -10690763975 / 1880347072),
    *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
)
_STIFF = 0.8  # the step times the speed of a mode, which is far too long to be following that mode


class DormandPrince(RungeKutta):
    """The explicit method. It hands a run to the stiff one once stability, and not accuracy, limits its steps."""

    degree = 4
    error_order = 5
    traced_per_step = 1

    def __init__(self, shape: Shape, method: Method) -> None:
        super().__init__(shape, method)
        self.k = [self.first_rates] + [self.code.table(shape.states) for _ in _NODES]  # the rates at each stage
        self.new_y = self.code.table(shape.states)
        self.errors = self.code.table(shape.states)
        self.weights = self.code.table(shape.states)  # 1 / tolerance

    def _stages(self, state: Index, count: int = 7) -> list[Value]:
        return [stage[state] for stage in self.k[:count]]

    def attempt(self, is_active: Value) -> Value:
        code = self.code
        y = self.block.y
        h = self.h
        for node, weights in zip(_NODES, _TABLEAU):
            point = self.new_y if weights is _TABLEAU[-1] else self.point
            for state in self.each_solved():
                point[state] = code.fma(h, code.dot(weights, self._stages(state, len(weights))), y[state])
            self.rates(node, point, self.k[len(weights)])
        squares = code.variable(0.0)
        for state in self.each_solved():
            k = self._stages(state)
            self.errors[state] = h * code.dot(_ERROR_WEIGHTS, k)
            self.weights[state] = 1 / self.tolerance(state, self.new_y[state])
            error = self.errors[state] * self.weights[state]
            squares.set(code.fma(error, error, squares.value))
            self._set_curve(state, k)
        self._test_stiffness(is_active & (squares.value <= 1), squares.value)
        return code.intrinsic("sqrt", squares.value)

    def _test_stiffness(self, is_accepted: Value, squares: Value) -> None:
        """Where stability limits the step, its error lies along the fastest mode, and the rates there give its speed.

        Shampine, SIAM J. Sci. Stat. Comput. 12 (1991).
        """
        code = self.code
        rises = code.variable(0.0)
        with code.when(is_accepted & self.has_far_to_go(self.h)):
            moved_rates = self.k[1]
            for state in self.each_solved():
                self.point[state] = self.new_y[state] + self.errors[state]
            self.rates(1.0, self.point, moved_rates)
            for state in self.each_solved():
                rise = self.h * (moved_rates[state] - self.k[6][state]) * self.weights[state]
                rises.set(code.fma(rise, rise, rises.value))
        self.count_stiffness(is_accepted, rises.value > _STIFF**2 * squares, self.h)

    def _set_curve(self, state: Index, k: list[Value]) -> None:
        """Set a state's curve: the cubic with the step's end values and slopes, plus a quartic flat at both ends."""
        rise = self.h * self.code.dot(_TABLEAU[-1], k)
        first_slope = self.h * k[0]
        last_slope = self.h * k[6]
        quartic = self.h * self.code.dot(_DENSE_WEIGHTS, k)
        square = 3 * rise - 2 * first_slope - last_slope + quartic
        cube = rise - first_slope - square - quartic
        self.set_curve(state, [first_slope, square, cube, quartic])
