"""Runs a model for many plans, each under the same draws and random numbers, and scores them."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ztui.analysis.draws import Draws
from ztui.analysis.measures import Findings, Measured, MeasureEvaluator
from ztui.analysis.optimisation.search import Scores
from ztui.analysis.optimisation.space import SearchSpace
from ztui.execution.pool import map_on
from ztui.execution.workers import Workers
from ztui.results import Array
from ztui.scenario.notations.planning import Constraint

_MOST_RUNS_HELD = 2**18
_LEAST_SHARED = 512  # runs of the ODE; fewer are quicker on one thread
_UNDEFINED = 1e50  # the margin of a condition that has no value, which counts as broken
_STREAM_RUNS = 2**40  # each stream of draws has run numbers, and so random numbers, of its own


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be made least, by changing what, and under which limits.

    Attributes:
        measure: It gives each aim, then each constraint's margin, then the subject of each that has one.
        signs: 1 for each aim that is to be least, and -1 for each that is to be greatest.
        is_chance: For each constraint, whether it can hold in some runs of a plan and fail in others.
        draws: Those under which the search runs every plan. There is one if nothing is random.
        levels: The risks at which a search may take the constraints. The first is the stated one.
    """

    space: SearchSpace
    measure: MeasureEvaluator
    signs: Array
    constraints: Sequence[Constraint]
    is_chance: Array
    draws: Draws
    levels: tuple[float, ...]

    def other_draws(self, stream: int, count: int) -> Draws:
        """Return draws and random numbers that are independent of the search's."""
        return replace(self.draws, stream=stream, count=count)


@dataclass(frozen=True, eq=False)
class Runs:
    """The measures in each run of some plans. Each array is [plan, run, ...], and NaN in a run that failed."""

    aims: Array  # as they were asked for, and not turned round
    margins: Array
    subjects: Array

    @property
    def is_broken(self) -> Array:
        """Whether each constraint fails [plan, run, constraint]. It does in a run that failed."""
        return ~(self.margins <= 0)


def _measure_runs(
    problem: Problem, points: Array, draws: Draws, start: int, stop: int
) -> Generator[float, None, Measured]:
    plans, numbers = np.divmod(np.arange(start, stop), draws.count)
    varied = {name: values[plans] for name, values in problem.space.values(points).items()}
    return problem.measure.of_runs(varied | draws.values(numbers), draws.stream * _STREAM_RUNS + numbers)


class Scorer:
    """Works out a problem's measures on a pool of workers. `check` is called often, and may raise to stop it.

    Attributes:
        findings: What the runs so far have warned of.
        failed: How many of the plans that it scored had a run that failed, or an undefined aim.
    """

    def __init__(self, problem: Problem, workers: Workers, check: Callable[[], None]) -> None:
        self.problem = problem
        self._workers = workers
        self._check = check
        self._largest_chunk = problem.measure.chunk_sizes[1]
        self._scales: Array | None = None
        self.findings = Findings()
        self.failed = 0

    def runs(self, points: Array, draws: Draws) -> Runs:
        """Run each of the points [plan, coordinate] under each of the draws."""
        problem = self.problem
        measured = self._measured(partial(_measure_runs, problem, points, draws), len(points) * draws.count)
        self.findings |= measured.findings
        values = measured.values.reshape(len(points), draws.count, -1)
        aims = len(problem.signs)
        return Runs(*np.split(values, [aims, aims + len(problem.constraints)], axis=2))

    def _measured(self, task: Callable[[int, int], Generator[float, None, Measured]], count: int) -> Measured:
        self._check()
        scenario = self.problem.measure.scenario
        least = 8 if scenario.is_random else max(_LEAST_SHARED // len(scenario.model.states), 32)
        if count <= min(2 * least, self._largest_chunk):
            work = task(0, count)
            try:
                while True:
                    next(work)
                    self._check()
            except StopIteration as end:
                return end.value
        size = min(max(-(-count // self._workers.threads), least), self._largest_chunk)
        parts = []
        for _, _, part in map_on(self._workers, task, count, (size, size)):
            self._check()
            parts += [part] if part else []
        return Measured.joined(parts)

    def __call__(self, points: Array) -> Scores:
        """Score the points [plan, coordinate] under the search's draws."""
        draws = self.problem.draws
        group = max(_MOST_RUNS_HELD // draws.count, 1)
        groups = (self.runs(points[first : first + group], draws) for first in range(0, len(points), group))
        return Scores.joined([self._scores(runs) for runs in groups])

    def _scores(self, runs: Runs) -> Scores:
        problem = self.problem
        with np.errstate(invalid="ignore"):
            aims = runs.aims.mean(axis=1) * problem.signs
        aims[~np.isfinite(aims)] = np.nan
        self.failed += int(np.isnan(aims).any(axis=1).sum())
        if self._scales is None:
            self._scales = np.array([_typical_size(column) for column in runs.margins.T])
        margins = np.where(np.isnan(runs.margins), _UNDEFINED, runs.margins / self._scales)
        excess = margins[:, :1, ~problem.is_chance].repeat(len(problem.levels), axis=1)
        if not problem.is_chance.any():
            return Scores(aims, excess, margins[:, 0])
        worst = margins[:, :, problem.is_chance].max(axis=2, keepdims=True)  # so the risk is that any of them fails
        return Scores(
            aims,
            np.concatenate([excess, _exceeded(worst, problem.levels)], axis=2),
            _exceeded(margins, problem.levels[:1])[:, 0],
        )


def _typical_size(margins: Array) -> float:
    sizes = np.abs(margins[np.isfinite(margins)])
    sizes = sizes[(sizes > 1e-99) & (sizes < 1e99)]
    return float(np.median(sizes)) if sizes.size else 1.0


def _exceeded(margins: Array, levels: Sequence[float]) -> Array:
    """Return the margins [plan, level, ...] that at most each level's share of the runs [plan, run, ...] exceed."""
    count = margins.shape[1]
    ranks = [count - 1 - int(level * count) for level in levels]
    return np.partition(margins, ranks, axis=1)[:, ranks]
