"""The batch solver's kernel: it fills the lanes with runs, and controls each lane's steps.

Each lane has its own time, step and error control, and takes the next run when it is done, so a run's result never
depends on its neighbours. A run starts on the explicit method, and moves to the stiff one for good once stability,
and not accuracy, limits its steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import LANES, call_native, helper, kernel
from ztui.compiler.simd import bits, every, first_lane, greatest, least, magnitude, put, rough_power, row, where
from ztui.engines.batch import FAILED, FLOOR, BatchArrays
from ztui.engines.ode import dormand_prince, rodas
from ztui.engines.ode.peaks import Peaks
from ztui.engines.ode.workspace import Controller, Workspace
from ztui.results import Array

MAX_STEPS = 300_000
STIFF_AFTER = 8  # steps limited by stability
_WORK_PER_SLICE = 400_000  # states times steps of all lanes: some hundredths of a second
_SWITCH_PRECISION = 1e-11  # as a share of the span
_ALL_LANES = (1 << LANES) - 1


class Problem(NamedTuple):
    """A model's compiled code, by address, and how to solve it."""

    rates_code: int
    outputs_code: int  # fills `Workspace.new_outputs`
    jacobian_code: int  # fills `Workspace.matrix`
    sparsity: rodas.Sparsity
    is_stiff: bool
    can_regrow: Array  # [state]: whether it needs a relative error however small it gets
    rtol: float
    longest_step: float
    end: float


