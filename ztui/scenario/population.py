"""Changes a model's population, and rescales its rates so that the outbreak is as fast as before."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ztui.model.expressions import Call, Expression, evaluate, reach
from ztui.model.groups import scale_name
from ztui.model.model import Model
from ztui.scenario.scenario import Scenario


def has_population(model: Model) -> bool:
    """Whether its states are people of whom some are infected, and not only cases that come from outside the model."""
    if not model.infected:
        return False
    if model.equations or not model.flows:  # only flows say where people come from
        return True
    return any(flow.reactants and flow.products for flow in model.flows)


def population_of(scenario: Scenario) -> float:
    start = scenario.start()
    return sum(start[name] for name in scenario.model.state_names)


def population_parameters(scenario: Scenario) -> list[str]:
    """Return the parameters that stand for the population, as N does: those within 2% of it at the start."""
    model = scenario.model
    start = scenario.start()
    total = population_of(scenario)
    if total <= 1:
        return []
    names = []
    for name in model.adjustable_parameters:
        value = start[model.scales[name].name] if name in model.scales else start[name]
        if math.isclose(value, total, rel_tol=0.02):
            names.append(name)
    return names


def with_population(scenario: Scenario, population: float) -> Scenario:
    """Return the scenario with this total population.

    The largest compartment makes up the difference. A rate per pair, as in beta * S * I, is rescaled to suit.
    """
    model = scenario.model
    start = scenario.start()
    total = population_of(scenario)
    if population == total or total <= 0:
        return scenario
    ratio = population / total
    sizes = population_parameters(scenario)
    resized = scenario.with_values({name: start[name] * ratio for name in sizes})
    missing = population - population_of(resized)
    if not math.isclose(missing, 0, abs_tol=1e-9 * population):
        largest = max(model.compartments, key=start.__getitem__)
        name = scale_name(largest) if largest in model.grouped else largest
        now = resized.start()
        value = now[name] * (1 + missing / now[largest])
        resized = resized.with_values({name: float(f"{value:.12g}")})
    powers = _size_dependent(scenario, sizes)
    return resized.with_values({name: float(f"{start[name] * ratio**power:.6g}") for name, power in powers.items()})


def _size_dependent(scenario: Scenario, sizes: list[str]) -> dict[str, int]:
    """Return the parameters that must change with the population, each with the power of it that they follow.

    Doubling the population should double a rate. One that quadruples is per pair, so its factor gets the power -1.
    One that stays the same is a constant inflow, so its factor gets the power 1.
    """
    model = scenario.model
    start = scenario.start()

    def values_with(factor: float, changed: Mapping[str, float]) -> dict[str, float]:
        states = dict.fromkeys(model.state_names, factor * population_of(scenario) / len(model.states))
        scaled_sizes = {name: factor * start[name] for name in sizes}
        return model.start({**scenario.values, **states, **scaled_sizes, **changed})

    usual = values_with(1, {})
    doubled = values_with(2, {})
    powers: dict[str, int] = {}
    terms = [term for _, equation in model.equations for term in _terms(equation)]
    for rate in (*(flow.rate for flow in model.flows), *terms):
        value = evaluate(rate, usual)
        if not value:
            continue
        growth = evaluate(rate, doubled) / value
        is_per_pair = math.isclose(growth, 4, rel_tol=1e-6)
        is_constant = math.isclose(growth, 1, rel_tol=1e-6)
        if not (is_per_pair or is_constant):
            continue
        used = reach(model.starting_definitions(tuple(scenario.values)), rate)
        if not powers.keys().isdisjoint(used):
            continue
        candidates = [name for name in model.adjustable_parameters if name in used and name not in sizes]
        for name in candidates:
            is_factor = math.isclose(evaluate(rate, values_with(1, {name: 2 * start[name]})), 2 * value)
            if is_factor:
                powers[name] = -1 if is_per_pair else 1
                break
    return powers


def _terms(expression: Expression) -> list[Expression]:
    if isinstance(expression, Call) and expression.function in ("+", "neg"):
        return [term for argument in expression.arguments for term in _terms(argument)]
    return [expression]
