"""Works out a measure for many sets of values at once. Sweeps and sensitivities are made of this."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeVar

import numpy as np

from ztui.analysis import mistakes
from ztui.analysis.columns import columns_in_rows, columns_now
from ztui.analysis.reproduction.number import (
    Reproduction,
    basic_numbers,
    periodic_of,
    prepare_basic_numbers,
)
from ztui.analysis.vector_field import check_has_rates, given_state, vector_field_of
from ztui.compiler.autodiff import rounding_scale
from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import FAILED, Batch, row_times
from ztui.engines.launch import bytes_per_run_of, engine_of, failure_of, launch, prepare, starting_values
from ztui.execution.limits import runs_per_chunk
from ztui.inference.observations import Observations
from ztui.model.checks import inflows_used
from ztui.model.errors import InputError
from ztui.model.expressions import ZERO, Call, Expression, Name, names_in, rewrite
from ztui.model.model import Model
from ztui.results import Array, Note, Waiting
from ztui.scenario.names import R0, RT
from ztui.scenario.notations import PEAKS, Measure, peaks_in
from ztui.scenario.scenario import Scenario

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
    notes: tuple[Note, ...] = ()  # on how the data were read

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
    """A measure's values at some cells."""

    values: Array  # one for each cell, or a row of eigenvalues. NaN where the cell failed.
    has_chattered: Array  # for each cell, whether a switch chattered, so that it is only roughly right
    findings: Findings = Findings()


