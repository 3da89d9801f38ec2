"""Exact stochastic simulation of a flow model, by the direct method: Gillespie, J. Phys. Chem. 81 (1977).

The next flow fires when the total rate, integrated over time, reaches a unit exponential draw. What is left of that
draw is kept across stops, so events and rates that depend on t need no approximation beyond the quadrature's.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ztui.compiler.jit import call_native, differs, helper, kernel, write_rows
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, LONGEST_TIMED_STEP, Batch
from ztui.engines.rng import exponential, streams, uniform
from ztui.engines.stochastic.gillespie_codegen import GillespieLoopWriter
from ztui.model.expressions import ONE, ZERO, Expression, Name, Number, call
from ztui.model.text import rounded
from ztui.results import Array
from ztui.scenario.scenario import Scenario

WORK_PER_SLICE = 12_000_000  # rates worked out: some hundredths of a second
MAX_EVENTS = 1e14
_QUADRATURE_TOLERANCE = 1e-5  # on the trapezoid rule; Simpson's, which is used, is far closer


class Gillespie(Engine):
    @classmethod
    def kernels(cls) -> tuple[Any, ...]:
        return (_advance,)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, model = batch, scenario.model
        self.rates, self.burst = _compiled(batch.system)
        self.streams = streams(scenario.seed, numbers)
        self.hazards = np.full(len(batch), -1.0)
        # Every flow changes as many states as the widest; the spare slots add zero to a spare state.
        width = max(len(flow.change) for flow in model.flows)
        self.targets = np.full((len(model.flows), width), len(model.states), np.uint64)
        self.changes = np.zeros((len(model.flows), width))
        for index, flow in enumerate(model.flows):
            self.targets[index, : len(flow.change)] = [model.state_names.index(name) for name in flow.change]
            self.changes[index, : len(flow.change)] = list(flow.change.values())

    def time_slice(self) -> None:
        batch, which = self.batch, self.batch.running
        scratch = (
            np.zeros(3 + len(batch.watched)),
            np.zeros(len(batch.y) + 1),
            np.zeros(len(batch.p)),
            np.zeros(2, np.uint64),
        )
        rates = np.zeros(len(batch.watched) + len(self.targets) + 1)
        longest_step = LONGEST_TIMED_STEP * batch.end if batch.system.is_timed else 0.0
        budget = WORK_PER_SLICE // (len(rates) * (16 if longest_step else 1))
        flows = self.targets, self.changes
        unfinished = _advance(
            (self.rates.address, self.burst.address),
            flows,
            which,
            batch.arrays,
            self.streams,
            self.hazards,
            scratch,
            rates,
            longest_step,
            budget,
        )
        failed = which[batch.status[which] == FAILED]
        if failed.size:
            batch.fail(failed, bad_rate(batch, failed[0], batch.system.flow_rates))
        elif unfinished >= 0 and rates[-2] * (batch.stop[unfinished] - batch.t[unfinished]) > MAX_EVENTS:
            name = batch.system.model.state_names[int(batch.y[:, unfinished].argmax())]
            batch.fail(unfinished, f"{name} is so large that the run would take over 1e14 events. Use the ode engine")


def bad_rate(batch: Batch, run: int, rates: Program) -> str:
    values = rates(batch.t[run], batch.y[:, run], batch.p[:, run])
    index = int(np.argmin((values >= 0) & np.isfinite(values)))
    flow = batch.system.model.flows[index]
    if values[index] < 0:
        return f"the rate of '{flow}' is negative ({rounded(values[index])}). Write the other direction as its own flow"
    return f"the rate of '{flow}' has no finite value. Guard a division with if(...)"


@lru_cache(maxsize=16)
def _compiled(system: System) -> tuple[Native, Native]:
    return native(_program(system), 1), Native(GillespieLoopWriter(_program(system), system.model.flows))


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
def _total(code: int, t: float, scratch: Any, rates: Any) -> float:
    """The total rate at t, or NaN if a rate is unusable."""
    scratch[0][0] = t
    call_native(code, scratch[0], scratch[1], scratch[2], rates)
    total = rates[len(rates) - 2]
    return total if rates[len(rates) - 1] == 0 and total < np.inf else np.nan


@helper
def _timed_step(
    code: int, t: float, end: float, first: float, hazard: float, watched: Any, scratch: Any, rates: Any
) -> tuple[float, float]:
    """Spend hazard from t towards `end` on rates that vary. Returns the time reached and the hazard left."""
    shortest = 1e-9 * (end - t) + 4e-16 * end
    if first > 0:
        end = min(end, t + max(1.5 * hazard / first, shortest))
    while True:
        step = end - t
        middle, last = _total(code, t + step / 2, scratch, rates), _total(code, end, scratch, rates)
        is_smooth = abs(first - 2 * middle + last) * step <= _QUADRATURE_TOLERANCE and not differs(rates, watched)
        if is_smooth or step <= shortest:
            break
        end = t + step / 2
    # Simpson's rule is the integral of the parabola through the three rates; the firing time is its root.
    linear, square = (4 * middle - 3 * first - last) / 2, 2 * (first - 2 * middle + last) / 3
    spent = step * (first + linear + square)
    if not spent >= hazard:
        return end, hazard - spent
    low, high = 0.0, 1.0
    for _ in range(30):
        s = (low + high) / 2
        low, high = (s, high) if step * s * (first + s * (linear + s * square)) < hazard else (low, s)
    return min(t + step * high, end), 0.0


@kernel
def _advance(
    addresses: Any,
    flows: Any,
    which: Array,
    arrays: Any,
    streams: Array,
    hazards: Array,
    scratch: Any,
    rates: Array,
    longest_step: float,
    budget: int,
) -> int:
    """Returns the run that was under way when the budget ran out, or -1."""
    ts, ys, ps, stops, status, all_watched, times, rows, all_filled = arrays
    targets, changes = flows
    code, burst = addresses
    clock, y, p, words = scratch
    first_sum = np.uint64(all_watched.shape[0])
    for run in which:
        for index in range(len(ys)):
            y[index] = ys[index, run]
        for index in range(len(ps)):
            p[index] = ps[index, run]
        t, stop, stream, hazard = ts[run], stops[run], streams[run], hazards[run]
        watched, filled = all_watched[:, run], all_filled[run]
        next_row = -1.0
        if hazard < 0:
            stream, hazard = exponential(stream)
        for index in range(len(watched)):
            clock[3 + index] = watched[index]
        while budget > 0 and t < stop:
            if t < next_row and not longest_step:
                clock[0], clock[1], clock[2], words[0], words[1] = t, hazard, min(next_row, stop), stream, budget
                call_native(burst, clock, y, p, words)
                t, hazard, stream, budget = clock[0], clock[1], words[0], int(np.int64(words[1]))
            budget -= 1
            total = _total(code, t, scratch, rates)
            if first_sum and differs(rates, watched):
                break
            if not total >= 0:
                status[run] = FAILED
                break
            if longest_step:
                t, left = _timed_step(code, t, min(t + longest_step, stop), total, hazard, watched, scratch, rates)
                hazard, total = left if left >= 0 else hazard, _total(code, t, scratch, rates)
                fires = hazard == 0 and total > 0
            else:
                wait = hazard / total
                fires = t + wait < stop
                t, hazard = (t + wait, 0.0) if fires else (stop, max(hazard - (stop - t) * total, 0.0))
            if t > next_row:
                filled = write_rows(rows[run], filled, times, t, y)
                next_row = times[filled] if filled < len(times) else np.inf
            if fires:
                stream, u = uniform(stream)
                flow = np.uint64(0)
                for index in range(len(targets) - 1):  # counted, not searched: a branch here could not be predicted
                    flow += np.uint64(rates[first_sum + np.uint64(index)] <= u * total)
                for index in range(targets.shape[1]):
                    y[targets[flow, index]] += changes[flow, index]
                stream, hazard = exponential(stream)
        for index in range(len(ys)):
            ys[index, run] = y[index]
        ts[run], streams[run], hazards[run], all_filled[run] = t, stream, hazard, filled
        if budget <= 0:
            return run
    return -1
