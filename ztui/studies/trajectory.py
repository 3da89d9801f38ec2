"""One run of a scenario: its partial results, its check by a second method, and its trace for charts."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from ztui.analysis import checking
from ztui.analysis.columns import columns_in_rows, columns_now
from ztui.analysis.contagion import contagion_of
from ztui.analysis.layout import places_of
from ztui.analysis.outcomes import outcome_of
from ztui.analysis.step_length import choose_step
from ztui.engines.base import Engine
from ztui.engines.batch import CAPPED, FAILED, FINISHED, MET_CONDITION, RUNNING, SINGLE_RTOL, Batch, row_times
from ztui.engines.launch import check_launch, engine_of, failure_of, launch
from ztui.execution.limits import check_size
from ztui.execution.progress import ProgressTimer
from ztui.model.groups import base_names
from ztui.results import Array, Check, Note, NoteKind, Result, Table, Trajectory, Waiting, warnings_from
from ztui.results.downsampling import extremes
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.individuals import of_individuals
from ztui.studies.summaries.trajectory import of_trajectory

TRACE_POINTS = 20_000
_TRACE_NUMBERS = 2_000_000
_SAME_EVENT = 1e-7  # as a share of the span
_MOST_BLOCKS = 100  # of a trace, before they are joined


def trajectory(scenario: Scenario) -> Iterator[Result]:
    """Yield the `Trajectory` of one run as it grows, and last the whole of it, checked."""
    check_size(scenario.run.points * (len(scenario.model.states) + len(scenario.columns)), "points")
    check_launch(scenario, engine_of(scenario))
    step = yield from choose_step(scenario, {})
    result, batch = yield from _displayed_run(step.scenario)
    if checking.is_checked(scenario) and not batch.has_chattered.any():
        result = yield from _checked(scenario, result, batch)
    yield step.stated_in(result)


def _checked(scenario: Scenario, result: Trajectory, batch: Batch) -> Generator[Result, None, Trajectory]:
    """Return the result with what a second method shows. If it was wrong, return the safest method's instead."""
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
        message = (
            f"The first method {checking.describe_difference(verdict)}, so the run was solved again by a safer one."
        )
        result, _ = yield from _displayed_run(checking.safest_route(second))
    elif verdict.is_unsettled[0]:
        message = yield from checking.doubt(second, {}, "a row")
    else:
        return replace(result, checked=Check() if result.failure else verdict.check)
    place = 1 if result.outcome else 0  # the outcome stays first
    notes = (*result.notes[:place], *warnings_from(NoteKind.CHECK, [message]), *result.notes[place:])
    return replace(result, checked=verdict.check, notes=notes)


def _displayed_run(scenario: Scenario) -> Generator[Result, None, tuple[Trajectory, Batch]]:
    """Yield partial results, and return the whole with its finished batch."""
    times = row_times(scenario.run.t_end, scenario.run.points)
    engine = launch(scenario, engine_of(scenario), times, np.arange(1), is_displayed=True)
    batch = engine.batch
    timer = ProgressTimer()
    has_picture = engine.picture() is not None
    for _ in engine.advance_to():
        has_large_blocks = len(batch.trace) > 4 and batch.trace[-1].size > _TRACE_NUMBERS / 100
        if len(batch.trace) > _MOST_BLOCKS or has_large_blocks:
            batch.trace[:] = _thinned(batch.trace)
        progress = batch.progress
        if progress < 1 and has_picture:
            yield _snapshot(scenario, engine)  # every frame, for the app to show at the user's speed
        elif progress < 1:
            yield from timer.report(progress, lambda _: _snapshot(scenario, engine))
    return _snapshot(scenario, engine, is_last=True), batch


