"""The form's rows for settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ztui.app.form.row import Row
from ztui.app.form.turning import direction, turned
from ztui.model.clock import Clock
from ztui.scenario.engines import ENGINES
from ztui.scenario.kinds import Choice, Flag, OneOrMore, Range, WholeRange
from ztui.scenario.notations.graph import GENERATORS, Graph
from ztui.scenario.population import population_of
from ztui.scenario.scenario import Scenario
from ztui.scenario.sections import Setting
from ztui.scenario.settings import USUAL_STEP


@dataclass(frozen=True)
class SettingRow(Row):
    """A setting. `words` and `sentence` are as `setting_words` gives them."""

    setting: Setting[Any]
    value: object
    opened_value: object
    words: str = ""
    sentence: str = ""
    time_unit: str = ""

    @property
    def name(self) -> str:
        return self.setting.name

    @property
    def title(self) -> str:
        return self.setting.label

    @property
    def unit(self) -> str:
        if not (self.setting.is_span and self.value) or self.words:
            return ""
        return Clock(self.time_unit).unit_of(self.editable)

    @property
    def subject(self) -> str:
        """The name, with the value as it is written if the form cannot show that."""
        is_hidden = self.editable and not self.sentence and (self.words or len(self.editable) > 8)
        return f"{self.name} = {self.editable}" if is_hidden else self.name

    @property
    def hint(self) -> str:
        return self.sentence or self.setting.help

    @property
    def is_changed(self) -> bool:
        return self.value != self.opened_value

    @property
    def is_text(self) -> bool:
        """Whether the setting is anything but a number, so that Enter opens a dialog for it."""
        return not isinstance(self.setting.kind, Range | WholeRange)

    @property
    def shown(self) -> str:
        return self.words or self.editable or "none"

    @property
    def editable(self) -> str:
        return self.setting.kind.written(self.value)

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        """Toggle a flag, take the next choice or move a number. Other kinds of setting do not turn."""
        kind = self.setting.kind
        if isinstance(kind, Flag):
            return self.enter(scenario, not self.value)
        if isinstance(kind, Choice) or (isinstance(kind, OneOrMore) and self.value in kind.options):
            return self.enter(scenario, self._next_option(scenario, kind.options, amount))
        if isinstance(kind, Range | WholeRange):
            return self.enter(scenario, self._next_number(kind, amount))
        return scenario

    def _next_option(self, scenario: Scenario, options: Sequence[str], amount: float) -> str:
        if self.name == "engine" and scenario.model.flows:  # an engine with its own rules would ignore the flows
            options = [engine for engine in options if not ENGINES[engine].has_own_rules]
        index = options.index(str(self.value)) if self.value in options else 0
        return options[(index + direction(amount)) % len(options)]

    def _next_number(self, kind: Range | WholeRange, amount: float) -> float:
        value = _number_or_zero(self.value)
        opened_value = _number_or_zero(self.opened_value)
        new: float
        if isinstance(kind, WholeRange):
            new = round(turned(value, amount, opened_value, least=1.0))
        else:
            new = turned(value, amount, opened_value, least=abs(opened_value) / 1000 or 1e-3)
        return min(max(new, kind.low), kind.high)

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        """Set it to a value or to typed text. A sweep's axis that takes the other's parameter trades places with it."""
        changed = scenario.with_settings(**{self.name: raw})
        if self.name in ("x", "y"):
            swept = [axis.name for axis in changed.sweep.axes]
            if len(set(swept)) < len(swept):
                other_axis = "y" if self.name == "x" else "x"
                changed = changed.with_settings(**{other_axis: scenario[self.name]})
            changed.sweep.check_cells()
        return changed

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        return self.enter(scenario, self.opened_value)


class StepRow(SettingRow):
    """The setting `dt`, which until it is given turns from the usual step."""

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        usual = SettingRow(self.setting, self.value or USUAL_STEP, self.opened_value or USUAL_STEP)
        return usual.turn(scenario, amount)


class GraphRow(SettingRow):
    """The network's graph. The arrows step through the generators, whose arguments have rows of their own."""

    @property
    def shown(self) -> str:
        name = self.editable.partition("(")[0]
        return name if name in GENERATORS else self.editable

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        """Take the next generator, with the present arguments if they suit it."""
        names = list(GENERATORS)
        graph = scenario.run.graph
        index = names.index(graph.generator) + direction(amount) if graph.generator else 0
        with_defaults = Graph.made_by(names[index % len(names)])
        with_same_arguments = with_defaults.with_arguments(dict(graph.arguments))
        if with_same_arguments.why_impossible(round(population_of(scenario))):
            return self.enter(scenario, with_defaults)
        return self.enter(scenario, with_same_arguments)


class ArgumentRow(SettingRow):
    """An argument of the graph's generator."""

    @property
    def title(self) -> str:
        return f"  {self.name}"

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        step = scenario.run.graph.degree_step if self.name.endswith("degree") else 0
        if not step:
            return super().turn(scenario, amount)
        step_count = scenario.run.graph["degree"] // step + direction(amount)
        return self.enter(scenario, max(step_count, 0) * step)

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        return scenario.with_values({self.name: raw})


@dataclass(frozen=True)
class MoreRow(Row):
    """The row behind which the settings that are not set stay, each with the name of its section."""

    rows: tuple[tuple[str, SettingRow], ...]

    @property
    def name(self) -> str:
        return "More settings"

    @property
    def title(self) -> str:
        return f"▸{self.name}"

    @property
    def hint(self) -> str:
        return f"Enter searches the other {len(self.rows)}"


def _number_or_zero(value: object) -> float:
    return value if isinstance(value, int | float) else 0.0
