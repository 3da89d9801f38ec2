"""The kernel that solves delay equations, one run at a time.

It is the explicit pair of Dormand and Prince with its dense output, run as in RETARD: Hairer, Norsett and Wanner,
"Solving Ordinary Differential Equations I", II.17. Steps end on the times at which a jump comes round again, and a step
that is longer than a lag is iterated, as in Shampine and Thompson, Appl. Numer. Math. 37 (2001).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import call_native, helper, kernel
from ztui.engines.batch import FAILED, BatchArrays
from ztui.engines.ode.delay.history import (
    SAMPLES,
    SMOOTH,
    History,
    history_of,
    is_full,
    look_back,
    next_breakpoint,
    quartic,
)
from ztui.engines.ode.dormand_prince import DENSE_WEIGHTS, ERROR_WEIGHTS, NODES, TABLEAU
from ztui.engines.ode.peaks import Peaks
from ztui.engines.scalar_kernels import has_switched
from ztui.results import Array

MAX_STEPS = 3_000_000
_WORK_PER_SLICE = 200_000  # states times steps: some hundredths of a second
_ITERATIONS = 8
_SAME_TIME = 1e-12  # as a share of the span
_TABLEAU = np.array([[*row, *[0.0] * (len(TABLEAU) - len(row))] for row in TABLEAU])


class Problem(NamedTuple):
    """A model's compiled code, by address, and how to solve it."""

    rates_code: int
    outputs_code: int  # what each delay is of, then the watched values, then the tracked ones
    smoothing: int  # by how many derivatives a jump is smoother each time that it comes round
    rtol: float
    longest_step: float
    end: float
    is_chattering: Array  # [run]


class Controller(NamedTuple):
    """What is remembered of each run, as [run]."""

    next_step: Array
    steps: Array  # how many have been tried
    jump: Array  # the lowest derivative that may jump where the run stands
    least_size: Array  # of a state, below which its error is absolute


class Step(NamedTuple):
    """One run in the middle of a step. The delayed values are the last states."""

    t: Array  # [1]: of `point`
    point: Array  # [state]: where the rates or the outputs are being evaluated
    p: Array  # [parameter]
    y: Array  # [state]: at the step's start
    new_y: Array  # [state]: at its end
    k: Array  # [stage, state]
    now: Array  # [output]: at `point`
    outputs: Array  # [output, sample]


def empty_step(states: int, parameters: int, outputs: int) -> Step:
    point, y, new_y = np.zeros((3, states))
    k = np.zeros((len(NODES), states))
    return Step(np.zeros(1), point, np.zeros(parameters), y, new_y, k, np.zeros(outputs), np.zeros((outputs, SAMPLES)))


