"""Makes the layers of one run's graph, and places its individuals on the nodes."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ztui.engines.network import generators
from ztui.engines.network.agents.tables import LayeredGraph
from ztui.engines.network.kernel import fill_adjacency
from ztui.engines.random_values import draws_of
from ztui.io.contacts import ListedContacts
from ztui.io.edge_lists import Edges
from ztui.model.agents import CLIQUES, Layer
from ztui.model.errors import InputError
from ztui.model.groups import base_name, indices_of
from ztui.model.model import Model
from ztui.model.random_values import RandomValue
from ztui.model.text import listed
from ztui.results import Array
from ztui.scenario.notations.graph import MAX_EDGES, Graph

NO_MEMBER = -1
_NO_WEIGHTS = np.empty(0)


def rng_for(stream: int, purpose: str) -> np.random.Generator:
    """Return a run's random numbers for one purpose. They stay the same when another layer is changed or added."""
    return np.random.default_rng([stream, zlib.crc32(purpose.encode())])


@lru_cache(maxsize=8)
def members_of_kinds(model: Model) -> dict[str, Array]:
    """Return, for each group, the index of the member that each kind [kind] belongs to, or NO_MEMBER."""
    members = {group.name: np.full(len(model.states), NO_MEMBER, np.int16) for group in model.grouping.groups}
    for kind, name in enumerate(model.state_names):
        grouped = model.grouped.get(base_name(name))
        for group, member in zip(grouped.groups if grouped else (), indices_of(name)):
            members[group.name][kind] = group.places[member]
    return members


def placed(counts: Array, model: Model, contacts: ListedContacts, rng: np.random.Generator) -> Array:
    """Return each node's kind, at random but for the members that the file of nodes gives. `counts` is by kind.

    The nodes of each member stay the same when its individuals start in other states.
    """
    members = members_of_kinds(model)

    def listed_members(kind: int) -> tuple[int, ...]:
        return tuple(members[group][kind] for group in contacts.members)

    def rank(kind: int) -> tuple[object, ...]:
        return listed_members(kind).count(NO_MEMBER), listed_members(kind), *(of[kind] for of in members.values())

    free = rng.permutation(np.arange(counts.sum(), dtype=np.int32))
    kinds = np.empty(len(free), np.int16)
    for wanted, alike in groupby(sorted(np.flatnonzero(counts).tolist(), key=rank), listed_members):
        block = list(alike)
        suits = np.ones(len(free), bool)
        for of_nodes, member in zip(contacts.members.values(), wanted):
            suits &= member == NO_MEMBER or of_nodes[free] == member
        places = np.flatnonzero(suits)[: counts[block].sum()]
        if len(places) < counts[block].sum():
            largest = model.state_names[max(block, key=counts.__getitem__)]
            named = {group.name: group.members for group in model.grouping.groups}
            words = ", ".join(named[group][at] for group, at in zip(contacts.members, wanted) if at != NO_MEMBER)
            raise InputError(
                f"the model starts with {counts[block].sum():,} in {words}, and the file of nodes "
                f"has {len(places):,}. Lower {largest} by {counts[block].sum() - len(places):,}, and raise another."
            )
        kinds[free[places]] = np.repeat(block, counts[block])
        free = np.delete(free, places)
    return kinds


class Stubs(NamedTuple):
    """One layer. A node's neighbours are `neighbours[starts[node] : ends[node]]`."""

    starts: Array
    ends: Array
    neighbours: Array
    weights: Array  # [stub], or empty
    strength: float  # the sum over the nodes of their degrees, or of their weights


