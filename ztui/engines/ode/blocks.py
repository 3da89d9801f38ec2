"""What the code of every ODE method shares: it takes the runs a block at a time, each run in a lane.

Each lane has its own time, step and error control, so a run's result never depends on its neighbours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ztui.compiler.vector_code import Code, Index, Memory, Value

TRACE_LINES = 4000  # after so many, the code returns so that they can be collected
MOST_TRACED_PER_STEP = 8
_MOST_PICKED = 20  # states that are worked out one by one; for more, a loop goes over all


class Method(IntEnum):
    """The kinds of method between which a run moves as it needs. `compiling` chooses the actual method for each."""

    SERIES = 0
    EXPLICIT = 1
    STIFF = 2
    LAST_RESORT = 3


class Halt(IntEnum):
    """Why the code has left a run to its caller."""

    NONE = 0
    STUCK = 1  # its step has shrunk to nothing
    STEP_LIMIT = 2
    HISTORY_FULL = 3


class Field(IntEnum):
    """The rows of the solver state, which is [field, run]. From ATOL on stands each state's absolute tolerance."""

    METHOD = 0
    HALT = 1
    NEXT_STEP = 2
    STEPS_LEFT = 3  # before it halts
    EVIDENCE = 4  # in how many of the latest steps another method would have done better
    IS_UNDER_WAY = 5  # its last step ended at no stop and no switch
    ALLOWS_ROUNDING = 6  # its tolerance takes in the rounding error of its rates
    STEEP_STEPS = 7  # how many were cut short by a steep function
    ATOL = 8


class Counter(IntEnum):
    """The places in the array of whole numbers through which the code reports."""

    BUDGET = 0  # of steps; it counts down
    TRACED = 1  # lines in the trace
    HALTS = 2  # this and the rest are flags
    UNPROVED = 3  # some stretch was only sampled for switches
    UNSEEN = 4  # some step was too long to see what a steep function did within it


@dataclass(frozen=True)
class Shape:
    """The sizes of a model and its batch. Only Taylor's method and the stiff ones need to know more of the model."""

    lanes: int
    states: int
    parameters: int
    watched: int
    is_traced: bool  # its one run is displayed
    tracked: int = 0
    delays: int = 0  # so many of the last states are delayed values
    # The indices of the states that each part of the model's code reads. None is for a part that it does not have.
    watched_states: tuple[int, ...] = ()
    output_states: tuple[int, ...] = ()  # of what is delayed or tracked
    steep_states: tuple[int, ...] | None = None


class RunArray(NamedTuple):
    """A kernel's argument of shape [row, run], and the table [row, lane] that holds a block's part of it."""

    name: str
    table: Memory
    rows: int


