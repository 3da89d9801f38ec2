"""A run in the planes of two states."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.results.analysis import Equilibrium
from ztui.results.base import Array
from ztui.results.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Plane:
    """Two states. Where they form a closed system, `rates` holds their rates of change on the `grid`."""

    x: str
    y: str
    grid: tuple[Array, Array] | None = None
    rates: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Portrait(Trajectory):
    planes: tuple[Plane, ...]
    equilibria: tuple[Equilibrium, ...] = ()
