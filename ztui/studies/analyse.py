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
from ztui.analysis.reproduction.number import basic_numbers, check_basic_numbers, periodic_of, settled_states
from ztui.analysis.reproduction.thresholds import periodic_thresholds
from ztui.analysis.vector_field import MAX_STATES, VectorField, given_state, vector_field_of
from ztui.engines.launch import starting_values
from ztui.model.errors import InputError
from ztui.model.expressions import reach
from ztui.model.model import Model
from ztui.model.text import rounded
from ztui.results import Analysis, Array, Check, Equilibrium, Note, NoteKind, Result, Waiting, warnings_from
from ztui.scenario.names import R0
from ztui.scenario.notations.basic import ParameterRange
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.scenario.staging import staged
from ztui.studies.checks import CheckedCells, check_cells
from ztui.studies.outlook import outlook
from ztui.studies.summaries import analysis as summaries
from ztui.studies.summaries import reproduction
from ztui.studies.summaries.individuals import of_mixing, of_stages

_MOST_STATES_CONTINUED = 60  # in the search for equilibria
_MOST_INFECTED_IN_FORMULA = 6
_FEW_STATES = 30  # whose equilibria are found too soon for R0 to be worth showing first
_TRANSMISSION_RANGE = 30.0  # how far that search scales the transmission, either way


def analyse(scenario: Scenario) -> Iterator[Result]:
    """Yield the `Analysis`: first at the scenario's own values, then with its thresholds, then with R0's formula."""
    result = yield from analysis_at_own_values(scenario)
    if scenario.is_uncertain and scenario.model.infected:
        yield replace(result, progress=0.2)
        from ztui.studies.uncertainty.r0 import with_uncertain_r0  # it needs SciPy's statistics

        result = yield from with_uncertain_r0(scenario.seeded(), result)
    span = scenario.analyse.threshold
    if span:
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
    """Check R0 by a second method if it is over a period, since only then does it come from the solver."""
    if not periodic_of(scenario) or not np.isfinite(number):
        return CheckedCells(np.array([[number]]), Check())
    measure = MeasureEvaluator(scenario.with_settings(engine="ode"), Measure.read(R0.name, scenario.model))
    return (yield from check_cells(measure, np.array([[number]]), lambda _: {}, "run"))


def analysis_at_own_values(scenario: Scenario) -> Generator[Waiting, None, Analysis]:
    """Return R0 and the equilibria at the scenario's own values, with their notes. A large model's R0 is said first."""
    scenario.start()  # it raises for values that are not allowed
    model = scenario.model
    result = Analysis(states=model.state_names, equilibria=())
    if model.infected:
        result = yield from _with_r0(scenario, result)
    is_small = len(staged(scenario).model.states) <= MAX_STATES
    if is_small or not model.infected:
        is_slow = result.R0 is not None and len(model.states) > _FEW_STATES
        yield Waiting(reason=f"R0 = {rounded(result.R0 or 0)}. Looking for equilibria." if is_slow else "")
        result = _with_equilibria(staged(scenario), result)
    result = replace(result, outlook=(yield from outlook(scenario, result)))
    notes = [summaries.headline(result, is_small)]
    if result.outlook:
        notes.append(Note(result.outlook, kind=NoteKind.OUTCOME))
    notes += of_mixing(scenario)
    notes += warnings_from(NoteKind.MODEL_DOUBT, (*model.remarks, backward_flow(scenario, {})))
    notes += summaries.of_oscillations(scenario, result)
    notes += result.notes
    notes += summaries.caveats(staged(scenario), result)
    notes += of_stages(scenario)
    return replace(result, notes=tuple(notes))


def _with_r0(scenario: Scenario, result: Analysis) -> Generator[Waiting, None, Analysis]:
    model = scenario.model
    check_basic_numbers(scenario)
    point = basic_numbers(scenario, {}, 1)
    checked = yield from _checked_number(scenario, float(point.numbers[0]))
    number = float(checked.values[0, 0])
    is_given = np.isfinite(number)
    return replace(
        result,
        R0=number if is_given else None,
        checked=checked.checked,
        R0_taken_at=reproduction.taken_at(scenario, point),
        R0_state=reproduction.state_of(model, point),
        R0_doubt="" if is_given else reproduction.doubt(scenario, point),
        new_infections=reproduction.new_infections(model),
        notes=(*checked.notes, *reproduction.of_basic_number(scenario, point), *reproduction.of_split(model)),
    )


def _with_equilibria(scenario: Scenario, result: Analysis) -> Analysis:
    model = scenario.model
    field = vector_field_of(model)
    start, p = starting_values(scenario, {}, 1)
    laws = field.conserved(start[:, 0], p[:, 0])
    own = slice(len(result.states))  # a state's stages all have one weight
    conserved = tuple(summaries.conserved_total_in_words(result.states, law[own], start[own, 0]) for law in laws)
    if scenario.analyse.at:
        return replace(result, equilibria=(_given_equilibrium(scenario, field, laws),), conserved=conserved)
    equilibria = tuple(equilibria_of(scenario))
    return replace(
        result,
        equilibria=equilibria,
        balances=tuple(point for point in equilibria if point.moving),
        unsettled=_unsettled(field, result, p, laws),
        conserved=conserved,
    )


