"""What is remembered between launches: the look, and the user's files."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ztui.io.atomic import write_files
from ztui.io.folders import user_folder
from ztui.io.toml.document import read_document
from ztui.io.toml.scenario_file import SCENARIO_SUFFIX
from ztui.io.toml.writing import toml_text
from ztui.model.errors import InputError
from ztui.scenario.presets import Entry

CHOICES = {"theme": ("dark", "light"), "glyphs": ("braille", "blocks", "ascii")}
_MOST_SAVED = 40


def preferences() -> dict[str, str]:
    """Those that were chosen. A damaged file holds none."""
    with suppress(InputError):
        stored = read_document(user_folder("config") / "config.toml").value
        return {name: stored[name] for name, options in CHOICES.items() if stored.get(name) in options}
    return {}


def prefer(name: str, choice: str) -> None:
    _keep(user_folder("config") / "config.toml", toml_text(preferences() | {name: choice}).encode())


def remember_files(paths: Iterable[Path], kind: str = "recent") -> None:
    """Each gets a small file of its own that holds its path, so that two instances never write the same list.

    The "recent" files are offered in the file browser, and the "saved" ones in the picker.
    """
    for path in (os.fsencode(os.path.abspath(each)) for each in paths):
        _keep(user_folder("data") / kind / hashlib.sha256(path).hexdigest()[:16], path)


def remembered_files(kind: str = "recent") -> list[str]:
    """Newest first, without those that have since been moved or deleted."""
    with suppress(OSError):
        notes = sorted((user_folder("data") / kind).glob("[!.]*"), key=os.path.getmtime, reverse=True)
        paths = (os.fsdecode(note.read_bytes()[:4096]) for note in notes[:_MOST_SAVED])
        return [path for path in dict.fromkeys(paths) if os.path.isfile(path)]
    return []


def saved_entries() -> list[Entry]:
    names = {path: Path(path).name.removesuffix(SCENARIO_SUFFIX) for path in remembered_files("saved")}
    return [Entry(path, "Yours", name) for path, name in names.items()]


def _keep(path: Path, content: bytes) -> None:
    with suppress(OSError, InputError):  # with a read-only home, a choice lasts until the app ends
        path.parent.mkdir(parents=True, exist_ok=True)
        write_files({path: [content]})