class MeasureEvaluator:
    """Works out one measure of one scenario, at any values of the names that are varied.

    Attributes:
        extras: The names in the measure that are not the model's: R0, Rt, error or eigenvalues.
        repeats: The runs behind each cell, which are several only on a stochastic engine.
    """

    def __init__(self, scenario: Scenario, measure: Measure) -> None:
        model = scenario.model
        self.scenario = scenario
        self.expression = measure.expression
        self.extras = names_in(self.expression).difference(model.names)
        self.peaks = list(dict.fromkeys(peaks_in(self.expression)))
        self.observations = _observations(scenario) if "error" in self.extras else None
        self.has_incidence = bool(inflows_used(model, self.expression))
        # Neither Rt nor an incidence is known between the rows.
        self.row_peaks = [peak for peak in self.peaks if RT.name in names_in(peak) or inflows_used(model, peak)]
        self.needs_runs = measure.needs_runs(model, scenario.events)
        self.repeats = scenario.run.runs if scenario.is_random and self.needs_runs else 1
        if self.observations:
            if self.peaks:
                raise InputError("a measure can use error or peaks, but not both.")
            self.scenario = self.observations.spanned(scenario)
        if self.extras - {"error"}:
            check_has_rates(model)
        if self.is_eigenvalues:
            vector_field_of(model)  # refuses a model that is too large

    @property
    def is_eigenvalues(self) -> bool:
        """Whether a cell's value is a row of eigenvalues, and not one number."""
        return "eigenvalues" in self.extras

    @property
    def uses_solver(self) -> bool:
        """Whether any run is solved, for the measure itself or for R0 over a period."""
        return self.needs_runs or (R0.name in self.extras and periodic_of(self.scenario) is not None)

    def with_scenario(self, scenario: Scenario) -> MeasureEvaluator:
        """Return a copy that runs `scenario`, which has the same model and span."""
        other = copy(self)
        other.scenario = scenario
        return other

    def natural_size(self) -> float:
        """How large the measure's terms would be with the whole population in every state."""
        y, p = starting_values(self.scenario, {}, 1)
        full_states = np.full(len(y), np.abs(y).sum())
        size = _scale_of(self.scenario.model, self.expression)(0.0, full_states, p[:, 0])[0]
        return float(size) if np.isfinite(size) else 0.0

    @property
    def times(self) -> Array:
        """The rows that a run must record. The batch ODE engine finds peaks between its own steps, and needs none."""
        if self.observations:
            return self.observations.times
        needs_rows = self.row_peaks or self.has_incidence or (self.peaks and not self.scenario.engine.is_adaptive)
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
        smallest = 1 if scenario.is_random else min(256, largest)
        return smallest, largest

    def prepare(self) -> Iterator[Waiting]:
        """Compile what the measure needs, yielding while that takes time."""
        if R0.name in self.extras:
            yield from prepare_basic_numbers(self.scenario)
        if self.needs_runs:
            yield from prepare(self.scenario, engine_of(self.scenario))

    def of(self, varied: Mapping[str, Array], cells: Array) -> Generator[float, None, Measured]:
        """Return the measure at each cell, for its own values of the `varied` names. It yields the fraction done.

        On a stochastic engine a cell's value is the mean of its runs, and the numbers in `cells` fix their random
        streams.
        """
        count = len(cells)
        has_chattered = np.zeros(count, bool)
        if self.is_eigenvalues:
            return Measured(self._eigenvalues(varied, count), has_chattered)
        totals = np.zeros(count)
        findings = Findings()
        for first in range(0, self.repeats, _MOST_REPEATS_AT_ONCE):
            repeats = np.arange(first, min(first + _MOST_REPEATS_AT_ONCE, self.repeats))
            run_numbers = (cells[:, None] * self.repeats + repeats).ravel()
            varied_by_run = {name: values.repeat(len(repeats)) for name, values in varied.items()}
            part = yield from self._of_runs(varied_by_run, run_numbers)
            totals += part.values.reshape(count, -1).sum(axis=1)
            has_chattered |= part.has_chattered[:: len(repeats)]
            findings |= part.findings
        return Measured(np.where(np.isfinite(totals), totals / self.repeats, np.nan), has_chattered, findings)

    def _eigenvalues(self, varied: Mapping[str, Array], count: int) -> Array:
        """Return the eigenvalues [cell, rank] at the state that `at` gives, or else at the one without infection."""
        scenario = self.scenario
        y, p = given_state(scenario, varied, count)
        if scenario.model.infected and not scenario.analyse.at:
            y = basic_numbers(scenario.with_settings(period=None), varied, count).y
        return vector_field_of(scenario.model).eigenvalues(y, p)

    def _of_runs(self, varied: Mapping[str, Array], numbers: Array) -> Generator[float, None, Measured]:
        """Return the measure of each of the runs with these numbers."""
        scenario = self.scenario
        findings = Findings(
            warnings={text: text for text in scenario.model.remarks},
            notes=self.observations.notes if self.observations else (),
        )
        extras: dict[str, Array] = {}
        if R0.name in self.extras:
            reproduction = basic_numbers(scenario, varied, len(numbers))
            findings |= Findings(samples=_samples(reproduction, varied))
            extras[R0.name] = reproduction.numbers
        if self.needs_runs:
            measured = yield from self._by_running(varied, numbers, extras)
            return Measured(measured.values, measured.has_chattered, findings | measured.findings)
        program = self._program(scenario.model, extras)
        y, p = starting_values(scenario, varied, len(numbers))
        (values,) = program(0.0, y, np.vstack([p, *extras.values()]))
        return Measured(values, np.zeros(len(numbers), bool), findings)

    def _by_running(
        self, varied: Mapping[str, Array], numbers: Array, extras: Mapping[str, Array]
    ) -> Generator[float, None, Measured]:
        """Solve the runs, and evaluate the measure at their ends. `extras` are the values that are known already."""
        scenario = self.scenario
        tracked_peaks = [peak for peak in self.peaks if peak not in self.row_peaks]
        tracked = (*(peak.arguments[0] for peak in tracked_peaks), *mistakes.deficits(scenario))
        engine = launch(scenario, engine_of(scenario), self.times, numbers, varied, tracked=tracked)
        batch = engine.batch
        for _ in engine.advance_to():
            yield batch.progress

        maxima = engine.peaks()  # [height or time, tracked expression, run]
        peak_values = dict(zip(tracked_peaks, maxima.swapaxes(0, 1)))
        warnings = mistakes.before_running(scenario, varied, len(numbers))
        peaks_from_rows = self.peaks if scenario.engine.name == "euler" else self.row_peaks
        for peak in peaks_from_rows:
            heights = _in_rows(batch, peak.arguments[0])
            peak_values[peak] = _row_peak(batch, heights)
            warnings |= mistakes.coarse_rows(scenario, peak, heights)
        extras = {**extras, **self._extras_of(batch, peak_values)}
        warnings |= mistakes.row_incidences(scenario, self.expression)
        warnings |= mistakes.after_running(scenario, batch, varied, maxima[0, len(tracked_peaks) :])
        findings = Findings(failure_of(scenario, batch), warnings)

        (values,) = batch.evaluate_now(self._program(batch.system.model, extras), *extras.values())
        return Measured(np.where(batch.status == FAILED, np.nan, values), batch.has_chattered > 0, findings)

    def _extras_of(self, batch: Batch, peak_values: Mapping[Call, Array]) -> dict[str, Array]:
        """Return the peaks, the error and Rt of finished runs, under the names that `_program` gives them."""
        extras = {}
        for index, peak in enumerate(self.peaks):
            extras[f"#peak{index}"] = peak_values[peak][PEAKS.index(peak.function)]
        if self.observations:
            known = {given.name: given.value for given in self.scenario.fit.known}
            extras["error"] = self.observations.squared_error(batch, known)
        if RT.name in self.extras:
            extras[RT.name] = columns_now(batch, [RT.name])[0]
        return extras

    def _program(self, model: Model, extras: Mapping[str, Array]) -> Program:
        """Return a program for the measure, which takes the `extras` after the model's parameters."""
        peak_names: dict[Expression, Name] = {peak: Name(f"#peak{index}") for index, peak in enumerate(self.peaks)}
        return program_of(model, rewrite(self.expression, peak_names.get)).with_parameters(*extras)


