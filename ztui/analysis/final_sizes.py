"""Gathers the final sizes of an ensemble's outbreaks, and tells the small ones from the large."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ztui.analysis.confidence import wilson_interval
from ztui.compiler.hidden_states import counter_name
from ztui.engines.batch import Batch
from ztui.results import Array, FinalSizes
from ztui.scenario.scenario import Scenario

_UNLIMITED = 1000  # stands in for the number at risk where infection uses nobody up, as in a branching process


def _to_four_digits(sizes: Array) -> Array:
    unit = 10 ** (np.floor(np.log10(sizes.clip(1000))) - 3)
    return np.rint(sizes / unit) * unit


def sizes_in(batch: Batch) -> Array:
    """Return each run's new infections so far, and whether anyone is still infected, as [2, run]."""
    model = batch.system.source
    names = batch.system.model.state_names
    counters = [names.index(counter_name(infection)) for infection in model.infections]
    infected = [index for index, state in enumerate(model.states) if state.infected]
    return np.array([batch.y[counters].sum(axis=0), batch.system.own_states(batch.y)[infected].any(axis=0)])


class SizeCounter:
    """Counts the runs of each final size, to four digits, so that its memory does not grow with their number."""

    def __init__(self, scenario: Scenario) -> None:
        model = scenario.model
        start = scenario.start()
        flows = (flow for flow in model.flows if any(map(flow.counts_towards, model.infections)))
        at_risk = {name for flow in flows for name, change in flow.change.items() if change < 0}
        number_at_risk = sum(start[name] for name in at_risk) or _UNLIMITED
        # Among N at risk, minor and major outbreaks divide near N^(2/3): Martin-Löf, J. Appl. Probab. 35 (1998).
        self._early_below = math.ceil(number_at_risk ** (2 / 3) - 1e-9)
        self._total = 0
        self._runs: Counter[tuple[float, float]] = Counter()  # by size, and whether it is unfinished

    def add(self, outbreaks: Array) -> None:
        """Count more runs, as `sizes_in` gives them."""
        sizes, is_unfinished = outbreaks
        self._total += sum(map(int, sizes))
        self._runs.update(zip(_to_four_digits(sizes).tolist(), is_unfinished.tolist()))

    def are_early(self, outbreaks: Array) -> Array:
        """Whether each run, from `sizes_in`, died out early."""
        sizes, is_unfinished = outbreaks
        return (_to_four_digits(sizes) < self._early_below) & (is_unfinished == 0)

    def result(self) -> FinalSizes:
        """Return the distribution of the sizes so far, and the share of runs that died out early."""
        sizes, is_unfinished = np.transpose(list(self._runs))
        runs = np.array(list(self._runs.values()))
        count = int(runs.sum())
        early = int(runs[self.are_early(np.array([sizes, is_unfinished]))].sum())
        distinct, places = np.unique(sizes, return_inverse=True)
        return FinalSizes(
            sizes=distinct.astype(np.int64),
            runs=np.bincount(places, runs).astype(np.int64),
            mean=self._total / count,
            early_below=self._early_below,
            died_out_early=early / count,
            interval=wilson_interval(early, count),
            unfinished=int(runs @ is_unfinished),
        )
