"""Translates the statements of one call of a function, straight into static single assignment.

A variable is never stored. Each path carries its own values of the variables, and where paths meet, those that differ
are merged: Brandis and Mössenböck, ACM Trans. Program. Lang. Syst. 16 (1994).
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ztui.compiler.jit.arithmetic import operate, select
from ztui.compiler.jit.expressions import Expressions
from ztui.compiler.jit.memory import Place, indexed, store
from ztui.compiler.jit.source import definition_of, names_set_in
from ztui.compiler.jit.values import Kind, Register, Unsupported, Value, View, form_of, kind_of, leaves_of, with_leaves
from ztui.compiler.jit.writer import Block, Module, Writer


class _Path(NamedTuple):
    """An unfinished block, with the variables at its end."""

    block: Block
    variables: dict[str, Value]


@dataclass
class _Loop:
    breaks: list[_Path] = field(default_factory=list)
    continues: list[_Path] = field(default_factory=list)


def result_of(writer: Writer, function: Callable[..., Any], arguments: Sequence[Value]) -> Value:
    """Write out a call of a function, and return its result."""
    return _Statements(writer, function).result(arguments)


class _Statements(Expressions):
    def __init__(self, writer: Writer, function: Callable[..., Any]) -> None:
        super().__init__(writer, function)
        self._loops: list[_Loop] = []
        self._returns: list[_Path] = []

    def result(self, arguments: Sequence[Value]) -> Value:
        definition = definition_of(self.function)
        self.variables = dict(zip((argument.arg for argument in definition.args.args), arguments, strict=True))
        self._write_all(definition.body)
        self.variables = {"result": None}
        self._leave(self._returns)
        self._join(self._returns)
        if "result" not in self.variables:
            raise Unsupported(f"{definition.name} returns values of different forms")
        return self.variables["result"]

    def call_function(self, function: Any, arguments: Sequence[Value]) -> Value:
        if getattr(function, "is_helper", False):
            return result_of(self.writer, function, arguments)
        if not hasattr(function, "__wrapped__"):
            raise Unsupported(f"{function} is no helper and no kernel")
        return _call_apart(self.writer, function.__wrapped__, tuple(arguments))

    def _leave(self, paths: list[_Path]) -> None:
        """End the present path, if there is one, by adding it to those that go on elsewhere."""
        if self.writer.block:
            paths.append(_Path(self.writer.block, self.variables))
        self.writer.block = None

    def _join(self, paths: list[_Path]) -> None:
        """Go on where the paths meet, with the variables that they all have in one form."""
        blocks = [path.block for path in paths]
        self.writer.join(blocks)
        self.variables = {}
        for name, first in paths[0].variables.items() if paths else ():
            values = [path.variables[name] for path in paths if name in path.variables]
            if len(values) == len(paths) and all(one is first or form_of(one) == form_of(first) for one in values):
                self.variables[name] = self.writer.merged(blocks, values)

    def _write_all(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if not self.writer.block:
                return
            self.writer.line = self.writer.line and statement.lineno
            try:
                self._write(statement)
            except Unsupported as error:
                error.add_note(f"in {self.function.__name__}, line {statement.lineno}")
                raise

    def _write(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Assign(targets, expression):
                value = self.value(expression)
                for target in targets:
                    self._assign(target, value)
            case ast.AugAssign(ast.Name(name) as target, sign, expression):
                self._assign(target, operate(self.writer, type(sign), self.variables[name], self.value(expression)))
            case ast.AugAssign(ast.Attribute() | ast.Subscript() as target, sign, expression):
                place = self.part(target)
                store(self.writer, place, operate(self.writer, type(sign), self.loaded(place), self.value(expression)))
            case ast.Expr(expression):
                self.value(expression)
            case ast.If(test, if_true, if_false):
                self._if(self.value(test), if_true, if_false)
            case ast.While(test, body, []):
                self._loop(names_set_in(statement), lambda: self.value(test), lambda: self._write_all(body))
            case ast.For(orelse=[]):
                self._for(statement)
            case ast.Return(expression):
                self.variables = {"result": expression and self.value(expression)}
                self._leave(self._returns)
            case ast.Break():
                self._leave(self._loops[-1].breaks)
            case ast.Continue():
                self._leave(self._loops[-1].continues)
            case _:
                raise Unsupported(ast.unparse(statement))

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                if name != "_":
                    self.variables[name] = value
            case ast.Tuple(targets):
                for inner, item in zip(targets, value, strict=True):
                    self._assign(inner, item)
            case ast.Attribute() | ast.Subscript() if isinstance(place := self.part(target), Place):
                store(self.writer, place, value)
            case _:
                raise Unsupported(f"an assignment to {ast.unparse(target)}")

    def _if(self, condition: Value, *bodies: list[ast.stmt]) -> None:
        before = self.variables
        paths: list[_Path] = []
        for block, body in zip(self.writer.branch(condition), bodies):
            self.writer.block = block
            self.variables = dict(before)
            self._write_all(body)
            self._leave(paths)
        self._join(paths)

    def _for(self, statement: ast.For) -> None:
        writer = self.writer
        items = None
        match statement.iter:
            case ast.Call(ast.Name("range"), arguments):
                bounds = [self.value(argument) for argument in arguments]
            case _:
                items = self.value(statement.iter)
                if not isinstance(items, View):
                    self._for_each_of(items, statement)
                    return
                bounds = [items.shape[0]]
        start, stop, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
        counter = f"counter at line {statement.lineno}"
        self.variables[counter] = writer.convert(start, Kind.INTEGER)

        def goes_on() -> Value:
            is_before, is_after = (operate(writer, sign, self.variables[counter], stop) for sign in (ast.Lt, ast.Gt))
            return select(writer, operate(writer, ast.Gt, step, 0), is_before, is_after)

        def body() -> None:
            index = self.variables[counter]
            following = writer.emit(Kind.INTEGER, f"add nsw i64 {index.name}, {writer.text(step, Kind.INTEGER)}")
            self.variables[counter] = following
            self._assign(statement.target, self.loaded(indexed(writer, items, (index,))) if items else index)
            self._write_all(statement.body)

        self._loop((counter, *names_set_in(statement)), goes_on, body)
        self.variables.pop(counter, None)

    def _for_each_of(self, items: tuple[Value, ...], statement: ast.For) -> None:
        """Write the body out for each item of a tuple."""
        loop = _Loop()
        self._loops.append(loop)
        for item in items:
            self._assign(statement.target, item)
            self._write_all(statement.body)
            self._leave(loop.continues)
            self._join(loop.continues)
            loop.continues = []
        self._loops.pop()
        self._leave(loop.breaks)
        self._join(loop.breaks)

    def _loop(self, names: Sequence[str], goes_on: Callable[[], Value], body: Callable[[], None]) -> None:
        """Write a loop that sets these variables. If it turns out to widen one, as from 0 to a real, write it again."""
        writer = self.writer
        assert writer.block
        entry = _Path(writer.block, self.variables)
        kinds = {name: [*map(kind_of, leaves_of(entry.variables[name]))] for name in names if name in entry.variables}
        outer_paths = len(writer.blocks), len(self._returns)
        while True:
            top = writer.block = writer.new_block()
            registers = {name: [*map(writer.new_register, of_leaves)] for name, of_leaves in kinds.items()}
            self.variables = {name: value for name, value in entry.variables.items() if name not in names}
            self.variables |= {name: with_leaves(entry.variables[name], iter(registers[name])) for name in kinds}
            loop = self._one_round(goes_on, body)
            paths = [entry, *loop.continues]
            needed = _kinds_needed(kinds, paths)
            if needed == kinds:
                break
            kinds = needed
            del writer.blocks[outer_paths[0] :], self._returns[outer_paths[1] :]
        blocks = [path.block for path in paths]
        for name, of_leaves in registers.items():
            for register, *choices in zip(of_leaves, *(leaves_of(path.variables[name]) for path in paths)):
                top.lines.insert(0, f"{register.name} = {writer.phi(register.kind, blocks, choices)}")
        for block in blocks:
            block.end = f"br label %{top.label}"
        self._join(loop.breaks)

    def _one_round(self, goes_on: Callable[[], Value], body: Callable[[], None]) -> _Loop:
        loop = _Loop()
        inside, self.writer.block = self.writer.branch(goes_on())
        self._leave(loop.breaks)
        self.writer.block = inside
        self.variables = dict(self.variables)
        self._loops.append(loop)
        if inside:
            body()
        self._loops.pop()
        self._leave(loop.continues)
        return loop


def _kinds_needed(kinds: dict[str, list[Kind]], paths: list[_Path]) -> dict[str, list[Kind]]:
    """Return the kinds that hold a loop's variables on every path to its top. One whose form changes is left out."""
    needed = {}
    for name, so_far in kinds.items():
        values = [path.variables[name] for path in paths if name in path.variables]
        if len(values) == len(paths) and len(set(map(form_of, values))) == 1:
            needed[name] = [max(kind, *map(kind_of, leaves)) for kind, *leaves in zip(so_far, *map(leaves_of, values))]
    return needed


