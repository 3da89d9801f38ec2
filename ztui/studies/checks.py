"""Checks a measure's cells, an ensemble's rows and a fit's curves by the second route of `analysis.checking`."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ztui.analysis import checking
from ztui.analysis.measures import Measured, MeasureEvaluator
from ztui.engines.batch import Batch, row_times
from ztui.engines.launch import engine_of, launch
from ztui.execution.pool import map_chunks
from ztui.execution.progress import waiting_on
from ztui.inference import predictive
from ztui.inference.data.observations import Observations
from ztui.inference.posterior import Posterior
from ztui.model.text import counted
from ztui.results import Array, Check, Note, NoteKind, Waiting, Worded, warnings_from
from ztui.scenario.scenario import Scenario

_RUNS_AT_ONCE = 32
_MOST_ROWS = 201

Varied = Callable[[Array], Mapping[str, Array]]  # the values that differ among the numbered cells


@dataclass(frozen=True, eq=False)
class CheckedCells:
    values: Array  # [cell, measure], with those that were wrong corrected
    checked: Check
    notes: tuple[Note, ...] = ()
    is_corrected: bool = False  # the first method was wrong


def of_correction(difference: str, remedy: str) -> Note:
    """Say how the first method was wrong, and what was done again."""
    template = "The first method {difference}, so {remedy} by a safer one."
    return Note.warning(NoteKind.CHECK, template, difference=difference, remedy=remedy)


def check_cells(
    measure: MeasureEvaluator, values: Array, varied: Varied, noun: str = "cell"
) -> Generator[Waiting, None, CheckedCells]:
    """Check a sample of the `values` [cell, measure], and all if that was asked for or the sample shows a wrong one."""
    scenario = measure.scenario
    if not (checking.is_checked(scenario) and measure.uses_solver):
        return CheckedCells(values, Check())
    second = checking.second_route(scenario, scenario.sweep.tolerance)
    every_cell = np.arange(len(values))
    cells = every_cell if scenario.run.check == "all" else _sample(values[:, 0])
    if measure.draws and scenario.run.check != "all":  # a cell has many runs, so check some of those first
        sampled = yield from _check_draws(measure, varied(cells), len(cells))
        if not sampled.notes:
            return CheckedCells(values, sampled.checked)
    verdict = yield from _check(measure, second, values, varied, cells)
    if verdict.is_corrected.any() and len(cells) < len(values):
        cells = every_cell
        verdict = yield from _check(measure, second, values, varied, cells)
    notes = []
    if verdict.is_corrected.any():
        notes.append(
            Note.warning(
                NoteKind.CHECK,
                "The first method {difference} at worst, so every {noun} was solved again by a safer one. "
                "It mended {wrong} of {cells}.",
                difference=checking.describe_difference(verdict),
                noun=noun,
                wrong=verdict.is_corrected.sum(),
                cells=Worded(len(cells), counted(len(cells), noun)),
            )
        )
    unsettled = cells[verdict.is_unsettled]
    if unsettled.size:
        doubt = yield from checking.doubt(second, varied(unsettled[:1]), "the measure")
        among = counted(len(cells), noun) if len(cells) == len(values) else f"the {len(cells)} that were checked"
        template = "{doubt} That goes for {unsettled} of {cells}."
        among_cells = Worded(len(cells), among)
        notes.append(Note.warning(NoteKind.CHECK, template, doubt=doubt, unsettled=len(unsettled), cells=among_cells))
    if notes:
        values = values.copy()
        values[cells] = verdict.values
    return CheckedCells(values, verdict.check, tuple(notes), bool(verdict.is_corrected.any()))


def _check_draws(
    measure: MeasureEvaluator, varied: Mapping[str, Array], count: int
) -> Generator[Waiting, None, CheckedCells]:
    """Check single runs, each with another draw, at each of `count` cells in turn."""
    assert measure.draws
    runs = np.arange(2 * checking.SAMPLE_SIZE)
    values = {name: column[runs % count] for name, column in varied.items()}
    values |= measure.draws.values(runs % measure.draws.count)
    return (yield from check_runs(measure, values, len(runs)))


def check_runs(
    measure: MeasureEvaluator, varied: Mapping[str, Array], count: int
) -> Generator[Waiting, None, CheckedCells]:
    """Solve and check `count` single runs, each with its own `varied` values."""
    if not (checking.is_checked(measure.scenario) and measure.uses_solver):
        return CheckedCells(np.empty(0), Check())
    single = measure.for_single_runs().with_scenario(measure.scenario.with_settings(check="all"))
    first = yield from waiting_on(single.of(varied, np.arange(count)), 0.999)

    def values_of(runs: Array) -> dict[str, Array]:
        return {name: column[runs] for name, column in varied.items()}

    return (yield from check_cells(single, first.values, values_of, "run"))


def _sample(values: Array) -> Array:
    """Return the least and the greatest cell, one that failed, and others at random, but the same every time."""
    count = checking.SAMPLE_SIZE
    if len(values) <= count:
        return np.arange(len(values))
    picked = [int(values.argmin()), int(values.argmax())]  # each is the first NaN, if there is one
    if np.isnan(values[picked[0]]) and not np.isnan(values).all():
        picked += [int(np.nanargmin(values)), int(np.nanargmax(values))]
    picked += np.random.default_rng(0).choice(len(values), count, replace=False).tolist()
    return np.sort([*dict.fromkeys(picked)][:count])


def _measure_cells(
    measure: MeasureEvaluator, varied: Varied, cells: Array, start: int, stop: int
) -> Generator[float, None, Measured]:
    return measure.of(varied(cells[start:stop]), cells[start:stop])


def _check(
    measure: MeasureEvaluator, second: Scenario, values: Array, varied: Varied, cells: Array
) -> Generator[Waiting, None, checking.Verdict]:
    has_chattered = np.zeros(len(cells), bool)

    def solve(scenario: Scenario, items: Array) -> Generator[Waiting, None, Array]:
        task = partial(_measure_cells, measure.with_scenario(scenario), varied, cells[items])
        if len(items) <= checking.SAMPLE_SIZE:
            parts = [(yield from waiting_on(task(0, len(items)), 0.999))]
        else:
            parts = []
            sizes = (checking.SAMPLE_SIZE, measure.chunk_sizes[1])
            for progress, _, part in map_chunks(task, len(items), scenario.resources, sizes):
                if part:
                    parts.append(part)
                yield Waiting(progress=progress, reason="Solving again by a second method.")
        has_chattered[items] |= np.concatenate([part.has_chattered for part in parts])
        return np.concatenate([part.values for part in parts])

    # A cell near zero is judged on the scale of the others, and one that is only rounding on that of the model.
    least_size = 1e-3 * np.fmax.reduce(np.abs(values[cells]), axis=0, initial=0) + 1e-8 * measure.natural_sizes()

    def difference(one: Array, other: Array, items: Array) -> Array:
        return np.where(has_chattered[items], 0, checking.relative_difference(one, other, least_size).max(axis=1))

    allowed = checking.allowed_difference(measure.scenario.sweep.tolerance)
    return (yield from checking.cross_check(second, values[cells], solve, difference, allowed))


@dataclass(frozen=True)
class CheckedCurves:
    checked: Check
    correction: str = ""  # how the first route was wrong, if it was
    notes: tuple[Note, ...] = ()


def check_rows(scenario: Scenario, values_of: Varied, count: int) -> Generator[Waiting, None, CheckedCurves]:
    """Check the rows of a sample of an ensemble's `count` runs of the ODE, or of all if that was asked for."""
    if not checking.is_checked(scenario):
        return CheckedCurves(Check())
    if scenario.run.check != "all":
        count = min(count, checking.SAMPLE_SIZE)
    checked = Check()
    notes: tuple[Note, ...] = ()
    for first in range(0, count, _RUNS_AT_ONCE):
        runs = np.arange(first, min(first + _RUNS_AT_ONCE, count))
        part = yield from _check_rows(scenario, values_of(runs), len(runs))
        checked += part.checked
        notes = notes or part.notes
        if part.correction:
            return CheckedCurves(checked, part.correction, notes)
    return CheckedCurves(checked, notes=notes)


