"""A run in the planes of two states."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.results.analysis import Equilibrium
from ztui.results.base import Array
from ztui.results.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Plane:
    """The phase plane of two states.

    Attributes:
        x: The name of the state across.
        y: The name of the state upward.
        grid: If the two states form a closed system, the values of x and of y at which `rates` is given.
        rates: The rates of change of x and of y on that grid [2, y, x], per unit of time.

    Example:
        >>> from dataclasses import replace
        >>> plane = ztui.run(replace(ztui.load("sir", planes="S,I"), study="phase")).planes[0]
        >>> plane.x, plane.y
        ('S', 'I')
    """

    x: str
    y: str
    grid: tuple[Array, Array] | None = None
    rates: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Portrait(Trajectory):
    """One run, with the phase planes to draw it in. `ztui.run` returns it for a scenario whose study is "phase".

    Attributes:
        planes: Each `Plane`.
        equilibria: Each `Equilibrium` that was found.

    Example:
        >>> from dataclasses import replace
        >>> portrait = ztui.run(replace(ztui.load("sir"), study="phase"))
        >>> path = portrait["S"], portrait["I"]
    """

    planes: tuple[Plane, ...]
    equilibria: tuple[Equilibrium, ...] = ()
