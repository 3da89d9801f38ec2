"""What happens to the tables when an individual changes state."""

from __future__ import annotations

from ztui.compiler.jit import helper
from ztui.engines.network.agents.tables import (
    NO_CASE,
    Log,
    People,
    Rules,
)
from ztui.engines.network.tables import NO_NODE
from ztui.engines.scalar_kernels import Point


@helper
def add_pending(node: int, people: People) -> None:
    counters = people.counters[0]
    people.pending[counters.pending] = node
    counters.pending += 1


@helper
def move(node: int, flow: int, rules: Rules, people: People, point: Point) -> None:
    people.kinds[node] = rules.destination[flow]
    people.individuals[node].moves += 1
    people.individuals[node].is_new = True
    for column in range(rules.targets.shape[1]):
        point.y[rules.targets[flow, column]] += rules.changes[flow, column]
    add_pending(node, people)


@helper
def log_infection(t: float, source: int, node: int, layer: int, people: People, log: Log) -> None:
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
