"""Phase portraits, and the stability report."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ztui.charts.colours import colours_of
from ztui.charts.contours import contour
from ztui.charts.courses import Backdrop
from ztui.charts.description import NEUTRAL, Axis, Chart, Page, Series
from ztui.model.scenario import Scenario
from ztui.model.text import listed, rounded
from ztui.results import Analysis, Equilibrium, Plane, Portrait, Threshold

_GLYPHS = {"stable": "●", "unstable": "○", "neutral": "◎"}
_MOST_LISTED = 12


def portrait_pages(scenario: Scenario, result: Portrait, backdrop: Backdrop) -> list[Page]:
    return [
        Page(f"{each.y} against {each.x}", (_portrait(scenario, result, each, backdrop),)) for each in result.planes
    ]


def _portrait(scenario: Scenario, result: Portrait, plane: Plane, backdrop: Backdrop) -> Chart:
    pair, colours = (plane.x, plane.y), colours_of(scenario.model)
    x, y = (result.trace[name] for name in pair)
    series = [
        Series(run[plane.x], run[plane.y], label, style="faint") for label, run in backdrop if {*pair} <= run.keys()
    ]
    if plane.grid is not None and plane.rates is not None:
        for name, rates in zip(pair, plane.rates):
            if len((line := contour(*plane.grid, rates, 0))[0]):
                series.append(Series(*line, f"{name}' = 0", colours[name], "faint"))
    series += [Series(x, y, "", colours[plane.y], "path"), Series(x[:1], y[:1], "start", style="points", glyph="▷")]
    # An equilibrium far outside the run would shrink the run to a speck.
    near = [each for each in result.equilibria if all(_is_near(each.state[name], result.trace[name]) for name in pair)]
    for verdict, glyph in _GLYPHS.items():
        if points := [[each.state[name] for name in pair] for each in near if each.stability == verdict]:
            across, up = np.transpose(points)
            series.append(Series(across, up, verdict, NEUTRAL, "points", glyph=glyph))
    labels = [name if (label := scenario.model.label(name)) == name else f"{name} {label}" for name in pair]
    return Chart(Axis(labels[0]), Axis(labels[1], scenario["log"], decades=scenario["decades"]), tuple(series))


def _is_near(value: float, run: np.ndarray) -> bool:
    width = np.ptp(run) or abs(run[0]) or 1
    return bool(run.min() - width <= value <= run.max() + width)


def analysis_pages(scenario: Scenario, result: Analysis, backdrop: Backdrop) -> list[Page]:
    text: list[str] = []
    if result.R0 is not None:
        text += [
            f"# R0 = {rounded(result.R0)}{f' = {result.R0_formula}'.replace('*', '·') if result.R0_formula else ''}"
        ]
        text += [f"  Taken at {result.R0_taken_at}."]
    elif result.R0_taken_at:
        text += ["# R0 is undefined", "  Some infected state has no way out, or a rate is undefined."]
    if result.searched:
        text += ["# Thresholds" if result.thresholds else "# No threshold in this range"]
        text += [f"  {result.searched} = {_threshold(scenario, each)}" for each in result.thresholds]
    text += [f"Conserved: {total}" for total in result.conserved]
    for each in (*result.equilibria, *result.balances):
        text += _equilibrium(scenario, each)
    if not result.equilibria:
        text += ["# No equilibrium found"]
    return [Page("Stability", text=tuple(text))]


def _state(state: dict[str, float]) -> str:
    positive = [f"{name} {rounded(value)}" for name, value in state.items() if value]
    if len(positive) > _MOST_LISTED:
        return f"{', '.join(positive[:_MOST_LISTED])}, ..."
    return ", ".join(positive) + (", rest 0" if len(positive) < len(state) else "") if positive else "all 0"


def _threshold(scenario: Scenario, found: Threshold) -> str:
    where = f"{rounded(found.value, 5)}: the state ({_state(found.state)})"
    if found.kind == "fold":
        return f"{where} {'appears' if found.below == 'gone' else 'vanishes'} as a real eigenvalue reaches zero."
    hopf = "" if scenario["at"] else "Hopf, "  # a given state need not be an equilibrium
    how = (
        f"a complex pair crosses ({hopf}period {scenario.told_time(found.period)})"
        if found.period
        else "a real eigenvalue crosses"
    )
    return f"{where} turns from {found.below} to {found.above} as {how}."


def _equilibrium(scenario: Scenario, point: Equilibrium) -> Iterator[str]:
    yield f"# {_GLYPHS[point.stability]} {point.stability.capitalize()}: {_state(point.state)}"
    if point.moving:
        yield f"  Not an equilibrium: {listed(point.moving)} still change{'s' * (len(point.moving) == 1)} here."
    if point.free:
        yield f"  One of a family along {listed(point.free)}. The verdict is this member's."
    values = [z for z in point.eigenvalues if z.imag >= 0]
    told = [rounded(z.real) + (f" ± {rounded(z.imag)}i" if z.imag else "") for z in values[:_MOST_LISTED]]
    yield f"  Eigenvalues: {', '.join(told)}{', ...' * (len(values) > _MOST_LISTED)}"
    rate = point.leading.real
    fate = "neither grows nor fades"
    if rate:
        fate = f"{'grows' if rate > 0 else 'fades'} e-fold in {scenario.told_time(1 / abs(rate))}"
    swings = [z for z in values if z.imag][:1]
    if swings and swings[0].real != rate:
        yield f"  A small push {fate}."
        fate = f"changes e-fold in {scenario.told_time(1 / abs(swings[0].real))}" if swings[0].real else "lasts"
    if swings:
        yield f"  An oscillation with a period of {scenario.told_time(2 * math.pi / swings[0].imag)} {fate}."
    else:
        yield f"  A small push {fate}."
