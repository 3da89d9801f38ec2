"""A model in which some parameters drift: each is multiplied by a hidden parameter, its *factor*, which a fit sets."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from ztui.model.events import Event
from ztui.model.expressions import ONE, Expression, Name, call, substitute
from ztui.model.model import Model, Quantity

_FACTOR = "#drift "


def factor_name(name: str) -> str:
    """Return the name of the hidden parameter that multiplies a drifting value."""
    return _FACTOR + name


def drifting_members(name: str, model: Model) -> tuple[str, ...]:
    """Return the parameters that a drift multiplies: all the members of a scale, or else the one of that name."""
    return model.scales[name].members if name in model.scales else (name,)


@lru_cache(maxsize=8)
def with_drift(model: Model, names: tuple[str, ...]) -> Model:
    """Return the model with a factor for each of these parameters or scales, as its last parameters."""
    factors = tuple(Quantity(factor_name(name), ONE) for name in names)
    model = replace(model, parameters=(*model.parameters, *factors))
    dynamics = replace(model, states=(), parameters=(), events=()).rewritten(lambda part: drifted(part, model))
    events = tuple(drifted_event(event, model) for event in model.events)
    return replace(dynamics, states=model.states, parameters=model.parameters, events=events)


def drifted(expression: Expression, model: Model) -> Expression:
    """Return the expression with each value that drifts in the model multiplied by its factor."""
    products = _products(model)
    return substitute(expression, products) if products else expression


def drifted_event(event: Event, model: Model) -> Event:
    """Return the event as it acts beside drift. It sets a parameter from own values, so no factor counts twice."""
    changed = event.rewritten(lambda part: drifted(part, model))
    assignments = tuple(
        own if own[0] in model.parameter_names else other for own, other in zip(event.assignments, changed.assignments)
    )
    return replace(changed, assignments=assignments)


@lru_cache(maxsize=8)
def _products(model: Model) -> dict[str, Expression]:
    products: dict[str, Expression] = {}
    for factor in model.parameter_names:
        if factor.startswith(_FACTOR):
            name = factor.removeprefix(_FACTOR)
            for member in dict.fromkeys((name, *drifting_members(name, model))):
                products[member] = call("*", products.get(member, Name(member)), Name(factor))
    return products
