"""Exact simulation of individuals who wait, on layers of contacts, with tracing.

A heap holds the next time at which each individual acts: the end of its wait, or else an attempt. Attempts come at a
rate that bounds the true one, and are accepted in proportion to that: Lewis and Shedler, Nav. Res. Logist. Q. 26
(1979). So nobody's entry changes when a neighbour's state does. All entries are drawn anew when a bound changes, which
is exact because attempts have no memory.

Each stay of each individual has a random stream of its own. So two variants give a person the same waits and contacts.
"""

from __future__ import annotations

import numpy as np

from ztui.compiler.jit import helper, kernel, prefetch
from ztui.engines.batch import BatchArrays
from ztui.engines.network.agents.bounds import fit_bounds, open_window, refresh
from ztui.engines.network.agents.moves import add_pending, log_infection, move
from ztui.engines.network.agents.tables import (
    INFECTING,
    MEETING,
    NO_FLOW,
    NO_LAYER,
    ON_OWN,
    Context,
    LayeredGraph,
    Log,
    People,
)
from ztui.engines.network.agents.tracing import start_tracing, trace
from ztui.engines.network.tables import NO_GROUP, NO_NODE
from ztui.engines.rng import exponential, substream, uniform
from ztui.engines.scalar_kernels import has_switched, load_run, store_run, write_rows
from ztui.engines.waiting import draw_wait, push, remove
from ztui.results import Array

# Why the kernel has returned.
PAUSED, NEEDS_ROOM, HAS_BAD_RATE, HAS_BAD_WAIT = range(4)
_SLACK = 1.25  # of a bound over a rate that changes often
_KINDS = 1024  # more than there can be


@helper
def _rate_in_layer(node: int, channel: int, layer: int, graph: LayeredGraph, people: People, kinds: int) -> float:
    """Return the rate of a node's attempts along its edges in one layer."""
    start, end = graph.ranges[node, layer, 0], graph.ranges[node, layer, 1]
    rate = people.bounds[channel * kinds + people.kinds[node]] * people.bounds[3 * kinds + layer]
    if channel == INFECTING:
        strength = graph.by_risk[end] - graph.by_risk[start] if len(graph.by_risk) else end - start
        return rate * strength * people.individuals[node].infectiousness
    return rate * (graph.by_weight[end] - graph.by_weight[start] if len(graph.by_weight) else end - start)


@helper
def _rate_of(node: int, graph: LayeredGraph, people: People, kinds: int) -> float:
    """Return the rate of all a node's attempts."""
    kind = people.kinds[node]
    total = people.bounds[kind]
    for channel in range(INFECTING, MEETING + 1):
        if people.bounds[channel * kinds + kind] > 0:
            for layer in range(graph.ranges.shape[1]):
                total += _rate_in_layer(node, channel, layer, graph, people, kinds)
    return total


@helper
def _schedule(t: float, node: int, context: Context) -> bool:
    """Put a node's next action in the heap. One that is new in its state draws its wait. Return False if it cannot."""
    rules, waits, _, graph, people, _, rates = context
    individual = people.individuals[node]
    counters = people.counters[0]
    kind = people.kinds[node]
    if individual.is_new:
        individual.is_new = False
        individual.stream = substream(counters.origin, node, _KINDS * individual.moves + kind)
        individual.due = np.inf
        if waits.starts[kind] < waits.starts[kind + 1]:
            individual.stream, individual.wait, length = draw_wait(individual.stream, kind, waits, rates.outputs)
            if not length >= 0:
                return False
            individual.due = t + length
    time = individual.due
    rate = _rate_of(node, graph, people, rules.group_of.shape[1])
    if rate > 0:
        individual.stream, hazard = exponential(individual.stream)
        time = min(time, t + hazard / rate)
    if time != individual.next and time < np.inf:
        counters.queued = push(people.times, people.items, 0, counters.queued, time, node)
    individual.next = time
    return True


@helper
def _neighbour_at(share: float, start: int, end: int, running_sum: Array, graph: LayeredGraph) -> int:
    """Return the neighbour at this share of the way from the stub `start` to `end`, each as long as it weighs."""
    if not len(running_sum):
        return graph.neighbours[start + min(int(share * (end - start)), end - start - 1)]
    x = running_sum[start] + share * (running_sum[end] - running_sum[start])
    while end - start > 1:
        middle = (start + end) // 2
        if running_sum[middle] <= x:
            start = middle
        else:
            end = middle
    return graph.neighbours[start]


@helper
def _choose_edge(x: float, node: int, graph: LayeredGraph, people: People, kinds: int) -> tuple[int, int, int]:
    """Return the channel, the layer and the neighbour that lie at x along the rates of a node's attempts on edges."""
    for channel in range(INFECTING, MEETING + 1):
        for layer in range(graph.ranges.shape[1]):
            rate = _rate_in_layer(node, channel, layer, graph, people, kinds)
            if x < rate:
                start, end = graph.ranges[node, layer, 0], graph.ranges[node, layer, 1]
                running_sum = graph.by_risk if channel == INFECTING else graph.by_weight
                return channel, layer, _neighbour_at(x / rate, start, end, running_sum, graph)
            x -= rate
    return MEETING, 0, node  # rounding has passed them all


