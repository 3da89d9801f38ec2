"""The random walk that a drifting value follows, and runs of a model along such paths.

A drifting value is its own value times exp(u). u is constant between two *knots*, and from one such *step* to the next
it is an Ornstein-Uhlenbeck process: du = -pull u dt + size dW. It starts in that process's stationary distribution.
A *path* holds u as [step, drifting value], flattened.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ztui.engines.base import Engine
from ztui.inference.data.observations import Observations
from ztui.inference.observing.reporting import check_has_segments
from ztui.inference.space import ParameterSpace
from ztui.model.calendar import UNITS, seconds_in
from ztui.model.drift import drifted_event, drifting_members, with_drift
from ztui.model.errors import InputError
from ztui.model.events import expressions_of
from ztui.model.expressions import evaluate, names_in, reach
from ztui.model.text import counted, rounded
from ztui.results import Array
from ztui.scenario.notations.fitting import Prior, drift_parameters
from ztui.scenario.scenario import Scenario

MAX_DRIFTS = 6
FEWEST_ROWS = 6
WILDEST_LOG = 12.0  # of u; a rate so far from its own value would only hold up the solver
# The default priors are for a week, or as near to that as one to seven rows come.
_WEEKLY_CHANGE = 0.1  # the mean of an exponential prior for the sd of a week's change in u
_MEMORY = 10  # weeks; one over it is the median of the pull's log-normal prior
_PULL_SPREAD = 1.2


class Transitions(NamedTuple):
    """Each step's u is normal, about `decays` times that of the step before. Both are [drifting value, step, point]."""

    decays: Array
    variances: Array


class CommonDrift(NamedTuple):
    """The part of some draws' paths that all places share, with the walk that it follows."""

    paths: Array  # [draw, step × drifting value], the best first; 0 for a value whose drift is not shared
    sizes: Array  # [drifting value]
    pulls: Array


@dataclass(frozen=True, eq=False)
class Walk:
    """The drifting values of a fit, and the times at which they change."""

    names: tuple[str, ...]
    parameters: tuple[tuple[str, str], ...]  # for each, the names of the size of its steps and of its pull
    knots: Array  # from 0 to the last fitted row
    spacing: float  # of the knots after those

    @classmethod
    def of(cls, scenario: Scenario, data: Observations, space: ParameterSpace) -> Walk | None:
        """Return the walk of the setting `drift`, or None if it is empty. Raises InputError where there can be none."""
        names = scenario.fit.drift
        if not names:
            return None
        _check_model_and_data(scenario, data)
        for name in names:
            _check_is_followed(name, scenario, data)
            _check_keeps_shapes(name, scenario)
            _check_is_positive(name, scenario, space)
        return cls(names, tuple(drift_parameters(name, scenario.model) for name in names), data.knots, data.spacing)

    def knots_to(self, end: float) -> Array:
        """Return the knots, with as many more as it takes to reach the time `end`."""
        more = math.ceil((end - self.knots[-1]) / self.spacing - 1e-9)
        return self._knots_of(len(self.knots) - 1 + max(more, 0))

    def _knots_of(self, steps: int) -> Array:
        return np.append(self.knots, self.knots[-1] + self.spacing * np.arange(1, steps - len(self.knots) + 2))

    def continuation(self, paths: Array, sizes: Array, pulls: Array, end: float, rng: np.random.Generator) -> Array:
        """Return random further steps of `paths` [point, ...] up to `end`, given `sizes` and `pulls` [value, point]."""
        knots = self.knots_to(end)[len(self.knots) - 2 :]
        decays, variances = transitions(knots, sizes, pulls)
        logs = [paths[:, -len(self.names) :].T]
        for step in range(1, len(knots) - 1):
            logs.append(decays[:, step] * logs[-1] + np.sqrt(variances[:, step]) * rng.standard_normal(sizes.shape))
        return np.concatenate(logs).T[:, len(self.names) :].clip(-WILDEST_LOG, WILDEST_LOG)

    def followed(self, engine: Engine, paths: Array) -> Iterator[None]:
        """Take the runs of a `drifting` scenario to their end, each along one of the `paths` [run, ...]."""
        batch = engine.batch
        count = len(self.names)
        factors = np.exp(paths.reshape(len(paths), -1, count)).transpose(2, 1, 0)  # [value, step, run]
        knots = self._knots_of(factors.shape[1])
        for step, end in enumerate([*knots[1:-1].tolist(), np.inf]):
            batch.parameters[-count:] = factors[:, step]
            yield from engine.advance_to(end)
        steps = steps_at(knots, batch.output_times)
        first = len(batch.parameters) - count
        batch.given_rows = {first + index: factors[index, steps].T for index in range(count)}


def steps_at(knots: Array, times: Array) -> Array:
    """Return the step in force at each time. At a knot it is the one that ends there, which its count tells of."""
    return (np.searchsorted(knots, times * (1 - 1e-12)) - 1).clip(0, len(knots) - 2)


