"""A global search and a polish over the unit cube, by SciPy's optimisers. It scores many points at once.

The search is differential evolution (Storn and Price, J. Glob. Optim. 11, 1997), in which a feasible plan beats any
other and a near miss beats a far one (Deb, Comput. Methods Appl. Mech. Eng. 186, 2000). The polish is SLSQP on central
differences, at first coarse ones, which see past a corner or noise (Kelley, Implicit Filtering, 2011).
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution, minimize

from ztui.results import Array

_INFEASIBLE = 1e150  # times the log of a miss; no aim is so large
_BEYOND_FACES = 0.05  # the search may go so far outside the cube, and is put back, so that it finds the bounds
_INSIDE = 1e-8  # the polish keeps so far inside each limit, since it ends only near one
_MOST_KEPT = 40_000
_MOST_POLISHES = 5
_FAR = 0.25  # of a range


class _NothingNew(Exception):
    """A descent from afar is not worth going on with."""


class Scores(NamedTuple):
    """What some plans give. A plan that failed has NaN among its aims."""

    aims: Array  # [plan, aim], each to be made least
    excess: Array  # [plan, level, limit]: above zero where a limit is broken, on a scale of about 1
    # [plan, constraint]: the same for each constraint by itself, at the first level
    margins: Array

    def take(self, plans: Array | slice) -> Scores:
        return Scores(*(array[plans] for array in self))

    @classmethod
    def joined(cls, parts: Sequence[Scores]) -> Scores:
        return cls(*map(np.concatenate, zip(*parts)))


@dataclass(frozen=True)
class Goal:
    """What a search is for.

    Attributes:
        aim: The index of the aim to make least; or None, to keep as far inside the limits as can be.
        level: The index of the level of risk at which the limits are taken.
        cap: With two aims, the most that the second may be.
        cap_scale: A typical difference in that second aim.
    """

    aim: int | None = 0
    level: int = 0
    cap: float | None = None
    cap_scale: float = 1.0

    def limits(self, scores: Scores) -> Array:
        """Return [plan, limit], above zero where one is broken."""
        limits = scores.excess[:, self.level]
        if self.cap is None:
            return limits
        return np.column_stack([limits, (scores.aims[:, 1] - self.cap) / self.cap_scale])

    def is_feasible(self, scores: Scores) -> Array:
        return np.asarray((self.limits(scores) <= 0).all(axis=1) & np.isfinite(scores.aims).all(axis=1))

    def merits(self, scores: Scores) -> Array:
        """Return a number for each plan that is lower for a better one, and infinite for one that failed."""
        limits = self.limits(scores)
        if self.aim is None:
            merits = limits.max(axis=1)
        else:
            miss = np.log1p(np.maximum(limits, 0).sum(axis=1))
            merits = np.where((limits > 0).any(axis=1), _INFEASIBLE * (1e-12 + miss), scores.aims[:, self.aim])
        return np.where(np.isfinite(scores.aims).all(axis=1), merits, np.inf)


class Effort(NamedTuple):
    """How hard to search. It is counted in plans and not in seconds, so that a seed gives the same result anywhere."""

    first_plans: int  # spread evenly over the cube
    population: int
    most_plans: int  # in the global search
    precision: float  # as a share of each range
    steps: tuple[float, ...]  # of the differences, in each pass of the polish
    other_starts: int  # of the polish


class Search:
    """Scores plans, remembers them, and improves on the best of them.

    Attributes:
        count: How many plans have been scored.
        progress: The share of the latest global search that is done.
    """

    def __init__(self, score: Callable[[Array], Scores], size: int, effort: Effort, rng: np.random.Generator) -> None:
        self._score = score
        self.size = size
        self.effort = effort
        self._rng = rng
        self._parts: list[tuple[Array, Scores]] = []
        self._kept = 0
        self.goal = Goal()
        self.count = 0
        self.progress = 0.0

    def score(self, points: Array) -> Scores:
        scores = self._score(points)
        self._parts = [*self._parts, (points, scores)]  # a new list, since another thread reads it
        self.count += len(points)
        self._kept += len(points)
        if self._kept > _MOST_KEPT or len(self._parts) > 500:
            self._forget_worst()
        return scores

    def seen(self) -> tuple[Array, Scores]:
        """Return the points [plan, coordinate] that it remembers, and their scores."""
        points, scores = zip(*self._parts)
        return np.concatenate(points), Scores.joined(scores)

    def _forget_worst(self) -> None:
        points, scores = self.seen()
        best = np.argsort(self.goal.merits(scores), kind="stable")[: _MOST_KEPT // 2]
        kept = np.union1d(best, np.arange(min(self.effort.first_plans, len(points))))
        self._parts = [(points[kept], scores.take(kept))]
        self._kept = len(kept)

    def best(self, goal: Goal) -> tuple[Array, Scores]:
        """Return the best point so far, and its scores as those of one plan."""
        points, scores = self.seen()
        index = int(goal.merits(scores).argmin())
        return points[index], scores.take(slice(index, index + 1))

    def best_on_faces(self, goal: Goal) -> Array:
        """Return the best point, with any coordinate that all but touches a bound put on it if that is as good."""
        point, scores = self.best(goal)
        on_faces = np.where(np.minimum(point, 1 - point) < self.effort.precision, point.round(), point)
        if (on_faces == point).all():
            return point
        merit = goal.merits(scores)[0]
        is_as_good = goal.merits(self.score(on_faces[None]))[0] <= merit + _INSIDE * abs(merit)
        return on_faces if is_as_good else point

    def aim_spread(self, aim: int) -> float:
        """Return a typical difference in an aim over the whole cube."""
        values = self.seen()[1].aims[: self.effort.first_plans, aim]
        values = values[np.isfinite(values)]
        if not values.size:
            return 1.0
        return float(np.median(values) - values.min() or np.ptp(values) or np.abs(values).max() or 1.0)

    def explore(self, start: Array) -> None:
        """Score a Latin hypercube, and the point `start`."""
        self.score(np.vstack([start, self._latin_hypercube(self.effort.first_plans - 1)]))

    def _latin_hypercube(self, count: int) -> Array:
        strata = self._rng.permuted(np.tile(np.arange(count), (self.size, 1)), axis=1).T
        return (strata + self._rng.random(strata.shape)) / count

    def evolve(self, goal: Goal, share: float = 1.0) -> None:
        """Search globally, with this `share` of the usual effort, from the best plan and the best of the first."""
        self.goal = goal
        effort = self.effort
        points, scores = self.seen()
        order = np.argsort(goal.merits(scores.take(slice(effort.first_plans))), kind="stable")
        population = np.vstack([self.best(goal)[0], points[order[: effort.population - 1]]])
        generations = max(round(share * effort.most_plans / effort.population), 5)

        def merits(columns: Array) -> Array:
            return goal.merits(self.score(columns.T.clip(0, 1)))

        def has_converged(intermediate_result: OptimizeResult) -> bool:
            extent = float(np.ptp(intermediate_result.population.clip(0, 1), axis=0).max())
            narrowing = math.log(max(extent, 1e-300)) / math.log(effort.precision)
            self.progress = min(max(self.progress, intermediate_result.nit / generations, narrowing), 1.0)
            return extent < effort.precision

        self.progress = 0.0
        with np.errstate(all="ignore"):
            differential_evolution(
                merits,
                [(-_BEYOND_FACES, 1 + _BEYOND_FACES)] * self.size,
                strategy="randtobest1bin",
                maxiter=generations,
                tol=effort.precision**2,
                mutation=(0.5, 0.9),
                recombination=0.9,
                seed=self._rng,
                callback=has_converged,
                polish=False,
                init=population,
                updating="deferred",
                vectorized=True,
            )
        self.progress = 1.0

    def polish(self, goal: Goal, start: Array | None = None) -> None:
        """Improve on the best point, or on `start`, by following the slopes of the aim and the limits."""
        self.goal = goal
        for step in self.effort.steps:
            point = self._descend(goal, self.best(goal)[0] if start is None else start, step)
            start = None
            # It may end just outside a limit, so try the way back to the best plan that is inside.
            shares = 0.5 ** np.arange(1, -math.log2(self.effort.precision))[:, None]
            self.score(point + shares * (self.best(goal)[0] - point))

    def polish_fully(self, goal: Goal) -> None:
        """Polish again for as long as that pays, since SLSQP often stops early at a corner."""
        for _ in range(_MOST_POLISHES):
            before = goal.merits(self.best(goal)[1])[0]
            self.polish(goal)
            if not before - goal.merits(self.best(goal)[1])[0] > 10 * self.effort.precision * abs(before):
                return

    def descend_from_afar(self, goal: Goal) -> None:
        """Follow the slopes from good first plans that lie far apart. They show another valley, or a flat floor."""
        points, scores = self.seen()
        order = np.argsort(goal.merits(scores.take(slice(self.effort.first_plans))), kind="stable")
        starts = [self.best(goal)[0]]
        for point in points[order]:
            if len(starts) > self.effort.other_starts:
                return
            if np.abs(point - starts).max(axis=1).min() > _FAR:
                starts.append(point)
                with suppress(_NothingNew):
                    self._descend(goal, point, self.effort.steps[-1], known=starts[0])

    def _descend(self, goal: Goal, start: Array, step: float, known: Array | None = None) -> Array:
        """Return where SLSQP ends. With a `known` optimum, raise _NothingNew if it nears that, or is slow."""
        assert goal.aim is not None
        spread = self.aim_spread(goal.aim)
        trials = itertools.count()

        def outputs(points: Array) -> Array:
            """Return [plan, the aim and then each limit], where a failed plan is far worse than any other."""
            scores = self.score(points)
            return np.column_stack([scores.aims[:, goal.aim] / spread, goal.limits(scores).clip(-1e6, 1e6)])

        @lru_cache(maxsize=2)
        def values(*point: float) -> Array:
            if known is not None and (np.abs(known - point).max() < _FAR / 2 or next(trials) > 12 + 4 * self.size):
                raise _NothingNew
            return np.nan_to_num(outputs(np.clip([point], 0, 1))[0], nan=1e30, posinf=1e30, neginf=1e30)

        @lru_cache(maxsize=2)
        def slopes(*point: float) -> Array:
            above = np.clip(point + step * np.eye(self.size), 0, 1)
            below = np.clip(point - step * np.eye(self.size), 0, 1)
            at_above, at_below = np.split(outputs(np.vstack([above, below])), 2)
            quotients = (at_above - at_below).T / np.diag(above - below)
            return np.where(np.isfinite(quotients), quotients, 0)

        inside = {"type": "ineq", "fun": lambda x: -values(*x)[1:] - _INSIDE, "jac": lambda x: -slopes(*x)[1:]}
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                lambda x: values(*x)[0],
                start,
                jac=lambda x: slopes(*x)[0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * self.size,
                constraints=[inside] if len(values(*start)) > 1 else [],
                options={"maxiter": 10 + 5 * self.size, "ftol": step**2 / 10},
            )
        return np.nan_to_num(found.x, nan=0.5).clip(0, 1)
