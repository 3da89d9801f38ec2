"""A measure along one parameter, or over a grid of two."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ztui.analysis.measures import Measured, MeasureEvaluator
from ztui.analysis.peaks import parabolic_peak
from ztui.compiler.lowering import program_of
from ztui.engines.batch import starting_values
from ztui.execution.limits import check_size
from ztui.execution.pool import spread
from ztui.execution.progress import ProgressTimer
from ztui.model.errors import InputError
from ztui.model.text import counted, listed, rounded
from ztui.results import Array, Note, Result, Sweep
from ztui.scenario.notations import MAX_CELLS, SweepAxis, ZeroLine
from ztui.scenario.scenario import Scenario

_COARSEST = 10  # cells along a side in the first picture, at least
_LINE_GRID = 120


def values_along(span: SweepAxis, count: int = 0) -> Array:
    count = count or span.count
    if span.log:
        return np.geomspace(span.low, span.high, count)
    values = span.low + (span.high - span.low) * np.arange(count) / (count - 1)
    values[-1] = span.high
    return values


@dataclass(frozen=True)
class _Grid:
    """Cells are numbered row by row, and worked through from a coarse subgrid to ever finer ones."""

    names: tuple[str, ...]
    axes: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.axes[1]) if len(self.axes) > 1 else 1, len(self.axes[0])

    @property
    def strides(self) -> list[int]:
        return [2**level for level in range(max(int(np.log2(max(self.shape) / _COARSEST)), 0), -1, -1)]

    @property
    def order(self) -> Array:
        return _coarse_first(self.shape, tuple(self.strides))

    def varied(self, cells: Array) -> dict[str, Array]:
        return {name: axis[i] for name, axis, i in zip(self.names, self.axes, np.divmod(cells, self.shape[1])[::-1])}

    def filled_in(self, values: Array, is_done: Array) -> Array:
        """Each cell that is still to do shows the nearest coarser one that is done."""
        shown, is_known = values.copy(), is_done.copy()
        for stride in reversed(self.strides[:-1] if not is_done.all() else ()):
            corner = np.ix_(*(np.arange(side) // stride * stride for side in self.shape))
            takes = ~is_known & is_done[corner]
            shown[takes] = values[corner][takes]
            is_known |= takes
        return shown


@lru_cache(maxsize=1)  # here and not in the grid, which is sent to a cluster with every chunk
def _coarse_first(shape: tuple[int, int], strides: tuple[int, ...]) -> Array:
    levels = np.zeros(shape, np.int8)
    for level, stride in reversed(list(enumerate(strides))):
        levels[::stride, ::stride] = level
    return np.argsort(levels, axis=None, kind="stable").astype(np.int32)


def _measure_cells(measure: MeasureEvaluator, grid: _Grid, start: int, stop: int) -> Generator[float, None, Measured]:
    cells = grid.order[start:stop].astype(np.int64)
    return measure.of(grid.varied(cells), cells)


def sweep(scenario: Scenario) -> Iterator[Result]:
    scenario, model = scenario.seeded(), scenario.model
    examples = {"x": "NAME=FROM:TO:COUNT", "measure": f"EXPRESSION, such as 'peak({model.cases[0]})'"}
    if not (scenario.sweep.x and scenario.sweep.measure):
        missing = [f"--{name} {example}" for name, example in examples.items() if not scenario[name]]
        raise InputError(f"a sweep needs {listed(missing)}.")
    spans = scenario.sweep.axes
    if len({span.name for span in spans}) < len(spans):
        raise InputError(f"x and y both vary {spans[0].name}. Give y another name, or leave it out.")
    if (cells := int(np.prod([span.count for span in spans]))) > MAX_CELLS:
        raise InputError(f"the grid has {cells:,} cells; the limit is {MAX_CELLS:,}. Lower a COUNT.")
    measure = MeasureEvaluator(scenario, scenario.sweep.measure)
    depth = (len(model.states),) if measure.is_eigenvalues else ()
    check_size(2 * cells * max(depth, default=0), "cells")
    yield from measure.prepare()

    grid = _Grid(tuple(span.name for span in spans), tuple(map(values_along, spans)))
    values = np.full((*grid.shape, *depth), np.nan, complex if depth else float)
    is_done, order, failure = np.zeros(grid.shape, bool), grid.order, ""
    lines = {str(line): _line(scenario, line, spans) for line in scenario.sweep.lines if len(spans) == 2}

    def snapshot(progress: float) -> Sweep:
        failed = is_done & np.isnan(values.reshape(*grid.shape, -1)[:, :, 0])
        return Sweep(
            axes=dict(zip(grid.names, grid.axes)),
            is_log=tuple(span.log for span in spans),
            measure=str(scenario.sweep.measure),
            values=grid.filled_in(values, is_done),
            is_done=is_done.copy(),
            failed=failed,
            lines=lines,
            progress=progress,
            notes=tuple(_notes(scenario, grid, values, failed, failure, measure.repeats)) if progress >= 1 else (),
        )

    timer, task = ProgressTimer(), partial(_measure_cells, measure, grid)
    for progress, start, chunk in spread(task, cells, scenario.resources, measure.chunk_sizes):
        if chunk:
            where = order[start : start + len(chunk.values)]
            values.reshape(cells, *depth)[where], is_done.ravel()[where] = chunk.values, True
            failure = failure or chunk.failure
        yield from timer.beat(progress, snapshot if is_done.flat[0] else lambda _: None)
    yield snapshot(1.0)


def _line(scenario: Scenario, line: ZeroLine, spans: tuple[SweepAxis, ...]) -> Array:
    grid = _Grid(tuple(span.name for span in spans), tuple(values_along(span, _LINE_GRID) for span in spans))
    y, p = starting_values(
        scenario.with_values(dict(line.values)), grid.varied(np.arange(_LINE_GRID**2)), _LINE_GRID**2
    )
    return program_of(scenario.model, line.expression)(0.0, y, p).reshape(grid.shape)


def _notes(scenario: Scenario, grid: _Grid, values: Array, failed: Array, failure: str, repeats: int) -> Iterator[Note]:
    if failed.any():
        reason = f" For one: {failure[0].lower()}{failure[1:]}" if failure else " The measure is undefined there."
        yield Note(f"{failed.sum():,} of {counted(failed.size, 'cell')} failed.{reason}", "warning")
    name = str(scenario.sweep.measure) if values.ndim == 2 else "The largest real part"
    heights = values if values.ndim == 2 else values[:, :, 0].real
    if not failed.all():
        for word, sign in (("least", -1), ("greatest", 1)):
            cell = int(np.nanargmax(sign * heights))
            place, height = {n: float(v[0]) for n, v in grid.varied(np.array([cell])).items()}, heights.flat[cell]
            if len(grid.axes) == 1 and 0 < cell < heights.size - 1 and not scenario.is_random:
                place[grid.names[0]], top = parabolic_peak(grid.axes[0], sign * heights[0], cell, np.inf)
                height = sign * top
            told = ", ".join(f"{axis} = {rounded(value)}" for axis, value in place.items())
            yield Note(f"{name if sign < 0 else 'It'} is {word}, {rounded(height)}, at {told}.")
    level = scenario.sweep.contour if scenario.sweep.contour is not None else 0.0 if values.ndim > 2 else None
    if level is not None and len(grid.axes) == 1:
        x, above = grid.axes[0], heights[0] - level
        for i in np.flatnonzero(above[:-1] * above[1:] < 0)[:5]:
            at = x[i] + (x[i + 1] - x[i]) * above[i] / (above[i] - above[i + 1])
            yield Note(f"It crosses {rounded(level)} near {grid.names[0]} = {rounded(at, 5)}.")
    if scenario.is_random:
        yield Note(
            f"Each cell is {'one run' if repeats == 1 else f'the mean of {repeats:,} runs'}; seed {scenario.run.seed}."
        )
