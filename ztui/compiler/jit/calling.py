"""Calls a kernel from Python. It is compiled for each form of its arguments, when first called with that form."""

from __future__ import annotations

import ctypes
import os
import struct
import threading
from collections.abc import Callable, Hashable
from functools import wraps
from itertools import count
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from ztui.compiler.jit.memory import Place, contiguous, load, moved, store
from ztui.compiler.jit.source import Function
from ztui.compiler.jit.statements import result_of
from ztui.compiler.jit.values import Kind, Register, Value, View, kind_of, leaves_of, like, with_leaves
from ztui.compiler.jit.writer import Module, Writer
from ztui.compiler.machine_code import MachineCode

Argument = TypeVar("Argument")

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p, ctypes.c_void_p)
# How each kind of number is passed, in eight bytes.
_CODES = {Kind.TRUTH: "?7x", Kind.WORD: "Q", Kind.INTEGER: "q", Kind.REAL: "d"}
_DTYPES: dict[Kind, Any] = {Kind.TRUTH: bool, Kind.WORD: np.uint64, Kind.INTEGER: np.int64, Kind.REAL: float}
_address_of, _buffer_of = ctypes.addressof, ctypes.c_char.from_buffer
_COMPILING = threading.Lock()


def kernel(function: Function) -> Function:
    """Declare a function that is compiled when first called, and runs without the GIL."""
    compiled: dict[Hashable, _Compiled] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        numbers: list[Any] = []
        form: list[Hashable] = []
        _flatten(arguments, numbers, form)
        key = tuple(form)
        if key not in compiled:
            with _COMPILING:
                compiled[key] = compiled.get(key) or _Compiled(function, arguments)
        return compiled[key](numbers)

    return cast(Function, call)


class _Reused:
    _forms: ClassVar[dict[Hashable, object]] = {}

    def __init__(self, value: Any) -> None:
        self.value = value
        self.numbers: list[Any] = []
        form: list[Hashable] = []
        _flatten((value,), self.numbers, form)
        self.form = self._forms.setdefault(tuple(form), object())  # which is quick to hash


def reused(value: Argument) -> Argument:
    """Return what a kernel takes in place of a tuple, and is quicker to pass many times. Python cannot read it."""
    return cast(Argument, _Reused(value))


def _flatten(values: tuple[Any, ...], numbers: list[Any], form: list[Any]) -> None:
    """Add the numbers that are passed for these values, as `_Reader` reads them, and all that the code depends on."""
    for value in values:
        if isinstance(value, np.ndarray):
            flags = value.flags
            form += value.dtype, value.ndim, flags.c_contiguous
            is_plain = flags.carray and value.size  # and then this way to its address is thrice as quick
            numbers.append(_address_of(_buffer_of(value.data)) if is_plain else value.ctypes.data)
            numbers += value.shape if flags.c_contiguous else value.shape + value.strides
        elif isinstance(value, tuple):
            form += type(value), len(value)
            _flatten(value, numbers, form)
        elif isinstance(value, _Reused):
            form.append(value.form)
            numbers += value.numbers
        else:
            form.append(type(value))
            numbers.append(value)


class _Reader:
    """Writes the code that reads a kernel's arguments. `layout` is then theirs, for the module `struct`."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._places = count()
        self.layout = "="

    def _number(self, kind: Kind) -> Register:
        self.layout += _CODES[kind]
        address = moved(self._writer, Register(Kind.ADDRESS, "%arguments"), next(self._places), 8)
        return load(self._writer, Place(np.dtype(_DTYPES[kind]), address))

    def read(self, value: Any) -> Value:
        if isinstance(value, _Reused):
            return self.read(value.value)
        if isinstance(value, tuple):
            return like(value, [self.read(item) for item in value])
        if not isinstance(value, np.ndarray):
            return self._number(kind_of(value))
        address = self._writer.emit(Kind.ADDRESS, f"inttoptr i64 {self._number(Kind.WORD).name} to ptr")
        shape = tuple(self._number(Kind.INTEGER) for _ in value.shape)
        if value.flags.c_contiguous:
            return contiguous(self._writer, value.dtype, address, shape)
        return View(value.dtype, address, shape, tuple(self._number(Kind.INTEGER) for _ in value.strides))


class _Compiled:
    """A kernel's machine code for one form of its arguments. It returns 0, or the line of an index that was wrong."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        module = Module(checks_indices=bool(os.environ.get("ZTUI_CHECK_INDICES")))
        writer = Writer(module)
        writer.line = function.__code__.co_firstlineno
        reader = _Reader(writer)
        self._result = result_of(writer, function, reader.read(arguments))
        leaves = leaves_of(self._result)
        for place, leaf in enumerate(leaves):
            address = moved(writer, Register(Kind.ADDRESS, "%results"), place, 8)
            store(writer, Place(np.dtype(_DTYPES[kind_of(leaf)]), address), leaf)
        writer.end("ret i64 0")
        module.parts["f"] = writer.function_text("i64 @f(ptr noalias readonly %arguments, ptr noalias %results)")
        self._name = f"the kernel {function.__module__}.{function.__name__}"
        self._arguments = struct.Struct(reader.layout)
        self._results = struct.Struct("=" + "".join(_CODES[kind_of(leaf)] for leaf in leaves))
        self._room = ctypes.c_char * self._results.size
        self._code = MachineCode(module.text(), self._name, has_plain_loops=True)
        self._function = _SIGNATURE(self._code.address)

    def __call__(self, numbers: list[Any]) -> Any:
        results = self._room()
        line = self._function(self._arguments.pack(*numbers), results)
        if line:
            raise IndexError(f"in {self._name} or a helper, an index on line {line} is out of range")
        return with_leaves(self._result, iter(self._results.unpack(results.raw)))
