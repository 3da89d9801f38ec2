"""Splits what changes the infected states into new infections and transitions."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ztui.analysis.reproduction.terms import Expander, Product
from ztui.compiler import autodiff
from ztui.compiler.lowering import program_of
from ztui.model.expressions import Expression, Number, names_in, reach, written
from ztui.model.model import Flow, Model
from ztui.results import Array


@dataclass(frozen=True)
class Term:
    """What one flow, or one term of an equation, does to one infected state."""

    state: str
    count: float  # the state changes by this times the rate
    rate: Expression
    label: str  # the flow or term, as the user would write it
    sources: tuple[str, ...] = ()  # the states that a gain is taken from
    is_new: bool = False  # a new infection, and not a transition


@lru_cache(maxsize=8)
def split_of(model: Model) -> tuple[Term, ...]:
    terms = [term for flow in model.flows for term in _terms_of_flow(model, flow)]
    terms += _terms_of_equations(model) if set(model.infected) & dict(model.equations).keys() else []
    if model.new_infections or any(term.is_new for term in terms):
        return tuple(terms)
    # The uninfected are not written out, so new infections come from nowhere. So does shedding, but in proportion.
    gains = [term for term in terms if term.count > 0 and not term.sources]
    probes = _Probes(model)
    contacts = [term for term in gains if not probes.is_linear(term.rate)]
    return tuple(replace(term, is_new=term in (contacts or gains)) for term in terms)


def _terms_of_flow(model: Model, flow: Flow) -> list[Term]:
    changes = {name: count for name, count in flow.change.items() if model.quantities[name].infected}
    drained = tuple(name for name, count in flow.change.items() if count < 0)
    uninfected = tuple(name for name in drained if name not in changes)
    is_new = flow.name in model.new_infections if model.new_infections else bool(uninfected)
    return [
        Term(name, count, flow.rate, str(flow), (uninfected or drained) if count > 0 else (), is_new and count > 0)
        for name, count in changes.items()
    ]


def _terms_of_equations(model: Model) -> list[Term]:
    """Every loss is a transition, so V has no positive entry off its diagonal. A gain is one if another infected state
    loses it or sheds it; any other is a new infection, so F has no negative entry.
    """
    expander, probes, infected = Expander(model), _Probes(model), set(model.infected)
    products = [(name, each) for name, equation in model.equations for each in expander.terms(equation)]
    losses: dict[str, list[Expression]] = defaultdict(list)
    for name, each in products:
        losses[name] += [each.size] if each.sign < 0 else []
    for flow in model.flows:
        for name, count in flow.change.items():
            losses[name] += [flow.rate] if count < 0 else []
    probes.prepare([*(each.size for _, each in products), *(flow.rate for flow in model.flows)])

    def origin(state: str, gain: Product) -> tuple[tuple[str, ...], bool]:
        """The states that a gain is taken from, and whether it is a new infection."""
        rate = gain.size
        plain = [each for each in gain.factors if expander.of_infected.isdisjoint(names_in(each))]
        named = sorted(names_in(*gain.factors))
        if uninfected := tuple(name for name in sorted(reach(model.definitions, *plain)) if losses.get(name)):
            return uninfected, True
        others = [name for name in named if name in infected and name != state]
        if not probes.is_linear(rate):
            donors = [name for name in others if any(probes.are_proportional(rate, loss) for loss in losses[name])]
            return tuple(donors), not donors
        if not others:  # the state's own offspring
            return (), state in named
        if any(probes.are_equal(rate, loss) for name in losses.keys() - infected for loss in losses[name]):
            return (), True  # births that the uninfected lose
        rate_names = names_in(rate) - infected
        donors = [name for name in others if losses[name] and (not rate_names or rate_names & names_in(*losses[name]))]
        return tuple(donors), False

    terms = []
    for name, each in products:
        if name in infected:
            sources, is_new = origin(name, each) if each.sign > 0 else ((), False)
            label = f"{written(each.size)} in {name}'"
            terms.append(Term(name, each.sign, each.size, label, sources, is_new))
    return terms


class _Probes:
    """Compares rates by their values at a few arbitrary states, so that it does not matter how they are written."""

    def __init__(self, model: Model) -> None:
        random = np.random.default_rng(0)
        self.model, self.p = model, random.uniform(0.3, 0.9, (len(model.parameters), 1))
        # The second state has the first one's infected doubled, and the third its uninfected.
        is_infected = np.isin(model.state_names, model.infected)[:, None]
        self.y = random.uniform(0.01, 0.02, (len(model.states), 4))
        self.y[:, 1:3] = self.y[:, :1] * np.where(is_infected, [2, 1], [1, 2])
        self.known: dict[Expression, Array] = {}

    def prepare(self, rates: list[Expression]) -> None:
        self.known |= zip(rates, program_of(self.model, *rates)(0.7, self.y, self.p))

    def _values(self, rate: Expression) -> Array:
        if rate not in self.known:
            self.prepare([rate])
        return self.known[rate]

    def is_linear(self, rate: Expression) -> bool:
        """Whether it is in proportion to the infected, and does not depend on the uninfected."""
        values = self._values(rate)
        return _are_close(values[1:3], values[0] * np.array([2, 1]))

    def are_equal(self, one: Expression, other: Expression) -> bool:
        return _are_close(self._values(one), self._values(other))

    def are_proportional(self, one: Expression, other: Expression) -> bool:
        a, b = self._values(one), self._values(other)
        return bool(b[0]) and _are_close(a * b[0], b * a[0])


def _are_close(a: Array, b: Array) -> bool:
    return bool((np.abs(a - b) <= 1e-11 * np.abs(a)).all())


def signed_rate(term: Term) -> Expression:
    return autodiff.product(Number(term.count), term.rate)
