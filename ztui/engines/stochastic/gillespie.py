"""Exact stochastic simulation of a flow model, by the direct method: Gillespie, J. Phys. Chem. 81 (1977).

The next flow fires when the total rate, integrated over time, reaches a unit exponential draw. What is left of that
draw is kept across stops, so events and rates that depend on t need no approximation beyond the quadrature's.
"""

from __future__ import annotations

from collections.abc import Callable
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
from ztui.engines.rng import Draws, exponential, first_draws, uniform
from ztui.engines.scalar_kernels import Point, empty_point, has_switched, load_run, store_run, write_rows
from ztui.engines.stochastic.gillespie_codegen import LOOP_STATE, GillespieLoopWriter
from ztui.model.expressions import ONE, ZERO, Expression, Name, Number, call
from ztui.results import Array
from ztui.scenario.scenario import Scenario

WORK_PER_SLICE = 12_000_000  # rates worked out: some hundredths of a second
MAX_EVENTS = 1e14
_LARGEST_LOOP = 2000  # states times flows; more would not stay in registers
_QUADRATURE_TOLERANCE = 1e-5  # on the trapezoid rule; Simpson's, which is used, is far closer


class Flows(NamedTuple):
    """A model's flows, as compiled code and as tables of what each one changes.

    Every flow lists as many states as the widest; the spare columns add zero to the point's spare entry.
    """

    rates_code: int  # the address of the code that fills `Rates.outputs`
    loop_code: int  # the address of the inner loop from `gillespie_codegen`, or 0
    targets: Array  # [flow, column]: the index of a state
    changes: Array  # [flow, column]: what the flow adds to it


class Rates(NamedTuple):
    """The outputs of `_program`. The other fields are views of `outputs`."""

    outputs: Array
    watched: Array  # [value]
    cumulative: Array  # [flow]: the sum of the rates up to and including this flow's
    total: Array  # [1]
    any_negative: Array  # [1]


