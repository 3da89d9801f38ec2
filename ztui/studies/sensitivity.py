"""How far a measure moves for each 1% of a parameter: its elasticity, by central differences of 0.1%.

With uncertain values, `sobol` answers instead.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ztui.analysis.checking import second_route
from ztui.analysis.measures import Findings, Measured, MeasureEvaluator
from ztui.execution.pool import map_chunks
from ztui.model.checks import check_untraced
from ztui.model.errors import InputError
from ztui.model.expressions import names_in
from ztui.model.groups import is_indexed
from ztui.results import Array, Note, NoteKind, Result, Sensitivity, Waiting
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.studies.checks import check_cells
from ztui.studies.summaries.individuals import of_mixing_in
from ztui.studies.summaries.sensitivity import of_sensitivity
from ztui.studies.summaries.sweep import of_findings

_RELATIVE_STEP = 1e-3
_TOLERANCE = 1e-10
_MOST_TO_RANK_MEMBERS = 40  # parameters
_UNEVEN = 0.1  # as a share of the largest effect
_SOLVER_NOISE = 1e-5  # as a share of the measure
_CHUNK_SIZES = (16, 16)  # the least and the most


def _measure_perturbed(
    measure: MeasureEvaluator, names: list[str], start: int, stop: int
) -> Generator[float, None, Measured]:
    """Measure a range of cells: 0 is the baseline, and 2k + 1 and 2k + 2 have parameter k raised and lowered."""
    values = np.empty(stop - start)
    given = measure.scenario.start()
    findings = Findings()
    # One parameter at a time, so that the values defined in terms of it follow it. The baseline's index is -1.
    for index in range((start - 1) // 2, (stop - 2) // 2 + 1):
        cells = np.intersect1d([2 * index + 1, 2 * index + 2], np.arange(start, stop))
        varied = {}
        if index >= 0:
            name = names[index]
            varied[name] = given[name] * (1 + _RELATIVE_STEP * np.where(cells % 2, 1, -1))
        part = yield from measure.of(varied, cells)
        values[cells - start] = part.values[:, 0]
        findings = findings | part.findings
    return Measured(values, has_chattered=np.zeros(len(values), bool), findings=findings)  # the findings warn of that


def sensitivity(scenario: Scenario) -> Iterator[Result]:
    """Yield the `Sensitivity` of the scenario's measure to each parameter, the largest first."""
    asked = scenario.analyse.sensitivity
    model = scenario.model
    # A grouped parameter is ranked as a whole, and by its members too while there are few.
    names = list(model.adjustable_parameters)
    if len(model.parameters) <= _MOST_TO_RANK_MEMBERS:
        names += [name for name in model.parameter_names if is_indexed(name)]
    if not asked:
        raise InputError("name a measure, as in --sensitivity 'peak(I)'.")
    if scenario.engine.has_own_rules or not names:
        raise InputError(
            "sensitivities need a model with parameters, and with flows or equations, as the ode engine runs."
        )
    if asked.needs_runs(model, scenario.events):
        check_untraced(model, "sensitivities are of", "Or on the network engine, sweep each value in turn.")
    of_rates = tuple(of_mixing_in(scenario, names_in(asked.expression) - set(model.names)))
    for result in _results(scenario, asked, names):
        yield replace(result, notes=(*result.notes, *of_rates)) if result.progress >= 1 else result


def _results(scenario: Scenario, asked: Measure, names: list[str]) -> Iterator[Result]:
    was_stochastic = scenario.is_random
    if was_stochastic:
        scenario = scenario.with_settings(engine="ode")
    if scenario.is_uncertain:
        from ztui.studies.sobol import sobol  # it needs SciPy's statistics

        yield from sobol(_evaluator(scenario.seeded(), asked), asked, was_stochastic)
        return
    exact = scenario.with_settings(tolerance=min(_TOLERANCE, scenario.sweep.tolerance))
    measure, time_step = yield from _evaluator(exact, asked).with_chosen_step({})
    values, findings = yield from _measure_all(measure, names)
    baseline = yield from check_cells(measure, values[:1, None], lambda _: {}, "run")
    if baseline.is_corrected:
        second = second_route(measure.scenario, _TOLERANCE)
        values, findings = yield from _measure_all(measure.with_scenario(second), names)
    notes = (*baseline.notes, *of_findings(scenario, findings, asked))
    if np.isnan(values[0]):
        yield Result(failure=findings.failure or f"{asked} is undefined for these values.", notes=notes)
        return
    scale = abs(values[0]) or 100  # a baseline of zero has no percentages, so give the change itself for each 1%
    elasticities: Array = (values[1::2] - values[2::2]) / (2 * _RELATIVE_STEP) / scale
    ranks = np.argsort(-np.abs(elasticities), kind="stable")
    result = Sensitivity(
        measure=str(asked),
        baseline=float(values[0]),
        parameters=tuple(names[index] for index in ranks),
        values=elasticities[ranks],
        checked=baseline.checked,
    )
    notes = (*of_sensitivity(scenario, result, was_stochastic), *notes, *_of_kinks(names, values))
    yield time_step.stated_in(replace(result, notes=notes))


def _evaluator(scenario: Scenario, asked: Measure) -> MeasureEvaluator:
    measure = MeasureEvaluator(scenario, asked)
    if measure.is_eigenvalues:
        raise InputError("sensitivity needs a single number, which eigenvalues are not. Try R0.")
    measure.check()
    return measure


def _measure_all(measure: MeasureEvaluator, names: list[str]) -> Generator[Waiting, None, tuple[Array, Findings]]:
    """Return the measure at the baseline and then with each parameter raised and lowered, and the runs' warnings."""
    values = np.empty(2 * len(names) + 1)
    findings = Findings()
    task = partial(_measure_perturbed, measure, names)
    for progress, start, chunk in map_chunks(task, len(values), measure.scenario.resources, _CHUNK_SIZES):
        if chunk:
            values[start : start + len(chunk.values)] = chunk.values
            findings = findings | chunk.findings
        yield Waiting(progress=progress)
    return values, findings


def _of_kinks(names: list[str], values: Array) -> Iterator[Note]:
    """Warn where the measure answers a rise unlike a fall, since a central difference is then no derivative."""
    rises = values[1::2] - values[0]
    falls = values[0] - values[2::2]
    largest = np.fmax.reduce(np.abs(rises + falls), initial=0)
    is_uneven = np.abs(rises - falls) > _UNEVEN * largest + _SOLVER_NOISE * abs(values[0])
    uneven = [name for name, is_so in zip(names, is_uneven) if is_so]
    if uneven:
        yield Note.warning(
            NoteKind.SENSITIVITY,
            "A rise in {names:or} does not mirror a fall, so the measure has a jump or a sharp bend here, and its bar "
            "is rough. Sweep it to see.",
            names=uneven[:5],
        )
