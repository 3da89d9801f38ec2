"""Reads a model from its TOML document, reporting every problem in it."""

from __future__ import annotations

import graphlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ztui.io.toml.agents import AGENT_KEYS, disconnected_parameters, read_agents, with_implied_parameters
from ztui.io.toml.document import Node
from ztui.io.toml.dynamics import MAX_FLOWS, flow_names, read_equations, read_events, read_flows
from ztui.io.toml.inputs import read_input
from ztui.io.toml.reading import Reading
from ztui.io.toml.values import Values, declared_by, read_groups
from ztui.model.agents import Agents
from ztui.model.calendar import DAY, UNITS, Calendar, seconds_in, seconds_of
from ztui.model.checks import check_inflows, check_lags, check_no_incidence, check_no_states
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import ONE, Definitions, Expression, Name, added, calls_of, inflows_in
from ztui.model.flows import Flow
from ztui.model.groups import Grouped, Grouping, base_name, base_names, scale_name
from ztui.model.model import Model, Quantity
from ztui.model.parser import check_name, tidied
from ztui.model.reciprocity import transposed_matrices
from ztui.model.scope import Scope
from ztui.model.text import listed
from ztui.model.totals import doubtful_totals
from ztui.model.waits import check_one_waits, check_shares
from ztui.scenario.settings import SETTINGS, TABLES, TOP_LEVEL_KEYS, Settings, names_in_table

# The most entries of each kind, once groups are expanded.
LIMITS = {
    "states": 20_000,
    "parameters": 100_000,
    "derived": 100_000,
    "inputs": 5000,
    "flows": MAX_FLOWS,
    "events": 500,
}

_MOST_DOUBTS = 5
_NAMED = ("states", "parameters", "derived", "inputs")
_TEXTS = ("name", "time_unit", "source", "note")
_KEYS = (
    "format",
    *_TEXTS,
    "start",
    "groups",
    "equations",
    "outcomes",
    "new_infections",
    "variants",
    *AGENT_KEYS,
    *LIMITS,
    *TOP_LEVEL_KEYS,
)


def read_model(root: Node) -> Model:
    """Read and check a model. Raise one InputError with all the problems in its document."""
    root.allow(_KEYS)
    root = with_implied_parameters(root)
    reading = Reading(_read_scope(root), str(root["time_unit"].value or ""))
    model = _read_definitions(root, reading)
    model = replace(
        model,
        events=read_events(root["events"], model, reading),
        settings=tuple(read_settings(root, model).parsed.items()),
    )
    has_dynamics = any(root[key].value for key in ("flows", "equations", "events", "engine"))
    if not has_dynamics and not model.derived:
        root.report('nothing changes in this model. Add flows = ["S -> Z : beta * S * Z"] or [equations].')
    _check_new_infections(root["new_infections"], model)
    _check_start(root, model)
    root.document.raise_problems()
    doubts = islice(doubtful_totals(model, reading.repeated), _MOST_DOUBTS)
    remarks = dict.fromkeys(
        (*reading.remarks, *doubts, *transposed_matrices(model, reading.repeated), *disconnected_parameters(model))
    )
    return replace(model, remarks=tuple(remarks)) if remarks else model


def _read_definitions(root: Node, reading: Reading) -> Model:
    """Read all of a model but its events and settings, which refer to the rest."""
    scope = reading.scope
    values = Values(reading)
    flows = read_flows(root["flows"], reading)
    equations = read_equations(root["equations"], flows.expanded, reading)
    equation_of = dict(equations.expanded)
    states = [state for node in root["states"].entries() for state in _read_states(node, values, equation_of)]
    parameters = [parameter for node in root["parameters"].entries() for parameter in values.quantities(node, "value")]
    derived = [pair for node in root["derived"].entries() for pair in values.expressions(node, "value").items()]
    inputs = [series for node in root["inputs"].entries() for series in read_input(node, reading)]

    quantity_names = base_names(quantity.name for quantity in (*parameters, *states))
    scales = [Quantity(scale_name(name), ONE, low=0.0) for name in quantity_names if name in scope.grouped]
    grouping = Grouping()
    if scope.groups:
        grouping = Grouping(
            tuple(scope.groups.values()), tuple(values.grouped.values()), flows.written, equations.written
        )
    return Model(
        name=root["name"].text() or Path(root.document.file).stem,
        states=tuple(states),
        parameters=(*parameters, *scales),
        flows=flows.expanded,
        equations=equations.expanded,
        derived=(
            *_totals(scope, base_names(state.name for state in states)),
            *derived,
            *((series.name, series.definition) for series in inputs),
            *_totals(scope, tuple(name for name in scope.grouped if name not in scope.states)),
        ),
        outcomes=tuple((node.key, reading.expression(node)) for node in root["outcomes"].entries()),
        new_infections=tuple(node.text() for node in root["new_infections"].items()),
        time_unit=root["time_unit"].text(),
        source=root["source"].text(),
        note=root["note"].text(),
        grouping=grouping,
        inputs=tuple(inputs),
        calendar=scope.calendar,
        agents=read_agents(root, reading),
    )


