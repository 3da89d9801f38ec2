"""A kernel's arrays: their items, rows and slices, and the fields of records."""

from __future__ import annotations

import ast
from typing import Any, NamedTuple

import numpy as np

from ztui.compiler.jit.arithmetic import operate, select
from ztui.compiler.jit.values import Kind, Record, Register, Unsupported, Value, View, kind_of
from ztui.compiler.jit.writer import Writer


class Place(NamedTuple):
    """Where one number is stored."""

    dtype: np.dtype[Any]
    address: Register


def contiguous(writer: Writer, dtype: np.dtype[Any], address: Register, shape: tuple[Value, ...]) -> View:
    """Return the view of an array in C's order."""
    strides: list[Value] = [dtype.itemsize]
    for length in shape[:0:-1]:
        strides.insert(0, operate(writer, ast.Mult, strides[0], length))
    return View(dtype, address, shape, tuple(strides))


def constant(writer: Writer, array: np.ndarray[Any, Any]) -> View:
    """Return the view of a copy of an array, which becomes part of the code."""
    parts = writer.module.parts
    if id(array) not in parts:
        content = "".join(f"\\{byte:02x}" for byte in array.tobytes())
        parts[id(array)] = f'@table{len(parts)} = private constant [{array.nbytes} x i8] c"{content}", align 8'
    return contiguous(writer, array.dtype, Register(Kind.ADDRESS, parts[id(array)].partition(" ")[0]), array.shape)


def moved(writer: Writer, address: Register, index: Value, stride: Value) -> Register:
    """Return the address so many strides further on."""
    if isinstance(stride, Register):
        index = operate(writer, ast.Mult, index, stride)
        stride = 1
    steps = writer.typed(index, Kind.INTEGER)
    return writer.emit(Kind.ADDRESS, f"getelementptr [{stride} x i8], ptr {address.name}, {steps}")


def _position(writer: Writer, index: Value, length: Value) -> Value:
    """Return an index from the start, where a negative one counts from the end."""
    if kind_of(index) > Kind.INTEGER:
        raise Unsupported("an index must be whole")
    if kind_of(index) is Kind.INTEGER:
        index = select(writer, operate(writer, ast.Lt, index, 0), operate(writer, ast.Add, index, length), index)
    if writer.module.checks_indices and writer.line:
        as_words = (writer.convert(number, Kind.WORD) for number in (index, length))
        inside, writer.block = writer.branch(operate(writer, ast.Lt, *as_words))
        writer.end(f"ret i64 {writer.line}")
        writer.block = inside
    return index


def indexed(writer: Writer, view: View, indices: tuple[Value, ...]) -> View | Record | Place:
    """Return the part of an array that these indices and slices pick."""
    if len(indices) > len(view.shape):
        raise Unsupported("too many indices")
    address = view.address
    shape = []
    strides = []
    for index, length, stride in zip(indices, view.shape, view.strides):
        if not isinstance(index, slice):
            address = moved(writer, address, _position(writer, index, length), stride)
            continue
        if index.stop is not None:
            length = select(writer, operate(writer, ast.Lt, index.stop, length), index.stop, length)
        if index.start is not None:  # which must be from 0 to the length
            address = moved(writer, address, index.start, stride)
            length = operate(writer, ast.Sub, length, index.start)
        shape.append(length)
        strides.append(stride)
    shape += view.shape[len(indices) :]
    if shape:
        return View(view.dtype, address, tuple(shape), (*strides, *view.strides[len(indices) :]))
    return Record(view.dtype, address) if view.dtype.fields else Place(view.dtype, address)


def field_of(writer: Writer, record: Record, name: str) -> Place:
    assert record.dtype.fields
    dtype, offset = record.dtype.fields[name][:2]
    return Place(dtype, moved(writer, record.address, offset, 1))


def _stored_type(dtype: np.dtype[Any]) -> str:
    return {4: "float", 8: "double"}[dtype.itemsize] if dtype.kind == "f" else f"i{8 * dtype.itemsize}"


def load(writer: Writer, place: Place) -> Register:
    """Return the number at a place, widened to 64 bits."""
    dtype = place.dtype
    stored = _stored_type(dtype)
    whole = Kind.WORD if dtype == np.uint64 else Kind.INTEGER
    kind = Kind.REAL if dtype.kind == "f" else whole
    number = writer.emit(kind, f"load {stored}, ptr {place.address.name}")
    if dtype.kind == "b":
        return writer.emit(Kind.TRUTH, f"icmp ne i8 {number.name}, 0")
    if dtype.itemsize == 8:
        return number
    widening = {"f": "fpext", "i": "sext", "u": "zext"}[dtype.kind]
    return writer.emit(kind, f"{widening} {stored} {number.name} to {kind.type}")


def store(writer: Writer, place: Place, value: Value) -> None:
    dtype = place.dtype
    stored = _stored_type(dtype)
    kind = {"f": Kind.REAL, "b": Kind.TRUTH}.get(dtype.kind, Kind.INTEGER)
    operand = writer.text(value, kind)
    if stored != kind.type:
        narrowing = {"f": "fptrunc", "b": "zext"}.get(dtype.kind, "trunc")
        operand = writer.emit(kind, f"{narrowing} {kind.type} {operand} to {stored}").name
    writer.do(f"store {stored} {operand}, ptr {place.address.name}")
