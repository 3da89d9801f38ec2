"""Rewrites a model in what SBML can say: formulas in t for inputs, and events that are conditions with priorities."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import permutations

from ztui.model.checks import inflows_used
from ztui.model.errors import InputError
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
from ztui.model.model import Event, Model, Quantity

_DIGITS = 12  # to which the times of events are rounded, so that 3 * 0.1 is 0.3 as it is in ztui


def lowered(model: Model) -> Model:
    """Its own further parameters have names that start with #. Scales and incidences are left out."""
    dropped = {name for name in model.derived_names if model.inflows and inflows_used(model, Name(name))}
    lowering = _Lowering(
        replace(
            model,
            parameters=tuple(each for each in model.parameters if each.name not in model.scales),
            derived=tuple(each for each in model.derived if each[0] not in dropped),
        )
    )
    model = (
        lowering.model.rewritten(lambda each: rewrite(each, lowering.rule))
        if model.inputs or model.delays
        else lowering.model
    )
    events = lowering.ordered(
        [each for place, event in enumerate(model.events, 1) for each in lowering.as_conditions(event, place)]
    )
    return replace(model, parameters=(*model.parameters, *lowering.parameters), events=tuple(events))


def _as_ifs(times: tuple[float, ...], values: tuple[float, ...]) -> Expression:
    """Halved at each level, so that thousands of points nest only a dozen deep."""
    if len(set(values)) == 1:
        return Number(values[0])
    half = len(times) // 2
    before = _as_ifs(times[:half], values[: half + 1])
    after = _as_ifs(times[half + 1 :], values[half + 1 :])
    return call("if", call("<", TIME, Number(times[half])), before, after)


class _Lowering:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.parameters = list[Quantity]()
        self.changing = model.changing()

    def parameter(self, stem: str, value: Expression) -> Name:
        self.parameters.append(Quantity(f"#{stem}", value))
        return Name(f"#{stem}")

    def rule(self, node: Expression) -> Expression | None:
        if isinstance(node, Call) and isinstance(table := node.arguments[-1], Steps):
            return _as_ifs(table.times, table.values)
        if isinstance(node, Call) and node.function == "delay" and "t" in reach(self.model.definitions, node):
            # In SBML a formula in t would go on before t = 0, where ztui holds its starting value.
            inner, lag = (rewrite(each, self.rule) for each in node.arguments)
            first = self.parameter(f"first{len(self.parameters) + 1}", inner)
            return call("if", call(">=", TIME, lag), call("delay", inner, lag), first)
        return None

    def as_conditions(self, event: Event, place: int) -> list[Event]:
        """A parameter counts the firings where the time, the trigger or an assignment needs them."""
        model, trigger, assignments = self.model, event.trigger, dict(event.assignments)
        if event.kind != "when" and reach(model.definitions, trigger) & self.changing:
            trigger = self.parameter(f"time{place}", trigger)
        uses_nth = "nth" in names_in(*assignments.values()) and "nth" not in model.names
        if uses_nth:
            nth = self.parameter(f"nth{place}", ONE)
            assignments = {name: substitute(each, {"nth": nth}) for name, each in assignments.items()}
            assignments[nth.name] = call("+", nth, ONE)
        count = self.parameter(f"count{place}", ONE) if event.kind == "every" or event.once else None
        if count and event.kind == "every":
            trigger = call("*", count, trigger)
        if event.kind != "when":
            if len(model.events) > 1 and any(each.kind == "every" for each in model.events):
                factor = Number(10.0 ** (_DIGITS - math.ceil(math.log10(dict(model.settings).get("t_end", 100)))))
                trigger = call("/", call("floor", call("+", call("*", trigger, factor), Number(0.5))), factor)
            event = replace(event, kind="when", at_start=True, recheck=False)
            trigger = call(">=", TIME, trigger)
        if count and event.once:
            trigger = call("and", trigger, call("==", count, ONE))
        event = replace(event, trigger=trigger, assignments=(*assignments.items(),), once=False)
        if not count:
            return [event]
        counting = ((count.name, call("+", count, ONE)),)
        if not event.after:
            return [replace(event, assignments=(*event.assignments, *counting))]
        if event.recheck:
            raise InputError("SBML cannot say an event that has once, after and recheck together. Take one out.")
        return [event, replace(event, assignments=counting, label="", after=None, simultaneous=False)]  # it cannot wait

    def ordered(self, events: list[Event]) -> list[Event]:
        """With priorities, or a reader may fire those that are due together in any order.

        In ztui they all act before any that they set off. Where that can matter, each event has a second one of the
        same trigger, which notes the round that it belongs to, and an earlier round goes first.
        """
        if len(events) < 2 or any(event.priority for event in events):
            return [
                replace(event, priority=event.priority or Number(-1e300)) if events[1:] else event for event in events
            ]
        watched = [reach(self.model.definitions, event.trigger) for event in events]
        sets = [dict(event.assignments).keys() for event in events]
        # The last event comes last either way.
        if all(sets[a].isdisjoint(watched[b]) for a, b in permutations(range(len(events)), 2) if b < len(events) - 1):
            return [replace(event, priority=Number(-float(place))) for place, event in enumerate(events, 1)]
        now, counters, ranked = self.parameter("round", ZERO), [], []
        for place, event in enumerate(events, 1):
            own = self.parameter(f"round{place}", ZERO)
            noted = ((own.name, call("+", now, ONE)),)
            counters.append(
                replace(event, assignments=noted, label="", simultaneous=False, priority=Number(float(place)))
            )
            rank = call("neg", call("+", call("*", own, Number(float(len(events)))), Number(float(place))))
            ranked.append(replace(event, assignments=(*event.assignments, (now.name, own)), priority=rank))
        return [*ranked, *counters]
