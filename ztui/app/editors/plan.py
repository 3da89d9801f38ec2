"""The plain questions that set a plan: what may change, the aim, and the limits."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from textual.app import App

from ztui.app.editors.fields import Editor, Field, FieldsDialog
from ztui.app.form.plan_rows import AimRow, aim_rows
from ztui.app.screens.dialogs import Checklist, ChecklistLine
from ztui.app.views import default_range
from ztui.app.workspace import Workspace
from ztui.model.events import expressions_of
from ztui.model.expressions import dependents, names_in
from ztui.model.groups import base_names, is_indexed
from ztui.model.text import exact
from ztui.model.words import label_and_name
from ztui.scenario.notations.planning import Decision
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import calendar_of

_MOST_OFFERED = 500
_MOST_SHARES = 30
_NONE = "(nothing)"
_VALUE = "the value of"
# What can be taken from a curve, and how that is written.
_OF_CURVE = {
    "the peak of": "peak({})",
    "the final": "{}",
    "the total over time of": "integral({})",
    "the average of": "average({})",
    "the trough of": "trough({})",
    "the time of the peak of": "peak_time({})",
}
_DIRECTIONS = {"as low as can be": "minimise", "as high as can be": "maximise"}
_RELATIONS = {"below": "<", "above": ">"}


async def ask_for_plan(app: App[int], workspace: Workspace) -> Scenario | None:
    """Ask what may change, and if there is no aim yet, for that and a limit. Return None if the user backs out."""
    scenario = workspace.scenario
    offers = _offers(workspace)
    ticked = {str(decision) for decision in scenario.plan.vary} or set(_of_interventions(workspace).values())
    lines = [ChecklistLine(words, text in ticked) for text, words in offers.items()]
    chosen = await app.push_screen_wait(Checklist("What may the plan change?", lines))
    if chosen is None:
        return None
    texts = list(offers)
    scenario = scenario.with_settings(vary=[texts[index] for index in chosen])
    if scenario.plan.aims or not chosen:
        return scenario
    (row,) = aim_rows(scenario, scenario)
    aim = await ask_for_aim(app, scenario, row)
    if aim is None:
        return None
    scenario = row.enter(scenario, aim)
    advice = "A limit that the plan must keep, such as on beds or on cost. For none, leave the level empty."
    dialog = FieldsDialog("Is there a limit?", advice, limit_editor(scenario, ""), partial(_limited, scenario))
    limit = await app.push_screen_wait(dialog)
    return _limited(scenario, limit) if limit else scenario


def _limited(scenario: Scenario, text: str) -> Scenario:
    return scenario.with_settings(subject_to=[*scenario["subject_to"], text])


async def ask_for_aim(app: App[int], scenario: Scenario, row: AimRow) -> str | None:
    """Return a new aim for the row as text, or None if the user backs out."""
    heading = "What should it trade off against?" if row.index else "What is the aim?"
    subjects = _Subjects(scenario)
    advice = f"For the cheapest plan, choose '{_VALUE}', and then the cost." if subjects.has_cost else ""
    dialog = FieldsDialog(heading, advice, _aim_editor(subjects, row), partial(row.enter, scenario))
    return await app.push_screen_wait(dialog)


def _of_interventions(workspace: Workspace) -> dict[str, str]:
    """Return the default entry of `vary` for each value of each intervention, by name."""
    names = [parameter.name for intervention in workspace.interventions for parameter in intervention.parameters]
    return {name: text for name in names if (text := _default_decision(workspace.scenario, name))}


def _offers(workspace: Workspace) -> dict[str, str]:
    """Return each entry that `vary` has or could have, with its words: first interventions, events and inputs."""
    scenario = workspace.scenario
    model = scenario.model
    of_events = names_in(*expressions_of(scenario.all_events)) - model.changing(scenario.events)
    names = [*_of_interventions(workspace), *(name for name in model.adjustable_parameters if name in of_events)]
    names += base_names(series.name for series in model.inputs if len(series.times) <= _MOST_SHARES)
    offered = {decision.subject: str(decision) for decision in scenario.plan.vary}
    start = scenario.start()
    for name in (*names, *model.adjustable[:_MOST_OFFERED]):
        grouped = model.scales.get(name)
        if grouped and 1 < grouped.size <= _MOST_SHARES and abs(sum(start[one] for one in grouped.members) - 1) < 0.02:
            offered.setdefault(grouped.pattern, f"{grouped.pattern}=shares")
        offered.setdefault(name, _default_decision(scenario, name))
    return {text: _in_words(scenario, subject, text) for subject, text in offered.items() if text}


def _in_words(scenario: Scenario, subject: str, text: str) -> str:
    bounds = text.partition("=")[2].strip().replace(":", " to ", 1)
    return f"{label_and_name(subject, scenario.model)}: {bounds}"


def _default_decision(scenario: Scenario, name: str) -> str:
    """Return a range for a value or an input, or "" if it has none."""
    model = scenario.model
    if name not in model.quantities:
        members = [series for series in model.inputs if series.name in model.members(name)]
        greatest = max((value for series in members for value in series.values if isinstance(value, float)), default=0)
        return f"{name}=0:{exact(greatest if greatest > 0 else 1)}"
    quantity = model.quantities[name]
    span = default_range(scenario, name)
    if scenario.is_event_time(name):
        low = max(quantity.low, 0)
        high = min(quantity.high, scenario.run.t_end)
    elif name.endswith("_factor") and scenario.start()[name] < 1:
        low = max(quantity.low, 0)
        high = min(quantity.high, 1)
    elif quantity.high - quantity.low <= 1:
        low = quantity.low
        high = quantity.high
    else:
        return str(span or "")
    return f"{name}={_written(scenario, name, low)}:{_written(scenario, name, high)}" if low < high else ""


def _written(scenario: Scenario, name: str, value: float) -> str:
    """Return a number, or for an event's time a date where that gives it exactly."""
    calendar = calendar_of(scenario, name)
    date = str(calendar.exactly(value)) if calendar else ""
    return date if re.fullmatch(r"\d{4}-\d\d-\d\d", date) else exact(value)


