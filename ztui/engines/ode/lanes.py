"""The ODE engine for batches. Sweeps, sensitivities and fits all run on it.

A run starts on Taylor's method, if the model is smooth and not too large. It goes on by Dormand and Prince's where that
fails or is not worth its steps, and by RODAS once it is stiff. Each method's code is written when first needed.
"""

from __future__ import annotations

import graphlib
from functools import lru_cache

import numpy as np

from ztui.compiler.lowering import System
from ztui.compiler.machine_code import vector_width
from ztui.engines.base import State
from ztui.engines.batch import LONGEST_TIMED_STEP, SINGLE_RTOL, Batch
from ztui.engines.diagnosis import explain_ode_failure
from ztui.engines.ode.blocks import ATOL, EXPLICIT, METHOD, STUCK, TAYLOR, Numbers, Shape, Words, address_of
from ztui.engines.ode.methods import method_code, taylor_plan
from ztui.engines.ode.peaks import PeakTracking
from ztui.engines.ode.taylor import TRACE_LINES, TRACED_PER_STEP
from ztui.results import Array
from ztui.scenario.scenario import Scenario

_FEW_STATES = 16
_WORK_PER_SLICE = 3_000_000  # terms times steps of a block: some hundredths of a second


class Lanes(PeakTracking):
    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch = batch
        self.rtol = SINGLE_RTOL if batch.is_displayed else scenario.sweep.tolerance
        # A small model takes two registers, so that one's arithmetic fills the other's waits.
        self.lanes = 1 if batch.is_displayed else vector_width() * (2 if len(batch.y) <= _FEW_STATES else 1)
        self.loose_share = 1e-3 * self.rtol
        self.can_regrow = _can_regrow(batch.system).astype(float)
        self.remembered = np.zeros((ATOL + len(batch.y), len(batch)))
        self._times = np.append(batch.times, np.inf)
        self._trace = np.empty((TRACE_LINES + TRACED_PER_STEP, 1 + len(batch.y)) if batch.is_displayed else 0)
        self.track(())

    def restart(self, state: State) -> None:
        super().restart(state)
        self.remembered[:] = 0
        self.track(self.tracked)

    @property
    def order(self) -> int:
        """Of Taylor's method. There are few, since each is compiled apart."""
        return 16 if self.batch.is_displayed else 12 if self.rtol > 0.99e-11 else 20

    def time_slice(self) -> None:
        batch, running = self.batch, self.batch.running
        if not taylor_plan(batch.system, self.tracked):
            self.remembered[METHOD] = np.maximum(self.remembered[METHOD], EXPLICIT)
        methods = self.remembered[METHOD, running]
        for method in range(int(methods.min()), int(methods.max()) + 1):
            if (which := running[methods == method]).size and method == STUCK:
                batch.fail(which, "" if batch.failure else explain_ode_failure(batch, which[0]))
            elif which.size:
                self.advance(method, which)

    def advance(self, method: int, which: Array) -> None:
        """Take these runs towards their stops by one method, for one time slice."""
        batch, system = self.batch, self.batch.system
        shape = Shape(self.lanes, len(batch.y), len(batch.p), len(batch.watched), len(self.tracked), batch.is_displayed)
        code = method_code(system, self.tracked, shape, method, self.order * (method == TAYLOR))
        is_chattering = batch.is_chattering.astype(float) if shape.watched else batch.t
        arrays = (
            *(which, batch.t, batch.stop, batch.y, batch.p, batch.watched, is_chattering, self._times),
            *(batch.rows, batch.filled, self.remembered, self.can_regrow, self.peak_table, self._trace),
        )
        counts = _WORK_PER_SLICE // code.work + 1, 0, len(which), len(batch), len(batch.times)
        longest_step = batch.end * (LONGEST_TIMED_STEP if code.can_miss_pulses else 1.0)
        numbers = Numbers(
            self.rtol, self.loose_share, longest_step, batch.end, batch.end / max(len(batch.times) - 1, 1)
        )
        if traced := code.solver(Words._make((*counts, *map(address_of, arrays), *code.addresses)), numbers):
            batch.trace.append(self._trace[:traced].copy())


@lru_cache(maxsize=16)
def _can_regrow(system: System) -> Array:
    """Which states could grow again from next to nothing, and so need a relative error all the way down.

    None can where people only ever move onward through the states, and one that nothing flows into never can.
    """
    model = system.model
    sources: dict[str, set[str]] = {name: set() for name in model.state_names}
    for flow in model.flows:
        drained = {name for name, change in flow.change.items() if change < 0}
        for name in flow.change.keys() - drained:
            sources[name] |= drained or {name}
    try:
        graphlib.TopologicalSorter(sources).prepare()
        is_one_way = not (model.equations or system.events or system.is_timed or system.modes.outputs)
    except graphlib.CycleError:
        is_one_way = False
    others = {*dict(model.equations), *(name for event in system.events for name, _ in event.assignments)}
    return np.array([not is_one_way and (bool(sources[name]) or name in others) for name in model.state_names])
