"""The rows of the form: what each shows, and what turning, typing and resetting do to the scenario."""

from __future__ import annotations

import datetime
import math
from collections.abc import Collection, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from ztui.app.workspace import Workspace
from ztui.model.calendar import DAY, Calendar
from ztui.model.groups import Grouped, is_indexed
from ztui.model.parser import parse_number
from ztui.model.text import exact, listed, rounded
from ztui.scenario.engines import ENGINES
from ztui.scenario.graph import ARGUMENTS, GENERATORS, Graph, name_of_argument
from ztui.scenario.kinds import Choice, Flag, OneOrMore, Range, WholeRange
from ztui.scenario.population import population_of
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, USUAL_STEP, RunSettings, Setting, names_in_table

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
    calendar: Calendar | None = None  # where it is an event's time
    is_text = False

    @property
    def title(self) -> str:
        return f" {self.name}" if is_indexed(self.name) else self.name

    @property
    def date(self) -> str:
        """The day that it stands for, if it is the start of one."""
        moment = self.calendar and self.calendar.exactly(self.value)
        return moment.isoformat() if type(moment) is datetime.date else ""

    @property
    def hint(self) -> str:
        kind = "its value at the start" if self.is_state else "a parameter"
        return f"{self.label}{', at the start' if self.is_state else ''}" if self.label else kind

    @property
    def is_changed(self) -> bool:
        return self.value != self.opened_value

    @property
    def shown(self) -> str:
        return self.date or rounded(self.value, 5 if abs(self.value) >= 1 and abs(self.value) < 1e6 else 4)

    @property
    def editable(self) -> str:
        return self.date or exact(self.value)

    @property
    def position(self) -> float | None:
        """Along the slider: between the bounds if there are two, and else with the opened value in the middle."""
        if math.isfinite(self.high - self.low) and self.high > self.low:
            return (self.value - self.low) / (self.high - self.low)
        return abs(self.value) / (abs(self.value) + (abs(self.opened_value) or 1))

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        if self.calendar and self.date:  # by the day, or by the week in a coarse step
            days = math.copysign(7 if abs(amount) == COARSE else 1, amount)
            return self.enter(scenario, min(max(self.value + days * DAY / self.calendar.unit, self.low), self.high))
        is_count = self.is_state and self.opened_value.is_integer() and self.value.is_integer() and abs(amount) != FINE
        least = 1.0 if is_count else abs(self.opened_value) / 100 or 1e-4
        return self.enter(scenario, min(max(turned(self.value, amount, self.opened_value, least), self.low), self.high))

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        changed = scenario.with_values({self.name: parse_number(raw, self.calendar) if self.calendar else raw})
        changed.start()
        return changed

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        scaled = scenario.model.scales.get(self.name)
        names = {self.name, *(scaled.members if scaled else ())}
        values = {name: value for name, value in scenario.values.items() if name not in names}
        return replace(scenario, values=values | {n: v for n, v in opened.values.items() if n in names})


@dataclass(frozen=True)
class ScaleRow(ValueRow):
    """A grouped value as one row: the factor on all its members."""

    _: KW_ONLY
    grouped: Grouped
    is_open: bool
    has_changed_member: bool

    @property
    def title(self) -> str:
        return f"{'▾' if self.is_open else '▸'}{self.grouped.name}"

    @property
    def hint(self) -> str:
        groups = listed(dict.fromkeys(group.name for group in self.grouped.groups))
        told = f"multiplies every {groups}'s value. Enter {'hides' if self.is_open else 'shows'} those"
        return f"{told}. {self.label}" if self.label else told

    @property
    def is_changed(self) -> bool:
        return self.has_changed_member or super().is_changed

    @property
    def shown(self) -> str:
        return f"×{super().shown}"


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
    def title(self) -> str:
        return self.name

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
        if isinstance(kind, Choice) or (isinstance(kind, OneOrMore) and self.value in kind.options):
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


class StepRow(SettingRow):
    """`dt`, which ztui chooses until it is given."""

    @property
    def shown(self) -> str:
        return self.editable or "auto"

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        usual = SettingRow(self.setting, self.value or USUAL_STEP, self.opened_value or USUAL_STEP)
        return usual.turn(scenario, amount)


class GraphRow(SettingRow):
    """The arrows step through the generators. Their arguments have rows of their own."""

    @property
    def shown(self) -> str:
        name = self.editable.partition("(")[0]
        return name if name in GENERATORS else self.editable

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        names, graph = [*GENERATORS], scenario.run.graph
        index = names.index(graph.generator) + (1 if amount > 0 else -1) if graph.generator else 0
        new = Graph.made_by(names[index % len(names)])
        kept = new.with_arguments(dict(graph.arguments))
        return self.enter(scenario, new if kept.why_impossible(round(population_of(scenario))) else kept)


