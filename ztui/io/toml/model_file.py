"""Reads a model from its TOML document, reporting every problem in it."""

from __future__ import annotations

import graphlib
import math
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from ztui.io.toml.document import Node
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import ZERO, Definitions, Expression, Number
from ztui.model.model import Event, Flow, Model, Quantity, Side, check_event_time, in_order
from ztui.model.parser import NAME, check_name, parse, parse_number
from ztui.scenario.settings import SETTINGS, TABLES, TOP_LEVEL_KEYS, Settings, names_in_table

LIMITS = {"states": 1000, "parameters": 5000, "derived": 5000, "flows": 5000, "events": 500}
EVENT_KINDS = ("at", "every", "when")
EVENT_FLAGS = ("at_start", "simultaneous", "recheck")

_KEYS = (
    "format",
    "name",
    "time_unit",
    "source",
    "note",
    "equations",
    "outcomes",
    "new_infections",
    *LIMITS,
    *TOP_LEVEL_KEYS,
)
_FLOW_NAME = re.compile(rf"\s*({NAME})\s*:")
_TERM = re.compile(rf"\s*(?:([0-9]*\.?[0-9]+(?:[eE]-?[0-9]+(?=[\s*]))?)\s*(?:\*\s*)?)?({NAME})\s*")


def read_model(root: Node) -> Model:
    root.allow(_KEYS)
    _check_sizes(root)
    states, parameters, derived = (root[table].entries() for table in ("states", "parameters", "derived"))
    if not states:
        root["states"].report("a model needs at least one state: add [states] with a line such as S = 500.")
    known = _declared_names([*states, *parameters, *derived])
    state_names = [node.key for node in states]
    flows = tuple(flow for node in root["flows"].items() if (flow := _read_flow(node, state_names, known)))
    equations = _read_equations(root["equations"], state_names, flows, known)
    model = Model(
        name=root["name"].text() or Path(root.document.file).stem,
        states=tuple(_read_state(node, known, signed=node.key in dict(equations)) for node in states),
        parameters=tuple(_read_quantity(node, "value", known) for node in parameters),
        flows=flows,
        equations=equations,
        derived=_read_definitions(derived, known),
        outcomes=_read_definitions(root["outcomes"].entries(), known),
        new_infections=tuple(node.text() for node in root["new_infections"].items()),
        time_unit=root["time_unit"].text(),
        source=root["source"].text(),
        note=root["note"].text(),
    )
    model = replace(
        model, events=read_events(root["events"], model), settings=(*read_settings(root, model).parsed.items(),)
    )
    if not (root["flows"].value or root["equations"].value or root["events"].value or root["engine"] or derived):
        root.report('nothing changes in this model. Add flows = ["S -> Z : beta * S * Z"] or [equations].')
    _check_new_infections(root["new_infections"], model)
    _check_start(root, model)
    root.document.raise_problems()
    return model


def read_events(events: Node, model: Model) -> tuple[Event, ...]:
    read = []
    for node in events.items():
        node.allow((*EVENT_KINDS, *EVENT_FLAGS, "set", "label"))
        kinds = [kind for kind in EVENT_KINDS if node[kind]]
        if len(kinds) != 1:
            node.report("an event needs exactly one of at, every and when.")
        if not node["set"]:
            node.report('an event needs what it sets, such as set = { Z = "Z / 2" }.')
        node["set"].allow(model.quantities, "state or parameter")
        assignments = _read_definitions(node["set"].entries(), (*model.names, "nth"))
        for kind in kinds:
            trigger = _read_expression(node[kind], model.names)
            if isinstance(node[kind].value, int | float) and kind != "when" and isinstance(trigger, Number):
                with node[kind].checking():
                    check_event_time(kind, trigger.value)
            flags = {flag: node[flag].flag() for flag in EVENT_FLAGS}
            read.append(Event(kind, trigger, assignments, node["label"].text(), **flags))
    return tuple(read)


def read_settings(root: Node, model: Model) -> Settings:
    """The settings of the run, which stand at the top of a file, and those in each study's table."""
    for table in TABLES:
        root[table].allow(names_in_table(table), "setting")
    settings = {}
    for name, setting in SETTINGS.items():
        if node := (root[setting.table] if setting.table else root)[name]:
            with node.checking():
                settings[name] = setting.read(node.value, model)
    return Settings(settings)


def _check_sizes(root: Node) -> None:
    for table, limit in LIMITS.items():
        if isinstance(root[table].value, list | dict) and len(root[table].value) > limit:
            root[table].report(f"there are {len(root[table].value):,} {table}; the limit is {limit:,}.")
            root.document.raise_problems()


