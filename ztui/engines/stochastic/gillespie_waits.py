"""Gillespie's direct method for a model with waits: Cai, J. Chem. Phys. 126 (2007).

Each state that has waits keeps a heap of the times at which its individuals are due to leave. The flows that have rates
run on until the earliest of those. One that takes from such a state takes an individual at random.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import helper, kernel, reused
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, LONGEST_TIMED_STEP, Batch, BatchArrays
from ztui.engines.diagnosis import explain_bad_rate
from ztui.engines.rng import Draws, Stream, exponential, first_draws, uniform
from ztui.engines.scalar_kernels import Point, empty_point, has_switched, load_run, store_run, write_rows
from ztui.engines.spec import RunSpec
from ztui.engines.stochastic.flow_tables import change_tables
from ztui.engines.stochastic.gillespie import WORK_PER_SLICE, program_of_rates
from ztui.engines.stochastic.gillespie_kernels import (
    Flows,
    Rates,
    apply_flow,
    empty_rates,
    fire_flow,
    total_rate,
    wait_for_flow,
)
from ztui.engines.waiting import BAD_WAIT, Waits, draw_wait, push, remove, waits_of
from ztui.results import Array

MAX_WAITING = 30_000_000  # individuals at once, in one run
_BYTES_PER_PLACE = 12
_DONE, _NEEDS_ROOM, _HAS_BAD_WAIT = range(3)


class Heaps(NamedTuple):
    """Those who wait in one run. Each state that has waits has a heap."""

    states: Array  # [heap]
    firsts: Array  # [heap + 1]: where it starts in `times` and `flows`, and where the last one's room ends
    sizes: Array  # [heap]
    times: Array  # [place]: when an individual is due to leave
    flows: Array  # [place]: and by which flow


class GillespieWithWaits(Engine):
    has_histories = True

    @classmethod
    def bytes_per_run(cls, spec: RunSpec) -> int:
        start = spec.start()
        return 2000 + _BYTES_PER_PLACE * int(min(sum(start[name] for name in spec.model.state_names), MAX_WAITING))

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        self.code, self.waits, self._output_count = _compiled(batch.system)  # the code owns the memory at its address
        self.draws = first_draws(spec.required_seed, numbers)
        self.flows = Flows(self.code.address, 0, *change_tables(batch.system.model))
        states = np.flatnonzero(np.diff(self.waits.starts))
        zeros = np.zeros(len(states) + 1, np.int64)
        self.heaps = [Heaps(states, zeros, zeros[1:], np.empty(0), np.empty(0, np.int32))] * len(batch)

    def time_slice(self) -> None:
        batch = self.batch
        rates = empty_rates(len(batch.watched), len(self.flows.targets), self._output_count)
        longest_step = LONGEST_TIMED_STEP * batch.end if batch.system.is_timed else 0.0
        budget = WORK_PER_SLICE // (40 + len(rates.outputs)) // (16 if longest_step else 1)
        arrays = reused(batch.arrays)
        context = reused((self.flows, empty_point(batch), rates))
        for run in batch.running.tolist():
            outcome = _NEEDS_ROOM
            while outcome == _NEEDS_ROOM and self._make_room(run):
                budget, outcome = _advance(
                    arrays, run, context, self.waits, self.heaps[run], self.draws, longest_step, budget
                )
            if outcome == _HAS_BAD_WAIT:
                batch.fail(run, BAD_WAIT)
            elif outcome == _DONE and batch.status[run] == FAILED:
                batch.fail(run, explain_bad_rate(batch, run, batch.system.flow_rates))
            if budget <= 0:
                return

    def _make_room(self, run: int) -> bool:
        """See that each heap can hold its state's count. Fail the run and return False if that is past the limit."""
        old = self.heaps[run]
        counts = self.batch.y[old.states, run]
        room = np.diff(old.firsts)
        if room.all() and (counts <= room).all():
            return True
        if counts.sum() > MAX_WAITING:
            self.batch.fail(
                run, f"over {MAX_WAITING:,} individuals wait at once, which is the limit. Use binomial or ode"
            )
            return False
        firsts = np.cumsum([0, *np.maximum(room, 2 * counts.astype(np.int64) + 64)])
        new = Heaps(old.states, firsts, old.sizes.copy(), np.empty(firsts[-1]), np.empty(firsts[-1], np.int32))
        for before, after, size in zip(old.firsts, firsts, old.sizes):
            new.times[after : after + size] = old.times[before : before + size]
            new.flows[after : after + size] = old.flows[before : before + size]
        self.heaps[run] = new
        return True


