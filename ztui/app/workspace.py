"""What the user can edit, as one frozen value, and the runs that were computed from it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

from ztui.app.drafts import Draft
from ztui.app.views import FIT, STABILITY, View, view_of
from ztui.model.errors import InputError
from ztui.model.expressions import Number
from ztui.model.text import rounded
from ztui.results import Pin, Result
from ztui.scenario.interventions import Intervention, added_interventions
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table

MAX_PINS = 4
# These change how a result is drawn, and not the result.
COSMETIC = ("log", "decades", "show", "map")


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    result: Result
    seconds: float = 0.0  # that it has taken
    is_checked: bool = False  # it has had the check that waits for idle keys, whatever came of that

    def drawn_as(self, scenario: Scenario) -> Run:
        """With the cosmetic settings of `scenario`, if that has the same model."""
        if self.scenario.model != scenario.model:
            return self
        settings = self.scenario.settings.only(SETTINGS.keys() - COSMETIC) | scenario.settings.only(COSMETIC)
        return replace(self, scenario=replace(self.scenario, settings=settings))


@dataclass(frozen=True)
class Workspace:
    opened: Scenario  # as its file or preset has it
    scenario: Scenario  # with the user's changes
    view: View
    pins: tuple[Pin, ...] = ()
    draft: Draft | None = None  # the text of `opened`, once it has been edited here. It may be broken.

    @classmethod
    def of(cls, scenario: Scenario) -> Workspace:
        return cls(scenario, scenario, view_of(scenario.study))

    @property
    def study(self) -> str:
        """The view's own; or the diagram where the Stability view has a range, or a forecast that was asked for."""
        analyse, fit = self.scenario.analyse, self.scenario.fit
        if self.view is FIT and (self.scenario.study == "forecast" or fit.horizon or fit.hold_out):
            return "forecast"
        return "bifurcate" if self.view is STABILITY and analyse.threshold and not analyse.at else self.view.study

    @property
    def wanted(self) -> Scenario:
        """The scenario whose result the view shows."""
        return replace(self.scenario, study=self.study)

    @property
    def baseline(self) -> Scenario:
        """As opened, but with the interventions that were added since."""
        return replace(self.opened, model=self.scenario.model)

    @property
    def interventions(self) -> tuple[Intervention, ...]:
        return added_interventions(self.scenario.model, self.opened.model)

    def changes(self) -> tuple[dict[str, float], dict[str, object]]:
        """The values and the settings that differ from those opened."""
        start = self.baseline.start()
        values = {name: value for name, value in self.scenario.values.items() if value != start[name]}
        return values, {name: self.scenario[name] for name in SETTINGS if self.scenario[name] != self.opened[name]}

    @property
    def changed_values(self) -> str:
        """Those that the user turned, and those of the interventions."""
        start = self.scenario.model.start(self.scenario.values)
        names = [*self.changes()[0], *(own.name for each in self.interventions for own in each.parameters)]
        return ", ".join(f"{name} {rounded(start[name])}" for name in dict.fromkeys(names))

    def reopened(self, opened: Scenario, without: Intervention | None = None) -> Workspace:
        """With a new version of the same file, and those of the user's changes that still apply.

        A value that the new version changes is taken from it.
        """
        values, settings = self.changes()
        opened = replace(opened, resources=self.scenario.resources)
        scenario = replace(opened, study=self.scenario.study) if self.scenario.study != self.opened.study else opened
        settings["seed"] = self.scenario.run.seed if opened.run.seed is None else settings.get("seed", opened.run.seed)
        for intervention in (each for each in self.interventions if each != without):
            with suppress(InputError):
                scenario = intervention.added_to(scenario)
        for name, value in sorted(values.items(), key=lambda item: item[0] not in scenario.model.scales):
            if name in scenario.model.quantities and _as_written(scenario, name) == _as_written(self.baseline, name):
                with suppress(InputError):
                    scenario = scenario.with_values({name: value})
        for name, setting in settings.items():
            if name == "seed" or opened[name] == self.opened[name] or name not in names_in_table(""):
                with suppress(InputError):
                    scenario = scenario.with_settings(**{name: setting})
        return replace(self, opened=opened, scenario=scenario)

    def name_of(self, run: Run) -> str:
        """After the values that it was made with, and unlike the names of the pins."""
        made = replace(self, scenario=run.scenario) if run.scenario.model == self.scenario.model else self
        name = f"{self.scenario.name} {made.changed_values}".strip()
        names = (f"{name} ({number})" if number > 1 else name for number in count(1))
        return next(each for each in names if each not in {pin.name for pin in self.pins})


def _as_written(scenario: Scenario, name: str) -> object:
    return Number(scenario.values[name]) if name in scenario.values else scenario.model.quantities[name].value


@dataclass(frozen=True)
class Snapshot:
    """All that is kept of a session when its line drops."""

    workspace: Workspace
    runs: Mapping[str, Run]  # the latest of each study

    @property
    def holds_work(self) -> bool:
        """Whether losing it would cost more than opening the same target again."""
        is_long = any(run.seconds > 1 or run.result.progress < 1 for run in self.runs.values())
        workspace = self.workspace
        is_unsaved = workspace.draft and workspace.draft.is_unsaved
        return bool(is_long or is_unsaved or workspace.pins or workspace.interventions or any(workspace.changes()))


def gives_same_result(one: Scenario, other: Scenario) -> bool:
    def inputs(scenario: Scenario) -> object:
        settings = [scenario[name] for name in SETTINGS if name not in COSMETIC]
        # A single run holds its columns too; an ensemble only those that were asked for.
        held = scenario.columns if scenario.run.columns or not scenario.is_random else ()
        derived_curves = set(scenario.shown).difference(scenario.model.state_names, scenario.model.compartments, held)
        swept = {axis.name for axis in scenario.sweep.axes if scenario.study == "sweep"}
        values = {name: value for name, value in scenario.values.items() if name not in swept}
        return scenario.model, values, scenario.events, scenario.data, scenario.study, settings, derived_curves

    return inputs(one) == inputs(other)
