"""A model, its data and its priors, as functions of many points at once.

A point is a row of the free values followed by the noise scales. Its coordinates are the same values on the priors'
unbounded scales.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ztui.engines.batch import Batch
from ztui.engines.launch import engine_of, launch
from ztui.execution.limits import runs_per_chunk
from ztui.execution.pool import map_chunks
from ztui.execution.progress import waiting_on
from ztui.inference.likelihoods import NOISES, NoiseFunction
from ztui.inference.observations import Observations
from ztui.inference.priors import TruncatedPrior
from ztui.model.errors import InputError, unknown
from ztui.results import Array, Waiting
from ztui.scenario.scenario import Resources, Scenario

MAX_FREE = 40
_MAX_UNTHREADED = 512  # so few points are not worth starting threads for

# A computation that yields only so that it can be stopped, and returns an array.
ArrayTask = Generator[Waiting, None, Array]


class Posterior:
    def __init__(self, scenario: Scenario, data: Observations) -> None:
        model = scenario.model
        self.scenario = replace(data.spanned(scenario), resources=Resources(scenario.resources.jobs))
        self.data, self.noise = data, NOISES[scenario.fit.noise]
        data.reject_values(data.is_known & ~self.noise.in_support(data.values), self.noise.support_message)
        self.observed = data.values[data.is_known]
        edges = np.cumsum([0, *data.is_known.sum(axis=1)])
        self.series_slices = [slice(*pair) for pair in pairwise(edges)]  # of each series in `observed`
        for each, part in zip(data.series, self.series_slices):
            if part.start == part.stop:
                raise InputError(f"the column '{each.column}' has no values in the rows chosen.")

        given_priors = {free.name: free for free in scenario.fit.free}
        self.names = [name for name in given_priors if name in model.quantities]  # the noise scales follow these
        if not 0 < len(self.names) <= MAX_FREE:
            example = f"--free '{model.adjustable[0]}=uniform(0,1)'"
            raise InputError(f"name from 1 to {MAX_FREE} values to fit, each with its prior, as in {example}.")
        self.priors = [
            TruncatedPrior.within(given_priors[n], model.quantities[n].low, model.quantities[n].high)
            for n in self.names
        ]
        scales = [each.noise_name(data.series) for each in data.series] if self.noise.default_prior else []
        for name in given_priors.keys() - {*self.names, *scales}:
            raise InputError(unknown("noise scale", name, scales))
        for name, part in zip(scales, self.series_slices):
            assert self.noise.default_prior
            free = given_priors.get(name) or self.noise.default_prior(name, self.observed[part])
            self.priors.append(TruncatedPrior.within(free, 0, math.inf))
        self.solves = self.failures = 0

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
        size = 8 * len(times) * len(scenario.model.states) + engine_of(scenario, batch=True).bytes_per_run(scenario)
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
        varied = dict(zip(self.names, points[start:stop].T))
        engine = launch(scenario, engine_of(scenario, batch=True), times, np.arange(start, stop), varied)
        for _ in engine.advance_to():
            yield 0.0
        with np.errstate(all="ignore"):
            return read(engine.batch, points[start:stop])

    def predictions(self, points: Array, tolerance: float = 1e-9) -> ArrayTask:
        """The predicted observations, as [point, observation]."""
        return self.solve(points, lambda batch, _: self.data.predicted(batch), self.data.times, tolerance)

    def log_likelihood(self, points: Array, tolerance: float) -> ArrayTask:
        """The log likelihood of each point. It is -inf where the solver fails, which `failures` counts."""

        def read(batch: Batch, points: Array) -> Array:
            scales = points[:, len(self.names) :]
            return np.sum(self._by_series(self.noise.log_likelihood, self.data.predicted(batch), scales), axis=0)

        values = yield from self.solve(points, read, self.data.times, tolerance)
        self.solves, self.failures = self.solves + len(values), self.failures + int(np.isnan(values).sum())
        return np.where(np.isfinite(values), values, -np.inf)

    def residuals(self, predicted: Array, scales: Array) -> Array:
        """The deviance residuals of predictions [point, observation], given one noise scale for each series."""
        with np.errstate(all="ignore"):
            return np.hstack(self._by_series(self.noise.residuals, predicted, scales[None, :]))

    def _by_series(self, function: NoiseFunction, predicted: Array, scales: Array) -> list[Array]:
        return [
            function(self.observed[part], predicted[:, part], scales[:, index : index + 1])
            for index, part in enumerate(self.series_slices)
        ]
