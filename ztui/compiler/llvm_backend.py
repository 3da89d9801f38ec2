"""Programs compiled to machine code, for kernels to call by address.

A model's own arithmetic goes straight through LLVM, which takes milliseconds and gives real vector instructions.
"""

from __future__ import annotations

import math
import struct
from functools import lru_cache, reduce

from ztui.compiler.machine_code import MachineCode
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ZERO, Call, Expression, Name, Number, Steps
from ztui.model.functions import ELEMENTARY

_VECTOR = 8  # doubles: one AVX-512 register. LLVM splits it on narrower machines.
# LLVM's time for a block of code grows faster than its length. So past this many terms a program is not optimised,
# and is cut into blocks of so many instructions.
_LARGEST_OPTIMISED, _BLOCK = 4000, 100
_ARITHMETIC = {"+": "fadd", "*": "fmul", "/": "fdiv"}
_PREDICATES = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "min": "minimum", "max": "maximum"}
_LIBRARY = {**{name: name for name in ELEMENTARY}, "^": "pow", "factorial": "tgamma"}

_LOOK_UP = """define internal double @{name}(double %t) {{
entry: br label %search
search: %low = phi i64 [0, %entry], [%new_low, %search]
%high = phi i64 [{count}, %entry], [%new_high, %search]
%sum = add i64 %low, %high
%middle = lshr i64 %sum, 1
%after = add i64 %middle, 1
%time_place = getelementptr double, ptr @{name}.times, i64 %middle
%time = load double, ptr %time_place
%is_past = fcmp oge double %t, %time
%new_low = select i1 %is_past, i64 %after, i64 %low
%new_high = select i1 %is_past, i64 %high, i64 %middle
%goes_on = icmp ult i64 %new_low, %new_high
br i1 %goes_on, label %search, label %found
found: %value_place = getelementptr double, ptr @{name}.values, i64 %new_low
%value = load double, ptr %value_place
ret double %value }}"""


class Native(MachineCode):
    """void f(double *t, double *y, double *p, double *out), where each value is a row of `lanes` doubles."""

    def __init__(self, writer: Writer) -> None:
        super().__init__(writer.text(), 2 if writer.program.size < _LARGEST_OPTIMISED else 0)


@lru_cache(maxsize=64)
def native(program: Program, lanes: int) -> Native:
    return Native(Writer(program, lanes))


