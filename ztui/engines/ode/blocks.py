"""What the code of every ODE method shares: it takes the runs a block at a time, each run in a lane.

Each lane has its own time, step and error control, so a run's result never depends on its neighbours.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ztui.compiler.machine_code import MachineCode
from ztui.compiler.vector_code import Code, Memory, Value
from ztui.engines.batch import FLOOR
from ztui.results import Array

# A run moves from each method to the next, and never back.
TAYLOR, EXPLICIT, STIFF, STUCK = range(4)
# The rows of what is remembered of each run. From ATOL on stands the absolute tolerance of each state.
METHOD, NEXT_STEP, STEPS, STIFF_STEPS, SWITCH_BEFORE, LOOSE_ATOL, ATOL = range(7)

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


@dataclass(frozen=True)
class Shape:
    lanes: int
    states: int
    parameters: int
    watched: int
    tracked: int
    is_traced: bool = False  # its one run is displayed


class Words(NamedTuple):
    """The addresses and the counts that the code is given. The arrays are as in `BatchArrays` and `Peaks`."""

    budget: int  # of steps; it counts down
    traced: int  # points in `trace`; it counts up
    which_count: int
    runs: int  # in the batch
    row_count: int
    which: int
    t: int
    stop: int
    y: int
    p: int
    watched: int
    is_chattering: int  # [run], as doubles
    times: int  # with infinity after the last
    rows: int
    filled: int
    remembered: int  # [row of those above, run]
    can_regrow: int  # [state], as doubles: whether it needs a relative error however small it gets
    peaks: int
    trace: int  # [point, 1 + state]
    outputs_code: int  # gives the watched values, the tracked ones, and their slopes
    rates_code: int  # or for Taylor's method, its constants
    jacobian_code: int
    sparsity: int


class Numbers(NamedTuple):
    rtol: float
    loose_share: float  # of the least state at the start, which is the absolute tolerance of a state at or below zero
    longest_step: float
    end: float
    row_spacing: float


class Solver:
    """A method's machine code for one model."""

    def __init__(self, code: Code) -> None:
        self.machine_code = MachineCode(code.text())
        self._scratch = code.scratch_rows * code.lanes
        self._function = _SIGNATURE(self.machine_code.address)

    def __call__(self, words: Words, numbers: Numbers) -> int:
        """Work for one time slice, without the GIL, and return how many points were traced."""
        own, scratch = (ctypes.c_int64 * len(words))(*words), np.empty(self._scratch + 8)
        self._function(own, (ctypes.c_double * len(numbers))(*numbers), address_of(scratch) + 63 & -64)
        return own[Words._fields.index("traced")]


def address_of(array: Array) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


