"""Multiplies an equation out into signed terms, which stand in for the flows that it was written without."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

from ztui.compiler import autodiff
from ztui.model.expressions import ONE, Call, Expression, Name, Number, call, names_in, walk
from ztui.model.model import Model

_MOST_TERMS = 200  # from one product
_DEEPEST = 12


class Product(NamedTuple):
    sign: int
    factors: tuple[Expression, ...]
    divisors: tuple[Expression, ...] = ()

    @property
    def size(self) -> Expression:
        """The term without its sign."""
        above = autodiff.product(*self.factors)
        return call("/", above, autodiff.product(*self.divisors)) if self.divisors else above


def dependents(model: Model, names: set[str]) -> set[str]:
    """The names, and the derived values that depend on any of them."""
    found = set(names)
    for name, definition in model.definitions:
        if not found.isdisjoint(names_in(definition)):
            found.add(name)
    return found


class Expander:
    def __init__(self, model: Model) -> None:
        self.derived = dict(model.derived)
        self.of_states = dependents(model, set(model.state_names))
        self.of_infected = dependents(model, set(model.infected))
        self.of_time = dependents(model, {"t"})
        uninfected = (equation for name, equation in model.equations if name not in model.infected)
        self.shared = {node for equation in uninfected for node in walk(equation) if not self._has_states(node)}

    def terms(self, node: Expression, depth: int = _DEEPEST, is_factor: bool = False) -> list[Product]:
        match node:
            case Number(value) if value < 0:
                return [Product(-1, (Number(-value),))]
            case Name(name) if depth and name in self.derived and name in self.of_states:
                parts = self.terms(self.derived[name], depth - 1, is_factor)
                return [Product(1, (node,))] if parts == [Product(1, (self.derived[name],))] else parts
            case Call("neg", (inner,)) if depth:
                return [term._replace(sign=-term.sign) for term in self.terms(inner, depth - 1, is_factor)]
            case Call("/", (above, below)) if depth:
                terms = self.terms(above, depth - 1, True)
                return [term._replace(divisors=(*term.divisors, below)) for term in terms]
            case Call("+", arguments) if depth:
                terms = [term for each in arguments for term in self.terms(each, depth - 1)]
                return [Product(1, (node,))] if is_factor and self._is_one_quantity(node, terms) else terms
            case Call("*", arguments) if depth:
                choices = [self.terms(each, depth - 1, True) for each in arguments]
                if math.prod(map(len, choices)) <= _MOST_TERMS:
                    return [
                        Product(
                            math.prod(part.sign for part in parts),
                            tuple(each for part in parts for each in part.factors),
                            tuple(each for part in parts for each in part.divisors),
                        )
                        for parts in product(*choices)
                    ]
        return [Product(1, (node,))]

    def _has_states(self, node: Expression) -> bool:
        return not self.of_states.isdisjoint(names_in(node))

    def _is_one_quantity(self, node: Expression, terms: list[Product]) -> bool:
        """Whether a sum in brackets is one thing, as (1 - p) and (N - I - R) are, and not a gain less a loss."""
        gains = [term.size for term in terms if term.sign > 0]
        losses = [term.size for term in terms if term.sign < 0]
        if gains == [ONE]:
            return True
        if not self._has_states(node):
            return not losses or node in self.shared or not self.of_time.isdisjoint(names_in(node))
        if not losses:  # a force of infection
            return all(self.of_infected & names_in(gain) for gain in gains)
        return len(gains) == 1 and not isinstance(gains[0], Call) and all(map(self._has_states, losses))
