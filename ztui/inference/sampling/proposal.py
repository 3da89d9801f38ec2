"""The sampler's Metropolis-Hastings proposals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.inference.priors import TruncatedPrior
from ztui.inference.sampling.mixture import Mixture
from ztui.results import Array

_REFERENCE_WEIGHT = 0.06


class Proposal:
    """A mixture fitted to the particles `z` [particle, coordinate] in proposal space.

    A few draws come from the reference distribution instead, so that no mode is ever out of reach.
    """

    def __init__(
        self,
        priors: Sequence[TruncatedPrior],
        z: Array,
        max_components: int,
        reference: Mixture,
        rng: np.random.Generator,
    ) -> None:
        self.priors, self.reference, self.rng = priors, reference, rng
        self.population = self.to_proposal_space(z)[0]
        self.mixture = Mixture.fitted(self.population, max_components, rng)

    def to_proposal_space(self, z: Array) -> tuple[Array, Array]:
        """Map coordinates [point, coordinate] to proposal space, with the log Jacobian [point] of the map."""
        columns, log_jacobians = zip(*map(TruncatedPrior.to_proposal_space, self.priors, z.T))
        return np.column_stack(columns), np.sum(log_jacobians, axis=0)

    def _from_proposal_space(self, x: Array) -> Array:
        return np.column_stack([*map(TruncatedPrior.from_proposal_space, self.priors, x.T)])

    def draw(self, count: int) -> Array:
        """Independence proposals [count, coordinate]. One outside the priors holds NaN."""
        z = self._from_proposal_space(self.mixture.draw(count, self.rng))
        from_reference = self.rng.random(count) < _REFERENCE_WEIGHT
        z[from_reference] = self.reference.draw(int(from_reference.sum()), self.rng)
        return z

    def log_density(self, z: Array) -> Array:
        """The log density of `draw` at each of [point, coordinate], up to a constant."""
        x, log_jacobian = self.to_proposal_space(z)
        log_fitted = np.log(1 - _REFERENCE_WEIGHT) + self.mixture.log_density(x) + log_jacobian
        return np.logaddexp(log_fitted, np.log(_REFERENCE_WEIGHT) + self.reference.log_density(z))

    def local_step(self, z: Array) -> tuple[Array, Array]:
        """A differential-evolution step from each point, and the log of its Hastings ratio."""
        one, other = self.population[self.rng.integers(len(self.population), size=(2, len(z)))]
        x, log_jacobian = self.to_proposal_space(z)
        proposed = self._from_proposal_space(x + (one - other) * 10 ** self.rng.uniform(-2, 0, (len(z), 1)))
        return proposed, log_jacobian - self.to_proposal_space(proposed)[1]
