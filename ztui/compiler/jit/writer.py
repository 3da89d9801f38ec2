"""Writes a kernel's LLVM text: its blocks, the conversions between kinds of number, and the places where paths meet."""

from __future__ import annotations

import struct
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count

from ztui.compiler.jit.values import (
    LANES,
    Kind,
    Register,
    Unsupported,
    Value,
    form_of,
    kind_of,
    leaves_of,
    with_leaves,
)


@dataclass
class Module:
    """What all the functions of one kernel share."""

    checks_indices: bool = False
    parts: dict[Hashable, str] = field(default_factory=dict)  # declarations, constants and functions
    results: dict[Hashable, tuple[str, Value]] = field(default_factory=dict)  # each function's name and result

    def text(self) -> str:
        return "\n".join(self.parts.values())


@dataclass
class Block:
    label: str
    lines: list[str] = field(default_factory=list)
    end: str = "unreachable"  # apart from the lines, so that conversions can still be added


class Writer:
    """Writes one function. `block` is the one being written, or None where no path leads."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.blocks: list[Block] = []
        self.line = 0  # of the Python source
        self._numbers = count()
        self.block: Block | None = self.new_block()

    def new_block(self) -> Block:
        self.blocks.append(Block(f"b{next(self._numbers)}"))
        return self.blocks[-1]

    def new_register(self, kind: Kind) -> Register:
        return Register(kind, f"%v{next(self._numbers)}")

    def do(self, instruction: str) -> None:
        assert self.block
        self.block.lines.append(instruction)

    def emit(self, kind: Kind, instruction: str) -> Register:
        """Add an instruction, and return its result."""
        result = self.new_register(kind)
        self.do(f"{result.name} = {instruction}")
        return result

    def end(self, instruction: str) -> None:
        """Finish the present block."""
        assert self.block
        self.block.end = instruction
        self.block = None

    def branch(self, condition: Value) -> tuple[Block | None, Block | None]:
        """Finish the block, and return those that follow if the condition holds and if not. A constant has only one."""
        if not isinstance(condition, Register):
            return (self.block, None) if condition else (None, self.block)
        truth = self.text(condition, Kind.TRUTH)
        if_true, if_false = self.new_block(), self.new_block()
        self.end(f"br i1 {truth}, label %{if_true.label}, label %{if_false.label}")
        return if_true, if_false

    def call(self, kind: Kind, function: str, *arguments: Value) -> Register:
        """Call one of LLVM's or of the C library's functions, whose arguments and result are all of one kind."""
        self.module.parts[function] = f"declare {kind.type} @{function}({', '.join([kind.type] * len(arguments))})"
        operands = ", ".join(self.typed(argument, kind) for argument in arguments)
        return self.emit(kind, f"call {kind.type} @{function}({operands})")

    def typed(self, leaf: Value, kind: Kind) -> str:
        return f"{kind.type} {self.text(leaf, kind)}"

    def text(self, leaf: Value, kind: Kind) -> str:
        """Return a number as an operand of this kind."""
        if kind is Kind.VECTOR and kind_of(leaf) is not Kind.VECTOR:
            return self.in_every_lane("double", self.text(leaf, Kind.REAL))
        if isinstance(leaf, Register):
            return self._converted(leaf, kind).name
        if kind is Kind.TRUTH:
            return "true" if leaf else "false"
        if kind is Kind.REAL:
            return "0x" + struct.pack(">d", float(leaf)).hex()
        return str((int(leaf) + 2**63) % 2**64 - 2**63)

    def convert(self, leaf: Value, kind: Kind) -> Register:
        return Register(kind, self.text(leaf, kind))

    def _converted(self, leaf: Register, kind: Kind) -> Register:
        if leaf.kind.type == kind.type:
            return leaf
        if max(leaf.kind, kind) > Kind.REAL:
            raise Unsupported(f"a {leaf.kind.name.lower()} stands where a {kind.name.lower()} is needed")
        operand = f"{leaf.kind.type} {leaf.name}"
        if kind is Kind.TRUTH:
            return self.emit(kind, f"fcmp une {operand}, 0.0" if leaf.kind is Kind.REAL else f"icmp ne {operand}, 0")
        if kind is Kind.REAL:
            return self.emit(kind, f"{'sitofp' if leaf.kind is Kind.INTEGER else 'uitofp'} {operand} to double")
        if leaf.kind is Kind.TRUTH:
            return self.emit(kind, f"zext {operand} to i64")
        # Frozen, so that a NaN gives some integer, and does not let LLVM assume what it likes.
        return self.emit(kind, f"freeze i64 {self.emit(kind, f'fptosi {operand} to i64').name}")

    def in_every_lane(self, element: str, scalar: str) -> str:
        vector = f"<{LANES} x {element}>"
        if not scalar.startswith("%"):
            return f"splat ({element} {scalar})"
        first = self.emit(Kind.VECTOR, f"insertelement {vector} poison, {element} {scalar}, i32 0")
        shuffle = f"shufflevector {vector} {first.name}, {vector} poison, <{LANES} x i32> zeroinitializer"
        return self.emit(Kind.VECTOR, shuffle).name

    def join(self, blocks: Sequence[Block]) -> None:
        """Go on where these unfinished blocks meet. `merged` then gives the values there."""
        if len(blocks) < 2:
            self.block = blocks[0] if blocks else None
            return
        self.block = self.new_block()
        for block in blocks:
            block.end = f"br label %{self.block.label}"

    def merged(self, blocks: Sequence[Block], values: Sequence[Value]) -> Value:
        """Return the value that is each of `values` after the block that has just been joined."""
        first = values[0]
        if all(value is first for value in values):
            return first
        if len(set(map(form_of, values))) > 1:
            raise Unsupported("two paths give values of different forms")
        leaves = []
        for choices in zip(*map(leaves_of, values)):
            kind = max(map(kind_of, choices))
            is_same = all(type(choice) is type(choices[0]) and choice == choices[0] for choice in choices)
            leaves.append(choices[0] if is_same else self.emit(kind, self.phi(kind, blocks, choices)))
        return with_leaves(first, iter(leaves))

    def phi(self, kind: Kind, blocks: Iterable[Block], choices: Iterable[Value]) -> str:
        """Return the instruction that chooses a number by the block that led here. Each is converted in its block."""
        here = self.block
        arms = []
        for block, choice in zip(blocks, choices):
            self.block = block
            arms.append(f"[{self.text(choice, kind)}, %{block.label}]")
        self.block = here
        return f"phi {kind.type} {', '.join(arms)}"

    def function_text(self, heading: str) -> str:
        lines = (line for block in self.blocks for line in (f"{block.label}:", *block.lines, block.end))
        return "\n".join((f"define {heading} nounwind {{", *lines, "}"))
