"""The individuals of one run on their layers, and the record of who infected whom."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.engines.network.agents.layers import Joined
from ztui.engines.network.agents.tables import COUNTERS, INDIVIDUAL, NO_CASE, NO_LAYER, Log, People
from ztui.engines.network.population import change_kinds
from ztui.engines.network.tables import NO_NODE
from ztui.engines.tally import TIME_BINS, Tally
from ztui.results import Array
from ztui.results.trajectory import MOST_SECONDARY

MOST_IN_TREE = 120
_FIRST_SHARE = 0.01  # of the nodes, that are the first cases
_FEWEST_FIRST = 10


class Cases:
    """Sums up a run's infections as they are logged. Cases are numbered in order of infection.

    Attributes:
        logs: The infections themselves: all of them if they are `kept`, and otherwise enough for a tree.
    """

    def __init__(self, nodes: int, layers: int, end: float, are_kept: bool) -> None:
        self.count = 0
        self.logs: list[Log] = []
        self.first_times = np.empty(max(int(_FIRST_SHARE * nodes), _FEWEST_FIRST))
        self.secondary = np.zeros(0, np.int32)  # [case], with room to spare
        self.infections = np.zeros((layers, TIME_BINS), np.int64)
        self.intervals = np.zeros(3)
        self._end = end
        self._are_kept = are_kept

    def add(self, log: Log) -> None:
        times = log.times
        layers, source_cases = log.entries[:, 3:].T
        room = self.first_times[self.count : self.count + len(times)]
        room[:] = times[: len(room)]
        kept = len(times) if self._are_kept else max(MOST_IN_TREE - self.count, 0)
        if kept:
            self.logs.append(Log(times[:kept].copy(), log.entries[:kept].copy()))
        self.count += len(times)
        if self.count > len(self.secondary):
            self.secondary = np.concatenate([self.secondary, np.zeros(self.count, np.int32)])
        has_source = source_cases != NO_CASE
        np.add.at(self.secondary, source_cases[has_source], np.int32(1))
        is_by_first = has_source & (source_cases < len(self.first_times))
        intervals = times[is_by_first] - self.first_times[source_cases[is_by_first]]
        self.intervals += len(intervals), intervals.sum(), intervals @ intervals
        bins = np.minimum(times * (TIME_BINS / self._end), TIME_BINS - 1).astype(int)
        places = (layers * TIME_BINS + bins)[layers != NO_LAYER]
        self.infections += np.bincount(places, minlength=self.infections.size).reshape(self.infections.shape)

    @property
    def log(self) -> Log:
        """All the `logs` as one."""
        logs = [Log(np.empty(0), np.empty((0, 5), np.int32)), *self.logs]
        return Log(np.concatenate([log.times for log in logs]), np.vstack([log.entries for log in logs]))


class Population:
    """The individuals of one run. The last kind is that of an empty node."""

    def __init__(
        self, town: Joined, kinds: Array, is_infected: Array, cases: Cases, sizes: tuple[int, int], stream: int
    ) -> None:
        """`sizes` are the numbers of bounds and of tracings."""
        self.graph, self.mean_degree = town
        self.is_infected = is_infected
        self.cases = cases
        self.rng = np.random.default_rng(stream)
        nodes = len(kinds)
        individuals = np.empty(nodes, INDIVIDUAL)
        individuals[:] = np.array((np.inf, np.inf, 0, 1, 0, 0, 0, NO_CASE, True), INDIVIDUAL)
        counters = np.zeros(1, COUNTERS)
        counters["origin"] = stream
        counters["pending"] = nodes
        self.people = People(
            kinds=kinds,
            individuals=individuals,
            pending=np.arange(nodes, dtype=np.int32),
            times=np.empty(2 * nodes + 1000),  # untouched pages take no memory
            items=np.empty(2 * nodes + 1000, np.int32),
            bounds=np.zeros(sizes[0]),
            quotas=np.zeros((sizes[1], 2)),
            counters=counters,
        )
        self._infect(0.0, np.flatnonzero(is_infected[kinds]))

    @property
    def counts(self) -> Array:
        """The number of nodes of each kind."""
        return np.bincount(self.people.kinds, minlength=len(self.is_infected))

    def collect_infections(self, log: Log) -> None:
        """Take in the infections that the kernel has just logged for this run."""
        lines = self.people.counters[0]["logged"]
        if lines:
            self.cases.add(Log(log.times[:lines], log.entries[:lines]))
            self.people.counters["logged"] = 0

    def make_room(self) -> None:
        """If the heap may overflow, drop its entries that are out of date, and enlarge it."""
        people = self.people
        nodes = len(people.kinds)
        queued = int(people.counters[0]["queued"])
        if queued + people.counters[0]["pending"] + 100 <= len(people.times):
            return
        times, items = people.times[:queued], people.items[:queued]
        current = np.flatnonzero((items >= nodes) | (people.individuals["next"][items % nodes] == times))
        current = current[np.argsort(times[current], kind="stable")]  # a sorted list is a heap
        spare = 2 * nodes + 1000
        self.people = people._replace(
            times=np.pad(times[current], (0, spare)), items=np.pad(items[current], (0, spare))
        )
        people.counters["queued"] = len(current)

    def move_to(self, counts: Array, names: Sequence[str], is_targeted: bool, t: float) -> None:
        """Change individuals' kinds at time t, so that each kind has its count, as `change_kinds` does."""
        people = self.people
        before = people.kinds.copy()
        change_kinds(people.kinds, counts - self.counts, names, self._strengths() if is_targeted else None, self.rng)
        has_moved = people.kinds != before
        people.individuals["moves"] += has_moved
        people.individuals["is_new"] |= has_moved
        (pending,) = people.individuals["is_new"].nonzero()
        people.pending[: len(pending)] = pending
        people.counters["pending"] = len(pending)
        self._infect(t, np.flatnonzero(self.is_infected[people.kinds] & ~self.is_infected[before]))

    def _strengths(self) -> Array:
        ranges = self.graph.by_weight[self.graph.ranges] if len(self.graph.by_weight) else self.graph.ranges
        return np.diff(ranges).sum(axis=(1, 2))

    def _infect(self, t: float, targets: Array) -> None:
        """Record cases that no one in the network caused."""
        entries = np.full((len(targets), 5), NO_NODE, np.int32)
        entries[:, 1] = targets
        entries[:, 2] = self.people.kinds[targets]
        self.people.individuals["case"][targets] = self.cases.count + np.arange(len(targets))
        self.cases.add(Log(np.full(len(targets), t), entries))
        self.people.counters["cases"] = self.cases.count

    @property
    def secondary_cases(self) -> Array:
        """How many cases have infected 0, 1, 2 and so on others, up to MOST_SECONDARY or more."""
        secondary = self.cases.secondary[: self.cases.count]
        return np.bincount(secondary.clip(max=MOST_SECONDARY), minlength=MOST_SECONDARY + 1)

    def tally(self, layers: tuple[str, ...], has_tree: bool) -> Tally:
        cases = self.cases
        first = min(cases.count, len(cases.first_times))
        still_infected = self.people.individuals["case"][self.is_infected[self.people.kinds]]
        counters = self.people.counters[0]
        tree = None
        if has_tree:
            times, entries = (array[:MOST_IN_TREE] for array in cases.log)
            tree = {"t": times, "parent": entries[:, 4], "layer": entries[:, 3]}
        return Tally(
            runs=1,
            layers=layers,
            infections=cases.infections.copy(),
            offspring=np.bincount(cases.secondary[:first]),
            unfinished=int(((still_infected != NO_CASE) & (still_infected < first)).sum()),
            intervals=cases.intervals.copy(),
            degrees=self.mean_degree,
            tracing=np.array([counters["traced"], counters["untraced"], counters["found"]]),
            tree=tree,
        )