def _unsettled(field: VectorField, result: Analysis, p: Array, laws: Array) -> Equilibrium | None:
    """Describe the state without infection, where slow births or deaths keep it from being an equilibrium."""
    y = np.array(list(result.R0_state.values()))
    if not y.size or field.model.first_stages or field.is_at_rest(y[:, None], p)[0]:
        return None
    return describe(field, Point(y, 0, np.zeros(len(y), bool), laws, False), y, p[:, 0], len(laws))


def continued(scenario: Scenario, span: ParameterRange) -> Generator[Waiting, None, Continuation]:
    """Follow every equilibrium across the span of one parameter."""
    scenario = staged(scenario, [span.name])
    continuation = Continuation(Family(scenario, vector_field_of(scenario.model), span))
    for _ in continuation.over_the_range():
        yield Waiting(progress=0.3)
    return continuation


def with_thresholds(result: Analysis, continuation: Continuation) -> Analysis:
    """Return the result with the special points that the continuation found."""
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
    """Return the result with the values in `span` at which R0 over a period passes 1."""
    search = yield from periodic_thresholds(scenario, span)
    headline, *notes = result.notes
    return replace(
        result,
        thresholds=search.thresholds,
        searched=span.name,
        notes=(headline, *summaries.of_periodic_thresholds(span, search), *notes),
    )


def with_formula(scenario: Scenario, result: Analysis) -> Iterator[Result]:
    """Yield the result, and then the same with R0's formula, which may take a while."""
    if result.R0 is not None and _may_have_formula(scenario):
        yield replace(result, progress=0.9)
        from ztui.analysis.reproduction.formula import reproduction_formula  # SymPy is slow to import

        result = replace(result, R0_formula=reproduction_formula(scenario.model))
    yield result


def _may_have_formula(scenario: Scenario) -> bool:
    model = scenario.model
    if periodic_of(scenario) or _has_interrupted_waits(model):
        return False
    return len(next_generation_of(model).states) <= _MOST_INFECTED_IN_FORMULA


def _has_interrupted_waits(model: Model) -> bool:
    """Whether a flow competes with a wait. Otherwise only the waits' means matter to R0."""
    return any(flow.change.get(state, 0) < 0 for flow in model.flows if not flow.wait for state in model.waits)


def equilibria_of(scenario: Scenario) -> list[Equilibrium]:
    """Return the equilibria at the scenario's values, and then the states at which only a running total moves."""
    scenario = staged(scenario)
    field = vector_field_of(scenario.model)
    start, p = (values[:, 0] for values in starting_values(scenario, {}, 1))
    settled = settled_states(scenario, {})
    points = find_equilibria(field, start, p, settled)
    if ALL_FACES_UP_TO < len(start) <= _MOST_STATES_CONTINUED:
        others = _others_on_branches(scenario, field, points)
        if others:
            points = find_equilibria(field, start, p, [*settled, *others])
    conserved = len(field.conserved(start, p))
    equilibria = [describe(field, point, start, p, conserved) for point in points]
    return sorted(equilibria, key=lambda equilibrium: bool(equilibrium.moving))


def _others_on_branches(scenario: Scenario, field: VectorField, points: list[Point]) -> list[Array]:
    """Return the states of further equilibria on the branches through these, along a rate of transmission.

    That is where an unstable endemic state lies, in a backward bifurcation.
    """
    span = _transmission_range(scenario)
    if not span:
        return []
    value = scenario.start()[span.name]
    continuation = Continuation(Family(scenario, field, span))
    for _ in continuation.through(value, points):
        pass

    def is_known(y: Array) -> bool:
        return any(np.allclose(y[field.is_solved], point.y[field.is_solved], rtol=1e-6, atol=0) for point in points)

    return [y for y in continuation.crossing(value) if not is_known(y)]


def _transmission_range(scenario: Scenario) -> ParameterRange | None:
    """Return a range about the value of a parameter that only the new infections use, if there is one."""
    model = scenario.model
    start = scenario.start()
    if not model.infected:
        return None
    matrices = next_generation_of(model)
    entries = matrices.program_at_zero
    in_infections = reach(entries.definitions, *entries.outputs[: matrices.infection_entry_count])
    in_transitions = reach(entries.definitions, *entries.outputs[matrices.infection_entry_count :])
    for name in model.parameter_names:
        if name in in_infections and name not in in_transitions and start[name] > 0:
            low = max(start[name] / _TRANSMISSION_RANGE, model.quantities[name].low)
            high = min(start[name] * _TRANSMISSION_RANGE, model.quantities[name].high)
            return ParameterRange(name, low, high)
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
    equilibrium = describe(field, point, y[:, 0], p[:, 0], len(laws))
    if np.isnan(equilibrium.eigenvalues).any():
        raise InputError("at: the rates have no derivative at that state. Give another.")
    return equilibrium
