"""Reads a model's [layers], [individuals] and [[tracing]]."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ztui.io.toml.document import Node
from ztui.io.toml.reading import Reading
from ztui.model.agents import CLIQUES, MAX_LAYERS, MAX_TRACINGS, TRAITS, Agents, Layer, Tracing
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import ONE, ZERO, Definitions, Expression, Number, names_in
from ztui.model.model import Model
from ztui.model.parser import NAME, check_name, parse_number, split_outside_brackets, tidied
from ztui.model.random_values import RandomValue
from ztui.model.scope import Scope
from ztui.model.text import listed, rounded, shorten
from ztui.scenario.notations.graph import GENERATORS

AGENT_KEYS = ("layers", "individuals", "tracing")
_MOST_SIZES = 1000


def with_implied_parameters(root: Node) -> Node:
    """Return a model's document with a parameter for each layer's weight and each number of its tracing.

    So they can be turned, swept and set by events. A name that the model already has is left to it.
    """
    if not any(root[key].value for key in AGENT_KEYS) or not isinstance(root["parameters"].value or {}, dict):
        return root
    parameters = dict(root["parameters"].value or {})
    tables = (root[table].value for table in ("states", "parameters", "derived", "inputs", "groups"))
    taken = {name for table in tables if isinstance(table, dict) for name in table}

    def implied(value: object, name: str, label: str, most: float = 1e100) -> object:
        is_number = isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= most
        if not is_number or name in taken or not re.fullmatch(NAME, name):
            return value
        taken.add(name)
        parameters[name] = {"value": value, "label": label, "min": 0} | ({"max": 1} if most == 1 else {})
        return name

    def weighted(name: str, given: object) -> object:
        layer = {"graph": given} if isinstance(given, str) else given
        if not isinstance(layer, dict):
            return given
        parameter = f"{name}_weight"
        weight = layer.get("weight", parameter if parameter in taken else 1)
        label = name.replace("_", " ").capitalize()
        if isinstance(weight, str) and weight != parameter and implied(1, parameter, f"{label} ×") == parameter:
            weight = f"{parameter} * ({weight})"
        return layer | {"weight": implied(weight, parameter, label)}

    def traced(number: int, given: object) -> object:
        if not isinstance(given, dict):
            return given
        ending, remark = (str(number), f" ({number})") if number > 1 else ("", "")
        delay, capacity = f"tracing{ending}_delay", f"tracing{ending}_capacity"
        reach = given.get("reach")
        if isinstance(reach, dict):
            reach = {key: implied(reach[key], f"reach{ending}_{key}", f"Reach, {key}{remark}", 1) for key in reach}
        return given | {
            "reach": implied(reach, f"reach{ending}", f"Reach{remark}", 1),
            "after": implied(given.get("after", delay if delay in taken else 0), delay, f"Delay{remark}"),
            "capacity": implied(
                given.get("capacity", capacity if capacity in taken else None), capacity, f"Capacity{remark}"
            ),
        }

    table: dict[str, Any] = {"engine": "network", **root.value, "parameters": parameters}
    if isinstance(table.get("layers"), dict):
        table["layers"] = {name: weighted(name, given) for name, given in table["layers"].items()}
    if isinstance(table.get("tracing"), list):
        table["tracing"] = [traced(number, given) for number, given in enumerate(table["tracing"], 1)]
    return replace(root, value=table)


def disconnected_parameters(model: Model) -> Iterator[str]:
    """Yield a sentence for each parameter that has the name of an implied one, and that nothing reads."""
    agents = model.agents
    patterns = [re.escape(f"{layer.name}_weight") for layer in agents.layers]
    patterns += [r"reach\d*(_.+)?", r"tracing\d*_(delay|capacity)"] if agents.tracings else []
    named = [name for name in model.parameter_names if patterns and re.fullmatch("|".join(patterns), name)]
    read = names_in(*model.formulas, *(quantity.value for quantity in model.quantities.values())) if named else ()
    for name in named:
        if name not in read:
            yield (
                f"{name} has no effect, since its layer or tracing has a value of its own. "
                f'Write "{name}" there, or take the parameter out.'
            )


def read_agents(root: Node, reading: Reading) -> Agents:
    """Read all three tables. A part with a problem is reported and left out."""
    layer_nodes = root["layers"].entries()
    tracing_nodes = root["tracing"].items() if not isinstance(root["tracing"].value, dict) else []
    if isinstance(root["tracing"].value, dict):
        root["tracing"].report("write [[tracing]], with two brackets, since there may be several.")
    for key, nodes, limit in (("layers", layer_nodes, MAX_LAYERS), ("tracing", tracing_nodes, MAX_TRACINGS)):
        if len(nodes) > limit:
            root[key].stop(f"{key} has {len(nodes):,} entries; the limit is {limit}.")
    layers = []
    for node in layer_nodes:
        with node.checking():
            layers.append(_read_layer(node, reading))
    root["individuals"].allow(TRAITS)
    traits = []
    for node in root["individuals"].entries():
        with node.checking():
            traits.append((node.key, _random_value(node, reading)))
    # An edge list may name more layers, unless the model gives them all their graphs.
    is_complete = layers and len(layers) == len(layer_nodes) and all(layer.graph for layer in layers)
    known_layers = [layer.name for layer in layers] if is_complete else []
    tracings = []
    for node in tracing_nodes:
        with node.checking():
            tracings.append(_read_tracing(node, reading, known_layers))
    return Agents(tuple(layers), tuple(traits), tuple(tracings))


def _expression(node: Node, text: str, reading: Reading) -> Expression:
    """Read a part of a node's text."""
    return reading.scope.expand(reading.formula(replace(node, value=text)))


