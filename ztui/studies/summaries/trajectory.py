"""The log's sentences on a single run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ztui.analysis import mistakes
from ztui.analysis.peaks import parabolic_peak
from ztui.compiler.lowering import program_of
from ztui.engines.batch import FAILED, MET_CONDITION, Batch
from ztui.model.expressions import Name, reach
from ztui.model.groups import base_name
from ztui.model.model import as_written
from ztui.model.text import listed, rounded
from ztui.model.words import condition_in_words
from ztui.results import Array, Note, Rank, Table
from ztui.scenario.names import is_rt
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import row_spacing
from ztui.studies.summaries.reproduction import of_hidden_names, of_split

MAX_STATES_DESCRIBED = 6
_MANY, _FAR_BELOW_ONE = 10, 0.01  # infected individuals


def of_trajectory(scenario: Scenario, batch: Batch, trace: Table, outcome: str) -> tuple[Note, ...]:
    """The outcome, the warnings, and then what happened in order of time."""
    notes = [Note(f"{outcome}.", Rank.ANSWER)] if outcome else []
    notes += [Note(text, Rank.WARNING) for text in (*batch.warnings, *_warnings(scenario, batch, trace))]
    notes += of_rt(scenario, trace)
    facts = [*_constants(scenario, batch), *_choices(scenario)]
    if batch.status[0] == MET_CONDITION:
        assert scenario.run.until
        words = condition_in_words(scenario.run.until.expression, scenario.model)
        facts.append(
            f"Ended at t = {scenario.clock.moment(batch.t[0])}, {f'with {words}' if words else 'on its condition'}."
        )
    states = list(scenario.model.compartments[:MAX_STATES_DESCRIBED])
    if batch.status[0] != FAILED:
        timeline = [
            *_crossings(scenario, trace, states),
            *_peaks_and_extinctions(scenario, trace, states),
            *_events(scenario, batch),
        ]
        facts += [text for _, text in sorted(timeline)]
        final = listed(f"{scenario.model.label(name)} {rounded(trace[name][-1])}" for name in states)
        facts.append(f"At the end: {final}.")
    if scenario.is_random:
        facts.append(f"Seed {scenario.run.seed}.")
    return (*notes, *map(Note, facts))


def of_rt(scenario: Scenario, trace: Table) -> Iterator[Note]:
    """Where Rt is a column or a curve: what it counts, and when it first crosses 1."""
    model, asked = scenario.model, (*scenario.run.columns, *scenario.shown)
    yield from of_hidden_names(model, asked)
    for name in [name for name in asked if is_rt(name, model)][:1]:
        values = trace.get(name, np.empty(0))
        if np.isnan(values).any():
            yield Note(
                "Rt is left empty where a rate of infection is negative or undefined, or the infected never leave.",
                Rank.WARNING,
            )
        for index in np.flatnonzero((values[:-1] - 1) * (values[1:] - 1) < 0)[:1]:
            when = scenario.clock.moment(_time_of_crossing(trace["t"], values - 1, index + 1))
            yield Note(f"Rt {'falls below' if values[index] > 1 else 'rises above'} 1 at t = {when}.")
        yield from of_split(model)


def _constants(scenario: Scenario, batch: Batch) -> Iterator[str]:
    """The derived values that depend on neither time nor the states, such as a critical size."""
    model = scenario.model
    varying = {"t", *model.state_names}
    plain = [name for name in model.derived_names if base_name(name) not in model.grouped][:50]
    names = [name for name in plain if not reach(model.definitions, Name(name)) & varying][:4]
    if names:
        values = program_of(model, *map(Name, names))(0.0, batch.y[:, 0], batch.parameters[:, 0])
        yield ", ".join(f"{name} = {rounded(value)}" for name, value in zip(names, values)) + "."


def _choices(scenario: Scenario) -> Iterator[str]:
    """What the model or the settings left to ztui."""
    model, end = scenario.model, scenario.run.t_end
    if model.calendar and not model.time_unit:
        yield "The model names no time_unit, so dates count in days."
    if any(not inflow.span for inflow in scenario.inflows):
        yield f"An incidence with no span is over one row, which is {row_spacing(scenario)}."
    if ended := as_written(
        each.name for each in model.inputs if each.interpolation == "linear" and each.times[-1] < end
    ):
        yield f"The last value of {listed(ended[:4])} is held to the end of the run."


def _warnings(scenario: Scenario, batch: Batch, trace: Table) -> Iterator[str]:
    model = scenario.model
    yield from mistakes.before_running(scenario).values()
    yield from mistakes.broken_invariants(scenario, batch, {}).values()
    first_negatives = [
        (_time_of_crossing(trace["t"], trace[state.name], int(negative.argmax())), state.name)
        for state in model.states
        if state.low >= 0 and (negative := trace[state.name] < 0)[negative.argmax()]
    ]
    for time, name in sorted(first_negatives)[:1]:
        yield mistakes.overdrawn(scenario, name, f"at t = {scenario.clock.moment(time)}", {})
    yield from _comeback(scenario, trace)


def _comeback(scenario: Scenario, trace: Table) -> Iterator[str]:
    """An outbreak that grows again from a fraction of an individual: Mollison's (1991) "atto-fox"."""
    model = scenario.model
    names = {name for event in scenario.all_events for name, _ in event.assignments}
    if scenario.is_random or not model.infected or not names.isdisjoint(model.infected):
        return
    infected = np.sum([trace[name] for name in model.infected], axis=0)
    many = np.flatnonzero(infected >= _MANY)
    between = infected[many[0] : many[-1]] if many.size else np.empty(0)
    for index in np.flatnonzero(np.abs(between) < _FAR_BELOW_ONE)[:1]:
        yield (
            f"The infected fall far below one by t = {scenario.clock.moment(trace['t'][many[0] + index])}, and grow again "
            "from that. Whole individuals would die out there, unless infection came from outside."
        )


