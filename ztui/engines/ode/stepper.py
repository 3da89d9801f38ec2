"""What every ODE method that controls its error does around its own steps.

Each state's error is relative to that state, all the way down to the FLOOR: nothing is assumed about which states
matter. A step's polynomial gives the switches, the peaks and the rows within it, so none of them shortens the next.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

from ztui.compiler.vector_code import Code, Index, Real, Value
from ztui.engines.batch import FLOOR
from ztui.engines.ode.blocks import MOST_TRACED_PER_STEP, Block, Counter, Field, Halt, Method, RunArray, Shape
from ztui.engines.ode.curve import Curve
from ztui.engines.ode.peaks import PeakSearch
from ztui.engines.ode.switches import first_switch

LEAST_ATOL = FLOOR / 100
INSTANT = 1e-11  # as a share of the time: a step so short may leave a point at which the solution is not smooth
_ATOL_DECAY = 1e-3  # in each step after a state has left zero
_ENOUGH_EVIDENCE = 10  # steps
# How many steps a steep function may cut short: from the start, and in addition over the whole span.
_STEEP_STEPS_AT_FIRST = 5000
_STEEP_STEPS_IN_SPAN = 200_000


class Stepper(ABC):
    """Generates a method's kernel. A subclass supplies `step`, and every method here generates code when called."""

    traced_per_step: ClassVar[int] = MOST_TRACED_PER_STEP

    def __init__(self, shape: Shape, method: Method, unrolls: bool) -> None:
        self.shape = shape
        self.method = method
        self.code = Code(shape.lanes, unrolls)
        self.block = Block(self.code, shape)
        self.solver_state = self.code.table(Field.ATOL + shape.states)
        self.peaks = self.code.table(2 * shape.tracked)  # each expression's greatest value, and then its time
        self.rtol = self.code.number("rtol")
        self._vanished_at = self.code.table(1)  # when a state first fell below the FLOOR

    @abstractmethod
    def step(self, is_active: Value) -> None:
        """Try a step in each active lane, and `finish` it in those where it is good."""

    def start_block(self) -> None:  # noqa: B027
        """Work out what stays the same in all of a block's steps."""

    def generate(self) -> Code:
        """Return the whole kernel, which takes each run towards its stop for as long as the budget of steps lasts."""
        solver_state = self.solver_state
        arrays = (
            RunArray("solver_state", solver_state, Field.ATOL + self.shape.states),
            RunArray("peaks", self.peaks, 2 * self.shape.tracked),
            RunArray("vanished_at", self._vanished_at, 1),
        )
        for _ in self.block.blocks(*arrays):
            self.start_block()
            for is_active in self.block.steps(self._may_step):
                self.step(is_active)
                solver_state.set_where(Field.STEPS_LEFT, is_active, solver_state[Field.STEPS_LEFT] - 1)
                self.halt(is_active & self._may_step() & (solver_state[Field.STEPS_LEFT] <= 0), Halt.STEP_LIMIT)
        return self.code

    def _may_step(self) -> Value:
        return self.solver_state[Field.METHOD].equals(self.method) & self.solver_state[Field.HALT].equals(Halt.NONE)

    def halt(self, mask: Value, reason: Halt) -> None:
        """Stop these lanes, and leave them for the kernel's caller to deal with."""
        with self.code.when(mask):
            self.solver_state.set_where(Field.HALT, mask, reason)
            self.block.counters.set_word(Counter.HALTS, 1)

    def hand_over(self, mask: Value, method: Real) -> None:
        """Move these lanes to another `Method`, whose kernel goes on with them."""
        self.solver_state.set_where(Field.METHOD, mask, method)
        self.solver_state.set_where(Field.EVIDENCE, mask, 0)

    def has_far_to_go(self, step: Value) -> Value:
        """Return the lanes with so many steps of this length left that a stiff method would pay."""
        return self.code.number("end") - self.block.t[0] > self.code.number("worthwhile_steps") * step

    def count_stiffness(self, mask: Value, is_limited: Value, step: Value) -> None:
        """Hand over the lanes whose steps stability keeps limiting, if they have far to go."""
        self.count_towards(Method.STIFF, mask, is_limited & self.has_far_to_go(step))

    def count_towards(self, method: Real, mask: Value, is_better: Value) -> Value:
        """Hand over the lanes in which `method` has been better in most of the latest steps, and return their mask."""
        code = self.code
        evidence = self.solver_state[Field.EVIDENCE]
        evidence = code.where(is_better, evidence + 1, code.greatest(evidence - 0.5, code.least(evidence, 0)))
        self.solver_state.set_where(Field.EVIDENCE, mask, evidence)
        leaves = mask & (evidence >= _ENOUGH_EVIDENCE)
        self.hand_over(leaves, method)
        return leaves

    def instant(self, t: Value) -> Value:
        """Return the length below which a step from time t counts as an instant."""
        return self.code.fma(INSTANT, t, 1e-30 * self.code.number("end"))

    def is_fresh(self, is_active: Value) -> Value:
        """Return the active lanes that stand at their start, at a stop or at a switch."""
        return is_active & self.solver_state[Field.IS_UNDER_WAY].equals(0)

    def set_tolerances_at_zero(self, is_fresh: Value, first_change: Callable[[Index], Value]) -> None:
        """Give each state that stands at zero an absolute tolerance, which falls away once it has left zero.

        That is a small share of its `first_change` in the step. Far down a chain of empty states there is none, and the
        least of the other states takes its place.
        """
        code = self.code
        block = self.block
        with code.when(is_fresh):
            least = code.variable(1.0)
            for state in block.each_state():
                size = abs(block.y[state])
                least.set_where((size > 1e-100) & (size < least.value), size)
            for state in block.each_state():
                change = abs(first_change(state))
                scale = code.where(change > 0, code.least(change, least.value), least.value)
                atol = code.greatest(code.number("share_at_zero") * scale, LEAST_ATOL)
                self.solver_state.set_where(Field.ATOL + state, is_fresh & block.y[state].equals(0), atol)

    def steepness(self, curve: Curve, end: Value) -> Value:
        """Return a measure that is above 1 where the step to `end` is too long to see what a function does in it."""
        assert self.shape.steep_states is not None
        output = self.code.table(1)
        curve.bound("steepness_code", curve.start, end, self.shape.steep_states, output)
        return output[0]

    def count_steep_step(self, is_cut: Value) -> Value:
        """Count a step that a steep function cut short, and return the lanes that have had too many such steps.

        Those runs would never end, as when a rate is the root of rounding noise.
        """
        code = self.code
        solver_state = self.solver_state
        allowed = code.fma(_STEEP_STEPS_IN_SPAN, self.block.t[0] / code.number("end"), _STEEP_STEPS_AT_FIRST)
        has_too_many = is_cut & (solver_state[Field.STEEP_STEPS] > allowed)
        solver_state.set_where(Field.STEEP_STEPS, is_cut & ~has_too_many, solver_state[Field.STEEP_STEPS] + 1)
        return has_too_many

    def finish(self, curve: Curve, tracked: Sequence[Sequence[Value]], moves: Value, end: Value) -> None:
        """Take the moving lanes to `end`, or to a switch before it. `tracked` has each expression's polynomial."""
        code = self.code
        block = self.block
        has_switched = None
        if self.shape.watched:
            end, has_switched = first_switch(curve, moves, end)
        for index, heights in enumerate(tracked):
            PeakSearch(curve, heights, self.peaks.after(2 * index)).generate(moves, end)
        block.write_rows(moves, end, curve.states_at)
        if self.shape.is_traced:
            self._trace(curve, moves, end)
        self._move(curve, moves, end)
        if has_switched is not None:
            block.stop_here(has_switched)
        self.solver_state.set_where(Field.IS_UNDER_WAY, moves, code.where(end < block.stop[0], 1, 0))

    def _move(self, curve: Curve, moves: Value, end: Value) -> None:
        """Set the states and the time to the step's end. A state that falls below the FLOOR becomes zero."""
        code = self.code
        block = self.block
        x = curve.fraction(end)
        has_vanished = code.variable(0, "mask")
        for state in block.each_state():
            old = block.y[state]
            new = code.where(moves, code.polynomial(curve.coefficients(state), x), old)
            vanishes = abs(new) < code.least(abs(old), FLOOR)
            has_vanished.set(has_vanished.value | vanishes)
            block.y[state] = code.where(vanishes, 0, new)
            finer_atol = code.greatest(self.solver_state[Field.ATOL + state], LEAST_ATOL / _ATOL_DECAY) * _ATOL_DECAY
            self.solver_state.set_where(Field.ATOL + state, moves & ~new.equals(0), finer_atol)
        self._vanished_at.set_where(0, has_vanished.value & (end < self._vanished_at[0]), end)
        block.t.set_where(0, moves, end)

    def _trace(self, curve: Curve, moves: Value, end: Value) -> None:
        """Add points to the trace within a step that has too few rows to show its shape."""
        code = self.code
        length = end - curve.start
        with code.when(moves & (length < code.number("longest_traced_step"))):
            for point in code.counting(0, self.traced_per_step):
                time = code.fma(code.as_real(point) * (1 / self.traced_per_step), length, curve.start)
                self.block.add_to_trace(time, curve.states_at(time))