@kernel
def advance_delays(
    batch: BatchArrays, which: Array, problem: Problem, control: Controller, all_runs: History, peaks: Peaks, step: Step
) -> int:
    """Take the runs in `which` towards their stops. Returns a run whose history needs more room, or -1."""
    budget, same = _WORK_PER_SLICE // len(step.y) + 1, _SAME_TIME * problem.end
    for run in which:
        history = history_of(all_runs, run)
        t = batch.t[run]
        stop = batch.stop[run]
        switched = False
        for state in range(len(step.y)):
            step.y[state] = batch.y[state, run]
        for parameter in range(len(step.p)):
            step.p[parameter] = batch.p[parameter, run]
        while t < stop and not switched:
            if budget <= 0 or is_full(history, t, problem.end):
                return run if budget > 0 else -1
            budget -= 1
            control.steps[run] += 1
            breakpoint, jump = next_breakpoint(history, t + same, problem.smoothing)
            for lag in history.lags:  # a jump at t is in no piece yet
                if control.jump[run] + problem.smoothing < SMOOTH and same < lag < breakpoint - t:
                    breakpoint, jump = t + lag, control.jump[run] + problem.smoothing
            target = min(stop, breakpoint)
            planned = min(control.next_step[run], problem.longest_step)
            h = target - t if 1.01 * planned >= target - t else planned
            error = _attempt(t, h, problem, history, step, control.least_size[run])
            fitting = h * min(max(0.85 * max(error, 1e-10) ** -0.2, 0.2), 5.0) if error < np.inf else 0.2 * h
            control.next_step[run] = max(fitting, planned) if error <= 1 and h < planned else fitting
            if control.next_step[run] < 1e-15 * t + 1e-100 or control.steps[run] > MAX_STEPS:
                batch.status[run] = FAILED
                break
            if not error <= 1:
                continue
            history.jumps[history.made[0] % len(history.jumps)] = control.jump[run]
            share = 1.0 if problem.is_chattering[run] else _first_switch(t, h, problem, history, step, batch, run)
            reached = target if h == target - t and share == 1 else t + share * h
            switched = share < 1
            switched |= not problem.is_chattering[run] and _differs(step.outputs[:, -1], history, batch, run)
            _write_rows(t, h, reached, history, step, batch, run)
            _record_peaks(t, h, share, step, peaks, run)
            _interpolate(t, h, share, history, step)
            for state in range(len(step.y)):
                step.y[state] = batch.y[state, run] = step.point[state]
            history.made[0] += 1
            t = batch.t[run] = reached
            control.jump[run] = 0 if switched or t >= stop else jump if t >= breakpoint - same else SMOOTH
    return -1


@helper
def _attempt(t: float, h: float, problem: Problem, history: History, step: Step, least_size: float) -> float:
    """Try a step, and write its piece of the history. Returns its error as a multiple of the tolerance."""
    count, own, overlaps = history.made[0], len(step.y) - len(history.lags), False
    piece = count % len(history.starts)
    for lag in history.lags:
        overlaps |= 0 < lag < 0.999 * h
    for iteration in range(_ITERATIONS):
        for stage in range(len(NODES)):
            for state in range(own):
                rise = 0.0
                for earlier in range(stage):
                    rise += _TABLEAU[stage - 1, earlier] * step.k[earlier, state]
                step.point[state] = step.y[state] + h * rise
            _look_back(t, h, NODES[stage], history, count + (iteration > 0), step)
            call_native(problem.rates_code, step.t, step.point, step.p, step.k[stage])
        error = change = 0.0
        for state in range(own):
            size = max(abs(step.y[state]), abs(step.point[state]))
            tolerance, estimate = problem.rtol * (least_size + size), 0.0
            for stage in range(len(NODES)):
                estimate += ERROR_WEIGHTS[stage] * step.k[stage, state]
            error += (h * estimate / tolerance) ** 2 if size < 1e298 else np.inf
            change = max(change, abs(step.point[state] - step.new_y[state]) / tolerance)
            step.new_y[state] = step.point[state]
        if not error < np.inf:
            return np.inf
        for sample in range(SAMPLES):
            _states_at(h, sample / (SAMPLES - 1), own, step)
            _look_back(t, h, sample / (SAMPLES - 1), history, count + (iteration > 0), step)
            call_native(problem.outputs_code, step.t, step.point, step.p, step.now)
            for output in range(len(step.now)):
                step.outputs[output, sample] = step.now[output]
        history.starts[piece], history.lengths[piece] = t, h
        for delay in range(len(history.lags)):
            for sample in range(SAMPLES):
                history.samples[piece, delay, sample] = step.outputs[delay, sample]
        if not overlaps or (iteration > 0 and change < 0.1):
            return max(np.sqrt(error), _history_error(t, h, problem, history, step, least_size))
    return 30.0  # which halves the step


@helper
def _history_error(t: float, h: float, problem: Problem, history: History, step: Step, least_size: float) -> float:
    """How far the new piece is off between its samples. A delay may be of something that no state's error feels."""
    _interpolate(t, h, 0.1, history, step)
    call_native(problem.outputs_code, step.t, step.point, step.p, step.now)
    error = 0.0
    for delay in range(len(history.lags)):
        size = max(abs(step.outputs[delay, 0]), abs(step.outputs[delay, 2]), abs(step.outputs[delay, 4]))
        off = abs(quartic(step.outputs[delay], 0.1) - step.now[delay])
        error = max(error, off / (10 * problem.rtol * (least_size + size)))
    return error if h > 1e-6 * problem.end else 0.0