def _random_value(node: Node, reading: Reading) -> RandomValue:
    if not isinstance(node.value, str):
        return RandomValue.fixed(reading.scope.expand(reading.formula(node)))
    return RandomValue.read(node.value, lambda text: _expression(node, text, reading))


def _read_layer(node: Node, reading: Reading) -> Layer:
    if not node.key.strip() or node.key == "t":
        check_name(node.key)
    if not isinstance(node.value, dict):
        raise InputError(f'a layer is a graph in quotes, or a table, as in {node.key} = "cliques(size=4)".')
    node.allow(("graph", "among", "head", "weight"))
    layer = Layer(
        node.key,
        among=_members(node["among"], reading.scope, may_be_group=True),
        head=_members(node["head"], reading.scope, may_be_group=False),
        weight=reading.expression(node["weight"]) if node["weight"] else ONE,
    )
    if node["graph"].text().strip():
        layer = _with_graph(layer, node["graph"], reading)
    if layer.head and layer.generator != CLIQUES:
        raise InputError("only cliques have a head. Take it out.")
    for group in reading.scope.groups.values():
        among, heads = ({name for name in names if name in group.places} for names in (layer.among, layer.head))
        if among and heads and among.isdisjoint(heads):
            raise InputError(f"nobody who is {listed(sorted(heads), 'or')} is in this layer. Add them to among.")
    return layer


def _members(node: Node, scope: Scope, may_be_group: bool) -> tuple[str, ...]:
    if not node:
        return ()
    names = tuple(str(name) for name in (node.value if isinstance(node.value, list) else [node.value]))
    members = [member for group in scope.groups.values() for member in group.members]
    for name in names:
        owners = [group.name for group in scope.groups.values() if name in group.places]
        if len(owners) > 1:
            node.report(f"{name} is a member of {listed(owners)}. Give the members of each their own names.")
        elif not owners and not (may_be_group and name in scope.groups):
            node.report(f"{unknown('member', name, members)} Members are listed under [groups].")
    return names


