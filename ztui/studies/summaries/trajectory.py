"""The log's sentences on a single run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from ztui.analysis import mistakes
from ztui.analysis.peaks import parabolic_peak
from ztui.compiler.lowering import program_of
from ztui.engines.batch import FAILED, MET_CONDITION, Batch
from ztui.model.expressions import Name, reach
from ztui.model.groups import base_name, base_names
from ztui.model.model import Model
from ztui.model.text import listed, rounded
from ztui.model.words import condition_in_words
from ztui.results import Array, Note, NoteKind, Table, Worded, warnings_from
from ztui.results.notes import with_answer
from ztui.scenario.interventions import ends_before_starts
from ztui.scenario.names import is_rt
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import row_spacing
from ztui.studies.summaries.reproduction import of_hidden_names, of_split

MAX_STATES_DESCRIBED = 6
_MANY_STATES = 20  # which are quicker to look through all at once
_MANY = 10  # infected individuals
_FAR_BELOW_ONE = 0.01
_TRIVIAL_SHARE = 1e-4  # of a curve's greatest value
_LEAST_CROSSING = 0.01  # as a share of the overtaken state at the start; below it, both are as good as gone


def when(scenario: Scenario, t: float) -> Worded:
    """Word when something happens: "on" its date if the model has a calendar, and otherwise "at" its time."""
    return Worded(t, scenario.clock.at(t))


def amounts(model: Model, curves: Mapping[str, Array]) -> Worded:
    """Word the last value of each state's curve [row], as in "Humans 12 and Zombies 480"."""
    words = []
    for name, values in curves.items():
        is_trivial = 0 < abs(values[-1]) < _FAR_BELOW_ONE and abs(values[-1]) < _TRIVIAL_SHARE * values.max()
        words.append(f"{model.label(name)} {'almost 0' if is_trivial else rounded(values[-1])}")
    return Worded({name: values[-1] for name, values in curves.items()}, listed(words))


def of_trajectory(scenario: Scenario, batch: Batch, trace: Table, outcome: str) -> Iterator[Note]:
    """Yield the outcome, the warnings, what happened in order of time, and then how it was worked out."""
    if outcome:
        yield Note.answer(NoteKind.OUTCOME, "{outcome}.", outcome=outcome)
    yield from warnings_from(NoteKind.MODEL_DOUBT, (*batch.warnings, *_mistakes(scenario, batch, trace)))
    yield from _of_regrowth(scenario, trace)
    yield from _of_early_ends(scenario)
    yield from _of_constants(scenario, batch)
    if batch.status[0] == MET_CONDITION:
        yield _of_early_end(scenario, batch.t[0])
    if batch.status[0] != FAILED:
        findings = _findings(scenario, batch, trace)
        if not outcome:
            findings = with_answer(findings, _headline(scenario.model, findings))
        yield from findings
    yield from _of_choices(scenario)
    yield from _of_rt(scenario, trace)
    if scenario.is_random:
        yield Note.detail(NoteKind.METHOD, "Seed {seed:d}.", seed=scenario.seed)


def _findings(scenario: Scenario, batch: Batch, trace: Table) -> list[Note]:
    """Return what happened in order of time, and last the final state."""
    states = list(scenario.model.compartments[:MAX_STATES_DESCRIBED])
    timeline = [
        *_crossings(scenario, trace, states),
        *_peaks_and_extinctions(scenario, trace, states),
        *_events(scenario, batch),
        *_rt_crossing(scenario, batch, trace),
    ]
    timeline.sort(key=lambda note: (note.values["t"], note.text))
    final = amounts(scenario.model, {name: trace[name] for name in states})
    return [*timeline, Note.detail(NoteKind.FINAL_STATE, "At the end: {state}.", state=final)]


def _headline(model: Model, findings: Sequence[Note]) -> Note:
    """Choose the answer for a model that names no outcome: the peak of the cases, or else the final state."""
    peaks = {note.values["state"]: note for note in findings if note.kind is NoteKind.PEAK}
    return next((peaks[label] for label in map(model.label, model.cases) if label in peaks), findings[-1])


def _of_early_end(scenario: Scenario, t: float) -> Note:
    assert scenario.run.until
    condition = condition_in_words(scenario.run.until.expression, scenario.model)
    template = "Ended {t}, with {condition}." if condition else "Ended {t}, on its condition."
    return Note.detail(NoteKind.EVENT, template, t=when(scenario, t), condition=condition)


