"""A model, its data and its priors, as functions of many points at once.

A point is a row of the free values followed by the noise scales. Its coordinates are the same values on the priors'
unbounded scales.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Generator
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ztui.engines.batch import Batch
from ztui.engines.launch import engine_of, launch
from ztui.execution.limits import runs_per_chunk
from ztui.execution.pool import map_chunks
from ztui.execution.progress import waiting_on
from ztui.inference.likelihoods import NOISES, Noise, Scale
from ztui.inference.observations import Observations
from ztui.inference.priors import TruncatedPrior
from ztui.model.errors import InputError, unknown
from ztui.results import Array, Waiting
from ztui.scenario.fitting import Prior, is_reported_share
from ztui.scenario.scenario import Resources, Scenario

MAX_FREE = 40
_MAX_UNTHREADED = 512  # so few points are not worth starting threads for

# A computation that yields only so that it can be stopped, and returns an array.
ArrayTask = Generator[Waiting, None, Array]


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """One series' part in the likelihood."""

    noise: Noise
    observed: Array
    part: slice  # of all the observed values
    place: int | None  # of its noise scale among the free ones
    known_scale: float = 1.0

    def scale(self, scales: Array) -> Scale:
        """Its own, given the free noise scales as [scale] or as [point, scale]."""
        return self.known_scale if self.place is None else scales[..., self.place : self.place + 1]


