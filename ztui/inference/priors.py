"""Priors, cut to their values' allowed ranges, and the unbounded coordinates in which the fit moves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.notations import Prior

# How much wider than the prior the search starts. A uniform prior gives a rate a hundred times below its range almost
# no starting points, though a narrow mode there may hold much of the posterior.
_WIDENING = 1.8


@dataclass(frozen=True)
class TruncatedPrior:
    """Each family is uniform, normal or exponential in the value or in its logarithm, which is called u here."""

    free: Prior
    low: float
    high: float

    @classmethod
    def within(cls, free: Prior, low: float, high: float) -> TruncatedPrior:
        support = (
            free.arguments
            if free.family.endswith("uniform")
            else (-math.inf if free.family == "normal" else 0, math.inf)
        )
        prior = cls(free, max(low, support[0]), min(high, support[1]))
        if not (prior.low < prior.high and prior._mass[1] - prior._mass[0] > 1e-12):
            raise InputError(
                f"the prior {free.distribution} leaves nothing in the allowed range of {free.name}, "
                f"{low:g} to {high:g}."
            )
        return prior

    @property
    def is_log(self) -> bool:
        return self.free.family.startswith("log")

    def warped(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(x) if self.is_log else np.asarray(x, float)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return float(self.warped(self.low)), float(self.warped(self.high))

    def _raw_cdf(self, u: Any) -> Any:
        if self.free.family.endswith("normal"):
            return ndtr((u - self.free.arguments[0]) / self.free.arguments[1])
        if self.free.family == "exponential":
            return -np.expm1(-self.free.arguments[0] * u)
        return (u - self._ends[0]) / (self._ends[1] - self._ends[0])

    @cached_property
    def _mass(self) -> tuple[float, float]:
        return self._raw_cdf(self._ends[0]), self._raw_cdf(self._ends[1])

    def cdf(self, x: Array) -> Array:
        return (self._raw_cdf(self.warped(x)) - self._mass[0]) / (self._mass[1] - self._mass[0])

    def quantile(self, share: Any) -> Any:
        raw = self._mass[0] + np.asarray(share) * (self._mass[1] - self._mass[0])
        if self.free.family.endswith("normal"):
            u = self.free.arguments[0] + self.free.arguments[1] * ndtri(raw)
        elif self.free.family == "exponential":
            u = -np.log1p(-raw) / self.free.arguments[0]
        else:
            u = self._ends[0] + raw * (self._ends[1] - self._ends[0])
        return np.exp(u) if self.is_log else u

    def _unbounded(self, x: Any) -> Any:
        u, (low, high) = self.warped(x), self._ends
        with np.errstate(all="ignore"):
            if math.isfinite(low) and math.isfinite(high):
                return logit((u - low) / (high - low))
            return np.log(u - low) if math.isfinite(low) else -np.log(high - u) if math.isfinite(high) else u

    @cached_property
    def _standard(self) -> tuple[float, float]:
        lower, middle, upper = self._unbounded(self.quantile([0.25, 0.5, 0.75]))
        return middle, _WIDENING * (upper - lower) / (2 * math.log(3))

    def coordinate(self, x: Any) -> Any:
        """A standard logistic coordinate covers the prior, with room to spare."""
        return (self._unbounded(x) - self._standard[0]) / self._standard[1]

    def value(self, coordinate: Array) -> tuple[Array, Array]:
        """The value at a coordinate, and the log of the prior's density in that coordinate, up to a constant."""
        z, (low, high) = self._standard[0] + self._standard[1] * coordinate, self._ends
        with np.errstate(all="ignore"):
            if math.isfinite(low) and math.isfinite(high):
                u, density = low + (high - low) * expit(z), -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))
            elif math.isfinite(low) or math.isfinite(high):
                u, density = (low + np.exp(z), z) if math.isfinite(low) else (high - np.exp(-z), -z)
            else:
                u, density = z, np.zeros(z.shape)
            if self.free.family.endswith("normal"):
                density = density - 0.5 * ((u - self.free.arguments[0]) / self.free.arguments[1]) ** 2
            elif self.free.family == "exponential":
                density = density - self.free.arguments[0] * u
            return (np.exp(u) if self.is_log else u).clip(self.low, self.high), density

    def straightened(self, coordinate: Array) -> tuple[Array, Array]:
        """The coordinate without the bend that keeps it between two bounds, and the log of that map's slope.

        It is the value's logarithm where there is one. Data often fix only a ratio or a product of rates, and such a
        ridge is straight in their logarithms.
        """
        z, (low, high) = self._standard[0] + self._standard[1] * coordinate, self._ends
        if math.isinf(high - low):
            return coordinate, np.zeros(z.shape)
        z = z.clip(-300, 300)
        u, slope = low + (high - low) * expit(z), np.log(self._standard[1] * (high - low) * expit(z) * expit(-z))
        return (np.log(u), slope - np.log(u)) if self.low >= 0 and not self.is_log else (u, slope)

    def bent(self, straight: Array) -> Array:
        """The inverse of `straightened`, and NaN outside the bounds."""
        if math.isinf(self._ends[1] - self._ends[0]):
            return straight
        with np.errstate(over="ignore"):
            return self.coordinate(np.exp(straight) if self.low >= 0 else straight)
