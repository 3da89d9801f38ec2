"""The kernels of Gillespie's direct method, which take any step that the generated loop leaves to them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import call_native, helper, kernel
from ztui.engines.batch import FAILED, BatchArrays
from ztui.engines.hazard import hazard_integrator, wait_at_constant_rate
from ztui.engines.rng import Draws, Stream, exponential, uniform
from ztui.engines.scalar_kernels import Point, has_switched, load_run, store_run, write_rows
from ztui.engines.stochastic.gillespie_codegen import Row
from ztui.results import Array

_TIME, _HAZARD, _LIMIT, _STREAM, _BUDGET, _WAITING = map(int, Row)


class Flows(NamedTuple):
    """A model's flows, as compiled code and as `change_tables`."""

    rates_code: int  # the address of the code that fills `Rates.outputs`
    loop_code: int  # the address of the inner loop from `gillespie_codegen`, or 0
    targets: Array  # [flow, column]: the index of a state
    changes: Array  # [flow, column]: what the flow adds to it


class Rates(NamedTuple):
    """The outputs of `program_of_rates`. The other fields are views of `outputs`."""

    outputs: Array
    watched: Array  # [value]
    cumulative: Array  # [flow]: the sum of the rates up to and including this flow's
    total: Array  # [1]
    any_negative: Array  # [1]


class LoopTable(NamedTuple):
    """The table [Row, lane] of the generated loop, seen both as doubles and as integers."""

    reals: Array
    words: Array


def loop_table(lanes: int) -> LoopTable:
    reals = np.zeros((len(Row), lanes))
    return LoopTable(reals, reals.view(np.uint64))


class LaneTables(NamedTuple):
    """Several runs side by side, for the generated loop. The last axis of each array is the lane."""

    code: int  # the loop's address
    runs: Array  # each lane's, or -1
    loop: LoopTable
    y: Array
    p: Array
    watched: Array


def empty_rates(watched_count: int, flow_count: int, further_count: int = 0) -> Rates:
    """Return rates of zero, with room for so many further outputs after those of `program_of_rates`."""
    end = watched_count + flow_count
    outputs = np.zeros(end + 1 + further_count)
    return Rates(
        outputs=outputs,
        watched=outputs[:watched_count],
        cumulative=outputs[watched_count:end],
        total=outputs[end - 1 : end],
        any_negative=outputs[end : end + 1],
    )


@helper
def total_rate(t: float, context: tuple[Flows, Point, Rates]) -> float:
    """Fill `rates` for the point at time t, and return their total, or NaN if one is negative or infinite."""
    flows, point, rates = context
    point.t[0] = t
    call_native(flows.rates_code, point.t, point.y, point.p, rates.outputs)
    return rates.total[0] if rates.any_negative[0] == 0 and rates.total[0] < np.inf else np.nan


_integrate_hazard = hazard_integrator(total_rate)


@helper
def wait_for_flow(
    t: float,
    limit: float,
    longest_step: float,
    total: float,
    hazard: float,
    context: tuple[Flows, Point, Rates],
    batch: BatchArrays,
    run: int,
) -> tuple[float, float, float, bool]:
    """Go on until a flow fires, or to `limit`. Return the time, the total rate, the hazard left, and whether one fires.

    `longest_step` is 0 unless the rates depend on t.
    """
    if not longest_step:
        t, hazard, fires = wait_at_constant_rate(t, limit, total, hazard)
        return t, total, hazard, fires
    _, _, rates = context
    t, left = _integrate_hazard(t, min(t + longest_step, limit), total, hazard, context, rates.watched, batch, run)
    if left >= 0:  # it is NaN after a bad rate
        hazard = left
    total = total_rate(t, context)
    return t, total, hazard, hazard == 0 and total > 0


@helper
def apply_flow(flow: int | np.uint64, flows: Flows, point: Point) -> None:
    for column in range(flows.targets.shape[1]):
        point.y[flows.targets[flow, column]] += flows.changes[flow, column]


@helper
def fire_flow(stream: Stream, total: float, flows: Flows, point: Point, rates: Rates) -> tuple[Stream, float]:
    """Pick a flow by its rate and apply it. Return the advanced stream, and the hazard until the next."""
    stream, u = uniform(stream)
    threshold = u * total
    flow = np.uint64(0)
    for index in range(len(rates.cumulative) - 1):  # counted, not searched: a branch here could not be predicted
        flow += np.uint64(rates.cumulative[index] <= threshold)
    apply_flow(flow, flows, point)
    return exponential(stream)


