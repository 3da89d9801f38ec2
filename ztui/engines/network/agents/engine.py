"""The network engine's class for runs that follow each individual."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from operator import add

import numpy as np

from ztui.compiler.jit import reused
from ztui.compiler.lowering import program_of
from ztui.engines.base import Contacts
from ztui.engines.batch import LONGEST_TIMED_STEP, Batch
from ztui.engines.network.agents import kernel
from ztui.engines.network.agents.layers import (
    Joined,
    LayerMaker,
    edges_in,
    joined,
    members_of_kinds,
    placed,
    rng_for,
    with_susceptibility,
)
from ztui.engines.network.agents.population import Cases, Population
from ztui.engines.network.agents.tables import Log, Rates, compiled
from ztui.engines.network.on_nodes import MOST_DRAWN_EDGES, MOST_DRAWN_NODES, OnNodes, node_count, why_no_network
from ztui.engines.network.tables import NO_NODE
from ztui.engines.random_values import draws_of
from ztui.engines.rng import streams
from ztui.engines.scalar_kernels import empty_point
from ztui.engines.spec import RunSpec
from ztui.engines.waiting import BAD_WAIT
from ztui.io.contacts import ListedContacts
from ztui.model.agents import MAX_LAYERS, Layer
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import Expression, Number, evaluate
from ztui.results import Array, Table
from ztui.scenario.notations.graph import argument_named

STEPS_PER_SLICE = 300_000
MAX_PLACES = 50_000_000  # nodes times layers
_LOG_LINES = 50_000


class Agents(OnNodes[Population]):
    """Gives each run its layers, with one individual on each node."""

    has_histories = True

    @classmethod
    def check(cls, spec: RunSpec) -> None:
        super().check(spec)
        contacts = spec.network.read_contacts()
        names = [layer.name for layer in _layers_of(spec, contacts)]
        _check_nodes(spec, contacts, node_count(spec))
        for tracing in spec.model.agents.tracings:
            for name, _ in tracing.reach if isinstance(tracing.reach, tuple) else ():
                if name not in names:
                    raise InputError(f"in the reach of [[tracing]], {unknown('layer', name, names)}")

    @classmethod
    def bytes_per_run(cls, spec: RunSpec) -> int:
        contacts = spec.network.read_contacts()
        layers = _layers_of(spec, contacts)
        start = spec.start()
        degrees = [evaluate(value, start) for layer in layers for name, value in layer.arguments if name == "degree"]
        nodes = node_count(spec)
        stubs = nodes * (len(layers) + sum(degrees) + spec.network.highest_varied_degree)
        stubs += sum(edges.ends.size for edges in contacts.layers.values())
        return int(30_000 + (90 + 8 * len(layers)) * nodes + 12 * stubs)

    def __init__(self, batch: Batch, spec: RunSpec, numbers: Array) -> None:
        super().__init__(batch, spec, numbers)
        self.listed = spec.network.read_contacts()
        self.layers = _layers_of(spec, self.listed)
        self.layer_names = tuple(layer.name for layer in self.layers)
        self.compiled = compiled(batch.system, self.layer_names)
        self.log = Log(np.empty(_LOG_LINES), np.empty((_LOG_LINES, 5), np.int32))
        self._rates = self.compiled.empty_rates(len(batch.watched), len(self.layers))
        self._towns: dict[object, Joined] = {}  # runs that have one number, as a sweep's cells do, share their graph
        at_start = spec.model.agents.at_start
        values = program_of(spec.model, *at_start)(0.0, batch.y, batch.parameters)
        run_streams = streams(spec.required_seed, numbers).tolist()
        for run in batch.running.tolist():
            try:
                self.populations[run] = self._population(run, run_streams[run], dict(zip(at_start, values[:, run])))
            except InputError as error:
                if not batch.varied:
                    raise
                batch.fail(run, str(error).removesuffix("."))
        self.edges = self._drawn_edges()

    def _population(self, run: int, stream: int, values: Mapping[Expression, float]) -> Population:
        """Return a run's individuals on their graph. `values` are the run's for all that `Agents.at_start` lists."""
        spec = self.spec
        model = spec.model
        counts = self.counts_in(run)
        nodes = int(counts.sum())
        _check_nodes(spec, self.listed, nodes)
        kinds = placed(counts, model, self.listed, rng_for(stream, "places"))
        town = self._town(run, stream, kinds, values)
        traits = {
            name: draws_of(trait, [values[part] for part in trait.for_drawing], nodes, rng_for(stream, name))
            for name, trait in model.agents.traits
        }
        if "susceptibility" in traits:
            town = town._replace(graph=with_susceptibility(town.graph, traits["susceptibility"]))
        is_drawn = self.batch.is_displayed and nodes <= MOST_DRAWN_NODES
        cases = Cases(nodes, len(self.layers), spec.t_end, are_kept=spec.network.logs_infections or is_drawn)
        sizes = len(self._rates.needed), len(model.agents.tracings)
        population = Population(town, kinds, self.is_infected, cases, sizes, stream)
        if "infectiousness" in traits:
            population.people.individuals["infectiousness"] = traits["infectiousness"]
        return population

    def _town(self, run: int, stream: int, kinds: Array, values: Mapping[Expression, float]) -> Joined:
        model = self.spec.model
        members = {group: of_kinds[kinds] for group, of_kinds in members_of_kinds(model).items()} | self.listed.members
        varied = {argument_named(name, model): column[run] for name, column in self.batch.varied.items()}
        arguments = [
            tuple(values[part] for part in layer.graph_expressions)
            if layer in model.agents.layers
            else tuple(varied.get(name, evaluate(value, {})) for name, value in layer.arguments)
            for layer in self.layers
        ]
        key = stream, len(kinds), *arguments, *(of_nodes.tobytes() for of_nodes in members.values())
        if key not in self._towns:
            maker = LayerMaker(model, len(kinds), members, stream)
            stubs = []
            for layer, numbers in zip(self.layers, arguments):
                try:
                    listed = self.listed.layers.get(layer.name)
                    stubs.append(maker.from_edges(layer, listed) if listed else maker.generated(layer, numbers))
                except InputError as error:
                    raise InputError(f"in the layer {layer.name}, {error}") from None
            self._towns[key] = joined(stubs, self.spec.network.mean_degree)
        return self._towns[key]

    def _drawn_edges(self) -> Array | None:
        """Return the edges of a displayed run that is small enough to draw."""
        population = self.populations.get(0)
        if not self.batch.is_displayed or not population or len(population.people.kinds) > MOST_DRAWN_NODES:
            return None
        edges = edges_in(population.graph)
        return edges if edges.shape[1] <= MOST_DRAWN_EDGES else None

    def time_slice(self) -> None:
        batch = self.batch
        tables = self.compiled
        rules, waits, tracings = reused(tables.rules), reused(tables.waits), reused(tables.tracings)
        longest_step = LONGEST_TIMED_STEP * batch.end if batch.system.is_timed else 0.0
        # A run that is drawn pauses often, so that its picture moves.
        max_rows = len(batch.times) + 1 if self.edges is None else max(len(batch.times) // 500, 1)
        arrays, point, rates = reused(batch.arrays), reused(empty_point(batch)), reused(self._rates)
        budget = STEPS_PER_SLICE
        for run in batch.running.tolist():
            population = self.populations[run]
            outcome = kernel.NEEDS_ROOM
            while outcome == kernel.NEEDS_ROOM:
                population.make_room()
                context = (rules, waits, tracings, population.graph, population.people, point, rates)
                budget, outcome = kernel.advance(arrays, run, context, self.log, longest_step, budget, max_rows)
                population.collect_infections(self.log)
            if outcome == kernel.HAS_BAD_RATE:
                batch.fail(run, self._explain_bad_rate(self._rates))
            elif outcome == kernel.HAS_BAD_WAIT:
                batch.fail(
                    run, BAD_WAIT.replace("a wait", "a wait or a tracing") if len(tables.tracings.is_on) else BAD_WAIT
                )
            if budget <= 0:
                return

    def _explain_bad_rate(self, rates: Rates) -> str:
        rules = self.compiled.rules
        for name, weight in zip(self.layer_names, rates.outputs[rules.first_weight :]):
            if not 0 <= weight < np.inf:
                return f"the weight of the layer {name} is negative or undefined"
        return self.explain_bad_constant(rates.outputs[rules.place], rules.flow)

    def picture(self) -> Array | None:
        return None if self.edges is None else self.populations[0].people.kinds.copy()

    def contacts(self) -> Contacts | None:
        populations = self.populations.values()
        if not populations:
            return None
        secondary = np.sum([population.secondary_cases for population in populations], axis=0)
        infections = self._infection_table() if self.spec.network.logs_infections else None
        tallies = (population.tally(self.layer_names, self.batch.is_displayed) for population in populations)
        edges = np.empty((2, 0))
        infectors = np.empty(0, int)
        if self.edges is not None:
            edges = self.edges
            infectors = np.full(len(self.populations[0].people.kinds), NO_NODE)
            sources, targets = self.populations[0].cases.log.entries[:, :2].T
            infectors[targets] = sources
        return Contacts(secondary, infections, edges, infectors, reduce(add, tallies))

    def _infection_table(self) -> Table:
        logs = {run: population.cases.log for run, population in self.populations.items()}
        sources, targets, kinds, layers, _ = np.vstack([log.entries for log in logs.values()]).T
        return {
            "run": np.concatenate([np.full(len(log.times), run + 1) for run, log in logs.items()]),
            "t": np.concatenate([log.times for log in logs.values()]),
            "source": self.listed.names_of(sources),
            "target": self.listed.names_of(targets),
            "state": np.array([*self.spec.model.state_names, ""])[kinds],
            "layer": np.array([*self.layer_names, ""])[layers],
        }


def _layers_of(spec: RunSpec, contacts: ListedContacts) -> list[Layer]:
    """Return the model's layers and then the edge list's others, or else the one that the setting `graph` makes."""
    layers = list(spec.model.agents.layers)
    for layer in layers:
        if not layer.graph and layer.name not in contacts.layers:
            problem = unknown("layer", layer.name, contacts.layers) if contacts.layers else "there is no edge list."
            raise InputError(
                f"the layer {layer.name} has no graph, and {'in the edge list, ' * bool(contacts.layers)}{problem} "
                "Give it a graph, or give --graph a file with a column named layer."
            )
    own_names = {layer.name for layer in layers}
    layers += [Layer(name) for name in contacts.layers if name not in own_names]
    if len(layers) > MAX_LAYERS:
        raise InputError(f"there are {len(layers):,} layers; the limit is {MAX_LAYERS}. Join some.")
    graph = spec.network.graph
    arguments = tuple((name, Number(float(value))) for name, value in graph.arguments)
    return layers or [Layer(ListedContacts.UNNAMED, graph.generator, arguments)]


def _check_nodes(spec: RunSpec, contacts: ListedContacts, nodes: int) -> None:
    """Raise InputError unless the layers can hold this many individuals."""
    reason = why_no_network(nodes)
    if reason:
        raise InputError(f"{reason}.")
    layers = _layers_of(spec, contacts)
    if nodes * len(layers) > MAX_PLACES:
        raise InputError(f"individuals times layers is {nodes * len(layers):,}; the limit is {MAX_PLACES:,}.")
    # Where a layer is generated, some may be in no file.
    is_complete = contacts.has_node_file or not any(layer.generator for layer in layers)
    if contacts.nodes > nodes or (is_complete and contacts.nodes < nodes):
        start = spec.start()
        largest = max(spec.model.state_names, key=start.__getitem__)
        change = "raise" if contacts.nodes > nodes else "lower"
        where = "the file of nodes has" if contacts.has_node_file else "the edge lists have"
        raise InputError(
            f"{where} {contacts.nodes:,} nodes, and the model starts with {nodes:,} individuals. "
            f"Check the file, or {change} {largest} by {abs(contacts.nodes - nodes):,}."
        )
