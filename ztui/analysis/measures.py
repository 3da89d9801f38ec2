"""Works out a measure for many sets of values at once. Sweeps and sensitivities are made of this."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache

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
from ztui.engines.batch import FAILED, Batch, row_times, starting_values
from ztui.engines.diagnosis import failure_of
from ztui.engines.launch import engine_of, launch, prepare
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


@dataclass(frozen=True)
class Findings:
    """What the runs behind some cells met. Of each kind, the first is kept."""

    failure: str = ""  # why a run failed
    warnings: mistakes.Warnings = field(default_factory=dict)
    # A point for each way in which R0 was taken or doubted, with the values that it has.
    samples: dict[int, tuple[str, Reproduction]] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()  # on how the data were read

    def __or__(self, later: Findings) -> Findings:
        return Findings(
            self.failure or later.failure,
            self.warnings | later.warnings | self.warnings,
            self.samples | later.samples | self.samples,
            self.notes or later.notes,
        )


@dataclass(frozen=True)
class Measured:
    values: Array  # one for each cell, or a row of eigenvalues. NaN where the cell failed.
    is_rippled: Array  # for each cell, whether a switch chattered, so that it is only roughly right
    findings: Findings = Findings()


class MeasureEvaluator:
    def __init__(self, scenario: Scenario, measure: Measure) -> None:
        model = scenario.model
        self.scenario, self.expression = scenario, measure.expression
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
        return "eigenvalues" in self.extras

    @property
    def uses_solver(self) -> bool:
        return self.needs_runs or (R0.name in self.extras and periodic_of(self.scenario) is not None)

    def with_scenario(self, scenario: Scenario) -> MeasureEvaluator:
        """Return a copy that runs `scenario`, which has the same model and span."""
        other = copy(self)
        other.scenario = scenario
        return other

    def natural_size(self) -> float:
        """How large the measure's terms would be with the whole population in every state."""
        y, p = starting_values(self.scenario, {}, 1)
        size = _scale_of(self.scenario.model, self.expression)(0.0, np.full(len(y), np.abs(y).sum()), p[:, 0])[0]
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
        scenario, states = self.scenario, len(self.scenario.model.states)
        rows = len(self.times) * (2 if scenario.inflows else 1)  # an incidence may need a row before each
        size = 8 * (states + len(scenario.inflows)) * (rows + (states if self.is_eigenvalues else 0))
        size += engine_of(scenario).bytes_per_run(scenario) if self.needs_runs else 0
        largest = max(runs_per_chunk(size) // self.repeats, 1)
        return min(1 if scenario.is_random else 256, largest), largest

    def prepare(self) -> Iterator[Waiting]:
        if R0.name in self.extras:
            yield from prepare_basic_numbers(self.scenario)
        if self.needs_runs:
            yield from prepare(self.scenario, engine_of(self.scenario))

    def of(self, varied: Mapping[str, Array], cells: Array) -> Generator[float, None, Measured]:
        """With chance in the engine, a cell's value is the mean of its runs; `cells` then fix their random streams."""
        scenario, model = self.scenario, self.scenario.model
        if self.is_eigenvalues:
            y, p = given_state(scenario, varied, len(cells))
            if model.infected and not scenario.analyse.at:
                y = basic_numbers(scenario.with_settings(period=None), varied, len(cells)).y
            return Measured(vector_field_of(model).eigenvalues(y, p), np.zeros(len(cells), bool))
        totals, is_rippled, findings = np.zeros(len(cells)), np.zeros(len(cells), bool), Findings()
        most = self.chunk_sizes[1] * self.repeats if self.repeats < 1000 else 1000
        for first in range(0, self.repeats, most):
            repeats = np.arange(first, min(first + most, self.repeats))
            numbers = (cells[:, None] * self.repeats + repeats).ravel()
            part = yield from self._of_runs({name: v.repeat(len(repeats)) for name, v in varied.items()}, numbers)
            totals += part.values.reshape(len(cells), -1).sum(axis=1)
            is_rippled |= part.is_rippled[:: len(repeats)]
            findings |= part.findings
        return Measured(np.where(np.isfinite(totals), totals / self.repeats, np.nan), is_rippled, findings)

    def _of_runs(self, varied: Mapping[str, Array], numbers: Array) -> Generator[float, None, Measured]:
        scenario, model = self.scenario, self.scenario.model
        extras: dict[str, Array] = {}
        has_failed = is_rippled = np.zeros(len(numbers), bool)
        findings = Findings(warnings={text: text for text in model.remarks})
        findings |= Findings(notes=self.observations.notes if self.observations else ())
        if R0.name in self.extras:
            found = basic_numbers(scenario, varied, len(numbers))
            kinds, firsts = np.unique(found.doubts * 8 + found.bases, return_index=True)
            samples = sorted(zip(firsts.tolist(), kinds.tolist()))
            findings |= Findings(samples={kind: (mistakes.values_at(varied, i), found.at(i)) for i, kind in samples})
            extras[R0.name] = found.numbers
        if self.needs_runs:
            peaks = [peak for peak in self.peaks if peak not in self.row_peaks]
            tracked = (*(peak.arguments[0] for peak in peaks), *mistakes.deficits(scenario))
            engine = launch(scenario, engine_of(scenario), self.times, numbers, varied, tracked=tracked)
            batch = engine.batch
            for _ in engine.advance_to():
                yield batch.progress
            has_failed = batch.status == FAILED
            is_rippled = batch.is_rippled > 0
            tops = engine.peaks()
            found_peaks = dict(zip(peaks, tops.swapaxes(0, 1)))
            warnings = mistakes.before_running(scenario, varied, len(numbers))
            for peak in self.peaks if scenario.engine.name == "euler" else self.row_peaks:
                heights = _in_rows(batch, peak.arguments[0])
                found_peaks[peak] = _row_peak(batch, heights)
                warnings |= mistakes.coarse_rows(scenario, peak, heights)
            for index, peak in enumerate(self.peaks):
                extras[f"#peak{index}"] = found_peaks[peak][PEAKS.index(peak.function)]
            if self.observations:
                extras["error"] = self.observations.squared_error(
                    batch, {each.name: each.value for each in scenario.fit.known}
                )
            if RT.name in self.extras:
                extras[RT.name] = columns_now(batch, [RT.name])[0]
            warnings |= mistakes.row_incidences(scenario, self.expression)
            warnings |= mistakes.after_running(scenario, batch, varied, tops[0, len(peaks) :])
            findings |= Findings(failure_of(scenario, batch), warnings)

        named: dict[Expression, Name] = {peak: Name(f"#peak{index}") for index, peak in enumerate(self.peaks)}
        program = program_of(batch.system.model if self.needs_runs else model, rewrite(self.expression, named.get))
        if self.needs_runs:
            (values,) = batch.evaluate_now(program.with_parameters(*extras), *extras.values())
        else:
            y, p = starting_values(scenario, varied, len(numbers))
            (values,) = program.with_parameters(*extras)(0.0, y, np.vstack([p, *extras.values()]))
        return Measured(np.where(has_failed, np.nan, values), is_rippled, findings)


@lru_cache(maxsize=8)
def _scale_of(model: Model, measure: Expression) -> Program:
    """Its `rounding_scale`, with X in place of peak(X), and zero for whatever else is not the model's."""
    extras = names_in(measure).difference(model.names)

    def plain(node: Expression) -> Expression | None:
        if isinstance(node, Call) and node.function in PEAKS:
            return rewrite(node.arguments[0], plain) if node.function == "peak" else ZERO
        return ZERO if isinstance(node, Name) and node.name in extras else None

    return rounding_scale(program_of(model, rewrite(measure, plain)))


def _observations(scenario: Scenario) -> Observations:
    from ztui.inference.selection import observations_of  # the reader's libraries are not needed otherwise

    data = observations_of(scenario)
    for name in sorted({*data.shares} - {each.name for each in scenario.fit.known}):
        raise InputError(f"the error needs a value for the reported share. Give that of {name} with --known.")
    return data


def _in_rows(batch: Batch, expression: Expression) -> Array:
    """As [run, row]."""
    program = program_of(batch.system.model, expression)
    rt = columns_in_rows(batch, [RT.name]) if RT.name in names_in(expression) else ()
    return batch.evaluate_rows(program.with_parameters(*[RT.name] * len(rt)), None, *rt)[0]


def _row_peak(batch: Batch, heights: Array) -> Array:
    """The greatest of the heights [run, row] and its time, as [2, run]."""
    times = np.minimum(batch.output_times[heights.argmax(axis=1)], batch.t)
    return np.array([heights.max(axis=1), np.where(np.isnan(heights).any(axis=1), np.nan, times)])
