"""Asks for a path, and lists what it could lead to."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import lru_cache
from itertools import islice

from textual.binding import Binding
from textual.content import Content
from textual.widgets import Input, OptionList, Static

from ztui.app.screens.dialogs import Choices, Dialog, text_field, text_of
from ztui.io.preferences import remembered_files
from ztui.model.errors import InputError
from ztui.model.text import plain

_MOST_READ = 200_000  # names in a folder
_MOST_SHOWN = 200
_MOST_RECENT = 5


class FileBrowser(Dialog[str | None]):
    """Returns a path, or None for Esc. It stays open, with the reason, for as long as `check` refuses the path."""

    KEYS = "↑↓ choose  Tab complete  Enter accept  Esc back"
    BINDINGS = [
        Binding("tab", "complete", priority=True),
        Binding("up", "move(-1)"),
        Binding("down", "move(1)"),
        Binding("pageup", "move(-10)"),
        Binding("pagedown", "move(10)"),
    ]

    def __init__(
        self, heading: str, advice: str, value: str, check: Callable[[str], object], suffixes: tuple[str, ...] = ()
    ) -> None:
        """Files with the `suffixes` are listed first, and only those among the recent ones."""
        self._check = check
        self._suffixes = suffixes
        self._suggested = value
        self._path = text_field(value)
        self._status = Static(classes="error")
        self._list = Choices()
        self._list.can_focus = False
        self._offers: list[str] = []
        self._recent = [path for path in remembered_files() if path.lower().endswith(suffixes or "")][:_MOST_RECENT]
        self._listing = lru_cache(maxsize=4)(self._read_folder)
        super().__init__(
            heading, Static(text_of(advice.split("\n")), classes="advice"), self._path, self._status, self._list
        )
        self.add_class("tall")
        self.on_input_changed()

    def _read_folder(self, folder: str) -> list[str]:
        """Return the names in the folder. Those of folders come first, and end in a slash."""
        with os.scandir(os.path.expanduser(folder) or ".") as entries:
            names = [entry.name + ("/" if _is_folder(entry) else "") for entry in islice(entries, _MOST_READ)]
        return sorted(
            names, key=lambda name: (name[-1] != "/", not name.lower().endswith(self._suffixes), name.casefold())
        )

    def _matches(self, typed: str) -> list[str]:
        """Return the paths that start with what was typed. Hidden files need their dot typed."""
        folder = _folder_part(typed)
        prefix = typed.removeprefix(folder)
        if prefix:
            names = [name for name in self._listing(folder) if name.startswith(prefix)]
        else:
            names = ["../", *(name for name in self._listing(folder) if not name.startswith("."))]
        return [folder + name for name in names]

    def on_input_changed(self) -> None:
        typed = self._path.value
        folder = _folder_part(typed)
        is_untouched = typed in ("", self._suggested)
        status = ""
        try:
            matches = self._matches(folder if is_untouched else typed)
        except (OSError, ValueError) as error:
            matches = []
            status = f"That folder cannot be read: {getattr(error, 'strerror', None) or error}."
        if len(matches) > _MOST_SHOWN:
            status = f"The first {_MOST_SHOWN} of {len(matches):,} names. Type more of one."
            matches = matches[:_MOST_SHOWN]
        recent = [_relative_if_inside(path) for path in self._recent] if is_untouched else []
        self._offers = recent + matches
        lines = [f"{path}  (recent)" for path in recent]
        lines += [path.removeprefix(folder) for path in matches]
        self._list.set_options(Content(plain(line)) for line in lines)
        self._list.highlighted = None
        self._status.update(text_of([status]))

    def action_move(self, step: int) -> None:
        if not self._offers:
            return
        current = -1 if self._list.highlighted is None else self._list.highlighted  # -1 is the text box
        index = min(current + step, len(self._offers) - 1)
        self._list.highlighted = index if index >= 0 else None

    def action_complete(self) -> None:
        """Complete the path to the highlighted name, or else as far as the matching names agree."""
        if self._list.highlighted is not None:
            self._type(self._offers[self._list.highlighted])
        elif self._offers and self._path.value:
            shared_start = os.path.commonprefix(self._matches(self._path.value))  # noqa: RUF071 (by letter, as meant)
            self._type(shared_start or self._path.value)

    def _type(self, path: str) -> None:
        if path.endswith("../"):
            parent = os.path.normpath(path)
            path = "" if parent == "." else os.path.join(parent, "")
        self._path.value = path
        self._path.cursor_position = len(path)
        self.on_input_changed()

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self._accept(self._offers[event.option_index])

    def on_input_submitted(self, event: Input.Submitted) -> None:
        if self._list.highlighted is None:
            self._accept(event.value.strip())
        else:
            self._accept(self._offers[self._list.highlighted])

    def _accept(self, path: str) -> None:
        if path and os.path.isdir(os.path.expanduser(path)):
            self._type(os.path.join(path, ""))
            return
        try:
            self._check(path)
        except InputError as error:
            self._status.update(text_of(str(error).split("\n")[:4]))
            self._path.select_all()
        else:
            self.dismiss(path)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


def _folder_part(path: str) -> str:
    """Return the path up to and including its last slash, or "" if it has none."""
    return path[: path.rfind("/") + 1]


def _relative_if_inside(path: str) -> str:
    return os.path.relpath(path) if path.startswith(os.getcwd() + "/") else path
