"""Picks the editor that suits a setting."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from textual import events
from textual.app import App
from textual.binding import Binding
from textual.content import Content
from textual.widgets import OptionList, Static

from ztui.app.editors.fields import Editor, Field, FieldsDialog
from ztui.app.editors.notations import editor_of, incidences_of
from ztui.app.editors.plan import ask_for_aim, range_editor
from ztui.app.editors.prior import prior_editor, uncertain_editor
from ztui.app.form.fitted_rows import FittedRow
from ztui.app.form.plan_rows import AimRow, DecisionRow
from ztui.app.form.row import Row
from ztui.app.form.setting_row import MoreRow, SettingRow
from ztui.app.form.spread_row import SpreadRow
from ztui.app.screens.dialogs import Checklist, ChecklistLine, Choices, Chooser, Dialog, text_of
from ztui.model.errors import InputError
from ztui.model.groups import is_indexed
from ztui.model.model import Model
from ztui.model.text import plain
from ztui.scenario.kinds import Choice, Flag, ParsedList
from ztui.scenario.notations.quoting import quoted, split_outside_quotes
from ztui.scenario.presets import catalogue
from ztui.scenario.scenario import Scenario

_MOST_PARAMETERS = 500
_SETTINGS_THAT_NAME_COLUMNS = ("observe", "where", "time", "as_of", "cumulative", "noise")


async def ask_for_setting(app: App[int], scenario: Scenario, row: SettingRow) -> str | None:
    """Open the dialog that suits the row's setting. Return its new text, or None if the user backed out."""
    options = _options_of(row)
    if options:
        index = await app.push_screen_wait(Chooser(f"{row.name}: {row.setting.help}", options))
        return None if index is None else options[index].replace("(none)", "")
    if row.name in ("columns", "show"):
        return await ask_for_names(app, scenario, row.name)
    if row.name == "drift":
        return await _ask_what_drifts(app, scenario)
    columns = []
    if row.name in _SETTINGS_THAT_NAME_COLUMNS:
        columns = await asyncio.to_thread(_columns_of, scenario)
    if isinstance(row.setting.kind, ParsedList):
        return await _ask_for_list(app, scenario, row, columns)
    editor = editor_of(row.name, scenario, row.editable, columns)
    return await app.push_screen_wait(FieldsDialog(row.name, _advice_on(row), editor, partial(row.enter, scenario)))


async def ask_for_text(app: App[int], scenario: Scenario, row: Row) -> str | None:
    """Open the dialog that suits a row which `has_dialog`. Return its new text, or None if the user backed out."""
    check = partial(row.enter, scenario)
    if isinstance(row, FittedRow):
        return await _ask_for_prior(app, scenario, row)
    if isinstance(row, AimRow):
        return await ask_for_aim(app, scenario, row)
    if isinstance(row, DecisionRow):
        heading = f"The range of {row.label}"
        return await app.push_screen_wait(FieldsDialog(heading, "", range_editor(scenario, row.decision), check))
    if isinstance(row, SpreadRow):
        editor = uncertain_editor(scenario, row.editable, row.spread.name)
        return await app.push_screen_wait(FieldsDialog("Uncertain", "What the value may be.", editor, check))
    assert isinstance(row, SettingRow)
    return await ask_for_setting(app, scenario, row)


def has_dialog(row: Row) -> bool:
    """Whether Enter opens a dialog for the row, and not a box for a number."""
    return isinstance(row, FittedRow | AimRow | DecisionRow | SpreadRow) or (
        isinstance(row, SettingRow) and row.is_text
    )


async def _ask_for_prior(app: App[int], scenario: Scenario, row: FittedRow) -> str | None:
    editor = prior_editor(scenario, row.editable, row.value_name)
    advice = "What you would believe of it before seeing the data."
    if not row.prior:
        advice += " This replaces its default prior."
    return await app.push_screen_wait(FieldsDialog("Prior", advice, editor, partial(row.enter, scenario)))


def _options_of(row: SettingRow) -> Sequence[str]:
    kind = row.setting.kind
    if row.name in ("overlay", "stand_in"):
        return ["(none)", *(entry.target for entry in catalogue())]
    if isinstance(kind, Flag):
        return ("on", "off")
    return kind.options if isinstance(kind, Choice) else ()


def _advice_on(row: SettingRow) -> str:
    return f"{row.setting.help[0].upper()}{row.setting.help[1:]}."


