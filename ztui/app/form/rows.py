"""Which rows the form has for a workspace, in order and under their headings."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

from ztui.app.form.fitted_rows import fitted_rows
from ztui.app.form.plan_rows import aim_rows, decision_rows
from ztui.app.form.range_rows import RANGE_SETTINGS, range_rows
from ztui.app.form.row import Heading, Row
from ztui.app.form.setting_row import ArgumentRow, GraphRow, MoreRow, SettingRow, StepRow
from ztui.app.form.setting_words import setting_in_full, setting_in_words
from ztui.app.form.spread_row import SpreadRow
from ztui.app.form.spreads import spread_of
from ztui.app.form.value_row import ScaleRow, ValueRow
from ztui.app.views import CHART, FIT, PLAN
from ztui.app.workspace import Workspace
from ztui.model.calendar import Calendar
from ztui.model.expressions import names_in
from ztui.model.model import Model
from ztui.results import Estimate, Plan
from ztui.scenario.notations.graph import ARGUMENTS, GENERATORS, name_of_argument
from ztui.scenario.scenario import Scenario
from ztui.scenario.sections import Setting
from ztui.scenario.settings import SETTINGS, RunSettings, names_in_table
from ztui.scenario.studies import STUDIES
from ztui.scenario.usage import why_unused

# These make up a view's question, so they always have a row in it.
_QUESTIONS = (
    "planes",
    "x",
    "y",
    "measure",
    "threshold",
    "sensitivity",
    "data",
    "observe",
    "free",
    "noise",
    "vary",
    "subject_to",
)
# These have one wherever the view uses them, even when they are not set.
_OFTEN_TURNED = ("engine", "t_end", "runs", "size", "graph", "horizon", "smooth", "risk")
# These have none until the user asks, even when the file sets them: they hold a figure's drawing, or have a key.
_SELDOM_TURNED = (
    "points",
    "lines",
    "regions",
    "label",
    "map",
    "show",
    "log",
    "decades",
    "with_ode",
    "columns",
    "minimise",  # the rows of the aims show these two
    "maximise",
)


def rows_of(
    workspace: Workspace,
    opened: Collection[str] = (),
    calendar: Calendar | None = None,
    estimates: Mapping[str, Estimate] | None = None,
    plan: Plan | None = None,
) -> list[Row | Heading]:
    """Return the whole form.

    `opened` names the grouped values whose members are listed, and the settings that were taken out of "More settings".
    With a `calendar`, an event's time is a date. The Fit view shows the `estimates`, and the
    Plan view the values of the `plan`.
    """
    scenario = workspace.scenario
    model = scenario.model
    view = workspace.view
    groups = model.scales.keys() & opened
    fitted = fitted_rows(scenario, estimates or {}, calendar) if view is FIT else []
    free = {row.value_name for row in fitted}
    if view is PLAN:
        free = {name for decision in scenario.plan.vary for name in decision.names}
    added = model.parameter_names[len(workspace.opened.model.parameters) :]
    parameters = [name for name in model.adjustable_parameters if name not in added and name not in free]
    of_layers, of_tracing = _parameters_of_agents(model, parameters)
    parameters = [name for name in parameters if name not in (*of_layers, *of_tracing)]
    if not scenario.engine.follows_agents:
        of_layers = of_tracing = []
    states = [name for name in model.adjustable_states if name not in free]
    settings = STUDIES["rt"].settings if workspace.shows_rt else view.settings
    file_settings = [name for name in settings if SETTINGS[name].table == "table"]
    study_settings = [name for name in settings if name not in file_settings]
    sections: dict[str, Sequence[Row]] = {
        view.name: _plan_rows(workspace, plan, calendar) if view is PLAN else _setting_rows(workspace, study_settings),
        "Fitted": fitted,
        "Interventions": value_rows(workspace, [name for name in added if name not in free], groups, calendar),
        "Layers": value_rows(workspace, of_layers, groups, calendar),
        "Tracing": value_rows(workspace, of_tracing, groups, calendar),
        "Parameters": value_rows(workspace, parameters, groups, calendar),
        "At the start": value_rows(workspace, states, groups, calendar),
        "Uncertainty": _setting_rows(workspace, names_in_table("uncertainty")),
        "Data file": _setting_rows(workspace, file_settings),
        "Run": _run_rows(workspace),
        "Drawing": _setting_rows(workspace, names_in_table("chart")),
    }
    if scenario.is_uncertain and not why_unused(workspace.wanted, "uncertain"):
        sections = {heading: _with_spreads(workspace, rows) for heading, rows in sections.items()}
    if view is CHART and (scenario.chart.compare or scenario.is_uncertain):
        sections["Drawing"] = [*sections["Drawing"], *_setting_rows(workspace, ["measure"])]
    if workspace.shows_rt:
        sections = {heading: sections[heading] for heading in (view.name, "Data file")}
    return _with_more_settings(workspace, sections, opened)


def _parameters_of_agents(model: Model, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return those of the names that only the layers' weights read, and those that only tracing reads."""
    if not model.agents:
        return [], []
    of_rates = names_in(*model.rates_of_change)
    own = [name for name in names if name not in of_rates]
    weights = names_in(*(layer.weight for layer in model.agents.layers))
    of_tracing = names_in(*model.agents.in_run) - weights
    return [name for name in own if name in weights], [name for name in own if name in of_tracing]


