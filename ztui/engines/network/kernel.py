"""Exact simulation on a network by thinning: Cota and Ferreira, Comput. Phys. Commun. 219 (2017).

A contact is tried along a random edge of a kind of node, at a rate that bounds the true one, and comes to nothing
unless the neighbour suits a rule. So no list of edges is maintained, and an event's work does not grow with the degree.
Each pair of kinds is tried from the side that has fewer edges. Nodes are listed by tier of degree, and within that by
kind, so that one can be drawn in proportion to its degree.
"""

from __future__ import annotations

import numpy as np

from ztui.compiler.jit import call_native, helper, kernel, leading_zeros
from ztui.engines.batch import FAILED, BatchArrays
from ztui.engines.hazard import hazard_integrator, wait_at_constant_rate
from ztui.engines.network.rules import ALONE
from ztui.engines.network.tables import (
    LOOK_AHEAD,
    NEVER_INFECTED,
    NO_GROUP,
    NO_NODE,
    Adjacency,
    Log,
    Nodes,
    Rates,
    Rules,
)
from ztui.engines.rng import GOLDEN, Draws, Stream, exponential, uniform
from ztui.engines.scalar_kernels import Point, has_switched, load_run, store_run, write_rows
from ztui.results import Array

_CACHED_STUBS = 2_000_000  # a smaller graph stays in the processor's cache
_ATTEMPT_SPACING = np.uint64(257 * int(GOLDEN) % 2**64)  # of their streams


@kernel
def fill_adjacency(ends: Array, weights: Array, starts: Array, neighbours: Array, cumulative: Array) -> None:
    """Fill the arrays of an `Adjacency` from the `ends` [2, edge] and `weights` [edge, or none] of a graph.

    `starts` must come as zeros, with one spare entry at its end.
    """
    for side in range(2):
        for edge in range(ends.shape[1]):
            starts[ends[side, edge] + 2] += 1
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    for side in range(2):
        for edge in range(ends.shape[1]):
            stub = starts[ends[side, edge] + 1]
            starts[ends[side, edge] + 1] = stub + 1
            neighbours[stub] = ends[1 - side, edge]
            if len(cumulative):
                cumulative[stub] = weights[edge]
    if len(cumulative):
        for node in range(len(starts) - 2):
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
        kind, partner = rules.sides[group, 0], rules.sides[group, 1]
        total = 0.0
        for rule in range(rules.starts[group], rules.starts[group + 1]):
            k = rates.outputs[rules.place[rule]]
            if not 0 <= k < np.inf:  # as it may be over a population that is empty
                other = kind if partner == ALONE else partner
                acts_on_nobody = rules.is_varying and point.y[kind] * point.y[other] == 0
                rates.is_bad[0] |= k < 0 or not acts_on_nobody
                k = 0.0
            rates.of_rules[rule] = k if partner == ALONE else k * graph.scale
            total += rates.of_rules[rule]
        if partner == ALONE:
            rates.alone[kind] = total
        else:
            owner = nodes.owners[group]
            rates.envelope[owner] = max(rates.envelope[owner], total)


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
        attempts = contacts + rates.alone[kind] * point.y[kind]
        if x >= attempts:
            x -= attempts
            continue
        is_contact = x < contacts
        x = x / rates.envelope[kind] if is_contact else (x - contacts) / rates.alone[kind]
        tier = 0
        passed = 0.0
        for candidate in range(len(graph.caps)):  # counted, not searched: a branch here could not be predicted
            members = nodes.bounds[candidate, kind + 1] - nodes.bounds[candidate, kind]
            passed += members * (graph.caps[candidate] if is_contact else 1.0)
            tier += passed <= x
        if tier < len(graph.caps) and x >= 0:
            stream, u = uniform(stream)
            stream, position = _among(stream, nodes.bounds[tier, kind], nodes.bounds[tier, kind + 1])
            along = u * graph.caps[tier] if is_contact else -1.0
            return stream, kind, position, along
        break
    return stream, 0, NO_NODE, -1.0


@helper
def _among(stream: Stream, first: int, end: int) -> tuple[Stream, int]:
    """Draw uniformly from a range. The draw seldom changes if the ends move a little, so it can be foreseen."""
    mask = (2 << (63 - leading_zeros(end - first))) - 1
    while True:
        stream, u = uniform(stream)
        position = first + ((int(u * 2.0**40) - first) & mask)
        if position < end:
            return stream, position


@helper
def _look_ahead(attempt: np.uint64, total: float, context: Context) -> None:
    """Load the memory that the next attempts are likely to read, all at once, so that the waits for it overlap.

    Nothing uses the results. They are stored only so that the compiler does not drop the loads.
    """
    _, graph, nodes, _, rates = context
    chosen, along = rates.foreseen[0], rates.foreseen[1]
    for index in range(LOOK_AHEAD):
        _, _, chosen[index], along[index] = _choose(attempt + np.uint64(index), total, context)
    for index in range(LOOK_AHEAD):  # the node at each position
        chosen[index] = nodes.order[int(chosen[index])]
    for index in range(LOOK_AHEAD):  # its stub
        node = int(chosen[index])
        along[index] = graph.starts[node] + along[index] if along[index] >= 0 else -1.0
        chosen[index] = node + (nodes.secondary[node] < NEVER_INFECTED)  # adds 0, but loads `secondary`
    for index in range(LOOK_AHEAD):  # the neighbour at that stub
        other = graph.neighbours[min(int(along[index]), len(graph.neighbours) - 1)]
        chosen[index] = other if along[index] >= 0 else chosen[index]
    for index in range(LOOK_AHEAD):  # all that a move would touch
        node = int(chosen[index])
        along[index] = nodes.kinds[node] + graph.tiers[node] + nodes.positions[node] + nodes.secondary[node]


