"""Reads a model's flows as rules for individuals on a network."""

from __future__ import annotations

from collections import Counter, defaultdict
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
    rules: tuple[Rule, ...]
    constants: Program  # the watched values, and then each rule's k
    follows_states: bool  # a k is over a population that flows change
    totals: frozenset[int]  # the states that only count, as C does in S -> I + C, and so stand on no node
    births: tuple[Flow, ...]  # flows from no state at a constant rate, which may stand in a model while that is zero
    birth_rates: Program


class _Unsupported(Exception):
    pass


@lru_cache(maxsize=16)
def rules_of(system: System) -> RuleSet:
    model = system.source
    if len(model.states) > MAX_KINDS:
        raise InputError(f"a network holds at most {MAX_KINDS:,} kinds of individual. Use gillespie or binomial.")
    kinds = {name: kind for kind, name in enumerate(model.state_names)}
    expansion = _Expansion(system)
    leavers = {name for flow in model.flows for name, count in flow.change.items() if count < 0}
    rules, constants, totals = list[Rule](), list[Expression](), dict[str, Flow]()
    births, timed = list[Flow](), {"t", *kinds}
    for index, (flow, rate) in enumerate(zip(model.flows, system.flow_rates.outputs)):
        lost = [name for name, count in flow.change.items() if count < 0]
        gained = sorted((name for name in flow.change if name not in lost), key=lambda name: name not in leavers)
        if not lost and timed.isdisjoint(reach(model.definitions, flow.rate)):
            births.append(flow)
            continue
        if len(lost) != 1 or any(abs(flow.change[name]) != 1 for name in (*lost, *gained[:1])):
            raise _unsupported(flow, _ONE_INTO_ANOTHER)
        totals |= dict.fromkeys(gained[1:], flow)
        try:
            terms = expansion.of(rate)
            if not all(lost[0] in states for states in terms):
                raise _Unsupported
        except _Unsupported:
            reason = f"its rate must be k * {lost[0]} or k * {lost[0]} * a state, perhaps over a population"
            raise _unsupported(flow, f"{reason}, or a sum of those") from None
        for states, constant in terms.items():
            partner = kinds[states[states[0] == lost[0]]] if len(states) == 2 else ALONE
            is_infection = any(map(flow.counts_towards, model.infections)) if model.infections else partner != ALONE
            rules.append(Rule(kinds[lost[0]], kinds[gained[0]] if gained else len(kinds), partner, index, is_infection))
            constants.append(constant)
    if not rules:
        raise birth_error(births[0])
    on_nodes = {kind for rule in rules for kind in (rule.old, rule.new, rule.partner)}
    for flow in (flow for name, flow in totals.items() if kinds[name] in on_nodes):
        raise _unsupported(flow, _ONE_INTO_ANOTHER)
    follows_states = any(
        sum(weights[name] * count for name, count in flow.change.items())
        for weights in expansion.populations.values()
        for flow in model.flows
    )
    program = system.watched.computing([*system.watched.outputs, *constants], tuple(expansion.definitions))
    birth_rates = program_of(system.model, *(flow.rate for flow in births))
    counted = frozenset(kinds[name] for name in totals)
    return RuleSet(tuple(rules), program, follows_states, counted, tuple(births), birth_rates)


_ONE_INTO_ANOTHER = "a flow there must turn one individual into another, or remove one"


def birth_error(flow: Flow) -> InputError:
    return _unsupported(flow, "it has a fixed set of nodes, so a rate of births must be 0")


def _unsupported(flow: Flow, reason: str) -> InputError:
    told = f"the network cannot run '{shorten(str(flow), 200)}': {reason}"
    return InputError(f"{told}. Change the flow, or use gillespie, binomial or ode.")


class _Expansion:
    """Writes rates as sums of products of at most two states. A sum of states may divide them, as a population."""

    def __init__(self, system: System) -> None:
        self.definitions: list[tuple[str, Expression]] = []  # of the coefficients in derived values
        self.populations: dict[Expression, Counter[str]] = {}  # the share of each state in them
        self._terms: dict[str, Terms | None] = {name: {(name,): ONE} for name in system.source.state_names}
        for name, definition in system.flow_rates.steps:
            if names_in(definition) & self._terms.keys():
                try:
                    self._terms[name] = {states: self._named(each) for states, each in self.of(definition).items()}
                except _Unsupported:
                    self._terms[name] = None

    def _named(self, coefficient: Expression) -> Expression:
        """So that derived values which build on each other do not multiply its size."""
        if not isinstance(coefficient, Call):
            return coefficient
        self.definitions.append((f"#coefficient{len(self.definitions)}", coefficient))
        return Name(self.definitions[-1][0])

    def of(self, node: Expression) -> Terms:
        if self._terms.keys().isdisjoint(names_in(node)):
            return {(): node}
        match node:
            case Name(name) if terms := self._terms[name]:
                return terms
            case Call("+", parts):
                return _summed([term for part in parts for term in self.of(part).items()])
            case Call("*", (first, *others)):
                terms = self.of(first)
                for other in map(self.of, others):
                    if max(map(len, terms)) + max(map(len, other)) > 2:
                        raise _Unsupported
                    terms = _summed([((*a, *b), product(x, y)) for a, x in terms.items() for b, y in other.items()])
                return terms
            case Call("^", (base, Number(2.0))):
                return self.of(call("*", base, base))
            case Call("/", (top, *bottoms)):
                for bottom in bottoms:
                    self._check_population(bottom)
                return {states: call("/", each, *bottoms) for states, each in self.of(top).items()}
        raise _Unsupported

    def _check_population(self, node: Expression) -> None:
        if set(terms := self.of(node)) != {()} and node not in self.populations:
            if any(len(states) != 1 for states in terms):
                raise _Unsupported
            # Coefficients that are not written alike may differ, so each gets a weight of its own.
            weights = {each: 1 + index**0.5 for index, each in enumerate(dict.fromkeys(terms.values()))}
            self.populations[node] = Counter({states[0]: weights[each] for states, each in terms.items()})


def _summed(terms: list[tuple[tuple[str, ...], Expression]]) -> Terms:
    parts = defaultdict(list)
    for states, coefficient in terms:
        parts[tuple(sorted(states))].append(coefficient)
    return {states: added(each) for states, each in parts.items()}
