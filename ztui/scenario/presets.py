"""The catalogue of presets and built-in models."""

from __future__ import annotations

import os
import re
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ztui.model.errors import InputError, unknown

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the presets inside the package; a checkout holds them beside it.
PRESETS = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "presets"
LESSON_PREFIX = "lesson-"
FIRST_PRESET = "munz-fig3"  # that the app opens on


@dataclass(frozen=True)
class Entry:
    """A line of the catalogue. `target` is what `load` takes."""

    target: str
    group: str
    title: str


@cache
def _built_in() -> dict[str, Path]:
    return {path.stem: path for folder in groups() for path in _in_order(PRESETS / folder)}


def _in_order(folder: Path) -> list[Path]:
    """Return a folder's presets: those that its order.txt names, if it has one, and then the rest by name."""

    def natural(path: Path) -> list[str]:
        return [part.zfill(6) if part.isdigit() else part for part in re.split(r"(\d+)", path.stem)]

    order = folder / "order.txt"
    first = [folder / f"{name}.toml" for name in order.read_text("utf-8").split()] if order.exists() else []
    return list(dict.fromkeys([*first, *sorted(folder.glob("*.toml"), key=natural)]))


@cache
def groups() -> dict[str, str]:
    """The heading of each folder of presets."""
    return tomllib.loads((PRESETS / "index.toml").read_text("utf-8"))


@cache
def catalogue() -> tuple[Entry, ...]:
    """The lessons, then every preset, paper by paper, and last the bare models."""
    entries = []
    for name, path in _built_in().items():
        head = tomllib.loads(path.read_text("utf-8"))
        entries.append(Entry(name, groups()[path.parent.name], head.get("title") or head["name"]))
    return tuple(entries)


def locate(target: str, folder: Path = Path()) -> Path:
    """The file of a preset, a built-in model, or a path relative to `folder`."""
    if target in _built_in():
        return _built_in()[target]
    if "\0" in target:
        raise InputError(f"'{target}' is not a path.")
    path = folder / os.path.expanduser(target)
    if not re.search(r"[./\\]", target) and not os.path.isfile(path):
        close = unknown("preset or model", target, _built_in()).partition(" Known:")[0]
        raise InputError(f"{close} 'ztui list' shows them all.")
    return path
