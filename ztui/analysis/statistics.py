"""The mean, spread and quantiles of any number of runs, in a fixed amount of memory.

Batch are gathered in blocks of a fixed size, so the figures do not depend on how the work was shared out. Moments are
merged by Chan, Golub and LeVeque's formula (Am. Stat. 37, 1983). Quantiles are exact within one block; past that, each
block is merged into one block's worth of evenly spaced order statistics.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ztui.engines.stochastic.order_statistics import merge_block
from ztui.results import Array

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
LARGEST_BLOCK, SMALLEST_BLOCK = 4096, 64
_NUMBERS_PER_BLOCK = 8_000_000


@dataclass(frozen=True)
class _Summary:
    count: int
    mean: Array
    squares: Array  # of the distances from the mean, summed
    order: Array


class RunningSummary:
    def __init__(self, values_per_run: int, runs: int) -> None:
        size = min(max(_NUMBERS_PER_BLOCK // values_per_run, SMALLEST_BLOCK), LARGEST_BLOCK, runs)
        self._block = np.empty((values_per_run, size))
        self._filled = 0
        self._summary: _Summary | None = None

    def add(self, runs: Array) -> None:
        """One row for each run."""
        while len(runs):
            if self._filled == self._block.shape[1]:
                self._summary, self._filled = self._merged(), 0
            taken = min(len(runs), self._block.shape[1] - self._filled)
            self._block[:, self._filled : self._filled + taken] = runs[:taken].T
            self._filled, runs = self._filled + taken, runs[taken:]

    def statistics(self) -> dict[str, Array]:
        summary = self._merged()
        figures = {"mean": summary.mean, "sd": np.sqrt(summary.squares / max(summary.count - 1, 1))}
        for name, share in QUANTILES.items():
            below, between = divmod(share * (summary.order.shape[1] - 1), 1)
            lower, upper = summary.order[:, int(below)], summary.order[:, int(below) + (between > 0)]
            figures[name] = lower + between * (upper - lower)
        return figures

    def _merged(self) -> _Summary:
        block, old = self._block[:, : self._filled], self._summary
        block.sort(axis=1)  # in place: the order of runs in a block means nothing, and the sums below then ignore it
        mean, squares = np.empty((2, len(block)))
        order = np.empty(old.order.shape if old else block.shape)
        merge_block(
            self._block, self._filled, old.order if old else order, old.count if old else 0, mean, squares, order
        )
        if old is None:
            return _Summary(self._filled, mean, squares, order)
        count, gap = old.count + self._filled, mean - old.mean
        squares += old.squares + gap**2 * (old.count * self._filled / count)
        return _Summary(count, old.mean + gap * (self._filled / count), squares, order)


_Z_95 = 1.959964


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Wilson, J. Am. Stat. Assoc. 22 (1927). It stays honest when the share is 0 or 1."""
    centre = (successes + _Z_95**2 / 2) / (trials + _Z_95**2)
    half = _Z_95 * (successes * (trials - successes) / trials + _Z_95**2 / 4) ** 0.5 / (trials + _Z_95**2)
    return max(centre - half, 0.0), min(centre + half, 1.0)
