"""Gathers the branches of equilibria over a range: from the equilibria at a few values, and from each branch point."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ztui.analysis.bifurcation.curve import Curve, Family, GivenCurve, Node
from ztui.analysis.bifurcation.special_points import SpecialPoint, special_points
from ztui.analysis.bifurcation.stepping import NEAR_EDGE, Leg, follow, lies_between
from ztui.analysis.equilibria import Point, find_equilibria, interior_equilibria
from ztui.analysis.reproduction.number import settled_states
from ztui.results import Array, Branch, Threshold
from ztui.scenario.notations import ParameterRange

MOST_BRANCHES = 40
_LIGHT_SEARCHES = 16


@dataclass(frozen=True, eq=False)
class _Followed:
    curve: Curve
    nodes: list[Node]
    special: dict[int, list[SpecialPoint]]


class Continuation:
    """Its generators yield after each branch, so that they can be stopped."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.followed: list[_Followed] = []
        self.special: list[SpecialPoint] = []
        self.lost: list[Array] = []  # the points past which a branch could not be followed
        self._laws = family.field.without_accumulators(family.laws)
        self._pending: deque[tuple[Curve, Node, bool]] = deque()  # each with whether to go both ways

    def over_the_range(self) -> Iterator[None]:
        """A branch reaches an end of the range or a branch point, unless it is closed or runs off to infinity."""
        family, span = self.family, self.family.span
        if family.scenario.analyse.at:
            for value in (span.low + 0.382 * family.width, span.high):
                if not self.followed:
                    self._add(GivenCurve(family), np.append(family.typical, value))
                    yield from self._follow_pending()
            return
        inside = 1e-3 * family.least_scale  # at the end itself a rate may be zero, and the model degenerate
        low, high = span.low + inside, span.high - inside
        middle = np.sqrt(max(low, family.least_scale) * high) if high > 50 * abs(low) else 0.618 * low + 0.382 * high
        found = []
        for value in (family.own_value if low <= family.own_value <= high else middle, high, low):
            start, p = family.at(value)
            if np.isfinite(start.sum() + p.sum()):
                known = settled_states(family.scenario, {span.name: np.array([value])})
                found.append((value, find_equilibria(family.field, start, p, known)))
                yield
        for _, points in found[:-1]:  # near a low end of zero, a state may be far beyond its usual size
            family.typical = np.max([family.typical, *(np.abs(point.y) for point in points)], axis=0)
        for value, points in found:
            yield from self.through(value, points)
        yield from self._closed_branches()

    def _closed_branches(self) -> Iterator[None]:
        """A closed branch may lie anywhere in the range, so a lighter search is made at many values."""
        family, solved = self.family, self.family.field.is_solved
        values = family.span.low + family.width * (np.arange(_LIGHT_SEARCHES) + 0.382) / _LIGHT_SEARCHES
        starts, p = (np.array(each).T for each in zip(*map(family.at, values)))
        for value, found in zip(values, interior_equilibria(family.field, starts, p, self._laws, family.is_signed)):
            for z in (np.append(y, value) for y in found.T):
                curve = Curve(family, solved, self._laws)
                with np.errstate(all="ignore"):
                    is_new = not self._is_known(z) and len(curve.null_space(z)) == 1
                if is_new:
                    self._add(curve, z)
                    yield from self._follow_pending()

    def through(self, value: float, points: list[Point]) -> Iterator[None]:
        """Follow the branches through these equilibria, and all that those lead to."""
        field, (start, _) = self.family.field, self.family.at(value)
        for point in points:
            is_free = ((point.y != 0) | self.family.is_signed) & field.is_solved
            curve = Curve(self.family, is_free, self._laws)
            z = np.append(np.where(field.is_solved, point.y, start), value)
            with np.errstate(all="ignore"):
                if len(curve.null_space(z)) > 1:  # one of a family, so it is held to the totals that picked it out
                    is_free |= (point.y != 0) & point.laws.any(axis=0)
                    curve, z = Curve(self.family, is_free, point.laws), np.append(point.y, value)
            self._add(curve, z)
            yield from self._follow_pending()

    def _add(self, curve: Curve, z: Array) -> None:
        with np.errstate(all="ignore"):
            node = curve.node(z, np.eye(len(z))[-1])
        # If a population has dropped to rounding error, the guess was near no equilibrium with that state present.
        is_population = curve.is_free[:-1] & ~self.family.is_signed & self.family.field.is_solved
        if node and (node.z[:-1] > 1e-6 * z[:-1])[is_population].all():
            self._pending.append((curve, node, True))

    def _follow_pending(self) -> Iterator[None]:
        while self._pending and len(self.followed) < MOST_BRANCHES:
            with np.errstate(all="ignore"):
                curve, node, is_both_ways = self._pending.popleft()
                if not self._is_known(node.z):
                    self._follow(curve, node, is_both_ways)
            yield

    def _is_known(self, z: Array) -> bool:
        solved = self.family.field.is_solved & ~self.family.is_signed
        for each in self.followed:
            if ((z[:-1] != 0) == (each.nodes[0].z[:-1] != 0))[solved].all():
                values = np.array([node.z[-1] for node in each.nodes])
                slack = np.abs(np.diff(values)) + 1e-5 * self.family.scale(z)[-1]
                near = np.flatnonzero(np.abs(z[-1] - (values[1:] + values[:-1]) / 2) <= slack)
                if any(lies_between(each.curve, z, each.nodes[i], each.nodes[i + 1]) for i in near):
                    return True
        return False

    def _follow(self, curve: Curve, first: Node, is_both_ways: bool) -> None:
        if is_both_ways and (zeros := _lasting_zeros(curve, first)):
            curve.zeros = zeros
            first = curve.node(first.z, first.tangent) or first
        legs = [follow(curve, first)]
        nodes = legs[0].nodes
        if is_both_ways and legs[0].end != "loop":
            legs.append(follow(curve, _reversed(first)))
            nodes = [*map(_reversed, legs[1].nodes[:0:-1]), *nodes]
        self.lost += [leg.nodes[-1].z for leg in legs if leg.end == "lost"]
        if len(nodes) < 2:
            return
        special = special_points(curve, nodes)
        self.followed.append(_Followed(curve, nodes, special))
        for point in (point for index in sorted(special) for point in special[index]):
            same = [each for each in self.special if each.is_same(point)]
            # Where branches cross, one may turn there, and pass for a fold.
            if not same or (point.kind == "real" and all(each.kind == "fold" for each in same)):
                self.special = [*(each for each in self.special if each not in same), point]
                if point.kind == "real" and not curve.zeros and not isinstance(curve, GivenCurve):
                    self._switch(point)
        for leg in (leg for leg in legs if leg.end == "edge"):
            self._take_edge(curve, leg)

    def _switch(self, point: SpecialPoint) -> None:
        """Start along the other branch through a branch point."""
        curve, family, z = point.curve, self.family, point.node.z
        scale, invaders = family.scale(z), point.invaders()
        if not invaders.any():
            along, null = point.node.tangent / scale, curve.null_space(z, 2)
            across = (null[-2:] @ along) @ [[0, 1], [-1, 0]] @ null[-2:]
            for way in (across, -across):
                if node := curve.node(z + 1e-3 * way / np.linalg.norm(way) * scale, way * scale, scale):
                    self._pending.append((curve, node, False))
            return
        usual = np.where(family.typical > 0, family.typical, 1e-3 * family.total)
        leader = np.argmax(np.abs(invaders) / usual)
        mode = curve.mode(point.node, 0).real * np.sign(invaders[leader]) * (curve.is_free[:-1] | (invaders != 0))
        if (mode[invaders != 0] < 0).any():  # the other branch has a negative population on both sides
            return
        start, p = family.at(z[-1])
        is_free = family.field.closure(curve.is_free[:-1] | (invaders != 0), start, p) & family.field.is_solved
        other = Curve(family, is_free, self._laws)
        for share in (10 * NEAR_EDGE, 1e-2 * NEAR_EDGE):
            guess = z + np.append(mode / mode[leader] * share * usual[leader], 0)
            guess[:-1] += np.where(is_free & (guess[:-1] == 0) & ~family.is_signed, share**2 * usual, 0)
            node = other.node(guess, np.eye(len(z))[leader])
            if node and (node.z[:-1] > 0)[is_free & ~family.is_signed].all():
                self._pending.append((other, node, False))
                return
        self.lost.append(z)

    def _take_edge(self, curve: Curve, leg: Leg) -> None:
        """A branch that ends as some populations vanish meets one without them."""
        family, last = self.family, leg.nodes[-1]
        heading = (last.tangent / family.scale(last.z))[:-1]
        vanishes = ~family.is_signed & (heading < 0.2 * heading.min())
        z = np.where(np.append(vanishes, False), 0, last.z)
        z[-1] += 1e-3 * family.scale(z)[-1] * np.sign(family.span.low + family.width / 2 - z[-1])
        self._add(Curve(family, curve.is_free[:-1] & ~vanishes, curve.laws), z)

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        span = self.family.asked
        margin = 1e-6 * min(self.family.least_scale, span.high - span.low)
        found = [each.threshold for each in self.special if span.low + margin < each.node.z[-1] < span.high - margin]
        if self.family.scenario.analyse.at:  # no bifurcations, since these need not be equilibria
            found = [each for each in found if each.below != each.above]
        return tuple(sorted(found, key=lambda each: each.value))

    @property
    def branches(self) -> tuple[Branch, ...]:
        return tuple(part for each in self.followed for part in _within(_branch(each), self.family.asked))

    def crossing(self, value: float) -> list[Array]:
        """The states at which the branches have this value of the parameter."""
        states = []
        for each in self.followed:
            for one, other in pairwise(each.nodes):
                if one.z[-1] != other.z[-1] and 0 <= (share := (value - one.z[-1]) / (other.z[-1] - one.z[-1])) <= 1:
                    guess = np.append((one.z + share * (other.z - one.z))[:-1], value)
                    with np.errstate(all="ignore"):
                        node = each.curve.node(guess, np.eye(len(guess))[-1])
                    states += [node.z[:-1]] if node else []
        return states


