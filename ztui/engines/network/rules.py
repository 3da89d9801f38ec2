"""Reads a model's flows as rules for individuals on a network."""

from __future__ import annotations

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from ztui.compiler.autodiff import product
from ztui.compiler.lowering import System, program_of
from ztui.compiler.numpy_backend import Program
from ztui.model.errors import InputError
from ztui.model.expressions import ONE, Call, Expression, Name, Number, added, call, names_in, reach
from ztui.model.flows import Flow
from ztui.model.text import shorten

ALONE = -1  # as a rule's partner
MAX_KINDS = 1000
_ONE_INTO_ANOTHER = "a flow there must turn one individual into another, or remove one"

Terms = dict[tuple[str, ...], Expression]  # the coefficient of each product of states


@dataclass(frozen=True)
class Rule:
    """An individual of kind `old` becomes `new`: on its own, or along each edge to a neighbour of kind `partner`.

    Kinds are indices of states. The one past the last is an empty node.
    """

    old: int
    new: int
    partner: int
    flow: int
    is_infection: bool


@dataclass(frozen=True)
class RuleSet:
    """A model's flows as a network runs them. A rule's k is the factor of its rate that is no state."""

    rules: tuple[Rule, ...]
    constants: Program  # the watched values, and then each rule's k
    follows_states: bool  # some k is divided by a population that flows change
    totals: frozenset[int]  # the states that only count, as C does in S -> I + C, and so stand on no node
    births: tuple[Flow, ...]  # flows from no state at a constant rate, which may stand in a model while that is zero
    birth_rates: Program


class _Unsupported(Exception):
    """An expression is no sum of products of at most two states."""


@lru_cache(maxsize=16)
def rules_of(system: System) -> RuleSet:
    """Return a rule for each term of each flow's rate. Raises InputError for a flow that a network cannot run."""
    model = system.source
    if len(model.states) > MAX_KINDS:
        raise InputError(f"a network holds at most {MAX_KINDS:,} kinds of individual. Use gillespie or binomial.")
    kinds = {name: kind for kind, name in enumerate(model.state_names)}
    expansion = _Expansion(system)
    leavers = {name for flow in model.flows for name, count in flow.change.items() if count < 0}
    rules: list[Rule] = []
    constants: list[Expression] = []
    totals: dict[str, Flow] = {}  # each with a flow that adds to it
    births: list[Flow] = []
    moving = {"t", *kinds}
    for index, (flow, rate) in enumerate(zip(model.flows, system.flow_rates.outputs)):
        lost = [name for name, count in flow.change.items() if count < 0]
        if not lost and moving.isdisjoint(reach(model.definitions, flow.rate)):
            births.append(flow)
            continue
        # The individual goes to the first of these, and the rest only count. A state that some flow leaves comes first.
        gained = sorted((name for name in flow.change if name not in lost), key=lambda name: name not in leavers)
        if len(lost) != 1 or any(abs(flow.change[name]) != 1 for name in (*lost, *gained[:1])):
            raise _unsupported(flow, _ONE_INTO_ANOTHER)
        totals |= dict.fromkeys(gained[1:], flow)
        source = lost[0]
        new = kinds[gained[0]] if gained else len(kinds)
        for states, constant in _terms_of_flow(flow, rate, source, expansion).items():
            others = list(states)
            others.remove(source)
            partner = kinds[others[0]] if others else ALONE
            is_infection = any(map(flow.counts_towards, model.infections)) if model.infections else partner != ALONE
            rules.append(Rule(kinds[source], new, partner, index, is_infection))
            constants.append(constant)
    if not rules:
        raise birth_error(births[0])
    on_nodes = {kind for rule in rules for kind in (rule.old, rule.new, rule.partner)}
    on_nodes |= {kinds[name] for pair in model.traced_moves for name in pair}
    for name, flow in totals.items():
        if kinds[name] in on_nodes:
            raise _unsupported(flow, _ONE_INTO_ANOTHER)
    return RuleSet(
        rules=tuple(rules),
        constants=system.watched.computing([*system.watched.outputs, *constants], tuple(expansion.definitions)),
        follows_states=any(expansion.is_population_changed_by(flow) for flow in model.flows),
        totals=frozenset(kinds[name] for name in totals),
        births=tuple(births),
        birth_rates=program_of(system.model, *(flow.rate for flow in births)),
    )


