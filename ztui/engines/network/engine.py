"""The network engine. A rate k A acts on each A, and k A B along each A-B edge at k N / (mean degree)."""

from __future__ import annotations

import numpy as np

from ztui.compiler.jit import reused
from ztui.engines.base import Contacts, State
from ztui.engines.batch import FAILED, LONGEST_TIMED_STEP, Batch
from ztui.engines.network import generators
from ztui.engines.network.kernel import advance
from ztui.engines.network.on_nodes import MOST_DRAWN_EDGES, MOST_DRAWN_NODES, OnNodes, node_count, why_no_network
from ztui.engines.network.population import Population
from ztui.engines.network.tables import NO_NODE, Log, compiled_rules, empty_rates
from ztui.engines.rng import first_draws
from ztui.engines.scalar_kernels import empty_point
from ztui.engines.spec import RunSpec
from ztui.io.edge_lists import Edges
from ztui.model.errors import InputError
from ztui.model.text import shorten
from ztui.results import Array, Table
from ztui.scenario.notations.graph import Graph, argument_named

STEPS_PER_SLICE = 300_000
_LOG_LINES = 20_000


class Network(OnNodes[Population]):
    """Runs a model whose flows all have rates, on one graph."""

    @classmethod
    def check(cls, spec: RunSpec) -> None:
        super().check(spec)
        network = spec.network
        reason = _why_impossible(spec, network.graph, node_count(spec), network.checks_graph_per_run)
        if reason:
            raise InputError(f"{reason}.")

    @classmethod
    def bytes_per_run(cls, spec: RunSpec) -> int:
        network = spec.network
        nodes = node_count(spec)
        if network.graph.generator:
            stubs = nodes * max(network.graph["degree"], network.highest_varied_degree)
        else:
            stubs = 3 * network.read_edges().ends.size
        return int(5000 + 30 * nodes + 4 * stubs)

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        super().__init__(batch, spec, numbers)
        self.code, self.rules = compiled_rules(batch.system)  # the code owns the memory at its address
        self.draws = first_draws(spec.required_seed, numbers)
        self.edges = Edges(0, np.empty((2, 0)))  # of the last run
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
        varied = {argument_named(name, spec.model): values for name, values in batch.varied.items()}
        for run in batch.running.tolist():
            counts = np.append(self.counts_in(run), 0)  # no node is empty yet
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
            self.populations[run] = Population(
                self.edges, counts, self.is_infected, len(self.rules.sides), rng, spec.network.mean_degree
            )

    def time_slice(self) -> None:
        batch = self.batch
        rates = empty_rates(len(batch.watched), len(self.rules.old), len(self.is_on_nodes))
        longest_step = LONGEST_TIMED_STEP * batch.end if batch.system.is_timed else 0.0
        # A run that is drawn pauses often, so that its picture moves.
        max_rows = max(len(batch.times) // 500, 1) if self.is_drawn else len(batch.times) + 1
        arrays, draws, log = reused(batch.arrays), reused(self.draws), reused(self.log)
        rules, point, reused_rates = reused(self.rules), reused(empty_point(batch)), reused(rates)
        budget = STEPS_PER_SLICE
        for run in batch.running.tolist():
            population = self.populations[run]
            rates.is_bad[0] = False
            context = (rules, population.graph, population.nodes, point, reused_rates)
            budget = advance(arrays, run, context, draws, log, longest_step, budget, max_rows)
            population.collect_infections(self.log)
            if self.is_drawn:
                self._follow_infections(population)
            if batch.status[run] == FAILED:
                batch.fail(run, self.explain_bad_constant(rates.outputs[self.rules.place], self.rules.flow))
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


def _why_impossible(spec: RunSpec, graph: Graph, nodes: int, skips_arguments: bool = False) -> str:
    """Say why the graph cannot hold this many individuals, or return "" if it can."""
    if why_no_network(nodes):
        return why_no_network(nodes)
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
