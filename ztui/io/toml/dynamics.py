"""Reads what changes a model's states: flows, equations and events."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ztui.io.toml.document import Node
from ztui.io.toml.reading import Reading
from ztui.model.distributions import FAMILIES
from ztui.model.errors import InputError, unknown
from ztui.model.events import Event, check_event_time
from ztui.model.expressions import ONE, ZERO, Definitions, Expression, Number
from ztui.model.flows import Flow, Side
from ztui.model.groups import base_name, base_names
from ztui.model.model import Model
from ztui.model.parser import INDEXED, NAME, split_outside_brackets, tidied
from ztui.model.random_values import RandomValue
from ztui.model.scope import Scope, repeats
from ztui.model.text import rounded
from ztui.model.totals import Repeated
from ztui.model.waits import Wait, with_mean_rates

MAX_FLOWS = 50_000
EVENT_KINDS = ("at", "every", "when")
EVENT_FLAGS = ("at_start", "simultaneous", "recheck", "once")
EVENT_EXPRESSIONS = ("after", "priority")

_FLOW_NAME = re.compile(rf"\s*({NAME})\s*:")
_WAIT = re.compile(r"\bafter\b(?![^\[]*\])")
_NAMED_WAIT = re.compile(rf"\bafter\s+(?=(?:{'|'.join(FAMILIES)})\s*\()")  # in a model that has the name `after`
_TERM = re.compile(rf"\s*(?:([0-9]*\.?[0-9]+(?:[eE]-?[0-9]+(?=[\s*]))?)\s*(?:\*\s*)?)?({INDEXED})\s*")


class Flows(NamedTuple):
    """A model's flows as the file has them, and with one for each member of their groups."""

    written: tuple[Flow, ...]
    expanded: tuple[Flow, ...]


class Equations(NamedTuple):
    """A model's equations as the file has them, and with one for each member of their groups."""

    written: Definitions
    expanded: Definitions


def flow_names(flows: Node) -> dict[str, None]:
    """Return the names of the flows that have one, as an ordered set."""
    if not isinstance(flows.value, list):
        return {}
    matches = (_FLOW_NAME.match(str(text)) for text in flows.value)
    return dict.fromkeys(match[1] for match in matches if match)


def read_flows(nodes: Node, reading: Reading) -> Flows:
    """Read the list of flows. One with a problem is reported and left out."""
    written: list[Flow] = []
    expanded: list[Flow] = []
    for node in nodes.items():
        with node.checking():
            flow = _read_flow(node, reading, MAX_FLOWS - len(expanded))
            expanded += reading.scope.flows_of(flow)
            written.append(flow)
            loops = reading.scope.loops(*dict(flow.reactants + flow.products))
            reading.repeated.append(Repeated(flow.arrow, flow.rate, loops, base_names(dict(flow.reactants))))
    return Flows(tuple(written), with_mean_rates(expanded))


def _read_flow(node: Node, reading: Reading, room: int) -> Flow:
    scope = reading.scope
    text = str(node.value)
    name = ""
    named = _FLOW_NAME.match(text)
    if named:
        name = named[1]
        text = text[named.end() :]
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
    flow = Flow(reactants, products, ZERO, name)

    def formula(part: str) -> Expression:
        return reading.formula(replace(node, value=part), loops)

    waiting = (_NAMED_WAIT if "after" in scope.names else _WAIT).search(rate)
    if not waiting:
        return replace(flow, rate=formula(rate))
    if len(reactants) != 1 or reactants[0][1] != 1 or reactants[0][0] in dict(products):
        raise InputError('a wait takes one individual out of one state, as in "E -> I : after fixed(3)". Use a rate.')
    share = rate[: waiting.start()]
    length = RandomValue.read(rate[waiting.end() :], formula)
    return replace(flow, wait=Wait(length, formula(share) if share.strip() else ONE))


def _read_side(node: Node, text: str, scope: Scope) -> Side:
    if not text.strip():
        return ()
    counts: dict[str, float] = {}
    for term in split_outside_brackets(text, "+"):
        match = _TERM.fullmatch(term)
        count = float(match[1] or 1) if match else 0.0
        if not match or not 0 < count < 1e15:
            node.report("each side of a flow is a sum of states, such as S + 2 Z, or is empty.")
            continue
        name = tidied(match[2])
        if base_name(name) in scope.states:
            counts[name] = counts.get(name, 0.0) + count
        else:
            node.report(unknown("state", base_name(name), scope.states))
    return tuple(counts.items())


