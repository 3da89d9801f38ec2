"""The list of presets and models beside the chart."""

from __future__ import annotations

from itertools import groupby

from textual.widgets.option_list import Option

from ztui.app.screens.dialogs import Choices, heading_option, indented
from ztui.io.preferences import own_entries
from ztui.scenario.presets import catalogue

_TITLE_WIDTH = 30


class PresetList(Choices):
    """The user's own files and then the presets, under the names of their groups."""

    BORDER_TITLE = "Presets"

    def __init__(self) -> None:
        super().__init__()
        self._built_in = catalogue()
        self.list_entries()

    def list_entries(self) -> None:
        """Read the user's own files again."""
        chosen = self.highlighted_option
        self.entries = [*own_entries(), *self._built_in]
        options = []
        for group, members in groupby(self.entries, lambda entry: entry.group):
            options.append(heading_option(group))
            options += [Option(indented(entry.title, _TITLE_WIDTH), id=entry.target) for entry in members]
        self.set_options(options)
        if chosen:
            self.point_at(str(chosen.id))

    def point_at(self, target: str) -> None:
        """Highlight the entry with this preset's name or file's path, or none if it is not listed."""
        self.highlighted = next((index for index, option in enumerate(self.options) if option.id == target), None)
        self.on_resize()

    def on_resize(self) -> None:
        self.call_after_refresh(self.scroll_to_highlight)