class Gillespie(Engine):
    @classmethod
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        return (_advance,)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, model = batch, batch.system.model
        self.code = rates_code, loop_code = _compiled(batch.system)  # kept, since it owns the memory at its addresses
        self.draws = first_draws(scenario.seed, numbers)
        width = max(len(flow.change) for flow in model.flows)
        targets = np.full((len(model.flows), width), len(model.states), np.uint64)
        changes = np.zeros((len(model.flows), width))
        places = {name: place for place, name in enumerate(model.state_names)}
        for index, flow in enumerate(model.flows):
            targets[index, : len(flow.change)] = [places[name] for name in flow.change]
            changes[index, : len(flow.change)] = list(flow.change.values())
        self.flows = Flows(rates_code.address, loop_code.address if loop_code else 0, targets, changes)

    def time_slice(self) -> None:
        batch, which = self.batch, self.batch.running
        watched = len(batch.watched)
        outputs = np.zeros(watched + len(self.flows.targets) + 1)
        rates = Rates(outputs, outputs[:watched], outputs[watched:-1], outputs[-2:-1], outputs[-1:])
        longest_step = LONGEST_TIMED_STEP * batch.end if batch.system.is_timed else 0.0
        work = max(len(outputs), batch.system.flow_rates.size // 8)
        budget = WORK_PER_SLICE // (work * (16 if longest_step else 1))
        point, loop = empty_point(batch), np.zeros(1, LOOP_STATE)
        unfinished = _advance(batch.arrays, which, self.flows, self.draws, point, rates, loop, longest_step, budget)
        failed = which[batch.status[which] == FAILED]
        if failed.size:
            batch.fail(failed, explain_bad_rate(batch, failed[0], batch.system.flow_rates))
        elif unfinished >= 0 and rates.total[0] * (batch.stop[unfinished] - batch.t[unfinished]) > MAX_EVENTS:
            names = batch.system.source.state_names
            name = names[int(batch.y[: len(names), unfinished].argmax())]
            batch.fail(unfinished, f"{name} is so large that the run would take over 1e14 events. Use the ode engine")


@lru_cache(maxsize=16)
def _compiled(system: System) -> tuple[Native, Native | None]:
    program, flows = _program(system), system.model.flows
    is_small = len(program.states) * len(flows) <= _LARGEST_LOOP
    return native(program, 1), Native(GillespieLoopWriter(program, flows)) if is_small else None


def _program(system: System) -> Program:
    """The watched values, the running sums of the rates, and whether any rate is below zero."""
    definitions: list[tuple[str, Expression]] = []
    sums: list[Expression] = []
    for index, (flow, rate) in enumerate(zip(system.model.flows, system.flow_rates.outputs)):
        # A flow cannot take what is not there.
        has_reactants = call("and", ONE, *(call(">=", Name(name), Number(count)) for name, count in flow.reactants))
        definitions.append((f"#rate{index}", call("if", has_reactants, rate, ZERO)))
        definitions.append((f"#sum{index}", call("+", *sums[-1:], Name(f"#rate{index}"))))
        sums.append(Name(f"#sum{index}"))
    negative = call("or", *(call("<", Name(f"#rate{index}"), ZERO) for index in range(len(sums))))
    return system.watched.computing([*system.watched.outputs, *sums, negative], tuple(definitions))


@helper
def _total_rate(t: float, flows: Flows, point: Point, rates: Rates) -> float:
    """Fill `rates` for the point at time t, and return their total, or NaN if one is negative or infinite."""
    point.t[0] = t
    call_native(flows.rates_code, point.t, point.y, point.p, rates.outputs)
    return rates.total[0] if rates.any_negative[0] == 0 and rates.total[0] < np.inf else np.nan


@helper
def _integrate_hazard(
    t: float,
    end: float,
    first: float,
    hazard: float,
    flows: Flows,
    point: Point,
    rates: Rates,
    batch: BatchArrays,
    run: int,
) -> tuple[float, float]:
    """Integrate a total rate that varies with time, from its value `first` at t, until it reaches `hazard` or `end`.

    Returns the time reached and the hazard left.
    """
    shortest = 1e-9 * (end - t) + 4e-16 * end
    if first > 0:
        end = min(end, t + max(1.5 * hazard / first, shortest))
    while True:
        step = end - t
        middle, last = _total_rate(t + step / 2, flows, point, rates), _total_rate(end, flows, point, rates)
        is_smooth = abs(first - 2 * middle + last) * step <= _QUADRATURE_TOLERANCE
        if (is_smooth and not has_switched(rates.watched, batch, run)) or step <= shortest:
            break
        end = t + step / 2
    # Simpson's rule is the integral of the parabola through the three rates; the firing time is its root.
    linear, square = (4 * middle - 3 * first - last) / 2, 2 * (first - 2 * middle + last) / 3
    integral = step * (first + linear + square)
    if not integral >= hazard:
        return end, hazard - integral
    low, high = 0.0, 1.0
    for _ in range(30):
        s = (low + high) / 2
        low, high = (s, high) if step * s * (first + s * (linear + s * square)) < hazard else (low, s)
    return min(t + step * high, end), 0.0


@helper
def _fire_flow(threshold: float, flows: Flows, point: Point, rates: Rates) -> None:
    """Apply the first flow whose cumulative rate is above the threshold."""
    flow = np.uint64(0)
    for index in range(len(rates.cumulative) - 1):  # counted, not searched: a branch here could not be predicted
        flow += np.uint64(rates.cumulative[index] <= threshold)
    for column in range(flows.targets.shape[1]):
        point.y[flows.targets[flow, column]] += flows.changes[flow, column]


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
    for run in which:
        load_run(point, batch, run)
        t, stop, filled = batch.t[run], batch.stop[run], batch.filled[run]
        stream, hazard = draws.streams[run], draws.hazards[run]
        next_row = -1.0
        if hazard < 0:
            stream, hazard = exponential(stream)
        for index in range(len(point.watched)):
            point.watched[index] = batch.watched[index, run]
        while budget > 0 and t < stop:
            if t < next_row and flows.loop_code and not longest_step:
                loop.t, loop.hazard, loop.limit = t, hazard, min(next_row, stop)
                loop.stream, loop.budget = stream, budget
                call_native(flows.loop_code, loop_state, point.y, point.p, point.watched)
                t, hazard, stream, budget = loop.t, loop.hazard, loop.stream, loop.budget
            budget -= 1
            total = _total_rate(t, flows, point, rates)
            if has_switched(rates.watched, batch, run):
                break
            if not total >= 0:
                batch.status[run] = FAILED
                break
            if longest_step:
                end = min(t + longest_step, stop)
                t, left = _integrate_hazard(t, end, total, hazard, flows, point, rates, batch, run)
                hazard, total = left if left >= 0 else hazard, _total_rate(t, flows, point, rates)
                fires = hazard == 0 and total > 0
            else:
                wait = hazard / total
                fires = t + wait < stop
                t, hazard = (t + wait, 0.0) if fires else (stop, max(hazard - (stop - t) * total, 0.0))
            if t > next_row:
                filled = write_rows(batch, run, filled, t, point.y)
                next_row = batch.times[filled] if filled < len(batch.times) else np.inf
            if fires:
                stream, u = uniform(stream)
                _fire_flow(u * total, flows, point, rates)
                stream, hazard = exponential(stream)
        store_run(point, batch, run, t, filled)
        draws.streams[run], draws.hazards[run] = stream, hazard
        if budget <= 0:
            return run
    return -1
