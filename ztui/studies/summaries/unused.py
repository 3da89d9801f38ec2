"""The log's sentences on inputs that had no effect."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ztui.model.text import listed
from ztui.results import Note, Rank
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS
from ztui.scenario.usage import unused_by_every_study, unused_settings, unused_values


def of_unused_inputs(scenario: Scenario) -> Iterator[Note]:
    """Name each flag, keyword and key of a file that the scenario's study does not use.

    A file may hold the settings of several studies, so one that another study or the file's own engine would use is
    named without a warning.
    """
    flags = [name for name in scenario.given_names if name not in scenario.values]
    yield from _of_flags(unused_settings(scenario, flags))
    yield from (Note(text, Rank.WARNING) for text in unused_values(scenario, scenario.given_names))
    keys = unused_settings(scenario, (name for name in scenario.file_keys if name not in flags))
    mistaken = unused_by_every_study(scenario, keys) if keys and "engine" not in flags else {}
    yield from _of_file_keys(mistaken)
    if others := [name for name in keys if name not in mistaken]:
        yield Note(f"The file's {listed(others)} {_is_or_are(others)} not used here.")
    if scenario.resources.scheduler and not _is_distributed(scenario):
        yield Note("--scheduler is not used here. It is for sweeps, ensembles and particle filters.", Rank.WARNING)


def of_inputs_no_view_uses(scenario: Scenario) -> Iterator[Note]:
    """The same for the app, where any study may be asked for next."""
    flags = [name for name in scenario.given_names if name not in scenario.values]
    keys = [name for name in scenario.file_keys if name not in flags and "engine" not in flags]
    # The Fit view may yet be given data.
    awaiting_data = scenario if scenario.fit.data or scenario.run.graph.path else scenario.with_settings(data="?")
    yield from _of_flags(unused_by_every_study(awaiting_data, flags))
    yield from _of_file_keys(unused_by_every_study(awaiting_data, keys))


def _of_flags(reasons: Mapping[str, str]) -> Iterator[Note]:
    for reason, names in _by_reason(reasons).items():
        flags = listed(SETTINGS[name].flag for name in names)
        yield Note(f"{flags} {_is_or_are(names)} not used {reason}.", Rank.WARNING)


def _of_file_keys(reasons: Mapping[str, str]) -> Iterator[Note]:
    for reason, names in _by_reason(reasons).items():
        yield Note(f"The file's {listed(names)} {_is_or_are(names)} not used {reason}.", Rank.WARNING)


def _by_reason(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    return {reason: [name for name in reasons if reasons[name] == reason] for reason in reasons.values()}


def _is_or_are(names: list[str]) -> str:
    return "is" if len(names) == 1 else "are"


def _is_distributed(scenario: Scenario) -> bool:
    if scenario.study == "simulate":
        return scenario.is_ensemble
    if scenario.study in ("fit", "forecast"):
        return scenario.engine.uses("particles")
    return scenario.study in ("sweep", "sensitivity", "verify")
