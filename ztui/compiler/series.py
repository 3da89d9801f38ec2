"""Breaks a model's rates down into the few operations whose Taylor series follow by recurrence.

Jorba and Zou, Exp. Math. 14 (2005). Whatever stays the same between two stops is worked out apart, as a constant.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ztui.compiler.autodiff import SLOPES, product
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ONE, Call, Expression, InnerProduct, Name, Number, Vector, call, substitute

ANY_DEGREE = 1000  # of a series that is no polynomial
_MOST_MULTIPLIED = 8  # a whole power up to this is expanded into products, which hold at zero too
_WITHOUT_SERIES = ("abs", "factorial", "lgamma")


class NotSmooth(Exception):
    """An expression has a corner or a jump that moves with the states."""


class Term(NamedTuple):
    """A constant times a series, or the constant alone."""

    constant: Expression
    series: int | None = None  # the index of the operation that makes it


class ExpansionSize(NamedTuple):
    terms: int  # that all the operations read
    convolutions: int  # the operations whose cost grows with the order


@dataclass
class Operation:
    """The making of one series from earlier ones. Only a function's `slope` may be a later one."""

    kind: str  # state, time, sum, product, quotient, choice, power, inner, or the name of a function
    terms: tuple[Term, ...] = ()
    degree: int = ANY_DEGREE  # in time, past which its coefficients are zero
    slope: Term | None = None  # of a power or a function, with respect to its argument
    weights: Vector | None = None  # of an inner product, whose terms are series that follow each other


