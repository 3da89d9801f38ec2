"""The log's sentences on a sweep."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ztui.analysis.measures import Findings
from ztui.analysis.peaks import parabolic_peak
from ztui.model.expressions import names_in
from ztui.results import Array, Note, NoteKind, Worded, warnings_from
from ztui.results.notes import with_answer
from ztui.scenario.notations import Measure
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import value_in_words
from ztui.studies.summaries.reproduction import of_hidden_names, of_samples

_MAX_CROSSINGS = 5


def of_sweep(
    scenario: Scenario, axes: dict[str, Array], values: Array, failed: Array, findings: Findings, repeats: int
) -> Iterator[Note]:
    """Describe a finished sweep, whose `values` are [y, x] or [y, x, eigenvalue], and whose `axes` are x and then y."""
    if failed.any():
        yield _of_failures(failed, findings.failure)
    assert scenario.sweep.measure
    yield from of_findings(scenario, scenario.sweep.measure, findings)
    name = re.sub("^the ", "The ", scenario.measure_name)
    heights = values
    level = scenario.sweep.contour
    if values.ndim > 2:
        name = "The largest real part"
        heights = values[:, :, 0].real
        level = level or 0.0
        yield _of_eigenvalues(scenario)
    features: list[Note] = []
    if level is not None and len(axes) == 1:
        features += _of_crossings(scenario, name, axes, heights[0], level)
    if not failed.all():
        features += _of_extremes(scenario, name, axes, heights)
    if features:
        yield from with_answer(features, features[0])
    if scenario.is_random:
        runs = Worded(repeats, "one run" if repeats == 1 else f"the mean of {repeats:,} runs")
        yield Note.detail(NoteKind.METHOD, "Each cell is {runs}; seed {seed:d}.", runs=runs, seed=scenario.seed)


def _of_failures(failed: Array, example: str) -> Note:
    reason = f"For one: {example[0].lower()}{example[1:]}" if example else "The measure is undefined there."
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


def _of_extremes(scenario: Scenario, name: str, axes: dict[str, Array], heights: Array) -> Iterator[Note]:
    assert scenario.sweep.measure
    for template, sign in (("{measure} is least", -1), ("{measure} is greatest", 1)):
        location, height = _maximum(axes, sign * heights, interpolate=not scenario.is_random)
        value = Worded(sign * height, value_in_words(scenario, scenario.sweep.measure.expression, sign * height))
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


def of_findings(scenario: Scenario, measure: Measure, findings: Findings) -> Iterator[Note]:
    """Yield the warnings of the runs behind a measure, and how its R0 was taken."""
    yield from warnings_from(NoteKind.MODEL_DOUBT, findings.warnings.values())
    yield from findings.notes
    yield from of_hidden_names(scenario.model, names_in(measure.expression))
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
