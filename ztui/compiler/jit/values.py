"""What a kernel's expressions stand for while it is being compiled.

A value is a `Register`, a Python constant, a `View` of an array, a `Record`, or a tuple of values. Its *leaves* are the
registers and numbers in it. All else about it is its *form*, which is fixed when it is compiled.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np

LANES = 32  # numbers in a vector

Value: TypeAlias = Any


class Kind(IntEnum):
    """Where two kinds meet, both become the later one."""

    TRUTH = 0
    WORD = 1  # unsigned
    INTEGER = 2
    REAL = 3
    MASK = 4
    VECTOR = 5
    ADDRESS = 6

    @property
    def type(self) -> str:
        """Its type in LLVM."""
        return _TYPES[self]


_TYPES = ("i1", "i64", "i64", "double", f"<{LANES} x i1>", f"<{LANES} x double>", "ptr")
NUMBERS = (bool, int, float, np.bool_, np.integer, np.floating)


@dataclass(frozen=True, slots=True)
class Register:
    kind: Kind
    name: str


@dataclass(frozen=True, slots=True)
class View:
    """An array, or a part of one. Its strides are in bytes."""

    dtype: np.dtype[Any]
    address: Register
    shape: tuple[Value, ...]
    strides: tuple[Value, ...]


@dataclass(frozen=True, slots=True)
class Record:
    """An item of a structured array."""

    dtype: np.dtype[Any]
    address: Register


class Unsupported(Exception):
    """A kernel uses what cannot be compiled. It is a fault in ztui, and never in a user's input."""


def kind_of(leaf: Value) -> Kind:
    if isinstance(leaf, Register):
        return leaf.kind
    if isinstance(leaf, bool | np.bool_):
        return Kind.TRUTH
    if isinstance(leaf, np.uint64):
        return Kind.WORD
    if isinstance(leaf, int | np.integer):
        return Kind.INTEGER
    if isinstance(leaf, float | np.floating):
        return Kind.REAL
    raise Unsupported(f"a {type(leaf).__name__} is no number")


def form_of(value: Value) -> Hashable:
    if isinstance(value, (Register, *NUMBERS)):
        return None
    if isinstance(value, tuple):
        return type(value), *map(form_of, value)
    if isinstance(value, View):
        return value.dtype, len(value.shape)
    return value.dtype if isinstance(value, Record) else id(value)


def leaves_of(value: Value) -> list[Value]:
    if isinstance(value, (Register, *NUMBERS)):
        return [value]
    if isinstance(value, tuple):
        return [leaf for item in value for leaf in leaves_of(item)]
    if isinstance(value, View):
        return [value.address, *value.shape, *value.strides]
    return [value.address] if isinstance(value, Record) else []


def with_leaves(value: Value, leaves: Iterator[Value]) -> Value:
    """Return a value of the same form that has the next of these leaves."""
    if isinstance(value, (Register, *NUMBERS)):
        return next(leaves)
    if isinstance(value, tuple):
        return like(value, [with_leaves(item, leaves) for item in value])
    if isinstance(value, View):
        return View(value.dtype, next(leaves), with_leaves(value.shape, leaves), with_leaves(value.strides, leaves))
    return Record(value.dtype, next(leaves)) if isinstance(value, Record) else value


def like(example: tuple[Any, ...], items: list[Any]) -> tuple[Any, ...]:
    """Return the items as a tuple, or as a NamedTuple of the example's class."""
    return tuple.__new__(type(example), items)
