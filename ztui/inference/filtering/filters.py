"""The bootstrap particle filter: Gordon, Salmond and Smith, IEE Proc. F 140 (1993), with systematic resampling.

Many filters advance as one batch of runs. Each has a number, which alone fixes its random draws.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import FAILED
from ztui.engines.launch import engine_of, failure_of, launch
from ztui.engines.rng import streams
from ztui.inference.data.observations import Observations
from ztui.inference.filtering.particles import Drift, Particles, RandomWalks
from ztui.inference.observing.likelihood import scatter_of
from ztui.inference.observing.noise import NOISES
from ztui.results import Array
from ztui.scenario.scenario import Scenario

_NUMBERS_PER_FILTER = 2**20  # for its particles' random streams

# Given the model as it is run, and what evaluates its programs as [output, ...], it returns values [value, ...].
StateReader = Callable[[System, Callable[[Program], Array]], Array]


class Filtered(NamedTuple):
    """What some filters found. All but the first two fields are empty unless some particles are kept."""

    log_likelihood: Array  # [filter]
    failures: Array  # [filter]: why a particle's run failed, or ""
    effective: Array  # [filter, row]: how many equal particles the weights are worth
    misfit: Array  # [filter, row]: the largest deviance residual of the particle that fits the row best
    before_weighing: Array  # [filter, kept, series, row]: the predictions before the row is weighed
    predicted: Array  # the same, after it
    states: Array  # [filter, kept, value, row]: what was read from them

    @classmethod
    def joined(cls, parts: Sequence[Filtered]) -> Filtered:
        return cls(*map(np.concatenate, zip(*parts)))


@dataclass(frozen=True, eq=False)
class Filters:
    """Filters of `particles` each. The values in `varied`, `shares` and `scales` (by series) are [filter]."""

    scenario: Scenario
    data: Observations
    varied: Mapping[str, Array]
    shares: Mapping[str, Array]
    scales: Sequence[Array]
    numbers: Array
    particles: int
    kept: int = 0  # of each filter's particles, for its states and predictions
    read: StateReader | None = None
    drift: Drift | None = None

    def run(self, start: int, stop: int) -> Generator[float, None, Filtered]:
        """Take the filters from `start` to `stop` through the data. A row of blanks is not weighed."""
        chunk = slice(start, stop)
        count = stop - start
        data = self.data
        run_numbers = (self.numbers[chunk, None] * _NUMBERS_PER_FILTER + np.arange(self.particles)).ravel()
        shares = self._for_each_particle(self.shares, chunk)
        varied = self._for_each_particle(self.varied, chunk)
        engine = launch(self.scenario, engine_of(self.scenario), np.empty(0), run_numbers, varied)
        batch = engine.batch
        walks = None
        if self.drift:
            knots, sizes, pulls = self.drift
            walks = RandomWalks(Drift(knots, sizes[:, chunk], pulls[:, chunk]), self.scenario.seed, run_numbers)
        particles = Particles(engine, self.scenario, data, shares, walks)

        filtered = self._empty_result(count)
        states = []
        evenly_picked = ((np.arange(self.kept) + 0.5) * self.particles // max(self.kept, 1)).astype(int)
        kept_runs = np.arange(count)[:, None] * self.particles + evenly_picked  # [filter, kept]
        row_numbers = self.numbers[chunk, None] * len(data.t) + np.arange(len(data.t))
        offsets = streams(self.scenario.seed + 1, row_numbers) / 2**64  # a uniform draw for each resampling

        for row, t in enumerate(data.t.tolist()):
            for _ in particles.advance_to(t):
                yield row / len(data.t)
            predicted = particles.predictions()
            has_failed = (batch.status == FAILED).reshape(count, -1)
            if has_failed.any():
                filtered.failures[has_failed.any(axis=1)] = failure_of(self.scenario, batch)
            ancestors = None
            if data.is_known[:, row].any():
                by_filter = predicted.reshape(len(predicted), count, -1, 1)
                weights = self._weigh(by_filter, has_failed, chunk, row, filtered)
                ancestors = _systematic(weights, offsets[:, row])
            particles.resample(ancestors)
            if self.kept:
                survivors = kept_runs if ancestors is None else ancestors[kept_runs]
                filtered.before_weighing[..., row] = np.moveaxis(predicted[:, kept_runs], 0, -1)
                filtered.predicted[..., row] = np.moveaxis(predicted[:, survivors], 0, -1)
            if self.read:
                states.append(self.read(batch.system, partial(particles.evaluated, kept_runs)))
        return filtered._replace(states=np.transpose(states, (2, 3, 1, 0))) if states else filtered

    def _for_each_particle(self, by_filter: Mapping[str, Array], chunk: slice) -> dict[str, Array]:
        return {name: values[chunk].repeat(self.particles) for name, values in by_filter.items()}

    def _empty_result(self, filters: int) -> Filtered:
        rows = len(self.data.t) if self.kept else 0
        before_weighing, predicted = np.empty((2, filters, self.kept, len(self.data.series), rows))
        return Filtered(
            log_likelihood=np.zeros(filters),
            failures=np.full(filters, "", object),
            effective=np.full((filters, rows), float(self.particles)),
            misfit=np.zeros((filters, rows)),
            before_weighing=before_weighing,
            predicted=predicted,
            states=np.empty((filters, self.kept, 0, rows)),
        )

    def _weigh(self, predicted: Array, has_failed: Array, chunk: slice, row: int, filtered: Filtered) -> Array:
        """Return the weights [filter, particle] of predictions [series, filter, particle, 1], and record the row."""
        data = self.data
        log_weights = np.zeros(has_failed.shape)
        misfits = np.zeros(has_failed.shape)
        with np.errstate(all="ignore"):
            for index in np.flatnonzero(data.is_known[:, row]).tolist():
                observed = data.values[index, [row]]
                noise, expected, scale = scatter_of(
                    NOISES[data.noises[index]](data.trials[index, [row]]),
                    predicted[index],
                    self.scales[index][chunk, None, None],
                    data.shortfall(index, data.t[[row]]),
                )
                log_weights += noise.log_likelihood(observed, expected, scale) + noise.constant(observed)
                if self.kept:
                    misfits = np.maximum(misfits, np.abs(noise.residuals(observed, expected, scale)[..., 0]))
            log_weights[has_failed | np.isnan(log_weights)] = -np.inf
            largest = log_weights.max(axis=1)
            weights = np.exp(log_weights - largest[:, None])
            weights[np.isinf(largest)] = 1
            filtered.log_likelihood[:] += largest + np.log(weights.mean(axis=1))
        if self.kept:
            filtered.effective[:, row] = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
            filtered.misfit[:, row] = np.where(np.isinf(log_weights), np.inf, misfits).min(axis=1)
        return weights


def _systematic(weights: Array, offsets: Array) -> Array:
    """The ancestor of each run, from weights [filter, particle] and a uniform draw for each filter."""
    cumulative = weights.cumsum(axis=1)
    particles = weights.shape[1]
    # How many of the evenly spaced pointers lie at or before the end of each particle's share of the weight.
    passed = (cumulative * (particles / cumulative[:, -1:]) + offsets[:, None]).astype(np.intp).clip(max=particles)
    passed[:, -1] = particles
    passed += particles * np.arange(len(weights))[:, None]
    return np.bincount(passed.ravel(), minlength=weights.size + 1)[:-1].cumsum()
