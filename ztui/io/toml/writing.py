"""Writes models and scenarios as TOML that a person can go on editing."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ztui.io.toml.document import FORMAT
from ztui.io.toml.model_file import EVENT_FLAGS
from ztui.model.expressions import Expression, Number, written
from ztui.model.model import Event, Model, Quantity
from ztui.model.text import exact
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, TABLES, Settings
from ztui.version import __version__


def model_text(model: Model) -> str:
    return toml_text({"format": FORMAT, **model_table(model)})


def scenario_text(scenario: Scenario) -> str:
    """The scenario with its model inside it, and with the defaults spelled out so that no later default changes it."""
    settings = {
        name: scenario[name]
        for name, setting in SETTINGS.items()
        if name in scenario.settings or (not setting.table and scenario.engine.uses(name) and scenario[name])
    }
    return toml_text(
        {
            "format": FORMAT,
            "version": __version__,
            **_present(title=scenario.title, source=scenario.source, note=scenario.note),
            "study": scenario.study,
            **_settings_tables(settings),
            "set": dict(scenario.values),
            "events": [_event_table(event) for event in scenario.events],
            "data": dict(scenario.data),
            "model": model_table(scenario.model),
        }
    )


def model_table(model: Model) -> dict[str, Any]:
    signed = dict(model.equations)
    settings = _settings_tables(Settings(dict(model.settings)))
    return {
        **_present(name=model.name, source=model.source, note=model.note, time_unit=model.time_unit),
        **_present(new_infections=model.new_infections),
        "flows": [str(flow) for flow in model.flows],
        "states": {s.name: _quantity(s, "initial", -math.inf if s.name in signed else 0.0) for s in model.states},
        "parameters": {each.name: _quantity(each, "value", -math.inf) for each in model.parameters},
        "equations": _expressions(model.equations),
        "derived": _expressions(model.derived),
        "events": [_event_table(event) for event in model.events],
        "outcomes": _expressions(model.outcomes),
        **settings,
    }


def _settings_tables(settings: Mapping[str, Any]) -> dict[str, Any]:
    def of(table: str) -> dict[str, Any]:
        return {name: value for name, value in settings.items() if SETTINGS[name].table == table and value is not None}

    return {**of(""), **{table: of(table) for table in TABLES}}


def _quantity(quantity: Quantity, value_key: str, default_low: float) -> object:
    details = _present(label=quantity.label, infected=quantity.infected)
    if quantity.low != default_low:
        details["min"] = quantity.low
    if quantity.high != math.inf:
        details["max"] = quantity.high
    return _Inline({value_key: _expression(quantity.value), **details}) if details else _expression(quantity.value)


def _event_table(event: Event) -> dict[str, Any]:
    return {
        **_present(label=event.label),
        event.kind: _expression(event.trigger),
        "set": _Inline(_expressions(event.assignments)),
        **_present(**{flag: getattr(event, flag) for flag in EVENT_FLAGS}),
    }


def _expression(expression: Expression) -> float | str:
    return expression.value if isinstance(expression, Number) else written(expression)


def _expressions(definitions: Iterable[tuple[str, Expression]]) -> dict[str, Any]:
    return {name: _expression(expression) for name, expression in definitions}


def _present(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


class _Inline(dict[str, Any]):
    """A table to be written on one line."""


def toml_text(table: dict[str, Any]) -> str:
    return "\n".join(_lines(table, "")) + "\n"


def _lines(table: dict[str, Any], prefix: str) -> list[str]:
    lines, below = [], []
    for key, value in table.items():
        if type(value) is dict:
            below += ["", f"[{prefix}{key}]", *_lines(value, f"{prefix}{key}.")] if value else []
        elif not isinstance(value, list):
            lines.append(f"{_key(key)} = {_value(value)}")
        elif all(isinstance(item, dict) for item in value):
            below += [line for item in value for line in ("", f"[[{prefix}{key}]]", *_lines(item, ""))]
        else:
            lines += [f"{key} = [", *(f"  {_value(item)}," for item in value), "]"]
    return lines + below


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, str):
        quoted = json.dumps(value.encode("utf-8", "replace").decode(), ensure_ascii=False)
        return re.sub("[\x7f-\x9f]", lambda found: f"\\u{ord(found[0]):04x}", quoted)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    return exact(value)
