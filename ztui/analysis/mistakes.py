"""Likely mistakes in a model, which every study that runs it warns of."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ztui.analysis.invariants import broken_total
from ztui.analysis.pulses import brief_pulse
from ztui.analysis.vanishing import regrowth
from ztui.compiler.autodiff import with_zeros
from ztui.compiler.lowering import program_of, system_of
from ztui.engines.batch import LONGEST_TIMED_STEP, Batch, starting_values
from ztui.model.checks import inflows_used
from ztui.model.expressions import ZERO, Call, Expression, Name, call, names_in, reach, written
from ztui.model.model import Event, Model, as_written
from ztui.model.text import listed, rounded, shorten
from ztui.results import Array
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import row_spacing

_MOST_TOLD, _MOST_TRIED = 3, 20
_MOST_MISSED = 0.005  # of a peak
# Each warning under a key for its kind, so that a study of many runs gives it once.
Warnings = dict[str, str]


def before_running(scenario: Scenario, varied: Mapping[str, Array] | None = None, count: int = 1) -> Warnings:
    """What shows in the model and its starting values, for `count` runs with their own values of the `varied` names."""
    model = scenario.model
    texts = [*model.remarks]
    end = scenario.run.t_end
    unused = as_written(
        each.name for each in model.inputs if each.times[1:] and (each.times[0] > end or each.times[-1] < 0)
    )
    texts += [
        f"No point of the input {name} falls within the run, so it is constant. Check its times." for name in unused
    ]
    texts += [*_stale_parameters(model, scenario.all_events, (*scenario.values, *(varied or ())))][:_MOST_TOLD]
    if waiting := [event.trigger for event in scenario.all_events if event.kind == "when" and not event.at_start]:
        values = program_of(model, *waiting)(0.0, *starting_values(scenario, varied or {}, count))
        texts += [
            f"'{written(trigger)}' holds from the start, so its event waits. at_start = true fires it."
            for trigger, holds in zip(waiting, values)
            if holds.any()
        ]
    return dict(zip(texts, texts)) | _brief_pulses(scenario, varied or {})


def _brief_pulses(scenario: Scenario, varied: Mapping[str, Array]) -> Warnings:
    """Of the first run. Only the ode engine proves that nothing happens between the times that it looks at."""
    system, engine, end = system_of(scenario), scenario.engine, scenario.run.t_end
    if engine.is_adaptive or not system.is_timed:
        return {}
    gap = scenario.run.step_length if engine.uses("dt") else LONGEST_TIMED_STEP * end / 2
    _, p = starting_values(scenario, {name: values[:1] for name, values in varied.items()}, 1)
    pulse = brief_pulse(system, p[:, 0], end, gap)
    if not pulse:
        return {}
    forcing, time = pulse
    return {
        "pulse": f"{shorten(written(forcing), 60)} has a pulse near t = {scenario.clock.moment(time)} that the "
        f"{engine.name} engine may step over, since it looks at the rates only every {scenario.clock.span(gap)}. Write "
        "it as an input, an event, or t > FROM and t < TO."
    }


def _factors(rate: Expression) -> list[str]:
    if isinstance(rate, Call) and rate.function in ("*", "/"):
        return [name for each in rate.arguments[: None if rate.function == "*" else 1] for name in _factors(each)]
    return [rate.name] if isinstance(rate, Name) else []


def row_incidences(scenario: Scenario, *expressions: Expression) -> Warnings:
    """An incidence with no span depends on the spacing of the rows, which a measure does not show."""
    texts = [
        f"incidence({inflow.text}) is over one row here, which is {row_spacing(scenario)}. "
        f"incidence({inflow.text}, {rounded(scenario.run.t_end, 8)}) is over the whole run."
        for inflow in inflows_used(scenario.model, *expressions)
        if not inflow.span
    ]
    return dict(zip(texts, texts))


def coarse_rows(scenario: Scenario, peak: Call, heights: Array) -> Warnings:
    """A peak that is read off the rows [run, row] may lie well above them, if the top one stands out on both sides."""
    is_by_row = any(not inflow.span for inflow in inflows_used(scenario.model, peak))
    if scenario.is_random or is_by_row or heights.shape[1] < 3:
        return {}
    tops = heights.argmax(axis=1)
    before, top, after = np.take_along_axis(heights, tops.clip(1, heights.shape[1] - 2)[:, None] + [-1, 0, 1], 1).T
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
    for name, definition in model.starting_definitions(given):
        if name not in states and name not in assigned:
            follows[name] = set().union(*(follows.get(each, ()) for each in names_in(definition)))
    conditions = (event.trigger for event in events if event.kind == "when")
    used = reach(model.definitions, *model.rates_of_change, *conditions)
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
    for index in np.flatnonzero(rates(0.0, y, p) < 0)[:_MOST_TRIED]:
        flow = model.flows[index]
        is_filled = np.array([flow.change.get(state.name, 0) > 0 and state.low >= 0 for state in model.states])
        if is_filled.any() and rates(0.0, y * ~is_filled[:, None], p)[index, 0] < 0:
            return f"The rate of '{shorten(str(flow), 200)}' is negative. Check the values in it."
    return ""


def overdrawn(scenario: Scenario, name: str, circumstance: str, varied: Mapping[str, Array]) -> str:
    """`varied` holds the one run's own values."""
    if reason := backward_flow(scenario, varied):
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
    names = {name for event in events for name, _ in event.assignments} | dict(model.equations).keys()
    for flow in model.flows:
        for name in (name for name, count in flow.change.items() if count < 0 and name not in names):
            if name not in _factors(flow.rate) and with_zeros(program_of(model, flow.rate), [name]).outputs != (ZERO,):
                names.add(name)
    return tuple(state.name for state in model.states if state.name in names and state.low >= 0)


