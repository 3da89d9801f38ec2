"""The ODE engine for batches: sweeps, sensitivities and fits all run on this one kernel.

It steps LANES runs together with vector instructions. Each lane has its own time, step and error control, and takes
the next run when it is done, so a run's result never depends on its neighbours. A run starts on the explicit method,
and moves to the stiff one for good once stability, and not accuracy, limits its steps.
"""

from __future__ import annotations

import graphlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ztui.engines import dormand_prince, rodas
from ztui.engines.agenda import Engine
from ztui.engines.calculus import differentiated
from ztui.engines.diagnosis import breakdown
from ztui.engines.kernels import LANES, call_native, helper, kernel
from ztui.engines.lsoda import FLOOR
from ztui.engines.native import Native, native
from ztui.engines.runs import FAILED, LONGEST_TIMED_STEP, Runs
from ztui.engines.system import System, program_of
from ztui.model.expressions import ONE, Expression, Name
from ztui.model.scenario import Scenario
from ztui.results import Array

MAX_STEPS = 300_000
_WORK_PER_SPELL = 100_000  # states times steps of all lanes: some hundredths of a second
_SWITCH_PRECISION = 1e-11  # as a share of the span
_STIFF_AFTER = 8  # steps held back by stability

# What the controller remembers of a run, as rows of `control`. The tolerance floor of each state follows them.
NEXT_STEP, BRACKET, STEPS, STIFF_STEPS, LOOSE, HELD, FLOORS = range(7)


class Work(NamedTuple):
    """The lanes. Arrays of states are flat: state after state, each with LANES values."""

    run: Array  # -1 in an idle lane
    t: Array
    target: Array  # the next stop or row
    step: Array
    clock: Array
    stiffness: Array
    norm: Array
    is_accepted: Array
    y: Array
    wide_step: Array
    trial: Array
    new: Array
    error: Array
    k: Array
    p: Array
    control: Array
    seen_before: Array
    seen: Array  # the watched values, then the tracked ones, and then their slopes
    matrix: Array
    flat_matrix: Array


class Lanes(Engine):
    @classmethod
    def kernels(cls) -> tuple[Any, ...]:
        return (_advance,)

    def __init__(self, runs: Runs, scenario: Scenario, numbers: Array) -> None:
        self.runs, self.rtol = runs, scenario["tolerance"]
        self.tracked: tuple[Expression, ...] = ()
        self.summits = np.empty((2, 0, len(runs)))
        self.can_return = _can_return(runs.system)
        size = np.abs(runs.y)
        self.control = np.zeros((FLOORS + len(runs.y), len(runs)))
        self.control[NEXT_STEP], self.control[BRACKET] = 1e-3 * runs.end, np.inf
        self.control[LOOSE] = 1e-3 * self.rtol * np.where(size > 1e-100, size, np.inf).min(axis=0).clip(max=1)
        self.control[FLOORS:] = np.where((runs.y > 0) & self.can_return[:, None], FLOOR, self.control[LOOSE])

    def track(self, expressions: Sequence[Expression]) -> None:
        self.tracked = tuple(expressions)
        self.summits = np.full((2, len(expressions), len(self.runs)), -np.inf)

    def peaks(self, expressions: Sequence[Expression]) -> Array:
        runs = self.runs
        last = program_of(runs.system.model, *expressions)(runs.t, runs.y, runs.parameters)
        return np.where(last > self.summits[0], [last, np.broadcast_to(runs.t, last.shape)], self.summits)

    def advance(self) -> None:
        runs, system, running = self.runs, self.runs.system, self.runs.running
        self.control[HELD] = runs.held
        is_stiff = self.control[STIFF_STEPS, running] >= _STIFF_AFTER
        rates, observer = _compiled(system, self.tracked)
        limits = self.rtol, runs.end * (LONGEST_TIMED_STEP if system.is_timed else 1.0), float(runs.end)
        for which, stiff in ((running[~is_stiff], False), (running[is_stiff], True)):
            if which.size:
                jacobian, pattern = rodas.linearised(system) if stiff else (rates, rodas.NO_PATTERN)
                code = rates.address, observer.address, jacobian.address
                work = self._work(int(pattern.slots.max()) + 1)
                _advance(
                    code, stiff, pattern, which, runs.arrays, self.control, self.summits, self.can_return, limits, work
                )
        if not runs.failure and (failed := running[runs.status[running] == FAILED]).size:
            runs.fail(failed, breakdown(runs, failed[0]))

    def _work(self, matrix_rows: int) -> Work:
        states, seen = len(self.runs.y) * LANES, len(self.runs.watched) + 2 * len(self.tracked)
        per_lane, per_state = [np.zeros(LANES) for _ in range(7)], [np.zeros(states) for _ in range(5)]
        tables = [np.zeros((rows, LANES)) for rows in (len(self.runs.p), len(self.control), seen, seen, matrix_rows)]
        return Work._make(
            [np.full(LANES, -1), *per_lane, *per_state, np.zeros((7, states)), *tables, tables[-1].ravel()]
        )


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


