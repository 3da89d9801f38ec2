"""Splits what changes the infected states into new infections and transitions."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.analysis.reproduction.terms import Expander, Product
from ztui.compiler import autodiff
from ztui.compiler.lowering import program_of
from ztui.model.expressions import Call, Expression, Number, names_in, reach, written
from ztui.model.flows import with_sources
from ztui.model.model import Model
from ztui.results import Array


@dataclass(frozen=True)
class Term:
    """What one flow, or one term of an equation, does to one infected state."""

    state: str
    count: float  # the state changes by this times the rate
    rate: Expression
    label: str  # the flow or term, as the user would write it
    sources: tuple[str, ...] = ()  # the states that a gain is taken from
    is_new: bool = False  # a new infection, or a correction to one, and not a transition
    carriers: tuple[str, ...] = ()  # of a correction: the infected states that cause the infections that it corrects


@lru_cache(maxsize=8)
def split_of(model: Model) -> tuple[Term, ...]:
    """Return every term that changes an infected state, each marked as a new infection or a transition."""
    probes = _Probes(model)
    expander = Expander(model)
    terms = _terms_of_flows(model, expander, probes)
    if set(model.infected) & dict(model.equations).keys():
        terms += _Equations(model, expander, probes).terms()
    if model.new_infections or any(term.is_new for term in terms):
        return tuple(terms)
    # The uninfected are not written out, so new infections come from nowhere. So does shedding, but in proportion.
    gains = [term for term in terms if term.count > 0 and not term.sources]
    contacts = [term for term in gains if not probes.is_linear(term.rate)]
    return tuple(replace(term, is_new=term in (contacts or gains)) for term in terms)


def _terms_of_flows(model: Model, expander: Expander, probes: _Probes) -> list[Term]:
    infected = set(model.infected)
    terms = []
    for flow, drained in with_sources(model.flows):
        if infected.isdisjoint(flow.change):
            continue
        uninfected = tuple(name for name in drained if name not in infected)
        is_new = flow.name in model.new_infections if model.new_infections else bool(uninfected)
        rate, return_rates = _split_net_rate(flow.rate, expander, probes) if is_new else (flow.rate, [])
        for name, count in flow.change.items():
            if name not in infected:
                continue
            if count > 0:
                terms.append(Term(name, count, rate, str(flow), uninfected or drained, is_new))
            else:
                terms.append(Term(name, count, rate, str(flow)))
            terms += [Term(name, -count, return_rate, str(flow)) for return_rate in return_rates]
    return terms


def _split_net_rate(rate: Expression, expander: Expander, probes: _Probes) -> tuple[Expression, list[Expression]]:
    """Split a net rate, such as infection less recovery, into the forward rate and the rates of return."""
    if not (isinstance(rate, Call) and rate.function == "+"):
        return rate, []
    parts = expander.terms(rate)
    return_rates = [part.size for part in parts if part.sign < 0 and probes.is_linear(part.size)]
    if not return_rates:
        return rate, []
    forward = [autodiff.product(Number(part.sign), part.size) for part in parts if part.size not in return_rates]
    return autodiff.total(*forward), return_rates


class _Origin(NamedTuple):
    sources: tuple[str, ...]  # the states that a gain is taken from
    is_new: bool  # it is a new infection


class _Equations:
    """Sorts the terms of the infected states' equations.

    A loss is a transition, so V has no positive entry off its diagonal. A gain is one if another infected state
    loses it or sheds it; any other is a new infection, so F has no negative entry.
    """

    def __init__(self, model: Model, expander: Expander, probes: _Probes) -> None:
        self.model = model
        self.expander = expander
        self.probes = probes
        self.infected = set(model.infected)
        self.products = {name: expander.terms(equation) for name, equation in model.equations}
        self.losses: dict[str, list[Expression]] = defaultdict(list)
        for name, products in self.products.items():
            self.losses[name] += [product.size for product in products if product.sign < 0]
        for flow in model.flows:
            for name, count in flow.change.items():
                if count < 0:
                    self.losses[name].append(flow.rate)
        sizes = [product.size for products in self.products.values() for product in products]
        probes.prepare(sizes + [flow.rate for flow in model.flows])

    def terms(self) -> list[Term]:
        return [term for state in self.products if state in self.infected for term in self._terms_of(state)]

    def _terms_of(self, state: str) -> list[Term]:
        """Return the losses of one infected state, and then its gains."""
        gains = self._gains(state)
        losses = [product for product in self.products[state] if product.sign < 0]
        terms = []
        all_corrected: set[Product] = set()
        for loss in losses:
            corrected = [gain for gain in gains if self._corrects(state, loss, gain)]
            names = names_in(*(gain.size for gain in corrected))
            carriers = tuple(sorted(names & (self.infected - {state})))
            label = f"-{written(loss.size)} in {state}'"
            terms.append(Term(state, -1, loss.size, label, is_new=bool(corrected), carriers=carriers))
            all_corrected.update(corrected)
        origins = {gain: self._origin(state, gain, gain in all_corrected) for gain in gains}
        is_host = any(origin.sources for origin in origins.values())
        for gain in gains:
            origin = origins[gain]
            # A host's own offspring are new infections. A pathogen's growth in water only offsets its decay.
            is_offspring = is_host and names_in(*gain.factors) & self.infected == {state}
            label = f"{written(gain.size)} in {state}'"
            terms.append(Term(state, 1, gain.size, label, origin.sources, origin.is_new or is_offspring))
        return terms

    def _gains(self, state: str) -> list[Product]:
        return [product for product in self.products.get(state, ()) if product.sign > 0]

    def _constants(self, product: Product) -> set[str]:
        return names_in(*product.factors) - self.expander.of_states

    def _corrects(self, state: str, loss: Product, gain: Product) -> bool:
        """Whether the loss is the gain times a share that is not susceptible, as in b * I - b * I^2."""
        constants = self._constants(gain)
        carriers = names_in(*gain.factors) & self.expander.of_infected
        names_in_loss = names_in(*loss.factors)
        is_multiple = constants and carriers and (constants | carriers) <= names_in_loss
        if not is_multiple or self.probes.is_linear(loss.size):
            return False
        has_only_infected = (names_in_loss & self.expander.of_states) <= self.infected
        if not has_only_infected:
            return True
        # It is a transition if another infected state gains it.
        other_gains = (other for name in self.infected - {state} for other in self._gains(name))
        return not any(self.probes.are_equal(loss.size, other.size) for other in other_gains)

    def _origin(self, state: str, gain: Product, is_corrected: bool) -> _Origin:
        rate = gain.size
        probes = self.probes
        losses = self.losses
        plain = [factor for factor in gain.factors if self.expander.of_infected.isdisjoint(names_in(factor))]
        uninfected = tuple(name for name in sorted(reach(self.model.definitions, *plain)) if losses.get(name))
        if uninfected or is_corrected:
            return _Origin(uninfected, is_new=True)
        others = sorted(names_in(*gain.factors) & (self.infected - {state}))
        if not probes.is_linear(rate):
            donors = [name for name in others if any(probes.are_proportional(rate, loss) for loss in losses[name])]
            return _Origin(tuple(donors), is_new=not donors)
        if any(probes.are_equal(rate, loss) for name in losses.keys() - self.infected for loss in losses[name]):
            return _Origin((), is_new=True)  # births that the uninfected lose
        constants = self._constants(gain)
        if constants:
            donors = [name for name in others if constants & names_in(*losses[name])]
        else:  # rates in plain numbers: it is shed if it is more than the other state loses
            donors = [name for name in others if probes.is_within(rate, losses[name])]
        return _Origin(tuple(donors), is_new=False)


class _Probes:
    """Compares rates by their values at a few arbitrary states, so that it does not matter how they are written."""

    def __init__(self, model: Model) -> None:
        random = np.random.default_rng(0)
        self.model = model
        self.p = random.uniform(0.3, 0.9, (len(model.parameters), 1))
        # The second state has the first one's infected doubled, and the third its uninfected.
        is_infected = np.isin(model.state_names, model.infected)[:, None]
        self.y = random.uniform(0.01, 0.02, (len(model.states), 4))
        self.y[:, 1:3] = self.y[:, :1] * np.where(is_infected, [2, 1], [1, 2])
        self.known: dict[Expression, Array] = {}

    def prepare(self, rates: list[Expression]) -> None:
        """Evaluate these rates together, which is faster than one at a time."""
        new = [rate for rate in rates if rate not in self.known]
        if new:
            self.known |= zip(new, program_of(self.model, *new)(0.7, self.y, self.p))

    def _values(self, rate: Expression) -> Array:
        self.prepare([rate])
        return self.known[rate]

    def is_linear(self, rate: Expression) -> bool:
        """Whether it is in proportion to the infected, and does not depend on the uninfected."""
        values = self._values(rate)
        return _are_close(values[1:3], values[0] * np.array([2, 1]))

    def are_equal(self, one: Expression, other: Expression) -> bool:
        return bool(self._values(one).any()) and _are_close(self._values(one), self._values(other))

    def is_within(self, part: Expression, whole: list[Expression]) -> bool:
        """Whether one rate is nowhere more than the sum of some others."""
        return bool((self._values(part) <= (1 + 1e-11) * sum(map(self._values, whole))).all())

    def are_proportional(self, one: Expression, other: Expression) -> bool:
        a, b = self._values(one), self._values(other)
        return bool(b[0]) and _are_close(a * b[0], b * a[0])


def _are_close(a: Array, b: Array) -> bool:
    return bool((np.abs(a - b) <= 1e-11 * np.abs(a)).all())


def signed_rate(term: Term) -> Expression:
    """Return the rate at which a term changes its state."""
    return autodiff.product(Number(term.count), term.rate)
