"""The tracing of contacts, for the agents' kernel."""

from __future__ import annotations

import math

import numpy as np

from ztui.compiler.jit import helper
from ztui.engines.network.agents.moves import move
from ztui.engines.network.agents.tables import (
    CAPACITY,
    DELAY,
    NO_FLOW,
    REACH,
    Context,
    People,
)
from ztui.engines.random_values import draw
from ztui.engines.rng import substream, uniform
from ztui.engines.waiting import push


@helper
def _tracing_stream(node: int, people: People) -> np.uint64:
    """Return a new stream for tracing a node's contacts, which leaves the node's own as it is."""
    people.individuals[node].tracings += 1
    return substream(people.counters[0].origin, node, -people.individuals[node].tracings)


@helper
def start_tracing(t: float, node: int, tracing: int, context: Context) -> bool:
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
def trace(node: int, tracing: int, context: Context) -> bool:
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
                move(contact, flow, rules, people, point)
                people.counters[0].found += 1
    return True
