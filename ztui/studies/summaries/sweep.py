"""The log's sentences on a sweep."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ztui.analysis.measures import Findings
from ztui.analysis.peaks import parabolic_peak
from ztui.model.expressions import calls_of, names_in
from ztui.model.words import quantity_in_words
from ztui.results import Array, Note, NoteKind, Sweep, Worded, warnings_from
from ztui.results.notes import with_answer
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import value_in_words
from ztui.studies.summaries.reproduction import of_hidden_names, of_samples
from ztui.studies.summaries.uncertainty import of_draws

if TYPE_CHECKING:
    from ztui.analysis.draws import Draws

_MAX_CROSSINGS = 5


def of_sweep(
    scenario: Scenario, result: Sweep, findings: Findings, repeats: int, draws: Draws | None
) -> Iterator[Note]:
    """Describe a finished sweep, whose cells are each the mean of so many `repeats`."""
    measures = scenario.sweep.measure
    for measure, values in zip(measures, result.measures.values()):
        failed = result.failed if measure is measures[0] else np.isnan(values)
        if failed.any() and (measure is measures[0] or not np.array_equal(failed, result.failed)):
            note = _of_failures(failed, findings.failure, why_undefined(measure))
            yield note.about(f"For {measure}") if len(measures) > 1 else note
    yield from of_findings(scenario, findings, *measures)
    name = re.sub("^the ", "The ", scenario.measure_name)
    heights = result.values
    level = scenario.sweep.contour
    if heights.ndim > 2:
        name = "The largest real part"
        heights = heights[:, :, 0].real
        level = level or 0.0
        yield _of_eigenvalues(scenario)
    features: list[Note] = []
    if level is not None and len(result.axes) == 1:
        features += _of_crossings(scenario, name, result.axes, heights[0], level)
    features += _of_extremes(scenario, measures[0], name, result.axes, heights)
    for measure, heights in zip(measures[1:], result.others.values()):
        name = re.sub("^the ", "The ", quantity_in_words(measure.expression, scenario.model, str(measure)))
        features += _of_extremes(scenario, measure, name, result.axes, heights)
    if features:
        yield from with_answer(features, features[0])
    if draws:
        kind = "the chance that the condition holds in" if measures[0].is_condition else "the mean over"
        yield from of_draws(scenario, draws, f"Each cell is {kind} the same")
    elif scenario.is_random:
        runs = Worded(repeats, "one run" if repeats == 1 else f"the mean of {repeats:,} runs")
        yield Note.detail(NoteKind.METHOD, "Each cell is {runs}; seed {seed:d}.", runs=runs, seed=scenario.seed)


def why_undefined(measure: Measure) -> str:
    """Return a sentence on why a measure has no value in a run that did not fail."""
    if calls_of("time_when", measure.expression):
        return "time_when has no value if its condition never holds. min(time_when(...), t) always has one."
    return ""


def _of_failures(failed: Array, example: str, hint: str) -> Note:
    reason = (
        f"For one: {example[0].lower()}{example[1:]}" if example else f"The measure is undefined there. {hint}".strip()
    )
    template = "{failed} of {cells:#cell} failed. {reason}"
    return Note.warning(NoteKind.FAILED_RUNS, template, failed=failed.sum(), cells=failed.size, reason=reason)


def _of_eigenvalues(scenario: Scenario) -> Note:
    if scenario.analyse.at:
        state = "the given state"
    elif scenario.model.infected:
        state = "the state without infection"
    else:
        state = "the start"
    return Note.detail(NoteKind.METHOD, "The eigenvalues are those of {state}.", state=state)


def _of_extremes(
    scenario: Scenario, measure: Measure, name: str, axes: dict[str, Array], heights: Array
) -> Iterator[Note]:
    if np.isnan(heights).all():
        return
    if name == scenario.sweep.label:
        name = name[:1].upper() + name[1:]
    is_smooth = not (scenario.is_random or measure.is_condition)
    for template, sign in (("{measure} is least", -1), ("{measure} is greatest", 1)):
        location, height = _maximum(axes, sign * heights, interpolate=is_smooth)
        value = Worded(sign * height, value_in_words(scenario, measure.expression, sign * height))
        places = [f"{axis} = {value_in_words(scenario, axis, place)}" for axis, place in location.items()]
        where = Worded(location, ", ".join(places))
        yield Note.detail(NoteKind.EXTREME, template + ", {value}, at {at}.", measure=name, value=value, at=where)


def _of_crossings(
    scenario: Scenario, measure: str, axes: dict[str, Array], heights: Array, level: float
) -> Iterator[Note]:
    ((name, x),) = axes.items()
    above = heights - level
    for i in np.flatnonzero(above[:-1] * above[1:] < 0)[:_MAX_CROSSINGS]:
        crossing = x[i] + (x[i + 1] - x[i]) * above[i] / (above[i] - above[i + 1])
        value = Worded(crossing, value_in_words(scenario, name, crossing, 5))
        template = "{measure} crosses {level} near {name} = {value}."
        yield Note.detail(NoteKind.THRESHOLD, template, measure=measure, level=float(level), name=name, value=value)


def of_findings(scenario: Scenario, findings: Findings, *measures: Measure) -> Iterator[Note]:
    """Yield the warnings of the runs behind some measures, and how their R0 was taken."""
    yield from warnings_from(NoteKind.MODEL_DOUBT, findings.warnings.values())
    yield from findings.notes
    yield from of_hidden_names(scenario.model, names_in(*(measure.expression for measure in measures)))
    yield from of_samples(scenario, findings.samples.values())


def _maximum(axes: dict[str, Array], heights: Array, interpolate: bool) -> tuple[dict[str, float], float]:
    """Return the location and value of the greatest of `heights` [y, x]. It is interpolated on a single axis only."""
    row, column = divmod(int(np.nanargmax(heights)), heights.shape[1])
    if interpolate and len(axes) == 1 and 0 < column < heights.size - 1:
        ((name, x),) = axes.items()
        if _is_smooth(x, heights[0], column):
            at, height = parabolic_peak(x, heights[0], column, np.inf)
            return {name: at}, height
    return {name: float(axis[i]) for (name, axis), i in zip(axes.items(), (column, row))}, heights[row, column]


def _is_smooth(x: Array, heights: Array, top: int) -> bool:
    """Whether the parabola through the top cell and its neighbours also comes near the cells beyond them."""
    near = slice(max(top - 2, 0), top + 3)
    if len(heights[near]) < 4 or not np.isfinite(heights[near]).all():
        return False
    places = (x - x[top]) / (x[top + 1] - x[top])
    drops = heights - heights[top]
    parabola = np.polyfit(places[top - 1 : top + 2], drops[top - 1 : top + 2], 2)
    return bool((np.abs(np.polyval(parabola, places[near]) - drops[near]) <= 0.3 * np.abs(drops[near]).max()).all())
