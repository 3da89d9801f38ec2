"""The stability report."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ztui.charts.pages.model import neat
from ztui.charts.spec import Backdrop, Page
from ztui.model.text import listed, listed_values, rounded, shorten
from ztui.results import Analysis, Equilibrium, Threshold
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.reproduction import without_repeats

STABILITY_GLYPHS = {"stable": "●", "unstable": "○", "neutral": "◎"}
_MOST_LISTED = 12


def pages(scenario: Scenario, result: Analysis, backdrop: Backdrop) -> list[Page]:
    text = []
    if result.outlook:
        text += ["# For now, and in the end", f"  {result.outlook}"]
    text += _overview(result)
    text += _reproduction_number(scenario, result)
    if result.searched:
        text.append("# Thresholds" if result.thresholds else "# No threshold in this range")
        text += [f"  {result.searched} = {_threshold(scenario, threshold)}" for threshold in result.thresholds]
    conserved = [f"Conserved: {total}" for total in result.conserved]
    details = [line for point in result.equilibria for line in _equilibrium(scenario, point)]
    text += [*conserved, *details] if len(conserved) < 3 else [*details, *conserved]
    if not result.equilibria:
        text.append("# No equilibrium is listed")
    return [Page("Stability", text=tuple(text))]


def _overview(result: Analysis) -> Iterator[str]:
    """Yield a line for each equilibrium, unless there is only one to list."""
    if len(result.equilibria) <= 1 and not result.unsettled:
        return
    yield "# Equilibria"
    if result.unsettled:
        yield _in_brief(result.unsettled, is_unsettled=True)
    for point in result.equilibria:
        yield _in_brief(point, is_unsettled=point is result.unsettled)


def _reproduction_number(scenario: Scenario, result: Analysis) -> Iterator[str]:
    if result.R0 is not None:
        formula = f" = {result.R0_formula}".replace("*", "·") if result.R0_formula else ""
        state = f": {listed_values(result.R0_state)}" if result.R0_state else ""
        yield f"# R0 = {rounded(result.R0)}{formula}"
        yield f"  Taken at {result.R0_taken_at}{state}."
    elif result.R0_taken_at:
        yield "# R0 is not given"
        yield f"  {result.R0_doubt[:1].upper()}{result.R0_doubt[1:]}"
    if result.new_infections:
        flows = shorten(
            "; ".join(map(neat, without_repeats(result.new_infections))), 110 if scenario.model.grouped else 400
        )
        yield f"  New infections: {flows}."


def _in_brief(point: Equilibrium, is_unsettled: bool) -> str:
    state = listed_values(point.state, 5)
    glyph = STABILITY_GLYPHS.get(point.stability, "?")
    if is_unsettled:
        state += f" (without infection, but not at rest in {listed(point.moving[:3] or ('t',))})"
    return f"  {glyph} {point.stability}: {state}"


def _threshold(scenario: Scenario, threshold: Threshold) -> str:
    where = f"{rounded(threshold.value, 5)}: the state ({listed_values(threshold.state)})"
    if threshold.kind == "fold":
        change = "appears" if threshold.below == "gone" else "vanishes"
        return f"{where} {change} as a real eigenvalue reaches zero."
    is_equilibrium = not scenario.analyse.at  # a given state need not be one
    if threshold.period:
        hopf = "Hopf, " if is_equilibrium else ""
        how = f"a complex pair crosses ({hopf}period {scenario.clock.span(threshold.period)})"
    else:
        how = "a real eigenvalue crosses (a branch point)" if is_equilibrium else "a real eigenvalue crosses"
    if threshold.below == threshold.above:
        return f"{where} stays {threshold.below} as {how}."
    return f"{where} turns from {threshold.below} to {threshold.above} as {how}."


def _equilibrium(scenario: Scenario, point: Equilibrium) -> Iterator[str]:
    yield f"# {STABILITY_GLYPHS.get(point.stability, '?')} {point.stability.capitalize()}: {listed_values(point.state)}"
    if point.moving:
        kind = "Not an equilibrium" if scenario.analyse.at else "All else is at rest, but for a running total"
        yield f"  {kind}: {listed(point.moving)} still change{'s' if len(point.moving) == 1 else ''} here."
    if np.isnan(point.eigenvalues).any():
        yield "  The rates have no derivative here, so there are no eigenvalues to decide its stability."
        return
    if point.free:
        yield f"  One of a family along {listed(point.free)}. The verdict is this member's."
    values = [z for z in point.eigenvalues if z.imag >= 0]
    texts = [rounded(z.real) + (f" ± {rounded(z.imag)}i" if z.imag else "") for z in values[:_MOST_LISTED]]
    yield f"  Eigenvalues: {', '.join(texts)}{', ...' if len(values) > _MOST_LISTED else ''}"
    yield from _response_to_push(scenario, point)


def _response_to_push(scenario: Scenario, point: Equilibrium) -> Iterator[str]:
    rate = point.leading.real
    fate = "neither grows nor fades"
    if rate:
        fate = f"{'grows' if rate > 0 else 'fades'} e-fold in {scenario.clock.span(1 / abs(rate))}"
    oscillating = next((z for z in point.eigenvalues if z.imag > 0), None)
    if oscillating is None:
        yield f"  A small push {fate}."
        return
    if oscillating.real != rate:  # the oscillation is not the leading mode
        yield f"  A small push {fate}."
        fate = f"changes e-fold in {scenario.clock.span(1 / abs(oscillating.real))}" if oscillating.real else "lasts"
    yield f"  An oscillation with a period of {scenario.clock.span(2 * math.pi / oscillating.imag)} {fate}."
