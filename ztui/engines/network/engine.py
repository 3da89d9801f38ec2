"""The network engine. A rate k A acts on each A, and k A B along each A-B edge at k N / (mean degree)."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ztui.compiler.llvm_backend import Native, native
from ztui.compiler.lowering import System, system_of
from ztui.engines.base import Contacts, Engine, State
from ztui.engines.batch import FAILED, LONGEST_TIMED_STEP, Batch, starting_counts
from ztui.engines.network import generators
from ztui.engines.network.kernel import LOOK_AHEAD, NO_GROUP, Log, Rates, Rules, advance, fill_adjacency
from ztui.engines.network.population import Population
from ztui.engines.network.rules import ALONE, birth_error, rules_of
from ztui.engines.rng import first_draws
from ztui.engines.scalar_kernels import empty_point
from ztui.engines.stochastic.flow_tables import change_tables
from ztui.io.edge_lists import Edges, edges_of
from ztui.model.errors import InputError
from ztui.model.expressions import evaluate
from ztui.model.model import Event
from ztui.model.text import shorten
from ztui.results import Array
from ztui.scenario.graph import MAX_NODES, Graph, argument_named
from ztui.scenario.scenario import Scenario

STEPS_PER_SLICE = 300_000
MOST_DRAWN_NODES, MOST_DRAWN_EDGES = 400, 2000
_LOG_LINES = 20_000


class Network(Engine):
    follows_events = True

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        start = scenario.start()
        for flow in (flow for flow in rules_of(system_of(scenario)).births if evaluate(flow.rate, start)):
            raise birth_error(flow)
        is_varied = scenario.study == "sweep"  # so each cell is judged on its own
        if reason := _why_impossible(scenario, scenario.run.graph, nodes_of(scenario), is_varied):
            raise InputError(f"{reason}.")

    @classmethod
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        return advance, fill_adjacency

    @classmethod
    def bytes_per_run(cls, scenario: Scenario) -> int:
        graph, nodes = scenario.run.graph, nodes_of(scenario)
        degrees = [axis.high for axis in scenario.sweep.axes if argument_named(axis.name, scenario.model) == "degree"]
        stubs = nodes * max(graph["degree"], *degrees, 0) if graph.generator else 3 * edges_of(scenario).ends.size
        return int(5000 + 30 * nodes + 4 * stubs)

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.scenario, model = batch, scenario, scenario.model
        self.code, self.rules = _compiled(batch.system)  # the code owns the memory at its address
        self.draws = first_draws(scenario.seed, numbers)
        self.on_nodes = np.array([kind not in rules_of(batch.system).totals for kind in range(len(model.states))])
        is_infected = np.array([*(state.infected for state in model.states), False])
        arguments = {argument_named(name, model): each for name, each in batch.varied.items()}
        self.populations: dict[int, Population] = {}
        self.edges = Edges(0, np.empty((2, 0)))  # of the last run
        self._refuse_births(batch.running)
        for run in batch.running.tolist():
            counts = np.append(self._counts(run), 0)
            graph = scenario.run.graph.with_arguments({name: float(f"{v[run]:.12g}") for name, v in arguments.items()})
            if reason := _why_impossible(scenario, graph, nodes := int(counts.sum())):
                batch.fail(run, reason)
                continue
            rng = np.random.default_rng(self.draws.streams[run])
            self.edges = Edges(nodes, generators.generate(graph, nodes, rng)) if graph.generator else edges_of(scenario)
            self.populations[run] = Population(self.edges, counts, is_infected, len(self.rules.sides), rng)
        if graph_is_large := self.edges.ends.shape[1] > MOST_DRAWN_EDGES:
            self.edges = Edges(self.edges.nodes, np.empty((2, 0)), names=self.edges.names)
        self.is_drawn = batch.is_displayed and 0 < self.edges.nodes <= MOST_DRAWN_NODES and not graph_is_large
        lines = _LOG_LINES * (scenario.run.transmissions and scenario.study == "simulate")
        self.log = Log(np.empty(lines), np.empty((lines, 3), np.int64))

    def _refuse_births(self, runs: Array) -> None:
        batch, found = self.batch, rules_of(self.batch.system)
        for flow, rates in zip(found.births, found.birth_rates(0.0, batch.y[:, runs], batch.parameters[:, runs])):
            batch.fail(runs[rates != 0], str(birth_error(flow)).removesuffix("."))

    def _counts(self, run: int) -> Array:
        """Of each kind of individual, as the batch has them."""
        return (self.batch.y[: len(self.on_nodes), run] * self.on_nodes).astype(np.int64)

    def time_slice(self) -> None:
        batch, rules, budget = self.batch, self.rules, STEPS_PER_SLICE
        outputs, kinds = np.zeros(len(batch.watched) + len(rules.old)), len(self.on_nodes)
        rates = Rates(
            outputs,
            outputs[: len(batch.watched)],
            np.zeros(len(rules.old)),
            np.zeros(kinds),
            np.zeros(kinds),
            np.zeros(1, bool),
            np.zeros((2, LOOK_AHEAD)),
        )
        longest_step = LONGEST_TIMED_STEP * batch.end if batch.system.is_timed else 0.0
        # A run that is drawn pauses often, so that its picture moves.
        rows = max(len(batch.times) // 500, 1) if self.is_drawn else len(batch.times) + 1
        arrays, point = batch.arrays, empty_point(batch)
        for run in batch.running.tolist():
            population, rates.is_bad[0] = self.populations[run], False
            context = rules, population.graph, population.nodes, point, rates
            budget = advance(arrays, run, context, self.draws, self.log, longest_step, budget, rows)
            if lines := population.nodes.counters[0]["logged"]:
                population.infections.append((self.log.times[:lines].copy(), self.log.entries[:lines].copy()))
                population.nodes.counters["logged"] = 0
            if batch.status[run] == FAILED:
                constants = outputs[rules.place]
                flow = batch.system.source.flows[rules.flow[np.argmin((constants >= 0) & (constants < np.inf))]]
                batch.fail(run, f"a factor of the rate of '{shorten(str(flow), 200)}' is negative or undefined")
            if budget <= 0:
                return

    def after_event(self, event: Event, runs: Array) -> None:
        """Move individuals to suit the counts. Those that it adds take the empty nodes, and then others' places."""
        batch, names = self.batch, self.scenario.model.state_names
        self._refuse_births(runs)
        for run in runs[batch.status[runs] != FAILED].tolist():
            population, counts = self.populations[run], self._counts(run)
            excess, largest = counts.sum() - len(population.nodes.kinds), int(counts.argmax())
            if excess > counts[largest] or counts.max() > len(population.nodes.kinds) + len(event.assignments):
                batch.fail(run, "an event sets more individuals than the network has nodes")
                continue
            if 2 * excess > len(event.assignments):  # more than rounding can make
                batch.warn(f"A network gains no nodes, so those that an event adds are taken from {names[largest]}.")
            batch.y[largest, run] -= max(excess, 0)
            counts = np.append(self._counts(run), max(-excess, 0))
            if (counts != population.counts).any():
                population.move_to(counts, names, self.scenario.run.targeting != "random", float(batch.t[run]))

    def individuals(self) -> Array:
        return np.transpose([each.nodes.kinds for each in self.populations.values()])

    def restart(self, state: State) -> None:
        """Each run keeps its own graph too."""
        super().restart(state)
        for population, kinds in zip(self.populations.values(), state.individuals.T):
            population.nodes.kinds[:] = kinds
            population.sort()

    def picture(self) -> Array | None:
        return self.populations[0].nodes.kinds.copy() if self.is_drawn else None

    def contacts(self) -> Contacts | None:
        if not self.populations:
            return None
        secondary = np.sum([each.secondary_cases for each in self.populations.values()], axis=0)
        if not len(self.log.times):
            return Contacts(secondary, None, self.edges.ends)
        logs = [(run, *part) for run, each in self.populations.items() for part in each.infections]
        sources, targets, kinds = np.vstack([entries for _, _, entries in logs]).T
        infections = {
            "run": np.concatenate([np.full(len(times), run + 1) for run, times, _ in logs]),
            "t": np.concatenate([times for _, times, _ in logs]),
            "source": self.edges.names_of(sources),
            "target": self.edges.names_of(targets),
            "state": np.array([*self.scenario.model.state_names, ""])[kinds],
        }
        return Contacts(secondary, infections, self.edges.ends)


