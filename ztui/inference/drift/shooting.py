"""Takes a model over each segment from a given state, and finds how the outcome depends on that state.

All segments are solved side by side by the ordinary ODE engine, which is multiple shooting: Bock and Plitt, IFAC Proc.
17 (1984). States are held as *levels*, asinh(state / unit), which is a logarithm but near zero. An outbreak is nearly
linear in those.
"""

from __future__ import annotations

import heapq
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array

from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, RUNNING
from ztui.engines.launch import engine_of, launch, starting_values
from ztui.execution.progress import waiting_on
from ztui.inference.drift.smoother import Sums
from ztui.inference.drift.walk import Transitions, drifting, steps_at, transitions
from ztui.inference.observing.segments import Moment
from ztui.inference.posterior import Posterior
from ztui.model.errors import InputError
from ztui.model.events import expressions_of
from ztui.model.expressions import reach
from ztui.results import Array, Waiting
from ztui.scenario.interventions import without_events_after

MAX_ENTRIES = 400  # of the smoother's state
TOLERANCE = 1e-7
_DIFFERENCE = 1e-4  # of a level or a u, for its slopes
_UNIT = 1e-14  # of the levels, as a share of the largest starting state
_LEAST_UNIT = 1e-200  # as a share of that


class Nodes(NamedTuple):
    """A guess at what each segment starts from."""

    levels: Array  # [state, segment, point]
    logs: Array  # [drift, segment, point]: u

    def take(self, points: Array) -> Nodes:
        return Nodes(self.levels[..., points], self.logs[..., points])


class Shot(NamedTuple):
    """What the segments give. The last two axes of each are [segment, point]."""

    levels: Array  # [state]: at their ends
    values: Array  # [series]
    slopes: Array  # [state or series, state or drift]: of those, by the nodes


