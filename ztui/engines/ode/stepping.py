"""The batch solver's kernel: it fills the lanes with runs, and controls each lane's steps.

Each lane has its own time, step and error control, and takes the next run when it is done, so a run's result never
depends on its neighbours. A run starts on the explicit method, and moves to the stiff one for good once stability,
and not accuracy, limits its steps.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ztui.compiler.jit import LANES, call_native, helper, kernel
from ztui.compiler.simd import bits, every, first_lane, greatest, least, magnitude, put, rough_power, row, table, where
from ztui.engines.batch import FAILED, FLOOR
from ztui.engines.ode import dormand_prince, rodas
from ztui.results import Array

MAX_STEPS = 300_000
STIFF_AFTER = 8  # steps held back by stability
_WORK_PER_SPELL = 400_000  # states times steps of all lanes: some hundredths of a second
_SWITCH_PRECISION = 1e-11  # as a share of the span
_ALL_LANES = (1 << LANES) - 1

# What the controller remembers of a run, as rows of `control`. The tolerance floor of each state follows them.
NEXT_STEP, BRACKET, STEPS, STIFF_STEPS, LOOSE, HELD, FLOORS = range(7)


class Work(NamedTuple):
    """The lanes, which are the last axis of each array."""

    run: Array
    t: Array
    target: Array  # the next stop or row
    step: Array
    clock: Array
    is_accepted: Array
    y: Array
    trial: Array
    new: Array
    error: Array
    k: Array
    p: Array
    control: Array
    seen_before: Array
    seen: Array  # the watched values, then the tracked ones, and then their slopes
    matrix: Array


def empty_lanes(states: int, parameters: int, seen: int, entries: int) -> Work:
    shapes = [*[()] * 5, *[(states,)] * 4, (7, states), (parameters,), (FLOORS + states,), (seen,), (seen,), (entries,)]
    return Work(np.zeros(LANES, np.int64), *(table(*shape) for shape in shapes))


@kernel
def advance_lanes(
    code: Any, stiff: bool, pattern: Any, which: Array, arrays: Any, memory: Any, limits: Any, lanes: Any
) -> None:
    rates, observer, jacobian = code
    control, summits, can_return = memory
    rtol, longest_step, end = limits
    loaded = busy = 0  # `busy` has a bit for each lane
    for _ in range(_WORK_PER_SPELL // (len(can_return) + len(lanes.matrix) // 4) + 1):
        while busy != _ALL_LANES and loaded < len(which):
            lane = first_lane(~busy)
            _load(lanes, lane, which[loaded], arrays, control)
            loaded, busy = loaded + 1, busy | 1 << lane
        if not busy:
            return
        _choose_steps(lanes, longest_step, _SWITCH_PRECISION * end)
        if stiff:
            rodas.step(rates, jacobian, pattern, lanes)
        else:
            is_held_back = dormand_prince.step(rates, lanes) & (end - row(lanes.t, 0) > 100 * row(lanes.step, 0))
            put(lanes.control, STIFF_STEPS, greatest(row(lanes.control, STIFF_STEPS) + where(is_held_back, 1, -0.5), 0))
        _judge_steps(lanes, rtol, -1 / 8 if stiff else -1 / 10)
        if len(lanes.seen):
            _observe(observer, lanes, busy, arrays[5], summits, _SWITCH_PRECISION * end)
        _accept_steps(lanes, can_return)
        stuck = bits(
            (row(lanes.control, NEXT_STEP) < 1e-15 * row(lanes.t, 0) + 1e-100) | (row(lanes.control, STEPS) > MAX_STEPS)
        )
        stiffened = 0 if stiff else bits(row(lanes.control, STIFF_STEPS) >= STIFF_AFTER)
        due = busy & (stuck | stiffened | bits(row(lanes.t, 0) >= row(lanes.target, 0)))
        while due:
            lane, due = first_lane(due), due & (due - 1)
            if stuck >> lane & 1:
                arrays[4][lanes.run[lane]] = FAILED
            elif lanes.target[lane] >= 0 and lanes.t[lane] < arrays[3][lanes.run[lane]]:
                _aim(lanes, lane, arrays)
                if not stiffened >> lane & 1:
                    continue
            _store(lanes, lane, arrays, control)
            busy ^= 1 << lane
    for lane in range(LANES):
        if busy >> lane & 1:
            _store(lanes, lane, arrays, control)


@helper
def _load(lanes: Any, lane: int, run: int, arrays: Any, control: Array) -> None:
    ts, ys, ps = arrays[0], arrays[1], arrays[2]
    lanes.run[lane], lanes.t[lane] = run, ts[run]
    for index in range(len(ys)):
        lanes.y[index, lane] = ys[index, run]
    for index in range(len(ps)):
        lanes.p[index, lane] = ps[index, run]
    for index in range(len(control)):
        lanes.control[index, lane] = control[index, run]
    _aim(lanes, lane, arrays)


@helper
def _store(lanes: Any, lane: int, arrays: Any, control: Array) -> None:
    ts, ys, run = arrays[0], arrays[1], lanes.run[lane]
    ts[run] = lanes.t[lane]
    for index in range(len(ys)):
        ys[index, run] = lanes.y[index, lane]
    for index in range(len(control)):
        control[index, run] = lanes.control[index, lane]


@helper
def _aim(lanes: Any, lane: int, arrays: Any) -> None:
    """Write the rows that are due, and head for the next row or the stop."""
    stops, times, rows, filled, run = arrays[3], arrays[6], arrays[7], arrays[8], lanes.run[lane]
    while filled[run] < len(times) and times[filled[run]] <= lanes.t[lane]:
        for state in range(rows.shape[2]):
            rows[run, filled[run], state] = lanes.y[state, lane]
        filled[run] += 1
    lanes.target[lane] = min(times[filled[run]], stops[run]) if filled[run] < len(times) else stops[run]


@helper
def _choose_steps(lanes: Any, longest_step: float, precision: float) -> None:
    """Where a watched value is known to change before the time in BRACKET, halve the way there."""
    t = row(lanes.t, 0)
    to_switch = row(lanes.control, BRACKET) - t
    wanted = least(row(lanes.control, NEXT_STEP), where(to_switch > precision, 0.5 * to_switch, to_switch))
    put(lanes.step, 0, least(least(wanted, longest_step), row(lanes.target, 0) - t))


@helper
def _judge_steps(lanes: Any, rtol: float, power: float) -> None:
    """Accept or refuse each lane's step, choose its next, and leave the time that it reaches in `clock`."""
    control, squares = lanes.control, every(1e-20)
    for state in range(len(lanes.y)):
        size = greatest(magnitude(row(lanes.y, state)), magnitude(row(lanes.new, state)))
        error = row(lanes.error, state) / (row(control, FLOORS + state) + rtol * size)
        squares = squares + where(size < 1e298, error * error, np.inf)
    t, step, target, planned = row(lanes.t, 0), row(lanes.step, 0), row(lanes.target, 0), row(control, NEXT_STEP)
    fitting = step * where(squares < 1e6, least(0.82 * rough_power(squares, power), 8), 0.15)
    was_cut_short = (squares <= 1) & (step < planned)
    put(control, NEXT_STEP, where(was_cut_short, greatest(fitting, planned), fitting))
    put(control, STEPS, row(control, STEPS) + 1)
    put(lanes.is_accepted, 0, where(squares <= 1, 1, 0))
    put(lanes.clock, 0, where(step >= target - t, target, t + step))


