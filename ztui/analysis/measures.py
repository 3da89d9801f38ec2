"""Works out measures for many sets of values at once. Sweeps, sensitivities and plans are made of this."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from operator import or_
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ztui.analysis import mistakes
from ztui.analysis.columns import columns_now
from ztui.analysis.over_time import OverTime
from ztui.analysis.reproduction.number import (
    Reproduction,
    basic_numbers,
    check_basic_numbers,
    periodic_of,
)
from ztui.analysis.step_length import StepChoice, choose_step
from ztui.analysis.vector_field import check_has_rates, given_state, vector_field_of
from ztui.compiler.autodiff import rounding_scale
from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, row_times
from ztui.engines.launch import (
    bytes_per_run_of,
    check_launch,
    engine_of,
    failure_of,
    has_histories,
    launch,
    starting_values,
)
from ztui.execution.limits import runs_per_chunk
from ztui.inference.data.observations import Observations
from ztui.model.checks import inflows_used
from ztui.model.errors import InputError
from ztui.model.expressions import ZERO, Call, Expression, Name, names_in, rewrite
from ztui.model.model import Model
from ztui.results import Array, Note, Waiting
from ztui.scenario.names import R0, RT
from ztui.scenario.notations.measures import OVER_TIME, Measure, calls_over_time
from ztui.scenario.scenario import Scenario
from ztui.scenario.staging import staged

if TYPE_CHECKING:
    from ztui.analysis.draws import Draws

Key = TypeVar("Key")
Value = TypeVar("Value")

_MOST_REPEATS_AT_ONCE = 1000


@dataclass(frozen=True)
class Findings:
    """What went wrong, or is worth a note, in the runs behind some cells. `a | b` has the first of each kind."""

    failure: str = ""  # why a run failed
    warnings: mistakes.Warnings = field(default_factory=dict)
    # A point for each way in which R0 was taken or doubted, with the values that it has.
    samples: dict[int, tuple[str, Reproduction]] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()  # on how the data or the rows were read

    def __or__(self, later: Findings) -> Findings:
        return Findings(
            failure=self.failure or later.failure,
            warnings=_first_of_each(self.warnings, later.warnings),
            samples=_first_of_each(self.samples, later.samples),
            notes=self.notes or later.notes,
        )


def _first_of_each(earlier: dict[Key, Value], later: dict[Key, Value]) -> dict[Key, Value]:
    return earlier | {key: value for key, value in later.items() if key not in earlier}


@dataclass(frozen=True)
class Measured:
    """Some measures' values at some cells, or in some runs."""

    values: Array  # [cell, measure], or [cell, eigenvalue]. NaN where the cell failed.
    has_chattered: Array  # for each cell, whether a switch chattered, so that it is only roughly right
    findings: Findings = Findings()

    @classmethod
    def joined(cls, parts: Sequence[Measured]) -> Measured:
        """Return the cells of all the parts, in order."""
        values = np.concatenate([part.values for part in parts])
        has_chattered = np.concatenate([part.has_chattered for part in parts])
        return cls(values, has_chattered, reduce(or_, (part.findings for part in parts)))