def read_settings(root: Node, model: Model) -> Settings:
    """Read the run's settings, which stand at the top of a file, and those in each study's table."""
    for table in TABLES:
        root[table].allow(names_in_table(table), "setting")
    settings = {}
    for name, setting in SETTINGS.items():
        parent = root[setting.table] if setting.table else root
        node = parent[name]
        if node:
            with node.checking():
                settings[name] = setting.read(node.value, model)
    return Settings(settings)


def _read_scope(root: Node) -> Scope:
    """Read the names and groups that a model declares, and check its size before any group is expanded."""
    _check_sizes(root, {})
    nodes = [node for table in _NAMED for node in root[table].entries()]
    states = dict.fromkeys(node.key for node in root["states"].entries())
    if not states:
        root["states"].report("a model needs at least one state: add [states] with a line such as S = 500.")
    names = _declared_names(nodes)
    groups = read_groups(root["groups"])
    for name in groups.keys() & names.keys():
        root["groups"][name].report(f"'{name}' is both a group and a value. Rename one of them.")
    scope = Scope(names, states, groups, {}, flow_names(root["flows"]), _read_calendar(root))
    grouped = {}
    for node in nodes:
        declaration = declared_by(node, scope)
        if declaration:
            grouped[node.key] = declaration
    _check_sizes(root, grouped)
    if any(node["by"] and node.key not in grouped for node in nodes):
        root.document.raise_problems()  # or every use of that name would be reported too
    return replace(scope, grouped=grouped)


def _read_calendar(root: Node) -> Calendar | None:
    node = root["start"]
    if not node:
        return None
    with node.checking():
        unit = root["time_unit"].text()
        start = seconds_of(node.value)
        if start is None:
            raise InputError("start is the date at which t = 0. Write it as start = 2024-09-01.")
        if unit and not seconds_in(unit):
            raise InputError(f"dates need a time_unit that a clock knows: {listed(f'{name}s' for name in UNITS)}.")
        return Calendar(start, seconds_in(unit) or DAY)
    return Calendar(0.0)


def _check_sizes(root: Node, grouped: dict[str, Grouped]) -> None:
    for table, limit in LIMITS.items():
        given = root[table].value
        count = len(given) if isinstance(given, list) else 0
        if isinstance(given, dict):
            count = sum(grouped[name].size if name in grouped else 1 for name in given)
        if count > limit:
            root[table].stop(f"there are {count:,} {table}; the limit is {limit:,}.")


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


def _read_states(node: Node, values: Values, equations: dict[str, Expression]) -> Iterator[Quantity]:
    is_infected = node["infected"].flag()
    for state in values.quantities(node, "initial", "infected"):
        is_population = state.name not in equations and not node["min"]
        yield replace(state, infected=is_infected, low=0.0 if is_population else state.low)


def _totals(scope: Scope, names: tuple[str, ...]) -> Definitions:
    """Define each of the `names` that has groups as the sum of its members."""
    totals = []
    for name in names:
        if name in scope.grouped:
            totals.append((name, added([Name(member) for member in scope.grouped[name].members])))
    return tuple(totals)


