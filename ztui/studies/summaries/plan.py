"""The log's sentences on a plan."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ztui.model.expressions import ZERO, Call, Expression, Name, names_in, rewrite
from ztui.model.groups import base_name, base_names
from ztui.model.model import Model
from ztui.model.text import percent
from ztui.model.words import quantity_in_words
from ztui.results import Limit, Note, NoteKind, Plan, Worded
from ztui.scenario.notations.measures import Measure, calls_over_time
from ztui.scenario.notations.planning import Constraint
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import choice_in_words, value_in_words
from ztui.studies.summaries.individuals import of_individuals
from ztui.studies.summaries.sweep import of_findings, why_undefined
from ztui.studies.summaries.uncertainty import of_draws

if TYPE_CHECKING:
    from ztui.analysis.optimisation.scoring import Problem
    from ztui.studies.planning.search import Found

_MOST_NAMED = 6
_LONGEST_AIM = 40  # letters
_NEAR_THE_END = 0.95  # of the run
_CLEAR_RISE = 0.02  # of the curve's greatest value


def why_all_failed(scenario: Scenario, failure: str) -> str:
    """Return the reason for a search that has no plan to give."""
    reason = failure or why_undefined(scenario.plan.aims[0]) or "The aim is undefined in some run of each."
    return f"No plan in these ranges has a value. {reason}"


def of_plan(problem: Problem, plan: Plan) -> Iterator[Note]:
    """Give the plan, what it achieves, and how it stands to its constraints and its ranges."""
    scenario = problem.measure.scenario
    values = Worded(plan.best, _values_in_words(scenario, plan))
    aims = Worded(plan.aims, _aims_in_words(scenario, plan))
    if plan.progress < 1:
        lead = "Best so far" if plan.feasible else "Nearest miss so far"
        yield Note.answer(NoteKind.PLAN, lead + ": {values}.{aims}", values=values, aims=aims)
        return
    if not plan.feasible:
        template = "No plan was found that keeps the limits. The nearest miss is {values}.{aims}"
    elif plan.has_trade_off:
        template = "The aims pull apart. The most even compromise is {values}.{aims}"
    else:
        template = "Best: {values}.{aims}"
    yield Note.answer(NoteKind.PLAN, template, values=values, aims=aims)
    if plan.risk is not None:
        yield _of_risk(scenario, plan)
    for constraint in problem.constraints:
        yield _of_limit(scenario, constraint, plan.limits[str(constraint)], plan.runs > 1)
    yield from _of_bounds(problem, plan)
    if plan.flat:
        ranges = [_range_in_words(scenario, name, ends) for name, ends in plan.flat.items()]
        template = "The best is flat: other plans do as well, with {ranges}."
        yield Note.warning(NoteKind.OPTIMUM, template, ranges=Worded(plan.flat, _some(ranges)))


def _some(parts: list[str]) -> str:
    more = f" and {len(parts) - _MOST_NAMED} more" if len(parts) > _MOST_NAMED else ""
    return ", ".join(parts[:_MOST_NAMED]) + more


def _values_in_words(scenario: Scenario, plan: Plan) -> str:
    return _some([_choice(scenario, name, value) for name, value in plan.best.items()])


def _choice(scenario: Scenario, name: str, value: float) -> str:
    return f"{scenario.model.label(name)} = {choice_in_words(scenario, name, value)}"


def _range_in_words(scenario: Scenario, name: str, ends: tuple[float, float]) -> str:
    low, high = (value_in_words(scenario, name, end, 3) for end in ends)
    return f"{scenario.model.label(name)} from {low} to {high}"


def _aim_in_words(scenario: Scenario, aim: Measure) -> str:
    aims = scenario.plan.aims
    ordinal = "first" if aim == aims[0] else "second"
    by_place = "the aim" if len(aims) == 1 else f"the {ordinal} aim"
    return quantity_in_words(aim.expression, scenario.model, str(aim) if len(str(aim)) <= _LONGEST_AIM else by_place)


def _aims_in_words(scenario: Scenario, plan: Plan) -> str:
    parts = []
    for aim, value in zip(scenario.plan.aims, plan.aims.values()):
        if str(aim) in plan.best:
            continue
        figure = (
            percent(value) if aim.is_condition and plan.runs > 1 else value_in_words(scenario, aim.expression, value)
        )
        if aim.is_time_when and value >= scenario.run.t_end:
            figure = "not within the run"
        is_certain = not plan.interval or math.isclose(*plan.interval, rel_tol=1e-6)
        mean = "" if is_certain or aim.is_condition else " on average"
        parts.append(f"{_aim_in_words(scenario, aim)} is {figure}{mean}")
    if plan.baseline_value is not None and len(parts) == len(plan.aims) == 1 and not scenario.plan.subject_to:
        without = value_in_words(scenario, scenario.plan.aims[0].expression, plan.baseline_value)
        parts[0] += f", against {without} {plan.baseline_name}"
    return f" Then {', and '.join(parts)}." if parts else ""


def _of_risk(scenario: Scenario, plan: Plan) -> Note:
    assert plan.risk is not None
    assert plan.risk_interval
    low, high = plan.risk_interval
    template = "A limit is broken in {risk} of {runs:#fresh run} (95% interval {low} to {high}); {allowed} is allowed."
    shares = {"risk": plan.risk, "low": low, "high": high, "allowed": scenario.plan.risk}
    worded = {name: Worded(share, percent(share)) for name, share in shares.items()}
    make = Note.answer if plan.risk <= scenario.plan.risk else Note.warning
    return make(NoteKind.CONSTRAINT, template, runs=plan.runs, **worded)


def _of_limit(scenario: Scenario, constraint: Constraint, limit: Limit, is_random: bool) -> Note:
    detail = ""
    if is_random and 0 < limit.risk < 1:
        detail = f": it fails in {percent(limit.risk)} of runs"
    elif constraint.subject and limit.value is not None:
        figure = value_in_words(scenario, constraint.subject.expression, limit.value)
        detail = f": {'typically ' if is_random else ''}{constraint.subject} is {figure}"
        if isinstance(constraint.subject.expression, Name) and constraint.subject.needs_runs(scenario.model, ()):
            detail += " at the end"
    values = {"limit": str(constraint), "detail": Worded(limit.value, detail)}
    if not limit.holds:
        return Note.warning(NoteKind.CONSTRAINT, "{limit} is broken{detail}. Widen a range, or ease it.", **values)
    if limit.binds:
        return Note.answer(NoteKind.CONSTRAINT, "{limit} binds{detail}.", **values)
    return Note.detail(NoteKind.CONSTRAINT, "{limit} does not bind{detail}.", **values)


def _of_bounds(problem: Problem, plan: Plan) -> Iterator[Note]:
    """Name the values on an end of their range. It is a warning unless that is 0, a bound, or the present value."""
    model = problem.measure.scenario.model
    shares = {name for decision in problem.space.decisions if decision.is_shares for name in decision.names}
    start = problem.measure.scenario.start()
    at_range: list[str] = []
    at_model: list[str] = []
    for name, side in plan.on_bounds.items():
        if name in plan.flat or (name in shares and side == "high"):
            continue
        quantity = model.quantities[name]
        is_own_bound = name in shares or plan.best[name] in (quantity.low, quantity.high, 0, start[name])
        words = _choice(problem.measure.scenario, name, plan.best[name])
        (at_model if is_own_bound else at_range).append(words)
    if at_range:
        template = "The plan is on a bound, with {values}. A wider range may do better."
        yield Note.warning(NoteKind.OPTIMUM, template, values=Worded(plan.on_bounds, _some(at_range)))
    if at_model:
        template = "The plan is on a bound, with {values}."
        yield Note.detail(NoteKind.OPTIMUM, template, values=Worded(plan.on_bounds, _some(at_model)))


def _of_changed_values(problem: Problem) -> Iterator[Note]:
    """Warn where a measure reads a varied value that the run changes, since it then reads it at the end."""
    scenario = problem.measure.scenario
    measures = (*scenario.plan.aims, *problem.constraints)
    over_time: dict[Expression, Expression] = {
        part: ZERO for one in measures for part in calls_over_time(one.expression)
    }
    at_end = names_in(*(rewrite(one.expression, over_time.get) for one in measures))
    changed = [name for name in problem.space.names if name in at_end & scenario.model.changing(scenario.events)]
    if changed:
        template = "In the aim and the limits, {names} means the value at the end of the run, and not the one chosen."
        yield Note.warning(NoteKind.MODEL_DOUBT, template, names=changed[:_MOST_NAMED])


def _states_that_can_fall(model: Model) -> tuple[str, ...]:
    return base_names(name for flow in model.flows for name, count in flow.change.items() if count < 0)


def _of_later_peaks(problem: Problem, plan: Plan) -> Iterator[Note]:
    """Warn of a peak that the plan may only have put off until after the run."""
    scenario = problem.measure.scenario
    if not plan.course:
        return
    columns = plan.course.table()
    calls = (part for one in (*scenario.plan.aims, *problem.constraints) for part in calls_over_time(one.expression))
    peaks = [part.arguments[0] for part in calls if part.function == "peak" and len(part.arguments) == 1]
    drained = _states_that_can_fall(scenario.model)
    for name in dict.fromkeys(peak.name for peak in peaks if isinstance(peak, Name)):
        curve = columns.get(f"{name}_q95", columns.get(name))
        if curve is None or base_name(name) not in drained:
            continue
        last_rise = curve[-1] - curve[int(_NEAR_THE_END * (len(curve) - 1))]
        if last_rise > _CLEAR_RISE * curve.max():
            template = "{name} is still rising at the end, so its peak may only be put off. Raise --t-end."
            yield Note.warning(NoteKind.PEAK, template, name=Worded(name, scenario.model.label(name)))


def _of_limits_at_end(problem: Problem) -> Iterator[Note]:
    """Warn of an upper limit on a state that can fall again, which may have been meant for its peak."""
    drained = _states_that_can_fall(problem.measure.scenario.model)
    for constraint in problem.constraints:
        match constraint.expression:
            case Call("<" | "<=", (Name(name), _)) | Call(">" | ">=", (_, Name(name))) if base_name(name) in drained:
                template = "{limit} is checked at the end of the run only. For all of it, limit peak({name})."
                yield Note.detail(NoteKind.CONSTRAINT, template, limit=str(constraint), name=name)


def of_search(problem: Problem, plan: Plan, found: Found) -> Iterator[Note]:
    """Say what went wrong on the way, and how the plan was found."""
    scenario = problem.measure.scenario
    if plan.undefined:
        template = "The plan has no value in {undefined} of {runs:#fresh run}, which its mean leaves out. {reason}"
        reason = found.findings.failure or "The aim is undefined there."
        yield Note.warning(NoteKind.FAILED_RUNS, template, undefined=plan.undefined, runs=plan.runs, reason=reason)
    if found.failed:
        reason = found.failure or why_undefined(scenario.plan.aims[0]) or "The aim is undefined there."
        template = "{failed} of {plans:#plan} had no value, and were passed over. {reason}"
        yield Note.warning(NoteKind.FAILED_RUNS, template, failed=found.failed, plans=plan.plans_tried, reason=reason)
    yield from of_findings(scenario, found.findings, *scenario.plan.aims, *problem.constraints)
    yield from _of_changed_values(problem)
    yield from _of_limits_at_end(problem)
    yield from _of_later_peaks(problem, plan)
    yield from of_individuals(scenario)
    draws = problem.draws
    if draws.count == 1 and draws.names:
        template = "Neither the aim nor a limit depends on {names:or}, so that uncertainty changes nothing."
        yield Note.warning(NoteKind.UNUSED_INPUT, template, names=draws.names[:_MOST_NAMED])
    else:
        yield from of_draws(scenario, draws, "The search ran each plan under the same")
    if draws.count > 1:
        template = "Each plan was run {runs} times alike. The figures are from {fresh} other runs."
        yield Note.detail(NoteKind.METHOD, template, runs=draws.count, fresh=plan.runs)
    template = "Differential evolution and then SLSQP tried {plans:#plan}; seed {seed:d}. Another seed is a check."
    yield Note.detail(NoteKind.METHOD, template, plans=plan.plans_tried, seed=scenario.seed)
