"""The functions that a kernel can call, besides helpers and other kernels."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from ztui.compiler.jit.arithmetic import Operator, negated, operate, select, truth
from ztui.compiler.jit.memory import moved
from ztui.compiler.jit.values import Kind, Register, Unsupported, Value, View, kind_of
from ztui.compiler.jit.writer import Writer


@dataclass(frozen=True)
class Intrinsic:
    """A function that exists only in compiled code. `write` takes the writer and then the arguments."""

    write: Callable[..., Value]

    def __call__(self, *arguments: Any) -> Any:
        raise Unsupported("only a kernel can call this")


@Intrinsic
def call_native(writer: Writer, address: Value, *arrays: View) -> None:
    """call_native(address, t, y, p, out) calls a `Native`, on four contiguous arrays."""
    function = writer.emit(Kind.ADDRESS, f"inttoptr {writer.typed(address, Kind.INTEGER)} to ptr")
    writer.do(f"call void {function.name}({', '.join(f'ptr {array.address.name}' for array in arrays)})")


@Intrinsic
def leading_zeros(writer: Writer, number: Value) -> Register:
    writer.module.parts["ctlz"] = "declare i64 @llvm.ctlz.i64(i64, i1)"
    return writer.emit(Kind.INTEGER, f"call i64 @llvm.ctlz.i64({writer.typed(number, Kind.INTEGER)}, i1 false)")


@Intrinsic
def prefetch(writer: Writer, array: View, index: Value) -> None:
    """prefetch(array, index) starts to load array[index] into the processor's cache. Any index is safe."""
    writer.module.parts["prefetch"] = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
    address = moved(writer, array.address, index, array.strides[0])
    writer.do(f"call void @llvm.prefetch.p0(ptr {address.name}, i32 0, i32 3, i32 1)")  # to read, in every cache


def _length(writer: Writer, value: Value) -> Value:
    return value.shape[0] if isinstance(value, View) else len(value)


def _extreme(sign: Operator, writer: Writer, *numbers: Value) -> Value:
    """As in Python, the first stays unless a later one passes it, so a NaN counts only if it is first."""
    return reduce(lambda best, other: select(writer, operate(writer, sign, other, best), other, best), numbers)


def _magnitude(writer: Writer, number: Value) -> Value:
    if kind_of(number) is Kind.REAL:
        return writer.call(Kind.REAL, "llvm.fabs.f64", number)
    return select(writer, operate(writer, ast.Lt, number, 0), negated(writer, number), number)


def _converted(kind: Kind, writer: Writer, number: Value) -> Register:
    return writer.convert(number, kind)


def _of_reals(name: str, writer: Writer, number: Value) -> Register:
    return writer.call(Kind.REAL, name, number)


def _floor(writer: Writer, number: Value) -> Register:
    return writer.convert(_of_reals("llvm.floor.f64", writer, number), Kind.INTEGER)


LIBRARY: dict[object, Callable[..., Value]] = {
    len: _length,
    abs: _magnitude,
    min: partial(_extreme, ast.Lt),
    max: partial(_extreme, ast.Gt),
    bool: truth,
    int: partial(_converted, Kind.INTEGER),
    float: partial(_converted, Kind.REAL),
    np.int64: partial(_converted, Kind.INTEGER),
    np.uint64: partial(_converted, Kind.WORD),
    np.floor: partial(_of_reals, "llvm.floor.f64"),
    math.floor: _floor,
    math.gamma: partial(_of_reals, "tgamma"),
    **{getattr(math, name): partial(_of_reals, f"llvm.{name}.f64") for name in ("sqrt", "exp", "log", "cos")},
    **{getattr(math, name): partial(_of_reals, name) for name in ("log1p", "expm1", "lgamma")},
}
