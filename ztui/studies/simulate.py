"""Runs a scenario once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ztui.engines.launch import check, launch
from ztui.engines.runs import FAILED, FINISHED, MET_CONDITION, RUNNING, Runs, row_times
from ztui.engines.system import program_of
from ztui.files.targets import load
from ztui.model.errors import InputError
from ztui.model.expressions import Name
from ztui.model.scenario import Scenario
from ztui.results import Array, Result, Trajectory, extremes
from ztui.studies.metronome import Metronome
from ztui.studies.story import outcome_of, tell

MAX_NUMBERS = 100_000_000  # in one result: 800 MB
TRACE_POINTS = 20_000


def simulate(scenario: Scenario) -> Iterator[Result]:
    result: Result | None = None
    for result in trajectory(scenario):
        if result.progress < 1:
            yield result
    assert isinstance(result, Trajectory)
    if scenario["overlay"] and not result.failure:
        yield replace(result, progress=0.99)
        *_, companion = trajectory(load(scenario["overlay"]))
        assert isinstance(companion, Trajectory)
        result = replace(result, companion=companion)
    yield result


def trajectory(scenario: Scenario) -> Iterator[Result]:
    check(scenario)
    check_size(scenario["points"] * (len(scenario.model.states) + len(column_names(scenario))), "points")
    runs, work = launch(scenario, row_times(scenario["t_end"], scenario["points"]))
    metronome = Metronome()
    for _ in work:
        if len(runs.trace) > 2 * TRACE_POINTS:
            t, states = map(np.array, zip(*runs.trace))
            kept = extremes(t, states, TRACE_POINTS)
            runs.trace[:] = [runs.trace[index] for index in kept]
        if runs.progress < 1:
            yield from metronome.beat(runs.progress, lambda: _snapshot(scenario, runs))
    result = _snapshot(scenario, runs)
    outcome = "" if result.failure else outcome_of(scenario, runs)
    yield replace(result, outcome=outcome, notes=tell(scenario, runs, result.trace, outcome))


def check_size(numbers: int, what: str) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"the result would hold {numbers:,} numbers; the limit is {MAX_NUMBERS:,}. Ask for fewer {what}."
        )


def column_names(scenario: Scenario) -> tuple[str, ...]:
    names = scenario["columns"] or (*scenario.model.state_names, *scenario.model.derived_names)
    return tuple(name for name in names if name != "t")


def _snapshot(scenario: Scenario, runs: Runs) -> Trajectory:
    model, status, now = scenario.model, runs.status[0], runs.t[0]
    count = len(runs.times) if status == FINISHED else int(runs.filled[0])
    t, states = runs.times[:count], runs.rows[0, :count]

    # A stable sort keeps the state before an event ahead of the state after it.
    steps = [*runs.trace, (now, runs.y[:, 0])]
    sampled = extremes(t, states, TRACE_POINTS)
    trace_t = np.concatenate([[step[0] for step in steps], t[sampled]])
    trace_y = np.concatenate([[step[1] for step in steps], states[sampled]])
    order = np.argsort(trace_t, kind="stable")
    trace_t, trace_y = trace_t[order], trace_y[order]
    largest = np.abs(trace_y).max(axis=0)
    for values in (trace_y, states):
        _clear_negative_noise(scenario, values, largest)

    names = column_names(scenario)
    others = [name for name in dict.fromkeys((*names, *scenario.shown)) if name not in model.state_names]
    program = program_of(model, *map(Name, others))
    columns = {"t": t, **dict(zip(model.state_names, states.T))}
    columns |= zip(others, runs.evaluate_rows(program, count)[:, 0] if others else ())
    if status == MET_CONDITION or (status == FAILED and not count):
        last = [now, *trace_y[-1], *program(now, runs.y[:, 0], runs.parameters[:, 0])]
        columns = {name: np.append(column, value) for (name, column), value in zip(columns.items(), last)}
    trace = {"t": trace_t, **dict(zip(model.state_names, trace_y.T))}
    trace |= {name: np.interp(trace_t, columns["t"], columns[name]) for name in others if len(columns["t"])}
    return Trajectory(
        rows={name: columns[name] for name in ("t", *names)},
        trace=trace,
        event_times=np.unique([time for time, _ in runs.fired]),
        progress=runs.progress if status == RUNNING else 1.0,
        failure=f"The run failed at t = {scenario.told_time(now)}: {runs.failure}." if status == FAILED else "",
    )


def _clear_negative_noise(scenario: Scenario, states: Array, largest: Array) -> None:
    """A population that only rounding has put below zero is zero. One that a flow truly drained stays as it is."""
    is_population = np.array([state.low >= 0 for state in scenario.model.states])
    states[(states < 0) & (states > -1e-9 * largest - 1e-100) & is_population] = 0
