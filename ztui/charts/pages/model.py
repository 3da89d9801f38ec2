"""A model in words and arrows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress

from ztui.charts.flow_diagram import flow_diagram
from ztui.charts.spec import Page
from ztui.model.agents import Layer, Tracing, plainly
from ztui.model.events import Event
from ztui.model.expressions import ZERO, Definitions, Expression, Number, written
from ztui.model.flows import Flow, Side
from ztui.model.groups import base_name, base_names
from ztui.model.model import Model, Quantity
from ztui.model.text import counted, exact, listed, shorten
from ztui.scenario.scenario import Scenario

_MOST_LISTED = 20


def model_sections(scenario: Scenario, width: int) -> dict[str, list[str]]:
    """Return the lines under each heading. The first heading is empty, and has the flows."""
    model = scenario.model
    return {
        "": _flows(model, width),
        "About": [*filter(None, [scenario.note, model.note])],
        "Groups": [f"{group.name}: {shorten(', '.join(group.members), 300)}" for group in model.grouping.groups],
        "Equations": [f"{name}' = {_neat(rate)}" for name, rate in _equations(model)],
        "Derived values": [*_derived(model)],
        "Inputs": [*_inputs(scenario)],
        "Layers": [_layer(layer) for layer in model.agents.layers],
        "Individuals": [f"{name}: {neat(plainly(trait))}" for name, trait in model.agents.traits],
        "Tracing": [_tracing(tracing) for tracing in model.agents.tracings],
        "Events": [_event(scenario, event) for event in scenario.all_events],
        "Outcomes": [f"{name}: {_neat(condition)}" for name, condition in model.outcomes],
        "Source": [*dict.fromkeys(filter(None, [scenario.source, model.source]))],
    }


def model_page(scenario: Scenario, width: int) -> Page:
    text = [f"# {scenario.model.name}"]
    for heading, lines in model_sections(scenario, width).items():
        if heading and lines:
            text += ["", f"# {heading}"]
        text += lines
    return Page("Model", text=tuple(text))


def _neat(expression: Expression) -> str:
    return neat(written(expression))


def neat(formula: str) -> str:
    """Return a formula as it would be printed on paper, with π and with dots for products."""
    return formula.replace(exact(math.pi), "π").replace(" * ", "·").replace(" / ", "/")


def _flows(model: Model, width: int) -> list[str]:
    """As they were written: in a diagram where it fits, and else in a list."""
    flows = model.grouping.flows or model.flows
    rates = [neat(flow.timing) for flow in flows]
    listing = [(f"{flow.name}: " if flow.name else "") + f"{flow.arrow} : {rate}" for flow, rate in zip(flows, rates)]
    boxes = {name: model.grouped[name].pattern if name in model.grouped else name for name in model.compartments}

    def boxed(side: Side) -> Side:
        counts: dict[str, float] = defaultdict(float)
        for name, count in side:
            counts[boxes[base_name(name)]] += count
        return tuple(counts.items())

    between_boxes = tuple(Flow(boxed(flow.reactants), boxed(flow.products), flow.rate) for flow in flows)
    outline = Model(model.name, tuple(Quantity(box, ZERO) for box in boxes.values()), flows=between_boxes)
    diagram = flow_diagram(outline, rates, width)
    if not diagram:
        return listing
    # A box stands for all members, so a flow among them, or of one alone, is spelled out too.
    is_listed = (flow.name or flow.change.keys() != box.change.keys() for flow, box in zip(flows, between_boxes))
    return [*diagram, *compress(listing, is_listed)]


def _equations(model: Model) -> Definitions:
    if model.grouped or not (model.flows or model.equations):
        return model.grouping.equations
    if model.waits:
        return model.equations
    return tuple(zip(model.state_names, model.rates_of_change))


def _derived(model: Model) -> Iterator[str]:
    values = dict(model.derived)
    others = {*base_names(model.quantities), *base_names(given.name for given in model.inputs)}
    for name in base_names(values):
        if name in others:
            continue
        grouped = model.grouped.get(name)
        if grouped and grouped.formula:
            yield f"{name}[{', '.join(grouped.by)}] = {_neat(grouped.formula)}"
        else:
            yield from (f"{member} = {_neat(values[member])}" for member in model.members(name))


def _inputs(scenario: Scenario) -> Iterator[str]:
    for given in scenario.model.inputs[:_MOST_LISTED]:
        how = "in steps" if given.interpolation == "step" else "joined by straight lines"
        span = f"from {scenario.clock.moment(given.times[0])} to {scenario.clock.moment(given.times[-1])}"
        yield f"{given.name}: {counted(len(given.times), 'value')} {how}, {span}"


def _layer(layer: Layer) -> str:
    among = f" among {listed(layer.among)}" if layer.among else ""
    head = f", each with one {listed(layer.head, 'or')}" if layer.head else ""
    return f"{layer.name}: {layer.graph or 'from the edge list'}{among}{head}, weight {_neat(layer.weight)}"


def _tracing(tracing: Tracing) -> str:
    moves = listed(f"{old} -> {new}" for old, new in tracing.moves)
    reach = ", ".join(map(_neat, tracing.reaches))
    capacity = f"; capacity: {_neat(tracing.capacity)}" if tracing.capacity else ""
    return f"on {tracing.on}, contacts go {moves}; reach: {reach}; after: {neat(plainly(tracing.after))}{capacity}"


def _event(scenario: Scenario, event: Event) -> str:
    trigger = _neat(event.trigger)
    calendar = scenario.model.calendar
    if calendar and event.kind == "at" and isinstance(event.trigger, Number):
        trigger = calendar.written(event.trigger.value) or trigger
    wait = f", after {_neat(event.after)}" if event.after else ""
    changes = [f"{name} = {_neat(value)}" for name, value in event.assignments[:_MOST_LISTED]]
    ellipsis = ", ..." if len(event.assignments) > _MOST_LISTED else ""
    return f"{event.kind} {trigger}{wait}: {', '.join(changes)}{ellipsis}"
