"""Translates the expressions of one call of a function."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ztui.compiler.jit.arithmetic import negated, operate, select, truth
from ztui.compiler.jit.library import LIBRARY, Intrinsic
from ztui.compiler.jit.memory import Place, constant, field_of, indexed, load
from ztui.compiler.jit.source import outer_value
from ztui.compiler.jit.values import NUMBERS, Record, Register, Unsupported, Value, View
from ztui.compiler.jit.writer import Writer


class Expressions(ABC):
    """`variables` has the value of each of the function's variables, on the path that is being written."""

    def __init__(self, writer: Writer, function: Callable[..., Any]) -> None:
        self.writer = writer
        self.function = function
        self.variables: dict[str, Value] = {}

    @abstractmethod
    def call_function(self, function: Any, arguments: Sequence[Value]) -> Value:
        """Return the result of a helper or a kernel."""

    def value(self, node: ast.expr) -> Value:
        writer = self.writer
        match node:
            case ast.Name(name):
                if name in self.variables:
                    return self.variables[name]
                outer = outer_value(self.function, name)
                return constant(writer, outer) if isinstance(outer, np.ndarray) else outer
            case ast.Attribute() | ast.Subscript():
                return self.loaded(self.part(node))
            case ast.Constant(literal):
                return literal
            case ast.BinOp(left, sign, right):
                return operate(writer, type(sign), self.value(left), self.value(right))
            case ast.Call(function, arguments, []):
                return self._call(self.value(function), [self.value(argument) for argument in arguments])
            case ast.Compare():
                return self._comparison(node)
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.BoolOp(sign, operands):
                tests = (partial(self.value, operand) for operand in operands)
                return self._until(isinstance(sign, ast.Or), tests)
            case ast.UnaryOp(ast.USub(), operand):
                return negated(writer, self.value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return operate(writer, ast.BitXor, truth(writer, self.value(operand)), True)
            case ast.IfExp(test, if_true, if_false):
                return self._choice(self.value(test), if_true, if_false)
            case ast.Slice(start, stop, None):
                return slice(start and self.value(start), stop and self.value(stop))
        raise Unsupported(ast.unparse(node))

    def loaded(self, part: Value) -> Value:
        return load(self.writer, part) if isinstance(part, Place) else part

    def part(self, node: ast.Attribute | ast.Subscript) -> Value:
        """Return an attribute or an item. For a number in an array, return its `Place`."""
        whole = self.value(node.value)
        if isinstance(node, ast.Attribute):
            return field_of(self.writer, whole, node.attr) if isinstance(whole, Record) else getattr(whole, node.attr)
        index = self.value(node.slice)
        if isinstance(whole, View):
            return indexed(self.writer, whole, index if isinstance(index, tuple) else (index,))
        if not isinstance(index, Register):
            return whole[index]
        item = whole[0]
        for place, other in enumerate(whole[1:], 1):
            item = select(self.writer, operate(self.writer, ast.Eq, index, place), other, item)
        return item

    def _call(self, function: Any, arguments: list[Value]) -> Value:
        if isinstance(function, Intrinsic):
            return function.write(self.writer, *arguments)
        if isinstance(function, type) and issubclass(function, tuple):
            return function(*arguments)
        if function not in LIBRARY:
            return self.call_function(function, arguments)
        if all(isinstance(argument, NUMBERS) for argument in arguments):
            return function(*arguments)
        return LIBRARY[function](self.writer, *arguments)

    def _comparison(self, node: ast.Compare) -> Value:
        """All the sides of a chain are worked out, since none has an effect."""
        sides = [self.value(side) for side in (node.left, *node.comparators)]
        first, *others = (operate(self.writer, type(sign), *pair) for sign, pair in zip(node.ops, pairwise(sides)))
        for other in others:
            first = operate(self.writer, ast.BitAnd, first, other)
        return first

    def _until(self, decisive: bool, tests: Iterable[Callable[[], Value]]) -> Value:
        """Work the tests out in turn, until one has the `decisive` truth. Return the truth of the last one tried."""
        writer = self.writer
        *earlier, last = tests
        blocks = []
        truths: list[Value] = []
        for test in earlier:
            if_true, if_false = writer.branch(test())
            decided, writer.block = (if_true, if_false) if decisive else (if_false, if_true)
            if decided:
                blocks.append(decided)
                truths.append(decisive)
            if not writer.block:
                break
        else:
            truths.append(truth(writer, last()))
            assert writer.block
            blocks.append(writer.block)
        writer.join(blocks)
        return writer.merged(blocks, truths)

    def _choice(self, condition: Value, *choices: ast.expr) -> Value:
        writer = self.writer
        blocks = []
        values = []
        for block, choice in zip(writer.branch(condition), choices):
            if block:
                writer.block = block
                values.append(self.value(choice))
                blocks.append(writer.block)
        writer.join(blocks)
        return writer.merged(blocks, values)
