"""Measures along one parameter, or over a grid of two."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from ztui.analysis.measures import Findings, Measured, MeasureEvaluator
from ztui.compiler.lowering import program_of
from ztui.engines.launch import starting_values
from ztui.execution.checkpoint import Checkpoint
from ztui.execution.limits import check_size
from ztui.execution.pool import map_chunks
from ztui.execution.progress import ProgressTimer
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Array, Check, Result, Sweep
from ztui.scenario.notations.basic import SweepAxis, ZeroLine
from ztui.scenario.notations.graph import argument_named, name_of_argument
from ztui.scenario.scenario import Scenario
from ztui.scenario.staging import staged
from ztui.studies.checks import CheckedCells, check_cells
from ztui.studies.summaries.individuals import of_individuals
from ztui.studies.summaries.sweep import of_sweep

_MIN_COARSE_CELLS = 10  # along the longer side of the first, coarsest subgrid
_LINE_GRID = 120
_SAMPLES = 128  # draws in each cell, by default


def values_along(axis: SweepAxis, count: int = 0) -> Array:
    """Return `count` values from one end of the axis to the other, or by default as many as it asks for."""
    count = count or axis.count
    if axis.log:
        return np.geomspace(axis.low, axis.high, count)
    values = axis.low + (axis.high - axis.low) * np.arange(count) / (count - 1)
    values[-1] = axis.high
    return values


@dataclass(frozen=True)
class _Grid:
    """Cells are numbered row by row, and worked through from a coarse subgrid to ever finer ones."""

    names: tuple[str, ...]
    axes: tuple[Array, ...]

    @classmethod
    def along(cls, axes: Sequence[SweepAxis], count: int = 0) -> _Grid:
        """With `count` values on each axis, or by default as many as it asks for."""
        return cls(tuple(axis.name for axis in axes), tuple(values_along(axis, count) for axis in axes))

    @property
    def shape(self) -> tuple[int, int]:
        rows = len(self.axes[1]) if len(self.axes) > 1 else 1
        return rows, len(self.axes[0])

    @property
    def strides(self) -> list[int]:
        """The spacing of the cells in each subgrid, from the coarsest down to 1."""
        coarsest = max(int(np.log2(max(self.shape) / _MIN_COARSE_CELLS)), 0)
        return [2**level for level in range(coarsest, -1, -1)]

    @property
    def order(self) -> Array:
        return _coarse_first(self.shape, tuple(self.strides))

    def varied(self, cells: Array) -> dict[str, Array]:
        """Return the value of each swept name in each of the numbered cells."""
        rows, columns = np.divmod(cells, self.shape[1])
        return {name: axis[indices] for name, axis, indices in zip(self.names, self.axes, (columns, rows))}

    @property
    def landmarks(self) -> Array:
        """The numbers of the cells at the corners, at the middles of the sides, and at the centre."""
        rows, columns = (np.array([0, side // 2, side - 1]) for side in self.shape)
        return np.unique(rows[:, None] * self.shape[1] + columns)

    def filled_in(self, values: Array, is_done: Array) -> Array:
        """Return a copy in which each unfinished cell has the value of the nearest coarser one that is done."""
        shown = values.copy()
        if is_done.all():
            return shown
        is_known = is_done.copy()
        for stride in reversed(self.strides[:-1]):
            corner = np.ix_(*(np.arange(side) // stride * stride for side in self.shape))
            is_copied = ~is_known & is_done[corner]
            shown[is_copied] = values[corner][is_copied]
            is_known |= is_copied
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


def _check_settings(scenario: Scenario) -> None:
    model = scenario.model
    examples = {"x": "NAME=FROM:TO:COUNT", "measure": f"EXPRESSION, such as 'peak({model.cases[0]})'"}
    if not (scenario.sweep.x and scenario.sweep.measure):
        missing = [f"--{name} {example}" for name, example in examples.items() if not scenario[name]]
        raise InputError(f"a sweep needs {listed(missing)}.")
    sweep_axes = scenario.sweep.axes
    if len({axis.name for axis in sweep_axes}) < len(sweep_axes):
        raise InputError(f"x and y both vary {sweep_axes[0].name}. Give y another name, or leave it out.")
    for axis in sweep_axes:
        argument = argument_named(axis.name, model)
        if argument and name_of_argument(argument, model) not in scenario.graph_arguments:
            raise InputError(f"{axis.name} can be swept only with --engine network, and a --graph that takes it.")
    scenario.sweep.check_cells()


def sweep(scenario: Scenario) -> Iterator[Result]:
    """Yield the `Sweep` from coarse to fine, and last the whole of it, checked."""
    scenario = scenario.seeded()
    _check_settings(scenario)
    cells = scenario.sweep.cells
    grid = _Grid.along(scenario.sweep.axes)
    draws = None
    if scenario.is_uncertain:
        from ztui.studies.uncertainty.draws import draws_of  # it needs SciPy

        draws = (yield from draws_of(scenario, scenario.sample_count(_SAMPLES))).without(grid.names)
    measure = MeasureEvaluator(scenario, *scenario.sweep.measure, draws=draws)
    depth = len(staged(scenario, grid.names).model.states if measure.is_eigenvalues else scenario.sweep.measure)
    check_size(2 * cells * depth, "cells")
    measure.check()

    trial = grid.varied(grid.landmarks)
    if draws:
        trial |= draws.values(np.arange(len(grid.landmarks)) % draws.count)
    measure, step = yield from measure.with_chosen_step(trial)
    if measure.needs_runs:
        scenario = scenario.with_settings(dt=step.scenario.run.dt)
    values = np.full((*grid.shape, depth), np.nan, complex if measure.is_eigenvalues else float)
    is_done = np.zeros(grid.shape, bool)
    findings = Findings()
    lines, regions = _lines_and_regions(scenario)

    def snapshot(progress: float) -> Sweep:
        result = replace(_result(scenario, grid, values, is_done), lines=lines, regions=regions, progress=progress)
        if progress >= 1:
            notes = of_sweep(scenario, result, findings, measure.repeats, draws)
            result = replace(result, notes=(*notes, *of_individuals(scenario)))
        return step.stated_in(result)

    timer = ProgressTimer()
    task = partial(_measure_cells, measure, grid)
    checkpoint = Checkpoint(scenario, cells, values.nbytes, uses_seed=scenario.is_uncertain)
    first, (values, is_done, findings) = yield from checkpoint.resume((values, is_done, findings))
    for progress, start, chunk in map_chunks(task, cells, scenario.resources, measure.chunk_sizes, first):
        if chunk:
            where = grid.order[start : start + len(chunk.values)]
            values.reshape(cells, depth)[where] = chunk.values
            is_done.ravel()[where] = True
            findings |= chunk.findings
            checkpoint.update(start + len(where), (values, is_done, findings))
        yield from timer.report(progress, snapshot if is_done.flat[0] else lambda _: None)
    check = CheckedCells(values, Check())
    if not measure.is_eigenvalues:
        check = yield from check_cells(measure, values.reshape(cells, depth), grid.varied)
        values = check.values.reshape(values.shape)
    checkpoint.discard()
    result = snapshot(1.0)
    yield replace(result, checked=result.checked + check.checked, notes=(*check.notes, *result.notes))


def _result(scenario: Scenario, grid: _Grid, values: Array, is_done: Array) -> Sweep:
    """Return the cells so far, from `values` [y, x, measure]; or if they are complex, [y, x, eigenvalue]."""
    shown = grid.filled_in(values, is_done)
    first, *others = map(str, scenario.sweep.measure)
    return Sweep(
        axes=dict(zip(grid.names, grid.axes)),
        is_log=tuple(axis.log for axis in scenario.sweep.axes),
        measure=first,
        values=shown if np.iscomplexobj(shown) else shown[:, :, 0],
        others={text: shown[:, :, index] for index, text in enumerate(others, 1)},
        is_done=is_done.copy(),
        failed=is_done & np.isnan(values[:, :, 0]),
    )


def _lines_and_regions(scenario: Scenario) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return what a `Sweep` holds of the lines and the regions to draw on it. Only a map has any."""
    settings = scenario.sweep
    if len(settings.axes) < 2:
        return {}, {}
    lines = {str(line): _zero_line_values(scenario, line) for line in settings.lines}
    regions = {region.label: np.nan_to_num(_zero_line_values(scenario, region)) != 0 for region in settings.regions}
    return lines, regions


def _zero_line_values(scenario: Scenario, line: ZeroLine) -> Array:
    """Return the line's expression on a fine grid [y, x], whose zero contour is the line."""
    grid = _Grid.along(scenario.sweep.axes, _LINE_GRID)
    y, p = starting_values(
        scenario.with_values(dict(line.values)), grid.varied(np.arange(_LINE_GRID**2)), _LINE_GRID**2
    )
    return program_of(scenario.model, line.expression)(0.0, y, p).reshape(grid.shape)
