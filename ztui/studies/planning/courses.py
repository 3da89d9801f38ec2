"""The runs that show a plan: with it, and without it."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ztui.analysis.measures import MeasureEvaluator
from ztui.analysis.optimisation.scoring import Problem
from ztui.execution.progress import waiting_on
from ztui.model.events import expressions_of
from ztui.model.expressions import Name, dependents, names_in, reach, walk
from ztui.results import Ensemble, Result, Trajectory
from ztui.scenario.influence import influences
from ztui.scenario.interventions import without_events
from ztui.scenario.names import RT
from ztui.scenario.scenario import Scenario
from ztui.studies.simulate import final_result, simulate

_MOST_CURVES = 2
_SAMPLES = 128
_STOCHASTIC_SAMPLES = 32


class Baseline(NamedTuple):
    """What a plan is compared with."""

    name: str
    course: Trajectory | Ensemble | None
    value: float | None


def curves_of(scenario: Scenario) -> list[str]:
    """Return the curves that the constraints and the aims are about, or else that of the cases."""
    model = scenario.model
    measures = (*scenario.plan.subject_to, *scenario.plan.aims)
    names = [node.name for measure in measures for node in walk(measure.expression) if isinstance(node, Name)]
    changing = dependents(model.definitions, model.changing(scenario.events))
    curves = [name for name in names if name == RT.name or (name in changing and name in model.curve_names)]
    return list(dict.fromkeys(curves))[:_MOST_CURVES] or [model.cases[0]]


def course_of(scenario: Scenario, values: Mapping[str, float]) -> Generator[Result, None, Trajectory | Ensemble | None]:
    """Return the run of the scenario with these values, or a small ensemble if anything in it is random."""
    curves = curves_of(scenario)
    runs = _STOCHASTIC_SAMPLES if scenario.is_random else _SAMPLES
    plain = {"check": "off", "compare": (), "overlay": "", "with_ode": False, "each": False, "measure": ()}
    shown = scenario.with_settings(show=curves, columns=curves, runs=runs, samples=runs, **plain)
    shown = replace(shown.with_values(values).with_certain(values), study="simulate")
    result = yield from final_result(simulate(shown))
    return result if isinstance(result, Trajectory | Ensemble) and not result.failure else None


def baseline_of(problem: Problem) -> Generator[Result, None, Baseline]:
    """Run the scenario without the plan's events, if it has only such; and otherwise with its own values."""
    scenario = problem.measure.scenario
    names = _only_of_events(scenario, problem.space.names)
    events = [event for event in scenario.all_events if names & names_in(*event.expressions)]
    scenario = without_events(scenario, events)
    course = yield from course_of(scenario, {})
    aim = scenario.plan.aims[0]
    value = None
    if names.isdisjoint(influences(scenario, aim)):  # a cost in the plan's own values means nothing without it
        measure = MeasureEvaluator(scenario, aim, draws=replace(problem.draws, left_out=frozenset()))
        mean = (yield from waiting_on(measure.of({}, np.arange(1)))).values[0, 0]
        value = float(mean) if np.isfinite(mean) else None
    return Baseline("doing nothing" if events else "as it stands", course, value)


def _only_of_events(scenario: Scenario, varied: list[str]) -> set[str]:
    """Return the varied names and the other parameters of their events; or none, unless only events read them all."""
    model = scenario.model
    starts = (quantity.value for quantity in model.quantities.values())
    read_elsewhere = reach(model.definitions, *model.dynamics, *starts)
    of_events = names_in(*expressions_of(scenario.all_events)).intersection(model.parameter_names) - read_elsewhere
    names = set(varied)
    if not names <= of_events:
        return set()
    for event in scenario.all_events * 2:  # an end may be read only beside a start, and that beside a strength
        read = names_in(*event.expressions) & of_events
        names |= read if read & names else set()
    return names
