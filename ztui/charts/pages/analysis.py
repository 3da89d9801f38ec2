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

STABILITY_GLYPHS = {"stable": "●", "unstable": "○", "neutral": "◎"}
_MOST_LISTED = 12


def pages(scenario: Scenario, result: Analysis, backdrop: Backdrop) -> list[Page]:
    text = ["# For now, and in the end", f"  {result.outlook}"] if result.outlook else []
    if len(listing := [*filter(None, [result.unsettled]), *result.equilibria]) > 1 or result.unsettled:
        text += ["# Equilibria", *(_in_brief(each, each is result.unsettled) for each in listing)]
    if result.R0 is not None:
        formula = f" = {result.R0_formula}".replace("*", "·") if result.R0_formula else ""
        text += [f"# R0 = {rounded(result.R0)}{formula}"]
        text += [f"  Taken at {result.R0_taken_at}{f': {listed_values(result.R0_state)}' if result.R0_state else ''}."]
    elif result.R0_taken_at:
        text += ["# R0 is not given", f"  {result.R0_doubt[:1].upper()}{result.R0_doubt[1:]}"]
    if result.new_infections:
        flows = shorten("; ".join(map(neat, result.new_infections)), 110 if scenario.model.grouped else 400)
        text += [f"  New infections: {flows}."]
    if result.searched:
        text += ["# Thresholds" if result.thresholds else "# No threshold in this range"]
        text += [f"  {result.searched} = {_threshold(scenario, each)}" for each in result.thresholds]
    conserved = [f"Conserved: {total}" for total in result.conserved]
    details = [line for each in result.equilibria for line in _equilibrium(scenario, each)]
    text += [*conserved, *details] if len(conserved) < 3 else [*details, *conserved]
    if not result.equilibria:
        text += ["# No equilibrium is listed"]
    return [Page("Stability", text=tuple(text))]


def _in_brief(point: Equilibrium, is_unsettled: bool) -> str:
    state = listed_values(point.state, 5)
    glyph = STABILITY_GLYPHS.get(point.stability, "?")
    if is_unsettled:
        state += f" (without infection, but not at rest in {listed(point.moving[:3] or ('t',))})"
    return f"  {glyph} {point.stability}: {state}"


def _threshold(scenario: Scenario, found: Threshold) -> str:
    where = f"{rounded(found.value, 5)}: the state ({listed_values(found.state)})"
    if found.kind == "fold":
        return f"{where} {'appears' if found.below == 'gone' else 'vanishes'} as a real eigenvalue reaches zero."
    hopf = "" if scenario.analyse.at else "Hopf, "  # a given state need not be an equilibrium
    how = (
        f"a complex pair crosses ({hopf}period {scenario.clock.span(found.period)})"
        if found.period
        else "a real eigenvalue crosses" + (" (a branch point)" if not scenario.analyse.at else "")
    )
    if found.below == found.above:
        return f"{where} stays {found.below} as {how}."
    return f"{where} turns from {found.below} to {found.above} as {how}."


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
    told = [rounded(z.real) + (f" ± {rounded(z.imag)}i" if z.imag else "") for z in values[:_MOST_LISTED]]
    yield f"  Eigenvalues: {', '.join(told)}{', ...' if len(values) > _MOST_LISTED else ''}"
    rate = point.leading.real
    fate = "neither grows nor fades"
    if rate:
        fate = f"{'grows' if rate > 0 else 'fades'} e-fold in {scenario.clock.span(1 / abs(rate))}"
    swings = [z for z in values if z.imag][:1]
    if swings and swings[0].real != rate:
        yield f"  A small push {fate}."
        fate = f"changes e-fold in {scenario.clock.span(1 / abs(swings[0].real))}" if swings[0].real else "lasts"
    if swings:
        yield f"  An oscillation with a period of {scenario.clock.span(2 * math.pi / swings[0].imag)} {fate}."
    else:
        yield f"  A small push {fate}."
