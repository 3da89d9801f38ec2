"""The bootstrap particle filter: Gordon, Salmond and Smith, IEE Proc. F 140 (1993), with systematic resampling.

Many filters advance as one batch of runs. Each has a number, which alone fixes its random draws.
"""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ztui.compiler.hidden_states import counter_name
from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, with_incidences_given
from ztui.engines.launch import engine_of, failure_of, launch
from ztui.engines.rng import streams
from ztui.inference.noise import NOISES, Scale
from ztui.inference.observations import Observations
from ztui.model.expressions import Name
from ztui.results import Array
from ztui.scenario.scenario import Scenario

MOST_STATES_KEPT = 24
_NUMBERS_PER_FILTER = 2**20  # for its particles' random streams
_RUNAWAY = 100  # times the starting population and the data; an exact engine would take hours to follow it further


class Filtered(NamedTuple):
    """What some filters found. All but the first two fields are empty unless some particles are kept."""

    log_likelihood: Array  # [filter]
    failures: Array  # [filter]: why a particle's run failed, or ""
    effective: Array  # [filter, row]: how many equal particles the weights are worth
    misfit: Array  # [filter, row]: the largest deviance residual of the particle that fits the row best
    before_weighing: Array  # [filter, kept, series, row]: the predictions before the row is weighed
    predicted: Array  # the same, after it
    states: Array  # [filter, kept, compartment, row]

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
        particles = _Particles(engine, self.scenario, data)

        names = self.scenario.model.compartments[:MOST_STATES_KEPT]
        compartments = program_of(batch.system.model, *map(Name, names))
        filtered = self._empty_result(count, len(names))
        evenly_picked = ((np.arange(self.kept) + 0.5) * self.particles // max(self.kept, 1)).astype(int)
        kept_runs = np.arange(count)[:, None] * self.particles + evenly_picked  # [filter, kept]
        row_numbers = self.numbers[chunk, None] * len(data.t) + np.arange(len(data.t))
        offsets = streams(self.scenario.seed + 1, row_numbers) / 2**64  # a uniform draw for each resampling

        for row, t in enumerate(data.t.tolist()):
            for _ in particles.advance_to(t):
                yield row / len(data.t)
            predicted = particles.predictions(shares)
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
                states = compartments(t, batch.y[:, kept_runs], batch.parameters[:, kept_runs])
                filtered.before_weighing[..., row] = np.moveaxis(predicted[:, kept_runs], 0, -1)
                filtered.predicted[..., row] = np.moveaxis(predicted[:, survivors], 0, -1)
                filtered.states[..., row] = np.moveaxis(states, 0, -1)
        return filtered

    def _for_each_particle(self, by_filter: Mapping[str, Array], chunk: slice) -> dict[str, Array]:
        return {name: values[chunk].repeat(self.particles) for name, values in by_filter.items()}

    def _empty_result(self, filters: int, compartments: int) -> Filtered:
        rows = len(self.data.t) if self.kept else 0
        before_weighing, predicted = np.empty((2, filters, self.kept, len(self.data.series), rows))
        return Filtered(
            log_likelihood=np.zeros(filters),
            failures=np.full(filters, "", object),
            effective=np.full((filters, rows), float(self.particles)),
            misfit=np.zeros((filters, rows)),
            before_weighing=before_weighing,
            predicted=predicted,
            states=np.empty((filters, self.kept, compartments, rows)),
        )

    def _weigh(self, predicted: Array, has_failed: Array, chunk: slice, row: int, filtered: Filtered) -> Array:
        """Return the weights [filter, particle] of predictions [series, filter, particle, 1], and record the row."""
        data = self.data
        log_weights = np.zeros(has_failed.shape)
        misfits = np.zeros(has_failed.shape)
        with np.errstate(all="ignore"):
            for index in np.flatnonzero(data.is_known[:, row]).tolist():
                noise = NOISES[data.noises[index]](data.trials[index, [row]])
                observed = data.values[index, [row]]
                scale: Scale = self.scales[index][chunk, None, None]
                log_weights += noise.log_likelihood(observed, predicted[index], scale) + noise.constant(observed)
                if self.kept:
                    misfits = np.maximum(misfits, np.abs(noise.residuals(observed, predicted[index], scale)[..., 0]))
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


class _Particles:
    """The particles, each with as much of its own past as the observations look back over."""

    def __init__(self, engine: Engine, scenario: Scenario, data: Observations) -> None:
        self.engine = engine
        self.times = data.times
        self.now = -1.0
        self.data = data
        self.programs = [data.programs_of(group, engine.batch.system.model) for group in data.interval_groups]
        spans = {0.0, *(inflow.span for inflow in scenario.inflows)}
        self.stops = np.unique([(data.times - span).clip(0) for span in spans])
        self.past: dict[float, Array] = {}  # the states [state, run] at each stop
        needed = data.previous
        if any(with_incidences_given(inner)[1] for inner, _ in self.programs):  # its change looks back twice
            needed = np.take_along_axis(needed, needed, axis=1)
        # For each of the times, the earliest that it or a later one looks back to.
        self.earliest = np.minimum.accumulate(self.times[needed.min(axis=0)][::-1])[::-1] - max(spans)
        self.size = len(scenario.model.states)
        largest = np.maximum(engine.batch.y.sum(axis=0), max(np.nanmax(data.values), 1e4))
        self.runaway_size = None if scenario.engine.uses("dt") else _RUNAWAY * largest

    def advance_to(self, t: float) -> Generator[None, None, None]:
        batch = self.engine.batch
        for stop in self.stops[(self.stops > self.now) & (self.stops <= t)].tolist():
            for _ in self.engine.advance_to(stop):
                if self.runaway_size is not None:
                    has_run_away = batch.y[: self.size].sum(axis=0) > self.runaway_size
                    batch.fail(
                        np.flatnonzero(has_run_away), "the population runs away. The binomial engine can follow it"
                    )
                yield
            self.past[stop] = batch.y.copy()
        self.now = t

    def predictions(self, shares: Mapping[str, Array]) -> Array:
        """Return what each particle predicts for the present row, as [series, run]."""
        data = self.data
        now = self._index(self.now)
        predicted = np.empty((len(data.series), len(self.engine.batch)))
        for group, (inner, outer) in zip(data.interval_groups, self.programs):
            previous = data.previous[group[0]]
            arguments = [shares[name] for name in data.shares]
            if inner.outputs:
                arguments += [
                    *(
                        self._values(inner, now, previous, arguments)
                        - self._values(inner, previous[now], previous, arguments)
                    )
                ]
            predicted[group] = self._values(outer, now, previous, arguments)
        return predicted

    def _index(self, t: float) -> int:
        return int(self.times.searchsorted(t))

    def _states_at(self, t: float) -> Array:
        return self.past[min(self.past, key=lambda known: abs(known - t))]

    def _values(self, program: Program, index: int, previous: Array, arguments: list[Array]) -> Array:
        """Evaluate a program at `times[index]`, as [output, run]. `previous` is as in `Observations`."""
        batch = self.engine.batch
        t = self.times[index]
        y = self._states_at(t)
        program, inflows = with_incidences_given(program)
        for inflow in inflows:
            counter = batch.system.model.state_names.index(counter_name(inflow))
            start = t - inflow.span if inflow.span else self.times[previous[index]]
            arguments = [*arguments, y[counter] - self._states_at(start)[counter]]
        values = np.empty((len(program.outputs), len(batch)))
        with np.errstate(all="ignore"):
            for output, value in zip(values, program.raw(np.float64(t), y, [*batch.parameters, *arguments])):
                output[:] = value
        return values

    def resample(self, ancestors: Array | None) -> None:
        """Replace each run by its ancestor, if there are `ancestors`, and forget the past that is no longer needed."""
        batch = self.engine.batch
        following = min(self._index(self.now) + 1, len(self.times) - 1)
        earliest = min(self.earliest[following], self.now) - 1e-9 * self.now
        self.past = {time: y for time, y in self.past.items() if time >= earliest}
        if ancestors is None:
            return
        self.past = {time: y.take(ancestors, axis=1) for time, y in self.past.items()}
        if self.engine.schedule.is_idle and not batch.failure:  # then a filter's particles differ only in their states
            batch.y[:] = self.past[self.now]
        else:
            self.engine.restart(self.engine.state().take(ancestors))
