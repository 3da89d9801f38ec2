"""What the network engine's two classes share: the individuals' counts, births, and what an event does to them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from ztui.engines.base import Engine
from ztui.engines.batch import FAILED, Batch, starting_counts
from ztui.engines.network.rules import birth_error, rules_of
from ztui.engines.spec import RunSpec
from ztui.model.events import Event
from ztui.model.expressions import evaluate
from ztui.model.text import shorten
from ztui.results import Array
from ztui.scenario.notations.graph import MAX_NODES

MOST_DRAWN_NODES = 400
MOST_DRAWN_EDGES = 2000


class Movable(Protocol):
    """The individuals of one run. The last kind is that of an empty node."""

    @property
    def counts(self) -> Array: ...

    def move_to(self, counts: Array, names: Sequence[str], is_targeted: bool, t: float) -> None: ...


Individuals = TypeVar("Individuals", bound=Movable)


class OnNodes(Engine, Generic[Individuals]):
    """An engine that gives each run a graph, with one individual on each node."""

    follows_events = True

    @classmethod
    def check(cls, spec: RunSpec) -> None:
        start = spec.start()
        for flow in rules_of(spec.system()).births:
            if evaluate(flow.rate, start):
                raise birth_error(flow)

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        self.spec = spec
        totals = rules_of(batch.system).totals
        self.is_on_nodes = np.array([kind not in totals for kind in range(len(spec.model.states))])
        self.is_infected = np.array([*(state.infected for state in spec.model.states), False])
        self.populations: dict[int, Individuals] = {}  # by run
        self._refuse_births(batch.running)

    def _refuse_births(self, runs: Array) -> None:
        batch = self.batch
        rule_set = rules_of(batch.system)
        birth_rates = rule_set.birth_rates(0.0, batch.y[:, runs], batch.parameters[:, runs])
        for flow, rates in zip(rule_set.births, birth_rates):
            batch.fail(runs[rates != 0], str(birth_error(flow)).removesuffix("."))

    def counts_in(self, run: int) -> Array:
        """Return the batch's count of each kind of individual in a run, with 0 for a state that is on no node."""
        return (self.batch.y[: len(self.is_on_nodes), run] * self.is_on_nodes).astype(np.int64)

    def explain_bad_constant(self, constants: Array, flows: Array) -> str:
        """Name the flow of the first rule whose k is negative or undefined. Both arrays are by rule."""
        flow = self.batch.system.source.flows[flows[np.argmin((constants >= 0) & (constants < np.inf))]]
        return f"a factor of the rate of '{shorten(str(flow), 200)}' is negative or undefined"

    def after_event(self, event: Event, runs: Array) -> None:
        """Move individuals to suit the counts. Those that an event adds take empty nodes, and then others' places."""
        batch = self.batch
        names = self.spec.model.state_names
        assignments = len(event.assignments)
        self._refuse_births(runs)
        for run in runs[batch.status[runs] != FAILED].tolist():
            population = self.populations[run]
            counts_before = population.counts
            nodes = int(counts_before.sum())
            counts = self.counts_in(run)
            excess = counts.sum() - nodes
            largest = int(counts.argmax())
            if excess > counts[largest] or counts[largest] > nodes + assignments:
                batch.fail(run, "an event sets more individuals than the network has nodes")
                continue
            if 2 * excess > assignments:  # more than rounding can make
                batch.warn(f"A network gains no nodes, so those that an event adds are taken from {names[largest]}.")
            batch.y[largest, run] -= max(excess, 0)
            empty_nodes = max(-excess, 0)
            counts = np.append(self.counts_in(run), empty_nodes)
            if (counts != counts_before).any():
                population.move_to(counts, names, self.spec.network.targets_best_connected, float(batch.t[run]))


def node_count(spec: RunSpec) -> int:
    """Return the number of individuals at the start, each of whom needs a node."""
    start = spec.start()
    totals = rules_of(spec.system()).totals
    values = [start[name] for kind, name in enumerate(spec.model.state_names) if kind not in totals]
    return int(starting_counts(np.array(values)).sum())


def why_no_network(nodes: int) -> str:
    """Say why no network has so many nodes, or return "" if one can."""
    if 1 <= nodes <= MAX_NODES:
        return ""
    return (
        f"a network has a node for each individual, from 1 to {MAX_NODES:,}, and there are {nodes:,}. "
        "Change the starting states, or use binomial"
    )
