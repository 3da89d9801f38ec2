"""Writes one function of vector code in LLVM's text form, from Python's own operators and loops.

A `Value` stands for a register, so arithmetic on values writes instructions. A "real" has a double for each lane, a
"mask" a truth value for each, an "int" is one whole number, and a "bit" one truth value.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

_MOST_WRITTEN_OUT = 64  # turns of a loop
_MOST_ON_STACK = 300  # rows of a table
_REAL = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_REAL |= {"<": "fcmp olt", "<=": "fcmp ole", ">": "fcmp ogt", ">=": "fcmp oge", "==": "fcmp oeq"}
_WHOLE = {"+": "add", "-": "sub", "*": "mul", "&": "and", "|": "or", ">>": "ashr", "%": "srem"}
_WHOLE |= {"<": "icmp slt", "<=": "icmp sle", ">": "icmp sgt", ">=": "icmp sge", "==": "icmp eq"}


def _bits(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


def _operator(sign: str, is_reflected: bool = False) -> Any:
    def apply(self: Value, other: Value | float) -> Value:
        code, kind = self.code, self.kind
        operands = [self.text, code.operand(other, kind)][:: -1 if is_reflected else 1]
        instruction = (_REAL if kind == "real" else _WHOLE)[sign]
        result = kind if "cmp" not in instruction else "mask" if kind == "real" else "bit"
        return code.emit(result, f"{instruction} {code.types[kind]} {', '.join(operands)}")

    return apply


@dataclass(frozen=True, eq=False, slots=True)
class Value:
    code: Code
    kind: str
    text: str

    __add__, __sub__, __mul__, __truediv__, __and__, __or__ = map(_operator, "+-*/&|")
    __rshift__, __mod__ = _operator(">>"), _operator("%")
    __radd__, __rsub__, __rmul__, __rtruediv__ = (_operator(sign, True) for sign in "+-*/")
    __lt__, __le__, __gt__, __ge__, equals = map(_operator, ("<", "<=", ">", ">=", "=="))

    def __str__(self) -> str:
        return f"{self.code.types[self.kind]} {self.text}"

    def __bool__(self) -> bool:
        raise TypeError("a value is known only when the code runs")

    def __neg__(self) -> Value:
        return self.code.emit("real", f"fneg {self}")

    def __abs__(self) -> Value:
        return self.code.intrinsic("fabs", self)

    def __invert__(self) -> Value:
        return self.code.emit(self.kind, f"xor {self}, {self.code.operand(1, self.kind)}")


Index = int | Value
Real = float | Value


@dataclass(frozen=True, eq=False)
class Memory:
    """Words of eight bytes. Indexing gives and sets a row, which is a real."""

    code: Code
    pointer: str

    def _place(self, index: Index) -> str:
        return self.code.emit(
            "ptr", f"getelementptr i64, ptr {self.pointer}, i64 {self.code.operand(index, 'int')}"
        ).text

    def __getitem__(self, row: Index) -> Value:
        return self.code.emit(
            "real", f"load {self.code.types['real']}, ptr {self._place(row * self.code.lanes)}, align 8"
        )

    def __setitem__(self, row: Index, value: Real) -> None:
        self.code.write(f"store {self.code.real(value)}, ptr {self._place(row * self.code.lanes)}, align 8")

    def set_where(self, row: Index, mask: Value, value: Real) -> None:
        """Set only the lanes of a row that the mask has."""
        self[row] = self.code.where(mask, value, self[row])

    def after(self, rows: Index) -> Memory:
        return Memory(self.code, self._place(rows * self.code.lanes))

    def from_word(self, index: Index) -> Memory:
        return Memory(self.code, self._place(index))

    def word(self, index: Index) -> Value:
        """As an int, which for a double is its bits."""
        return self.code.emit("int", f"load i64, ptr {self._place(index)}")

    def set_word(self, index: Index, word: Index) -> None:
        self.code.write(f"store i64 {self.code.operand(word, 'int')}, ptr {self._place(index)}")

    def number(self, index: Index) -> Value:
        """One double, in every lane."""
        return self.code.in_every_lane(self.code.emit("ptr", f"load double, ptr {self._place(index)}").text)


@dataclass(frozen=True, eq=False)
class Variable:
    """A value that changes in a loop or a branch."""

    code: Code
    kind: str
    pointer: str

    @property
    def value(self) -> Value:
        return self.code.emit(self.kind, f"load {self.code.types[self.kind]}, ptr {self.pointer}")

    def set(self, value: Value | float) -> None:
        self.code.write(f"store {self.code.types[self.kind]} {self.code.operand(value, self.kind)}, ptr {self.pointer}")

    def set_where(self, condition: Value, value: Value | float) -> None:
        self.set(self.code.where(condition, value, self.value))


class Code:
    """void f(int64 *words, double *numbers, double *scratch). With `unrolls`, loops of known length are written out.

    The function asks for its arguments by name. `word_names` and `number_names` give their order in the two arrays.
    """

    def __init__(self, lanes: int, unrolls: bool) -> None:
        self.lanes, self.unrolls, self.scratch_rows = lanes, unrolls, 0
        self.types = {"real": f"<{lanes} x double>", "mask": f"<{lanes} x i1>", "int": "i64", "bit": "i1", "ptr": "ptr"}
        self.word_names: list[str] = []
        self.number_names: list[str] = []
        self._arguments: dict[str, Value] = {}
        self._lines, self._entry, self._declarations = list[str](), list[str](), set[str]()
        self._names, self._loop_ends = count(), list[str]()

    def text(self) -> str:
        head = "define void @f(ptr %words, ptr noalias %numbers, ptr noalias %scratch) nounwind {"
        return "\n".join([*sorted(self._declarations), head, *self._entry, *self._lines, "ret void }"])

    def word(self, name: str) -> Value:
        """The argument of this name, which is a whole number or an address."""
        return self._argument(name, self.word_names, Memory(self, "%words").word)

    def number(self, name: str) -> Value:
        """The argument of this name, which is a double, in every lane."""
        return self._argument(name, self.number_names, Memory(self, "%numbers").number)

    def array(self, name: str) -> Memory:
        """The argument of this name, which is a contiguous array of doubles or of 64-bit integers."""
        return self.memory_at(self.word(name))

    def _argument(self, name: str, names: list[str], load: Callable[[int], Value]) -> Value:
        if name not in self._arguments:
            body = self._lines
            self._lines = self._entry  # so that every branch can use it
            self._arguments[name] = load(len(names))
            self._lines = body
            names.append(name)
        return self._arguments[name]

    def write(self, line: str) -> None:
        self._lines.append(line)

    def emit(self, kind: str, instruction: str) -> Value:
        self._lines.append(f"{(name := f'%v{next(self._names)}')} = {instruction}")
        return Value(self, kind, name)

    def operand(self, value: Value | float, kind: str) -> str:
        if isinstance(value, Value):
            return value.text
        if kind == "real":
            return f"splat (double {_bits(value)})"
        return f"splat (i1 {int(value)})" if kind == "mask" else str(int(value))

    def real(self, value: Real) -> Value:
        return Value(self, "real", self.operand(value, "real"))

    def _reserve(self, instruction: str) -> str:
        self._entry.append(f"{(name := f'%v{next(self._names)}')} = {instruction}")
        return name

    def variable(self, first: Value | float, kind: str = "real") -> Variable:
        kind = first.kind if isinstance(first, Value) else kind
        (variable := Variable(self, kind, self._reserve(f"alloca {self.types[kind]}"))).set(first)
        return variable

    def table(self, rows: int) -> Memory:
        if rows <= _MOST_ON_STACK:
            return Memory(
                self, self._reserve(f"alloca [{max(rows, 1) * self.lanes} x double], align {8 * min(self.lanes, 8)}")
            )
        self.scratch_rows += rows
        return Memory(
            self, self._reserve(f"getelementptr i64, ptr %scratch, i64 {(self.scratch_rows - rows) * self.lanes}")
        )

    def constants(self, numbers: Sequence[float]) -> Memory:
        """Doubles, to be read by `number`."""
        name, items = f"@c{next(self._names)}", ", ".join(f"double {_bits(number)}" for number in numbers)
        self._declarations.add(f"{name} = internal constant [{len(numbers)} x double] [{items}]")
        return Memory(self, name)

    def memory_at(self, address: Value) -> Memory:
        return Memory(self, self.emit("ptr", f"inttoptr {address} to ptr").text)

    def call(self, name: str, t: Memory, y: Memory, p: Memory, outputs: Memory) -> None:
        """Call the argument of this name, which is a `Native`."""
        pointers = ", ".join(f"ptr {memory.pointer}" for memory in (t, y, p, outputs))
        self.write(f"call void {self.array(name).pointer}({pointers})")

    def intrinsic(self, name: str, *arguments: Real) -> Value:
        """LLVM's function of this name, on reals."""
        function, real = f"@llvm.{name}.v{self.lanes}f64", self.types["real"]
        self._declarations.add(f"declare {real} {function}({', '.join([real] * len(arguments))})")
        return self.emit("real", f"call {real} {function}({', '.join(str(self.real(each)) for each in arguments)})")

    def library(self, name: str, *arguments: Real) -> Value:
        """The C library's function of this name, which has no vector form."""
        self._declarations.add(f"declare double @{name}({', '.join(['double'] * len(arguments))})")
        result = Value(self, "real", "poison")
        for lane in range(self.lanes):
            numbers = [self.emit("ptr", f"extractelement {self.real(each)}, i32 {lane}").text for each in arguments]
            number = self.emit("ptr", f"call double @{name}({', '.join(f'double {each}' for each in numbers)})")
            result = self.emit("real", f"insertelement {result}, double {number.text}, i32 {lane}")
        return result

    def fma(self, a: Real, b: Real, c: Real) -> Value:
        """a b + c."""
        return self.intrinsic("fmuladd", a, b, c)

    def dot(self, weights: Sequence[float], values: Sequence[Value]) -> Value:
        """The weighted sum of the first values, as many as there are weights."""
        total = weights[0] * values[0]
        for weight, value in zip(weights[1:], values[1:]):
            if weight:
                total = self.fma(weight, value, total)
        return total

    def polynomial(self, coefficients: Sequence[Value], x: Real) -> Value:
        """By Horner's rule. The constant term comes first."""
        total = coefficients[-1]
        for coefficient in reversed(coefficients[:-1]):
            total = self.fma(total, x, coefficient)
        return total

    def finite_or_zero(self, value: Value) -> Value:
        return self.where(abs(value) < math.inf, value, 0)

    def where(self, condition: Value, then: Value | float, otherwise: Value | float) -> Value:
        kind = "int" if condition.kind == "bit" else "real"
        choices = (f"{self.types[kind]} {self.operand(each, kind)}" for each in (then, otherwise))
        return self.emit(kind, f"select {condition}, {', '.join(choices)}")

    def least(self, a: Value, b: Value | float) -> Value:
        """It is b where either is NaN."""
        return self.where(a < b, a, b)

    def greatest(self, a: Value, b: Value | float) -> Value:
        return self.where(a > b, a, b)

    def rough_power(self, x: Value, power: float) -> Value:
        """Within 8%. A double's upper half is nearly its logarithm: Schraudolph, Neural Comput. 11 (1999)."""
        real = self.types["real"]
        words = f"<{self.lanes} x i64>"
        halves = f"<{self.lanes} x i32>"
        one, text = float(1023 << 20), self.emit("ptr", f"bitcast {x} to {words}").text
        for step in (f"lshr {words} @, splat (i64 32)", f"trunc {words} @ to {halves}", f"sitofp {halves} @ to {real}"):
            text = self.emit("real", step.replace("@", text)).text
        text = self.fma(Value(self, "real", text), power, one - one * power).text
        for step in (f"fptosi {real} @ to {halves}", f"zext {halves} @ to {words}", f"shl {words} @, splat (i64 32)"):
            text = self.emit("ptr", step.replace("@", text)).text
        return self.emit("real", f"bitcast {words} {text} to {real}")

    def whole(self, value: Value) -> Value:
        """The first lane, as an int."""
        first = self.emit("ptr", f"extractelement {value}, i32 0")
        return self.emit("int", f"fptosi double {first.text} to i64")

    def as_real(self, whole: Value) -> Value:
        return self.in_every_lane(self.emit("ptr", f"sitofp {whole} to double").text)

    def in_every_lane(self, double: str) -> Value:
        real = self.types["real"]
        first = self.emit("real", f"insertelement {real} poison, double {double}, i32 0")
        return self.emit("real", f"shufflevector {first}, {real} poison, <{self.lanes} x i32> zeroinitializer")

    def bits(self, mask: Value) -> Value:
        """An int with a bit for each lane, from the lowest."""
        packed = self.emit("ptr", f"bitcast {mask} to i{self.lanes}")
        return self.emit("int", f"zext i{self.lanes} {packed.text} to i64")

    def any(self, mask: Value) -> Value:
        return self.bits(mask) > 0

    def _label(self) -> str:
        return f"b{next(self._names)}"

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """A block that runs if a bit is set, or any lane of a mask."""
        then, after = self._label(), self._label()
        bit = self.any(condition) if condition.kind == "mask" else condition
        self.write(f"br {bit}, label %{then}, label %{after} {then}:")
        yield
        self.write(f"br label %{after} {after}:")

    @contextmanager
    def loop(self) -> Iterator[None]:
        """A block that repeats until `leave_if` ends it."""
        start = self._label()
        self._loop_ends.append(self._label())
        self.write(f"br label %{start} {start}:")
        yield
        self.write(f"br label %{start} {self._loop_ends.pop()}:")

    def leave_if(self, condition: Value) -> None:
        """End the innermost loop if a bit is set, or any lane of a mask."""
        bit = self.any(condition) if condition.kind == "mask" else condition
        rest = self._label()
        self.write(f"br {bit}, label %{self._loop_ends[-1]}, label %{rest} {rest}:")

    def leave(self) -> None:
        self.leave_if(Value(self, "bit", "true"))

    def counting(self, start: Index, stop: Index, step: int = 1) -> Iterator[Value]:
        """A loop over a range, whose body is written once."""
        counter = self.variable(start, "int")
        with self.loop():
            index = counter.value
            self.leave_if(index >= stop if step > 0 else index <= stop)
            yield index
            counter.set(index + step)

    def each(self, start: Index, stop: Index, step: int = 1) -> Iterator[Index]:
        """The same, but that it may be written out."""
        most = _MOST_WRITTEN_OUT if self.unrolls else 1
        if isinstance(start, int) and isinstance(stop, int) and len(range(start, stop, step)) <= most:
            return iter(range(start, stop, step))
        return self.counting(start, stop, step)

    def lanes_in(self, mask: Value) -> Iterator[Value]:
        """A loop over the lanes that a mask has."""
        self._declarations.add("declare i64 @llvm.cttz.i64(i64, i1)")
        left = self.variable(self.bits(mask))
        with self.loop():
            self.leave_if((bits := left.value).equals(0))
            yield self.emit("int", f"call i64 @llvm.cttz.i64({bits}, i1 true)")
            left.set(bits & (bits - 1))
