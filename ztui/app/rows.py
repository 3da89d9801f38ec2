"""The rows of the form: what each shows, and what turning, typing and resetting do to the scenario."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ztui.app.workspace import Workspace
from ztui.engines.registry import ENGINES
from ztui.model.text import exact, rounded
from ztui.scenario.kinds import Choice, Flag, Range, WholeRange
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, Setting, names_in_table

FINE, STEP, COARSE = 0.1, 1.0, 10.0


def turned(value: float, amount: float, opened_value: float, least: float) -> float:
    """The next round number up or down, about 5% away.

    It stops at `opened_value` on its way past, and leaves or reaches zero at `least`.
    """
    if value < 0 or (value == 0 and amount < 0):
        return 0.0 - turned(-value, -amount, -opened_value, least)
    if value < least * (1 + 1e-9) and (amount < 0 or value == 0):
        new = least if amount > 0 else 0.0
    elif abs(amount) == COARSE:
        new = value * 2 if amount > 0 else value / 2
    else:
        below = value * (1 + math.copysign(1e-9, amount))
        decade = 10.0 ** math.floor(math.log10(below))
        step = decade * abs(amount) * (0.1 if below < 2 * decade else 0.2 if below < 5 * decade else 0.5)
        step = max(step, least) if least >= 1 else step
        new = float(f"{(math.floor(below / step) + (amount > 0)) * step:.12g}")
    return opened_value if min(value, new) < opened_value < max(value, new) else new


@dataclass(frozen=True)
class Heading:
    name: str


@dataclass(frozen=True)
class ValueRow:
    """A parameter or a starting value."""

    name: str
    label: str
    value: float
    opened_value: float
    low: float
    high: float
    is_state: bool
    is_text = False

    @property
    def hint(self) -> str:
        kind = "its value at the start" if self.is_state else "a parameter"
        return f"{self.label}{', at the start' * self.is_state}" if self.label else kind

    @property
    def is_changed(self) -> bool:
        return self.value != self.opened_value

    @property
    def shown(self) -> str:
        return rounded(self.value, 5 if abs(self.value) >= 1 and abs(self.value) < 1e6 else 4)

    @property
    def editable(self) -> str:
        return exact(self.value)

    @property
    def position(self) -> float | None:
        """Along the slider: between the bounds if there are two, and else with the opened value in the middle."""
        if math.isfinite(self.high - self.low) and self.high > self.low:
            return (self.value - self.low) / (self.high - self.low)
        return abs(self.value) / (abs(self.value) + (abs(self.opened_value) or 1))

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        is_count = self.is_state and self.opened_value.is_integer() and self.value.is_integer() and abs(amount) != FINE
        least = 1.0 if is_count else abs(self.opened_value) / 100 or 1e-4
        return self.enter(scenario, min(max(turned(self.value, amount, self.opened_value, least), self.low), self.high))

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        changed = scenario.with_values({self.name: raw})
        changed.start()
        return changed

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        values = {name: value for name, value in scenario.values.items() if name != self.name}
        return replace(scenario, values=values | {n: v for n, v in opened.values.items() if n == self.name})


@dataclass(frozen=True)
class SettingRow:
    setting: Setting[Any]
    value: object
    opened_value: object
    label = ""
    position = None

    @property
    def name(self) -> str:
        return self.setting.name

    @property
    def hint(self) -> str:
        return self.setting.help

    @property
    def is_changed(self) -> bool:
        return self.value != self.opened_value

    @property
    def is_text(self) -> bool:
        return not isinstance(self.setting.kind, Range | WholeRange)

    @property
    def shown(self) -> str:
        return self.editable or "-"

    @property
    def editable(self) -> str:
        return self.setting.kind.written(self.value)

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        kind = self.setting.kind
        if isinstance(kind, Flag):
            return self.enter(scenario, not self.value)
        if isinstance(kind, Choice):
            options = [each for each in kind.options if not self._ignores_flows(each) or not scenario.model.flows]
            index = options.index(str(self.value)) if self.value in options else 0
            return self.enter(scenario, options[(index + (1 if amount > 0 else -1)) % len(options)])
        if isinstance(kind, Range | WholeRange):
            value, opened_value = (
                each if isinstance(each, int | float) else 0.0 for each in (self.value, self.opened_value)
            )
            is_whole = isinstance(kind, WholeRange)
            new = turned(value, amount, opened_value, 1.0 if is_whole else abs(opened_value) / 1000 or 1e-3)
            return self.enter(scenario, min(max(round(new) if is_whole else new, kind.low), kind.high))
        return scenario

    def _ignores_flows(self, option: str) -> bool:
        return self.name == "engine" and ENGINES[option].has_own_rules

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        changed = scenario.with_settings(**{self.name: raw})
        if self.name in ("x", "y") and len({axis.name for axis in changed.sweep.axes}) < len(changed.sweep.axes):
            changed = changed.with_settings(
                **{"y" if self.name == "x" else "x": scenario[self.name]}
            )  # they trade places
        if self.name in ("x", "y"):
            changed.sweep.check_cells()
        return changed

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        return self.enter(scenario, self.opened_value)


Row = ValueRow | SettingRow


def rows_of(workspace: Workspace) -> list[Row | Heading]:
    scenario, model = workspace.scenario, workspace.scenario.model
    now, opened = model.start(scenario.values), model.start(workspace.opened.values)

    own = len(workspace.opened.model.parameters)
    can_repeat = model.is_timed or any(event.kind != "at" for event in scenario.all_events) or scenario.run.period

    def values(names: tuple[str, ...], are_states: bool) -> list[Row]:
        return [
            ValueRow(name, each.label, now[name], opened[name], each.low, each.high, are_states)
            for name in names
            for each in [model.quantities[name]]
        ]

    def settings(names: Iterable[str]) -> list[Row]:
        return [
            SettingRow(SETTINGS[name], scenario[name], workspace.opened[name])
            for name in names
            if scenario.engine.uses(name) and (name != "period" or can_repeat)
        ]

    sections = {
        workspace.view.name: settings(workspace.view.settings),
        "Interventions": values(model.parameter_names[own:], False),
        "Parameters": values(model.parameter_names[:own], False),
        "At the start": values(model.state_names, True),
        "Run": settings(name for name in names_in_table("") if name != "period"),
        "Drawing": settings(names_in_table("chart")),
    }
    return [row for heading, members in sections.items() if members for row in (Heading(heading), *members)]
