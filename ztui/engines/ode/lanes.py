"""The ODE engine, for one run or many.

On the first route a run starts on Taylor's method, if the model has no delay. It goes on by
Dormand and Prince's where that fails, by RODAS once it is stiff, and by Radau's where those are stuck. The second
route, by which results are checked, takes Radau's method throughout. Each method's code is generated when first needed.
"""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from ztui import debug
from ztui.compiler.kernel import Argument, KernelCall
from ztui.compiler.lowering import program_of
from ztui.compiler.machine_code import vector_width
from ztui.engines.base import Engine, State
from ztui.engines.batch import SINGLE_RTOL, Batch
from ztui.engines.diagnosis import BLOWN_UP, explain_ode_failure
from ztui.engines.ode.blocks import MOST_TRACED_PER_STEP, TRACE_LINES, Counter, Field, Halt, Method
from ztui.engines.ode.compiling import Route, method_code, rounding_code, taylor_plan
from ztui.engines.ode.history import FIRST_PIECES, Histories, piece_size
from ztui.engines.ode.method_log import log_method, log_moves
from ztui.engines.ode.stepper import INSTANT, LEAST_ATOL
from ztui.engines.spec import RunSpec
from ztui.results import Array

_FEW_STATES = 16
_WORK_PER_SLICE = 3_000_000  # terms times steps of a block: some hundredths of a second
_FIRST_STEP = 0.0041  # as a share of the span. It is not round, so that no step ends on a round time by accident.
_STEPS_BEFORE_ROUNDING = 1000  # a run that needs more may be held back by the rounding in its rates
# A run fails if _MANY_STEPS take it less than the least progress, which is a share of the span.
_MANY_STEPS = 300_000
_LEAST_PROGRESS = 0.05
_LEAST_DISPLAYED_PROGRESS = 1e-3
_MOST_LEAPS = 1000  # of one run


class _MethodCall(NamedTuple):
    call: KernelCall
    steps_per_slice: int