def after_running(scenario: Scenario, batch: Batch, varied: Mapping[str, Array], peaks: Array) -> Warnings:
    """What a batch met. `peaks` [expression, run] are the greatest values of its `deficits`."""
    model = scenario.model
    warnings = dict(zip(batch.warnings, batch.warnings)) | broken_invariants(scenario, batch, varied)
    lowest = (np.fmin(batch.y, batch.rows.min(axis=1).T) if batch.rows.size else batch.y.copy())[: len(model.states)]
    for name, peak in zip(_drained_when_empty(model, scenario.all_events), peaks):
        lowest[model.state_names.index(name)] = -peak
    is_population = np.array([state.low >= 0 for state in model.states])
    if (is_negative := (lowest < 0) & is_population[:, None]).any():
        is_negative &= lowest < -10 * scenario.sweep.tolerance * np.abs(batch.y[: len(lowest)]).sum(axis=0)
    for run, state in np.argwhere(is_negative.T)[:1] if is_negative.any() else ():
        circumstance = f"where {values_at(varied, run)}" if varied else "in the run"
        own = {name: values[run : run + 1] for name, values in varied.items()}
        warnings["overdrawn"] = overdrawn(scenario, model.state_names[state], circumstance, own)
    return warnings


def broken_invariants(scenario: Scenario, batch: Batch, varied: Mapping[str, Array]) -> Warnings:
    """A closed total that has changed, and a state that was set to zero and could have grown again."""

    def place(run: int) -> str:
        return f" where {values_at(varied, run)}" if varied else ""

    warnings = {}
    if not scenario.engine.has_own_rules and (broken := broken_total(batch)):
        run, words = broken
        warnings["total"] = f"{words}{place(run)}, so the numbers cannot be trusted. Look for rates far out of scale."
    if regrown := regrowth(scenario, batch, varied):
        run, words = regrown
        warnings["floor"] = (
            f"{words}{place(run)}. Whole individuals would have died out, unless some came from outside."
        )
    return warnings


def values_at(varied: Mapping[str, Array], index: int) -> str:
    return ", ".join(f"{name} = {rounded(values[index])}" for name, values in varied.items())
