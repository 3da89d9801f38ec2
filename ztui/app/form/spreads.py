"""How the form makes a value uncertain, and moves or widens its distribution."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable
from dataclasses import replace

from ztui.model.distributions import Distribution
from ztui.model.errors import InputError
from ztui.model.model import Quantity
from ztui.model.random_values import BY_THEIR_ENDS
from ztui.scenario.notations.uncertainty import Uncertain
from ztui.scenario.scenario import Scenario

_USUAL_SPREAD = 0.25  # of the value, to either side
_USUAL_TIME_SPREAD = 0.05  # of the run's span
_OF_VALUES = (*BY_THEIR_ENDS, "fixed")  # all their arguments are values


def spread_of(scenario: Scenario, name: str) -> Uncertain | None:
    """Return the distribution or the list of draws that the value has, if any."""
    entries = (entry for entry in reversed(scenario.uncertainty.uncertain) if entry.name == name and not entry.source)
    return next(entries, None)


def with_spread(scenario: Scenario, name: str, spread: Uncertain | str | None) -> Scenario:
    """Return the scenario with this in place of the value's spread, or with None certain of the value."""
    entries = scenario.uncertainty.uncertain
    texts = [str(spread or "") if entry.name == name else str(entry) for entry in entries]
    return scenario.with_settings(uncertain=[*texts, str(spread or "")])


def usual_spread(scenario: Scenario, name: str) -> Uncertain:
    """Return a triangular distribution around the value, within its bounds."""
    quantity = scenario.model.quantities[name]
    value = scenario.start()[name]
    width = _USUAL_SPREAD * (abs(value) or min(quantity.high - quantity.low, 1.0))
    if scenario.is_event_time(name):
        width = _USUAL_TIME_SPREAD * scenario.run.t_end
    ends = tuple(_tidy(end, quantity) for end in (value - width, value, value + width))
    if ends[0] == ends[2]:
        raise InputError(f"the bounds of {name} leave it no room to be uncertain.")
    return Uncertain(name, Distribution("triangular", ends))


def following(before: Scenario, after: Scenario, name: str) -> Scenario:
    """Return `after`, with the spread of a value moved as that has moved: in proportion, or for a time by as much."""
    spread = spread_of(after, name)
    if not spread:
        return after
    old = before.start()[name]
    new = after.start()[name]
    is_logarithmic = bool(spread.distribution and spread.distribution.family.startswith(("log", "exp")))
    if old * new > 0 and (is_logarithmic or not after.is_event_time(name)):
        return _changed(after, spread, lambda x: x * new / old, new / old)
    return _changed(after, spread, lambda x: x + new - old, 1.0)


def widened(scenario: Scenario, spread: Uncertain, factor: float) -> Scenario:
    """Return the scenario with the spread so many times as wide, around its middle."""
    if spread.draws:
        middle = statistics.median(spread.draws)
        return _changed(scenario, spread, lambda x: middle + factor * (x - middle), factor)
    assert spread.distribution
    family = spread.distribution.family
    arguments = spread.distribution.arguments
    if family == "loguniform":
        middle = math.sqrt(arguments[0] * arguments[1])
        return _changed(scenario, spread, lambda x: middle * (x / middle) ** factor, factor)
    if family == "lognormal":
        wider = Distribution(family, (arguments[0], _tidy(factor * arguments[1])))
        return with_spread(scenario, spread.name, Uncertain(spread.name, wider))
    if family == "exponential":
        raise InputError("an exponential's width is its mean. Enter chooses another distribution.")
    middle = {"uniform": statistics.fmean(arguments), "triangular": statistics.median(arguments)}.get(
        family, arguments[0]
    )
    return _changed(scenario, spread, lambda x: middle + factor * (x - middle), factor)


def _changed(scenario: Scenario, spread: Uncertain, move: Callable[[float], float], sd_factor: float) -> Scenario:
    """Apply `move` to the draws, or to those of a distribution's arguments that are values, and scale any sd."""
    quantity = scenario.model.quantities[spread.name]
    if spread.draws:
        return with_spread(
            scenario, spread.name, replace(spread, draws=tuple(_tidy(move(x), quantity) for x in spread.draws))
        )
    assert spread.distribution
    family = spread.distribution.family
    first, *others = arguments = spread.distribution.arguments
    if family in _OF_VALUES:
        arguments = tuple(_tidy(move(x), quantity) for x in arguments)
    elif family == "lognormal":
        arguments = (_tidy(math.log(max(move(math.exp(first)), 1e-100))), *others)
    elif family == "exponential":
        arguments = (_tidy(1 / max(move(1 / first), 1e-100)),)
    else:
        arguments = (_tidy(move(first)), _tidy(sd_factor * others[0]))
    return with_spread(scenario, spread.name, Uncertain(spread.name, Distribution(family, arguments)))


def _tidy(value: float, quantity: Quantity | None = None) -> float:
    value = float(f"{value:.6g}")
    return min(max(value, quantity.low), quantity.high) if quantity else value
