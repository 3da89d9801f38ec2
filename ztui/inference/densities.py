"""The distribution function, quantiles and density of each family of `Distribution`.

A family whose name starts with "log" is that of its logarithm here, which is called its *base scale*.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import brentq

from ztui.model.distributions import Distribution
from ztui.results import Array

_GRID = np.linspace(1e-6, 1 - 1e-6, 4001)  # of probabilities, on which the greatest density is looked for


class Density(ABC):
    """A continuous distribution. Its methods take numbers or arrays within its `support`."""

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @abstractmethod
    def cdf(self, x: Any) -> Any: ...

    @abstractmethod
    def quantile(self, probability: Any) -> Any: ...

    @abstractmethod
    def log_density(self, x: Any) -> Any:
        """Return the logarithm of the density, up to a constant."""

    def residual(self, x: Array) -> Array:
        """Return a number whose square is minus twice the log density, up to a constant."""
        with np.errstate(all="ignore"):
            return np.sqrt(2 * (self._greatest_log_density - self.log_density(x)).clip(0, 1e12))

    @cached_property
    def _greatest_log_density(self) -> float:
        log_densities = self.log_density(self.quantile(_GRID))
        return float(log_densities[np.isfinite(log_densities)].max())


@dataclass(frozen=True)
class Uniform(Density):
    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def cdf(self, x: Any) -> Any:
        return (x - self.low) / (self.high - self.low)

    def quantile(self, probability: Any) -> Any:
        return self.low + probability * (self.high - self.low)

    def log_density(self, x: Any) -> Any:
        return np.zeros(np.shape(x))


@dataclass(frozen=True)
class Normal(Density):
    mean: float
    sd: float

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def cdf(self, x: Any) -> Any:
        return special.ndtr((x - self.mean) / self.sd)

    def quantile(self, probability: Any) -> Any:
        return self.mean + self.sd * special.ndtri(probability)

    def log_density(self, x: Any) -> Any:
        return -0.5 * ((x - self.mean) / self.sd) ** 2

    def residual(self, x: Array) -> Array:
        return (x - self.mean) / self.sd


@dataclass(frozen=True)
class Exponential(Density):
    rate: float

    def cdf(self, x: Any) -> Any:
        return -np.expm1(-self.rate * x)

    def quantile(self, probability: Any) -> Any:
        return -np.log1p(-probability) / self.rate

    def log_density(self, x: Any) -> Any:
        return -self.rate * x

    def residual(self, x: Array) -> Array:
        return np.sqrt(2 * self.rate * x)


@dataclass(frozen=True)
class Gamma(Density):
    shape: float
    scale: float

    @classmethod
    def with_moments(cls, mean: float, sd: float) -> Gamma:
        return cls((mean / sd) ** 2, sd * (sd / mean))

    def cdf(self, x: Any) -> Any:
        return special.gammainc(self.shape, x / self.scale)

    def quantile(self, probability: Any) -> Any:
        return self.scale * special.gammaincinv(self.shape, probability)

    def log_density(self, x: Any) -> Any:
        return special.xlogy(self.shape - 1, x / self.scale) - x / self.scale


@dataclass(frozen=True)
class Weibull(Density):
    shape: float
    scale: float

    @classmethod
    def with_moments(cls, mean: float, sd: float) -> Weibull:
        def excess(inverse_shape: float) -> float:
            log_ratio = math.lgamma(1 + 2 * inverse_shape) - 2 * math.lgamma(1 + inverse_shape)
            return log_ratio - math.log1p((sd / mean) ** 2)

        inverse_shape = brentq(excess, 1e-6, 20, xtol=1e-15)
        return cls(1 / inverse_shape, mean / math.gamma(1 + inverse_shape))

    def cdf(self, x: Any) -> Any:
        with np.errstate(over="ignore"):
            return -np.expm1(-np.power(x / self.scale, self.shape))

    def quantile(self, probability: Any) -> Any:
        return self.scale * (-np.log1p(-probability)) ** (1 / self.shape)

    def log_density(self, x: Any) -> Any:
        return special.xlogy(self.shape - 1, x / self.scale) - np.power(x / self.scale, self.shape)


@dataclass(frozen=True)
class Beta(Density):
    a: float
    b: float

    @classmethod
    def with_moments(cls, mean: float, sd: float) -> Beta:
        concentration = mean * (1 - mean) / sd**2 - 1
        return cls(mean * concentration, (1 - mean) * concentration)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def cdf(self, x: Any) -> Any:
        return special.betainc(self.a, self.b, x)

    def quantile(self, probability: Any) -> Any:
        return special.betaincinv(self.a, self.b, probability)

    def log_density(self, x: Any) -> Any:
        return special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x)


@dataclass(frozen=True)
class Triangular(Density):
    low: float
    mode: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def _share_below_mode(self) -> float:
        return (self.mode - self.low) / (self.high - self.low)

    def _height(self, x: Any) -> Any:
        """The density as a share of that at the mode."""
        with np.errstate(all="ignore"):
            rising = np.divide(x - self.low, self.mode - self.low)
            falling = np.divide(self.high - x, self.high - self.mode)
        return np.fmin(np.fmin(rising, falling), 1)

    def cdf(self, x: Any) -> Any:
        width = self.high - self.low
        height = self._height(x)
        return np.where(x < self.mode, height * (x - self.low) / width, 1 - height * (self.high - x) / width)

    def quantile(self, probability: Any) -> Any:
        width = self.high - self.low
        share = self._share_below_mode
        rising = self.low + width * np.sqrt(probability * share)
        falling = self.high - width * np.sqrt((1 - probability) * (1 - share))
        return np.where(probability < share, rising, falling)

    def log_density(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(self._height(x))


def density_of(distribution: Distribution) -> Density:
    """Return the density of any distribution but a fixed one, on its base scale."""
    arguments = distribution.arguments
    match distribution.family:
        case "uniform":
            return Uniform(*arguments)
        case "loguniform":
            return Uniform(*np.log(arguments).tolist())
        case "normal" | "lognormal":
            return Normal(*arguments)
        case "exponential":
            return Exponential(*arguments)
        case "gamma":
            return Gamma.with_moments(*arguments)
        case "weibull":
            return Weibull.with_moments(*arguments)
        case "beta":
            return Beta.with_moments(*arguments)
        case "triangular":
            return Triangular(*arguments)
    raise NotImplementedError(f"{distribution.family} has no density")


def quantiles_of(distribution: Distribution, probabilities: Array) -> Array:
    """Return a distribution's quantiles, in the units of its values."""
    if distribution.family == "fixed":
        return np.full(len(probabilities), distribution.arguments[0])
    on_base_scale = density_of(distribution).quantile(probabilities)
    with np.errstate(over="ignore"):
        return np.exp(on_base_scale) if distribution.family.startswith("log") else on_base_scale