class Shooting:
    """The segments of a posterior with drift.

    Attributes:
        states: The indices of the states that something reads. The others need no nodes.
        units: Those of their levels [state, 1, 1].
        weights: Of the series' values in each observation, as [observation, series × segment].
    """

    def __init__(self, posterior: Posterior) -> None:
        assert posterior.walk
        self.posterior = posterior
        self.walk = posterior.walk
        data = posterior.data
        self.scenario = drifting(without_events_after(posterior.scenario, data.t[-1])).with_settings(
            tolerance=TOLERANCE
        )
        model = self.scenario.model
        self.ends = data.grid
        self.starts = np.append(0.0, self.ends[:-1])
        self.steps = steps_at(self.walk.knots, self.ends)  # of the drift, for each segment
        self.begins_step = np.diff(self.steps, prepend=-1) > 0
        observed = [series.expression for series in data.series]
        read = reach(model.definitions, *model.rates_of_change, *expressions_of(self.scenario.all_events), *observed)
        system_model = self.launched(posterior.first_guess()).batch.system.model
        self._first_counter = len(model.states) + len(system_model.stages.owners)
        self.states = [index for index, name in enumerate(model.state_names) if name in read]
        self.states += range(len(model.states), self._first_counter)  # the later stages of any waits
        by_series = [data.weights(index, data.t[known]) for index, known in enumerate(data.is_known)]
        self.weights = csr_array(block_diag(by_series))
        self.sums = _sums_of(by_series)
        self.inputs = len(self.states) + len(self.walk.names)
        self._check_size()
        self.series = [data.segment_values(index, system_model) for index in range(len(data.series))]
        self.is_signed, self.units = self._signs_and_units()

    def _check_size(self) -> None:
        sums = len(self.sums.series)
        if self.inputs + sums > MAX_ENTRIES:
            raise InputError(
                f"drift: it would follow {len(self.states):,} states and {sums:,} counts that are under way at once; "
                f"the limit is {MAX_ENTRIES} in all. Use fewer groups, a shorter lag, or waits with fewer stages."
            )

    def _signs_and_units(self) -> tuple[Array, Array]:
        """Return which states turn negative in a plain run, and the units: those states' sizes, and else tiny."""
        rows = np.nan_to_num(self._plain_runs(self.posterior.first_guess())[:, :, 0], posinf=0, neginf=0)
        tiny = _UNIT * (np.abs(rows[:, 0]).max(initial=0) or 1.0)
        troughs = rows.min(axis=1, where=rows > 0, initial=np.inf)  # from which an outbreak may come back
        sizes = np.abs(rows).max(axis=1)
        is_signed = rows.min(axis=1) < -1e-6 * sizes
        return is_signed, np.where(is_signed, sizes, (troughs / 100).clip(_LEAST_UNIT * tiny, tiny))[:, None, None]

    def _plain_runs(self, points: Array) -> Array:
        """Return the states [state, segment, point] at the start of each segment, if nothing drifts."""
        varied = self.posterior.model_values(points)
        engine = launch(self.scenario, engine_of(self.scenario), self.ends, np.arange(len(points)), varied)
        engine.run_to()
        return engine.batch.rows.T[self.states][:, np.arange(-1, len(self.ends) - 1).clip(0)]

    def plain_nodes(self, points: Array) -> Nodes:
        """Return the nodes of runs in which nothing drifts."""
        levels = np.arcsinh(self._plain_runs(points) / self.units)
        return Nodes(levels, np.zeros((len(self.walk.names), *levels.shape[1:])))

    def flat_nodes(self, points: Array) -> Nodes:
        """Return nodes at which nothing has changed since t = 0. An empty state is given the least of the others."""
        y = self._first_states(points)
        least = y.min(axis=0, where=y > 0, initial=np.inf)
        y = np.where((y == 0) & np.isfinite(least) & ~self.is_signed[:, None], least, y)
        levels = np.arcsinh(y[:, None] / self.units).repeat(len(self.ends), axis=1)
        return Nodes(levels, np.zeros((len(self.walk.names), *levels.shape[1:])))

    def launched(self, points: Array, copies: int = 1) -> Engine:
        """Return an engine with so many copies of the runs at the `points`, one after another."""
        varied = {name: np.tile(values, copies) for name, values in self.posterior.model_values(points).items()}
        return launch(self.scenario, engine_of(self.scenario), np.empty(0), np.arange(copies * len(points)), varied)

    def first_levels(self, points: Array) -> Array:
        """Return the levels [state, point] at t = 0."""
        return np.arcsinh(self._first_states(points) / self.units[:, 0])

    def _first_states(self, points: Array) -> Array:
        y, _ = starting_values(self.scenario, self.posterior.model_values(points), len(points))
        return np.vstack([y, np.zeros((self._first_counter - len(y), len(points)))])[self.states]

    def transitions(self, points: Array) -> Transitions:
        """Return how u follows on from segment to segment. Within a step it stays as it is."""
        decays, variances = transitions(self.walk.knots, *self.posterior.steps_and_pulls(points))
        begins = self.begins_step[:, None]
        return Transitions(
            np.where(begins, decays[:, self.steps], 1.0), np.where(begins, variances[:, self.steps], 0.0)
        )

    def common_logs(self, points: Array) -> Array:
        """Return the part of u [drift, segment, point] that is given: the paths that follow the `points`, or else 0."""
        paths = self.posterior.space.paths(points)
        drifts = len(self.walk.names)
        if not paths.size:
            return np.zeros((drifts, len(self.ends), 1))
        return paths.reshape(len(points), -1, drifts).T[:, self.steps]

    def weekday_factors(self, points: Array) -> Array:
        """Return what multiplies each weighted sum for its day of the week, as [observation, point]."""
        data = self.posterior.data
        shares = self.posterior.reported_shares(points)
        factors = np.empty((len(self.posterior.likelihood.observed), len(points)))
        for index, series in enumerate(self.posterior.likelihood.series):
            factors[series.part] = np.transpose(data.weekday_factors(index, data.t[data.is_known[index]], shares))
        return factors

    def shares(self, points: Array) -> list[Array | float]:
        """Return the reported shares that the series' expressions take, each [point] or one number."""
        shares = self.posterior.reported_shares(points)
        return [shares[name] for name in self.posterior.data.shares]

    def advanced(
        self, engine: Engine, segments: Array | int, shape: tuple[int, ...], shares: list[Array | float]
    ) -> Generator[Waiting, None, Array]:
        """Take runs from the start of their segments to the end, and return the series' values [series, *shape].

        The runs are laid out in this `shape`, with which `segments` and the `shares` broadcast.
        """
        batch = engine.batch
        batch.y[self._first_counter :] = 0  # the counters, so that a small count keeps its digits
        y = batch.y.reshape(-1, *shape)
        p = batch.parameters.reshape(-1, *shape)
        start = Moment(self.starts[segments], y.copy(), [*(p.copy() if self.scenario.all_events else p), *shares])
        yield from waiting_on(engine.advance_to(np.broadcast_to(self.ends[segments], shape).ravel()))
        if batch.failure:
            batch.y[:, batch.status == FAILED] = np.nan
        end = Moment(self.ends[segments], y, [*p, *shares])
        return np.array([series(start, end, series.stretches[segments]) for series in self.series])

    def shot(self, points: Array, nodes: Nodes) -> Generator[Waiting, None, Shot]:
        """Solve every segment from its nodes, and again with each of them moved a little."""
        count = len(self.states)
        states = self.units * np.sinh(nodes.levels)
        inputs = np.concatenate([states, np.exp(nodes.logs)])[:, None].repeat(self.inputs + 1, axis=1)
        moves = _DIFFERENCE * np.concatenate([np.hypot(states, self.units), inputs[count:, 0]])
        inputs[np.arange(self.inputs), np.arange(1, self.inputs + 1)] += moves
        solve = self._in_turn if self.scenario.all_events else self._side_by_side
        outputs = yield from solve(points, inputs)
        slopes = (outputs[:, 1:] - outputs[:, :1]) * (1 / _DIFFERENCE)
        ends = outputs[:count, 0]
        slopes[:count] /= np.hypot(ends, self.units)[:, None]
        return Shot(np.arcsinh(ends / self.units), outputs[count:, 0], slopes)

    def _side_by_side(self, points: Array, inputs: Array) -> Generator[Waiting, None, Array]:
        """Return the states and values [state or series, ...] from `inputs` [input, ..., segment, point]."""
        shape = inputs.shape[1:]
        engine = self.launched(points, shape[0] * shape[1])
        batch = engine.batch
        batch.t.reshape(shape)[:] = self.starts[:, None]
        self._set_inputs(engine, inputs)
        values = yield from self.advanced(engine, np.arange(shape[1])[:, None], shape, self.shares(points))
        return np.concatenate([batch.y[self.states].reshape(-1, *shape), values])

    def _in_turn(self, points: Array, inputs: Array) -> Generator[Waiting, None, Array]:
        """Do as `_side_by_side`, one segment after another, since what an event does depends on those before it."""
        _, copies, segments, count = inputs.shape
        engine = self.launched(points, copies)
        shares = self.shares(points)
        unmoved = np.tile(np.arange(count), copies)
        outputs = np.empty((len(self.states) + len(self.series), copies, segments, count))
        for segment in range(segments):
            state = engine.state().take(unmoved)
            t = np.full(len(unmoved), self.starts[segment])
            engine.restart(replace(state, t=t, status=np.full(len(unmoved), RUNNING)))
            self._set_inputs(engine, inputs[:, :, segment])
            values = yield from self.advanced(engine, segment, (copies, count), shares)
            outputs[:, :, segment] = np.concatenate([engine.batch.y[self.states].reshape(-1, copies, count), values])
        return outputs

    def _set_inputs(self, engine: Engine, inputs: Array) -> None:
        by_run = inputs.reshape(self.inputs, -1)
        engine.batch.y[self.states] = by_run[: len(self.states)]
        engine.batch.parameters[-len(self.walk.names) :] = by_run[len(self.states) :]


