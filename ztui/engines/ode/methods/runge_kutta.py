"""What is shared by the methods that work from values of the rates, which are all but Taylor's.

Their code is the same for all models of one shape, and calls the model's own by address. What is delayed or tracked is
sampled within each step and given a polynomial of its own, whose error limits the step as a state's does.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from ztui.compiler.vector_code import Index, Memory, Value, Variable
from ztui.engines.ode.blocks import Counter, Field, Halt, Method, Shape
from ztui.engines.ode.curve import Curve, interpolating
from ztui.engines.ode.history import DEGREE, HistoryCode
from ztui.engines.ode.methods.elimination import Elimination
from ztui.engines.ode.stepper import LEAST_ATOL, Stepper

_MOST_UNROLLED = 5  # states
_ROUNDING = 1e-15  # of a rate, as a share of its `rounding_scale`
_NEGLIGIBLE = 1e-12  # as a share of the largest state
_MOST_SWEEPS = 16  # over a step that is longer than a lag
_UNSETTLED_ERROR = 30.0  # times the tolerance, given to a step whose sweeps do not settle
# Chebyshev's points, at which a step is sampled, and one more, at which the polynomial through them is tested.
_NODES = tuple((1 - math.cos(math.pi * index / DEGREE)) / 2 for index in range(1, DEGREE + 1))
_TEST_NODE = 0.5
_SAMPLES = (0.0, *_NODES, _TEST_NODE)
_SAMPLE_SLACK = 10  # times the tolerance, since what is sampled has the states' own error in it


class _OutputFit(NamedTuple):
    """How well the polynomials of what is delayed or tracked fit. Both are in units of the tolerance."""

    error: Value
    change: Value  # of what is delayed, since the last sweep over this step


class RungeKutta(Stepper):
    """A method with a polynomial of fixed degree. A subclass supplies `attempt`, for the step from `t` over `h`."""

    degree: int  # of its polynomial
    error_order: int  # the power of the step that its estimate of the error goes with
    is_unrolled: ClassVar[bool] = True  # for a model of few states

    def __init__(self, shape: Shape, method: Method) -> None:
        super().__init__(shape, method, self.is_unrolled and shape.states <= _MOST_UNROLLED)
        code = self.code
        self.solved = shape.states - shape.delays  # the states that have rates
        self.first_rates = code.table(shape.states)
        self.point = code.table(shape.states)
        self._time = code.table(1)
        self._output_count = shape.delays + shape.tracked
        self.rounding = code.table(shape.states + self._output_count)  # the error that rounding may add in this step
        self._curve_degree = DEGREE if shape.delays else self.degree
        self._coefficients = code.table(shape.states * (self._curve_degree + 1))
        self._output_coefficients = code.table(self._output_count * (DEGREE + 1))
        self._sample_places = code.constants(_SAMPLES)
        self._history: HistoryCode | None = None

    @abstractmethod
    def attempt(self, is_active: Value) -> Value:
        """Step from `t` over `h`, give each state's polynomial to `set_curve`, and return error / tolerance."""

    def next_step(self, error: Value) -> Value:
        """Return the step to try after one with this error: Hairer, Norsett and Wanner I, II.4."""
        code = self.code
        factor = code.least(0.82 * code.rough_power(code.greatest(error, 1e-10), -1 / self.error_order), 8)
        return self.h * code.where(error < 1e3, factor, 0.15)

    def each_solved(self) -> Iterator[Index]:
        """Generate a loop over the states that have rates, which are all but the delayed values."""
        return self.code.each(0, self.solved)

    def set_curve(self, state: Index, coefficients: list[Value]) -> None:
        """Set a state's polynomial over the step, from its coefficients of x, x^2 and so on."""
        count = self._curve_degree + 1
        padded: list[Value | float] = [self.block.y[state], *coefficients]
        padded += [0.0] * (count - len(padded))
        for k in range(count):
            self._coefficients[state * count + k] = padded[k]

    def rates(self, x: Value | float, states: Memory, out: Memory) -> None:
        """Put the rates at a share x of the step in `out`, after filling in the delayed values among the `states`."""
        self._call_at("rates_code", x, states, out)

    def _call_at(self, name: str, x: Value | float, states: Memory, out: Memory) -> None:
        time = self.code.fma(x, self.h, self.t)
        self._time[0] = time
        if self._history:
            self._history.look_back(time, self.t, self.end, states)
        self.code.call(name, self._time, states, self.block.p, out)

    def tolerance(self, state: Index, new: Value) -> Value:
        """Return the error allowed in a state that ends the step at `new`. It is NaN if the state has overflowed."""
        code = self.code
        old = abs(self.block.y[state])
        size = code.greatest(old, abs(new))
        tolerance = code.fma(self.rtol, size, self.solver_state[Field.ATOL + state] + self.rounding[state])
        # What is added to next to nothing within an instant is soon outweighed by what follows it.
        tolerance = code.where((old <= self._negligible) & (abs(new) > 2 * old), math.inf, tolerance)
        return code.where(size < 1e298, tolerance, math.nan)

    def factorise(self, elimination: Elimination, scale: Value) -> Value:
        """Factorise I - scale J at the step's start, and return the largest size on the diagonal of scale J.

        The allowance for rounding goes through the factors, since a stiff method damps it as it does other errors.
        """
        code = self.code
        fastest = elimination.factorise(self.block.t, self.block.y, self.block.p, scale)
        with code.when(self.solver_state[Field.ALLOWS_ROUNDING] > 0):
            elimination.solve(self.rounding)
            for state in self.each_solved():
                self.rounding[state] = code.finite_or_zero(abs(self.rounding[state]))
        return fastest

    def filtered_defects(self, elimination: Elimination | None, gamma: float, x: float) -> Memory:
        """Estimate the polynomials' errors at a share x of the step, from how far they miss the rates there.

        With the factors of I - gamma h J it holds for stiff states too: Hairer and Wanner II, IV.8.
        """
        defects = self.code.table(self.shape.states)
        for state in self.each_solved():
            self.point[state] = self.code.polynomial(self.curve.coefficients(state), x)
        self.rates(x, self.point, defects)
        for state in self.each_solved():
            defects[state] = gamma * (self.h * defects[state] - self.curve.slope(state, x))
        if elimination:
            elimination.solve(defects)
        return defects

    def start_block(self) -> None:
        if self.shape.delays:
            self._history = HistoryCode(self.block)

    def step(self, is_active: Value) -> None:
        if not self._history:
            self._step(is_active, self.block.stop[0])
            return
        is_full = self._history.is_full(self.block.t[0])
        self.halt(is_full, Halt.HISTORY_FULL)
        with self.code.when(~is_full):
            self._history.start_step(self.is_fresh(is_active))
            breakpoint = self._history.next_breakpoint(self.block.t[0])
            is_accepted = self._step(is_active, self.code.least(breakpoint.time, self.block.stop[0]))
            with self.code.when(is_accepted):
                self._history.accept_trial(self.block.t[0], breakpoint)

    def _step(self, is_active: Value, target: Value) -> Value:
        """Try a step towards the time `target`, and return the mask of the lanes that moved."""
        code = self.code
        block = self.block
        planned = self._plan(target)
        self.curve = Curve(block, self._curve_degree, self._coefficient, self.t, self.h)
        self.rates(0.0, block.y, self.first_rates)
        self.set_tolerances_at_zero(self.is_fresh(is_active), lambda state: self.h * self.first_rates[state])
        error = self._attempt_with_outputs(is_active)
        is_accepted = is_active & (error <= 1)
        chosen = self.next_step(error)
        if self.shape.steep_states is not None:
            steepness = self._counted_steepness(is_accepted)
            is_accepted &= steepness <= 1
            steep_limit = self.h * code.greatest(0.7 / steepness, code.where(is_accepted, 1, 0.25))
            chosen = code.least(steep_limit, chosen)
        was_cut_short = is_accepted & (self.h < 0.9 * planned)
        chosen = code.where(was_cut_short, code.greatest(chosen, planned), chosen)
        self.solver_state.set_where(Field.NEXT_STEP, is_active, chosen)
        tracked = [self._output_polynomial(self.shape.delays + index) for index in range(self.shape.tracked)]
        self.finish(self.curve, tracked, is_accepted, self.end)
        self.halt(is_active & ~(chosen >= code.fma(4e-15, self.t, 1e-100)), Halt.STUCK)
        return is_accepted

    def _counted_steepness(self, is_accepted: Value) -> Value:
        """Return the step's steepness. It is 0 over an instant, and in a run that has had too many steep steps."""
        code = self.code
        steepness = code.where(self._is_instant, 0, self.steepness(self.curve, self.end))
        is_unseen = self.count_steep_step(is_accepted & (steepness > 1))
        with code.when(is_unseen):
            self.block.counters.set_word(Counter.UNSEEN, 1)
        return code.where(is_unseen, 0, steepness)

    def _plan(self, target: Value) -> Value:
        """Set the step's `t`, `h` and `end`, and return the step that was planned before the target cut it short."""
        code = self.code
        self.t = self.block.t[0]
        planned = code.least(self.solver_state[Field.NEXT_STEP], code.number("longest_step"))
        length = planned
        if self._history:  # a step that is longer than a lag takes several sweeps
            lag = self._history.shortest_lag()
            length = code.where((lag < planned) & (planned < 3 * lag), lag, planned)
        self.end = code.where(1.01 * length >= target - self.t, target, self.t + length)
        self.h = self.end - self.t
        self._is_instant = self.h <= self.instant(self.t)
        self._negligible = self._negligible_size()
        return planned

    def _negligible_size(self) -> Value:
        """Return the size up to which a state counts as nothing. It is -1 unless the step is an instant."""
        code = self.code
        negligible = code.variable(-1.0)
        with code.when(self._is_instant):
            for state in self.each_solved():
                size = code.greatest(_NEGLIGIBLE * abs(self.block.y[state]), negligible.value)
                negligible.set_where(self._is_instant, size)
        return negligible.value

    def _coefficient(self, state: Index, k: int) -> Value:
        return self._coefficients[state * (self._curve_degree + 1) + k]

    def _output_polynomial(self, output: Index) -> list[Value]:
        return [self._output_coefficients[output * (DEGREE + 1) + k] for k in range(DEGREE + 1)]

    def _allow_for_rounding(self) -> None:
        """Fill `rounding`. A state that is the small difference of large terms is known no better than those are."""
        code = self.code
        allows = self.solver_state[Field.ALLOWS_ROUNDING] > 0
        with code.when(allows):
            self._call_at("rounding_code", 0.0, self.block.y, self.rounding)
        for state in self.block.each_state():
            self.rounding[state] = code.where(allows, code.finite_or_zero(_ROUNDING * self.h * self.rounding[state]), 0)
        for place in code.each(self.shape.states, self.shape.states + self._output_count):
            self.rounding[place] = code.where(allows, code.finite_or_zero(_ROUNDING * self.rounding[place]), 0)

    def _attempt_with_outputs(self, is_active: Value) -> Value:
        """Attempt the step, fit what is delayed or tracked, and return the worst error over its tolerance.

        A step that is longer than a lag is repeated on its own polynomial until that settles: Shampine and Thompson,
        Appl. Numer. Math. 37 (2001).
        """
        code = self.code
        if not self._history:
            self._allow_for_rounding()
            error = self.attempt(is_active)
            if not self._output_count:
                return error
            return code.greatest(self._fit_outputs().error, error)
        overlaps = self._history.shortest_lag() < 0.98 * self.h
        worst_error = code.variable(0.0)
        for sweep in code.counting(0, _MOST_SWEEPS):
            self._allow_for_rounding()
            error = self.attempt(is_active)
            fit = self._fit_outputs()
            worst_error.set(code.greatest(fit.error, error))
            code.leave_if(~overlaps | ~(error < math.inf))
            code.leave_if(code.any(fit.change < 0.1) & (sweep > 0))
            worst_error.set(_UNSETTLED_ERROR)
        return worst_error.value

    def _fit_outputs(self) -> _OutputFit:
        """Fit the polynomials of the outputs, which are what is delayed or tracked, and of the delayed values."""
        code = self.code
        width = self._output_count + self.shape.delays
        samples = self._sample_outputs(width)
        error = code.variable(0.0)
        change = code.variable(0.0)
        for column in code.counting(0, width):
            self._fit_column(column, [samples[index * width + column] for index in range(len(_SAMPLES))], error, change)
        if self._history:
            for delay in code.each(0, self.shape.delays):
                self._history.write_trial(self.t, self.h, delay, self._output_polynomial(delay))
        return _OutputFit(code.where(self._is_instant, 0, error.value), change.value)

    def _sample_outputs(self, width: int) -> Memory:
        """Return a table [sample, column], whose `width` columns are the outputs and then the delayed values."""
        code = self.code
        samples = code.table(len(_SAMPLES) * width)
        for index in code.counting(0, len(_SAMPLES)):
            x = self._sample_places.number(index)
            sample = samples.after(index * width)
            states = self.curve.states_at(code.fma(x, self.h, self.t), self.shape.output_states)
            self._call_at("outputs_code", x, states, sample)
            for delay in code.each(0, self.shape.delays):
                sample[self._output_count + delay] = states[self.solved + delay]
        return samples

    def _fit_column(self, column: Value, samples: list[Value], error: Variable, change: Variable) -> None:
        """Store the polynomial through one column's samples. If it is an output, raise `error` and `change` to its."""
        code = self.code
        at_start, *at_nodes, at_test = samples
        at_end = at_nodes[-1]
        coefficients = [at_start, *interpolating(_NODES, [sample - at_start for sample in at_nodes])]
        size = code.greatest(code.greatest(abs(at_start), abs(at_test)), abs(at_end))
        tolerance = code.variable(code.fma(self.rtol, size, LEAST_ATOL))
        with code.when(column < self._output_count):
            tolerance.set(tolerance.value + self.rounding[self.shape.states + column])
            with code.when(column < self.shape.delays):
                moved = abs(code.polynomial(self._output_polynomial(column), 1.0) - at_end)
                change.set(code.greatest(change.value, moved / tolerance.value))
            for k, coefficient in enumerate(coefficients):
                self._output_coefficients[column * (DEGREE + 1) + k] = coefficient
            miss = abs(code.polynomial(coefficients, _TEST_NODE) - at_test)
            error.set(code.greatest(miss / (_SAMPLE_SLACK * tolerance.value), error.value))
        with code.when(column >= self._output_count):
            for k, coefficient in enumerate(coefficients):
                self._coefficients[(self.solved + column - self._output_count) * (DEGREE + 1) + k] = coefficient
