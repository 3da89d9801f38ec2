"""What the user can edit, as one frozen value, and the runs that were computed from it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from ztui.app.drafts import Draft
from ztui.app.views import FIT, STABILITY, SWEEP, View, view_of
from ztui.charts.spec import Backdrop
from ztui.model.errors import InputError
from ztui.model.expressions import Number
from ztui.results import Pin, Result
from ztui.scenario.interventions import Intervention, added_interventions
from ztui.scenario.lesson import Lesson, Step
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table
from ztui.scenario.wording import value_in_words

MAX_PINS = 4
# These change how a result is drawn, and not the result.
COSMETIC = ("log", "panels", "decades", "show", "map")


@dataclass(frozen=True)
class Run:
    """A result, with the scenario that it was computed from."""

    scenario: Scenario
    result: Result
    seconds: float = 0.0  # spent computing it so far
    is_checked: bool = False  # the check by a second method has been made, whether or not it agreed

    def drawn_as(self, scenario: Scenario) -> Run:
        """Return this run with the cosmetic settings of `scenario`, or unchanged if that has another model."""
        if self.scenario.model != scenario.model:
            return self
        settings = self.scenario.settings.only(SETTINGS.keys() - COSMETIC) | scenario.settings.only(COSMETIC)
        return replace(self, scenario=replace(self.scenario, settings=settings))


class Changes(NamedTuple):
    """What the user has changed since opening a scenario, by name."""

    values: dict[str, float]
    settings: dict[str, object]


@dataclass(frozen=True)
class Bookmark:
    """A step of a lesson."""

    lesson: Lesson
    index: int

    @property
    def step(self) -> Step:
        return self.lesson.steps[self.index]


@dataclass(frozen=True)
class Workspace:
    """Everything that undo restores: the scenario, the view, the pinned runs, the model's text and a lesson's step."""

    opened: Scenario  # as its file or preset has it
    scenario: Scenario  # with the user's changes
    view: View
    pins: tuple[Pin, ...] = ()
    draft: Draft | None = None  # the text of `opened`, once it has been edited here. It may be broken.
    lesson: Bookmark | None = None  # the step that is on show

    @classmethod
    def of(cls, scenario: Scenario) -> Workspace:
        """Return a workspace with no changes, on the view of the scenario's study."""
        return cls(scenario, scenario, view_of(scenario.study))

    @property
    def shows_rt(self) -> bool:
        """Whether the Fit view is on show, with a generation interval, and so estimates Rt with no model."""
        return self.view is FIT and bool(self.scenario.study == "rt" or self.scenario.rt.generation)

    @property
    def shows_backtest(self) -> bool:
        """Whether the Fit view is on show, with past dates to forecast from."""
        is_asked = self.scenario.study == "backtest" or self.scenario.backtest.origins
        return self.view is FIT and bool(is_asked) and not self.shows_rt

    @property
    def shows_forecast(self) -> bool:
        """Whether the Fit view is on show, and a forecast has been asked for."""
        fit = self.scenario.fit
        is_asked = self.scenario.study == "forecast" or fit.horizon or fit.hold_out
        return self.view is FIT and bool(is_asked) and not (self.shows_rt or self.shows_backtest)

    @property
    def shows_fit(self) -> bool:
        """Whether the Fit view is on show, with a model and without a forecast."""
        return self.view is FIT and not (self.shows_forecast or self.shows_rt or self.shows_backtest)

    @property
    def shows_diagram(self) -> bool:
        """Whether the Stability view is on show, with a range for a bifurcation diagram."""
        analyse = self.scenario.analyse
        return self.view is STABILITY and bool(analyse.threshold) and not analyse.at

    @property
    def shows_sweep(self) -> bool:
        return self.view is SWEEP

    @property
    def study(self) -> str:
        """The name of the study whose result the view shows."""
        if self.shows_rt:
            return "rt"
        if self.shows_backtest:
            return "backtest"
        if self.shows_forecast:
            return "forecast"
        if self.shows_diagram:
            return "bifurcate"
        return self.view.study

    @property
    def wanted(self) -> Scenario:
        """The scenario whose result the view shows."""
        return replace(self.scenario, study=self.study)

    @property
    def baseline(self) -> Scenario:
        """The scenario as it was opened, but with the interventions that were added since."""
        return replace(self.opened, model=self.scenario.model)

    @property
    def interventions(self) -> tuple[Intervention, ...]:
        """The interventions that were added since the scenario was opened."""
        return added_interventions(self.scenario.model, self.opened.model)

    @property
    def has_changed_model(self) -> bool:
        """Whether an intervention or an adopted schedule has changed the model since it was opened."""
        return bool(self.interventions) or self.scenario.model.inputs != self.opened.model.inputs

    @property
    def backdrop(self) -> Backdrop:
        """The pinned runs that are drawn behind the view's own."""
        return [(pin.name, pin.trace) for pin in self.pins if pin.is_drawn and not pin.fitted]

    @property
    def has_unsaved_text(self) -> bool:
        return self.draft is not None and self.draft.is_unsaved

    def changes(self) -> Changes:
        """Return the values and the settings that differ from those opened."""
        start = self.baseline.start()
        values = {name: value for name, value in self.scenario.values.items() if value != start[name]}
        settings = {name: self.scenario[name] for name in SETTINGS if self.scenario[name] != self.opened[name]}
        return Changes(values, settings)

    @property
    def changed_values(self) -> str:
        """The values that the user changed and those of the interventions, as text such as "beta 0.3, gamma 0.1"."""
        start = self.scenario.model.start(self.scenario.values)
        names = list(self.changes().values)
        for intervention in self.interventions:
            names += [parameter.name for parameter in intervention.parameters]
        return ", ".join(f"{name} {value_in_words(self.scenario, name, start[name])}" for name in dict.fromkeys(names))

    def reopened(self, opened: Scenario, without: Intervention | None = None) -> Workspace:
        """Return the workspace on a new version of the same file, with the user's changes that still apply.

        A value that the new version changes is taken from it. The intervention `without` is left out.
        """
        changes = self.changes()
        opened = replace(opened, resources=self.scenario.resources)
        scenario = opened
        if self.scenario.study != self.opened.study:
            scenario = replace(opened, study=self.scenario.study)
        for intervention in self.interventions:
            if intervention != without:
                with suppress(InputError):
                    scenario = intervention.added_to(scenario)
        scenario = self._reapply_values(scenario, changes.values)
        scenario = self._reapply_settings(scenario, changes.settings, opened)
        return replace(self, opened=opened, scenario=scenario)

    def _reapply_values(self, scenario: Scenario, values: Mapping[str, float]) -> Scenario:
        scales = scenario.model.scales
        scales_first = sorted(values, key=lambda name: name not in scales)
        for name in scales_first:
            if name in scenario.model.quantities and _as_written(scenario, name) == _as_written(self.baseline, name):
                with suppress(InputError):
                    scenario = scenario.with_values({name: values[name]})
        return scenario

    def _reapply_settings(self, scenario: Scenario, changed: Mapping[str, object], opened: Scenario) -> Scenario:
        settings = dict(changed)
        if opened.run.seed is None:
            settings["seed"] = self.scenario.run.seed
        else:
            settings.setdefault("seed", opened.run.seed)
        for name, value in settings.items():
            file_overrides_it = name != "seed" and opened[name] != self.opened[name] and name in names_in_table("")
            if not file_overrides_it:
                with suppress(InputError):
                    scenario = scenario.with_settings(**{name: value})
        return scenario

    def name_of(self, run: Run) -> str:
        """Return a name for the run that lists its changed values, and that no pin has yet."""
        source = self
        if run.scenario.model == self.scenario.model:
            source = replace(self, scenario=run.scenario)
        stem = f"{self.scenario.name} {source.changed_values}".strip()
        taken = {pin.name for pin in self.pins}
        name = stem
        number = 1
        while name in taken:
            number += 1
            name = f"{stem} ({number})"
        return name


