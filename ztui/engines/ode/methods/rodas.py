"""A Rosenbrock step of order 4, for stiff runs.

It is RODAS, of Hairer and Wanner, "Solving Ordinary Differential Equations II", section VI.4.
"""

from __future__ import annotations

from typing import NamedTuple

from ztui.compiler.vector_code import Index, Memory, Value
from ztui.engines.ode.blocks import Field, Method, Shape
from ztui.engines.ode.methods.elimination import Elimination
from ztui.engines.ode.methods.linearisation import Linearisation
from ztui.engines.ode.methods.runge_kutta import RungeKutta


class _Stage(NamedTuple):
    """The coefficients of a stage after the first, by their letters in the book."""

    node: float
    d: float
    a: tuple[float, ...]
    c: tuple[float, ...]


_GAMMA = 0.25
_A2 = (1.544,)
_C2 = (-5.6688,)
_A3 = (0.9466785280815826, 0.2557011698983284)
_C3 = (-2.430093356833875, -0.2063599157091915)
_A4 = (3.314825187068521, 2.896124015972201, 0.9986419139977817)
_C4 = (-0.1073529058151375, -9.594562251023355, -20.47028614809616)
_A5 = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_C5 = (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160)
_A6 = (*_A5, 1.0)
_C6 = (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054)
_STAGES = (
    _Stage(0.386, -0.1043, _A2, _C2),
    _Stage(0.21, 0.1035, _A3, _C3),
    _Stage(0.63, -0.0362, _A4, _C4),
    _Stage(1.0, 0.0, _A5, _C5),
    _Stage(1.0, 0.0, _A6, _C6),
)
# Of the dense output.
_D2 = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662)
_D3 = (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872)
_DEFECT_NODE = 0.4
_MILD = 1.0  # the step times the fastest rate, below which an explicit method is quicker
_PATIENCE = 100  # further steps limited by stability, before a run that has gone back comes here again


class Rodas(RungeKutta):
    """The stiff method. It hands a run back to its first method once the run is no longer stiff."""

    degree = 3
    error_order = 4
    traced_per_step = 1

    def __init__(self, shape: Shape, method: Method, linearisation: Linearisation) -> None:
        super().__init__(shape, method)
        self.elimination = Elimination(self.code, linearisation)
        self.k = [self.code.table(shape.states) for _ in range(6)]
        self.new_y = self.code.table(shape.states)

    def _stages(self, state: Index, count: int) -> list[Value]:
        return [stage[state] for stage in self.k[:count]]

    def attempt(self, is_active: Value) -> Value:
        code = self.code
        scale = _GAMMA * self.h
        fastest = self.factorise(self.elimination, scale)
        self._solve_first_stage(scale)
        for stage in _STAGES:
            self._solve_stage(stage, scale)
        for state in self.each_solved():
            self._set_curve(state)
        squares = code.variable(0.0)
        errors = self._estimate_errors()
        for state in self.each_solved():
            error = errors[state] / self.tolerance(state, self.new_y[state])
            squares.set(code.fma(error, error, squares.value))
        is_mild = fastest < _GAMMA * _MILD
        leaves = self.count_towards(code.number("first_method"), is_active & (squares.value <= 1), is_mild)
        self.solver_state.set_where(Field.EVIDENCE, leaves, -_PATIENCE)
        return code.intrinsic("sqrt", squares.value)

    def _solve_first_stage(self, scale: Value) -> None:
        for state in self.each_solved():
            self.k[0][state] = scale * self.code.fma(scale, self.elimination.by_time(state), self.first_rates[state])
        self.elimination.solve(self.k[0])

    def _solve_stage(self, stage: _Stage, scale: Value) -> None:
        code = self.code
        by_time = self.elimination.by_time
        earlier_count = len(stage.a)
        k = self.k[earlier_count]
        for state in self.each_solved():
            self.point[state] = self.block.y[state] + code.dot(stage.a, self._stages(state, earlier_count))
        self.rates(stage.node, self.point, k)
        for state in self.each_solved():
            rate = code.fma(stage.d * self.h, by_time(state), k[state]) if stage.d else k[state]
            k[state] = code.fma(scale, rate, _GAMMA * code.dot(stage.c, self._stages(state, earlier_count)))
        self.elimination.solve(k)

    def _set_curve(self, state: Index) -> None:
        stages = self._stages(state, 6)
        rise = self.code.dot((*_A6, 1.0), stages)
        square = self.code.dot(_D2, stages)
        cube = self.code.dot(_D3, stages)
        self.set_curve(state, [rise + square, cube - square, -cube])

    def _estimate_errors(self) -> Memory:
        """Set `new_y`, and return each state's error. The last stage is both the last correction and the estimate."""
        code = self.code
        errors = self.k[-1]
        for state in self.each_solved():
            self.new_y[state] = self.point[state] + errors[state]
        # That estimate is of the step's end. A stiff state can be right there and wrong before it.
        with code.when(code.word("reads_within_steps") > 0):
            defects = self.filtered_defects(self.elimination, _GAMMA, _DEFECT_NODE)
            for state in self.each_solved():
                errors[state] = code.greatest(abs(errors[state]), abs(defects[state]))
        return errors
