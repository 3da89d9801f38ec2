"""A model in words and arrows."""

from __future__ import annotations

import math

from rich.cells import cell_len

from ztui.charts.spec import Page
from ztui.model.expressions import Expression, written
from ztui.model.model import Flow, Model
from ztui.model.text import exact, shorten
from ztui.scenario.scenario import Scenario

_MOST_DRAWN = 12
_OUTSIDE = "∅"


def model_page(scenario: Scenario, width: int) -> Page:
    model = scenario.model
    sections = {
        "": [*filter(None, [scenario.note, model.note])],
        "Flows": flow_diagram(model, width),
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


def flow_diagram(model: Model, width: int) -> list[str]:
    """Each state is a vertical line, and each flow an arrow between two of them with its rate beside it."""
    arrows = [(flow, *_ends(flow)) for flow in model.flows]
    is_open = any(_OUTSIDE in (*sources, *targets) for _, sources, targets in arrows)
    names = [*([_OUTSIDE] if is_open else []), *model.state_names]
    gap = max(*map(cell_len, names), 2) + 4
    if not arrows or len(names) > _MOST_DRAWN or gap * len(names) > width - 10:
        return [f"{flow.arrow} : {_caption(flow)}" for flow in model.flows]
    column = {name: gap * index + gap // 2 - 1 for index, name in enumerate(names)}
    lines = ["".join(f"[{name}]".center(gap - 1) + " " for name in names).rstrip()]
    for flow, sources, targets in arrows:
        row = [" "] * (max(column.values()) + 3)
        for place in column.values():
            row[place] = "│"
        places = [column[name] for name in (*sources, *targets)]
        for place in range(min(places) + 1, max(places)):
            row[place] = "┼" if row[place] == "│" else "─"
        for name in sources:
            row[column[name]] = "●"
        for name in targets:
            row[column[name] + (-1 if column[name] > places[0] else 1)] = "▶" if column[name] > places[0] else "◀"
        lines.append("".join(row) + shorten(_caption(flow), width - len(row)))
    return lines


def _caption(flow: Flow) -> str:
    return _neat(flow.rate) + f"  ({flow.name})" * bool(flow.name)


def _ends(flow: Flow) -> tuple[list[str], list[str]]:
    sources = [name for name, change in flow.change.items() if change < 0]
    targets = [name for name, change in flow.change.items() if change > 0]
    return sources or [_OUTSIDE], targets or [_OUTSIDE]
