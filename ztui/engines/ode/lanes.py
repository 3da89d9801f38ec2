"""The ODE engine for batches. Sweeps, sensitivities and fits all run on its one kernel, which is in `stepping`."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ztui.compiler.autodiff import differentiated
from ztui.compiler.jit import LANES
from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System, program_of
from ztui.engines.base import Engine, State
from ztui.engines.batch import FAILED, FLOOR, LONGEST_TIMED_STEP, Batch
from ztui.engines.diagnosis import breakdown
from ztui.engines.ode import rodas
from ztui.engines.ode.stepping import (
    BRACKET,
    FLOORS,
    HELD,
    LOOSE,
    NEXT_STEP,
    STIFF_AFTER,
    STIFF_STEPS,
    advance_lanes,
    empty_lanes,
)
from ztui.model.expressions import ONE, Expression, Name
from ztui.results import Array
from ztui.scenario.scenario import Scenario


class Lanes(Engine):
    @classmethod
    def kernels(cls) -> tuple[Any, ...]:
        return (advance_lanes,)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.rtol = batch, scenario.sweep.tolerance
        self.tracked: tuple[Expression, ...] = ()
        self.summits = np.empty((2, 0, len(batch)))
        self.can_return = _can_return(batch.system)
        self._reset_control()

    def restart(self, state: State) -> None:
        super().restart(state)
        self._reset_control()
        self.track(self.tracked)

    def _reset_control(self) -> None:
        batch = self.batch
        size = np.abs(batch.y)
        self.control = np.zeros((FLOORS + len(batch.y), len(batch)))
        self.control[NEXT_STEP], self.control[BRACKET] = 1e-3 * batch.end, np.inf
        self.control[LOOSE] = 1e-3 * self.rtol * np.where(size > 1e-100, size, np.inf).min(axis=0).clip(max=1)
        self.control[FLOORS:] = np.where((batch.y > 0) & self.can_return[:, None], FLOOR, self.control[LOOSE])

    def track(self, expressions: Sequence[Expression]) -> None:
        self.tracked = tuple(expressions)
        self.summits = np.full((2, len(expressions), len(self.batch)), -np.inf)

    def peaks(self, expressions: Sequence[Expression]) -> Array:
        batch = self.batch
        last = program_of(batch.system.model, *expressions)(batch.t, batch.y, batch.parameters)
        return np.where(last > self.summits[0], [last, np.broadcast_to(batch.t, last.shape)], self.summits)

    def time_slice(self) -> None:
        batch, system, running = self.batch, self.batch.system, self.batch.running
        self.control[HELD] = batch.held
        is_stiff = self.control[STIFF_STEPS, running] >= STIFF_AFTER
        rates, observer = _compiled(system, self.tracked)
        limits = self.rtol, batch.end * (LONGEST_TIMED_STEP if system.is_timed else 1.0), float(batch.end)
        for which, stiff in ((running[~is_stiff], False), (running[is_stiff], True)):
            if which.size:
                jacobian, pattern = rodas.linearised(system) if stiff else (rates, rodas.NO_PATTERN)
                code = rates.address, observer.address, jacobian.address
                seen = len(batch.watched) + 2 * len(self.tracked)
                lanes = empty_lanes(len(batch.y), len(batch.p), seen, int(pattern.slots.max()) + 1)
                memory = self.control, self.summits, self.can_return
                advance_lanes(code, stiff, pattern, which, batch.arrays, memory, limits, lanes)
        if not batch.failure and (failed := running[batch.status[running] == FAILED]).size:
            batch.fail(failed, breakdown(batch, failed[0]))


@lru_cache(maxsize=16)
def _compiled(system: System, tracked: tuple[Expression, ...]) -> tuple[Native, Native]:
    model = system.model
    rates = tuple((f"#d{index}", rate) for index, rate in enumerate(model.rates_of_change))
    values = replace(system.watched, definitions=(*model.definitions, *rates), outputs=tracked)
    slopes = differentiated(values, [{"t": ONE} | {s: Name(d) for s, (d, _) in zip(model.state_names, rates)}])
    return native(system.rates, LANES), native(
        slopes.computing([*system.watched.outputs, *tracked, *slopes.outputs]), LANES
    )


@lru_cache(maxsize=16)
def _can_return(system: System) -> Array:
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
