"""Reads lessons from TOML. A step is a scenario, with some more keys for its words and its task."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from ztui.io.toml.document import Node
from ztui.model.errors import InputError, unknown
from ztui.model.groups import base_names
from ztui.scenario.lesson import Goal, Lesson, Step
from ztui.scenario.notations.measures import Measure
from ztui.scenario.presets import PRESETS
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS
from ztui.scenario.studies import VIEW_NAMES, VIEWED_STUDIES

MAX_STEPS = 100
MAX_LETTERS = 2000  # of one text
_MOST_PINS = 4
_START_KEYS = ("base", "model")
_LESSON_KEYS = ("title", "note", "steps")
_STEP_KEYS = ("text", "view", "row", "task", "done", "hint", "then")
_GOAL_KEYS = ("when", "share", "only", "view", "study", "settings", "pins")


def read_lesson(
    root: Node, path: Path, read_scenario: Callable[[Node], Scenario], scenario_keys: Collection[str]
) -> Scenario:
    """Return the scenario of the lesson's first step, which holds the lesson.

    `read_scenario` reads a table that has only `scenario_keys`.
    """
    root.allow((*_LESSON_KEYS, *scenario_keys))
    nodes = root["steps"].items()
    if not 0 < len(nodes) <= MAX_STEPS or not all(isinstance(node.value, dict) for node in nodes):
        root["steps"].stop(f"a lesson has from 1 to {MAX_STEPS} steps, each under [[steps]].")
    shared = {key: value for key, value in root.value.items() if key in scenario_keys and key not in _LESSON_KEYS}
    if root["base"] or root["model"]:
        read_scenario(replace(root, value=shared))  # so that a problem in it is reported once, on its own line
    steps = []
    for node in nodes:
        node.allow((*_STEP_KEYS, *scenario_keys))
        table = {key: value for key, value in node.value.items() if key in scenario_keys}
        if table.keys().isdisjoint(_START_KEYS):
            table = _on_top_of(shared, table)
        if table.keys().isdisjoint(_START_KEYS):
            node.stop('a step needs a model or a base, as in base = "munz-fig3". One at the top serves every step.')
        scenario = replace(read_scenario(replace(node, value=table)), file_keys=())
        steps.append(_read_step(node, _named_after_its_start(scenario, table)))
    root.document.raise_problems()
    target = path.stem if PRESETS in path.parents else os.path.abspath(path)
    lesson = Lesson(target, root["title"].text() or path.stem, tuple(steps))
    return replace(steps[0].scenario, name=path.stem, title=lesson.title, note=root["note"].text(), lesson=lesson)


def _on_top_of(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Join a step's keys to those at the top of the lesson. Where both have a table, such as `set`, join its keys."""
    in_both = (key for key in own if isinstance(own[key], dict) and isinstance(shared.get(key), dict))
    return shared | own | {key: shared[key] | own[key] for key in in_both}


def _named_after_its_start(scenario: Scenario, table: dict[str, object]) -> Scenario:
    """Give it the name of its preset or file, by which the app saves it and words its command."""
    start = table.get("base") or table.get("model")
    if not isinstance(start, str):
        return scenario
    name = Path(start).stem.removesuffix(".ztui")
    return replace(scenario, name=name, title=scenario.title if "title" in table else name)


def _read_step(node: Node, scenario: Scenario) -> Step:
    if not node["text"]:
        node.report('a step needs some words, as in text = "Look at the curves."')
    if bool(node["task"]) != bool(node["done"]):
        node.report("a task says what to do, and done says how ztui can tell. Give both, or neither.")
    for key in ("hint", "then"):
        if node[key] and not node["task"]:
            node[key].report(f"{key} goes with a task, and this step has none.")
    row = node["row"].text()
    if row:
        _check_name(node["row"], row, scenario)
    return Step(
        text=_words(node["text"]),
        scenario=scenario,
        view=_view(node["view"]),
        row=row,
        task=_words(node["task"]),
        goal=_read_goal(node["done"], scenario) if node["done"] else None,
        hint=_words(node["hint"]),
        then=_words(node["then"]),
    )


def _words(node: Node) -> str:
    if len(node.text()) > MAX_LETTERS:
        node.report(f"{node.key} has over {MAX_LETTERS:,} letters. Split the step.")
    return " ".join(node.text().split())


def _view(node: Node) -> str:
    name = node.text().capitalize()
    if name and name not in VIEW_NAMES:
        node.report(unknown("view", name, VIEW_NAMES))
    return name


def _check_name(node: Node, name: str, scenario: Scenario) -> None:
    known = (*base_names(scenario.model.quantities), *scenario.graph_arguments, *SETTINGS)
    if name not in known:
        node.report(unknown("value or setting", name, known))


def _read_goal(node: Node, scenario: Scenario) -> Goal:
    if not isinstance(node.value, dict):
        return Goal(_condition(node, scenario))
    node.allow(_GOAL_KEYS)
    if not any(node[key].value for key in ("when", "view", "study", "settings", "pins")):
        node.report("done needs when, view, study, settings or pins, or the task is done before it begins.")
    only = node["only"].items()
    for item in only:
        _check_name(item, item.text(), scenario)
    node["settings"].allow(SETTINGS, "setting")
    for entry in node["settings"].entries():
        if not isinstance(entry.value, str | int | float) or entry.value is False:
            entry.report(f"{entry.key} must be true, a number, or text in quotes.")
    share = node["share"].value if node["share"] else Goal.share
    if not isinstance(share, int | float) or not 0 < share <= 1:
        node["share"].report("share is a number above 0, up to 1.")
    study = node["study"].text()
    if study and study not in VIEWED_STUDIES:
        node["study"].report(unknown("study", study, VIEWED_STUDIES))
    pins = node["pins"].value or 0
    if pins not in range(_MOST_PINS + 1):
        node["pins"].report(f"pins is a whole number up to {_MOST_PINS}.")
    return Goal(
        when=_condition(node["when"], scenario) if node["when"] else "",
        share=share,
        only=tuple(item.text() for item in only),
        view=_view(node["view"]),
        study=study,
        settings={entry.key: entry.value for entry in node["settings"].entries()},
        pins=pins,
    )


def _condition(node: Node, scenario: Scenario) -> str:
    with node.checking():
        if not Measure.read(node.text(), scenario.model).is_condition:
            raise InputError(f'{node.key} takes a condition, such as "peak(I) < 100".')
    return node.text()
