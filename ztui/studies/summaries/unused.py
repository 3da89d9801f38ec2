"""The log's sentences on inputs that had no effect."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ztui.results import Note, NoteKind, Rank, warnings_from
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
    yield from warnings_from(NoteKind.UNUSED_INPUT, unused_values(scenario, scenario.given_names))
    keys = unused_settings(scenario, (name for name in scenario.file_keys if name not in flags))
    mistaken = unused_by_every_study(scenario, keys) if keys and "engine" not in flags else {}
    yield from _of_file_keys(mistaken)
    others = [name for name in keys if name not in mistaken]
    if others:
        yield _not_used(Rank.DETAIL, "The file's ", others, "here")
    if scenario.resources.scheduler and not _is_distributed(scenario):
        yield _not_used(
            Rank.WARNING,
            "",
            ["--scheduler"],
            "here. It is for sweeps, ensembles, plans, particle filters, places and back-tests",
        )


def of_inputs_no_view_uses(scenario: Scenario) -> Iterator[Note]:
    """Name the inputs that no study would use. It is for the app, where any study may be asked for next."""
    flags = [name for name in scenario.given_names if name not in scenario.values]
    keys = [name for name in scenario.file_keys if name not in flags and "engine" not in flags]
    # The Fit view may yet be given data.
    awaiting_data = scenario if scenario.fit.data or scenario.run.graph.path else scenario.with_settings(data="?")
    yield from _of_flags(unused_by_every_study(awaiting_data, flags))
    yield from _of_file_keys(unused_by_every_study(awaiting_data, keys))


def _of_flags(reasons: Mapping[str, str]) -> Iterator[Note]:
    for reason, names in _by_reason(reasons).items():
        yield _not_used(Rank.WARNING, "", [SETTINGS[name].flag for name in names], reason)


def _of_file_keys(reasons: Mapping[str, str]) -> Iterator[Note]:
    for reason, names in _by_reason(reasons).items():
        yield _not_used(Rank.WARNING, "The file's ", names, reason)


def _by_reason(reasons: Mapping[str, str]) -> dict[str, list[str]]:
    return {reason: [name for name in reasons if reasons[name] == reason] for reason in reasons.values()}


def _not_used(rank: Rank, lead: str, names: list[str], reason: str) -> Note:
    verb = "is" if len(names) == 1 else "are"
    template = lead + "{names} " + verb + " not used {reason}."
    return Note.of(rank, NoteKind.UNUSED_INPUT, template, names=names, reason=reason)


def _is_distributed(scenario: Scenario) -> bool:
    if scenario.study == "backtest" or (scenario.has_places and scenario.study in ("fit", "forecast")):
        return True
    if scenario.study == "simulate":
        return scenario.is_ensemble
    if scenario.study in ("fit", "forecast"):
        return scenario.engine.uses("particles")
    return scenario.study in ("sweep", "sensitivity", "optimise", "verify")
