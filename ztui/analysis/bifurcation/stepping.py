"""Follows a branch in one direction, in steps that its shape and its eigenvalues set.

A step is accepted only if every eigenvalue's real part lands near where its trend pointed, measured against its
distance from zero. So steps shorten wherever one nears zero and turns, and two crossings cannot hide within a step,
whatever the range.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ztui.analysis.bifurcation.curve import Curve, Node
from ztui.results import Array

MOST_STEPS = 3000
NEAR_EDGE = 1e-7  # a population this small, against its usual size, has all but left the branch
_FIRST_STEP = 0.02
_SHORTEST_STEP = 1e-8
_SHORTEST_NEAR_SINGULAR = 1e-5  # Newton's method loses digits closer than this to a branch point
_UNBOUNDED = 1e7


@dataclass(frozen=True, eq=False)
class Leg:
    """The nodes of a branch in one direction from a first node, and why they end."""

    nodes: list[Node]
    end: Literal["range", "edge", "loop", "unbounded", "lost"]  # "edge" is where a population reaches zero


class _Advance(NamedTuple):
    node: Node
    next_step: float  # the length to try after it


def follow(curve: Curve, first: Node) -> Leg:
    """Follow a branch from `first`, in the direction of its tangent, until it ends."""
    family = curve.family
    nodes = [first]
    step = _FIRST_STEP
    largest = np.maximum(family.typical, np.abs(first.z[:-1]))
    usual = np.where(family.typical > 0, largest, np.maximum(largest, 1e-3 * family.total))
    while len(nodes) < MOST_STEPS:
        node = nodes[-1]
        scale = family.scale(node.z)
        heading = node.tangent / scale
        heading /= np.linalg.norm(heading)
        size = np.abs(node.z[:-1])
        largest = np.maximum(largest, size)
        falls = np.where(family.is_signed | family.field.is_accumulator, 0, -heading[:-1])
        limit = family.span.high if heading[-1] > 0 else family.span.low
        if abs(limit - node.z[-1]) <= 1e-9 * scale[-1]:
            return Leg(nodes, "range")
        if ((size < NEAR_EDGE * largest) & (abs(heading[-1]) < 1e-6 * falls)).any():
            return Leg(nodes, "edge")
        if (size > _UNBOUNDED * np.maximum(usual, family.total)).any():
            return Leg(nodes, "unbounded")

        state_reach = np.maximum(0.04 * usual, np.where(size > usual, 0.25 * size, 0))
        parameter_reach = min(family.width / 40, 0.6 * scale[-1])
        smooth_step = 1 / np.abs(heading * scale / np.append(state_reach, parameter_reach)).max()  # for drawing
        positive_step = 0.9 / max(falls.max(), 1e-9)  # leaves every population positive
        advance = _next_node(curve, nodes, heading, min(step, 4.0, smooth_step, positive_step), limit)
        if advance is None:
            is_at_end = abs(limit - node.z[-1]) <= 1e-5 * scale[-1]  # the model may be singular there
            return Leg(nodes, "range" if is_at_end else "lost")
        if len(nodes) > 5 and lies_between(curve, first.z, node, advance.node):
            return Leg([*nodes, first], "loop")
        nodes.append(advance.node)
        step = advance.next_step
    return Leg(nodes, "lost")


def _next_node(curve: Curve, nodes: list[Node], heading: Array, step: float, limit: float) -> _Advance | None:
    """Shorten the step until one is accepted. `heading` is the unit tangent, in units of the scale."""
    node = nodes[-1]
    family = curve.family
    scale = family.scale(node.z)
    trend = _growth_trend(curve, nodes, heading, scale)
    to_limit = (limit - node.z[-1]) / (heading[-1] * scale[-1]) if heading[-1] else np.inf
    while step >= _SHORTEST_STEP:
        step = min(step, to_limit)
        guess = node.z + step * heading * scale
        if step == to_limit:
            guess[-1] = limit
            direction = np.eye(len(guess))[-1] * heading[-1]
        else:
            direction = heading * scale
        new = curve.node(guess, direction, scale)
        if new and family.span.low <= new.z[-1] <= family.span.high and _is_positive(curve, new.z):
            bend = np.abs((new.z - guess) / scale)[curve.is_free].max()
            turn = np.linalg.norm(new.tangent / scale - heading)
            error = max(bend / min(0.15 * step, 0.05), turn / 0.35, _eigenvalue_error(node, new, trend, step))
            is_last_try = step < 3 * _SHORTEST_STEP and bend < 100 * step  # a corner in the rates
            if error <= 1 or is_last_try:
                factor = min(0.8 / max(error, 1e-9) ** 0.7, 4)
                return _Advance(new, max(step * factor, _SHORTEST_STEP))
        step /= 2.5
    return _round_corner(curve, node, heading) if family.field.has_corners else None


def _growth_trend(curve: Curve, nodes: list[Node], heading: Array, scale: Array) -> Array:
    """Return the change in each eigenvalue's real part per unit of length, over the last step."""
    node = nodes[-1]
    if len(nodes) > 1:
        last_step = (node.z - nodes[-2].z) / scale @ (heading * curve.is_free)
        if last_step > 0:
            return (node.growth - nodes[-2].growth) / last_step
    return np.zeros(len(node.eigenvalues))