def _with_graph(layer: Layer, node: Node, reading: Reading) -> Layer:
    text = node.text().strip()
    match = re.fullmatch(r"([\w -]+?)\s*(?:\((.*)\))?", text, re.DOTALL)
    if not match:
        if not re.search(r"\.\w+$", text):
            raise InputError(f"'{shorten(text, 60)}' is no graph. Write one such as random(degree=8), or name a file.")
        if node.document.folder is None:
            raise InputError("this model cannot name another file. Give the edge list as the setting graph.")
        return replace(layer, path=os.path.abspath(node.document.folder / os.path.expanduser(text)))
    generator = re.sub("[_ ]", "-", match[1].casefold())
    parts = [part for part in split_outside_brackets(match[2] or "", ",") if part.strip()]
    if generator == CLIQUES:
        if len(parts) != 1:
            raise InputError("write cliques(size=4), cliques(size=[0.3, 0.4, 0.3]), or a distribution as the size.")
        return replace(layer, generator=CLIQUES, sizes=_sizes(node, re.sub(r"^\s*size\s*=", "", parts[0]), reading))
    if generator not in GENERATORS:
        raise InputError(unknown("generator", match[1], [CLIQUES, *GENERATORS]))
    arguments: dict[str, Expression] = {name: Number(float(value)) for name, value in GENERATORS[generator].items()}
    if len(parts) > len(arguments):
        raise InputError(f"{generator} takes {listed(arguments)}, and no more.")
    for part, positional_name in zip(parts, GENERATORS[generator]):
        keyword = re.match(rf"\s*({NAME})\s*=(?!=)", part)
        name = keyword[1] if keyword else positional_name
        if name not in arguments:
            raise InputError(f"{generator} has no argument '{shorten(name, 30)}'. It takes {listed(arguments)}.")
        arguments[name] = _expression(node, part[keyword.end() :] if keyword else part, reading)
    return replace(layer, generator=generator, arguments=tuple(arguments.items()))


def _sizes(node: Node, text: str, reading: Reading) -> RandomValue | tuple[float, ...]:
    text = text.strip()
    if not text.startswith("["):
        return _random_value(replace(node, value=text), reading)
    chances = tuple(map(parse_number, text.removeprefix("[").removesuffix("]").split(",")[: _MOST_SIZES + 1]))
    if len(chances) > _MOST_SIZES:
        raise InputError(f"a list of sizes has at most {_MOST_SIZES:,} chances. Give a distribution.")
    if min(chances) < 0 or abs(sum(chances) - 1) > 0.02:
        raise InputError(
            f"a list of sizes has the chances of 1, 2, 3 and so on, and these add up to {rounded(sum(chances))}. "
            "Make them add up to 1, with none below 0."
        )
    return chances


def _read_tracing(node: Node, reading: Reading, layers: list[str]) -> Tracing:
    node.allow(("on", "reach", "after", "move", "capacity"))
    missing = [key for key in ("on", "reach", "move") if node[key].value in (None, {}, "")]
    if missing:
        example = 'on = "detection", reach = 0.8 and move = { S = "Sq" }'
        raise InputError(f"tracing needs {listed(missing)}. It has at least three lines, such as {example}.")
    flows = reading.scope.flows
    if node["on"].text() not in flows:
        problem = unknown("flow", node["on"].text(), flows) if flows else "no flow has a name."
        node["on"].report(f'{problem} Tracing starts on a flow that is named, as in "detection: I -> D : 0.2 * I".')
    reach: Expression | Definitions
    if isinstance(node["reach"].value, dict):
        if layers:
            node["reach"].allow(layers, "layer")
        reach = tuple((entry.key, reading.expression(entry)) for entry in node["reach"].entries())
    else:
        reach = reading.expression(node["reach"])
    moves = tuple((tidied(entry.key), tidied(entry.text())) for entry in node["move"].entries())
    after = RandomValue.fixed(ZERO)
    with node["after"].checking():
        after = _random_value(node["after"], reading)
    with node["move"].checking():
        for old, new in moves:
            reading.scope.moves(old, new)
    return Tracing(
        node["on"].text(), reach, after, moves, reading.expression(node["capacity"]) if node["capacity"] else None
    )
