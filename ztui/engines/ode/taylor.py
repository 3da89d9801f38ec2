"""The code of Taylor's method, written out for one model: Jorba and Zou, Exp. Math. 14 (2005).

A step's polynomial also gives the rows, the switches and the peaks within it, so none of them shortens a step. A run
that turns stiff, or meets a point where its series fails, is handed over to the next method.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ztui.compiler.series import Expansion
from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.engines.ode.blocks import ATOL, EXPLICIT, NEXT_STEP, STEPS, STIFF_STEPS, TAYLOR, Block, Shape, Words
from ztui.engines.ode.recurrences import Recurrences
from ztui.engines.ode.runge_kutta import MAX_STEPS

TRACED_PER_STEP, TRACE_LINES = 8, 4000
_MOST_UNROLLED = 1500  # operations in a step
_MOST_GROWTH = 8.0  # of the step, from one to the next
_STIFF_AFTER = 12  # steps limited by stability
_PEAK_PARTS = 8
_UNDERFLOW = 200.0  # minus the logarithm of what no model could notice


class Taylor:
    """The `expansion` has the rates and then the tracked values as its outputs."""

    def __init__(self, shape: Shape, expansion: Expansion, order: int, watched_states: Sequence[int]) -> None:
        terms, convolutions = expansion.size
        unrolls = (terms + 3 * shape.states + convolutions * order // 2) * order < _MOST_UNROLLED
        self.code = code = Code(shape.lanes, unrolls)
        self.shape = shape
        self.order = order
        self.block = Block(code, shape, TAYLOR)
        self.watched_states = watched_states
        self.series = Recurrences(code, expansion, order, shape.states)
        self.tracked = expansion.outputs[shape.states :]
        self.point = code.table(shape.states)
        self.time = code.table(1)
        self.outputs = code.table(shape.watched)

    def written(self) -> Code:
        code, block = self.code, self.block
        for _ in block.blocks():
            code.call(block.word["rates_code"], block.t, block.y, block.p, self.series.constants)
            for is_active in block.steps():
                self._step(is_active)
        return code

    def _step(self, is_active: Value) -> None:
        code, block, own = self.code, self.block, self.block.own
        self.t, self.h = t, h = block.t[0], own[NEXT_STEP]
        self._inverse_h = 1 / h
        self.series.write(t, block.y, h)
        ratio, is_sound, is_stiff = self._step_ratio()
        chosen = code.least(ratio * h, block.number["longest_step"])
        end = code.least(t + chosen, block.stop[0])
        moves = is_active & is_sound
        if self.shape.watched:
            end, moves, has_switched = self._stop_at_switches(moves, end)
        self._record_peaks(moves, end)
        block.write_rows(lambda times: moves & (times < end), self._states_at)
        if self.shape.is_traced:
            self._trace(moves, end)
        block.move(moves, end, self._states_at(end))
        if self.shape.watched:
            block.halt(has_switched)

        # Coefficients that overflow are tried again on a smaller scale.
        has_failed = is_active & ~is_sound
        own[NEXT_STEP] = code.where(moves, chosen, code.where(has_failed, 1e-6 * h, h))
        own[STEPS] = own[STEPS] + code.where(moves, 1, 0)
        steps_left = (block.number["end"] - t) / chosen
        worthwhile = 20_000 if self.shape.is_traced else 400  # steps, past which the other methods are quicker
        is_limited = (is_stiff & (steps_left > worthwhile)) | (steps_left > 1e9)
        limited = code.greatest(own[STIFF_STEPS] + code.where(is_limited, 1, -1), 0)
        own[STIFF_STEPS] = code.where(moves, limited, own[STIFF_STEPS])
        is_stuck = own[NEXT_STEP] < code.fma(1e-14, t, 1e-100)
        is_stuck = is_stuck if self.shape.is_traced else is_stuck | (own[STEPS] > MAX_STEPS)
        leaves = (moves | has_failed) & (is_stuck | (own[STIFF_STEPS] >= _STIFF_AFTER))
        own[NEXT_STEP] = code.where(
            leaves, code.greatest(0.2 * own[NEXT_STEP], 1e-9 * block.number["end"]), own[NEXT_STEP]
        )
        block.hand_over(leaves, EXPLICIT)

    def _step_ratio(self) -> tuple[Value, Value, Value]:
        """The step over the scale h at which the last two terms of every series are within tolerance.

        Also whether the coefficients are finite, and whether stability is what limits that step.
        """
        code, block, order, at = self.code, self.block, self.order, self.series.coefficient
        errors, largest = [code.variable(0.0), code.variable(0.0)], code.variable(0.0)

        def add(series: Index, size: Value, atol: Value | float) -> None:
            weight = 1 / code.fma(block.number["rtol"], size, atol)
            for error, k in zip(errors, (order - 1, order)):
                error.set(code.fma(abs(at(series, k)), weight, error.value))

        for state in block.each_state():
            add(state, size := code.fma(1e-6, abs(at(state, 1)), abs(at(state, 0))), block.own[ATOL + state])
            largest.set(largest.value + size)
        for index in {each.series for each in self.tracked if each.series is not None}:
            if not self.series.expansion.is_linear(index):
                add(index, abs(at(index, 0)) + abs(at(index, 1)) + abs(at(index, 2)), 1e-200)
        before, last = (each.value for each in errors)
        ratio = code.least(code.rough_power(before, -1 / (order - 1)), code.rough_power(last, -1 / order))
        ratio = self._within_reach(self._past_gaps(code.least(0.9 * ratio, _MOST_GROWTH)))
        is_sound = (before + last < 1e280) & (largest.value < 1e280)
        # A fast mode's coefficients fall by h |eigenvalue| / k, and the method is stable up to about 0.37 k + 1.3.
        return ratio, is_sound, order * last * ratio > 0.8 * (0.37 * order + 1.3) * before

    def _past_gaps(self, ratio: Value) -> Value:
        """Hold a first step to lower orders too, since at a round start several coefficients on end may be zero."""
        code, block, at = self.code, self.block, self.series.coefficient
        is_first, least = block.own[STEPS].equals(0), code.variable(ratio)
        with code.when(is_first):
            for k in range(self.order - 5, self.order - 1):
                error = code.variable(0.0)
                for state in block.each_state():
                    size = abs(at(state, 0)) + abs(at(state, 1)) + abs(at(state, 2))
                    error.set(
                        error.value + abs(at(state, k)) / code.fma(block.number["rtol"], size, block.own[ATOL + state])
                    )
                least.set(
                    code.where(is_first, code.least(least.value, 2 * code.rough_power(error.value, -1 / k)), ratio)
                )
        return least.value

    def _within_reach(self, ratio: Value) -> Value:
        """Keep each function's argument where its series holds. One that is faint now shows in no state's error."""
        code = self.code
        for operation in self.series.expansion.operations:
            if operation.kind not in ("power", "exp", "tanh"):
                continue
            value, rise, bend = (self.series.of(operation.terms[0], k) for k in range(3))
            if operation.kind == "power":  # its series would go on through a base of zero, as the root of a square does
                reach, rise, bend = abs(value), abs(rise), code.real(0)
            elif operation.kind == "exp":
                reach = code.where(value < -_UNDERFLOW, 3 - _UNDERFLOW - value, 3)
            else:
                reach, rise, bend = code.greatest(0.5 * abs(value), 1), abs(rise), abs(bend)
            ratio = code.where(rise * ratio > reach, reach / rise, ratio)
            ratio = code.where(bend * ratio * ratio > reach, code.intrinsic("sqrt", reach / bend), ratio)
        return ratio

    def _fraction(self, time: Value) -> Value:
        return (time - self.t) * self._inverse_h

    def _polynomial(self, coefficient: Callable[[int], Value], x: Value, first: int = 0) -> Value:
        """Of the coefficients from the `first` on, by Horner's rule."""
        total = coefficient(self.order)
        for k in range(self.order - 1, first - 1, -1):
            total = self.code.fma(total, x, coefficient(k))
        return total

    def _states_at(self, time: Value, states: Sequence[int] | None = None) -> Memory:
        x = self._fraction(time)
        for state in self.block.each_state() if states is None or len(states) > 20 else states:
            self.point[state] = self._polynomial(lambda k: self.series.coefficient(state, k), x)  # noqa: B023
        return self.point

    def _differs_at(self, time: Value) -> Value:
        self.time[0] = time
        states = self._states_at(time, self.watched_states)
        self.code.call(self.block.word["outputs_code"], self.time, states, self.block.p, self.outputs)
        return self.block.has_switched(self.outputs)

    def _stop_at_switches(self, moves: Value, end: Value) -> tuple[Value, Value, Value]:
        """Where each step ends, which lanes move, and which of them reach a switch.

        Finding a switch costs the whole block as much as one lane, so a lane with one ahead waits for the others.
        """
        code, t = self.code, self.t
        parts, halvings = (64, 64) if self.shape.is_traced else (8, 36)
        low = code.variable(t)
        high = code.variable(end)
        is_ahead = code.variable(0, "mask")
        passed = code.variable(0.0)
        for _ in code.counting(0, parts):
            passed.set(passed.value + 1 / parts)
            time = code.where(passed.value < 1, code.fma(passed.value, end - t, t), end)
            is_open, differs = moves & ~is_ahead.value, self._differs_at(time)
            low.set(code.where(is_open & ~differs, time, low.value))
            high.set(code.where(is_open & differs, time, high.value))
            is_ahead.set(is_ahead.value | (is_open & differs))
        going = code.variable(moves & ~is_ahead.value)
        with code.when(~code.any(going.value)):
            going.set(is_ahead.value)
            for _ in code.counting(0, halvings):
                differs = self._differs_at(middle := 0.5 * (low.value + high.value))
                differs &= middle > low.value
                low.set(code.where(differs, low.value, middle))
                high.set(code.where(differs & is_ahead.value, middle, high.value))
        return high.value, going.value, going.value & is_ahead.value

    def _record_peaks(self, moves: Value, end: Value) -> None:
        code, block, last = self.code, self.block, self._fraction(end)
        for index, term in enumerate(self.tracked):
            heights = [self.series.of(term, k) for k in range(self.order + 1)]
            slopes = [k * height for k, height in enumerate(heights)]
            block.record_peak(index, moves, heights[0], self.t)
            block.record_peak(index, moves, self._polynomial(heights.__getitem__, last), end)
            # It can turn only if the later terms of its slope can outweigh the first.
            with code.when(moves & (last * self._polynomial(lambda k: abs(slopes[k]), last, 2) > abs(slopes[1]))):  # noqa: B023
                self._record_turns(index, heights, slopes, moves, last)

    def _record_turns(self, index: int, heights: list[Value], slopes: list[Value], moves: Value, last: Value) -> None:
        """Look for a slope that falls through zero in each part of the step, and close in on it by false position."""
        code = self.code
        passed = self.code.variable(0.0)
        before = self.code.variable(slopes[1])
        for _ in code.counting(0, _PEAK_PARTS):
            left, left_slope = code.variable(passed.value * last), code.variable(before.value)
            passed.set(passed.value + 1 / _PEAK_PARTS)
            right = code.variable(passed.value * last)
            before.set(self._polynomial(slopes.__getitem__, right.value, 1))
            right_slope = code.variable(before.value)
            turns = moves & (left_slope.value > 0) & (before.value <= 0)
            with code.when(turns):
                x = code.variable(0.0)
                for _ in code.counting(0, 12 if self.order > 14 else 7):
                    a, b, fa, fb = left.value, right.value, left_slope.value, right_slope.value
                    x.set(code.fma(b - a, fa / (fa - fb), a))
                    is_rising = (slope := self._polynomial(slopes.__getitem__, x.value, 1)) > 0
                    # The end that stays is scaled down, or it would hold the search back: Dowell and Jarratt, BIT 12.
                    left.set(code.where(is_rising, x.value, a))
                    right.set(code.where(is_rising, b, x.value))
                    left_slope.set(code.where(is_rising, slope, fa * fb / (fb + slope - 1e-300) + 1e-300))
                    right_slope.set(code.where(is_rising, fb * fa / (fa + slope), slope))
                top = self._polynomial(heights.__getitem__, x.value)
                self.block.record_peak(index, turns, top, code.fma(x.value, self.h, self.t))

    def _trace(self, moves: Value, end: Value) -> None:
        """Keep points within a step that has too few rows to show its shape."""
        code, block, place = self.code, self.block, Words._fields.index("traced")
        with code.when(moves & (end - self.t < TRACED_PER_STEP * block.number["row_spacing"])):
            passed = code.variable(0.0)
            for _ in code.counting(0, TRACED_PER_STEP):
                line = block.memory("trace").after(code.words.word(place) * (1 + self.shape.states))
                line[0] = time = code.fma(passed.value, end - self.t, self.t)
                states = self._states_at(time)
                for state in block.each_state():
                    line[1 + state] = states[state]
                code.words.set_word(place, code.words.word(place) + 1)
                passed.set(passed.value + 1 / TRACED_PER_STEP)
            with code.when(code.words.word(place) >= TRACE_LINES):
                block.end_slice()
