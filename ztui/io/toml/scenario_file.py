"""Reads scenarios from TOML."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from ztui.io.toml.document import Node, read_document
from ztui.io.toml.dynamics import read_events
from ztui.io.toml.lesson_file import read_lesson
from ztui.io.toml.model_file import read_model, read_settings
from ztui.model.checks import check_no_incidence
from ztui.model.errors import InputError
from ztui.model.parser import parse_number
from ztui.model.text import exact
from ztui.scenario.files import FILE_SETTINGS, MAX_FILES, file_key
from ztui.scenario.kinds import Choice
from ztui.scenario.notations.basic import Variant
from ztui.scenario.paths import with_paths
from ztui.scenario.presets import PRESETS, locate
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, TOP_LEVEL_KEYS, Settings, names_in_table
from ztui.scenario.studies import VIEWED_STUDIES

SCENARIO_SUFFIX = ".ztui.toml"
MAX_BASES = 10
Reader = Callable[[Path], Node]


_OF_NETWORKS = ("graph", "nodes")
_TEXTS = ("title", "source", "note", "twin")
_KEYS = (
    "format",
    "version",
    "model",
    "base",
    "study",
    "set",
    "events",
    "data",
    "sha256",
    "variants",
    *_TEXTS,
    *TOP_LEVEL_KEYS,
)


def read_file(path: Path, read: Reader = read_document, bases: int = 0) -> Scenario:
    """Read a scenario file, or a model file as a scenario that changes nothing in it.

    `read` opens each file, and `bases` counts the scenarios that are being built on this one.
    """
    scenario = read_scenario(read(path), path, read, bases)
    if PRESETS in path.parents:
        return replace(scenario, file_keys=())
    return replace(scenario, files=(path, *scenario.files))


def read_scenario(root: Node, path: Path, read: Reader = read_document, bases: int = 0) -> Scenario:
    """Read the scenario, model or lesson in a parsed document. Its paths are relative to the folder of `path`."""
    if root["steps"]:
        return read_lesson(root, path, lambda step: read_scenario(step, path, read, bases), _KEYS)
    name = path.stem.removesuffix(".ztui")
    if not root["model"] and not root["base"]:
        model = read_model(root)
        scenario = Scenario(model, name=name, title=model.name, data_files=tuple(root.document.data_files))
        scenario = _with_files_beside(scenario, path, ["uncertain", *_OF_NETWORKS])
        scenario = _with_variants(scenario, root["variants"])
        root.document.raise_problems()
        return replace(scenario, file_keys=tuple(dict(model.settings)))
    root.allow(_KEYS)
    scenario = _read_model_or_base(root, path, read, bases)
    model = scenario.model
    settings = read_settings(root, model)
    scenario = replace(
        scenario,
        settings=scenario.settings | settings,
        events=(*scenario.events, *read_events(root["events"], model)),
        data=_read_data(root["data"], scenario) or scenario.data,
        name=name,
        title=root["title"].text() or name,
        source=root["source"].text() or scenario.source,
        note=root["note"].text(),
        twin=root["twin"].text(),
    )
    # A scale also multiplies the members that are set before it.
    for entry in sorted(root["set"].entries(), key=lambda entry: entry.key not in model.scales):
        with entry.checking():
            scenario = scenario.with_values({entry.key: entry.value})
    scenario = _with_variants(scenario, root["variants"])
    own_settings = [
        name
        for table in ("fit", "rt", "backtest", "uncertainty")
        for name in names_in_table(table)
        if root[table][name]
    ]
    own_settings += [name for name in _OF_NETWORKS if root[name] or isinstance(root["model"].value, dict)]
    scenario = _with_files_beside(scenario, path, own_settings)
    if root["study"]:
        with root["study"].checking():
            scenario = replace(scenario, study=Choice(VIEWED_STUDIES).read(root["study"].value, model))
    with root["set"].checking():
        scenario.start()
    event_nodes = root["events"].items()
    for node, event in zip(event_nodes, scenario.events[-len(event_nodes) :]):
        with node.checking():
            check_no_incidence(model, *event.expressions)
    root["sha256"].allow([file_key(setting, index) for index in range(MAX_FILES) for setting in FILE_SETTINGS])
    digests = {name: digest for name, digest in scenario.saved_digests.items() if name not in settings}
    digests |= {entry.key: entry.text() for entry in root["sha256"].entries()}
    root.document.raise_problems()
    return replace(scenario, saved_digests=digests, file_keys=_settings_written_by_hand(root, scenario, settings))


def _with_variants(scenario: Scenario, variants: Node) -> Scenario:
    """Add each of `[[variants]]` to the setting `compare`."""
    added = []
    for node in variants.items():
        node.allow(("name", "set"))
        with node.checking():
            if not node["name"].text().strip():
                raise InputError('a variant needs a name, as in name = "Early and hard".')
            changes = [change for entry in node["set"].entries() for change in _changes_in(entry, scenario)]
            added.append(str(Variant(node["name"].text().strip(), tuple(changes))))
    with variants.checking():
        return scenario.with_settings(compare=[*scenario["compare"], *added]) if added else scenario
    return scenario


def _changes_in(entry: Node, scenario: Scenario) -> list[tuple[str, str]]:
    """Return a key of a variant's `set` as names with text. A list of numbers gives one for each member."""
    with entry.checking():
        changed = replace(scenario, values={}).with_values({entry.key: entry.value})
        if entry.key in SETTINGS and not changed.values:
            return [(entry.key, SETTINGS[entry.key].kind.written(changed[entry.key]))]
        if isinstance(entry.value, list):
            return [(name, exact(value)) for name, value in changed.values.items()]
        return [(entry.key, str(entry.value))]
    return []


