"""Places the nodes of a small network for drawing."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ztui.results import Array

_STEPS = 60


def places_of(nodes: int, edges: Array) -> Array:
    """As [2, node] from 0 to 1, for edges [2, edge]."""
    return _places(nodes, edges.astype(np.int64).tobytes())


@lru_cache(maxsize=4)
def _places(nodes: int, edges: bytes) -> Array:
    """By forces, from a ring, with a pull to the middle: Fruchterman and Reingold, Softw. Pract. Exp. 21 (1991)."""
    one, other = np.frombuffer(edges, np.int64).reshape(2, -1)
    is_joined = np.zeros((nodes, nodes), np.float32)
    is_joined[one, other] = is_joined[other, one] = 1
    spacing, rng = 2 / nodes**0.5, np.random.default_rng(0)
    z = (np.exp(2j * np.pi * np.arange(nodes) / nodes) * (1 + 0.05 * rng.standard_normal(nodes))).astype(np.complex64)
    for longest in np.geomspace(0.2, 0.01, _STEPS).tolist():
        apart = z[:, None] - z
        distances = np.abs(apart).clip(1e-4)
        force = (apart * (spacing**2 / distances**2 - is_joined * distances / spacing / 4)).sum(axis=1) - 2 * z
        z += force * (longest / np.abs(force).clip(longest))
    places = np.array([z.real, z.imag], float)
    return (places - places.min(axis=1, keepdims=True)) / np.ptp(places, axis=1, keepdims=True).clip(1e-9)
