"""An intervention is an event whose time and strength are parameters, so they can be turned, swept and fitted."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import count

from ztui.model.errors import InputError
from ztui.model.expressions import ONE, Call, Expression, Name, Number, call, evaluate, names_in, reach, written
from ztui.model.functions import COMPARISONS
from ztui.model.groups import base_name, indices_of, is_indexed
from ztui.model.model import Event, Model, Quantity
from ztui.scenario.scenario import Scenario


@dataclass(frozen=True)
class Intervention:
    parameters: tuple[Quantity, ...]
    event: Event

    @classmethod
    def of(
        cls, model: Model, kind: str, trigger: Expression, target: str, strength: float, destination: str = ""
    ) -> Intervention:
        """A parameter is multiplied by `strength`. Of a state, that share is moved to `destination`, or removed."""
        taken = set(model.names)
        own = re.sub(r"\W+", "_", target).rstrip("_") if is_indexed(target) else target
        stems = (f"{own}_{number}" if number > 1 else own for number in count(1))
        stem = next(each for each in stems if taken.isdisjoint(f"{each}_{end}" for end in _ENDS))
        is_state, members = base_name(target) in model.compartments, model.members(target)
        amount = Name(f"{stem}_{'share' if is_state else 'factor'}")
        factor = call("+", ONE, call("neg", amount)) if is_state else amount
        assignments: list[tuple[str, Expression]] = [(name, call("*", Name(name), factor)) for name in members]
        action, meaning = f"Change of {target}", f"What {target} is multiplied by"
        if is_state:
            places = model.members(destination) if destination else ()
            # Each member goes to its like, or all go to one state.
            sources = [*map(Name, members)] if len(places) > 1 else [Name(target)]
            assignments += [(to, call("+", Name(to), call("*", amount, each))) for to, each in zip(places, sources)]
            action = f"Move from {target} to {destination}" if destination else f"Removal of {target}"
            meaning = f"The share of {target} that is " + (f"moved to {destination}" if destination else "removed")
        parameters = [Quantity(amount.name, Number(strength), meaning, 0.0, 1.0 if is_state else float("inf"))]
        parameters[0].check(strength)
        when = Name(f"{stem}_{_TRIGGER_ENDS[kind]}")
        match trigger:
            case Number(value) if kind != "when":
                told = f"{'When' if kind == 'at' else 'How often'} the {action[0].lower()}{action[1:]} comes"
                parameters.insert(0, Quantity(when.name, trigger, told, 0.0 if kind == "at" else value / 1000))
                trigger = when
            case Call(sign, (watched, Number() as level)) if sign in COMPARISONS:
                parameters.insert(0, Quantity(when.name, level, f"The level of {written(watched)} that sets it off"))
                trigger = call(sign, watched, when)
        return cls(tuple(parameters), Event(kind, trigger, tuple(assignments), action))

    def added_to(self, scenario: Scenario) -> Scenario:
        """Raises InputError if the model lacks a name that it uses, or has one of its own."""
        model, event = scenario.model, self.event
        own = {each.name for each in self.parameters}
        used = names_in(event.trigger, *(value for _, value in event.assignments)) - own
        if (
            own & {*model.names}
            or not used <= {*model.names}
            or not dict(event.assignments).keys() <= model.quantities.keys()
        ):
            raise InputError(f"The intervention '{event.label}' no longer fits the model, and is dropped.")
        model = replace(model, parameters=(*model.parameters, *self.parameters), events=(*model.events, event))
        return replace(scenario, model=model)


_TRIGGER_ENDS = {"at": "time", "every": "every", "when": "level"}
_ENDS = (*_TRIGGER_ENDS.values(), "share", "factor")


def destinations(model: Model, target: str) -> list[str]:
    """The states that some of a state, a member or a total can be moved to."""
    if target not in model.grouped:
        like = [name for name in model.state_names if indices_of(name) in (indices_of(target), [])]
        return [name for name in dict.fromkeys((*like, *model.state_names[:100])) if name != target]
    groups = model.grouped[target].groups
    fitting = (name for name in model.compartments if name not in model.grouped or model.grouped[name].groups == groups)
    return [name for name in fitting if name != target]


def added_interventions(model: Model, original: Model) -> tuple[Intervention, ...]:
    """Those that were added to the `original` to make the model."""
    parameters = model.parameters[len(original.parameters) :]
    found = []
    for event in model.events[len(original.events) :]:
        used = names_in(event.trigger, *(value for _, value in event.assignments))
        found.append(Intervention(tuple(each for each in parameters if each.name in used), event))
        parameters = tuple(each for each in parameters if each.name not in used)
    return tuple(found)


def first_time(event: Event, start: Mapping[str, float]) -> float:
    """When it is first set off, given the values at t = 0. NaN for one that waits on a condition."""
    return math.nan if event.kind == "when" else evaluate(event.trigger, start)


def without_events(scenario: Scenario, events: Collection[Event]) -> Scenario:
    model = replace(scenario.model, events=tuple(each for each in scenario.model.events if each not in events))
    return replace(scenario, model=model, events=tuple(each for each in scenario.events if each not in events))


def without_events_after(scenario: Scenario, t: float) -> Scenario:
    """Without the events that first act after `t` whatever is fitted, nor the parameters that only they use."""
    model = scenario.model
    start = scenario.start()
    free = {each.name for each in scenario.fit.free}
    definitions = model.starting_definitions(tuple(free))
    later = [
        each
        for each in scenario.all_events
        if first_time(each, start) > t and free.isdisjoint(reach(definitions, each.trigger))
    ]
    if not later:
        return scenario
    rest = without_events(scenario, later)
    others = (*rest.model.formulas, *(each.value for each in model.quantities.values()))
    others += (
        *(each for event in rest.events for each in event.expressions),
        *(o.expression for o in rest.fit.observe),
    )
    own = names_in(*(each for event in later for each in event.expressions)) - names_in(*others) - free
    parameters = tuple(each for each in model.parameters if each.name not in own)
    values = {name: value for name, value in scenario.values.items() if name not in own or name in model.state_names}
    return replace(rest, model=replace(rest.model, parameters=parameters), values=values)
