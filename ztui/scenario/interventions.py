"""An intervention is an event whose time and strength are parameters, so they can be turned, swept and fitted."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ztui.model.errors import InputError
from ztui.model.events import Event, expressions_of
from ztui.model.expressions import (
    ONE,
    Call,
    Definitions,
    Expression,
    Name,
    Number,
    call,
    evaluate,
    names_in,
    reach,
    written,
)
from ztui.model.functions import COMPARISONS
from ztui.model.groups import base_name, indices_of, is_indexed
from ztui.model.model import Model, Quantity
from ztui.scenario.scenario import Scenario


@dataclass(frozen=True)
class Intervention:
    """An event to add to a model, with the parameters that hold its strength and its time or level."""

    parameters: tuple[Quantity, ...]
    event: Event
    ending: Event | None = None  # undoes it later

    @property
    def events(self) -> tuple[Event, ...]:
        return (self.event, self.ending) if self.ending else (self.event,)

    @classmethod
    def of(
        cls, model: Model, kind: str, trigger: Expression, target: str, strength: float, destination: str = ""
    ) -> Intervention:
        """Make an intervention whose event is of the `kind` "at", "every" or "when".

        A `target` parameter is multiplied by `strength`. Of a state, that share is moved to `destination`, or removed.
        """
        stem, number = _unused_stem(model, target)
        suffix = f" ({number})" if number > 1 else ""  # which tells its labels from those of others on this target
        if base_name(target) in model.compartments:
            effect = _moving_share(model, target, destination, Name(f"{stem}_share"), strength)
        else:
            effect = _multiplying(model, target, Name(f"{stem}_factor"), strength)
        effect.amount.check(strength)
        parameters = [effect.amount]
        when = Name(f"{stem}_{_TRIGGER_ENDS[kind]}")
        match trigger:
            case Number(value) if kind != "when":
                label = f"{target} {effect.verb}" + ("" if kind == "at" else " every")
                least = 0.0 if kind == "at" else value / 1000
                parameters.insert(0, Quantity(when.name, trigger, label, least))
                trigger = when
            case Call(sign, (watched, Number() as level)) if sign in COMPARISONS:
                parameters.insert(0, Quantity(when.name, level, f"Level of {written(watched)}"))
                trigger = call(sign, watched, when)
        labelled = tuple(replace(parameter, label=parameter.label + suffix) for parameter in parameters)
        return cls(labelled, Event(kind, trigger, effect.assignments, effect.label + suffix))

    def until(self, t: float, other_events: Iterable[Event]) -> Intervention:
        """Return an intervention that multiplies a parameter at a time, with an end at `t` that divides it again.

        Division lets interventions overlap. Raises InputError if another event sets the parameter outright.
        """
        start, factor = (Name(parameter.name) for parameter in self.parameters)
        members = [name for name, _ in self.event.assignments]
        target = base_name(members[0]) if len(members) > 1 else members[0]
        for event in other_events:
            if any(name in members and not _rescales(name, value) for name, value in event.assignments):
                raise InputError(
                    f"an event of the model sets {target} too, so an end could not undo this. Leave it out."
                )
        end = Quantity(
            start.name.removesuffix("time") + "end",
            Number(t),
            self.parameters[0].label.replace(" changes", " returns"),
            0.0,
        )
        divisor = call("max", factor, Number(_LEAST_FACTOR))
        restored = tuple((member, call("/", Name(member), divisor)) for member in members)
        multiplied = tuple((member, call("*", Name(member), divisor)) for member in members)
        never_before_start = call("max", Name(end.name), start)
        ending = Event(
            "at", never_before_start, restored, f"End of the {self.event.label.replace('Change', 'change', 1)}"
        )
        return Intervention((*self.parameters, end), replace(self.event, assignments=multiplied), ending)

    def added_to(self, scenario: Scenario) -> Scenario:
        """Return the scenario with this intervention. Raises InputError if its names no longer suit the model."""
        model = scenario.model
        event = self.event
        added_names = {parameter.name for parameter in self.parameters}
        has_clash = not added_names.isdisjoint(model.names)
        reads_known_names = (_names_read_by(event) - added_names).issubset(model.names)
        sets_known_names = all(name in model.quantities for name, _ in event.assignments)
        if has_clash or not reads_known_names or not sets_known_names:
            raise InputError(f"The intervention '{event.label}' no longer fits the model, and is dropped.")
        model = replace(model, parameters=(*model.parameters, *self.parameters), events=(*model.events, *self.events))
        return replace(scenario, model=model)


_TRIGGER_ENDS = {"at": "time", "every": "every", "when": "level"}
_ENDS = (*_TRIGGER_ENDS.values(), "share", "factor", "end")
_LEAST_FACTOR = 1e-30  # stands in for 0, which no division could undo


class _Effect(NamedTuple):
    label: str
    verb: str  # what happens to the target
    amount: Quantity  # the parameter that holds its strength
    assignments: Definitions


def _unused_stem(model: Model, target: str) -> tuple[str, int]:
    """Return the start of the new parameters' names, and its number, which is in it from 2 on."""
    taken = set(model.names)
    base = re.sub(r"\W+", "_", target).rstrip("_") if is_indexed(target) else target
    stem = base
    number = 1
    while any(f"{stem}_{end}" in taken for end in _ENDS):
        number += 1
        stem = f"{base}_{number}"
    return stem, number


