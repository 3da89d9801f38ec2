"""The state of any number of runs of one model. The last axis of `t`, `y` and `p` counts the runs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.hidden_states import counter_name
from ztui.compiler.kernel import Argument
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import Expression, Inflow, Name, calls_of, inflows_in, rewrite
from ztui.model.model import Model
from ztui.results import Array
from ztui.scenario.scenario import Scenario

# How a run stands. Plain integers, since compiled kernels write them.
RUNNING, FINISHED, MET_CONDITION, CAPPED, FAILED = range(5)

# A stochastic engine follows a rate that has t in it in steps of at most this share of the span.
LONGEST_TIMED_STEP = 1e-3
# The ODE's error is relative all the way down to here, because a population of 1e-84 can come back as the next
# outbreak. A double goes little further, so a state that falls below it is set to zero.
FLOOR = 1e-305
SINGLE_RTOL = 1e-10  # of a step, in a run that is shown on its own
# Times this close, as a share of the span, are one time: 3 * 0.1 and 0.3 differ only by rounding.
SAME_TIME = 1e-14


def row_times(end: float, points: int) -> Array:
    """Evenly spaced times from 0 to `end`."""
    times = np.arange(points) * end / (points - 1)  # in this order, so that 3 * 1 / 10 is 0.3
    times[-1] = end
    return times


def _merged(times: Array, more: Array, tolerance: float) -> tuple[Array, Array]:
    """Where the `times` stand among them and those of `more` that are new; and all of these, in order."""
    nearest = times[np.searchsorted(times, more - tolerance).clip(max=len(times) - 1)]
    merged = np.union1d(times, more[np.abs(nearest - more) > tolerance])
    return np.searchsorted(merged, times), merged


def round_counts(counts: Array) -> Array:
    """The nearest whole numbers of individuals, none below zero."""
    return np.maximum(np.floor(counts + 0.5), 0)


def starting_counts(values: Array) -> Array:
    """The same, but that a trace of infection stays one individual."""
    return np.where(values > 0, np.maximum(round_counts(values), 1), 0)


@lru_cache(maxsize=32)
def _starting_program(model: Model, given: tuple[str, ...]) -> Program:
    return Program((), given, model.starting_definitions(given), tuple(map(Name, model.quantities)))


def starting_values(scenario: Scenario, varied: Mapping[str, Array], count: int) -> tuple[Array, Array]:
    """The states and parameters of `count` runs, each with its own value of the `varied` names."""
    scenario = scenario.for_varying(varied)
    given: dict[str, float | Array] = {**scenario.values, **varied}
    inputs = np.empty((len(given), count))
    for row, value in zip(inputs, given.values()):
        row[:] = value
    values = _starting_program(scenario.model, tuple(given))(0.0, np.empty((0, count)), inputs)
    return values[: len(scenario.model.states)], values[len(scenario.model.states) :]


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


class Batch:
    """An engine takes each running run from `t` towards its `stop`, and writes the rows due before where it got to.

    It stops early where a watched value would change, unless that is NaN. `BatchArrays` gives the shapes.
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
        count = y.shape[1]
        self.system, self.end = system, end
        # An incidence needs rows a span before those asked for, and a trace may need more. `output` picks the asked.
        self.output_times = times
        self.output: Array | slice = slice(None)
        more = [times - span for span in {inflow.span for inflow in system.inflows if inflow.span}]
        more += [row_times(end, trace_rows)] if trace_rows > len(times) else []
        if more:
            self.output, times = _merged(times, np.concatenate([each[each > 0] for each in more]), SAME_TIME * end)
        self.times = times
        self.given, self.counts_individuals = given, counts_individuals  # `given` names the values that the user set
        self.varied: Mapping[str, Array] = {}  # those of them that have a value for each run
        self.horizon = end  # the time that the runs are being taken to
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
        self.tracked: tuple[Expression, ...] = ()  # the expressions whose peaks are wanted
        self.vanished_at = np.full(count, np.inf)  # when a state first fell below the FLOOR
        self.is_rippled = np.zeros(count)  # 1 where a switch has chattered, so that the run is only roughly right
        self.failure = ""  # why the first failed run did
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
        """Its arrays and sizes, by the names that the generated kernels give them. There `times` ends in infinity."""
        return self.arrays._asdict() | {
            "times": np.append(self.times, np.inf),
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
        return float(np.where(self.status == RUNNING, self.t / self.end, 1.0).sum()) / len(self) if self.end else 1.0

    def restart(self, t: Array, y: Array, parameters: Array, status: Array) -> None:
        """Put the runs at this state, and forget their past: the rows before `t` are NaN."""
        self.t[:], self.stop[:], self.y[:], self.parameters[:] = t, t, y, parameters
        self.status[:] = np.where(status == FINISHED, RUNNING, status)
        self.rows[:], self.filled[:] = np.nan, np.searchsorted(self.times, t)
        self.parameter_rows_filled[:] = 0

    @property
    def output_count(self) -> int:
        """How many of the rows that were asked for the first run has filled."""
        return int((np.arange(len(self.times))[self.output] < self.filled[0]).sum())

    def fail(self, which: Array | int, reason: str) -> None:
        if np.size(which):
            self.status[which] = FAILED
            if not self.failure:
                self.failure, self.failure_time = reason, float(np.ravel(self.t[which])[0])

    def trace_event(self, event: int, before: Array) -> None:
        """Note that an event has just taken the displayed run from the states `before` to where it stands."""
        t = self.t.item(0)
        self.fired.append((t, event))
        self.trace.append(np.array([[t, *before.tolist()], [t, *self.y[:, 0].tolist()]]))

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def pad_rows(self) -> None:
        """A run that has ended keeps its last state in the rows that remain; one that failed has NaN there."""
        if not len(self.times):
            return
        last = np.where(self.status == FAILED, np.nan, self.y).T
        first = int(self.filled.min())
        remaining = np.arange(first, len(self.times)) >= self.filled[:, None]
        remaining &= (self.status != RUNNING)[:, None]
        np.copyto(self.rows[:, first:], last[:, None, :], where=remaining[:, :, None])

    def evaluate_rows(
        self, program: Program, count: int | None = None, *more: Array, since: Array | None = None
    ) -> Array:
        """A program in the model's names at the first `count` of the `output_times`, as [output, run, row].

        `more` are its further parameters, each [run, row]. An incidence with no span counts from the times `since`
        [row], or by default from the row before.
        """
        times, rows = self.output_times[:count], self.rows[:, self.output][:, :count]
        p: list[Array] = [*self.parameters[:, :, None], *more]
        if self.parameter_rows_filled.any():
            is_earlier = np.arange(len(self.times))[self.output][:count] < self.parameter_rows_filled[:, None]
            for index, earlier in zip(self.system.assigned_parameters, self.parameter_rows):
                p[index] = np.where(is_earlier, earlier[:, self.output][:, :count], p[index])
        program, inflows = with_incidences_given(program) if self.system.inflows else (program, ())
        since = np.append(times[:1], times[:-1]) if since is None else since
        for inflow in inflows:
            before = times - inflow.span if inflow.span else since
            p.append(rows[:, :, self._counter(inflow)] - self._counted_by(inflow, before[None]))
        outputs = np.empty((len(program.outputs), len(self), len(times)))
        with np.errstate(all="ignore"):
            for output, value in zip(outputs, program.raw(times, np.moveaxis(rows, 2, 0), p)):
                output[:] = value
        return outputs

    def evaluate_now(self, program: Program, *more: Array) -> Array:
        """A program in the model's names where each run stands, as [output, run]. `more` are its further parameters."""
        program, inflows = with_incidences_given(program) if self.system.inflows else (program, ())
        for inflow in inflows:
            last = self.output_times[np.searchsorted(self.output_times, self.t).clip(1) - 1]
            before = self.t - inflow.span if inflow.span else last
            more = (*more, self.y[self._counter(inflow)] - self._counted_by(inflow, before[:, None])[:, 0])
        return program(self.t, self.y, np.vstack([self.parameters, *more]) if more else self.parameters)

    def _counter(self, inflow: Inflow) -> int:
        return self.system.model.state_names.index(counter_name(inflow))

    def _counted_by(self, inflow: Inflow, times: Array) -> Array:
        """The running count at `times` [run or 1, time]. It is NaN off the rows, as for a run that ended early."""
        rows = np.searchsorted(self.times, times - SAME_TIME * self.end).clip(max=len(self.times) - 1)
        counts = np.take_along_axis(self.rows[:, :, self._counter(inflow)], rows, axis=1)
        return np.where(
            times <= 0, 0.0, np.where(np.abs(self.times[rows] - times) <= SAME_TIME * self.end, counts, np.nan)
        )


@lru_cache(maxsize=32)
def with_incidences_given(program: Program) -> tuple[Program, tuple[Inflow, ...]]:
    """With a further parameter in place of each incidence."""
    calls = calls_of("incidence", *program.outputs, *dict(program.steps).values())
    names: dict[Expression, Name] = {each: Name(f"#incidence{index}") for index, each in enumerate(calls)}
    steps = tuple((name, rewrite(each, names.get)) for name, each in program.steps)
    given = Program(
        program.states, program.parameters, steps, tuple(rewrite(each, names.get) for each in program.outputs)
    )
    return given.with_parameters(*(each.name for each in names.values())), tuple(inflows_in(*calls))
