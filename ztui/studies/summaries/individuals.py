"""The log's sentences on how individuals were simulated: the graph, the secondary cases, the length of a step."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ztui.model.expressions import names_in
from ztui.results import Array, Note, NoteKind, Worded
from ztui.scenario.measures import EXTREMES, calls_over_time
from ztui.scenario.names import R0, is_rt
from ztui.scenario.scenario import Scenario

_FEWEST_ROWS = 200  # for a peak


def of_individuals(
    scenario: Scenario, secondary_cases: Array | None = None, still_infected: float = 0.0
) -> Iterator[Note]:
    """Yield what a stochastic or an individual engine chose, and what it showed.

    `secondary_cases` [count] is how many cases infected 0, 1, 2 ... others, of whom `still_infected` may infect more.
    """
    if scenario.is_random and scenario.engine.uses("dt"):
        step = Worded(scenario.run.step_length, scenario.clock.span(scenario.run.step_length))
        yield Note.detail(NoteKind.STEP_LENGTH, "The steps are {step} long. A row shows the latest step.", step=step)
    if scenario.engine.uses("graph"):
        yield from _of_graph(scenario)
    if secondary_cases is not None and secondary_cases[1:].any():
        yield _of_secondary_cases(secondary_cases, still_infected)
    measures = {"sweep": scenario.sweep.measure, "optimise": (*scenario.plan.aims, *scenario.plan.subject_to)}
    expressions = [measure.expression for measure in measures.get(scenario.study, ())]
    has_peak = any(part.function in EXTREMES for expression in expressions for part in calls_over_time(expression))
    if scenario.is_random and has_peak and scenario.run.points < _FEWEST_ROWS:
        template = "A peak is read off the {rows} rows of a run, so it may be too low. Raise --points."
        yield Note.warning(NoteKind.PEAK, template, rows=scenario.run.points)
    asked = {*scenario.run.columns, *scenario.shown}
    if expressions:
        asked = names_in(*expressions) - set(scenario.model.names)
    if any(name in (R0.name, "eigenvalues") or is_rt(name, scenario.model) for name in asked):
        yield from of_mixing(scenario)


def of_mixing(scenario: Scenario) -> Iterator[Note]:
    """Warn that what is worked out from the model's rates does not hold on a graph or a lattice."""
    if scenario.engine.uses("graph") or scenario.engine.uses("size"):
        template = "R0, Rt and equilibria are the ODE's, where everyone meets everyone, and not the {engine}'s."
        yield Note.warning(NoteKind.REPRODUCTION_NUMBER, template, engine=scenario.run.engine)


def _of_graph(scenario: Scenario) -> Iterator[Note]:
    from ztui.io.edge_lists import edges_of  # the reader's libraries are not needed otherwise

    graph = scenario.run.graph
    model = scenario.model
    rule = "A rate k A B acts along each A-B edge at k N / (mean degree)"
    if graph.generator:
        template = "The graph is {graph}, drawn anew for each run, with the individuals placed at random."
        yield Note.detail(NoteKind.GRAPH, template, graph=str(graph))
    else:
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
        if edges.weights is not None:
            rule += ", times its weight over the mean weight"
    yield Note.detail(NoteKind.GRAPH, f"{rule}.")
    if any(name in model.state_names for event in scenario.all_events for name, _ in event.assignments):
        whom = "individuals at random" if scenario.run.targeting == "random" else "the best connected first"
        yield Note.detail(NoteKind.EVENT, f"An event moves {whom}; --targeting changes that.")
    if not model.infections:
        message = "No state is marked infected = true, so every contact that changes a state counts as an infection."
        yield Note.detail(NoteKind.METHOD, message)


def _of_secondary_cases(cases: Array, still_infected: float) -> Note:
    infections = cases * np.arange(len(cases))
    # From those who infected most, downwards.
    share_of_cases = np.append(0, cases[::-1].cumsum()) / cases.sum()
    share_of_infections = np.append(0, infections[::-1].cumsum()) / infections.sum()
    unfinished = still_infected / cases.sum()
    template = (
        "{harmless:.0%} of the cases infected no one, and the fifth who infected most caused {top_fifth:.0%} of the "
        "infections."
    )
    if unfinished > 0.02:
        template += " But {unfinished:.0%} are still infected at the end, and may infect more."
    return Note.detail(
        NoteKind.SECONDARY_CASES,
        template,
        harmless=cases[0] / cases.sum(),
        top_fifth=np.interp(0.2, share_of_cases, share_of_infections),
        unfinished=unfinished,
    )