def _multiplying(model: Model, target: str, factor: Name, strength: float) -> _Effect:
    amount = Quantity(factor.name, Number(strength), f"{target} factor", 0.0, math.inf)
    return _Effect(f"Change of {target}", "changes", amount, _multiplied(model, target, factor))


def _moving_share(model: Model, target: str, destination: str, share: Name, strength: float) -> _Effect:
    assignments = _multiplied(model, target, call("+", ONE, call("neg", share)))
    if destination:
        label = f"Move from {target} to {destination}"
        fate = "moved"
        receivers = model.members(destination)
        # Each member goes to the matching member, or all go to one state.
        sources = model.members(target) if len(receivers) > 1 else (target,)
        for receiver, source in zip(receivers, sources):
            assignments += ((receiver, call("+", Name(receiver), call("*", share, Name(source)))),)
    else:
        label = f"Removal of {target}"
        fate = "removed"
    amount = Quantity(share.name, Number(strength), f"Share of {target} {fate}", 0.0, 1.0)
    return _Effect(label, fate, amount, assignments)


def _multiplied(model: Model, target: str, factor: Expression) -> Definitions:
    return tuple((member, call("*", Name(member), factor)) for member in model.members(target))


def _rescales(name: str, value: Expression) -> bool:
    """Whether the value is the named one times or over something else."""
    if not isinstance(value, Call) or value.function not in ("*", "/"):
        return False
    first, *others = value.arguments
    if value.function == "*" and others == [Name(name)]:
        return name not in names_in(first)
    return first == Name(name) and name not in names_in(*others)


def _names_read_by(event: Event) -> set[str]:
    return names_in(event.trigger) | _names_set_with(event)


def _names_set_with(event: Event) -> set[str]:
    return names_in(*(value for _, value in event.assignments))


def destinations(model: Model, target: str) -> list[str]:
    """Return the states that a share of the `target`, which is a state, a member or a total, can be moved to."""
    if target not in model.grouped:
        like = [name for name in model.state_names if indices_of(name) in (indices_of(target), [])]
        return [name for name in dict.fromkeys((*like, *model.state_names[:100])) if name != target]
    groups = model.grouped[target].groups
    fitting = (name for name in model.compartments if name not in model.grouped or model.grouped[name].groups == groups)
    return [name for name in fitting if name != target]


def added_interventions(model: Model, original: Model) -> tuple[Intervention, ...]:
    """Return the interventions that were added to the `original` to make the model."""
    unclaimed = model.parameters[len(original.parameters) :]
    interventions: list[Intervention] = []
    for event in model.events[len(original.events) :]:
        used = _names_read_by(event)
        parameters = tuple(parameter for parameter in unclaimed if parameter.name in used)
        last = interventions[-1] if interventions else None
        if last and not last.ending and last.parameters and last.parameters[-1].name in _names_set_with(event):
            interventions[-1] = Intervention((*last.parameters, *parameters), last.event, event)
        else:
            interventions.append(Intervention(parameters, event))
        unclaimed = tuple(parameter for parameter in unclaimed if parameter.name not in used)
    return tuple(interventions)


def ends_before_starts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield the names of an end and of its start, for each intervention whose end has been set before its start."""
    for event in scenario.all_events:
        match event.trigger:
            case Call("max", (Name(end), Name(start))) if event.kind == "at" and end.endswith("_end"):
                values = scenario.start()
                if values[end] < values[start]:
                    yield end, start


def first_time(event: Event, start: Mapping[str, float]) -> float:
    """When it is first set off, given the values at t = 0. NaN for one that waits on a condition."""
    return math.nan if event.kind == "when" else evaluate(event.trigger, start)


def without_events(scenario: Scenario, events: Collection[Event]) -> Scenario:
    model = replace(scenario.model, events=tuple(event for event in scenario.model.events if event not in events))
    return replace(scenario, model=model, events=tuple(event for event in scenario.events if event not in events))


def without_events_after(scenario: Scenario, t: float) -> Scenario:
    """Drop the events that first act after `t` whatever is fitted, and the parameters that only they use."""
    model = scenario.model
    start = scenario.start()
    free = {prior.name for prior in scenario.fit.free}
    definitions = model.starting_definitions(tuple(free))
    later = [
        event
        for event in scenario.all_events
        if first_time(event, start) > t and free.isdisjoint(reach(definitions, event.trigger))
    ]
    if not later:
        return scenario
    rest = without_events(scenario, later)
    still_used = names_in(
        *rest.model.formulas,
        *(quantity.value for quantity in model.quantities.values()),
        *expressions_of(rest.events),
        *(observation.expression for observation in rest.fit.observe),
    )
    unused = names_in(*expressions_of(later)) - still_used - free
    parameters = tuple(parameter for parameter in model.parameters if parameter.name not in unused)
    values = {name: value for name, value in scenario.values.items() if name not in unused or name in model.state_names}
    return replace(rest, model=replace(rest.model, parameters=parameters), values=values)
