"""Results as JSON with their arrays beside it. Unlike a pickle, a file of this kind can run nothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import numpy as np

from ztui import results
from ztui.results import Array

_CLASSES: dict[str, Any] = {
    name: each
    for module in iter_modules(results.__path__, "ztui.results.")
    for name, each in vars(import_module(module.name)).items()
    if is_dataclass(each) and each.__module__ == module.name
}


def pack(value: Any, arrays: dict[str, Array]) -> Any:
    """A plain value as it is, and any other as a list that starts with its kind. Arrays are put in `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return ["array", name]
    if isinstance(value, complex):
        return ["complex", value.real, value.imag]
    if isinstance(value, tuple | list):
        return ["tuple", *(pack(each, arrays) for each in value)]
    if isinstance(value, dict):
        return ["dict", {key: pack(each, arrays) for key, each in value.items()}]
    if is_dataclass(value):
        return [type(value).__name__, {each.name: pack(getattr(value, each.name), arrays) for each in fields(value)}]
    return value.item() if isinstance(value, np.generic) else value


def unpack(value: Any, arrays: Mapping[str, Array]) -> Any:
    match value:
        case ["array", name]:
            return arrays[name]
        case ["complex", real, imaginary]:
            return complex(real, imaginary)
        case ["tuple", *items]:
            return tuple(unpack(each, arrays) for each in items)
        case ["dict", entries]:
            return {key: unpack(each, arrays) for key, each in entries.items()}
        case ["Note", {"text": text, "tone": tone}]:  # as 0.1.0 and 0.2.0 wrote it
            return results.Note(text, tone)
        case [kind, parts]:
            known = {each.name for each in fields(_CLASSES[kind])}  # another version may have written more
            return _CLASSES[kind](**{name: unpack(each, arrays) for name, each in parts.items() if name in known})
    return value
