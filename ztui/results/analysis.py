"""Equilibria, R0 and thresholds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table
from ztui.results.trajectory import Spread


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at which the model is at rest, with its stability.

    Attributes:
        state: The value of each state, by name.
        free: If it is one of a family of equilibria, the states that vary along the family.
        eigenvalues: The Jacobian's complex eigenvalues [state], per unit of time, with the largest real part first.
        leading: The eigenvalue that decides the stability. Zeros due to a family or a conserved total do not count.
        stability: "stable", "unstable", "neutral" or "cannot be linearised here".
        moving: The states that still change there, such as a running total of deaths.

    Example:
        >>> equilibrium = ztui.analyse("sir").equilibria[0]
        >>> equilibrium.state["I"], equilibrium.eigenvalues.shape
        (0.0, (3,))
    """

    state: dict[str, float]
    free: tuple[str, ...]
    eigenvalues: Array
    leading: complex
    stability: str
    moving: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "state": self.state,
            "free": self.free,
            "eigenvalues": [[z.real, z.imag] for z in self.eigenvalues],
            "stability": self.stability,
        }
        if self.moving:
            summary["moving"] = self.moving
        return summary


@dataclass(frozen=True)
class Threshold:
    """A value of a parameter at which an equilibrium changes its stability, appears or vanishes.

    Attributes:
        value: The parameter's value.
        kind: "real" at a branch point, "hopf" at a Hopf point, or "fold" where two equilibria appear or vanish.
        below: The equilibrium's stability just below the value, or "gone" if it does not exist there.
        above: Its stability just above the value, or "gone".
        state: The equilibrium at the value, by state.
        period: At a Hopf point, the period of the oscillation, in the model's time.

    Example:
        >>> fold = ztui.analyse("backward", threshold="beta=0:1").thresholds[0]
        >>> fold.kind, fold.below
        ('fold', 'gone')
    """

    value: float
    kind: str
    below: str
    above: str
    state: dict[str, float]
    period: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis(Result):
    """A model's equilibria, R0 and thresholds. `table()` has a row for each equilibrium.

    Attributes:
        states: The names of the states.
        equilibria: Each `Equilibrium` that was found.
        balances: Those of them at which a running total, such as the dead, keeps growing.
        unsettled: The state at which R0 is taken, as an `Equilibrium`, if the model is not at rest there.
        conserved: Each conserved total, as text.
        R0: The basic reproduction number, or None if it cannot be given.
        R0_formula: R0 in terms of the parameters, or "".
        R0_taken_at: The kind of state at which R0 is taken, in words.
        R0_state: That state's values, by name.
        outlook: A sentence on how the outcome at the end of the run later gives way to another, or "".
        R0_doubt: Why R0 is None, or "".
        new_infections: The flows or terms that R0 counts as new infections.
        searched: The parameter along which thresholds were sought, or "".
        thresholds: Each `Threshold` along it.
        R0_spread: With uncertain values, the `Spread` of R0 over their draws.

    Example:
        >>> analysis = ztui.analyse("sir", beta=0.0005)
        >>> analysis.states, round(analysis.R0, 2)
        (('S', 'I', 'R'), 5.0)
    """

    states: tuple[str, ...]
    equilibria: tuple[Equilibrium, ...]
    balances: tuple[Equilibrium, ...] = ()
    unsettled: Equilibrium | None = None
    conserved: tuple[str, ...] = ()
    R0: float | None = None
    R0_formula: str = ""
    R0_taken_at: str = ""
    R0_state: dict[str, float] = field(default_factory=dict)
    outlook: str = ""
    R0_doubt: str = ""
    new_infections: tuple[str, ...] = ()
    searched: str = ""
    thresholds: tuple[Threshold, ...] = ()
    R0_spread: Spread | None = None

    def table(self) -> Table:
        points = self.equilibria
        count = len(points[0].eigenvalues) if points else len(self.states)  # hidden stages add to them
        eigenvalues = np.reshape([point.eigenvalues for point in points], (len(points), count))
        states = {name: np.array([point.state[name] for point in points]) for name in self.states}
        verdicts = {"stability": np.array([point.stability for point in points], str)}
        return states | verdicts | eigenvalue_columns(eigenvalues)

    def summary(self) -> dict[str, Any]:
        return {
            "R0": self.R0,
            "R0_formula": self.R0_formula or None,
            "R0_state": self.R0_state or None,
            "R0_doubt": self.R0_doubt or None,
            "R0_spread": self.R0_spread and vars(self.R0_spread),
            "new_infections": self.new_infections,
            "thresholds": [threshold.value for threshold in self.thresholds],
            "crossings": [vars(threshold) for threshold in self.thresholds],
            "equilibria": [equilibrium.summary() for equilibrium in self.equilibria],
            "balances": [balance.summary() for balance in self.balances],
            "conserved": self.conserved,
            **super().summary(),
        }


def eigenvalue_columns(eigenvalues: Array) -> Table:
    """Return the columns re1, im1, re2, im2 and so on, from complex eigenvalues [row, eigenvalue]."""
    columns = {}
    for number, column in enumerate(eigenvalues.T, 1):
        columns[f"re{number}"] = column.real
        columns[f"im{number}"] = column.imag
    return columns