class Expansion:
    """The operations that give the series of a program's outputs. The first of them are the states."""

    def __init__(self, program: Program, conserved: Collection[Expression] = (), is_looped: bool = False) -> None:
        """The `conserved` sums of states are known not to change. With `is_looped`, inner products are kept whole."""
        self.is_looped = is_looped
        self._vectors: dict[Vector, tuple[Term, ...]] = {}
        self.operations = [Operation("state") for _ in program.states]
        self._indices: dict[tuple[str, tuple[Term, ...]], int] = {}  # of each operation, by its kind and terms
        self._named = {name: Term(ONE, index) for index, name in enumerate(program.states)}
        self._named["t"] = Term(ONE, self._add("time", (), degree=1))
        self._conserved = set(conserved)
        for name, definition in program.steps:
            term = self.term(definition)
            if term.series is not None:
                self._named[name] = term
        self.outputs = [self.term(output) for output in program.outputs]

    @property
    def size(self) -> ExpansionSize:
        terms = sum(len(operation.terms) for operation in self.operations)
        linear_kinds = ("state", "time", "sum", "choice", "inner")
        convolutions = [operation for operation in self.operations if operation.kind not in linear_kinds]
        return ExpansionSize(terms, len(convolutions))

    def is_linear(self, series: int | None) -> bool:
        """Return whether a series is a constant, a state, or a weighted sum of those."""
        operation = self.operations[series or 0]
        if operation.kind == "sum":
            return all(self.is_linear(term.series) for term in operation.terms)
        return operation.kind == "state"

    def term(self, node: Expression) -> Term:
        """Return an expression as a term, adding the operations that it needs. Raises NotSmooth if it has no series."""
        if isinstance(node, Name):
            return self._named.get(node.name) or Term(node)
        if not isinstance(node, Call):
            return Term(node)
        if isinstance(node, InnerProduct) and self.is_looped:
            constant_sides = [side for side in node.sides if self._is_constant(side)]
            if len(constant_sides) == 2:
                return Term(node)
            if constant_sides:
                return self._inner_product(node, *constant_sides)
        parts = tuple([self.term(argument) for argument in node.arguments])
        if all(part.series is None for part in parts):
            return Term(node)
        first = parts[0]
        match node.function:
            case "neg":
                return Term(call("neg", first.constant), first.series)
            case "+":
                degree = 0 if self._conserved and node in self._conserved else self._degree(*parts)
                return Term(ONE, self._add("sum", parts, degree))
            case "*":
                return self._product(parts)
            case "/":
                return self._quotient(first, parts[-1])
            case "if" if first.series is None:
                return Term(ONE, self._add("choice", parts, self._degree(*parts)))
            case "^":
                return self._power(first, parts[-1])
            case "sqrt":
                return self._power(first, Term(Number(0.5)))
        if node.function not in SLOPES or node.function in _WITHOUT_SERIES:
            raise NotSmooth
        return self._function(node.function, (first,))

    def _is_constant(self, vector: Vector) -> bool:
        return vector not in self._vectors and self._named.keys().isdisjoint(vector.names)

    def _inner_product(self, node: InnerProduct, weights: Vector) -> Term:
        left, right = node.sides
        moving = right if weights is left else left
        if moving not in self._vectors:
            items = [self.term(item) for item in moving.items]
            first = len(self.operations)
            self.operations += [Operation("sum", (item,)) for item in items]
            self._vectors[moving] = tuple(Term(ONE, series) for series in range(first, len(self.operations)))
        self.operations.append(Operation("inner", self._vectors[moving], weights=weights))
        return Term(ONE, len(self.operations) - 1)

    def depths(self) -> list[int]:
        """Return for each operation the length of the longest chain of others that it waits for, within one order."""
        depths: list[int] = []
        for operation in self.operations:
            used = [depths[series] for _, series in operation.terms if series is not None]
            depths.append(max(used, default=-1) + 1)
        return depths

    def _degree(self, *terms: Term) -> int:
        return max(0 if term.series is None else self.operations[term.series].degree for term in terms)

    def _add(self, kind: str, terms: tuple[Term, ...], degree: int = ANY_DEGREE) -> int:
        """Return the index of this operation, which is added unless it is there already."""
        index = self._indices.setdefault((kind, terms), len(self.operations))
        if index == len(self.operations):
            self.operations.append(Operation(kind, terms, min(degree, ANY_DEGREE)))
        return index

    def _product(self, parts: Sequence[Term]) -> Term:
        series, *factors = sorted((part.series for part in parts if part.series is not None), key=self._rank)
        for factor in factors:
            left = Term(ONE, series)
            right = Term(ONE, factor)
            series = self._add("product", (left, right), self._degree(left) + self._degree(right))
        return Term(product(*(part.constant for part in parts)), series)

    def _quotient(self, dividend: Term, divisor: Term) -> Term:
        constant = call("/", dividend.constant, divisor.constant)
        if divisor.series is None:
            return Term(constant, dividend.series)
        degree = ANY_DEGREE if self._degree(divisor) else self._degree(dividend)
        return Term(constant, self._add("quotient", (Term(ONE, dividend.series), Term(ONE, divisor.series)), degree))

    def _rank(self, series: int) -> tuple[int, int]:
        """Order factors so that S I and I S are one product, and what is cheap to multiply by comes last."""
        return -self.operations[series].degree, series

    def _power(self, base: Term, exponent: Term) -> Term:
        if exponent.series is not None:
            return self._function("exp", (self._product([self._logarithm(base), exponent]),))
        power = exponent.constant
        if isinstance(power, Number) and power.value in range(1, _MOST_MULTIPLIED + 1):
            return self._product([base] * int(power.value))
        return self._function("power", (base, exponent))

    def _logarithm(self, argument: Term) -> Term:
        if argument.series is None:
            return Term(call("log", argument.constant))
        return self._function("log", (argument,))

    def _function(self, kind: str, terms: tuple[Term, ...]) -> Term:
        is_new = (kind, terms) not in self._indices
        degree = ANY_DEGREE if self._degree(terms[0]) else 0
        index = self._add(kind, terms, degree)
        if is_new:
            self.operations[index].slope = self._slope(index)
        return Term(ONE, index)

    def _slope(self, index: int) -> Term:
        """Expand a function's derivative with respect to its argument, which may use the function's own series."""
        operation = self.operations[index]
        argument = Name(f"#argument{index}")
        value = Name(f"#value{index}")
        self._named[argument.name] = operation.terms[0]
        self._named[value.name] = Term(ONE, index)
        if operation.kind == "power":
            exponent = operation.terms[-1].constant
            return self.term(call("/", call("*", exponent, value), argument))
        return self.term(substitute(SLOPES[operation.kind], {"x": argument}))
