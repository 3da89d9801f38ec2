"""A schedule is an input whose values a plan varies. For the search, each of its points becomes a parameter."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from ztui.model.errors import InputError
from ztui.model.expressions import Name, Number, evaluate
from ztui.model.inputs import MAX_FORMULAS, Input
from ztui.model.model import Model, Quantity
from ztui.scenario.scenario import Scenario


def schedules_of(scenario: Scenario) -> list[Input]:
    """Return the inputs that the setting `vary` names."""
    varied = {name for decision in scenario.plan.vary for name in decision.names}
    return [series for series in scenario.model.inputs if series.name in varied]


def point_names(series: Input, model: Model) -> list[str]:
    """Return a name that the model does not have for each point of an input: contact_1, contact_2 and so on."""
    stem = re.sub(r"\W+", "_", series.name).rstrip("_")
    while True:
        names = [f"{stem}_{number}" for number in range(1, len(series.times) + 1)]
        if set(names).isdisjoint(model.names):
            return names
        stem += "_"


def with_points_as_parameters(scenario: Scenario) -> Scenario:
    """Return the scenario with a parameter, under its `point_names`, for each point of each schedule."""
    model = scenario.model
    start = scenario.start()
    for series in schedules_of(scenario):
        if len(series.times) > MAX_FORMULAS:
            raise InputError(f"vary: {series.name} has {len(series.times):,} points. Give it a few dozen at most.")
        names = point_names(series, scenario.model)
        parameters = []
        for name, t, value in zip(names, series.times, series.values):
            number = value if isinstance(value, float) else evaluate(value, start)
            date = scenario.clock.date(t)
            when = f"on {date}" if date else f"at {scenario.clock.span(t)}"
            label = f"{model.label(series.name)} {when}"
            parameters.append(Quantity(name, Number(number), label))
        model = replace(model, parameters=(*model.parameters, *parameters))
        model = _with_input(model, replace(series, values=tuple(map(Name, names))))
    return replace(scenario, model=model)


def with_plan(scenario: Scenario, values: Mapping[str, float]) -> Scenario:
    """Return the scenario with a plan's values set, and those of its schedules written into their inputs."""
    model = scenario.model
    for series in schedules_of(scenario):
        numbers = tuple(float(values[name]) for name in point_names(series, scenario.model))
        model = _with_input(model, replace(series, values=numbers))
    own = {name: value for name, value in values.items() if name in model.quantities}
    return replace(scenario, model=model).with_values(own)


def _with_input(model: Model, new: Input) -> Model:
    inputs = tuple(new if series.name == new.name else series for series in model.inputs)
    derived = tuple((name, new.definition if name == new.name else formula) for name, formula in model.derived)
    return replace(model, inputs=inputs, derived=derived)