def _declared_names(nodes: list[Node]) -> dict[str, None]:
    """The names as an ordered set."""
    known: dict[str, None] = {}
    for node in nodes:
        with node.checking():
            check_name(node.key)
            if node.key in known:
                raise InputError(f"'{node.key}' is declared twice. Rename one of them.")
            if node.key in ("flows", "equations") and isinstance(node.value, list):
                raise InputError(f"{node.key} must come before the first [table] of the file. Move it up.")
        known[node.key] = None
    return {**known, "t": None}


def _read_expression(node: Node, known: Collection[str]) -> Expression:
    with node.checking():
        if isinstance(node.value, str):
            return parse(node.value, known)
        if isinstance(node.value, list | dict):
            raise InputError(f"{node.key} must be a number, or an expression in quotes.")
        return Number(parse_number(node.value))
    return ZERO


def _read_definitions(nodes: list[Node], known: Collection[str]) -> Definitions:
    return tuple((node.key, _read_expression(node, known)) for node in nodes)


def _read_state(node: Node, known: Collection[str], signed: bool) -> Quantity:
    state = _read_quantity(node, "initial", known, "infected")
    return replace(state, infected=node["infected"].flag(), low=state.low if signed or node["min"] else 0.0)


def _read_quantity(node: Node, value_key: str, known: Collection[str], *more_keys: str) -> Quantity:
    if not isinstance(node.value, dict):
        return Quantity(node.key, _read_expression(node, known))
    node.allow((value_key, "label", "min", "max", *more_keys))
    if not node[value_key]:
        node.report(f"{node.key} has no {value_key}. Add {value_key} = a number.")
    bounds = {"min": -math.inf, "max": math.inf}
    for key, unbounded in bounds.items():
        if node[key] and node[key].value != unbounded:
            with node[key].checking():
                bounds[key] = parse_number(node[key].value)
    value = _read_expression(node[value_key], known) if node[value_key] else ZERO
    return Quantity(node.key, value, node["label"].text(), bounds["min"], bounds["max"])


def _read_flow(node: Node, states: list[str], known: Collection[str]) -> Flow | None:
    named = _FLOW_NAME.match(text := str(node.value))
    name, text = (named[1], text[named.end() :]) if named else ("", text)
    if name in states:
        node.report(f"'{name}' is a state. Give the flow another name.")
    arrow, colon, rate = text.partition(":")
    sides = re.split("->|→", arrow)
    if not isinstance(node.value, str) or not colon or len(sides) != 2 or not "".join(sides).strip():
        node.report('a flow is written "FROM -> TO : RATE", such as "S -> Z : beta * S * Z".')
        return None
    reactants, products = (_read_side(node, side, states) for side in sides)
    return Flow(reactants, products, _read_expression(replace(node, value=rate), known), name)


def _read_side(node: Node, text: str, states: list[str]) -> Side:
    counts: dict[str, float] = {}
    for term in text.split("+") if text.strip() else ():
        found = _TERM.fullmatch(term)
        if not found or not 0 < float(found[1] or 1) < 1e15:
            node.report("each side of a flow is a sum of states, such as S + 2 Z, or is empty.")
        elif found[2] not in states:
            node.report(unknown("state", found[2], states))
        else:
            counts[found[2]] = counts.get(found[2], 0.0) + float(found[1] or 1)
    return tuple(counts.items())


def _read_equations(table: Node, states: list[str], flows: tuple[Flow, ...], known: Collection[str]) -> Definitions:
    table.allow(states, "state")
    flowing = {name for flow in flows for name in flow.change}
    nodes = table.entries() if isinstance(table.value, dict) else []
    for node in nodes:
        if node.key in flowing:
            node.report(f"{node.key} has both an equation and flows. Keep one or the other.")
    return _read_definitions(nodes, known)


def _check_new_infections(names: Node, model: Model) -> None:
    for node, name in zip(names.items() if isinstance(names.value, list) else (), model.new_infections):
        flows = [flow for flow in model.flows if flow.name == name and name]
        if not flows:
            known = [*dict.fromkeys(flow.name for flow in model.flows if flow.name)]
            node.report(f'{unknown("flow", name, known)} A flow is named as in "infection: S -> I : beta * S * I".')
        elif not any(flow.change.get(state, 0) > 0 for flow in flows for state in model.infected):
            node.report(f"the flow '{name}' adds to no state marked infected = true, so it is no new infection.")


def _check_start(root: Node, model: Model) -> None:
    def node_of(name: str) -> Node:
        return root["states"][name] or root["parameters"][name] or root["derived"][name]

    try:
        in_order((*((name, each.value) for name, each in model.quantities.items()), *model.derived))
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        node_of(circle[0]).report(f"these are defined in a circle: {' uses '.join(circle[:12])}. Break it.")
    if not root.document.problems:  # else a value may only stand in for one that could not be read
        start = model.start({})
        for name, quantity in model.quantities.items():
            with node_of(name).checking():
                quantity.check(start[name])
