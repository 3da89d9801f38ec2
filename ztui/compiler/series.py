"""Breaks a model's rates down into the few operations whose Taylor series follow by recurrence.

Jorba and Zou, Exp. Math. 14 (2005). Whatever stays the same between two stops is worked out apart, as a constant.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ztui.compiler.autodiff import SLOPES, product
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ONE, Call, Expression, Name, Number, call, names_in, substitute

ANY_DEGREE = 1000
_MOST_MULTIPLIED = 8  # a whole power up to this is written as products, which hold at zero too
_WITHOUT_SERIES = ("abs", "factorial")


class NotSmooth(Exception):
    """An expression has a corner or a jump that moves with the states."""


class Term(NamedTuple):
    """A constant times a series, or the constant alone."""

    constant: Expression
    series: int | None = None


@dataclass
class Operation:
    """It makes one series from earlier ones. For a function, `slope` may be a later one."""

    kind: str  # state, time, sum, product, quotient, choice, power, or the name of a function
    terms: tuple[Term, ...] = ()
    degree: int = ANY_DEGREE  # in time, past which its coefficients are zero
    slope: Term | None = None  # of a power or a function, with respect to its argument


class Expansion:
    """The operations that give the series of a program's outputs. The first of them are the states."""

    def __init__(self, program: Program, conserved: Collection[Expression] = ()) -> None:
        """The `conserved` sums of states are known not to change."""
        self.operations = [Operation("state") for _ in program.states]
        self._places: dict[tuple[str, tuple[Term, ...]], int] = {}
        self._named = {name: Term(ONE, index) for index, name in enumerate(program.states)}
        self._named["t"] = Term(ONE, self._add("time", (), 1))
        self._conserved = set(conserved)
        for name, definition in program.steps:
            if names_in(definition) & self._named.keys():
                self._named[name] = self.term(definition)
        self.outputs = [self.term(each) for each in program.outputs]

    @property
    def size(self) -> tuple[int, int]:
        """How many terms its sums have, and how many of its operations are convolutions."""
        others = [each for each in self.operations if each.kind not in ("state", "time", "sum", "choice")]
        return sum(len(each.terms) for each in self.operations), len(others)

    def is_linear(self, series: int | None) -> bool:
        """In the states."""
        own = self.operations[series or 0]
        return own.kind == "state" or (own.kind == "sum" and all(self.is_linear(each.series) for each in own.terms))

    def term(self, node: Expression) -> Term:
        if isinstance(node, Name):
            return self._named.get(node.name, Term(node))
        if not isinstance(node, Call) or self._named.keys().isdisjoint(names_in(node)):
            return Term(node)
        function, parts = node.function, [self.term(each) for each in node.arguments]
        first, last = parts[0], parts[-1]
        match function:
            case "neg":
                return Term(call("neg", first.constant), first.series)
            case "+":
                return Term(ONE, self._add("sum", tuple(parts), 0 if node in self._conserved else self._degree(*parts)))
            case "*":
                return self._product(parts)
            case "/":
                constant = call("/", first.constant, last.constant)
                if last.series is None:
                    return Term(constant, first.series)
                both = Term(ONE, first.series), Term(ONE, last.series)
                return Term(
                    constant, self._add("quotient", both, ANY_DEGREE if self._degree(last) else self._degree(first))
                )
            case "if" if first.series is None:
                return Term(ONE, self._add("choice", tuple(parts), self._degree(*parts)))
            case "^":
                return self._power(first, last)
            case "sqrt":
                return self._power(first, Term(Number(0.5)))
        if function not in SLOPES or function in _WITHOUT_SERIES:
            raise NotSmooth
        return self._function(function, (first,))

    def _degree(self, *terms: Term) -> int:
        return max(0 if each.series is None else self.operations[each.series].degree for each in terms)

    def _add(self, kind: str, terms: tuple[Term, ...], degree: int = ANY_DEGREE) -> int:
        if (kind, terms) not in self._places:
            self._places[kind, terms] = len(self.operations)
            self.operations.append(Operation(kind, terms, min(degree, ANY_DEGREE)))
        return self._places[kind, terms]

    def _product(self, parts: Sequence[Term]) -> Term:
        first, *others = sorted((each.series for each in parts if each.series is not None), key=self._rank)
        for other in others:
            both = Term(ONE, first), Term(ONE, other)
            first = self._add("product", both, self._degree(both[0]) + self._degree(both[1]))
        return Term(product(*(each.constant for each in parts)), first)

    def _rank(self, series: int) -> tuple[int, int]:
        """So that S I and I S are one product, and what is cheap to multiply by comes last."""
        return -self.operations[series].degree, series

    def _power(self, base: Term, exponent: Term) -> Term:
        if exponent.series is not None:
            logarithm = Term(call("log", base.constant))
            logarithm = logarithm if base.series is None else self._function("log", (base,))
            return self._function("exp", (self._product([logarithm, exponent]),))
        if isinstance(power := exponent.constant, Number) and power.value in range(1, _MOST_MULTIPLIED + 1):
            return self._product([base] * int(power.value))
        return self._function("power", (base, exponent))

    def _function(self, kind: str, terms: tuple[Term, ...]) -> Term:
        is_new = (kind, terms) not in self._places
        own = Term(ONE, index := self._add(kind, terms, ANY_DEGREE if self._degree(terms[0]) else 0))
        if is_new:
            argument, value = Name(f"#argument{index}"), Name(f"#value{index}")
            self._named |= {argument.name: terms[0], value.name: own}
            of_power = call("/", call("*", terms[-1].constant, value), argument)
            slope = of_power if kind == "power" else substitute(SLOPES[kind], {"x": argument})
            self.operations[index].slope = self.term(slope)
        return own
