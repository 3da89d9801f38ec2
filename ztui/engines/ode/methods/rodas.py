"""A Rosenbrock step of order 4, for stiff runs.

It is RODAS, of Hairer and Wanner, "Solving Ordinary Differential Equations II", section VI.4.
"""

from __future__ import annotations

from ztui.compiler.vector_code import Index, Value
from ztui.engines.ode.blocks import Field, Method, Shape
from ztui.engines.ode.methods.elimination import Elimination, Linearisation
from ztui.engines.ode.methods.runge_kutta import RungeKutta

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
# Of the dense output.
_D2 = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662)
_D3 = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)
_DEFECT_NODE = 0.4
_MILD = 1.0  # the step times the fastest rate, below which an explicit method is quicker
_PATIENCE = 100  # further steps limited by stability, before a run that has gone back comes here again


class Rodas(RungeKutta):
    """A run goes back to its first method once it is no longer stiff."""

    degree, error_order, traced_per_step = 3, 4, 1

    def __init__(self, shape: Shape, method: Method, linearisation: Linearisation) -> None:
        super().__init__(shape, method)
        self.elimination = Elimination(self.code, linearisation)
        self.k = [self.code.table(shape.states) for _ in range(6)]
        self.new_y = self.code.table(shape.states)

    def _stages(self, state: Index, count: int) -> list[Value]:
        return [stage[state] for stage in self.k[:count]]

    def attempt(self, is_active: Value) -> Value:
        code, y, k, h = self.code, self.block.y, self.k, self.h
        scale, by_time = _GAMMA * h, self.elimination.by_time
        fastest = self.factorise(self.elimination, scale)
        for state in self.each_solved():
            k[0][state] = scale * code.fma(scale, by_time(state), self.first_rates[state])
        self.elimination.solve(k[0])
        for node, d, a, c in _STAGES:
            stage = k[len(a)]
            for state in self.each_solved():
                self.point[state] = y[state] + code.dot(a, self._stages(state, len(a)))
            self.rates(node, self.point, stage)
            for state in self.each_solved():
                rate = code.fma(d * h, by_time(state), stage[state]) if d else stage[state]
                stage[state] = code.fma(scale, rate, _GAMMA * code.dot(c, self._stages(state, len(c))))
            self.elimination.solve(stage)
        for state in self.each_solved():
            stages = self._stages(state, 6)
            rise, square, cube = code.dot((*_A6, 1.0), stages), code.dot(_D2, stages), code.dot(_D3, stages)
            self.set_curve(state, [rise + square, cube - square, -cube])
        squares = code.variable(0.0)
        errors = k[5]
        for state in self.each_solved():
            self.new_y[state] = self.point[state] + errors[state]
        # That estimate is of the step's end. A stiff state can be right there and wrong before it.
        with code.when(code.word("reads_within_steps") > 0):
            defects = self.filtered_defects(self.elimination, _GAMMA, _DEFECT_NODE)
            for state in self.each_solved():
                errors[state] = code.greatest(abs(errors[state]), abs(defects[state]))
        for state in self.each_solved():
            error = errors[state] / self.tolerance(state, self.new_y[state])
            squares.set(code.fma(error, error, squares.value))
        is_mild = fastest < _GAMMA * _MILD
        leaves = self.count_towards(code.number("first_method"), is_active & (squares.value <= 1), is_mild)
        self.own.set_where(Field.EVIDENCE, leaves, -_PATIENCE)
        return code.intrinsic("sqrt", squares.value)
