"""Learns how short the latest counts still are, from how earlier counts of the same age were later revised.

It is a chain ladder: Mack, ASTIN Bull. 23 (1993). The older counts are completed first, and then stand for final ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.inference.observing.likelihood import Shortfall
from ztui.model.calendar import DAY
from ztui.results import Array

_FEWEST_ROWS = 8  # that may still be short; daily rows are looked at over _LONGEST_WAIT
_LONGEST_WAIT = 60  # days
_FEWEST_PAIRS = 3
_MOST_PAIRS = 26  # the latest, since reporting changes from season to season
_LEAST_COMPLETENESS = 0.02


class ShortCounts(NamedTuple):
    """The latest rows of a series that are not final."""

    times: Array  # rising
    shortfall: Shortfall


class _History:
    """What was known of each row on each date. A row that is not reported again stays as it was."""

    def __init__(self, times: Array, dates: Array, values: Array, is_total: bool) -> None:
        self.times, rows = np.unique(times, return_inverse=True)
        self.dates, issues = np.unique(dates, return_inverse=True)
        keys = rows * len(self.dates) + issues
        order = np.argsort(keys)
        self._keys = keys[order]
        self._values = values[order]
        self._is_total = is_total

    def counts(self, rows: Array, issues: Array | int) -> Array:
        """Return the counts of the rows with these indices, as of the `dates` with those, or NaN if there were none."""
        values = self._values_of(rows, issues)
        return values - self._values_of(rows - 1, issues) if self._is_total else values

    def _values_of(self, rows: Array, issues: Array | int) -> Array:
        found = np.searchsorted(self._keys, rows * len(self.dates) + issues, "right") - 1
        return np.where((found >= 0) & (self._keys[found] // len(self.dates) == rows), self._values[found], np.nan)


def short_counts(times: Array, dates: Array, values: Array, is_total: bool, is_date: bool) -> ShortCounts | None:
    """Return how short the latest rows are, or None if too few counts have been reported more than once.

    The arrays are [report]: the time that it is about, the date on which it was made, and its count or running total.
    """
    history = _History(times, dates, values, is_total)
    row_times = history.times
    if len(row_times) < 2:
        return None
    spacing = float(np.median(np.diff(row_times)))
    last_issue = len(history.dates) - 1
    earlier_issues = np.arange(last_issue)
    latest = history.counts(np.arange(len(row_times)), last_issue)
    completeness = np.ones(len(row_times))
    variance = np.zeros(len(row_times))
    is_learnt = np.zeros(len(row_times), bool)
    ages = history.dates[-1] - row_times
    oldest = max(_FEWEST_ROWS * spacing, _LONGEST_WAIT * (DAY if is_date else spacing))
    for row in np.flatnonzero(ages <= oldest)[-10 * _LONGEST_WAIT :].tolist():
        wanted = history.dates[:-1] - ages[row]  # the row that was as old as this one, on each earlier date
        like_rows = np.searchsorted(row_times, wanted - spacing / 2).clip(max=row)
        so_far = history.counts(like_rows, earlier_issues)
        final = latest[like_rows] / completeness[like_rows]
        is_alike = (np.abs(row_times[like_rows] - wanted) <= spacing / 2) & (like_rows < row)
        pairs = np.flatnonzero(is_alike & (so_far >= 0) & (final > 0))[-_MOST_PAIRS:]
        if len(pairs) >= _FEWEST_PAIRS:
            completeness[row], variance[row] = _share_reported(so_far[pairs], final[pairs])
            is_learnt[row] = True
    if not is_learnt.any():
        return None
    return ShortCounts(row_times[is_learnt], Shortfall(completeness[is_learnt], variance[is_learnt]))


def _share_reported(so_far: Array, final: Array) -> tuple[float, float]:
    """Return the share of the final counts that had been reported, and its relative variance from count to count.

    The variance leaves out what a fixed chance for each case would give, which the noise of counts has already.
    """
    share = max(so_far.sum() / final.sum(), _LEAST_COMPLETENESS)
    count = len(final)
    squares = ((so_far - share * final) ** 2 / final).sum() * (count + 1) / (count - 1)
    by_chance = count * share * max(1 - share, 0)
    return share, max(squares - by_chance, 0) / (share**2 * final.sum())
