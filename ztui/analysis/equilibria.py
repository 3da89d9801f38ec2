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
    y: Array
    dimension: int
    is_free: Array
    laws: Array  # the totals that it was held to
    has_total: bool
    is_known: bool = False


@dataclass
class _Family:
    widest: Point
    members: list[Point]


def find_equilibria(field: VectorField, start: Array, p: Array, known: Sequence[Array] = ()) -> list[Point]:
    """One point for each family, with the family's dimension and free states. A `known` one stands for its family."""
    families: list[_Family] = []
    homes: dict[Point, int] = {}
    for point in sorted(_candidates(field, start, p, known), key=lambda each: (-each.dimension, -(each.y != 0).sum())):
        holders = [family for family in families if _holds(field, family.widest, point, p)]
        if not holders and len(families) < MOST_EQUILIBRIA:
            families.append(_Family(point, []))
            holders = families[-1:]
        homes[point] = len(holders)
        for family in holders:
            family.members.append(point)

    def preference(point: Point) -> tuple[float, ...]:
        return (
            not point.is_known,
            not point.has_total,
            homes[point],
            (point.y != 0).sum(),
            np.abs(point.y - start).sum(),
        )

    chosen = []
    for family in families:
        member = min(family.members, key=preference)
        chosen.append(Point(member.y, family.widest.dimension, family.widest.is_free, member.laws, member.has_total))
    return sorted(chosen, key=lambda point: (not point.y.any(), point.y[field.is_infected].any(), *-point.y))


def _solutions(field: VectorField, start: Array, p: Array, laws: Array) -> Array:
    """Equilibria [state, point] with the starting totals."""
    is_signed = field.is_signed(start, p)

    def from_guesses(guesses: Array) -> Array:
        return _distinct(field.newton(_distinct(guesses), p[:, None], laws, (laws @ start)[:, None]))

    found = from_guesses(_guesses(field, start, p, is_signed))
    if len(start) <= ALL_FACES_UP_TO and (field.eigenvalues(found, p[:, None]).real <= 0).all(axis=1).any():
        return found
    size = np.abs(start).sum() or 1.0
    most = int(np.clip(3e5 / field.pattern.filled, 3, 24))
    starts = np.column_stack([start, np.where(start == 0, 1e-4 * size, start), np.full(len(start), size / len(start))])
    seen = 0
    for _ in range(_ROUNDS_OF_FLOW):
        starts = np.hstack([starts, _escapes(field, found[:, seen:][:, :most], start, p, is_signed)])[:, :most]
        if not starts.size:
            break
        seen, ends = found.shape[1], _ends_of_flow(field, starts, p, is_signed)
        found, starts = _distinct(np.hstack([found, from_guesses(ends)])), starts[:, :0]
    return found


def _candidates(field: VectorField, start: Array, p: Array, known: Sequence[Array]) -> list[Point]:
    laws, column = field.conserved(start, p), p[:, None]
    given = np.reshape(known, (-1, len(start))).T
    given = given[:, field.is_at_rest(given, column)]
    found = np.hstack([given, _solutions(field, start, p, laws)])
    if not found.size:
        return []
    dimensions, is_free = field.freedom(found, column)
    # A family that no conserved total pins down is given by its member with the starting total, if it has one.
    with_total = np.vstack([laws, np.ones(len(start))])
    pinned = field.newton(found, column, with_total, (with_total @ start)[:, None])
    has_total = np.isfinite(pinned[0])
    is_known = np.arange(found.shape[1]) < given.shape[1]
    has_total &= ~is_known | np.isclose(pinned, found, rtol=1e-9, atol=0).all(axis=0)
    moved = has_total & (dimensions > 0)
    return [
        Point(
            pinned[:, i] if moved[i] else found[:, i],
            dimensions[i],
            is_free[:, i],
            _kept_by(with_total, found[:, i], start) if is_known[i] else with_total if moved[i] else laws,
            has_total[i],
            is_known[i],
        )
        for i in range(found.shape[1])
    ]


def _kept_by(laws: Array, y: Array, start: Array) -> Array:
    """The combinations of the laws whose totals are the same at `y` as at the start."""
    misses = laws @ (y - start)
    if not (np.abs(misses) > 1e-9 * np.abs(laws) @ np.abs(start)).any():
        return laws
    worst = np.abs(misses).argmax()
    return np.delete(laws - np.outer(misses / misses[worst], laws[worst]), worst, axis=0)


