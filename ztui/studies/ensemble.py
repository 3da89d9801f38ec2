"""Many runs of a stochastic engine, or of uncertain values."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ztui.analysis import mistakes
from ztui.analysis.checking import second_route
from ztui.analysis.columns import columns_in_rows
from ztui.analysis.contagion import contagion_of
from ztui.analysis.final_sizes import SizeCounter, sizes_in
from ztui.analysis.measures import Measured, MeasureEvaluator
from ztui.analysis.outcomes import outcomes_of
from ztui.analysis.run_figures import FigureCounter, figures_in, peak_names
from ztui.analysis.statistics import SMALLEST_BLOCK, RunningSummary
from ztui.analysis.step_length import choose_step
from ztui.engines.base import Contacts
from ztui.engines.batch import CAPPED, FAILED, row_times
from ztui.engines.launch import bytes_per_run_of, check_launch, engine_of, failure_of, launch
from ztui.engines.tally import Tally
from ztui.execution.checkpoint import Checkpoint
from ztui.execution.limits import check_size, runs_per_chunk
from ztui.execution.pool import map_chunks
from ztui.execution.progress import ProgressTimer
from ztui.model.expressions import dependents
from ztui.results import Array, Check, Ensemble, Note, Result, Table, Waiting
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.studies.checks import check_rows, of_correction
from ztui.studies.summaries.ensemble import of_ensemble
from ztui.studies.summaries.individuals import of_individuals
from ztui.studies.summaries.uncertainty import of_draws

if TYPE_CHECKING:
    from ztui.analysis.draws import Draws

RUNS_DRAWN = 4
_SAMPLES = 256  # draws, by default
_MOST_MEASURED = 2**17  # runs whose measures are kept, so that memory does not grow with more


@dataclass(frozen=True)
class _Job:
    scenario: Scenario
    runs: int
    draws: Draws | None
    measure: MeasureEvaluator | None


@dataclass(frozen=True)
class _Chunk:
    rows: Array  # [run, time, column]: the states, and then the other columns
    outcomes: Array  # [run], each an index or -1
    capped: int  # runs that reached the cap
    warnings: mistakes.Warnings
    failure: str
    final_sizes: Array | None  # as `sizes_in` gives them
    contacts: Contacts | None
    figures: Array  # as `figures_in` gives them
    measured: Measured | None


def _names(scenario: Scenario) -> tuple[str, ...]:
    """Return what is summarised: every state and total, the other columns and curves that were asked for, and the rest.

    The rest are the derived values that change in a run, unless the columns were chosen.
    """
    model = scenario.model
    names = (
        *model.state_names,
        *model.compartments,
        *(scenario.columns if scenario.run.columns else ()),
        *scenario.shown,
        *(() if scenario.run.columns else _changing(scenario)),
    )
    return tuple(name for name in dict.fromkeys(names) if name != "t")


def _changing(scenario: Scenario) -> list[str]:
    model = scenario.model
    changing = dependents(model.definitions, model.changing(scenario.events))
    return [name for name in model.curve_names if name in changing]


def _exact_peaks(scenario: Scenario) -> list[Measure]:
    """Return the first of each run's figures as measures, if the engine can find peaks between its rows."""
    names = peak_names(scenario.model) if scenario.engine.is_adaptive else []
    return [Measure.read(name, scenario.model) for name in names]


def _run_chunk(job: _Job, start: int, stop: int) -> Generator[float, None, _Chunk]:
    scenario = job.scenario
    numbers = np.arange(start, stop)
    varied = job.draws.values(numbers) if job.draws else {}
    times = row_times(scenario.run.t_end, scenario.run.points)
    if job.measure:
        engine = job.measure.launch(times, numbers, varied)
    else:
        engine = launch(scenario, engine_of(scenario), times, numbers, varied)
    batch = engine.batch
    for _ in engine.advance_to():
        if batch.failure:
            break
        yield batch.progress
    capped = int((batch.status == CAPPED).sum())
    size = len(scenario.model.states)
    rows = batch.own_rows
    derived = _names(scenario)[size:]
    if derived:
        rows = np.dstack([rows, *columns_in_rows(batch, derived)])
    sizes = sizes_in(batch) if scenario.has_final_sizes else None
    contacts = engine.contacts()
    if contacts and contacts.infections:
        contacts.infections["run"] += start
    measured = job.measure.read(engine) if job.measure and not batch.failure else None
    warnings = {text: text for text in batch.warnings} | mistakes.broken_invariants(scenario, batch, varied)
    if measured:
        warnings |= measured.findings.warnings
    failure = failure_of(scenario, batch)
    if failure and varied:
        failure += f" That draw has {mistakes.values_at(varied, int((batch.status == FAILED).argmax()))}."
    figures = figures_in(scenario.model, rows, times, _names(scenario))
    peaks = len(_exact_peaks(scenario))
    if measured and peaks:
        figures[:peaks] = measured.values[:, -peaks:].T
        measured = replace(measured, values=measured.values[:, :-peaks])
    return _Chunk(
        rows=rows,
        outcomes=outcomes_of(scenario, batch),
        capped=capped,
        warnings=warnings,
        failure=failure,
        final_sizes=sizes,
        contacts=contacts,
        figures=figures,
        measured=measured,
    )


