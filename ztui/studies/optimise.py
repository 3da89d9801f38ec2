"""The best plan: the values that make a measure least or greatest while some conditions hold."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from ztui.analysis.checking import second_route
from ztui.analysis.measures import MeasureEvaluator
from ztui.analysis.optimisation.scoring import Problem
from ztui.execution.background import in_background
from ztui.execution.progress import ProgressTimer, waiting_on
from ztui.results import Plan, Result, Table, Waiting
from ztui.scenario.scenario import Scenario
from ztui.scenario.schedules import point_names, schedules_of
from ztui.studies.checks import CheckedCells, check_runs, of_correction
from ztui.studies.planning.courses import Baseline, baseline_of, course_of, curves_of
from ztui.studies.planning.problem import problem_of
from ztui.studies.planning.search import Found, PlanSearch
from ztui.studies.summaries import plan as summaries

_CHECKED_DRAWS = 8


def optimise(scenario: Scenario) -> Iterator[Result]:
    """Yield the best `Plan` so far as it improves, and last the final one, with its checks."""
    scenario = scenario.seeded()
    problem = yield from problem_of(scenario)
    problem.measure.check()
    diagonal = np.linspace(0, 1, 3)[:, None].repeat(len(problem.space), axis=1)
    measure, step = yield from problem.measure.with_chosen_step(problem.space.values(diagonal))
    problem = replace(problem, measure=measure)
    baseline = yield from baseline_of(problem)
    found = yield from _searched(scenario, problem, baseline)
    if not found.plan:
        yield Result(failure=summaries.why_all_failed(scenario, found.failure))
        return
    check = yield from _checked(problem, found.plan)
    notes = check.notes
    if check.is_corrected:
        first = problem.measure.scenario
        safer = replace(problem, measure=problem.measure.with_scenario(second_route(first, first.sweep.tolerance)))
        found = yield from _searched(scenario, safer, baseline)
        notes = (of_correction("was wrong at the best plan", "the search was made again"),)
    if not found.plan:
        yield Result(failure=summaries.why_all_failed(scenario, found.failure), notes=notes)
        return
    plan = yield from _with_curves(scenario, problem, found.plan, baseline)
    notes = (*summaries.of_plan(problem, plan), *notes, *summaries.of_search(problem, plan, found))
    yield step.stated_in(replace(plan, notes=notes, checked=check.checked))


def _searched(scenario: Scenario, problem: Problem, baseline: Baseline) -> Generator[Result, None, Found]:
    search = PlanSearch(problem)
    timer = ProgressTimer()
    shown: Plan | None = None
    with closing(in_background(search.run)) as work:
        while True:
            try:
                next(work)
            except StopIteration as end:
                return end.value
            plan = search.so_far() if timer.wants_snapshot() else None
            if plan and not (shown and shown.best == plan.best):
                with timer.snapshot():
                    shown = yield from _with_curves(scenario, problem, plan, baseline)
                yield replace(shown, notes=tuple(summaries.of_plan(problem, shown)))
            else:
                yield Waiting(progress=search.progress)


def _checked(problem: Problem, plan: Plan) -> Generator[Waiting, None, CheckedCells]:
    """Check the aims and the constraints' subjects, in the best plan's first runs."""
    count = min(problem.draws.count, _CHECKED_DRAWS)
    varied = {name: np.full(count, value) for name, value in plan.best.items()}
    scenario = problem.measure.scenario
    subjects = (constraint.subject or constraint.margin for constraint in problem.constraints)
    measure = MeasureEvaluator(scenario, *scenario.plan.aims, *subjects)
    return (yield from check_runs(measure, varied | problem.draws.values(np.arange(count)), count))


def _with_curves(scenario: Scenario, problem: Problem, plan: Plan, baseline: Baseline) -> Generator[Result, None, Plan]:
    course = yield from waiting_on(course_of(problem.measure.scenario, plan.best), min(plan.progress, 0.999))
    return replace(
        plan,
        curves=tuple(curves_of(scenario)),
        course=course,
        baseline=baseline.course,
        baseline_name=baseline.name,
        baseline_value=baseline.value,
        schedules=_schedules(scenario, plan),
    )


def _schedules(scenario: Scenario, plan: Plan) -> dict[str, Table]:
    return {
        series.name: {
            "t": np.array(series.times),
            "value": np.array([plan.best[name] for name in point_names(series, scenario.model)]),
        }
        for series in schedules_of(scenario)
    }
