"""Places the nodes of a small network for drawing."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ztui.results import Array

_STEPS = 60


def places_of(nodes: int, edges: Array) -> Array:
    """Return the nodes' coordinates [2, node], from 0 to 1, for a graph with these edges [2, edge]."""
    return _places(nodes, edges.astype(np.int64).tobytes())


@lru_cache(maxsize=4)
def _places(nodes: int, edges: bytes) -> Array:
    """A force-directed layout, with a pull to the middle: Fruchterman and Reingold, Softw. Pract. Exp. 21 (1991)."""
    one, other = np.frombuffer(edges, np.int64).reshape(2, -1)
    is_joined = np.zeros((nodes, nodes), np.float32)
    is_joined[one, other] = is_joined[other, one] = 1
    spacing = 2 / nodes**0.5
    # Points are complex numbers. They start near a ring.
    ring = np.exp(2j * np.pi * np.arange(nodes) / nodes)
    z = (ring * (1 + 0.05 * np.random.default_rng(0).standard_normal(nodes))).astype(np.complex64)
    for longest_move in np.geomspace(0.2, 0.01, _STEPS).tolist():
        apart = z[:, None] - z
        distances = np.abs(apart).clip(1e-4)
        repulsion = spacing**2 / distances**2
        attraction = is_joined * distances / spacing / 4
        force = (apart * (repulsion - attraction)).sum(axis=1) - 2 * z
        z += force * (longest_move / np.abs(force).clip(longest_move))
    places = np.array([z.real, z.imag], float)
    return (places - places.min(axis=1, keepdims=True)) / np.ptp(places, axis=1, keepdims=True).clip(1e-9)
