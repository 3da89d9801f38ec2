"""Quasi-random draws of a scenario's uncertain values, of which any can be had by its number.

They are scrambled Sobol points from SciPy (Owen, J. Complexity 14, 1998), in blocks that are scrambled apart. So memory
does not grow with their number, and they do not depend on how the work is divided.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ztui.inference.priors import TruncatedPrior
from ztui.results import Array, Note

_LARGEST_BLOCK = 2**14
_BITS = 30


@dataclass(frozen=True, eq=False)
class Factor:
    """What one coordinate of a point decides: a value with a `distribution`, or a row of a `table` of draws."""

    label: str
    distribution: TruncatedPrior | None = None
    table: Mapping[str, Array] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.table) if self.table else (self.label,)

    def values(self, coordinates: Array) -> dict[str, Array]:
        """Return each of its values at these coordinates, which lie between 0 and 1."""
        if self.distribution:
            bounds = self.distribution.low, self.distribution.high
            return {self.label: self.distribution.quantile(coordinates).clip(*bounds)}
        assert self.table
        return {name: column[(coordinates * len(column)).astype(int)] for name, column in self.table.items()}


@dataclass(frozen=True, eq=False)
class Draws:
    """The draws of some independent factors.

    Attributes:
        count: How many draws the study takes.
        stream: Draws in another stream are independent of these.
        fixed: Values that are the same in all draws. They come before those of the factors.
        left_out: Names that are not drawn after all, since the study sets them. The others keep their draws.
        notes: On how they were read and cut.
    """

    factors: tuple[Factor, ...]
    seed: int
    count: int
    fixed: Mapping[str, float]
    stream: int = 0
    left_out: frozenset[str] = frozenset()
    notes: tuple[Note, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the values that differ among the draws."""
        names = dict.fromkeys(name for factor in self.factors for name in factor.names)
        return tuple(name for name in names if name not in self.left_out and name not in self.fixed)

    def without(self, names: Collection[str]) -> Draws:
        return replace(self, left_out=self.left_out.union(names))

    def points(self, numbers: Array, copies: int = 1) -> Array:
        """Return the numbered points of the unit cube [coordinate, draw], with `copies` coordinates for each factor."""
        dimensions = copies * len(self.factors)
        size = min(2 ** math.ceil(math.log2(max(self.count, 2))), _LARGEST_BLOCK)
        blocks, places = np.divmod(numbers, size)
        points = np.empty((dimensions, len(numbers)))
        for block in np.unique(blocks).tolist() if dimensions else ():
            is_in_block = blocks == block
            points[:, is_in_block] = _block(self.seed, self.stream, block, dimensions, size)[:, places[is_in_block]]
        return points

    def at(self, points: Array) -> dict[str, Array]:
        """Return each value [draw] at points [factor, draw] of the unit cube."""
        values: dict[str, Array] = {}
        for factor, coordinates in zip(self.factors, points):
            values |= factor.values(coordinates)
        values |= {name: np.full(points.shape[1], value) for name, value in self.fixed.items()}
        return {name: column for name, column in values.items() if name not in self.left_out}

    def values(self, numbers: Array) -> dict[str, Array]:
        """Return each value [draw] in the numbered draws."""
        return self.at(self.points(numbers))


@lru_cache(maxsize=4)
def _block(seed: int, stream: int, block: int, dimensions: int, size: int) -> Array:
    from scipy.stats import qmc  # it is slow to import

    sobol = qmc.Sobol(dimensions, bits=_BITS, seed=np.random.default_rng([seed, stream, block]))
    return sobol.random(size).T + 0.5 ** (_BITS + 1)  # never 0, where a quantile is infinite
