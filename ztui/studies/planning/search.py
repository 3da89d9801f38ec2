"""The steps from a problem to its best plan, or to the trade-off between its two aims. They run without yielding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ztui.analysis.confidence import wilson_interval
from ztui.analysis.measures import Findings
from ztui.analysis.optimisation import shape
from ztui.analysis.optimisation.risk import calibrated
from ztui.analysis.optimisation.scoring import Problem, Runs, Scorer
from ztui.analysis.optimisation.search import Goal, Search
from ztui.execution.pool import pool_of
from ztui.results import Array, Limit, Plan, Table
from ztui.studies.planning.problem import effort_for, fresh_count

_CALIBRATION, _FRESH = 1, 2  # streams of draws
_TRADE_OFF_PLANS = 11
_BINDING_SHARE = 0.02  # of the risk, which a constraint must take up to bind
_GLOBAL_SHARE = 0.7  # of the work for one goal


class Found(NamedTuple):
    """What a search ends with. `plan` is None if every plan failed."""

    plan: Plan | None
    findings: Findings  # of the best plan's own runs
    failure: str  # of some run of some plan
    failed: int  # plans


class PlanSearch:
    """Searches on one thread, while another may ask for its `progress` and its best plan `so_far`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._search: Search | None = None
        self._goals = 1 if len(problem.signs) == 1 else 1 + _TRADE_OFF_PLANS
        self._goals_done = 0
        self._texts = [str(aim) for aim in problem.measure.scenario.plan.aims]

    @property
    def progress(self) -> float:
        share = _GLOBAL_SHARE * self._search.progress if self._search else 0.0
        return min((self._goals_done + share) / self._goals, 0.999)

    def so_far(self) -> Plan | None:
        """Return the best plan yet for the first aim, with its figures under the search's own draws."""
        search = self._search
        if not search or not search.count:
            return None
        point, scores = search.best(Goal())
        if np.isnan(scores.aims).any():
            return None
        return Plan(
            best=self._values(point),
            aims=dict(zip(self._texts, (scores.aims[0] * self.problem.signs).tolist())),
            feasible=bool(Goal().is_feasible(scores)[0]),
            runs=self.problem.draws.count,
            plans_tried=search.count,
            progress=self.progress,
        )

    def run(self, check: Callable[[], None]) -> Found:
        """Do the whole search. `check` is called often, and may raise to stop it."""
        problem = self.problem
        scenario = problem.measure.scenario
        with pool_of(scenario.resources) as workers:
            scorer = Scorer(problem, workers, check)
            search = Search(scorer, len(problem.space), effort_for(problem), np.random.default_rng(scenario.seed))
            self._search = search
            search.explore(problem.space.point(scenario.start()))
            if scorer.failed == search.count:
                return Found(None, scorer.findings, scorer.findings.failure, scorer.failed)
            goal = Goal()
            point = self._best(search, scorer, goal)
            trade_off: Table = {}
            if len(problem.signs) == 2 and goal.is_feasible(search.best(goal)[1])[0]:
                goal, point, trade_off = self._trade_off(search, scorer, point)
            profiles = shape.profiles(search, problem.space, point)
            is_binding = shape.binding(search, problem.space, goal, search.best(goal)[0])
            failure = scorer.findings.failure
            scorer.findings = Findings()
            runs = scorer.runs(point[None], problem.other_draws(_FRESH, fresh_count(problem)))
        plan = self._plan_at(point, runs, is_binding)
        noise = 0.0
        if scenario.is_random and runs.aims.shape[1] > 1:
            noise = float(np.nanstd(runs.aims[0, :, 0])) / problem.draws.count**0.5
        plan = replace(
            plan,
            flat=shape.flat_ranges(search, problem.space, goal, noise) if plan.feasible else {},
            trade_off=trade_off,
            profiles={name: self._profile_table(name, profile) for name, profile in profiles.items()},
            plans_tried=search.count,
        )
        return Found(plan, scorer.findings, failure, scorer.failed)

    def _best(self, search: Search, scorer: Scorer, goal: Goal, share: float = 1.0) -> Array:
        problem = self.problem
        search.evolve(goal, share)
        if share == 1:
            search.descend_from_afar(goal)
            shape.profiles(search, problem.space, search.best(goal)[0])  # one value alone may find a bound
        search.polish_fully(goal)
        point = search.best_on_faces(goal)
        if problem.is_chance.any():
            point = calibrated(search, scorer, goal, problem.other_draws(_CALIBRATION, fresh_count(problem)))
        search.progress = 0.0
        self._goals_done += 1
        return point

    def _trade_off(self, search: Search, scorer: Scorer, first: Array) -> tuple[Goal, Array, Table]:
        """Make the first aim least under each of some caps on the second (Haimes, Lasdon and Wismer 1971).

        Return the goal and the point of the most even compromise, and the table of all that none beats on both aims.
        """
        problem = self.problem
        least_second = self._best(search, scorer, Goal(aim=1))
        ends = search.score(np.array([least_second, first])).aims[:, 1]
        scale = search.aim_spread(1)
        caps = np.linspace(ends[0], ends[1], _TRADE_OFF_PLANS) + 1e-7 * scale
        goals = [Goal(cap=cap, cap_scale=scale) for cap in caps]
        points = np.array([*(self._best(search, scorer, goal, 0.25) for goal in goals[:-1]), first])
        draws = problem.other_draws(_FRESH, fresh_count(problem))
        plans = [self._plan_at(point, scorer.runs(point[None], draws), None) for point in points]
        aims = np.array([list(plan.aims.values()) for plan in plans]) * problem.signs
        kept = _unbeaten(aims, np.array([plan.feasible for plan in plans]))
        if not kept.size:
            return Goal(), first, {}
        shortfalls = (aims[kept] - aims[kept].min(axis=0)) / np.maximum(np.ptp(aims[kept], axis=0), 1e-300)
        even = kept[np.hypot(*shortfalls.T).argmin()]
        rows = [plans[index].table() for index in kept]
        return goals[even], points[even], {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}

    def _values(self, point: Array) -> dict[str, float]:
        return {name: float(values[0]) for name, values in self.problem.space.values(point[None]).items()}

    def _profile_table(self, name: str, profile: shape.Profile) -> Table:
        return {
            "value": self.problem.space.values(profile.points)[name],
            "aim": profile.scores.aims[:, 0] * self.problem.signs[0],
            "feasible": Goal().is_feasible(profile.scores),
        }

    def _plan_at(self, point: Array, runs: Runs, is_binding: Array | None) -> Plan:
        """Return the plan with its figures from these runs. It is feasible unless they show its risk to be too high."""
        problem = self.problem
        risk = problem.levels[0]
        aims = runs.aims[0]
        is_broken = runs.is_broken[0]
        count = len(aims)
        subjects = iter(runs.subjects[0].T)
        is_risk_used = is_broken.any(axis=1).mean() > risk / 2
        limits = {}
        for index, constraint in enumerate(problem.constraints):
            broken = int(is_broken[:, index].sum())
            is_chance = problem.is_chance[index]
            binds = is_binding is not None and is_binding[index]
            limits[str(constraint)] = Limit(
                holds=wilson_interval(broken, count)[0] <= risk if is_chance else not broken,
                binds=bool(binds or (is_chance and is_risk_used and broken > _BINDING_SHARE * risk * count)),
                risk=broken / count,
                value=float(np.median(next(subjects))) if constraint.subject else None,
            )
        broken = int(is_broken.any(axis=1).sum())
        has_risk = count > 1 and bool(limits)
        risk_interval = wilson_interval(broken, count) if has_risk else None
        defined = aims[np.isfinite(aims).all(axis=1)]
        if not len(defined):
            defined = np.full((1, aims.shape[1]), np.nan)
        low, high = np.quantile(defined[:, 0], [0.05, 0.95]).tolist()
        means = np.where(np.ptp(defined, axis=0) == 0, defined[0], defined.mean(axis=0))  # a sum would round
        normalised = problem.space.normalised(point[None])[0]
        return Plan(
            best=self._values(point),
            aims=dict(zip(self._texts, means.tolist())),
            feasible=all(limit.holds for limit in limits.values()) and (not risk_interval or risk_interval[0] <= risk),
            risk=broken / count if has_risk else None,
            risk_interval=risk_interval,
            interval=(low, high) if count > 1 else None,
            runs=count,
            undefined=int((~np.isfinite(aims).all(axis=1)).sum()),
            limits=limits,
            on_bounds={
                name: "low" if x < 0.5 else "high"
                for name, x in zip(problem.space.names, normalised)
                if min(x, 1 - x) < 1e-7
            },
        )


def _unbeaten(aims: Array, is_feasible: Array) -> Array:
    """Return the indices of the feasible plans [plan, aim] that no other beats on both aims, by their first aim."""
    tolerance = 1e-6 * (np.ptp(aims[:, 1]) + abs(aims[0, 1]))
    kept: list[int] = []
    for index in np.lexsort((aims[:, 1], aims[:, 0])).tolist():
        if is_feasible[index] and (not kept or aims[index, 1] < aims[kept[-1], 1] - tolerance):
            kept.append(index)
    return np.array(kept, int)
