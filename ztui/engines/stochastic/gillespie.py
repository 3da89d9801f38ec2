"""Exact stochastic simulation of a flow model, by the direct method: Gillespie, J. Phys. Chem. 81 (1977).

The next flow fires when the total rate, integrated over time, reaches a unit exponential draw. What is left of that
draw is carried across stops, so events and rates that depend on t need no approximation beyond the quadrature's.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, LONGEST_TIMED_STEP, Batch
from ztui.engines.diagnosis import explain_bad_rate
from ztui.engines.rng import first_draws
from ztui.engines.scalar_kernels import empty_point
from ztui.engines.spec import RunSpec
from ztui.engines.stochastic.flow_tables import change_tables, guarded_rates
from ztui.engines.stochastic.gillespie_codegen import GillespieLoopWriter
from ztui.engines.stochastic.gillespie_kernels import (
    Flows,
    LaneTables,
    advance_alone,
    advance_in_lanes,
    empty_rates,
    loop_table,
)
from ztui.model.expressions import ZERO, Expression, Name, call
from ztui.results import Array

WORK_PER_SLICE = 12_000_000  # rates worked out: some hundredths of a second
MAX_EVENTS = 1e14
_LARGEST_LOOP = 2000  # states times flows; more would not stay in registers
_LANES = 8


class _Code(NamedTuple):
    rates: Native
    loop: Native | None  # None for a model that is too large


class Gillespie(Engine):
    """Fires one flow at a time in each run."""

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
        context = (self.flows, empty_point(batch), rates)
        loop = loop_table(1)
        alone = which
        if self.code.loop and not longest_step and len(which) >= _LANES:
            code = _loop_in_lanes(batch.system)
            tables = (np.zeros((len(part), _LANES)) for part in (batch.y, batch.p, batch.watched))
            lanes = LaneTables(code.address, np.full(_LANES, -1), loop_table(_LANES), *tables)
            begun = advance_in_lanes(batch.arrays, which, self.draws, context, loop, lanes, budget // 2 + 1)
            alone = lanes.runs[lanes.runs >= 0]
            if begun < len(which) or 2 * len(alone) > _LANES:
                budget = 1  # they go on in lanes in the next slice. This step shows whether the first would never end.
        unfinished = advance_alone(batch.arrays, alone, self.draws, context, loop, longest_step, budget)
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


@lru_cache(maxsize=16)
def _compiled(system: System) -> _Code:
    program = program_of_rates(system)
    flows = system.model.flows
    rates = native(program, 1)
    if len(program.states) * len(flows) > _LARGEST_LOOP:
        return _Code(rates, loop=None)
    return _Code(rates, loop=Native(GillespieLoopWriter(program, flows, 1)))


@lru_cache(maxsize=16)
def _loop_in_lanes(system: System) -> Native:
    return Native(GillespieLoopWriter(program_of_rates(system), system.model.flows, _LANES))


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
