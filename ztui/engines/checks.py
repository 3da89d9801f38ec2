"""The one place where a run is checked against what its engine can do."""

from __future__ import annotations

from ztui.engines.event_tables import MAX_FIRINGS
from ztui.engines.spec import RunSpec
from ztui.model.checks import check_lags, check_waits
from ztui.model.errors import InputError
from ztui.model.events import Event, check_event_time
from ztui.model.expressions import evaluate, written
from ztui.model.model import Model
from ztui.model.text import listed, shorten
from ztui.scenario.engines import ENGINES

MAX_COUNT = 1e15  # a double counts exactly only a little past this
MAX_STEPS = 10**9
_SHORTEST_WAIT = 1e-9  # as a share of the span


def check_capabilities(spec: RunSpec) -> None:
    """Raise InputError if the spec asks for what its engine has not declared that it can do."""
    start = spec.start()
    for event in spec.events:
        _check_timing(event, start, spec.t_end)
        _check_assignments(event, spec)
    _check_delays(spec, start)
    _check_individuals(spec, start)
    _check_own_rules(spec)
    if not (spec.engine.takes_equations or spec.engine.has_own_rules):
        _check_whole_flows(spec.model, spec.engine.name)
    if spec.engine.is_stochastic:
        _check_counts(spec.model, start)


def check_steps(spec: RunSpec) -> None:
    """Raise InputError if steps of a fixed length would be too many."""
    if spec.t_end / spec.step_length > MAX_STEPS:
        raise InputError(f"dt = {spec.step_length:g} makes more than {MAX_STEPS:,} steps. Raise dt.")


def _check_timing(event: Event, start: dict[str, float], t_end: float) -> None:
    if event.kind == "when":
        return
    time = evaluate(event.trigger, start)
    check_event_time(event.kind, time)
    if event.kind == "every" and time * MAX_FIRINGS < t_end:
        raise InputError(f"an event every {time:g} would fire over {MAX_FIRINGS:,} times. Make it rarer.")


def _check_assignments(event: Event, spec: RunSpec) -> None:
    if spec.engine.events_set_states:
        return
    for name, _ in event.assignments:
        if name in spec.model.state_names:
            raise InputError(
                f"on the {spec.engine.name} an event can set parameters, but not the state {name}. Use gillespie."
            )


def _check_delays(spec: RunSpec, start: dict[str, float]) -> None:
    delays = spec.model.delays_with(spec.added_events)
    if delays and not spec.engine.takes_delays:
        raise InputError(
            f"the {spec.engine.name} engine cannot treat {shorten(written(delays[0]), 60)}. "
            "Use ode or euler, or write it as a wait: E -> I : after fixed(3)."
        )
    check_lags(spec.model, spec.added_events, start, *delays)


def _check_individuals(spec: RunSpec, start: dict[str, float]) -> None:
    model = spec.model
    name = spec.engine.name
    if model.agents.tracings and not spec.engine.follows_agents:
        raise InputError(
            f"the {name} engine has no contacts to trace. Use the network engine, or take [[tracing]] out of the model."
        )
    if model.waits and not spec.engine.takes_waits:
        raise InputError(f"the {name} engine cannot treat a wait. Use network or gillespie, or write a rate.")
    check_waits(model, start)
    model.agents.check(start)
    for wait in model.every_wait:
        if evaluate(wait.length.mean, start) < _SHORTEST_WAIT * spec.t_end:
            raise InputError(f"the wait {wait.length} is under a billionth of the run. Join its two states into one.")


def _check_own_rules(spec: RunSpec) -> None:
    intended = ENGINES[dict(spec.model.settings).get("engine", spec.engine.name)]
    if intended.has_own_rules and intended != spec.engine:
        raise InputError(f"this model's rules are those of the {intended.name} engine, and no other engine can run it.")


def _check_whole_flows(model: Model, engine: str) -> None:
    if model.equations or not model.flows:
        names = listed(name for name, _ in model.equations[:5]) if model.equations else "this model"
        raise InputError(f"{engine} needs flows, and there are none for {names}. Write flows, or use the ode engine.")
    for flow in model.flows:
        if not all(count.is_integer() for _, count in (*flow.reactants, *flow.products)):
            raise InputError(f"{engine} moves whole individuals, and '{flow}' does not. Use the ode engine.")


def _check_counts(model: Model, start: dict[str, float]) -> None:
    for name in model.state_names:
        if not 0 <= start[name] <= MAX_COUNT:
            raise InputError(f"{name} counts individuals here, so it must start from 0 to 1e15, not {start[name]:g}.")