class MeasureEvaluator:
    """Works out some measures of one scenario from the same runs, at any values of the names that are varied.

    Attributes:
        extras: The names in the measures that are not the model's: R0, Rt, error or eigenvalues.
        draws: Those of the uncertain values, over which a cell is the mean; or None.
        repeats: The runs behind each cell: one for each draw, or else several only on a stochastic engine.
    """

    def __init__(self, scenario: Scenario, *measures: Measure, draws: Draws | None = None) -> None:
        model = scenario.model
        self.scenario = scenario
        self.draws = draws
        self.expressions = [measure.expression for measure in measures]
        self.extras = names_in(*self.expressions).difference(model.names)
        for measure in measures:
            measure.check_windows(model, scenario.events)
        self.over_time = OverTime(scenario, [part for one in self.expressions for part in calls_over_time(one)])
        self.observations = _observations(scenario) if "error" in self.extras else None
        self.has_incidence = bool(inflows_used(model, *self.expressions))
        self.needs_runs = any(measure.needs_runs(model, scenario.events) for measure in measures)
        self.repeats = scenario.run.runs if scenario.is_random and self.needs_runs else 1
        if draws:
            self.repeats = draws.count
        if self.observations:
            if self.over_time.calls:
                raise InputError("a measure can use error or peaks, but not both. The same goes for integrals.")
            self.scenario = self.observations.spanned(scenario)
        if self.extras - {"error"}:
            check_has_rates(model)
        if self.is_eigenvalues:
            if len(measures) > 1 or draws:
                raise InputError("eigenvalues cannot go with other measures or with uncertain values. Try R0.")
            vector_field_of(model)  # refuses a model that is too large
        self._programs: dict[tuple[Model, tuple[str, ...]], Program] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_programs": {}}

    @property
    def is_eigenvalues(self) -> bool:
        """Whether a cell's values are its eigenvalues, and not one number for each measure."""
        return "eigenvalues" in self.extras

    @property
    def uses_solver(self) -> bool:
        """Whether any run is solved, for a measure itself or for R0 over a period."""
        return self.needs_runs or (R0.name in self.extras and periodic_of(self.scenario) is not None)

    def with_chosen_step(
        self, varied: Mapping[str, Array]
    ) -> Generator[Waiting, None, tuple[MeasureEvaluator, StepChoice]]:
        """Return this with a step that suits the runs of the `varied` values, and that choice. See `choose_step`."""
        if not self.needs_runs:
            return self, StepChoice(self.scenario)
        step = yield from choose_step(self.scenario, varied)
        return self.with_scenario(step.scenario), step

    def with_scenario(self, scenario: Scenario) -> MeasureEvaluator:
        """Return a copy that runs `scenario`, which has the same model and span."""
        other = copy(self)
        other.scenario = scenario
        return other

    def for_single_runs(self) -> MeasureEvaluator:
        """Return a copy in which a cell is one run, at the values that it is given."""
        other = copy(self)
        other.draws = None
        other.repeats = 1
        return other

    def natural_sizes(self) -> Array:
        """Return how large each measure's terms would be with the whole population in every state."""
        y, p = starting_values(self.scenario, {}, 1)
        full_states = np.full(len(y), np.abs(y).sum())
        sizes = [_scale_of(self.scenario.model, one)(0.0, full_states, p[:, 0])[0] for one in self.expressions]
        return np.where(np.isfinite(sizes), sizes, 0.0)

    @property
    def times(self) -> Array:
        """The rows that a run must record. The ODE engine works between its own steps, and mostly needs none."""
        if self.observations:
            return self.observations.times
        needs_rows = self.over_time.from_rows or self.has_incidence
        return row_times(self.scenario.run.t_end, self.scenario.run.points) if needs_rows else np.empty(0)

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        """The smallest and the largest number of cells to work out at once."""
        scenario = self.scenario
        states = len(scenario.model.states)
        rows = len(self.times)
        if scenario.inflows:
            rows *= 2  # an incidence may need a row before each
        if self.is_eigenvalues:
            rows += states  # the Jacobian
        size = 8 * (states + len(scenario.inflows)) * rows
        if self.needs_runs:
            size += bytes_per_run_of(scenario, engine_of(scenario))
        largest = max(runs_per_chunk(size) // self.repeats, 1)
        smallest = 1 if scenario.is_random else min(max(256 // self.repeats, 1), largest)
        return smallest, largest

    def check(self) -> None:
        """Raise InputError if the model cannot give the measures."""
        if R0.name in self.extras:
            check_basic_numbers(self.scenario)
        if self.needs_runs:
            check_launch(self.scenario, engine_of(self.scenario))

    def of(self, varied: Mapping[str, Array], cells: Array) -> Generator[float, None, Measured]:
        """Return the measures at each cell, for its own values of the `varied` names. It yields the fraction done.

        A cell's value is the mean of its `repeats`. The numbers in `cells` fix their random streams; but with `draws`,
        or where individuals have histories, all cells have the same draws, graphs and streams.
        """
        count = len(cells)
        has_chattered = np.zeros(count, bool)
        if self.is_eigenvalues:
            return Measured(self._eigenvalues(varied, count), has_chattered)
        totals = np.zeros((count, len(self.expressions)))
        findings = Findings()
        for first in range(0, self.repeats, _MOST_REPEATS_AT_ONCE):
            repeats = np.arange(first, min(first + _MOST_REPEATS_AT_ONCE, self.repeats))
            run_numbers = (cells[:, None] * self.repeats + repeats).ravel()
            varied_by_run = {name: values.repeat(len(repeats)) for name, values in varied.items()}
            if self.draws or has_histories(self.scenario):
                run_numbers = np.tile(repeats, count)
            if self.draws:
                varied_by_run |= {name: np.tile(drawn, count) for name, drawn in self.draws.values(repeats).items()}
            part = yield from self.of_runs(varied_by_run, run_numbers)
            with np.errstate(invalid="ignore"):
                totals += part.values.T.reshape(-1, count, len(repeats)).sum(axis=2).T
            has_chattered |= part.has_chattered.reshape(count, -1).any(axis=1)
            findings |= part.findings
        return Measured(np.where(np.isfinite(totals), totals / self.repeats, np.nan), has_chattered, findings)

    def _eigenvalues(self, varied: Mapping[str, Array], count: int) -> Array:
        """Return the eigenvalues [cell, rank] at the state that `at` gives, or else at the one without infection."""
        scenario = staged(self.scenario, self.scenario.sweep.axis_names)
        y, p = given_state(scenario, varied, count)
        if scenario.model.infected and not scenario.analyse.at:
            y = basic_numbers(scenario.with_settings(period=None), varied, count).y
        return vector_field_of(scenario.model).eigenvalues(y, p)

    def of_runs(self, varied: Mapping[str, Array], numbers: Array) -> Generator[float, None, Measured]:
        """Return the measures of each of the runs with these numbers. A time that never comes is infinite."""
        if not self.needs_runs:
            return self._of_starts(varied, len(numbers))
        engine = self.launch(self.times, numbers, varied)
        for _ in engine.advance_to():
            yield engine.batch.progress
        return self.read(engine)

    def launch(self, times: Array, numbers: Array, varied: Mapping[str, Array]) -> Engine:
        """Start runs that `read` can take once they are finished. Their rows at `times` must include `self.times`."""
        scenario = self.scenario
        tracked = (*self.over_time.tracked, *mistakes.deficits(scenario))
        integrated = self.over_time.integrated
        engine = launch(scenario, engine_of(scenario), times, numbers, varied, tracked=tracked, integrated=integrated)
        self.over_time.start(engine.batch)
        return engine

    def _before_runs(self, varied: Mapping[str, Array], count: int) -> tuple[dict[str, Array], Findings]:
        """Return the extras that need no run, by name, and what is known so far."""
        scenario = self.scenario
        findings = Findings(
            warnings={text: text for text in scenario.model.remarks},
            notes=self.observations.notes if self.observations else self.over_time.notes,
        )
        if R0.name not in self.extras:
            return {}, findings
        reproduction = basic_numbers(scenario, varied, count)
        return {R0.name: reproduction.numbers}, findings | Findings(samples=_samples(reproduction, varied))

    def _of_starts(self, varied: Mapping[str, Array], count: int) -> Measured:
        extras, findings = self._before_runs(varied, count)
        y, p = starting_values(self.scenario, varied, count)
        values = self._program(self.scenario.model, extras)(0.0, y, np.vstack([p, *extras.values()]))
        return Measured(values.T, np.zeros(count, bool), findings)

    def read(self, engine: Engine) -> Measured:
        """Evaluate the measures at the ends of an engine's finished runs."""
        scenario = self.scenario
        batch = engine.batch
        varied = batch.varied
        extras, findings = self._before_runs(varied, len(batch))
        peaks = engine.peaks()  # [height or time, tracked expression, run]
        over_time, warnings = self.over_time.values(batch, peaks)
        extras |= {f"#over time {index}": values for index, values in enumerate(over_time)}
        if self.observations:
            known = {given.name: given.value for given in scenario.fit.known}
            extras["error"] = self.observations.squared_error(batch, known)
        if RT.name in self.extras:
            extras[RT.name] = columns_now(batch, [RT.name])[0]
        warnings = mistakes.before_running(scenario, varied, len(batch)) | warnings
        warnings |= mistakes.row_incidences(scenario, *self.expressions)
        warnings |= mistakes.after_running(scenario, batch, varied, peaks[0, len(self.over_time.tracked) :])
        findings |= Findings(failure_of(scenario, batch), warnings)
        values = batch.evaluate_now(self._program(batch.system.model, extras), *extras.values())
        return Measured(np.where(batch.status == FAILED, np.nan, values).T, batch.has_chattered > 0, findings)

    def _program(self, model: Model, extras: Mapping[str, Array]) -> Program:
        """Return a program for the measures, which takes the `extras` after the model's parameters."""
        key = model, tuple(extras)
        if key not in self._programs:
            calls = self.over_time.calls
            names: dict[Expression, Name] = {part: Name(f"#over time {index}") for index, part in enumerate(calls)}
            outputs = (rewrite(expression, names.get) for expression in self.expressions)
            self._programs[key] = program_of(model, *outputs).with_parameters(*extras)
        return self._programs[key]


def _samples(reproduction: Reproduction, varied: Mapping[str, Array]) -> dict[int, tuple[str, Reproduction]]:
    """Return the first point with each combination of a Doubt and a Basis, in the order of the points."""
    kinds, firsts = np.unique(reproduction.doubts * 8 + reproduction.bases, return_index=True)
    return {
        kind: (mistakes.values_at(varied, point), reproduction.at(point))
        for point, kind in sorted(zip(firsts.tolist(), kinds.tolist()))
    }


@lru_cache(maxsize=8)
def _scale_of(model: Model, measure: Expression) -> Program:
    """Return the measure's `rounding_scale`, with X for peak(X) and the like, and zero for the other extras."""
    extras = names_in(measure).difference(model.names)

    def plain(node: Expression) -> Expression | None:
        if isinstance(node, Call) and node.function in OVER_TIME:
            return rewrite(node.arguments[0], plain) if node.function in ("peak", "trough", "average") else ZERO
        return ZERO if isinstance(node, Name) and node.name in extras else None

    return rounding_scale(program_of(model, rewrite(measure, plain)))


def _observations(scenario: Scenario) -> Observations:
    from ztui.inference.data.selection import observations_of  # the reader's libraries are not needed otherwise

    data = observations_of(scenario)
    missing = set(data.shares) - {given.name for given in scenario.fit.known}
    if missing:
        raise InputError(f"the error needs a value for the reported share. Give that of {min(missing)} with --known.")
    return data
