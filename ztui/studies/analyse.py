"""Equilibria, their stability, R0 and thresholds."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ztui.analysis.bifurcation.branches import Continuation
from ztui.analysis.bifurcation.curve import Family
from ztui.analysis.equilibria import ALL_FACES_UP_TO, Point, describe, find_equilibria
from ztui.analysis.measures import MeasureEvaluator
from ztui.analysis.mistakes import backward_flow
from ztui.analysis.reproduction.matrices import next_generation_of
from ztui.analysis.reproduction.number import basic_numbers, periodic_of, prepare_basic_numbers, settled_states
from ztui.analysis.reproduction.thresholds import periodic_thresholds
from ztui.analysis.vector_field import MAX_STATES, VectorField, given_state, vector_field_of
from ztui.engines.batch import starting_values
from ztui.model.errors import InputError
from ztui.model.expressions import reach
from ztui.results import Analysis, Array, Check, Equilibrium, Note, Rank, Result, Waiting
from ztui.scenario.names import R0
from ztui.scenario.notations import Measure, ParameterRange
from ztui.scenario.scenario import Scenario
from ztui.studies.checks import CheckedCells, check_cells
from ztui.studies.outlook import outlook
from ztui.studies.summaries import analysis as summaries
from ztui.studies.summaries import reproduction
from ztui.studies.summaries.individuals import of_mixing

_MOST_STATES_CONTINUED = 60  # in the search for equilibria
_TRANSMISSION_RANGE = 30.0  # how far that search scales the transmission, either way


def analyse(scenario: Scenario) -> Iterator[Result]:
    result = yield from analysis_at_own_values(scenario)
    if span := scenario.analyse.threshold:
        yield replace(result, progress=0.3)
        if has_periodic_threshold(scenario):
            result = yield from with_periodic_thresholds(scenario, result, span)
        else:
            result = with_thresholds(result, (yield from continued(scenario, span)))
    yield from with_formula(scenario, result)


def has_periodic_threshold(scenario: Scenario) -> bool:
    """Whether it is R0 over a period that tells where the infection can spread, and not the equilibria."""
    return bool(scenario.model.infected) and periodic_of(scenario) is not None


def _checked_number(scenario: Scenario, number: float) -> Generator[Waiting, None, CheckedCells]:
    """Only R0 over a period is from the solver."""
    if not periodic_of(scenario) or not np.isfinite(number):
        return CheckedCells(np.array([number]), Check())
    measure = MeasureEvaluator(scenario.with_settings(engine="ode"), Measure.read(R0.name, scenario.model))
    return (yield from check_cells(measure, np.array([number]), lambda _: {}, "run"))


def analysis_at_own_values(scenario: Scenario) -> Generator[Waiting, None, Analysis]:
    scenario.start()
    model, notes = scenario.model, list[Note]()
    result = Analysis(states=model.state_names, equilibria=())
    if model.infected:
        yield from prepare_basic_numbers(scenario)
        point = basic_numbers(scenario, {}, 1)
        checked = yield from _checked_number(scenario, float(point.numbers[0]))
        number = float(checked.values[0])
        result = replace(
            result,
            R0=number if np.isfinite(number) else None,
            checked=checked.checked,
            R0_taken_at=reproduction.taken_at(scenario, point),
            R0_state=reproduction.state_of(model, point),
            R0_doubt="" if np.isfinite(number) else reproduction.doubt(scenario, point),
            new_infections=reproduction.new_infections(model),
        )
        notes = [*checked.notes, *reproduction.of_basic_number(scenario, point), *reproduction.of_split(model)]
    if len(model.states) <= MAX_STATES or not model.infected:
        yield Waiting()
        field, (start, p) = vector_field_of(model), starting_values(scenario, {}, 1)
        laws = field.conserved(start[:, 0], p[:, 0])
        found = [_given_equilibrium(scenario, field, laws)] if scenario.analyse.at else equilibria_of(scenario)
        result = replace(
            result,
            equilibria=tuple(found),
            balances=tuple(each for each in found if each.moving and not scenario.analyse.at),
            unsettled=None if scenario.analyse.at else _unsettled(field, result, p, laws),
            conserved=tuple(summaries.told_total(model.state_names, law, start[:, 0]) for law in laws),
        )
    result = replace(result, outlook=(yield from outlook(scenario, result)))
    remarks = (Note(text, Rank.WARNING) for text in (*model.remarks, backward_flow(scenario, {})) if text)
    return replace(
        result,
        notes=(
            summaries.headline(result),
            *([Note(result.outlook)] if result.outlook else []),
            *of_mixing(scenario),
            *remarks,
            *summaries.of_oscillations(scenario, result),
            *notes,
            *summaries.caveats(scenario, result),
        ),
    )


def _unsettled(field: VectorField, result: Analysis, p: Array, laws: Array) -> Equilibrium | None:
    """The state without infection, where slow births or deaths keep it from being an equilibrium."""
    y = np.array([*result.R0_state.values()])
    if not y.size or field.is_at_rest(y[:, None], p)[0]:
        return None
    return describe(field, Point(y, 0, np.zeros(len(y), bool), laws, False), y, p[:, 0], len(laws))


def continued(scenario: Scenario, span: ParameterRange) -> Generator[Waiting, None, Continuation]:
    continuation = Continuation(Family(scenario, vector_field_of(scenario.model), span))
    for _ in continuation.over_the_range():
        yield Waiting(progress=0.3)
    return continuation


def with_thresholds(result: Analysis, continuation: Continuation) -> Analysis:
    headline, *notes = result.notes
    return replace(
        result,
        thresholds=continuation.thresholds,
        searched=continuation.family.span.name,
        notes=(headline, *summaries.of_continuation(continuation), *notes),
    )


def with_periodic_thresholds(
    scenario: Scenario, result: Analysis, span: ParameterRange
) -> Generator[Waiting, None, Analysis]:
    """The result with the values in `span` at which R0 over a period passes 1."""
    found = yield from periodic_thresholds(scenario, span)
    headline, *notes = result.notes
    return replace(
        result,
        thresholds=found.thresholds,
        searched=span.name,
        notes=(headline, *summaries.of_periodic_thresholds(span, found), *notes),
    )


def with_formula(scenario: Scenario, result: Analysis) -> Iterator[Result]:
    """The result, and then the same with R0's formula, which may take a while."""
    if result.R0 is not None and not periodic_of(scenario):
        yield replace(result, progress=0.9)
        from ztui.analysis.reproduction.formula import reproduction_formula  # SymPy is slow to import

        result = replace(result, R0_formula=reproduction_formula(scenario.model))
    yield result


