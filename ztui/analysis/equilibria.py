"""Finds the non-negative equilibria, and gathers those that lie in one family.

An equilibrium has some states at zero and the rest positive. Each such face of the state space is searched from several
starts. In a small model that is every face; in a large one, those that an outbreak or its absence would fill.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ztui.analysis.vector_field import VectorField
from ztui.results import Array, Equilibrium

ALL_FACES_UP_TO = 8
MOST_EQUILIBRIA = 30


@dataclass(eq=False)
class Point:
    y: Array
    dimension: int
    is_free: Array
    laws: Array  # the totals that it was held to
    has_total: bool


@dataclass
class _Family:
    widest: Point
    members: list[Point]


def find_equilibria(field: VectorField, start: Array, p: Array) -> list[Point]:
    """One point for each family, with the family's dimension and free states."""
    families: list[_Family] = []
    homes: dict[Point, int] = {}
    for point in sorted(_candidates(field, start, p), key=lambda each: (-each.dimension, -(each.y > 0).sum())):
        holders = [family for family in families if _holds(field, family.widest, point, p)]
        if not holders and len(families) < MOST_EQUILIBRIA:
            families.append(_Family(point, []))
            holders = families[-1:]
        homes[point] = len(holders)
        for family in holders:
            family.members.append(point)

    def preference(point: Point) -> tuple[float, ...]:
        return not point.has_total, homes[point], (point.y > 0).sum(), np.abs(point.y - start).sum()

    chosen = []
    for family in families:
        member = min(family.members, key=preference)
        chosen.append(Point(member.y, family.widest.dimension, family.widest.is_free, member.laws, member.has_total))
    return sorted(chosen, key=lambda point: (not point.y.any(), point.y[field.is_infected].any(), *-point.y))


def _candidates(field: VectorField, start: Array, p: Array) -> list[Point]:
    laws, column = field.conserved(start, p), p[:, None]
    found = _distinct(field.settle(_guesses(field, start, p), column, laws, (laws @ start)[:, None]))
    if not found.size:
        return []
    dimensions, is_free = field.freedom(found, column)
    # A family that no conserved total pins down is given by its member with the starting total, if it has one.
    with_total = np.vstack([laws, np.ones(len(start))])
    pinned = field.settle(found, column, with_total, (with_total @ start)[:, None])
    has_total = np.isfinite(pinned[0])
    moved = has_total & (dimensions > 0)
    return [
        Point(
            pinned[:, i] if moved[i] else found[:, i],
            dimensions[i],
            is_free[:, i],
            with_total if moved[i] else laws,
            has_total[i],
        )
        for i in range(found.shape[1])
    ]


def _guesses(field: VectorField, start: Array, p: Array) -> Array:
    count = len(start)
    allowance = int(np.clip(3e7 / count**3, 6, 300))
    if count <= ALL_FACES_UP_TO:
        faces = [np.array(face) for face in product((False, True), repeat=count)]
        if not field.model.equations:  # flows cannot cancel on their way into an empty state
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
    return (points * np.array(faces)[:, None, :]).reshape(-1, count).T


def _distinct(points: Array) -> Array:
    points = points[:, np.isfinite(points[0])]
    with np.errstate(divide="ignore"):
        return points[:, np.sort(np.unique(np.round(np.log(points), 6), axis=1, return_index=True)[1])]


def _holds(field: VectorField, family: Point, point: Point, p: Array) -> bool:
    if ((point.y > 0) & (family.y == 0)).any():
        return False
    if np.allclose(family.y, point.y, rtol=1e-5, atol=0):
        return True
    if not family.dimension:
        return False
    if ((point.y > 0) == (family.y > 0)).all() and point.dimension == family.dimension > len(family.laws):
        return True  # a curved family, met at two places
    between = 0.382 * family.y + 0.618 * point.y
    _, residuals = field.scaled_system(between[:, None], p[:, None], np.empty((0, len(between))), np.empty((0, 1)))
    return bool(np.abs(residuals).max(initial=0) < 1e-9)


def deciding(eigenvalues: Array, zeros: int) -> Array:
    """The eigenvalues without the zeros that a family or a conserved total accounts for."""
    nearest = np.argsort(np.abs(eigenvalues), kind="stable")[:zeros]
    return np.delete(eigenvalues, nearest[np.abs(eigenvalues[nearest]) <= 1e-7 * np.abs(eigenvalues).max()])


def verdict(eigenvalues: Array) -> str:
    leading = eigenvalues.real.max(initial=-np.inf) if len(eigenvalues) else 0.0
    return "stable" if leading < 0 else "unstable" if leading > 0 else "neutral"


def describe(field: VectorField, point: Point, p: Array, conserved: int) -> Equilibrium:
    names, y = np.array(field.model.state_names), point.y[:, None]
    eigenvalues = field.eigenvalues(y, p[:, None])[0]
    decisive = deciding(eigenvalues, max(point.dimension, conserved))
    rates = field.rates(0.0, point.y, p)
    terms = np.abs(np.nan_to_num(field.jacobian(0.0, point.y, p)) * point.y).sum(axis=1)
    return Equilibrium(
        state=dict(zip(names.tolist(), point.y.tolist())),
        free=tuple(names[point.is_free].tolist()),
        eigenvalues=eigenvalues,
        leading=complex(decisive[0]) if len(decisive) else 0j,
        stability=verdict(decisive),
        moving=tuple(names[np.abs(rates) > 1e-9 * terms].tolist()),
    )