class Lanes(Engine):
    """Solves each run in a lane of a vector, with a step and a method of its own."""

    trace_rows = 0
    is_second_route: ClassVar[bool] = False

    @classmethod
    def bytes_per_run(cls, spec: RunSpec) -> int:
        delays = len(spec.system().delays)
        history = 8 * 4 * FIRST_PIECES * piece_size(delays) if delays else 0
        # With the solver state and the working copies. A larger chunk would have its memory mapped anew each time.
        return 2 * super().bytes_per_run(spec) + 8 * (4 * len(spec.model.states) + 32) + history

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        self._is_shown = batch.is_displayed and not self.is_second_route
        self._is_logged = debug.is_on()
        self.rtol = SINGLE_RTOL if self._is_shown else spec.tolerance
        self.route = Route(self.is_second_route, self._lanes(), batch.is_displayed, self._taylor_order())
        has_series = not self.is_second_route and taylor_plan(batch.system)
        self._first_method = Method.SERIES if has_series else Method.EXPLICIT
        self.solver_state = np.empty((Field.ATOL + len(batch.y), len(batch)))
        self._peaks = np.empty((len(batch.tracked), 2, len(batch)))
        self._counters = np.zeros(len(Counter), np.int64)
        self._trace = np.empty((TRACE_LINES + MOST_TRACED_PER_STEP, 1 + len(batch.y)) if batch.is_displayed else 0)
        self._histories = Histories(batch) if batch.system.delays else None
        self._calls: dict[Method, _MethodCall] = {}
        self._start_anew()

    def _lanes(self) -> int:
        batch = self.batch
        if batch.is_displayed or batch.system.delays or (self.is_second_route and len(batch) == 1):
            return 1
        if len(batch.y) <= _FEW_STATES and not self.is_second_route:
            return 2 * vector_width()  # two registers, so that one's arithmetic fills the other's waits
        return vector_width()

    def _taylor_order(self) -> int:
        """Choose the order of Taylor's method. There are few choices, since each is compiled apart."""
        if self.batch.is_displayed:
            return 16
        return 12 if self.rtol > 0.99e-11 else 20

    def _start_anew(self) -> None:
        batch = self.batch
        state = self.solver_state
        state[: Field.ATOL] = 0
        state[Field.METHOD] = self._first_method
        state[Field.NEXT_STEP] = _FIRST_STEP * batch.end
        state[Field.STEPS_LEFT] = _STEPS_BEFORE_ROUNDING
        state[Field.ATOL :] = LEAST_ATOL
        self._peaks[:] = -np.inf
        self._times_at_limit = np.full(len(batch), -np.inf)
        self._leaps = np.zeros(len(batch), int)

    def restart(self, state: State) -> None:
        super().restart(state)
        self._start_anew()

    def peaks(self) -> Array:
        batch = self.batch
        peaks = self._peaks.swapaxes(0, 1)
        if not batch.tracked:
            return peaks
        # An event at the very end may have set a value above any that the solver saw.
        last = program_of(batch.system.model, *batch.tracked)(batch.t, batch.y, batch.parameters)
        heights = peaks[0]
        return np.where(last > heights, [last, np.broadcast_to(batch.t, last.shape)], peaks)

    def time_slice(self) -> None:
        running = self.batch.running
        methods = self.solver_state[Field.METHOD].take(running)
        if len(running) == 1 or methods.min() == methods.max():
            self._advance(Method(int(methods[0])), running)
        else:
            for method in np.unique(methods):
                self._advance(Method(int(method)), running[methods == method])
        self._warn_of_missed_changes()
        if self._counters[Counter.HALTS]:
            self._counters[Counter.HALTS] = 0
            self._handle_halts(running)
        if self._is_logged:
            log_moves(self.batch, self.route, running, methods, self.solver_state[Field.METHOD, running])

    def _warn_of_missed_changes(self) -> None:
        batch = self.batch
        if self._counters[Counter.UNPROVED]:
            batch.warn(
                "A condition, min or max stays so near its threshold that it could only be sampled, so a brief switch "
                "may have been missed. Check whether its two sides are meant to be equal."
            )
        if self._counters[Counter.UNSEEN]:
            batch.warn(
                "The argument of a root, a power or a division stays so near zero that it could not be followed, so a "
                "brief pulse may have been missed. Look for the difference of two values that are equal."
            )

    def _advance(self, method: Method, which: Array) -> None:
        """Take these runs towards their stops by one method, for one time slice."""
        if method not in self._calls:
            self._calls[method] = self._prepare(method)
        call, steps_per_slice = self._calls[method]
        call["which"] = which
        call["which_count"] = len(which)
        # The events of every run are looked at after each slice, so a vast batch must have longer slices.
        self._counters[Counter.BUDGET] = max(steps_per_slice, len(which) // self.route.lanes)
        call()
        traced = self._counters[Counter.TRACED]
        if traced:
            self.batch.trace.append(self._trace[:traced].copy())
            self._counters[Counter.TRACED] = 0

    def _prepare(self, method: Method) -> _MethodCall:
        batch = self.batch
        if self._is_logged:
            log_method(batch, self.route, method, self.rtol)
        code = method_code(batch.system, self.route, method)
        is_large = len(batch.y) > 10 * _FEW_STATES
        longest_step = float(batch.end)
        if self.is_second_route and code.can_hide:
            longest_step /= 200  # the second route does not rely on the bounds by which the first finds a pulse
        arguments: dict[str, Argument] = {
            **batch.kernel_arguments(),
            **code.arguments,
            **(self._histories.arguments if self._histories else {}),
            "solver_state": self.solver_state,
            "peaks": self._peaks,
            "vanished_at": batch.vanished_at,
            "counters": self._counters,
            "trace": self._trace,
            "longest_traced_step": (2 if is_large else MOST_TRACED_PER_STEP) * batch.end / max(len(batch.times) - 1, 1),
            "first_method": self._first_method,
            "reads_within_steps": bool(len(batch.times) or len(batch.watched) or batch.tracked),
            "rtol": self.rtol,
            "share_at_zero": self.rtol * (1e-12 if self.is_second_route else 1e-3),
            "switch_precision": 0.0 if self.route.lanes == 1 else min(1e-4 * self.rtol, 1e-13),
            "longest_step": longest_step,
            "worthwhile_steps": 20_000 if is_large or self._is_shown else 200,
        }
        if method != Method.SERIES and self.solver_state[Field.ALLOWS_ROUNDING].any():
            arguments["rounding_code"] = rounding_code(batch.system, self.route.lanes)
        return _MethodCall(KernelCall(code.kernel, arguments), steps_per_slice=_WORK_PER_SLICE // code.work + 1)

    def _handle_halts(self, running: Array) -> None:
        halts = self.solver_state[Field.HALT, running]
        self.solver_state[Field.HALT, running] = Halt.NONE
        for run in running[halts == Halt.HISTORY_FULL].tolist():
            if not (self._histories and self._histories.grow(run)):
                self.batch.fail(
                    run, "one lag spans more steps than can be stored. Shorten it, or slow the fastest rate"
                )
        at_limit = running[halts == Halt.STEP_LIMIT]
        if at_limit.size:
            self._extend_or_fail(at_limit)
        stuck = running[halts == Halt.STUCK]
        if stuck.size:
            has_leapt = self._leap(stuck)
            self._try_last_resort(stuck[~has_leapt])

    def _fail(self, runs: Array) -> None:
        if runs.size:
            reason = self.batch.failure or explain_ode_failure(self.batch, runs[0])  # only the first is recorded
            self.batch.fail(runs, reason)

    def _allow_for_rounding(self, runs: Array) -> None:
        """Let the tolerance of these runs take in the rounding error of their rates."""
        allows = self.solver_state[Field.ALLOWS_ROUNDING]
        if runs.size and not allows.any():
            self._calls.clear()  # so that they are given the code for it
        allows[runs] = 1

    def _extend_or_fail(self, runs: Array) -> None:
        """Give more steps to runs that have used theirs up, but fail those that made too little progress with them."""
        batch = self.batch
        is_watched_closely = batch.is_displayed or (self.is_second_route and len(batch) == 1)
        least_progress = _LEAST_DISPLAYED_PROGRESS if is_watched_closely else _LEAST_PROGRESS
        progress = batch.t[runs] - self._times_at_limit[runs]
        self._fail(runs[progress < least_progress * batch.end])
        self._times_at_limit[runs] = batch.t[runs]
        self.solver_state[Field.STEPS_LEFT, runs] = _MANY_STEPS // (10 if self.is_second_route else 1)
        self._allow_for_rounding(runs)

    def _leap(self, runs: Array) -> Array:
        """Take stuck runs over an instant by a straight line, and return a mask of those for which that is sound.

        No method can step onto a point past which a rate is undefined, as a root's is past zero. The leap is sound if
        it flips a switch or empties a state that would not slow down on its way, and if each other state hardly moves
        or hardly changes its rate.
        """
        batch = self.batch
        system = batch.system
        t, y, p = batch.t[runs], batch.y[:, runs], batch.p[:, runs]
        end = np.minimum(t * (1 + INSTANT), batch.stop[runs])
        rates = system.rates(t, y, p)
        new = y + (end - t) * rates
        is_emptied = (y != 0) & (np.sign(new) != np.sign(y)) & np.isfinite(new)
        rates_halfway = system.rates(t, np.where(is_emptied, y / 2, y), p)
        is_emptied &= np.abs(rates_halfway) > 0.499 * np.abs(rates)
        new[is_emptied] = 0
        has_flipped = (np.abs(system.watched(end, new, p) - batch.watched[:, runs]) > 0).any(axis=0)
        line_error = np.fmin(np.abs(new - y), (end - t) * np.abs(system.rates(end, new, p) - rates))
        is_accurate = line_error <= 1e-7 * np.abs(y) + 1e-10 * np.abs(y).max(axis=0)
        is_sound = (is_emptied.any(axis=0) | has_flipped) & (is_emptied | is_accurate).all(axis=0)
        is_sound &= self._leaps[runs] < _MOST_LEAPS
        leaping = runs[is_sound]
        batch.t[leaping] = end[is_sound]
        batch.y[:, leaping] = new[:, is_sound]
        self._leaps[leaping] += 1
        self._start_steps_again(leaping)
        return is_sound

    def _start_steps_again(self, runs: Array) -> None:
        self.solver_state[Field.NEXT_STEP, runs] = 1e-9 * self.batch.end
        self.solver_state[Field.IS_UNDER_WAY, runs] = 0

    def _try_last_resort(self, runs: Array) -> None:
        """Move stuck runs to the last resort. Fail those that are on it already, or whose rates are undefined."""
        batch = self.batch
        state = self.solver_state
        rates = batch.system.rates(batch.t[runs], batch.y[:, runs], batch.p[:, runs])
        is_sound = np.isfinite(rates).all(axis=0) & (np.abs(batch.y[:, runs]).max(axis=0) < BLOWN_UP)
        may_try = is_sound & (state[Field.METHOD, runs] < Method.LAST_RESORT)
        self._fail(runs[~may_try])
        state[Field.METHOD, runs[may_try]] = Method.LAST_RESORT
        self._allow_for_rounding(runs[may_try])
        self._start_steps_again(runs[may_try])


class SecondRoute(Lanes):
    """Radau's method, which checks the other methods, and shares no error estimate or choice of step with them."""

    is_second_route = True
