"""Which rows the form has for a workspace, in order and under their headings."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from ztui.app.setting_row import ArgumentRow, GraphRow, SettingRow, StepRow
from ztui.app.value_row import ScaleRow, ValueRow
from ztui.app.workspace import Workspace
from ztui.model.calendar import Calendar
from ztui.scenario.graph import ARGUMENTS, GENERATORS, name_of_argument
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, RunSettings, Setting, names_in_table

Row = ValueRow | SettingRow


@dataclass(frozen=True)
class Heading:
    name: str


def rows_of(
    workspace: Workspace, opened_groups: Collection[str] = (), calendar: Calendar | None = None
) -> list[Row | Heading]:
    """Return the whole form. `opened_groups` and `calendar` are as for `value_rows`."""
    model = workspace.scenario.model
    view = workspace.view
    opened_groups = model.scales.keys() & opened_groups
    intervention_parameters = model.parameter_names[len(workspace.opened.model.parameters) :]
    parameters = [name for name in model.adjustable_parameters if name not in intervention_parameters]
    file_settings = [name for name in view.settings if SETTINGS[name].table == "table"]
    study_settings = [name for name in view.settings if name not in file_settings]
    sections: dict[str, Sequence[Row]] = {
        view.name: _setting_rows(workspace, study_settings),
        "Interventions": value_rows(workspace, intervention_parameters, opened_groups, calendar),
        "Parameters": value_rows(workspace, parameters, opened_groups, calendar),
        "At the start": value_rows(workspace, model.adjustable_states, opened_groups, calendar),
        "Data file": _setting_rows(workspace, file_settings),
        "Run": _run_rows(workspace),
        "Drawing": _setting_rows(workspace, names_in_table("chart")),
    }
    form: list[Row | Heading] = []
    for heading, rows in sections.items():
        if rows:
            form += [Heading(heading), *rows]
    return form


def value_rows(
    workspace: Workspace, names: Iterable[str], opened_groups: Collection[str] = (), calendar: Calendar | None = None
) -> list[ValueRow]:
    """Return a row for each named parameter, state, member or grouped value.

    A grouped value among `opened_groups` is followed by its members. With a `calendar`, an event's time is a date.
    """
    scenario = workspace.scenario
    model = scenario.model
    values = model.start(scenario.values)
    opened_values = model.start(workspace.opened.values)
    states = set(model.state_names)

    def plain_row(name: str) -> ValueRow:
        quantity = model.quantities[name]
        return ValueRow(
            name=name,
            label=quantity.label,
            value=values[name],
            opened_value=opened_values[name],
            low=quantity.low,
            high=quantity.high,
            is_state=name in states,
            calendar=calendar if calendar and scenario.is_event_time(name) else None,
        )

    def scale_row(name: str) -> ScaleRow:
        grouped = model.scales[name]
        has_changed_member = any(
            scenario.values.get(member) != workspace.opened.values.get(member) for member in grouped.members
        )
        return ScaleRow(
            name=name,
            label=model.quantities[grouped.members[0]].label,
            value=values[name],
            opened_value=opened_values[name],
            low=0,
            high=math.inf,
            is_state=False,
            grouped=grouped,
            is_open=name in opened_groups,
            has_changed_member=has_changed_member,
        )

    rows: list[ValueRow] = []
    for name in names:
        rows.append(scale_row(name) if name in model.scales else plain_row(name))
        if name in opened_groups:
            rows += [plain_row(member) for member in model.scales[name].members]
    return rows


def _run_rows(workspace: Workspace) -> list[SettingRow]:
    rows = _setting_rows(workspace, [name for name in names_in_table("") if name != "period"])
    if not workspace.scenario.engine.uses("graph"):
        return rows
    engine_row, *other_rows = rows
    return [engine_row, *_graph_rows(workspace), *other_rows]


def _setting_rows(workspace: Workspace, names: Iterable[str]) -> list[SettingRow]:
    scenario = workspace.scenario
    # The engine that is chosen now may have defaults of its own, which are no change by the user.
    opened_on_this_engine = workspace.opened.with_settings(engine=scenario.run.engine)
    rows = []
    for name in names:
        if _has_row(scenario, name):
            opened = workspace.opened if name == "engine" else opened_on_this_engine
            row_class = StepRow if name == "dt" else SettingRow
            rows.append(row_class(SETTINGS[name], scenario[name], opened[name]))
    return rows


def _has_row(scenario: Scenario, setting: str) -> bool:
    if setting == "graph":  # see _graph_rows
        return False
    if setting == "period" and not _may_be_periodic(scenario):
        return False
    if setting == "runs" and scenario.run.runs > 1:  # the log warns if the engine ignores it, so it must be in reach
        return True
    return scenario.engine.uses(setting)


def _may_be_periodic(scenario: Scenario) -> bool:
    has_repeating_event = any(event.kind != "at" for event in scenario.all_events)
    return bool(scenario.model.is_timed or has_repeating_event or scenario.run.period)


def _graph_rows(workspace: Workspace) -> list[SettingRow]:
    scenario = workspace.scenario
    graph = scenario.run.graph
    opened_graph = workspace.opened.run.graph
    rows: list[SettingRow] = [GraphRow(SETTINGS["graph"], str(graph), str(opened_graph))]
    for name, value in graph.arguments:
        kind, meaning = ARGUMENTS[name]
        setting = Setting[float](kind, GENERATORS[graph.generator][name], meaning)
        setting.__set_name__(RunSettings, name_of_argument(name, scenario.model))
        rows.append(ArgumentRow(setting, value, dict(opened_graph.arguments).get(name, setting.default)))
    return rows
