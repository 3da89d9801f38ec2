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
    probes, expander = _Probes(model), Expander(model)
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
    terms, infected = [], set(model.infected)
    for flow, drained in with_sources(model.flows):
        if infected.isdisjoint(flow.change):
            continue
        uninfected = tuple(name for name in drained if name not in infected)
        is_new = flow.name in model.new_infections if model.new_infections else bool(uninfected)
        # A net rate, such as infection less recovery, is two flows.
        is_net = is_new and getattr(flow.rate, "function", "") == "+"
        parts = expander.terms(flow.rate) if is_net else []
        back = [part.size for part in parts if part.sign < 0 and probes.is_linear(part.size)]
        rate = (
            autodiff.total(*(autodiff.product(Number(part.sign), part.size) for part in parts if part.size not in back))
            if back
            else flow.rate
        )
        for name, count in ((name, count) for name, count in flow.change.items() if name in infected):
            sources = (uninfected or drained) if count > 0 else ()
            terms.append(Term(name, count, rate, str(flow), sources, is_new and count > 0))
            terms += [Term(name, -count, each, str(flow)) for each in back]
    return terms


class _Equations:
    """A loss is a transition, so V has no positive entry off its diagonal. A gain is one if another infected state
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
            self.losses[name] += [each.size for each in products if each.sign < 0]
        for flow in model.flows:
            for name, count in flow.change.items():
                self.losses[name] += [flow.rate] if count < 0 else []
        sizes = [each.size for products in self.products.values() for each in products]
        probes.prepare([*sizes, *(flow.rate for flow in model.flows)])

    def terms(self) -> list[Term]:
        terms = []
        for state in (name for name in self.products if name in self.infected):
            gains = [each for each in self.products[state] if each.sign > 0]
            corrected: set[Product] = set()
            for loss in (each for each in self.products[state] if each.sign < 0):
                own = [gain for gain in gains if self._corrects(state, loss, gain)]
                carriers = tuple(sorted(names_in(*(gain.size for gain in own)) & self.infected - {state}))
                terms.append(Term(state, -1, loss.size, f"-{written(loss.size)} in {state}'", (), bool(own), carriers))
                corrected.update(own)
            origins = {gain: self._origin(state, gain, gain in corrected) for gain in gains}
            is_host = any(sources for sources, _ in origins.values())
            for gain in gains:
                sources, is_new = origins[gain]
                # A host's own offspring are new infections. A pathogen's growth in water only offsets its decay.
                is_new |= is_host and names_in(*gain.factors) & self.infected == {state}
                terms.append(Term(state, 1, gain.size, f"{written(gain.size)} in {state}'", sources, is_new))
        return terms

    def _constants(self, product: Product) -> set[str]:
        return names_in(*product.factors) - self.expander.of_states

    def _corrects(self, state: str, loss: Product, gain: Product) -> bool:
        """Whether the loss is the gain times a share that is not to be had, as in b * I - b * I^2."""
        constants = self._constants(gain)
        carriers = names_in(*gain.factors) & self.expander.of_infected
        is_multiple = constants and carriers and constants | carriers <= names_in(*loss.factors)
        if not is_multiple or self.probes.is_linear(loss.size):
            return False
        others = (each for name in self.infected - {state} for each in self.products.get(name, ()) if each.sign > 0)
        is_second_order = names_in(*loss.factors) & self.expander.of_states <= self.infected
        return not (is_second_order and any(self.probes.are_equal(loss.size, each.size) for each in others))

    def _origin(self, state: str, gain: Product, is_corrected: bool) -> tuple[tuple[str, ...], bool]:
        """The states that a gain is taken from, and whether it is a new infection."""
        rate, probes, losses = gain.size, self.probes, self.losses
        plain = [each for each in gain.factors if self.expander.of_infected.isdisjoint(names_in(each))]
        uninfected = tuple(name for name in sorted(reach(self.model.definitions, *plain)) if losses.get(name))
        if uninfected or is_corrected:
            return uninfected, True
        others = sorted(names_in(*gain.factors) & self.infected - {state})
        if not probes.is_linear(rate):
            donors = [name for name in others if any(probes.are_proportional(rate, loss) for loss in losses[name])]
            return tuple(donors), not donors
        if any(probes.are_equal(rate, loss) for name in losses.keys() - self.infected for loss in losses[name]):
            return (), True  # births that the uninfected lose
        names = self._constants(gain)
        if not names:  # rates in plain numbers: it is shed if it is more than the other state loses
            return tuple(name for name in others if probes.is_within(rate, losses[name])), False
        return tuple(name for name in others if names & names_in(*losses[name])), False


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
        if new := [rate for rate in rates if rate not in self.known]:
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
        return bool((self._values(part) <= (1 + 1e-11) * sum(map(self._values, whole))).all())

    def are_proportional(self, one: Expression, other: Expression) -> bool:
        a, b = self._values(one), self._values(other)
        return bool(b[0]) and _are_close(a * b[0], b * a[0])


def _are_close(a: Array, b: Array) -> bool:
    return bool((np.abs(a - b) <= 1e-11 * np.abs(a)).all())


def signed_rate(term: Term) -> Expression:
    return autodiff.product(Number(term.count), term.rate)
