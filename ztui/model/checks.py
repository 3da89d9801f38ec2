"""Checks on incidence(), delay() and waits. Each raises InputError, to which the caller adds the file and line."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache

from ztui.model.errors import InputError
from ztui.model.events import Event
from ztui.model.expressions import (
    ONE,
    ZERO,
    Expression,
    Inflow,
    Number,
    added,
    call,
    calls_of,
    evaluate,
    inflows_in,
    needed,
    reach,
    written,
)
from ztui.model.model import Model
from ztui.model.random_values import RandomValue
from ztui.model.text import rounded
from ztui.model.waits import SHARES_TOLERANCE, check_shares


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


def check_waits(model: Model, start: Mapping[str, float]) -> None:
    """Refuse a wait that is impossible, or shares that do not add up to 1. `start` has the values at t = 0."""
    for state, waits in model.waits.items():
        for wait in waits.values():
            wait.check(start)
        check_shares(state, waits.values(), start)


def check_no_states(model: Model, subject: str, *expressions: Expression) -> None:
    """Refuse expressions that depend on a state. `subject` says what they are, as in "a wait"."""
    states = reach(model.definitions, *expressions).intersection(model.state_names)
    if states:
        raise InputError(f"{subject} cannot depend on the state {min(states)}. Use numbers and parameters, or a rate.")


def check_untraced(model: Model, lead: str, alternative: str) -> None:
    """Refuse tracing where the engine is not the user's to choose. `lead` says what needs well-mixed flows."""
    if model.agents.tracings:
        raise InputError(
            f"{lead} flows in which everyone meets everyone, so there are no contacts to trace. "
            f"Take [[tracing]] out of the model. {alternative}"
        )


@lru_cache(maxsize=8)
def conditions_on_individuals(model: Model) -> tuple[Expression, ...]:
    """Return what `check_waits` and `Agents.check` ask of the values, so that many runs can be tested at once."""
    agents = model.agents
    waits = model.every_wait
    sizes = [layer.sizes for layer in agents.layers if isinstance(layer.sizes, RandomValue)]
    drawn = [*(wait.length for wait in waits), *sizes, *dict(agents.traits).values()]
    drawn += [tracing.after for tracing in agents.tracings]
    chances = [*(wait.share for wait in waits), *(reach for tracing in agents.tracings for reach in tracing.reaches)]
    excesses = (added([*(wait.share for wait in one.values()), Number(-1.0)]) for one in model.waits.values())
    return (
        *(value.is_possible for value in drawn),
        *(call(">", wait.length.mean, ZERO) for wait in waits),
        *(call(">=", size.mean, ONE) for size in sizes),
        *(call(">=", amount, ZERO) for amount in (*chances, *agents.in_run)),
        *(call("<=", chance, ONE) for chance in chances),
        *(call("<=", call("abs", excess), Number(SHARES_TOLERANCE)) for excess in excesses),
    )