def _check_rows(scenario: Scenario, varied: Mapping[str, Array], count: int) -> Generator[Waiting, None, CheckedCurves]:
    times = row_times(scenario.run.t_end, min(scenario.run.points, _MOST_ROWS))
    has_chattered = np.zeros(count, bool)

    def solve(route: Scenario, items: Array) -> Generator[Waiting, None, Array]:
        engine = launch(route, engine_of(route), times, items, {name: column[items] for name, column in varied.items()})
        yield from waiting_on(engine.advance_to())
        has_chattered[items] |= engine.batch.has_chattered > 0
        return engine.batch.own_rows

    def difference(one: Array, other: Array, items: Array) -> Array:
        differences = [checking.row_differences(*pair).max() for pair in zip(one, other)]
        have_both_failed = np.isnan(one).any(axis=(1, 2)) & np.isnan(other).any(axis=(1, 2))
        return np.where(has_chattered[items] | have_both_failed, 0, differences)

    tolerance = scenario.sweep.tolerance
    second = checking.second_route(scenario, tolerance)
    rows = yield from solve(scenario, np.arange(count))
    verdict = yield from checking.cross_check(second, rows, solve, difference, checking.allowed_difference(tolerance))
    notes: tuple[Note, ...] = ()
    if verdict.is_unsettled.any():
        unsettled = {name: column[verdict.is_unsettled][:1] for name, column in varied.items()}
        notes = tuple(warnings_from(NoteKind.CHECK, [(yield from checking.doubt(second, unsettled, "a row"))]))
    correction = checking.describe_difference(verdict) if verdict.is_corrected.any() else ""
    return CheckedCurves(verdict.check, correction, notes)


