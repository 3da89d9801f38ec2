"""Compiles programs to machine code, for kernels to call by address, by translating expressions into calls on `Code`.

A model's own arithmetic goes straight through LLVM, which takes milliseconds and gives real vector instructions. It is
never fused or reordered, since that would change the numbers of a seeded run. The one exception is an inner product in
a large program, so `lowering` writes those out for the engines that draw at random.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import NamedTuple, Protocol

import numpy as np

from ztui.compiler.loops import Elementwise, Fold, InnerProducts
from ztui.compiler.machine_code import MachineCode
from ztui.compiler.numpy_backend import Program
from ztui.compiler.vector_code import Code, Index, Memory, Signature, Value
from ztui.compiler.vector_loops import each_member, inner_product
from ztui.model.expressions import Call, Expression, Name, Number, Steps
from ztui.model.functions import COMPARISONS, ELEMENTARY

_WIDEST_VECTOR = 8  # doubles: one AVX-512 register. LLVM splits it on narrower machines.
LEAST_LOOPED = 4000  # terms of a program
# LLVM's time for a basic block grows faster than its length. So long code is not optimised, and is cut into blocks.
_MOST_OPTIMISED = 5000  # instructions
_LONGEST_BLOCK = 100
_SIGNATURE = Signature(("t", "y", "p", "out"), unaliased=("out",))

_ARITHMETIC = {"+": operator.add, "*": operator.mul, "/": operator.truediv}
_CONNECTIVES = {"and": operator.and_, "or": operator.or_}
_CONDITIONS = frozenset((*COMPARISONS, *_CONNECTIVES, "not"))
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "round": "round"}
_EXTREMES = {"min": "minimum", "max": "maximum"}
_LIBRARY = {name: name for name in (*ELEMENTARY, "erf", "lgamma")} | {"^": "pow"}
_MULTIPLIED_POWERS = (2, 3, 4)


class Writer(Protocol):
    """Generates a function f(t, y, p, out) from a program."""

    def generate(self) -> Code: ...

    def description(self) -> str:
        """Say what the function is, for the debug log."""


class Native(MachineCode):
    """The compiled function f(double *t, double *y, double *p, double *out) of a writer."""

    def __init__(self, writer: Writer) -> None:
        code = writer.generate()
        super().__init__(code.text(), writer.description(), level=0 if code.length > _MOST_OPTIMISED else 2)


@lru_cache(maxsize=64)
def native(program: Program, lanes: int) -> Native:
    """Compile a program. The time and each state, parameter and output are a row of `lanes` doubles."""
    writer = _LoopWriter if program.size >= LEAST_LOOPED else _ProgramWriter
    return Native(writer(program, lanes))


class _ProgramWriter:
    def __init__(self, program: Program, lanes: int) -> None:
        self.program = program
        self.lanes = lanes

    def description(self) -> str:
        return f"a model's expressions (terms: {self.program.size}, lanes: {self.lanes})"

    def generate(self) -> Code:
        width = min(self.lanes, _WIDEST_VECTOR)
        code = Code(width, unrolls=False, signature=_SIGNATURE, is_scalar=width == 1)
        arrays = [code.pointer(name) for name in _SIGNATURE.pointers]
        if self.lanes == width:
            self._compute(code, *arrays)
            return code
        next_lane = code.variable(0, "int")
        start = code.mark()
        first_lane = next_lane.value
        self._compute(code, *(array.from_word(first_lane) for array in arrays))
        next_lane.set(first_lane + width)
        code.repeat_if(next_lane.value < self.lanes, start)
        return code

    def _compute(self, code: Code, t: Memory, y: Memory, p: Memory, out: Memory) -> None:
        """Generate the program for one vector's worth of lanes."""
        program = self.program
        inputs = {"t": Input(t, 0)}
        inputs |= inputs_in(y, program.states, self.lanes)
        inputs |= inputs_in(p, program.parameters, self.lanes)
        translator = Translator(code, inputs)
        with code.straight_line():
            for name, definition in program.steps:
                translator.named[name] = translator.value(definition)
            for index, output in enumerate(program.outputs):
                code.store("real", out, index * self.lanes, translator.value(output))


class _LoopWriter(_ProgramWriter):
    """Writes a large program as the loops of its `layout`."""

    def _compute(self, code: Code, t: Memory, y: Memory, p: Memory, out: Memory) -> None:
        layout = self.program.layout
        with code.allocated(layout.value_count) as values:
            arrays = {"t": t, "y": y, "p": p, "out": out, "values": values}
            for loop in layout.loops:
                match loop:
                    case Elementwise():
                        self._elementwise(code, loop, arrays)
                    case Fold():
                        _fold(code, loop, values)
                    case InnerProducts(length, targets, lefts, rights):
                        for target, left, right in each_member(code, (targets, lefts, rights)):
                            values[target] = inner_product(code, values.after(left), values.after(right), length)

    def _elementwise(self, code: Code, loop: Elementwise, arrays: dict[str, Memory]) -> None:
        def word(array: str, row: Index) -> Index:
            return row * (code.lanes if array == "values" else self.lanes)

        columns = list(loop.rows)
        numbers = {}
        for place, array in enumerate(loop.arrays):
            if array == "numbers":  # each name gets a table of its own, which is read in order
                numbers[place] = [self.program.layout.numbers[row] for row in columns[place + 1].tolist()]
                columns[place + 1] = np.arange(len(numbers[place]))
        for target, *rows in each_member(code, columns):
            translator = Translator(code, {})
            with code.straight_line(_LONGEST_BLOCK):
                for place, (array, row) in enumerate(zip(loop.arrays, rows)):
                    if array == "numbers":
                        translator.named[str(place)] = _one_of(code, numbers[place], row)
                    else:
                        translator.named[str(place)] = code.load("real", arrays[array], word(array, row))
                code.store("real", arrays[loop.target], word(loop.target, target), translator.value(loop.formula))