class _Accumulator:
    """The ensemble's running statistics and counts, which take in one chunk of runs at a time."""

    def __init__(self, scenario: Scenario, runs: int) -> None:
        self.scenario = scenario
        model = scenario.model
        shape = scenario.run.points, len(_names(scenario))
        self.summary = RunningSummary(shape[0] * shape[1], runs)
        whole_runs = runs if scenario.run.each else min(runs, RUNS_DRAWN)
        self.kept = np.empty((whole_runs, *shape))  # [run, time, column]
        self.count = 0
        self.capped = 0
        self.extinct = np.zeros(len({*model.state_names, *model.compartments}), int)
        self.outcomes = np.zeros(len(model.outcomes) + 1, int)
        self.warnings = mistakes.before_running(scenario)
        self.measured: list[Array] = []
        self.sizes = SizeCounter(scenario)
        self.of_early = FigureCounter(model)  # the runs that died out early
        self.of_others = FigureCounter(model)
        self.secondary_cases: Array | None = None
        self.tally: Tally | None = None
        self.infections: list[Table] = []

    def add(self, chunk: _Chunk) -> None:
        room = self.kept[self.count : self.count + len(chunk.rows)]
        room[:] = chunk.rows[: len(room)]
        self.summary.add(chunk.rows.reshape(len(chunk.rows), -1))
        if chunk.measured and self.count < _MOST_MEASURED:
            self.measured.append(chunk.measured.values[: _MOST_MEASURED - self.count])
        self.count += len(chunk.rows)
        self.capped += chunk.capped
        self.extinct += (chunk.rows[:, -1, : len(self.extinct)] == 0).sum(axis=0)
        self.outcomes += np.bincount(chunk.outcomes % len(self.outcomes), minlength=len(self.outcomes))
        self.warnings |= {kind: text for kind, text in chunk.warnings.items() if kind not in self.warnings}
        is_early = np.zeros(len(chunk.rows), bool)
        if chunk.final_sizes is not None:
            self.sizes.add(chunk.final_sizes)
            is_early = self.sizes.are_early(chunk.final_sizes)
        self.of_early.add(chunk.figures[:, is_early])
        self.of_others.add(chunk.figures[:, ~is_early])
        if chunk.contacts:
            before = 0 if self.secondary_cases is None else self.secondary_cases
            self.secondary_cases = chunk.contacts.secondary_cases + before
        if chunk.contacts and chunk.contacts.tally:
            self.tally = self.tally + chunk.contacts.tally if self.tally else chunk.contacts.tally
        if chunk.contacts and chunk.contacts.infections:
            self.infections.append(chunk.contacts.infections)
            check_size(10 * sum(len(table["t"]) for table in self.infections), "runs, or no transmissions")

    def result(self, progress: float) -> Ensemble | None:
        if not self.count:
            return None
        scenario = self.scenario
        names = _names(scenario)
        t = row_times(scenario.run.t_end, scenario.run.points)
        rows = {"t": t}
        with np.errstate(invalid="ignore"):
            statistics = {kind: values.reshape(len(t), -1) for kind, values in self.summary.statistics().items()}
        is_defined = np.isfinite(statistics["mean"])  # a derived value may be undefined in some run
        for index, name in enumerate(names):
            rows |= {
                f"{name}_{kind}": np.where(is_defined[:, index], values[:, index], np.nan)
                for kind, values in statistics.items()
            }
        final_sizes = self.sizes.result() if scenario.has_final_sizes else None
        secondary_cases = None if self.secondary_cases is None else np.trim_zeros(self.secondary_cases, "b")
        still_infected = self.count * sum(rows[f"{name}_mean"][-1] for name in scenario.model.infected)
        contagion = contagion_of(self.tally, scenario.run.t_end) if self.tally else None
        per_run = self.of_others.spreads() or self.of_early.spreads()
        notes = of_ensemble(
            scenario,
            rows,
            runs=self.count,
            outcomes=self.outcomes,
            extinct=dict(zip(names, self.extinct.tolist())),
            capped=self.capped,
            warnings=self.warnings.values(),
            final_sizes=final_sizes,
            per_run=per_run,
        )
        return Ensemble(
            rows=rows,
            states=names,
            runs=self.kept[: self.count],
            lists_each=scenario.run.each,
            count=self.count,
            seed=scenario.seed,
            calendar=astuple(scenario.model.calendar) if scenario.model.calendar else None,
            died_out={name: int(count) / self.count for name, count in zip(names, self.extinct)},
            progress=progress,
            notes=(*notes, *of_individuals(scenario, secondary_cases, still_infected, contagion)),
            final_sizes=final_sizes,
            per_run=per_run,
            measured=np.concatenate(self.measured) if self.measured and progress >= 1 else None,
            secondary_cases=secondary_cases,
            contagion=contagion,
            transmissions=self._transmissions(),
        )

    def _transmissions(self) -> Table | None:
        if not self.infections:
            return None
        return {name: np.concatenate([table[name] for table in self.infections]) for name in self.infections[0]}