def _thinned(trace: list[Array]) -> list[Array]:
    """Join the blocks after the first. Once they are long, join all the blocks, and keep only their extremes."""
    first = trace[0]
    later = np.vstack(trace[1:])
    most = min(TRACE_POINTS, _TRACE_NUMBERS // first.shape[1])
    if len(later) <= 2 * most:
        return [first, later]
    points = np.vstack([first, later])
    return [points[extremes(points[:, 0], points[:, 1:], most)]]


class _States(NamedTuple):
    t: Array  # [time]
    y: Array  # [time, state]

    def table(self, names: tuple[str, ...]) -> Table:
        return {"t": self.t, **dict(zip(names, self.y.T))}


def _traced_states(batch: Batch) -> _States:
    """Return the solver's own steps, the state now and the extremes of the rows, in order of time."""
    steps = np.concatenate([*batch.trace, [np.concatenate([batch.t, batch.y[:, 0]])]])
    filled = len(batch.times) if batch.status[0] == FINISHED else int(batch.filled[0])
    rows = _States(batch.times[:filled], batch.system.own_states(batch.rows[0, :filled].T).T)
    if filled > TRACE_POINTS:
        sampled = extremes(rows.t, rows.y, TRACE_POINTS)
        rows = _States(rows.t[sampled], rows.y[sampled])
    t = np.concatenate([steps[:, 0], rows.t])
    order = t.argsort(kind="stable")  # which keeps the state before an event ahead of the state after it
    y = np.concatenate([batch.system.own_states(steps[:, 1:].T).T, rows.y])
    return _States(t[order], y.take(order, axis=0))


def _rows_and_trace(scenario: Scenario, batch: Batch) -> tuple[Table, Table]:
    """Return the output rows so far, and a trace for charts that also has the solver's own steps."""
    model = scenario.model
    status = batch.status[0]
    count = len(batch.output_times) if status == FINISHED else batch.output_count
    output = _States(batch.output_times[:count], batch.own_rows[0, :count])
    traced = _traced_states(batch)
    if scenario.engine.is_adaptive and min(traced.y.min(), output.y.min(initial=0)) < 0:
        largest_so_far = np.maximum.accumulate(np.abs(traced.y))
        rows_in_trace = np.searchsorted(traced.t, output.t).clip(max=len(traced.t) - 1)
        _clear_negative_noise(scenario, traced.y, largest_so_far)
        _clear_negative_noise(scenario, output.y, largest_so_far[rows_in_trace])

    rows = output.table(model.state_names)
    derived = [name for name in dict.fromkeys((*scenario.columns, *scenario.shown)) if name not in rows]
    if derived:
        rows |= zip(derived, columns_in_rows(batch, derived, count)[:, 0])
    if status in (MET_CONDITION, CAPPED) or (status == FAILED and not count):
        last_row = [batch.t[0], *traced.y[-1], *columns_now(batch, derived)[:, 0]]
        rows = {name: np.append(column, value) for (name, column), value in zip(rows.items(), last_row)}

    trace = traced.table(model.state_names)
    first = 0
    for name in model.compartments:
        size = len(model.members(name))
        if name in model.grouped:
            trace[name] = traced.y[:, first : first + size].sum(axis=1)
        first += size
    for name in derived:
        if name not in trace and len(rows["t"]):
            trace[name] = np.interp(traced.t, rows["t"], rows[name])
    return {name: rows[name] for name in ("t", *scenario.columns)}, trace


def _snapshot(scenario: Scenario, engine: Engine, is_last: bool = False) -> Trajectory:
    """Return the run so far. Only the last has an outcome and notes."""
    batch = engine.batch
    model = scenario.model
    status = batch.status[0]
    rows, trace = _rows_and_trace(scenario, batch)
    picture = engine.picture()
    contacts = engine.contacts() if status != RUNNING or picture is not None else None
    edges = contacts.edges if contacts and picture is not None else None
    secondary_cases = np.trim_zeros(contacts.secondary_cases, "b") if contacts else None
    contagion = contagion_of(contacts.tally, scenario.run.t_end) if contacts and contacts.tally and is_last else None
    failure = failure_of(scenario, batch)
    outcome = outcome_of(scenario, batch) if is_last and not failure else ""
    notes: list[Note] = []
    if is_last:
        notes += of_trajectory(scenario, batch, trace, outcome)
        still_infected = sum(trace[name][-1] for name in base_names(model.infected))
        notes += of_individuals(scenario, secondary_cases, still_infected, contagion)
    return Trajectory(
        outcome=outcome,
        notes=tuple(notes),
        rows=rows,
        trace=trace,
        event_times=np.array(sorted({time for time, _ in batch.fired})),
        progress=batch.progress if status == RUNNING else 1.0,
        failure=failure,
        calendar=astuple(model.calendar) if model.calendar else None,
        picture=picture,
        places=None if edges is None or picture is None else places_of(len(picture), edges),
        edges=edges,
        infectors=contacts.infectors if contacts and picture is not None else None,
        secondary_cases=secondary_cases,
        contagion=contagion,
        transmissions=contacts.infections if contacts else None,
        seed=scenario.run.seed if scenario.is_random else None,
    )


def _clear_negative_noise(scenario: Scenario, states: Array, largest: Array) -> None:
    """Zero, in place, the populations in [time, state] that are negative only by rounding, relative to `largest`."""
    is_population = np.array([state.low >= 0 for state in scenario.model.states])
    states[(states < 0) & (states > -1e-9 * largest - 1e-100) & is_population] = 0
