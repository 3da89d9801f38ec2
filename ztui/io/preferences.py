"""What is remembered between launches: the look, the user's files, and how far each lesson has got."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ztui.io import sbml
from ztui.io.atomic import write_files
from ztui.io.folders import user_folder
from ztui.io.toml.document import read_document
from ztui.io.toml.scenario_file import SCENARIO_SUFFIX
from ztui.io.toml.writing import toml_text
from ztui.model.errors import InputError
from ztui.scenario.presets import Entry

CHOICES = {"theme": ("dark", "light"), "glyphs": ("braille", "blocks", "ascii")}
_MOST_SAVED = 40
_MOST_RECENT = 8
_MODEL_SUFFIXES = (".toml", *sbml.SUFFIXES)


def preferences() -> dict[str, str]:
    """Return the theme and glyphs that the user has chosen, by name. A damaged file gives none."""
    with suppress(InputError):
        stored = read_document(user_folder("config") / "config.toml").value
        return {name: stored[name] for name, options in CHOICES.items() if stored.get(name) in options}
    return {}


def prefer(name: str, choice: str) -> None:
    """Save one of the `CHOICES` for later launches."""
    _save_if_possible(user_folder("config") / "config.toml", toml_text(preferences() | {name: choice}).encode())


def remember_files(paths: Iterable[Path], kind: str = "recent") -> None:
    """Record paths as "recent", or as "saved". The file browser and the picker offer them.

    Each path gets a small file of its own, so that two instances of ztui never write the same list.
    """
    for path in paths:
        absolute = os.fsencode(os.path.abspath(path))
        _save_if_possible(_record_path(kind, absolute), absolute)


def remembered_files(kind: str = "recent") -> list[str]:
    """Return the "recent" or "saved" paths, newest first, without those that have since been moved or deleted."""
    with suppress(OSError):
        records = sorted((user_folder("data") / kind).glob("[!.]*"), key=os.path.getmtime, reverse=True)
        paths = (os.fsdecode(record.read_bytes()[:4096]) for record in records[:_MOST_SAVED])
        return [path for path in dict.fromkeys(paths) if os.path.isfile(path)]
    return []


def own_entries() -> list[Entry]:
    """Return the picker's entries for the user's own work: the models and scenarios opened lately, and those saved."""
    recent = [path for path in remembered_files() if path.lower().endswith(_MODEL_SUFFIXES)][:_MOST_RECENT]
    paths = dict.fromkeys([*recent, *remembered_files("saved")])
    return [Entry(path, "Yours", Path(path).name.removesuffix(SCENARIO_SUFFIX)) for path in paths]


class Progress(NamedTuple):
    """How far a student has got in a lesson. Steps count from 0."""

    step: int = 0
    done: frozenset[int] = frozenset()  # the steps whose tasks are


def progress_in(lesson: str) -> Progress:
    """Return the progress in the lesson of this preset's name or path. A damaged record counts as none."""
    with suppress(OSError, ValueError):
        step, *done = map(int, _record_path("lessons", lesson).read_bytes()[:4096].split())
        return Progress(step, frozenset(done))
    return Progress()


def remember_progress(lesson: str, progress: Progress) -> None:
    numbers = (progress.step, *sorted(progress.done))
    _save_if_possible(_record_path("lessons", lesson), " ".join(map(str, numbers)).encode())


def _record_path(kind: str, subject: str | bytes) -> Path:
    """Return the file of this kind that holds what is remembered about a path or a preset."""
    return user_folder("data") / kind / hashlib.sha256(os.fsencode(subject)).hexdigest()[:16]


def _save_if_possible(path: Path, content: bytes) -> None:
    with suppress(OSError, InputError):  # with a read-only home, a choice lasts until the app ends
        path.parent.mkdir(parents=True, exist_ok=True)
        write_files({path: [content]})
