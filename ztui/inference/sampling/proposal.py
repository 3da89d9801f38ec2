"""The sampler's Metropolis-Hastings proposals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.inference.sampling.mixture import Mixture
from ztui.inference.space import ParameterSpace
from ztui.results import Array

_REFERENCE_WEIGHT = 0.06


class LocalStep(NamedTuple):
    coordinates: Array  # [point, coordinate]
    log_hastings_ratio: Array  # [point]


class Proposal:
    """A mixture that is fitted to particles [particle, coordinate], in the space's proposal space.

    A few draws come from the `reference` distribution instead, so that no mode is ever out of reach.
    """

    def __init__(
        self, space: ParameterSpace, particles: Array, max_components: int, reference: Mixture, rng: np.random.Generator
    ) -> None:
        self._space = space
        self._reference = reference
        self._rng = rng
        self._population = space.to_proposal_space(particles).values
        self._mixture = Mixture.fitted(self._population, max_components, rng)

    def draw(self, count: int) -> Array:
        """Return independence proposals [count, coordinate]. One outside the priors holds NaN."""
        coordinates = self._space.from_proposal_space(self._mixture.draw(count, self._rng))
        from_reference = self._rng.random(count) < _REFERENCE_WEIGHT
        coordinates[from_reference] = self._reference.draw(int(from_reference.sum()), self._rng)
        return coordinates

    def log_density(self, coordinates: Array) -> Array:
        """Return the log density of `draw` at each of `coordinates` [point, coordinate], up to a constant."""
        points, log_jacobian = self._space.to_proposal_space(coordinates)
        log_fitted = np.log(1 - _REFERENCE_WEIGHT) + self._mixture.log_density(points) + log_jacobian
        log_reference = np.log(_REFERENCE_WEIGHT) + self._reference.log_density(coordinates)
        return np.logaddexp(log_fitted, log_reference)

    def local_step(self, coordinates: Array) -> LocalStep:
        """Propose a differential-evolution step from each point: part of the way between two random particles."""
        count = len(coordinates)
        one, other = self._population[self._rng.integers(len(self._population), size=(2, count))]
        points, log_jacobian = self._space.to_proposal_space(coordinates)
        shares = 10 ** self._rng.uniform(-2, 0, (count, 1))
        proposed = self._space.from_proposal_space(points + (one - other) * shares)
        return LocalStep(proposed, log_jacobian - self._space.to_proposal_space(proposed).log_density)