def _rt_curve(scenario: Scenario, trace: Table) -> Array | None:
    """Return Rt [row] if it is a column or a curve."""
    names = [name for name in (*scenario.run.columns, *scenario.shown) if is_rt(name, scenario.model)]
    return trace.get(names[0], np.empty(0)) if names else None


def _rt_crossing(scenario: Scenario, batch: Batch, trace: Table) -> Iterator[Note]:
    """Say when Rt first crosses 1.

    Rt is known only at the rows. If an event acts between the two on either side, Rt is taken to jump at that event.
    """
    values = _rt_curve(scenario, trace)
    if values is None:
        return
    crossings = np.flatnonzero((values[:-1] - 1) * (values[1:] - 1) < 0)
    if crossings.size:
        before = crossings[0]
        t = _time_of_crossing(trace["t"], values - 1, before + 1)
        next_row = np.searchsorted(batch.output_times, t)
        jumps = [time for time, _ in batch.fired if np.searchsorted(batch.output_times, time) == next_row]
        if jumps:
            t = jumps[0]
        template = "Rt falls below 1 {t}." if values[before] > 1 else "Rt rises above 1 {t}."
        yield Note.detail(NoteKind.REPRODUCTION_NUMBER, template, t=when(scenario, t))


def _of_rt(scenario: Scenario, trace: Table) -> Iterator[Note]:
    """Say what Rt counts, and why it has gaps."""
    yield from of_hidden_names(scenario.model, (*scenario.run.columns, *scenario.shown))
    values = _rt_curve(scenario, trace)
    if values is None:
        return
    if np.isnan(values).any():
        message = "Rt is left empty where a rate of infection is negative or undefined, or the infected never leave."
        yield Note.warning(NoteKind.REPRODUCTION_NUMBER, message)
    yield from of_split(scenario.model)


def _of_constants(scenario: Scenario, batch: Batch) -> Iterator[Note]:
    """Give the derived values that depend on neither time nor the states, such as a critical size."""
    model = scenario.model
    varying = {"t", *model.state_names}
    ungrouped = [name for name in model.derived_names if base_name(name) not in model.grouped][:50]
    names = [name for name in ungrouped if not reach(model.definitions, Name(name)) & varying][:4]
    if names:
        values = dict(zip(names, program_of(model, *map(Name, names))(0.0, batch.y[:, 0], batch.parameters[:, 0])))
        words = ", ".join(f"{name} = {rounded(value)}" for name, value in values.items())
        yield Note.detail(NoteKind.METHOD, "{constants}.", constants=Worded(values, words))


def _of_choices(scenario: Scenario) -> Iterator[Note]:
    """Say what the model or the settings left to ztui."""
    model = scenario.model
    if model.calendar and not model.time_unit:
        yield Note.detail(NoteKind.METHOD, "The model names no time_unit, so dates count in days.")
    if any(not inflow.span for inflow in scenario.inflows):
        template = "An incidence with no span is over one row, which is {spacing}."
        yield Note.detail(NoteKind.INTERVALS, template, spacing=row_spacing(scenario))
    linear_inputs = [series for series in model.inputs if series.interpolation == "linear"]
    ended = base_names(series.name for series in linear_inputs if series.times[-1] < scenario.run.t_end)
    if ended:
        template = "The last value of {inputs} is held to the end of the run."
        yield Note.detail(NoteKind.METHOD, template, inputs=ended[:4])


def _mistakes(scenario: Scenario, batch: Batch, trace: Table) -> Iterator[str]:
    yield from mistakes.before_running(scenario).values()
    yield from mistakes.broken_invariants(scenario, batch, {}).values()
    if len(batch.y) > _MANY_STATES and not any((y < 0).any() for y in (batch.y, batch.rows, *batch.trace)):
        return
    turns_negative_at = {}
    for state in scenario.model.states:
        values = trace[state.name]
        first_negative = int((values < 0).argmax())  # or 0, if there is none
        if state.low >= 0 and values[first_negative] < 0:
            turns_negative_at[state.name] = _time_of_crossing(trace["t"], values, first_negative)
    if turns_negative_at:
        t, name = min((t, name) for name, t in turns_negative_at.items())
        yield mistakes.overdrawn(scenario, name, scenario.clock.at(t), {})


