"""Exact simulation on a network by thinning: Cota and Ferreira, Comput. Phys. Commun. 219 (2017).

A contact is tried along a random edge of a kind of node, at a rate that bounds the true one, and comes to nothing
unless the neighbour suits a rule. So no list of edges is kept up, and an event's work does not grow with the degree.
Each pair of kinds is tried from the side that has fewer edges. Nodes are listed by tier of degree, and within that by
kind, so that one can be drawn in proportion to its degree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import call_native, helper, kernel, leading_zeros
from ztui.engines.batch import FAILED, BatchArrays
from ztui.engines.hazard import hazard_integrator
from ztui.engines.network.rules import ALONE
from ztui.engines.rng import GOLDEN, Draws, Stream, exponential, uniform
from ztui.engines.scalar_kernels import Point, has_switched, load_run, store_run, write_rows
from ztui.results import Array

NO_GROUP = NO_NODE = NEVER_INFECTED = -1
# What a run keeps between time slices. `attempts` counts on from a random start, and gives each one its own stream.
COUNTERS = np.dtype([("steps", "i8"), ("logged", "i8"), ("attempts", "u8")])
LOOK_AHEAD = 64  # attempts
_CACHED_STUBS = 2_000_000  # a smaller graph stays in the processor's cache
_ATTEMPT_SPACING = np.uint64(257 * int(GOLDEN) % 2**64)  # of their streams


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
    """Where one run stands."""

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
    outputs: Array  # the watched values, and then each k
    watched: Array  # a view of `outputs`
    of_rules: Array  # [rule]: for a node, or along an edge
    alone: Array  # [kind]: the sum over its own rules
    envelope: Array  # [kind]: the greatest sum over the rules of a pair that it owns
    is_bad: Array  # [1]
    foreseen: Array  # [2, LOOK_AHEAD]: room for `_look_ahead`


class Log(NamedTuple):
    """Room for infections. It has none where they are not to be listed."""

    times: Array
    entries: Array  # [infection, 3]: the source, the target and its new kind


@kernel
def fill_adjacency(ends: Array, weights: Array, starts: Array, neighbours: Array, cumulative: Array) -> None:
    """`starts` comes as zeros, with one entry more than it ends with."""
    for side in range(2):
        for edge in range(ends.shape[1]):
            starts[ends[side, edge] + 2] += 1
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    for side in range(2):
        for edge in range(ends.shape[1]):
            stub = starts[ends[side, edge] + 1]
            starts[ends[side, edge] + 1], neighbours[stub] = stub + 1, ends[1 - side, edge]
            if len(cumulative):
                cumulative[stub] = weights[edge]
    for node in range(len(starts) - 2 if len(cumulative) else 0):
        for stub in range(starts[node] + 1, starts[node + 1]):
            cumulative[stub] += cumulative[stub - 1]


Context = tuple[Rules, Adjacency, Nodes, Point, Rates]


@helper
def _refresh(t: float, context: Context) -> None:
    """Work out the rates at time t."""
    rules, graph, nodes, point, rates = context
    point.t[0] = t
    call_native(rules.code, point.t, point.y, point.p, rates.outputs)
    for kind in range(len(rates.alone)):
        rates.alone[kind] = rates.envelope[kind] = 0.0
    for group in range(len(rules.sides)):
        kind, partner, total = rules.sides[group, 0], rules.sides[group, 1], 0.0
        for rule in range(rules.starts[group], rules.starts[group + 1]):
            k = rates.outputs[rules.place[rule]]
            if not 0 <= k < np.inf:  # as it may be over a population that is empty
                rates.is_bad[0] |= k < 0 or not (
                    rules.is_varying and point.y[kind] * point.y[kind if partner == ALONE else partner] == 0
                )
                k = 0.0
            rates.of_rules[rule] = k if partner == ALONE else k * graph.scale
            total += rates.of_rules[rule]
        if partner == ALONE:
            rates.alone[kind] = total
        else:
            rates.envelope[nodes.owners[group]] = max(rates.envelope[nodes.owners[group]], total)


@helper
def _total(context: Context) -> float:
    _, _, nodes, point, rates = context
    total = 0.0
    for kind in range(len(rates.alone)):
        total += rates.alone[kind] * point.y[kind] + rates.envelope[kind] * nodes.stubs[kind]
    return total


@helper
def _total_at(t: float, context: Context) -> float:
    _refresh(t, context)
    return _total(context)


_integrate_hazard = hazard_integrator(_total_at)


@helper
def _choose(attempt: np.uint64, total: float, context: Context) -> tuple[Stream, int, int, float]:
    """Draw what a numbered attempt tries: its stream, the node's kind, its position, and a place along its edges.

    The place is -1 for a node on its own, and the position is NO_NODE where rounding has passed them all.
    """
    _, graph, nodes, point, rates = context
    stream, u = uniform(attempt * _ATTEMPT_SPACING)
    x = u * total
    for kind in range(len(rates.alone)):
        contacts = rates.envelope[kind] * nodes.stubs[kind]
        if x >= contacts + rates.alone[kind] * point.y[kind]:
            x -= contacts + rates.alone[kind] * point.y[kind]
            continue
        is_contact = x < contacts
        x = x / rates.envelope[kind] if is_contact else (x - contacts) / rates.alone[kind]
        tier, passed = 0, 0.0
        for each in range(len(graph.caps)):  # counted, not searched: a branch here could not be predicted
            passed += (nodes.bounds[each, kind + 1] - nodes.bounds[each, kind]) * (
                graph.caps[each] if is_contact else 1.0
            )
            tier += passed <= x
        if tier < len(graph.caps) and x >= 0:
            stream, u = uniform(stream)
            stream, position = _among(stream, nodes.bounds[tier, kind], nodes.bounds[tier, kind + 1])
            return stream, kind, position, u * graph.caps[tier] if is_contact else -1.0
        break
    return stream, 0, NO_NODE, -1.0


@helper
def _among(stream: Stream, first: int, end: int) -> tuple[Stream, int]:
    """An even draw from a range. It nearly always stays the same if the ends move a little, so it can be foreseen."""
    mask = (2 << (63 - leading_zeros(end - first))) - 1
    while True:
        stream, u = uniform(stream)
        position = first + ((int(u * 2.0**40) - first) & mask)
        if position < end:
            return stream, position


@helper
def _look_ahead(attempt: np.uint64, total: float, context: Context) -> None:
    """Read what the next attempts are likely to, all at once, so that their waits for memory overlap."""
    _, graph, nodes, _, rates = context
    found, along = rates.foreseen[0], rates.foreseen[1]
    for index in range(LOOK_AHEAD):
        _, _, found[index], along[index] = _choose(attempt + np.uint64(index), total, context)
    for index in range(LOOK_AHEAD):
        found[index] = nodes.order[int(found[index])]
    for index in range(LOOK_AHEAD):
        node = int(found[index])
        along[index] = graph.starts[node] + along[index] if along[index] >= 0 else -1.0
        found[index] = node + (nodes.secondary[node] < NEVER_INFECTED)
    for index in range(LOOK_AHEAD):
        other = graph.neighbours[min(int(along[index]), len(graph.neighbours) - 1)]
        found[index] = other if along[index] >= 0 else found[index]
    for index in range(LOOK_AHEAD):
        node = int(found[index])
        along[index] = nodes.kinds[node] + graph.tiers[node] + nodes.positions[node] + nodes.secondary[node]


@helper
def _neighbour_at(x: float, node: int, graph: Adjacency) -> int:
    """The neighbour that lies at x along the node's edges, each as long as its weight; or NO_NODE past them."""
    low, end = np.int64(graph.starts[node]), np.int64(graph.starts[node + 1])
    if len(graph.cumulative):
        high = end
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if graph.cumulative[middle] <= x else (low, middle)
    else:
        low += int(x)
    return graph.neighbours[low] if low < end else NO_NODE


