"""The log's sentences on equilibria and their branches."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ztui.analysis.bifurcation.branches import MOST_BRANCHES, Continuation
from ztui.analysis.equilibria import ALL_FACES_UP_TO, MOST_EQUILIBRIA, NOT_LINEAR
from ztui.analysis.reproduction.number import basic_numbers, periodic_of
from ztui.analysis.reproduction.thresholds import SAMPLES, PeriodicThresholds
from ztui.analysis.vector_field import MAX_STATES
from ztui.model.text import listed, listed_values, rounded
from ztui.results import Analysis, Array, Note, Rank, Threshold
from ztui.scenario.notations import ParameterRange
from ztui.scenario.scenario import Scenario

_MOST_TOLD = 8
_KINDS = {"real": "a branch point", "fold": "a fold", "hopf": "a Hopf point"}


def told_total(names: tuple[str, ...], weights: Array, start: Array) -> str:
    """A conserved total with its value: "S + I + R = 1000"."""
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else rounded(abs(weight)) + ' '}{name}"
        for name, weight in zip(names, weights)
        if weight
    ]
    return f"{' '.join(terms).removeprefix('+ ')} = {rounded(float(weights @ start), 6)}"


def headline(result: Analysis) -> Note:
    verdicts = [each.stability.replace(NOT_LINEAR, "that cannot be linearised") for each in result.equilibria]
    counts = ", ".join(f"{verdicts.count(kind)} {kind}" for kind in dict.fromkeys(verdicts))
    number = f"R0 = {rounded(result.R0)}. " if result.R0 is not None else ""
    none = "No equilibrium found." if len(result.states) <= MAX_STATES else "Equilibria were not looked for."
    return Note(number + (f"Equilibria: {counts}." if verdicts else none), Rank.ANSWER)


def of_oscillations(scenario: Scenario, result: Analysis) -> Iterator[Note]:
    """Where there is one stable equilibrium, and the slowest approach to it is a spiral."""
    stable = [each for each in result.equilibria if each.stability == "stable"]
    if len(stable) == 1 and (frequency := abs(stable[0].leading.imag)):
        period = scenario.clock.span(2 * math.pi / frequency)
        yield Note(f"Near the stable one, damped oscillations have a period of {period}.")


def caveats(scenario: Scenario, result: Analysis) -> Iterator[Note]:
    model = scenario.model
    if not model.infected:
        yield Note("For R0, mark the states that carry the infection with infected = true in the model.")
    if len(model.states) > MAX_STATES:
        yield Note(
            f"Equilibria are found for up to {MAX_STATES} states, and this model has {len(model.states):,}.",
            Rank.WARNING,
        )
        return
    if scenario.all_events:
        yield Note("Equilibria are those of the model between its events, with the parameters that it starts with.")
    if model.is_timed:
        yield Note("The rates depend on t. Equilibria are those of the rates as they are at t = 0.", Rank.WARNING)
    if running := [*dict.fromkeys(name for each in result.balances for name in each.moving)]:
        yield Note(f"At {len(result.balances)} of them a running total keeps growing: {listed(running)}.")
    if len(result.equilibria) >= MOST_EQUILIBRIA:
        yield Note(f"The list is incomplete: only the first {MOST_EQUILIBRIA} equilibria are kept.", Rank.WARNING)
    elif len(model.states) > ALL_FACES_UP_TO and not scenario.analyse.at:
        yield Note(
            f"The search may be incomplete. With over {ALL_FACES_UP_TO} states it tries the likeliest kinds of "
            "equilibrium, and those that the flow or a known one leads to."
        )


def _special_point(scenario: Scenario, name: str, point: Threshold) -> str:
    told = f"{_KINDS[point.kind]} at {rounded(point.value, 6)}"
    if point.kind != "real" or not scenario.model.infected or periodic_of(scenario):
        return told
    number = basic_numbers(scenario, {name: np.array([point.value])}, 1).numbers[0]
    return f"{told} (where R0 = 1)" if abs(number - 1) < 1e-6 else told


def of_periodic_thresholds(span: ParameterRange, found: PeriodicThresholds) -> Iterator[Note]:
    if found.thresholds:
        values = listed(rounded(threshold.value, 6) for threshold in found.thresholds)
        yield Note(f"Over the period, R0 crosses 1 at {span.name} = {values}.", Rank.ANSWER)
    elif found.undefined_share < 1:
        yield Note(f"Over the period, R0 does not cross 1 at any of {SAMPLES} steps across this range.", Rank.ANSWER)
    if found.undefined_share:
        yield Note(
            f"R0 is not given at {found.undefined_share:.0%} of the values of {span.name} that were tried, so a "
            "threshold there is missed. A sweep of R0 says why.",
            Rank.WARNING,
        )


def of_continuation(continuation: Continuation) -> Iterator[Note]:
    family, found = continuation.family, continuation.thresholds
    name = family.span.name
    if not continuation.followed:
        yield Note(f"No equilibrium was found to follow along {name}.", Rank.ANSWER)
    elif not found:
        yield Note("No threshold in this range.", Rank.ANSWER)
    elif family.scenario.analyse.at:
        yield Note(f"Stability changes at {name} = {listed(rounded(each.value, 5) for each in found)}.", Rank.ANSWER)
    else:
        told = [_special_point(family.scenario, name, each) for each in found[:_MOST_TOLD]]
        told += [f"{len(found) - _MOST_TOLD} more"] if len(found) > _MOST_TOLD else []
        yield Note(f"Along {name}: {listed(told)}.", Rank.ANSWER)
    for z in continuation.lost[:2]:
        state = listed_values(dict(zip(family.field.model.state_names, z[:-1].tolist())), 6)
        yield Note(
            f"A branch could not be followed past {name} = {rounded(z[-1], 6)} ({state}). Look for a rate that jumps "
            "or is undefined there. The part found is kept.",
            Rank.WARNING,
        )
    if len(continuation.followed) >= MOST_BRANCHES:
        yield Note(f"Only the first {MOST_BRANCHES} branches were followed. Narrow the range.", Rank.WARNING)
