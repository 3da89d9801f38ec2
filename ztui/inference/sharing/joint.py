"""Climbs the joint posterior of many places, and draws from the normal approximation at its top."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ztui.execution.processes import Mapper
from ztui.inference.drift.walk import default_priors
from ztui.inference.priors import TruncatedPrior
from ztui.inference.sharing import place as tasks
from ztui.inference.sharing.centre import Centre, Joint, Roles, joint_of
from ztui.inference.sharing.place import Place, Position, posterior_of
from ztui.inference.space import ParameterSpace, Role, Scalar
from ztui.model.errors import InputError, unknown
from ztui.results import Array, Waiting
from ztui.scenario.scenario import Scenario

MAX_COMMON_STEPS = 1200
_MOST_ITERATIONS = 40
_LEAST_SHARE = 0.25
_STEP_SHARES = np.array([1, 1.6, 0.7, 0.45, 0.25, 0.1, 0.03, 0.005])
_LONGEST_STEP = 1.0
_GAIN_PER_PLACE = 0.05  # in the log posterior, below which the fit has converged
_FIRST_SPREAD = 0.5


class Draws(NamedTuple):
    """A place's best coordinates and then its draws, with the common path of each."""

    position: Position
    coordinates: Array  # [1 + draw, coordinate]
    commons: Array  # [1 + draw, step × drifting value]


