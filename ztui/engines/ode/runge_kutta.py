"""The code that controls the steps of a Runge-Kutta method, explicit or stiff. Its steps end on the rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ztui.compiler.vector_code import Code, Index, Memory, Value
from ztui.engines.ode.blocks import ATOL, NEXT_STEP, STEPS, STUCK, SWITCH_BEFORE, Block, Shape

MAX_STEPS = 300_000
SWITCH_PRECISION = 1e-11  # as a share of the span
_MOST_UNROLLED = 5  # states


class RungeKutta(ABC):
    method: ClassVar[int]
    error_order: ClassVar[int]  # the power of the step that its estimate of the error goes with

    def __init__(self, shape: Shape) -> None:
        self.code = code = Code(shape.lanes, shape.states <= _MOST_UNROLLED)
        self.block = Block(code, shape, self.method)
        self.stage_t, self.stage_y, self.new_y, self.error = (
            code.table(1),
            *(code.table(shape.states) for _ in range(3)),
        )
        self.k = [code.table(shape.states) for _ in range(7)]

    @abstractmethod
    def step(self, h: Value, is_active: Value) -> None:
        """From the block's `t` and `y` over h, into `new_y` and `error`."""

    def weighted_sum(self, state: Index, weights: Sequence[float]) -> Value:
        """Of the first stages of one state."""
        total = weights[0] * self.k[0][state]
        for weight, stage in zip(weights[1:], self.k[1:]):
            total = self.code.fma(weight, stage[state], total) if weight else total
        return total

    def rates(self, t: Value, y: Memory, out: Memory) -> None:
        self.stage_t[0] = t
        self.code.call(self.block.word["rates_code"], self.stage_t, y, self.block.p, out)

    def written(self) -> Code:
        code, block, own = self.code, self.block, self.block.own
        precision = SWITCH_PRECISION * block.number["end"]
        for _ in block.blocks():
            for is_active in block.steps():
                t = block.t[0]
                block.write_rows(lambda times: is_active & (times <= t), lambda _: block.y)  # noqa: B023
                # The controller's step, cut short at the next row or stop, and to half the way to a known switch.
                target = code.least(block.next_row, block.stop[0])
                to_switch = own[SWITCH_BEFORE] - t
                wanted = code.least(own[NEXT_STEP], code.where(to_switch > precision, 0.5 * to_switch, to_switch))
                h = code.least(code.least(wanted, block.number["longest_step"]), target - t)
                self.step(h, is_active)
                is_accepted = self._control_error(h, is_active)
                end = code.where(h >= target - t, target, t + h)
                if block.shape.watched or block.shape.tracked:
                    is_accepted = self._check_outputs(is_accepted, h, end, precision)
                block.move(is_accepted, end, self.new_y)
                is_stuck = (own[NEXT_STEP] < code.fma(1e-15, block.t[0], 1e-100)) | (own[STEPS] > MAX_STEPS)
                block.hand_over(is_active & is_stuck, STUCK)
        return code

    def _control_error(self, h: Value, is_active: Value) -> Value:
        """Choose each lane's next step, and return which are accepted: Hairer, Norsett and Wanner I, II.4."""
        code, block, own = self.code, self.block, self.block.own
        total = code.variable(1e-20)
        for state in block.each_state():
            size = code.greatest(abs(block.y[state]), abs(self.new_y[state]))
            error = self.error[state] / code.fma(block.number["rtol"], size, own[ATOL + state])
            total.set(total.value + code.where(size < 1e298, error * error, np.inf))
        squares, planned = total.value, own[NEXT_STEP]
        factor = code.least(0.82 * code.rough_power(squares, -0.5 / self.error_order), 8)
        fitting = h * code.where(squares < 1e6, factor, 0.15)
        was_cut_short = (squares <= 1) & (h < planned)
        chosen = code.where(was_cut_short, code.greatest(fitting, planned), fitting)
        own[NEXT_STEP], own[STEPS] = code.where(is_active, chosen, planned), own[STEPS] + code.where(is_active, 1, 0)
        return is_active & (squares <= 1)

    def _check_outputs(self, is_accepted: Value, h: Value, end: Value, precision: Value) -> Value:
        """Refuse a step that crosses a switch until it is short enough, and record the peaks within accepted steps."""
        code, block, own, shape = self.code, self.block, self.block.own, self.block.shape
        old, new = (code.table(shape.watched + 2 * shape.tracked) for _ in range(2))
        self.stage_t[0] = end
        code.call(block.word["outputs_code"], self.stage_t, self.new_y, block.p, new)
        has_switched = is_accepted & block.has_switched(new)
        is_refused = has_switched & (h > precision)
        is_accepted &= ~is_refused
        is_passed = is_accepted & (has_switched | (end >= own[SWITCH_BEFORE]))
        own[SWITCH_BEFORE] = code.where(is_refused, end, code.where(is_passed, np.inf, own[SWITCH_BEFORE]))
        block.halt(has_switched & is_accepted)
        if shape.tracked:
            code.call(block.word["outputs_code"], block.t, block.y, block.p, old)
        for index in code.each(0, shape.tracked):
            value, slope = shape.watched + index, shape.watched + shape.tracked + index
            fraction, height = _hermite_maximum(old[value], new[value], h * old[slope], h * new[slope])
            block.record_peak(index, is_accepted, height, code.fma(fraction, h, block.t[0]))
        return is_accepted


def _hermite_maximum(first: Value, last: Value, first_slope: Value, last_slope: Value) -> tuple[Value, Value]:
    """Where in [0, 1] the cubic with these end values and slopes is greatest, and its value there."""
    code, is_within = first.code, (first_slope > 0) & (last_slope < 0)
    square = 3 * (last - first) - 2 * first_slope - last_slope
    cube = first_slope + last_slope - 2 * (last - first)
    x = first_slope / (code.intrinsic("sqrt", square * square - 3 * cube * first_slope) - square)
    top = first + x * (first_slope + x * (square + x * cube))
    is_first = first >= last
    return code.where(is_within, x, code.where(is_first, 0, 1)), code.where(
        is_within, top, code.where(is_first, first, last)
    )
