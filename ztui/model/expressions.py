"""The expression tree: numbers, names and calls. Operators are calls too."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ztui.model.functions import COMPARISONS, LOOPS, OPERATIONS
from ztui.model.text import exact


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Steps:
    """The table in the call steps(t, table): `values[i]` holds from `times[i - 1]` until just before `times[i]`."""

    times: tuple[float, ...]
    values: tuple[float, ...]  # one more than the times

    def __hash__(self) -> int:
        return hash((len(self.times), self.times[:8], self.values[:8]))


@dataclass(frozen=True, slots=True)
class Inflow:
    """What the call incidence(t, inflow) counts: what enters these states, or passes along the flows of this name."""

    text: str  # as the user wrote it
    states: tuple[str, ...] = ()
    flow: str = ""
    span: float = 0.0  # of time that it looks back over; 0 is since the row before
    left_out: frozenset[object] = frozenset()  # flows that enter the states and do not count


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """`+`, `*`, `and` and `or` take any number of arguments, to keep long sums shallow. `a - b` is `a + neg(b)`."""

    function: str
    arguments: tuple[Expression, ...]


Operand = Steps | Inflow  # each stands only as the last argument of its own function, and has no value by itself
Expression = Number | Name | Call | Operand
Definitions = tuple[tuple[str, Expression], ...]

ZERO, ONE, TIME = Number(0.0), Number(1.0), Name("t")


# How tightly each operator binds. Python's grammar agrees, which the generated code relies on.
PRECEDENCE = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "*": 6, "/": 6, "neg": 7, "^": 8}
_ATOM = 9


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def added(terms: Sequence[Expression]) -> Expression:
    """Return the sum of the terms, which is zero if there are none."""
    if len(terms) > 1:
        return Call("+", tuple(terms))
    return terms[0] if terms else ZERO


def modulo(value: Expression, divisor: Expression) -> Call:
    """mod(value, divisor), with the divisor's sign. It is written with floor, so that solvers stop at its jumps."""
    return call("+", value, call("neg", call("*", divisor, call("floor", call("/", value, divisor)))))


def modulo_arguments(expression: Expression) -> tuple[Expression, Expression] | None:
    """The value and the divisor, if this is a `modulo`."""
    match expression:
        case Call("+", (value, Call("neg", (Call("*", (divisor, Call("floor", (quotient,)))),)))):
            return (value, divisor) if quotient == call("/", value, divisor) else None
    return None


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node, parents first."""
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.arguments))


def names_in(*expressions: Expression) -> set[str]:
    names = set()
    pending = list(expressions)
    for node in pending:  # and not `walk`, which takes three times as long
        if type(node) is Call:
            pending += node.arguments
        elif type(node) is Name:
            names.add(node.name)
    return names


def calls_of(function: str, *expressions: Expression) -> list[Call]:
    """The distinct calls of a function, in order."""
    nodes = (node for expression in expressions for node in walk(expression))
    return list(dict.fromkeys(node for node in nodes if isinstance(node, Call) and node.function == function))


def inflows_in(*expressions: Expression) -> list[Inflow]:
    """Return the distinct inflows that the expressions take the incidence of, in order."""
    nodes = (node for expression in expressions for node in walk(expression))
    return list(dict.fromkeys(node for node in nodes if isinstance(node, Inflow)))


def rewrite(expression: Expression, rule: Callable[[Expression], Expression | None]) -> Expression:
    """Replace the outermost nodes for which `rule` gives a replacement."""
    replacement = rule(expression)
    if replacement is not None:
        return replacement
    if isinstance(expression, Call):
        return Call(expression.function, tuple(rewrite(argument, rule) for argument in expression.arguments))
    return expression


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    return rewrite(expression, lambda node: replacements.get(node.name) if isinstance(node, Name) else None)


def needed(definitions: Definitions, *expressions: Expression) -> Definitions:
    """Those of the ordered `definitions` that the expressions use, directly or through another."""
    wanted = names_in(*expressions)
    used = []
    for name, definition in reversed(definitions):
        if name in wanted:
            wanted |= names_in(definition)
            used.append((name, definition))
    return tuple(reversed(used))


def reach(definitions: Definitions, *expressions: Expression) -> set[str]:
    """Every name that the expressions depend on, looking through `definitions`."""
    return names_in(*expressions, *(definition for _, definition in needed(definitions, *expressions)))


def dependents(definitions: Definitions, names: Iterable[str]) -> set[str]:
    """The names, and those of the ordered `definitions` that depend on any of them."""
    dependent = set(names)
    for name, definition in definitions:
        if not dependent.isdisjoint(names_in(definition)):
            dependent.add(name)
    return dependent


def evaluate(expression: Expression, values: Mapping[str, float]) -> float:
    """The value, which may be infinite or NaN. For checks and forms: the engines compile expressions instead."""
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Name):
        return values[expression.name]
    assert isinstance(expression, Call)
    last = expression.arguments[-1]
    if isinstance(last, Steps):
        return last.values[bisect_right(last.times, evaluate(expression.arguments[0], values))]
    if isinstance(last, Inflow):
        return 0.0  # nothing has flowed before a run
    return float(OPERATIONS[expression.function](*[evaluate(argument, values) for argument in expression.arguments]))


def precedence(expression: Expression) -> int:
    if isinstance(expression, Call):
        return PRECEDENCE.get(expression.function, _ATOM)
    is_negative = isinstance(expression, Number) and math.copysign(1, expression.value) < 0
    return PRECEDENCE["neg"] if is_negative else _ATOM


def written(expression: Expression) -> str:
    """Return text that parses back to the same value, with no more brackets than it needs."""
    if isinstance(expression, Number):
        return exact(expression.value)
    if isinstance(expression, Name):
        return expression.name
    assert isinstance(expression, Call)
    of_modulo = modulo_arguments(expression)
    if of_modulo:
        return f"mod({', '.join(map(written, of_modulo))})"
    if expression.function in LOOPS:
        term, index, group = map(written, expression.arguments)
        return f"{expression.function.removesuffix(' for')}({term} for {index} in {group})"
    match expression.arguments[-1]:
        case Inflow() as inflow:
            span = f", {exact(inflow.span)}" if inflow.span else ""
            return f"incidence({inflow.text}{span})"
        case Steps():
            return "steps(t)"
    if precedence(expression) == _ATOM:
        return f"{expression.function}({', '.join(map(written, expression.arguments))})"
    return _operator_text(expression)


def _operator_text(expression: Call) -> str:
    operator = expression.function
    first, *rest = expression.arguments
    level = precedence(expression)
    if operator == "neg":
        return f"-{_operand_text(first, level)}"
    if operator == "not":
        return f"not {_operand_text(first, level)}"
    if operator == "^":
        return f"{_operand_text(first, level + 1)}^{_operand_text(rest[0], level)}"
    # Without its brackets, (a < b) < c would read as a chain.
    text = _operand_text(first, level + 1 if operator in COMPARISONS else level)
    for node in rest:
        if operator == "+" and isinstance(node, Call) and node.function == "neg":
            text += f" - {_operand_text(node.arguments[0], level + 1)}"
        else:
            text += f" {operator} {_operand_text(node, level + 1)}"
    return text


def _operand_text(node: Expression, loosest: int) -> str:
    """Return the node's text, in brackets if it binds more loosely than `loosest`."""
    if precedence(node) >= loosest or modulo_arguments(node):
        return written(node)
    return f"({written(node)})"
