"""Random graphs, each as the two ends [2, edge] of edges that are distinct and are no self-loops."""

from __future__ import annotations

import math

import numpy as np

from ztui.compiler.jit import kernel
from ztui.engines.rng import uniform
from ztui.results import Array
from ztui.scenario.graph import Graph

_BLOCK = 2**16  # edges drawn at a time, which stay in the processor's cache
_MOST_ROUNDS = 500


def generate(graph: Graph, nodes: int, rng: np.random.Generator) -> Array:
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
    """A number for each pair, whichever way round it is."""
    return np.minimum(one, other).astype(np.int64) * nodes + np.maximum(one, other)


def _ends(keys: Array, nodes: int) -> Array:
    return np.array(np.divmod(keys, nodes), np.int32)


def _is_among(keys: Array, ordered: Array) -> Array:
    return ordered[ordered.searchsorted(keys).clip(max=len(ordered) - 1)] == keys


def _random(nodes: int, chance: float, rng: np.random.Generator) -> Array:
    """Each pair is joined with this chance, by geometric skips: Batagelj and Brandes, Phys. Rev. E 71 (2005)."""
    pairs, last, parts = nodes * (nodes - 1) // 2, -1.0, [np.empty((2, 0), np.int32)]
    mean_skip = -1 / math.log1p(-min(max(chance, 1e-30), 1 - 1e-16))
    while last < pairs:
        skips = np.floor(rng.standard_exponential(min(_BLOCK, int(1.2 * pairs * chance) + 50)) * mean_skip) + 1
        places = last + skips.cumsum()
        places, last = places[: places.searchsorted(pairs)], places[-1]
        later = np.floor(0.5 + np.sqrt(0.25 + 2 * places))
        parts.append(np.array([places - later * (later - 1) / 2, later], np.int32))
    return np.hstack(parts)


def _regular(nodes: int, degree: int, rng: np.random.Generator) -> Array:
    """The keys of a random pairing of stubs, whose loops and repeats are switched away with other edges."""
    if 2 * degree >= nodes:  # switches fail in so dense a graph, and not in its complement
        is_joined = np.triu(np.ones((nodes, nodes), bool), 1).ravel()
        is_joined[_regular(nodes, nodes - 1 - degree, rng)] = False
        return np.flatnonzero(is_joined)
    while True:
        one, other = rng.permutation(np.arange(nodes, dtype=np.int32).repeat(degree)).reshape(2, -1)
        keys = _keys(one, other, nodes)
        for _ in range(_MOST_ROUNDS):
            keys.sort()
            is_bad = (keys % (nodes + 1) == 0) | (np.diff(keys, prepend=-1) == 0)
            if not (bad := np.flatnonzero(is_bad)).size:
                return keys
            partners = rng.choice(len(keys), len(bad), replace=False)
            bad, partners = bad[~is_bad[partners]], partners[~is_bad[partners]]
            a, b = _ends(keys[bad], nodes)
            c, d = rng.permuted(_ends(keys[partners], nodes), axis=0)
            first, second = _keys(a, c, nodes), _keys(b, d, nodes)
            is_good = (a != c) & (b != d) & ~_is_among(first, keys) & ~_is_among(second, keys)
            keys[bad[is_good]], keys[partners[is_good]] = first[is_good], second[is_good]


def _small_world(nodes: int, degree: int, rewire: float, rng: np.random.Generator) -> Array:
    """A ring, of which some edges have one end moved at random: Watts and Strogatz, Nature 393 (1998)."""
    one = np.arange(nodes, dtype=np.int32).repeat(degree // 2)
    other = (one + np.tile(np.arange(1, degree // 2 + 1, dtype=np.int32), nodes)) % nodes
    moving = np.flatnonzero(rng.random(len(one)) < rewire)
    for _ in range(10):  # an edge that finds no free place stays, as only in a dense graph it can
        if not moving.size:
            break
        targets = rng.integers(nodes, size=len(moving), dtype=np.int32)
        keys = _keys(one[moving], targets, nodes)
        distinct, firsts = np.unique(keys, return_index=True)
        free = firsts[(distinct % (nodes + 1) != 0) & ~_is_among(distinct, np.sort(_keys(one, other, nodes)))]
        other[moving[free]], moving = targets[free], np.delete(moving, free)
    return np.array([one, other])


def _scale_free(nodes: int, degree: float, rng: np.random.Generator) -> Array:
    """Each node joins degree / 2 earlier ones, chosen by their degree: Barabási and Albert, Science 286 (1999)."""
    counts = np.diff(np.floor(np.arange(nodes + 1) * degree / 2)).astype(np.int64).clip(max=np.arange(nodes))
    pairs = np.empty((counts.sum(), 2), np.int32)
    attach(counts, pairs.ravel(), np.zeros(nodes, np.int32), rng.integers(2**64, dtype=np.uint64, size=1))
    return pairs.T.copy()


@kernel
def attach(counts: Array, ends: Array, joined_by: Array, stream: Array) -> None:
    """Fill `ends`, two for each edge. A node stands in it as often as its degree, so an even draw prefers the hubs."""
    filled, state = 0, stream[0]
    for node in range(1, len(counts)):
        earlier = filled
        while filled < earlier + 2 * counts[node]:
            state, u = uniform(state)
            other = (filled - earlier) // 2 if counts[node] == node else ends[int(u * earlier)]
            if joined_by[other] != node:
                joined_by[other], ends[filled], ends[filled + 1] = node, other, node
                filled += 2


def _households(nodes: int, size: int, degree: float, rng: np.random.Generator) -> Array:
    """Cliques of neighbouring numbers, of which the last may be smaller, and random edges between them."""
    within = (np.array(np.triu_indices(size, 1))[:, None] + np.arange(0, nodes, size)[:, None]).reshape(2, -1)
    between = _random(nodes, (degree - size + 1) / max(nodes - size, 1), rng)
    parts = within[:, within[1] < nodes].astype(np.int32), between[:, between[0] // size != between[1] // size]
    return np.ascontiguousarray(np.hstack(parts))
