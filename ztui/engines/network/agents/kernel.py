"""Exact simulation of individuals who wait, on layers of contacts, with tracing.

A heap holds the next time at which each individual acts: the end of its wait, or else an attempt. Attempts come at a
rate that bounds the true one, and are accepted in proportion to that: Lewis and Shedler, Nav. Res. Logist. Q. 26
(1979). So nobody's entry changes when a neighbour's state does. All entries are drawn anew when a bound changes, which
is exact because attempts have no memory.

Each stay of each individual has a random stream of its own. So two variants give a person the same waits and contacts.
"""

from __future__ import annotations

import math

import numpy as np

from ztui.compiler.jit import call_native, helper, kernel, prefetch
from ztui.engines.batch import BatchArrays
from ztui.engines.network.agents.tables import (
    CAPACITY,
    DELAY,
    INFECTING,
    MEETING,
    NO_CASE,
    NO_FLOW,
    NO_LAYER,
    ON_OWN,
    REACH,
    LayeredGraph,
    Log,
    People,
    Rates,
    Rules,
    Tracings,
)
from ztui.engines.network.tables import NO_GROUP, NO_NODE
from ztui.engines.random_values import draw
from ztui.engines.rng import exponential, substream, uniform
from ztui.engines.scalar_kernels import Point, has_switched, load_run, store_run, write_rows
from ztui.engines.waiting import Waits, draw_wait, push, remove
from ztui.results import Array

# Why the kernel has returned.
PAUSED, NEEDS_ROOM, HAS_BAD_RATE, HAS_BAD_WAIT = range(4)
_SLACK = 1.25  # of a bound over a rate that changes often
_KINDS = 1024  # more than there can be

Context = tuple[Rules, Waits, Tracings, LayeredGraph, People, Point, Rates]


@helper
def _refresh(t: float, context: Context) -> bool:
    """Work out the rates at time t, and return whether they all have a meaning."""
    rules, _, _, graph, _, point, rates = context
    point.t[0] = t
    call_native(rules.code, point.t, point.y, point.p, rates.outputs)
    kinds = rules.group_of.shape[1]
    is_sound = True
    for index in range(3 * kinds):
        rates.needed[index] = 0.0
    for group in range(len(rules.groups)):
        channel, kind, other = rules.groups[group, 0], rules.groups[group, 1], rules.groups[group, 2]
        total = 0.0
        for rule in range(rules.starts[group], rules.starts[group + 1]):
            k = rates.outputs[rules.place[rule]]
            if not 0 <= k < np.inf:  # as it may be over a population that is empty
                acts_on_nobody = rules.is_varying and point.y[kind] * point.y[kind if channel == ON_OWN else other] == 0
                is_sound &= acts_on_nobody and not k < 0
                k = 0.0
            rates.of_rules[rule] = k if channel == ON_OWN else k * graph.scale
            total += rates.of_rules[rule]
        rates.needed[channel * kinds + kind] = max(rates.needed[channel * kinds + kind], total)
    for layer in range(graph.ranges.shape[1]):
        weight = rates.outputs[rules.first_weight + layer]
        is_sound &= 0 <= weight < np.inf
        rates.needed[3 * kinds + layer] = weight
    return is_sound


@helper
def _fit_bounds(needed: Array, slack: float, may_fall: bool, people: People, kinds: int) -> None:
    """Change any bound that is too low or wastefully high. Then all who can act at a rate need a new entry."""
    bounds = people.bounds
    has_changed = False
    for index in range(len(bounds)):
        has_changed |= needed[index] > bounds[index] or (may_fall and 2 * needed[index] < bounds[index])
    if not has_changed:
        return
    counters = people.counters[0]
    counters.pending = 0
    for node in range(len(people.kinds)):
        acts = False
        for channel in range(3):
            index = channel * kinds + people.kinds[node]
            acts |= bounds[index] > 0 or needed[index] > 0
        if acts or people.individuals[node].is_new:
            people.pending[counters.pending] = node
            counters.pending += 1
    for index in range(len(bounds)):
        if needed[index] > bounds[index] or (may_fall and 2 * needed[index] < bounds[index]):
            bounds[index] = slack * needed[index]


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
def _add_pending(node: int, people: People) -> None:
    counters = people.counters[0]
    people.pending[counters.pending] = node
    counters.pending += 1


@helper
def _move(node: int, flow: int, rules: Rules, people: People, point: Point) -> None:
    people.kinds[node] = rules.destination[flow]
    people.individuals[node].moves += 1
    people.individuals[node].is_new = True
    for column in range(rules.targets.shape[1]):
        point.y[rules.targets[flow, column]] += rules.changes[flow, column]
    _add_pending(node, people)


@helper
def _log_infection(t: float, source: int, node: int, layer: int, people: People, log: Log) -> None:
    counters = people.counters[0]
    line = counters.logged
    log.times[line] = t
    log.entries[line, 0] = source
    log.entries[line, 1] = node
    log.entries[line, 2] = people.kinds[node]
    log.entries[line, 3] = layer
    log.entries[line, 4] = NO_CASE if source == NO_NODE else people.individuals[source].case
    people.individuals[node].case = counters.cases
    counters.cases += 1
    counters.logged = line + 1


