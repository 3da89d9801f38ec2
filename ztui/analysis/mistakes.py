"""Likely mistakes in a model, which every study that runs it warns of."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from ztui.analysis.invariants import Violation, broken_total
from ztui.analysis.pulses import brief_pulse
from ztui.analysis.vanishing import regrowth
from ztui.compiler.autodiff import with_zeros
from ztui.compiler.lowering import program_of
from ztui.engines.batch import LONGEST_TIMED_STEP, Batch
from ztui.engines.launch import starting_values, system_of
from ztui.model.checks import inflows_used
from ztui.model.events import Event
from ztui.model.expressions import ZERO, Call, Expression, Name, call, dependents, names_in, reach, written
from ztui.model.groups import base_names, without_indices
from ztui.model.model import Model
from ztui.model.stages import staged_sd
from ztui.model.text import listed, rounded, shorten
from ztui.results import Array
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import row_spacing

_MOST_STALE_WARNINGS = 3
_MOST_FLOWS_TRIED = 20
_MOST_MISSED = 0.005  # of a peak
# Each warning under a key for its kind, so that a study of many runs gives it once.
Warnings = dict[str, str]


def before_running(scenario: Scenario, varied: Mapping[str, Array] | None = None, count: int = 1) -> Warnings:
    """Warn of what shows in the model and its starting values, for `count` runs with their own `varied` values."""
    varied = varied or {}
    stale = _stale_parameters(scenario.model, scenario.all_events, (*scenario.values, *varied))
    messages = [
        *scenario.model.remarks,
        *_agents_left_out(scenario),
        *_inputs_outside_run(scenario),
        *stale[:_MOST_STALE_WARNINGS],
        *_waiting_events(scenario, varied, count),
    ]
    return _by_text(messages) | _brief_pulses(scenario, varied) | _narrow_waits(scenario, varied, count)


def _by_text(messages: Iterable[str]) -> Warnings:
    return {message: message for message in messages}


def _narrow_waits(scenario: Scenario, varied: Mapping[str, Array], count: int) -> Warnings:
    """Warn of each wait that is narrower, in some run, than hidden stages can be."""
    flows = {flow: flow.wait.length for flow in scenario.model.flows if flow.wait}
    if not flows or scenario.has_exact_waits:
        return {}
    moments = program_of(scenario.model, *(part for length in flows.values() for part in (length.mean, length.sd)))
    by_flow = moments(0.0, *starting_values(scenario, varied, count)).reshape(len(flows), 2, count)
    warnings: Warnings = {}
    for flow, (means, sds) in zip(flows, by_flow):
        runs = np.flatnonzero(1.001 * sds < staged_sd(1, 0) * means)
        if runs.size:
            run = runs[0]
            where = f"Where {values_at(varied, run)}, the" if varied else "The"
            arrow = without_indices(flow.arrow)
            warnings[f"wait {arrow}"] = (
                f"{where} wait {arrow} has an sd of {rounded(staged_sd(means[run], sds[run]))}, and not "
                f"{rounded(sds[run])}. Hidden stages are no narrower; gillespie and network take it exactly."
            )
    return warnings


def _agents_left_out(scenario: Scenario) -> list[str]:
    agents = scenario.model.agents
    parts = [name for name, part in (("[layers]", agents.layers), ("[individuals]", agents.traits)) if part]
    if not parts or scenario.engine.follows_agents:
        return []
    return [f"The {scenario.engine.name} engine leaves out {listed(parts)}. Only the network engine has those."]


def _inputs_outside_run(scenario: Scenario) -> list[str]:
    end = scenario.run.t_end
    varying = [series for series in scenario.model.inputs if len(series.times) > 1]
    outside = [series.name for series in varying if series.times[0] > end or series.times[-1] < 0]
    return [
        f"No point of the input {name} falls within the run, so it is constant. Check its times."
        for name in base_names(outside)
    ]


def _waiting_events(scenario: Scenario, varied: Mapping[str, Array], count: int) -> list[str]:
    """An event fires when its condition becomes true, so one that is true from the start does not fire then."""
    triggers = [event.trigger for event in scenario.all_events if event.kind == "when" and not event.at_start]
    if not triggers:
        return []
    values = program_of(scenario.model, *triggers)(0.0, *starting_values(scenario, varied, count))
    return [
        f"'{written(trigger)}' holds from the start, so its event waits. at_start = true fires it."
        for trigger, holds in zip(triggers, values)
        if holds.any()
    ]


def _brief_pulses(scenario: Scenario, varied: Mapping[str, Array]) -> Warnings:
    """Warn of a pulse that the first run may miss. Only the ode engine proves that it steps over none."""
    engine = scenario.engine
    if engine.is_adaptive:
        return {}
    system = system_of(scenario)
    if not system.is_timed:
        return {}
    end = scenario.run.t_end
    gap = scenario.run.step_length if engine.uses("dt") else LONGEST_TIMED_STEP * end / 2
    _, p = starting_values(scenario, {name: values[:1] for name, values in varied.items()}, 1)
    pulse = brief_pulse(system, p[:, 0], end, gap)
    if not pulse:
        return {}
    message = (
        f"{shorten(written(pulse.forcing), 60)} has a pulse near {scenario.clock.moment(pulse.time)} that the "
        f"{engine.name} engine may step over, since it looks at the rates only every {scenario.clock.span(gap)}. Write "
        "it as an input, an event, or t > FROM and t < TO."
    )
    return {"pulse": message}


def _factors(rate: Expression) -> list[str]:
    """Return the names that a rate is in proportion to, as it is written."""
    match rate:
        case Name(name):
            return [name]
        case Call("*", factors):
            return [name for factor in factors for name in _factors(factor)]
        case Call("/", (numerator, _)):
            return _factors(numerator)
    return []


def row_incidences(scenario: Scenario, *expressions: Expression) -> Warnings:
    """Warn of each incidence with no span. It depends on the spacing of the rows, which a measure does not show."""
    messages = [
        f"incidence({inflow.text}) is over one row here, which is {row_spacing(scenario)}. "
        f"incidence({inflow.text}, {rounded(scenario.run.t_end, 8)}) is over the whole run."
        for inflow in inflows_used(scenario.model, *expressions)
        if not inflow.span
    ]
    return _by_text(messages)


def coarse_rows(scenario: Scenario, peak: Call, heights: Array) -> Warnings:
    """Warn if a peak may lie well above the `heights` [run, row] that it is read from."""
    is_by_row = any(not inflow.span for inflow in inflows_used(scenario.model, peak))
    if scenario.is_random or is_by_row or heights.shape[1] < 3:
        return {}
    top_rows = np.nan_to_num(heights, nan=-np.inf).argmax(axis=1).clip(1, heights.shape[1] - 2)
    before, top, after = np.take_along_axis(heights, top_rows[:, None] + [-1, 0, 1], axis=1).T
    # A parabola passes its highest sample by at most an eighth of its second difference.
    is_sharp = (top > before) & (top > after) & ((2 * top - before - after) / 8 > _MOST_MISSED * np.abs(top))
    if not is_sharp.any():
        return {}
    return {
        "rows": f"{shorten(written(peak), 60)} is read off rows that are {row_spacing(scenario)} apart, and the "
        "peak is too sharp for those. Raise --points."
    }


@lru_cache(maxsize=16)
def _stale_parameters(model: Model, events: tuple[Event, ...], given: tuple[str, ...]) -> tuple[str, ...]:
    """A parameter is worked out once, at the start, so it does not follow t or a value that an event sets."""
    assigned = {name for event in events for name, _ in event.assignments}
    states = set(model.state_names)
    follows = {name: {name} for name in (assigned - states) | {"t"}}
    definitions = model.starting_definitions(given)
    reached = dependents(definitions, follows) - states - assigned
    for name, definition in definitions:
        if name in reached:
            follows[name] = set().union(*(follows.get(source, ()) for source in names_in(definition)))
    if reached.isdisjoint(model.parameter_names):
        return ()
    conditions = (event.trigger for event in events if event.kind == "when")
    used = reach(model.definitions, *model.dynamics, *conditions)
    return tuple(
        f"{name} is worked out once, at the start, so it does not follow {listed(sorted(follows[name]))}. "
        f"To have it follow, move {name} under [derived]."
        for name in model.parameter_names
        if name in used and name not in assigned and follows.get(name)
    )


def backward_flow(scenario: Scenario, varied: Mapping[str, Array]) -> str:
    """A sentence on a flow that takes from a population which it should fill, even when that is empty; or "".

    It looks at the start of one run. A rate that is negative only while there is something to take back is no mistake.
    """
    model = scenario.model
    y, p = starting_values(scenario, varied, 1)
    rates = program_of(model, *(flow.rate for flow in model.flows))
    for index in np.flatnonzero(rates(0.0, y, p) < 0)[:_MOST_FLOWS_TRIED]:
        flow = model.flows[index]
        is_filled = np.array([flow.change.get(state.name, 0) > 0 and state.low >= 0 for state in model.states])
        if is_filled.any() and rates(0.0, y * ~is_filled[:, None], p)[index, 0] < 0:
            return f"The rate of '{shorten(str(flow), 200)}' is negative. Check the values in it."
    return ""


def overdrawn(scenario: Scenario, name: str, circumstance: str, varied: Mapping[str, Array]) -> str:
    """Return the warning that the state `name` goes below zero, with its likely cause.

    `circumstance` says where, such as "at t = 3". `varied` holds the one run's own values.
    """
    reason = backward_flow(scenario, varied)
    if reason:
        return f"{name} goes below zero {circumstance}. {reason}"
    cause = "Lower dt, or check" if scenario.engine.uses("dt") else "Check"
    advice = " Before t = 0, a delay has its starting value." if scenario.model.delays else ""
    return f"{name} goes below zero {circumstance}. {cause} that what drains it stops when it is empty.{advice}"


def deficits(scenario: Scenario) -> list[Expression]:
    """What a batch must track for `after_running`: minus each population that could be overdrawn between its rows."""
    names = _drained_when_empty(scenario.model, scenario.all_events) if scenario.engine.is_adaptive else ()
    return [call("neg", Name(name)) for name in names]


@lru_cache(maxsize=16)
def _drained_when_empty(model: Model, events: tuple[Event, ...]) -> tuple[str, ...]:
    """Return the populations that an event, an equation or a flow may take from although they are empty."""
    names = {name for event in events for name, _ in event.assignments}
    names |= {name for name, _ in model.equations}
    for flow in model.flows:
        for name, count in flow.change.items():
            if count < 0 and name not in names and not _stops_when_empty(model, flow.rate, name):
                names.add(name)
    return tuple(state.name for state in model.states if state.name in names and state.low >= 0)


def _stops_when_empty(model: Model, rate: Expression, name: str) -> bool:
    return name in _factors(rate) or with_zeros(program_of(model, rate), [name]).outputs == (ZERO,)


def after_running(scenario: Scenario, batch: Batch, varied: Mapping[str, Array], peaks: Array) -> Warnings:
    """Warn of what went wrong in a finished batch. `peaks` [expression, run] are the maxima of its `deficits`."""
    warnings = _by_text(batch.warnings) | broken_invariants(scenario, batch, varied)
    is_negative = _goes_negative(scenario, batch, peaks)
    if is_negative.any():
        run, state = np.argwhere(is_negative.T)[0]
        circumstance = f"where {values_at(varied, run)}" if varied else "in the run"
        run_values = {name: values[run : run + 1] for name, values in varied.items()}
        warnings["overdrawn"] = overdrawn(scenario, scenario.model.state_names[state], circumstance, run_values)
    return warnings


def _goes_negative(scenario: Scenario, batch: Batch, peaks: Array) -> Array:
    """Return which populations [state, run] went below zero by more than the solver's error."""
    model = scenario.model
    lowest = np.fmin(batch.y, batch.rows.min(axis=1).T) if batch.rows.size else batch.y.copy()
    lowest = lowest[: len(model.states)]
    for name, peak in zip(_drained_when_empty(model, scenario.all_events), peaks):
        lowest[model.state_names.index(name)] = -peak
    is_population = np.array([state.low >= 0 for state in model.states])
    is_negative = (lowest < 0) & is_population[:, None]
    if is_negative.any():
        is_negative &= lowest < -10 * scenario.sweep.tolerance * np.abs(batch.y[: len(lowest)]).sum(axis=0)
    return is_negative


def broken_invariants(scenario: Scenario, batch: Batch, varied: Mapping[str, Array]) -> Warnings:
    """Warn of a closed total that has changed, and of a state that was set to zero and could have grown again."""

    def located(violation: Violation) -> str:
        return f"{violation.message} where {values_at(varied, violation.run)}" if varied else violation.message

    warnings = {}
    broken = None if scenario.engine.has_own_rules else broken_total(batch)
    if broken:
        warnings["total"] = f"{located(broken)}, so the numbers cannot be trusted. Look for rates far out of scale."
    regrown = regrowth(scenario, batch, varied)
    if regrown:
        warnings["floor"] = f"{located(regrown)}. Whole individuals would have died out, unless some came from outside."
    return warnings


def values_at(varied: Mapping[str, Array], index: int) -> str:
    """Return one run's varied values as text, such as "beta = 0.3, gamma = 0.1"."""
    return ", ".join(f"{name} = {rounded(values[index])}" for name, values in varied.items())
