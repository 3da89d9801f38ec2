"""What the code of every ODE method shares: it takes the runs a block at a time, each run in a lane.

Each lane has its own time, step and error control, so a run's result never depends on its neighbours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

from ztui.compiler.vector_code import Code, Index, Memory, Value

TRACE_LINES = 4000  # after so many, the code returns so that they can be collected
MOST_TRACED_PER_STEP = 8
_MOST_PICKED = 20  # states that are worked out one by one; for more, a loop goes over all


class Method(IntEnum):
    """A run moves between them as it needs. `compiling` says which method each is on each route."""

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
    """All that a method's code knows of a model, unless it is written out for that model."""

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


class Block:
    """Writes the code that loads a block of runs and stores it again. Its tables have a column for each lane."""

    def __init__(self, code: Code, shape: Shape) -> None:
        self.code, self.shape = code, shape
        self.counters = code.array("counters")
        self._budget = code.variable(self.counters.word(Counter.BUDGET))
        self.runs = code.table(1)  # as whole numbers
        self._next_row = code.table(1)
        self.t = code.table(1)
        self.stop = code.table(1)
        self.y = code.table(shape.states)
        self.p = code.table(shape.parameters + 1)  # a method may pass one of its own
        self.watched = code.table(shape.watched)

    def each_state(self, picked: tuple[int, ...] | None = None) -> Iterable[Index]:
        """A loop over all the states, or over at least the `picked` ones."""
        if picked is not None and len(picked) <= _MOST_PICKED:
            return picked
        return self.code.each(0, self.shape.states)

    def blocks(self, *more: tuple[str, Memory, int]) -> Iterator[None]:
        """The loop over the blocks. Spare lanes hold the last run again, at its stop.

        `more` are further arrays [row, run] to load and store, each as its name, its table and its number of rows.
        """
        code, shape, count = self.code, self.shape, self.code.word("which_count")
        changed = (("t", self.t, 1), ("y", self.y, shape.states), *more)
        fixed = (("stop", self.stop, 1), ("p", self.p, shape.parameters), ("watched", self.watched, shape.watched))
        for first in code.counting(0, count, code.lanes):
            code.leave_if(self._budget.value <= 0)
            for lane in code.counting(0, code.lanes):
                run = code.array("which").word(code.least(first + lane, count - 1))
                self.runs.set_word(lane, run)
                self._next_row.set_word(lane, code.array("times").word(code.array("filled").word(run)))
            used = code.least(count - first, code.lanes)
            # Where the runs stand side by side, as most do, a row is one vector.
            is_whole = used.equals(code.lanes) & (self.runs.word(code.lanes - 1) - self.runs.word(0) < code.lanes)
            self._copy((*changed, *fixed), is_whole, code.lanes, is_loading=True)
            for lane in code.counting(used, code.lanes):
                self.stop.set_word(lane, 0)
            yield
            self._copy(changed, is_whole, used, is_loading=False)

    def _copy(self, arrays: Iterable[tuple[str, Memory, int]], is_whole: Value, lanes: Index, is_loading: bool) -> None:
        code, runs = self.code, self.code.word("run_count")
        arrays = [array for array in arrays if array[-1]]
        with code.when(is_whole):
            for name, table, rows in arrays:
                for row in code.each(0, rows):
                    vector = code.array(name).from_word(row * runs + self.runs.word(0))
                    if is_loading:
                        table[row] = vector[0]
                    else:
                        vector[0] = table[row]
        if code.lanes == 1:
            return
        with code.when(~is_whole):
            for lane in code.counting(0, lanes):
                for name, table, rows in arrays:
                    for row in code.each(0, rows):
                        place, own_place = row * runs + self.runs.word(lane), row * code.lanes + lane
                        if is_loading:
                            table.set_word(own_place, code.array(name).word(place))
                        else:
                            code.array(name).set_word(place, table.word(own_place))

    def steps(self, may_step: Callable[[], Value]) -> Iterator[Value]:
        """The loop over a block's steps. It gives the mask of the lanes that have a way to go, and may."""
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
        """Whether any of these watched values differs from what it was at the lane's last stop."""
        found = self.code.variable(0, "mask")
        for index in self.code.counting(0, self.shape.watched):
            found.set(found.value | (abs(watched[index] - self.watched[index]) > 0))
        return found.value

    def add_to_trace(self, time: Value, states: Memory) -> None:
        """Of a displayed run. It ends the time slice once the trace is full."""
        code, count = self.code, self.counters.word(Counter.TRACED)
        line = code.array("trace").after(count * (1 + self.shape.states))
        line[0] = time
        for state in self.each_state():
            line[1 + state] = states[state]
        self.counters.set_word(Counter.TRACED, count + 1)
        self._budget.set_where(count >= TRACE_LINES, 0)
