"""Explains a run that ends in one outcome while the model's only stable state is another."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ztui.analysis import checking
from ztui.analysis.outcomes import outcome_of
from ztui.compiler.lowering import program_of
from ztui.engines.batch import FINISHED, MET_CONDITION, Batch
from ztui.engines.launch import starting_values
from ztui.model.expressions import reach
from ztui.model.model import Model
from ztui.model.text import listed_values
from ztui.results import Analysis, Waiting
from ztui.scenario.notations.basic import Condition
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import Settings

_E_FOLDS = 1000  # of the slowest approach to the stable state, within which the run must get there


def outlook(scenario: Scenario, analysis: Analysis) -> Generator[Waiting, None, str]:
    """Return some sentences if the outcome at `t_end` does not last, or else "". It runs the ODE on to see."""
    model = scenario.model
    stable = [point for point in analysis.equilibria if point.stability == "stable"]
    if not model.outcomes or len(stable) != 1 or scenario.all_events or scenario.analyse.at or scenario.is_random:
        return ""
    (point,) = stable
    rates = [abs(value.real) for value in point.eigenvalues if value.real < 0]
    _, p = starting_values(scenario, {}, 1)
    holds = program_of(model, *dict(model.outcomes).values())(0.0, np.array([*point.state.values()]), p[:, 0])
    if not rates or not holds.any() or model.is_timed:
        return ""
    last_name, last_condition = model.outcomes[int(np.flatnonzero(holds)[0])]
    scenario = scenario.with_settings(engine="ode", until="")
    now = yield from checking.solved(scenario, np.empty(0), {})
    name = outcome_of(scenario, now) if now.status[0] == FINISHED else ""
    if name in ("", last_name):
        return ""
    onward = scenario.with_settings(t_end=scenario.run.t_end + _E_FOLDS / min(rates))
    onward = replace(onward, settings=onward.settings | Settings({"until": Condition(last_condition)}))
    later = yield from checking.solved(onward, np.empty(0), {})
    if later.status[0] != MET_CONDITION or later.t[0] <= scenario.run.t_end:
        return ""
    clock = scenario.clock
    state = listed_values({model.label(state): value for state, value in point.state.items()}, 5)
    return (
        f"{name} for now, {clock.at(scenario.run.t_end)}, but that does not last.{_of_source(model, now)} "
        f"{last_name} in the end, from {clock.moment(later.t[0])}: the only stable state is {state}."
    )


def _of_source(model: Model, batch: Batch) -> str:
    """Return a sentence on a flow that goes on making infected where there are none, or ""."""
    infected = set(model.infected)
    rates = batch.evaluate_now(program_of(batch.system.model, *(flow.rate for flow in model.flows)))[:, 0]
    for flow, rate in zip(model.flows, rates):
        made = [name for name, count in flow.change.items() if count > 0 and name in infected]
        if made and rate > 0 and flow.reactants and infected.isdisjoint(reach(model.definitions, flow.rate)):
            source, target = model.label(flow.reactants[0][0]), model.label(made[0])
            return f" The {source} keep coming back as {target} ({flow.arrow}), however few {target} there are."
    return ""
