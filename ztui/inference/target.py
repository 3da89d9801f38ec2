"""What a sampler or an optimiser works on: a density over a `ParameterSpace`, for many points at once.

A *task* is a generator that yields `Waiting` only so that its caller can stop it, and then returns its result.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import ClassVar

from ztui.inference.observing.likelihood import Likelihood
from ztui.inference.space import ParameterSpace
from ztui.results import Array, Waiting

ArrayTask = Generator[Waiting, None, Array]


class Target(ABC):
    """A posterior density: the priors of its `space`, times its likelihood."""

    space: ParameterSpace
    is_estimated: ClassVar[bool] = False  # its likelihood is a random estimate, and costly
    # If it is known: from coordinates [point, coordinate] to the gradient of `log_density` there, in the same shape.
    gradient: Callable[[Array], ArrayTask] | None = None

    @abstractmethod
    def log_likelihood(self, points: Array, tolerance: float | None = None) -> ArrayTask:
        """Return the log likelihood of each of `points` [point, value], with -inf where there is none.

        `tolerance` is the relative error allowed in any solver behind it. By default it is as `calibrate` chose.
        """

    def log_density(self, coordinates: Array) -> ArrayTask:
        """Return the log posterior at each of `coordinates` [point, coordinate], up to a constant."""
        points, log_prior = self.space.from_coordinates(coordinates)
        log_likelihood = yield from self.log_likelihood(points)
        return log_prior + log_likelihood

    @property
    def deterministic(self) -> Target:
        """A target whose likelihood is not random, and whose modes are near this one's."""
        return self

    def calibrate(self, point: Array, is_rough: bool = False) -> Generator[Waiting, None, None]:
        """Choose the cheapest accuracy that will do near a `point` [1, value], which may be a rough guess."""
        yield from ()


class CurveTarget(Target):
    """A target whose data scatter about a predicted curve, so that least squares applies."""

    likelihood: Likelihood

    @abstractmethod
    def predictions(self, curve_values: Array, tolerance: float = 1e-9) -> ArrayTask:
        """Return the predicted observations [point, observation], given values [point, value] of `space.curve`.

        Any noise scales after those are ignored. A point at which there is no prediction gives NaN.
        """

    def first_guess(self) -> Array:
        """Return values of `space.curve` from which a search may start, as [1, value]."""
        return self.space.curve.quantile(0.5)[None]

    def log_likelihood(self, points: Array, tolerance: float | None = None) -> ArrayTask:
        predicted = yield from self.predictions(points, tolerance or 1e-9)
        return self.likelihood.log_likelihood(predicted, self.space.split(points).noise_scales)