class Posterior:
    is_estimated: ClassVar[bool] = False  # its likelihood is random, and costly

    def __init__(self, scenario: Scenario, data: Observations) -> None:
        model, fit = scenario.model, scenario.fit
        self.scenario = replace(data.spanned(scenario), resources=Resources(scenario.resources.jobs))
        self.data, self.observed = data, data.values[data.is_known]
        given = {free.name: free for free in fit.free}
        self.known = {each.name: each.value for each in fit.known if each.name not in given}
        self.supplied = [name for name in data.shares if name not in given and name not in self.known]
        given |= {name: Prior(name, "uniform", (0.0, 1.0)) for name in self.supplied}
        self.names = [name for name in given if name in model.quantities or name in data.shares]  # then the scales
        if len(self.names) > MAX_FREE:
            raise InputError(f"{len(self.names)} values are free; the limit is {MAX_FREE}. Free fewer.")
        bounds = {name: (each.low, each.high) for name in self.names if (each := model.quantities.get(name))}
        self.priors = [TruncatedPrior.within(given[name], *bounds.get(name, (0, math.inf))) for name in self.names]
        for name in sorted(given.keys() - self.names):
            if is_reported_share(name, model):
                raise InputError(f"free: nothing that is observed uses the reported share {name}.")
        self.series = self._observed_series({name: each for name, each in given.items() if name not in self.names})
        self.constant = sum(each.noise.constant(each.observed) for each in self.series)
        self.solves = self.failures = 0
        self.tolerance = 1e-5

    def _observed_series(self, given: dict[str, Prior]) -> list[ObservedSeries]:
        """It also adds the priors of the free noise scales, of which some may be `given`."""
        data, found, start = self.data, [], 0
        noises = [NOISES[kind](trials[known]) for kind, trials, known in zip(data.noises, data.trials, data.is_known)]
        names = [each.noise_names(data.series) if noise.has_scale else () for each, noise in zip(data.series, noises)]
        asked = [name for name in (*self.known, *given) if name.startswith("noise_")]
        owners = {_owner(name, names): name for name in asked}
        for index, (each, noise, count) in enumerate(zip(data.series, noises, data.is_known.sum(axis=1))):
            if not count:
                raise InputError(f"the column '{each.column}' has no values in the rows chosen.")
            part = slice(start, start + count)
            name = owners.get(index, "")
            start += count
            if name in self.known or not noise.has_scale:
                found.append(ObservedSeries(noise, self.observed[part], part, None, self.known.get(name, 1.0)))
                continue
            found.append(ObservedSeries(noise, self.observed[part], part, len(self.priors) - len(self.names)))
            prior = given.get(name) or noise.default_prior(names[index][0], self.observed[part])
            self.priors.append(TruncatedPrior.within(prior, 0, math.inf))
        return found

    @property
    def scaled(self) -> list[tuple[ObservedSeries, TruncatedPrior]]:
        """The series whose noise scale is free, each with its prior."""
        return [(each, self.priors[len(self.names) + each.place]) for each in self.series if each.place is not None]

    @property
    def deterministic(self) -> Posterior:
        """That of the same model without chance, which can be optimised."""
        return self

    def calibrate(self, point: Array, is_rough: bool = False) -> Generator[Waiting, None, None]:
        """Choose the cheapest accuracy that will do near a point [1, value], which may be a rough guess."""
        exact = yield from self.log_likelihood(point, 1e-11)
        for self.tolerance in (1e-5, 1e-6, 1e-7, 1e-8, 1e-9):
            if np.allclose((yield from self.log_likelihood(point)), exact, 0, 0.01):
                break

    def running(self, scenario: Scenario) -> Posterior:
        """The same, but that it solves another scenario of the same values."""
        other = copy(self)
        other.scenario = scenario
        return other

    def varied(self, points: Array) -> dict[str, Array]:
        """The model's own values among [point, value]."""
        return {name: column for name, column in zip(self.names, points.T) if name not in self.data.shares}

    def shares(self, points: Array) -> dict[str, Array | float]:
        return {**self.known, **dict(zip(self.names, points.T))}

    @property
    def labels(self) -> list[str]:
        return [prior.free.name for prior in self.priors]

    def points_and_log_prior(self, coordinates: Array) -> tuple[Array, Array]:
        """The points at [point, coordinate], and the log prior of each. The noise scales may be left out."""
        values, log_densities = zip(
            *(prior.value_and_log_density(column) for prior, column in zip(self.priors, coordinates.T))
        )
        return np.column_stack(values), np.sum(log_densities, axis=0)

    def to_points(self, coordinates: Array) -> Array:
        return self.points_and_log_prior(coordinates)[0]

    def to_coordinates(self, points: Array) -> Array:
        return np.column_stack([prior.coordinate(column) for prior, column in zip(self.priors, points.T)])

    def solve(self, points: Array, read: Callable[[Batch, Array], Array], times: Array, tolerance: float) -> ArrayTask:
        """Run the model at every point, and concatenate what `read(batch, points)` returns for each chunk."""
        scenario = self.scenario.with_settings(tolerance=tolerance)
        task = partial(self._solve_chunk, scenario, points, read, times)
        size = 8 * len(times) * len(scenario.model.states) + engine_of(scenario).bytes_per_run(scenario)
        largest = runs_per_chunk(size)
        parts = []
        if len(points) <= min(_MAX_UNTHREADED, largest):
            return (yield from waiting_on(task(0, len(points))))
        for _, _, part in map_chunks(
            task, len(points), scenario.resources, (min(2 * _MAX_UNTHREADED, largest), largest)
        ):
            if part is not None:
                parts.append(part)
            yield Waiting()
        return np.concatenate(parts)

    def _solve_chunk(
        self,
        scenario: Scenario,
        points: Array,
        read: Callable[[Batch, Array], Array],
        times: Array,
        start: int,
        stop: int,
    ) -> Generator[float, None, Array]:
        varied = self.varied(points[start:stop])
        engine = launch(scenario, engine_of(scenario), times, np.arange(start, stop), varied)
        for _ in engine.advance_to():
            yield 0.0
        with np.errstate(all="ignore"):
            return read(engine.batch, points[start:stop])

    def predictions(self, points: Array, tolerance: float = 1e-9) -> ArrayTask:
        """The predicted observations, as [point, observation]."""
        return self.solve(
            points, lambda batch, own: self.data.predicted(batch, self.shares(own)), self.data.times, tolerance
        )

    def log_likelihood(self, points: Array, tolerance: float | None = None) -> ArrayTask:
        """The log likelihood of each point. It is -inf where the solver fails, which `failures` counts."""

        def read(batch: Batch, points: Array) -> Array:
            return self.log_likelihood_of(self.data.predicted(batch, self.shares(points)), points[:, len(self.names) :])

        values = yield from self.solve(points, read, self.data.times, tolerance or self.tolerance)
        self.solves, self.failures = self.solves + len(values), self.failures + int(np.isnan(values).sum())
        return np.where(np.isfinite(values), values, -np.inf)

    def log_likelihood_of(self, predicted: Array, scales: Array) -> Array:
        """Of predictions [point, observation], with the free noise scales [point, scale]."""
        terms = (
            each.noise.log_likelihood(each.observed, predicted[:, each.part], each.scale(scales))
            for each in self.series
        )
        return self.constant + np.sum([*terms], axis=0)

    def residuals(self, predicted: Array, scales: Array) -> Array:
        """The deviance residuals of predictions [point, observation], with one set of free noise scales."""
        with np.errstate(all="ignore"):
            return np.hstack(
                [
                    each.noise.residuals(each.observed, predicted[:, each.part], each.scale(scales))
                    for each in self.series
                ]
            )

    def prior_residuals(self, points: Array) -> Array:
        """Their squares sum to minus twice the log prior of [point, value]. The noise scales may be left out."""
        return np.column_stack([prior.residual(column) for prior, column in zip(self.priors, points.T)])


def _owner(name: str, names: list[tuple[str, ...]]) -> int:
    """The index of the series whose noise scale it names. Each series has its own name first, and then others."""
    for spelled in (str, lambda text: re.sub(r"[\W_]+", "", text.casefold())):
        for part in (slice(1), slice(1, None)):
            for index, own in enumerate(names):
                if spelled(name) in map(spelled, own[part]):
                    return index
    raise InputError(unknown("noise scale", name, [own[0] for own in names if own]))