def _samples(reproduction: Reproduction, varied: Mapping[str, Array]) -> dict[int, tuple[str, Reproduction]]:
    """Return the first point with each combination of a Doubt and a Basis, in the order of the points."""
    kinds, firsts = np.unique(reproduction.doubts * 8 + reproduction.bases, return_index=True)
    return {
        kind: (mistakes.values_at(varied, point), reproduction.at(point))
        for point, kind in sorted(zip(firsts.tolist(), kinds.tolist()))
    }


@lru_cache(maxsize=8)
def _scale_of(model: Model, measure: Expression) -> Program:
    """Return the measure's `rounding_scale`, with X for peak(X), and zero for whatever else is not the model's."""
    extras = names_in(measure).difference(model.names)

    def plain(node: Expression) -> Expression | None:
        if isinstance(node, Call) and node.function in PEAKS:
            return rewrite(node.arguments[0], plain) if node.function == "peak" else ZERO
        return ZERO if isinstance(node, Name) and node.name in extras else None

    return rounding_scale(program_of(model, rewrite(measure, plain)))


def _observations(scenario: Scenario) -> Observations:
    from ztui.inference.selection import observations_of  # the reader's libraries are not needed otherwise

    data = observations_of(scenario)
    missing = set(data.shares) - {given.name for given in scenario.fit.known}
    if missing:
        raise InputError(f"the error needs a value for the reported share. Give that of {min(missing)} with --known.")
    return data


def _in_rows(batch: Batch, expression: Expression) -> Array:
    """Return an expression's values as [run, row]. It may use Rt."""
    program = program_of(batch.system.model, expression)
    if RT.name not in names_in(expression):
        return batch.evaluate_rows(program)[0]
    (rt,) = columns_in_rows(batch, [RT.name])
    return batch.evaluate_rows(program.with_parameters(RT.name), None, rt)[0]


def _row_peak(batch: Batch, heights: Array) -> Array:
    """The greatest of the heights [run, row] and its time, as [2, run]."""
    times = np.minimum(batch.output_times[heights.argmax(axis=1)], batch.t)
    return np.array([heights.max(axis=1), np.where(np.isnan(heights).any(axis=1), np.nan, times)])
