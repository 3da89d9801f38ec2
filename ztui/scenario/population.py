"""Gives a model another population, and keeps its pace."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ztui.model.expressions import Call, Expression, evaluate, reach
from ztui.model.groups import scale_name
from ztui.scenario.scenario import Scenario


def population_of(scenario: Scenario) -> float:
    start = scenario.start()
    return sum(start[name] for name in scenario.model.state_names)


def population_parameters(scenario: Scenario) -> list[str]:
    """Those that stand for it, as N does: each equals it at the start."""
    model, start, total = scenario.model, scenario.start(), population_of(scenario)
    return [
        name
        for name in model.adjustable_parameters
        if total > 1
        and math.isclose(start[model.scales[name].name if name in model.scales else name], total, rel_tol=0.02)
    ]


def with_population(scenario: Scenario, population: float) -> Scenario:
    """The largest compartment makes up the difference. A rate per pair, as in beta * S * I, is rescaled to suit."""
    model, start, total = scenario.model, scenario.start(), population_of(scenario)
    if population == total or total <= 0:
        return scenario
    ratio, sizes = population / total, population_parameters(scenario)
    resized = scenario.with_values({name: start[name] * ratio for name in sizes})
    largest, now = max(model.compartments, key=start.__getitem__), resized.start()
    if not math.isclose(missing := population - population_of(resized), 0, abs_tol=1e-9 * population):
        name = scale_name(largest) if largest in model.grouped else largest
        resized = resized.with_values({name: float(f"{now[name] * (1 + missing / now[largest]):.12g}")})
    powers = _size_dependent(scenario, sizes)
    return resized.with_values({name: float(f"{start[name] * ratio**power:.6g}") for name, power in powers.items()})


def _size_dependent(scenario: Scenario, sizes: list[str]) -> dict[str, int]:
    """The factors of rates that are out of proportion to the population, each with the power that mends that."""
    model, start = scenario.model, scenario.start()

    def values_with(factor: float, changed: Mapping[str, float]) -> dict[str, float]:
        states = dict.fromkeys(model.state_names, factor * population_of(scenario) / len(model.states))
        return model.start({**scenario.values, **states, **{n: factor * start[n] for n in sizes}, **changed})

    usual, doubled, powers = values_with(1, {}), values_with(2, {}), dict[str, int]()
    terms = [term for _, each in model.equations for term in _terms(each)]
    for rate in (*(flow.rate for flow in model.flows), *terms):
        value = evaluate(rate, usual)
        growth = evaluate(rate, doubled) / value if value else 2
        if not math.isclose(growth, 4, rel_tol=1e-6) and not math.isclose(growth, 1, rel_tol=1e-6):
            continue
        used = reach(model.starting_definitions(tuple(scenario.values)), rate)
        if not powers.keys().isdisjoint(used):
            continue
        for name in (each for each in model.adjustable_parameters if each in used and each not in sizes):
            if math.isclose(evaluate(rate, values_with(1, {name: 2 * start[name]})), 2 * value):
                powers[name] = -1 if growth > 2 else 1
                break
    return powers


def _terms(expression: Expression) -> list[Expression]:
    if isinstance(expression, Call) and expression.function in ("+", "neg"):
        return [term for each in expression.arguments for term in _terms(each)]
    return [expression]