def range_editor(scenario: Scenario, decision: Decision) -> Editor:
    """Return the editor for the ends of a range."""
    if decision.is_shares:
        return Editor([Field("as text", str(decision))])
    ends = [_written(scenario, decision.subject, end) for end in (decision.low, decision.high)]
    spacing = ":log" if decision.is_log else ""
    fields = [Field("from", ends[0]), Field("to", ends[1])]
    return Editor(fields, lambda low, high: f"{decision.subject}={low}:{high}{spacing}")


class _Subjects:
    """The two fields that pick a measure: what to take, and of what."""

    def __init__(self, scenario: Scenario) -> None:
        model = scenario.model
        changing = dependents(model.definitions, model.changing(scenario.events))
        curves = [name for name in model.curve_names if name in changing and not is_indexed(name)]
        self._curves = {label_and_name(name, model): name for name in (*model.cases, *curves[:_MOST_OFFERED])}
        self._values: dict[str, str] = {}
        for end in (name for name in model.parameter_names if name.endswith("_end") and scenario.is_event_time(name)):
            stem = end.removesuffix("_end")
            if {f"{stem}_time", f"{stem}_factor"} <= set(model.parameter_names):
                length = f"max({end} - {stem}_time, 0)"
                self._values[f"cost: {stem}'s change × its length"] = f"abs(1 - {stem}_factor) * {length}"
                self._values[f"length of {stem}'s change"] = length
        self.has_cost = bool(self._values)
        varied = [name for decision in scenario.plan.vary for name in decision.names if name in model.quantities]
        self._values |= {label_and_name(name, model): name for name in varied}

    def fields(self, verb: str, kind: str, subject: str = "") -> list[Field]:
        kinds = [*_OF_CURVE, *([_VALUE] if self._values else []), _NONE]
        options = list(self._values if kind == _VALUE else self._curves)
        chosen = subject if subject in options else options[0]
        return [Field(verb, kind, kinds), Field(" ", chosen, options)]

    def written(self, kind: str, subject: str) -> str:
        return self._values[subject] if kind == _VALUE else _OF_CURVE[kind].format(self._curves[subject])

    def read(self, measure: str) -> tuple[str, str] | None:
        """Return the two fields' values for a measure, if they can give it."""
        pairs = [(kind, curve) for kind in _OF_CURVE for curve in self._curves]
        pairs += [(_VALUE, value) for value in self._values]
        return next((pair for pair in pairs if self.written(*pair) == measure.strip()), None)


def _editor(
    subjects: _Subjects, verb: str, first: tuple[str, str], rest: Sequence[Field], text: Callable[..., str]
) -> Editor:
    """Return an editor of a measure and then the `rest`. `text` takes the measure and the values of those."""

    def fields(kind: str, subject: str, *values: str) -> list[Field]:
        shown = [replace(field, value=value) for field, value in zip(rest, values)]
        return [*subjects.fields(verb, kind, subject), *shown]

    def written(kind: str, subject: str, *values: str) -> str:
        return "" if kind == _NONE else text(subjects.written(kind, subject), *values)

    return Editor(fields(*first, *(field.value for field in rest)), written, lambda values, _: fields(*values))


def _aim_editor(subjects: _Subjects, row: AimRow) -> Editor:
    first = subjects.read(row.aim.measure) if row.aim else (next(iter(_OF_CURVE)), "")
    if not first:
        return Editor([Field("as text", row.editable)])
    ways = list(_DIRECTIONS)
    direction = Field("  ", ways[bool(row.aim and row.aim.direction == "maximise")], ways)
    return _editor(subjects, "make", first, [direction], lambda measure, way: f"{_DIRECTIONS[way]} {measure}")


def limit_editor(scenario: Scenario, text: str) -> Editor:
    """Return the editor for the constraint in `text`, or for a new one."""
    subjects = _Subjects(scenario)
    parts = re.fullmatch(r"([^<>=]+)([<>])([^<>=]+)", text)
    first = subjects.read(parts[1]) if parts else None
    if text and not first:
        return Editor([Field("as text", text)])
    relation = Field("  ", "above" if parts and parts[2] == ">" else "below", list(_RELATIONS))
    level = Field("level", parts[3].strip() if parts else "", words=scenario.model.parameter_names)

    def written(measure: str, relation: str, level: str) -> str:
        return f"{measure} {_RELATIONS[relation]} {level}" if level.strip() else ""

    return _editor(subjects, "keep", first or (next(iter(_OF_CURVE)), ""), [relation, level], written)
