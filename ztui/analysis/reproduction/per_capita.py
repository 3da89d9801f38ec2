"""Writes a rate as a sum over the infected states, each times a coefficient: its rate for each infected individual.

With nobody infected, the coefficients are the rate's derivatives. During an outbreak they are not: that of
beta * S * I / (S + I + R) is beta * S / (S + I + R), which is what Rt needs.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from ztui.compiler.autodiff import differentiated, negated, product, total
from ztui.compiler.lowering import program_of
from ztui.model.expressions import (
    ONE,
    ZERO,
    Call,
    Definitions,
    Expression,
    Name,
    call,
    dependents,
    evaluate,
    names_in,
    reach,
)
from ztui.model.model import Model

Coefficients = dict[str, Expression]  # by infected state


_NEXT_TO_NOTHING = 1e-200


class PerCapita:
    """Finds the coefficients of a model's rates. They may use new names, which `definitions` then defines."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.infected = set(model.infected)
        self.of_infected = dependents(model.definitions, self.infected)
        # Arbitrary values with nobody infected, which show what vanishes with the infection.
        self.probe = dict(zip(model.names, np.random.default_rng(0).uniform(0.3, 0.9, len(model.names)).tolist()))
        self.probe |= dict.fromkeys(model.infected, 0.0)
        self.of_name: dict[str, Coefficients] = {name: {name: ONE} for name in model.infected}
        self.functions: dict[Expression, Coefficients] = {}  # the calls that are split by their derivatives
        self.named: list[tuple[str, Expression]] = []  # the coefficients of the derived values
        for name, definition in model.definitions:
            self.probe[name] = evaluate(definition, self.probe)
            coefficients = self.coefficients(definition, {})
            self.named += [(f"{name}/{state}", coefficient) for state, coefficient in coefficients.items()]
            self.of_name[name] = {state: Name(f"{name}/{state}") for state in coefficients}

    def coefficients(self, node: Expression, preference: Mapping[str, int]) -> Coefficients:
        """Return the coefficient of each infected state in an expression.

        A product of several infected states is put down to the one with the greatest `preference`.
        """
        if isinstance(node, Name):
            return self.of_name.get(node.name, {})
        if not isinstance(node, Call) or self.of_infected.isdisjoint(names_in(node)):
            return {}
        arguments = node.arguments
        match node.function:
            case "neg":
                inner = self.coefficients(arguments[0], preference)
                return {state: negated(coefficient) for state, coefficient in inner.items()}
            case "/":
                numerator, denominator = arguments
                inner = self.coefficients(numerator, preference)
                return {state: call("/", coefficient, denominator) for state, coefficient in inner.items()}
            case "*":
                return self._of_product(arguments, preference)
            case "+" if not self._vanishes(node):  # such as (I + imports)
                causes = (part for part in arguments if not self._only_limits(part))
                return _summed(self.coefficients(part, preference) for part in causes)
            case "+" if all(abs(evaluate(part, self.probe)) < _NEXT_TO_NOTHING for part in arguments):
                return _summed(self.coefficients(part, preference) for part in arguments)
            case "if":
                condition, *branches = arguments
                then, otherwise = (self.coefficients(branch, preference) for branch in branches)
                return {
                    state: call("if", condition, then.get(state, ZERO), otherwise.get(state, ZERO))
                    for state in then | otherwise
                }
        states = sorted(reach(self.model.definitions, node) & self.infected)
        return self.functions.setdefault(node, {state: Name(f"#{len(self.functions)}/{state}") for state in states})

    def _of_product(self, factors: tuple[Expression, ...], preference: Mapping[str, int]) -> Coefficients:
        """Split the preferred factor that vanishes with the infection; or if none does, split each in turn."""

        def rank(index: int) -> tuple[int, bool]:
            factor = factors[index]
            if isinstance(factor, Name):
                return preference.get(factor.name, 0), True
            return 0, False

        def of_factor(index: int) -> Coefficients:
            inner = self.coefficients(factors[index], preference)
            before, after = factors[:index], factors[index + 1 :]
            return {state: product(*before, coefficient, *after) for state, coefficient in inner.items()}

        vanishing = [index for index, factor in enumerate(factors) if self._vanishes(factor)]
        chosen = [max(vanishing, key=rank)] if vanishing else range(len(factors))
        return _summed(map(of_factor, chosen))

    def _vanishes(self, node: Expression) -> bool:
        return not self.of_infected.isdisjoint(names_in(node)) and abs(evaluate(node, self.probe)) < _NEXT_TO_NOTHING

    def _only_limits(self, summand: Expression) -> bool:
        """Whether the summand only takes the infected from those who are left, as -I does in (N - I)."""
        return isinstance(summand, Call) and summand.function == "neg" and self._vanishes(summand)

    def definitions(self) -> Definitions:
        """Return the model's derived values, and the names that the coefficients found so far use."""
        states = sorted({state for names in self.functions.values() for state in names})
        program = differentiated(program_of(self.model, *self.functions), [{state: ONE} for state in states])
        definitions = list(program.definitions)
        for index, (node, names) in enumerate(self.functions.items()):
            slopes = {state: program.outputs[states.index(state) * len(self.functions) + index] for state in names}
            # Any other function, such as I^0.9 or 1 - exp(-I), is shared out in proportion to its derivatives.
            linear = total(*(product(Name(state), slope) for state, slope in slopes.items()))
            share = call("if", call("and", node, linear), call("/", node, linear), ONE) if self._vanishes(node) else ONE
            definitions += [(f"#{index}/{state}", product(share, slopes[state])) for state in names]
        return (*definitions, *self.named)


def _summed(parts: Iterable[Coefficients]) -> Coefficients:
    terms = defaultdict(list)
    for part in parts:
        for state, coefficient in part.items():
            terms[state].append(coefficient)
    return {state: total(*summands) for state, summands in terms.items()}
