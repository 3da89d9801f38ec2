"""The editor for a prior, and the values and priors that a new fit starts with."""

from __future__ import annotations

import numpy as np

from ztui.app.editors.fields import Editor, Field
from ztui.app.views import variable_names
from ztui.model.calendar import Calendar
from ztui.model.checks import inflows_used
from ztui.model.expressions import names_in, reach
from ztui.model.text import exact
from ztui.scenario.fitting import FAMILIES, Prior
from ztui.scenario.population import population_parameters
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import calendar_of, value_in_words

_WIDTH = 60  # of the density's picture, in cells
_HEIGHT = 3
_BARS = " ▁▂▃▄▅▆▇█"  # by their height in eighths of a cell


def seeds_of(scenario: Scenario) -> set[str]:
    """Return the values that set how many are infected at the start: states, or the parameters that give them."""
    model = scenario.model
    seeds: set[str] = set()
    for state in model.infected:
        parameters = () if state in scenario.values else names_in(model.quantities[state].value)
        seeds.update(parameters or [state])
    return seeds


def likely_free(scenario: Scenario) -> set[str]:
    """Return the names of the values that a user would probably fit."""
    model = scenario.model
    observations = scenario.fit.observe
    infected = set(model.infected)
    names = set(model.parameter_names)
    infection_rates = []
    for flow in model.flows:
        if sum(count for state, count in flow.change.items() if state in infected) > 0:
            infection_rates.append(flow.rate)
    counted_states: set[str] = set()
    for observation in observations:
        for inflow in inflows_used(model, observation.expression):
            counted_states.update(inflow.states)
    if infection_rates and len(observations) == 1 and counted_states & infected:
        # Counts of new cases say little of any rate but that of infection.
        names &= reach(model.starting_definitions(tuple(scenario.values)), *infection_rates)
    observed = names_in(*(observation.expression for observation in observations))
    names |= seeds_of(scenario)
    names |= {name for name in observed if name in model.state_names and name not in infected}
    derived = {parameter.name for parameter in model.parameters if names_in(parameter.value)}
    names -= derived.difference(scenario.values)
    return names - {*population_parameters(scenario), *model.scales}


def default_prior(value: float, at_least: float = 0.0) -> str:
    """Return the text of a wide prior about the value. For a positive value, it reaches up to `at_least`."""
    if 0 < 100 * value < at_least:
        return f"loguniform({value / 100:.3g}, {at_least:.3g})"
    family = "loguniform" if value > 0 else "normal"
    return f"{family}({', '.join(_arguments(family, value))})"


def _arguments(family: str, value: float) -> list[str]:
    """Return the arguments that spread a prior of this family widely about the value."""
    size = abs(value) or 1.0
    numbers = {
        "uniform": (min(value - size, 0) if value < 0 else 0, value + 3 * size),
        "loguniform": (size / 100, size * 100),
        "normal": (value, size),
        "lognormal": (np.log(size), 1),
        "exponential": (1 / size,),
    }
    return [f"{number:.3g}" for number in numbers[family]]


def _as_dates(family: str, arguments: list[str], calendar: Calendar) -> list[str]:
    """Write as dates those of a prior's arguments that are points in time, where a date gives them exactly."""
    points = {"uniform": 2, "loguniform": 2, "normal": 1}.get(family, 0)
    moments = [calendar.exactly(float(text)) for text in arguments[:points]]
    dates = [text if isinstance(moment, float) else moment.isoformat() for text, moment in zip(arguments, moments)]
    return dates + arguments[points:]


def _argument_names(family: str) -> list[str]:
    return FAMILIES[family][0].split(", ")


def prior_editor(scenario: Scenario, text: str, name: str = "") -> Editor:
    """Return the editor for the prior in `text`, or else for the value of that `name`, or the first not yet free."""
    model = scenario.model
    start = scenario.start()
    observations = scenario.fit.observe
    names = variable_names(model)
    for observation in observations:
        names += [*observation.shares, observation.noise_names(observations)[0]]

    def fields(name: str, family: str, arguments: list[str] | None = None) -> list[Field]:
        arguments = arguments or _arguments(family, start.get(name, 1.0))
        calendar = calendar_of(scenario, name)
        if calendar:
            arguments = _as_dates(family, arguments, calendar)
        argument_fields = [Field(label, value) for label, value in zip(_argument_names(family), arguments)]
        if len(argument_fields) == 1:
            argument_fields.append(Field(""))  # hidden, since the number of fields cannot change
        options = list(dict.fromkeys([*names, name]))
        return [Field("value", name, options), Field("kind", family, list(FAMILIES)), *argument_fields]

    def written(name: str, family: str, *arguments: str) -> str:
        used = arguments[: len(_argument_names(family))]
        return f"{name}={family}({', '.join(used)})"

    def follow(values: list[str], changed: int) -> list[Field] | None:
        name, family, *_ = values
        is_name_or_family = changed < 2
        return fields(name, family) if is_name_or_family else None

    def picture(text: str) -> list[str]:
        is_one_prior = text.strip() and ";" not in text
        return _shape(scenario, Prior.read(text, model)) if is_one_prior else []

    if text:
        prior = Prior.read(text, model)
        first_fields = fields(prior.name, prior.family, [exact(argument) for argument in prior.arguments])
    else:
        free = {prior.name for prior in scenario.fit.free}
        first_fields = fields(name or next((other for other in names if other not in free), names[0]), "uniform")
    return Editor(first_fields, written, follow, picture)


def _shape(scenario: Scenario, prior: Prior) -> list[str]:
    """Return lines that draw the density, over the logarithm of the value if the family is logarithmic."""
    x = np.linspace(0, 1, _WIDTH)
    with np.errstate(all="ignore"):
        if prior.family == "exponential":
            (rate,) = prior.arguments
            low, high = 0.0, 5 / rate
            density = np.exp(-5 * x)
        elif prior.family.endswith("uniform"):
            low, high = prior.arguments
            density = np.ones(_WIDTH)
        else:
            mean, sd = prior.arguments
            low, high = mean - 3 * sd, mean + 3 * sd
            density = np.exp(-((6 * x - 3) ** 2) / 2)
        if prior.family == "lognormal":
            low, high = float(np.exp(low)), float(np.exp(high))
        low_label, high_label = (value_in_words(scenario, prior.name, end, 3) for end in (low, high))
    lines = []
    for level in reversed(range(_HEIGHT)):
        eighths = np.rint(8 * (_HEIGHT * density - level).clip(0, 1)).astype(int)
        lines.append("".join(_BARS[height] for height in eighths))
    caption = "(a logarithmic axis)" if prior.family.startswith("log") else ""
    return [*lines, low_label + caption.center(_WIDTH - len(low_label + high_label)) + high_label]