def _of_regrowth(scenario: Scenario, trace: Table) -> Iterator[Note]:
    """Warn of an outbreak that grows again from a fraction of an individual: Mollison's (1991) "atto-fox"."""
    model = scenario.model
    set_by_events = {name for event in scenario.all_events for name, _ in event.assignments}
    if scenario.is_random or not model.infected or not set_by_events.isdisjoint(model.infected):
        return
    infected = reduce(np.add, (trace[name] for name in base_names(model.infected)))
    (many,) = (infected >= _MANY).nonzero()
    if not many.size:
        return
    is_far_below_one = np.abs(infected[many[0] : many[-1]]) < _FAR_BELOW_ONE
    if is_far_below_one.any():
        t = trace["t"][many[0] + is_far_below_one.argmax()]
        yield Note.warning(
            NoteKind.MODEL_DOUBT,
            "The infected fall far below one by {t}, and grow again from that. Whole individuals would die out "
            "there, unless infection came from outside.",
            t=Worded(t, scenario.clock.moment(t)),
        )


def _of_early_ends(scenario: Scenario) -> Iterator[Note]:
    for end, start in ends_before_starts(scenario):
        template = "{end} is before {start}, so that change is undone as soon as it is made."
        yield Note.warning(NoteKind.EVENT, template, end=end, start=start)


def _time_of_crossing(t: Array, values: Array, after: int) -> float:
    """Return when `values` cross zero between the samples `after - 1` and `after`, by linear interpolation."""
    before = max(after - 1, 0)
    rise = values[after] - values[before]
    if not rise:
        return float(t[after])
    return float(t[before] - values[before] * (t[after] - t[before]) / rise)


def _crossings(scenario: Scenario, trace: Table, states: list[str]) -> Iterator[Note]:
    """Say when the largest state at the start is first overtaken by an infected one, or by any if none is marked."""
    model = scenario.model
    leader = max(states, key=lambda name: trace[name][0], default="")
    for name in states:
        is_of_interest = model.is_infected(name) or model.is_infected(leader) or not model.infected
        if name == leader or not is_of_interest:
            continue
        lead = trace[name] - trace[leader]
        first = int((lead > 0).argmax())  # or 0, if it is never ahead
        if first and abs(trace[name][first]) >= _LEAST_CROSSING * abs(trace[leader][0]):
            t = when(scenario, _time_of_crossing(trace["t"], lead, first))
            label = model.label(name)
            template = "{state} " + _verb("overtake", model, name) + " {other} {t}."
            yield Note.detail(NoteKind.CROSSING, template, state=label, other=model.label(leader), t=t)


def _is_population(model: Model, state: str) -> bool:
    return model.quantities[model.members(state)[0]].low >= 0


def _verb(stem: str, model: Model, state: str) -> str:
    """Return the verb as it goes with a state's label: "Infected peak", but "Z peaks", and "Voltage peaks"."""
    label = model.label(state)
    is_plural = len(label) > 3 and (_is_population(model, state) or label.endswith("s"))
    return stem if is_plural else f"{stem}s"


def _peaks_and_extinctions(scenario: Scenario, trace: Table, states: list[str]) -> Iterator[Note]:
    model = scenario.model
    for name in states:
        values = trace[name]
        label = model.label(name)
        peak = int(values.argmax())
        if values[peak] - max(values[0], values[-1]) > 1e-3 * abs(values[peak]):
            t, height = parabolic_peak(trace["t"], values, peak, 1e-2)
            template = "{state} " + _verb("peak", model, name) + " at {height} {t}."
            yield Note.detail(NoteKind.PEAK, template, state=label, height=float(height), t=when(scenario, t))
        if _is_population(model, name) and values[peak] >= 2 and values[-1] < 1:
            t = _time_of_crossing(trace["t"], values - 1, int(np.flatnonzero(values >= 1)[-1]) + 1)
            template = "{state} " + _verb("fall", model, name) + " below one {t}."
            yield Note.detail(NoteKind.EXTINCTION, template, state=label, t=when(scenario, t))


def _events(scenario: Scenario, batch: Batch) -> Iterator[Note]:
    for index, event in enumerate(scenario.all_events):
        times = [time for time, fired in batch.fired if fired == index]
        if not times:
            continue
        name = event.label or f"Event on {listed(base_names(dict(event.assignments)) or ['nothing'])}"
        template = "{event} {t}." if len(times) == 1 else "{event} {count} times: first {t}, and last {last}."
        first, last = when(scenario, times[0]), when(scenario, times[-1])
        yield Note.detail(NoteKind.EVENT, template, event=name, count=len(times), t=first, last=last)
