"""A bifurcation diagram: the equilibria along one parameter, and the cycles that begin at its Hopf points."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ztui.analysis.bifurcation import cycles
from ztui.analysis.bifurcation.branches import Continuation
from ztui.execution.progress import waiting_on
from ztui.model.errors import InputError
from ztui.results import Cycle, Diagram, Note, NoteKind, Result, Waiting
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
    """Yield the `Diagram`: first its branches, then with its cycles, then with R0's formula."""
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
    all_cycles, cycle_notes = yield from _cycles(continuation)
    notes = (*diagram.notes[:2], *cycle_notes, *diagram.notes[2:])  # after the headline and the thresholds
    yield from with_formula(scenario, replace(diagram, cycles=tuple(all_cycles), notes=notes))


def _cycles(continuation: Continuation) -> Generator[Waiting, None, tuple[list[Cycle], list[Note]]]:
    """Follow the cycle from each Hopf point, unless an earlier cycle has ended there."""
    family = continuation.family
    pending = sorted(
        (point for point in continuation.special if point.kind == "hopf"), key=lambda hopf: hopf.node.z[-1]
    )
    if pending and family.size > cycles.MAX_STATES:
        template = "Cycles are followed for up to {limit} states."
        return [], [Note.warning(NoteKind.OSCILLATION, template, limit=cycles.MAX_STATES)]
    if not pending and _has_growing_oscillation(continuation):
        message = "An oscillation grows here. Its cycle is drawn if the range holds its Hopf point."
        return [], [Note.detail(NoteKind.OSCILLATION, message)]
    all_cycles = []
    notes = []
    while pending:
        hopf = pending.pop(0)
        cycle = yield from waiting_on(cycles.follow_cycles(hopf), 0.6)
        all_cycles.append(cycle)
        notes.append(_of_cycle(family.span.name, hopf.node.z[-1], cycle))
        if cycle.end == "hopf" and pending:
            periods = np.array([other.threshold.period for other in pending])
            gaps = np.abs([other.node.z[-1] - cycle.values[-1] for other in pending]) / family.scale(hopf.node.z)[-1]
            misses = gaps + np.abs(periods / cycle.periods[-1] - 1)
            if misses.min() < 0.1:
                pending.pop(int(misses.argmin()))  # it is the same cycle
    return all_cycles, notes


def _has_growing_oscillation(continuation: Continuation) -> bool:
    nodes = (node for branch in continuation.followed for node in branch.nodes)
    return any(((node.growth > 0) & (node.eigenvalues.imag != 0)).any() for node in nodes)


def _of_cycle(name: str, hopf: float, cycle: Cycle) -> Note:
    kind = NoteKind.OSCILLATION
    template = "The cycle from the Hopf point at {hopf:~6} "
    values: dict[str, object] = {"hopf": hopf, "name": name}
    if not len(cycle.values) and not cycle.end:
        return Note.warning(kind, template + "could not be followed.", **values)
    stable = list(cycle.values[cycle.is_stable])
    if stable:
        if cycle.is_stable[0]:
            stable.append(hopf)
        template += "is stable for {name} from {low} to {high}."
        values |= {"low": min(stable), "high": max(stable)}
    else:
        template += "is unstable, so it is not drawn."
    if not len(cycle.values):
        return Note.detail(kind, template, **values)
    values["end"] = cycle.values[-1]
    if not cycle.end:
        return Note.warning(kind, template + " It could not be followed past {end:~6}.", **values)
    if cycle.end == "homoclinic":
        template += " Near {end} its period grows without bound."
    return Note.detail(kind, template, **values)
