"""The individuals of one run on their graph: placing them, and moving them as an event asks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.engines.network.kernel import COUNTERS, NEVER_INFECTED, NO_NODE, Adjacency, Nodes, fill_adjacency
from ztui.io.edge_lists import Edges
from ztui.model.groups import indices_of
from ztui.results import Array
from ztui.results.trajectory import MOST_SECONDARY

_CAPS = np.unique(np.append(0, np.rint(2 ** (np.arange(60) / 2))))
_MEAN_WEIGHTED_STRENGTH = 16.0  # so that whole caps fit the strengths closely


class Population:
    """`counts` [kind] individuals, at random on the nodes. The last kind is that of an empty node."""

    def __init__(self, edges: Edges, counts: Array, is_infected: Array, groups: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self.is_infected = is_infected
        self.infections = list[tuple[Array, Array]]()
        graph, self.strengths = _adjacency(edges)
        # In one block, which is large enough for the system to give it large pages.
        order, positions, secondary, starts, halves = np.empty((5, edges.nodes + 1), np.int32)
        kinds, tiers = halves.view(np.uint16).reshape(2, -1)[:, :-1]
        starts[:], tiers[:], secondary[:] = graph.starts, graph.tiers, NEVER_INFECTED
        self.graph = graph._replace(starts=starts, tiers=tiers)
        kinds[:] = (largest := counts.argmax())
        others = np.repeat(np.arange(len(counts)), np.where(np.arange(len(counts)) == largest, 0, counts))
        kinds[rng.choice(edges.nodes, len(others), replace=False)] = others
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
        nodes, kind_count = self.nodes, len(self.nodes.stubs)
        keys = self.graph.tiers * np.uint16(kind_count) + nodes.kinds
        nodes.order[:] = np.argsort(keys, kind="stable")
        nodes.positions[nodes.order] = np.arange(len(keys), dtype=np.int32)
        counts = np.bincount(keys, minlength=len(nodes.bounds) * kind_count).reshape(-1, kind_count)
        nodes.bounds[:, 1:] = counts.cumsum().reshape(counts.shape)
        nodes.bounds[:, 0] = nodes.bounds[:, 1] - counts[:, 0]
        nodes.stubs[:], nodes.counters["steps"] = self.graph.caps @ counts, 0

    @property
    def counts(self) -> Array:
        return np.diff(self.nodes.bounds).sum(axis=0)

    @property
    def secondary_cases(self) -> Array:
        """[count]: how many cases have infected so many others."""
        secondary = self.nodes.secondary[self.nodes.secondary != NEVER_INFECTED]
        return self.nodes.histogram + np.bincount(secondary.clip(max=MOST_SECONDARY), minlength=MOST_SECONDARY + 1)

    def move_to(self, counts: Array, names: Sequence[str], is_targeted: bool, t: float) -> None:
        """Give each kind this count. Those who leave a member of a group go to its like first."""
        kinds, changes = self.nodes.kinds, counts - self.counts
        indices = [*map(indices_of, names), None]
        leaving = {
            kind: self._taken(kind, -changes[kind], is_targeted) for kind in np.flatnonzero(changes < 0).tolist()
        }
        were_infected = self.is_infected[kinds]
        for old, movers in leaving.items():
            for new in (new for new in np.flatnonzero(changes > 0).tolist() if indices[new] == indices[old]):
                moved, movers = movers[: changes[new]], movers[changes[new] :]
                kinds[moved], changes[new] = new, changes[new] - len(moved)
            leaving[old] = movers
        rest = self.rng.permutation(np.concatenate([np.empty(0, int), *leaving.values()]))
        kinds[rest] = np.repeat(np.arange(len(changes)), changes.clip(0))
        self._infect(t, np.flatnonzero(self.is_infected[kinds] & ~were_infected))
        self.sort()

    def _taken(self, kind: int, count: int, is_targeted: bool) -> Array:
        members = self.rng.permutation(np.flatnonzero(self.nodes.kinds == kind))
        members = members[np.argsort(-self.strengths[members], kind="stable")] if is_targeted else members
        return self.rng.permutation(members[:count])

    def _infect(self, t: float, targets: Array) -> None:
        """Cases that no one in the network caused."""
        earlier = self.nodes.secondary[targets]
        np.add.at(self.nodes.histogram, earlier[earlier != NEVER_INFECTED].clip(max=MOST_SECONDARY), 1)
        self.nodes.secondary[targets] = 0
        entries = np.column_stack([np.full(len(targets), NO_NODE), targets, self.nodes.kinds[targets]])
        self.infections.append((np.full(len(targets), t), entries))


def _adjacency(edges: Edges) -> tuple[Adjacency, Array]:
    """And the strength of each node."""
    count, weights = edges.ends.shape[1], np.empty(0)
    if edges.weights is not None and edges.weights.any():
        weights = edges.weights / edges.weights.max()
        weights *= _MEAN_WEIGHTED_STRENGTH * edges.nodes / (2 * weights.sum())
    ends = np.ascontiguousarray(edges.ends[:, : count if edges.weights is None else len(weights)])
    starts = np.zeros(edges.nodes + 2, np.int32)
    neighbours = np.empty(ends.size, np.int32)
    fill_adjacency(ends, weights, starts, neighbours, cumulative := np.empty(2 * len(weights)))
    strengths = np.diff(starts := starts[:-1])
    if len(weights):
        strengths = np.where(strengths > 0, cumulative[starts[1:] - 1], 0)
    whole = np.ceil(strengths).astype(np.int32) if len(weights) else strengths
    tier_of = _CAPS.searchsorted(np.arange(whole.max() + 1))
    used = np.unique(tier_of[np.flatnonzero(np.bincount(whole))])
    caps = np.minimum(_CAPS[used], whole.max())
    scale = edges.nodes / strengths.mean() if strengths.any() else 0.0
    tiers = used.searchsorted(tier_of).astype(np.uint16)[whole]
    return Adjacency(starts, neighbours, cumulative, tiers, caps, float(scale)), strengths
