"""Writes models and scenarios as TOML that a person can go on editing."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from ztui.io.toml.document import FORMAT
from ztui.io.toml.dynamics import EVENT_EXPRESSIONS, EVENT_FLAGS
from ztui.model.agents import Layer, Tracing, plainly
from ztui.model.calendar import Calendar
from ztui.model.events import Event
from ztui.model.expressions import Expression, Number, written
from ztui.model.groups import Grouped, base_name, base_names
from ztui.model.model import Model
from ztui.model.text import exact
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, TABLES, Settings
from ztui.version import __version__


def model_text(model: Model) -> str:
    """Return the text of a model's file."""
    return toml_text({"format": FORMAT, **model_table(model)})


def scenario_text(scenario: Scenario) -> str:
    """Return a scenario's file, with its model inside and its defaults spelled out, in case they change later."""
    settings = {}
    for name, setting in SETTINGS.items():
        is_run_setting = not setting.table and scenario.engine.uses(name)
        if name in scenario.settings or (is_run_setting and scenario[name]):
            settings[name] = scenario[name]
    return toml_text(
        {
            "format": FORMAT,
            "version": __version__,
            **_present(title=scenario.title, source=scenario.source, note=scenario.note),
            "study": scenario.study,
            **_settings_tables(settings),
            "set": dict(scenario.values),
            "events": [_event_table(event, scenario.model.calendar) for event in scenario.events],
            "data": dict(scenario.data),
            "sha256": dict(scenario.saved_digests),
            "model": model_table(scenario.model),
        }
    )


def model_table(model: Model) -> dict[str, Any]:
    """Return a model as a TOML table, with its groups unexpanded and the numbers of its data files inline."""
    grouping = model.grouping
    calendar = model.calendar
    equations = dict(model.equations)
    parameters = base_names(name for name in model.parameter_names if name not in model.scales)
    inputs = base_names(series.name for series in model.inputs)
    not_derived = {*model.compartments, *parameters, *inputs}  # though their totals are
    derived = [name for name in base_names(model.derived_names) if name not in not_derived]
    values = dict(model.derived) | {name: quantity.value for name, quantity in model.quantities.items()}

    def quantity_entry(name: str, key: str, default_low: float) -> object:
        first = model.quantities[model.members(name)[0]]
        if first.name in equations:
            default_low = -math.inf
        details = _present(label=first.label, unit=first.unit, infected=first.infected)
        if first.low != default_low:
            details["min"] = first.low
        if first.high != math.inf:
            details["max"] = first.high
        return _entry(model, name, key, values, details)

    return {
        **_present(name=model.name, source=model.source, note=model.note, time_unit=model.time_unit),
        **_present(start=calendar and calendar.exactly(0.0), new_infections=model.new_infections),
        "flows": [str(flow) for flow in grouping.flows or model.flows],
        "groups": {group.name: len(group.members) if group.is_counted else group.members for group in grouping.groups},
        "states": {name: quantity_entry(name, "initial", 0.0) for name in model.compartments},
        "parameters": {name: quantity_entry(name, "value", -math.inf) for name in parameters},
        "equations": _expressions(grouping.equations or model.equations),
        "derived": {name: _entry(model, name, "value", values, {}) for name in derived},
        "inputs": {name: _input(model, name) for name in inputs},
        "events": [_event_table(event, calendar) for event in model.events],
        "outcomes": _expressions(model.outcomes),
        "layers": {layer.name: _layer(layer) for layer in model.agents.layers},
        "individuals": {name: plainly(trait) for name, trait in model.agents.traits},
        "tracing": [_tracing(tracing) for tracing in model.agents.tracings],
        **_settings_tables(Settings(dict(model.settings))),
    }


def _layer(layer: Layer) -> _Inline:
    return _Inline(_present(graph=layer.graph, among=layer.among, head=layer.head), weight=_expression(layer.weight))


def _tracing(tracing: Tracing) -> dict[str, Any]:
    reach = tracing.reach
    return {
        "on": tracing.on,
        "reach": _Inline(_expressions(reach)) if isinstance(reach, tuple) else _expression(reach),
        "after": plainly(tracing.after),
        "move": _Inline(tracing.moves),
        **({"capacity": _expression(tracing.capacity)} if tracing.capacity else {}),
    }


