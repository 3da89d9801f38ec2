"""Looks around the best plan: which constraints bind, and which values lie on a bound or hardly matter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.analysis.optimisation.search import Goal, Scores, Search
from ztui.analysis.optimisation.space import SearchSpace
from ztui.results import Array

_PROFILE = np.linspace(0, 1, 21)
_AS_GOOD = 1e-4  # a relative difference in the aim
_FLAT = 0.1  # the share of a value's range over which plans are as good


class Profile(NamedTuple):
    """Plans that differ from the best in one value, from one end of its range to the other."""

    points: Array  # [plan, coordinate]
    scores: Scores


def profiles(search: Search, space: SearchSpace, point: Array) -> dict[str, Profile]:
    """Score each value over its whole range, with the others as they are at the point."""
    own = space.normalised(point[None])[0]
    lines = [space.moved(point, name, np.sort(np.append(_PROFILE, x))) for name, x in zip(space.names, own)]
    scores = search.score(np.concatenate(lines))
    size = len(_PROFILE) + 1
    return {
        name: Profile(line, scores.take(slice(index * size, (index + 1) * size)))
        for index, (name, line) in enumerate(zip(space.names, lines))
    }


def binding(search: Search, space: SearchSpace, goal: Goal, point: Array) -> Array:
    """Return whether each constraint is broken by some small step from the point that would improve the aim."""
    own = space.normalised(point[None])[0]
    step = 30 * search.effort.precision
    near = [space.moved(point, name, np.clip([x - step, x + step], 0, 1)) for name, x in zip(space.names, own)]
    scores = search.score(np.vstack([point, *near]))
    aims = scores.aims[:, goal.aim]
    return np.asarray((scores.margins[aims < aims[0]] > 0).any(axis=0))


def flat_ranges(search: Search, space: SearchSpace, goal: Goal, noise: float) -> dict[str, tuple[float, float]]:
    """Return the range of each value that differs widely among the feasible plans that are as good as the best.

    `noise` is a difference in the aim that chance alone could make.
    """
    assert goal.aim is not None
    points, scores = search.seen()
    is_feasible = goal.is_feasible(scores)
    if not is_feasible.any():
        return {}
    aims = scores.aims[is_feasible, goal.aim]
    spread = search.aim_spread(goal.aim)
    best = aims.min()
    size = max(min(spread, abs(best)), _AS_GOOD * spread)
    as_good = points[is_feasible][aims <= best + _AS_GOOD * size + 1e-9 * abs(best) + noise]
    extents = np.ptp(space.normalised(as_good), axis=0)
    values = space.values(as_good)
    wide = (name for name, extent in zip(space.names, extents) if extent >= _FLAT)
    return {name: (float(values[name].min()), float(values[name].max())) for name in wide}
