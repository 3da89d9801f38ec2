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
    return [_rule(system, flow, rate) for flow, rate in zip(system.source.flows, system.flow_rates.outputs)]


def _rule(system: System, flow: Flow, rate: Expression) -> Rule:
    names = system.model.state_names
    lost, gained = ([name for name, change in flow.change.items() if change == sign] for sign in (-1, 1))
    if len(lost) != 1 or len(gained) > 1 or len(lost) + len(gained) != len(flow.change):
        raise _unsupported(flow, "a flow there must turn one individual into another, or remove one")
    factors = _factors(rate, dict(system.flow_rates.definitions))
    actors = [factor.name for factor in factors if isinstance(factor, Name) and factor.name in names]
    constant = product(*(factor for factor in factors if not (isinstance(factor, Name) and factor.name in names)))
    if totals := names_in(rate) & system.source.grouped.keys() & {*system.source.compartments}:
        raise _unsupported(flow, f"{min(totals)} is a total, and a neighbour is of one member. Write a flow for each")
    if lost[0] not in actors or len(actors) > 2 or reach(system.flow_rates.definitions, constant) & {"t", *names}:
        raise _unsupported(flow, f"its rate must be k * {lost[0]}, or k * {lost[0]} * another state, with k constant")
    actors.remove(lost[0])
    new = names.index(gained[0]) if gained else len(names)
    return Rule(names.index(lost[0]), new, names.index(actors[0]) if actors else ALONE, constant)


def _factors(rate: Expression, derived: dict[str, Expression]) -> list[Expression]:
    """The factors of a product, looking through derived values, to a limit of MAX_FACTOR_NODES."""
    factors, pending = [], [rate]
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