def _guesses(field: VectorField, start: Array, p: Array, is_signed: Array) -> Array:
    count = len(start)
    allowance = int(np.clip(3e7 / count**3, 6, 300))
    if count <= ALL_FACES_UP_TO:
        faces = [np.array(face) for face in product((False, True), repeat=count)]
        # Flows cannot cancel on their way into an empty state, though a condition can turn them off.
        if not (field.model.equations or field.has_corners):
            faces = [face for face in faces if (field.closure(face, start, p) == face)[~field.is_accumulator].all()]
    else:
        singles, healthy = np.eye(count, dtype=bool), (start > 0) & ~field.is_infected
        seeds = [np.ones(count, bool), healthy, np.zeros(count, bool), ~field.is_infected, *singles[::-1]]
        seeds += [healthy | single for single in singles[field.is_infected]]
        closed = (field.closure(seed, start, p) for seed in seeds[: allowance // 2])
        faces = list({face.tobytes(): face for face in closed}.values())
    repeats = int(np.clip(allowance // len(faces), 3, 60))
    size = np.abs(start).sum() or 1.0
    random = np.random.default_rng(0)
    # Each start has a scale of its own, and then the states scatter about it.
    exponents = random.uniform(-3, 2, (len(faces), repeats, 1)) + random.uniform(-1, 1, (len(faces), repeats, count))
    points = size * 10**exponents
    points[:, 0], points[:, 1], points[:, 2] = size / count, np.where(start > 0, start, 1e-3 * size), 1e4 * size
    points = (points * np.array(faces)[:, None, :]).reshape(-1, count).T
    if is_signed.any():
        signs = np.where(is_signed[:, None], random.choice([-1, 1], (count, 2 * points.shape[1])), 1)
        points = np.hstack([points, np.tile(points, 2) * signs])
    return points


def _ends_of_flow(field: VectorField, starts: Array, p: Array, is_signed: Array) -> Array:
    """Where the flow from each start comes to rest or circles, or NaN."""
    turnover = gross(field.rates)
    dynamics = Dynamics(
        lambda y, _: field.rates(0.0, y, p[:, None]),
        lambda y, _: np.nan_to_num(field.jacobian.entries(0.0, y, p[:, None]), posinf=0, neginf=0),
        lambda y, _: turnover(0.0, y, p[:, None]),
        field.pattern,
        ~is_signed,
        field.is_accumulator,
        tolerance=1e-11,
        keeps_foci=True,
    )
    return steady_states(dynamics, starts)


def _escapes(field: VectorField, points: Array, start: Array, p: Array, is_signed: Array) -> Array:
    """States just off the equilibria [state, point], along the directions in which the flow leaves them."""
    starts, size = [], np.abs(start).sum() or 1.0
    for y, matrix in zip(points.T, np.nan_to_num(field.jacobian(0.0, points, p[:, None]), posinf=0, neginf=0)):
        rates, directions = np.linalg.eig(matrix)
        for index in np.flatnonzero((rates.real > 1e-9 * np.abs(rates).max()) & (rates.imag == 0))[:3]:
            push = directions[:, index].real
            push = np.where(np.abs(push) > 1e-10, push, 0) * 1e-4 * (np.abs(y).max() or size)
            starts += [each for each in (y + push, y - push) if (is_signed | (each >= 0)).all()]
    return np.reshape(starts, (-1, len(start))).T


def interior_equilibria(field: VectorField, starts: Array, p: Array, laws: Array, is_signed: Array) -> list[Array]:
    """For each start [state, point], the equilibria [state, found] with no empty state that a few guesses reach."""
    random, tries = np.random.default_rng(0), int(np.clip(2e4 / len(starts) ** 3, 2, 8))
    shape = len(starts), starts.shape[1] * tries
    sizes = np.abs(starts).sum(axis=0).repeat(tries)
    guesses = np.where(sizes > 0, sizes, 1) * 10 ** (
        random.uniform(-1.5, 1, shape[1]) + random.uniform(-0.5, 0.5, shape)
    )
    guesses *= np.where(is_signed[:, None], random.choice([-1, 1], shape), 1)
    found = field.newton(guesses, p.repeat(tries, axis=1), laws, (laws @ starts).repeat(tries, axis=1))
    found[field.is_accumulator] = starts.repeat(tries, axis=1)[field.is_accumulator] + 0 * found[field.is_accumulator]
    return [_distinct(each) for each in np.split(found, starts.shape[1], axis=1)]


def _distinct(points: Array) -> Array:
    points = points[:, np.isfinite(points[0])]
    with np.errstate(divide="ignore"):
        keys = np.vstack([np.round(np.log(np.abs(points)), 6), np.sign(points)])
    return points[:, np.sort(np.unique(keys, axis=1, return_index=True)[1])]


def _holds(field: VectorField, family: Point, point: Point, p: Array) -> bool:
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
    """The eigenvalues without the zeros that a family or a conserved total accounts for."""
    nearest = np.argsort(np.abs(eigenvalues), kind="stable")[:zeros]
    return np.delete(eigenvalues, nearest[np.abs(eigenvalues[nearest]) <= 1e-7 * np.abs(eigenvalues).max()])


def verdict(eigenvalues: Array) -> str:
    if np.isnan(eigenvalues).any():
        return NOT_LINEAR
    leading = eigenvalues.real.max(initial=-np.inf) if len(eigenvalues) else 0.0
    return "stable" if leading < 0 else "unstable" if leading > 0 else "neutral"


def describe(field: VectorField, point: Point, start: Array, p: Array, conserved: int) -> Equilibrium:
    names, y = np.array(field.model.state_names), point.y[:, None]
    eigenvalues = field.eigenvalues(y, p[:, None])[0]
    decisive = deciding(eigenvalues, max(point.dimension, conserved))
    rates = field.rates(0.0, point.y, p)
    terms = np.abs(np.nan_to_num(field.jacobian(0.0, point.y, p)) * point.y).sum(axis=1)
    is_moving = np.abs(rates) > 1e-9 * terms
    # A running total has no value at rest, so it is given as it starts.
    is_running = is_moving & field.is_accumulator & ~is_moving[field.is_solved].any()
    return Equilibrium(
        state=dict(zip(names.tolist(), np.where(is_running, start, point.y).tolist())),
        free=tuple(names[point.is_free & ~is_running].tolist()),
        eigenvalues=eigenvalues,
        leading=complex(decisive[0]) if len(decisive) else 0j,
        stability=verdict(decisive),
        moving=tuple(names[is_moving].tolist()),
    )
