"""The state of any number of runs of one model. The last axis of `t`, `y` and `p` counts the runs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.hidden_states import counter_name
from ztui.compiler.kernel import Argument
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import Expression, Inflow, Name, calls_of, inflows_in, rewrite
from ztui.model.model import Model
from ztui.results import Array

# The status of a run. Plain integers, since compiled kernels write them.
RUNNING, FINISHED, MET_CONDITION, CAPPED, FAILED = range(5)

# A stochastic engine follows a rate that has t in it in steps of at most this share of the span.
LONGEST_TIMED_STEP = 1e-3
# The ODE's error is relative all the way down to here, because a population of 1e-84 can come back as the next
# outbreak. A double goes little further, so a state that falls below it is set to zero.
_REUSED_BYTES = 16 * 2**20
FLOOR = 1e-305
SINGLE_RTOL = 1e-10  # of a step, in a run that is shown on its own
# Times this close, as a share of the span, are one time: 3 * 0.1 and 0.3 differ only by rounding.
SAME_TIME = 1e-14


def row_times(end: float, points: int) -> Array:
    """Return `points` evenly spaced times from 0 to `end`."""
    times = np.arange(float(points)) * end / (points - 1)  # in this order, so that 3 * 1 / 10 is 0.3
    times[-1] = end
    return times


def _extra_times(system: System, times: Array, end: float, trace_rows: int) -> list[Array]:
    """Return the times of the rows that are needed besides `times`: a span earlier for an incidence, or for a trace."""
    spans = {inflow.span for inflow in system.inflows if inflow.span}
    extra = [times - span for span in spans]
    if trace_rows > len(times):
        extra.append(row_times(end, trace_rows))
    return extra


def _merged(times: Array, extra: Array, tolerance: float) -> Array:
    """Return `times` and, in order among them, the positive `extra` times that are not within `tolerance` of one."""
    extra = extra[extra > 0]
    nearest = times[np.searchsorted(times, extra - tolerance).clip(max=len(times) - 1)]
    return np.union1d(times, extra[np.abs(nearest - extra) > tolerance])


def round_counts(counts: Array) -> Array:
    """Return the nearest whole numbers of individuals, none below zero."""
    return np.maximum(np.floor(counts + 0.5), 0)


def starting_counts(values: Array) -> Array:
    """Round starting states to whole individuals. Any positive value gives at least one, so an outbreak can start."""
    return np.where(values > 0, np.maximum(round_counts(values), 1), 0)


@lru_cache(maxsize=32)
def _starting_program(model: Model, given: tuple[str, ...]) -> Program:
    return Program((), given, model.starting_definitions(given), tuple(map(Name, model.quantities)))


class StartingValues(NamedTuple):
    """The values of a batch's runs at t = 0."""

    y: Array  # [state, run]
    p: Array  # [parameter, run]


def evaluate_start(model: Model, given: Mapping[str, float | Array], count: int) -> StartingValues:
    """Return the starting values of `count` runs. Each `given` value is one number, or one for each run."""
    inputs = np.empty((len(given), count))
    for row, value in zip(inputs, given.values()):
        row[:] = value
    values = _starting_program(model, tuple(given))(0.0, np.empty((0, count)), inputs)
    return StartingValues(y=values[: len(model.states)], p=values[len(model.states) :])


class BatchArrays(NamedTuple):
    """The arrays of a `Batch`, in the form that a kernel can take."""

    t: Array  # [run]
    y: Array  # [state, run]
    p: Array  # [parameter, run]: the model's parameters, then its modes
    stop: Array  # [run]: the next time at which an event may be due
    status: Array  # [run]: RUNNING, FINISHED and so on
    watched: Array  # [value, run]: the conditions of events and modes, as they stood at the last stop
    times: Array  # [row]
    rows: Array  # [run, row, state]
    filled: Array  # [run]: how many rows have been written


