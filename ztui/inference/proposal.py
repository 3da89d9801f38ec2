"""The distribution that a sampler's chains draw their next point from, whatever point they are at."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.inference.mixture import Mixture
from ztui.inference.priors import TruncatedPrior
from ztui.results import Array

_CLOUD_SHARE = 0.06


class Proposal:
    """A mixture shaped to the points, and now and then the starting cloud, so that no mode is ever out of reach."""

    def __init__(
        self, priors: Sequence[TruncatedPrior], points: Array, parts: int, cloud: Mixture, random: np.random.Generator
    ) -> None:
        self.priors, self.cloud, self.random = priors, cloud, random
        self.straight_points = self.straightened(points)[0]
        self.mixture = Mixture.fitted(self.straight_points, parts, random)

    def straightened(self, z: Array) -> tuple[Array, Array]:
        columns, slopes = zip(*map(TruncatedPrior.straightened, self.priors, z.T))
        return np.column_stack(columns), np.sum(slopes, axis=0)

    def _bent(self, straight: Array) -> Array:
        return np.column_stack([*map(TruncatedPrior.bent, self.priors, straight.T)])

    def draw(self, count: int) -> Array:
        """A point outside the priors has NaN in it."""
        z = self._bent(self.mixture.draw(count, self.random))
        from_cloud = self.random.random(count) < _CLOUD_SHARE
        z[from_cloud] = self.cloud.draw(int(from_cloud.sum()), self.random)
        return z

    def log_density(self, z: Array) -> Array:
        straight, slope = self.straightened(z)
        shaped = np.log(1 - _CLOUD_SHARE) + self.mixture.log_density(straight) + slope
        return np.logaddexp(shaped, np.log(_CLOUD_SHARE) + self.cloud.log_density(z))

    def near(self, z: Array) -> tuple[Array, Array]:
        """A differential-evolution step from each point, and the log of its Hastings ratio."""
        one, other = self.straight_points[self.random.integers(len(self.straight_points), size=(2, len(z)))]
        straight, slope = self.straightened(z)
        proposed = self._bent(straight + (one - other) * 10 ** self.random.uniform(-2, 0, (len(z), 1)))
        return proposed, slope - self.straightened(proposed)[1]
