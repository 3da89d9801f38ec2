"""Multiplies an equation out into signed terms, which stand in for the flows that it was written without."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

from ztui.compiler import autodiff
from ztui.model.expressions import ONE, Call, Expression, Name, Number, call, dependents, names_in, walk
from ztui.model.model import Model

_MOST_TERMS = 200  # from one product
_DEEPEST = 12


class Product(NamedTuple):
    """One term of a sum: a sign, times some factors, over some divisors."""

    sign: int
    factors: tuple[Expression, ...]
    divisors: tuple[Expression, ...] = ()

    @property
    def size(self) -> Expression:
        """The term without its sign."""
        above = autodiff.product(*self.factors)
        return call("/", above, autodiff.product(*self.divisors)) if self.divisors else above


def _multiplied(parts: tuple[Product, ...]) -> Product:
    return Product(
        sign=math.prod(part.sign for part in parts),
        factors=tuple(factor for part in parts for factor in part.factors),
        divisors=tuple(divisor for part in parts for divisor in part.divisors),
    )


class Expander:
    """Multiplies out the expressions of one model. Each `of_` attribute holds the names that depend on that."""

    def __init__(self, model: Model) -> None:
        self.derived = dict(model.derived)
        self.of_states = dependents(model.definitions, model.state_names)
        self.of_infected = dependents(model.definitions, model.infected)
        self.of_time = dependents(model.definitions, {"t"})
        uninfected = (equation for name, equation in model.equations if name not in model.infected)
        # The constant expressions that the equations of the uninfected use too.
        self.shared = {node for equation in uninfected for node in walk(equation) if not self._has_states(node)}

    def terms(self, equation: Expression) -> list[Product]:
        """Return the signed terms that add up to the equation.

        A loss is multiplied out further than a gain, since one such as g * I * (1 - R0 * S) hides a gain.
        """
        terms = []
        for term in self._terms(equation, _DEEPEST):
            if term.sign > 0:
                terms.append(term)
            else:
                parts = self._terms(term.size, _DEEPEST, keeps_remainders=False)
                terms += [part._replace(sign=-part.sign) for part in parts]
        return terms

    def _terms(
        self, node: Expression, depth: int, is_factor: bool = False, keeps_remainders: bool = True
    ) -> list[Product]:
        def inner(part: Expression, is_factor: bool) -> list[Product]:
            return self._terms(part, depth - 1, is_factor, keeps_remainders)

        match node:
            case Number(value) if value < 0:
                return [Product(-1, (Number(-value),))]
            case Name(name) if depth and name in self.derived and name in self.of_states:
                parts = inner(self.derived[name], is_factor)
                is_one_factor = parts == [Product(1, (self.derived[name],))]
                return [Product(1, (node,))] if is_one_factor else parts
            case Call("neg", (part,)) if depth:
                return [term._replace(sign=-term.sign) for term in inner(part, is_factor)]
            case Call("/", (above, below)) if depth:
                terms = inner(above, True)
                return [term._replace(divisors=(*term.divisors, below)) for term in terms]
            case Call("+", arguments) if depth:
                terms = [term for summand in arguments for term in inner(summand, False)]
                is_whole = self._is_one_quantity(node, terms) or (keeps_remainders and self._is_remainder(terms))
                return [Product(1, (node,))] if is_factor and is_whole else terms
            case Call("*", arguments) if depth:
                choices = [inner(factor, True) for factor in arguments]
                if math.prod(map(len, choices)) <= _MOST_TERMS:
                    return [_multiplied(parts) for parts in product(*choices)]
        return [Product(1, (node,))]

    def _has_states(self, node: Expression) -> bool:
        return not self.of_states.isdisjoint(names_in(node))

    def _is_one_quantity(self, node: Expression, terms: list[Product]) -> bool:
        """Whether a sum in brackets is one thing, such as (1 - p) or a force of infection."""
        gains = [term.size for term in terms if term.sign > 0]
        if self._has_states(node):
            return len(gains) == len(terms) and all(self.of_infected & names_in(gain) for gain in gains)
        is_timed = not self.of_time.isdisjoint(names_in(node))
        return gains == [ONE] or len(gains) == len(terms) or node in self.shared or is_timed

    def _is_remainder(self, terms: list[Product]) -> bool:
        """Whether a sum is those who are left, as (1 - I / K) and (N - I - R) are."""
        gains = [term.size for term in terms if term.sign > 0]
        are_states = all(len(term.factors) == 1 and self._has_states(term.size) for term in terms if term.sign < 0)
        return gains == [ONE] or (len(gains) == 1 and not isinstance(gains[0], Call) and are_states)