@helper
def _move(node: int, old: int, new: int, graph: Adjacency, nodes: Nodes) -> None:
    """Give a node another kind. It changes places with the node at the near end of each kind that it passes."""
    tier, gap = graph.tiers[node], nodes.positions[node]
    direction = 1 if new > old else -1
    for kind in range(old, new, direction):
        bound = kind + (new > old)
        edge = nodes.bounds[tier, bound] - (new > old)
        nodes.bounds[tier, bound] -= direction
        if edge != gap:
            nodes.order[gap] = other = nodes.order[edge]
            nodes.positions[other], gap = gap, edge
    nodes.order[gap], nodes.positions[node], nodes.kinds[node] = node, gap, new
    nodes.stubs[old] -= graph.caps[tier]
    nodes.stubs[new] += graph.caps[tier]


@helper
def _infect(t: float, source: int, node: int, kind: int, nodes: Nodes, log: Log) -> None:
    if nodes.secondary[node] != NEVER_INFECTED:
        nodes.histogram[min(nodes.secondary[node], len(nodes.histogram) - 1)] += 1
    nodes.secondary[node] = 0
    if source != NO_NODE:
        nodes.secondary[source] = max(nodes.secondary[source], 0) + 1
    if len(log.times):
        line = nodes.counters[0].logged
        log.times[line], log.entries[line, 0], log.entries[line, 1], log.entries[line, 2] = t, source, node, kind
        nodes.counters[0].logged = line + 1