class LayerMaker:
    """Makes the layers for nodes whose `members` [node] are given by group."""

    def __init__(self, model: Model, nodes: int, members: Mapping[str, Array], stream: int) -> None:
        self._model = model
        self._nodes = nodes
        self._members = members
        self._stream = stream
        self._room = MAX_EDGES  # for the edges of further layers

    def from_edges(self, layer: Layer, edges: Edges) -> Stubs:
        """Return a layer that the user has listed, without the edges that leave those whom it is among."""
        if not layer.among:
            return self._stubs(edges.ends, edges.weights)
        part_of = np.full(self._nodes, -1)
        for index, part in enumerate(self._parts(layer.among)):
            part_of[part] = index
        one, other = part_of[edges.ends]
        is_kept = (one == other) & (one >= 0)
        return self._stubs(edges.ends[:, is_kept], None if edges.weights is None else edges.weights[is_kept])

    def generated(self, layer: Layer, arguments: Sequence[float]) -> Stubs:
        """Draw a layer, given the numbers for its `graph_expressions`."""
        rng = rng_for(self._stream, f"layer {layer.name}")
        parts = [part for part in self._parts(layer.among) if len(part)]
        if layer.generator == CLIQUES:
            return self._cliques([self._in_cliques(part, layer, arguments, rng) for part in parts])
        graph = Graph.made_by(layer.generator)
        for (name, _), value in zip(layer.arguments, arguments):
            graph = graph.read_argument(name, float(f"{value:.12g}"), self._model)
        all_ends = []
        for part in parts:
            reason = graph.why_impossible(len(part))
            self._room -= int(len(part) * graph["degree"] / 2)
            if reason or self._room < 0:
                raise InputError(f"{reason}." if reason else f"the layers have over {MAX_EDGES:,} edges, the limit.")
            ends = generators.generate(graph, len(part), rng)
            if graph.generator != "random":  # in which the nodes' numbers mean nothing
                ends = rng.permutation(part)[ends]
            elif len(part) < self._nodes:
                ends = part[ends]
            all_ends.append(ends)
        return self._stubs(all_ends[0] if len(all_ends) == 1 else np.hstack([np.empty((2, 0), np.int32), *all_ends]))

    def _is_among(self, names: Sequence[str]) -> Array:
        """Return the mask of the nodes that are one of the members named, in each group of which any are named."""
        is_among = np.ones(self._nodes, bool)
        for group in self._model.grouping.groups:
            places = [group.places[name] for name in names if name in group.places]
            if places:
                is_among &= np.isin(self._members[group.name], places)
        return is_among

    def _parts(self, among: Sequence[str]) -> list[Array]:
        """Return the sets of nodes that each get a graph: one, or one for each member of the groups that are named."""
        parts = [np.flatnonzero(self._is_among(among)).astype(np.int32)]
        for group in self._model.grouping.groups:
            if group.name in among:
                of_nodes = self._members[group.name]
                parts = [part[of_nodes[part] == member] for part in parts for member in range(len(group.members))]
        return parts

    def _in_cliques(
        self, part: Array, layer: Layer, arguments: Sequence[float], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the nodes in order of clique, and the cliques' sizes. The last clique takes those who are left."""
        sizes = np.empty(0, np.int64)
        while sizes.sum() < len(part):
            count = int(1.05 * len(part) / sizes.mean()) + 10 if len(sizes) else 200
            sizes = np.append(sizes, _sizes(layer, arguments, count, len(part), rng))
        ends = sizes.cumsum()
        sizes = np.diff(ends[ends < len(part)], prepend=0, append=len(part))
        order = rng.permutation(part)
        if not layer.head:
            return order, sizes
        heads = np.flatnonzero(self._is_among(layer.head)[order])[: len(sizes)]
        if len(heads) < len(sizes):
            raise InputError(
                f"there are {len(sizes):,} cliques, and only {len(heads):,} of {listed(layer.head, 'or')} to head "
                "them. Make the cliques larger."
            )
        others = rng.permutation(np.delete(order, heads))
        return np.insert(others, (sizes - 1).cumsum(), order[heads]), sizes

    def _cliques(self, parts: Sequence[tuple[Array, Array]]) -> Stubs:
        order = np.concatenate([np.empty(0, np.int32), *(nodes for nodes, _ in parts)])
        sizes = np.concatenate([np.empty(0, np.int64), *(sizes for _, sizes in parts)])
        starts, ends = np.zeros((2, self._nodes), np.int32)
        ends[order] = sizes.cumsum().repeat(sizes)
        starts[order] = (sizes.cumsum() - sizes * (sizes > 1)).repeat(sizes)  # one who is alone has nobody to try
        return Stubs(starts, ends, order, _NO_WEIGHTS, float(sizes @ (sizes - 1)))

    def _stubs(self, ends: Array, weights: Array | None = None) -> Stubs:
        starts = np.zeros(self._nodes + 2, np.int32)
        neighbours = np.empty(ends.size, np.int32)
        fill_adjacency(np.ascontiguousarray(ends, np.int32), _NO_WEIGHTS, starts, neighbours, _NO_WEIGHTS)
        if weights is None:
            return Stubs(starts[:-2], starts[1:-1], neighbours, _NO_WEIGHTS, float(ends.size))
        by_stub = np.tile(weights, 2)[np.argsort(ends.ravel(), kind="stable")]
        return Stubs(starts[:-2], starts[1:-1], neighbours, by_stub, float(by_stub.sum()))


def _sizes(layer: Layer, arguments: Sequence[float], count: int, most: int, rng: np.random.Generator) -> Array:
    """Draw the sizes of so many cliques. One that is not whole is rounded up or down by lot, which keeps the mean."""
    if not isinstance(layer.sizes, RandomValue):
        return 1 + rng.choice(len(layer.sizes), count, p=np.divide(layer.sizes, sum(layer.sizes)))
    sizes = draws_of(layer.sizes, arguments, count, rng) + rng.random(count)
    return sizes.clip(1, most).astype(np.int64)


class Joined(NamedTuple):
    graph: LayeredGraph
    mean_degree: float


def joined(layers: list[Stubs], mean_degree: float | None) -> Joined:
    """Return the layers as one graph, on which all are equally susceptible. It empties the list, to save memory."""
    nodes = len(layers[0].starts)
    own_degree = sum(layer.strength for layer in layers) / nodes
    ranges = np.empty((nodes, len(layers), 2), np.int32)
    neighbours = np.empty(sum(len(layer.neighbours) for layer in layers), np.int32)
    by_weight = np.ones(len(neighbours) + 1) if any(len(layer.weights) for layer in layers) else _NO_WEIGHTS
    first = 0
    for index in range(len(layers)):
        layer = layers.pop(0)
        np.add(layer.starts, first, out=ranges[:, index, 0])
        np.add(layer.ends, first, out=ranges[:, index, 1])
        neighbours[first : first + len(layer.neighbours)] = layer.neighbours
        by_weight[first + 1 : first + 1 + len(layer.weights)] = layer.weights
        first += len(layer.neighbours)
    by_weight = by_weight.cumsum()
    degree = mean_degree or own_degree
    return Joined(LayeredGraph(ranges, neighbours, by_weight, by_weight, nodes / degree if degree else 0.0), own_degree)


def with_susceptibility(graph: LayeredGraph, susceptibility: Array) -> LayeredGraph:
    """Return the graph for individuals with this susceptibility [node]."""
    by_risk = np.zeros(len(graph.neighbours) + 1)
    for first in range(0, len(graph.neighbours), 2**20):  # in blocks, since NumPy would copy all the indices
        by_risk[first + 1 : first + 1 + 2**20] = susceptibility[graph.neighbours[first : first + 2**20]]
    if len(graph.by_weight):
        by_risk[1:] *= np.diff(graph.by_weight)
    return graph._replace(by_risk=np.cumsum(by_risk, out=by_risk))


def edges_in(graph: LayeredGraph) -> Array:
    """Return the ends [2, edge] of a small graph's edges, each pair once."""
    pairs = {
        (node, other)
        for node, ranges in enumerate(graph.ranges.tolist())
        for start, end in ranges
        for other in graph.neighbours[start:end].tolist()
        if node < other
    }
    return np.array(sorted(pairs), np.int32).reshape(-1, 2).T
