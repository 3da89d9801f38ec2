"""The values, arrays and variables of generated code. Python's operators on them become calls on their `Code`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from ztui.compiler.vector_code import Code

Kind = Literal[
    "real",  # a double for each lane
    "mask",  # a truth value for each lane
    "ints",  # a 64-bit integer for each lane
    "double",  # one double
    "int",  # one 64-bit integer
    "bit",  # one truth value
]


def _operator(sign: str) -> Callable[[Value, Value | float], Value]:
    def apply(self: Value, other: Value | float) -> Value:
        return self.code.binary(sign, self.kind, self, other)

    return apply


def _reflected_operator(sign: str) -> Callable[[Value, float], Value]:
    def apply(self: Value, other: float) -> Value:
        return self.code.binary(sign, self.kind, other, self)

    return apply


@dataclass(eq=False, slots=True)
class Value:
    """A register or a constant. Each operator generates one instruction, so arithmetic is never fused or reordered.

    Comparisons with NaN are false, except for `differs_from`.
    """

    code: Code
    kind: Kind
    text: str

    __add__ = _operator("+")
    __sub__ = _operator("-")
    __mul__ = _operator("*")
    __truediv__ = _operator("/")
    __mod__ = _operator("%")
    __radd__ = _reflected_operator("+")
    __rsub__ = _reflected_operator("-")
    __rmul__ = _reflected_operator("*")
    __rtruediv__ = _reflected_operator("/")
    __and__ = _operator("&")
    __or__ = _operator("|")
    __xor__ = _operator("^")
    __rshift__ = _operator(">>")
    unsigned_shift_right = _operator(">>>")
    __lt__ = _operator("<")
    __le__ = _operator("<=")
    __gt__ = _operator(">")
    __ge__ = _operator(">=")
    equals = _operator("==")
    differs_from = _operator("!=")

    def __bool__(self) -> bool:
        raise TypeError("a value is known only when the code runs")

    def __neg__(self) -> Value:
        return self.code.negative(self)

    def __abs__(self) -> Value:
        return self.code.intrinsic("fabs", self)

    def __invert__(self) -> Value:
        return self ^ 1


Index = int | Value
Real = float | Value


@dataclass(frozen=True, eq=False)
class Memory:
    """An array of 8-byte words. Indexing reads or sets a row, which has a double for each lane."""

    code: Code
    pointer: str

    def __getitem__(self, row: Index) -> Value:
        return self.code.load("real", self, row * self.code.lanes)

    def __setitem__(self, row: Index, value: Real) -> None:
        self.code.store("real", self, row * self.code.lanes, value)

    def set_where(self, row: Index, mask: Value, value: Real) -> None:
        """Set a row in the lanes where the mask is true."""
        self[row] = self.code.where(mask, value, self[row])

    def after(self, rows: Index) -> Memory:
        """Return the part of the array that starts so many rows in."""
        return self.from_word(rows * self.code.lanes)

    def from_word(self, index: Index) -> Memory:
        """Return the part of the array that starts at this word."""
        return Memory(self.code, self.code.address(self, index))

    def word(self, index: Index) -> Value:
        """Read one word as an int. For a double, that gives its bits."""
        return self.code.load("int", self, index)

    def set_word(self, index: Index, word: Index) -> None:
        self.code.store("int", self, index, word)

    def double(self, index: Index) -> Value:
        """Read one word as a single double."""
        return self.code.load("double", self, index)

    def number(self, index: Index) -> Value:
        """Read one word as a double, and copy it to every lane."""
        return self.code.in_every_lane(self.double(index))


@dataclass(frozen=True, eq=False)
class Variable:
    """A value that changes in a loop or a branch."""

    code: Code
    kind: Kind
    pointer: str

    @property
    def value(self) -> Value:
        """What the variable holds at this point of the code. Later changes do not affect the result."""
        return self.code.read(self)

    def set(self, value: Value | float) -> None:
        self.code.assign(self, value)

    def set_where(self, condition: Value, value: Value | float) -> None:
        self.set(self.code.where(condition, value, self.value))
