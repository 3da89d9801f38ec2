"""A bifurcation diagram."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ztui.results.analysis import Analysis
from ztui.results.base import Array, Table


@dataclass(frozen=True, eq=False)
class Branch:
    """Equilibria, in the order in which they follow one another."""

    values: Array  # [point]: of the parameter
    states: Array  # [state, point]
    stability: tuple[str, ...]  # [point]


@dataclass(frozen=True, eq=False)
class Cycle:
    """The periodic orbits that begin at one Hopf point."""

    values: Array  # [orbit]: of the parameter
    periods: Array
    least: Array  # [state, orbit]
    greatest: Array
    starts: Array  # [state, orbit]: a point on each
    is_stable: Array
    end: str  # range, hopf, homoclinic where the period grows without bound, or "" where they were lost


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagram(Analysis):
    """The analysis at the model's own values, and the branches along the parameter `searched`."""

    span: tuple[float, float] = (0.0, 1.0)
    branches: tuple[Branch, ...] = ()
    cycles: tuple[Cycle, ...] = ()

    @property
    def analysis(self) -> Analysis:
        return Analysis(**{each.name: getattr(self, each.name) for each in fields(Analysis)})

    def table(self) -> Table:
        """The stable cycles follow the equilibria, with their least and their greatest values as a branch each."""
        branches = [*self.branches] + [
            Branch(cycle.values[cycle.is_stable], states[:, cycle.is_stable], (label,) * int(cycle.is_stable.sum()))
            for cycle in self.cycles
            for label, states in (("cycle min", cycle.least), ("cycle max", cycle.greatest))
            if cycle.is_stable.any()
        ]
        columns = [
            ("branch", np.repeat(np.arange(len(branches)) + 1, [len(each.values) for each in branches])),
            (self.searched, np.concatenate([[], *(each.values for each in branches)])),
            *zip(self.states, np.hstack([np.empty((len(self.states), 0)), *(each.states for each in branches)])),
            ("stability", np.array([word for each in branches for word in each.stability], str)),
        ]
        table: Table = {}
        for name, column in columns:  # the parameter may be a state's starting value
            table[name + ("_" if name in table else "")] = column
        return table

    def summary(self) -> dict[str, Any]:
        cycles = [
            {
                "values": each.values,
                "periods": each.periods,
                "stable": each.is_stable,
                "min": dict(zip(self.states, each.least)),
                "max": dict(zip(self.states, each.greatest)),
            }
            for each in self.cycles
        ]
        return {"parameter": self.searched, "columns": self.table(), "cycles": cycles, **super().summary()}
