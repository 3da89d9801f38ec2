"""Equilibria, their stability, R0 and thresholds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ztui.analysis.continuation import find_thresholds
from ztui.analysis.equilibria import ALL_FACES_UP_TO, Point, describe, find_equilibria
from ztui.analysis.r0 import reproduction_number
from ztui.analysis.vector_field import VectorField, given_state, vector_field_of
from ztui.engines.batch import starting_values
from ztui.model.errors import InputError
from ztui.model.expressions import reach
from ztui.model.text import listed, rounded
from ztui.results import Analysis, Array, Equilibrium, Note, Result
from ztui.scenario.scenario import Scenario


def analyse(scenario: Scenario) -> Iterator[Result]:
    scenario.start()
    model, field = scenario.model, vector_field_of(scenario.model)
    start, p = starting_values(scenario, {}, 1)
    laws = field.conserved(start[:, 0], p[:, 0])
    points = (
        [_given_point(scenario, field, laws)] if scenario.analyse.at else find_equilibria(field, start[:, 0], p[:, 0])
    )
    found = [describe(field, point, p[:, 0], len(laws)) for point in points]
    if scenario.analyse.at and np.isnan(found[0].eigenvalues).any():
        raise InputError("at: the rates have no derivative at that state. Give another.")
    result = Analysis(
        states=model.state_names,
        equilibria=tuple(each for each in found if scenario.analyse.at or not each.moving),
        balances=tuple(each for each in found if each.moving and not scenario.analyse.at),
        conserved=tuple(_total(model.state_names, law, start[:, 0]) for law in laws),
    )
    notes = [*_caveats(scenario)]
    if model.infected:
        free_of_it, is_single = field.infection_free(start, p)
        number = float(reproduction_number(model, free_of_it, p)[0])
        where = "the equilibrium without infection" if is_single[0] else "the start, with the infected at zero"
        result = replace(result, R0=number if np.isfinite(number) else None, R0_taken_at=where)
        notes += _disagreement(number, field, free_of_it, p)
    result = replace(result, notes=(_headline(result), *notes))
    if span := scenario.analyse.threshold:
        yield replace(result, progress=0.3)
        result = replace(
            result, thresholds=tuple((yield from find_thresholds(scenario, field, span))), searched=span.name
        )
        values = listed(rounded(each.value, 5) for each in result.thresholds) if result.thresholds else ""
        told = f"Stability changes at {span.name} = {values}." if values else "No threshold in this range."
        result = replace(result, notes=(result.notes[0], Note(told, "outcome"), *notes))
    if result.R0 is not None:
        yield replace(result, progress=0.9)
        from ztui.analysis.r0_formula import reproduction_formula  # SymPy is slow to import

        result = replace(result, R0_formula=reproduction_formula(model))
    yield result


def equilibria_of(scenario: Scenario) -> list[Equilibrium]:
    field = vector_field_of(scenario.model)
    start, p = (values[:, 0] for values in starting_values(scenario, {}, 1))
    conserved = len(field.conserved(start, p))
    return [describe(field, point, p, conserved) for point in find_equilibria(field, start, p)]


def _given_point(scenario: Scenario, field: VectorField, laws: Array) -> Point:
    y, p = given_state(scenario, {}, 1)
    if not np.isfinite(y).all():
        raise InputError("at: a state has no finite value there. Check the expression.")
    _, residuals = field.scaled_system(y, p, np.empty((0, len(y))), np.empty((0, 1)))
    if not np.abs(residuals).max(initial=0) < 1e-9:
        return Point(y[:, 0], 0, np.zeros(len(y), bool), laws, False)
    # A family may lead off into states that are zero here, so try each of those a little above zero.
    trials = np.hstack([y, y + np.eye(len(y))[:, y[:, 0] == 0] * 1e-3 * (np.abs(y).max() or 1)])
    _, residuals = field.scaled_system(trials, p, np.empty((0, len(y))), np.empty((0, 1)))
    at_rest = trials[:, np.abs(residuals).max(axis=1, initial=0) < 1e-9]
    dimensions, is_free = field.freedom(at_rest, p)
    dimension = dimensions[0] + (dimensions[1:] > dimensions[0]).sum()
    return Point(y[:, 0], int(dimension), is_free.max(axis=1), laws, False)


def _total(names: tuple[str, ...], weights: Array, start: Array) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else rounded(abs(weight)) + ' '}{name}"
        for name, weight in zip(names, weights)
        if weight
    ]
    return f"{' '.join(terms).removeprefix('+ ')} = {rounded(float(weights @ start), 6)}"


def _headline(result: Analysis) -> Note:
    verdicts = [each.stability for each in result.equilibria]
    counts = ", ".join(f"{verdicts.count(kind)} {kind}" for kind in dict.fromkeys(verdicts))
    number = f"R0 = {rounded(result.R0)}. " if result.R0 is not None else ""
    return Note(number + (f"Equilibria: {counts}." if verdicts else "No equilibrium found."), "outcome")


def _caveats(scenario: Scenario) -> Iterator[Note]:
    model = scenario.model
    if not model.infected:
        yield Note("For R0, mark the states that carry the infection with infected = true in the model.")
    if scenario.all_events:
        yield Note("This is the model between its events, with the parameters that it starts with.")
    if "t" in reach(model.definitions, *model.rates_of_change):
        yield Note("The rates depend on t, and are analysed as they are at t = 0.", "warning")
    if len(model.states) > ALL_FACES_UP_TO and not scenario.analyse.at:
        yield Note(f"With over {ALL_FACES_UP_TO} states, only the likeliest kinds of equilibrium are looked for.")


def _disagreement(number: float, field: VectorField, y: Array, p: Array) -> Iterator[Note]:
    rates, directions = np.linalg.eig(np.nan_to_num(field.jacobian(0.0, y, p)[0], posinf=0, neginf=0))
    # A healthy population that is still growing is no outbreak.
    is_infectious = np.abs(directions[field.is_infected]).max(axis=0) > 1e-6
    growth = rates.real[is_infectious & (np.abs(rates) > 1e-13 * np.abs(rates).max())].max(initial=0)
    if number < 1 and growth > 0:
        yield Note(
            f"R0 and the eigenvalues disagree: R0 is below 1, yet the infection-free state has the eigenvalue "
            f"+{rounded(growth)}. R0 misses infection that comes by way of a state not marked infected.",
            "warning",
        )
    elif number > 1 + 1e-9 and growth <= 0:
        yield Note("R0 and the eigenvalues disagree: R0 is above 1, yet no eigenvalue there is positive.", "warning")
