"""The arrays that the network's kernel works on: the rules, the graph, the nodes, the rates and the log."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System
from ztui.engines.network.rules import ALONE, rules_of
from ztui.engines.stochastic.flow_tables import change_tables
from ztui.results import Array

NO_GROUP = NO_NODE = NEVER_INFECTED = -1
LOOK_AHEAD = 64  # attempts
# What a run carries from one time slice to the next.
COUNTERS = np.dtype(
    [
        ("steps", "i8"),  # until the owners are chosen again
        ("logged", "i8"),  # lines in the log
        ("attempts", "u8"),  # counts on from a random start, and gives each attempt its own stream
    ]
)


class Rules(NamedTuple):
    """The rules as tables, sorted by group: those of one kind on its own, or those of one pair of kinds."""

    code: int  # the address of the code that fills `Rates.outputs`
    is_varying: bool  # its outputs may change with the states
    old: Array  # [rule]
    new: Array  # [rule]
    flow: Array  # [rule]
    is_infection: Array  # [rule]
    place: Array  # [rule]: of its k among the outputs
    starts: Array  # [group + 1]: its first rule, and where the last group ends
    sides: Array  # [group, 2]: its kinds, of which the second may be ALONE
    group_of: Array  # [kind, kind]; the last column is for a kind on its own
    targets: Array  # [flow, column], as in `change_tables`
    changes: Array


class Adjacency(NamedTuple):
    """A graph in compressed sparse rows. A node's strength is its degree, or the sum of its weights."""

    starts: Array  # [node + 1]
    neighbours: Array  # [stub]
    cumulative: Array  # [stub]: the node's weights up to and including this one's; empty if there are no weights
    tiers: Array  # [node]
    caps: Array  # [tier]: a whole number that no strength in it is above
    scale: float  # of a k along an edge: the number of nodes over their mean strength


class Nodes(NamedTuple):
    """The state of each node of one run, and the lists from which nodes are drawn."""

    kinds: Array  # [node]
    order: Array  # [position]: the nodes, by tier and then by kind
    positions: Array  # [node]
    bounds: Array  # [tier, kind + 1]: where each kind starts in `order`
    stubs: Array  # [kind]: the sum of its nodes' caps
    owners: Array  # [group]: the kind from which its contacts are tried
    secondary: Array  # [node]: how many it has infected since it last was, or NEVER_INFECTED
    histogram: Array  # [count]: of `secondary`, for those who were then infected again; the last is for any more
    counters: Array  # [1], of COUNTERS


class Rates(NamedTuple):
    """The rates of one run as it now stands. A rule's k is the factor of its rate that is no state."""

    outputs: Array  # the watched values, and then each k
    watched: Array  # a view of `outputs`
    of_rules: Array  # [rule]: for a node, or along an edge
    alone: Array  # [kind]: the sum over its own rules
    envelope: Array  # [kind]: the greatest sum over the rules of a pair that it owns
    is_bad: Array  # [1]: some k is negative or undefined
    foreseen: Array  # [2, LOOK_AHEAD]: room for the kernel's `_look_ahead`


class Log(NamedTuple):
    """Infections, or room for the kernel to record them. It has no room if they are not to be logged."""

    times: Array  # [infection]
    entries: Array  # [infection, 3]: the source, the target and its new kind


def empty_rates(watched_count: int, rule_count: int, kind_count: int) -> Rates:
    """Return rates of zero, for the kernel to fill."""
    outputs = np.zeros(watched_count + rule_count)
    return Rates(
        outputs=outputs,
        watched=outputs[:watched_count],
        of_rules=np.zeros(rule_count),
        alone=np.zeros(kind_count),
        envelope=np.zeros(kind_count),
        is_bad=np.zeros(1, bool),
        foreseen=np.zeros((2, LOOK_AHEAD)),
    )


class CompiledRules(NamedTuple):
    """The rules' tables, with the code whose address they hold. The address is valid only while `code` lives."""

    code: Native
    rules: Rules


@lru_cache(maxsize=16)
def compiled_rules(system: System) -> CompiledRules:
    """Compile the constants of a model's rules, and lay the rules out as tables."""
    rule_set = rules_of(system)
    rows = [(rule.old, rule.new, rule.partner, rule.flow, rule.is_infection) for rule in rule_set.rules]
    old, new, partner, flow, is_infection = np.array(rows).T
    pairs = np.column_stack([np.maximum(old, partner), np.minimum(old, partner)])
    sides, groups = np.unique(pairs, axis=0, return_inverse=True)
    order = np.argsort(groups, kind="stable")
    code = native(rule_set.constants, 1)
    watched_count = len(system.watched.outputs)
    targets, changes = change_tables(system.model)
    rules = Rules(
        code=code.address,
        is_varying=rule_set.follows_states or watched_count > 0,
        old=old[order],
        new=new[order],
        flow=flow[order],
        is_infection=is_infection[order],
        place=watched_count + order,
        starts=np.append(0, np.bincount(groups).cumsum()),
        sides=sides,
        group_of=_group_table(sides, kind_count=len(system.source.states) + 1),
        targets=targets,
        changes=changes,
    )
    return CompiledRules(code, rules)


def _group_table(sides: Array, kind_count: int) -> Array:
    group_of = np.full((kind_count, kind_count + 1), NO_GROUP, np.int32)
    for group, (kind, other) in enumerate(sides.tolist()):
        group_of[kind, other] = group
        if other != ALONE:
            group_of[other, kind] = group
    return group_of
