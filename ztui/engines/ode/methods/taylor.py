"""The code of Taylor's method, written out for one model: Jorba and Zou, Exp. Math. 14 (2005).

A run that turns stiff, or meets a point where its series fails, is handed over to another method.
"""

from __future__ import annotations

from ztui.compiler.series import Expansion
from ztui.compiler.vector_code import Index, Value
from ztui.engines.ode.blocks import Field, Method, Shape
from ztui.engines.ode.curve import Curve
from ztui.engines.ode.methods.recurrences import Recurrences
from ztui.engines.ode.stepper import LEAST_ATOL, Stepper

_MOST_UNROLLED = 1500  # operations in a step
_MOST_GROWTH = 8.0  # of the step, from one to the next
_MOST_CUTS = 40  # of one step
_DEFECT_SLACK = 30  # times the tolerance


class Taylor(Stepper):
    """The `expansion` has the rates and then the tracked values as its outputs."""

    def __init__(self, shape: Shape, expansion: Expansion, order: int) -> None:
        terms, convolutions = expansion.size
        unrolls = (terms + 3 * shape.states + convolutions * order // 2) * order < _MOST_UNROLLED
        super().__init__(shape, Method.SERIES, unrolls)
        self.order = order
        self.series = Recurrences(self.code, expansion, order, shape.states)
        self.tracked = expansion.outputs[shape.states :]

    def start_block(self) -> None:
        self.code.call("constants_code", self.block.t, self.block.y, self.block.p, self.series.constants)

    def step(self, is_active: Value) -> None:
        code, block, own, at = self.code, self.block, self.own, self.series.coefficient
        t, scale, is_fresh = block.t[0], own[Field.NEXT_STEP], self.is_fresh(is_active)
        self.series.write(t, block.y, scale)
        curve = Curve(block, self.order, at, t, scale)
        self.set_tolerances_at_zero(is_fresh, lambda state: abs(at(state, 1)) + abs(at(state, 2)) + abs(at(state, 3)))
        ratio, is_sound, is_stiff = self._step_ratio()
        chosen = code.least(ratio * scale, code.number("end"))
        if self.shape.steep_states is not None:
            seen = self._within_sight(curve, is_active & is_sound, chosen)
            chosen = code.where(self.count_steep_step(seen < chosen), 0, seen)
        chosen = self._past_gaps(curve, is_fresh & is_sound, chosen)

        # Coefficients that overflow are tried again on a smaller scale.
        chosen = code.where(is_sound, chosen, 1e-6 * scale)
        is_stuck = is_active & (chosen < self.instant(t))
        moves = is_active & is_sound & ~is_stuck
        tracked = [[self.series.of(term, k) for k in range(self.order + 1)] for term in self.tracked]
        self.finish(curve, tracked, moves, code.least(t + chosen, block.stop[0]))
        own.set_where(Field.NEXT_STEP, is_active, code.where(is_stuck, 1e-9 * code.number("end"), chosen))
        self.count_stiffness(moves, is_stiff, chosen)
        self.hand_over(is_stuck, Method.EXPLICIT)

    def _tolerance(self, state: Index) -> Value:
        at = self.series.coefficient
        size = self.code.fma(1e-6, abs(at(state, 1)), abs(at(state, 0)))
        return self.code.fma(self.rtol, size, self.own[Field.ATOL + state])

    def _step_ratio(self) -> tuple[Value, Value, Value]:
        """The step over the scale at which the last two terms of every series are within tolerance.

        Also whether the coefficients are finite, and whether stability is what limits that step.
        """
        code, order, at = self.code, self.order, self.series.coefficient
        errors, total = [code.variable(0.0), code.variable(0.0)], code.variable(0.0)

        def add(series: Index, tolerance: Value) -> None:
            weight = 1 / tolerance
            for error, k in zip(errors, (order - 1, order)):
                error.set(code.fma(abs(at(series, k)), weight, error.value))

        for state in self.block.each_state():
            tolerance = self._tolerance(state)
            add(state, tolerance)
            total.set(total.value + tolerance)
        for index in {term.series for term in self.tracked if term.series is not None}:
            if not self.series.expansion.is_linear(index):
                add(index, code.fma(self.rtol, abs(at(index, 0)) + abs(at(index, 1)) + abs(at(index, 2)), LEAST_ATOL))
        before, last = (error.value for error in errors)
        ratio = code.least(code.rough_power(before, -1 / (order - 1)), code.rough_power(last, -1 / order))
        ratio = code.least(0.9 * ratio, _MOST_GROWTH)
        is_sound = (before + last < 1e280) & (total.value < 1e270)
        # A fast mode's coefficients fall by h |eigenvalue| / k, and the method is stable up to about 0.37 k + 1.3.
        return ratio, is_sound, order * last * ratio > 0.8 * (0.37 * order + 1.3) * before

    def _within_sight(self, curve: Curve, mask: Value, step: Value) -> Value:
        """Cut the step until no function can hide within it. One that is faint now shows in no state's error."""
        code = self.code
        chosen, is_open = code.variable(step), code.variable(mask)
        for _ in code.counting(0, _MOST_CUTS):
            steepness = self.steepness(curve, curve.start + chosen.value)
            is_open.set(is_open.value & (steepness > 1))
            code.leave_if(~code.any(is_open.value))
            chosen.set_where(is_open.value, chosen.value * code.greatest(0.9 / steepness, 0.4))
        return chosen.value

    def _past_gaps(self, curve: Curve, is_fresh: Value, step: Value) -> Value:
        """Cut a first step until its polynomial meets the rates at its end.

        At a round start the last coefficients may all be zero, and tell nothing of those that follow.
        """
        code, block = self.code, self.block
        chosen, is_open = code.variable(step), code.variable(is_fresh)
        time, rates = code.table(1), code.table(self.shape.states)
        for _ in code.counting(0, _MOST_CUTS):
            code.leave_if(~code.any(is_open.value))
            time[0] = end = curve.start + chosen.value
            states, x = curve.states_at(end), curve.fraction(end)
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
