"""Euler-multinomial steps: Bretó, He, Ionides and King, Ann. Appl. Stat. 3 (2009), as pomp and odin take them.

The rates are held over a step. Each individual then leaves its state at most once, by one of the competing flows, and a
flow from no state is Poisson.
"""

from __future__ import annotations

import math
from collections.abc import Callable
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
from ztui.engines.rng import Stream, streams
from ztui.engines.scalar_kernels import Point, empty_point, has_switched, load_run, store_run, write_rows
from ztui.engines.stochastic.binomial_draws import binomial, poisson
from ztui.engines.stochastic.flow_tables import change_tables, guarded_rates
from ztui.results import Array
from ztui.scenario.scenario import Scenario

DRAWS_PER_SLICE = 1_000_000
_NO_STATE = -1
_ROUNDING = 1e-6  # of a step; times this close are one time


class Exits(NamedTuple):
    """The flows, sorted by the state that they take from. Those of one state make a group."""

    rates_code: int  # the address of the code that gives the watched values, and then the rates
    sources: Array  # [group]: the index of its state, or _NO_STATE
    starts: Array  # [group + 1]: its first flow, and where the last group ends
    targets: Array  # [flow, column], as in `change_tables`
    changes: Array
    takes_several: bool  # some flow takes more than one individual, so the draws alone could overdraw a state


class Binomial(Engine):
    @classmethod
    def check(cls, scenario: Scenario) -> None:
        check_steps(scenario)

    @classmethod
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        return (_advance,)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.dt, self.streams = batch, scenario.run.dt, streams(scenario.seed, numbers)
        self.code, self.exits = _compiled(batch.system)  # the code owns the memory at its address

    def time_slice(self) -> None:
        batch, which, point = self.batch, self.batch.running, empty_point(self.batch)
        outputs, budget = np.zeros(len(batch.watched) + len(self.exits.targets)), DRAWS_PER_SLICE
        _advance(batch.arrays, which, self.exits, self.streams, point, outputs, point.y.copy(), self.dt, budget)
        if (failed := which[batch.status[which] == FAILED]).size:
            names, y = batch.system.source.state_names, batch.y[:, failed[0]]
            too_many = (
                f"{names[int(y[: len(names)].argmax())]} passes 1e15, the most that is counted. Use the ode engine"
            )
            is_bad_rate = y.max() <= MAX_COUNT
            batch.fail(failed, explain_bad_rate(batch, failed[0], batch.system.flow_rates) if is_bad_rate else too_many)


@lru_cache(maxsize=16)
def _compiled(system: System) -> tuple[Native, Exits]:
    targets, changes = change_tables(system.model)
    first_lost = np.take_along_axis(targets, changes.argmin(axis=1)[:, None], 1)[:, 0].astype(np.int64)
    sources = np.where(changes.min(axis=1) < 0, first_lost, _NO_STATE)
    order, rates = np.argsort(sources, kind="stable"), guarded_rates(system)
    code = native(system.watched.computing([*system.watched.outputs, *(rates[flow] for flow in order)]), 1)
    states, starts = np.unique(sources[order], return_index=True)
    takes_several = bool((changes.clip(max=0).sum(axis=1) < -1).any())
    return code, Exits(
        code.address, states, np.append(starts, len(order)), targets[order], changes[order], takes_several
    )


@helper
def _step(stream: Stream, step: float, rates: Array, exits: Exits, y: Array, before: Array) -> Stream:
    """Draw each flow from the states as they were `before`, and apply it to y. `rates` is overwritten by the draws."""
    for group in range(len(exits.sources)):
        first, end, source = exits.starts[group], exits.starts[group + 1], exits.sources[group]
        total = 0.0
        for flow in range(first, end):
            total += rates[flow]
        if total == 0:
            continue
        if source == _NO_STATE:
            stream, leaving = poisson(stream, total * step)
        else:
            stream, leaving = binomial(stream, before[source], total * step / before[source])
        for flow in range(first, end - 1):
            others = 0.0
            for later in range(flow + 1, end):
                others += rates[later]
            hazard = math.log1p(rates[flow] / others) if rates[flow] > 0 else 0.0
            stream, rates[flow] = binomial(stream, leaving, hazard)
            leaving -= rates[flow]
        rates[end - 1] = leaving
    for flow in range(len(rates)):
        count = _taken(rates[flow], flow, exits, before) if exits.takes_several else rates[flow]
        for column in range(exits.targets.shape[1]):
            y[exits.targets[flow, column]] += count * exits.changes[flow, column]
    return stream


@helper
def _taken(count: float, flow: int, exits: Exits, left: Array) -> float:
    """As much of the count as those `left` allow, who are then fewer by that."""
    for column in range(exits.targets.shape[1]):
        if exits.changes[flow, column] < 0:
            count = min(count, np.floor(left[exits.targets[flow, column]] / -exits.changes[flow, column]))
    for column in range(exits.targets.shape[1]):
        left[exits.targets[flow, column]] += count * min(exits.changes[flow, column], 0.0)
    return count


@kernel
def _advance(
    batch: BatchArrays,
    which: Array,
    exits: Exits,
    streams: Array,
    point: Point,
    outputs: Array,
    before: Array,
    dt: float,
    budget: int,
) -> None:
    """Take the runs in `which` towards their stops, with at most about `budget` draws in all."""
    watched, rates = outputs[: len(batch.watched)], outputs[len(batch.watched) :]
    for run in which:
        load_run(point, batch, run)
        t, stop, filled, stream = batch.t[run], batch.stop[run], batch.filled[run], streams[run]
        steps = np.floor(t / dt + _ROUNDING)  # a stop shortens one step; the next goes on to the next multiple of dt
        while budget > 0 and t < stop:
            budget -= len(rates)
            point.t[0] = t
            call_native(exits.rates_code, point.t, point.y, point.p, outputs)
            if has_switched(watched, batch, run):
                break
            is_sound = True
            for flow in range(len(rates)):
                is_sound &= (rates[flow] >= 0) & (rates[flow] < np.inf)
            for state in range(len(before)):
                before[state] = point.y[state]
                is_sound &= point.y[state] <= MAX_COUNT
            if not is_sound:
                batch.status[run] = FAILED
                break
            steps += 1
            after = steps * dt if steps * dt < stop - _ROUNDING * dt else stop
            filled = write_rows(batch, run, filled, after if after == stop else after - _ROUNDING * dt, point.y)
            stream, t = _step(stream, after - t, rates, exits, point.y, before), after
        store_run(point, batch, run, t, filled)
        streams[run] = stream
        if budget <= 0:
            return
