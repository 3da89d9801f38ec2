"""The editor for a prior or an uncertain value, and the values and priors that a new fit starts with."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from rich.text import Text

from ztui.app.editors.fields import Editor, Field
from ztui.app.views import variable_names
from ztui.model.calendar import Calendar
from ztui.model.checks import inflows_used
from ztui.model.distributions import FAMILIES, written_with
from ztui.model.drift import drifting_members
from ztui.model.expressions import Expression, names_in, reach
from ztui.model.model import Model
from ztui.model.text import exact
from ztui.scenario.notations.fitting import Prior, Priors, drift_parameters
from ztui.scenario.notations.uncertainty import Uncertain
from ztui.scenario.population import population_parameters
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import calendar_of, value_in_words

_WIDTH = 60  # of the density's picture, in cells
_HEIGHT = 3
_MOST_ARGUMENTS = 3
_TAIL = 0.00135  # of a density without an end, which is not drawn: as a normal's past 3 sd
_TRANSMISSION = re.compile(r"beta|transmi|infection|bite|\bR_?0", re.I)
_BARS = " ▁▂▃▄▅▆▇█"  # by their height in eighths of a cell


def seeds_of(scenario: Scenario) -> set[str]:
    """Return the values that set how many are infected at the start: states, or the parameters that give them."""
    model = scenario.model
    seeds: set[str] = set()
    for state in model.infected:
        parameters = () if state in scenario.values else names_in(model.quantities[state].value)
        seeds.update(parameters or [state])
    return seeds


def likely_drifting(scenario: Scenario) -> str:
    """Return the parameter that best stands for transmission: the first positive one in a rate of infection, or ""."""
    model = scenario.model
    start = scenario.start()
    used = reach(model.definitions, *_infection_rates(model))
    sizes = population_parameters(scenario)
    names = [name for name in model.adjustable_parameters if not used.isdisjoint(drifting_members(name, model))]
    names = [name for name in names if start[name] > 0 and name not in sizes and not scenario.is_event_time(name)]
    names.sort(key=lambda name: (not _TRANSMISSION.search(f"{name} {model.label(name)}"), name in model.scales))
    return names[0] if names and not model.delays else ""


def _infection_rates(model: Model) -> list[Expression]:
    infected = set(model.infected)
    return [
        flow.rate for flow in model.flows if sum(count for state, count in flow.change.items() if state in infected) > 0
    ]


def likely_free(scenario: Scenario) -> set[str]:
    """Return the names of the values that a user would probably fit."""
    model = scenario.model
    observations = scenario.fit.observe
    infected = set(model.infected)
    names = set(model.parameter_names)
    infection_rates = _infection_rates(model)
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
        "beta": (value, min(value, 1 - value) / 2) if 0 < value < 1 else (0.5, 0.2),
        "triangular": (value - size, value, value + 2 * size),
        "fixed": (value,),
    }
    return [f"{number:.3g}" for number in numbers.get(family, (size, size / 2))]


def _as_dates(family: str, arguments: list[str], calendar: Calendar) -> list[str]:
    """Write as dates those of a prior's arguments that are points in time, where a date gives them exactly."""
    points = {"uniform": 2, "loguniform": 2, "normal": 1, "triangular": 3, "fixed": 1}.get(family, 0)
    moments = [calendar.exactly(float(text)) for text in arguments[:points]]
    dates = [text if isinstance(moment, float) else moment.isoformat() for text, moment in zip(arguments, moments)]
    return dates + arguments[points:]


def _argument_names(family: str) -> list[str]:
    return list(FAMILIES[family].arguments)


def prior_editor(scenario: Scenario, text: str, name: str = "") -> Editor:
    """Return the editor for the prior in `text`, or else for the value of that `name`, or the first not yet free."""
    model = scenario.model
    start = scenario.start()
    observations = scenario.fit.observe
    names = variable_names(model)
    for observation in observations:
        names += [*observation.shares, observation.noise_names(observations)[0]]
    for drifting in scenario.fit.drift:
        names += drift_parameters(drifting, model)

    def fields(name: str, family: str, arguments: list[str] | None = None) -> list[Field]:
        arguments = arguments or _arguments(family, start.get(name, 1.0))
        calendar = calendar_of(scenario, name)
        if calendar:
            arguments = _as_dates(family, arguments, calendar)
        argument_fields = [Field(label, value) for label, value in zip(_argument_names(family), arguments)]
        argument_fields += [Field("")] * (
            _MOST_ARGUMENTS - len(argument_fields)
        )  # hidden, since the number of fields cannot change
        options = list(dict.fromkeys([*names, name]))
        return [Field("value", name, options), Field("kind", family, list(FAMILIES)), *argument_fields]

    def written(name: str, family: str, *arguments: str) -> str:
        used = arguments[: len(_argument_names(family))]
        return f"{name}={written_with(family, list(used))}"

    def follow(values: list[str], changed: int) -> list[Field] | None:
        name, family, *_ = values
        is_name_or_family = changed < 2
        return fields(name, family) if is_name_or_family else None

    def picture(text: str) -> list[str]:
        is_one_prior = text.strip() and ";" not in text
        priors = Priors(Prior.read).read(text, model) if is_one_prior else ()
        return _shape(scenario, priors[0]) if priors and priors[0].family != "fixed" else []

    if text:
        prior = Prior.read(text, model)
        first_fields = fields(prior.name, prior.family, [exact(argument) for argument in prior.arguments])
    else:
        free = {prior.name for prior in scenario.fit.free}
        first_fields = fields(name or next((other for other in names if other not in free), names[0]), "uniform")
    return Editor(first_fields, written, follow, picture)


def uncertain_editor(scenario: Scenario, text: str, name: str = "") -> Editor:
    """Return the editor for an entry of the setting `uncertain`, or for a new one of that `name`."""
    if text and not Uncertain.read(text, scenario.model).distribution:
        return Editor([Field("as text", text)])
    editor = prior_editor(scenario.with_settings(observe=(), drift=(), free=()), text, name)

    def picture(text: str) -> Sequence[str] | Text:
        entries = scenario.with_settings(uncertain=text).uncertainty.uncertain
        return editor.picture(text) if all(entry.distribution for entry in entries) else ()

    return replace(editor, picture=picture)


def _shape(scenario: Scenario, prior: Prior) -> list[str]:
    """Return lines that draw the density, over the logarithm of the value if the family is logarithmic."""
    from ztui.inference.densities import density_of  # SciPy is not needed at launch

    distribution = density_of(prior.distribution)
    with np.errstate(all="ignore"):
        ends = np.where(
            np.isfinite(distribution.support), distribution.support, distribution.quantile(np.array([_TAIL, 1 - _TAIL]))
        )
        log_density = distribution.log_density(np.linspace(ends[0], ends[1], 2 * _WIDTH + 1)[1::2])
        density = np.nan_to_num(np.exp(log_density - log_density.max()))
        values = np.exp(ends) if prior.family.startswith("log") else ends
        low_label, high_label = (value_in_words(scenario, prior.name, end, 3) for end in values.tolist())
    lines = []
    for level in reversed(range(_HEIGHT)):
        eighths = np.rint(8 * (_HEIGHT * density - level).clip(0, 1)).astype(int)
        lines.append("".join(_BARS[height] for height in eighths))
    caption = "(a logarithmic axis)" if prior.family.startswith("log") else ""
    return [*lines, low_label + caption.center(_WIDTH - len(low_label + high_label)) + high_label]