def _check_new_infections(names: Node, model: Model) -> None:
    if not isinstance(names.value, list):
        return
    for node, name in zip(names.items(), model.new_infections):
        flows = [flow for flow in model.flows if flow.name == name and name]
        if not flows:
            known = model.scope.flows
            node.report(f'{unknown("flow", name, known)} A flow is named as in "infection: S -> I : beta * S * I".')
        elif not any(flow.change.get(state, 0) > 0 for flow in flows for state in model.infected):
            node.report(f"the flow '{name}' adds to no state marked infected = true, so it is no new infection.")


def _node_of(root: Node, name: str) -> Node:
    """Return the entry that declares a name, or the root if none does."""
    for table in _NAMED:
        node = root[table][base_name(name)]
        if node:
            return node
    return root


def _check_start(root: Node, model: Model) -> None:
    try:
        model.starting_definitions(())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        _node_of(root, circle[0]).report(f"these are defined in a circle: {' uses '.join(circle[:12])}. Break it.")
    if root.document.problems:  # some values are placeholders, whose checks would mislead
        return
    start = model.start({})
    for name, quantity in model.quantities.items():
        try:
            quantity.check(start[name])
        except InputError as error:
            _node_of(root, name).report(str(error))
    if model.delays or inflows_in(*model.formulas, *(quantity.value for quantity in model.quantities.values())):
        for node, expressions, is_derived in _entries(root, model):
            with node.checking():
                check_inflows(model, inflows_in(*expressions))
                check_no_incidence(model, *(calls_of("delay", *expressions) if is_derived else expressions))
                check_lags(model, (), start, *expressions)
    if model.waits and not root.document.problems:
        _check_waits(root["flows"], model, start)
    _check_agents(root, model, start)


def _flows_by_node(nodes: Node, model: Model) -> Iterator[tuple[Node, list[Flow]]]:
    scope = model.scope
    for node, written in zip(nodes.items(), model.grouping.flows or model.flows):
        yield node, list(scope.flows_of(written)) if scope.groups else [written]


def _check_waits(nodes: Node, model: Model, start: dict[str, float]) -> None:
    last_nodes = {}  # of each state's waits
    for node, flows in _flows_by_node(nodes, model):
        with node.checking():
            for flow in flows:
                check_one_waits(flow, model.waits)
                if flow.wait:
                    check_no_states(model, "a wait", *flow.wait.expressions)
                    flow.wait.check(start)
                    last_nodes[flow.reactants[0][0]] = node
    for node in {id(node): node for node in last_nodes.values()}.values():
        with node.checking():
            for state in (state for state, last in last_nodes.items() if last is node):
                check_shares(state, model.waits[state].values(), start)


def _check_agents(root: Node, model: Model, start: dict[str, float]) -> None:
    agents = model.agents
    parts = [
        *((root["layers"][layer.name], Agents(layers=(layer,))) for layer in agents.layers),
        *((root["individuals"][trait[0]], Agents(traits=(trait,))) for trait in agents.traits),
        *((node, Agents(tracings=(tracing,))) for node, tracing in zip(root["tracing"].items(), agents.tracings)),
    ]
    for node, part in parts:
        with node.checking():
            check_no_incidence(model, *part.at_start, *part.in_run)
            part.check(start)


class _Entry(NamedTuple):
    """An entry of the file, with the expressions that it expands to."""

    node: Node
    expressions: list[Expression]
    is_derived: bool = False


def _entries(root: Node, model: Model) -> Iterator[_Entry]:
    derived = dict(model.derived)
    for node in root["derived"].entries():
        yield _Entry(node, [derived[name] for name in model.members(node.key)], is_derived=True)
    for node in (*root["states"].entries(), *root["parameters"].entries()):
        yield _Entry(node, [model.quantities[name].value for name in model.members(node.key)])
    for node, flows in _flows_by_node(root["flows"], model):
        yield _Entry(node, [expression for flow in flows for expression in flow.expressions])
    equations = dict(model.equations)
    for node in root["equations"].entries():
        members = model.members(base_name(tidied(node.key)))
        yield _Entry(node, [equations[name] for name in members if name in equations])
    for node, (_, condition) in zip(root["outcomes"].entries(), model.outcomes):
        yield _Entry(node, [condition])
    for node, event in zip(root["events"].items(), model.events):
        yield _Entry(node, list(event.expressions))
