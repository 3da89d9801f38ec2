"""Many runs of a stochastic engine."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ztui.analysis.outcomes import outcomes_of
from ztui.analysis.statistics import SMALLEST_BLOCK, RunningSummary, wilson_interval
from ztui.engines.base import drive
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
class _Batch:
    rows: Array
    outcomes: Array
    capped: int
    warnings: list[str]
    failure: str


def _run_batch(scenario: Scenario, start: int, stop: int) -> Generator[float, None, _Batch]:
    times = row_times(scenario["t_end"], scenario["points"])
    engine = launch(scenario, engine_of(scenario), times, np.arange(start, stop))
    runs = engine.runs
    for _ in drive(engine):
        if runs.failure:
            break
        yield runs.progress
    capped = int((runs.status == CAPPED).sum())
    return _Batch(runs.rows, outcomes_of(scenario, runs), capped, runs.warnings, failure_of(scenario, runs))


class _Gathering:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, model = scenario, scenario.model
        shape = scenario["points"], len(model.states)
        self.tally = RunningSummary(shape[0] * shape[1], scenario["runs"])
        self.kept = np.empty((scenario["runs"] if scenario["each"] else min(scenario["runs"], RUNS_DRAWN), *shape))
        self.count = self.capped = 0
        self.extinct = np.zeros(len(model.states), int)
        self.outcomes = np.zeros(len(model.outcomes) + 1, int)
        self.warnings: dict[str, None] = {}

    def add(self, batch: _Batch) -> None:
        room = self.kept[self.count : self.count + len(batch.rows)]
        room[:] = batch.rows[: len(room)]
        self.tally.add(batch.rows.reshape(len(batch.rows), -1))
        self.count += len(batch.rows)
        self.capped += batch.capped
        self.extinct += (batch.rows[:, -1] == 0).sum(axis=0)
        self.outcomes += np.bincount(batch.outcomes % len(self.outcomes), minlength=len(self.outcomes))
        self.warnings |= dict.fromkeys(batch.warnings)

    def result(self, progress: float) -> Ensemble | None:
        if not self.count:
            return None
        scenario, names = self.scenario, self.scenario.model.state_names
        t = row_times(scenario["t_end"], scenario["points"])
        rows = {"t": t}
        figures = {kind: values.reshape(len(t), -1) for kind, values in self.tally.statistics().items()}
        for index, name in enumerate(names):
            rows |= {f"{name}_{kind}": values[:, index] for kind, values in figures.items()}
        return Ensemble(
            rows=rows,
            states=names,
            runs=self.kept[: self.count],
            lists_each=scenario["each"],
            count=self.count,
            seed=scenario["seed"],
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
        yield Note(f"Mean at the end: {means}. {counted(count, 'run')}, seed {self.scenario['seed']}.")


def _percent(share: float) -> str:
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def ensemble(scenario: Scenario) -> Iterator[Result]:
    per_run = scenario["points"] * len(scenario.model.states)
    check_size(
        per_run * (scenario["runs"] if scenario["each"] else min(scenario["runs"], SMALLEST_BLOCK)), "points or runs"
    )
    engine = engine_of(scenario)
    yield from prepare(scenario, engine)
    gathering, timer = _Gathering(scenario), ProgressTimer()
    sizes = 1, runs_per_chunk(8 * per_run + engine.bytes_per_run(scenario))
    for progress, _, batch in spread(partial(_run_batch, scenario), scenario["runs"], scenario.resources, sizes):
        if batch and batch.failure:
            yield replace(gathering.result(1.0) or Result(), failure=batch.failure)
            return
        if batch:
            gathering.add(batch)
        yield from timer.beat(progress, gathering.result)
    yield gathering.result(1.0) or Result()
