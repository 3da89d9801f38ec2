"""Taylor's method, generated for one model: Jorba and Zou, Exp. Math. 14 (2005).

A run that turns stiff, or meets a point where its series fails, is handed over to another method.
"""

from __future__ import annotations

from typing import NamedTuple

from ztui.compiler.series import Expansion
from ztui.compiler.vector_code import Index, Value
from ztui.engines.ode.blocks import Field, Method, Shape
from ztui.engines.ode.curve import Curve
from ztui.engines.ode.methods.looped_recurrences import LoopedRecurrences
from ztui.engines.ode.methods.written_recurrences import WrittenRecurrences
from ztui.engines.ode.stepper import LEAST_ATOL, Stepper

_MOST_UNROLLED = 1500  # operations in a step
_MOST_GROWTH = 8.0  # of the step, from one to the next
_MOST_CUTS = 40  # of one step
_DEFECT_SLACK = 30  # times the tolerance


class _StepEstimate(NamedTuple):
    """What the last terms of the series say of the step."""

    ratio: Value  # the longest step that is within tolerance, over the scale of the series
    is_finite: Value  # no coefficient has overflowed
    is_stiff: Value  # stability, and not accuracy, limits that step


class Taylor(Stepper):
    """Taylor's method of one `order`. The outputs of the `expansion` are the rates and then the tracked values."""

    def __init__(self, shape: Shape, expansion: Expansion, order: int) -> None:
        size = expansion.size
        unrolls = (size.terms + 3 * shape.states + size.convolutions * order // 2) * order < _MOST_UNROLLED
        super().__init__(shape, Method.SERIES, unrolls and not expansion.is_looped)
        self.order = order
        recurrences = LoopedRecurrences if expansion.is_looped else WrittenRecurrences
        self.series = recurrences(self.code, expansion, order, shape.states)
        self.tracked = expansion.outputs[shape.states :]

    def start_block(self) -> None:
        self.code.call("constants_code", self.block.t, self.block.y, self.block.p, self.series.constants)

    def step(self, is_active: Value) -> None:
        code = self.code
        block = self.block
        t = block.t[0]
        scale = self.solver_state[Field.NEXT_STEP]
        is_fresh = self.is_fresh(is_active)
        self.series.generate(t, block.y, scale)
        curve = Curve(block, self.order, self.series.coefficient, t, scale)
        self.set_tolerances_at_zero(
            is_fresh, lambda state: self._size(state, 1) + self._size(state, 2) + self._size(state, 3)
        )
        estimate = self._estimate_step()
        chosen = code.least(estimate.ratio * scale, code.number("end"))
        if self.shape.steep_states is not None:
            shortened = self._cut_for_steepness(curve, is_active & estimate.is_finite, chosen)
            chosen = code.where(self.count_steep_step(shortened < chosen), 0, shortened)
        chosen = self._cut_for_defect(curve, is_fresh & estimate.is_finite, chosen)

        # Coefficients that overflow are tried again on a smaller scale.
        chosen = code.where(estimate.is_finite, chosen, 1e-6 * scale)
        is_stuck = is_active & (chosen < self.instant(t))
        moves = is_active & estimate.is_finite & ~is_stuck
        tracked = [[self.series.of(term, k) for k in range(self.order + 1)] for term in self.tracked]
        self.finish(curve, tracked, moves, code.least(t + chosen, block.stop[0]))
        next_step = code.where(is_stuck, 1e-9 * code.number("end"), chosen)
        self.solver_state.set_where(Field.NEXT_STEP, is_active, next_step)
        self.count_stiffness(moves, estimate.is_stiff, chosen)
        self.hand_over(is_stuck, Method.EXPLICIT)

    def _size(self, series: Index, k: int) -> Value:
        return abs(self.series.coefficient(series, k))

    def _tolerance(self, state: Index) -> Value:
        size = self.code.fma(1e-6, self._size(state, 1), self._size(state, 0))
        return self.code.fma(self.rtol, size, self.solver_state[Field.ATOL + state])

    def _estimate_step(self) -> _StepEstimate:
        """Find the step at which the last two terms of every series are within tolerance."""
        code = self.code
        order = self.order
        errors = {k: code.variable(0.0) for k in (order - 1, order)}
        total_tolerance = code.variable(0.0)

        def add_errors(series: Index, tolerance: Value) -> None:
            weight = 1 / tolerance
            for k, error in errors.items():
                error.set(code.fma(self._size(series, k), weight, error.value))

        for state in self.block.each_state():
            tolerance = self._tolerance(state)
            add_errors(state, tolerance)
            total_tolerance.set(total_tolerance.value + tolerance)
        for series in {term.series for term in self.tracked if term.series is not None}:
            if not self.series.expansion.is_linear(series):
                size = self._size(series, 0) + self._size(series, 1) + self._size(series, 2)
                add_errors(series, code.fma(self.rtol, size, LEAST_ATOL))
        before_last = errors[order - 1].value
        last = errors[order].value
        ratio = code.least(code.rough_power(before_last, -1 / (order - 1)), code.rough_power(last, -1 / order))
        ratio = code.least(0.9 * ratio, _MOST_GROWTH)
        is_finite = (before_last + last < 1e280) & (total_tolerance.value < 1e270)
        # A fast mode's coefficients fall by h |eigenvalue| / k, and the method is stable up to about 0.37 k + 1.3.
        is_stiff = order * last * ratio > 0.8 * (0.37 * order + 1.3) * before_last
        return _StepEstimate(ratio, is_finite, is_stiff)

    def _cut_for_steepness(self, curve: Curve, mask: Value, step: Value) -> Value:
        """Return the step, cut until no pulse can lie unseen within it. One that is faint now shows in no error."""
        code = self.code
        chosen = code.variable(step)
        is_open = code.variable(mask)
        for _ in code.counting(0, _MOST_CUTS):
            steepness = self.steepness(curve, curve.start + chosen.value)
            is_open.set(is_open.value & (steepness > 1))
            code.leave_if(~code.any(is_open.value))
            chosen.set_where(is_open.value, chosen.value * code.greatest(0.9 / steepness, 0.4))
        return chosen.value

    def _cut_for_defect(self, curve: Curve, is_fresh: Value, step: Value) -> Value:
        """Return the step, cut in the fresh lanes until its polynomial meets the rates at its end.

        At a round start the last coefficients may all be zero, and tell nothing of those that follow.
        """
        code = self.code
        block = self.block
        chosen = code.variable(step)
        is_open = code.variable(is_fresh)
        time = code.table(1)
        rates = code.table(self.shape.states)
        for _ in code.counting(0, _MOST_CUTS):
            code.leave_if(~code.any(is_open.value))
            end = curve.start + chosen.value
            time[0] = end
            states = curve.states_at(end)
            x = curve.fraction(end)
            code.call("rates_code", time, states, block.p, rates)
            meets = code.variable(1, "mask")
            for state in block.each_state():
                # A missing term of order k has k times as much slope as height.
                miss = abs(chosen.value * rates[state] - x * curve.slope(state, x)) * (1 / self.order)
                allowed = _DEFECT_SLACK * code.fma(self.rtol, abs(states[state]), self._tolerance(state))
                meets.set(meets.value & (miss <= allowed))
            is_open.set(is_open.value & ~meets.value)
            chosen.set_where(is_open.value, 0.5 * chosen.value)
        return chosen.value