async def _ask_for_list(app: App[int], scenario: Scenario, row: SettingRow, columns: Sequence[str]) -> str | None:
    name = row.name
    advice = _advice_on(row)
    check = partial(row.enter, scenario)
    items = list(filter(None, [scenario[name]] if isinstance(scenario[name], str) else scenario[name]))

    async def ask_for_item(text: str) -> str | None:
        editor = editor_of(name, row.enter(scenario, items), text, columns)
        return await app.push_screen_wait(FieldsDialog(name, advice, editor, check))

    needs_only_one = name == "measure" or (name == "noise" and len(scenario.fit.observe) < 2)
    if not items or (needs_only_one and len(items) == 1):
        return await ask_for_item("".join(items))
    highlighted = 0
    while True:
        choice = await app.push_screen_wait(ItemList(name, advice, items, highlighted))
        if choice is None:
            return None
        if isinstance(choice, str):  # the user has begun to type the whole list
            dialog = FieldsDialog(name, f"{advice} Separate several with ;", Editor([Field("as text", choice)]), check)
            dialog.keep_typing()
            return await app.push_screen_wait(dialog)
        if choice > len(items):  # Done
            return "; ".join(items)
        text = await ask_for_item(items[choice] if choice < len(items) else "")
        if text is not None:
            items[choice : choice + 1] = [part.strip() for part in split_outside_quotes(text, ";") if part.strip()]
            highlighted = len(items) + 1  # Done


async def ask_for_names(app: App[int], scenario: Scenario, setting: str) -> str | None:
    """Offer a checklist for the setting "show" or "columns". Return the ticked names as its text, or None for Esc."""
    model = scenario.model
    names = [*model.compartments, *(name for name in model.curve_names if not is_indexed(name))]
    if model.infected:
        names.append("Rt()" if "Rt" in model.names else "Rt")
    names += [*incidences_of(model), *model.curve_names, *scenario.shown]
    chosen = set(scenario.shown)
    if setting == "columns":
        chosen = set(scenario.columns)
        names += [*scenario.columns, *model.parameter_names[:_MOST_PARAMETERS]]
    names = list(dict.fromkeys(names))
    lines = [_line_of(name, model, name in chosen) for name in names]
    ticked = await app.push_screen_wait(Checklist("Curves" if setting == "show" else "Columns", lines))
    return None if ticked is None else ", ".join(names[index] for index in ticked)


async def _ask_what_drifts(app: App[int], scenario: Scenario) -> str | None:
    model = scenario.model
    names = list(dict.fromkeys((*model.adjustable_parameters[:_MOST_PARAMETERS], *scenario.fit.drift)))
    lines = [_line_of(name, model, name in scenario.fit.drift) for name in names]
    ticked = await app.push_screen_wait(Checklist("Which values change over time?", lines))
    return None if ticked is None else ", ".join(names[index] for index in ticked)


def _line_of(name: str, model: Model, is_ticked: bool) -> ChecklistLine:
    label = model.label(name)
    return ChecklistLine(name if label == name else f"{name} {label}", is_ticked)


def _columns_of(scenario: Scenario) -> list[str]:
    from ztui.io.tables.reader import read_table  # its libraries are not needed at launch

    # The setting that is being edited may be what keeps a file from being read.
    defaults = scenario.with_settings(time="", where=(), as_of="", count="none", cumulative=(), time_format="auto")
    names = []
    for path in scenario.fit.data:
        for options in (scenario.table, defaults.table):
            with suppress(InputError):
                names += [quoted(column.name) for column in read_table(Path(path).expanduser(), options).columns]
                break
    return list(dict.fromkeys(names)) or [name for name in scenario.data if name != "t"]


class SettingChooser(Chooser):
    """Lists the settings behind "More settings", and returns the index of one. Their names and help are searched."""

    def __init__(self, more: MoreRow) -> None:
        self._rows = [row for _, row in more.rows]
        lines = [f"{row.title:16} {row.name}: {row.setting.help}" for row in self._rows]
        super().__init__("More settings", lines, groups=[section for section, _ in more.rows])

    def is_named(self, index: int, name: str) -> bool:
        row = self._rows[index]
        return name in (row.name, row.title.casefold())


class ItemList(Dialog[int | str | None]):
    """Lists the items of a setting, then "Add another" and "Done", and removes from `items` in place.

    It returns the index of the line chosen, or any text that is typed or pasted, or None for Esc.
    """

    KEYS = "Enter edit  Del remove  Esc back"
    BINDINGS = [Binding("delete,backspace", "remove")]

    def __init__(self, heading: str, advice: str, items: list[str], first: int) -> None:
        self._items = items
        self._list = Choices()
        super().__init__(heading, Static(text_of([advice]), classes="advice"), self._list)
        self._show(first)

    def _show(self, index: int) -> None:
        self._list.set_options(Content(plain(line)) for line in (*self._items, "+ Add another", "Done"))
        self._list.highlighted = index

    def action_remove(self) -> None:
        index = self._list.highlighted or 0
        if index < len(self._items):
            del self._items[index]
        self._show(index)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(event.option_index)

    def on_key(self, event: events.Key) -> None:
        if event.is_printable and event.key != "space":
            event.stop()  # or the screen beneath would take it as a command
            self.dismiss(event.character)

    def on_paste(self, event: events.Paste) -> None:
        self.dismiss(event.text.strip())
