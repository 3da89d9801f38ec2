"""Simulates a scenario once or many times, with any curves and variants that it is compared with."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

from ztui.engines.launch import check_scenario
from ztui.io.targets import load
from ztui.results import Course, Note, NoteKind, Rank, Result, Waiting, warnings_from
from ztui.scenario.scenario import Scenario
from ztui.scenario.variants import doubtful_variants, variants_of
from ztui.studies.trajectory import trajectory


def simulate(scenario: Scenario) -> Iterator[Result]:
    """Yield a `Trajectory` or an `Ensemble` as it grows, and then with each variant that it is compared with."""
    if scenario.is_random or scenario.chart.compare:
        scenario = scenario.seeded()
    if scenario.chart.compare:
        yield from _with_variants(scenario)
    else:
        yield from _with_companion(scenario)


def _with_variants(scenario: Scenario) -> Iterator[Result]:
    (first_name, first), *others = variants_of(scenario)
    for _, other in others:
        check_scenario(other)
    count = 1 + len(others)
    for result in _with_companion(first):
        yield result if result.failure else replace(result, progress=result.progress / count)
    if result.failure or not isinstance(result, Course):
        return
    doubts = warnings_from(NoteKind.VARIANT, doubtful_variants(scenario))
    template = "The log and the later pages are of the first variant, {name}."
    of_first = (note.about(f"With {first_name}") if note.rank is Rank.ANSWER else note for note in result.notes)
    notes = (*doubts, Note.detail(NoteKind.VARIANT, template, name=first_name), *of_first)
    result = replace(result, name=first_name, dt=None, notes=notes)  # each variant has its own dt
    for done, (name, other) in enumerate(others, 1):
        for variant in _alone(other):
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
            progress=(done + 1) / count,
        )
        yield result


def _alone(scenario: Scenario) -> Iterator[Result]:
    if not scenario.is_ensemble:
        return trajectory(scenario)
    from ztui.studies.ensemble import ensemble  # it needs Numba

    return ensemble(scenario)


def _with_companion(scenario: Scenario) -> Iterator[Result]:
    """Simulate it, together with the preset or the ODE that the scenario draws behind it."""
    companion = None
    if scenario.chart.overlay:
        companion = yield from _final_result(trajectory(_unchecked(load(scenario.chart.overlay).seeded())))
    if scenario.overlays_ode:
        companion = yield from _final_result(trajectory(_unchecked(scenario.with_settings(engine="ode"))))
    for result in _alone(scenario):
        yield replace(result, companion=companion) if companion and isinstance(result, Course) else result


def _unchecked(scenario: Scenario) -> Scenario:
    """Leave out the check, since a faint curve behind the run is in no table."""
    return scenario.with_settings(check="off")


def _final_result(results: Iterator[Result]) -> Generator[Result, None, Any]:
    """Run a nested study and return its last result. It yields only so that the outer study can be stopped."""
    for result in results:
        yield result if isinstance(result, Waiting) and result.reason else Waiting()
    return result