def _as_written(scenario: Scenario, name: str) -> object:
    return Number(scenario.values[name]) if name in scenario.values else scenario.model.quantities[name].value


@dataclass(frozen=True)
class Snapshot:
    """The part of a session that is saved to disk, to be restored after a lost connection."""

    workspace: Workspace
    runs: Mapping[str, Run]  # the latest of each study

    @property
    def holds_work(self) -> bool:
        """Whether losing it would cost more than opening the same target again."""
        is_long = any(run.seconds > 1 or run.result.progress < 1 for run in self.runs.values())
        workspace = self.workspace
        if is_long or workspace.has_unsaved_text or workspace.pins or workspace.has_changed_model:
            return True
        changes = workspace.changes()
        return bool(changes.values or changes.settings)


def gives_same_result(one: Scenario, other: Scenario) -> bool:
    """Return whether a result computed for one scenario also serves the other."""
    return _inputs_to_result(one) == _inputs_to_result(other)


def _inputs_to_result(scenario: Scenario) -> object:
    model = scenario.model
    settings = [scenario[name] for name in SETTINGS if name not in COSMETIC]
    # A single run holds its columns too; an ensemble only those that were asked for.
    held_columns = scenario.columns if scenario.run.columns or not (scenario.is_random or scenario.is_uncertain) else ()
    derived_curves = set(scenario.shown).difference(model.state_names, model.compartments, held_columns)
    swept = {axis.name for axis in scenario.sweep.axes} if scenario.study == SWEEP.study else set()
    values = {name: value for name, value in scenario.values.items() if name not in swept}
    return model, values, scenario.events, scenario.data, scenario.study, settings, derived_curves
