"""The log's sentences on a network: its graph and layers, how the infection passed, and what tracing did."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ztui.engines.launch import has_histories
from ztui.model.expressions import Expression, evaluate, reach
from ztui.model.text import listed, percent, rounded
from ztui.results import Contagion, Note, NoteKind, Worded
from ztui.scenario.notations.graph import argument_named
from ztui.scenario.scenario import Scenario

_FEWEST_FOR_DISPERSION = 30  # cases
_MOST_UNFINISHED = 0.02


def of_network(scenario: Scenario, contagion: Contagion | None) -> Iterator[Note]:
    """Say what the graph is, and what happened on it."""
    model = scenario.model
    if contagion:
        yield from _of_layers(contagion)
        yield from _of_first_cases(scenario, contagion)
    if contagion and model.agents.tracings:
        yield from _of_tracing(contagion)
    yield from _of_listed_layers(scenario) if has_histories(scenario) else _of_graph(scenario)
    yield _of_scale(scenario, contagion)
    if any(name in model.state_names for event in scenario.all_events for name, _ in event.assignments):
        whom = "individuals at random" if scenario.run.targeting == "random" else "the best connected first"
        yield Note.detail(NoteKind.EVENT, f"An event moves {whom}; --targeting changes that.")
    if not model.infections:
        message = "No state is marked infected = true, so every contact that changes a state counts as an infection."
        yield Note.detail(NoteKind.METHOD, message)
    if scenario.study == "sweep" and not scenario.run.mean_degree and _sweeps_graph(scenario):
        yield Note.detail(NoteKind.GRAPH, _RESCALED.replace("The variants' graphs differ", "The graph changes"))


_RESCALED = (
    "The variants' graphs differ, and each divides the rate on an edge by its own mean degree, so fewer contacts make "
    "each one stronger. To hold that rate fixed, set --mean-degree."
)


def of_compared_graphs(variants: Sequence[Scenario]) -> Iterator[Note]:
    """Say how the rate on an edge was scaled, if the variants are on different graphs."""
    on_networks = [variant for variant in variants if variant.engine.uses("graph")]
    at_start = [(str(one.run.graph), *(evaluate(part, one.start()) for part in _of_graphs(one))) for one in on_networks]
    if len(set(at_start)) < 2:
        return
    degrees = {variant.run.mean_degree for variant in on_networks}
    if len(degrees) == 1 and None not in degrees:
        yield Note.detail(NoteKind.GRAPH, "The variants' graphs differ, and an edge has the same rate in all of them.")
    elif any(variant.model.agents.layers or not variant.run.graph.generator for variant in on_networks):
        yield Note.warning(NoteKind.GRAPH, _RESCALED)
    else:
        yield Note.detail(NoteKind.GRAPH, _RESCALED)


def _of_graphs(scenario: Scenario) -> list[Expression]:
    return [part for layer in scenario.model.agents.layers for part in layer.graph_expressions]


def _sweeps_graph(scenario: Scenario) -> bool:
    read = reach(scenario.model.starting_definitions(()), *_of_graphs(scenario))
    return any(name in read or argument_named(name, scenario.model) for name in scenario.sweep.axis_names)


def _of_graph(scenario: Scenario) -> Iterator[Note]:
    graph = scenario.run.graph
    if graph.generator:
        template = "The graph is {graph}, drawn anew for each run, with the individuals placed at random."
        yield Note.detail(NoteKind.GRAPH, template, graph=str(graph))
        return
    from ztui.io.edge_lists import edges_of  # the reader's libraries are not needed otherwise

    edges = edges_of(scenario)
    yield from edges.notes
    yield Note.detail(
        NoteKind.GRAPH,
        "The graph {graph} has {nodes:#node} and {edges:#edge}, a mean degree of {degree}. "
        "The individuals are placed on it at random.",
        graph=str(graph),
        nodes=edges.nodes,
        edges=edges.ends.shape[1],
        degree=edges.ends.size / edges.nodes,
    )


def _of_listed_layers(scenario: Scenario) -> Iterator[Note]:
    from ztui.io.contacts import listed_contacts

    contacts = listed_contacts(scenario)
    yield from contacts.notes
    if contacts.layers:
        sizes = [f"{edges.ends.shape[1]:,} in {name}" for name, edges in contacts.layers.items()]
        yield Note.detail(
            NoteKind.GRAPH, "The edges among {nodes:#node} are {sizes}.", nodes=contacts.nodes, sizes=sizes
        )
    elif not scenario.model.agents.layers:
        yield from _of_graph(scenario)


def _of_scale(scenario: Scenario, contagion: Contagion | None) -> Note:
    from ztui.io.edge_lists import edges_of

    fixed = scenario.run.mean_degree
    rule = "A rate k A B acts along each A-B edge at k N / " + ("{degree}" if fixed else "(mean degree)")
    if scenario.model.agents.layers:
        rule += ", times its layer's weight"
    if not scenario.run.graph.generator and edges_of(scenario).weights is not None:
        rule += ", times its weight" if fixed else ", times its weight over the mean weight"
    if contagion:
        rule += ". The mean degree is {own}"
    return Note.detail(NoteKind.GRAPH, f"{rule}.", degree=fixed, own=contagion and contagion.mean_degree)


def _of_layers(contagion: Contagion) -> Iterator[Note]:
    shares = contagion.layers
    if len(shares) > 1 and not math.isnan(sum(shares.values())):
        words = listed(f"{name} {share:.0%}" for name, share in sorted(shares.items(), key=lambda item: -item[1]))
        yield Note.answer(NoteKind.LAYERS, "Infections by layer: {shares}.", shares=Worded(shares, words))


def _of_first_cases(scenario: Scenario, contagion: Contagion) -> Iterator[Note]:
    if contagion.first_cases < 2 or not contagion.R:
        return
    low, high = contagion.R_interval
    yield Note.detail(
        NoteKind.SECONDARY_CASES,
        "The first {cases:#case} infected {R:~3} each (95% interval {low:~3} to {high:~3}), on average {interval} "
        "after their own infection.",
        cases=contagion.first_cases,
        R=contagion.R,
        low=low,
        high=high,
        interval=Worded(
            contagion.generation_interval, scenario.clock.span(float(f"{contagion.generation_interval:.3g}"))
        ),
    )
    if contagion.first_cases >= _FEWEST_FOR_DISPERSION:
        k = contagion.dispersion
        yield Note.detail(
            NoteKind.SECONDARY_CASES,
            "{share} of them caused 80% of those infections, and the dispersion k is {k}.",
            share=Worded(contagion.share_causing_80, percent(contagion.share_causing_80)),
            k=Worded(k, rounded(k, 2) if math.isfinite(k) else "a Poisson's, or beyond"),
        )
    if contagion.unfinished > _MOST_UNFINISHED:
        template = "Of the first cases, {share:.0%} are still infected at the end, so that R and interval are too low."
        yield Note.warning(NoteKind.SECONDARY_CASES, template, share=contagion.unfinished)


def _of_tracing(contagion: Contagion) -> Iterator[Note]:
    template = "In a run, {traced} cases were traced, and {found} of their contacts were found and moved."
    yield Note.detail(NoteKind.TRACING, template, traced=contagion.traced, found=contagion.found)
    if contagion.untraced:
        share = contagion.untraced / (contagion.traced + contagion.untraced)
        template = "Tracing was past its capacity for {share} of the cases, whose contacts were never looked for."
        yield Note.detail(NoteKind.TRACING, template, share=Worded(share, percent(share)))
