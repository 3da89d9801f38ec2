"""What the user has in front of them: the scenario as opened and as changed, its results, and the pinned runs."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

from ztui.app.views import View, view_of
from ztui.model.errors import InputError
from ztui.model.text import rounded
from ztui.results import Result, Table
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS

MAX_PINS = 4
# These change how a result is drawn, and not the result.
COSMETIC = ("log", "decades", "show", "map")


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    result: Result
    seconds: float = 0.0  # that it has taken


@dataclass
class Desk:
    opened: Scenario
    scenario: Scenario
    view: View
    runs: dict[str, Run] = field(default_factory=dict)  # the latest of each study
    pins: list[tuple[str, Table]] = field(default_factory=list)

    @classmethod
    def of(cls, scenario: Scenario) -> Desk:
        return cls(scenario, scenario, view_of(scenario.study))

    @property
    def wanted(self) -> Scenario:
        """What the present view is to show."""
        return replace(self.scenario, study=self.view.study)

    @property
    def run(self) -> Run | None:
        """The view's latest run, to be drawn as the form now says."""
        run = self.runs.get(self.view.study)
        if run is None or run.scenario.model != self.scenario.model:
            return run
        settings = run.scenario.settings.only(SETTINGS.keys() - COSMETIC) | self.scenario.settings.only(COSMETIC)
        return replace(run, scenario=replace(run.scenario, settings=settings))

    @property
    def holds_work(self) -> bool:
        """Whether losing it would cost more than opening the same target again."""
        is_long = any(run.seconds > 1 or run.result.progress < 1 for run in list(self.runs.values()))
        return bool(is_long or self.pins or any(self.changes()))

    def changes(self) -> tuple[dict[str, float], dict[str, object]]:
        """The values and the settings that differ from those opened."""
        start = self.opened.start()
        values = {name: value for name, value in self.scenario.values.items() if value != start[name]}
        return values, {name: self.scenario[name] for name in SETTINGS if self.scenario[name] != self.opened[name]}

    @property
    def changed_values(self) -> str:
        return ", ".join(f"{name} {rounded(value)}" for name, value in self.changes()[0].items())

    def reopen(self, scenario: Scenario) -> None:
        """Take a new version of the same file, with those of the user's changes that still apply."""
        values, settings = self.changes()
        self.opened = scenario = replace(scenario, resources=self.scenario.resources)
        settings["seed"] = (
            self.scenario.run.seed if scenario.run.seed is None else settings.get("seed", scenario.run.seed)
        )
        for name, value in values.items():
            with suppress(InputError):
                scenario = scenario.with_values({name: value} if name in scenario.model.quantities else {})
        for name, setting in settings.items():
            with suppress(InputError):
                scenario = scenario.with_settings(**{name: setting})
        self.scenario = scenario

    def pin(self, trace: Table) -> str:
        label = f"{self.scenario.name} {self.changed_values}".strip()
        self.pins = [*self.pins, (label, trace)][-MAX_PINS:]
        return label


def computes_alike(one: Scenario, other: Scenario) -> bool:
    def essence(scenario: Scenario) -> object:
        settings = [scenario[name] for name in SETTINGS if name not in COSMETIC]
        derived_curves = set(scenario.shown).difference(scenario.model.state_names)
        swept = {axis.name for axis in scenario.sweep.axes if scenario.study == "sweep"}
        values = {name: value for name, value in scenario.values.items() if name not in swept}
        return scenario.model, values, scenario.events, scenario.data, scenario.study, settings, derived_curves

    return essence(one) == essence(other)
