"""The log's sentences on how individuals were simulated: the graph, the secondary cases, the length of a step."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ztui.model.expressions import names_in
from ztui.model.text import counted, rounded
from ztui.results import Array, Note, Rank
from ztui.scenario.names import R0, is_rt
from ztui.scenario.notations import peaks_in
from ztui.scenario.scenario import Scenario

_FEWEST_ROWS = 200  # for a peak


def of_individuals(
    scenario: Scenario, secondary_cases: Array | None = None, still_infected: float = 0.0
) -> Iterator[Note]:
    if scenario.is_random and scenario.engine.uses("dt"):
        yield Note(f"The steps are {scenario.clock.span(scenario.run.step_length)} long. A row shows the latest step.")
    if scenario.engine.uses("graph"):
        yield from _of_graph(scenario)
    if secondary_cases is not None and secondary_cases[1:].any():
        share = still_infected / secondary_cases.sum()
        caveat = f" But {share:.0%} are still infected at the end, and may infect more." if share > 0.02 else ""
        yield Note(_told_secondary_cases(secondary_cases) + caveat)
    measure = scenario.sweep.measure if scenario.study == "sweep" else None
    if measure and scenario.is_random and peaks_in(measure.expression) and scenario.run.points < _FEWEST_ROWS:
        told = f"A peak is read off the {scenario.run.points} rows of a run, so it may be too low. Raise --points."
        yield Note(told, Rank.WARNING)
    asked = (
        names_in(measure.expression) - {*scenario.model.names} if measure else (*scenario.run.columns, *scenario.shown)
    )
    if any(name in (R0.name, "eigenvalues") or is_rt(name, scenario.model) for name in asked):
        yield from of_mixing(scenario)


def of_mixing(scenario: Scenario) -> Iterator[Note]:
    """For what is worked out from the model's rates."""
    if scenario.engine.uses("graph") or scenario.engine.uses("size"):
        told = (
            f"R0, Rt and equilibria are the ODE's, where everyone meets everyone, and not the {scenario.run.engine}'s."
        )
        yield Note(told, Rank.WARNING)


def _of_graph(scenario: Scenario) -> Iterator[Note]:
    from ztui.io.edge_lists import edges_of  # the reader's libraries are not needed otherwise

    graph, model, share = scenario.run.graph, scenario.model, ""
    if graph.generator:
        yield Note(f"The graph is {graph}, drawn anew for each run, with the individuals placed at random.")
    else:
        edges = edges_of(scenario)
        yield from edges.notes
        size = f"{counted(edges.nodes, 'node')} and {counted(edges.ends.shape[1], 'edge')}"
        degree = f"a mean degree of {rounded(edges.ends.size / edges.nodes)}"
        yield Note(f"The graph {graph} has {size}, {degree}. The individuals are placed on it at random.")
        share = "" if edges.weights is None else ", times its weight over the mean weight"
    yield Note(f"A rate k A B acts along each A-B edge at k N / (mean degree){share}.")
    if any(name in model.state_names for event in scenario.all_events for name, _ in event.assignments):
        whom = "individuals at random" if scenario.run.targeting == "random" else "the best connected first"
        yield Note(f"An event moves {whom}; --targeting changes that.")
    if not model.infections:
        yield Note("No state is marked infected = true, so every contact that changes a state counts as an infection.")


def _told_secondary_cases(cases: Array) -> str:
    """`cases` [count] have each infected so many others."""
    counts = np.arange(len(cases))
    among, caused = (np.append(0, each[::-1].cumsum()) / each.sum() for each in (cases, cases * counts))
    told = f"{cases[0] / cases.sum():.0%} of the cases infected no one"
    return f"{told}, and the fifth who infected most caused {np.interp(0.2, among, caused):.0%} of the infections."