@dataclass(eq=False)
class JointFit:
    """The search, and where it has got to. A place that the model cannot follow drops out of the `positions`."""

    places: Mapping[str, Place]
    centre: Centre
    roles: dict[str, Roles]
    positions: dict[str, Position]
    joint: Joint | None = None
    has_converged: bool = False

    @classmethod
    def of(cls, places: Mapping[str, Place]) -> JointFit:
        """Prepare the fit. Raises InputError if what is to be shared or pooled is not fitted."""
        first = next(iter(places.values()))
        posterior = posterior_of(first)
        shared, pooled = (labels_of(first, setting) for setting in ("shared", "pooled"))
        for name in set(shared) & set(pooled):
            raise InputError(f"{name} cannot be both shared and pooled. Choose one.")
        blocks = {block.name: replace(block, role=Role.MODEL) for block in posterior.space.scalars}
        space = ParameterSpace(tuple(blocks[name] for name in (*shared, *pooled)))
        knots, walk_space = _common_walk(first)
        values = np.zeros(space.size + len(knots) - 1)
        centre = Centre(
            space, values, np.full(len(pooled), _FIRST_SPREAD), knots, walk_space, np.zeros(walk_space.size)
        )
        roles = {name: Roles.of(posterior_of(place).space.labels, shared, pooled) for name, place in places.items()}
        return cls(places, centre, roles, {})

    def run(self, mapped: Mapper) -> Generator[Waiting, None, None]:
        """Find the joint mode."""
        names = list(self.places)
        found = yield from mapped(tasks.started, [(place,) for place in self.places.values()], 0, 0.1)
        self.positions = {name: position for name, position in zip(names, found) if position}
        if not self.positions:
            return
        starts = [position.coordinates[np.append(*self.roles[name][:2])] for name, position in self.positions.items()]
        self.centre.values[: self.centre.space.size] = np.median(starts, axis=0)
        for name, position in self.positions.items():
            position.coordinates[self.roles[name].shared] = self.centre.values[: self.centre.shared_count]
        yield from self._climb(mapped, 0.1, 0.55)

    def _climb(self, mapped: Mapper, start: float, end: float) -> Generator[Waiting, None, None]:
        share = 1.0
        last_step = None
        for iteration in range(_MOST_ITERATIONS):
            progress = [end - (end - start) * 0.85**step for step in (iteration, iteration + 0.8, iteration + 1)]
            common = self._commons(self.centre.values[None])[0]
            calls = [(self.places[name], position, common) for name, position in self.positions.items()]
            found = yield from mapped(tasks.site_at, calls, *progress[:2])
            sites = {name: site for name, site in zip(self.positions, found) if site}
            self.positions = {name: site.position for name, site in sites.items()}
            if not sites:
                return
            self.joint = joint = joint_of(self.centre, list(sites.values()), [self.roles[name] for name in sites])
            self.centre = joint.centre
            self.has_converged = joint.gain < _GAIN_PER_PLACE * len(sites)
            if self.has_converged or iteration == _MOST_ITERATIONS - 1:
                return
            if self._scenario.fit.drift:  # its derivatives are not those of one function, which a search could follow
                turns_back = last_step is not None and last_step @ joint.step < 0
                share = max(share / 2, _LEAST_SHARE) if turns_back else min(1.5 * share, 1.0)
                last_step = joint.step
            else:
                share = yield from self._best_share(joint, mapped, *progress[1:])
            coordinates, values = self._moved(joint, np.array([share]))
            self.centre = replace(self.centre, values=values[0])
            self.positions = {
                name: one._replace(coordinates=coordinates[name][0]) for name, one in self.positions.items()
            }

    @property
    def _scenario(self) -> Scenario:
        return next(iter(self.places.values())).scenario

    def _moved(self, joint: Joint, shares: Array) -> tuple[dict[str, Array], Array]:
        """Return the places' coordinates and the centre's values, after each of these shares of the step."""
        changes = np.outer(shares * _LONGEST_STEP / np.abs(joint.step).max(initial=_LONGEST_STEP), joint.step)
        coordinates = {
            name: joint.moved(index, self.roles[name], position.coordinates, changes, shares)
            for index, (name, position) in enumerate(self.positions.items())
        }
        return coordinates, self.centre.values + changes

    def _best_share(self, joint: Joint, mapped: Mapper, start: float, end: float) -> Generator[Waiting, None, float]:
        """Return the share of the step at which the joint posterior is highest, where nothing drifts."""
        trials, values = self._moved(joint, _STEP_SHARES)
        calls = [(self.places[name], trial) for name, trial in trials.items()]
        total = self.centre.space.from_coordinates(values).log_density
        for name, log_densities in zip(trials, (yield from mapped(tasks.log_densities, calls, start, end))):
            total = total + log_densities + self.centre.log_pooling(self.roles[name], trials[name], values)
        return float(_STEP_SHARES[np.fmax(total, -np.inf).argmax()])

    def _commons(self, values: Array) -> Array:
        """Return the common paths [point, step × drifting value] of the centre's `values` [point, value]."""
        scenario = self._scenario
        is_shared = [name == scenario.fit.shared_drift for name in scenario.fit.drift]
        return np.multiply.outer(self.centre.path(values), is_shared).reshape(len(values), -1)

    def centre_draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return the centre's best values and then so many draws, in pairs on opposite sides of it."""
        assert self.joint
        steps = rng.standard_normal((count // 2, len(self.centre.values))) @ self.joint.root.T
        return self.centre.values + np.vstack([0 * steps[:1], np.hstack([steps, -steps]).reshape(count, -1)])

    def draws_of(self, name: str, values: Array) -> Draws:
        """Return a place's draws, one for each of the `centre_draws`."""
        assert self.joint
        index = list(self.positions).index(name)
        position = self.positions[name]
        roles = self.roles[name]
        coordinates = self.joint.moved(index, roles, position.coordinates, values - values[0], np.zeros(len(values)))
        rng = tasks.rng_of_place(self.places[name].scenario).spawn(1)[0]
        coordinates[1:, roles.own] += (
            rng.standard_normal((len(values) - 1, len(roles.own))) @ self.joint.places[index].root.T
        )
        return Draws(position, coordinates, self._commons(values))


def labels_of(place: Place, setting: str) -> list[str]:
    """Return the fitted values that the setting `shared` or `pooled` names, with each member of a grouped one."""
    labels = posterior_of(place).space.labels
    scenario = place.scenario
    found = []
    for name in scenario[setting]:
        members = [member for member in scenario.model.members(name) if member in labels]
        if not members and name not in scenario.values and name not in posterior_of(place).free.known:
            raise InputError(f"{setting}: {unknown('fitted value', name, labels)} --free makes a value fitted.")
        found += members
    return found


def _common_walk(place: Place) -> tuple[Array, ParameterSpace]:
    """Return the knots of the common path, and the space of its steps and pull, whose priors are the default ones."""
    scenario = place.scenario
    name = scenario.fit.shared_drift
    if not name:
        return np.zeros(1), ParameterSpace(())
    if name not in scenario.fit.drift:
        raise InputError(f"shared_drift: {name} does not drift. Give --drift {name} too.")
    knots = place.data.knots
    if len(knots) > MAX_COMMON_STEPS:
        raise InputError(
            f"a shared drift would have {len(knots):,} steps; the limit is {MAX_COMMON_STEPS:,}. Give a --window."
        )
    priors = default_priors(scenario.with_settings(drift=name), place.data)
    blocks = [Scalar(f"shared_{prior.name}", Role.DRIFT, TruncatedPrior.within(prior, 0, math.inf)) for prior in priors]
    return knots, ParameterSpace(tuple(blocks))
