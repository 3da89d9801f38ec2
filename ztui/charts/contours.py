"""Contour lines by marching squares."""

from __future__ import annotations

import numpy as np

from ztui.results import Array


def contour(x: Array, y: Array, values: Array, level: float) -> tuple[Array, Array]:
    """Short segments, parted by NaN, along which `values[row, column]` equal the level."""
    stride = -(-max(values.shape) // 400)  # finer than any screen or page
    x, y, values = x[::stride], y[::stride], values[::stride, ::stride]
    grid = np.stack([*np.meshgrid(x, y), values - level])
    corners = [grid[:, :-1, :-1], grid[:, :-1, 1:], grid[:, 1:, 1:], grid[:, 1:, :-1]]
    first = np.stack(corners, axis=-1)
    second = np.stack([*corners[1:], corners[0]], axis=-1)
    # Going round a cell, the sign changes an even number of times, so the crossings pair up in order.
    crosses = ((first[2] > 0) != (second[2] > 0)) & np.isfinite(first[2]).all(axis=-1, keepdims=True)
    first, second = first[:, crosses], second[:, crosses]
    points = (first + (second - first) * first[2] / (first[2] - second[2]))[:2].reshape(2, -1, 2)
    lines = np.concatenate([points, np.full((*points.shape[:2], 1), np.nan)], axis=2)
    return lines[0].ravel(), lines[1].ravel()