@kernel
def advance_lanes(
    batch: BatchArrays, which: Array, problem: Problem, controller: Controller, peaks: Peaks, lanes: Workspace
) -> None:
    """Take the runs in `which` towards their stops, for one time slice."""
    control, precision = lanes.controller, _SWITCH_PRECISION * problem.end
    loaded = busy = 0  # `busy` has a bit for each lane
    for _ in range(_WORK_PER_SLICE // (len(lanes.y) + len(lanes.matrix) // 4) + 1):
        while busy != _ALL_LANES and loaded < len(which):
            lane = first_lane(~busy)
            _load_run(lanes, lane, which[loaded], batch, controller)
            loaded, busy = loaded + 1, busy | 1 << lane
        if not busy:
            return
        _choose_steps(lanes, problem.longest_step, precision)
        if problem.is_stiff:
            rodas.step(problem.rates_code, problem.jacobian_code, problem.sparsity, lanes)
        else:
            is_limited = dormand_prince.step(problem.rates_code, lanes)
            is_limited = is_limited & (problem.end - row(lanes.t, 0) > 100 * row(lanes.step, 0))
            put(control.stiff_steps, 0, greatest(row(control.stiff_steps, 0) + where(is_limited, 1, -0.5), 0))
        _control_error(lanes, problem.rtol, -1 / 8 if problem.is_stiff else -1 / 10)
        if len(lanes.new_outputs):
            _check_outputs(problem.outputs_code, lanes, busy, batch.watched, peaks, precision)
        _accept_steps(lanes, problem.can_regrow)
        stuck = bits(
            (row(control.next_step, 0) < 1e-15 * row(lanes.t, 0) + 1e-100) | (row(control.steps, 0) > MAX_STEPS)
        )
        turned_stiff = 0 if problem.is_stiff else bits(row(control.stiff_steps, 0) >= STIFF_AFTER)
        due = busy & (stuck | turned_stiff | bits(row(lanes.t, 0) >= row(lanes.target, 0)))
        while due:
            lane, due = first_lane(due), due & (due - 1)
            if stuck >> lane & 1:
                batch.status[lanes.run[lane]] = FAILED
            elif lanes.target[lane] >= 0 and lanes.t[lane] < batch.stop[lanes.run[lane]]:
                _write_rows(lanes, lane, batch)
                if not turned_stiff >> lane & 1:
                    continue
            _store_run(lanes, lane, batch, controller)
            busy ^= 1 << lane
    for lane in range(LANES):
        if busy >> lane & 1:
            _store_run(lanes, lane, batch, controller)


@helper
def _copy_column(source: Array, i: int, target: Array, j: int) -> None:
    for index in range(len(source)):
        target[index, j] = source[index, i]


@helper
def _copy_controller(source: Controller, i: int, target: Controller, j: int) -> None:
    target.next_step[j], target.switch_before[j] = source.next_step[i], source.switch_before[i]
    target.steps[j], target.stiff_steps[j] = source.steps[i], source.stiff_steps[i]
    target.is_chattering[j], target.loose_atol[j] = source.is_chattering[i], source.loose_atol[i]
    _copy_column(source.atol, i, target.atol, j)


@helper
def _load_run(lanes: Workspace, lane: int, run: int, batch: BatchArrays, controller: Controller) -> None:
    lanes.run[lane], lanes.t[lane] = run, batch.t[run]
    _copy_column(batch.y, run, lanes.y, lane)
    _copy_column(batch.p, run, lanes.p, lane)
    _copy_controller(controller, run, lanes.controller, lane)
    _write_rows(lanes, lane, batch)


@helper
def _store_run(lanes: Workspace, lane: int, batch: BatchArrays, controller: Controller) -> None:
    run = lanes.run[lane]
    batch.t[run] = lanes.t[lane]
    _copy_column(lanes.y, lane, batch.y, run)
    _copy_controller(lanes.controller, lane, controller, run)


@helper
def _write_rows(lanes: Workspace, lane: int, batch: BatchArrays) -> None:
    """Write the lane's rows that are due, and make the next row or the stop its target."""
    run, times = lanes.run[lane], batch.times
    filled = batch.filled[run]
    while filled < len(times) and times[filled] <= lanes.t[lane]:
        for state in range(len(lanes.y)):
            batch.rows[run, filled, state] = lanes.y[state, lane]
        filled += 1
    batch.filled[run] = filled
    lanes.target[lane] = min(times[filled], batch.stop[run]) if filled < len(times) else batch.stop[run]


@helper
def _choose_steps(lanes: Workspace, longest_step: float, precision: float) -> None:
    """Set each lane's step: the controller's, cut short at its target, and to half the way to a known switch."""
    t, control = row(lanes.t, 0), lanes.controller
    to_switch = row(control.switch_before, 0) - t
    wanted = least(row(control.next_step, 0), where(to_switch > precision, 0.5 * to_switch, to_switch))
    put(lanes.step, 0, least(least(wanted, longest_step), row(lanes.target, 0) - t))


@helper
def _control_error(lanes: Workspace, rtol: float, power: float) -> None:
    """Accept or refuse each lane's step, choose its next, and leave the time that it reaches in `stage_t`.

    The next step is scaled by the sum of squared, scaled errors to this `power`: Hairer, Norsett and Wanner I, II.4.
    """
    control, squares = lanes.controller, every(1e-20)
    for state in range(len(lanes.y)):
        size = greatest(magnitude(row(lanes.y, state)), magnitude(row(lanes.new_y, state)))
        error = row(lanes.error, state) / (row(control.atol, state) + rtol * size)
        squares = squares + where(size < 1e298, error * error, np.inf)
    t, step, target, planned = row(lanes.t, 0), row(lanes.step, 0), row(lanes.target, 0), row(control.next_step, 0)
    fitting = step * where(squares < 1e6, least(0.82 * rough_power(squares, power), 8), 0.15)
    was_cut_short = (squares <= 1) & (step < planned)
    put(control.next_step, 0, where(was_cut_short, greatest(fitting, planned), fitting))
    put(control.steps, 0, row(control.steps, 0) + 1)
    put(lanes.is_accepted, 0, where(squares <= 1, 1, 0))
    put(lanes.stage_t, 0, where(step >= target - t, target, t + step))


@helper
def _check_outputs(code: int, lanes: Workspace, busy: int, watched: Array, peaks: Peaks, precision: float) -> None:
    """Refuse a step that crosses a switch until it is short enough, and record the peaks within accepted steps."""
    control, old, new, tracked = lanes.controller, lanes.old_outputs, lanes.new_outputs, len(peaks.values)
    call_native(code, lanes.stage_t, lanes.new_y, lanes.p, new)
    if tracked:
        call_native(code, lanes.t, lanes.y, lanes.p, old)
    for lane in range(LANES):
        run, step = lanes.run[lane], lanes.step[lane]
        if not busy >> lane & 1 or not lanes.is_accepted[lane]:
            continue
        has_switched = False
        for index in range(0 if control.is_chattering[lane] else len(watched)):
            has_switched |= abs(new[index, lane] - watched[index, run]) > 0
        if has_switched and step > precision:
            control.switch_before[lane], lanes.is_accepted[lane] = lanes.stage_t[lane], 0
            continue
        if has_switched or lanes.stage_t[lane] >= control.switch_before[lane]:
            control.switch_before[lane] = np.inf
        if has_switched:
            lanes.target[lane] = -np.inf  # no row: an event may be due first
        for index in range(tracked):
            value, slope = len(watched) + index, len(watched) + tracked + index
            fraction, peak = _hermite_maximum(
                old[value, lane], new[value, lane], step * old[slope, lane], step * new[slope, lane]
            )
            if peak > peaks.values[index, run]:
                peaks.values[index, run], peaks.times[index, run] = peak, lanes.t[lane] + fraction * step


@helper
def _hermite_maximum(first: float, last: float, first_slope: float, last_slope: float) -> tuple[float, float]:
    """Where in [0, 1] the cubic with these end values and slopes is greatest, and its value there."""
    if not (first_slope > 0 > last_slope):
        return (0.0, first) if first >= last else (1.0, last)
    square = 3 * (last - first) - 2 * first_slope - last_slope
    cube = first_slope + last_slope - 2 * (last - first)
    x = first_slope / (np.sqrt(square**2 - 3 * cube * first_slope) - square)
    return x, first + x * (first_slope + x * (square + x * cube))


@helper
def _accept_steps(lanes: Workspace, can_regrow: Array) -> None:
    """Move the lanes whose step was accepted to its end, and tighten the tolerance of states that can grow again."""
    control, is_accepted = lanes.controller, row(lanes.is_accepted, 0) > 0
    put(lanes.t, 0, where(is_accepted, row(lanes.stage_t, 0), row(lanes.t, 0)))
    for state in range(len(can_regrow)):
        y = where(is_accepted, row(lanes.new_y, state), row(lanes.y, state))
        put(lanes.y, state, y)
        if can_regrow[state]:
            # A state that has only just left zero, or that goes below it, has no size for its error to be relative to.
            finer = greatest(row(control.atol, state) * 1e-3, FLOOR)
            put(control.atol, state, where((y == 0) | (y < -1e10 * FLOOR), row(control.loose_atol, 0), finer))
