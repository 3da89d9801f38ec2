"""Global sensitivity: how much of a measure's variance each uncertain value accounts for."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ztui.analysis.checking import second_route
from ztui.analysis.draws import Draws
from ztui.analysis.measures import Findings, Measured, MeasureEvaluator
from ztui.analysis.mistakes import values_at
from ztui.analysis.variance import VarianceSums, design, partial_rank_correlations
from ztui.execution.pool import map_chunks
from ztui.execution.progress import ProgressTimer
from ztui.model.errors import InputError
from ztui.model.text import percent
from ztui.model.words import quantity_in_words
from ztui.results import Array, Note, NoteKind, Result, Sobol, Worded
from ztui.scenario.influence import influences
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.studies.checks import check_runs, of_correction
from ztui.studies.summaries.sweep import of_findings, why_undefined
from ztui.studies.summaries.uncertainty import of_draws
from ztui.studies.uncertainty.draws import draws_of

_SAMPLES = 2048
_LEAST_SAMPLES = 16
_MOST_RANKED = 2**14  # draws for PRCC, which must hold them all
_MOST_IN_BLOCK = 256  # draws
_ROUNDING = 1e-12  # an sd that is no more of the mean is no variance
_WIDE = 0.2  # an interval
_INTERACTING = 0.1


def sobol(measure: MeasureEvaluator, asked: Measure, was_stochastic: bool) -> Iterator[Result]:
    """Yield the `Sobol` result of the draws so far, and last that of them all. The scenario has a seed."""
    scenario = measure.scenario
    draws = yield from draws_of(scenario, scenario.uncertainty.samples or _SAMPLES)
    draws = replace(draws, factors=tuple(factor for factor in draws.factors if set(factor.names) & set(draws.names)))
    _check(scenario, asked, draws)
    first_draws = draws.values(np.arange(8))
    measure, step = yield from measure.with_chosen_step(first_draws)
    check = yield from check_runs(measure, first_draws, 8)
    notes = list(check.notes)
    if check.is_corrected:
        measure = measure.with_scenario(second_route(measure.scenario, scenario.sweep.tolerance))
        notes = [of_correction("was wrong in some draws", "every run was solved")]
    if was_stochastic:
        notes.append(Note.warning(NoteKind.METHOD, "These are the ODE's indices, which leave out the runs' own noise."))
    for result in _results(measure, asked, draws):
        if result.progress >= 1:
            result = step.stated_in(replace(result, notes=(*result.notes, *notes), checked=check.checked))
        yield result


def _check(scenario: Scenario, asked: Measure, draws: Draws) -> None:
    if draws.count < _LEAST_SAMPLES:
        raise InputError(
            f"Sobol's indices need at least {_LEAST_SAMPLES} draws, and better thousands. Raise --samples."
        )
    if influences(scenario, asked).isdisjoint(draws.names):
        raise InputError(f"{asked} depends on none of the uncertain values. Choose another measure, or other values.")


def _values_in_design(draws: Draws, block: int, start: int, stop: int) -> dict[str, Array]:
    numbers = np.arange(start * block, min(stop * block, draws.count))
    return draws.at(design(draws.points(numbers, copies=2)))


def _measure_blocks(
    measure: MeasureEvaluator, draws: Draws, block: int, start: int, stop: int
) -> Generator[float, None, Measured]:
    varied = _values_in_design(draws, block, start, stop)
    return measure.of_runs(varied, np.arange(len(next(iter(varied.values())))))


def _results(measure: MeasureEvaluator, asked: Measure, draws: Draws) -> Iterator[Result]:
    scenario = measure.scenario
    runs_per_draw = len(draws.factors) + 2
    draws_per_chunk = max(measure.chunk_sizes[1] // runs_per_draw, _LEAST_SAMPLES)
    block = min(draws_per_chunk, _MOST_IN_BLOCK)  # the sums go block by block, so chunks do not change them
    sums = VarianceSums(len(draws.factors))
    outputs: list[Array] = []  # of the first draws
    findings = Findings()
    timer = ProgressTimer()

    def snapshot(progress: float) -> Sobol | None:
        if not sums.count or sums.sd <= _ROUNDING * abs(sums.mean):
            return None
        return _result(asked, draws, sums, np.concatenate(outputs)[:_MOST_RANKED], progress)

    task = partial(_measure_blocks, measure, draws, block)
    blocks = -(-draws.count // block)
    for progress, start, chunk in map_chunks(task, blocks, scenario.resources, (1, draws_per_chunk // block)):
        if chunk:
            findings |= chunk.findings
            values = chunk.values.reshape(runs_per_draw, -1)
            if not np.isfinite(values).all():
                varied = _values_in_design(draws, block, start, start + -(-values.shape[1] // block))
                yield Result(failure=_why_undefined(asked, values.ravel(), varied, findings))
                return
            if sums.count < _MOST_RANKED:
                outputs.append(values[0])
            for first in range(0, values.shape[1], block):
                sums.add(values[:, first : first + block])
        yield from timer.report(progress, snapshot)
    result = snapshot(1.0)
    if not result:
        yield Result(failure=f"{asked} is the same in every draw, so there is no variance to share out.")
        return
    notes = (*_of_indices(scenario, asked, draws, result), *of_findings(scenario, findings, asked))
    yield replace(result, notes=(*notes, *of_draws(scenario, draws, "The indices are from")))


def _why_undefined(asked: Measure, values: Array, varied: dict[str, Array], findings: Findings) -> str:
    is_undefined = ~np.isfinite(values)
    reason = findings.failure or why_undefined(asked) or "Narrow the distributions, or change the measure."
    return (
        f"{asked} has no value in about {percent(is_undefined.mean())} of the draws, as where "
        f"{values_at(varied, int(is_undefined.argmax()))}, so it has no variance. {reason}"
    )


def _result(asked: Measure, draws: Draws, sums: VarianceSums, outputs: Array, progress: float) -> Sobol:
    indices = dict(zip((factor.label for factor in draws.factors), sums.indices()))
    inputs = draws.at(draws.points(np.arange(len(outputs)), copies=2))
    correlations, intervals = partial_rank_correlations(np.array([inputs[name] for name in draws.names]), outputs)
    return Sobol(
        measure=str(asked),
        mean=sums.mean,
        sd=sums.sd,
        indices=dict(sorted(indices.items(), key=lambda item: -item[1].total)),
        prcc=dict(zip(draws.names, correlations.tolist())),
        prcc_intervals={name: (low, high) for name, (low, high) in zip(draws.names, intervals.tolist())},
        samples=sums.count,
        progress=progress,
    )


def _of_indices(scenario: Scenario, asked: Measure, draws: Draws, result: Sobol) -> Iterator[Note]:
    measure = re.sub("^the ", "The ", quantity_in_words(asked.expression, scenario.model, "the measure"))
    name, leader = next(iter(result.indices.items()))
    yield Note.answer(
        NoteKind.SENSITIVITY,
        "{measure} depends most on {name}: {first} of its variance alone, and {total} with the others.",
        measure=measure,
        name=Worded(name, scenario.model.label(name)),
        first=Worded(leader.first, f"{leader.first:.0%}"),
        total=Worded(leader.total, f"{leader.total:.0%}"),
    )
    having_effect = influences(scenario, asked)
    idle = [name for name in draws.names if name not in having_effect]
    if idle:
        template = "{measure} does not depend on {names:or} at all."
        yield Note.warning(NoteKind.SENSITIVITY, template, measure=measure, names=idle[:10])
    widest = max(
        np.ptp([index.first_interval, index.total_interval], axis=1).max() for index in result.indices.values()
    )
    if widest > _WIDE:
        template = "An index's interval is {width:~2} wide. Four times the --samples would halve it."
        yield Note.warning(NoteKind.SENSITIVITY, template, width=widest)
    for factor in draws.factors:
        if len(factor.names) > 1:
            template = "{names} are drawn together, so they share one index. PRCC tells them apart."
            yield Note.detail(NoteKind.SENSITIVITY, template, names=factor.names[:10])
    together = 1 - sum(index.first for index in result.indices.values())
    if together > _INTERACTING:
        template = "About {share} of the variance comes from values that act together."
        yield Note.detail(NoteKind.SENSITIVITY, template, share=Worded(together, f"{together:.0%}"))
    template = (
        "{measure} has a mean of {mean} and an sd of {sd}. PRCC, on the next page, sees only a steady rise or fall."
    )
    yield Note.detail(NoteKind.SENSITIVITY, template, measure=measure, mean=result.mean, sd=result.sd)
