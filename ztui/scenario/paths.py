"""The files that a scenario was read from, and those that it names."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ztui.scenario.graph import Graph
from ztui.scenario.scenario import Scenario


def input_files(scenario: Scenario) -> tuple[Path, ...]:
    """Return every file that the scenario depends on, none of which a result may replace."""
    return (*scenario.files, *scenario.data_files, *map(Path, scenario.named_files.values()))


def with_paths(scenario: Scenario, change: Callable[[str], str]) -> Scenario:
    """Return the scenario with `change` applied to the paths of its data and its edge list, as when it is moved."""
    paths: dict[str, object] = {}
    if scenario.fit.data:
        paths["data"] = change(os.path.expanduser(scenario.fit.data))
    if scenario.run.graph.path:
        paths["graph"] = Graph(path=change(os.path.expanduser(scenario.run.graph.path)))
    return replace(scenario.with_settings(**paths), saved_digests=scenario.saved_digests)
