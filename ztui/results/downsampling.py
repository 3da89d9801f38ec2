"""Thins a long curve without losing its spikes."""

from __future__ import annotations

import numpy as np

from ztui.results.base import Array


def extremes(t: Array, values: Array, limit: int) -> Array:
    """Indices of about `limit` points that keep each column's lowest and highest value in every stretch of time."""
    if len(t) <= limit:
        return np.arange(len(t))
    columns = values.reshape(len(t), -1).T
    edges = np.linspace(t[0], t[-1], max(limit // (2 * len(columns)), 2), endpoint=False)
    starts = np.unique(np.searchsorted(t, edges))
    if len(columns) > len(starts):  # it is quicker to go over the stretches than over the columns
        return _extremes_by_stretch(columns, starts)
    stretch = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(t)))
    indices = [np.array([0, len(t) - 1])]
    for column in columns:
        for extreme in (np.fmin, np.fmax):
            hits = np.flatnonzero(column == extreme.reduceat(column, starts)[stretch])
            indices.append(hits[np.diff(stretch[hits], prepend=-1) > 0])
    return np.unique(np.concatenate(indices))


def _extremes_by_stretch(columns: Array, starts: Array) -> Array:
    is_kept = np.zeros(columns.shape[1], bool)
    is_kept[[0, -1]] = True
    for start, stretch in zip(starts, np.split(columns, starts[1:], axis=1)):
        for extreme in (np.fmin, np.fmax):
            is_extreme = stretch == extreme.reduce(stretch, axis=1, keepdims=True)
            is_kept[start + is_extreme.argmax(axis=1)[is_extreme.any(axis=1)]] = True
    return np.flatnonzero(is_kept)
