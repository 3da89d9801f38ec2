"""Runs a scenario."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ztui.analysis import checking
from ztui.analysis.columns import columns_in_rows, columns_now
from ztui.analysis.layout import places_of
from ztui.analysis.outcomes import outcome_of
from ztui.analysis.step_length import choose_step
from ztui.engines.base import Engine
from ztui.engines.batch import CAPPED, FAILED, FINISHED, MET_CONDITION, RUNNING, SINGLE_RTOL, Batch, row_times
from ztui.engines.checks import check_scenario
from ztui.engines.diagnosis import failure_of
from ztui.engines.launch import engine_of, launch, prepare
from ztui.execution.limits import check_size
from ztui.execution.progress import ProgressTimer
from ztui.io.targets import load
from ztui.results import Array, Check, Course, Note, Rank, Result, Trajectory, Waiting
from ztui.results.downsampling import extremes
from ztui.scenario.scenario import Scenario
from ztui.scenario.variants import doubtful_variants, variants_of
from ztui.studies.summaries.individuals import of_individuals
from ztui.studies.summaries.trajectory import of_trajectory

TRACE_POINTS, _TRACE_NUMBERS = 20_000, 2_000_000
_SAME_EVENT = 1e-7  # as a share of the span
_MOST_BLOCKS = 100  # of a trace, before they are joined


def simulate(scenario: Scenario) -> Iterator[Result]:
    """One run or many, and then the same for each variant that it is to be compared with."""
    scenario = scenario.seeded() if scenario.is_random or scenario.chart.compare else scenario
    if not scenario.chart.compare:
        yield from _with_companion(scenario)
        return
    (name, first), *others = variants_of(scenario)
    for _, other in others:
        check_scenario(other)
    count = 1 + len(others)
    for result in _with_companion(first):
        yield result if result.failure else replace(result, progress=result.progress / count)
    if result.failure or not isinstance(result, Course):
        return
    told = Note(f"The log and the later pages are of the first variant, {name}.")
    doubts = (Note(text, Rank.WARNING) for text in doubtful_variants(scenario))
    result = replace(result, name=name, dt=None, notes=(*doubts, told, *result.notes))  # each variant has its own dt
    for done, (name, other) in enumerate(others, 1):
        for last in _alone(other):
            yield Waiting(progress=min((done + last.progress) / count, 0.999))
        if last.failure or not isinstance(last, Course):
            yield replace(result, progress=1.0, failure=f"With {name}: {last.failure}")
            return
        warnings = (note for note in last.notes if note.is_warning and note not in result.notes)
        notes = (*result.notes, *(replace(note, text=f"With {name}: {note.text}") for note in warnings))
        compared = (*result.compared, replace(last, name=name))
        yield (
            result := replace(
                result,
                compared=compared,
                notes=notes,
                checked=result.checked + last.checked,
                progress=(done + 1) / count,
            )
        )


def _alone(scenario: Scenario) -> Iterator[Result]:
    if not scenario.is_ensemble:
        return trajectory(scenario)
    from ztui.studies.ensemble import ensemble  # it needs Numba

    return ensemble(scenario)


def _with_companion(scenario: Scenario) -> Iterator[Result]:
    """With the preset or the ODE that the scenario lays over it."""
    companion = None
    if scenario.chart.overlay:
        companion = yield from _final_result(trajectory(_unchecked(load(scenario.chart.overlay).seeded())))
    if scenario.overlays_ode:
        companion = yield from _final_result(trajectory(_unchecked(scenario.with_settings(engine="ode"))))
    for result in _alone(scenario):
        yield replace(result, companion=companion) if companion and isinstance(result, Course) else result


def _unchecked(scenario: Scenario) -> Scenario:
    """For a faint curve behind the run, which is in no table."""
    return scenario.with_settings(check="off")


def _final_result(results: Iterator[Result]) -> Generator[Result, None, Any]:
    """Run a nested study and return its last result. It yields only so that the outer study can be stopped."""
    for result in results:
        yield result if isinstance(result, Waiting) and result.reason else Waiting()
    return result


def trajectory(scenario: Scenario) -> Iterator[Result]:
    """One run, as partial results and then the whole."""
    check_size(scenario.run.points * (len(scenario.model.states) + len(scenario.columns)), "points")
    yield from prepare(scenario, engine_of(scenario))
    step = yield from choose_step(scenario, {})
    result, batch = yield from _displayed_run(step.scenario)
    if checking.is_checked(scenario) and not batch.is_rippled.any():
        result = yield from _checked(scenario, result, batch)
    yield step.stated_in(result)


def _checked(scenario: Scenario, result: Trajectory, batch: Batch) -> Generator[Result, None, Trajectory]:
    """The result with what the second route shows, or in its place that of the safest route."""
    times = batch.output_times
    # A row at the very time of an event may fall on either side of it.
    events = np.append(result.event_times, np.inf)
    next_events = events[np.searchsorted(events, times - _SAME_EVENT * batch.end)]
    is_compared = next_events - times > _SAME_EVENT * batch.end
    is_compared[-1] |= not is_compared.any()

    def solve(route: Scenario, _: Array) -> Generator[Waiting, None, Array]:
        return checking.states_in_rows((yield from checking.solved(route, times, {})))[None]

    def difference(one: Array, other: Array, _: Array) -> Array:
        if np.isnan(one).any() and np.isnan(other).any():  # both have failed, which the result says
            return np.zeros(1)
        return checking.row_differences(one[0], other[0])[is_compared].max(keepdims=True)

    second = checking.second_route(scenario, 10 * SINGLE_RTOL)
    rows = checking.states_in_rows(batch)[None]
    verdict = yield from checking.cross_check(second, rows, solve, difference, checking.ALLOWED)
    if verdict.is_corrected[0]:
        told = f"The first method {checking.told_difference(verdict)}, so the run was solved again by a safer one."
        result, _ = yield from _displayed_run(checking.safest_route(second))
    elif verdict.is_unsettled[0]:
        told = yield from checking.doubt(second, {}, "a row")
    else:
        return replace(result, checked=Check() if result.failure else verdict.check)
    place = int(bool(result.outcome))
    notes = (*result.notes[:place], Note(told, Rank.WARNING), *result.notes[place:])
    return replace(result, checked=verdict.check, notes=notes)


def _displayed_run(scenario: Scenario) -> Generator[Result, None, tuple[Trajectory, Batch]]:
    """It yields partial results, and returns the whole."""
    times = row_times(scenario.run.t_end, scenario.run.points)
    engine = launch(scenario, engine_of(scenario), times, np.arange(1), is_displayed=True)
    batch = engine.batch
    timer = ProgressTimer()
    has_picture = engine.picture() is not None
    for _ in engine.advance_to():
        if len(batch.trace) > _MOST_BLOCKS or (len(batch.trace) > 4 and batch.trace[-1].size > _TRACE_NUMBERS / 100):
            batch.trace[:] = _thinned(batch.trace)
        if (progress := batch.progress) < 1 and has_picture:
            yield _snapshot(scenario, engine)  # every frame, for the app to show at the user's speed
        elif progress < 1:
            yield from timer.report(progress, lambda _: _snapshot(scenario, engine))
    result = _snapshot(scenario, engine)
    still_infected = sum(result.trace[name][-1] for name in scenario.model.infected)
    outcome = "" if result.failure else outcome_of(scenario, batch)
    notes = (
        *of_trajectory(scenario, batch, result.trace, outcome),
        *of_individuals(scenario, result.secondary_cases, still_infected),
    )
    return replace(result, outcome=outcome, notes=notes), batch


def _thinned(trace: list[Array]) -> list[Array]:
    """The blocks after the first as one; or, once they are long, the extremes of all as the first."""
    first, later = trace[0], np.vstack(trace[1:])
    most = min(TRACE_POINTS, _TRACE_NUMBERS // first.shape[1])
    if len(later) <= 2 * most:
        return [first, later]
    points = np.vstack([first, later])
    return [points[extremes(points[:, 0], points[:, 1:], most)]]


def _snapshot(scenario: Scenario, engine: Engine) -> Trajectory:
    """The run so far: its output rows, and a trace for charts that also has the solver's own steps."""
    batch = engine.batch
    model, status, now = scenario.model, batch.status[0], batch.t[0]
    count = len(batch.output_times) if status == FINISHED else batch.output_count
    size = len(model.states)
    t, states = batch.output_times[:count], batch.rows[0, batch.output][:count, :size]

    # A stable sort keeps the state before an event ahead of the state after it.
    steps = np.concatenate([*batch.trace, [np.concatenate([batch.t, batch.y[:, 0]])]])
    filled = len(batch.times) if status == FINISHED else int(batch.filled[0])
    all_t, all_states = batch.times[:filled], batch.rows[0, :filled, :size]
    sampled = extremes(all_t, all_states, TRACE_POINTS)
    trace_t = np.concatenate([steps[:, 0], all_t[sampled]])
    trace_y = np.concatenate([steps[:, 1 : 1 + size], all_states[sampled]])
    order = np.argsort(trace_t, kind="stable")
    trace_t, trace_y = trace_t[order], trace_y.take(order, axis=0)
    if scenario.engine.is_adaptive and min(trace_y.min(), states.min(initial=0)) < 0:
        largest = np.maximum.accumulate(np.abs(trace_y))  # so far
        _clear_negative_noise(scenario, trace_y, largest)
        _clear_negative_noise(scenario, states, largest[np.searchsorted(trace_t, t).clip(max=len(trace_t) - 1)])

    names = scenario.columns
    columns = {"t": t, **dict(zip(model.state_names, states.T))}
    others = [name for name in dict.fromkeys((*names, *scenario.shown)) if name not in columns]
    columns |= zip(others, columns_in_rows(batch, others, count)[:, 0] if others else ())
    if status in (MET_CONDITION, CAPPED) or (status == FAILED and not count):
        last = [now, *trace_y[-1], *columns_now(batch, others)[:, 0]]
        columns = {name: np.append(column, value) for (name, column), value in zip(columns.items(), last)}
    trace = {"t": trace_t, **dict(zip(model.state_names, trace_y.T))}
    totals = (name for name in model.compartments if name in model.grouped)
    trace |= {name: np.sum([trace[member] for member in model.members(name)], axis=0) for name in totals}
    trace |= {n: np.interp(trace_t, columns["t"], columns[n]) for n in others if len(columns["t"]) and n not in trace}
    picture = engine.picture()
    contacts = engine.contacts() if status != RUNNING or picture is not None else None
    edges = contacts.edges if contacts and picture is not None else None
    return Trajectory(
        rows={name: columns[name] for name in ("t", *names)},
        trace=trace,
        event_times=np.array(sorted({time for time, _ in batch.fired})),
        progress=batch.progress if status == RUNNING else 1.0,
        failure=failure_of(scenario, batch),
        calendar=astuple(model.calendar) if model.calendar else None,
        picture=picture,
        places=None if edges is None or picture is None else places_of(len(picture), edges),
        edges=edges,
        secondary_cases=np.trim_zeros(contacts.secondary_cases, "b") if contacts else None,
        transmissions=contacts.infections if contacts else None,
        seed=scenario.run.seed if scenario.is_random else None,
    )


def _clear_negative_noise(scenario: Scenario, states: Array, largest: Array) -> None:
    """Zero, in place, the populations in [time, state] that are negative only by rounding, relative to `largest`."""
    is_population = np.array([state.low >= 0 for state in scenario.model.states])
    states[(states < 0) & (states > -1e-9 * largest - 1e-100) & is_population] = 0
