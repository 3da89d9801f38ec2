"""The best plan that a search found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Result, Table
from ztui.results.ensemble import Ensemble
from ztui.results.trajectory import Trajectory


@dataclass(frozen=True)
class Limit:
    """How a plan stands to one of its constraints.

    Attributes:
        holds: Whether the plan keeps it, at the stated risk if there is one.
        binds: Whether it stands in the way of a better plan.
        risk: The share of the runs in which it is broken.
        value: The value of what it compares, such as peak(H) in peak(H) < 500; or its median. None if there is none.

    Example:
        >>> plan = ztui.optimise("sir", vary="beta=0:0.001", maximise="beta", subject_to="peak(I) < 100")
        >>> limit = plan.limits["peak(I) < 100"]
        >>> limit.binds, round(limit.value, 2)
        (True, 100.0)
    """

    holds: bool
    binds: bool
    risk: float
    value: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan(Result):
    """The best values that were found, or the nearest miss. `table()` has one row; or with two aims, the `trade_off`.

    With uncertain values or a stochastic engine, its figures are from runs that the search never saw.

    Attributes:
        best: Each value that was varied, by name. The points of an input are numbered, as contact_1 and contact_2.
        aims: The value of each aim, or its mean, by its text.
        feasible: Whether it keeps every constraint, at the stated risk if there is one.
        risk: The share of the runs in which some constraint is broken, or None if nothing is random.
        risk_interval: The 95% confidence interval of that share, or None.
        interval: The 5% and 95% quantiles of the first aim over the runs, or None if nothing is random.
        runs: How many runs those figures are from.
        undefined: In how many of them an aim has no value.
        limits: A `Limit` for each constraint, by its text.
        on_bounds: "low" or "high" for each value that lies on an end of its range.
        flat: The range of each value that hardly matters, among the plans that are as good.
        schedules: A table of `t` and `value` for each input that was varied.
        trade_off: With two aims, a table of the plans in which one cannot improve unless the other gets worse.
        profiles: For each value, a table of it over its range, the first `aim`, and whether that is `feasible`.
        curves: The names of the curves that the aims and the constraints are about.
        course: The plan's run, or its ensemble.
        baseline: The same without the plan.
        baseline_name: "doing nothing" if that is without the plan's events, or else "as it stands".
        baseline_value: The first aim without the plan, or None if that has no meaning.
        plans_tried: How many plans the search ran.

    Example:
        >>> plan = ztui.optimise("sir", vary="beta=0:0.001", maximise="beta", subject_to="R0 < 2")
        >>> round(plan.best["beta"], 6), plan.feasible
        (0.0002, True)
    """

    best: dict[str, float]
    aims: dict[str, float]
    feasible: bool
    risk: float | None = None
    risk_interval: tuple[float, float] | None = None
    interval: tuple[float, float] | None = None
    runs: int = 1
    undefined: int = 0
    limits: dict[str, Limit] = field(default_factory=dict)
    on_bounds: dict[str, str] = field(default_factory=dict)
    flat: dict[str, tuple[float, float]] = field(default_factory=dict)
    schedules: dict[str, Table] = field(default_factory=dict)
    trade_off: Table = field(default_factory=dict)
    profiles: dict[str, Table] = field(default_factory=dict)
    curves: tuple[str, ...] = ()
    course: Trajectory | Ensemble | None = None
    baseline: Trajectory | Ensemble | None = None
    baseline_name: str = ""
    baseline_value: float | None = None
    plans_tried: int = 0

    @property
    def has_trade_off(self) -> bool:
        """Whether it has two aims that pull apart."""
        return any(len(column) > 1 for column in self.trade_off.values())

    @property
    def value(self) -> float:
        """The value of the first aim."""
        return next(iter(self.aims.values()))

    def table(self) -> Table:
        if self.trade_off:
            return dict(self.trade_off)
        has_two_aims = len(self.aims) > 1
        row = self.best | self.aims if has_two_aims else dict(self.best)
        figures = {"value": None if has_two_aims else self.value, "feasible": int(self.feasible), "risk": self.risk}
        row |= {f"{name}_" if name in row else name: figure for name, figure in figures.items() if figure is not None}
        return {name: np.array([cell]) for name, cell in row.items()}

    def summary(self) -> dict[str, Any]:
        names = ("best", "value", "feasible", "risk", "risk_interval", "interval", "runs", "aims", "on_bounds", "flat")
        more = ("schedules", "trade_off", "baseline_value", "plans_tried")
        limits = {text: vars(limit) for text, limit in self.limits.items()}
        figures = {name: getattr(self, name) for name in (*names, *more)}
        return {**figures, "limits": limits, "finished": self.progress >= 1, **super().summary()}