@helper
def _attempt(node: int, context: Context) -> tuple[int, int, int, int]:
    """Return the flow that an attempt brings about or NO_FLOW, who takes it, who causes that, and in which layer."""
    rules, _, _, graph, people, _, rates = context
    individual = people.individuals[node]
    kinds = rules.group_of.shape[1]
    kind = people.kinds[node]
    individual.stream, where = uniform(individual.stream)
    individual.stream, u = uniform(individual.stream)
    x = where * _rate_of(node, graph, people, kinds) - people.bounds[kind]
    if x < 0:
        group, layer, other = rules.group_of[ON_OWN, kind, 0], NO_LAYER, NO_NODE
        threshold = u * people.bounds[kind]
    else:
        channel, layer, other = _choose_edge(x, node, graph, people, kinds)
        group = NO_GROUP if other == node else rules.group_of[channel, kind, people.kinds[other]]
        weight = rates.outputs[rules.first_weight + layer]
        threshold = u * people.bounds[channel * kinds + kind] * people.bounds[3 * kinds + layer] / weight
    if group != NO_GROUP:
        for rule in range(rules.starts[group], rules.starts[group + 1]):
            threshold -= rates.of_rules[rule]
            if threshold < 0 and rules.moves_neighbour[rule]:
                return rules.flow[rule], other, node, layer
            if threshold < 0:
                return rules.flow[rule], node, other, layer
    return NO_FLOW, node, other, layer


@helper
def _act(t: float, item: int, context: Context, log: Log) -> bool:
    """Carry out an entry of the heap that is due now. Return False if a value of tracing is impossible."""
    rules, _, tracings, _, people, point, _ = context
    nodes = len(people.kinds)
    if item >= nodes:
        return trace(item % nodes, item // nodes - 1, context)
    individual = people.individuals[item]
    if individual.next != t:
        return True
    individual.next = np.inf
    if individual.due <= t:
        flow, mover, source, layer = individual.wait, item, NO_NODE, NO_LAYER
    else:
        flow, mover, source, layer = _attempt(item, context)
    if flow == NO_FLOW or mover != item:
        add_pending(item, people)
    if flow == NO_FLOW:
        return True
    move(mover, flow, rules, people, point)
    if rules.is_infection[flow]:
        log_infection(t, source, mover, layer, people, log)
    is_sound = True
    for tracing in range(len(tracings.is_on)):
        if tracings.is_on[tracing, flow]:
            is_sound &= start_tracing(t, mover, tracing, context)
    return is_sound


@kernel
def advance(
    batch: BatchArrays, run: int, context: Context, log: Log, longest_step: float, budget: int, rows: int
) -> tuple[int, int]:
    """Take a run towards its stop, for about `budget` steps and `rows` rows. Return the budget left, and an outcome.

    `longest_step` is 0 unless the rates depend on t. It is then the length of the windows over which they are bounded.
    """
    rules, _, tracings, graph, people, point, rates = context
    load_run(point, batch, run)
    t = batch.t[run]
    stop = batch.stop[run]
    filled = batch.filled[run]
    counters = people.counters[0]
    slack = _SLACK if rules.is_varying or longest_step else 1.0
    outcome = PAUSED
    is_stale = True
    while True:
        if is_stale:
            if not refresh(t, context):
                outcome = HAS_BAD_RATE
                break
            opens_window = longest_step > 0 and counters.window_end <= t < stop
            opens_window = opens_window and not has_switched(rates.watched, batch, run)
            if opens_window:
                counters.window_end = open_window(t, min(t + longest_step, stop), batch, run, context)
            needed = rates.greatest if opens_window else rates.needed
            fit_bounds(needed, slack, opens_window or not longest_step, people, rules.group_of.shape[1])
            budget -= len(rules.flow) // 16
            is_stale = False
        most_queued = counters.queued + counters.pending + len(tracings.is_on)
        if most_queued > len(people.times) or counters.logged == len(log.times):
            outcome = NEEDS_ROOM
            break
        budget -= counters.pending
        while counters.pending and outcome == PAUSED:
            counters.pending -= 1
            if not _schedule(t, people.pending[counters.pending], context):
                outcome = HAS_BAD_WAIT
        if outcome != PAUSED or (t < stop and has_switched(rates.watched, batch, run)):
            counters.window_end = t
            break
        earliest = people.times[0] if counters.queued else np.inf
        if earliest <= t:
            item = people.items[0]
            counters.queued = remove(people.times, people.items, 0, counters.queued, 0)
            for entry in range(3):  # the next to act are among these, and in a large town each would wait for memory
                prefetch(people.individuals, people.items[entry])
                prefetch(graph.ranges, people.items[entry])
            if not _act(t, item, context, log):
                outcome = HAS_BAD_WAIT
                break
            is_stale = rules.is_varying
        elif t >= stop or budget <= 0 or filled >= batch.filled[run] + rows:
            break
        else:
            t = min(earliest, counters.window_end if longest_step else stop, stop)
            filled = write_rows(batch, run, filled, t, point.y)
            is_stale = longest_step > 0
            budget -= 1
    store_run(point, batch, run, t, filled)
    return budget, outcome
