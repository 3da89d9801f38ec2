"""Splits a series of counts into its waves."""

from __future__ import annotations

import numpy as np

from ztui.results import Array

_SWING = 0.7  # a trough is at most this share of the peaks on both sides
_LEAST_PEAK = 0.03  # of the highest
_FEWEST_ROWS = 10


def waves(values: Array) -> list[tuple[int, int]]:
    """The first and last row of each, from trough to trough of a moving mean. `values` have no NaN."""
    if len(values) < 2 * _FEWEST_ROWS:
        return []
    width = 7 * (1 + len(values) // 500) if len(values) > 100 else 3  # whole weeks, where rows may be days
    window = np.ones(width)
    smooth = np.convolve(values.clip(0), window, "same") / np.convolve(np.ones(len(values)), window, "same")
    found, start, peak, trough, least = [], 0, 0, 0, _LEAST_PEAK * smooth.max()
    for row, value in enumerate(smooth.tolist()):
        has_fallen = smooth[trough] < _SWING * smooth[peak] and smooth[peak] > least
        if has_fallen and _SWING * value > smooth[trough] and value > least and trough - start >= _FEWEST_ROWS:
            found.append((start, peak, trough))
            start, peak, trough = trough, row, row
        elif value > smooth[peak]:
            peak = trough = row
        elif value < smooth[trough]:
            trough = row
    found.append((start, peak, len(values) - 1))
    # Each begins once it has left the ground, since a long run of zeros says nothing of when it was seeded.
    return [
        (start + int(np.flatnonzero(smooth[start : peak + 1] < smooth[peak] / 100).max(initial=0)), end)
        for start, peak, end in found
    ]
