"""What runs that follow each individual have counted. Tallies add up, so an ensemble has one too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ztui.results import Array, Table

TIME_BINS = 100


@dataclass(frozen=True, eq=False)
class Tally:
    """The *first cases* of a run are those infected while nearly everyone is still susceptible."""

    runs: int
    layers: tuple[str, ...]
    infections: Array  # [layer, bin of time]
    offspring: Array  # [count]: how many of the first cases infected so many others
    unfinished: int  # first cases who are still infected
    intervals: Array  # the count, sum and sum of squares of the first cases' generation intervals
    degrees: float  # the sum over the runs of the graph's mean degree
    tracing: Array  # the cases traced, the cases past the capacity, and the contacts moved
    tree: Table | None = None  # of the first cases of a single run: t, parent and layer, where -1 is none

    def __add__(self, other: Tally) -> Tally:
        offspring = np.zeros(max(len(self.offspring), len(other.offspring)), np.int64)
        for counts in (self.offspring, other.offspring):
            offspring[: len(counts)] += counts
        return Tally(
            runs=self.runs + other.runs,
            layers=self.layers,
            infections=self.infections + other.infections,
            offspring=offspring,
            unfinished=self.unfinished + other.unfinished,
            intervals=self.intervals + other.intervals,
            degrees=self.degrees + other.degrees,
            tracing=self.tracing + other.tracing,
        )
