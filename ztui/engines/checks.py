"""The one place where a scenario is checked against what its engine can do."""

from __future__ import annotations

from ztui.engines.event_tables import MAX_FIRINGS
from ztui.model.checks import check_lags
from ztui.model.errors import InputError
from ztui.model.expressions import evaluate, written
from ztui.model.model import check_event_time
from ztui.model.text import listed, shorten
from ztui.scenario.engines import ENGINES
from ztui.scenario.scenario import Scenario

MAX_COUNT = 1e15  # a double counts exactly only a little past this
MAX_STEPS = 10**9


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError if the scenario asks for what its engine has not declared."""
    engine, start = scenario.engine, scenario.start()
    _check_events(scenario, start)
    _check_delays(scenario, start)
    written_for = ENGINES[dict(scenario.model.settings).get("engine", engine.name)]
    if written_for.has_own_rules and written_for != engine:
        raise InputError(
            f"this model's rules are those of the {written_for.name} engine, and no other engine can run it."
        )
    if not (engine.takes_equations or engine.has_own_rules):
        _check_whole_flows(scenario)
    for name in scenario.model.state_names if engine.is_stochastic else ():
        if not 0 <= start[name] <= MAX_COUNT:
            raise InputError(f"{name} counts individuals here, so it must start from 0 to 1e15, not {start[name]:g}.")


def check_steps(scenario: Scenario) -> None:
    if scenario.run.t_end / scenario.run.step_length > MAX_STEPS:
        raise InputError(f"dt = {scenario.run.step_length:g} makes more than {MAX_STEPS:,} steps. Raise dt.")


def _check_delays(scenario: Scenario, start: dict[str, float]) -> None:
    delays = scenario.model.delays_with(scenario.events)
    if delays and not scenario.engine.takes_delays:
        raise InputError(
            f"the {scenario.engine.name} engine cannot treat {shorten(written(delays[0]), 60)}. "
            "Use ode or euler, or write the wait as stages: E[stage] -> E[stage + 1]."
        )
    check_lags(scenario.model, scenario.events, start, *delays)


def _check_events(scenario: Scenario, start: dict[str, float]) -> None:
    for event in scenario.all_events:
        if event.kind != "when":
            check_event_time(event.kind, time := evaluate(event.trigger, start))
            if event.kind == "every" and time * MAX_FIRINGS < scenario.run.t_end:
                raise InputError(f"an event every {time:g} would fire over {MAX_FIRINGS:,} times. Make it rarer.")
        for name, _ in () if scenario.engine.events_set_states else event.assignments:
            if name in scenario.model.state_names:
                raise InputError(
                    f"on the {scenario.engine.name} an event can set parameters, but not the state {name}. "
                    "Use gillespie."
                )


def _check_whole_flows(scenario: Scenario) -> None:
    model, engine = scenario.model, scenario.engine.name
    if model.equations or not model.flows:
        names = listed(name for name, _ in model.equations[:5]) if model.equations else "this model"
        raise InputError(f"{engine} needs flows, and there are none for {names}. Write flows, or use the ode engine.")
    for flow in model.flows:
        if not all(count.is_integer() for _, count in (*flow.reactants, *flow.products)):
            raise InputError(f"{engine} moves whole individuals, and '{flow}' does not. Use the ode engine.")