def _settings_written_by_hand(root: Node, scenario: Scenario, settings: Settings) -> tuple[str, ...]:
    if root["version"]:  # ztui saved this file, and spelled out defaults and the settings of other views
        return ()
    keys = (*scenario.file_keys, *settings, *(entry.key for entry in root["set"].entries()))
    return tuple(dict.fromkeys(name for name in keys if name in SETTINGS and name not in scenario.values))


def _with_files_beside(scenario: Scenario, path: Path, settings: Iterable[str]) -> Scenario:
    """Resolve the paths that these settings give, which are relative to the file that has them."""
    return with_paths(scenario, lambda named: str(path.parent / named), list(settings))


def _read_model_or_base(root: Node, path: Path, read: Reader, bases: int) -> Scenario:
    """What a scenario builds on: a model written inside it, a model by name or path, or another scenario."""
    if root["model"] and root["base"]:
        root["base"].report("give a model or a base scenario, not both.")
    node = root["model"] or root["base"]
    if isinstance(root["model"].value, dict):
        model = read_model(node)
        scenario = Scenario(model, data_files=tuple(root.document.data_files), file_keys=tuple(dict(model.settings)))
        return _with_variants(scenario, node["variants"])
    with node.checking():
        if bases >= MAX_BASES:
            raise InputError(f"scenarios build on each other in a circle, or more than {MAX_BASES} deep.")
        if not isinstance(node.value, str):
            raise InputError(f"{node.key} must be a name or a path, in quotes.")
        return replace(read_file(locate(node.value, path.parent), read, bases + 1), lesson=None)
    raise InputError(*root.document.problems)


def _read_cell(cell: Node, scenario: Scenario) -> float:
    is_nan = isinstance(cell.value, float) and math.isnan(cell.value)
    if is_nan and cell.key != "t":  # TOML's nan stands for a missing observation
        return math.nan
    return parse_number(cell.value, scenario.model.calendar)


def _read_data(table: Node, scenario: Scenario) -> dict[str, tuple[float, ...]]:
    table.allow(("t", *scenario.model.state_names, *scenario.model.derived_names), "column")
    columns = {}
    for column in table.entries():
        with column.checking():
            columns[column.key] = tuple(_read_cell(cell, scenario) for cell in column.items())
    if table and (not table["t"].value or len(set(map(len, columns.values()))) > 1):
        table.report("[data] needs a list t of times, and a list of the same length for each observed curve.")
    return columns