def transitions(knots: Array, sizes: Array, pulls: Array) -> Transitions:
    """Return how the steps between these knots follow one another, given `sizes` and `pulls` [value, point]."""
    waits = np.diff((knots[:-1] + knots[1:]) / 2, prepend=-np.inf)
    exponents = -pulls[:, None] * waits[:, None]
    return Transitions(np.exp(exponents), -np.expm1(2 * exponents) * (sizes**2 / (2 * pulls))[:, None])


def drifting(scenario: Scenario) -> Scenario:
    """Return the scenario with a factor for each value that drifts, as the last parameters of its model."""
    if not scenario.fit.drift:
        return scenario
    model = with_drift(scenario.model, scenario.fit.drift)
    return replace(scenario, model=model, events=tuple(drifted_event(event, model) for event in scenario.events))


def typical_span(scenario: Scenario, data: Observations) -> float:
    """Return the time over which the default priors of a drift are stated: a week, within one to seven rows."""
    unit = data.calendar.unit if data.calendar else seconds_in(scenario.model.time_unit)
    week = UNITS["week"] / unit if unit else math.inf
    return float(np.clip(week, data.spacing, 7 * data.spacing))


def default_priors(scenario: Scenario, data: Observations) -> Iterator[Prior]:
    """Yield the priors of the size and the pull of each drift."""
    for name in scenario.fit.drift:
        span = typical_span(scenario, data)
        size, pull = drift_parameters(name, scenario.model)
        yield Prior(size, "exponential", (math.sqrt(span) / _WEEKLY_CHANGE,))
        yield Prior(pull, "lognormal", (-math.log(_MEMORY * span), _PULL_SPREAD))


def _check_model_and_data(scenario: Scenario, data: Observations) -> None:
    count = len(scenario.fit.drift)
    if count > MAX_DRIFTS:
        raise InputError(f"drift: {count} values would drift; the limit is {MAX_DRIFTS}. A grouped value is one.")
    if scenario.model.delays_with(scenario.events):
        raise InputError(
            "drift: a model with a delay needs its whole past, so it cannot drift. Use a chain of states in its "
            "place, or --lag if it is the reports that come late."
        )
    rows = len(np.unique(data.t[data.is_known.any(axis=0)]))
    if rows < FEWEST_ROWS:
        raise InputError(
            f"drift: {counted(rows, 'row')} cannot show a change over time; it takes {FEWEST_ROWS}. Give more rows, "
            "or leave out --drift."
        )
    for index in range(len(data.series)):
        check_has_segments(data, index)


def _check_keeps_shapes(name: str, scenario: Scenario) -> None:
    """Refuse a drift that would move a wait's end from stage to stage, which is too abrupt for the smoother."""
    model = scenario.model
    if not model.waits:
        return
    start = scenario.start()
    quantities = {one: start[one] for one in model.quantities if one not in model.scales}
    drifted_start = model.start(quantities | {one: 1.01 * start[one] for one in drifting_members(name, model)})
    for length in (wait.length for wait in model.every_wait):
        before, after = (evaluate(length.sd, at) / evaluate(length.mean, at) for at in (start, drifted_start))
        if abs(after - before) > 1e-9:
            raise InputError(
                f"drift: {name} would change the shape of the wait {length}. Write its sd as a share of its mean, "
                "as in gamma(mean=m, sd=m / 2), and let the mean drift."
            )


def _check_is_followed(name: str, scenario: Scenario, data: Observations) -> None:
    model = scenario.model
    members = {name, *drifting_members(name, model)}
    observed = [series.expression for series in data.series]
    if members & reach(model.definitions, *model.dynamics, *expressions_of(scenario.all_events), *observed):
        return
    users = [quantity.name for quantity in model.parameters if members & names_in(quantity.value)]
    if users:
        raise InputError(
            f"drift: nothing follows {name} during a run, since the parameter {users[0]} is worked out from it only "
            f"once. Let {users[0]} drift, or move it to [derived]."
        )
    raise InputError(
        f"drift: nothing follows {name} during a run. Name a parameter that a rate or an observation uses."
    )


def _check_is_positive(name: str, scenario: Scenario, space: ParameterSpace) -> None:
    model = scenario.model
    start = scenario.start()
    priors = {block.name: block.prior for block in space.scalars}
    members = drifting_members(name, model)
    rule = "drift: only a positive value can drift, since its logarithm does, and"
    for member in members:
        low = model.quantities[member].low
        if member in priors and priors[member].low < 0:
            raise InputError(
                f"{rule} the prior of {member} lets it be negative. Give it a lognormal prior, or min = 0 in the model."
            )
        if member not in priors and start[member] < 0:
            raise InputError(f"{rule} {member} is {rounded(start[member])}. Write the model with its opposite.")
        if member not in priors and -math.inf < low < 0:
            raise InputError(f"{rule} {member} can be negative, down to {rounded(low)}. Give it min = 0 in the model.")
    if not any(member in priors or start[member] > 0 for member in members):
        raise InputError(f"{rule} {name} is 0. Set it above 0, or free it.")
