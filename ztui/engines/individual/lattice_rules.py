"""Reads a model's flows as rules for individuals on a grid."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.compiler.autodiff import product
from ztui.compiler.lowering import System
from ztui.model.errors import InputError
from ztui.model.expressions import ONE, Call, Expression, Name, Number, call, names_in, reach
from ztui.model.flows import Flow

ALONE = -1  # as a rule's partner
MAX_FACTOR_NODES = 200  # derived values that square each other would otherwise take exponential time


@dataclass(frozen=True)
class Rule:
    """An individual of kind `old` becomes `new`: on its own, or once for each neighbour of kind `partner`.

    Kinds are indices of states. The one past the last is an empty site.
    """

    old: int
    new: int
    partner: int
    constant: Expression


def rules_of(system: System) -> list[Rule]:
    """Return a rule for each flow. Raises InputError for a flow that the lattice cannot run."""
    return [_rule(system, flow, rate) for flow, rate in zip(system.source.flows, system.flow_rates.outputs)]


def _rule(system: System, flow: Flow, rate: Expression) -> Rule:
    names = system.model.state_names
    lost = [name for name, change in flow.change.items() if change == -1]
    gained = [name for name, change in flow.change.items() if change == 1]
    if len(lost) != 1 or len(gained) > 1 or len(lost) + len(gained) != len(flow.change):
        raise _unsupported(flow, "a flow there must turn one individual into another, or remove one")
    source = lost[0]
    states: list[str] = []
    other_factors: list[Expression] = []
    for factor in _factors(rate, dict(system.flow_rates.definitions)):
        if isinstance(factor, Name) and factor.name in names:
            states.append(factor.name)
        else:
            other_factors.append(factor)
    constant = product(*other_factors)

    totals = names_in(rate) & system.source.grouped.keys() & set(system.source.compartments)
    if totals:
        raise _unsupported(flow, f"{min(totals)} is a total, and a neighbour is of one member. Write a flow for each")
    is_constant = reach(system.flow_rates.definitions, constant).isdisjoint({"t", *names})
    if source not in states or len(states) > 2 or not is_constant:
        raise _unsupported(flow, f"its rate must be k * {source}, or k * {source} * another state, with k constant")
    states.remove(source)
    new = names.index(gained[0]) if gained else len(names)
    partner = names.index(states[0]) if states else ALONE
    return Rule(names.index(source), new, partner, constant)


def _factors(rate: Expression, derived: dict[str, Expression]) -> list[Expression]:
    """Return the factors of a product, looking through derived values, to a limit of MAX_FACTOR_NODES."""
    factors = []
    pending = [rate]
    for _ in range(MAX_FACTOR_NODES):
        if not pending:
            break
        node = pending.pop()
        if isinstance(node, Name) and node.name in derived:
            pending.append(derived[node.name])
        elif isinstance(node, Call) and node.function == "*":
            pending += reversed(node.arguments)
        elif isinstance(node, Call) and node.function == "^" and node.arguments[1] == Number(2.0):
            pending += [node.arguments[0]] * 2
        elif isinstance(node, Call) and node.function == "/" and node.arguments[0] != ONE:
            pending += [call("/", ONE, node.arguments[1]), node.arguments[0]]
        else:
            factors.append(node)
    return factors + pending[::-1]


def _unsupported(flow: Flow, reason: str) -> InputError:
    return InputError(f"the lattice cannot run '{flow}': {reason}. Change the flow, or use network or gillespie.")
