"""The events of a batch that have been set off and have yet to act."""

from __future__ import annotations

import numpy as np

from ztui.results import Array

# The fields of the table. From VALUES on stand the new values of an event that takes them when it is set off.
TIME, EVENT, ORDER, NTH, VALUES = range(5)


class Pending:
    """`table` is [field, place, run]. A free place has an infinite time."""

    def __init__(self, runs: int, most_values: int) -> None:
        self.table = np.empty((VALUES + most_values, 0, runs))

    def add(self, runs: Array, event: int, times: Array, order: Array, nth: Array, values: Array | None) -> None:
        if not np.isinf(self.table[TIME].take(runs, axis=1)).any(axis=0).all():
            more = np.zeros((len(self.table), self.table.shape[1] + 1, self.table.shape[2]))
            more[TIME] = np.inf
            self.table = np.concatenate([self.table, more], axis=1)
        places = np.isinf(self.table[TIME].take(runs, axis=1)).argmax(axis=0)
        fields = np.vstack([times, np.full(len(runs), event), order, nth, *(() if values is None else values)])
        self.table[: len(fields), places, runs] = fields

    def next_times(self, runs: Array) -> Array:
        return self.table[TIME].take(runs, axis=1).min(axis=0, initial=np.inf)

    def cancel(self, runs: Array, is_cancelled: Array) -> Array:
        """Drop the events that [event, run] marks, and return how many of each there were."""
        events = self.table[EVENT][:, runs].astype(np.intp)
        places, columns = np.nonzero(np.take_along_axis(is_cancelled, events, 0) & (self.table[TIME][:, runs] < np.inf))
        self.table[TIME, places, runs[columns]] = np.inf
        counts = np.zeros(is_cancelled.shape)
        np.add.at(counts, (events[places, columns], columns), 1)
        return counts

    def take_first(self, runs: Array, now: Array, priorities: Array | None) -> tuple[Array, bool]:
        """Remove the event that each run must fire next, and return them as [field, run], and whether any was a draw.

        It is the one set off first, or with `priorities` [event, run] the highest. Each run must have one that is due.
        """
        times, events, order = (self.table[field].take(runs, axis=1) for field in (TIME, EVENT, ORDER))
        is_due, is_drawn = times <= now, False
        if priorities is not None:
            ranks = np.where(is_due, np.take_along_axis(priorities, events.astype(np.intp), 0), -np.inf)
            is_due &= ~(ranks < ranks.max(axis=0))
            # SBML asks for a random order among equals. A hash of the run's own count gives the same one every time.
            is_tied = (is_due.sum(axis=0) > 1) & (ranks.max(axis=0) > -1e308)
            order = np.where(is_tied, np.sin(order * 12.9898 + 1) * 43758.5453 % 1, order)
            is_drawn = bool(is_tied.any())
        places = np.where(is_due, order, np.inf).argmin(axis=0)
        taken = self.table[:, places, runs]
        self.table[TIME, places, runs] = np.inf
        return taken, is_drawn