def _call_apart(writer: Writer, function: Callable[..., Any], arguments: tuple[Value, ...]) -> Value:
    """Call another kernel as a function of its own, which is compiled once however often it is called."""
    leaves = leaves_of(arguments)
    kinds = tuple(map(kind_of, leaves))
    key = function, form_of(arguments), kinds
    if key not in writer.module.results:
        _define(writer.module, key, function, arguments, kinds)
    name, result = writer.module.results[key]
    kinds_of_result = [*map(kind_of, leaves_of(result))]
    structure = _structure(kinds_of_result)
    whole = writer.emit(Kind.ADDRESS, f"call {structure} @{name}({', '.join(map(writer.typed, leaves, kinds))})")
    parts = (
        writer.emit(kind, f"extractvalue {structure} {whole.name}, {at}") for at, kind in enumerate(kinds_of_result)
    )
    return with_leaves(result, parts)


def _structure(kinds: Sequence[Kind]) -> str:
    return f"{{{', '.join(kind.type for kind in kinds)}}}"


def _define(module: Module, key: Any, function: Callable[..., Any], arguments: Value, kinds: Sequence[Kind]) -> None:
    writer = Writer(module)
    parameters = [writer.new_register(kind) for kind in kinds]
    result = result_of(writer, function, with_leaves(arguments, iter(parameters)))
    structure = _structure([*map(kind_of, leaves_of(result))])
    whole = Register(Kind.ADDRESS, "poison")
    for at, leaf in enumerate(leaves_of(result)):
        whole = writer.emit(
            whole.kind, f"insertvalue {structure} {whole.name}, {writer.typed(leaf, kind_of(leaf))}, {at}"
        )
    writer.end(f"ret {structure} {whole.name}")
    name = f"{function.__name__}.{len(module.results)}"
    heading = f"internal {structure} @{name}({', '.join(map(writer.typed, parameters, kinds))}) noinline"
    module.parts[key] = writer.function_text(heading)
    module.results[key] = name, result
