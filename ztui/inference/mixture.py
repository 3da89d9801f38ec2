"""A mixture of Student's t distributions, shaped to a cloud of points, to propose new points from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ztui.results import Array

_FREEDOM = 7.0  # heavy tails, so that a chain out in the posterior's tail can come back
_EM_STEPS = 8


@dataclass(frozen=True)
class Mixture:
    weights: Array
    means: Array
    roots: Array  # square roots of the covariances

    @classmethod
    def fitted(cls, points: Array, most: int, random: np.random.Generator) -> Mixture:
        """Expectation-maximisation for normal components (Dempster, Laird and Rubin, J. R. Stat. Soc. B 39, 1977)."""
        count, size = points.shape
        parts = int(np.clip(count // (3 * size * (size + 3)), 1, most))
        floor = np.diag(1e-10 * points.var(axis=0) + 1e-24)
        whole = np.cov(points.T).reshape(size, size) + floor
        mixture = cls(
            np.full(parts, 1 / parts), points[random.choice(count, parts)], np.linalg.cholesky([whole / parts] * parts)
        )
        for _ in range(_EM_STEPS if parts > 1 else 1):
            logs = mixture._log_heights() - mixture._distances(points) / 2
            shares = np.exp(logs - logs.max(axis=0))
            shares /= shares.sum(axis=0)
            shares = shares[shares.sum(axis=1) >= min(2 * size + 2, shares.sum(axis=1).max())]
            masses = shares.sum(axis=1)
            means = shares @ points / masses[:, None]
            offsets = np.ascontiguousarray(points.T) - means[:, :, None]
            spreads = (offsets * shares[:, None, :]) @ offsets.mT / masses[:, None, None]
            mixture = cls(masses / masses.sum(), means, np.linalg.cholesky(spreads + floor + 1e-6 * whole))
        return mixture

    def joined(self, other: Mixture, share: float) -> Mixture:
        """With that share of the weight on the other's components."""
        weights = np.append((1 - share) * self.weights, share * other.weights)
        return Mixture(weights, np.vstack([self.means, other.means]), np.vstack([self.roots, other.roots]))

    def _log_heights(self) -> Array:
        return (np.log(self.weights) - np.linalg.slogdet(self.roots)[1])[:, None]

    def _distances(self, points: Array) -> Array:
        """Squared and in each component's own measure, as [component, point]."""
        scaled = np.linalg.inv(self.roots) @ (np.ascontiguousarray(points.T) - self.means[:, :, None])
        return np.einsum("kdn,kdn->kn", scaled, scaled)

    def log_density(self, points: Array) -> Array:
        """Up to a constant."""
        logs = self._log_heights() - (_FREEDOM + points.shape[1]) / 2 * np.log1p(self._distances(points) / _FREEDOM)
        top = logs.max(axis=0)
        return top + np.log(np.exp(logs - top).sum(axis=0))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        parts = np.searchsorted(self.weights.cumsum(), random.random(count)).clip(max=len(self.weights) - 1)
        steps = np.einsum("nij,nj->ni", self.roots[parts], random.standard_normal((count, self.means.shape[1])))
        return self.means[parts] + steps * np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
