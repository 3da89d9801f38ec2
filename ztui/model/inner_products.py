"""Expands a sum of products over a large group without writing out its terms.

In sum(M[region, s] * I[age, s] / N[age, s] for s in region), every age uses the same rows of M, and every region the
same rows of I / N. Each row is expanded once, so the work follows the size of the tables and not of their product.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from ztui.model.expressions import (
    ONE,
    Call,
    Expression,
    Factoring,
    InnerProduct,
    Name,
    Vector,
    call,
    names_in,
    walk,
)
from ztui.model.groups import Group, indices_of
from ztui.model.parser import NAME

LEAST_MEMBERS = 8
_ARITHMETIC = ("+", "neg", "*", "/")

Bindings = Mapping[str, tuple[Group, int]]  # the group of each index, and the place of the member that it is at


class _Factor(NamedTuple):
    formula: Expression
    is_divisor: bool
    indices: tuple[str, ...]  # those from outside the sum that it may use


class _Split(NamedTuple):
    term: Expression  # as in `Factoring`
    factors: tuple[_Factor, ...]
    left: tuple[int, ...]  # places among the factors
    right: tuple[int, ...]


class InnerProducts:
    """Makes the inner products of one model, and remembers their vectors so that they are shared."""

    def __init__(self) -> None:
        self._factors: dict[object, Vector] = {}
        self._sides: dict[object, Vector] = {}

    def forget(self) -> None:
        self._factors.clear()

    def of(
        self,
        term: Expression,
        index: str,
        group: Group,
        bindings: Bindings,
        expand: Callable[[Expression, Bindings], Expression],
    ) -> InnerProduct | None:
        """Return sum(term for index in group) at these bindings, or None if it is short or no sum of products."""
        split = _split(term, tuple(bindings)) if len(group.members) >= LEAST_MEMBERS else None
        if not split:
            return None
        vectors = []
        for factor in split.factors:
            places = [(name, bindings[name][0].name, bindings[name][1]) for name in factor.indices]
            key = (factor.formula, index, group.name, *places)
            if key not in self._factors:
                members = ({**bindings, index: (group, place)} for place in range(len(group.members)))
                self._factors[key] = Vector(expand(factor.formula, member) for member in members)
            vectors.append(self._factors[key])
        left = self._side((vectors[place], split.factors[place].is_divisor) for place in split.left)
        right = self._side((vectors[place], split.factors[place].is_divisor) for place in split.right)
        return InnerProduct(Factoring(split.term, tuple(vectors), left, right))

    def _side(self, factors: Iterable[tuple[Vector, bool]]) -> Vector:
        """Return the product, member by member, of some vectors. Each comes with whether it divides."""
        key = tuple(factors)
        if key not in self._sides:
            (first, divides), *others = key
            items = [call("/", ONE, item) if divides else item for item in first.items]
            for vector, divides in others:
                items = [call("/" if divides else "*", *pair) for pair in zip(items, vector.items)]
            self._sides[key] = Vector(items)
        return self._sides[key]


@lru_cache(maxsize=256)
def _split(term: Expression, outer_indices: tuple[str, ...]) -> _Split | None:
    """Sort a term's factors into two sides by the outer indices that they use, or return None if that gives one."""
    if any(isinstance(node, Call) and node.function not in _ARITHMETIC for node in walk(term)):
        return None
    factors: list[_Factor] = []

    def numbered(node: Expression, is_divisor: bool = False) -> Expression:
        if isinstance(node, Call) and not is_divisor:
            if node.function == "*":
                return call("*", *map(numbered, node.arguments))
            if node.function == "/":
                return call("/", numbered(node.arguments[0]), numbered(node.arguments[1], is_divisor=True))
        factors.append(_Factor(node, is_divisor, _indices_used(node, outer_indices)))
        return Name(str(len(factors) - 1))

    numbered_term = numbered(term)
    left_indices = next((factor.indices for factor in factors if factor.indices), ())
    left = tuple(place for place, factor in enumerate(factors) if factor.indices == left_indices)
    right = tuple(place for place in range(len(factors)) if place not in left)
    return _Split(numbered_term, tuple(factors), left, right) if right else None


def _indices_used(formula: Expression, indices: tuple[str, ...]) -> tuple[str, ...]:
    names = names_in(formula)
    within_brackets = (word for name in names for text in indices_of(name) for word in re.findall(NAME, text))
    words = {*names, *within_brackets}
    return tuple(index for index in indices if index in words)
