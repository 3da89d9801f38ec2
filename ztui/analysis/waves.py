"""Splits a series of counts into its waves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.results import Array

_SWING = 0.7  # a trough is at most this share of the peaks on both sides
_LEAST_PEAK = 0.03  # of the highest
_FEWEST_ROWS = 10


class _Wave(NamedTuple):
    """Three rows of the series."""

    start: int
    peak: int
    end: int


def waves(values: Array) -> list[tuple[int, int]]:
    """Return the first and last row of each wave, from trough to trough of a moving mean. `values` have no NaN."""
    if len(values) < 2 * _FEWEST_ROWS:
        return []
    smooth = _moving_mean(values)
    return [(_onset(smooth, wave), wave.end) for wave in _split_at_troughs(smooth)]


def _moving_mean(values: Array) -> Array:
    width = 7 * (1 + len(values) // 500) if len(values) > 100 else 3  # whole weeks, where rows may be days
    window = np.ones(width)
    return np.convolve(values.clip(0), window, "same") / np.convolve(np.ones(len(values)), window, "same")


def _split_at_troughs(smooth: Array) -> list[_Wave]:
    least_peak = _LEAST_PEAK * smooth.max()
    finished = []
    start = peak = trough = 0
    for row, value in enumerate(smooth.tolist()):
        has_fallen = smooth[trough] < _SWING * smooth[peak] and smooth[peak] > least_peak
        has_risen_again = _SWING * value > smooth[trough] and value > least_peak
        if has_fallen and has_risen_again and trough - start >= _FEWEST_ROWS:
            finished.append(_Wave(start, peak, trough))
            start = trough
            peak = trough = row
        elif value > smooth[peak]:
            peak = trough = row
        elif value < smooth[trough]:
            trough = row
    return [*finished, _Wave(start, peak, len(smooth) - 1)]


def _onset(smooth: Array, wave: _Wave) -> int:
    """Return the last row before the peak that is under 1% of it. A long run of zeros says nothing of the seeding."""
    is_low = smooth[wave.start : wave.peak + 1] < smooth[wave.peak] / 100
    return wave.start + int(np.flatnonzero(is_low).max(initial=0))
