"""The log's sentences on equilibria and their branches."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ztui.analysis.bifurcation.branches import MOST_BRANCHES, Continuation
from ztui.analysis.equilibria import ALL_FACES_UP_TO, MOST_EQUILIBRIA, NOT_LINEAR
from ztui.analysis.reproduction.number import basic_numbers, periodic_of
from ztui.analysis.reproduction.thresholds import SAMPLES, PeriodicThresholds
from ztui.analysis.vector_field import MAX_STATES
from ztui.model.text import listed_values, rounded
from ztui.results import Analysis, Array, Note, NoteKind, Threshold, Worded
from ztui.scenario.notations.basic import ParameterRange
from ztui.scenario.scenario import Scenario

_MOST_POINTS_NAMED = 8
_KINDS = {"real": "a branch point", "fold": "a fold", "hopf": "a Hopf point"}


def conserved_total_in_words(names: tuple[str, ...], weights: Array, start: Array) -> str:
    """Return a conserved total with its value, as in "S + I + R = 1000"."""
    terms = []
    for name, weight in zip(names, weights):
        if weight:
            sign = "-" if weight < 0 else "+"
            factor = "" if abs(weight) == 1 else f"{rounded(abs(weight))} "
            terms.append(f"{sign} {factor}{name}")
    return f"{' '.join(terms).removeprefix('+ ')} = {rounded(float(weights @ start), 6)}"


def headline(result: Analysis, were_sought: bool) -> Note:
    """Give R0, and count the equilibria by their stability."""
    counts = Counter(point.stability.replace(NOT_LINEAR, "that cannot be linearised") for point in result.equilibria)
    if counts:
        template = "Equilibria: {counts}."
    elif were_sought:
        template = "No equilibrium found."
    else:
        template = "Equilibria were not looked for."
    if result.R0 is not None:
        template = "R0 = {R0}. " + template
    words = ", ".join(f"{count} {stability}" for stability, count in counts.items())
    return Note.answer(NoteKind.EQUILIBRIA, template, R0=result.R0, counts=Worded(dict(counts), words))


def of_oscillations(scenario: Scenario, result: Analysis) -> Iterator[Note]:
    """Give the period, where there is one stable equilibrium and the slowest approach to it is a spiral."""
    stable = [point for point in result.equilibria if point.stability == "stable"]
    if len(stable) == 1 and stable[0].leading.imag:
        period = 2 * math.pi / abs(stable[0].leading.imag)
        template = "Near the stable one, damped oscillations have a period of {period}."
        yield Note.detail(NoteKind.OSCILLATION, template, period=Worded(period, scenario.clock.span(period)))


def caveats(scenario: Scenario, result: Analysis) -> Iterator[Note]:
    """Say what the list of equilibria leaves out, or takes for granted."""
    model = scenario.model
    kind = NoteKind.EQUILIBRIA
    if not model.infected:
        message = "For R0, mark the states that carry the infection with infected = true in the model."
        yield Note.detail(NoteKind.REPRODUCTION_NUMBER, message)
    if len(model.states) > MAX_STATES:
        template = "Equilibria are found for up to {limit} states, and this model has {states}."
        yield Note.warning(kind, template, limit=MAX_STATES, states=len(model.states))
        return
    if scenario.all_events:
        message = "Equilibria are those of the model between its events, with the parameters that it starts with."
        yield Note.detail(kind, message)
    if model.is_timed:
        yield Note.warning(kind, "The rates depend on t. Equilibria are those of the rates as they are at t = 0.")
    totals = list(dict.fromkeys(name for balance in result.balances for name in balance.moving))
    if totals:
        template = "At {count} of them a running total keeps growing: {totals}."
        yield Note.detail(kind, template, count=len(result.balances), totals=totals)
    if len(result.equilibria) >= MOST_EQUILIBRIA:
        template = "The list is incomplete: only the first {limit} equilibria are kept."
        yield Note.warning(kind, template, limit=MOST_EQUILIBRIA)
    elif len(model.states) > ALL_FACES_UP_TO and not scenario.analyse.at:
        template = (
            "The search may be incomplete. With over {limit} states it tries the likeliest kinds of equilibrium, and "
            "those that the flow or a known one leads to."
        )
        yield Note.detail(kind, template, limit=ALL_FACES_UP_TO)


def _special_point(scenario: Scenario, name: str, point: Threshold) -> Worded:
    words = f"{_KINDS[point.kind]} at {rounded(point.value, 6)}"
    if point.kind == "real" and scenario.model.infected and not periodic_of(scenario):
        r0 = basic_numbers(scenario, {name: np.array([point.value])}, 1).numbers[0]
        if abs(r0 - 1) < 1e-6:
            words += " (where R0 = 1)"
    return Worded(point.value, words)


def of_periodic_thresholds(span: ParameterRange, search: PeriodicThresholds) -> Iterator[Note]:
    """Say where in the span R0 over a period crosses 1."""
    if search.thresholds:
        values = [threshold.value for threshold in search.thresholds]
        template = "Over the period, R0 crosses 1 at {name} = {values:~6}."
        yield Note.answer(NoteKind.THRESHOLD, template, name=span.name, values=values)
    elif search.undefined_share < 1:
        template = "Over the period, R0 does not cross 1 at any of {steps} steps across this range."
        yield Note.answer(NoteKind.THRESHOLD, template, steps=SAMPLES)
    if search.undefined_share:
        template = (
            "R0 is not given at {share:.0%} of the values of {name} that were tried, so a threshold there is missed. "
            "A sweep of R0 says why."
        )
        yield Note.warning(NoteKind.THRESHOLD, template, share=search.undefined_share, name=span.name)


def of_continuation(continuation: Continuation) -> Iterator[Note]:
    """Name the special points along the parameter, and the branches that could not be followed."""
    family = continuation.family
    name = family.span.name
    yield _of_thresholds(continuation)
    for point in continuation.lost[:2]:  # each is the states, and then the parameter
        state = family.field.named(point[:-1])
        yield Note.warning(
            NoteKind.EQUILIBRIA,
            "A branch could not be followed past {name} = {value:~6} ({state}). Look for a rate that jumps or is "
            "undefined there. The part found is kept.",
            name=name,
            value=point[-1],
            state=Worded(state, listed_values(state, 6)),
        )
    if len(continuation.followed) >= MOST_BRANCHES:
        template = "Only the first {limit} branches were followed. Narrow the range."
        yield Note.warning(NoteKind.EQUILIBRIA, template, limit=MOST_BRANCHES)


def _of_thresholds(continuation: Continuation) -> Note:
    scenario = continuation.family.scenario
    name = continuation.family.span.name
    thresholds = continuation.thresholds
    if not continuation.followed:
        return Note.answer(NoteKind.THRESHOLD, "No equilibrium was found to follow along {name}.", name=name)
    if not thresholds:
        return Note.answer(NoteKind.THRESHOLD, "No threshold in this range.")
    if scenario.analyse.at:
        values = [threshold.value for threshold in thresholds]
        return Note.answer(NoteKind.THRESHOLD, "Stability changes at {name} = {values:~5}.", name=name, values=values)
    points: list[Worded | str] = [_special_point(scenario, name, point) for point in thresholds[:_MOST_POINTS_NAMED]]
    if len(thresholds) > _MOST_POINTS_NAMED:
        points.append(f"{len(thresholds) - _MOST_POINTS_NAMED} more")
    return Note.answer(NoteKind.THRESHOLD, "Along {name}: {points}.", name=name, points=points)
