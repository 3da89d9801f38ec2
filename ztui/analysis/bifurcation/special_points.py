"""Locates the folds, branch points and Hopf points of a branch: the places where an eigenvalue's real part is zero."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ztui.analysis.bifurcation.curve import Curve, Node
from ztui.analysis.bifurcation.stepping import between
from ztui.results import Array, Threshold

_SIDESTEP = 1e-3  # from a branch point, to where Newton's method has all its digits


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """A fold, branch point or Hopf point, with the two nodes of its branch that it lies between."""

    curve: Curve
    node: Node
    kind: str  # as a Threshold's
    eigenvalue: complex
    neighbours: tuple[Node, Node]

    @property
    def threshold(self) -> Threshold:
        """The point as a result, with the stability on each side of it."""
        lower, upper = sorted(self.neighbours, key=lambda node: node.z[-1])
        below = lower.stability
        above = upper.stability
        if self.kind == "fold":  # both neighbours lie on one side, which counts as stable if either is
            stability = "stable" if above == "stable" else below
            if lower.z[-1] < self.node.z[-1]:
                below, above = stability, "gone"
            else:
                below, above = "gone", stability
        state = self.curve.family.field.named(self.node.z[:-1])
        period = 2 * np.pi / abs(self.eigenvalue.imag) if self.kind == "hopf" else None
        return Threshold(float(self.node.z[-1]), self.kind, below, above, state, period)

    def is_same(self, other: SpecialPoint) -> bool:
        """Whether the two are one point, to within the accuracy with which their kinds can be located."""
        family = self.curve.family
        scale = np.maximum(family.scale(self.node.z), np.append(family.typical, 0))
        gaps = np.abs(self.node.z - other.node.z) / scale
        if "hopf" in (self.kind, other.kind):
            return self.kind == other.kind and bool(max(gaps[-1], gaps[:-1][family.field.is_solved].max()) < 1e-9)
        slack = 1e-9 if self.kind == other.kind == "fold" else 1e-6
        return bool(gaps[-1] < slack and gaps[:-1][family.field.is_solved].max() < np.sqrt(slack))

    def invaders(self) -> Array:
        """The part of the critical eigenvector [state] in the states that are empty on this branch."""
        mode = self.curve.mode(self.node, 0).real
        is_empty = ~self.curve.is_free[:-1] & self.curve.family.field.is_solved
        return np.where(is_empty & (np.abs(mode) > 1e-11 * np.abs(mode).max()), mode, 0)


def special_points(curve: Curve, nodes: list[Node]) -> dict[int, list[SpecialPoint]]:
    """Return the special points of a branch in order, under the index of the node that they follow."""
    points_after: dict[int, list[SpecialPoint]] = {}
    signs = np.nan_to_num(np.sign([node.growth for node in nodes]))
    for rank, column in enumerate(signs.T):
        for before, after in pairwise(np.flatnonzero(column)):
            if column[before] != column[after] and after - before <= 2:  # a node may fall on the point itself
                point = _locate(curve, nodes[before], nodes[after], rank)
                others = points_after.setdefault(int(before), [])
                if point and not any(map(point.is_same, others)):
                    others.append(point)
    for index, points in points_after.items():
        scale = curve.family.scale(nodes[index].z)
        points.sort(key=lambda point: float(np.linalg.norm((point.node.z - nodes[index].z) / scale)))
    return points_after


def _locate(curve: Curve, one: Node, other: Node, rank: int) -> SpecialPoint | None:
    """Find and classify the point where the eigenvalue of this rank has a real part of zero, by Brent's method."""
    tried = {0.0: one, 1.0: other}

    def real_part(share: float) -> float:
        node = tried.get(share) or between(curve, one, other, share)
        if node is None:
            return 0.0
        tried[share] = node
        return float(np.nan_to_num(node.eigenvalues[rank].real))

    share = brentq(real_part, 0, 1, xtol=1e-13, disp=False)
    node = tried[min(tried, key=lambda tried_share: abs(tried_share - share))]
    eigenvalue = complex(node.eigenvalues[rank])
    turns = one.tangent[-1] * other.tangent[-1] < 0
    if abs(eigenvalue.real) > 1e-3 * max(abs(one.growth[rank]), abs(other.growth[rank])) and share in tried:
        return SpecialPoint(curve, node, "fold", 0j, (one, other)) if turns else None  # it jumped, at a corner
    if abs(eigenvalue.imag) > 1e3 * abs(eigenvalue.real) + 1e-7 * np.abs(node.eigenvalues).max():
        return SpecialPoint(curve, node, "hopf", eigenvalue, (one, other))
    slope = abs(node.tangent[-1])
    if turns and slope < 1e-3 * max(slope, abs(one.tangent[-1]), abs(other.tangent[-1])):
        return SpecialPoint(curve, node, "fold", 0j, (one, other))
    point = SpecialPoint(curve, node, "real", 0j, (one, other))
    return point if point.invaders().any() else _interpolated(point, share, rank)


def _interpolated(point: SpecialPoint, share: float, rank: int) -> SpecialPoint:
    """Newton's method is singular where two branches cross, so the point is interpolated from either side of it."""
    curve = point.curve
    one, other = point.neighbours
    length = np.linalg.norm(((other.z - one.z) / curve.family.scale(point.node.z))[curve.is_free])
    offsets = min(_SIDESTEP / length, 0.1) * np.array([-3, -2, -1, 1, 2, 3])
    attempts = [between(curve, one, other, share + offset) for offset in offsets]
    sides = [node for node in attempts if node]
    if len(sides) < len(offsets):
        return point
    reals = np.array([node.eigenvalues[rank].real for node in sides])
    is_nearly_linear = np.ptp(np.diff(reals) / np.diff(offsets)) < 0.1 * np.ptp(reals) / np.ptp(offsets)
    if not is_nearly_linear:
        return point
    weights = np.linalg.solve(np.vander(reals / np.ptp(reals), increasing=True).T, np.eye(len(sides))[0])  # Lagrange's
    z = weights @ np.array([node.z for node in sides])
    tangent = weights @ np.array([node.tangent for node in sides])
    return SpecialPoint(curve, Node(z, tangent, point.node.eigenvalues, point.node.jacobian), "real", 0j, (one, other))
