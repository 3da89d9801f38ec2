"""Builds an observed value from short stretches of time, which a lag and a drift both need.

A *segment* ends at one time of a grid and starts at the time before. The first is the instant t = 0. A series has a
value for each: what it counts in that segment, or else its level at the end. An observation is a weighted sum of those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ztui.compiler.hidden_states import counter_name
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import with_incidences_given
from ztui.inference.observing.durations import Lengths
from ztui.model.errors import InputError
from ztui.results import Array

MAX_SEGMENTS = 100_000
_MAX_WEIGHTS = 20_000_000
_NEGLIGIBLE = 1e-9  # as a weight


def subdivided(times: Array, length: float) -> Array:
    """Return the rising times from 0, with each gap cut into equal parts of about this length."""
    times = np.union1d(0.0, times)
    gaps = np.diff(times)
    parts = np.rint(gaps / length).clip(1)
    if parts.sum() > MAX_SEGMENTS:
        raise InputError(
            f"a lag or a drift would need {parts.sum():,.0f} steps up to the last row; the limit is {MAX_SEGMENTS:,}. "
            "Give a shorter --window, or a later --origin."
        )
    gap, part = _ranges(np.zeros(len(gaps), int), parts.astype(int))
    return np.append(times[gap] + gaps[gap] * part / parts[gap], times[-1])


def _ranges(firsts: Array, ends: Array) -> tuple[Array, Array]:
    """Return the integers of many ranges one after another, and before them the index of the range of each."""
    counts = ends - firsts
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(counts.sum()) - (counts.cumsum() - ends)[owners]


def weights_of(grid: Array, starts: Array | None, ends: Array, lag: Lengths) -> csr_array:
    """Return the weight of each segment in each value, as [value, segment].

    The values count from their `starts` to their `ends`, or without starts are levels at their ends. What they see
    happened a `lag` earlier. Within a segment, events are evenly spread and a level changes evenly. Before t = 0
    nothing happens, and a level is as at the start.
    """
    earliest = (ends if starts is None else starts) - lag.longest
    firsts = (np.searchsorted(grid, earliest, "right") - 1).clip(0)
    lasts = np.searchsorted(grid, ends).clip(max=len(grid) - 1)
    if (lasts - firsts).sum() > _MAX_WEIGHTS:
        raise InputError("the lag spans too many rows. Give a shorter one, or fewer rows with --window.")
    value, segment = _ranges(firsts, lasts + 1)
    edges = np.concatenate([[-1.0], grid, [grid[-1] + 1]])

    def share_seen(segment: Array, time: Array) -> Array:
        start, end = edges[segment], edges[segment + 1]
        return np.where(segment == 0, 1.0, (lag.excess(time - start) - lag.excess(time - end)) / (end - start))

    earlier = share_seen(segment + 1, ends[value]) if starts is None else share_seen(segment, starts[value])
    weights = share_seen(segment, ends[value]) - earlier
    matters = weights > _NEGLIGIBLE
    return csr_array((weights[matters], (value[matters], segment[matters])), shape=(len(ends), len(grid)))


class Moment(NamedTuple):
    """Where some runs stand. Each state and parameter is an array that broadcasts with `t`."""

    t: Array | float
    y: Sequence[Array] | Array
    p: Sequence[Array | float]  # the model's parameters, and then the reported shares


@dataclass(frozen=True, eq=False)
class SegmentValues:
    """Evaluates one series over segments.

    Attributes:
        inner, outer: The programs of the arguments of its change(), and of its expression given those changes.
        stretches: How many times as long as each segment the series' own counts are [segment]. The expression is
            evaluated for a whole count at the segment's pace, so that a constant term counts once.
    """

    inner: Program
    outer: Program
    stretches: Array

    def __call__(self, start: Moment, end: Moment, stretch: Array | float) -> Array:
        """Return the value for segments between two moments, given those of the `stretches` that are theirs."""
        outer, inflows = with_incidences_given(self.outer)
        counters = [outer.states.index(counter_name(inflow)) for inflow in inflows]
        with np.errstate(all="ignore"):
            rises = [after - before for before, after in zip(self.inner.raw(*start), self.inner.raw(*end))]
            rises += [end.y[counter] - start.y[counter] for counter in counters]
            (value,) = outer.raw(end.t, end.y, [*end.p, *(stretch * rise for rise in rises)])
            return np.broadcast_to(value / stretch, np.shape(end.y[0]))
