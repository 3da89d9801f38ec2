"""A model, its data and its priors, as functions of many points at once. A point is a row of free values."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ztui.engines.batch import Batch
from ztui.engines.launch import engine_of, launch
from ztui.execution.limits import runs_per_chunk
from ztui.execution.pool import spread
from ztui.inference.likelihoods import NOISES
from ztui.inference.observations import Observations
from ztui.inference.priors import TruncatedPrior
from ztui.model.errors import InputError, unknown
from ztui.results import Array, Waiting
from ztui.scenario.scenario import Resources, Scenario

MAX_FREE = 40
_FEW_POINTS = 512  # solved at once, with no threads to start

Work = Generator[Waiting, None, Array]


class Posterior:
    def __init__(self, scenario: Scenario, data: Observations) -> None:
        model = scenario.model
        self.scenario = replace(data.spanned(scenario), resources=Resources(scenario.resources.jobs))
        self.data, self.noise = data, NOISES[scenario.fit.noise]
        data.refuse(data.is_known & ~self.noise.allows(data.values), self.noise.demand)
        self.observed = data.values[data.is_known]
        edges = np.cumsum([0, *data.is_known.sum(axis=1)])
        self.stretches = [slice(*pair) for pair in pairwise(edges)]  # of each series in `observed`
        for each, stretch in zip(data.series, self.stretches):
            if stretch.start == stretch.stop:
                raise InputError(f"the column '{each.column}' has no values in the rows chosen.")

        chosen = {free.name: free for free in scenario.fit.free}
        self.names = [name for name in chosen if name in model.quantities]  # the noise scales follow these
        if not 0 < len(self.names) <= MAX_FREE:
            example = f"--free '{(*model.parameter_names, *model.state_names)[0]}=uniform(0,1)'"
            raise InputError(f"name from 1 to {MAX_FREE} values to fit, each with its prior, as in {example}.")
        self.priors = [
            TruncatedPrior.within(chosen[n], model.quantities[n].low, model.quantities[n].high) for n in self.names
        ]
        scales = [each.noise_name(data.series) for each in data.series] if self.noise.default_prior else []
        for name in chosen.keys() - {*self.names, *scales}:
            raise InputError(unknown("noise scale", name, scales))
        for name, stretch in zip(scales, self.stretches):
            assert self.noise.default_prior
            free = chosen.get(name) or self.noise.default_prior(name, self.observed[stretch])
            self.priors.append(TruncatedPrior.within(free, 0, math.inf))
        self.solves = self.failures = 0

    @property
    def labels(self) -> list[str]:
        return [prior.free.name for prior in self.priors]

    def values(self, coordinates: Array) -> tuple[Array, Array]:
        """The points at these coordinates, and their log prior. Coordinates may leave out the noise scales."""
        values, densities = zip(*(prior.value(column) for prior, column in zip(self.priors, coordinates.T)))
        return np.column_stack(values), np.sum(densities, axis=0)

    def coordinates(self, points: Array) -> Array:
        return np.column_stack([prior.coordinate(column) for prior, column in zip(self.priors, points.T)])

    def solved(self, points: Array, read: Callable[[Batch, Array], Array], times: Array, tolerance: float) -> Work:
        """Run the model at every point, and join what `read` makes of each chunk's runs and points."""
        scenario = self.scenario.with_settings(tolerance=tolerance)
        task = partial(self._solve, scenario, points, read, times)
        largest = runs_per_chunk(8 * len(times) * len(scenario.model.states))
        parts = []
        if len(points) <= min(_FEW_POINTS, largest):
            return (yield from _patiently(task(0, len(points))))
        for _, _, part in spread(task, len(points), scenario.resources, (min(2 * _FEW_POINTS, largest), largest)):
            if part is not None:
                parts.append(part)
            yield Waiting()
        return np.concatenate(parts)

    def _solve(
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

    def predictions(self, points: Array, tolerance: float = 1e-9) -> Work:
        return self.solved(points, lambda batch, _: self.data.predicted(batch), self.data.times, tolerance)

    def log_likelihood(self, points: Array, tolerance: float) -> Work:
        """A point that breaks the solver has no likelihood, and is counted."""

        def read(batch: Batch, points: Array) -> Array:
            scales = points[:, len(self.names) :]
            return np.sum(self._by_series(self.noise.log_likelihood, self.data.predicted(batch), scales), axis=0)

        values = yield from self.solved(points, read, self.data.times, tolerance)
        self.solves, self.failures = self.solves + len(values), self.failures + int(np.isnan(values).sum())
        return np.where(np.isfinite(values), values, -np.inf)

    def residuals(self, predicted: Array, scales: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.hstack(self._by_series(self.noise.residuals, predicted, scales[None, :]))

    def _by_series(self, function: Callable[[Array, Array, Array], Array], predicted: Array, scales: Array) -> Any:
        return [
            function(self.observed[stretch], predicted[:, stretch], scales[:, index : index + 1])
            for index, stretch in enumerate(self.stretches)
        ]


def _patiently(work: Generator[float, None, Array]) -> Work:
    try:
        while True:
            next(work)
            yield Waiting()
    except StopIteration as end:
        return end.value