@helper
def _look_back(t: float, h: float, share: float, history: History, pieces: int, step: Step) -> None:
    margin = min(h / 2, 4 * _SAME_TIME * (t + h))
    step.t[0] = t + share * h
    look_back(history, pieces, step.t[0], min(max(step.t[0], t + margin), t + h - margin), step.point)


@helper
def _states_at(h: float, share: float, own: int, step: Step) -> None:
    """The dense output, of order 4, into `step.point`."""
    for state in range(own):
        rise, quartic_part = step.new_y[state] - step.y[state], 0.0
        for stage in range(len(NODES)):
            quartic_part += h * DENSE_WEIGHTS[stage] * step.k[stage, state]
        first = h * step.k[0, state] - rise
        second = rise - h * step.k[-1, state] - first
        bend = first + share * (second + (1 - share) * quartic_part)
        step.point[state] = step.new_y[state] if share == 1 else step.y[state] + share * (rise + (1 - share) * bend)


@helper
def _interpolate(t: float, h: float, share: float, history: History, step: Step) -> None:
    """All the states at a share of a step whose piece has been written."""
    _states_at(h, share, len(step.y) - len(history.lags), step)
    _look_back(t, h, share, history, history.made[0] + 1, step)


@helper
def _differs(outputs: Array, history: History, batch: BatchArrays, run: int) -> bool:
    return has_switched(outputs[len(history.lags) : len(history.lags) + len(batch.watched)], batch, run)


@helper
def _first_switch(
    t: float, h: float, problem: Problem, history: History, step: Step, batch: BatchArrays, run: int
) -> float:
    """The share of the step at which a watched value first differs, by bisection; or 1."""
    for sample in range(1, SAMPLES):
        if _differs(step.outputs[:, sample], history, batch, run):
            low, high = (sample - 1) / (SAMPLES - 1), sample / (SAMPLES - 1)
            while (high - low) * h > 1e-3 * _SAME_TIME * problem.end:
                _interpolate(t, h, (low + high) / 2, history, step)
                call_native(problem.outputs_code, step.t, step.point, step.p, step.now)
                low, high = (
                    (low, (low + high) / 2) if _differs(step.now, history, batch, run) else ((low + high) / 2, high)
                )
            return high
    return 1.0


@helper
def _write_rows(t: float, h: float, reached: float, history: History, step: Step, batch: BatchArrays, run: int) -> None:
    while batch.filled[run] < len(batch.times) and batch.times[batch.filled[run]] < reached:
        _interpolate(t, h, (batch.times[batch.filled[run]] - t) / h, history, step)
        for state in range(len(step.y)):
            batch.rows[run, batch.filled[run], state] = step.point[state]
        batch.filled[run] += 1


@helper
def _record_peaks(t: float, h: float, last: float, step: Step, peaks: Peaks, run: int) -> None:
    """The greatest value of each tracked quartic up to the share `last`, near its highest sample, by thirds."""
    for index in range(len(peaks.values)):
        samples, best = step.outputs[len(step.now) - len(peaks.values) + index], 0
        for sample in range(SAMPLES):
            best = sample if samples[sample] > samples[best] and sample / (SAMPLES - 1) <= last else best
        if last == 1 and samples[best] + abs(samples[0] - 2 * samples[2] + samples[4]) < peaks.values[index, run]:
            continue
        low, high = max(best - 1, 0) / (SAMPLES - 1), min((best + 1) / (SAMPLES - 1), last)
        for _ in range(45):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            low, high = (left, high) if quartic(samples, left) < quartic(samples, right) else (low, right)
        if quartic(samples, low) > peaks.values[index, run]:
            peaks.values[index, run] = quartic(samples, low)
            peaks.times[index, run] = t + low * h
