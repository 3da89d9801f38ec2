"""Checks on the use of incidence() and delay(). Each raises InputError, to which the caller adds the file and line."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ztui.model.errors import InputError
from ztui.model.expressions import Expression, Inflow, calls_of, evaluate, inflows_in, needed, reach, written
from ztui.model.model import Event, Model
from ztui.model.text import rounded


def inflows_used(model: Model, *expressions: Expression) -> list[Inflow]:
    """What the expressions take the incidence of, directly or through derived values."""
    return inflows_in(*expressions, *dict(needed(model.definitions, *expressions)).values())


def check_no_incidence(model: Model, *expressions: Expression) -> None:
    if inflows_used(model, *expressions):
        raise InputError(
            "incidence is read off a run's rows, so no rate, event, outcome, delay or starting value can use it. "
            "For what has lately flowed in, add a state that counts it, and subtract its delay()."
        )


def check_inflows(model: Model, inflows: Iterable[Inflow]) -> None:
    """Refuse the incidence of a state that has an equation."""
    equations = dict(model.equations)
    for inflow in inflows:
        for name in inflow.states:
            if name in equations:
                raise InputError(f"incidence counts flows, and {name} has an equation. Write what enters it as a flow.")


def check_lags(model: Model, events: Iterable[Event], start: Mapping[str, float], *expressions: Expression) -> None:
    """Refuse a delay whose lag is negative or changes. `events` are a scenario's; `start` has the values at t = 0."""
    changing = model.changing(events)
    for lag in dict.fromkeys(delay.arguments[1] for delay in calls_of("delay", *expressions)):
        moving = sorted(reach(model.definitions, lag) & changing)
        if moving:
            raise InputError(
                f"a lag is a number or a parameter that stays as it is, and '{written(lag)}' changes with {moving[0]}."
            )
        value = evaluate(lag, start)
        if not value >= 0:  # NaN too
            raise InputError(f"the lag '{written(lag)}' must be at least 0, not {rounded(value)}.")