def _plan_rows(workspace: Workspace, plan: Plan | None, calendar: Calendar | None) -> list[Row]:
    scenario = workspace.scenario
    vary, *others = _setting_rows(workspace, ["vary", "subject_to", "risk", "minimise", "maximise"])
    return [vary, *decision_rows(scenario, plan, calendar), *aim_rows(scenario, workspace.opened), *others]


def _with_spreads(workspace: Workspace, rows: Sequence[Row]) -> list[Row]:
    """Return the rows, with one for its spread under each uncertain value."""
    with_spreads = []
    for row in rows:
        with_spreads.append(row)
        spread = spread_of(workspace.scenario, row.name) if isinstance(row, ValueRow) else None
        if spread and isinstance(row, ValueRow):
            with_spreads.append(SpreadRow(spread, spread != spread_of(workspace.opened, row.name), row.calendar))
    return with_spreads


def _with_more_settings(
    workspace: Workspace, sections: Mapping[str, Sequence[Row]], opened: Collection[str]
) -> list[Row | Heading]:
    """Return the sections' rows under their headings, with the settings that need no row behind a last one."""
    wanted = workspace.wanted
    form: list[Row | Heading] = []
    hidden = []
    for heading, rows in sections.items():
        shown: list[Row] = []
        for row in rows:
            if not isinstance(row, SettingRow) or isinstance(row, ArgumentRow):
                shown.append(row)
            elif row.name not in opened and not _needs_row(wanted, row):
                hidden.append((heading, row))
            elif row.name in RANGE_SETTINGS:
                shown += range_rows(row, workspace.scenario, workspace.opened)
            else:
                shown.append(row)
        if shown:
            form += [Heading(heading), *shown]
    return [*form, MoreRow(tuple(hidden))] if hidden else form


def _needs_row(scenario: Scenario, row: SettingRow) -> bool:
    name = row.name
    if name in _SELDOM_TURNED or row.setting.is_for_presets:
        return False
    if name == "seed":  # the app gives every scenario one
        return scenario.is_random and not why_unused(scenario, name)
    if row.is_changed or name in _QUESTIONS:
        return True
    is_set = name in scenario.settings and row.value != row.setting.kind.plain(row.setting.default)
    return (is_set or name in _OFTEN_TURNED) and not why_unused(scenario, name)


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
        is_time = scenario.is_event_time(name)
        return ValueRow(
            quantity=model.quantities[name],
            value=values[name],
            opened_value=opened_values[name],
            is_state=name in states,
            calendar=calendar if is_time else None,
            time_unit=model.time_unit if is_time else "",
        )

    def scale_row(name: str) -> ScaleRow:
        grouped = model.scales[name]
        has_changed_member = any(
            scenario.values.get(member) != workspace.opened.values.get(member) for member in grouped.members
        )
        return ScaleRow(
            quantity=model.quantities[name],
            label=model.quantities[grouped.members[0]].label,
            value=values[name],
            opened_value=opened_values[name],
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
    if not workspace.scenario.uses_graph:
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
            row = row_class(
                SETTINGS[name],
                scenario[name],
                opened[name],
                words=setting_in_words(scenario, name),
                sentence=setting_in_full(scenario, name),
                time_unit=scenario.model.time_unit,
            )
            rows.append(row)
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
