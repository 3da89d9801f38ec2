"""A run's past, for delays: each delayed expression as a polynomial, a *piece*, over each of the solver's latest steps.

Steps end on the times at which a jump comes round again, as in RETARD: Hairer, Norsett and Wanner, "Solving Ordinary
Differential Equations I", II.17. A model with delays is solved in one lane, since each run reads a past of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from math import inf
from typing import NamedTuple

import numpy as np

from ztui.compiler.kernel import Argument, address_of
from ztui.compiler.lowering import System
from ztui.compiler.vector_code import Index, Memory, Value
from ztui.engines.batch import Batch
from ztui.engines.ode.blocks import Block
from ztui.model.expressions import reach
from ztui.results import Array

DEGREE = 7  # of a piece
FIRST_PIECES = 64
_MOST_BYTES = 400_000_000  # of one run's past
_SMOOTH = 6  # derivatives; a jump in a higher one is left to the error control
_MANY_LAGS = 4
_SAME_TIME = 1e-12  # as a share of the span

# The columns of a piece. JUMP is the lowest derivative that may jump at its start. Each delay's coefficients follow.
START, LENGTH, JUMP, COEFFICIENTS = range(4)


class Ledger(IntEnum):
    """The integers that describe a run's ring buffer. Piece n is at n modulo the ring's size, which is a power of 2."""

    ADDRESS = 0  # of the ring
    SIZE = 1
    OLDEST = 2  # the number of the oldest piece that it holds
    COUNT = 3  # of the pieces that there have been
    # Each delay has two more: the piece that it last read, and the first whose jump may still lie ahead of it.
    CURSORS = 4


class Breakpoint(NamedTuple):
    """A time at which a delay brings an earlier jump round again."""

    time: Value
    jump: Value  # the lowest derivative that may jump then


def piece_size(delays: int) -> int:
    """Return how many doubles a piece takes, in a model with so many delays."""
    return COEFFICIENTS + delays * (DEGREE + 1)


class Histories:
    """The memory for the past of each run of a batch. Its `arguments` are those that `HistoryCode` reads."""

    def __init__(self, batch: Batch) -> None:
        system = batch.system
        count = len(system.delays)
        first_rings = np.empty((len(batch), FIRST_PIECES, piece_size(count)))
        self._rings: list[Array] = list(first_rings)
        self._ledgers = np.zeros((len(batch), Ledger.CURSORS + 2 * count), np.int64)
        self._ledgers[:, Ledger.ADDRESS] = address_of(first_rings) + np.arange(len(batch)) * first_rings.strides[0]
        self._ledgers[:, Ledger.SIZE] = FIRST_PIECES
        self.arguments: dict[str, Argument] = {
            "ledgers": self._ledgers,
            "lags": system.lags(0.0, batch.y, batch.parameters).T.copy(),
            "first_values": batch.y[-count:].T.copy(),
            "next_jumps": np.zeros(len(batch)),
            "smoothing": _smoothing(system),
        }

    def grow(self, run: int) -> bool:
        """Give a run's ring more room, or return False if it may have no more."""
        old = self._rings[run]
        ledger = self._ledgers[run]
        if 4 * old.nbytes > _MOST_BYTES:
            return False
        new = np.empty((4 * len(old), old.shape[1]))
        self._rings[run] = new
        numbers = np.arange(ledger[Ledger.OLDEST], ledger[Ledger.COUNT])
        new[numbers % len(new)] = old[numbers % len(old)]
        ledger[Ledger.ADDRESS] = address_of(new)
        ledger[Ledger.SIZE] = len(new)
        return True


def _smoothing(system: System) -> int:
    """By how many derivatives a jump is taken to be smoother each time that it comes round."""
    delayed_values = system.model.state_names[-len(system.delays) :]
    if len(set(system.lags.outputs)) >= _MANY_LAGS:
        return 2  # follow only the roughest jumps
    if not reach(system.delayed.steps, *system.delayed.outputs).isdisjoint(delayed_values):
        return 0  # a nested delay passes a jump on
    return 1


