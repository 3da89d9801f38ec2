"""Compiles a function of `vector_code`, and calls it with arguments by name."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from typing import cast

import numpy as np

from ztui.compiler.machine_code import MachineCode
from ztui.compiler.vector_code import Code
from ztui.results import Array

Argument = float | Array | MachineCode

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_CACHE_LINE = 64  # bytes


class Kernel:
    """The machine code of a generated function, with a `name` for the debug log.

    Any number of threads may call it, each through a `KernelCall` of its own.
    """

    def __init__(self, code: Code, name: str = "a kernel") -> None:
        self.machine_code = MachineCode(code.text(), name)
        self.function = _SIGNATURE(self.machine_code.address)
        self.word_places = {name: place for place, name in enumerate(code.word_names)}
        self.number_places = {name: place for place, name in enumerate(code.number_names)}
        self.scratch_size = code.scratch_rows * code.lanes


class KernelCall:
    """A kernel with its arguments, ready to be called many times. It holds the arrays whose addresses it passes."""

    def __init__(self, kernel: Kernel, arguments: Mapping[str, Argument]) -> None:
        self._kernel = kernel
        self._arguments = dict(arguments)
        self._words = (ctypes.c_int64 * len(kernel.word_places))()
        self._numbers = (ctypes.c_double * len(kernel.number_places))()
        self._scratch = np.empty(kernel.scratch_size + _CACHE_LINE // 8)
        self._scratch_address = (address_of(self._scratch) + _CACHE_LINE - 1) & -_CACHE_LINE
        self._words[:] = [_as_word(arguments.get(name, 0)) for name in kernel.word_places]
        self._numbers[:] = [cast(float, arguments.get(name, 0.0)) for name in kernel.number_places]

    def __setitem__(self, name: str, value: Argument) -> None:
        """Set an argument. One that the kernel does not take is ignored."""
        if name in self._kernel.number_places:
            self._numbers[self._kernel.number_places[name]] = cast(float, value)
        elif name in self._kernel.word_places:
            self._arguments[name] = value
            self._words[self._kernel.word_places[name]] = _as_word(value)

    def __call__(self) -> None:
        """Run the kernel, without the GIL."""
        self._kernel.function(self._words, self._numbers, self._scratch_address)


def _as_word(value: Argument) -> int:
    if isinstance(value, np.ndarray):
        return address_of(value)
    if isinstance(value, MachineCode):
        return value.address
    return int(value)


def address_of(array: Array) -> int:
    """Return the address of an array's data, or 0 if it is empty. Raises TypeError unless contiguous and writable."""
    if not array.size:
        return 0
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