def _one_of(code: Code, numbers: list[float], index: Index) -> Value:
    if len(set(map(repr, numbers))) == 1:  # by their text, which tells -0.0 from 0.0
        return code.real(numbers[0])
    return code.constants(numbers).number(index)


def _fold(code: Code, loop: Fold, values: Memory) -> None:
    combine = _ARITHMETIC.get(loop.function) or partial(code.intrinsic, _EXTREMES[loop.function])
    operands = code.integers(loop.operands.tolist())
    for target, first, stop in each_member(code, (loop.targets, loop.starts[:-1], loop.starts[1:])):
        total = code.variable(values[operands.word(first)])
        for place in code.counting(first + 1, stop):
            total.set(combine(total.value, values[operands.word(place)]))
        values[target] = total.value


class Input(NamedTuple):
    """Where the value of a name is in memory."""

    array: Memory
    word: int


def inputs_in(array: Memory, names: tuple[str, ...], stride: int = 1) -> dict[str, Input]:
    """Return the places of names whose values are in an array in this order, `stride` words apart."""
    return {name: Input(array, index * stride) for index, name in enumerate(names)}


class Translator:
    """Translates expressions into calls on a `Code`. No name or other text of the user's reaches the generated code.

    A name has its value in `named`, or else is loaded from its place among the `inputs` when it is first used.
    """

    def __init__(self, code: Code, inputs: dict[str, Input]) -> None:
        self.code = code
        self.named: dict[str, Value] = {}
        self._inputs = inputs
        self._look_ups: dict[Steps, Callable[[Value], Value]] = {}

    def value(self, node: Expression) -> Value:
        """Return an expression's value as a real. A condition gives 1 or 0."""
        if isinstance(node, Name):
            if node.name not in self.named:
                self.named[node.name] = self.code.load("real", *self._inputs[node.name])
            return self.named[node.name]
        if isinstance(node, Number):
            return self.code.real(node.value)
        assert isinstance(node, Call)
        if node.function in _ARITHMETIC:
            operands = [self.value(argument) for argument in node.arguments]
            return reduce(_ARITHMETIC[node.function], operands)
        if node.function in _CONDITIONS:
            return self.code.where(self.truth(node), 1, 0)
        return self._function(node)

    def truth(self, node: Expression) -> Value:
        """Return the mask of the lanes in which an expression is not zero."""
        if not isinstance(node, Call) or node.function not in _CONDITIONS:
            return self.value(node).differs_from(0)
        if node.function == "not":
            return self.value(node.arguments[0]).equals(0)
        if node.function in _CONNECTIVES:
            return reduce(_CONNECTIVES[node.function], map(self.truth, node.arguments))
        left, right = map(self.value, node.arguments)
        return self.code.binary(node.function, "real", left, right)

    def _function(self, node: Call) -> Value:
        code = self.code
        first = node.arguments[0]
        last = node.arguments[-1]
        if isinstance(last, Steps):
            return self._step_value(last, self.value(first))
        match node.function:
            case "neg":
                return -self.value(first)
            case "if":
                return code.where(self.truth(first), self.value(node.arguments[1]), self.value(last))
            case "^" if isinstance(last, Number) and last.value in _MULTIPLIED_POWERS:
                return reduce(operator.mul, [self.value(first)] * int(last.value))
            case "sign":
                x = self.value(first)
                return code.where(x > 0, 1, code.where(x < 0, -1, x))
            case "factorial":
                return code.library("tgamma", self.value(first) + 1)
            # An engine's programs have hidden states in place of these two.
            case "delay":
                return self.value(first)
            case "incidence":
                return code.real(math.nan)
        operands = [self.value(argument) for argument in node.arguments]
        if node.function in _EXTREMES:
            return reduce(partial(code.intrinsic, _EXTREMES[node.function]), operands)
        if node.function in _INTRINSICS:
            return code.intrinsic(_INTRINSICS[node.function], *operands)
        return code.library(_LIBRARY[node.function], *operands)

    def _step_value(self, table: Steps, time: Value) -> Value:
        if not table.times:
            return self.code.real(table.values[0])
        if table not in self._look_ups:
            times = self.code.constants(table.times)
            values = self.code.constants(table.values)
            self._look_ups[table] = partial(_look_up, times, values, len(table.times))
        return self.code.lane_by_lane(self._look_ups[table], time)


def _look_up(times: Memory, values: Memory, count: int, time: Value) -> Value:
    """Return the value that follows the last of the `count` times to have passed, by an unrolled bisection."""
    code = time.code
    low: int | Value = 0
    while count > 1:
        half = count // 2
        low = code.where(time >= times.double(low + half), low + half, low)
        count -= half
    passed = code.where(time >= times.double(low), low + 1, low)
    return values.double(passed)
