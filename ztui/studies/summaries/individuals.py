"""The log's sentences on how individuals were simulated: the length of a step, waits and secondary cases."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ztui.model.expressions import evaluate, names_in
from ztui.model.groups import without_indices
from ztui.model.stages import staged_sd
from ztui.results import Array, Contagion, Note, NoteKind, Worded
from ztui.scenario.names import R0, is_rt
from ztui.scenario.notations.measures import EXTREMES, calls_over_time
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.networks import of_network

_FEWEST_ROWS = 200  # for a peak
_MOST_WAITS = 8


def of_individuals(
    scenario: Scenario,
    secondary_cases: Array | None = None,
    still_infected: float = 0.0,
    contagion: Contagion | None = None,
) -> Iterator[Note]:
    """Yield what a stochastic or an individual engine chose, and what it showed.

    `secondary_cases` [count] is how many cases infected 0, 1, 2 ... others, of whom `still_infected` may infect more.
    """
    if scenario.is_random and scenario.engine.uses("dt"):
        step = Worded(scenario.run.step_length, scenario.clock.span(scenario.run.step_length))
        yield Note.detail(NoteKind.STEP_LENGTH, "The steps are {step} long. A row shows the latest step.", step=step)
    if scenario.engine.uses("graph"):
        yield from of_network(scenario, contagion)
    if scenario.engine.uses("size"):
        yield Note.detail(
            NoteKind.GRAPH, "A rate k A B acts between each two neighbours at k, whatever the population."
        )
    if not scenario.has_exact_waits:
        yield from of_stages(scenario)
    if not contagion and secondary_cases is not None and secondary_cases[1:].any():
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
    yield from of_mixing_in(scenario, asked)


def of_mixing_in(scenario: Scenario, names: Iterable[str]) -> Iterator[Note]:
    """Warn as `of_mixing` does, if any of the names is that of something worked out from the rates."""
    if any(name in (R0.name, "eigenvalues") or is_rt(name, scenario.model) for name in names):
        yield from of_mixing(scenario)


def of_mixing(scenario: Scenario) -> Iterator[Note]:
    """Warn that what is worked out from the model's rates does not hold on a graph or a lattice."""
    if scenario.engine.uses("graph") or scenario.engine.uses("size"):
        template = "R0, Rt and equilibria are the ODE's, where everyone meets everyone, and not the {engine}'s."
        yield Note.warning(NoteKind.REPRODUCTION_NUMBER, template, engine=scenario.run.engine)
    if scenario.model.agents:
        message = "R0, Rt and equilibria leave out layers, individuals' differences and tracing."
        yield Note.warning(NoteKind.REPRODUCTION_NUMBER, message)


def of_stages(scenario: Scenario) -> Iterator[Note]:
    """Give the mean and the sd that each wait has as hidden stages. A run warns of one that is too narrow for them."""
    if not scenario.model.waits:
        return
    has_one_set_of_values = scenario.study in ("simulate", "phase", "analyse") and not scenario.is_uncertain
    if not has_one_set_of_values:
        message = "The waits are hidden stages here, with their means, and their sds from a fifth of the mean up."
        yield Note.detail(NoteKind.WAIT, message)
        return
    start = scenario.start()
    described: dict[tuple[str, float, float], None] = {}
    for flow in scenario.model.flows:
        if flow.wait:
            mean, sd = (evaluate(moment, start) for moment in (flow.wait.length.mean, flow.wait.length.sd))
            described[without_indices(flow.arrow), mean, sd] = None
    for arrow, mean, sd in list(described)[:_MOST_WAITS]:
        is_matched = staged_sd(mean, sd) <= 1.001 * sd
        template = "The wait {flow} is hidden stages here, with a mean of {mean} and an sd of {sd}"
        template += "." if is_matched else ", and not {asked}."
        yield Note.detail(NoteKind.WAIT, template, flow=arrow, mean=mean, sd=staged_sd(mean, sd), asked=sd)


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
