"""A scenario with hidden stages in place of its waits, as R0 and equilibria need it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ztui.model.checks import check_waits
from ztui.model.stages import Staging, stage_counts, with_stages
from ztui.scenario.scenario import Scenario


def staged(scenario: Scenario, varied: Collection[str] = ()) -> Scenario:
    """Return the scenario with enough stages for any values of the `varied` names, or as it is if it has no waits."""
    if not scenario.model.waits:
        return scenario
    check_waits(scenario.model, scenario.start())
    scenario = scenario.for_varying(varied)
    counts = stage_counts(scenario.model, scenario.events, scenario.values, varied)
    model, events = with_stages(scenario.model, scenario.events, Staging(counts))
    return replace(scenario, model=model, events=events)
