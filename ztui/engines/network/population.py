"""The individuals of one run on their graph: placing them, and moving them as an event asks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.engines.network.kernel import fill_adjacency
from ztui.engines.network.tables import COUNTERS, NEVER_INFECTED, NO_NODE, Adjacency, Log, Nodes
from ztui.io.edge_lists import Edges
from ztui.model.groups import indices_of
from ztui.results import Array
from ztui.results.trajectory import MOST_SECONDARY

# The greatest strength in each tier: whole numbers, about a factor of the root of 2 apart.
_CAPS = np.unique(np.append(0, np.rint(2 ** (np.arange(60) / 2))))
_MEAN_WEIGHTED_STRENGTH = 16.0  # so that whole caps fit the strengths closely


class Population:
    """The individuals of one run. `counts` [kind] are placed at random; the last kind is that of an empty node."""

    def __init__(
        self,
        edges: Edges,
        counts: Array,
        is_infected: Array,
        groups: int,
        rng: np.random.Generator,
        mean_degree: float | None,
    ) -> None:
        self.rng = rng
        self.is_infected = is_infected
        self.infections: list[Log] = []
        graph, self.strengths = _adjacency(edges)
        if mean_degree:
            graph = graph._replace(scale=graph.scale * edges.mean_degree / mean_degree)
        # In one block, which is large enough for the system to give it large pages.
        order, positions, secondary, starts, halves = np.empty((5, edges.nodes + 1), np.int32)
        kinds, tiers = halves.view(np.uint16).reshape(2, -1)[:, :-1]
        starts[:] = graph.starts
        tiers[:] = graph.tiers
        secondary[:] = NEVER_INFECTED
        self.graph = graph._replace(starts=starts, tiers=tiers)
        _place_at_random(kinds, counts, rng)
        self.nodes = Nodes(
            kinds=kinds,
            order=order[:-1],
            positions=positions[:-1],
            bounds=np.empty((len(self.graph.caps), len(counts) + 1), np.int64),
            stubs=np.empty(len(counts)),
            owners=np.zeros(groups, np.int64),
            secondary=secondary[:-1],
            histogram=np.zeros(MOST_SECONDARY + 1, np.int64),
            counters=np.array([(0, 0, rng.integers(2**63))], COUNTERS),
        )
        self._infect(0.0, np.flatnonzero(is_infected[kinds]))
        self.sort()

    def sort(self) -> None:
        """List the nodes anew, after their kinds were set from outside the kernel."""
        nodes = self.nodes
        kind_count = len(nodes.stubs)
        keys = self.graph.tiers * np.uint16(kind_count) + nodes.kinds
        nodes.order[:] = np.argsort(keys, kind="stable")
        nodes.positions[nodes.order] = np.arange(len(keys), dtype=np.int32)
        counts = np.bincount(keys, minlength=len(nodes.bounds) * kind_count).reshape(-1, kind_count)
        nodes.bounds[:, 1:] = counts.cumsum().reshape(counts.shape)
        nodes.bounds[:, 0] = nodes.bounds[:, 1] - counts[:, 0]
        nodes.stubs[:] = self.graph.caps @ counts
        nodes.counters["steps"] = 0

    def collect_infections(self, log: Log) -> None:
        """Move the infections that the kernel has just logged for this run into `infections`."""
        lines = self.nodes.counters[0]["logged"]
        if lines:
            self.infections.append(Log(log.times[:lines].copy(), log.entries[:lines].copy()))
            self.nodes.counters["logged"] = 0

    @property
    def counts(self) -> Array:
        """The number of nodes of each kind."""
        return np.diff(self.nodes.bounds).sum(axis=0)

    @property
    def secondary_cases(self) -> Array:
        """How many cases have infected 0, 1, 2 and so on others, up to MOST_SECONDARY or more."""
        secondary = self.nodes.secondary[self.nodes.secondary != NEVER_INFECTED]
        return self.nodes.histogram + np.bincount(secondary.clip(max=MOST_SECONDARY), minlength=MOST_SECONDARY + 1)

    def move_to(self, counts: Array, names: Sequence[str], is_targeted: bool, t: float) -> None:
        """Change individuals' kinds at time t, so that each kind has its count, as `change_kinds` does."""
        kinds = self.nodes.kinds
        were_infected = self.is_infected[kinds]
        change_kinds(kinds, counts - self.counts, names, self.strengths if is_targeted else None, self.rng)
        self._infect(t, np.flatnonzero(self.is_infected[kinds] & ~were_infected))
        self.sort()

    def _infect(self, t: float, targets: Array) -> None:
        """Record cases that no one in the network caused."""
        earlier = self.nodes.secondary[targets]
        np.add.at(self.nodes.histogram, earlier[earlier != NEVER_INFECTED].clip(max=MOST_SECONDARY), 1)
        self.nodes.secondary[targets] = 0
        entries = np.column_stack([np.full(len(targets), NO_NODE), targets, self.nodes.kinds[targets]])
        self.infections.append(Log(np.full(len(targets), t), entries))