def _terms_of_flow(flow: Flow, rate: Expression, source: str, expansion: _Expansion) -> Terms:
    """Expand a flow's rate, each term of which must have the state that the flow leaves as a factor."""
    with suppress(_Unsupported):
        terms = expansion.of(rate)
        if all(source in states for states in terms):
            return terms
    reason = f"its rate must be k * {source} or k * {source} * a state, perhaps over a population, or a sum of those"
    raise _unsupported(flow, reason)


def birth_error(flow: Flow) -> InputError:
    """Return the error for a flow of births whose rate is not zero."""
    return _unsupported(flow, "it has a fixed set of nodes, so a rate of births must be 0")


def _unsupported(flow: Flow, reason: str) -> InputError:
    problem = f"the network cannot run '{shorten(str(flow), 200)}': {reason}"
    return InputError(f"{problem}. Change the flow, or use gillespie, binomial or ode.")


class _Expansion:
    """Writes rates as sums of products of at most two states. A sum of states may divide them, as a population."""

    def __init__(self, system: System) -> None:
        self.definitions: list[tuple[str, Expression]] = []  # of the coefficients in derived values
        self.populations: dict[Expression, Counter[str]] = {}  # the share of each state in them
        # The terms of each state, and of each derived value that depends on one; None where that has no such form.
        self._terms: dict[str, Terms | None] = {name: {(name,): ONE} for name in system.source.state_names}
        for name, definition in system.flow_rates.steps:
            if names_in(definition) & self._terms.keys():
                try:
                    terms = self.of(definition)
                    self._terms[name] = {states: self._named(coefficient) for states, coefficient in terms.items()}
                except _Unsupported:
                    self._terms[name] = None

    def _named(self, coefficient: Expression) -> Expression:
        """Give a coefficient a name, so that derived values which build on each other do not multiply its size."""
        if not isinstance(coefficient, Call):
            return coefficient
        name = f"#coefficient{len(self.definitions)}"
        self.definitions.append((name, coefficient))
        return Name(name)

    def of(self, node: Expression) -> Terms:
        """Return the terms of an expression, or raise _Unsupported."""
        if self._terms.keys().isdisjoint(names_in(node)):
            return {(): node}
        match node:
            case Name(name):
                terms = self._terms[name]
                if terms:
                    return terms
            case Call("+", parts):
                return _summed([term for part in parts for term in self.of(part).items()])
            case Call("*", (first, *others)):
                terms = self.of(first)
                for other in others:
                    terms = _multiplied(terms, self.of(other))
                return terms
            case Call("^", (base, Number(2.0))):
                return self.of(call("*", base, base))
            case Call("/", (numerator, *divisors)):
                for divisor in divisors:
                    self._check_population(divisor)
                return {states: call("/", coefficient, *divisors) for states, coefficient in self.of(numerator).items()}
        raise _Unsupported

    def is_population_changed_by(self, flow: Flow) -> bool:
        """Whether a flow changes any of the populations that have divided a rate so far."""
        return any(
            sum(weights[name] * count for name, count in flow.change.items()) != 0
            for weights in self.populations.values()
        )

    def _check_population(self, divisor: Expression) -> None:
        """Record a divisor that is a weighted sum of states. Raise _Unsupported if it has states in any other way."""
        terms = self.of(divisor)
        is_constant = set(terms) == {()}
        if is_constant or divisor in self.populations:
            return
        if any(len(states) != 1 for states in terms):
            raise _Unsupported
        # Coefficients that are not spelled alike may differ, so each gets a weight of its own.
        weights = {coefficient: 1 + index**0.5 for index, coefficient in enumerate(dict.fromkeys(terms.values()))}
        self.populations[divisor] = Counter({state: weights[coefficient] for (state,), coefficient in terms.items()})


def _multiplied(left: Terms, right: Terms) -> Terms:
    if max(map(len, left)) + max(map(len, right)) > 2:
        raise _Unsupported
    products = []
    for left_states, left_coefficient in left.items():
        for right_states, right_coefficient in right.items():
            products.append((left_states + right_states, product(left_coefficient, right_coefficient)))
    return _summed(products)


def _summed(terms: list[tuple[tuple[str, ...], Expression]]) -> Terms:
    parts = defaultdict(list)
    for states, coefficient in terms:
        parts[tuple(sorted(states))].append(coefficient)
    return {states: added(coefficients) for states, coefficients in parts.items()}