@helper
def _tracing_stream(node: int, people: People) -> np.uint64:
    """Return a new stream for tracing a node's contacts, which leaves the node's own as it is."""
    people.individuals[node].tracings += 1
    return substream(people.counters[0].origin, node, -people.individuals[node].tracings)


@helper
def _start_tracing(t: float, node: int, tracing: int, context: Context) -> bool:
    """Put the tracing of a case in the heap, if there is capacity. Return False if its values are impossible."""
    _, _, tracings, _, people, _, rates = context
    counters = people.counters[0]
    values = rates.outputs[tracings.place[tracing] :]
    unit = math.floor(t)
    if people.quotas[tracing, 0] != unit:
        people.quotas[tracing, 0] = unit
        people.quotas[tracing, 1] = 0
    # A part of a case is carried over to the next unit of time.
    capacity = min(values[CAPACITY], 1e9)
    quota = np.floor((unit + 1) * capacity + 1e-6) - np.floor(unit * capacity + 1e-6)
    stream = _tracing_stream(node, people)
    if people.quotas[tracing, 1] >= quota:
        counters.untraced += 1
        return values[CAPACITY] >= 0
    people.quotas[tracing, 1] += 1
    counters.traced += 1
    _, delay = draw(stream, tracings.family[tracing], values[DELAY], values[DELAY + 1], values[DELAY + 2])
    if not (delay >= 0 and values[CAPACITY] >= 0):
        return False
    item = node + len(people.kinds) * (1 + tracing)
    counters.queued = push(people.times, people.items, 0, counters.queued, t + delay, item)
    return True


@helper
def _trace(node: int, tracing: int, context: Context) -> bool:
    """Find and move a case's contacts in the layers that are open. Return False if a reach is no chance."""
    rules, _, tracings, graph, people, point, rates = context
    stream = _tracing_stream(node, people)
    for layer in range(graph.ranges.shape[1]):
        reach = rates.outputs[tracings.place[tracing] + REACH + layer]
        if not 0 <= reach <= 1:
            return False
        is_open = rates.outputs[rules.first_weight + layer] > 0
        for stub in range(graph.ranges[node, layer, 0], graph.ranges[node, layer, 1]):
            stream, u = uniform(stream)
            has_weight = not len(graph.by_weight) or graph.by_weight[stub + 1] > graph.by_weight[stub]
            if u >= reach or not (is_open and has_weight):
                continue
            contact = graph.neighbours[stub]
            flow = tracings.move[tracing, people.kinds[contact]]
            if flow != NO_FLOW and contact != node and not people.individuals[contact].is_new:  # as if found twice
                _move(contact, flow, rules, people, point)
                people.counters[0].found += 1
    return True


@helper
def _act(t: float, item: int, context: Context, log: Log) -> bool:
    """Carry out an entry of the heap that is due now. Return False if a value of tracing is impossible."""
    rules, _, tracings, _, people, point, _ = context
    nodes = len(people.kinds)
    if item >= nodes:
        return _trace(item % nodes, item // nodes - 1, context)
    individual = people.individuals[item]
    if individual.next != t:
        return True
    individual.next = np.inf
    if individual.due <= t:
        flow, mover, source, layer = individual.wait, item, NO_NODE, NO_LAYER
    else:
        flow, mover, source, layer = _attempt(item, context)
    if flow == NO_FLOW or mover != item:
        _add_pending(item, people)
    if flow == NO_FLOW:
        return True
    _move(mover, flow, rules, people, point)
    if rules.is_infection[flow]:
        _log_infection(t, source, mover, layer, people, log)
    is_sound = True
    for tracing in range(len(tracings.is_on)):
        if tracings.is_on[tracing, flow]:
            is_sound &= _start_tracing(t, mover, tracing, context)
    return is_sound


@helper
def _open_window(t: float, end: float, batch: BatchArrays, run: int, context: Context) -> float:
    """Fill `Rates.greatest` from t until `end`, or until a watched value changes. Return where the window ends."""
    rules, _, _, _, _, point, rates = context
    last_unswitched = t
    probe = end
    for _ in range(40):
        point.t[0] = probe
        call_native(rules.code, point.t, point.y, point.p, rates.outputs)
        if has_switched(rates.watched, batch, run):
            end = probe
        elif probe == end:
            break
        else:
            last_unswitched = probe
        probe = (last_unswitched + end) / 2
    for sample in range(3):
        _refresh(end - (end - t) * sample / 2, context)  # last at t, where the run stands
        for index in range(len(rates.needed)):
            rates.greatest[index] = max(rates.needed[index], rates.greatest[index] if sample else 0.0)
    return end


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
            if not _refresh(t, context):
                outcome = HAS_BAD_RATE
                break
            opens_window = longest_step > 0 and counters.window_end <= t < stop
            opens_window = opens_window and not has_switched(rates.watched, batch, run)
            if opens_window:
                counters.window_end = _open_window(t, min(t + longest_step, stop), batch, run, context)
            needed = rates.greatest if opens_window else rates.needed
            _fit_bounds(needed, slack, opens_window or not longest_step, people, rules.group_of.shape[1])
            budget -= len(rules.flow) // 16
            is_stale = False
        if counters.queued + counters.pending + len(tracings.is_on) > len(people.times) or counters.logged == len(
            log.times
        ):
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
