"""A bifurcation diagram: the equilibria along one parameter, and the cycles that begin at its Hopf points."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ztui.analysis.bifurcation import cycles
from ztui.analysis.bifurcation.branches import Continuation
from ztui.execution.progress import waiting_on
from ztui.model.errors import InputError
from ztui.model.text import rounded
from ztui.results import Cycle, Diagram, Note, Rank, Result, Waiting
from ztui.scenario.scenario import Scenario
from ztui.studies.analyse import (
    analysis_at_own_values,
    continued,
    has_periodic_threshold,
    with_formula,
    with_periodic_thresholds,
    with_thresholds,
)


def bifurcate(scenario: Scenario) -> Iterator[Result]:
    span = scenario.bifurcation_range
    if not span:
        name = scenario.model.adjustable[0]
        raise InputError(f"a bifurcation diagram needs a range, such as --x {name}=0:1.")
    scenario = scenario.with_settings(at=())  # a given state is no branch
    analysis = yield from analysis_at_own_values(scenario)
    continuation = yield from continued(scenario, span)
    if has_periodic_threshold(scenario):
        analysis = yield from with_periodic_thresholds(scenario, analysis, span)
    else:
        analysis = with_thresholds(analysis, continuation)
    diagram = Diagram(**vars(analysis), span=(span.low, span.high), branches=continuation.branches)
    yield replace(diagram, progress=0.6)
    found, notes = yield from _cycles(continuation)
    yield from with_formula(
        scenario, replace(diagram, cycles=tuple(found), notes=(*diagram.notes[:2], *notes, *diagram.notes[2:]))
    )


def _cycles(continuation: Continuation) -> Generator[Waiting, None, tuple[list[Cycle], list[Note]]]:
    family, name = continuation.family, continuation.family.span.name
    pending = sorted((each for each in continuation.special if each.kind == "hopf"), key=lambda each: each.node.z[-1])
    found: list[Cycle] = []
    notes = []
    if pending and family.size > cycles.MAX_STATES:
        return [], [Note(f"Cycles are followed for up to {cycles.MAX_STATES} states.", Rank.WARNING)]
    if not pending and any(
        ((node.growth > 0) & (node.eigenvalues.imag != 0)).any()
        for each in continuation.followed
        for node in each.nodes
    ):
        notes.append(Note("An oscillation grows here. Its cycle is drawn if the range holds its Hopf point."))
    while pending:
        hopf = pending.pop(0)
        found.append(cycle := (yield from waiting_on(cycles.follow_cycles(hopf), 0.6)))
        if cycle.end == "hopf" and pending:
            periods = np.array([each.threshold.period for each in pending])
            gaps = np.abs([each.node.z[-1] - cycle.values[-1] for each in pending]) / family.scale(hopf.node.z)[-1]
            if (misses := gaps + np.abs(periods / cycle.periods[-1] - 1)).min() < 0.1:
                pending.pop(int(misses.argmin()))  # it is the same cycle
        notes.append(_of_cycle(name, hopf.node.z[-1], cycle))
    return found, notes


def _of_cycle(name: str, hopf: float, cycle: Cycle) -> Note:
    origin = f"The cycle from the Hopf point at {rounded(hopf, 6)}"
    stable = cycle.values[cycle.is_stable]
    told = f"{origin} is unstable, so it is not drawn."
    if len(stable):
        ends = [*stable, hopf] if cycle.is_stable[0] else stable
        told = f"{origin} is stable for {name} from {rounded(min(ends))} to {rounded(max(ends))}."
    if not len(cycle.values):
        return Note(told) if cycle.end else Note(f"{origin} could not be followed.", Rank.WARNING)
    if cycle.end == "homoclinic":
        return Note(f"{told} Near {rounded(cycle.values[-1])} its period grows without bound.")
    if not cycle.end:
        return Note(f"{told} It could not be followed past {rounded(cycle.values[-1], 6)}.", Rank.WARNING)
    return Note(told)
