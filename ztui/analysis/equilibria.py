"""Finds the equilibria at which no population is negative, and gathers those that lie in one family.

An equilibrium has some states at zero and the rest not. Each such face of the state space is searched by Newton's
method from several starts. In a small model that is every face; in a large one, those that an outbreak or its absence
would fill. The flow is also followed, from the start and away from each unstable equilibrium.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ztui.analysis.steady_state import Dynamics, steady_states
from ztui.analysis.vector_field import VectorField
from ztui.compiler.autodiff import gross
from ztui.results import Array, Equilibrium

ALL_FACES_UP_TO = 8
MOST_EQUILIBRIA = 30
NOT_LINEAR = "cannot be linearised here"
_ROUNDS_OF_FLOW = 3


@dataclass(eq=False)
class Point:
    """An equilibrium, with what is known of the family of equilibria that it lies in."""

    y: Array
    dimension: int  # of its family, or 0 if it is isolated
    is_free: Array  # [state]: it varies along the family
    laws: Array  # [total, state]: the totals that it was held to
    has_total: bool  # its states add up to those of the start
    is_known: bool = False  # the caller gave it


@dataclass
class _Family:
    widest: Point
    members: list[Point]


def find_equilibria(field: VectorField, start: Array, p: Array, known: Sequence[Array] = ()) -> list[Point]:
    """Return one point for each family of equilibria, with the family's dimension and free states.

    `start` [state] fixes the conserved totals. A `known` equilibrium is preferred to the others of its family.
    """
    candidates = _candidates(field, start, p, known)
    candidates.sort(key=lambda point: (-point.dimension, -(point.y != 0).sum()))
    families: list[_Family] = []
    family_counts: dict[Point, int] = {}
    for point in candidates:
        holders = [family for family in families if _is_in_family(field, family.widest, point, p)]
        if not holders and len(families) < MOST_EQUILIBRIA:
            holders = [_Family(point, [])]
            families += holders
        family_counts[point] = len(holders)
        for family in holders:
            family.members.append(point)

    def preference(point: Point) -> tuple[float, ...]:
        return (
            not point.is_known,
            not point.has_total,
            family_counts[point],
            (point.y != 0).sum(),
            np.abs(point.y - start).sum(),
        )

    def display_order(point: Point) -> tuple[float, ...]:
        is_empty = not point.y.any()
        has_infection = bool(point.y[field.is_infected].any())
        return (is_empty, has_infection, *-point.y)

    chosen = []
    for family in families:
        member = min(family.members, key=preference)
        chosen.append(Point(member.y, family.widest.dimension, family.widest.is_free, member.laws, member.has_total))
    return sorted(chosen, key=display_order)


def _solutions(field: VectorField, start: Array, p: Array, laws: Array) -> Array:
    """Return equilibria [state, point] with the starting totals."""
    is_signed = field.is_signed(start, p)

    def from_guesses(guesses: Array) -> Array:
        return _distinct(field.newton(_distinct(guesses), p[:, None], laws, (laws @ start)[:, None]))

    equilibria = from_guesses(_guesses(field, start, p, is_signed))
    if len(start) <= ALL_FACES_UP_TO:
        is_attracting = (field.eigenvalues(equilibria, p[:, None]).real <= 0).all(axis=1)
        if is_attracting.any():
            return equilibria
    size = np.abs(start).sum() or 1.0
    most_starts = int(np.clip(3e5 / field.pattern.filled, 3, 24))
    starts = np.column_stack([start, np.where(start == 0, 1e-4 * size, start), np.full(len(start), size / len(start))])
    explored = 0  # the equilibria that the flow has been followed away from
    for _ in range(_ROUNDS_OF_FLOW):
        unexplored = equilibria[:, explored : explored + most_starts]
        starts = np.hstack([starts, _escapes(field, unexplored, start, p, is_signed)])[:, :most_starts]
        if not starts.size:
            break
        explored = equilibria.shape[1]
        ends = _ends_of_flow(field, starts, p, is_signed)
        equilibria = _distinct(np.hstack([equilibria, from_guesses(ends)]))
        starts = np.empty((len(start), 0))
    return equilibria


def _candidates(field: VectorField, start: Array, p: Array, known: Sequence[Array]) -> list[Point]:
    """Return the `known` equilibria and all that the search finds. Several may lie in one family."""
    laws = field.conserved(start, p)
    column = p[:, None]
    given = np.reshape(known, (-1, len(start))).T
    given = given[:, field.is_at_rest(given, column)]
    equilibria = np.hstack([given, _solutions(field, start, p, laws)])
    if not equilibria.size:
        return []
    dimensions, is_free = field.freedom(equilibria, column)
    # A family that no conserved total pins down is given by its member with the starting total, if it has one.
    with_total = np.vstack([laws, np.ones(len(start))])
    pinned = field.newton(equilibria, column, with_total, (with_total @ start)[:, None])
    has_total = np.isfinite(pinned[0])
    is_known = np.arange(equilibria.shape[1]) < given.shape[1]
    has_total &= ~is_known | np.isclose(pinned, equilibria, rtol=1e-9, atol=0).all(axis=0)
    is_pinned = has_total & (dimensions > 0)

    points = []
    for i in range(equilibria.shape[1]):
        if is_known[i]:
            held_to = _laws_met(with_total, equilibria[:, i], start)
        elif is_pinned[i]:
            held_to = with_total
        else:
            held_to = laws
        y = pinned[:, i] if is_pinned[i] else equilibria[:, i]
        points.append(Point(y, dimensions[i], is_free[:, i], held_to, has_total[i], is_known[i]))
    return points


def _laws_met(laws: Array, y: Array, start: Array) -> Array:
    """The combinations of the laws whose totals are the same at `y` as at the start."""
    misses = laws @ (y - start)
    if not (np.abs(misses) > 1e-9 * np.abs(laws) @ np.abs(start)).any():
        return laws
    worst = np.abs(misses).argmax()
    return np.delete(laws - np.outer(misses / misses[worst], laws[worst]), worst, axis=0)


def _faces(field: VectorField, start: Array, p: Array, budget: int) -> list[Array]:
    """Return the faces to search, each as whether a state is present [state]."""
    count = len(start)
    if count <= ALL_FACES_UP_TO:
        faces = [np.array(face) for face in product((False, True), repeat=count)]
        # Flows cannot cancel on their way into an empty state, though a condition can turn them off.
        if field.model.equations or field.has_corners:
            return faces
        return [face for face in faces if (field.closure(face, start, p) == face)[~field.is_accumulator].all()]
    singles = np.eye(count, dtype=bool)
    healthy = (start > 0) & ~field.is_infected
    seeds = [np.ones(count, bool), healthy, np.zeros(count, bool), ~field.is_infected, *singles[::-1]]
    seeds += [healthy | single for single in singles[field.is_infected]]
    closed = (field.closure(seed, start, p) for seed in seeds[: budget // 2])
    distinct = {face.tobytes(): face for face in closed}
    return list(distinct.values())


def _guesses(field: VectorField, start: Array, p: Array, is_signed: Array) -> Array:
    """Return starts [state, point] for Newton's method, several on each face."""
    count = len(start)
    budget = int(np.clip(3e7 / count**3, 6, 300))
    faces = _faces(field, start, p, budget)
    repeats = int(np.clip(budget // len(faces), 3, 60))
    size = np.abs(start).sum() or 1.0
    random = np.random.default_rng(0)
    # Each start has a scale of its own, and then the states scatter about it.
    exponents = random.uniform(-3, 2, (len(faces), repeats, 1)) + random.uniform(-1, 1, (len(faces), repeats, count))
    points = size * 10**exponents
    points[:, 0] = size / count
    points[:, 1] = np.where(start > 0, start, 1e-3 * size)
    points[:, 2] = 1e4 * size
    points = (points * np.array(faces)[:, None, :]).reshape(-1, count).T
    if is_signed.any():
        signs = np.where(is_signed[:, None], random.choice([-1, 1], (count, 2 * points.shape[1])), 1)
        points = np.hstack([points, np.tile(points, 2) * signs])
    return points


def _ends_of_flow(field: VectorField, starts: Array, p: Array, is_signed: Array) -> Array:
    """Where the flow from each start comes to rest or circles, or NaN."""
    turnover = gross(field.rates)
    dynamics = Dynamics(
        rates=lambda y, _: field.rates(0.0, y, p[:, None]),
        slopes=lambda y, _: np.nan_to_num(field.jacobian.entries(0.0, y, p[:, None]), posinf=0, neginf=0),
        turnover=lambda y, _: turnover(0.0, y, p[:, None]),
        pattern=field.pattern,
        is_population=~is_signed,
        may_accumulate=field.is_accumulator,
        tolerance=1e-11,
        includes_unstable_foci=True,
    )
    return steady_states(dynamics, starts)


def _escapes(field: VectorField, points: Array, start: Array, p: Array, is_signed: Array) -> Array:
    """States just off the equilibria [state, point], along the directions in which the flow leaves them."""
    size = np.abs(start).sum() or 1.0
    jacobians = np.nan_to_num(field.jacobian(0.0, points, p[:, None]), posinf=0, neginf=0)
    starts = []
    for y, matrix in zip(points.T, jacobians):
        rates, directions = np.linalg.eig(matrix)
        for index in np.flatnonzero((rates.real > 1e-9 * np.abs(rates).max()) & (rates.imag == 0))[:3]:
            push = directions[:, index].real
            push = np.where(np.abs(push) > 1e-10, push, 0) * 1e-4 * (np.abs(y).max() or size)
            starts += [pushed for pushed in (y + push, y - push) if (is_signed | (pushed >= 0)).all()]
    return np.reshape(starts, (-1, len(start))).T


def interior_equilibria(field: VectorField, starts: Array, p: Array, laws: Array, is_signed: Array) -> list[Array]:
    """For each start [state, point], return the equilibria [state, n] with no empty state that a few guesses reach."""
    state_count, start_count = starts.shape
    tries = int(np.clip(2e4 / state_count**3, 2, 8))
    shape = state_count, start_count * tries
    sizes = np.abs(starts).sum(axis=0).repeat(tries)
    random = np.random.default_rng(0)
    exponents = random.uniform(-1.5, 1, start_count * tries) + random.uniform(-0.5, 0.5, shape)
    guesses = np.where(sizes > 0, sizes, 1) * 10**exponents
    guesses *= np.where(is_signed[:, None], random.choice([-1, 1], shape), 1)
    equilibria = field.newton(guesses, p.repeat(tries, axis=1), laws, (laws @ starts).repeat(tries, axis=1))
    # A running total is given as it starts. The product leaves NaN where Newton's method failed.
    is_total = field.is_accumulator
    equilibria[is_total] = starts.repeat(tries, axis=1)[is_total] + 0 * equilibria[is_total]
    return [_distinct(of_one_start) for of_one_start in np.split(equilibria, start_count, axis=1)]


def _distinct(points: Array) -> Array:
    """Return the points [state, point] in order, without those that are NaN or repeat another to six digits."""
    points = points[:, np.isfinite(points[0])]
    with np.errstate(divide="ignore"):
        keys = np.vstack([np.round(np.log(np.abs(points)), 6), np.sign(points)])
    _, firsts = np.unique(keys, axis=1, return_index=True)
    return points[:, np.sort(firsts)]


def _is_in_family(field: VectorField, family: Point, point: Point, p: Array) -> bool:
    if ((point.y != 0) & (family.y == 0)).any():
        return False
    if (np.abs(family.y - point.y) <= 1e-5 * np.abs(point.y)).all():
        return True
    if not family.dimension:
        return False
    if ((point.y != 0) == (family.y != 0)).all() and point.dimension == family.dimension > len(family.laws):
        return True  # a curved family, met at two places
    between = 0.382 * family.y + 0.618 * point.y
    return bool(field.is_at_rest(between[:, None], p[:, None])[0])


def deciding(eigenvalues: Array, zeros: int) -> Array:
    """Return the eigenvalues that decide stability: all but the `zeros` of a family or of conserved totals."""
    nearest = np.argsort(np.abs(eigenvalues), kind="stable")[:zeros]
    return np.delete(eigenvalues, nearest[np.abs(eigenvalues[nearest]) <= 1e-7 * np.abs(eigenvalues).max()])


def verdict(eigenvalues: Array) -> str:
    """Return "stable", "unstable" or "neutral" by the largest real part, or NOT_LINEAR if any is NaN."""
    if np.isnan(eigenvalues).any():
        return NOT_LINEAR
    leading = eigenvalues.real.max() if len(eigenvalues) else 0.0
    if leading < 0:
        return "stable"
    if leading > 0:
        return "unstable"
    return "neutral"


def describe(field: VectorField, point: Point, start: Array, p: Array, conserved: int) -> Equilibrium:
    """Return a point as a result, with its eigenvalues and stability. `conserved` counts the conserved totals."""
    eigenvalues = field.eigenvalues(point.y[:, None], p[:, None])[0]
    decisive = deciding(eigenvalues, max(point.dimension, conserved))
    rates = field.rates(0.0, point.y, p)
    terms = np.abs(np.nan_to_num(field.jacobian(0.0, point.y, p)) * point.y).sum(axis=1)
    is_moving = np.abs(rates) > 1e-9 * terms
    # A running total has no value at rest, so it is given as it starts.
    is_running = is_moving & field.is_accumulator & ~is_moving[field.is_solved].any()
    return Equilibrium(
        state=field.named(np.where(is_running, start, point.y)),
        free=field.names_where(point.is_free & ~is_running),
        eigenvalues=eigenvalues,
        leading=complex(decisive[0]) if len(decisive) else 0j,
        stability=verdict(decisive),
        moving=field.names_where(is_moving),
    )
