"""Exact stochastic simulation of a flow model, by the direct method: Gillespie, J. Phys. Chem. 81 (1977).

The next flow fires when the total rate, integrated over time, reaches a unit exponential draw. What is left of that
draw is carried across stops, so events and rates that depend on t need no approximation beyond the quadrature's.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import call_native, helper, kernel
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, LONGEST_TIMED_STEP, Batch, BatchArrays
from ztui.engines.diagnosis import explain_bad_rate
from ztui.engines.hazard import hazard_integrator, wait_at_constant_rate
from ztui.engines.rng import Draws, Stream, exponential, first_draws, uniform
from ztui.engines.scalar_kernels import Point, empty_point, has_switched, load_run, store_run, write_rows
from ztui.engines.spec import RunSpec
from ztui.engines.stochastic.flow_tables import change_tables, guarded_rates
from ztui.engines.stochastic.gillespie_codegen import LOOP_STATE, GillespieLoopWriter
from ztui.model.expressions import ZERO, Expression, Name, call
from ztui.results import Array

WORK_PER_SLICE = 12_000_000  # rates worked out: some hundredths of a second
MAX_EVENTS = 1e14
_LARGEST_LOOP = 2000  # states times flows; more would not stay in registers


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


class _Code(NamedTuple):
    rates: Native
    loop: Native | None  # None for a model that is too large


class Gillespie(Engine):
    """Fires one flow at a time, in one run at a time."""

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        self.code = _compiled(batch.system)  # it owns the memory at its addresses
        self.draws = first_draws(spec.required_seed, numbers)
        targets, changes = change_tables(batch.system.model)
        self.flows = Flows(
            rates_code=self.code.rates.address,
            loop_code=self.code.loop.address if self.code.loop else 0,
            targets=targets,
            changes=changes,
        )

    def time_slice(self) -> None:
        batch = self.batch
        which = batch.running
        rates = empty_rates(len(batch.watched), len(self.flows.targets))
        longest_step = LONGEST_TIMED_STEP * batch.end if batch.system.is_timed else 0.0
        work_per_step = max(len(rates.outputs), batch.system.flow_rates.size // 8)
        if longest_step:
            work_per_step *= 16  # for the quadrature
        budget = WORK_PER_SLICE // work_per_step
        point = empty_point(batch)
        loop = np.zeros(1, LOOP_STATE)
        unfinished = _advance(batch.arrays, which, self.flows, self.draws, point, rates, loop, longest_step, budget)
        failed = which[batch.status[which] == FAILED]
        if failed.size:
            batch.fail(failed, explain_bad_rate(batch, failed[0], batch.system.flow_rates))
        elif unfinished >= 0:
            self._fail_if_endless(unfinished, rates.total[0])

    def _fail_if_endless(self, run: int, rate: float) -> None:
        batch = self.batch
        if rate * (batch.stop[run] - batch.t[run]) > MAX_EVENTS:
            names = batch.system.source.state_names
            largest = names[int(batch.y[: len(names), run].argmax())]
            batch.fail(run, f"{largest} is so large that the run would take over 1e14 events. Use the ode engine")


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


@lru_cache(maxsize=16)
def _compiled(system: System) -> _Code:
    program = program_of_rates(system)
    flows = system.model.flows
    rates = native(program, 1)
    if len(program.states) * len(flows) > _LARGEST_LOOP:
        return _Code(rates, loop=None)
    return _Code(rates, loop=Native(GillespieLoopWriter(program, flows)))


def program_of_rates(system: System) -> Program:
    """Return a program for the watched values, the running sums of the rates, and whether any rate is below zero."""
    definitions: list[tuple[str, Expression]] = []
    sums: list[Expression] = []
    for index, rate in enumerate(guarded_rates(system)):
        definitions.append((f"#rate{index}", rate))
        definitions.append((f"#sum{index}", call("+", *sums[-1:], Name(f"#rate{index}"))))
        sums.append(Name(f"#sum{index}"))
    negative = call("or", *(call("<", Name(f"#rate{index}"), ZERO) for index in range(len(sums))))
    return system.watched.computing([*system.watched.outputs, *sums, negative], tuple(definitions))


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


@kernel
def _advance(
    batch: BatchArrays,
    which: Array,
    flows: Flows,
    draws: Draws,
    point: Point,
    rates: Rates,
    loop_state: Array,
    longest_step: float,
    budget: int,
) -> int:
    """Take the runs in `which` towards their stops, in at most `budget` steps in all.

    `longest_step` is 0 unless the rates depend on t. Returns the run under way when the budget ran out, or -1.
    """
    loop = loop_state[0]
    context = (flows, point, rates)
    for run in which:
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
        while budget > 0 and t < stop:
            if t < next_row and flows.loop_code and not longest_step:
                # The generated loop takes the events before the next row, and leaves anything else to the code below.
                loop.t = t
                loop.hazard = hazard
                loop.limit = min(next_row, stop)
                loop.stream = stream
                loop.budget = budget
                call_native(flows.loop_code, loop_state, point.y, point.p, point.watched)
                t = loop.t
                hazard = loop.hazard
                stream = loop.stream
                budget = loop.budget
            budget -= 1
            total = total_rate(t, context)
            if has_switched(rates.watched, batch, run):
                break
            if not total >= 0:
                batch.status[run] = FAILED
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
        if budget <= 0:
            return run
    return -1
