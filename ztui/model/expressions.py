"""The expression tree: numbers, names and calls. Operators are calls too."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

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


class Vector:
    """An expression for each member of a group. Many sums share one, so its hash and its names are cached."""

    def __init__(self, items: Iterable[Expression]) -> None:
        self.items = tuple(items)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Vector) and self.items == other.items)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type[Vector], tuple[Any, ...]]:
        return Vector, (self.items,)

    @cached_property
    def _hash(self) -> int:
        return hash(self.items)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(names_in(*self.items))


class Factoring(NamedTuple):
    """The terms of a sum over a group, in two forms that differ only in their rounding."""

    term: Expression  # as it was written, with the names "0", "1" and so on in place of its factors
    factors: tuple[Vector, ...]
    left: Vector  # the product of some of the factors
    right: Vector  # and of the others


class InnerProduct(Call):
    """A sum of products over a group, such as one row of a contact matrix times the prevalence by age.

    It is a call of `+` whose terms are written out only when they are asked for. What must be quick on a large model
    uses its `factoring` instead. The factors hold nothing but arithmetic.
    """

    function = "+"
    factoring: Factoring

    def __init__(self, factoring: Factoring) -> None:
        vars(self)["factoring"] = factoring

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InnerProduct) and self.factoring == other.factoring

    def __hash__(self) -> int:
        return hash(self.factoring)

    def __reduce__(self) -> tuple[type[InnerProduct], tuple[Factoring]]:
        return InnerProduct, (self.factoring,)

    @cached_property
    def arguments(self) -> tuple[Expression, ...]:
        def for_each_member(node: Expression) -> Iterable[Expression]:
            if isinstance(node, Name):
                return self.factoring.factors[int(node.name)].items
            assert isinstance(node, Call)
            return map(Call, repeat(node.function), zip(*map(for_each_member, node.arguments)))

        return tuple(for_each_member(self.factoring.term))

    @property
    def sides(self) -> tuple[Vector, Vector]:
        return self.factoring.left, self.factoring.right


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


def walk_factored(*expressions: Expression) -> Iterator[Expression]:
    """Like `walk`, but below an inner product come the items of its sides, and each side comes only once."""
    seen: set[Vector] = set()
    pending = list(reversed(expressions))
    while pending:
        node = pending.pop()
        yield node
        if type(node) is Call:
            pending += reversed(node.arguments)
        elif type(node) is InnerProduct:
            for side in node.sides:
                if side not in seen:
                    seen.add(side)
                    pending += side.items


def names_and_vectors_in(*expressions: Expression) -> tuple[set[str], dict[Vector, None]]:
    """Return the names that stand outside inner products, and the sides of those as an ordered set."""
    names = set()
    vectors: dict[Vector, None] = {}
    pending = list(expressions)
    for node in pending:  # and not `walk`, which takes three times as long
        if type(node) is Call:
            pending += node.arguments
        elif type(node) is Name:
            names.add(node.name)
        elif type(node) is InnerProduct:
            vectors |= dict.fromkeys(node.sides)
    return names, vectors


def names_in(*expressions: Expression) -> set[str]:
    names, vectors = names_and_vectors_in(*expressions)
    for vector in vectors:
        names |= vector.names
    return names


def calls_of(function: str, *expressions: Expression) -> list[Call]:
    """The distinct calls of a function that is not arithmetic, in order."""
    nodes = walk_factored(*expressions)
    return list(dict.fromkeys(node for node in nodes if isinstance(node, Call) and node.function == function))


def inflows_in(*expressions: Expression) -> list[Inflow]:
    """Return the distinct inflows that the expressions take the incidence of, in order."""
    return list(dict.fromkeys(node for node in walk_factored(*expressions) if isinstance(node, Inflow)))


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
    seen: set[Vector] = set()
    used = []
    for name, definition in reversed(definitions):
        if name in wanted:
            names, vectors = names_and_vectors_in(definition)
            wanted |= names
            for vector in vectors.keys() - seen:
                wanted |= vector.names
            seen.update(vectors)
            used.append((name, definition))
    return tuple(reversed(used))


def reach(definitions: Definitions, *expressions: Expression) -> set[str]:
    """Every name that the expressions depend on, looking through `definitions`."""
    return names_in(*expressions, *(definition for _, definition in needed(definitions, *expressions)))


def dependents(definitions: Definitions, names: Iterable[str]) -> set[str]:
    """The names, and those of the ordered `definitions` that depend on any of them."""
    dependent = set(names)
    for name, definition in definitions:
        names, vectors = names_and_vectors_in(definition)
        if not dependent.isdisjoint(names) or any(not dependent.isdisjoint(vector.names) for vector in vectors):
            dependent.add(name)
    return dependent


def evaluate(expression: Expression, values: Mapping[str, float]) -> float:
    """The value, which may be infinite or NaN. For checks and forms: the engines compile expressions instead."""
    if isinstance(expression, Number):
        return expression.value
    if isinstance(expression, Name):
        return values[expression.name]
    assert isinstance(expression, Call)
    if isinstance(expression, InnerProduct):
        return float(OPERATIONS["+"](*_term_values(expression.factoring.term, expression.factoring, values)))
    last = expression.arguments[-1]
    if isinstance(last, Steps):
        return last.values[bisect_right(last.times, evaluate(expression.arguments[0], values))]
    if isinstance(last, Inflow):
        return 0.0  # nothing has flowed before a run
    return float(OPERATIONS[expression.function](*[evaluate(argument, values) for argument in expression.arguments]))


class Values(dict[str, float]):
    """The values of names, which must not change once they are set. With these, `evaluate` works out a vector once."""

    @cached_property
    def of_vectors(self) -> dict[Vector, list[float]]:
        return {}


def _term_values(node: Expression, factoring: Factoring, values: Mapping[str, float]) -> Iterable[float]:
    """Return the value for each member of a part of the factoring's term."""
    if isinstance(node, Call):
        return map(OPERATIONS[node.function], *(_term_values(part, factoring, values) for part in node.arguments))
    assert isinstance(node, Name)
    vector = factoring.factors[int(node.name)]
    known = values.of_vectors if isinstance(values, Values) else {}
    if vector not in known:
        known[vector] = [evaluate(item, values) for item in vector.items]
    return known[vector]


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
