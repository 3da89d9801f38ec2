"""Which values can have an effect on a measure, as far as the model's formulas tell."""

from __future__ import annotations

from collections import defaultdict

from ztui.model.checks import inflows_used
from ztui.model.expressions import names_in
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario


def influences(scenario: Scenario, *measures: Measure) -> set[str]:
    """Return the names that the measures may depend on. They surely do not depend on any other."""
    model = scenario.model
    expressions = [measure.expression for measure in measures]
    needs_runs = any(measure.needs_runs(model, scenario.events) for measure in measures)
    is_of_whole_model = any(measure.extras(model) for measure in measures) or inflows_used(model, *expressions)
    if scenario.engine.has_own_rules or any("error" in measure.extras(model) for measure in measures):
        return set(model.names)
    sources = _sources(scenario)
    found = names_in(*expressions)
    if is_of_whole_model or (needs_runs and scenario.is_random):  # whole individuals are placed by all the counts
        found |= set(model.state_names)
    if needs_runs and scenario.run.until:
        found |= names_in(scenario.run.until.expression)
    for given in scenario.analyse.at if is_of_whole_model else ():
        found |= names_in(given.expression)
    pending = list(found)
    for name in pending:  # which grows on the way
        pending += sources[name] - found
        found |= sources[name]
    return found


def _sources(scenario: Scenario) -> defaultdict[str, set[str]]:
    """Return, for each name, those that its start, its formula, its rates or its events read."""
    model = scenario.model
    sources: defaultdict[str, set[str]] = defaultdict(set)
    starts = ((name, quantity.value) for name, quantity in model.quantities.items() if name not in scenario.values)
    for name, formula in (*starts, *model.derived, *zip(model.state_names, model.rates_of_change)):
        sources[name] |= names_in(formula)
    for flow in model.flows:
        for name in flow.change if flow.wait else ():
            sources[name] |= names_in(*flow.expressions)
    of_agents = names_in(*model.agents.at_start, *model.agents.in_run)
    for name in model.state_names if of_agents else ():
        sources[name] |= of_agents
    for scale, grouped in model.scales.items():
        for member in grouped.members:
            sources[member].add(scale)
    for event in scenario.all_events:
        read = names_in(*event.expressions)
        for name, _ in event.assignments:
            sources[name] |= read
    return sources
