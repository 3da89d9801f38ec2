"""Joins the observations of several files on time. Each series keeps the intervals that its own file gave it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ztui.inference.data.observations import ROUNDING, Observations, snapped
from ztui.model.errors import InputError
from ztui.scenario.notations.fitting import Observation


def joined(parts: Sequence[Observations], order: Sequence[Observation]) -> Observations:
    """Return one set of rows, with the series in this `order`. The parts have the same t = 0."""
    if any((np.diff(part.t) == 0).any() for part in parts):
        raise InputError("the time repeats within a file, so its rows cannot be joined. Pick one place with --where.")
    t = np.unique(np.concatenate([part.t for part in parts]))
    t = t[np.diff(t, prepend=-np.inf) > ROUNDING * t[-1]]
    finest = min(parts, key=lambda part: part.spacing)
    sources = [(part, index) for part in parts for index in range(len(part.series))]
    sources.sort(key=lambda source: order.index(source[0].series[source[1]]))
    values, trials, starts = np.full((3, len(sources), len(t)), np.nan)
    own_lengths = []
    short_counts = {}
    for series, (part, index) in enumerate(sources):
        rows = np.searchsorted(t, snapped(part.t, t))
        values[series, rows] = part.values[index]
        trials[series, rows] = part.trials[index]
        length = part.own_lengths[index] or part.spacing
        starts[series] = (t - length).clip(0)
        starts[series, rows] = part.starts[index]
        is_as_rows = np.isclose(length, finest.spacing) and np.isclose(np.median(np.diff(t)), length)
        own_lengths.append(length if part.are_intervals[index] and not is_as_rows else None)
        if index in part.short_counts:
            short_counts[series] = part.short_counts[index]
    return replace(
        finest,
        t=t,
        series=tuple(part.series[index] for part, index in sources),
        spans=tuple(part.spans[index] for part, index in sources),
        noises=tuple(part.noises[index] for part, index in sources),
        values=values,
        trials=trials,
        starts=snapped(starts, t),
        own_lengths=tuple(own_lengths),
        short_counts=short_counts,
        joined_spacing=finest.spacing,
        notes=tuple(note for part in parts for note in part.notes),
    )
