"""Reads what changes a model's states: flows, equations and events."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from ztui.io.toml.document import Node
from ztui.io.toml.reading import Reading
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import Definitions, Expression, Number
from ztui.model.flows import Flow, Side
from ztui.model.groups import base_name
from ztui.model.model import Event, Model, as_written, check_event_time
from ztui.model.parser import INDEXED, NAME, split_outside_brackets, tidied
from ztui.model.scope import Scope, repeats
from ztui.model.text import rounded
from ztui.model.totals import Repeated

MAX_FLOWS = 50_000
EVENT_KINDS = ("at", "every", "when")
EVENT_FLAGS = ("at_start", "simultaneous", "recheck", "once")
EVENT_EXPRESSIONS = ("after", "priority")

_FLOW_NAME = re.compile(rf"\s*({NAME})\s*:")
_TERM = re.compile(rf"\s*(?:([0-9]*\.?[0-9]+(?:[eE]-?[0-9]+(?=[\s*]))?)\s*(?:\*\s*)?)?({INDEXED})\s*")


def flow_names(flows: Node) -> dict[str, None]:
    texts = flows.value if isinstance(flows.value, list) else ()
    return dict.fromkeys(named[1] for text in texts if (named := _FLOW_NAME.match(str(text))))


def read_flows(nodes: Node, reading: Reading) -> tuple[tuple[Flow, ...], tuple[Flow, ...]]:
    """As they are written, and written out."""
    written, flows = list[Flow](), list[Flow]()
    for node in nodes.items():
        with node.checking():
            flow = _read_flow(node, reading, MAX_FLOWS - len(flows))
            flows += reading.scope.flows_of(flow)
            written.append(flow)
            loops = reading.scope.loops(*dict(flow.reactants + flow.products))
            reading.repeated.append(Repeated(flow.arrow, flow.rate, loops, as_written(dict(flow.reactants))))
    return tuple(written), tuple(flows)


def _read_flow(node: Node, reading: Reading, room: int) -> Flow:
    scope, named = reading.scope, _FLOW_NAME.match(text := str(node.value))
    name, text = (named[1], text[named.end() :]) if named else ("", text)
    if name in scope.states:
        node.report(f"'{name}' is a state. Give the flow another name.")
    arrow, colon, rate = text.partition(":")
    sides = re.split("->|→", arrow)
    if not isinstance(node.value, str) or not colon or len(sides) != 2 or not "".join(sides).strip():
        raise InputError('a flow is written "FROM -> TO : RATE", such as "S -> Z : beta * S * Z".')
    reactants, products = (_read_side(node, side, scope) for side in sides)
    loops = scope.loops(*dict(reactants + products))
    if repeats(loops) > room:
        raise InputError(f"written out, the model would have over {MAX_FLOWS:,} flows, which is the limit.")
    return Flow(reactants, products, reading.formula(replace(node, value=rate), loops), name)


def _read_side(node: Node, text: str, scope: Scope) -> Side:
    counts: dict[str, float] = {}
    for term in split_outside_brackets(text, "+") if text.strip() else ():
        found = _TERM.fullmatch(term)
        if not found or not 0 < float(found[1] or 1) < 1e15:
            node.report("each side of a flow is a sum of states, such as S + 2 Z, or is empty.")
        elif base_name(name := tidied(found[2])) not in scope.states:
            node.report(unknown("state", base_name(name), scope.states))
        else:
            counts[name] = counts.get(name, 0.0) + float(found[1] or 1)
    return tuple(counts.items())


def read_equations(table: Node, flows: tuple[Flow, ...], reading: Reading) -> tuple[Definitions, Definitions]:
    """As they are written, and written out. An equation for one member takes the place of its group's."""
    scope, flowing = reading.scope, {name for flow in flows for name in flow.change}
    written: dict[str, Expression] = {}
    equations: dict[str, Expression] = {}

    def is_for_one(node: Node) -> bool:
        with node.checking():
            return not scope.loops(tidied(node.key)) and node.key not in scope.grouped
        return True

    for node in sorted(table.entries(), key=is_for_one):
        with node.checking():
            if base_name(name := tidied(node.key)) not in scope.states:
                raise InputError(unknown("state", name, scope.states))
            name = scope.grouped[name].pattern if name in scope.grouped else name
            written[name] = reading.formula(node, scope.loops(name))
            own = dict(scope.assigned(name, written[name]))
            reading.repeated.append(Repeated(name, written[name], scope.loops(name), (base_name(name),)))
            if both := own.keys() & flowing:
                raise InputError(f"{min(both)} has both an equation and flows. Keep one or the other.")
            equations |= own
    return tuple(written.items()), tuple(equations.items())


def read_events(events: Node, model: Model, reading: Reading | None = None) -> tuple[Event, ...]:
    read, reading = [], reading or Reading(model.scope)
    for node in events.items():
        node.allow((*EVENT_KINDS, *EVENT_FLAGS, *EVENT_EXPRESSIONS, "set", "label"))
        kinds = [kind for kind in EVENT_KINDS if node[kind]]
        if len(kinds) != 1:
            node.report("an event needs exactly one of at, every and when.")
        if not node["set"]:
            node.report('an event needs what it sets, such as set = { Z = "Z / 2" }.')
        assignments = _read_assignments(node["set"].entries(), model, reading)
        for kind in kinds:
            trigger = reading.expression(node[kind])
            if not isinstance(node[kind].value, str | bool) and kind != "when" and isinstance(trigger, Number):
                with node[kind].checking():
                    if model.calendar and kind == "at" and trigger.value < 0:
                        raise InputError(f"this is before the model's start, {model.calendar.written(0)}.")
                    check_event_time(kind, trigger.value)
            flags = {flag: node[flag].flag() for flag in EVENT_FLAGS}
            after, priority = (reading.expression(node[key]) if node[key] else None for key in EVENT_EXPRESSIONS)
            if isinstance(after, Number) and after.value < 0:
                node["after"].report(f"an event's 'after' must be at least 0, not {rounded(after.value)}.")
            read.append(
                Event(kind, trigger, assignments, node["label"].text(), **flags, after=after, priority=priority)
            )
    return tuple(read)


def _read_assignments(nodes: Iterable[Node], model: Model, reading: Reading) -> Definitions:
    scope, assignments = reading.scope.including("nth"), dict[str, Expression]()
    for node in nodes:
        with node.checking():
            target = tidied(node.key)
            if target in model.scales:
                name = model.scales[target].name
                raise InputError(
                    f'a scale acts only at the start. To scale {name} here, write {name} = "0.5 * {name}".'
                )
            if model.members(base_name(target))[0] not in model.quantities:
                if base_name(target) in scope.names:
                    raise InputError(
                        f"{target} is worked out at every moment. Set a parameter that multiplies it instead."
                    )
                known = dict.fromkeys(base_name(name) for name in model.quantities if name not in model.scales)
                raise InputError(unknown("state or parameter", target, known))
            loops = scope.loops(model.grouped[target].pattern if target in model.grouped else target)
            formula = reading.formula(node, loops)
            assignments |= scope.assigned(target, formula)
            reading.repeated.append(Repeated(target, formula, scope.loops(target), is_amount=True))
    return tuple(assignments.items())
