"""Recomputes the papers' claims, which are data in presets/claims. docs/papers.md has their format."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ztui.compiler.numpy_backend import Program
from ztui.execution.progress import ProgressTimer
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.model.functions import COMPARISONS
from ztui.model.parser import parse
from ztui.results import Audit, Claim, Result, Waiting
from ztui.scenario.presets import PRESETS, groups
from ztui.scenario.scenario import Scenario
from ztui.studies.running import run_study

_SEED = 1
_REDUCTIONS: dict[str, Callable[..., object]] = {"max": np.max, "min": np.min, "count": len}
_NEEDS_DATA = "It needs Google Flu Trends' export. Give it with --data."


def verify(scenario: Scenario) -> Iterator[Result]:
    """Check every claim. Only the data file, if there is one, and the resources are taken from the scenario."""
    entries = list(_claim_entries())
    auditor = _Auditor(scenario)
    timer = ProgressTimer()
    for done, entry in enumerate(entries):
        for waiting in auditor.check(entry):
            if waiting.reason:
                yield waiting
            else:
                yield from timer.report(done / len(entries), auditor.audit)
    yield auditor.audit(1.0)


def _claim_entries() -> Iterator[dict[str, Any]]:
    for folder, paper in groups().items():
        path = PRESETS / "claims" / f"{folder}.toml"
        if path.exists():
            for entry in tomllib.loads(path.read_text("utf-8"))["claims"]:
                yield {"paper": paper, **entry}


class _Auditor:
    """Checks claims one by one, and holds the verdicts so far."""

    def __init__(self, given: Scenario) -> None:
        self.given = given
        self.claims: list[Claim] = []
        self.summaries: dict[str, dict[str, Any]] = {}  # since several claims may rest on one fit

    def audit(self, progress: float) -> Audit:
        return Audit(claims=tuple(self.claims), progress=progress)

    def check(self, entry: dict[str, Any]) -> Iterator[Waiting]:
        preset = load(entry["preset"])
        study = entry.get("study", preset.study)
        data = self.given.fit.data
        needs_data = bool(preset.fit.stand_in)
        changes = dict(entry.get("set", {}))
        if needs_data and data:
            changes["data"] = data
        scenario = replace(preset.with_values(changes), study=study, resources=self.given.resources)
        printed = _evaluate(entry["printed"], scenario.start())
        claim = Claim(
            paper=entry["paper"],
            claim=entry["claim"],
            relation=entry.get("relation", ""),
            printed=printed,
            computed=None,
            verdict="skipped",
            reason=_NEEDS_DATA,
            preset=preset.name,
            study=study,
            changes=changes,
        )
        try:
            if data or not needs_data:
                summary = yield from self._summary(repr((preset.name, study, changes)), scenario)
                claim = _with_verdict(claim, entry, summary, scenario.start())
        except (InputError, LookupError) as error:
            if not needs_data:
                raise
            claim = replace(claim, reason=f"The data file does not serve for it: {error}")
        self.claims.append(claim)

    def _summary(self, key: str, scenario: Scenario) -> Generator[Waiting, None, dict[str, Any]]:
        if key not in self.summaries:
            for result in run_study(scenario.with_settings(seed=_SEED)):
                yield result if isinstance(result, Waiting) else Waiting()
            self.summaries[key] = {"columns": result.table()} | result.summary()
        return self.summaries[key]


def _with_verdict(claim: Claim, entry: dict[str, Any], summary: dict[str, Any], start: dict[str, float]) -> Claim:
    readings = {name: _look_up(summary, path) for name, path in entry["read"].items()}
    computed = _evaluate(entry.get("computed", next(iter(readings))), start | readings)
    if "holds" in entry:
        holds = bool(_evaluate(entry["holds"], readings | {"printed": claim.printed, "computed": computed}))
    elif claim.relation:
        holds = COMPARISONS[claim.relation](computed, claim.printed)
    else:
        holds = abs(computed - claim.printed) <= entry.get("within", 0.01) * (abs(claim.printed) or 1)
    return replace(claim, computed=computed, verdict="holds" if holds else "differs", reason=entry.get("reason", ""))


def _look_up(value: Any, path: str) -> Any:
    """Follow a dotted path of keys and indices into what --json prints. A last part `=text` tests for that text."""
    for part in path.split("."):
        if part in _REDUCTIONS:
            value = _REDUCTIONS[part](value)
        elif part.startswith("="):
            value = value == part[1:]
        elif isinstance(value, dict):
            value = value[part]
        else:
            value = value[int(part)]
    return value


def _evaluate(text: str | float, names: dict[str, Any]) -> float:
    """Return the value of an expression, or its mean over the rows where the names hold columns."""
    known = {name: np.asarray(value, float) for name, value in names.items() if name != "t"}
    program = Program((), tuple(known), (), (parse(str(text), known),))
    with np.errstate(all="ignore"):
        return float(np.mean(program.raw(0.0, (), list(known.values()))[0]))