def _entry(model: Model, name: str, key: str, values: Mapping[str, Expression], details: dict[str, Any]) -> object:
    if name not in model.grouped:
        return _Inline({key: _expression(values[name]), **details}) if details else _expression(values[name])
    grouped = model.grouped[name]
    if grouped.formula:
        return _Inline({"by": _by(grouped), key: _expression(grouped.formula), **details})
    nested: tuple[Any, ...] = tuple(_expression(values[member]) for member in grouped.members)
    for group in reversed(grouped.groups[1:]):
        size = len(group.members)
        nested = tuple(nested[first : first + size] for first in range(0, len(nested), size))
    return _Inline({"by": _by(grouped), key: nested, **details})


def _by(grouped: Grouped) -> object:
    return grouped.by if len(grouped.by) > 1 else grouped.by[0]


def _input(model: Model, name: str) -> _Inline:
    members = [series for series in model.inputs if base_name(series.name) == name]
    times = tuple(tuple(_time(t, model.calendar) for t in member.times) for member in members)
    values = tuple(tuple(x if isinstance(x, float) else written(x) for x in member.values) for member in members)
    table: dict[str, Any] = {"t": times[0], "value": values[0]}
    if name in model.grouped:
        table = {"by": _by(model.grouped[name]), "t": times if len(set(times)) > 1 else times[0], "value": values}
    return _Inline(table | _present(interpolate=members[0].interpolation, label=members[0].label))


def _time(t: float, calendar: Calendar | None) -> object:
    return calendar.exactly(t) if calendar else t


def _settings_tables(settings: Mapping[str, Any]) -> dict[str, Any]:
    def settings_in(table: str) -> dict[str, Any]:
        return {name: value for name, value in settings.items() if SETTINGS[name].table == table and value is not None}

    return settings_in("") | {table: settings_in(table) for table in TABLES}


def _event_table(event: Event, calendar: Calendar | None) -> dict[str, Any]:
    table = _present(label=event.label)
    trigger = _expression(event.trigger)
    is_fixed_time = event.kind == "at" and not isinstance(trigger, str)
    table[event.kind] = _time(float(trigger), calendar) if is_fixed_time else trigger
    for key in EVENT_EXPRESSIONS:
        expression = getattr(event, key)
        if expression:
            table[key] = _expression(expression)
    table["set"] = _Inline(_expressions(event.assignments))
    return table | _present(**{flag: getattr(event, flag) for flag in EVENT_FLAGS})


def _expression(expression: Expression) -> float | str:
    return expression.value if isinstance(expression, Number) else written(expression)


def _expressions(definitions: Iterable[tuple[str, Expression]]) -> dict[str, Any]:
    return {name: _expression(expression) for name, expression in definitions}


def _present(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


class _Inline(dict[str, Any]):
    """A table to be written on one line."""


def toml_text(table: dict[str, Any]) -> str:
    """Return a table as TOML. A list gets a line or a section for each item, and a tuple is written inline."""
    return "\n".join(_lines(table, "")) + "\n"


def _lines(table: dict[str, Any], prefix: str) -> list[str]:
    lines = []
    sections = []  # TOML needs these after all of the table's plain keys
    for key, value in table.items():
        if type(value) is dict:  # and not _Inline
            if value:
                sections += ["", f"[{prefix}{key}]", *_lines(value, f"{prefix}{key}.")]
        elif not isinstance(value, list):
            lines.append(f"{_key(key)} = {_value(value)}")
        elif all(isinstance(item, dict) for item in value):
            for item in value:
                sections += ["", f"[[{prefix}{key}]]", *_lines(item, "")]
        else:
            lines += [f"{key} = [", *(f"  {_value(item)}," for item in value), "]"]
    return lines + sections


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, str):
        quoted = json.dumps(value.encode("utf-8", "replace").decode(), ensure_ascii=False)
        return re.sub("[\x7f-\x9f\ufffe\uffff]", lambda match: f"\\u{ord(match[0]):04x}", quoted)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, tuple) and any(isinstance(item, tuple) for item in value):  # a matrix, row by row
        return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    return exact(value)