@lru_cache(maxsize=16)
def _compiled(system: System) -> tuple[Native, Waits, int]:
    """Return the code of the rates and the waits' arguments, the table of waits, and how many outputs those have."""
    program = program_of_rates(system)
    waits, outputs = waits_of(system, len(program.outputs))
    return native(program.computing([*program.outputs, *outputs]), 1), waits, len(outputs)


@helper
def _match_counts(t: float, y: Array, stream: Stream, waits: Waits, heaps: Heaps, outputs: Array) -> tuple[Stream, int]:
    """Draw a wait for each who has entered a state, and drop one at random for each who has left it another way."""
    for heap in range(len(heaps.states)):
        state = heaps.states[heap]
        first = heaps.firsts[heap]
        if first + y[state] > heaps.firsts[heap + 1]:
            return stream, _NEEDS_ROOM
        while heaps.sizes[heap] < y[state]:
            stream, flow, length = draw_wait(stream, state, waits, outputs)
            if not length >= 0:
                return stream, _HAS_BAD_WAIT
            heaps.sizes[heap] = push(heaps.times, heaps.flows, first, heaps.sizes[heap], t + length, flow)
        while heaps.sizes[heap] > max(y[state], 0):
            stream, u = uniform(stream)
            heaps.sizes[heap] = remove(heaps.times, heaps.flows, first, heaps.sizes[heap], int(u * heaps.sizes[heap]))
    return stream, _DONE


@helper
def _earliest(heaps: Heaps) -> tuple[int, float]:
    """Return the heap of the individual who is due first, and that time."""
    earliest, due = 0, np.inf
    for heap in range(len(heaps.states)):
        if heaps.sizes[heap] and heaps.times[heaps.firsts[heap]] < due:
            earliest, due = heap, heaps.times[heaps.firsts[heap]]
    return earliest, due


@kernel
def _advance(
    batch: BatchArrays,
    run: int,
    context: tuple[Flows, Point, Rates],
    waits: Waits,
    heaps: Heaps,
    draws: Draws,
    longest_step: float,
    budget: int,
) -> tuple[int, int]:
    """Take a run towards its stop. Return what is left of the `budget` of steps, and why it returned.

    `longest_step` is 0 unless the rates depend on t.
    """
    flows, point, rates = context
    load_run(point, batch, run)
    t = batch.t[run]
    stop = batch.stop[run]
    filled = batch.filled[run]
    stream = draws.streams[run]
    hazard = draws.hazards[run]
    if hazard < 0:
        stream, hazard = exponential(stream)
    while True:
        total = total_rate(t, context)
        stream, outcome = _match_counts(t, point.y, stream, waits, heaps, rates.outputs)
        if outcome != _DONE or (t < stop and has_switched(rates.watched, batch, run)):
            break
        budget -= 1
        heap, due = _earliest(heaps)
        if due <= t:
            first = heaps.firsts[heap]
            apply_flow(heaps.flows[first], flows, point)
            heaps.sizes[heap] = remove(heaps.times, heaps.flows, first, heaps.sizes[heap], 0)
            continue
        if t >= stop or budget <= 0:
            break
        if not total >= 0:
            batch.status[run] = FAILED
            break
        t, total, hazard, fires = wait_for_flow(t, min(stop, due), longest_step, total, hazard, context, batch, run)
        filled = write_rows(batch, run, filled, t, point.y)
        if fires:
            stream, hazard = fire_flow(stream, total, flows, point, rates)
    store_run(point, batch, run, t, filled)
    draws.streams[run] = stream
    draws.hazards[run] = hazard
    return budget, outcome
