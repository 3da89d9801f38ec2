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
    def __init__(self, model: Model) -> None:
        self.model, self.infected = model, set(model.infected)
        self.of_infected = dependents(model.definitions, self.infected)
        # Arbitrary values with nobody infected, which show what vanishes with the infection.
        self.probe = dict(zip(model.names, np.random.default_rng(0).uniform(0.3, 0.9, len(model.names)).tolist()))
        self.probe |= dict.fromkeys(model.infected, 0.0)
        self.of_name: dict[str, Coefficients] = {name: {name: ONE} for name in model.infected}
        self.functions: dict[Expression, Coefficients] = {}
        self.named: list[tuple[str, Expression]] = []
        for name, definition in model.definitions:
            self.probe[name] = evaluate(definition, self.probe)
            coefficients = self.coefficients(definition, {})
            self.named += [(f"{name}/{state}", each) for state, each in coefficients.items()]
            self.of_name[name] = {state: Name(f"{name}/{state}") for state in coefficients}

    def coefficients(self, node: Expression, preference: Mapping[str, int]) -> Coefficients:
        """A product of several infected states is put down to the one with the greatest `preference`."""
        if isinstance(node, Name):
            return self.of_name.get(node.name, {})
        if not isinstance(node, Call) or self.of_infected.isdisjoint(names_in(node)):
            return {}
        x = node.arguments
        match node.function:
            case "neg":
                return {state: negated(each) for state, each in self.coefficients(x[0], preference).items()}
            case "/":
                return {state: call("/", each, x[1]) for state, each in self.coefficients(x[0], preference).items()}
            case "*":
                vanishing = [i for i, factor in enumerate(x) if self._vanishes(factor)]
                vanishing.sort(
                    key=lambda i: (-preference.get(getattr(x[i], "name", ""), 0), not isinstance(x[i], Name))
                )
                return _summed(
                    {
                        state: product(*x[:i], each, *x[i + 1 :])
                        for state, each in self.coefficients(x[i], preference).items()
                    }
                    for i in vanishing[:1] or range(len(x))
                )
            case "+" if not self._vanishes(node):  # such as (I + imports). In (N - I), I only limits who is left.
                kept = (part for part in x if not (getattr(part, "function", "") == "neg" and self._vanishes(part)))
                return _summed(self.coefficients(part, preference) for part in kept)
            case "+" if all(abs(evaluate(part, self.probe)) < _NEXT_TO_NOTHING for part in x):
                return _summed(self.coefficients(part, preference) for part in x)
            case "if":
                then, otherwise = (self.coefficients(branch, preference) for branch in x[1:])
                return {
                    state: call("if", x[0], then.get(state, ZERO), otherwise.get(state, ZERO))
                    for state in then | otherwise
                }
        states = sorted(reach(self.model.definitions, node) & self.infected)
        return self.functions.setdefault(node, {state: Name(f"#{len(self.functions)}/{state}") for state in states})

    def _vanishes(self, node: Expression) -> bool:
        return not self.of_infected.isdisjoint(names_in(node)) and abs(evaluate(node, self.probe)) < _NEXT_TO_NOTHING

    def definitions(self) -> Definitions:
        """The model's derived values, and the names that the coefficients found so far use."""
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
    return {state: total(*each) for state, each in terms.items()}
