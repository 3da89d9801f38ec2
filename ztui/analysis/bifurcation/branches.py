"""Gathers the branches of equilibria over a range: from the equilibria at a few values, and from each branch point."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ztui.analysis.bifurcation.curve import Curve, Family, GivenCurve, Node
from ztui.analysis.bifurcation.special_points import SpecialPoint, special_points
from ztui.analysis.bifurcation.stepping import NEAR_EDGE, Leg, follow, lies_between
from ztui.analysis.equilibria import Point, find_equilibria, interior_equilibria
from ztui.analysis.reproduction.number import settled_states
from ztui.compiler.hidden_states import own_states
from ztui.results import Array, Branch, Threshold
from ztui.scenario.notations.basic import ParameterRange

MOST_BRANCHES = 40
_LIGHT_SEARCHES = 16


@dataclass(frozen=True, eq=False)
class _Followed:
    curve: Curve
    nodes: list[Node]
    special: dict[int, list[SpecialPoint]]  # by the index of the node that they follow


class _Seed(NamedTuple):
    """A point from which a branch is still to be followed."""

    curve: Curve
    node: Node
    is_both_ways: bool


class Continuation:
    """Finds the branches of a family and their special points.

    Its generators yield after each branch, so that they can be stopped.
    """

    def __init__(self, family: Family) -> None:
        self.family = family
        self.followed: list[_Followed] = []
        self.special: list[SpecialPoint] = []
        self.lost: list[Array] = []  # the points past which a branch could not be followed
        self._laws = family.field.without_accumulators(family.laws)
        self._pending: deque[_Seed] = deque()

    def over_the_range(self) -> Iterator[None]:
        """Follow every branch that can be found in the range.

        A branch reaches an end of the range or a branch point, unless it is closed or runs off to infinity.
        """
        family = self.family
        if family.scenario.analyse.at:
            yield from self._given_branch()
            return
        searches = []
        for value in _values_to_search(family):
            start, p = family.at(value)
            if np.isfinite(start.sum() + p.sum()):
                known = settled_states(family.scenario, {family.span.name: np.array([value])})
                searches.append((value, find_equilibria(family.field, start, p, known)))
                yield
        for _, points in searches[:-1]:  # near a low end of zero, a state may be far beyond its usual size
            family.typical = np.max([family.typical, *(np.abs(point.y) for point in points)], axis=0)
        for value, points in searches:
            yield from self.through(value, points)
        yield from self._closed_branches()

    def _given_branch(self) -> Iterator[None]:
        """Follow the states that the setting `at` gives."""
        family = self.family
        for value in (family.span.low + 0.382 * family.width, family.span.high):
            if not self.followed:
                self._add_seed(GivenCurve(family), np.append(family.typical, value))
                yield from self._follow_pending()

    def _closed_branches(self) -> Iterator[None]:
        """A closed branch may lie anywhere in the range, so a lighter search is made at many values."""
        family = self.family
        values = family.span.low + family.width * (np.arange(_LIGHT_SEARCHES) + 0.382) / _LIGHT_SEARCHES
        starts, parameters = zip(*map(family.at, values))
        equilibria_by_value = interior_equilibria(
            family.field, np.array(starts).T, np.array(parameters).T, self._laws, family.is_signed
        )
        for value, equilibria in zip(values, equilibria_by_value):
            for y in equilibria.T:
                z = np.append(y, value)
                curve = Curve(family, family.field.is_solved, self._laws)
                with np.errstate(all="ignore"):
                    is_new = not self._is_known(z) and len(curve.null_space(z)) == 1
                if is_new:
                    self._add_seed(curve, z)
                    yield from self._follow_pending()

    def through(self, value: float, points: list[Point]) -> Iterator[None]:
        """Follow the branches through these equilibria at this value of the parameter, and all that those lead to."""
        field = self.family.field
        start, _ = self.family.at(value)
        for point in points:
            is_free = ((point.y != 0) | self.family.is_signed) & field.is_solved
            curve = Curve(self.family, is_free, self._laws)
            z = np.append(np.where(field.is_solved, point.y, start), value)
            with np.errstate(all="ignore"):
                if len(curve.null_space(z)) > 1:  # one of a family, so it is held to the totals that picked it out
                    is_free |= (point.y != 0) & point.laws.any(axis=0)
                    curve = Curve(self.family, is_free, point.laws)
                    z = np.append(point.y, value)
            self._add_seed(curve, z)
            yield from self._follow_pending()

    def _add_seed(self, curve: Curve, z: Array) -> None:
        with np.errstate(all="ignore"):
            node = curve.node(z, np.eye(len(z))[-1])
        # If a population has dropped to rounding error, the guess was near no equilibrium with that state present.
        is_population = curve.is_free[:-1] & ~self.family.is_signed & self.family.field.is_solved
        if node and (node.z[:-1] > 1e-6 * z[:-1])[is_population].all():
            self._pending.append(_Seed(curve, node, is_both_ways=True))

    def _follow_pending(self) -> Iterator[None]:
        while self._pending and len(self.followed) < MOST_BRANCHES:
            seed = self._pending.popleft()
            with np.errstate(all="ignore"):
                if not self._is_known(seed.node.z):
                    self._follow(seed)
            yield

    def _is_known(self, z: Array) -> bool:
        """Whether a point lies on a branch that has been followed."""
        is_population = self.family.field.is_solved & ~self.family.is_signed
        for branch in self.followed:
            has_same_populations = ((z[:-1] != 0) == (branch.nodes[0].z[:-1] != 0))[is_population].all()
            if not has_same_populations:
                continue
            values = np.array([node.z[-1] for node in branch.nodes])
            slack = np.abs(np.diff(values)) + 1e-5 * self.family.scale(z)[-1]
            near = np.flatnonzero(np.abs(z[-1] - (values[1:] + values[:-1]) / 2) <= slack)
            if any(lies_between(branch.curve, z, branch.nodes[i], branch.nodes[i + 1]) for i in near):
                return True
        return False

    def _follow(self, seed: _Seed) -> None:
        curve, first, is_both_ways = seed
        zeros = _lasting_zeros(curve, first) if is_both_ways else 0
        if zeros:
            curve.zeros = zeros
            first = curve.node(first.z, first.tangent) or first
        forward = follow(curve, first)
        legs = [forward]
        nodes = forward.nodes
        if is_both_ways and forward.end != "loop":
            backward = follow(curve, _reversed(first))
            legs.append(backward)
            nodes = [_reversed(node) for node in reversed(backward.nodes[1:])] + nodes
        self.lost += [leg.nodes[-1].z for leg in legs if leg.end == "lost"]
        if len(nodes) < 2:
            return
        special = special_points(curve, nodes)
        self.followed.append(_Followed(curve, nodes, special))
        for index in sorted(special):
            for point in special[index]:
                self._add_special(point)
        for leg in legs:
            if leg.end == "edge":
                self._seed_at_edge(curve, leg)

    def _add_special(self, point: SpecialPoint) -> None:
        """Record a special point unless it is known, and seed the other branch through a branch point."""
        duplicates = [known for known in self.special if known.is_same(point)]
        # Where branches cross, one may turn there, and be mistaken for a fold.
        corrects_fold = point.kind == "real" and all(known.kind == "fold" for known in duplicates)
        if duplicates and not corrects_fold:
            return
        self.special = [known for known in self.special if known not in duplicates] + [point]
        if point.kind == "real" and not point.curve.zeros and not isinstance(point.curve, GivenCurve):
            invaders = point.invaders()
            if invaders.any():
                self._seed_invasion(point, invaders)
            else:
                self._seed_crossing(point)

    def _seed_crossing(self, point: SpecialPoint) -> None:
        """Seed both halves of a branch that crosses at `point`, and has the same states present."""
        z = point.node.z
        scale = self.family.scale(z)
        along = point.node.tangent / scale
        plane = point.curve.null_space(z, at_least=2)[-2:]
        across = (plane @ along) @ [[0, 1], [-1, 0]] @ plane  # a quarter turn within the plane
        for way in (across, -across):
            node = point.curve.node(z + 1e-3 * way / np.linalg.norm(way) * scale, way * scale, scale)
            if node:
                self._pending.append(_Seed(point.curve, node, is_both_ways=False))

    def _seed_invasion(self, point: SpecialPoint, invaders: Array) -> None:
        """Seed the branch that leaves `point` as the empty states in `invaders` [state] become positive."""
        family = self.family
        z = point.node.z
        usual = np.where(family.typical > 0, family.typical, 1e-3 * family.total)
        leader = np.argmax(np.abs(invaders) / usual)
        is_present = point.curve.is_free[:-1] | (invaders != 0)
        mode = point.curve.mode(point.node, 0).real * np.sign(invaders[leader]) * is_present
        if (mode[invaders != 0] < 0).any():  # the other branch has a negative population on both sides
            return
        start, p = family.at(z[-1])
        is_free = family.field.closure(is_present, start, p) & family.field.is_solved
        other = Curve(family, is_free, self._laws)
        for share in (10 * NEAR_EDGE, 1e-2 * NEAR_EDGE):
            guess = z + np.append(mode / mode[leader] * share * usual[leader], 0)
            guess[:-1] += np.where(is_free & (guess[:-1] == 0) & ~family.is_signed, share**2 * usual, 0)
            node = other.node(guess, np.eye(len(z))[leader])
            if node and (node.z[:-1] > 0)[is_free & ~family.is_signed].all():
                self._pending.append(_Seed(other, node, is_both_ways=False))
                return
        self.lost.append(z)

    def _seed_at_edge(self, curve: Curve, leg: Leg) -> None:
        """A branch that ends as some populations vanish meets one without them."""
        family = self.family
        last = leg.nodes[-1]
        heading = (last.tangent / family.scale(last.z))[:-1]
        vanishes = ~family.is_signed & (heading < 0.2 * heading.min())
        z = np.where(np.append(vanishes, False), 0, last.z)
        z[-1] += 1e-3 * family.scale(z)[-1] * np.sign(family.span.low + family.width / 2 - z[-1])
        self._add_seed(Curve(family, curve.is_free[:-1] & ~vanishes, curve.laws), z)

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        """The special points inside the range that was asked for, in order of the parameter."""
        span = self.family.asked
        margin = 1e-6 * min(self.family.least_scale, span.high - span.low)
        inside = [point for point in self.special if span.low + margin < point.node.z[-1] < span.high - margin]
        thresholds = [point.threshold for point in inside]
        if self.family.scenario.analyse.at:  # no bifurcations, since these need not be equilibria
            thresholds = [threshold for threshold in thresholds if threshold.below != threshold.above]
        return tuple(sorted(thresholds, key=lambda threshold: threshold.value))

    @property
    def branches(self) -> tuple[Branch, ...]:
        """The stretches of the branches that lie in the range that was asked for."""
        return tuple(part for followed in self.followed for part in _within(_branch(followed), self.family.asked))

    def crossing(self, value: float) -> list[Array]:
        """Return the states at which the branches have this value of the parameter."""
        states = []
        for branch in self.followed:
            for one, other in pairwise(branch.nodes):
                if one.z[-1] == other.z[-1]:
                    continue
                share = (value - one.z[-1]) / (other.z[-1] - one.z[-1])
                if not 0 <= share <= 1:
                    continue
                guess = np.append((one.z + share * (other.z - one.z))[:-1], value)
                with np.errstate(all="ignore"):
                    node = branch.curve.node(guess, np.eye(len(guess))[-1])
                if node:
                    states.append(node.z[:-1])
        return states


def _values_to_search(family: Family) -> list[float]:
    """Return the values at which to search fully for equilibria: one inside the range, its high end and its low end."""
    margin = 1e-3 * family.least_scale  # at the end itself a rate may be zero, and the model degenerate
    low = family.span.low + margin
    high = family.span.high - margin
    if low <= family.own_value <= high:
        inside = family.own_value
    elif high > 50 * abs(low):
        inside = np.sqrt(max(low, family.least_scale) * high)
    else:
        inside = 0.618 * low + 0.382 * high
    return [inside, high, low]


def _reversed(node: Node) -> Node:
    return replace(node, tangent=-node.tangent)


def _lasting_zeros(curve: Curve, node: Node) -> int:
    """How many eigenvalues are zero both at a point and a little way along."""
    near = (curve.node(node.z + way * 1e-3 * node.tangent, node.tangent) for way in (1, -1))
    spectra = [np.abs(point.eigenvalues) for point in (node, *near) if point]
    return min(int((sizes <= 1e-12 * sizes.max(initial=0)).sum()) for sizes in spectra)


def _branch(followed: _Followed) -> Branch:
    """Join the nodes and the special points. A special point has the stability of the stretch that leads to it."""
    points = []
    stabilities = []
    for index, node in enumerate(followed.nodes):
        stretch = [node.z] + [point.node.z for point in followed.special.get(index, ())]
        points += stretch
        stabilities += [node.stability] * len(stretch)
    z = np.array(points).T
    return Branch(z[-1], own_states(followed.curve.family.field.model, z[:-1]), tuple(stabilities))


def _within(branch: Branch, span: ParameterRange) -> Iterator[Branch]:
    """The stretches of a branch that lie in the range, cut at its ends."""
    z = np.vstack([branch.states, branch.values])
    stability = list(branch.stability)
    for end in (span.low, span.high):
        for i in np.flatnonzero((z[-1, :-1] - end) * (z[-1, 1:] - end) < 0)[::-1]:
            cut = z[:, i] + (end - z[-1, i]) / (z[-1, i + 1] - z[-1, i]) * (z[:, i + 1] - z[:, i])
            z = np.insert(z, i + 1, np.append(cut[:-1], end), axis=1)
            stability.insert(i + 1, stability[i + 1])
    edges = np.diff((span.low <= z[-1]) & (z[-1] <= span.high), prepend=False, append=False)
    for start, stop in np.flatnonzero(edges).reshape(-1, 2):
        yield Branch(z[-1, start:stop], z[:-1, start:stop], tuple(stability[start:stop]))