@helper
def _attempt(t: float, total: float, attempt: np.uint64, context: Context, log: Log) -> bool:
    """Draw a node, and for a contact one of its edges. Apply a rule if one suits, and return whether one did."""
    rules, graph, nodes, point, rates = context
    stream, kind, position, along = _choose(attempt, total, context)
    node, is_contact = nodes.order[position], along >= 0
    other = _neighbour_at(along, node, graph) if is_contact else NO_NODE
    if position == NO_NODE or (is_contact and other == NO_NODE):
        return False
    group = rules.group_of[kind, nodes.kinds[other] if is_contact else ALONE]
    if group == NO_GROUP or (is_contact and nodes.owners[group] != kind):
        return False
    x = uniform(stream)[1] * (rates.envelope[kind] if is_contact else rates.alone[kind])
    for rule in range(rules.starts[group], rules.starts[group + 1]):
        x -= rates.of_rules[rule]
        if x < 0:
            node, other = (node, other) if rules.old[rule] == kind else (other, node)
            _move(node, rules.old[rule], rules.new[rule], graph, nodes)
            for column in range(rules.targets.shape[1]):
                point.y[rules.targets[rules.flow[rule], column]] += rules.changes[rules.flow[rule], column]
            if rules.is_infection[rule]:
                _infect(t, other, node, rules.new[rule], nodes, log)
            return True
    return False


@kernel
def advance(
    batch: BatchArrays, run: int, context: Context, draws: Draws, log: Log, longest_step: float, budget: int, rows: int
) -> int:
    """Take a run towards its stop, for at most `budget` steps and `rows` rows, and return the budget that is left.

    `longest_step` is 0 unless the rates depend on t.
    """
    rules, graph, nodes, point, rates = context
    load_run(point, batch, run)
    t = batch.t[run]
    stop = batch.stop[run]
    filled = batch.filled[run]
    counters = nodes.counters[0]
    stream, hazard = draws.streams[run], draws.hazards[run]
    if hazard < 0:
        stream, hazard = exponential(stream)
    is_stale = True
    while budget > 0 and t < stop and filled < batch.filled[run] + rows and counters.logged < max(len(log.times), 1):
        if counters.steps <= 0:
            for group in range(len(rules.sides)):
                kind, partner = rules.sides[group, 0], rules.sides[group, 1]
                nodes.owners[group] = partner if partner != ALONE and nodes.stubs[partner] < nodes.stubs[kind] else kind
            counters.steps, is_stale = 32 + 4 * len(rules.sides), True
        if is_stale or longest_step:
            _refresh(t, context)
            budget -= len(rules.old) // 8
            if has_switched(rates.watched, batch, run):
                break
            if rates.is_bad[0]:
                batch.status[run] = FAILED
                break
        budget, counters.steps, total = budget - 1, counters.steps - 1, _total(context)
        if longest_step:
            end = min(t + longest_step, stop)
            t, hazard = _integrate_hazard(t, end, total, hazard, context, rates.watched, batch, run)
            total, budget = _total_at(t, context), budget - 8
            fires = hazard == 0 and total > 0
        else:
            fires = t + hazard / total < stop
            t, hazard = (t + hazard / total, 0.0) if fires else (stop, max(hazard - (stop - t) * total, 0.0))
        filled, is_stale = write_rows(batch, run, filled, t, point.y), False
        if fires:
            counters.attempts += np.uint64(1)
            if counters.attempts % np.uint64(LOOK_AHEAD) == 0 and len(graph.neighbours) > _CACHED_STUBS:
                _look_ahead(counters.attempts, total, context)
            has_acted = _attempt(t, total, counters.attempts, context, log)
            stream, hazard = exponential(stream)
            is_stale = has_acted and rules.is_varying
    store_run(point, batch, run, t, filled)
    draws.streams[run], draws.hazards[run] = stream, hazard
    return budget
