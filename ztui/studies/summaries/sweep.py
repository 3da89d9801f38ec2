"""The log's sentences on a sweep."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ztui.analysis.measures import Findings
from ztui.analysis.peaks import parabolic_peak
from ztui.model.expressions import names_in
from ztui.model.text import counted, rounded
from ztui.results import Array, Note, Rank
from ztui.scenario.notations import Measure
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.reproduction import of_hidden_names, of_samples

_MAX_CROSSINGS = 5


def of_sweep(
    scenario: Scenario, axes: dict[str, Array], values: Array, failed: Array, findings: Findings, repeats: int
) -> Iterator[Note]:
    """Describe a finished sweep, whose `values` are [y, x] or [y, x, eigenvalue], and whose `axes` are x and then y."""
    if failed.any():
        failure = findings.failure
        reason = f" For one: {failure[0].lower()}{failure[1:]}" if failure else " The measure is undefined there."
        yield Note(f"{failed.sum():,} of {counted(failed.size, 'cell')} failed.{reason}", Rank.WARNING)
    assert scenario.sweep.measure
    yield from of_findings(scenario, scenario.sweep.measure, findings)
    is_eigenvalues = values.ndim > 2
    name = "The largest real part" if is_eigenvalues else re.sub("^the ", "The ", scenario.measure_name)
    if is_eigenvalues:
        state = "the state without infection" if scenario.model.infected else "the start"
        yield Note(f"The eigenvalues are those of {'the given state' if scenario.analyse.at else state}.")
    heights = values[:, :, 0].real if is_eigenvalues else values
    if not failed.all():
        for subject, word, sign in ((name, "least", -1), ("It", "greatest", 1)):
            location, height = _maximum(axes, sign * heights, interpolate=not scenario.is_random)
            where = ", ".join(f"{axis} = {rounded(value)}" for axis, value in location.items())
            yield Note(f"{subject} is {word}, {rounded(sign * height)}, at {where}.")
    level = scenario.sweep.contour if scenario.sweep.contour is not None else 0.0 if is_eigenvalues else None
    if level is not None and len(axes) == 1:
        ((x_name, x),), above = axes.items(), heights[0] - level
        for i in np.flatnonzero(above[:-1] * above[1:] < 0)[:_MAX_CROSSINGS]:
            crossing = x[i] + (x[i + 1] - x[i]) * above[i] / (above[i] - above[i + 1])
            yield Note(f"It crosses {rounded(level)} near {x_name} = {rounded(crossing, 5)}.")
    if scenario.is_random:
        yield Note(
            f"Each cell is {'one run' if repeats == 1 else f'the mean of {repeats:,} runs'}; seed {scenario.run.seed}."
        )


def of_findings(scenario: Scenario, measure: Measure, findings: Findings) -> Iterator[Note]:
    """The warnings of the runs behind a measure, and how its R0 was taken."""
    yield from (Note(text, Rank.WARNING) for text in findings.warnings.values())
    yield from findings.notes
    yield from of_hidden_names(scenario.model, names_in(measure.expression))
    yield from of_samples(scenario, findings.samples.values())


def _maximum(axes: dict[str, Array], heights: Array, interpolate: bool) -> tuple[dict[str, float], float]:
    """The location and value of the greatest of `heights` [y, x]. Only one on a single axis is interpolated."""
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
    places, drops = (x - x[top]) / (x[top + 1] - x[top]), heights - heights[top]
    parabola = np.polyfit(places[top - 1 : top + 2], drops[top - 1 : top + 2], 2)
    return bool((np.abs(np.polyval(parabola, places[near]) - drops[near]) <= 0.3 * np.abs(drops[near]).max()).all())
