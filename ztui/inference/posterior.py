"""The `Target` of a deterministic model and its data. It is where inference meets the engines."""

from __future__ import annotations

from collections.abc import Callable, Generator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ztui.engines.batch import Batch
from ztui.engines.launch import bytes_per_run_of, engine_of, launch
from ztui.execution.limits import runs_per_chunk
from ztui.execution.pool import map_chunks
from ztui.execution.progress import waiting_on
from ztui.inference.data.observations import Observations
from ztui.inference.drift.walk import Walk, drifting
from ztui.inference.free_values import free_values
from ztui.inference.space import Role
from ztui.inference.target import ArrayTask, CurveTarget
from ztui.results import Array, Waiting
from ztui.scenario.resources import Resources
from ztui.scenario.scenario import Scenario

_MAX_UNTHREADED = 512  # so few points are not worth starting threads for
_LARGER_FOR_DRIFT = 8  # times the usual chunk, since Python sets each step of a chunk's paths
_TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
_EXACT_TOLERANCE = 1e-11
_ALLOWED_ERROR = 0.01  # of a log likelihood

# From a finished batch and its points [run, value], to an array whose first axis counts the runs.
BatchReader = Callable[[Batch, Array], Array]


class Posterior(CurveTarget):
    """`solves` counts the points whose likelihood was asked for, and `failures` those at which the solver failed."""

    def __init__(self, scenario: Scenario, data: Observations) -> None:
        self.scenario = replace(data.spanned(scenario), resources=Resources(scenario.resources.jobs))
        self.data = data
        self.free = free_values(scenario, data)
        self.space = self.free.space
        self.likelihood = self.free.likelihood
        self.walk = Walk.of(scenario, data, self.space)
        self.solves = 0
        self.failures = 0
        self.tolerance = _TOLERANCES[0]

    @property
    def deterministic(self) -> Posterior:
        return self

    def with_scenario(self, scenario: Scenario) -> Self:
        """Return a copy that simulates `scenario`, with the same data and priors."""
        other = copy(self)
        other.scenario = scenario
        return other

    def first_guess(self) -> Array:
        """Return the scenario's own values, within the priors. A reported share has none, and takes its median."""
        start = self.scenario.start()
        curve = self.space.curve
        values = [start.get(label, median) for label, median in zip(curve.labels, curve.quantile(0.5))]
        return np.clip([values], *curve.bounds)

    def model_values(self, points: Array) -> dict[str, Array]:
        """Return the parameters and starting states among `points` [point, value] by name, each as [point]."""
        return self.space.with_role(points, Role.MODEL)

    def reported_shares(self, points: Array) -> dict[str, Array | float]:
        """Return the reported shares by name, whether they are fixed or among the `points`."""
        return {**self.free.known, **self.space.with_role(points, Role.REPORTING)}

    def steps_and_pulls(self, points: Array) -> Array:
        """Return the size of each drifting value's steps and its pull back, as [2, drifting value, point]."""
        assert self.walk
        values: dict[str, Array | float] = {**self.free.known, **self.space.with_role(points, Role.DRIFT)}
        by_value = [[np.broadcast_to(values[name], len(points)) for name in pair] for pair in self.walk.parameters]
        return np.swapaxes(by_value, 0, 1)

    def continued(self, points: Array, end: float, rng: np.random.Generator) -> Array:
        """Return the draws with any paths of drift carried on at random, as far as the time `end`."""
        paths = self.space.paths(points)
        if not (self.walk and paths.size):
            return points
        sizes, pulls = self.steps_and_pulls(points)
        return np.hstack([points, self.walk.continuation(paths, sizes, pulls, end, rng)])

    def calibrate(self, point: Array, is_rough: bool = False) -> Generator[Waiting, None, None]:
        exact = yield from self.log_likelihood(point, _EXACT_TOLERANCE)
        for tolerance in _TOLERANCES:
            self.tolerance = tolerance
            log_likelihood = yield from self.log_likelihood(point)
            if np.allclose(log_likelihood, exact, rtol=0, atol=_ALLOWED_ERROR):
                break

    def predictions(self, curve_values: Array, tolerance: float = 1e-9) -> ArrayTask:
        return self.solve(curve_values, self._predicted, self.data.times, tolerance)

    def log_likelihood(self, points: Array, tolerance: float | None = None) -> ArrayTask:
        values = yield from self.solve(points, self._log_likelihood_in, self.data.times, tolerance or self.tolerance)
        self.solves += len(values)
        self.failures += int(np.isnan(values).sum())
        return np.where(np.isfinite(values), values, -np.inf)

    def _predicted(self, batch: Batch, points: Array) -> Array:
        return self.data.predicted(batch, self.reported_shares(points))

    def _log_likelihood_in(self, batch: Batch, points: Array) -> Array:
        return self.likelihood.log_likelihood(self._predicted(batch, points), self.space.split(points).noise_scales)

    def solve(self, points: Array, read: BatchReader, times: Array, tolerance: float) -> ArrayTask:
        """Run the model at every point, with rows at the `times`, and join what `read` returns for each chunk."""
        scenario = drifting(self.scenario).with_settings(tolerance=tolerance)
        task = partial(self._solve_chunk, scenario, points, read, times)
        bytes_per_run = 8 * len(times) * len(scenario.model.states) + bytes_per_run_of(scenario, engine_of(scenario))
        largest_chunk = runs_per_chunk(bytes_per_run // (_LARGER_FOR_DRIFT if self.walk else 1))
        if len(points) <= min(_MAX_UNTHREADED, largest_chunk):
            return (yield from waiting_on(task(0, len(points))))
        chunk_sizes = min(2 * _MAX_UNTHREADED, largest_chunk), largest_chunk
        parts = []
        for _, _, part in map_chunks(task, len(points), scenario.resources, chunk_sizes):
            if part is not None:
                parts.append(part)
            yield Waiting()
        return np.concatenate(parts)

    def _solve_chunk(
        self, scenario: Scenario, points: Array, read: BatchReader, times: Array, start: int, stop: int
    ) -> Generator[float, None, Array]:
        chunk = points[start:stop]
        engine = launch(scenario, engine_of(scenario), times, np.arange(start, stop), self.model_values(chunk))
        paths = self.space.paths(chunk)
        for _ in self.walk.followed(engine, paths) if self.walk and paths.size else engine.advance_to():
            yield 0.0
        with np.errstate(all="ignore"):
            return read(engine.batch, chunk)
