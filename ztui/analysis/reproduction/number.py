"""R0 for many sets of values at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ztui.analysis.reproduction.infection_free import infection_free_of
from ztui.analysis.reproduction.matrices import NUMBERS_AT_ONCE, Doubt, next_generation_of
from ztui.analysis.reproduction.periodic import Periodic, repeated_events
from ztui.analysis.vector_field import check_has_rates, given_state
from ztui.engines.launch import engine_of, prepare
from ztui.results import Array, Waiting
from ztui.scenario.scenario import Scenario


class Basis(IntEnum):
    """Why R0 was taken at its state."""

    GIVEN = 0
    SETTLED = 1
    NEVER_SETTLES = 2  # these two take the start as it stands
    NOBODY_LEFT = 3


@dataclass(frozen=True, eq=False)
class Reproduction:
    """R0 at many points, which the last axis of each array counts."""

    numbers: Array  # NaN where there is a doubt
    doubts: Array  # of Doubt
    y: Array  # [state, point]: where it was taken, or with a period where that begins
    p: Array  # [parameter, point]
    start: Array  # [state, point]: with the infected put back
    bases: Array  # of Basis

    def at(self, point: int) -> Reproduction:
        return Reproduction(*(array[..., point : point + 1].copy() for array in vars(self).values()))


def prepare_basic_numbers(scenario: Scenario) -> Iterator[Waiting]:
    """Refuse a model that has no rates, and say so if there will be a wait for the compiler."""
    check_has_rates(scenario.model)
    if periodic := periodic_of(scenario):
        yield from prepare(Scenario(scenario.model), engine_of(periodic.linear))


def periodic_of(scenario: Scenario) -> Periodic | None:
    """None where there is no period, or nothing that could have one."""
    period = scenario.run.period
    return Periodic(scenario, period) if period and (scenario.model.is_timed or repeated_events(scenario)) else None


def basic_numbers(scenario: Scenario, varied: Mapping[str, Array], count: int) -> Reproduction:
    """R0 at `count` points, each with its own value of the `varied` names."""
    model = scenario.model
    size = len(model.states) + next_generation_of(model).growth.pattern.filled + infection_free_of(model).pattern.filled
    if count <= (most := max(NUMBERS_AT_ONCE // size, 1)):
        return _basic_numbers(scenario, varied, count)
    parts = [
        _basic_numbers(scenario, {name: each[i : i + most] for name, each in varied.items()}, min(most, count - i))
        for i in range(0, count, most)
    ]
    return Reproduction(*(np.concatenate(arrays, axis=-1) for arrays in zip(*(vars(part).values() for part in parts))))


def _basic_numbers(scenario: Scenario, varied: Mapping[str, Array], count: int) -> Reproduction:
    model, periodic = scenario.model, periodic_of(scenario)
    matrices, free = next_generation_of(model), infection_free_of(model)
    start, p = given_state(scenario, varied, count)
    standing = start * ~free.is_infected[:, None] if scenario.analyse.at else free.put_back(start, p)
    y, bases = standing.copy(), np.full(count, Basis.GIVEN)
    numbers, doubts = np.full(count, np.nan), np.full(count, Doubt.NOT_PERIODIC)
    which: Array | slice = slice(None)
    if periodic:
        if not (which := np.flatnonzero(periodic.repeats(start, p))).size:
            return Reproduction(numbers, doubts, y, p, standing, bases)
        p[:, which] = periodic.parameters_in_cycle(y[:, which], p[:, which])

    def take(points: Array | slice) -> None:
        if periodic:
            numbers[points], doubts[points] = periodic.numbers(y[:, points], p[:, points])
        else:
            numbers[points], doubts[points] = matrices.radius(matrices.program_at_zero(0.0, y[:, points], p[:, points]))

    if not scenario.analyse.at:
        settled = (periodic or free).settled(standing[:, which], p[:, which])
        has_settled = np.isfinite(settled).all(axis=0)
        y[:, which] = np.where(has_settled, settled, standing[:, which])
        bases[which] = np.where(has_settled, Basis.SETTLED, Basis.NEVER_SETTLES)
    take(which)
    emptied = np.flatnonzero(((standing > 0) & (y == 0))[free.is_susceptible].any(axis=0) & ~(numbers > 0))
    if emptied.size:  # the hosts may be left although their vectors are not
        infections = matrices.program_at_zero(0.0, y[:, emptied], p[:, emptied])[: matrices.f_count]
        emptied = emptied[~(infections > 0).any(axis=0)]
    if emptied.size:
        y[:, emptied], bases[emptied] = standing[:, emptied], Basis.NOBODY_LEFT
        take(emptied)
    if not periodic:
        checked = matrices.growth.doubts(numbers, matrices.growth.program(0.0, y, p))
        doubts = np.where(doubts == Doubt.NONE, checked, doubts)
    return Reproduction(np.where(doubts == Doubt.NONE, numbers, np.nan), doubts, y, p, standing, bases)


def settled_states(scenario: Scenario, varied: Mapping[str, Array]) -> list[Array]:
    """The equilibrium without infection at one point, if the model has infected states and settles to one."""
    if not scenario.model.infected:
        return []
    found = basic_numbers(scenario.with_settings(at=(), period=None), varied, 1)
    return [found.y[:, 0]] if found.bases[0] == Basis.SETTLED else []