@kernel
def _advance(
    code: Any,
    stiff: bool,
    pattern: Any,
    which: Array,
    arrays: Any,
    control: Array,
    summits: Array,
    can_return: Array,
    limits: Any,
    lanes: Any,
) -> None:
    rates, observer, jacobian = code
    rtol, longest_step, end = limits
    loaded = busy = 0
    for _ in range(_WORK_PER_SPELL // (len(can_return) + len(lanes.matrix) // 4)):
        for lane in range(LANES if busy < LANES and loaded < len(which) else 0):
            if lanes.run[lane] < 0 and loaded < len(which):
                _load(lanes, lane, which[loaded], arrays, control)
                loaded, busy = loaded + 1, busy + 1
        if not busy:
            return
        _choose_steps(lanes, longest_step, _SWITCH_PRECISION * end)
        if stiff:
            rodas.step(rates, jacobian, pattern, lanes)
        else:
            dormand_prince.step(rates, lanes)
        _judge_steps(lanes, rtol, stiff, end)
        if len(lanes.seen):
            _observe(observer, lanes, arrays[5], summits, _SWITCH_PRECISION * end)
        _accept_steps(lanes, can_return)
        for lane in range(LANES):
            if lanes.norm[lane] and lanes.run[lane] >= 0 and _is_done(lanes, lane, arrays, stiff):
                _store(lanes, lane, arrays, control)
                busy -= 1
    for lane in range(LANES):
        if lanes.run[lane] >= 0:
            _store(lanes, lane, arrays, control)


@helper
def _load(lanes: Any, lane: int, run: int, arrays: Any, control: Array) -> None:
    ts, ys, ps = arrays[0], arrays[1], arrays[2]
    lanes.run[lane], lanes.t[lane] = run, ts[run]
    for index in range(len(ys)):
        lanes.y[index * LANES + lane] = ys[index, run]
    for index in range(len(ps)):
        lanes.p[index, lane] = ps[index, run]
    for index in range(len(control)):
        lanes.control[index, lane] = control[index, run]
    _aim(lanes, lane, arrays)


@helper
def _store(lanes: Any, lane: int, arrays: Any, control: Array) -> None:
    ts, ys, run = arrays[0], arrays[1], lanes.run[lane]
    ts[run], lanes.run[lane] = lanes.t[lane], -1
    for index in range(len(ys)):
        ys[index, run] = lanes.y[index * LANES + lane]
    for index in range(len(control)):
        control[index, run] = lanes.control[index, lane]


@helper
def _aim(lanes: Any, lane: int, arrays: Any) -> None:
    """Write the rows that are due, and head for the next row or the stop."""
    stops, times, rows, filled, run = arrays[3], arrays[6], arrays[7], arrays[8], lanes.run[lane]
    while filled[run] < len(times) and times[filled[run]] <= lanes.t[lane]:
        for state in range(rows.shape[2]):
            rows[run, filled[run], state] = lanes.y[state * LANES + lane]
        filled[run] += 1
    lanes.target[lane] = min(times[filled[run]], stops[run]) if filled[run] < len(times) else stops[run]


@helper
def _choose_steps(lanes: Any, longest_step: float, precision: float) -> None:
    """Where a watched value is known to change before the time in BRACKET, halve the way there."""
    for lane in range(LANES):
        to_switch = lanes.control[BRACKET, lane] - lanes.t[lane]
        wanted = min(
            lanes.control[NEXT_STEP, lane], longest_step, to_switch / 2 if to_switch > precision else to_switch
        )
        lanes.step[lane] = min(wanted, lanes.target[lane] - lanes.t[lane])
    for state in range(len(lanes.y) // LANES):
        for lane in range(LANES):
            lanes.wide_step[state * LANES + lane] = lanes.step[lane]


@helper
def _judge_steps(lanes: Any, rtol: float, stiff: bool, end: float) -> None:
    """Accept or refuse each lane's step, choose its next, and leave the time that it reaches in `clock`."""
    control, norm = lanes.control, lanes.norm
    for lane in range(LANES):
        norm[lane] = 1e-20
    for state in range(len(lanes.y) // LANES):
        for lane in range(LANES):
            e = state * LANES + lane
            size = max(abs(lanes.y[e]), abs(lanes.new[e]))
            norm[lane] += (
                lanes.error[e] / (control[FLOORS + state, lane] + rtol * size)
            ) ** 2 + size * 1e10 * 0  # NaN near overflow
    for lane in range(LANES):
        # error^(-1/4) for the stiff method and error^(-3/16) for the other: square roots vectorise, and powers do not.
        root = np.sqrt(np.sqrt(np.sqrt(np.float32(min(norm[lane], 1e30)))))
        growth = np.float32(0.85) * (np.float32(1) if stiff else np.sqrt(np.sqrt(root))) / root
        lanes.is_accepted[lane] = norm[lane] <= 1
        lanes.error[lane] = lanes.step[lane] * (min(growth, 8.0) if norm[lane] < 1e6 else 0.15)
    for lane in range(LANES):
        t, step, planned = lanes.t[lane], lanes.step[lane], control[NEXT_STEP, lane]
        was_cut_short = (lanes.is_accepted[lane] > 0) & (step < planned)
        control[NEXT_STEP, lane] = max(lanes.error[lane], planned) if was_cut_short else lanes.error[lane]
        control[STEPS, lane] += 1
        lanes.clock[lane] = lanes.target[lane] if step >= lanes.target[lane] - t else t + step
    for lane in range(0 if stiff else LANES):
        is_held_back = (lanes.stiffness[lane] > 1) & (end - lanes.t[lane] > 100 * lanes.step[lane])
        control[STIFF_STEPS, lane] = max(control[STIFF_STEPS, lane] + (1.0 if is_held_back else -0.5), 0.0)


@helper
def _observe(observer: int, lanes: Any, watched: Array, summits: Array, precision: float) -> None:
    """Refuse a step that crosses a switch until it is short enough, and note the peaks within those that stand."""
    seen, before, count = lanes.seen, lanes.seen_before, summits.shape[1]
    call_native(observer, lanes.clock, lanes.new, lanes.p, seen)
    if count:
        call_native(observer, lanes.t, lanes.y, lanes.p, before)
    for lane in range(LANES):
        run, step = lanes.run[lane], lanes.step[lane]
        if run < 0 or not lanes.is_accepted[lane]:
            continue
        has_switched = False
        for index in range(0 if lanes.control[HELD, lane] else len(watched)):
            has_switched |= abs(seen[index, lane] - watched[index, run]) > 0
        if has_switched and step > precision:
            lanes.control[BRACKET, lane], lanes.is_accepted[lane] = lanes.clock[lane], 0
            continue
        if has_switched or lanes.clock[lane] >= lanes.control[BRACKET, lane]:
            lanes.control[BRACKET, lane] = np.inf
        if has_switched:
            lanes.target[lane] = -np.inf  # no row: an event may be due first
        for index in range(count):
            value, slope = len(watched) + index, len(watched) + count + index
            share, top = _summit(
                before[value, lane], seen[value, lane], step * before[slope, lane], step * seen[slope, lane]
            )
            if top > summits[0, index, run]:
                summits[0, index, run], summits[1, index, run] = top, lanes.t[lane] + share * step


@helper
def _summit(first: float, last: float, rise: float, fall: float) -> tuple[float, float]:
    """Where, and how high, the cubic with these end values and slopes is highest."""
    if not (rise > 0 > fall):
        return (0.0, first) if first >= last else (1.0, last)
    square, cube = 3 * (last - first) - 2 * rise - fall, rise + fall - 2 * (last - first)
    share = rise / (np.sqrt(square**2 - 3 * cube * rise) - square)
    return share, first + share * (rise + share * (square + share * cube))


@helper
def _accept_steps(lanes: Any, can_return: Array) -> None:
    """Also leaves in `norm` whether a lane needs looking at."""
    control = lanes.control
    for state in range(len(can_return)):
        for lane in range(LANES):
            e = state * LANES + lane
            lanes.y[e] = lanes.new[e] if lanes.is_accepted[lane] else lanes.y[e]
        # A state that has only just left zero, or that goes below it, has no size for its error to be relative to.
        for lane in range(LANES if can_return[state] else 0):
            y, finer = lanes.y[state * LANES + lane], max(control[FLOORS + state, lane] * 1e-3, FLOOR)
            control[FLOORS + state, lane] = control[LOOSE, lane] if (y == 0) | (y < -1e10 * FLOOR) else finer
    for lane in range(LANES):
        lanes.t[lane] = t = lanes.clock[lane] if lanes.is_accepted[lane] else lanes.t[lane]
        is_stiff = control[STIFF_STEPS, lane] >= _STIFF_AFTER
        lanes.norm[lane] = (t >= lanes.target[lane]) | is_stiff | _is_stuck(lanes, lane)


@helper
def _is_stuck(lanes: Any, lane: int) -> bool:
    return (lanes.control[NEXT_STEP, lane] < 1e-15 * lanes.t[lane] + 1e-100) | (lanes.control[STEPS, lane] > MAX_STEPS)


@helper
def _is_done(lanes: Any, lane: int, arrays: Any, stiff: bool) -> bool:
    stops, status, run = arrays[3], arrays[4], lanes.run[lane]
    if _is_stuck(lanes, lane):
        status[run] = FAILED
        return True
    if lanes.target[lane] < 0 or lanes.t[lane] >= stops[run]:
        return True
    _aim(lanes, lane, arrays)
    return not stiff and lanes.control[STIFF_STEPS, lane] >= _STIFF_AFTER
