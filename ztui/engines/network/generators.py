"""Random graphs, each as the two ends [2, edge] of edges that are distinct and are no self-loops."""

from __future__ import annotations

import math

import numpy as np

from ztui.compiler.jit import kernel
from ztui.engines.rng import uniform
from ztui.results import Array
from ztui.scenario.notations.graph import Graph

_BLOCK = 2**16  # edges drawn at a time, which stay in the processor's cache
_MOST_ROUNDS = 500


def generate(graph: Graph, nodes: int, rng: np.random.Generator) -> Array:
    """Draw a graph on this many nodes by its generator, and return the ends of its edges as [2, edge]."""
    degree = graph["degree"]
    if nodes < 2 or not degree:
        return np.empty((2, 0), np.int32)
    match graph.generator:
        case "regular":
            return _ends(_regular(nodes, int(degree), rng), nodes)
        case "small-world":
            return _small_world(nodes, int(degree), graph["rewire"], rng)
        case "scale-free":
            return _scale_free(nodes, degree, rng)
        case "households":
            return _households(nodes, int(graph["size"]), degree, rng)
    return _random(nodes, degree / (nodes - 1), rng)


def _keys(one: Array, other: Array, nodes: int) -> Array:
    """Return a number for each pair of nodes, whichever way round it is."""
    return np.minimum(one, other).astype(np.int64) * nodes + np.maximum(one, other)


def _ends(keys: Array, nodes: int) -> Array:
    return np.array(np.divmod(keys, nodes), np.int32)


def _is_loop(keys: Array, nodes: int) -> Array:
    return keys % (nodes + 1) == 0


def _is_among(keys: Array, ordered: Array) -> Array:
    return ordered[ordered.searchsorted(keys).clip(max=len(ordered) - 1)] == keys


def _random(nodes: int, probability: float, rng: np.random.Generator) -> Array:
    """Join each pair with this probability, by geometric skips: Batagelj and Brandes, Phys. Rev. E 71 (2005)."""
    pairs = nodes * (nodes - 1) // 2
    mean_skip = -1 / math.log1p(-min(max(probability, 1e-30), 1 - 1e-16))
    block = min(_BLOCK, int(1.2 * pairs * probability) + 50)
    parts = [np.empty((2, 0), np.int32)]
    last = -1.0  # the place reached in the list of all pairs
    while last < pairs:
        skips = np.floor(rng.standard_exponential(block) * mean_skip) + 1
        places = last + skips.cumsum()
        last = places[-1]
        places = places[: places.searchsorted(pairs)]
        later = np.floor(0.5 + np.sqrt(0.25 + 2 * places))
        earlier = places - later * (later - 1) / 2
        parts.append(np.array([earlier, later], np.int32))
    return np.hstack(parts)


def _regular(nodes: int, degree: int, rng: np.random.Generator) -> Array:
    """Return the keys of a random pairing of stubs, whose loops and repeats are switched away with other edges."""
    if 2 * degree >= nodes:  # switches fail in so dense a graph, and not in its complement
        is_joined = np.triu(np.ones((nodes, nodes), bool), 1).ravel()
        is_joined[_regular(nodes, nodes - 1 - degree, rng)] = False
        return np.flatnonzero(is_joined)
    while True:
        one, other = rng.permutation(np.arange(nodes, dtype=np.int32).repeat(degree)).reshape(2, -1)
        keys = _keys(one, other, nodes)
        for _ in range(_MOST_ROUNDS):
            keys.sort()
            is_bad = _is_loop(keys, nodes) | (np.diff(keys, prepend=-1) == 0)
            bad = np.flatnonzero(is_bad)
            if not bad.size:
                return keys
            partners = rng.choice(len(keys), len(bad), replace=False)
            has_good_partner = ~is_bad[partners]
            bad = bad[has_good_partner]
            partners = partners[has_good_partner]
            # The edges a-b and c-d become a-c and b-d.
            a, b = _ends(keys[bad], nodes)
            c, d = rng.permuted(_ends(keys[partners], nodes), axis=0)
            first, second = _keys(a, c, nodes), _keys(b, d, nodes)
            is_good = (a != c) & (b != d) & ~_is_among(first, keys) & ~_is_among(second, keys)
            keys[bad[is_good]] = first[is_good]
            keys[partners[is_good]] = second[is_good]


def _small_world(nodes: int, degree: int, rewire: float, rng: np.random.Generator) -> Array:
    """A ring, of which some edges have one end moved at random: Watts and Strogatz, Nature 393 (1998)."""
    one = np.arange(nodes, dtype=np.int32).repeat(degree // 2)
    other = (one + np.tile(np.arange(1, degree // 2 + 1, dtype=np.int32), nodes)) % nodes
    moving = np.flatnonzero(rng.random(len(one)) < rewire)
    for _ in range(10):  # an edge that finds no free place stays, which happens only in a dense graph
        if not moving.size:
            break
        targets = rng.integers(nodes, size=len(moving), dtype=np.int32)
        keys = _keys(one[moving], targets, nodes)
        distinct, firsts = np.unique(keys, return_index=True)
        is_taken = _is_among(distinct, np.sort(_keys(one, other, nodes)))
        free = firsts[~_is_loop(distinct, nodes) & ~is_taken]
        other[moving[free]] = targets[free]
        moving = np.delete(moving, free)
    return np.array([one, other])


def _scale_free(nodes: int, degree: float, rng: np.random.Generator) -> Array:
    """Each node joins degree / 2 earlier ones, chosen by their degree: Barabási and Albert, Science 286 (1999)."""
    counts = np.diff(np.floor(np.arange(nodes + 1) * degree / 2)).astype(np.int64).clip(max=np.arange(nodes))
    pairs = np.empty((counts.sum(), 2), np.int32)
    attach(counts, pairs.ravel(), np.zeros(nodes, np.int32), rng.integers(2**64, dtype=np.uint64, size=1))
    return pairs.T.copy()


@kernel
def attach(counts: Array, ends: Array, joined_by: Array, stream: Array) -> None:
    """Join each node to `counts[node]` earlier ones, and fill `ends` with the two ends of each edge in turn.

    A node stands in `ends` as often as its degree, so a uniform draw from it prefers the hubs. `joined_by` [node] is
    room for the latest node to join each one.
    """
    filled = 0
    state = stream[0]
    for node in range(1, len(counts)):
        earlier = filled
        joins_all = counts[node] == node
        while filled < earlier + 2 * counts[node]:
            state, u = uniform(state)
            other = (filled - earlier) // 2 if joins_all else ends[int(u * earlier)]
            if joined_by[other] != node:
                joined_by[other] = node
                ends[filled] = other
                ends[filled + 1] = node
                filled += 2


def _households(nodes: int, size: int, degree: float, rng: np.random.Generator) -> Array:
    """Cliques of neighbouring numbers, of which the last may be smaller, and random edges between them."""
    clique = np.array(np.triu_indices(size, 1))
    first_members = np.arange(0, nodes, size)
    within = (clique[:, None] + first_members[:, None]).reshape(2, -1)
    within = within[:, within[1] < nodes].astype(np.int32)
    between = _random(nodes, (degree - size + 1) / max(nodes - size, 1), rng)
    between = between[:, between[0] // size != between[1] // size]
    return np.ascontiguousarray(np.hstack([within, between]))
