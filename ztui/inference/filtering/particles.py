"""The runs of a particle filter, which remember enough of their past to predict each row."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ztui.compiler.hidden_states import counter_name
from ztui.compiler.numpy_backend import Program
from ztui.engines.base import NO_STATE, Engine
from ztui.engines.batch import with_incidences_given
from ztui.engines.rng import streams
from ztui.inference.data.observations import Observations
from ztui.inference.drift.walk import WILDEST_LOG, transitions
from ztui.inference.observing.segments import Moment
from ztui.model.errors import InputError
from ztui.results import Array
from ztui.scenario.scenario import Scenario

_RUNAWAY = 100  # times the starting population and the data; an exact engine would take hours to follow it further
_FIRST_DRIFT_SEED = 2  # above the scenario's; that and the next are for the engine and for resampling


class Drift(NamedTuple):
    """The walk of some filters. The last axis of `sizes` and `pulls` [drifting value, ...] counts the filters."""

    knots: Array
    sizes: Array
    pulls: Array


class RandomWalks:
    """Draws the steps of each particle's drift. Its `run_numbers` [filter × particle] alone fix them."""

    def __init__(self, drift: Drift, seed: int, run_numbers: Array) -> None:
        self.step_at = {knot: step for step, knot in enumerate(drift.knots[:-1].tolist())}
        self._transitions = transitions(*drift)
        self._seed = seed + _FIRST_DRIFT_SEED
        self._run_numbers = run_numbers

    def take_step(self, step: int, parameters: Array) -> None:
        """Change the factors, which are the last of the `parameters` [parameter, run]."""
        decays, variances = (array[:, step, :, None] for array in self._transitions)
        count, filters, _ = decays.shape
        factors = parameters[-count:].reshape(count, filters, -1)
        bits = [
            streams(self._seed + step * count + drift, self._run_numbers) >> np.uint64(12) for drift in range(count)
        ]
        noise = ndtri((np.reshape(bits, factors.shape) + 0.5) / 2**52)
        factors[:] = np.exp((decays * np.log(factors) + np.sqrt(variances) * noise).clip(-WILDEST_LOG, WILDEST_LOG))


