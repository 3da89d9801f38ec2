"""Moves the best plan until its risk holds beyond the draws that it was found with.

A search fits its own few draws, so its plan is riskier than they say. So a safer or a bolder plan is found too, and the
way between the two is bisected on many other draws, with a margin for their own sampling error.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ztui.analysis.draws import Draws
from ztui.analysis.optimisation.scoring import Problem, Scorer
from ztui.analysis.optimisation.search import Goal, Search
from ztui.results import Array

_STATED, _SAFER, _SAFEST, _BOLDER = range(4)
_BISECTIONS = 7
_FEW_FACTORS = 3


def levels_around(risk: float) -> tuple[float, ...]:
    """Return the risks at which plans are sought: the stated one, a safer one, none, and a bolder one."""
    return risk, risk / 2, 0.0, min(1.5 * risk, (1 + risk) / 2)


class _Trial(NamedTuple):
    point: Array
    holds: bool
    aim: float


def _allowed_share(problem: Problem, draws: Draws) -> float:
    """Return the share of the runs that may break a limit. A few quasi-random distributions err less than the rest."""
    risk = problem.levels[_STATED]
    is_even = len(draws.factors) <= _FEW_FACTORS and all(factor.distribution for factor in draws.factors)
    errors = 1.25 if is_even and not problem.measure.scenario.is_random else 3.0
    return max(risk - errors * math.sqrt(risk * (1 - risk) / draws.count), 0.0)


def calibrated(search: Search, scorer: Scorer, goal: Goal, draws: Draws) -> Array:
    """Return the best point whose risk holds under these draws, or the search's own best if none is found."""
    problem = scorer.problem
    allowed = _allowed_share(problem, draws)

    def tried(point: Array) -> _Trial:
        runs = scorer.runs(point[None], draws)
        is_broken = runs.is_broken[0]
        aims = runs.aims[0, :, goal.aim] * problem.signs[goal.aim]
        holds = is_broken.any(axis=1).mean() <= allowed and not is_broken[:, ~problem.is_chance].any()
        aims = aims[np.isfinite(aims)]
        return _Trial(point, bool(holds and aims.size), float(aims.mean()) if aims.size else math.inf)

    def best_at(level: int) -> _Trial:
        other = replace(goal, level=level)
        search.polish(other, first.point)
        search.polish_fully(other)
        return tried(search.best(other)[0])

    first = tried(search.best(goal)[0])
    if first.holds:
        safe = first
        unsafe = best_at(_BOLDER)
        if unsafe.holds:
            return min(safe, unsafe, key=lambda trial: trial.aim).point
    else:
        unsafe = first
        for level in (_SAFER, _SAFEST):
            safe = best_at(level)
            if safe.holds:
                break
            unsafe = safe
        else:
            safety = replace(goal, aim=None, level=_SAFEST)
            search.evolve(safety, 0.3)
            safe = tried(search.best(safety)[0])
        if not safe.holds:
            return first.point
    best = safe
    for _ in range(_BISECTIONS):
        middle = tried((safe.point + unsafe.point) / 2)
        if middle.holds:
            safe = middle
            best = min(best, middle, key=lambda trial: trial.aim)
        else:
            unsafe = middle
    return best.point
