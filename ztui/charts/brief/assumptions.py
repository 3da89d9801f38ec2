"""What a brief says was assumed, and what makes its result again."""

from __future__ import annotations

import os
import platform
from collections.abc import Iterator
from importlib.metadata import version

from ztui.charts.brief.tables import Grid
from ztui.model.groups import base_names
from ztui.model.text import rounded, shorten
from ztui.model.words import label_and_name
from ztui.results import Result
from ztui.scenario.paths import with_paths
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS
from ztui.scenario.usage import why_unused
from ztui.scenario.wording import value_in_words
from ztui.version import __version__

_MOST_VALUES = 60
_MOST_MEMBERS = 6
_LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy", "llvmlite": "llvmlite"}


def values_of(scenario: Scenario) -> Grid:
    """Return the parameters and the starting states. One that the study varies says how, in place of its value."""
    model = scenario.model
    start = scenario.start()
    varied = dict(_varied(scenario))
    parameters = base_names(name for name in model.parameter_names if name not in model.scales)
    rows = []
    for name in (*parameters, *model.compartments)[:_MOST_VALUES]:
        members = model.members(name)
        text = _values_in_words(scenario, {member: start[member] for member in members})
        label = label_and_name(name, model) + (", at the start" if name in model.compartments else "")
        rows.append([label, varied.get(name, text), model.quantities[members[0]].unit])
    return Grid("Values", ["", "value", "unit"], rows)


def _values_in_words(scenario: Scenario, members: dict[str, float]) -> str:
    """Word one value, or those of a grouped value's members."""
    words = [value_in_words(scenario, member, value, 6) for member, value in members.items()]
    if len(words) == 1:
        return words[0]
    if len(set(words)) == 1:
        return f"{words[0]} each"
    if len(words) > _MOST_MEMBERS:
        return f"{len(words):,} values from {rounded(min(members.values()))} to {rounded(max(members.values()))}"
    return ", ".join(words)


def _varied(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Yield each value that the study does not take as it is, with words for what becomes of it."""
    names = {
        "uncertain": ("uncertain", [entry.name for entry in scenario.uncertainty.uncertain]),
        "free": ("fitted", [prior.name for prior in scenario.fit.free]),
        "drift": ("changes over time", scenario.fit.drift),
        "x": ("swept", scenario.sweep.axis_names if scenario.study == "sweep" else ()),
        "vary": ("chosen by the plan", [name for decision in scenario.plan.vary for name in decision.names]),
    }
    for setting, (words, values) in names.items():
        if not why_unused(scenario, setting):
            for name in values:
                grouped = scenario.model.scales.get(name)
                yield grouped.name if grouped else name, words


def settings_of(scenario: Scenario) -> Grid:
    """Return the engine, and the other settings that were set and that matter. Files are named without folders."""
    named = with_paths(scenario, os.path.basename)
    rows = []
    for name, setting in SETTINGS.items():
        is_stated = name == "engine" or scenario.has_setting(name)
        is_drawing = setting.table == "chart" and name != "compare"
        if is_stated and not is_drawing and not why_unused(scenario, name):
            rows.append([setting.label, shorten(setting.kind.written(named[name]), 600)])
    return Grid("Settings", [], [row for row in rows if row[1]])


def versions() -> str:
    libraries = (f"{name} {version(package)}" for package, name in _LIBRARIES.items())
    return ", ".join([f"ztui {__version__}", f"Python {platform.python_version()}", *libraries])


def files_of(result: Result) -> list[str]:
    """Return the name of each file that the result came from, with the start of its digest."""
    return [f"{os.path.basename(path)} (SHA-256 {digest[:12]}…)" for path, digest in result.files.items()]
