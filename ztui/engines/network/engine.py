"""The network engine. A rate k A acts on each A, and k A B along each A-B edge at k N / (mean degree)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ztui.engines.base import Contacts, Engine, State
from ztui.engines.batch import FAILED, LONGEST_TIMED_STEP, Batch, starting_counts
from ztui.engines.network import generators
from ztui.engines.network.kernel import advance, fill_adjacency
from ztui.engines.network.population import Population
from ztui.engines.network.rules import birth_error, rules_of
from ztui.engines.network.tables import NO_NODE, Log, compiled_rules, empty_rates
from ztui.engines.rng import first_draws
from ztui.engines.scalar_kernels import empty_point
from ztui.engines.spec import RunSpec
from ztui.io.edge_lists import Edges
from ztui.model.errors import InputError
from ztui.model.expressions import evaluate
from ztui.model.model import Event
from ztui.model.text import shorten
from ztui.results import Array, Table
from ztui.scenario.graph import MAX_NODES, Graph, argument_named

STEPS_PER_SLICE = 300_000
MOST_DRAWN_NODES = 400
MOST_DRAWN_EDGES = 2000
_LOG_LINES = 20_000


class Network(Engine):
    """Gives each run a graph, with one individual on each node."""

    follows_events = True

    @classmethod
    def check(cls, spec: RunSpec) -> None:
        start = spec.start()
        for flow in rules_of(spec.system()).births:
            if evaluate(flow.rate, start):
                raise birth_error(flow)
        network = spec.network
        reason = _why_impossible(spec, network.graph, _node_count(spec), network.checks_graph_per_run)
        if reason:
            raise InputError(f"{reason}.")

    @classmethod
    def kernels(cls) -> tuple[Callable[..., object], ...]:
        return advance, fill_adjacency

    @classmethod
    def bytes_per_run(cls, spec: RunSpec) -> int:
        network = spec.network
        nodes = _node_count(spec)
        if network.graph.generator:
            stubs = nodes * max(network.graph["degree"], network.highest_varied_degree)
        else:
            stubs = 3 * network.read_edges().ends.size
        return int(5000 + 30 * nodes + 4 * stubs)

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        self.batch = batch
        self.spec = spec
        self.code, self.rules = compiled_rules(batch.system)  # the code owns the memory at its address
        self.draws = first_draws(spec.required_seed, numbers)
        totals = rules_of(batch.system).totals
        self.is_on_nodes = np.array([kind not in totals for kind in range(len(spec.model.states))])
        self.populations: dict[int, Population] = {}  # by run
        self.edges = Edges(0, np.empty((2, 0)))  # of the last run
        self._refuse_births(batch.running)
        self._populate()

        has_few_edges = self.edges.ends.shape[1] <= MOST_DRAWN_EDGES
        self.is_drawn = batch.is_displayed and 0 < self.edges.nodes <= MOST_DRAWN_NODES and has_few_edges
        if not has_few_edges:  # only the nodes' names are still needed
            self.edges = Edges(self.edges.nodes, np.empty((2, 0)), names=self.edges.names)
        self.infectors = np.full(self.edges.nodes if self.is_drawn else 0, NO_NODE)
        self._logs_followed = 0
        lines = _LOG_LINES if spec.network.logs_infections or self.is_drawn else 0
        self.log = Log(times=np.empty(lines), entries=np.empty((lines, 3), np.int64))

    def _populate(self) -> None:
        """Make each run's graph and place its individuals, or fail the run if there is no such graph."""
        batch = self.batch
        spec = self.spec
        is_infected = np.array([*(state.infected for state in spec.model.states), False])
        varied = {argument_named(name, spec.model): values for name, values in batch.varied.items()}
        for run in batch.running.tolist():
            counts = np.append(self._counts(run), 0)  # no node is empty yet
            nodes = int(counts.sum())
            # Twelve digits drop the rounding of a sweep's axis, so that a whole degree is whole.
            arguments = {name: float(f"{values[run]:.12g}") for name, values in varied.items()}
            graph = spec.network.graph.with_arguments(arguments)
            reason = _why_impossible(spec, graph, nodes)
            if reason:
                batch.fail(run, reason)
                continue
            rng = np.random.default_rng(self.draws.streams[run])
            if graph.generator:
                self.edges = Edges(nodes, generators.generate(graph, nodes, rng))
            else:
                self.edges = spec.network.read_edges()
            self.populations[run] = Population(self.edges, counts, is_infected, len(self.rules.sides), rng)

    def _refuse_births(self, runs: Array) -> None:
        batch = self.batch
        rule_set = rules_of(batch.system)
        birth_rates = rule_set.birth_rates(0.0, batch.y[:, runs], batch.parameters[:, runs])
        for flow, rates in zip(rule_set.births, birth_rates):
            batch.fail(runs[rates != 0], str(birth_error(flow)).removesuffix("."))

    def _counts(self, run: int) -> Array:
        """Return the batch's count of each kind of individual in a run, with 0 for a state that is on no node."""
        return (self.batch.y[: len(self.is_on_nodes), run] * self.is_on_nodes).astype(np.int64)

    def time_slice(self) -> None:
        batch = self.batch
        rates = empty_rates(len(batch.watched), len(self.rules.old), len(self.is_on_nodes))
        longest_step = LONGEST_TIMED_STEP * batch.end if batch.system.is_timed else 0.0
        # A run that is drawn pauses often, so that its picture moves.
        max_rows = max(len(batch.times) // 500, 1) if self.is_drawn else len(batch.times) + 1
        arrays = batch.arrays
        point = empty_point(batch)
        budget = STEPS_PER_SLICE
        for run in batch.running.tolist():
            population = self.populations[run]
            rates.is_bad[0] = False
            context = (self.rules, population.graph, population.nodes, point, rates)
            budget = advance(arrays, run, context, self.draws, self.log, longest_step, budget, max_rows)
            population.collect_infections(self.log)
            if self.is_drawn:
                self._follow_infections(population)
            if batch.status[run] == FAILED:
                batch.fail(run, self._explain_bad_constant(rates.outputs[self.rules.place]))
            if budget <= 0:
                return

    def _follow_infections(self, population: Population) -> None:
        """Bring `infectors` up to date. The logs are then dropped, unless they are to be saved."""
        for log in population.infections[self._logs_followed :]:
            sources, targets, _ = log.entries.T
            self.infectors[targets] = sources
        if not self.spec.network.logs_infections:
            population.infections.clear()
        self._logs_followed = len(population.infections)

    def _explain_bad_constant(self, constants: Array) -> str:
        rule = np.argmin((constants >= 0) & (constants < np.inf))
        flow = self.batch.system.source.flows[self.rules.flow[rule]]
        return f"a factor of the rate of '{shorten(str(flow), 200)}' is negative or undefined"

    def after_event(self, event: Event, runs: Array) -> None:
        """Move individuals to suit the counts. Those that an event adds take empty nodes, and then others' places."""
        batch = self.batch
        names = self.spec.model.state_names
        assignments = len(event.assignments)
        self._refuse_births(runs)
        for run in runs[batch.status[runs] != FAILED].tolist():
            population = self.populations[run]
            nodes = len(population.nodes.kinds)
            counts = self._counts(run)
            excess = counts.sum() - nodes
            largest = int(counts.argmax())
            if excess > counts[largest] or counts[largest] > nodes + assignments:
                batch.fail(run, "an event sets more individuals than the network has nodes")
                continue
            if 2 * excess > assignments:  # more than rounding can make
                batch.warn(f"A network gains no nodes, so those that an event adds are taken from {names[largest]}.")
            batch.y[largest, run] -= max(excess, 0)
            empty_nodes = max(-excess, 0)
            counts = np.append(self._counts(run), empty_nodes)
            if (counts != population.counts).any():
                population.move_to(counts, names, self.spec.network.targets_best_connected, float(batch.t[run]))

    def individuals(self) -> Array:
        return np.transpose([population.nodes.kinds for population in self.populations.values()])

    def restart(self, state: State) -> None:
        """Put the runs at a saved state. Each run stays on its own graph, and has its own random stream."""
        super().restart(state)
        for population, kinds in zip(self.populations.values(), state.individuals.T):
            population.nodes.kinds[:] = kinds
            population.sort()

    def picture(self) -> Array | None:
        return self.populations[0].nodes.kinds.copy() if self.is_drawn else None

    def contacts(self) -> Contacts | None:
        if not self.populations:
            return None
        secondary = np.sum([population.secondary_cases for population in self.populations.values()], axis=0)
        infections = self._infection_table() if self.spec.network.logs_infections else None
        return Contacts(secondary, infections, self.edges.ends, self.infectors.copy())

    def _infection_table(self) -> Table:
        logs = [(run, log) for run, population in self.populations.items() for log in population.infections]
        sources, targets, kinds = np.vstack([log.entries for _, log in logs]).T
        return {
            "run": np.concatenate([np.full(len(log.times), run + 1) for run, log in logs]),
            "t": np.concatenate([log.times for _, log in logs]),
            "source": self.edges.names_of(sources),
            "target": self.edges.names_of(targets),
            "state": np.array([*self.spec.model.state_names, ""])[kinds],
        }


def _node_count(spec: RunSpec) -> int:
    """Return the number of individuals at the start, each of whom needs a node."""
    start = spec.start()
    totals = rules_of(spec.system()).totals
    values = [start[name] for kind, name in enumerate(spec.model.state_names) if kind not in totals]
    return int(starting_counts(np.array(values)).sum())


def _why_impossible(spec: RunSpec, graph: Graph, nodes: int, skips_arguments: bool = False) -> str:
    """Say why the graph cannot hold this many individuals, or return "" if it can."""
    if not 1 <= nodes <= MAX_NODES:
        return (
            f"a network has a node for each individual, from 1 to {MAX_NODES:,}, and there are {nodes:,}. "
            "Change the starting states, or use binomial"
        )
    if graph.generator:
        return "" if skips_arguments else graph.why_impossible(nodes)
    edges = spec.network.read_edges()
    if edges.nodes == nodes:
        return ""
    advice = _advice_on_size(spec, edges, nodes)
    return f"the graph {graph} has {edges.nodes:,} nodes, and the model starts with {nodes:,} individuals. {advice}"


def _advice_on_size(spec: RunSpec, edges: Edges, individuals: int) -> str:
    """Say how to make the number of individuals agree with the user's own graph."""
    start = spec.start()
    largest = max(spec.model.state_names, key=start.__getitem__)
    needed = start[largest] + edges.nodes - individuals
    advice = f"Set {largest} to {needed:.0f}" if needed >= 0 else "Start with fewer"
    if edges.nodes < individuals and spec.network.graph.path:
        advice += ", or list each who has no contact on a row with a blank beside it"
    if edges.columns:
        examples = shorten(", ".join(edges.names[:6]), 80)
        advice += f". Its nodes are in the columns {' and '.join(edges.columns)}, and begin {examples}"
        advice += ". --edges FROM,TO chooses other columns"
    return advice
