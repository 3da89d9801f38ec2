"""The likelihood of several observed series, given predictions for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ztui.inference.observing.noise import Noise, Scale
from ztui.results import Array


class Shortfall(NamedTuple):
    """How short some values still are, since later reports will add to them. Each field is [value]."""

    completeness: Array  # the share of the final count that has been reported
    variance: Array  # of the true share, over the square of its mean


class Scatter(NamedTuple):
    """How the values of a series scatter, as they were reported."""

    noise: Noise
    predicted: Array  # [..., value]
    scale: Scale


def scatter_of(noise: Noise, predicted: Array, scale: Scale, shortfall: Shortfall | None) -> Scatter:
    """Return the scatter about predictions [..., value] of the final values, which may still be short."""
    if shortfall is None:
        return Scatter(noise, predicted, scale)
    so_far = predicted * shortfall.completeness
    noise, scale = noise.widened(so_far, scale, shortfall.variance)
    return Scatter(noise, so_far, scale)


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """One series' part in the likelihood."""

    noise: Noise
    observed: Array  # [observation], without blanks
    part: slice  # where it stands among the observations of all series
    scale_index: int | None = None  # of its noise scale among the free ones, if it is free
    known_scale: float = 1.0
    shortfall: Shortfall | None = None

    @property
    def completeness(self) -> Array | float:
        return 1.0 if self.shortfall is None else self.shortfall.completeness

    def scale(self, noise_scales: Array) -> Scale:
        """Return its own noise scale, given the free ones as [scale] or as [point, scale]."""
        if self.scale_index is None:
            return self.known_scale
        return noise_scales[..., self.scale_index : self.scale_index + 1]

    def log_likelihood(self, predicted: Array, scale: Scale) -> Array:
        """Return its log likelihood [point] less the constant, given all series' predictions [point, observation]."""
        if self.shortfall is None:
            return self.noise.log_likelihood(self.observed, predicted[:, self.part], scale)
        return self.log_densities(predicted, scale).sum(axis=-1) - self.noise.constant(self.observed)

    def scatter(self, predicted: Array, scale: Scale) -> Scatter:
        """Return the scatter of its own values, given all series' predictions [..., observation]."""
        return scatter_of(self.noise, predicted[..., self.part], scale, self.shortfall)

    def log_densities(self, predicted: Array, scale: Scale) -> Array:
        """Return the log likelihood of each of its values [point, value], given all series' predictions."""
        noise, own, scale = self.scatter(predicted, scale)
        return noise.log_densities(self.observed, own, scale)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Predictions are [point, observation], with the series one after another."""

    series: tuple[ObservedSeries, ...]

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([series.observed for series in self.series])

    @cached_property
    def with_free_scale(self) -> list[ObservedSeries]:
        """The series whose noise scale is fitted, in the order of those scales."""
        return [series for series in self.series if series.scale_index is not None]

    @cached_property
    def _constant(self) -> float:
        return sum(float(series.noise.constant(series.observed)) for series in self.series)

    def log_likelihood(self, predicted: Array, noise_scales: Array) -> Array:
        """Return the log likelihood [point], given the free noise scales [point, scale]."""
        terms = [series.log_likelihood(predicted, series.scale(noise_scales)) for series in self.series]
        return self._constant + np.sum(terms, axis=0)

    def log_densities(self, predicted: Array, noise_scales: Array) -> Array:
        """Return each value's log likelihood [point, observation], given the free noise scales [point, scale]."""
        return np.hstack([series.log_densities(predicted, series.scale(noise_scales)) for series in self.series])

    def residuals(self, predicted: Array, noise_scales: Array) -> Array:
        """Return the deviance residuals [point, observation], given one set of free noise scales [scale]."""
        parts = []
        with np.errstate(all="ignore"):
            for series in self.series:
                noise, own, scale = series.scatter(predicted, series.scale(noise_scales))
                parts.append(noise.residuals(series.observed, own, scale))
        return np.hstack(parts)

    def standard_deviations(self, predicted: Array, noise_scales: Array) -> Array:
        """Return the noise's standard deviation about one set of predictions [observation]."""
        parts = []
        for series in self.series:
            noise, own, scale = series.scatter(predicted, series.scale(noise_scales))
            parts.append(noise.sd(own, scale) / series.completeness)
        return np.concatenate(parts)