class HistoryCode:
    """Generates the code that reads and extends the past of the block's one run."""

    def __init__(self, block: Block) -> None:
        code = block.code
        self.code = code
        self.delays = block.shape.delays
        self._first_delayed = block.shape.states - self.delays
        run = block.runs.word(0)
        self._ledger = code.array("ledgers").after(run * (Ledger.CURSORS + 2 * self.delays))
        self._lags = code.array("lags").after(run * self.delays)
        self._first_values = code.array("first_values").after(run * self.delays)
        self._next_jump = code.array("next_jumps").after(run)  # the lowest derivative that may jump where it stands
        self._same = _SAME_TIME * code.number("end")
        self._has_trial = code.variable(0, "int")  # 1 while the step being tried has a piece

    def _piece(self, number: Value) -> Memory:
        ring = self.code.memory_at(self._ledger.word(Ledger.ADDRESS))
        return ring.after((number & (self._ledger.word(Ledger.SIZE) - 1)) * piece_size(self.delays))

    def shortest_lag(self) -> Value:
        """Return the shortest lag above zero. A lag of zero is not read from the past."""
        shortest = self.code.variable(inf)
        for delay in self.code.each(0, self.delays):
            shortest.set_where((self._lags[delay] > 0) & (self._lags[delay] < shortest.value), self._lags[delay])
        return shortest.value

    def is_full(self, t: Value) -> Value:
        """Return a mask that is true if the next piece would overwrite one that a delay has yet to read."""
        code = self.code
        oldest = self._ledger.word(Ledger.OLDEST)
        is_full = code.variable(0, "mask")
        with code.when(self._ledger.word(Ledger.COUNT) - oldest >= self._ledger.word(Ledger.SIZE)):
            for delay in code.each(0, self.delays):
                is_ahead = self._piece(oldest + 1)[START] + self._lags[delay] >= t - 4 * self._same
                is_reached = self._piece(oldest)[START] + self._lags[delay] <= code.number("end")
                is_full.set(is_full.value | (is_ahead & is_reached))
        return is_full.value

    def start_step(self, is_fresh: Value) -> None:
        """Free the place of the step's piece. The ring must not be full."""
        code = self.code
        ledger = self._ledger
        last_lost = ledger.word(Ledger.COUNT) - ledger.word(Ledger.SIZE)
        ledger.set_word(Ledger.OLDEST, code.greatest(last_lost + 1, ledger.word(Ledger.OLDEST)))
        self._next_jump.set_where(0, is_fresh, 0)
        self._has_trial.set(0)

    def next_breakpoint(self, t: Value) -> Breakpoint:
        """Return the first breakpoint after t. Its time is infinite if there is none."""
        code = self.code
        ledger = self._ledger
        smoothing = code.number("smoothing")
        time = code.variable(inf)
        jump = code.variable(float(_SMOOTH))

        def is_ahead(start: Value, old_jump: Value, lag: Value) -> Value:
            return (old_jump + smoothing < _SMOOTH) & (start + lag > t + self._same)

        def consider(start: Value, old_jump: Value, lag: Value) -> None:
            is_sooner = is_ahead(start, old_jump, lag) & (start + lag < time.value)
            time.set_where(is_sooner, start + lag)
            jump.set_where(is_sooner, old_jump + smoothing)

        for delay in code.each(0, self.delays):
            lag = self._lags[delay]
            place = Ledger.CURSORS + self.delays + delay
            cursor = code.variable(code.greatest(ledger.word(place), ledger.word(Ledger.OLDEST)))
            with code.loop():
                code.leave_if(cursor.value >= ledger.word(Ledger.COUNT))
                piece = self._piece(cursor.value)
                consider(piece[START], piece[JUMP], lag)
                code.leave_if(is_ahead(piece[START], piece[JUMP], lag))
                cursor.set(cursor.value + 1)
            ledger.set_word(place, cursor.value)
            consider(t, self._next_jump[0], lag)  # a jump at t is in no piece yet
        return Breakpoint(time.value, jump.value)

    def look_back(self, time: Value, start: Value, end: Value, states: Memory) -> None:
        """Put each delay's value at a time, which is within the step from `start` to `end`, in the last `states`."""
        code = self.code
        # A time just inside the step tells on which side of a jump an end of the step lies.
        margin = code.least(0.5 * (end - start), 4 * self._same)
        inside = code.least(code.greatest(time, start + margin), end - margin)
        count = self._ledger.word(Ledger.COUNT) + self._has_trial.value
        for delay in code.each(0, self.delays):
            lag = self._lags[delay]
            states[self._first_delayed + delay] = self._first_values[delay]
            with code.when(code.any(inside >= lag) & (count > 0)):
                piece = self._piece_at(delay, inside - lag, count)
                x = code.least(code.greatest((time - lag - piece[START]) / piece[LENGTH], 0), 1)
                coefficients = piece.after(COEFFICIENTS + delay * (DEGREE + 1))
                states[self._first_delayed + delay] = code.polynomial([coefficients[k] for k in range(DEGREE + 1)], x)

    def _piece_at(self, delay: Index, time: Value, count: Value) -> Memory:
        """Return the piece that covers a time, searching forwards and then back from the one this delay last read."""
        code = self.code
        ledger = self._ledger
        oldest = ledger.word(Ledger.OLDEST)
        cursor = code.variable(code.least(code.greatest(ledger.word(Ledger.CURSORS + delay), oldest), count - 1))
        with code.loop():
            code.leave_if(cursor.value + 1 >= count)
            code.leave_if(self._piece(cursor.value + 1)[START] > time)
            cursor.set(cursor.value + 1)
        with code.loop():
            code.leave_if((cursor.value <= oldest) | code.any(self._piece(cursor.value)[START] <= time))
            cursor.set(cursor.value - 1)
        ledger.set_word(Ledger.CURSORS + delay, cursor.value)
        return self._piece(cursor.value)

    def write_trial(self, start: Value, length: Value, delay: Index, coefficients: Sequence[Value]) -> None:
        """Write one delay's polynomial over the step being tried, which a lag shorter than the step then reads."""
        piece = self._piece(self._ledger.word(Ledger.COUNT))
        jump = self._next_jump[0]
        piece[START] = start
        piece[LENGTH] = length
        piece[JUMP] = jump
        for k, coefficient in enumerate(coefficients):
            piece[COEFFICIENTS + delay * (DEGREE + 1) + k] = coefficient
        self._has_trial.set(1)

    def accept_trial(self, end: Value, breakpoint: Breakpoint) -> None:
        """Add the piece of the step that was tried, and ended at `end`, to the past."""
        self._ledger.set_word(Ledger.COUNT, self._ledger.word(Ledger.COUNT) + 1)
        self._next_jump[0] = self.code.where(end >= breakpoint.time - self._same, breakpoint.jump, _SMOOTH)
