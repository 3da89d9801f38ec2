"""Recomputes the papers' claims, which are data in presets/claims. docs/papers.md has their format."""

from __future__ import annotations

import tomllib
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ztui.engines.program import Program
from ztui.files.targets import load
from ztui.model.errors import InputError
from ztui.model.expressions import COMPARISONS
from ztui.model.parser import parse
from ztui.model.scenario import Scenario
from ztui.model.scenario_file import PRESETS, groups
from ztui.results import Audit, Claim, Result, Waiting
from ztui.studies import conduct
from ztui.studies.metronome import Metronome

_SEED = 1
_REDUCTIONS: dict[str, Any] = {"max": np.max, "min": np.min, "count": len}


def verify(scenario: Scenario) -> Iterator[Result]:
    """Of the scenario it uses only the data file, if there is one, and the resources."""
    entries = [
        (paper, entry)
        for folder, paper in groups().items()
        if (path := PRESETS / "claims" / f"{folder}.toml").exists()
        for entry in tomllib.loads(path.read_text("utf-8"))["claims"]
    ]
    claims: list[Claim] = []
    summaries: dict[str, dict[str, Any]] = {}
    metronome = Metronome()
    for paper, entry in entries:
        for waiting in _checked(paper, entry, scenario, summaries, claims):
            progress = len(claims) / len(entries)
            yield from (
                [waiting]
                if waiting.reason
                else metronome.beat(progress, lambda share: Audit(claims=tuple(claims), progress=share))
            )
    yield Audit(claims=tuple(claims))


def _checked(
    paper: str, entry: dict[str, Any], given: Scenario, summaries: dict[str, dict[str, Any]], claims: list[Claim]
) -> Iterator[Waiting]:
    preset, changes = load(entry["preset"]), entry.get("set", {})
    changes = changes | ({"data": given["data"]} if preset["stand_in"] and given["data"] else {})
    study = entry.get("study", preset.study)
    scenario = replace(preset.with_values(changes), study=study, resources=given.resources).with_settings(seed=_SEED)
    printed, relation = _value(entry["printed"], scenario.start()), entry.get("relation", "")
    computed, verdict, reason = None, "skipped", "It needs Google Flu Trends' export. Give it with --data."
    if study != "fit" or not preset["stand_in"] or given["data"]:
        key = repr((entry["preset"], study, changes))
        try:
            summaries[key] = summaries.get(key) or (yield from _summary(scenario))
            readings = {name: _reading(summaries[key], path) for name, path in entry["read"].items()}
        except (InputError, LookupError) as error:
            if "data" not in changes:
                raise
            reason = f"The data file does not serve for it: {error}"
        else:
            names = scenario.start() | readings
            computed = _value(entry.get("computed", next(iter(readings))), names)
            names |= {"printed": printed, "computed": computed}
            is_close = abs(computed - printed) <= entry.get("within", 0.01) * (abs(printed) or 1)
            holds = (
                _value(entry["holds"], names)
                if "holds" in entry
                else COMPARISONS[relation](computed, printed)
                if relation
                else is_close
            )
            verdict, reason = "holds" if holds else "differs", entry.get("reason", "")
    claims.append(
        Claim(paper, entry["claim"], relation, printed, computed, verdict, reason, entry["preset"], study, changes)
    )


def _summary(scenario: Scenario) -> Generator[Waiting, None, dict[str, Any]]:
    for result in conduct(scenario):
        yield result if isinstance(result, Waiting) else Waiting()
    return {"columns": result.table()} | result.summary()


def _reading(value: Any, path: str) -> Any:
    """A path of keys and indices into what --json prints. A last part `=text` asks whether it is that text."""
    for part in path.split("."):
        if part in _REDUCTIONS or part.startswith("="):
            value = _REDUCTIONS[part](value) if part in _REDUCTIONS else value == part[1:]
        else:
            value = value[part if isinstance(value, dict) else int(part)]
    return value


def _value(text: str | float, names: dict[str, Any]) -> float:
    """Where the names hold columns, the mean over their rows."""
    known = {name: np.asarray(value, float) for name, value in names.items() if name != "t"}
    with np.errstate(all="ignore"):
        return float(
            np.mean(Program((), tuple(known), (), (parse(str(text), known),)).raw(0.0, (), [*known.values()])[0])
        )
