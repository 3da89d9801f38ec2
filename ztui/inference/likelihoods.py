"""Observation models: how the data scatter about the model's curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from ztui.results import Array
from ztui.scenario.notations import Prior

_MIN_MEAN = 1e-12  # a count's mean cannot be zero
_MIN_DISPERSION = 1e-9  # below it the negative binomial is Poisson's, and its gamma functions cancel to noise

# Of the observations [observation], the predictions [run, observation] and the scales [run, 1].
NoiseFunction = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Noise:
    """An observation model, with at most one scale parameter for each series."""

    log_likelihood: NoiseFunction  # up to a constant, for each run
    residuals: NoiseFunction  # whose squares sum to the deviance
    default_prior: Callable[[str, Array], Prior] | None  # of its scale, given the name and the data
    in_support: Callable[[Array], Array] = np.isfinite
    support_message: str = ""  # for an observation outside the support


def _normal_residuals(observed: Array, predicted: Array, sd: Array) -> Array:
    return (predicted - observed) / sd


def _normal(observed: Array, predicted: Array, sd: Array) -> Array:
    return -0.5 * ((predicted - observed) ** 2).sum(axis=1) / sd[:, 0] ** 2 - len(observed) * np.log(sd[:, 0])


def _on_log_scale(function: NoiseFunction) -> NoiseFunction:
    return lambda observed, predicted, sd: function(np.log(observed), np.log(np.maximum(predicted, 1e-100)), sd)


def _poisson(observed: Array, predicted: Array, _: Array) -> Array:
    mean = np.maximum(predicted, _MIN_MEAN)
    return (observed * np.log(mean) - mean).sum(axis=1)


def _poisson_residuals(observed: Array, predicted: Array, _: Array) -> Array:
    mean = np.maximum(predicted, _MIN_MEAN)
    return np.sign(mean - observed) * np.sqrt(2 * np.abs(xlogy(observed, observed / mean) - observed + mean))


def _negbin(observed: Array, predicted: Array, dispersion: Array) -> Array:
    """The negative binomial log likelihood, with variance mean + dispersion x mean^2."""
    mean, phi = np.maximum(predicted, _MIN_MEAN), 1 / np.maximum(dispersion, _MIN_DISPERSION)
    terms = gammaln(observed + phi) + observed * np.log(mean / phi) - (observed + phi) * np.log1p(mean / phi)
    return terms.sum(axis=1) - len(observed) * gammaln(phi[:, 0])


def _negbin_residuals(observed: Array, predicted: Array, dispersion: Array) -> Array:
    mean, phi = np.maximum(predicted, _MIN_MEAN), 1 / np.maximum(dispersion, _MIN_DISPERSION)
    deviance = xlogy(observed, observed / mean) - (observed + phi) * np.log1p((observed - mean) / (mean + phi))
    return np.sign(mean - observed) * np.sqrt(2 * np.abs(deviance))


def _jeffreys(name: str, size: float) -> Prior:
    """Jeffreys' prior for a scale, with density 1/sd, over a range around `size` wide enough not to matter."""
    return Prior(name, "loguniform", (1e-6 * size, 100 * size))


_NEGATIVE_COUNT = "a count cannot be negative. Mend it, leave it blank, or use --noise normal."
NOISES = {
    "normal": Noise(_normal, _normal_residuals, lambda name, data: _jeffreys(name, float(np.abs(data).max()) or 1)),
    "lognormal": Noise(
        _on_log_scale(_normal),
        _on_log_scale(_normal_residuals),
        lambda name, data: _jeffreys(name, 1),
        lambda data: data > 0,
        "log-normal noise needs values above zero. Leave it blank, or use another --noise.",
    ),
    "poisson": Noise(_poisson, _poisson_residuals, None, lambda data: data >= 0, _NEGATIVE_COUNT),
    "negbin": Noise(
        _negbin,
        _negbin_residuals,
        lambda name, data: Prior(name, "exponential", (1.0,)),
        lambda data: data >= 0,
        _NEGATIVE_COUNT,
    ),
}