@cache
def _reuse_freed_memory() -> None:
    """Have the C library keep a batch's memory for the next. To get new pages each time took half of a small sweep.

    Once glibc has freed a block of some size, it keeps up to twice that: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(_REUSED_BYTES, np.uint8)


class Batch:
    """The times, states, parameters and recorded rows of some runs. `BatchArrays` gives the shapes.

    An engine takes each running run from `t` towards its `stop`, and writes the rows due before where it got to. It
    stops early where a watched value would change, unless that is NaN.

    The batch takes over the arrays `y` and `p` that it is given.
    """

    def __init__(
        self,
        system: System,
        y: Array,
        p: Array,
        times: Array,
        end: float,
        given: set[str],
        counts_individuals: bool,
        trace_rows: int = 0,
    ) -> None:
        _reuse_freed_memory()
        count = y.shape[1]
        self.system = system
        self.end = end
        self.output_times = times  # those that were asked for
        self.output: Array | slice = slice(None)  # picks the `output_times` out of `self.times`
        extra_times = _extra_times(system, times, end, trace_rows)
        if extra_times:
            times = _merged(times, np.concatenate(extra_times), SAME_TIME * end)
            self.output = np.searchsorted(times, self.output_times)
        self.times = times
        self.counts_individuals = counts_individuals
        self.given = given  # the names of the values that the user set
        self.varied: Mapping[str, Array] = {}  # those of them that have a value for each run
        self.horizon = np.full(count, end)  # the time that each run is being taken to
        self.t = np.zeros(count)
        self.y = np.array(y, order="C")
        self.first_y = y
        modes = np.zeros((len(system.parameters) - len(p), count))
        self.p = np.vstack([p, modes]) if len(modes) else np.ascontiguousarray(p)
        self.stop = np.zeros(count)
        self.status = np.full(count, RUNNING)
        self.watched = np.zeros((len(system.watched.outputs), count))
        self.rows = np.empty((count, len(times), len(y)))
        self.filled = np.zeros(count, np.int64)
        # Each parameter that events set, as [parameter, run, row], in the rows before a run's latest event.
        self.parameter_rows = np.empty((len(system.assigned_parameters), count, len(times)))
        self.parameter_rows_filled = np.zeros(count, np.int64)
        self.given_rows: dict[int, Array] = {}  # [run, output time], by index: parameters that the caller changed
        self.tracked: tuple[Expression, ...] = ()  # the expressions whose peaks are wanted
        self.vanished_at = np.full(count, np.inf)  # when a state first fell below the FLOOR
        self.has_chattered = np.zeros(count)  # 1 where a switch has chattered, so that the run is only roughly right
        self.failure = ""  # the reason for the first failure
        self.failure_time = 0.0
        self.warnings: list[str] = []
        # A single run that is displayed keeps its (t, y) between the rows, and the (t, index) of each event that fired.
        self.is_displayed = False
        self.trace: list[Array] = []  # each is [point, 1 + state]
        self.fired: list[tuple[float, int]] = []

    def __len__(self) -> int:
        return len(self.t)

    @property
    def arrays(self) -> BatchArrays:
        return BatchArrays(*(getattr(self, name) for name in BatchArrays._fields))

    def kernel_arguments(self) -> dict[str, Argument]:
        """Return the arrays and sizes by their names in generated kernels, where `times` ends in infinity."""
        return self.arrays._asdict() | {
            "times": np.concatenate((self.times, [np.inf])),
            "run_count": len(self),
            "row_count": len(self.times),
            "end": self.end,
        }

    @property
    def running(self) -> Array:
        """The indices of the runs that have yet to reach the horizon."""
        return ((self.status == RUNNING) & (self.t < self.horizon)).nonzero()[0]

    @property
    def parameters(self) -> Array:
        """The model's own parameters, without the modes."""
        return self.p[: len(self.system.model.parameters)]

    @property
    def progress(self) -> float:
        """The share of the span that the runs have covered, on average. A run that has ended counts as 1."""
        if not self.end:
            return 1.0
        if len(self) == 1:  # NumPy's calls would be a large share of one small run
            return self.t.item(0) / self.end if self.status.item(0) == RUNNING else 1.0
        shares = np.where(self.status == RUNNING, self.t / self.end, 1.0)
        return float(shares.sum()) / len(self)

    def restart(self, t: Array, y: Array, parameters: Array, status: Array) -> None:
        """Put the runs at this state, and forget their past: the rows before `t` are NaN."""
        self.t[:] = t
        self.stop[:] = t
        self.y[:] = y
        self.parameters[:] = parameters
        self.status[:] = np.where(status == FINISHED, RUNNING, status)
        self.rows[:] = np.nan
        self.filled[:] = np.searchsorted(self.times, t)
        self.parameter_rows_filled[:] = 0

    @property
    def output_count(self) -> int:
        """How many of the rows that were asked for the first run has filled."""
        return int((self._output_rows() < self.filled[0]).sum())

    @property
    def own_rows(self) -> Array:
        """The model's own states at the `output_times`, as [run, row, state]."""
        return self.system.own_states(self.rows[:, self.output].transpose(2, 0, 1)).transpose(1, 2, 0)

    def _output_rows(self) -> Array:
        return np.arange(len(self.times))[self.output]

    def fail(self, which: Array | int, reason: str) -> None:
        """Mark the runs with these indices as failed. Only the batch's first reason is recorded."""
        if np.size(which):
            self.status[which] = FAILED
            if not self.failure:
                self.failure = reason
                self.failure_time = float(np.ravel(self.t[which])[0])

    def trace_event(self, event: int, before: Array) -> None:
        """Record that an event has just taken the displayed run from the states `before` to where it stands."""
        t = self.t.item(0)
        self.fired.append((t, event))
        self.trace.append(np.array([[t, *before.tolist()], [t, *self.y[:, 0].tolist()]]))

    def warn(self, text: str) -> None:
        """Add a warning for the log, unless it is there already."""
        if text not in self.warnings:
            self.warnings.append(text)

    def pad_rows(self) -> None:
        """Fill the remaining rows of each run that has ended with its last state, or with NaN if it failed."""
        if len(self) == 1 and self.status.item(0) == FINISHED:  # the commonest case, at a tenth of the cost
            self.rows[0, self.filled.item(0) :] = self.y[:, 0]
            return
        if not len(self.times) or (self.status == RUNNING).all():
            return
        last = np.where(self.status == FAILED, np.nan, self.y).T
        first = int(self.filled.min())
        remaining = np.arange(first, len(self.times)) >= self.filled[:, None]
        remaining &= (self.status != RUNNING)[:, None]
        np.copyto(self.rows[:, first:], last[:, None, :], where=remaining[:, :, None])

    def evaluate_rows(
        self, program: Program, count: int | None = None, *extra_parameters: Array, since: Array | None = None
    ) -> Array:
        """Evaluate a program in the model's names at the first `count` of the `output_times`, as [output, run, row].

        Its `extra_parameters` come after the model's, and each is [run, row]. An incidence with no span counts from the
        times `since` [row], or by default from the row before.
        """
        times = self.output_times[:count]
        rows = self.rows[:, self.output][:, :count]
        p = [*self.parameters_by_row(count), *extra_parameters]
        if self.system.inflows:
            program, inflows = with_incidences_given(program)
            if since is None:
                since = np.append(times[:1], times[:-1])
            for inflow in inflows:
                before = times - inflow.span if inflow.span else since
                p.append(rows[:, :, self._counter(inflow)] - self._counted_by(inflow, before[None]))
        outputs = np.empty((len(program.outputs), len(self), len(times)))
        y = self.system.states_for(program, np.moveaxis(rows, 2, 0))
        if program.is_looped_at(len(self) * len(times)):
            have_one_shape = len({np.shape(part) for part in p}) == 1
            return program(times[None], y, p if have_one_shape else np.broadcast_arrays(*p))
        with np.errstate(all="ignore"):
            for output, value in zip(outputs, program.raw(times, y, p)):
                output[:] = value
        return outputs

    def parameters_by_row(self, count: int | None = None) -> list[Array]:
        """Return each parameter as [run, row] where it has changed, and otherwise as [run, 1]."""
        parameters = list(self.parameters[:, :, None])
        for index, rows in self.given_rows.items():
            parameters[index] = rows[:, :count]
        if self.parameter_rows_filled.any():
            is_before_last_event = self._output_rows()[:count] < self.parameter_rows_filled[:, None]
            for index, recorded in zip(self.system.assigned_parameters, self.parameter_rows):
                earlier = recorded[:, self.output][:, :count]
                parameters[index] = np.where(is_before_last_event, earlier, parameters[index])
        return parameters

    def evaluate_now(self, program: Program, *extra_parameters: Array) -> Array:
        """Evaluate a program in the model's names where each run stands, as [output, run].

        Its `extra_parameters` come after the model's, and each is [run].
        """
        extra = list(extra_parameters)
        if self.system.inflows:
            program, inflows = with_incidences_given(program)
            extra += [self._incidence_now(inflow) for inflow in inflows]
        p = np.vstack([self.parameters, *extra]) if extra else self.parameters
        return program(self.t, self.system.states_for(program, self.y), p)

    def _incidence_now(self, inflow: Inflow) -> Array:
        """Return each run's count over the inflow's span, or else since the previous row."""
        if inflow.span:
            before = self.t - inflow.span
        else:
            before = self.output_times[np.searchsorted(self.output_times, self.t).clip(1) - 1]
        return self.y[self._counter(inflow)] - self._counted_by(inflow, before[:, None])[:, 0]

    def _counter(self, inflow: Inflow) -> int:
        return self.system.model.state_names.index(counter_name(inflow))

    def _counted_by(self, inflow: Inflow, times: Array) -> Array:
        """Return the running count at `times` [run or 1, time]. It is NaN between rows, as where a run ended early."""
        tolerance = SAME_TIME * self.end
        rows = np.searchsorted(self.times, times - tolerance).clip(max=len(self.times) - 1)
        counts = np.take_along_axis(self.rows[:, :, self._counter(inflow)], rows, axis=1)
        is_on_row = np.abs(self.times[rows] - times) <= tolerance
        counts = np.where(is_on_row, counts, np.nan)
        return np.where(times <= 0, 0.0, counts)


class ProgramOfIncidences(NamedTuple):
    """A program whose last parameters are the incidences of these inflows."""

    program: Program
    inflows: tuple[Inflow, ...]


@lru_cache(maxsize=32)
def with_incidences_given(program: Program) -> ProgramOfIncidences:
    """Replace each call of `incidence` in a program by an extra parameter."""
    incidences = calls_of("incidence", *program.outputs, *dict(program.steps).values())
    names: dict[Expression, Name] = {node: Name(f"#incidence{index}") for index, node in enumerate(incidences)}
    steps = tuple((name, rewrite(definition, names.get)) for name, definition in program.steps)
    outputs = tuple(rewrite(output, names.get) for output in program.outputs)
    rewritten = Program(program.states, program.parameters, steps, outputs)
    rewritten = rewritten.with_parameters(*(parameter.name for parameter in names.values()))
    return ProgramOfIncidences(rewritten, tuple(inflows_in(*incidences)))
