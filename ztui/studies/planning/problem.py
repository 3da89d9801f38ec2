"""Turns the settings of a plan into a problem for the search, and says how hard to search."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ztui.analysis.draws import Draws
from ztui.analysis.measures import MeasureEvaluator
from ztui.analysis.optimisation.risk import levels_around
from ztui.analysis.optimisation.scoring import Problem
from ztui.analysis.optimisation.search import Effort
from ztui.analysis.optimisation.space import SearchSpace
from ztui.model.errors import InputError
from ztui.model.expressions import TIME, call
from ztui.model.text import listed, shorten
from ztui.results import Waiting
from ztui.scenario.influence import influences
from ztui.scenario.notations.measures import Measure
from ztui.scenario.notations.planning import Decision
from ztui.scenario.scenario import Scenario
from ztui.scenario.schedules import point_names, schedules_of, with_points_as_parameters
from ztui.studies.uncertainty.draws import draws_of

MAX_VALUES = 100
MAX_SAMPLES = 2**16
_TOLERANCE = 1e-10  # of the solver where nothing is random, since an optimum moves by the root of an error in its aim
_FEW_VALUES = 4
_SAMPLES = 256
_STOCHASTIC_SAMPLES = 128
_LEAST_BROKEN = 6  # runs that the stated risk allows among the search's, by default


def problem_of(scenario: Scenario) -> Generator[Waiting, None, Problem]:
    """Return the problem that a seeded scenario sets. Raises InputError if it is incomplete or pointless."""
    settings = scenario.plan
    space = _space_of(scenario)
    scenario = with_points_as_parameters(scenario)
    constraints = [part for constraint in settings.subject_to for part in constraint.parts]
    asked = (*settings.aims, *constraints)
    _check_influence(scenario, space, asked)
    draws = (yield from draws_of(scenario, _sample_count(scenario))).without(space.names)
    is_random = [_is_random(scenario, measure, draws) for measure in asked]
    if not any(is_random):
        draws = replace(draws, count=1)
        scenario = scenario.with_settings(tolerance=min(_TOLERANCE, scenario.sweep.tolerance))
    margins = (constraint.margin for constraint in constraints)
    subjects = filter(None, (constraint.subject for constraint in constraints))
    measure = MeasureEvaluator(
        scenario, *settings.minimise, *map(_ending_in_run, settings.maximise), *margins, *subjects
    ).for_single_runs()
    if measure.is_eigenvalues:
        raise InputError("an aim is a single number, which eigenvalues are not. Try R0.")
    return Problem(
        space=space,
        measure=measure,
        signs=np.repeat([1, -1], [len(settings.minimise), len(settings.maximise)]),
        constraints=constraints,
        is_chance=np.array(is_random[len(settings.aims) :], bool),
        draws=draws,
        levels=levels_around(settings.risk),
    )


def _ending_in_run(aim: Measure) -> Measure:
    """A time that never comes is the latest of all, so it counts as the end of the run."""
    return Measure(call("min", aim.expression, TIME)) if aim.is_time_when else aim


def _space_of(scenario: Scenario) -> SearchSpace:
    settings = scenario.plan
    missing = [] if settings.vary else ["--vary NAME=FROM:TO"]
    if not settings.aims:
        missing.append(f"an aim, such as --minimise 'peak({scenario.model.cases[0]})'")
    if missing:
        raise InputError(f"a plan needs {listed(missing)}.")
    if len(settings.aims) > 2:
        raise InputError("a plan has one aim, or two to trade off. Add the others up, or make them --subject-to.")
    if len(set(settings.aims)) < len(settings.aims):
        raise InputError(f"{settings.aims[0]} is both aims. Give it once.")
    points = {series.name: point_names(series, scenario.model) for series in schedules_of(scenario)}

    def by_point(decision: Decision) -> Decision:
        return replace(decision, names=tuple(point for name in decision.names for point in points.get(name, [name])))

    space = SearchSpace([by_point(decision) for decision in settings.vary])
    if len(space) > MAX_VALUES:
        raise InputError(f"the plan has {len(space):,} values; the limit is {MAX_VALUES}, and about 30 do well.")
    if len(set(space.names)) < len(space):
        raise InputError(f"vary names {max(space.names, key=space.names.count)} twice. Give it one range.")
    return space


def _check_influence(scenario: Scenario, space: SearchSpace, asked: tuple[Measure, ...]) -> None:
    """Refuse a value that can have no effect. One share among others has one, by what it leaves to them."""
    having_effect = influences(scenario, *asked)
    idle = []
    for decision in space.decisions:
        without_effect = [name for name in decision.names if name not in having_effect]
        if not decision.is_shares or len(without_effect) == len(decision.names):
            idle += without_effect
    if idle:
        raise InputError(
            f"nothing in {shorten(listed(map(str, asked), 'or'), 200)} depends on {listed(idle[:5], 'or')}, so no "
            "value is best. Leave that out of --vary, or choose a measure that it can change."
        )


def _sample_count(scenario: Scenario) -> int:
    default = _STOCHASTIC_SAMPLES if scenario.is_random else _SAMPLES
    if scenario.plan.subject_to:
        default = max(default, 2 ** math.ceil(math.log2(_LEAST_BROKEN / scenario.plan.risk)))
    count = scenario.sample_count(default)
    if count > MAX_SAMPLES:
        raise InputError(f"every plan would be run {count:,} times; the limit is {MAX_SAMPLES:,}. Lower --samples.")
    return count


def _is_random(scenario: Scenario, measure: Measure, draws: Draws) -> bool:
    if scenario.is_random and measure.needs_runs(scenario.model, scenario.events):
        return True
    return not influences(scenario, measure).isdisjoint(draws.names)


def fresh_count(problem: Problem) -> int:
    """Return how many runs a plan's risk is calibrated on, and how many more its figures are then taken from."""
    count = problem.draws.count
    if count == 1:
        return 1
    least = math.ceil(40 / problem.levels[0]) if problem.is_chance.any() else 0
    return min(max(32 * count, least), 2**19)


def effort_for(problem: Problem) -> Effort:
    size = len(problem.space)
    if problem.draws.count == 1:
        population = min(24 + 4 * size, 96)
        return Effort(min(256 * size, 1024), population, 4000 + 2000 * size, 1e-6, (1e-3, 1e-6), 3)
    population = min(10 + 3 * size, 48)
    if problem.measure.scenario.is_random:
        return Effort(2 * population, population, 150 + 150 * size, 3e-3, (0.03,), 0)
    if size <= _FEW_VALUES:
        return Effort(4 * population, population, 200 + 200 * size, 1e-3, (1e-2, 1e-3), 2)
    return Effort(4 * population, population, 700 * size, 1e-3, (1e-2, 1e-3), 0)
