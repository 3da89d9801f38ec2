"""Observation models: how the data scatter about the model's curve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from ztui.results import Array
from ztui.scenario.notations.fitting import Prior

_MIN_MEAN = 1e-12  # a count's mean cannot be zero, nor a share zero or one
_MIN_DISPERSION = 1e-9  # below it the negative binomial is Poisson's, and its gamma functions cancel to noise
_MAX_DRAWN = 1e15  # NumPy draws no larger count

Scale = Array | float


@dataclass(frozen=True, eq=False)
class Noise(ABC):
    """How one series scatters about its predictions.

    `observed` is [value], `predicted` is [run, value], and `scale` is [run, 1] or a number. The runs may
    have several axes.
    """

    trials: Array  # [value]; only the binomial has any

    is_count: ClassVar[bool] = False
    has_scale: ClassVar[bool] = True
    support: ClassVar[str] = ""  # a clause on why a value outside it is impossible

    def in_support(self, observed: Array) -> Array:
        return np.isfinite(observed)

    def default_prior(self, name: str, observed: Array) -> Prior:
        """Return a prior for its scale: Jeffreys', with density 1/sd, over a range wide enough not to matter."""
        size = float(np.abs(observed).max()) or 1
        return Prior(name, "loguniform", (1e-6 * size, 100 * size))

    @abstractmethod
    def log_likelihood(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        """Return the log likelihood [run], without the `constant`."""

    @abstractmethod
    def constant(self, observed: Array) -> Array:
        """The part of the log likelihood that depends on the data alone."""

    def log_densities(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        """Return each value's whole log likelihood, in the shape of `predicted`. Each may have its own scale."""
        alone = replace(self, trials=self.trials[:, None])
        terms = alone.log_likelihood(observed[:, None], predicted[..., None], np.expand_dims(scale, -1))
        return terms + alone.constant(observed[:, None])

    def slopes(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        """Return the derivative of each value's log likelihood by its prediction."""
        return (observed - predicted) / self.sd(predicted, scale) ** 2

    def curvatures(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        """Return how sharply each value's log likelihood falls about its prediction. It is never negative."""
        return 1 / self.sd(predicted, scale) ** 2

    def widened(self, predicted: Array, scale: Scale, variance: Array) -> tuple[Noise, Scale]:
        """Return the noise and scales of values that also have a random factor, of mean 1 and `variance` [value]."""
        return self, scale

    @abstractmethod
    def residuals(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        """Return residuals whose squares sum to the deviance. One is positive where the data lie above the curve."""

    @abstractmethod
    def sd(self, predicted: Array, scale: Scale) -> Array:
        """One over the root of each value's Fisher information about its prediction."""

    @abstractmethod
    def draw(self, predicted: Array, scale: Scale, rng: np.random.Generator) -> Array:
        """Random values, in the shape of `predicted`."""

    def mean(self, predicted: Array, scale: Scale) -> Array:
        """Return the mean of what `draw` gives."""
        return predicted


class Normal(Noise):
    def log_likelihood(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        sd = _of_each_run(scale)
        return -0.5 * ((predicted - observed) ** 2).sum(axis=-1) / sd**2 - observed.shape[-1] * np.log(sd)

    def constant(self, observed: Array) -> Array:
        return -observed.shape[-1] * np.log(2 * np.pi) / 2

    def widened(self, predicted: Array, scale: Scale, variance: Array) -> tuple[Noise, Scale]:
        return self, np.sqrt(scale**2 + variance * predicted**2)

    def residuals(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        return (observed - predicted) / scale

    def sd(self, predicted: Array, scale: Scale) -> Array:
        return scale * np.ones(predicted.shape)

    def draw(self, predicted: Array, scale: Scale, rng: np.random.Generator) -> Array:
        return predicted + scale * rng.standard_normal(predicted.shape)


class LogNormal(Normal):
    """Noise that multiplies. The prediction is the median of the data."""

    support = "log-normal noise needs values above zero"

    def in_support(self, observed: Array) -> Array:
        return observed > 0

    def default_prior(self, name: str, observed: Array) -> Prior:
        return super().default_prior(name, np.ones(1))

    def log_likelihood(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        return super().log_likelihood(np.log(observed), np.log(np.maximum(predicted, 1e-100)), scale)

    def constant(self, observed: Array) -> Array:
        return super().constant(observed) - np.log(observed).sum(axis=-1)

    def slopes(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        return self.residuals(observed, predicted, scale) / self.sd(predicted, scale)

    def widened(self, predicted: Array, scale: Scale, variance: Array) -> tuple[Noise, Scale]:
        return self, np.sqrt(scale**2 + np.log1p(variance))

    def residuals(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        return (np.log(observed) - np.log(np.maximum(predicted, 1e-100))) / scale

    def sd(self, predicted: Array, scale: Scale) -> Array:
        return scale * np.maximum(predicted, 1e-100)

    def draw(self, predicted: Array, scale: Scale, rng: np.random.Generator) -> Array:
        return predicted.clip(0) * np.exp(scale * rng.standard_normal(predicted.shape))

    def mean(self, predicted: Array, scale: Scale) -> Array:
        return predicted.clip(0) * np.exp(scale**2 / 2)


class Poisson(Noise):
    is_count = True
    has_scale = False
    support = "a count cannot be negative"

    def in_support(self, observed: Array) -> Array:
        return observed >= 0

    def log_likelihood(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        mean = np.maximum(predicted, _MIN_MEAN)
        return (observed * np.log(mean) - mean).sum(axis=-1)

    def constant(self, observed: Array) -> Array:
        return -gammaln(observed + 1).sum(axis=-1)

    def widened(self, predicted: Array, scale: Scale, variance: Array) -> tuple[Noise, Scale]:
        return NegativeBinomial(self.trials), variance

    def residuals(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        mean = np.maximum(predicted, _MIN_MEAN)
        return np.sign(observed - mean) * np.sqrt(2 * np.abs(xlogy(observed, observed / mean) - observed + mean))

    def sd(self, predicted: Array, scale: Scale) -> Array:
        return np.sqrt(np.maximum(predicted, _MIN_MEAN))

    def draw(self, predicted: Array, scale: Scale, rng: np.random.Generator) -> Array:
        mean = predicted.clip(0)
        return np.where(mean < _MAX_DRAWN, rng.poisson(np.fmin(mean, _MAX_DRAWN)), mean)

    def mean(self, predicted: Array, scale: Scale) -> Array:
        return predicted.clip(0)


class NegativeBinomial(Poisson):
    """Counts that scatter widely. The scale is the dispersion: the variance is mean + dispersion x mean^2."""

    has_scale = True

    def default_prior(self, name: str, observed: Array) -> Prior:
        return Prior(name, "exponential", (1.0,))

    def log_likelihood(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        mean = np.maximum(predicted, _MIN_MEAN)
        phi = 1 / np.maximum(scale, _MIN_DISPERSION)
        terms = gammaln(observed + phi) + observed * np.log(mean / phi) - (observed + phi) * np.log1p(mean / phi)
        return terms.sum(axis=-1) - observed.shape[-1] * gammaln(_of_each_run(phi))

    def curvatures(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        mean = np.maximum(predicted, _MIN_MEAN)
        return (1 + scale * observed) / (mean * (1 + scale * mean) ** 2)  # exact in the logarithm of the mean

    def widened(self, predicted: Array, scale: Scale, variance: Array) -> tuple[Noise, Scale]:
        return self, scale + variance + scale * variance

    def residuals(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        mean = np.maximum(predicted, _MIN_MEAN)
        phi = 1 / np.maximum(scale, _MIN_DISPERSION)
        deviance = xlogy(observed, observed / mean) - (observed + phi) * np.log1p((observed - mean) / (mean + phi))
        return np.sign(observed - mean) * np.sqrt(2 * np.abs(deviance))

    def sd(self, predicted: Array, scale: Scale) -> Array:
        mean = np.maximum(predicted, _MIN_MEAN)
        return np.sqrt(mean + scale * mean**2)

    def draw(self, predicted: Array, scale: Scale, rng: np.random.Generator) -> Array:
        dispersion = np.maximum(scale, _MIN_DISPERSION)
        return super().draw(predicted * rng.gamma(1 / dispersion, dispersion, predicted.shape), scale, rng)


class Binomial(Noise):
    """The prediction is the probability that a trial is positive."""

    is_count = True
    has_scale = False
    support = "binomial noise needs trials, and a count of at least zero"

    def in_support(self, observed: Array) -> Array:
        return (observed >= 0) & (self.trials > 0)

    def log_likelihood(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        share = _within_bounds(predicted)
        return (observed * np.log(share) + (self.trials - observed) * np.log1p(-share)).sum(axis=-1)

    def constant(self, observed: Array) -> Array:
        return (gammaln(self.trials + 1) - gammaln(observed + 1) - gammaln(self.trials - observed + 1)).sum(axis=-1)

    def slopes(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        return super().slopes(observed / self.trials, _within_bounds(predicted), scale)

    def residuals(self, observed: Array, predicted: Array, scale: Scale) -> Array:
        mean = self.trials * _within_bounds(predicted)
        rest = self.trials - observed
        deviance = xlogy(observed, observed / mean) + xlogy(rest, rest / (self.trials - mean))
        return np.sign(observed - mean) * np.sqrt(2 * np.abs(deviance))

    def sd(self, predicted: Array, scale: Scale) -> Array:
        share = _within_bounds(predicted)
        return np.sqrt(share * (1 - share) / self.trials)

    def draw(self, predicted: Array, scale: Scale, rng: np.random.Generator) -> Array:
        trials = np.rint(self.trials).clip(0, _MAX_DRAWN).astype(np.int64)
        return np.where(np.isnan(predicted), np.nan, rng.binomial(trials, np.nan_to_num(predicted).clip(0, 1)))

    def mean(self, predicted: Array, scale: Scale) -> Array:
        return self.trials * predicted.clip(0, 1)


def _of_each_run(scale: Scale) -> Array:
    return np.atleast_1d(scale)[..., 0]


def _within_bounds(share: Array) -> Array:
    return share.clip(_MIN_MEAN, 1 - _MIN_MEAN)


NOISES: dict[str, type[Noise]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "poisson": Poisson,
    "negbin": NegativeBinomial,
    "binomial": Binomial,
}
