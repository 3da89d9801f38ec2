"""Simulates a scenario once or many times, with any curves and variants that it is compared with."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ztui.analysis.step_length import choose_step
from ztui.engines.batch import SINGLE_RTOL
from ztui.engines.launch import check_scenario
from ztui.execution.progress import waiting_on
from ztui.io.targets import load
from ztui.model.checks import check_untraced
from ztui.results import Array, Course, Ensemble, Note, NoteKind, Rank, Result, Waiting, warnings_from
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.scenario.variants import doubtful_variants, variants_of
from ztui.studies.summaries.networks import of_compared_graphs
from ztui.studies.trajectory import trajectory
from ztui.studies.uncertainty import variant_measures


def simulate(scenario: Scenario) -> Iterator[Result]:
    """Yield a `Trajectory` or an `Ensemble` as it grows, and then with each variant that it is compared with."""
    if scenario.is_random or scenario.is_uncertain or scenario.chart.compare:
        scenario = scenario.seeded()
    if scenario.chart.compare:
        yield from _with_variants(scenario)
    elif scenario.is_uncertain:
        yield from _with_measures(scenario)
    else:
        yield from _with_companion(scenario)


def _with_measures(scenario: Scenario) -> Iterator[Result]:
    measures = variant_measures.measures_of(scenario)
    for result in _with_companion(scenario, measures):
        if isinstance(result, Ensemble) and result.measured is not None and not result.failure:
            outcomes = variant_measures.outcomes_of(measures, {"": result.measured})
            notes = (*variant_measures.of_outcomes(scenario, outcomes), *result.notes)
            result = replace(result, measures=outcomes, notes=notes)
        yield result


def _with_variants(scenario: Scenario) -> Iterator[Result]:
    (first_name, first), *others = variants_of(scenario)
    for _, other in others:
        check_scenario(other)
    count = 1 + len(others)
    measures = variant_measures.measures_of(scenario)
    for result in _with_companion(first, measures):
        yield result if result.failure else replace(result, progress=result.progress / count)
    if result.failure or not isinstance(result, Course):
        return
    doubts = (
        *warnings_from(NoteKind.VARIANT, doubtful_variants(scenario)),
        *of_compared_graphs([first, *dict(others).values()]),
    )
    template = "The log and the later pages are of the first variant, {name}."
    of_first = (note.about(f"With {first_name}") if note.rank is Rank.ANSWER else note for note in result.notes)
    notes = (*doubts, Note.detail(NoteKind.VARIANT, template, name=first_name), *of_first)
    result = replace(result, name=first_name, dt=None, notes=notes)  # each variant has its own dt
    for done, (name, other) in enumerate(others, 1):
        for variant in _alone(other, measures):
            yield Waiting(progress=min((done + variant.progress) / count, 0.999))
        if variant.failure or not isinstance(variant, Course):
            yield replace(result, progress=1.0, failure=f"With {name}: {variant.failure}")
            return
        warnings = [
            note.about(f"With {name}") for note in variant.notes if note.is_warning and note not in result.notes
        ]
        result = replace(
            result,
            compared=(*result.compared, replace(variant, name=name)),
            notes=(*result.notes, *warnings),
            checked=result.checked + variant.checked,
            progress=min((done + 1) / count, 0.999),
        )
        yield result
    runs = {}
    for variant, (_, one) in zip((result, *result.compared), ((first_name, first), *others)):
        runs[variant.name] = yield from _measured(one, variant, measures)
    outcomes = variant_measures.outcomes_of(measures, runs)
    notes = (*variant_measures.of_outcomes(scenario, outcomes), *result.notes)
    yield replace(result, measures=outcomes, notes=notes, progress=1.0)


def _measured(scenario: Scenario, result: Course, measures: Sequence[Measure]) -> Generator[Waiting, None, Array]:
    """Return the measures [run, measure] of a variant. A single run is made again for them, since none was tracked."""
    if isinstance(result, Ensemble):
        assert result.measured is not None
        return result.measured
    from ztui.analysis.measures import MeasureEvaluator

    step = yield from choose_step(scenario, {})
    exact = step.scenario.with_settings(tolerance=min(scenario.sweep.tolerance, SINGLE_RTOL))
    return (yield from waiting_on(MeasureEvaluator(exact, *measures).of_runs({}, np.arange(1)), 0.999)).values


def _alone(scenario: Scenario, measures: Sequence[Measure]) -> Iterator[Result]:
    if not scenario.is_ensemble:
        return trajectory(scenario)
    from ztui.studies.ensemble import ensemble  # a single run needs none of its imports

    return ensemble(scenario, measures)


def _with_companion(scenario: Scenario, measures: Sequence[Measure] = ()) -> Iterator[Result]:
    """Simulate it, together with the preset or the ODE that the scenario draws behind it."""
    companion = None
    if scenario.chart.overlay:
        companion = yield from final_result(trajectory(_unchecked(load(scenario.chart.overlay).seeded())))
    if scenario.overlays_ode:
        check_untraced(scenario.model, "--with-ode draws", "Or leave that setting out.")
        companion = yield from final_result(trajectory(_unchecked(scenario.with_settings(engine="ode"))))
    for result in _alone(scenario, measures):
        yield replace(result, companion=companion) if companion and isinstance(result, Course) else result


def _unchecked(scenario: Scenario) -> Scenario:
    """Leave out the check, since a faint curve behind the run is in no table."""
    return scenario.with_settings(check="off")


def final_result(results: Iterator[Result]) -> Generator[Result, None, Any]:
    """Run a nested study and return its last result. It yields only so that the outer study can be stopped."""
    for result in results:
        yield result if isinstance(result, Waiting) and result.reason else Waiting()
    return result
