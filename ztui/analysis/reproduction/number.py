"""R0 for many sets of values at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ztui.analysis.reproduction.infection_free import infection_free_of
from ztui.analysis.reproduction.matrices import NUMBERS_AT_ONCE, Doubt, Radii, next_generation_of
from ztui.analysis.reproduction.periodic import Periodic, repeated_events
from ztui.analysis.vector_field import check_has_rates, given_state
from ztui.compiler.hidden_states import own_states
from ztui.engines.launch import check_launch, engine_of
from ztui.results import Array
from ztui.scenario.scenario import Scenario
from ztui.scenario.staging import staged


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
        """Return a copy that holds only this point."""
        return Reproduction(*(array[..., point : point + 1].copy() for array in vars(self).values()))


def check_basic_numbers(scenario: Scenario) -> None:
    """Raise InputError for a model that has no rates, or that cannot be run over its period."""
    check_has_rates(scenario.model)
    periodic = periodic_of(scenario)
    if periodic:
        check_launch(Scenario(periodic.model), engine_of(periodic.linear))


def periodic_of(scenario: Scenario) -> Periodic | None:
    """Return the solver for R0 over the scenario's period; or None if it has no period, or nothing that repeats."""
    period = scenario.run.period
    if period and (scenario.model.is_timed or repeated_events(scenario)):
        return Periodic(scenario, period)
    return None


def basic_numbers(scenario: Scenario, varied: Mapping[str, Array], count: int) -> Reproduction:
    """Return R0 at `count` points, each with its own value of the `varied` names."""
    model = scenario.model
    if model.waits:
        scenario = staged(scenario, varied)
        point = basic_numbers(scenario, varied, count)
        return replace(point, y=own_states(scenario.model, point.y), start=own_states(scenario.model, point.start))
    size = len(model.states) + next_generation_of(model).growth.pattern.filled + infection_free_of(model).pattern.filled
    most = max(NUMBERS_AT_ONCE // size, 1)
    if count <= most:
        return _basic_numbers(scenario, varied, count)
    parts = []
    for first in range(0, count, most):
        part_varied = {name: values[first : first + most] for name, values in varied.items()}
        parts.append(vars(_basic_numbers(scenario, part_varied, min(most, count - first))))
    return Reproduction(**{name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]})


def _basic_numbers(scenario: Scenario, varied: Mapping[str, Array], count: int) -> Reproduction:
    periodic = periodic_of(scenario)
    matrices = next_generation_of(scenario.model)
    free = infection_free_of(scenario.model)
    start, p = given_state(scenario, varied, count)
    uninfected_start = start * ~free.is_infected[:, None] if scenario.analyse.at else free.put_back(start, p)
    y = uninfected_start.copy()
    bases = np.full(count, Basis.GIVEN)
    numbers = np.full(count, np.nan)
    doubts = np.full(count, Doubt.NOT_PERIODIC)
    which: Array | slice = slice(None)  # the points that can have a number
    if periodic:
        which = np.flatnonzero(periodic.repeats(start, p))
        if not which.size:
            return Reproduction(numbers, doubts, y, p, uninfected_start, bases)
        p[:, which] = periodic.parameters_in_cycle(y[:, which], p[:, which])

    def radii_at(points: Array | slice) -> Radii:
        if periodic:
            return periodic.numbers(y[:, points], p[:, points])
        return matrices.radius(matrices.program_at_zero(0.0, y[:, points], p[:, points]))

    if not scenario.analyse.at:
        settled = (periodic or free).settled(uninfected_start[:, which], p[:, which])
        has_settled = np.isfinite(settled).all(axis=0)
        y[:, which] = np.where(has_settled, settled, uninfected_start[:, which])
        bases[which] = np.where(has_settled, Basis.SETTLED, Basis.NEVER_SETTLES)
    numbers[which], doubts[which] = radii_at(which)

    has_lost_susceptibles = ((uninfected_start > 0) & (y == 0))[free.is_susceptible].any(axis=0)
    emptied = np.flatnonzero(has_lost_susceptibles & ~(numbers > 0))
    if emptied.size:  # the hosts may be left although their vectors are not
        infections = matrices.program_at_zero(0.0, y[:, emptied], p[:, emptied])[: matrices.infection_entry_count]
        emptied = emptied[~(infections > 0).any(axis=0)]
    if emptied.size:
        y[:, emptied] = uninfected_start[:, emptied]
        bases[emptied] = Basis.NOBODY_LEFT
        numbers[emptied], doubts[emptied] = radii_at(emptied)

    if not periodic:
        growth_doubts = matrices.growth.doubts(numbers, matrices.growth.program(0.0, y, p))
        doubts = np.where(doubts == Doubt.NONE, growth_doubts, doubts)
    return Reproduction(np.where(doubts == Doubt.NONE, numbers, np.nan), doubts, y, p, uninfected_start, bases)


def settled_states(scenario: Scenario, varied: Mapping[str, Array]) -> list[Array]:
    """The equilibrium without infection at one point, if the model has infected states and settles to one."""
    if not scenario.model.infected:
        return []
    reproduction = basic_numbers(scenario.with_settings(at=(), period=None), varied, 1)
    return [reproduction.y[:, 0]] if reproduction.bases[0] == Basis.SETTLED else []
