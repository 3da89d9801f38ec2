"""The states that engines carry beside a model's own: stages, counts for incidences, integrals and delayed values."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ztui.model.events import Event
from ztui.model.expressions import ZERO, Call, Expression, Inflow, Name, Number, call, rewrite
from ztui.model.model import Model, Quantity
from ztui.results import Array


class DelayedModel(NamedTuple):
    """A model and its events, with a hidden state in place of each delay."""

    model: Model
    events: tuple[Event, ...]
    delays: list[Call]  # in the order of those states


def own_states(model: Model, y: Array) -> Array:
    """Return the total of each state that has stages, and the other states, from `y` [state, ...] of a staged model."""
    names, owners = model.stages
    if not names:
        return y
    totals = y[: len(names)].copy()
    with np.errstate(over="ignore", invalid="ignore"):  # in a run that has failed, which its engine reports
        for stage, owner in enumerate(owners, len(names)):
            totals[owner] += y[stage]
    return totals


def counter_name(inflow: Inflow) -> str:
    """Return the name of the hidden state that counts an inflow."""
    return f"#inflow {inflow.flow or ' '.join(inflow.states)}"


def with_counters(model: Model, inflows: Iterable[Inflow]) -> Model:
    """Return the model with a counter for each inflow, to which its flows add. No event changes a counter."""
    counters = {counter_name(inflow): inflow for inflow in inflows}
    if not counters:
        return model
    flows = []
    for flow in model.flows:
        products = list(flow.products)
        for name, inflow in counters.items():
            count = flow.counts_towards(inflow)
            if count:
                products.append((name, count))
        flows.append(replace(flow, products=tuple(products)))
    hidden = [Quantity(name, ZERO) for name in counters]
    return replace(model, states=(*model.states, *hidden), flows=tuple(flows))


def integral_name(index: int) -> str:
    """Return the name of the hidden state that integrates the integrand of this index."""
    return f"#integral{index}"


def with_integrals(model: Model, integrands: tuple[Expression, ...]) -> Model:
    """Return the model with a state for each integrand, which starts at zero and grows at that rate."""
    if not integrands:
        return model
    equations = [(integral_name(index), integrand) for index, integrand in enumerate(integrands)]
    hidden = [Quantity(name, ZERO) for name, _ in equations]
    return replace(model, states=(*model.states, *hidden), equations=(*model.equations, *equations))


def with_delayed_states(model: Model, events: tuple[Event, ...]) -> DelayedModel:
    """Put a hidden state in place of each delay. The engine fills it from the run's past.

    A delay comes after those that stand within it, or within the derived values that it uses.
    """
    if not model.delays_with(events):
        return DelayedModel(model, events, [])
    states: dict[Call, Name] = {}

    def rule(node: Expression) -> Expression | None:
        if not (isinstance(node, Call) and node.function == "delay"):
            return None
        now, lag = map(lowered, node.arguments)
        past = states.setdefault(call("delay", now, lag), Name(f"#delay{len(states)}"))
        if isinstance(lag, Number) and lag.value > 0:
            return past
        return call("if", call(">", lag, ZERO), past, now)

    def lowered(expression: Expression) -> Expression:
        return rewrite(expression, rule)

    # Starting values and parameters stay as they are, since they are worked out before there is any past.
    dynamics = replace(model, states=(), parameters=()).rewritten(lowered)
    events = tuple(event.rewritten(lowered) for event in events)
    hidden = [Quantity(state.name, delay.arguments[0]) for delay, state in states.items()]
    model = replace(dynamics, states=(*model.states, *hidden), parameters=model.parameters)
    return DelayedModel(model, events, list(states))
