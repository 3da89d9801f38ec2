"""A model in words and arrows."""

from __future__ import annotations

import math

from ztui.charts.flow_diagram import flow_diagram
from ztui.charts.spec import Page
from ztui.model.expressions import Expression, written
from ztui.model.model import Model
from ztui.model.text import exact
from ztui.scenario.scenario import Scenario


def model_page(scenario: Scenario, width: int) -> Page:
    model = scenario.model
    sections = {
        "": _flows(model, width),
        "About": [*filter(None, [scenario.note, model.note])],
        "Equations": [f"{name}' = {_neat(rate)}" for name, rate in zip(model.state_names, model.rates_of_change)]
        if model.flows or model.equations
        else [],
        "Derived values": [f"{name} = {_neat(value)}" for name, value in model.derived],
        "Events": [
            f"{event.kind} {_neat(event.trigger)}: " + ", ".join(f"{n} = {_neat(v)}" for n, v in event.assignments)
            for event in scenario.all_events
        ],
        "Outcomes": [f"{name}: {_neat(condition)}" for name, condition in model.outcomes],
        "Source": [*dict.fromkeys(filter(None, [scenario.source, model.source]))],
    }
    text = [f"# {model.name}"]
    for heading, lines in sections.items():
        text += [*(("", f"# {heading}") if heading and lines else ()), *lines]
    return Page("Model", text=tuple(text))


def _neat(expression: Expression) -> str:
    return neat(written(expression))


def neat(formula: str) -> str:
    """As it would be set on paper."""
    return formula.replace(exact(math.pi), "π").replace(" * ", "·").replace(" / ", "/")


def _flows(model: Model, width: int) -> list[str]:
    """As a diagram where it fits, and else as a list."""
    rates = [_neat(flow.rate) for flow in model.flows]
    listing = [f"{flow.name}: " * bool(flow.name) + f"{flow.arrow} : {rate}" for flow, rate in zip(model.flows, rates)]
    if diagram := flow_diagram(model, rates, width):
        return [*diagram, *(line for line, flow in zip(listing, model.flows) if flow.name)]
    return listing