def _reversed(node: Node) -> Node:
    return replace(node, tangent=-node.tangent)


def _lasting_zeros(curve: Curve, node: Node) -> int:
    """How many eigenvalues are zero both at a point and a little way along."""
    near = (curve.node(node.z + way * 1e-3 * node.tangent, node.tangent) for way in (1, -1))
    sizes = [np.abs(each.eigenvalues) for each in (node, *near) if each]
    return min(int((each <= 1e-12 * each.max(initial=0)).sum()) for each in sizes)


def _branch(followed: _Followed) -> Branch:
    """With the special points among the nodes. Each has the stability of the stretch that leads to it."""
    points, stabilities = [], []
    for index, node in enumerate(followed.nodes):
        for each in (node, *(point.node for point in followed.special.get(index, ()))):
            points.append(each.z)
            stabilities.append(node.stability)
    z = np.array(points).T
    return Branch(z[-1], z[:-1], tuple(stabilities))


def _within(branch: Branch, span: ParameterRange) -> Iterator[Branch]:
    """The stretches of a branch that lie in the range, cut at its ends."""
    z, stability = np.vstack([branch.states, branch.values]), list(branch.stability)
    for end in (span.low, span.high):
        for i in np.flatnonzero((z[-1, :-1] - end) * (z[-1, 1:] - end) < 0)[::-1]:
            cut = z[:, i] + (end - z[-1, i]) / (z[-1, i + 1] - z[-1, i]) * (z[:, i + 1] - z[:, i])
            z = np.insert(z, i + 1, np.append(cut[:-1], end), axis=1)
            stability.insert(i + 1, stability[i + 1])
    edges = np.diff((span.low <= z[-1]) & (z[-1] <= span.high), prepend=False, append=False)
    for start, stop in np.flatnonzero(edges).reshape(-1, 2):
        yield Branch(z[-1, start:stop], z[:-1, start:stop], tuple(stability[start:stop]))
