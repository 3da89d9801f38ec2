"""The lines, registers and labels of one function in LLVM's text form. `vector_code` writes its instructions."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from ztui.compiler.vector_values import Kind, Value


class Signature(NamedTuple):
    """The parameters of a generated function. All are pointers, and it returns nothing."""

    pointers: tuple[str, ...]
    unaliased: tuple[str, ...] = ()  # those whose memory is reached by no other pointer


KERNEL = Signature(("words", "numbers", "scratch"), unaliased=("numbers", "scratch"))


def hexadecimal(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


class FunctionText:
    def __init__(self, lanes: int, signature: Signature, is_scalar: bool) -> None:
        assert lanes == 1 or not is_scalar
        self.lanes = lanes
        self._signature = signature
        self._is_scalar = is_scalar
        self._types = {"real": "double", "mask": "i1", "double": "double", "int": "i64", "ints": "i64", "bit": "i1"}
        if not is_scalar:
            self._types |= {"real": f"<{lanes} x double>", "mask": f"<{lanes} x i1>", "ints": f"<{lanes} x i64>"}
        self._declarations: set[str] = set()
        self._entry: list[str] = []  # the lines that run first
        self._lines: list[str] = []
        self._serial_numbers = count()
        self._registers: dict[str, str] | None = None  # by instruction, within `straight_line`

    def text(self) -> str:
        """Return the LLVM module, in which the function is named f."""
        pointers, unaliased = self._signature
        parameters = [f"ptr noalias %{name}" if name in unaliased else f"ptr %{name}" for name in pointers]
        head = f"define void @f({', '.join(parameters)}) nounwind {{"
        return "\n".join([*sorted(self._declarations), head, *self._entry, *self._lines, "ret void }"])

    @property
    def length(self) -> int:
        """How many instructions it has so far."""
        return len(self._lines)

    def _register(self, instruction: str) -> str:
        """Add an instruction, and return the name of the register that holds its result."""
        registers = self._registers
        if registers is not None and instruction in registers:
            return registers[instruction]
        name = f"%v{next(self._serial_numbers)}"
        self._lines.append(f"{name} = {instruction}")
        if registers is not None:
            registers[instruction] = name
        return name

    @contextmanager
    def _at_entry(self) -> Iterator[None]:
        """Put instructions at the function's start, so that every branch can use their results."""
        body = self._lines
        self._lines = self._entry
        yield
        self._lines = body

    def _operand(self, value: Value | float, kind: Kind) -> str:
        if isinstance(value, Value):
            return value.text
        if kind == "real":
            return hexadecimal(value) if self._is_scalar else f"splat (double {hexadecimal(value)})"
        if kind == "double":
            return hexadecimal(value)
        if kind == "mask" and not self._is_scalar:
            return f"splat (i1 {int(value)})"
        if kind == "ints" and not self._is_scalar:
            return f"splat (i64 {int(value)})"
        return str(int(value))

    def _typed(self, value: Value | float, kind: Kind) -> str:
        return f"{self._types[kind]} {self._operand(value, kind)}"

    def _label(self) -> str:
        return f"b{next(self._serial_numbers)}"

    @contextmanager
    def straight_line(self, longest_block: int | None = None) -> Iterator[None]:
        """Generate code in which a repeated instruction reuses the first one's result.

        The code must have no branches or variables, and must not read memory that it has written. With
        `longest_block`, it is cut into basic blocks of so many instructions.
        """
        start = len(self._lines)
        self._registers = {}
        yield
        self._registers = None
        if longest_block:
            for index in range(start, len(self._lines), longest_block):
                label = self._label()
                self._lines[index] = f"br label %{label} {label}: {self._lines[index]}"
