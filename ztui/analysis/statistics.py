"""The mean, spread and quantiles of any number of runs, in a fixed amount of memory.

Runs are gathered in blocks of a fixed size, so the figures do not depend on how the work was shared out. Moments are
merged by Chan, Golub and LeVeque's formula (Am. Stat. 37, 1983). Quantiles are exact within one block; past that, each
block is merged into one block's worth of evenly spaced order statistics.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ztui.engines.stochastic.order_statistics import merge_block
from ztui.results import Array

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
LARGEST_BLOCK = 4096
SMALLEST_BLOCK = 64
_NUMBERS_PER_BLOCK = 8_000_000


@dataclass(frozen=True)
class _Summary:
    count: int
    mean: Array  # [value]
    sum_of_squares: Array  # [value], of deviations from the mean
    order_statistics: Array  # [value, rank]


class RunningSummary:
    """Summarises runs as they arrive. Each run is `values_per_run` numbers, and at most `runs` are expected."""

    def __init__(self, values_per_run: int, runs: int) -> None:
        size = min(max(_NUMBERS_PER_BLOCK // values_per_run, SMALLEST_BLOCK), LARGEST_BLOCK, runs)
        self._block = np.empty((values_per_run, size))
        self._filled = 0
        self._summary: _Summary | None = None

    def add(self, runs: Array) -> None:
        """Take in more runs, as [run, value]."""
        while len(runs):
            if self._filled == self._block.shape[1]:
                self._summary = self._merged()
                self._filled = 0
            taken = min(len(runs), self._block.shape[1] - self._filled)
            self._block[:, self._filled : self._filled + taken] = runs[:taken].T
            self._filled += taken
            runs = runs[taken:]

    def statistics(self) -> dict[str, Array]:
        """The mean, the sample standard deviation and each of QUANTILES, as [value]."""
        summary = self._merged()
        statistics = {"mean": summary.mean, "sd": np.sqrt(summary.sum_of_squares / max(summary.count - 1, 1))}
        for name, probability in QUANTILES.items():
            rank = probability * (summary.order_statistics.shape[1] - 1)
            lower = summary.order_statistics[:, math.floor(rank)]
            upper = summary.order_statistics[:, math.ceil(rank)]
            statistics[name] = lower + (rank % 1) * (upper - lower)
        return statistics

    def _merged(self) -> _Summary:
        """Return the summary of the earlier blocks and the present one together."""
        old = self._summary
        block = self._block[:, : self._filled]
        block.sort(axis=1)  # in place, so that the sums below do not depend on the order of the runs
        mean, sum_of_squares = np.empty((2, len(block)))
        order_statistics = np.empty(old.order_statistics.shape if old else block.shape)
        merge_block(
            self._block,
            self._filled,
            old.order_statistics if old else order_statistics,
            old.count if old else 0,
            mean,
            sum_of_squares,
            order_statistics,
        )
        if old is None:
            return _Summary(self._filled, mean, sum_of_squares, order_statistics)
        count = old.count + self._filled
        delta = mean - old.mean
        sum_of_squares += old.sum_of_squares + delta**2 * (old.count * self._filled / count)
        return _Summary(count, old.mean + delta * (self._filled / count), sum_of_squares, order_statistics)
