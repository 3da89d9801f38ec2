"""The ODE engine for batches. Sweeps, sensitivities and fits all run on its one kernel, which is in `stepping`."""

from __future__ import annotations

import graphlib
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ztui.compiler.autodiff import differentiated
from ztui.compiler.jit import LANES
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.engines.base import State
from ztui.engines.batch import FAILED, FLOOR, LONGEST_TIMED_STEP, SINGLE_RTOL, Batch
from ztui.engines.diagnosis import explain_ode_failure
from ztui.engines.ode import rodas
from ztui.engines.ode.peaks import PeakTracking
from ztui.engines.ode.stepping import STIFF_AFTER, Problem, advance_lanes
from ztui.engines.ode.workspace import Controller, empty_workspace
from ztui.model.expressions import ONE, Expression, Name
from ztui.results import Array
from ztui.scenario.scenario import Scenario


class Lanes(PeakTracking):
    @classmethod
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        return (advance_lanes,)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.rtol = batch, scenario.sweep.tolerance
        self.can_regrow = _can_regrow(batch.system)
        self.controller = self._first_controller()
        self.track(())

    def restart(self, state: State) -> None:
        super().restart(state)
        self.controller = self._first_controller()
        self.track(self.tracked)

    def _first_controller(self) -> Controller:
        batch, size = self.batch, np.abs(self.batch.y)
        loose_atol = 1e-3 * self.rtol * np.where(size > 1e-100, size, np.inf).min(axis=0).clip(max=1)
        return Controller(
            next_step=np.full(len(batch), 1e-3 * batch.end),
            switch_before=np.full(len(batch), np.inf),
            steps=np.zeros(len(batch)),
            stiff_steps=np.zeros(len(batch)),
            is_chattering=np.zeros(len(batch)),
            loose_atol=loose_atol,
            atol=np.where((batch.y > 0) & self.can_regrow[:, None], FLOOR, loose_atol),
        )

    def time_slice(self) -> None:
        batch, system, running = self.batch, self.batch.system, self.batch.running
        self.controller.is_chattering[:] = batch.is_chattering
        needs_stiff = self.controller.stiff_steps[running] >= STIFF_AFTER
        rates, outputs = _compiled(system, self.tracked)
        for which, is_stiff in ((running[~needs_stiff], False), (running[needs_stiff], True)):
            if not which.size:
                continue
            jacobian, sparsity = rodas.linearised(system) if is_stiff else (rates, rodas.NO_SPARSITY)
            problem = Problem(
                rates_code=rates.address,
                outputs_code=outputs.address,
                jacobian_code=jacobian.address,
                sparsity=sparsity,
                is_stiff=is_stiff,
                can_regrow=self.can_regrow,
                rtol=SINGLE_RTOL if batch.is_displayed else self.rtol,
                longest_step=batch.end * (LONGEST_TIMED_STEP if system.is_timed else 1.0),
                end=float(batch.end),
            )
            output_count = len(batch.watched) + 2 * len(self.tracked)
            lanes = empty_workspace(len(batch.y), len(batch.p), output_count, int(sparsity.entries.max()) + 1)
            advance_lanes(batch.arrays, which, problem, self.controller, self.tracked_peaks, lanes)
        if not batch.failure and (failed := running[batch.status[running] == FAILED]).size:
            batch.fail(failed, explain_ode_failure(batch, failed[0]))


@lru_cache(maxsize=16)
def _compiled(system: System, tracked: tuple[Expression, ...]) -> tuple[Native, Native]:
    """Code for the rates of change, and code for the watched values, the tracked ones and their slopes."""
    model = system.model
    rates = tuple((f"#d{index}", rate) for index, rate in enumerate(model.rates_of_change))
    values = replace(system.watched, definitions=(*model.definitions, *rates), outputs=tracked)
    slopes = differentiated(values, [{"t": ONE} | {s: Name(d) for s, (d, _) in zip(model.state_names, rates)}])
    return native(system.rates, LANES), native(
        slopes.computing([*system.watched.outputs, *tracked, *slopes.outputs]), LANES
    )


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
