"""Priors truncated to their values' allowed ranges, and the unbounded coordinates in which the fit moves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ztui.inference.densities import Density, Uniform, density_of
from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.notations.fitting import Prior

# How much wider than the prior the search starts. A uniform prior gives a rate a hundred times below its range almost
# no starting points, though a narrow mode there may hold much of the posterior.
_WIDENING = 1.8


@dataclass(frozen=True)
class TruncatedPrior:
    """A prior truncated to [low, high]. Its base scale u is the value, or for a logarithmic family its logarithm."""

    free: Prior
    low: float
    high: float

    @classmethod
    def within(cls, free: Prior, low: float, high: float) -> TruncatedPrior:
        """Truncate to the overlap of [low, high] with the support, and refuse a prior that has no mass there."""
        if free.family == "loguniform":
            least, greatest = free.arguments
        elif free.family == "lognormal":
            least, greatest = 0, math.inf
        else:
            least, greatest = density_of(free.distribution).support
        prior = cls(free, max(low, least), min(high, greatest))
        if not (prior.low < prior.high and prior._mass > 1e-12):
            raise InputError(
                f"the prior {free.distribution} leaves nothing in the allowed range of {free.name}, "
                f"{low:g} to {high:g}."
            )
        return prior

    @property
    def is_log(self) -> bool:
        return self.free.family.startswith("log")

    @property
    def is_uniform(self) -> bool:
        """Whether it is uniform on its base scale."""
        return self.free.family.endswith("uniform")

    def to_base_scale(self, x: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(x) if self.is_log else np.asarray(x, float)

    @cached_property
    def _base_bounds(self) -> tuple[float, float]:
        return float(self.to_base_scale(self.low)), float(self.to_base_scale(self.high))

    @cached_property
    def _density(self) -> Density:
        """That of u, before it is truncated."""
        return Uniform(*self._base_bounds) if self.is_uniform else density_of(self.free.distribution)

    @cached_property
    def _mass_below(self) -> float:
        """The untruncated probability below the lower bound."""
        return self._density.cdf(self._base_bounds[0])

    @cached_property
    def _mass(self) -> float:
        """The untruncated probability between the bounds."""
        return self._density.cdf(self._base_bounds[1]) - self._mass_below

    def cdf(self, x: Array) -> Array:
        return (self._density.cdf(self.to_base_scale(x)) - self._mass_below) / self._mass

    def quantile(self, probability: ArrayLike) -> Array:
        u = self._density.quantile(self._mass_below + np.asarray(probability) * self._mass)
        return np.exp(u) if self.is_log else u

    def _unbounded(self, x: ArrayLike) -> Array:
        """Map values to the real line: by a logit between two bounds, and by a logarithm beside one."""
        u = self.to_base_scale(x)
        low, high = self._base_bounds
        with np.errstate(all="ignore"):
            if math.isfinite(low) and math.isfinite(high):
                return logit((u - low) / (high - low))
            if math.isfinite(low):
                return np.log(u - low)
            if math.isfinite(high):
                return -np.log(high - u)
        return u

    @cached_property
    def _centre_and_scale(self) -> tuple[float, float]:
        """The logistic distribution that has the unbounded prior's median, and a wider interquartile range."""
        lower, middle, upper = self._unbounded(self.quantile([0.25, 0.5, 0.75]))
        return middle, _WIDENING * (upper - lower) / (2 * math.log(3))

    def coordinate(self, x: ArrayLike) -> Array:
        """The unbounded coordinate of a value, scaled so that a standard logistic more than covers the prior."""
        centre, scale = self._centre_and_scale
        return (self._unbounded(x) - centre) / scale

    def value_and_log_density(self, coordinate: Array) -> tuple[Array, Array]:
        """The value at a coordinate, and the log of the prior's density in that coordinate, up to a constant."""
        centre, scale = self._centre_and_scale
        low, high = self._base_bounds
        z = centre + scale * coordinate
        with np.errstate(all="ignore"):
            if math.isfinite(low) and math.isfinite(high):
                u = low + (high - low) * expit(z)
                log_density = -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))
            elif math.isfinite(low):
                u = low + np.exp(z)
                log_density = z
            elif math.isfinite(high):
                u = high - np.exp(-z)
                log_density = -z
            else:
                u = z
                log_density = np.zeros(z.shape)
            log_density = log_density + self._density.log_density(u)
            return (np.exp(u) if self.is_log else u).clip(self.low, self.high), log_density

    def residual(self, x: Array) -> Array:
        """Return a number whose square is minus twice the log density of `x`, up to a constant.

        A log-uniform prior counts as flat.
        """
        if self.free.family == "lognormal":
            mean, sd = self.free.arguments
            return (self.to_base_scale(x) - mean + sd**2) / sd  # the value's density peaks below its logarithm's
        return np.zeros(np.shape(x)) if self.is_uniform else self._density.residual(x)

    def to_proposal_space(self, coordinate: Array) -> tuple[Array, Array]:
        """Undo the logit of a coordinate between two bounds, and return the result with the log Jacobian.

        A positive value is taken as its logarithm. Data often fix only a ratio or a product of rates, and such a ridge
        is straight in their logarithms.
        """
        centre, scale = self._centre_and_scale
        low, high = self._base_bounds
        z = centre + scale * coordinate
        if math.isinf(high - low):
            return coordinate, np.zeros(z.shape)
        z = z.clip(-300, 300)
        u = low + (high - low) * expit(z)
        log_jacobian = np.log(scale * (high - low) * expit(z) * expit(-z))
        if self.low >= 0 and not self.is_log:
            return np.log(u), log_jacobian - np.log(u)
        return u, log_jacobian

    def from_proposal_space(self, x: Array) -> Array:
        """The inverse of `to_proposal_space`, and NaN outside the bounds."""
        if math.isinf(self._base_bounds[1] - self._base_bounds[0]):
            return x
        with np.errstate(over="ignore"):
            return self.coordinate(np.exp(x) if self.low >= 0 else x)
