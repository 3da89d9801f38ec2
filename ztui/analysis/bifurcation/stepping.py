"""Follows a branch in one direction, in steps that its shape and its eigenvalues set.

A step is kept only if every eigenvalue's real part lands near where its trend pointed, measured against its distance
from zero. So steps shorten wherever one nears zero and turns, and two crossings cannot hide within a step, whatever the
range.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ztui.analysis.bifurcation.curve import Curve, Node
from ztui.results import Array

MOST_STEPS = 3000
NEAR_EDGE = 1e-7  # a population this small, against its usual size, has all but left the branch
_FIRST_STEP, _SHORTEST_STEP = 0.02, 1e-8
_SHORTEST_NEAR_SINGULAR = 1e-5  # Newton's method loses digits closer than this to a branch point
_UNBOUNDED = 1e7


@dataclass(frozen=True, eq=False)
class Leg:
    nodes: list[Node]
    end: Literal["range", "edge", "loop", "unbounded", "lost"]  # "edge" is where a population reaches zero


def follow(curve: Curve, first: Node) -> Leg:
    family, span, nodes, step = curve.family, curve.family.span, [first], _FIRST_STEP
    usual = np.maximum(family.typical, np.abs(first.z[:-1]))
    usual, largest = np.where(family.typical > 0, usual, np.maximum(usual, 1e-3 * family.total)), usual
    while len(nodes) < MOST_STEPS:
        node = nodes[-1]
        scale = family.scale(node.z)
        heading = node.tangent / scale
        heading /= np.linalg.norm(heading)
        size, largest = np.abs(node.z[:-1]), np.maximum(largest, np.abs(node.z[:-1]))
        falls = np.where(family.is_signed | family.field.is_accumulator, 0, -heading[:-1])
        limit = span.high if heading[-1] > 0 else span.low
        if abs(limit - node.z[-1]) <= 1e-9 * scale[-1]:
            return Leg(nodes, "range")
        if ((size < NEAR_EDGE * largest) & (abs(heading[-1]) < 1e-6 * falls)).any():
            return Leg(nodes, "edge")
        if (size > _UNBOUNDED * np.maximum(usual, family.total)).any():
            return Leg(nodes, "unbounded")

        # Short enough to draw a smooth line, and to leave every population positive.
        reach = np.append(
            np.maximum(0.04 * usual, 0.25 * size * (size > usual)), min(family.width / 40, 0.6 * scale[-1])
        )
        step = min(step, 4.0, 1 / np.abs(heading * scale / reach).max(), 0.9 / max(falls.max(), 1e-9))
        found = _next_node(curve, nodes, heading, step, limit)
        if found is None:
            is_at_end = abs(limit - node.z[-1]) <= 1e-5 * scale[-1]  # the model may be singular there
            return Leg(nodes, "range" if is_at_end else "lost")
        new, step = found
        if len(nodes) > 5 and lies_between(curve, first.z, node, new):
            return Leg([*nodes, first], "loop")
        nodes.append(new)
    return Leg(nodes, "lost")


def _next_node(curve: Curve, nodes: list[Node], heading: Array, step: float, limit: float) -> tuple[Node, float] | None:
    """The next point, and the step to try after it. `heading` is the unit tangent, in units of the scale."""
    node, family = nodes[-1], curve.family
    scale = family.scale(node.z)
    trend = np.zeros(len(node.eigenvalues))
    if len(nodes) > 1 and (behind := (node.z - nodes[-2].z) / scale @ (heading * curve.is_free)) > 0:
        trend = (node.growth - nodes[-2].growth) / behind
    to_limit = (limit - node.z[-1]) / (heading[-1] * scale[-1]) if heading[-1] else np.inf
    while step >= _SHORTEST_STEP:
        step = min(step, to_limit)
        guess = node.z + step * heading * scale
        if step == to_limit:
            guess[-1] = limit
        new = curve.node(guess, np.eye(len(guess))[-1] * heading[-1] if step == to_limit else heading * scale, scale)
        strain = np.inf
        if new and family.span.low <= new.z[-1] <= family.span.high and _is_positive(curve, new.z):
            bend = np.abs((new.z - guess) / scale)[curve.is_free].max()
            turn = np.linalg.norm(new.tangent / scale - heading)
            strain = max(bend / min(0.15 * step, 0.05), turn / 0.35)
            noise = 1e-11 * np.abs(new.eigenvalues).max(initial=0) + 1e-300
            room = 0.3 * np.maximum(np.abs(node.growth), np.abs(new.growth)) + noise
            misses = np.nan_to_num(np.abs(new.growth - node.growth - trend * step) / room)
            if step < _SHORTEST_NEAR_SINGULAR:
                misses[new.eigenvalues.imag == 0] = 0
            is_last_try = step < 3 * _SHORTEST_STEP and bend < 100 * step  # a corner in the rates
            strain = max(strain, misses.max(initial=0))
            if strain <= 1 or is_last_try:
                return new, max(step * min(0.8 / max(strain, 1e-9) ** 0.7, 4), _SHORTEST_STEP)
        step /= 2.5
    return _round_corner(curve, node, heading) if family.field.has_corners else None


def _is_positive(curve: Curve, z: Array) -> bool:
    family = curve.family
    return bool(((z[:-1] > 0) | family.is_signed | family.field.is_accumulator | ~curve.is_free[:-1]).all())


def _round_corner(curve: Curve, node: Node, heading: Array) -> tuple[Node, float] | None:
    """Where a min, max or if changes sides, the branch may turn sharply back. Try both ways along its new tangent."""
    scale = curve.family.scale(node.z)
    for direction in curve.null_space(node.z + 1e-6 * heading * scale, 1)[-1:]:
        for way in (direction, -direction):
            new = curve.node(node.z + 1e-5 * way * scale, way * scale, scale)
            if new and np.linalg.norm(new.tangent / scale - way) < 1e-2 < np.linalg.norm(way + heading):
                return new, 1e-5
    return None


def between(curve: Curve, one: Node, other: Node, share: float) -> Node | None:
    """The point of the branch that is this share of the way from one node to the next."""
    chord = other.z - one.z
    scale = curve.family.scale(np.maximum(np.abs(one.z), np.abs(other.z)))
    direction = chord * curve.is_free
    # A cubic through the nodes keeps the guess on this branch, also where another crosses it.
    length = (direction / scale) @ (direction / scale)
    start, end = (
        each.tangent * length / ((each.tangent / scale) @ (direction / scale)) - chord for each in (one, other)
    )
    bulge = share * (1 - share) * ((1 - share) * start - share * end)
    return curve.node(one.z + share * chord + np.where(np.isfinite(bulge), bulge, 0) * curve.is_free, direction, scale)


def lies_between(curve: Curve, z: Array, one: Node, other: Node) -> bool:
    """Whether a point is on the stretch of the branch between two neighbouring nodes."""
    scale = curve.family.scale(np.maximum(np.abs(one.z), np.abs(other.z)))
    is_compared = np.append(curve.family.field.is_solved, True)
    chord = ((other.z - one.z) / scale)[is_compared]
    offset = ((z - one.z) / scale)[is_compared]
    share, length = offset @ chord / (chord @ chord), np.linalg.norm(chord)
    if not -1e-3 <= share <= 1 + 1e-3 or np.linalg.norm(offset - share * chord) > 0.15 * length + 1e-7:
        return False
    near = curve.node(one.z + share * (other.z - one.z), (other.z - one.z) * is_compared, scale)
    return near is not None and bool(np.abs((near.z - z) / scale)[is_compared].max() < 1e-6)