def change_kinds(
    kinds: Array, changes: Array, names: Sequence[str], strengths: Array | None, rng: np.random.Generator
) -> None:
    """Change `kinds` [node] in place, so that the count of each changes by `changes` [kind], which is used up.

    Those who leave a state go first to states of the same member of a group, as from S[old] to V[old]. `names` are
    the states'. With `strengths` [node], the best connected are the ones to leave.
    """

    def leavers(kind: int) -> Array:
        nodes = rng.permutation(np.flatnonzero(kinds == kind))
        if strengths is not None:
            nodes = nodes[np.argsort(-strengths[nodes], kind="stable")]
        return rng.permutation(nodes[: -changes[kind]])

    members = [*map(indices_of, names), None]  # an empty node is of no member
    leaving = {kind: leavers(kind) for kind in np.flatnonzero(changes < 0).tolist()}
    for old in leaving:
        for new in np.flatnonzero(changes > 0).tolist():
            if members[new] == members[old]:
                moved = leaving[old][: changes[new]]
                leaving[old] = leaving[old][len(moved) :]
                kinds[moved] = new
                changes[new] -= len(moved)
    rest = rng.permutation(np.concatenate([np.empty(0, int), *leaving.values()]))
    kinds[rest] = np.repeat(np.arange(len(changes)), changes.clip(0))


def _place_at_random(kinds: Array, counts: Array, rng: np.random.Generator) -> None:
    """Fill `kinds` [node] with the most numerous kind, and then draw the places of the others."""
    largest = counts.argmax()
    kinds[:] = largest
    other_counts = counts.copy()
    other_counts[largest] = 0
    others = np.repeat(np.arange(len(counts)), other_counts)
    kinds[rng.choice(len(kinds), len(others), replace=False)] = others


def _scaled_weights(edges: Edges) -> Array:
    """Return weights that give the nodes a mean strength of _MEAN_WEIGHTED_STRENGTH. It is empty if there are none."""
    if edges.weights is None or not edges.weights.any():
        return np.empty(0)
    weights = edges.weights / edges.weights.max()
    weights *= _MEAN_WEIGHTED_STRENGTH * edges.nodes / (2 * weights.sum())
    return weights


def _adjacency(edges: Edges) -> tuple[Adjacency, Array]:
    """Return the graph as the kernel takes it, and the strength of each node."""
    weights = _scaled_weights(edges)
    edge_count = edges.ends.shape[1] if edges.weights is None else len(weights)  # none, if every weight is zero
    ends = np.ascontiguousarray(edges.ends[:, :edge_count])
    starts = np.zeros(edges.nodes + 2, np.int32)
    neighbours = np.empty(ends.size, np.int32)
    cumulative = np.empty(2 * len(weights))
    fill_adjacency(ends, weights, starts, neighbours, cumulative)
    starts = starts[:-1]

    degrees = np.diff(starts)
    if len(weights):
        strengths = np.where(degrees > 0, cumulative[starts[1:] - 1], 0)
        whole_strengths = np.ceil(strengths).astype(np.int32)
    else:
        strengths = whole_strengths = degrees
    strongest = whole_strengths.max()
    tier_of_strength = _CAPS.searchsorted(np.arange(strongest + 1))
    used_tiers = np.unique(tier_of_strength[np.flatnonzero(np.bincount(whole_strengths))])
    caps = np.minimum(_CAPS[used_tiers], strongest)
    tiers = used_tiers.searchsorted(tier_of_strength).astype(np.uint16)[whole_strengths]
    scale = edges.nodes / strengths.mean() if strengths.any() else 0.0
    return Adjacency(starts, neighbours, cumulative, tiers, caps, float(scale)), strengths
