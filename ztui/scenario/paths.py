"""The files that a scenario was read from, and those that it names."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from ztui.scenario.notations.graph import Graph
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS


def input_files(scenario: Scenario) -> tuple[Path, ...]:
    """Return every file that the scenario depends on, none of which a result may replace."""
    return (*scenario.files, *scenario.data_files, *map(Path, scenario.named_files.values()))


def with_paths(scenario: Scenario, change: Callable[[str], str], settings: Collection[str] = SETTINGS) -> Scenario:
    """Return the scenario with `change` applied to the paths that these settings give, as when it is moved."""

    def moved(path: str) -> str:
        return change(os.path.expanduser(path))

    fit = scenario.fit
    generation = scenario.rt.generation
    paths: dict[str, object] = {}
    if fit.data:
        paths["data"] = [moved(path) for path in fit.data]
    if scenario.run.graph.path:
        paths["graph"] = Graph(path=moved(scenario.run.graph.path))
    if scenario.run.nodes:
        paths["nodes"] = moved(scenario.run.nodes)
    if any(lag.duration.path for lag in fit.lag):
        paths["lag"] = [str(replace(lag, duration=lag.duration.with_path(moved))) for lag in fit.lag]
    if generation and generation.path:
        paths["generation"] = str(generation.with_path(moved))
    if fit.values:
        paths["values"] = [str(replace(given, path=moved(given.path))) for given in fit.values]
    if scenario.backtest.truth:
        paths["truth"] = moved(scenario.backtest.truth)
    if any(entry.path for entry in scenario.uncertainty.uncertain):
        paths["uncertain"] = [str(entry.with_path(moved)) for entry in scenario.uncertainty.uncertain]
    if any(map(is_path, fit.rivals)):
        paths["rivals"] = [moved(target) if is_path(target) else target for target in fit.rivals]
    paths = {name: value for name, value in paths.items() if name in settings}
    return replace(scenario.with_settings(**paths), saved_digests=scenario.saved_digests)


def is_path(target: str) -> bool:
    """Whether a target names a file, and not a preset."""
    return bool(os.path.splitext(target)[1])