def nodes_of(scenario: Scenario) -> int:
    """One for each individual at the start."""
    start, totals = scenario.start(), rules_of(system_of(scenario)).totals
    values = [start[name] for kind, name in enumerate(scenario.model.state_names) if kind not in totals]
    return int(starting_counts(np.array(values)).sum())


def _why_impossible(scenario: Scenario, graph: Graph, nodes: int, is_varied: bool = False) -> str:
    if not 1 <= nodes <= MAX_NODES:
        told = f"a network has a node for each individual, from 1 to {MAX_NODES:,}, and there are {nodes:,}"
        return f"{told}. Change the starting states, or use binomial"
    if graph.generator:
        return "" if is_varied else graph.why_impossible(nodes)
    if (own := (edges := edges_of(scenario)).nodes) == nodes:
        return ""
    start = scenario.start()
    largest = max(scenario.model.state_names, key=start.__getitem__)
    advice = f"Set {largest} to {needed:.0f}" if (needed := start[largest] + own - nodes) >= 0 else "Start with fewer"
    if own < nodes and graph.path:
        advice += ", or list each who has no contact on a row with a blank beside it"
    if edges.columns:
        examples = shorten(", ".join(edges.names[:6]), 80)
        advice += f". Its nodes are in the columns {' and '.join(edges.columns)}, and begin {examples}"
    return f"the graph {graph} has {own:,} nodes, and the model starts with {nodes:,} individuals. {advice}"


@lru_cache(maxsize=16)
def _compiled(system: System) -> tuple[Native, Rules]:
    found, kinds = rules_of(system), len(system.source.states) + 1
    old, new, partner, flow, is_infection = np.array([tuple(vars(rule).values()) for rule in found.rules]).T
    pairs = np.column_stack([np.maximum(old, partner), np.minimum(old, partner)])
    sides, groups = np.unique(pairs, axis=0, return_inverse=True)
    order = np.argsort(groups, kind="stable")
    group_of = np.full((kinds, kinds + 1), NO_GROUP, np.int32)
    for group, (kind, other) in enumerate(sides.tolist()):
        group_of[kind, other] = group
        if other != ALONE:
            group_of[other, kind] = group
    code, watched = native(found.constants, 1), len(system.watched.outputs)
    return code, Rules(
        code.address,
        found.follows_states or bool(watched),
        old[order],
        new[order],
        flow[order],
        is_infection[order],
        watched + order,
        np.append(0, np.bincount(groups).cumsum()),
        sides,
        group_of,
        *change_tables(system.model),
    )
