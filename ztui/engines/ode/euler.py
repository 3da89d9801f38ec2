"""Euler's method with a fixed step, as Munz et al. used it. Rows between steps lie on the straight lines it draws."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ztui.compiler.kernel import Argument, Kernel, KernelCall
from ztui.compiler.llvm_backend import native
from ztui.compiler.lowering import System
from ztui.compiler.machine_code import vector_width
from ztui.compiler.numpy_backend import Program
from ztui.compiler.vector_code import Code, Memory, Value
from ztui.engines.base import Engine
from ztui.engines.batch import Batch
from ztui.engines.checks import check_steps
from ztui.engines.ode.blocks import TRACE_LINES, Block, Counter, Shape
from ztui.engines.spec import RunSpec
from ztui.model.errors import InputError
from ztui.model.expressions import Name
from ztui.results import Array

MAX_PAST_VALUES = 50_000_000  # past values that are stored for the delays of a batch
STEP = Name("#step")  # a last parameter, in which the rates are given the length of each step
_WORK_PER_SLICE = 10_000_000  # terms times steps: some hundredths of a second
_ROUNDING = 1e-6  # of a step; times this close are one time


class Euler(Engine):
    """Takes steps that end at the multiples of dt, and at events."""

    trace_rows = 0

    @classmethod
    def check(cls, spec: RunSpec) -> None:
        check_steps(spec)
        if cls.bytes_per_run(spec) > 8 * MAX_PAST_VALUES:
            raise InputError(f"at dt = {spec.step_length:g}, the delays have too many steps to store. Raise dt.")

    @classmethod
    def bytes_per_run(cls, spec: RunSpec) -> int:
        past_values = len(spec.system().delays) * int(spec.t_end / spec.step_length + 2)
        return super().bytes_per_run(spec) + 8 * past_values

    @staticmethod
    def rates_of(system: System) -> Program:
        """Return the slopes that a step follows, as a program whose last parameter is the step's length."""
        return system.rates.with_parameters(STEP.name)

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        system = batch.system
        delays = len(system.delays)
        lanes = 1 if len(batch) == 1 or delays else vector_width()
        shape = Shape(lanes, len(batch.y), len(batch.p), len(batch.watched), batch.is_displayed, delays=delays)
        self._counters = np.zeros(len(Counter), np.int64)
        self._undefined = np.zeros(len(batch))  # for each run, 1 more than the index of a state with no finite value
        self._trace = np.empty((TRACE_LINES + 1, 1 + len(batch.y)) if batch.is_displayed else 0)
        self._budget = _WORK_PER_SLICE // (system.rates.size + 10 * len(batch.y)) + 1
        arguments: dict[str, Argument] = {
            **batch.kernel_arguments(),
            "rates_code": native(self.rates_of(system), lanes),
            "dt": spec.step_length,
            "counters": self._counters,
            "undefined": self._undefined,
            "trace": self._trace,
        }
        if shape.watched:
            arguments["watched_code"] = native(system.watched, lanes)
        if delays:
            arguments |= _past_arguments(batch, spec.step_length)
        self._call = KernelCall(_kernel(shape), arguments)

    def time_slice(self) -> None:
        batch = self.batch
        which = batch.running
        self._call["which"] = which
        self._call["which_count"] = len(which)
        self._counters[:] = 0
        self._counters[Counter.BUDGET] = self._budget
        self._call()
        traced = self._counters[Counter.TRACED]
        if traced:
            batch.trace.append(self._trace[:traced].copy())
        if self._counters[Counter.HALTS]:
            failed = which[self._undefined[which] > 0]
            names = batch.system.source.state_names
            name = names[min(int(self._undefined[failed[0]]), len(names)) - 1]
            batch.fail(failed, f"{name} has no finite value. Check its rates, lower dt, or use the ode engine")
            self._undefined[:] = 0