def equilibria_of(scenario: Scenario) -> list[Equilibrium]:
    field = vector_field_of(scenario.model)
    start, p = (values[:, 0] for values in starting_values(scenario, {}, 1))
    known = settled_states(scenario, {})
    points = find_equilibria(field, start, p, known)
    if ALL_FACES_UP_TO < len(start) <= _MOST_STATES_CONTINUED and (span := _transmission_range(scenario)):
        # An unstable endemic state, as in a backward bifurcation, lies on the branch through the known ones.
        continuation = Continuation(Family(scenario, field, span))
        for _ in continuation.through(value := scenario.start()[span.name], points):
            pass
        solved = field.is_solved
        if more := [
            y
            for y in continuation.crossing(value)
            if not any(np.allclose(y[solved], each.y[solved], rtol=1e-6, atol=0) for each in points)
        ]:
            points = find_equilibria(field, start, p, [*known, *more])
    conserved = len(field.conserved(start, p))
    return sorted((describe(field, point, start, p, conserved) for point in points), key=lambda each: bool(each.moving))


def _transmission_range(scenario: Scenario) -> ParameterRange | None:
    """A range about the value of a parameter that only the new infections use, if there is one."""
    model, start = scenario.model, scenario.start()
    if not model.infected:
        return None
    matrices = next_generation_of(model)
    entries = matrices.program_at_zero
    in_f, in_v = (
        reach(entries.definitions, *part)
        for part in (entries.outputs[: matrices.f_count], entries.outputs[matrices.f_count :])
    )
    for name in (name for name in model.parameter_names if name in in_f - in_v and start[name] > 0):
        high = min(start[name] * _TRANSMISSION_RANGE, model.quantities[name].high)
        return ParameterRange(name, max(start[name] / _TRANSMISSION_RANGE, model.quantities[name].low), high)
    return None


def _given_equilibrium(scenario: Scenario, field: VectorField, laws: Array) -> Equilibrium:
    y, p = given_state(scenario, {}, 1)
    if not np.isfinite(y).all():
        raise InputError("at: a state has no finite value there. Check the expression.")
    point = Point(y[:, 0], 0, np.zeros(len(y), bool), laws, False)
    if field.is_at_rest(y, p)[0]:
        # A family may lead off into states that are zero here, so try each of those a little above zero.
        trials = np.hstack([y, y + np.eye(len(y))[:, y[:, 0] == 0] * 1e-3 * (np.abs(y).max() or 1)])
        dimensions, is_free = field.freedom(trials[:, field.is_at_rest(trials, p)], p)
        point.dimension = int(dimensions[0] + (dimensions[1:] > dimensions[0]).sum())
        point.is_free = is_free.max(axis=1)
    found = describe(field, point, y[:, 0], p[:, 0], len(laws))
    if np.isnan(found.eigenvalues).any():
        raise InputError("at: the rates have no derivative at that state. Give another.")
    return found