def _sums_of(by_series: list[csr_array]) -> Sums:
    """Give each observation a sum that is free from its first segment to its last. The weights are [value, segment]."""
    segments = by_series[0].shape[1]
    series_of_sums: list[int] = []
    weights: list[Array] = []
    completed: list[Array] = []
    first_observation = 0
    for series, matrix in enumerate(by_series):
        rows = np.flatnonzero(np.diff(matrix.indptr))
        in_use: list[tuple[int, int]] = []  # a heap of the last segment of each sum so far, with its index
        for row in rows[np.argsort(matrix.indices[matrix.indptr[rows]], kind="stable")].tolist():
            entries = slice(*matrix.indptr[row : row + 2])
            own_segments = matrix.indices[entries]
            if in_use and in_use[0][0] < own_segments[0]:
                _, index = heapq.heappop(in_use)
            else:
                index = len(weights)
                series_of_sums.append(series)
                weights.append(np.zeros(segments))
                completed.append(np.full(segments, -1))
            weights[index][own_segments] = matrix.data[entries]
            completed[index][own_segments[-1]] = first_observation + row
            heapq.heappush(in_use, (int(own_segments[-1]), index))
        first_observation += matrix.shape[0]
    return Sums(np.array(series_of_sums), np.transpose(weights).copy(), np.transpose(completed).copy())