def check_curves(
    posterior: Posterior, data: Observations, points: Array, tolerance: float
) -> Generator[Waiting, None, CheckedCurves]:
    """Check what the first of the `points` [point, value] and some of the others predict for the rows of the data.

    They were solved at this tolerance.
    """
    scenario = posterior.scenario
    if not checking.is_checked(scenario):
        return CheckedCurves(Check())
    if not posterior.space.curve.size:
        points = points[:1]
    elif scenario.run.check != "all":
        points = np.vstack([points[:1], predictive.thinned(points[1:], checking.SAMPLE_SIZE - 1, 1)])
    has_chattered = np.zeros(len(points), bool)

    def solve(route: Scenario, items: Array) -> Generator[Waiting, None, Array]:
        def read(batch: Batch, chunk: Array) -> Array:
            """Return the curves [point, series, row], and in one more row whether a switch chattered in the run."""
            curves = data.curves(batch, posterior.reported_shares(chunk)).swapaxes(0, 1)
            return np.dstack([curves, np.broadcast_to(batch.has_chattered[:, None], curves.shape[:2])])

        rows = yield from posterior.with_scenario(route).solve(points[items], read, data.times, route.sweep.tolerance)
        has_chattered[items] |= rows[:, 0, -1] > 0
        return rows[:, :, :-1]

    curves = yield from solve(scenario.with_settings(tolerance=tolerance), np.arange(len(points)))
    largest = np.fmax.reduce(np.abs(curves), axis=2, initial=0, keepdims=True)  # [point, series, 1]

    least_size = 1e-9 * np.fmax.reduce(np.abs(posterior.likelihood.observed), initial=0)

    def difference(one: Array, other: Array, items: Array) -> Array:
        differences = checking.relative_difference(one, other, 1e-3 * largest[items] + least_size).max(axis=(1, 2))
        return np.where(has_chattered[items], 0, differences)

    allowed = checking.allowed_difference(tolerance)
    second = checking.second_route(scenario, tolerance)
    verdict = yield from checking.cross_check(second, curves, solve, difference, allowed)
    notes: tuple[Note, ...] = ()
    if verdict.is_unsettled.any():
        unsettled = posterior.model_values(points[verdict.is_unsettled][:1])
        doubt = yield from checking.doubt(second, unsettled, "the prediction")
        notes = tuple(warnings_from(NoteKind.CHECK, [doubt]))
    correction = checking.describe_difference(verdict) if verdict.is_corrected.any() else ""
    return CheckedCurves(verdict.check, correction, notes)
