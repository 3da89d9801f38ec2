"""Rewrites a model in what SBML can say: formulas in t for inputs, and events that are conditions with priorities."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import permutations

from ztui.model.checks import inflows_used
from ztui.model.errors import InputError
from ztui.model.events import Event
from ztui.model.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    Steps,
    call,
    names_in,
    reach,
    rewrite,
    substitute,
)
from ztui.model.model import Model, Quantity

_DIGITS = 12  # to which the times of events are rounded, so that 3 * 0.1 is 0.3 as it is in ztui


def lowered(model: Model) -> Model:
    """Return an equivalent model that SBML can express, without its scales and incidences.

    The parameters that this adds have names that start with #.
    """
    incidences = {name for name in model.derived_names if model.inflows and inflows_used(model, Name(name))}
    model = replace(
        model,
        parameters=tuple(parameter for parameter in model.parameters if parameter.name not in model.scales),
        derived=tuple((name, definition) for name, definition in model.derived if name not in incidences),
    )
    lowering = _Lowering(model)
    if model.inputs or model.delays:
        model = model.rewritten(lambda expression: rewrite(expression, lowering.lower_input_or_delay))
    events = []
    for place, event in enumerate(model.events, 1):
        events += lowering.as_conditions(event, place)
    events = lowering.with_priorities(events)
    return replace(model, parameters=(*model.parameters, *lowering.parameters), events=tuple(events))


def _as_ifs(times: tuple[float, ...], values: tuple[float, ...]) -> Expression:
    """Return a step function of t as a balanced tree of ifs, so that thousands of points nest only a dozen deep."""
    if len(set(values)) == 1:
        return Number(values[0])
    half = len(times) // 2
    before = _as_ifs(times[:half], values[: half + 1])
    after = _as_ifs(times[half + 1 :], values[half + 1 :])
    return call("if", call("<", TIME, Number(times[half])), before, after)


class _Lowering:
    """Rewrites a model's formulas and events, and collects the parameters that the new forms need."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.parameters = list[Quantity]()  # those added so far
        self.changing = model.changing()

    def add_parameter(self, stem: str, value: Expression) -> Name:
        self.parameters.append(Quantity(f"#{stem}", value))
        return Name(f"#{stem}")

    def lower_input_or_delay(self, node: Expression) -> Expression | None:
        """Return what replaces an input, or a delay that depends on t. Return None for any other node."""
        if not isinstance(node, Call):
            return None
        last = node.arguments[-1]
        if isinstance(last, Steps):
            return _as_ifs(last.times, last.values)
        if node.function == "delay" and "t" in reach(self.model.definitions, node):
            # In SBML a formula in t would go on before t = 0, where ztui holds its starting value.
            inner, lag = (rewrite(argument, self.lower_input_or_delay) for argument in node.arguments)
            first = self.add_parameter(f"first{len(self.parameters) + 1}", inner)
            return call("if", call(">=", TIME, lag), call("delay", inner, lag), first)
        return None

    def as_conditions(self, event: Event, place: int) -> list[Event]:
        """Rewrite an event as one or two of the kind "when", which is SBML's only kind.

        `place` is its number in the model. A new parameter counts its firings for `every`, `once` or `nth`.
        """
        trigger = event.trigger
        if event.kind != "when" and reach(self.model.definitions, trigger) & self.changing:
            trigger = self.add_parameter(f"time{place}", trigger)  # which fixes the time at its starting value
        assignments = self._with_nth_counted(dict(event.assignments), place)
        count = None
        if event.kind == "every" or event.once:
            count = self.add_parameter(f"count{place}", ONE)
        if count and event.kind == "every":
            trigger = call("*", count, trigger)
        if event.kind != "when":
            trigger = call(">=", TIME, self._rounded_time(trigger))
            event = replace(event, kind="when", at_start=True, recheck=False)
        if count and event.once:
            trigger = call("and", trigger, call("==", count, ONE))
        event = replace(event, trigger=trigger, assignments=tuple(assignments.items()), once=False)
        if not count:
            return [event]
        counting = ((count.name, call("+", count, ONE)),)
        if not event.after:
            return [replace(event, assignments=(*event.assignments, *counting))]
        if event.recheck:
            raise InputError("SBML cannot say an event that has once, after and recheck together. Take one out.")
        # The count must rise at once, while the event itself waits.
        return [event, replace(event, assignments=counting, label="", after=None, simultaneous=False)]

    def _with_nth_counted(self, assignments: dict[str, Expression], place: int) -> dict[str, Expression]:
        if "nth" not in names_in(*assignments.values()) or "nth" in self.model.names:
            return assignments
        nth = self.add_parameter(f"nth{place}", ONE)
        assignments = {name: substitute(value, {"nth": nth}) for name, value in assignments.items()}
        return assignments | {nth.name: call("+", nth, ONE)}

    def _rounded_time(self, time: Expression) -> Expression:
        """Round an event's time if a repeating event could coincide with another."""
        events = self.model.events
        if len(events) < 2 or not any(event.kind == "every" for event in events):
            return time
        t_end = dict(self.model.settings).get("t_end", 100)
        factor = Number(10.0 ** (_DIGITS - math.ceil(math.log10(t_end))))
        return call("/", call("floor", call("+", call("*", time, factor), Number(0.5))), factor)

    def with_priorities(self, events: list[Event]) -> list[Event]:
        """Give the events priorities, without which an SBML reader may fire simultaneous ones in any order."""
        if len(events) < 2:
            return events
        if any(event.priority for event in events):
            return [replace(event, priority=event.priority or Number(-1e300)) for event in events]
        if self._can_cascade(events):
            return self._in_rounds(events)
        return [replace(event, priority=Number(-float(place))) for place, event in enumerate(events, 1)]

    def _can_cascade(self, events: list[Event]) -> bool:
        """Return whether one event can trigger another. The last event is exempt, since it fires last either way."""
        watched = [reach(self.model.definitions, event.trigger) for event in events]
        targets = [dict(event.assignments).keys() for event in events]
        return any(
            not targets[cause].isdisjoint(watched[effect])
            for cause, effect in permutations(range(len(events)), 2)
            if effect < len(events) - 1
        )

    def _in_rounds(self, events: list[Event]) -> list[Event]:
        """Order events as ztui does: all that are due together act before any that they trigger.

        Each event gets a twin with the same trigger, which records its round. Earlier rounds go first.
        """
        current_round = self.add_parameter("round", ZERO)
        ranked = []
        twins = []
        for place, event in enumerate(events, 1):
            event_round = self.add_parameter(f"round{place}", ZERO)
            recording = ((event_round.name, call("+", current_round, ONE)),)
            twins.append(
                replace(event, assignments=recording, label="", simultaneous=False, priority=Number(float(place)))
            )
            position = call("+", call("*", event_round, Number(float(len(events)))), Number(float(place)))
            assignments = (*event.assignments, (current_round.name, event_round))
            ranked.append(replace(event, assignments=assignments, priority=call("neg", position)))
        return [*ranked, *twins]
