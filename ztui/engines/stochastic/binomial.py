"""Euler-multinomial steps: Bretó, He, Ionides and King, Ann. Appl. Stat. 3 (2009), as pomp and odin take them.

The rates are held over a step. Each individual then leaves its state at most once, by one of the competing flows, and a
flow from no state is Poisson. Runs are stepped side by side, each in a lane.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import call_native, helper, kernel
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, Batch, BatchArrays
from ztui.engines.checks import MAX_COUNT, check_steps
from ztui.engines.diagnosis import explain_bad_rate
from ztui.engines.rng import streams
from ztui.engines.scalar_kernels import write_rows
from ztui.engines.spec import RunSpec
from ztui.engines.stochastic.binomial_draws import (
    ENDLESS_TRIALS,
    KEY_SPACING,
    Binomials,
    Queue,
    draw_binomials,
    empty_binomials,
    empty_queue,
)
from ztui.engines.stochastic.flow_tables import change_tables, guarded_rates
from ztui.results import Array

DRAWS_PER_SLICE = 1_000_000
_MANY_LANES = 128
_FEW_LANES = 8
_MOST_CACHED_NUMBERS = 30_000  # in all the lanes; more would not stay in the processor's cache
_NO_STATE = -1
_ROUNDING = 1e-6  # of a step; times this close are one time


class Exits(NamedTuple):
    """The flows, sorted by the state that they take from. Those of one state make a group; the largest come first."""

    rates_code: int  # the address of the code that gives the watched values, and then the rates
    sources: Array  # [group]: the index of its state, or _NO_STATE
    starts: Array  # [group + 1]: its first flow, and where the last group ends
    targets: Array  # [flow, column], as in `change_tables`
    changes: Array
    takes_several: bool  # some flow takes more than one individual, so the draws alone could overdraw a state


class LaneState(NamedTuple):
    """The runs that are being stepped side by side. The last axis of each array is the lane."""

    t: Array
    stop: Array
    after: Array  # where this step ends
    streams: Array
    y: Array  # [state, lane], and a spare row
    left: Array  # `y`, less those who have been taken in this step
    p: Array  # [parameter, lane]
    outputs: Array  # [value, lane]: the watched values, and then the rates, which the draws replace
    remaining: Array  # [flow, lane]: the rate of this flow and the later ones of its group
    draws: Binomials  # [group x lane]
    few: Queue
    many: Queue


class Binomial(Engine):
    """Draws how many take each flow in steps that end at the multiples of dt, and at events."""

    @classmethod
    def check(cls, spec: RunSpec) -> None:
        check_steps(spec)

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        self.dt = spec.step_length
        self.streams = streams(spec.required_seed, numbers)
        flows = len(batch.system.model.flows)
        states = len(batch.y) + 1
        width = _lane_count(len(batch), numbers_per_lane=flows + states + len(batch.p))
        self.code, self.exits = _compiled(batch.system, width)  # the code owns the memory at its address
        draws = width * len(self.exits.sources)
        self.lanes = LaneState(
            t=np.zeros(width),
            stop=np.zeros(width),
            after=np.zeros(width),
            streams=np.zeros(width, np.uint64),
            y=np.zeros((states, width)),
            left=np.zeros((states, width)),
            p=np.zeros((len(batch.p), width)),
            outputs=np.zeros((len(batch.watched) + flows, width)),
            remaining=np.zeros((flows, width)),
            draws=empty_binomials(draws),
            few=empty_queue(draws),
            many=empty_queue(draws),
        )

    def time_slice(self) -> None:
        batch = self.batch
        which = batch.running
        has_failed = _advance(batch.arrays, which, self.exits, self.streams, self.lanes, self.dt)
        if has_failed:
            failed = which[batch.status[which] == FAILED]
            batch.fail(failed, _explain_failure(batch, failed[0]))


def _lane_count(runs: int, numbers_per_lane: int) -> int:
    if runs == 1:
        return 1
    if runs > 16 and _MANY_LANES * numbers_per_lane < _MOST_CACHED_NUMBERS:
        return _MANY_LANES
    return _FEW_LANES


def _explain_failure(batch: Batch, run: int) -> str:
    names = batch.system.source.state_names
    counts = batch.y[: len(names), run]
    if counts.max() > MAX_COUNT:
        return f"{names[int(counts.argmax())]} passes 1e15, the most that is counted. Use the ode engine"
    return explain_bad_rate(batch, run, batch.system.flow_rates)


@lru_cache(maxsize=16)
def _compiled(system: System, width: int) -> tuple[Native, Exits]:
    """Return the code for the rates in `width` lanes, and the tables that hold its address."""
    targets, changes = change_tables(system.model)
    most_lost = np.take_along_axis(targets, changes.argmin(axis=1)[:, None], 1)[:, 0].astype(np.int64)
    sources = np.where(changes.min(axis=1) < 0, most_lost, _NO_STATE)
    group_sizes = np.bincount(sources + 1)[sources + 1]
    order = np.lexsort((sources, -group_sizes))
    rates = guarded_rates(system)
    code = native(system.watched.computing([*system.watched.outputs, *(rates[flow] for flow in order)]), width)
    starts = np.flatnonzero(np.diff(sources[order], prepend=_NO_STATE - 1, append=_NO_STATE - 1))
    exits = Exits(
        rates_code=code.address,
        sources=sources[order][starts[:-1]],
        starts=starts,
        targets=targets[order],
        changes=changes[order],
        takes_several=bool((changes.clip(max=0).sum(axis=1) < -1).any()),
    )
    return code, exits


@helper
def _set_up_departures(count: int, rates: Array, exits: Exits, lanes: LaneState) -> None:
    """Set up the draws of how many leave each state in this step, in the first `count` lanes."""
    draws = lanes.draws
    for group in range(len(exits.sources)):
        first = exits.starts[group]
        last = exits.starts[group + 1] - 1
        source = exits.sources[group]
        for lane in range(count):
            lanes.remaining[last, lane] = rates[last, lane]
        for flow in range(last - 1, first - 1, -1):
            for lane in range(count):
                lanes.remaining[flow, lane] = lanes.remaining[flow + 1, lane] + rates[flow, lane]
        trials = draws.trials[group * count :]
        hazards = draws.hazards[group * count :]
        keys = draws.keys[group * count :]
        for lane in range(count):
            trials[lane] = ENDLESS_TRIALS if source == _NO_STATE else lanes.y[source, lane]
        for lane in range(count):
            hazard = lanes.remaining[first, lane] * (lanes.after[lane] - lanes.t[lane]) / trials[lane]
            hazards[lane] = hazard if hazard > 0 else 0.0
        for lane in range(count):
            keys[lane] = lanes.streams[lane] + np.uint64(last) * KEY_SPACING


@helper
def _draw_flows(count: int, rates: Array, exits: Exits, lanes: LaneState) -> None:
    """Replace the rates [flow, lane] by draws: how many leave each state, and then how many take each flow.

    After the first, each level draws how many of those left take one more flow of every group that still has a choice.
    """
    _set_up_departures(count, rates, exits, lanes)
    draws = lanes.draws
    groups = len(exits.sources)
    for level in range(exits.starts[1]):
        draw_binomials(groups * count, draws, lanes.few, lanes.many)
        for group in range(groups - 1, -1, -1):
            flow = exits.starts[group] + level
            last = exits.starts[group + 1] - 1
            place = group * count
            counts = draws.counts[place:]
            trials = draws.trials[place:]
            if level:
                for lane in range(count):
                    taken = counts[lane]
                    left = trials[lane] - taken
                    rates[flow - 1, lane] = taken
                    counts[lane] = left
            if flow == last:
                groups = group
                for lane in range(count):
                    rates[flow, lane] = counts[lane]
                continue
            for lane in range(count):
                trials[lane] = counts[lane]
                odds = rates[flow, lane] / lanes.remaining[flow + 1, lane]
                draws.hazards[place + lane] = math.log1p(odds) if odds > 0 and counts[lane] else 0.0
                draws.keys[place + lane] = lanes.streams[lane] + np.uint64(flow) * KEY_SPACING


@helper
def _limit_to_those_left(count: int, drawn: Array, exits: Exits, lanes: LaneState) -> None:
    """Cut the `drawn` [flow, lane] numbers, in the order of the flows, so that no state is overdrawn."""
    for lane in range(count):
        for state in range(len(lanes.y)):
            lanes.left[state, lane] = lanes.y[state, lane]
        for flow in range(len(drawn)):
            targets, changes = exits.targets[flow], exits.changes[flow]
            for column in range(len(targets)):
                if changes[column] < 0:
                    most = np.floor(lanes.left[targets[column], lane] / -changes[column])
                    drawn[flow, lane] = min(drawn[flow, lane], most)
            for column in range(len(targets)):
                lanes.left[targets[column], lane] += drawn[flow, lane] * min(changes[column], 0.0)


@helper
def _stop_unsound(runs: Array, rates: Array, batch: BatchArrays, lanes: LaneState) -> bool:
    """Stop the lanes whose watched values have changed. Fail those that cannot go on, and say if there are any."""
    for index in range(len(batch.watched)):
        for lane in range(len(runs)):
            if abs(lanes.outputs[index, lane] - batch.watched[index, runs[lane]]) > 0:
                lanes.stop[lane] = lanes.t[lane]
    faults = 0  # counted with no branch, so that the usual case runs in vectors
    for flow in range(len(rates)):
        for lane in range(len(runs)):
            faults += not ((rates[flow, lane] >= 0) & (rates[flow, lane] < np.inf))
    for state in range(len(batch.y)):
        for lane in range(len(runs)):
            faults += lanes.y[state, lane] > MAX_COUNT
    if not faults:
        return False
    has_failed = False
    for lane in range(len(runs)):
        is_sound = True
        for flow in range(len(rates)):
            is_sound &= 0 <= rates[flow, lane] < np.inf
        for state in range(len(batch.y)):
            is_sound &= lanes.y[state, lane] <= MAX_COUNT
        if not is_sound and lanes.t[lane] < lanes.stop[lane]:
            batch.status[runs[lane]] = FAILED
            lanes.stop[lane] = lanes.t[lane]
            has_failed = True
    return has_failed


@helper
def _plan_step(count: int, dt: float, lanes: LaneState) -> int:
    """End each lane's step at its stop or at the next multiple of dt, and return how many move."""
    moving = 0
    for lane in range(count):
        t, stop = lanes.t[lane], lanes.stop[lane]
        after = (np.floor(t * (1 / dt) + _ROUNDING) + 1) * dt
        lanes.after[lane] = after if after < stop - _ROUNDING * dt else stop
        moving += t < stop
    return moving


