"""Works out a measure for many sets of values at once. Sweeps and sensitivities are made of this."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ztui.analysis.r0 import reproduction_number
from ztui.analysis.vector_field import given_state, vector_field_of
from ztui.compiler.lowering import program_of
from ztui.engines.batch import FAILED, row_times, starting_values
from ztui.engines.diagnosis import failure_of
from ztui.engines.launch import engine_of, launch, prepare
from ztui.execution.limits import runs_per_chunk
from ztui.inference.observations import Observations, observations_of
from ztui.model.errors import InputError
from ztui.model.expressions import Expression, Name, names_in, reach, rewrite
from ztui.results import Array, Waiting
from ztui.scenario.notations import Measure, peaks_in
from ztui.scenario.scenario import Scenario


@dataclass(frozen=True)
class Measured:
    values: Array  # one for each cell, or a row of eigenvalues. NaN where the cell failed.
    failure: str = ""  # why one of them did


class MeasureEvaluator:
    def __init__(self, scenario: Scenario, measure: Measure) -> None:
        model = scenario.model
        self.scenario, self.expression = scenario, measure.expression
        self.extras = names_in(self.expression).difference(model.names)
        self.peaks = list(dict.fromkeys(peaks_in(self.expression)))
        self.observations: Observations | None = observations_of(scenario) if "error" in self.extras else None
        changing = model.changing(scenario.events)
        self.needs_runs = bool(self.peaks or self.observations or reach(model.definitions, self.expression) & changing)
        self.repeats = scenario.run.runs if scenario.is_random and self.needs_runs else 1
        if self.observations:
            if self.peaks:
                raise InputError("a measure can use error or peaks, but not both.")
            self.scenario = self.observations.spanned(scenario)
        if self.extras & {"R0", "eigenvalues"}:
            vector_field_of(model)  # refuses what cannot be analysed

    @property
    def is_eigenvalues(self) -> bool:
        return "eigenvalues" in self.extras

    @property
    def times(self) -> Array:
        """The rows that a run must record. The batch ODE engine finds peaks between its own steps, and needs none."""
        if self.observations:
            return self.observations.times
        needs_rows = self.peaks and not self.scenario.engine.is_adaptive
        return row_times(self.scenario.run.t_end, self.scenario.run.points) if needs_rows else np.empty(0)

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        scenario, states = self.scenario, len(self.scenario.model.states)
        size = 8 * states * (len(self.times) + (states if self.extras - {"error"} else 0))
        size += engine_of(scenario, batch=True).bytes_per_run(scenario) if self.needs_runs else 0
        largest = max(runs_per_chunk(size) // self.repeats, 1)
        return min(1 if scenario.is_random else 256, largest), largest

    def prepare(self) -> Iterator[Waiting]:
        if self.needs_runs:
            yield from prepare(self.scenario, engine_of(self.scenario, batch=True))

    def of(self, varied: Mapping[str, Array], cells: Array) -> Generator[float, None, Measured]:
        """With chance in the engine, a cell's value is the mean of its runs; `cells` then fix their random streams."""
        scenario, model = self.scenario, self.scenario.model
        if self.is_eigenvalues:
            y, p = given_state(scenario, varied, len(cells))
            y = y if scenario.analyse.at or not model.infected else vector_field_of(model).infection_free(y, p)[0]
            return Measured(vector_field_of(model).eigenvalues(y, p))
        totals, failure = np.zeros(len(cells)), ""
        most = self.chunk_sizes[1] * self.repeats if self.repeats < 1000 else 1000
        for first in range(0, self.repeats, most):
            repeats = np.arange(first, min(first + most, self.repeats))
            numbers = (cells[:, None] * self.repeats + repeats).ravel()
            part = yield from self._of_runs({name: v.repeat(len(repeats)) for name, v in varied.items()}, numbers)
            totals += part.values.reshape(len(cells), -1).sum(axis=1)
            failure = failure or part.failure
        return Measured(np.where(np.isfinite(totals), totals / self.repeats, np.nan), failure)

    def _of_runs(self, varied: Mapping[str, Array], numbers: Array) -> Generator[float, None, Measured]:
        scenario, model = self.scenario, self.scenario.model
        extras: dict[str, Array] = {}
        t, has_failed, failure = np.zeros(len(numbers)), np.zeros(len(numbers), bool), ""
        if "R0" in self.extras or not self.needs_runs:
            y, p = starting_values(scenario, varied, len(numbers))
        if "R0" in self.extras:
            extras["R0"] = reproduction_number(model, vector_field_of(model).infection_free(y, p)[0], p)
        if self.needs_runs:
            engine = launch(scenario, engine_of(scenario, batch=True), self.times, numbers, varied)
            batch, tracked = engine.batch, [peak.arguments[0] for peak in self.peaks]
            engine.track(tracked)
            for _ in engine.advance_to():
                yield batch.progress
            t, y, p, has_failed, failure = (
                batch.t,
                batch.y,
                batch.parameters,
                batch.status == FAILED,
                failure_of(scenario, batch),
            )
            heights, times = engine.peaks(tracked) if tracked else ([], [])
            for index, peak in enumerate(self.peaks):
                extras[f"#peak{index}"] = heights[index] if peak.function == "peak" else times[index]
            if self.observations:
                extras["error"] = self.observations.squared_error(batch)

        named: dict[Expression, Name] = {peak: Name(f"#peak{index}") for index, peak in enumerate(self.peaks)}
        program = program_of(model, rewrite(self.expression, named.get)).with_parameters(*extras)
        return Measured(np.where(has_failed, np.nan, program(t, y, np.vstack([p, *extras.values()]))[0]), failure)
