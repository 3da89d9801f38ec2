"""A mixture of multivariate Student's t distributions, for use as a proposal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ztui.results import Array

_DEGREES_OF_FREEDOM = 7.0  # heavy tails, so that a chain out in the posterior's tail can come back
_EM_STEPS = 8


@dataclass(frozen=True)
class Mixture:
    weights: Array  # [component]
    means: Array  # [component, coordinate]
    roots: Array  # [component, coordinate, coordinate]: each scale matrix is root @ root.T

    @classmethod
    def fitted(cls, points: Array, max_components: int, rng: np.random.Generator) -> Mixture:
        """Fit to `points` [point, coordinate] by expectation-maximisation, as if the components were normal.

        Dempster, Laird and Rubin, J. R. Stat. Soc. B 39 (1977).
        """
        count, dimension = points.shape
        components = int(np.clip(count // (3 * dimension * (dimension + 3)), 1, max_components))
        jitter = np.diag(1e-10 * points.var(axis=0) + 1e-24)
        total_covariance = np.cov(points.T).reshape(dimension, dimension) + jitter
        mixture = cls(
            np.full(components, 1 / components),
            points[rng.choice(count, components)],
            np.linalg.cholesky([total_covariance / components] * components),
        )
        for _ in range(_EM_STEPS if components > 1 else 1):
            log_terms = mixture._log_coefficients - mixture._squared_distances(points) / 2
            responsibilities = np.exp(log_terms - log_terms.max(axis=0))
            responsibilities /= responsibilities.sum(axis=0)
            masses = responsibilities.sum(axis=1)
            has_enough_points = masses >= min(2 * dimension + 2, masses.max())  # for a covariance
            responsibilities = responsibilities[has_enough_points]
            masses = responsibilities.sum(axis=1)
            means = responsibilities @ points / masses[:, None]
            offsets = np.ascontiguousarray(points.T) - means[:, :, None]
            covariances = (offsets * responsibilities[:, None, :]) @ offsets.mT / masses[:, None, None]
            mixture = cls(
                masses / masses.sum(), means, np.linalg.cholesky(covariances + jitter + 1e-6 * total_covariance)
            )
        return mixture

    @classmethod
    def fitted_to_weighted(
        cls, points: Array, weights: Array, components: int, guess: Array, rng: np.random.Generator
    ) -> Mixture:
        """Fit to `points` [point, coordinate] whose `weights` add up to 1, and may be worth only a few equal ones.

        So their covariance is shrunk towards a `guess` at it, and each component's towards that of them all.
        """
        strength = 2 * points.shape[1]  # of what is shrunk towards, in equal points

        def moments(weights: Array, target: Array) -> tuple[Array, Array]:
            weights = weights / weights.sum()
            worth = 1 / (weights @ weights)
            mean = weights @ points
            covariance = (points - mean).T * weights @ (points - mean)
            return mean, (worth * covariance + strength * target) / (worth + strength)

        _, total = moments(weights, guess)
        means = points[rng.choice(len(points), components, p=weights)]
        mixture = cls(np.full(components, 1 / components), means, np.linalg.cholesky([total] * components))
        for _ in range(2 * _EM_STEPS if components > 1 else 1):
            log_terms = mixture._log_coefficients - mixture._squared_distances(points) / 2
            shares = weights * softmax(log_terms, axis=0) + 1e-300
            new_means, covariances = zip(*(moments(own, total) for own in shares))
            mixture = cls(shares.sum(axis=1), np.array(new_means), np.linalg.cholesky(covariances))
        return mixture

    def stretched(self, coordinates: Array, factor: float) -> Mixture:
        """Return a mixture that is so many times as wide in the `coordinates` of a mask. The others go with those."""
        scales = self.roots @ self.roots.mT
        rows = scales[:, coordinates]
        explained = rows.mT @ np.linalg.solve(rows[:, :, coordinates], rows)
        return Mixture(self.weights, self.means, np.linalg.cholesky(scales + (factor**2 - 1) * explained))

    def joined(self, other: Mixture, weight: float) -> Mixture:
        """A mixture of the two, with `weight` on the other's components."""
        weights = np.append((1 - weight) * self.weights, weight * other.weights)
        return Mixture(weights, np.vstack([self.means, other.means]), np.vstack([self.roots, other.roots]))

    @cached_property
    def _log_coefficients(self) -> Array:
        return (np.log(self.weights) - np.linalg.slogdet(self.roots)[1])[:, None]

    @cached_property
    def _inverse_roots(self) -> Array:
        return np.linalg.inv(self.roots)

    def _squared_distances(self, points: Array) -> Array:
        """The squared Mahalanobis distance of each point from each component, as [component, point]."""
        scaled = self._inverse_roots @ (np.ascontiguousarray(points.T) - self.means[:, :, None])
        return np.einsum("kdn,kdn->kn", scaled, scaled)

    def log_density(self, points: Array) -> Array:
        """The log density of each of [point, coordinate], up to a constant."""
        # NumPy has vector code for log on more processors than for log1p.
        falls = np.log(1 + self._squared_distances(points) / _DEGREES_OF_FREEDOM)
        log_terms = self._log_coefficients - (_DEGREES_OF_FREEDOM + points.shape[1]) / 2 * falls
        largest = log_terms.max(axis=0)
        return largest + np.log(np.exp(log_terms - largest).sum(axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Random points, as [count, coordinate]."""
        components = np.searchsorted(self.weights.cumsum(), rng.random(count)).clip(max=len(self.weights) - 1)
        steps = np.einsum("nij,nj->ni", self.roots[components], rng.standard_normal((count, self.means.shape[1])))
        return self.means[components] + steps * np.sqrt(
            _DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1))
        )
