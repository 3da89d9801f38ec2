"""Equilibria, R0 and thresholds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table


@dataclass(frozen=True, eq=False)
class Equilibrium:
    state: dict[str, float]
    free: tuple[str, ...]  # the states that vary along its family
    eigenvalues: Array
    leading: complex  # of those that decide
    stability: str
    moving: tuple[str, ...] = ()  # states that still change there

    def summary(self) -> dict[str, Any]:
        eigenvalues = [[z.real, z.imag] for z in self.eigenvalues]
        moving = {"moving": self.moving} if self.moving else {}
        return {
            "state": self.state,
            "free": self.free,
            "eigenvalues": eigenvalues,
            "stability": self.stability,
        } | moving


@dataclass(frozen=True)
class Threshold:
    value: float
    kind: str  # real at a branch point, hopf, or fold where a pair of equilibria appears or vanishes
    below: str
    above: str
    state: dict[str, float]
    period: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis(Result):
    states: tuple[str, ...]
    equilibria: tuple[Equilibrium, ...]
    balances: tuple[Equilibrium, ...] = ()  # those of them at which a running total, such as the dead, keeps growing
    unsettled: Equilibrium | None = None  # the state of R0, where that is no equilibrium
    conserved: tuple[str, ...] = ()
    R0: float | None = None
    R0_formula: str = ""
    R0_taken_at: str = ""  # the kind of state
    R0_state: dict[str, float] = field(default_factory=dict)
    outlook: str = ""  # how the outcome at the end of the run gives way to another, if it does
    R0_doubt: str = ""  # why there is no number
    new_infections: tuple[str, ...] = ()  # the flows or terms that R0 counts
    searched: str = ""  # the parameter of the threshold search
    thresholds: tuple[Threshold, ...] = ()

    def table(self) -> Table:
        points = self.equilibria
        eigenvalues = np.reshape([each.eigenvalues for each in points], (len(points), len(self.states)))
        states = {name: np.array([each.state[name] for each in points]) for name in self.states}
        verdicts = {"stability": np.array([each.stability for each in points], str)}
        return states | verdicts | eigenvalue_columns(eigenvalues)

    def summary(self) -> dict[str, Any]:
        return {
            "R0": self.R0,
            "R0_formula": self.R0_formula or None,
            "R0_state": self.R0_state or None,
            "R0_doubt": self.R0_doubt or None,
            "new_infections": self.new_infections,
            "thresholds": [each.value for each in self.thresholds],
            "crossings": [vars(each) for each in self.thresholds],
            "equilibria": [each.summary() for each in self.equilibria],
            "balances": [each.summary() for each in self.balances],
            "conserved": self.conserved,
            **super().summary(),
        }


def eigenvalue_columns(eigenvalues: Array) -> Table:
    return {
        f"{name}{number}": part
        for number, column in enumerate(eigenvalues.T, 1)
        for name, part in (("re", column.real), ("im", column.imag))
    }