class Particles:
    """The particles, each with as much of its own past as the observations look back over."""

    def __init__(
        self,
        engine: Engine,
        scenario: Scenario,
        data: Observations,
        shares: Mapping[str, Array],
        walks: RandomWalks | None,
    ) -> None:
        if engine.has_histories:
            raise InputError(NO_STATE)
        self.engine = engine
        self.shares = shares
        self.walks = walks
        self.times = data.times
        self.now = -1.0  # the time of the last row
        self.stands_at = -1.0  # the last stop
        self.data = data
        self.programs = [data.programs_of(group, engine.batch.system.model) for group in data.interval_groups]
        spans = {0.0, *(inflow.span for inflow in scenario.inflows)}
        self.stops = np.unique([(data.times - span).clip(0) for span in spans])
        if walks:
            self.stops = np.union1d(self.stops, list(walks.step_at))
        self.lagged = {index: data.segment_values(index, engine.batch.system.model) for index in data.lags}
        self.lag_weights = {index: data.weights(index, data.times) for index in data.lags}
        self.segments: dict[int, Array] = {}  # the lagged series' values [series, run] in each recent segment
        self.past: dict[float, Array] = {}  # the states [state, run] at each stop
        needed = data.previous
        if any(with_incidences_given(inner)[1] for inner, _ in self.programs):  # its change looks back twice
            needed = np.take_along_axis(needed, needed, axis=1)
        # For each of the times, the earliest that it or a later one looks back to.
        self.earliest = np.minimum.accumulate(self.times[needed.min(axis=0)][::-1])[::-1] - max(spans)
        largest = np.maximum(engine.batch.y.sum(axis=0), max(np.nanmax(data.values), 1e4))
        self.runaway_size = None if scenario.engine.uses("dt") else _RUNAWAY * largest

    def advance_to(self, t: float) -> Generator[None, None, None]:
        batch = self.engine.batch
        for stop in self.stops[(self.stops > self.now) & (self.stops <= t)].tolist():
            if self.walks and self.stands_at in self.walks.step_at:
                self.walks.take_step(self.walks.step_at[self.stands_at], batch.parameters)
            for _ in self.engine.advance_to(stop):
                if self.runaway_size is not None:
                    has_run_away = batch.system.own_states(batch.y).sum(axis=0) > self.runaway_size
                    batch.fail(
                        np.flatnonzero(has_run_away), "the population runs away. The binomial engine can follow it"
                    )
                yield
            self.past[stop] = batch.y.copy()
            if self.lagged:
                self._record_segment(stop)
            self.stands_at = stop
        self.now = t

    def _record_segment(self, stop: float) -> None:
        segment = self._index(stop)
        if segment == len(self.times) or self.times[segment] != stop:
            return
        before = self.times[max(segment - 1, 0)]
        p = [*self.engine.batch.parameters, *(self.shares[name] for name in self.data.shares)]
        start = Moment(np.float64(before), self._states_at(before), p)
        end = Moment(np.float64(stop), self.past[stop], p)
        self.segments[segment] = np.array(
            [values(start, end, values.stretches[segment]) for values in self.lagged.values()]
        )

    def predictions(self) -> Array:
        """Return what each particle predicts for the present row, as [series, run]."""
        data = self.data
        shares = self.shares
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
        for place, (index, weights) in enumerate(self.lag_weights.items()):
            entries = slice(*weights.indptr[now : now + 2])
            terms = zip(weights.data[entries], weights.indices[entries].tolist())
            predicted[index] = sum(weight * self.segments[segment][place] for weight, segment in terms)
        for index in data.weekdays:
            predicted[index] *= np.ravel(data.weekday_factors(index, self.times[[now]], shares))
        return predicted

    def evaluated(self, runs: Array, program: Program) -> Array:
        """Evaluate a program in the model's names for these runs now, as [output, *runs.shape]."""
        return self._values(program, self._index(self.now), self.data.previous[0], [], runs.ravel()).reshape(
            -1, *runs.shape
        )

    def _index(self, t: float) -> int:
        return int(self.times.searchsorted(t))

    def _states_at(self, t: float) -> Array:
        return self.past[min(self.past, key=lambda known: abs(known - t))]

    def _values(
        self, program: Program, index: int, previous: Array, arguments: list[Array], runs: Array | slice = slice(None)
    ) -> Array:
        """Evaluate a program at `times[index]`, as [output, run]. `previous` is as in `Observations`."""
        batch = self.engine.batch
        t = self.times[index]
        y = self._states_at(t)[:, runs]
        states = batch.system.states_for(program, y)
        program, inflows = with_incidences_given(program)
        for inflow in inflows:
            counter = batch.system.model.state_names.index(counter_name(inflow))
            start = t - inflow.span if inflow.span else self.times[previous[index]]
            arguments = [*arguments, y[counter] - self._states_at(start)[counter, runs]]
        values = np.empty((len(program.outputs), y.shape[1]))
        with np.errstate(all="ignore"):
            for output, value in zip(
                values, program.raw(np.float64(t), states, [*batch.parameters[:, runs], *arguments])
            ):
                output[:] = value
        return values

    def resample(self, ancestors: Array | None) -> None:
        """Replace each run by its ancestor, if there are `ancestors`, and forget the past that is no longer needed."""
        batch = self.engine.batch
        following = min(self._index(self.now) + 1, len(self.times) - 1)
        earliest = min(self.earliest[following], self.now) - 1e-9 * self.now
        self.past = {time: y for time, y in self.past.items() if time >= earliest}
        oldest = earliest - max((lag.longest for lag in self.data.lags.values()), default=0)
        self.segments = {
            segment: values
            for segment, values in self.segments.items()
            if self.times[segment] >= oldest - self.data.segment_length
        }
        if ancestors is None:
            return
        self.segments = {segment: values.take(ancestors, axis=1) for segment, values in self.segments.items()}
        self.past = {time: y.take(ancestors, axis=1) for time, y in self.past.items()}
        if self.engine.schedule.is_idle and not batch.failure:  # then a filter's particles differ only in their states
            batch.y[:] = self.past[self.now]
            if self.walks:
                batch.p[:] = batch.p.take(ancestors, axis=1)
        else:
            self.engine.restart(self.engine.state().take(ancestors))