@helper
def _advance_run(
    batch: BatchArrays,
    run: int,
    draws: Draws,
    context: tuple[Flows, Point, Rates],
    loop: LoopTable,
    longest_step: float,
    budget: int,
) -> tuple[int, bool]:
    """Take a run towards its stop. Return what is left of the `budget` of steps, and whether it can go further."""
    flows, point, rates = context
    load_run(point, batch, run)
    t = batch.t[run]
    stop = batch.stop[run]
    filled = batch.filled[run]
    stream = draws.streams[run]
    hazard = draws.hazards[run]
    next_row = -1.0
    if hazard < 0:
        stream, hazard = exponential(stream)
    for index in range(len(point.watched)):
        point.watched[index] = batch.watched[index, run]
    goes_on = True
    while budget > 0 and t < stop:
        if t < next_row and flows.loop_code and not longest_step:
            # The generated loop takes the events before the next row, and leaves anything else to the code below.
            loop.reals[_TIME, 0] = t
            loop.reals[_HAZARD, 0] = hazard
            loop.reals[_LIMIT, 0] = min(next_row, stop)
            loop.words[_STREAM, 0] = stream
            loop.words[_BUDGET, 0] = np.uint64(budget)
            call_native(flows.loop_code, loop.reals, point.y, point.p, point.watched)
            t = loop.reals[_TIME, 0]
            hazard = loop.reals[_HAZARD, 0]
            stream = loop.words[_STREAM, 0]
            budget = int(loop.words[_BUDGET, 0])
        budget -= 1
        total = total_rate(t, context)
        if has_switched(rates.watched, batch, run):
            goes_on = False
            break
        if not total >= 0:
            batch.status[run] = FAILED
            goes_on = False
            break
        t, total, hazard, fires = wait_for_flow(t, stop, longest_step, total, hazard, context, batch, run)
        if t > next_row:
            filled = write_rows(batch, run, filled, t, point.y)
            next_row = batch.times[filled] if filled < len(batch.times) else np.inf
        if fires:
            stream, hazard = fire_flow(stream, total, flows, point, rates)
    store_run(point, batch, run, t, filled)
    draws.streams[run] = stream
    draws.hazards[run] = hazard
    return budget, goes_on and t < stop


@kernel
def advance_alone(
    batch: BatchArrays,
    which: Array,
    draws: Draws,
    context: tuple[Flows, Point, Rates],
    loop: LoopTable,
    longest_step: float,
    budget: int,
) -> int:
    """Take the runs in `which` towards their stops, one at a time, in at most `budget` steps in all.

    `longest_step` is 0 unless the rates depend on t. Returns the run under way when the budget ran out, or -1.
    """
    for run in which:
        budget, _ = _advance_run(batch, run, draws, context, loop, longest_step, budget)
        if budget <= 0:
            return run
    return -1


@helper
def _into_lane(batch: BatchArrays, run: int, draws: Draws, lanes: LaneTables, lane: int) -> None:
    filled = batch.filled[run]
    next_row = batch.times[filled] if filled < len(batch.times) else np.inf
    lanes.loop.reals[_TIME, lane] = batch.t[run]
    lanes.loop.reals[_HAZARD, lane] = draws.hazards[run]
    lanes.loop.reals[_LIMIT, lane] = min(next_row, batch.stop[run])
    lanes.loop.words[_STREAM, lane] = draws.streams[run]
    for state in range(len(batch.y)):
        lanes.y[state, lane] = batch.y[state, run]
    if lanes.runs[lane] != run:
        lanes.runs[lane] = run
        for parameter in range(len(batch.p)):
            lanes.p[parameter, lane] = batch.p[parameter, run]
        for index in range(len(batch.watched)):
            lanes.watched[index, lane] = batch.watched[index, run]


@helper
def _out_of_lane(batch: BatchArrays, draws: Draws, lanes: LaneTables, lane: int) -> None:
    run = lanes.runs[lane]
    batch.t[run] = lanes.loop.reals[_TIME, lane]
    draws.hazards[run] = lanes.loop.reals[_HAZARD, lane]
    draws.streams[run] = lanes.loop.words[_STREAM, lane]
    for state in range(len(batch.y)):
        batch.y[state, run] = lanes.y[state, lane]


@kernel
def advance_in_lanes(
    batch: BatchArrays,
    which: Array,
    draws: Draws,
    context: tuple[Flows, Point, Rates],
    loop: LoopTable,
    lanes: LaneTables,
    budget: int,
) -> int:
    """Take the runs towards their stops, several at a time, until too few are left or the `budget` of rounds is spent.

    Returns how many of the runs in `which` it has begun. `lanes.runs` then has those that are under way, and else -1.
    """
    begun = 0
    waiting = -1
    while True:
        used = 0
        for lane in range(len(lanes.runs)):
            if (waiting >> lane) & 1:
                run = lanes.runs[lane]
                goes_on = False
                if run >= 0:
                    _out_of_lane(batch, draws, lanes, lane)
                while run >= 0 or begun < len(which):
                    if run < 0:
                        run = which[begun]
                        begun += 1
                    budget -= 1
                    _, goes_on = _advance_run(batch, run, draws, context, loop, 0.0, 1)
                    if goes_on:
                        break
                    run = -1
                if goes_on:
                    _into_lane(batch, run, draws, lanes, lane)
                else:
                    lanes.runs[lane] = -1
                    lanes.loop.reals[_LIMIT, lane] = -np.inf
            used += lanes.runs[lane] >= 0
        if budget <= 0 or 2 * used <= len(lanes.runs):
            break
        lanes.loop.words[_BUDGET, 0] = np.uint64(budget)
        call_native(lanes.code, lanes.loop.reals, lanes.y, lanes.p, lanes.watched)
        budget = int(lanes.loop.words[_BUDGET, 0])
        waiting = int(lanes.loop.words[_WAITING, 0])
    for lane in range(len(lanes.runs)):
        if lanes.runs[lane] >= 0:
            _out_of_lane(batch, draws, lanes, lane)
    return begun
