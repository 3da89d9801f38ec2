"""A bifurcation diagram."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ztui.results.analysis import Analysis
from ztui.results.base import Array, Table


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of equilibria, with its points in order along the curve.

    Attributes:
        values: The parameter's value [point]. It turns back at a fold.
        states: The equilibria [state, point], with the states in the order of the diagram's `states`.
        stability: Each point's stability, such as "stable" or "unstable".

    Example:
        >>> branch = ztui.bifurcate("backward", x="beta=0:1").branches[0]
        >>> sorted(set(branch.stability) & {"stable", "unstable"})
        ['stable', 'unstable']
    """

    values: Array
    states: Array
    stability: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Cycle:
    """The family of periodic orbits that begins at one Hopf point.

    Attributes:
        values: The parameter's value [orbit].
        periods: The period [orbit], in the model's time.
        least: Each state's least value on the orbit [state, orbit].
        greatest: Each state's greatest value on the orbit [state, orbit].
        starts: One point on each orbit [state, orbit].
        is_stable: Whether the orbit attracts [orbit].
        end: Why the family ends: "range" at the end of the range, "hopf" at another Hopf point, "homoclinic" where the
            period grows without bound, or "" where the orbits could not be followed.

    Example:
        >>> cycle = ztui.bifurcate("hopf").cycles[0]
        >>> stable_periods = cycle.periods[cycle.is_stable]
    """

    values: Array
    periods: Array
    least: Array
    greatest: Array
    starts: Array
    is_stable: Array
    end: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagram(Analysis):
    """A bifurcation diagram along the parameter `searched`, with the analysis at the model's own values.

    Attributes:
        span: The least and the greatest value of the parameter.
        branches: Each `Branch` of equilibria.
        cycles: A `Cycle` for each family of periodic orbits.

    Example:
        >>> diagram = ztui.bifurcate("backward", x="beta=0:1")
        >>> diagram.searched, diagram.span
        ('beta', (0.0, 1.0))
    """

    span: tuple[float, float] = (0.0, 1.0)
    branches: tuple[Branch, ...] = ()
    cycles: tuple[Cycle, ...] = ()

    @property
    def analysis(self) -> Analysis:
        return Analysis(**{field.name: getattr(self, field.name) for field in fields(Analysis)})

    def table(self) -> Table:
        """Return a row for each point of each branch. A stable cycle is two more branches: its minima and maxima."""
        branches = [*self.branches, *self._cycle_branches()]
        lengths = [len(branch.values) for branch in branches]
        no_states = np.empty((len(self.states), 0))
        states = np.hstack([no_states, *(branch.states for branch in branches)])
        columns = [
            ("branch", np.repeat(np.arange(len(branches)) + 1, lengths)),
            (self.searched, np.concatenate([[], *(branch.values for branch in branches)])),
            *zip(self.states, states),
            ("stability", np.array([word for branch in branches for word in branch.stability], str)),
        ]
        table: Table = {}
        for name, column in columns:
            if name in table:  # the parameter may be a state's starting value
                name += "_"
            table[name] = column
        return table

    def _cycle_branches(self) -> list[Branch]:
        branches = []
        for cycle in self.cycles:
            stable = cycle.is_stable
            if not stable.any():
                continue
            for label, states in (("cycle min", cycle.least), ("cycle max", cycle.greatest)):
                branches.append(Branch(cycle.values[stable], states[:, stable], (label,) * int(stable.sum())))
        return branches

    def summary(self) -> dict[str, Any]:
        cycles = [
            {
                "values": cycle.values,
                "periods": cycle.periods,
                "stable": cycle.is_stable,
                "min": dict(zip(self.states, cycle.least)),
                "max": dict(zip(self.states, cycle.greatest)),
            }
            for cycle in self.cycles
        ]
        return {"parameter": self.searched, "columns": self.table(), "cycles": cycles, **super().summary()}