@helper
def _step(runs: Array, dt: float, rates: Array, exits: Exits, batch: BatchArrays, lanes: LaneState) -> None:
    """Write the rows that are due, and take each lane to the end of its planned step."""
    count = len(runs)
    if len(batch.times):
        for lane in range(count):
            run = runs[lane]
            after = lanes.after[lane]
            before = after if after == lanes.stop[lane] else after - _ROUNDING * dt
            batch.filled[run] = write_rows(batch, run, batch.filled[run], before, lanes.y[:, lane])
    _draw_flows(count, rates, exits, lanes)
    if exits.takes_several:
        _limit_to_those_left(count, rates, exits, lanes)
    for flow in range(len(rates)):
        for column in range(exits.targets.shape[1]):
            y = lanes.y[exits.targets[flow, column]]
            drawn = rates[flow]
            change = exits.changes[flow, column]
            if change:
                for lane in range(count):
                    y[lane] += drawn[lane] * change
    for lane in range(count):
        keys_used = len(rates) if lanes.after[lane] > lanes.t[lane] else 0
        lanes.streams[lane] += np.uint64(keys_used) * KEY_SPACING
        lanes.t[lane] = lanes.after[lane]


@kernel
def _advance(batch: BatchArrays, which: Array, exits: Exits, streams: Array, lanes: LaneState, dt: float) -> bool:
    """Take the runs in `which` towards their stops, with about DRAWS_PER_SLICE draws. Returns whether any failed."""
    rates = lanes.outputs[len(batch.watched) :]
    budget = DRAWS_PER_SLICE
    has_failed = False
    for first in range(0, len(which), len(lanes.t)):
        runs = which[first : first + len(lanes.t)]
        for lane in range(len(runs)):
            run = np.uint64(runs[lane])
            lanes.t[lane] = batch.t[run]
            lanes.stop[lane] = batch.stop[run]
            lanes.streams[lane] = streams[run]
            for state in range(len(batch.y)):
                lanes.y[state, lane] = batch.y[state, run]
            for parameter in range(len(batch.p)):
                lanes.p[parameter, lane] = batch.p[parameter, run]
        while budget > 0:
            call_native(exits.rates_code, lanes.t, lanes.y, lanes.p, lanes.outputs)
            has_failed |= _stop_unsound(runs, rates, batch, lanes)
            if not _plan_step(len(runs), dt, lanes):
                break
            _step(runs, dt, rates, exits, batch, lanes)
            budget -= len(rates) * len(runs) + 20
        for lane in range(len(runs)):
            run = np.uint64(runs[lane])
            batch.t[run] = lanes.t[lane]
            streams[run] = lanes.streams[lane]
            for state in range(len(batch.y)):
                batch.y[state, run] = lanes.y[state, lane]
        if budget <= 0:
            break
    return has_failed