class Writer:
    """Writes LLVM's text form. It holds numbers and indices only."""

    def __init__(self, program: Program, lanes: int) -> None:
        self.program, self.lanes, self.width = program, lanes, min(lanes, _VECTOR)
        self.real, self.bit = (f"<{self.width} x {kind}>" if lanes > 1 else kind for kind in ("double", "i1"))
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.registers: dict[str, str] = {}  # of each instruction, so that none is written twice
        self.tables: dict[Steps, str] = {}  # the function that looks up each
        self.named: dict[str, str] = {}
        self.inputs = {"t": ("t", 0)}
        self.inputs |= {name: ("y", index) for index, name in enumerate(program.states)}
        self.inputs |= {name: ("p", index) for index, name in enumerate(program.parameters)}

    def text(self) -> str:
        for name, definition in self.program.steps:
            self.named[name] = self.value(definition)
        for index, output in enumerate(self.program.outputs):
            self.lines.append(f"store {self.real} {self.value(output)}, ptr {self.place('out', index)}, align 8")
        if self.program.size >= _LARGEST_OPTIMISED:
            self.lines[::_BLOCK] = (f"br label %b{i} b{i}: {line}" for i, line in enumerate(self.lines[::_BLOCK]))
        return "\n".join(
            [
                *sorted(self.declarations),
                "define void @f(ptr %t, ptr %y, ptr %p, ptr noalias %out) {",
                "entry: br label %body",
                "body: %lane = phi i64 [0, %entry], [%next, %last]",
                *self.lines,
                "br label %last",
                f"last: %next = add i64 %lane, {self.width}",
                f"%more = icmp ult i64 %next, {self.lanes}",
                f"br i1 {'%more' if self.lanes > self.width else 'false'}, label %body, label %end",
                "end: ret void }",
            ]
        )

    def emit(self, instruction: str) -> str:
        if instruction not in self.registers:
            self.registers[instruction] = f"%v{len(self.registers)}"
            self.lines.append(f"{self.registers[instruction]} = {instruction}")
        return self.registers[instruction]

    def place(self, array: str, index: int) -> str:
        start = self.emit(f"getelementptr double, ptr %{array}, i64 %lane") if self.lanes > self.width else f"%{array}"
        return self.emit(f"getelementptr double, ptr {start}, i64 {index * self.lanes}")

    def constant(self, value: float) -> str:
        bits = f"0x{struct.pack('>d', value).hex()}"
        return bits if self.lanes == 1 else f"<{', '.join([f'double {bits}'] * self.width)}>"

    def value(self, node: Expression) -> str:
        if isinstance(node, Number):
            return self.constant(node.value)
        if isinstance(node, Name):
            if node.name not in self.named:
                self.named[node.name] = self.emit(
                    f"load {self.real}, ptr {self.place(*self.inputs[node.name])}, align 8"
                )
            return self.named[node.name]
        assert isinstance(node, Call)
        function, real = node.function, self.real
        if function in (*_PREDICATES, "and", "or", "not"):
            return self.select(self.truth(node), self.constant(1), self.constant(0))
        if function == "if":
            return self.select(self.truth(node.arguments[0]), *map(self.value, node.arguments[1:]))
        if isinstance(table := node.arguments[-1], Steps):
            return self.lane_by_lane(self.look_up(table), [self.value(node.arguments[0])])
        if function in ("delay", "incidence"):  # as in `numpy_backend`
            return self.value(node.arguments[0]) if function == "delay" else self.constant(math.nan)
        x = [self.value(argument) for argument in node.arguments]
        if function == "^" and isinstance(power := node.arguments[1], Number) and power.value in (2, 3, 4):
            function, x = "*", [x[0]] * int(power.value)
        if function == "neg":
            return self.emit(f"fneg {real} {x[0]}")
        if function in _ARITHMETIC:
            return reduce(lambda a, b: self.emit(f"{_ARITHMETIC[function]} {real} {a}, {b}"), x)
        if function in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[function]}.{f'v{self.width}' if self.lanes > 1 else ''}f64"
            return reduce(lambda a, b: self.call(name, real, a, b), x) if x[1:] else self.call(name, real, x[0])
        if function == "factorial":
            x = [self.emit(f"fadd {real} {x[0]}, {self.constant(1)}")]
        return self.lane_by_lane(_LIBRARY[function], x)

    def truth(self, node: Expression) -> str:
        if isinstance(node, Call) and node.function in _PREDICATES:
            left, right = map(self.value, node.arguments)
            return self.emit(f"fcmp {_PREDICATES[node.function]} {self.real} {left}, {right}")
        if isinstance(node, Call) and node.function in ("and", "or"):
            parts = map(self.truth, node.arguments)
            return reduce(lambda a, b: self.emit(f"{node.function} {self.bit} {a}, {b}"), parts)
        if isinstance(node, Call) and node.function == "not":
            return self.truth(Call("==", (node.arguments[0], ZERO)))
        return self.truth(Call("!=", (node, ZERO)))

    def select(self, condition: str, then: str, otherwise: str) -> str:
        return self.emit(f"select {self.bit} {condition}, {self.real} {then}, {self.real} {otherwise}")

    def call(self, name: str, kind: str, *arguments: str) -> str:
        if name not in self.tables.values():
            self.declarations.add(f"declare {kind} @{name}({', '.join([kind] * len(arguments))})")
        return self.emit(f"call {kind} @{name}({', '.join(f'{kind} {argument}' for argument in arguments)})")

    def look_up(self, table: Steps) -> str:
        """The name of a function that gives the table's value at a time, by bisection."""
        if table not in self.tables:
            name = self.tables[table] = f"steps{len(self.tables)}"
            for part, numbers in (("times", table.times), ("values", table.values)):
                items = ", ".join(f"double 0x{struct.pack('>d', each).hex()}" for each in numbers)
                self.declarations.add(f"@{name}.{part} = internal constant [{len(numbers)} x double] [{items}]")
            self.declarations.add(_LOOK_UP.format(name=name, count=len(table.times)))
        return self.tables[table]

    def lane_by_lane(self, name: str, arguments: list[str]) -> str:
        """The C library has no vector forms."""
        if self.lanes == 1:
            return self.call(name, "double", *arguments)
        vector = "undef"
        for lane in range(self.width):
            scalars = [self.emit(f"extractelement {self.real} {argument}, i32 {lane}") for argument in arguments]
            scalar = self.call(name, "double", *scalars)
            vector = self.emit(f"insertelement {self.real} {vector}, double {scalar}, i32 {lane}")
        return vector
