"""Asks what an intervention does, and when."""

from __future__ import annotations

import math
from functools import partial

from textual.app import App

from ztui.app.editors.fields import APART, Editor, Field, FieldsDialog
from ztui.app.editors.notations import words_of
from ztui.app.screens.dialogs import Chooser
from ztui.app.session import Session
from ztui.app.views import variable_names
from ztui.model.calendar import DAY, Calendar
from ztui.model.errors import InputError
from ztui.model.expressions import Number, substitute, written
from ztui.model.groups import base_name
from ztui.model.model import check_event_time
from ztui.model.parser import parse_number
from ztui.model.text import rounded
from ztui.scenario.interventions import Intervention, destinations
from ztui.scenario.names import read_expression
from ztui.scenario.population import population_parameters
from ztui.scenario.scenario import Scenario

_KINDS = {"at a time": "at", "every so often": "every", "when a condition holds": "when"}
_NOWHERE, _NOT_USED = "(remove them)", "-"
_MOST_FIRINGS = 10_000


async def ask_for_intervention(
    app: App[int], session: Session, cursor: float | None, highlighted: str
) -> Intervention | None:
    """A new one, or one of the workspace's own to be removed. `cursor` is the time that the cursor is at.

    The `highlighted` parameter or state is offered first. Beside a fit, it comes after the data by default.
    """
    workspace, fit, calendar = session.workspace, session.fit, session.calendar
    scenario, model = workspace.scenario, workspace.opened.model
    start, end = scenario.start(), scenario.run.t_end
    if fit:
        last = fit.series[0].t[-1]
        end = math.inf
        cursor = cursor if cursor and cursor > last else last + (DAY / calendar.unit if calendar else last / 50)
    span = fit.series[0].t[-1] if fit else end
    if present := workspace.interventions:
        numbers = {own.name: Number(start[own.name]) for each in present for own in each.parameters}
        events = (each.event for each in present)
        lines = [f"Remove: {each.label} {each.kind} {written(substitute(each.trigger, numbers))}" for each in events]
        index = await app.push_screen_wait(Chooser("Interventions", ["Add another", *lines]))
        if index != 0:
            return None if index is None else present[index - 1]
    totals = {name: each.name for name, each in model.scales.items()}
    targets = [totals.get(name, name) for name in variable_names(model)]
    highlighted = totals.get(highlighted, highlighted)
    sizes = population_parameters(scenario)
    likely = (name for name in (highlighted, *(fit.estimates if fit else ()), *targets) if name in targets)
    highlighted = next((name for name in likely if name not in sizes), targets[0])
    defaults = {
        "at": ("date", calendar.written(end / 5 if cursor is None else cursor).replace(" ", "T"))
        if calendar
        else (model.time_unit or "t", rounded(end / 5, 2) if cursor is None else rounded(cursor, 4)),
        "every": ("interval", rounded(span / 10, 2)),
        "when": (
            "condition",
            f"{model.cases[0]} > {rounded(sum(abs(start[name]) for name in model.state_names) / 20, 2)}",
        ),
    }

    def fields(target: str, kind: str, strength: str = "0.5", destination: str = "", time: str = "") -> list[Field]:
        is_state = base_name(target) in model.compartments
        places = [_NOWHERE, *destinations(model, target)] if is_state else [_NOT_USED]
        label, default = defaults[_KINDS[kind]]
        return [
            Field("change", target, targets),
            Field("take a share" if is_state else "multiply by", strength),
            Field(
                "and move it to" if is_state else "",
                destination if destination in places else places[0],
                places,
            ),
            Field("do it", kind, [*_KINDS]),
            Field(label, time or default, words=words_of(scenario.model) if _KINDS[kind] == "when" else []),
        ]

    def follow(values: list[str], changed: int) -> list[Field]:
        target, strength, destination, kind, time = values
        return fields(target, kind, strength, destination, "" if changed == 3 else time) if changed in (0, 3) else []

    editor = Editor(
        fields(highlighted, "at a time"),
        lambda *values: APART.join(values),
        follow,
    )
    advice = "Such as a lockdown, which multiplies a rate of transmission, or a vaccination, which moves people."
    read = partial(_read, scenario, calendar, end)
    dialog = FieldsDialog("Intervention", advice, editor, read, as_text=False)
    text = await app.push_screen_wait(dialog)
    return read(text) if text else None


def _read(scenario: Scenario, calendar: Calendar | None, end: float, text: str) -> Intervention:
    target, strength, destination, how, time = text.split(APART)
    kind, model = _KINDS[how], scenario.model
    trigger = (
        read_expression(time, model)
        if kind == "when"
        else Number(parse_number(time, calendar if kind == "at" else None))
    )
    if isinstance(trigger, Number):
        if kind == "when":
            raise InputError(f"write a condition, such as {model.cases[0]} > 100.")
        check_event_time(kind, trigger.value)
        if trigger.value > end:
            raise InputError(f"the run ends at {rounded(end)}, so this would never happen. Give a shorter time.")
        if kind == "every" and trigger.value < scenario.run.t_end / _MOST_FIRINGS:
            raise InputError(f"that would be over {_MOST_FIRINGS:,} times. Give a longer interval.")
    place = "" if destination in (_NOWHERE, _NOT_USED) else destination
    return Intervention.of(model, kind, trigger, target, parse_number(strength), place)
