"""Picks the editor that suits a setting."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from textual import events
from textual.app import App
from textual.binding import Binding
from textual.content import Content
from textual.widgets import OptionList, Static

from ztui.app.editors.fields import Editor, Field, FieldsDialog
from ztui.app.editors.notations import editor_of, incidences_of
from ztui.app.rows import SettingRow
from ztui.app.screens.dialogs import Checklist, Choices, Chooser, Dialog, text_of
from ztui.model.errors import InputError
from ztui.model.groups import is_indexed
from ztui.model.text import plain
from ztui.scenario.kinds import Choice, Flag, ParsedList
from ztui.scenario.presets import catalogue
from ztui.scenario.quoting import quoted, split_outside_quotes
from ztui.scenario.scenario import Scenario

_MOST_PARAMETERS = 500
_OF_COLUMNS = ("observe", "where", "time", "cumulative", "noise")


async def ask_for_setting(app: App[int], scenario: Scenario, row: SettingRow) -> str | None:
    """The setting's new text, or None if the user backed out."""
    kind, name = row.setting.kind, row.name
    advice = f"{row.hint[0].upper()}{row.hint[1:]}."

    def check(text: str) -> None:
        row.enter(scenario, text)

    options: Sequence[str] = kind.options if isinstance(kind, Choice) else ()
    if isinstance(kind, Flag):
        options = ("on", "off")
    if name in ("overlay", "stand_in"):
        options = ["(none)", *(entry.target for entry in catalogue())]
    if options:
        index = await app.push_screen_wait(Chooser(f"{name}: {row.hint}", options))
        return None if index is None else options[index].replace("(none)", "")
    if name in ("columns", "show"):
        return await ask_for_names(app, scenario, name)
    columns = await asyncio.to_thread(_columns_of, scenario) if name in _OF_COLUMNS else []
    if not isinstance(kind, ParsedList):
        return await app.push_screen_wait(
            FieldsDialog(name, advice, editor_of(name, scenario, row.editable, columns), check)
        )

    async def ask_for_item(text: str) -> str | None:
        editor = editor_of(name, row.enter(scenario, items), text, columns)
        return await app.push_screen_wait(FieldsDialog(name, advice, editor, check))

    items = [scenario[name]] if isinstance(scenario[name], str) else list(scenario[name])
    if not items or (name == "noise" and len(scenario.fit.observe) < 2 > len(items)):
        return await ask_for_item("".join(items))
    first = 0
    while isinstance(choice := await app.push_screen_wait(ItemList(name, advice, items, first)), int):
        if choice > len(items):
            return "; ".join(items)
        if (text := await ask_for_item(items[choice] if choice < len(items) else "")) is not None:
            items[choice : choice + 1] = [each.strip() for each in split_outside_quotes(text, ";") if each.strip()]
            first = len(items) + 1
    if choice is None:
        return None
    dialog = FieldsDialog(name, f"{advice} Part several with ;", Editor([Field("as text", choice)]), check)
    dialog.keep_typing()
    return await app.push_screen_wait(dialog)


async def ask_for_names(app: App[int], scenario: Scenario, setting: str) -> str | None:
    """The curves to draw, or the CSV's columns."""
    model = scenario.model
    wholes = [*model.compartments, *(name for name in model.curve_names if not is_indexed(name))]
    wholes += ["Rt()" if "Rt" in model.names else "Rt"] if model.infected else []
    names = [*dict.fromkeys((*wholes, *incidences_of(model), *model.curve_names, *scenario.shown))]
    chosen = set(scenario.shown)
    if setting == "columns":
        chosen = set(scenario.columns)
        names = [*dict.fromkeys((*names, *scenario.columns, *model.parameter_names[:_MOST_PARAMETERS]))]
    lines = [(f"{name} {model.label(name)}" if model.label(name) != name else name, name in chosen) for name in names]
    ticked = await app.push_screen_wait(Checklist("Curves" if setting == "show" else "Columns", lines))
    return None if ticked is None else ", ".join(names[index] for index in ticked)


def _columns_of(scenario: Scenario) -> list[str]:
    from ztui.io.tables.reader import read_table  # its libraries are not needed at launch

    plain_table = scenario.with_settings(time="", where=(), count="none", cumulative=(), time_format="auto").table
    for options in (scenario.table, plain_table) if scenario.fit.data else ():
        with suppress(InputError):
            return [quoted(column.name) for column in read_table(Path(scenario.fit.data).expanduser(), options).columns]
    return [name for name in scenario.data if name != "t"]


class ItemList(Dialog[int | str | None]):
    """Gives the index of the line chosen: an item, Add or Done. Text that is typed or pasted is given back as it is."""

    KEYS = "Enter edit  Del remove  Esc back"
    BINDINGS = [Binding("delete,backspace", "remove")]

    def __init__(self, heading: str, advice: str, items: list[str], first: int) -> None:
        """It removes from `items` in place."""
        self._items, self._list = items, Choices()
        super().__init__(heading, Static(text_of([advice]), classes="advice"), self._list)
        self._show(first)

    def _show(self, index: int) -> None:
        self._list.set_options(Content(plain(line)) for line in (*self._items, "+ Add another", "Done"))
        self._list.highlighted = index

    def action_remove(self) -> None:
        del self._items[(index := self._list.highlighted or 0) : index + 1]
        self._show(index)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(event.option_index)

    def on_key(self, event: events.Key) -> None:
        if event.is_printable:
            self.dismiss(event.character)

    def on_paste(self, event: events.Paste) -> None:
        self.dismiss(event.text.strip())
