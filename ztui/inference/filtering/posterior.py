"""The posterior of a stochastic model, whose likelihood is estimated by a particle filter.

The estimate is unbiased, so a chain that keeps it with its state has the exact posterior: Andrieu, Doucet and
Holenstein, J. R. Stat. Soc. B 72 (2010).
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ztui.execution.limits import runs_per_chunk
from ztui.execution.pool import map_chunks
from ztui.execution.progress import waiting_on
from ztui.inference.data.observations import Observations
from ztui.inference.drift.walk import drifting
from ztui.inference.filtering.filters import Filtered, Filters, StateReader
from ztui.inference.filtering.particles import Drift
from ztui.inference.posterior import Posterior
from ztui.inference.target import ArrayTask
from ztui.results import Array, Waiting
from ztui.scenario.resources import Resources
from ztui.scenario.scenario import Scenario

# The log likelihood's variance at which a chain is cheapest: Pitt, Silva, Giordani and Kohn, J. Econom. 171 (2012).
BEST_VARIANCE = 0.85
FEWEST_PARTICLES = 50
MOST_PARTICLES = 5000
_PILOT_FILTERS = 40
_MOST_PILOT_PARTICLES = 1600
_FIRST_OF_PATHS = 2**40  # the number of the first filter that keeps paths
_RUNS_PER_CHUNK = 4000  # at least, so that Python's share of a row is small


class ParticlePosterior(Posterior):
    """The `Target` of a stochastic model. Each likelihood is from a new filter of `particles` particles."""

    is_estimated = True

    def __init__(self, scenario: Scenario, data: Observations) -> None:
        super().__init__(scenario, data)
        self.resources: Resources = scenario.resources
        self.particles = scenario.fit.particles or 4 * FEWEST_PARTICLES
        self.filters_run = 0
        self._deterministic = Posterior(scenario.with_settings(engine="ode"), data)

    @property
    def deterministic(self) -> Posterior:
        return self._deterministic

    def _filtered(
        self, points: Array, particles: int, first: int, data: Observations, kept: int, read: StateReader | None = None
    ) -> Generator[Waiting, None, Filtered]:
        """Run a filter at each point, with the filters numbered from `first`."""
        count = len(points)
        shares = {name: np.broadcast_to(share, count) for name, share in self.reported_shares(points).items()}
        noise_scales = self.space.split(points).noise_scales
        scales = [np.broadcast_to(series.scale(noise_scales), (count, 1))[:, 0] for series in self.likelihood.series]
        numbers = first + np.arange(count)
        drift = Drift(self.walk.knots_to(data.t[-1]), *self.steps_and_pulls(points)) if self.walk else None
        varied = self.model_values(points)
        filters = Filters(drifting(self.scenario), data, varied, shares, scales, numbers, particles, kept, read, drift)

        model = self.scenario.model
        largest_chunk = max(runs_per_chunk(8 * (len(model.states) + len(model.parameters))) // particles, 1)
        smallest_chunk = min(math.ceil(_RUNS_PER_CHUNK / particles), largest_chunk)
        parts = []
        for progress, _, part in map_chunks(filters.run, count, self.resources, (smallest_chunk, largest_chunk)):
            if part:
                parts.append(part)
            yield Waiting(progress=progress)
        return Filtered.joined(parts)

    def paths(
        self, points: Array, data: Observations, kept: int, read: StateReader | None = None
    ) -> Generator[Waiting, None, Filtered]:
        """Filter at each point, keeping `kept` particles and what `read` takes from their states at each row.

        It uses other random numbers than the sampler does.
        """
        filtering = self._filtered(points, self.particles, _FIRST_OF_PATHS, data, kept, read)
        return waiting_on(filtering) if self.space.size else filtering  # with nothing free, it is the whole job

    def _estimates(self, points: Array, particles: int) -> ArrayTask:
        """Return an estimate of each point's log likelihood, each by a new filter."""
        first = self.filters_run
        self.filters_run += len(points)
        return (yield from self._filtered(points, particles, first, self.data, 0)).log_likelihood

    def log_likelihood(self, points: Array, tolerance: float | None = None) -> ArrayTask:
        if not len(points):
            return np.empty(0)
        values = yield from self._estimates(points, self.particles)
        self.solves += len(values)
        self.failures += int(np.isinf(values).sum())
        return values

    def calibrate(self, point: Array, is_rough: bool = False) -> Generator[Waiting, None, None]:
        most = 10 * FEWEST_PARTICLES if is_rough else MOST_PARTICLES
        self.particles = yield from self.particles_for(point, BEST_VARIANCE, most)

    def particles_for(self, point: Array, variance: float, most: int) -> Generator[Waiting, None, int]:
        """Return the particles that were asked for, or enough for this variance of the log likelihood at `point`."""
        particles = 2 * FEWEST_PARTICLES
        while not self.scenario.fit.particles:
            values = yield from waiting_on(self._estimates(point.repeat(_PILOT_FILTERS, axis=0), particles))
            pilot_variance = float(values.var(ddof=1)) if np.isfinite(values).all() else np.inf
            # The variance falls as one over the particles, but only once it is small.
            if pilot_variance < 2 or particles >= min(_MOST_PILOT_PARTICLES, most / 2):
                needed = np.clip(particles * pilot_variance / variance, FEWEST_PARTICLES, most)
                return int(float(f"{needed:.2g}"))
            particles *= 4
        return self.scenario.fit.particles
