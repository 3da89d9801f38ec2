"""Many runs of a stochastic engine."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ztui.analysis.outcomes import outcomes_of
from ztui.analysis.statistics import SMALLEST_BLOCK, RunningSummary, wilson_interval
from ztui.engines.batch import CAPPED, row_times
from ztui.engines.diagnosis import failure_of
from ztui.engines.launch import engine_of, launch, prepare
from ztui.execution.limits import check_size, runs_per_chunk
from ztui.execution.pool import spread
from ztui.execution.progress import ProgressTimer
from ztui.model.text import counted, listed, rounded
from ztui.results import Array, Ensemble, Note, Result
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.trajectory import MOST_STATES_TOLD

RUNS_DRAWN = 4


@dataclass(frozen=True)
class _Chunk:
    rows: Array
    outcomes: Array
    capped: int
    warnings: list[str]
    failure: str


def _run_chunk(scenario: Scenario, start: int, stop: int) -> Generator[float, None, _Chunk]:
    times = row_times(scenario.run.t_end, scenario.run.points)
    engine = launch(scenario, engine_of(scenario), times, np.arange(start, stop))
    batch = engine.batch
    for _ in engine.advance_to():
        if batch.failure:
            break
        yield batch.progress
    capped = int((batch.status == CAPPED).sum())
    return _Chunk(batch.rows, outcomes_of(scenario, batch), capped, batch.warnings, failure_of(scenario, batch))


class _Gathering:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, model = scenario, scenario.model
        shape = scenario.run.points, len(model.states)
        self.summary = RunningSummary(shape[0] * shape[1], scenario.run.runs)
        self.kept = np.empty((scenario.run.runs if scenario.run.each else min(scenario.run.runs, RUNS_DRAWN), *shape))
        self.count = self.capped = 0
        self.extinct = np.zeros(len(model.states), int)
        self.outcomes = np.zeros(len(model.outcomes) + 1, int)
        self.warnings: dict[str, None] = {}

    def add(self, chunk: _Chunk) -> None:
        room = self.kept[self.count : self.count + len(chunk.rows)]
        room[:] = chunk.rows[: len(room)]
        self.summary.add(chunk.rows.reshape(len(chunk.rows), -1))
        self.count += len(chunk.rows)
        self.capped += chunk.capped
        self.extinct += (chunk.rows[:, -1] == 0).sum(axis=0)
        self.outcomes += np.bincount(chunk.outcomes % len(self.outcomes), minlength=len(self.outcomes))
        self.warnings |= dict.fromkeys(chunk.warnings)

    def result(self, progress: float) -> Ensemble | None:
        if not self.count:
            return None
        scenario, names = self.scenario, self.scenario.model.state_names
        t = row_times(scenario.run.t_end, scenario.run.points)
        rows = {"t": t}
        figures = {kind: values.reshape(len(t), -1) for kind, values in self.summary.statistics().items()}
        for index, name in enumerate(names):
            rows |= {f"{name}_{kind}": values[:, index] for kind, values in figures.items()}
        return Ensemble(
            rows=rows,
            states=names,
            runs=self.kept[: self.count],
            lists_each=scenario.run.each,
            count=self.count,
            seed=scenario.seed,
            died_out={name: int(count) / self.count for name, count in zip(names, self.extinct)},
            progress=progress,
            notes=tuple(self._notes(rows)),
        )

    def _notes(self, rows: dict[str, Array]) -> Iterator[Note]:
        model, count = self.scenario.model, self.count
        for (name, _), times in zip(model.outcomes, self.outcomes):
            if times:
                yield Note(f"{name} in {_percent(times / count)} of runs.", "outcome")
        yield from (Note(text, "warning") for text in self.warnings)
        if self.capped:
            yield Note(f"{self.capped:,} of {counted(count, 'run')} reached the cap.", "warning")
        told = model.state_names[:MOST_STATES_TOLD]
        for name, times in zip(told, self.extinct):
            if rows[f"{name}_mean"][0] > 0 or (times and name in model.infected):
                low, high = map(_percent, wilson_interval(times, count))
                yield Note(f"{model.label(name)} died out in {_percent(times / count)} (95% interval {low} to {high}).")
        means = listed(f"{model.label(name)} {rounded(rows[f'{name}_mean'][-1])}" for name in told)
        yield Note(f"Mean at the end: {means}. {counted(count, 'run')}, seed {self.scenario.run.seed}.")


def _percent(share: float) -> str:
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def ensemble(scenario: Scenario) -> Iterator[Result]:
    per_run = scenario.run.points * len(scenario.model.states)
    check_size(
        per_run * (scenario.run.runs if scenario.run.each else min(scenario.run.runs, SMALLEST_BLOCK)), "points or runs"
    )
    engine = engine_of(scenario)
    yield from prepare(scenario, engine)
    gathering, timer = _Gathering(scenario), ProgressTimer()
    sizes = 1, runs_per_chunk(8 * per_run + engine.bytes_per_run(scenario))
    for progress, _, chunk in spread(partial(_run_chunk, scenario), scenario.run.runs, scenario.resources, sizes):
        if chunk and chunk.failure:
            yield replace(gathering.result(1.0) or Result(), failure=chunk.failure)
            return
        if chunk:
            gathering.add(chunk)
        yield from timer.beat(progress, gathering.result)
    yield gathering.result(1.0) or Result()
