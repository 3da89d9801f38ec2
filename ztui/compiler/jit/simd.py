"""Vectors, which hold one number for each lane, so that a kernel's arithmetic is vector code as written.

Plain loops over the lanes vectorise too, but behind checks for aliasing that cost more than the arithmetic.
A table is a contiguous array whose rows are LANES long. Comparisons give masks, which `where` and `bits` take.
A plain number stands for itself in every lane.
"""

from __future__ import annotations

import ast
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ztui.compiler.jit.arithmetic import operate, select
from ztui.compiler.jit.library import Intrinsic
from ztui.compiler.jit.memory import moved
from ztui.compiler.jit.values import LANES, Kind, Register, Value, View
from ztui.compiler.jit.writer import Writer
from ztui.results import Array

# It exists only inside compiled code, so Python has no class to annotate it with.
Vector: TypeAlias = Any  # a double for each lane

_REALS = Kind.VECTOR.type
_WORDS = f"<{LANES} x i64>"
_CACHE_LINE = 8  # doubles


def table(*shape: int) -> Array:
    """Return zeros of shape [*shape, lane]. They start on a cache line, or every load would straddle two."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + _CACHE_LINE)
    start = -room.ctypes.data // 8 % _CACHE_LINE
    return room[start : start + size].reshape(*shape, LANES)


@Intrinsic
def row(writer: Writer, array: View, index: Value) -> Register:
    return writer.emit(
        Kind.VECTOR, f"load {_REALS}, ptr {moved(writer, array.address, index, 8 * LANES).name}, align 8"
    )


@Intrinsic
def put(writer: Writer, array: View, index: Value, vector: Value) -> None:
    address = moved(writer, array.address, index, 8 * LANES)
    writer.do(f"store {writer.typed(vector, Kind.VECTOR)}, ptr {address.name}, align 8")


@Intrinsic
def every(writer: Writer, number: Value) -> Register:
    return writer.convert(number, Kind.VECTOR)


@Intrinsic
def least(writer: Writer, one: Value, other: Value) -> Value:
    """It is `other` where either is NaN."""
    return select(writer, operate(writer, ast.Lt, one, other), one, other)


@Intrinsic
def bits(writer: Writer, mask: Value) -> Register:
    """A mask as an integer, whose lowest bit is that of lane 0."""
    packed = writer.emit(Kind.INTEGER, f"bitcast {writer.typed(mask, Kind.MASK)} to i{LANES}")
    return writer.emit(Kind.INTEGER, f"zext i{LANES} {packed.name} to i64")


def _calling(name: str) -> Intrinsic:
    return Intrinsic(lambda writer, vector: writer.call(Kind.VECTOR, f"llvm.{name}.v{LANES}f64", vector))


where = Intrinsic(select)
magnitude = _calling("fabs")
root = _calling("sqrt")
floored = _calling("floor")


class _Words:
    """Writes operations on the bits of each lane, whose operands and results are LLVM's text."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer

    def of(self, vector: Value) -> str:
        return self._writer.emit(Kind.VECTOR, f"bitcast {self._writer.typed(vector, Kind.VECTOR)} to {_WORDS}").name

    def every(self, number: Value) -> str:
        return self._writer.in_every_lane("i64", self._writer.text(number, Kind.WORD))

    def do(self, instruction: str, left: str, right: str) -> str:
        return self._writer.emit(Kind.VECTOR, f"{instruction} {_WORDS} {left}, {right}").name

    def as_reals(self, words: str) -> Register:
        return self._writer.emit(Kind.VECTOR, f"bitcast {_WORDS} {words} to {_REALS}")


@Intrinsic
def exponent(writer: Writer, vector: Value) -> Value:
    """That of a positive number, to base 2."""
    words = _Words(writer)
    field = words.do("lshr", words.of(vector), words.every(52))
    narrow = writer.emit(Kind.VECTOR, f"trunc {_WORDS} {field} to <{LANES} x i32>")
    return operate(writer, ast.Sub, writer.emit(Kind.VECTOR, f"sitofp <{LANES} x i32> {narrow.name} to {_REALS}"), 1023)


@Intrinsic
def unit_scale(writer: Writer, vector: Value) -> Register:
    """2 ** -exponent(vector)."""
    words = _Words(writer)
    field = words.do("and", words.of(vector), words.every(2047 << 52))
    return words.as_reals(words.do("sub", words.every(2046 << 52), field))


def hashing(mixers: Sequence[tuple[np.uint64, np.uint64]]) -> Intrinsic:
    """Return the intrinsic hashed(keys, offset), which gives a fraction in (0, 1) for each lane.

    It adds the offset to the lane's bits, and mixes them by each of the `mixers`: an xor-shift, and then a factor.
    """

    def hashed(writer: Writer, keys: Value, offset: Value) -> Value:
        words = _Words(writer)
        word = words.do("add", words.of(keys), words.every(offset))
        for shift, factor in mixers:
            word = words.do("xor", word, words.do("lshr", word, words.every(shift)))
            word = words.do("mul", word, words.every(factor))
        above_one = words.do("or", words.do("lshr", word, words.every(12)), words.every(1023 << 52))
        return operate(writer, ast.Sub, words.as_reals(above_one), 1 - 2.0**-53)  # so never 0 or 1

    return Intrinsic(hashed)
