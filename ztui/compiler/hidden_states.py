"""The states that engines keep beside a model's own: a running count for each incidence, and each delayed value."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ztui.model.expressions import ZERO, Call, Expression, Inflow, Name, Number, call, rewrite
from ztui.model.model import Event, Model, Quantity


def counter_name(inflow: Inflow) -> str:
    return f"#inflow {inflow.flow or ' '.join(inflow.states)}"


def with_counters(model: Model, inflows: Iterable[Inflow]) -> Model:
    """Each flow also adds to the counters of what it counts towards. No event touches those."""
    counters = {counter_name(inflow): inflow for inflow in inflows}
    if not counters:
        return model
    flows = []
    for flow in model.flows:
        counts = ((name, flow.counts_towards(inflow)) for name, inflow in counters.items())
        flows.append(replace(flow, products=(*flow.products, *(each for each in counts if each[1]))))
    return replace(model, states=(*model.states, *(Quantity(name, ZERO) for name in counters)), flows=tuple(flows))


def with_delayed_states(model: Model, events: tuple[Event, ...]) -> tuple[Model, tuple[Event, ...], list[Call]]:
    """With a state in place of each delay, which the engine fills from the run's past; and the delays, in that order.

    A delay comes after those that stand within it, or within the derived values that it uses.
    """
    if not model.delays_with(events):
        return model, events, []
    states: dict[Call, Name] = {}

    def rule(node: Expression) -> Expression | None:
        if not (isinstance(node, Call) and node.function == "delay"):
            return None
        now, lag = map(lowered, node.arguments)
        past = states.setdefault(call("delay", now, lag), Name(f"#delay{len(states)}"))
        return past if isinstance(lag, Number) and lag.value > 0 else call("if", call(">", lag, ZERO), past, now)

    def lowered(expression: Expression) -> Expression:
        return rewrite(expression, rule)

    # A starting value is worked out before there is any past.
    model = replace(
        replace(model, states=(), parameters=()).rewritten(lowered), states=model.states, parameters=model.parameters
    )
    events = tuple(event.rewritten(lowered) for event in events)
    hidden = (Quantity(state.name, delay.arguments[0]) for delay, state in states.items())
    return replace(model, states=(*model.states, *hidden)), events, list(states)