class Block:
    """Writes the code that loads a block of runs and stores it again. Its tables have a column for each lane."""

    def __init__(self, code: Code, shape: Shape, method: int) -> None:
        self.code, self.shape, self.method = code, shape, method
        self.word = dict(zip(Words._fields, map(code.words.word, range(len(Words._fields)))))
        self.number = dict(zip(Numbers._fields, map(code.numbers.number, range(len(Numbers._fields)))))
        self._budget = code.variable(self.word["budget"])
        self._runs = code.table(1)
        self._next_row = code.table(1)
        self.t, self.stop, self._is_chattering = code.table(1), code.table(1), code.table(1)
        self.y = code.table(shape.states)
        self.p = code.table(shape.parameters)
        self._watched = code.table(shape.watched)
        self.own = code.table(ATOL + shape.states)
        self.peaks = code.table(2 * shape.tracked)

    def memory(self, name: str) -> Memory:
        return self.code.memory_at(self.word[name])

    def each_state(self) -> Iterator[int | Value]:
        return self.code.each(0, self.shape.states)

    def blocks(self) -> Iterator[None]:
        """The loop over the blocks. Spare lanes hold the last run again, at its stop."""
        code, shape, count = self.code, self.shape, self.word["which_count"]
        changed = (
            ("t", self.t, 1),
            ("y", self.y, shape.states),
            ("remembered", self.own, ATOL + shape.states),
            ("peaks", self.peaks, 2 * shape.tracked),
        )
        fixed = (("p", self.p, shape.parameters), ("watched", self._watched, shape.watched))
        for first in code.counting(0, count, code.lanes):
            code.leave_if(self._budget.value <= 0)
            for lane in code.counting(0, code.lanes):
                run = self.memory("which").word(code.least(first + lane, count - 1))
                self._runs.set_word(lane, run)
                self.stop.set_word(lane, code.where(first + lane < count, self.memory("stop").word(run), 0))
                self._next_row.set_word(lane, self.memory("times").word(self.memory("filled").word(run)))
                for name, table, rows in (
                    *changed,
                    *fixed,
                    ("is_chattering", self._is_chattering, int(shape.watched > 0)),
                ):
                    for row in code.each(0, rows):
                        table.set_word(row * code.lanes + lane, self.memory(name).word(row * self.word["runs"] + run))
            self._start_anew()
            yield
            for lane in code.counting(0, code.least(count - first, code.lanes)):
                run = self._runs.word(lane)
                for name, table, rows in changed:
                    for row in code.each(0, rows):
                        self.memory(name).set_word(row * self.word["runs"] + run, table.word(row * code.lanes + lane))

    def _start_anew(self) -> None:
        """Set the first step and the tolerances of the lanes that have none."""
        code, own = self.code, self.own
        is_new, least = own[NEXT_STEP].equals(0), code.variable(1.0)
        with code.when(is_new):
            for state in self.each_state():
                size = abs(self.y[state])
                least.set(code.least(code.where(size > 1e-100, size, 1), least.value))
            loose = self.number["loose_share"] * least.value
            for row, value in (
                (NEXT_STEP, (4e-3 if self.method == TAYLOR else 1e-3) * self.number["end"]),
                (SWITCH_BEFORE, np.inf),
                (LOOSE_ATOL, loose),
            ):
                own[row] = code.where(is_new, value, own[row])
            for state in self.each_state():
                atol = code.where((self.y[state] > 0) & self._can_regrow(state), FLOOR, loose)
                own[ATOL + state] = code.where(is_new, atol, own[ATOL + state])

    def _can_regrow(self, state: int | Value) -> Value:
        return self.memory("can_regrow").number(state) > 0

    def steps(self) -> Iterator[Value]:
        """The loop over a block's steps. It gives the mask of the lanes that have a way to go."""
        with self.code.loop():
            is_active = (self.t[0] < self.stop[0]) & self.own[METHOD].equals(self.method)
            self.code.leave_if(~self.code.any(is_active) | (self._budget.value <= 0))
            self._budget.set(self._budget.value - 1)
            yield is_active

    def end_slice(self) -> None:
        self._budget.set(0)

    def hand_over(self, mask: Value, method: int) -> None:
        self.own[METHOD] = self.code.where(mask, method, self.own[METHOD])
        self.own[STIFF_STEPS] = self.code.where(mask, 0, self.own[STIFF_STEPS])

    def move(self, mask: Value, t: Value, y: Memory) -> None:
        """Take these lanes to the end of their step, and tighten the tolerance of states that can grow again."""
        code, own = self.code, self.own
        self.t[0], loose = code.where(mask, t, self.t[0]), own[LOOSE_ATOL]
        for state in self.each_state():
            self.y[state] = new = code.where(mask, y[state], self.y[state])
            # A state that has only just left zero, or that goes below it, has no size for its error to be relative to.
            atol = own[ATOL + state]
            finer = code.where(new.equals(0) | (new < -1e10 * FLOOR), loose, code.greatest(atol * 1e-3, FLOOR))
            own[ATOL + state] = code.where(mask & self._can_regrow(state), finer, atol)

    def halt(self, mask: Value) -> None:
        """Leave these lanes where they are, since an event may be due."""
        self.stop[0] = self.code.where(mask, 0, self.stop[0])

    @property
    def next_row(self) -> Value:
        return self._next_row[0]

    def write_rows(self, is_due: Callable[[Value], Value], states_at: Callable[[Value], Memory]) -> None:
        """Write each lane's rows for as long as their times are due."""
        code, word = self.code, self.word
        with code.loop():
            code.leave_if(~code.any(due := is_due(times := self.next_row)))
            states = states_at(times)
            for lane in code.lanes_in(due):
                run = self._runs.word(lane)
                filled = self.memory("filled").word(run)
                first = (run * word["row_count"] + filled) * self.shape.states
                for state in self.each_state():
                    self.memory("rows").set_word(first + state, states.word(state * code.lanes + lane))
                self.memory("filled").set_word(run, filled + 1)
                self._next_row.set_word(lane, self.memory("times").word(filled + 1))

    def has_switched(self, outputs: Memory) -> Value:
        """Whether a watched value among the outputs differs from what it was at the lane's last stop."""
        found = self.code.variable(0, "mask")
        for index in self.code.each(0, self.shape.watched):
            found.set(found.value | (abs(outputs[index] - self._watched[index]) > 0))
        return found.value & self._is_chattering[0].equals(0) if self.shape.watched else found.value

    def record_peak(self, index: int | Value, mask: Value, height: Value, t: Value) -> None:
        is_higher, time = mask & (height > self.peaks[index]), self.shape.tracked + index
        self.peaks[index] = self.code.where(is_higher, height, self.peaks[index])
        self.peaks[time] = self.code.where(is_higher, t, self.peaks[time])
