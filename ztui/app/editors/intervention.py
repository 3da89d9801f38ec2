"""Asks what an intervention does, and when."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from textual.app import App

from ztui.app.editors.fields import SEPARATOR, Editor, Field, FieldsDialog, joined
from ztui.app.editors.notations import words_of
from ztui.app.screens.dialogs import Chooser
from ztui.app.session import Session
from ztui.app.views import variable_names
from ztui.model.calendar import DAY, Calendar
from ztui.model.errors import InputError
from ztui.model.events import check_event_time
from ztui.model.expressions import Number, substitute, written
from ztui.model.groups import base_name
from ztui.model.model import Model
from ztui.model.parser import parse_number
from ztui.model.text import rounded
from ztui.scenario.interventions import Intervention, destinations
from ztui.scenario.names import read_expression
from ztui.scenario.population import population_parameters
from ztui.scenario.scenario import Scenario

_KINDS = {"at a time": "at", "every so often": "every", "when a condition holds": "when"}
_NOWHERE = "(remove them)"
_NOT_USED = "-"
_TARGET_FIELD = 0
_KIND_FIELD = 3
_ADVICE = "Such as a lockdown, which multiplies a rate of transmission, or a vaccination, which moves people."
_MOST_FIRINGS = 10_000


class _Trigger(NamedTuple):
    """The field that says when an intervention acts."""

    label: str
    default: str


async def ask_for_intervention(
    app: App[int], session: Session, cursor: float | None, highlighted: str
) -> Intervention | None:
    """Return a new intervention, or one of the workspace's own that is to be removed, or None for Esc.

    `cursor` is the time at the chart's cursor, if it is on. The `highlighted` parameter or state is offered first.
    """
    scenario = session.scenario
    end = math.inf if session.fit else scenario.run.t_end  # a forecast goes on past `t_end`
    read = partial(_read, scenario, session.calendar, end)
    editor = _editor(session, cursor, highlighted)
    present = session.workspace.interventions
    if present:
        index = await app.push_screen_wait(Chooser("Interventions", ["Add another", *_removals(scenario, present)]))
        if index is None:
            return None
        if index > 0:
            return present[index - 1]
    text = await app.push_screen_wait(FieldsDialog("Intervention", _ADVICE, editor, read, as_text=False))
    return read(text) if text else None


def _removals(scenario: Scenario, interventions: Sequence[Intervention]) -> list[str]:
    start = scenario.start()
    names = [parameter.name for intervention in interventions for parameter in intervention.parameters]
    numbers = {name: Number(start[name]) for name in names}
    events = [intervention.event for intervention in interventions]
    lines = []
    for event in events:
        trigger = substitute(event.trigger, numbers)
        date = scenario.clock.date(trigger.value) if event.kind == "at" and isinstance(trigger, Number) else ""
        lines.append(f"Remove: {event.label} " + (f"on {date}" if date else f"{event.kind} {written(trigger)}"))
    return lines


def _editor(session: Session, cursor: float | None, highlighted: str) -> Editor:
    model = session.workspace.opened.model
    targets = [_target_name(model, name) for name in variable_names(model)]
    first_target = _likely_target(session, targets, _target_name(model, highlighted))
    triggers = _default_triggers(session, cursor)
    condition_words = words_of(session.scenario.model)

    def fields(
        target: str, kind: str, strength: str = "0.5", destination: str = "", time: str = "", end: str = ""
    ) -> list[Field]:
        is_state = base_name(target) in model.compartments
        places = [_NOWHERE, *destinations(model, target)] if is_state else [_NOT_USED]
        if destination not in places:
            destination = places[0]
        trigger = triggers[_KINDS[kind]]
        can_end = _KINDS[kind] == "at" and not is_state
        return [
            Field("change", target, targets),
            Field("take a share" if is_state else "multiply by", strength),
            Field("and move it to" if is_state else "", destination, places),
            Field("do it", kind, list(_KINDS)),
            Field(trigger.label, time or trigger.default, words=condition_words if _KINDS[kind] == "when" else []),
            Field("until, if ever" if can_end else "", end if can_end else ""),
        ]

    def follow(values: list[str], changed: int) -> list[Field] | None:
        target, strength, destination, kind, time, end = values
        if changed == _TARGET_FIELD:
            return fields(target, kind, strength, destination, time, end)
        if changed == _KIND_FIELD:
            return fields(target, kind, strength, destination)
        return None

    return Editor(fields(first_target, "at a time"), joined, follow)


def _target_name(model: Model, name: str) -> str:
    """An intervention acts on a grouped value itself, where the form has a row for its scale."""
    return model.scales[name].name if name in model.scales else name


def _likely_target(session: Session, targets: Sequence[str], highlighted: str) -> str:
    """Return the highlighted value, or else a fitted one, or else the first; but not the population's size."""
    sizes = population_parameters(session.scenario)
    fitted = session.fit.estimates if session.fit else ()
    for name in (highlighted, *fitted, *targets):
        if name in targets and name not in sizes:
            return name
    return targets[0]


def _default_triggers(session: Session, cursor: float | None) -> dict[str, _Trigger]:
    """Return the last field for each kind of event. Beside a fit, the default time is after the data."""
    model = session.workspace.opened.model
    calendar = session.calendar
    span = session.scenario.run.t_end
    if session.fit:
        span = session.fit.series[0].t[-1]
        if not (cursor and cursor > span):
            cursor = span + (DAY / calendar.unit if calendar else span / 50)
    time = span / 5 if cursor is None else cursor
    if calendar:
        at = _Trigger("date", calendar.written(time).replace(" ", "T"))
    else:
        at = _Trigger(model.time_unit or "t", rounded(time, 2 if cursor is None else 4))
    start = session.scenario.start()
    population = sum(abs(start[name]) for name in model.state_names)
    return {
        "at": at,
        "every": _Trigger("interval", rounded(span / 10, 2)),
        "when": _Trigger("condition", f"{model.cases[0]} > {rounded(population / 20, 2)}"),
    }


def _read(scenario: Scenario, calendar: Calendar | None, end: float, text: str) -> Intervention:
    """Return the intervention that the dialog's text describes. Raises InputError, as for a time after `end`."""
    target, strength, destination, kind_label, time, until = text.split(SEPARATOR)
    kind = _KINDS[kind_label]
    model = scenario.model
    if kind == "when":
        trigger = read_expression(time, model)
    else:
        trigger = Number(parse_number(time, calendar if kind == "at" else None))
    if isinstance(trigger, Number):
        if kind == "when":
            raise InputError(f"write a condition, such as {model.cases[0]} > 100.")
        check_event_time(kind, trigger.value)
        if trigger.value > end:
            raise InputError(f"the run ends {scenario.clock.at(end)}, so this would never happen. Give a shorter time.")
        if kind == "every" and trigger.value < scenario.run.t_end / _MOST_FIRINGS:
            raise InputError(f"that would be over {_MOST_FIRINGS:,} times. Give a longer interval.")
    place = "" if destination in (_NOWHERE, _NOT_USED) else destination
    intervention = Intervention.of(model, kind, trigger, target, parse_number(strength), place)
    if not until.strip():
        return intervention
    last = parse_number(until, calendar)
    if last <= parse_number(time, calendar):
        raise InputError("it would end before it began. Give a later end, or none.")
    return intervention.until(last, scenario.all_events)
