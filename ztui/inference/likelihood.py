"""The likelihood of several observed series, given predictions for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ztui.inference.noise import Noise, Scale
from ztui.results import Array


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """One series' part in the likelihood."""

    noise: Noise
    observed: Array  # [observation], without blanks
    part: slice  # where it stands among the observations of all series
    scale_index: int | None = None  # of its noise scale among the free ones, if it is free
    known_scale: float = 1.0

    def scale(self, noise_scales: Array) -> Scale:
        """Return its own noise scale, given the free ones as [scale] or as [point, scale]."""
        if self.scale_index is None:
            return self.known_scale
        return noise_scales[..., self.scale_index : self.scale_index + 1]

    def log_likelihood(self, predicted: Array, scale: Scale) -> Array:
        """Return its log likelihood [point] less the constant, given all series' predictions [point, observation]."""
        return self.noise.log_likelihood(self.observed, predicted[:, self.part], scale)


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
        return sum(series.noise.constant(series.observed) for series in self.series)

    def log_likelihood(self, predicted: Array, noise_scales: Array) -> Array:
        """Return the log likelihood [point], given the free noise scales [point, scale]."""
        terms = [series.log_likelihood(predicted, series.scale(noise_scales)) for series in self.series]
        return self._constant + np.sum(terms, axis=0)

    def residuals(self, predicted: Array, noise_scales: Array) -> Array:
        """Return the deviance residuals [point, observation], given one set of free noise scales [scale]."""
        with np.errstate(all="ignore"):
            parts = [
                series.noise.residuals(series.observed, predicted[:, series.part], series.scale(noise_scales))
                for series in self.series
            ]
        return np.hstack(parts)

    def standard_deviations(self, predicted: Array, noise_scales: Array) -> Array:
        """Return the noise's standard deviation about one set of predictions [observation]."""
        parts = [series.noise.sd(predicted[series.part], series.scale(noise_scales)) for series in self.series]
        return np.concatenate(parts)
