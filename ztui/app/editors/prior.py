"""A prior, by its kind, with its shape drawn."""

from __future__ import annotations

import numpy as np

from ztui.app.editors.fields import Editor, Field
from ztui.app.views import variable_names
from ztui.model.checks import inflows_used
from ztui.model.expressions import names_in, reach
from ztui.model.text import exact, rounded
from ztui.scenario.fitting import FAMILIES, Prior
from ztui.scenario.population import population_parameters
from ztui.scenario.scenario import Scenario

_WIDTH, _HEIGHT = 60, 3


def seeds_of(scenario: Scenario) -> set[str]:
    """What gives the starting number of the infected: a state itself, or the parameters that it is worked out from."""
    model = scenario.model
    sources = (set() if name in scenario.values else names_in(model.quantities[name].value) for name in model.infected)
    return {each for name, own in zip(model.infected, sources) for each in own or [name]}


def likely_free(scenario: Scenario) -> set[str]:
    """The values that a user would fit. Counts of new cases say little of any rate but that of infection."""
    model, series = scenario.model, scenario.fit.observe
    infected, names = set(model.infected), set(model.parameter_names)
    infections = [
        flow.rate for flow in model.flows if sum(count for name, count in flow.change.items() if name in infected) > 0
    ]
    counted = {name for each in series for inflow in inflows_used(model, each.expression) for name in inflow.states}
    if infections and len(series) == 1 and counted & infected:
        names &= reach(model.starting_definitions(tuple(scenario.values)), *infections)
    shown = (name for name in names_in(*(each.expression for each in series)) if name in model.state_names)
    names |= seeds_of(scenario) | {name for name in shown if name not in infected}
    worked_out = {each.name for each in model.parameters if names_in(each.value) and each.name not in scenario.values}
    return names - worked_out - {*population_parameters(scenario), *model.scales}


def default_prior(value: float, at_least: float = 0.0) -> str:
    """One that reaches up to `at_least`, for a positive value."""
    if 0 < 100 * value < at_least:
        return f"loguniform({value / 100:.3g}, {at_least:.3g})"
    family = "loguniform" if value > 0 else "normal"
    return f"{family}({', '.join(_arguments(family, value))})"


def _arguments(family: str, value: float) -> list[str]:
    """Those that put the prior loosely about the value."""
    size = abs(value) or 1.0
    numbers = {
        "uniform": (min(value - size, 0) if value < 0 else 0, value + 3 * size),
        "loguniform": (size / 100, size * 100),
        "normal": (value, size),
        "lognormal": (np.log(size), 1),
        "exponential": (1 / size,),
    }
    return [f"{number:.3g}" for number in numbers[family]]


def prior_editor(scenario: Scenario, text: str) -> Editor:
    model, start = scenario.model, scenario.start()
    series = scenario.fit.observe
    names = [*variable_names(model), *(name for each in series for name in (*each.shares, each.noise_names(series)[0]))]

    def fields(name: str, family: str, arguments: list[str] | None = None) -> list[Field]:
        labels = [*FAMILIES[family][0].split(", "), ""]
        values = [*(arguments or _arguments(family, start.get(name, 1.0))), ""]
        return [
            Field("value", name, [*dict.fromkeys([*names, name])]),
            Field("kind", family, [*FAMILIES]),
            *map(Field, labels[:2], values),
        ]

    if text:
        prior = Prior.read(text, model)
        first = fields(prior.name, prior.family, [*map(exact, prior.arguments)])
    else:
        free = {each.name for each in scenario.fit.free}
        first = fields(next((name for name in names if name not in free), names[0]), "uniform")
    return Editor(
        first,
        lambda name, family, *numbers: f"{name}={family}({', '.join(numbers[: FAMILIES[family][0].count(',') + 1])})",
        lambda values, changed: fields(values[0], values[1]) if changed < 2 else None,
        lambda text: _shape(Prior.read(text, model)) if text.strip() and ";" not in text else (),
    )


def _shape(prior: Prior) -> list[str]:
    """The density, over a linear axis or, where the kind is logarithmic, over the logarithm."""
    x, (first, second, *_) = np.linspace(0, 1, _WIDTH), (*prior.arguments, 0.0)
    with np.errstate(all="ignore"):
        if prior.family == "exponential":
            ends, density = (0.0, 5 / first), np.exp(-5 * x)
        elif prior.family.endswith("uniform"):
            ends, density = (first, second), np.ones(_WIDTH)
        else:
            ends = (first - 3 * second, first + 3 * second)
            density = np.exp(-((6 * x - 3) ** 2) / 2)
        low, high = (rounded(float(np.exp(end)) if prior.family == "lognormal" else end, 3) for end in ends)
    eighths = np.rint(8 * (_HEIGHT * density - np.arange(_HEIGHT)[::-1, None]).clip(0, 1)).astype(int)
    caption = "(a logarithmic axis)" if prior.family.startswith("log") else ""
    return [
        *("".join(" ▁▂▃▄▅▆▇█"[each] for each in row) for row in eighths),
        low + caption.center(_WIDTH - len(low + high)) + high,
    ]
