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


def _result_classes() -> dict[str, Any]:
    """Return the dataclasses of ztui.results by name. They are the only classes that `unpack` makes."""
    classes = {}
    for module in iter_modules(results.__path__, "ztui.results."):
        for name, member in vars(import_module(module.name)).items():
            if is_dataclass(member) and member.__module__ == module.name:
                classes[name] = member
    return classes


_CLASSES = _result_classes()


def pack(value: Any, arrays: dict[str, Array]) -> Any:
    """Return a value in a form that JSON can hold, and add its arrays to `arrays`.

    A plain value stays as it is. Any other becomes a list that starts with its kind.
    """
    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = value
        return ["array", name]
    if isinstance(value, complex):
        return ["complex", value.real, value.imag]
    if isinstance(value, tuple | list):
        return ["tuple", *(pack(item, arrays) for item in value)]
    if isinstance(value, dict):
        return ["dict", {key: pack(item, arrays) for key, item in value.items()}]
    if is_dataclass(value):
        attributes = {field.name: pack(getattr(value, field.name), arrays) for field in fields(value)}
        return [type(value).__name__, attributes]
    return value.item() if isinstance(value, np.generic) else value


def unpack(value: Any, arrays: Mapping[str, Array]) -> Any:
    """Rebuild a value from what `pack` returned and the arrays that it set aside."""
    match value:
        case ["array", name]:
            return arrays[name]
        case ["complex", real, imaginary]:
            return complex(real, imaginary)
        case ["tuple", *items]:
            return tuple(unpack(item, arrays) for item in items)
        case ["dict", entries]:
            return {key: unpack(item, arrays) for key, item in entries.items()}
        case ["Note", {"text": text, "tone": tone}]:  # as 0.1.0 and 0.2.0 wrote it
            return results.Note(text, tone)
        case [kind, parts]:
            known = {field.name for field in fields(_CLASSES[kind])}  # another version may have written more
            return _CLASSES[kind](**{name: unpack(part, arrays) for name, part in parts.items() if name in known})
    return value