class ArgumentRow(SettingRow):
    """An argument of the graph's generator."""

    @property
    def title(self) -> str:
        return f" {self.name}"

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        step = scenario.run.graph.degree_step if self.name.endswith("degree") else 0
        if not step:
            return super().turn(scenario, amount)
        return self.enter(scenario, max(scenario.run.graph["degree"] // step + (1 if amount > 0 else -1), 0) * step)

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        return scenario.with_values({self.name: raw})


def _graph_rows(workspace: Workspace) -> list[Row]:
    scenario = workspace.scenario
    graph = scenario.run.graph
    opened = workspace.opened.run.graph
    rows: list[Row] = [GraphRow(SETTINGS["graph"], str(graph), str(opened))]
    for name, value in graph.arguments:
        setting = Setting[float](ARGUMENTS[name][0], GENERATORS[graph.generator][name], ARGUMENTS[name][1])
        setting.__set_name__(RunSettings, name_of_argument(name, scenario.model))
        rows.append(ArgumentRow(setting, value, dict(opened.arguments).get(name, setting.default)))
    return rows


Row = ValueRow | SettingRow


def value_rows(
    workspace: Workspace, names: Iterable[str], opened_groups: Collection[str] = (), calendar: Calendar | None = None
) -> list[ValueRow]:
    """For parameters, states, members or scales. Each scale among `opened_groups` has its members after it."""
    scenario, model = workspace.scenario, workspace.scenario.model
    now, opened = (model.start(each.values) for each in (scenario, workspace.opened))
    states = set(model.state_names)

    def row(name: str) -> ValueRow:
        each, grouped = model.quantities[name], model.scales.get(name)
        if grouped:
            has_changed = any(scenario.values.get(n) != workspace.opened.values.get(n) for n in grouped.members)
            label, is_open = model.quantities[grouped.members[0]].label, name in opened_groups
            return ScaleRow(
                name,
                label,
                now[name],
                opened[name],
                0,
                math.inf,
                False,
                grouped=grouped,
                is_open=is_open,
                has_changed_member=has_changed,
            )
        dated_by = calendar if calendar and scenario.is_event_time(name) else None
        return ValueRow(name, each.label, now[name], opened[name], each.low, each.high, name in states, dated_by)

    return [
        row(each) for name in names for each in (name, *(model.scales[name].members if name in opened_groups else ()))
    ]


def rows_of(
    workspace: Workspace, opened_groups: Collection[str] = (), calendar: Calendar | None = None
) -> list[Row | Heading]:
    scenario, model = workspace.scenario, workspace.scenario.model
    can_repeat = model.is_timed or any(event.kind != "at" for event in scenario.all_events) or scenario.run.period
    added = model.parameter_names[len(workspace.opened.model.parameters) :]

    def values(names: Iterable[str]) -> list[Row]:
        return [*value_rows(workspace, names, model.scales.keys() & opened_groups, calendar)]

    def is_shown(name: str) -> bool:
        if name == "period" and not can_repeat:
            return False
        is_warned_of = name == "runs" and scenario.run.runs > 1
        return name != "graph" and (scenario.engine.uses(name) or is_warned_of)

    def settings(names: Iterable[str]) -> list[Row]:
        # As it was opened, but on this engine, which may have defaults of its own.
        opened = workspace.opened.with_settings(engine=scenario.run.engine)
        return [
            (StepRow if name == "dt" else SettingRow)(
                SETTINGS[name], scenario[name], (workspace.opened if name == "engine" else opened)[name]
            )
            for name in names
            if is_shown(name)
        ]

    run = settings(name for name in names_in_table("") if name != "period")
    run[1:1] = _graph_rows(workspace) if scenario.engine.uses("graph") else ()

    of_table = [name for name in workspace.view.settings if SETTINGS[name].table == "table"]

    sections = {
        workspace.view.name: settings(name for name in workspace.view.settings if name not in of_table),
        "Interventions": values(added),
        "Parameters": values(name for name in model.adjustable_parameters if name not in added),
        "At the start": values(model.adjustable_states),
        "Data file": settings(of_table),
        "Run": run,
        "Drawing": settings(names_in_table("chart")),
    }
    return [row for heading, members in sections.items() if members for row in (Heading(heading), *members)]