def read_equations(table: Node, flows: tuple[Flow, ...], reading: Reading) -> Equations:
    """Read the [equations] table. An equation for one member takes the place of its group's."""
    scope = reading.scope
    states_with_flows = {name for flow in flows for name in flow.change}
    written: dict[str, Expression] = {}
    expanded: dict[str, Expression] = {}

    def is_for_one_state(node: Node) -> bool:
        with node.checking():
            return not scope.loops(tidied(node.key)) and node.key not in scope.grouped
        return True

    for node in sorted(table.entries(), key=is_for_one_state):  # whole groups first
        with node.checking():
            name = tidied(node.key)
            if base_name(name) not in scope.states:
                raise InputError(unknown("state", name, scope.states))
            if name in scope.grouped:
                name = scope.grouped[name].pattern
            written[name] = reading.formula(node, scope.loops(name))
            by_member = dict(scope.assigned(name, written[name]))
            reading.repeated.append(Repeated(name, written[name], scope.loops(name), (base_name(name),)))
            conflicts = by_member.keys() & states_with_flows
            if conflicts:
                raise InputError(f"{min(conflicts)} has both an equation and flows. Keep one or the other.")
            expanded |= by_member
    return Equations(tuple(written.items()), tuple(expanded.items()))


def read_events(nodes: Node, model: Model, reading: Reading | None = None) -> tuple[Event, ...]:
    """Read the [[events]] of a model, or of a scenario that is built on `model`."""
    reading = reading or Reading(model.scope)
    events = []
    for node in nodes.items():
        node.allow((*EVENT_KINDS, *EVENT_FLAGS, *EVENT_EXPRESSIONS, "set", "label"))
        kinds = [kind for kind in EVENT_KINDS if node[kind]]
        if len(kinds) != 1:
            node.report("an event needs exactly one of at, every and when.")
        if not node["set"]:
            node.report('an event needs what it sets, such as set = { Z = "Z / 2" }.')
        assignments = _read_assignments(node["set"].entries(), model, reading)
        for kind in kinds:
            events.append(_read_event(node, kind, assignments, model, reading))
    return tuple(events)


def _read_event(node: Node, kind: str, assignments: Definitions, model: Model, reading: Reading) -> Event:
    trigger = reading.expression(node[kind])
    is_literal_time = kind != "when" and not isinstance(node[kind].value, str | bool)
    if is_literal_time and isinstance(trigger, Number):
        with node[kind].checking():
            if model.calendar and kind == "at" and trigger.value < 0:
                raise InputError(f"this is before the model's start, {model.calendar.written(0)}.")
            check_event_time(kind, trigger.value)
    flags = {flag: node[flag].flag() for flag in EVENT_FLAGS}
    after = reading.expression(node["after"]) if node["after"] else None
    priority = reading.expression(node["priority"]) if node["priority"] else None
    if isinstance(after, Number) and after.value < 0:
        node["after"].report(f"an event's 'after' must be at least 0, not {rounded(after.value)}.")
    return Event(kind, trigger, assignments, node["label"].text(), **flags, after=after, priority=priority)


def _read_assignments(nodes: Iterable[Node], model: Model, reading: Reading) -> Definitions:
    scope = reading.scope.including("nth")
    assignments: dict[str, Expression] = {}
    for node in nodes:
        with node.checking():
            target = tidied(node.key)
            _check_settable(target, model, scope)
            pattern = model.grouped[target].pattern if target in model.grouped else target
            formula = reading.formula(node, scope.loops(pattern))
            assignments |= scope.assigned(target, formula)
            reading.repeated.append(Repeated(target, formula, scope.loops(target), is_amount=True))
    return tuple(assignments.items())


def _check_settable(target: str, model: Model, scope: Scope) -> None:
    """Raise InputError unless an event may set `target`, which must be a state or a parameter."""
    if target in model.scales:
        name = model.scales[target].name
        raise InputError(f'a scale acts only at the start. To scale {name} here, write {name} = "0.5 * {name}".')
    if model.members(base_name(target))[0] in model.quantities:
        return
    if base_name(target) in scope.names:
        raise InputError(f"{target} is worked out at every moment. Set a parameter that multiplies it instead.")
    known = dict.fromkeys(base_name(name) for name in model.quantities if name not in model.scales)
    raise InputError(unknown("state or parameter", target, known))