def _past_arguments(batch: Batch, dt: float) -> dict[str, Argument]:
    """Return the kernel's arguments for delays.

    `past` [run, step, delay] is a ring buffer of the delayed expressions at the latest multiples of dt.
    """
    system = batch.system
    lags = np.nan_to_num(system.lags(0.0, batch.y, batch.parameters)).clip(0)
    size = int(min(lags.max(), batch.end) / dt) + 3
    return {
        "delayed_code": native(system.delayed, 1),
        "lags": lags.T.copy(),
        "first_values": batch.y[-len(lags) :].T.copy(),
        "past": np.zeros((len(batch), size, len(lags))),
        "ring_size": size,
        "latest_steps": np.zeros(len(batch)),
    }


@lru_cache(maxsize=16)
def _kernel(shape: Shape) -> Kernel:
    return Kernel(_EulerCode(shape).generate(), "Euler's method")


class _EulerCode:
    """Generates the kernel that takes Euler's steps for any model of one shape."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.code = code = Code(shape.lanes, unrolls=False)
        self.block = Block(code, shape)
        self.dt = code.number("dt")
        self.undefined = code.table(1)
        self.slopes = code.table(shape.states)
        self.new_y = code.table(shape.states)

    def generate(self) -> Code:
        for _ in self.block.blocks(("undefined", self.undefined, 1)):
            for is_active in self.block.steps(lambda: self.undefined[0].equals(0)):
                self._step(is_active)
        return self.code

    def _step(self, is_active: Value) -> None:
        code, block, dt = self.code, self.block, self.dt
        t = block.t[0]
        stop = block.stop[0]
        # An event shortens one step; the next goes on to the following multiple of dt.
        end = (code.intrinsic("floor", t / dt + _ROUNDING) + 1) * dt
        end = code.where(end > stop - _ROUNDING * dt, stop, end)
        block.p[self.shape.parameters] = end - t
        code.call("rates_code", block.t, block.y, block.p, self.slopes)
        self._states_at(end, self.new_y)
        if self.shape.delays:
            self._look_back(t, end)
        for index in code.counting(self.shape.states - 1, -1, -1):  # backwards, so that the first is the one named
            is_undefined = is_active & ~(abs(self.new_y[index]) < math.inf)
            self.undefined.set_where(0, is_undefined, code.as_real(index + 1))
        moves = is_active & self.undefined[0].equals(0)
        with code.when(is_active & ~moves):
            block.counters.set_word(Counter.HALTS, 1)
        row = code.table(self.shape.states)
        block.write_rows(moves, end, lambda time: self._states_at(time, row))
        block.t.set_where(0, moves, end)
        for state in block.each_state():
            block.y.set_where(state, moves, self.new_y[state])
        if self.shape.is_traced:
            block.add_to_trace(block.t[0], block.y)
        if self.shape.watched:
            watched = code.table(self.shape.watched)
            code.call("watched_code", block.t, block.y, block.p, watched)
            block.stop_here(block.has_switched(watched))

    def _states_at(self, time: Value, states: Memory) -> Memory:
        elapsed = time - self.block.t[0]
        for state in self.block.each_state():
            states[state] = self.block.y[state] + elapsed * self.slopes[state]
        return states

    def _look_back(self, t: Value, end: Value) -> None:
        """Store the delayed expressions at t, and interpolate between stored steps for the delays' values at `end`."""
        code, block = self.code, self.block
        count = self.shape.delays
        run = block.runs.word(0)
        size = code.word("ring_size")
        latest = code.array("latest_steps").after(run)

        def past(step: Value) -> Memory:
            return code.array("past").after((run * size + code.whole(step) % size) * count)

        step = code.intrinsic("roundeven", t / self.dt)
        with code.when(abs(t / self.dt - step) < _ROUNDING):
            code.call("delayed_code", block.t, block.y, block.p, past(step))
            latest[0] = step
        for delay in code.counting(0, count):
            place = code.least((end - code.array("lags")[run * count + delay]) / self.dt, latest[0])
            before = code.intrinsic("floor", place + _ROUNDING)
            state = self.shape.states - count + delay
            self.new_y[state] = code.array("first_values")[run * count + delay]
            with code.when(before >= 0):
                low, high = past(before)[delay], past(before + 1)[delay]
                self.new_y[state] = low + code.greatest(place - before, 0) * (high - low)