class Block:
    """Generates the code that loads a block of runs and stores it again. Its tables have a column for each lane."""

    def __init__(self, code: Code, shape: Shape) -> None:
        self.code = code
        self.shape = shape
        self.counters = code.array("counters")
        self._budget = code.variable(self.counters.word(Counter.BUDGET))
        self.runs = code.table(1)  # each lane's index in the batch, as an int
        self._next_row = code.table(1)  # the time of each lane's next row
        self.t = code.table(1)
        self.stop = code.table(1)
        self.y = code.table(shape.states)
        self.p = code.table(shape.parameters + 1)  # a method may pass one of its own
        self.watched = code.table(shape.watched)

    def each_state(self, picked: tuple[int, ...] | None = None) -> Iterable[Index]:
        """Generate a loop over the indices of all the states, or of at least the `picked` ones."""
        if picked is not None and len(picked) <= _MOST_PICKED:
            return picked
        return self.code.each(0, self.shape.states)

    def blocks(self, *extra_arrays: tuple[str, Memory, int]) -> Iterator[None]:
        """Generate the loop over the blocks. Spare lanes hold the last run again, and do not move.

        The `extra_arrays` are loaded and stored with the times and the states. Each has the fields of a `RunArray`.
        """
        code = self.code
        shape = self.shape
        run_count = code.word("which_count")
        changing = [RunArray("t", self.t, 1), RunArray("y", self.y, shape.states)]
        changing += [RunArray(*array) for array in extra_arrays]
        fixed = [
            RunArray("stop", self.stop, 1),
            RunArray("p", self.p, shape.parameters),
            RunArray("watched", self.watched, shape.watched),
        ]
        for first in code.counting(0, run_count, code.lanes):
            code.leave_if(self._budget.value <= 0)
            self._assign_lanes(first, run_count)
            used_lanes = code.least(run_count - first, code.lanes)
            # Where the runs stand side by side, as most do, a row is one vector.
            is_full = used_lanes.equals(code.lanes)
            is_contiguous = is_full & (self.runs.word(code.lanes - 1) - self.runs.word(0) < code.lanes)
            self._copy(changing + fixed, is_contiguous, code.lanes, is_loading=True)
            for lane in code.counting(used_lanes, code.lanes):
                self.stop.set_word(lane, 0)
            yield
            self._copy(changing, is_contiguous, used_lanes, is_loading=False)

    def _assign_lanes(self, first: Value, run_count: Value) -> None:
        code = self.code
        for lane in code.counting(0, code.lanes):
            run = code.array("which").word(code.least(first + lane, run_count - 1))
            self.runs.set_word(lane, run)
            self._next_row.set_word(lane, code.array("times").word(code.array("filled").word(run)))

    def _copy(self, arrays: list[RunArray], is_contiguous: Value, lanes: Index, is_loading: bool) -> None:
        code = self.code
        batch_size = code.word("run_count")
        arrays = [array for array in arrays if array.rows]
        with code.when(is_contiguous):
            for array in arrays:
                self._copy_vectors(array, batch_size, is_loading)
        if code.lanes == 1:
            return
        with code.when(~is_contiguous):
            for lane in code.counting(0, lanes):
                for array in arrays:
                    self._copy_lane(array, batch_size, lane, is_loading)

    def _copy_vectors(self, array: RunArray, batch_size: Value, is_loading: bool) -> None:
        for row in self.code.each(0, array.rows):
            vector = self.code.array(array.name).from_word(row * batch_size + self.runs.word(0))
            if is_loading:
                array.table[row] = vector[0]
            else:
                vector[0] = array.table[row]

    def _copy_lane(self, array: RunArray, batch_size: Value, lane: Value, is_loading: bool) -> None:
        code = self.code
        for row in code.each(0, array.rows):
            in_batch = row * batch_size + self.runs.word(lane)
            in_block = row * code.lanes + lane
            if is_loading:
                array.table.set_word(in_block, code.array(array.name).word(in_batch))
            else:
                code.array(array.name).set_word(in_batch, array.table.word(in_block))

    def steps(self, may_step: Callable[[], Value]) -> Iterator[Value]:
        """Generate the loop over a block's steps. It yields the mask of the lanes short of their stop that may step."""
        with self.code.loop():
            is_active = (self.t[0] < self.stop[0]) & may_step()
            self.code.leave_if(~self.code.any(is_active) | (self._budget.value <= 0))
            self._budget.set(self._budget.value - 1)
            yield is_active

    def stop_here(self, mask: Value) -> None:
        """Leave these lanes where they are, since an event may be due."""
        self.stop.set_where(0, mask, 0)

    def write_rows(self, moves: Value, end: Value, states_at: Callable[[Value], Memory]) -> None:
        """Write the rows that are due before the end of each moving lane's step."""
        code = self.code
        with code.loop():
            times = self._next_row[0]
            is_due = moves & (times < end)
            code.leave_if(~code.any(is_due))
            states = states_at(times)
            for lane in code.lanes_in(is_due):
                run = self.runs.word(lane)
                filled = code.array("filled").word(run)
                first = (run * code.word("row_count") + filled) * self.shape.states
                for state in self.each_state():
                    code.array("rows").set_word(first + state, states.word(state * code.lanes + lane))
                code.array("filled").set_word(run, filled + 1)
                self._next_row.set_word(lane, code.array("times").word(filled + 1))

    def has_switched(self, watched: Memory) -> Value:
        """Return the mask of the lanes in which a watched value differs from what it was at the last stop."""
        differs = self.code.variable(0, "mask")
        for index in self.code.counting(0, self.shape.watched):
            differs.set(differs.value | (abs(watched[index] - self.watched[index]) > 0))
        return differs.value

    def add_to_trace(self, time: Value, states: Memory) -> None:
        """Add a point to the trace of a displayed run, and end the time slice once the trace is full."""
        code = self.code
        count = self.counters.word(Counter.TRACED)
        line = code.array("trace").after(count * (1 + self.shape.states))
        line[0] = time
        for state in self.each_state():
            line[1 + state] = states[state]
        self.counters.set_word(Counter.TRACED, count + 1)
        self._budget.set_where(count >= TRACE_LINES, 0)