def _time_of_crossing(t: Array, values: Array, after: int) -> float:
    """When `values` cross zero between the samples `after - 1` and `after`, by linear interpolation."""
    before = max(after - 1, 0)
    rise = values[after] - values[before]
    return float(t[before] - values[before] * (t[after] - t[before]) / rise) if rise else float(t[after])


def _crossings(scenario: Scenario, trace: Table, states: list[str]) -> Iterator[tuple[float, str]]:
    """When the largest group at the start is first overtaken by an infected one, or by any if none is marked."""
    model = scenario.model
    leader = max(states, key=lambda name: trace[name][0], default="")
    for name in states:
        if name != leader and (model.is_infected(name) or model.is_infected(leader) or not model.infected):
            lead = trace[name] - trace[leader]
            if (ahead := lead > 0).any():
                when = _time_of_crossing(trace["t"], lead, int(ahead.argmax()))
                label = model.label(name)
                yield (
                    when,
                    f"{label} overtake{_verb_ending(label)} {model.label(leader)} at t = {scenario.clock.moment(when)}.",
                )


def _verb_ending(label: str) -> str:
    """The ending of a verb whose subject is the label: "Zombies peak", but "Z peaks"."""
    return "s" if len(label) < 4 else ""


def _peaks_and_extinctions(scenario: Scenario, trace: Table, states: list[str]) -> Iterator[tuple[float, str]]:
    t = trace["t"]
    for name in states:
        values, label = trace[name], scenario.model.label(name)
        peak = int(values.argmax())
        if values[peak] - max(values[0], values[-1]) > 1e-3 * abs(values[peak]):
            when, height = parabolic_peak(t, values, peak, 1e-2)
            yield when, f"{label} peak{_verb_ending(label)} at {rounded(height)} at t = {scenario.clock.moment(when)}."
        if scenario.model.quantities[scenario.model.members(name)[0]].low >= 0 and values[peak] >= 2 and values[-1] < 1:
            when = _time_of_crossing(t, values - 1, int(np.flatnonzero(values >= 1)[-1]) + 1)
            yield when, f"{label} fall{_verb_ending(label)} below one at t = {scenario.clock.moment(when)}."


def _events(scenario: Scenario, batch: Batch) -> Iterator[tuple[float, str]]:
    for index, event in enumerate(scenario.all_events):
        if times := [time for time, fired in batch.fired if fired == index]:
            name = event.label or f"Event on {listed(as_written(dict(event.assignments)) or ['nothing'])}"
            first, last = scenario.clock.moment(times[0]), scenario.clock.moment(times[-1])
            when = f"at t = {first}" if len(times) == 1 else f"{len(times):,} times, from t = {first} to {last}"
            yield times[0], f"{name} {when}."