@helper
def _neighbour_at(x: float, node: int, graph: Adjacency) -> int:
    """Return the neighbour that lies at x along the node's edges, each as long as its weight; or NO_NODE past them."""
    low, end = np.int64(graph.starts[node]), np.int64(graph.starts[node + 1])
    if len(graph.cumulative):
        high = end
        while low < high:
            middle = (low + high) // 2
            if graph.cumulative[middle] <= x:
                low = middle + 1
            else:
                high = middle
    else:
        low += int(x)
    return graph.neighbours[low] if low < end else NO_NODE


@helper
def _move(node: int, old: int, new: int, graph: Adjacency, nodes: Nodes) -> None:
    """Give a node another kind. It changes places with the node at the near end of each kind that it passes."""
    tier = graph.tiers[node]
    gap = nodes.positions[node]
    direction = 1 if new > old else -1
    offset = 1 if new > old else 0  # going up, it leaves a kind by the last place, which is before the next bound
    for kind in range(old, new, direction):
        bound = kind + offset
        border = nodes.bounds[tier, bound] - offset
        nodes.bounds[tier, bound] -= direction
        if border != gap:
            other = nodes.order[border]
            nodes.order[gap] = other
            nodes.positions[other] = gap
            gap = border
    nodes.order[gap] = node
    nodes.positions[node] = gap
    nodes.kinds[node] = new
    nodes.stubs[old] -= graph.caps[tier]
    nodes.stubs[new] += graph.caps[tier]


@helper
def _infect(t: float, source: int, node: int, kind: int, nodes: Nodes, log: Log) -> None:
    """Count an infection of `node` towards its source's secondary cases, and log it if there is a log."""
    if nodes.secondary[node] != NEVER_INFECTED:
        nodes.histogram[min(nodes.secondary[node], len(nodes.histogram) - 1)] += 1
    nodes.secondary[node] = 0
    if source != NO_NODE:
        nodes.secondary[source] = max(nodes.secondary[source], 0) + 1
    if len(log.times):
        line = nodes.counters[0].logged
        log.times[line] = t
        log.entries[line, 0] = source
        log.entries[line, 1] = node
        log.entries[line, 2] = kind
        nodes.counters[0].logged = line + 1


@helper
def _attempt(t: float, total: float, attempt: np.uint64, context: Context, log: Log) -> bool:
    """Draw a node, and for a contact one of its edges. Apply a rule if one suits, and return whether one did."""
    rules, graph, nodes, point, rates = context
    stream, kind, position, along = _choose(attempt, total, context)
    node = nodes.order[position]
    is_contact = along >= 0
    other = _neighbour_at(along, node, graph) if is_contact else NO_NODE
    if position == NO_NODE or (is_contact and other == NO_NODE):
        return False
    partner = nodes.kinds[other] if is_contact else ALONE
    group = rules.group_of[kind, partner]
    if group == NO_GROUP or (is_contact and nodes.owners[group] != kind):
        return False
    _, u = uniform(stream)
    x = u * (rates.envelope[kind] if is_contact else rates.alone[kind])
    for rule in range(rules.starts[group], rules.starts[group + 1]):
        x -= rates.of_rules[rule]
        if x < 0:
            if rules.old[rule] != kind:  # the rule acts on the neighbour
                node, other = other, node
            _move(node, rules.old[rule], rules.new[rule], graph, nodes)
            flow = rules.flow[rule]
            for column in range(rules.targets.shape[1]):
                point.y[rules.targets[flow, column]] += rules.changes[flow, column]
            if rules.is_infection[rule]:
                _infect(t, other, node, rules.new[rule], nodes, log)
            return True
    return False


@helper
def _choose_owners(rules: Rules, nodes: Nodes) -> None:
    """Let each pair of kinds be tried from the side that now has fewer edges."""
    for group in range(len(rules.sides)):
        kind, partner = rules.sides[group, 0], rules.sides[group, 1]
        partner_has_fewer = partner != ALONE and nodes.stubs[partner] < nodes.stubs[kind]
        nodes.owners[group] = partner if partner_has_fewer else kind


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
    stream = draws.streams[run]
    hazard = draws.hazards[run]
    if hazard < 0:
        stream, hazard = exponential(stream)
    is_stale = True
    while budget > 0 and t < stop and filled < batch.filled[run] + rows and counters.logged < max(len(log.times), 1):
        if counters.steps <= 0:
            _choose_owners(rules, nodes)
            counters.steps = 32 + 4 * len(rules.sides)
            is_stale = True
        if is_stale or longest_step:
            _refresh(t, context)
            budget -= len(rules.old) // 8
            if has_switched(rates.watched, batch, run):
                break
            if rates.is_bad[0]:
                batch.status[run] = FAILED
                break
        budget -= 1
        counters.steps = counters.steps - 1
        total = _total(context)
        if longest_step:
            end = min(t + longest_step, stop)
            t, hazard = _integrate_hazard(t, end, total, hazard, context, rates.watched, batch, run)
            total = _total_at(t, context)
            budget -= 8
            fires = hazard == 0 and total > 0
        else:
            t, hazard, fires = wait_at_constant_rate(t, stop, total, hazard)
        filled = write_rows(batch, run, filled, t, point.y)
        is_stale = False
        if fires:
            counters.attempts += np.uint64(1)
            if counters.attempts % np.uint64(LOOK_AHEAD) == 0 and len(graph.neighbours) > _CACHED_STUBS:
                _look_ahead(counters.attempts, total, context)
            has_acted = _attempt(t, total, counters.attempts, context, log)
            stream, hazard = exponential(stream)
            is_stale = has_acted and rules.is_varying
    store_run(point, batch, run, t, filled)
    draws.streams[run] = stream
    draws.hazards[run] = hazard
    return budget