@helper
def _observe(observer: int, lanes: Any, busy: int, watched: Array, summits: Array, precision: float) -> None:
    """Refuse a step that crosses a switch until it is short enough, and note the peaks within those that stand."""
    seen, before, count = lanes.seen, lanes.seen_before, summits.shape[1]
    call_native(observer, lanes.clock, lanes.new, lanes.p, seen)
    if count:
        call_native(observer, lanes.t, lanes.y, lanes.p, before)
    for lane in range(LANES):
        run, step = lanes.run[lane], lanes.step[lane]
        if not busy >> lane & 1 or not lanes.is_accepted[lane]:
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
    control, is_accepted = lanes.control, row(lanes.is_accepted, 0) > 0
    put(lanes.t, 0, where(is_accepted, row(lanes.clock, 0), row(lanes.t, 0)))
    for state in range(len(can_return)):
        y = where(is_accepted, row(lanes.new, state), row(lanes.y, state))
        put(lanes.y, state, y)
        if can_return[state]:
            # A state that has only just left zero, or that goes below it, has no size for its error to be relative to.
            finer = greatest(row(control, FLOORS + state) * 1e-3, FLOOR)
            put(control, FLOORS + state, where((y == 0) | (y < -1e10 * FLOOR), row(control, LOOSE), finer))