def _eigenvalue_error(node: Node, new: Node, trend: Array, step: float) -> float:
    """Return the furthest that a real part lands from its trend, as a share of what is allowed."""
    noise = 1e-11 * np.abs(new.eigenvalues).max(initial=0) + 1e-300
    allowed = 0.3 * np.maximum(np.abs(node.growth), np.abs(new.growth)) + noise
    errors = np.nan_to_num(np.abs(new.growth - node.growth - trend * step) / allowed)
    if step < _SHORTEST_NEAR_SINGULAR:
        errors[new.eigenvalues.imag == 0] = 0
    return errors.max(initial=0)


def _is_positive(curve: Curve, z: Array) -> bool:
    family = curve.family
    return bool(((z[:-1] > 0) | family.is_signed | family.field.is_accumulator | ~curve.is_free[:-1]).all())


def _round_corner(curve: Curve, node: Node, heading: Array) -> _Advance | None:
    """Where a min, max or if changes sides, the branch may turn sharply back. Try both ways along its new tangent."""
    scale = curve.family.scale(node.z)
    direction = curve.null_space(node.z + 1e-6 * heading * scale, at_least=1)[-1]
    for way in (direction, -direction):
        new = curve.node(node.z + 1e-5 * way * scale, way * scale, scale)
        if new and np.linalg.norm(new.tangent / scale - way) < 1e-2 < np.linalg.norm(way + heading):
            return _Advance(new, 1e-5)
    return None


def between(curve: Curve, one: Node, other: Node, share: float) -> Node | None:
    """The point of the branch that is this share of the way from one node to the next."""
    chord = other.z - one.z
    scale = curve.family.scale(np.maximum(np.abs(one.z), np.abs(other.z)))
    direction = chord * curve.is_free
    # A cubic through the nodes keeps the guess on this branch, also where another crosses it.
    length = (direction / scale) @ (direction / scale)

    def departure_from_chord(node: Node) -> Array:
        return node.tangent * length / ((node.tangent / scale) @ (direction / scale)) - chord

    bulge = share * (1 - share) * ((1 - share) * departure_from_chord(one) - share * departure_from_chord(other))
    return curve.node(one.z + share * chord + np.where(np.isfinite(bulge), bulge, 0) * curve.is_free, direction, scale)


def lies_between(curve: Curve, z: Array, one: Node, other: Node) -> bool:
    """Whether a point is on the stretch of the branch between two neighbouring nodes."""
    scale = curve.family.scale(np.maximum(np.abs(one.z), np.abs(other.z)))
    is_compared = np.append(curve.family.field.is_solved, True)
    chord = ((other.z - one.z) / scale)[is_compared]
    offset = ((z - one.z) / scale)[is_compared]
    share = offset @ chord / (chord @ chord)
    length = np.linalg.norm(chord)
    if not -1e-3 <= share <= 1 + 1e-3 or np.linalg.norm(offset - share * chord) > 0.15 * length + 1e-7:
        return False
    near = curve.node(one.z + share * (other.z - one.z), (other.z - one.z) * is_compared, scale)
    return near is not None and bool(np.abs((near.z - z) / scale)[is_compared].max() < 1e-6)