def ensemble(scenario: Scenario, measures: Sequence[Measure] = ()) -> Iterator[Result]:
    """Yield the `Ensemble` of the runs so far, and last that of them all, with these `measures` of each run."""
    draws = None
    if scenario.is_uncertain:
        from ztui.studies.uncertainty.draws import draws_of  # it needs SciPy

        draws = yield from draws_of(scenario, scenario.sample_count(_SAMPLES))
    step = yield from choose_step(scenario, draws.values(np.arange(min(draws.count, 4))) if draws else {})
    scenario = step.scenario
    check_launch(scenario, engine_of(scenario))
    notes: list[Note] = []
    checked = Check()
    if draws:
        check = yield from check_rows(scenario, draws.values, draws.count)
        checked = check.checked
        notes += [*check.notes, *of_draws(scenario, draws, "The runs have")]
        if check.correction:
            notes.append(of_correction(check.correction, "every run was solved"))
            scenario = second_route(scenario, scenario.sweep.tolerance)
    measure = MeasureEvaluator(scenario, *measures, *_exact_peaks(scenario)) if measures else None
    if measure:
        measure.check()
        notes += measure.over_time.notes
    for result in _runs(_Job(scenario, draws.count if draws else scenario.run.runs, draws, measure)):
        if isinstance(result, Waiting):
            yield result
        else:
            yield step.stated_in(replace(result, notes=(*result.notes, *notes), checked=checked))


def _runs(job: _Job) -> Iterator[Result]:
    scenario = job.scenario
    per_run = scenario.run.points * len(_names(scenario))
    runs_in_memory = job.runs if scenario.run.each else min(job.runs, SMALLEST_BLOCK)
    check_size(per_run * runs_in_memory, "points or runs")
    accumulator = _Accumulator(scenario, job.runs)
    timer = ProgressTimer()
    largest = runs_per_chunk(8 * per_run + bytes_per_run_of(scenario, engine_of(scenario)))
    sizes = (1 if scenario.is_random else min(64, largest)), largest
    size = accumulator.kept.nbytes + 8 * SMALLEST_BLOCK * per_run
    checkpoint = Checkpoint(scenario, job.runs, size, uses_seed=scenario.is_uncertain)
    first, accumulator = yield from checkpoint.resume(accumulator)
    if first and (job.measure is None) != (not accumulator.measured):  # it was cut off as one of some variants, or not
        first, accumulator = 0, _Accumulator(scenario, job.runs)
    accumulator.scenario = scenario  # a checkpoint's may have other resources
    task = partial(_run_chunk, job)
    for progress, _, chunk in map_chunks(task, job.runs, scenario.resources, sizes, first):
        if chunk and chunk.failure:
            checkpoint.discard()
            yield replace(accumulator.result(1.0) or Result(), failure=chunk.failure)
            return
        if chunk:
            accumulator.add(chunk)
            checkpoint.update(accumulator.count, accumulator)
        yield from timer.report(progress, accumulator.result)
    checkpoint.discard()
    yield accumulator.result(1.0) or Result()
