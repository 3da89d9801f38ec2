"""Follows the periodic orbits that begin at a Hopf point, round their folds, and tells the stable ones.

An orbit is a polynomial on each interval of a mesh over one period, collocated at Gauss points (de Boor and Swartz,
SIAM J. Numer. Anal. 10, 1973). Eliminating the inner points gives the monodromy matrix, and so the Floquet multipliers.
Populations are taken by their logarithms, since between outbreaks they fall through many powers of ten.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ztui.analysis.bifurcation.special_points import SpecialPoint
from ztui.analysis.vector_field import echelon
from ztui.results import Array, Cycle

MAX_STATES = 30
_FEWEST_INTERVALS, _MOST_INTERVALS = 12, 96
_MOST_TRIES, _NEWTON_STEPS = 250, 7
_FIRST_AMPLITUDE = 0.02

_STAGES = 4
_NODES = np.append(0, (np.polynomial.legendre.leggauss(_STAGES)[0] + 1) / 2)  # in an interval of length 1
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# The integrals of the Lagrange polynomials on the Gauss points, up to each of them and up to 1: the Butcher tableau.
_TABLEAU = (np.append(_NODES[1:], 1)[:, None] ** np.arange(1, _STAGES + 1) / np.arange(1, _STAGES + 1)) @ np.linalg.inv(
    np.vander(_NODES[1:], increasing=True)
)


@dataclass(frozen=True, eq=False)
class _Orbit:
    mesh: Array  # [interval + 1], from 0 to 1
    u: Array  # [interval, node, coordinate]
    log_period: float
    value: float  # of the parameter

    def at(self, times: Array) -> Array:
        """The coordinates at times from 0 to 1, on a new last axis."""
        index = (np.searchsorted(self.mesh, times, "right") - 1).clip(0, len(self.u) - 1)
        local = (times - self.mesh[index]) / np.diff(self.mesh)[index]
        return np.einsum("...k,...kn->...n", local[..., None] ** np.arange(_STAGES + 1) @ _TO_POWERS, self.u[index])

    def on(self, mesh: Array) -> _Orbit:
        return replace(self, mesh=mesh, u=self.at(mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES))

    def moved(self, other: _Orbit, share: float) -> _Orbit:
        """This share of the way to another on the same mesh."""
        return _Orbit(
            self.mesh,
            self.u + share * (other.u - self.u),
            self.log_period + share * (other.log_period - self.log_period),
            self.value + share * (other.value - self.value),
        )

    @property
    def amplitude(self) -> float:
        """The root mean square of the departures from the mean."""
        widths = np.diff(self.mesh)
        return float(np.sqrt(widths @ ((self.u[:, 0] - widths @ self.u[:, 0]) ** 2).sum(axis=1)))

    def fitted_mesh(self, intervals: int) -> Array:
        """A mesh that spreads the error evenly, as gauged by each polynomial's highest power."""
        widths = np.diff(self.mesh)
        density = np.abs(_TO_POWERS[-1] @ self.u).max(axis=1) ** (1 / _STAGES) / widths
        density = (2 * density + np.roll(density, 1) + np.roll(density, -1)) / 4
        shares = np.append(0, np.cumsum((density + 0.1 * density @ widths + 1e-300) * widths))
        return np.interp(np.linspace(0, shares[-1], intervals + 1), shares, self.mesh)


@dataclass(frozen=True, eq=False)
class _Solved:
    orbit: _Orbit
    multipliers: Array  # their sizes, those nearest 1 first
    steps: int  # of Newton's method

    @property
    def is_resolved(self) -> bool:
        """One multiplier is 1 exactly, so what it comes to shows whether the mesh is fine enough."""
        return bool(abs(self.multipliers[0] - 1) < 0.02 * max(self.multipliers.max(), 1))

    @property
    def is_stable(self) -> bool:
        """Near a Hopf point or a fold a second multiplier is near 1, and only the product of the two is accurate."""
        return bool(self.multipliers[:2].prod() < 1 and (self.multipliers[2:] < 1).all())


class _Collocation:
    """The coordinates are the branch's own states, less one for each conserved total, each scaled or as a logarithm."""

    def __init__(self, hopf: SpecialPoint) -> None:
        self.family = family = hopf.curve.family
        self.centre = hopf.node.z[:-1]
        is_free = hopf.curve.is_free[:-1] & family.field.is_solved
        order = np.argsort(-np.abs(self.centre) * is_free, kind="stable")  # the largest state makes up a total
        laws = echelon(family.field.without_accumulators(family.laws)[:, order])
        pivots = order[(laws != 0).argmax(axis=1)]
        self.laws = laws[:, np.argsort(order)][is_free[pivots]]
        self.fixed = pivots[is_free[pivots]]
        self.kept = np.setdiff1d(np.flatnonzero(is_free), self.fixed)
        self.is_log, self.scale = ~family.is_signed[self.kept], family.scale(hopf.node.z)[self.kept]
        self.value_scale = min(family.width, max(abs(hopf.node.z[-1]), 100 * family.least_scale))

    def states(self, u: Array, start: Array) -> Array:
        """The model's states [state, point] at coordinates [point, coordinate]."""
        y = np.repeat(self.centre[:, None], len(u), axis=1)
        y[self.kept] = (np.where(self.is_log, np.exp(u), u) * self.scale).T
        y[self.fixed] += self.laws @ (start[: len(y), None] - y)
        return y

    def path(self, orbit: _Orbit) -> Array:
        """The model's states [state, point] at many points round the orbit."""
        times = orbit.mesh[:-1, None] + np.diff(orbit.mesh)[:, None] * np.linspace(0, 1, 24, endpoint=False)
        return self.states(orbit.at(times.ravel()), self.family.at(orbit.value)[0])

    def only_slows(self, one: _Orbit, other: _Orbit) -> bool:
        """Whether the period has grown while the parameter and the orbit's extent have all but stood still."""
        slowing = other.log_period - one.log_period
        if abs(other.value - one.value) > 1e-3 * slowing * self.value_scale:
            return False
        extent, new_extent = (np.ptp(self.path(each)[self.kept], axis=1) for each in (one, other))
        return bool((np.abs(new_extent - extent) < 0.03 * slowing * extent).all())

    def first_orbits(self, hopf: SpecialPoint) -> tuple[_Orbit, _Orbit]:
        """Two that lead along the critical eigenvector to the Hopf point itself."""
        mode = hopf.curve.mode(hopf.node, hopf.eigenvalue)[self.kept] / self.scale
        mesh = np.linspace(0, 1, _FEWEST_INTERVALS + 1)
        phases = 2j * np.pi * np.sign(hopf.eigenvalue.imag) * (mesh[:-1, None] + _NODES / _FEWEST_INTERVALS)
        wave = (np.exp(phases)[:, :, None] * mode / np.linalg.norm(mode)).real
        centre = np.where(self.is_log, 0, hopf.node.z[self.kept] / self.scale) + 0 * wave
        point = _Orbit(mesh, centre, np.log(2 * np.pi / abs(hopf.eigenvalue.imag)), hopf.node.z[-1])
        return replace(point, u=centre - 1e-3 * wave), point

    def _rates(self, orbit: _Orbit) -> tuple[Array, Array, Array]:
        """At the Gauss points: the rates and their derivatives by the parameter, both [interval, stage, coordinate],
        and the Jacobians. Time is in periods.
        """
        family, kept, shape = self.family, self.kept, orbit.u[:, 1:].shape
        values, slopes = family.start(orbit.value)
        y = self.states(orbit.u[:, 1:].reshape(-1, len(kept)), values)
        rates, by_value, jacobians = family.linearised(y, values, slopes)
        by_fixed = jacobians[:, kept][:, :, self.fixed]
        units = np.where(self.is_log, y[kept].T, self.scale)
        rates = rates[kept].T / units
        by_value = (by_value[kept].T + by_fixed @ self.laws @ slopes[: len(y)]) / units
        jacobians = (
            (jacobians[:, kept][:, :, kept] - by_fixed @ self.laws[:, kept]) * units[:, None] / units[:, :, None]
        )
        jacobians -= (rates * self.is_log)[:, :, None] * np.eye(len(kept))
        period = np.exp(orbit.log_period)
        return period * rates.reshape(shape), period * by_value.reshape(shape), period * jacobians.reshape(*shape, -1)

    def difference(self, one: _Orbit, other: _Orbit) -> Array:
        """As a vector whose length is the distance between them."""
        u = (other.u[:, 0] - one.u[:, 0]) * np.sqrt(np.diff(one.mesh))[:, None]
        return np.append(u, [other.log_period - one.log_period, (other.value - one.value) / self.value_scale])

    def corrected(self, orbit: _Orbit, normal: Array, last: _Orbit) -> _Solved | None:
        """The orbit that Newton's method reaches at right angles to `normal`, in phase with the `last` one."""
        count, size, widths = len(orbit.u), len(self.kept), np.diff(orbit.mesh)
        weights = widths[:, None, None] * _TABLEAU
        velocities = (_TO_POWERS[1] @ last.u).ravel()
        borders = np.append(velocities, [0, 0]), normal * np.append(np.sqrt(widths).repeat(size), [1, 1])
        for steps in range(1, _NEWTON_STEPS + 1):
            rates, by_value, jacobians = self._rates(orbit)
            gains = weights @ rates
            ends = np.concatenate([orbit.u[:, 1:], np.roll(orbit.u[:, :1], -1, axis=0)], axis=1)
            # Each interval's changes, as a linear function of its first point's, the period's, the value's, and 1.
            sides = np.empty((count, _STAGES + 1, size, size + 3))
            sides[..., :size], sides[..., size] = np.eye(size), gains
            sides[..., -2], sides[..., -1] = weights @ by_value * self.value_scale, orbit.u[:, :1] + gains - ends
            coupling = (weights[:, :, None, :, None] * jacobians.swapaxes(1, 2)[:, None]).reshape(
                count, -1, _STAGES * size
            )
            if not np.isfinite(coupling.sum() + sides.sum()):
                return None
            stacked = sides.reshape(count, -1, size + 3)
            try:
                inner = np.linalg.solve(np.eye(_STAGES * size) - coupling[:, :-size], stacked[:, :-size])
                across = stacked[:, -size:] + coupling[:, -size:] @ inner
                unknowns = _solve_cyclic(across, borders, velocities @ (last.u - orbit.u)[:, 0].ravel())
            except (np.linalg.LinAlgError, RuntimeError):  # singular
                return None
            firsts = np.hstack([unknowns[:-2].reshape(count, size), np.tile([*unknowns[-2:], 1], (count, 1))])
            change = np.hstack([firsts[:, :size], (inner @ firsts[:, :, None])[:, :, 0]]).reshape(orbit.u.shape)
            period = orbit.log_period + unknowns[-2]
            value = orbit.value + unknowns[-1] * self.value_scale
            orbit = _Orbit(orbit.mesh, orbit.u + change, period, value)
            if (distance := max(np.abs(change).max(), np.abs(unknowns).max())) < 3e-4 * min(np.ptp(orbit.u), 1):
                return _Solved(orbit, _multipliers(across[:, :, :size]), steps)
            if not distance < 3 + np.ptp(orbit.u):
                break
        return None


def _solve_cyclic(across: Array, borders: tuple[Array, Array], phase: float) -> Array:
    """The changes at the mesh points, and then of the period and the value. `across` carries each point to the next."""
    count, size, _ = across.shape
    total = count * size
    places = np.arange(total).reshape(count, size)
    columns = np.empty((count, size, size + 3), np.int32)
    columns[:, :, :size], columns[:, :, size:-1] = places[:, None], [total, total + 1]
    columns[:, :, -1] = np.roll(places, -1, axis=0)
    values = np.concatenate([across[:, :, :-1], np.full((count, size, 1), -1.0)], axis=2)
    starts = np.append(np.arange(total + 1) * (size + 3), total * (size + 3) + (total + 2) * np.arange(1, 3))
    indices = np.concatenate([columns.ravel(), *[np.arange(total + 2)] * 2])
    transposed = csc_array((np.concatenate([values.ravel(), *borders]), indices, starts), shape=(total + 2, total + 2))
    return splu(transposed).solve(np.append(-across[:, :, -1], [phase, 0]), "T")


def _multipliers(transfers: Array) -> Array:
    """The sizes of the eigenvalues of the intervals' product, those nearest 1 first. They are NaN if it overflows."""
    product = reduce(lambda so_far, transfer: transfer @ so_far, transfers)
    values = np.linalg.eigvals(product) if np.isfinite(product.sum()) else np.full(len(product), np.nan)
    return np.abs(values[np.argsort(np.abs(values - 1))])


def follow_cycles(hopf: SpecialPoint) -> Generator[None, None, Cycle]:
    """The orbits from a Hopf point to the end of the range, another Hopf point or an infinite period."""
    system, span = _Collocation(hopf), hopf.curve.family.span
    before, last = system.first_orbits(hopf)
    step, intervals, first_period = _FIRST_AMPLITUDE, _FEWEST_INTERVALS, last.log_period
    found: list[_Solved] = []
    end, widest = "", 0.0
    for _ in range(_MOST_TRIES):
        yield
        with np.errstate(all="ignore"):
            mesh = last.fitted_mesh(intervals) if found else last.mesh
            before, last = before.on(mesh), last.on(mesh)
            normal, shift = system.difference(before, last), last.value - before.value
            length = float(np.linalg.norm(normal))
            share = min(step / length, system.family.width / 12 / abs(shift) if shift else np.inf)
            if found and last.amplitude < before.amplitude:  # toward another Hopf point, and not through it
                share = min(share, 0.7 * last.amplitude / (before.amplitude - last.amplitude))
            limit = span.high if shift > 0 else span.low
            if reaches_end := bool(shift) and share >= (limit - last.value) / shift:
                share, normal = (limit - last.value) / shift, np.eye(len(normal))[-1]
            guess = before.moved(last, 1 + share)
            solved = system.corrected(guess, normal, last if found else guess)
        miss = np.linalg.norm(system.difference(guess, solved.orbit)) if solved else np.inf
        if not solved or miss > 0.6 * share * length + 1e-2 * last.amplitude:
            if (step := share * length / 2.5) < 1e-4 * (last.amplitude + _FIRST_AMPLITUDE):
                break
            continue
        # Where the stability changes, at a fold, is found to a small part of the way that the cycle has come.
        is_coarse = abs(solved.orbit.value - last.value) > 5e-3 * abs(last.value - hopf.node.z[-1])
        if len(found) > 2 and solved.is_stable != found[-1].is_stable and is_coarse and step > 0.03 * last.amplitude:
            step = share * length / 2.5
            continue
        if not solved.is_resolved and intervals < _MOST_INTERVALS and found:
            intervals *= 2
            continue
        before, last, widest = last, solved.orbit, max(widest, solved.orbit.amplitude)
        is_inside = span.low - 1e-9 * system.value_scale <= last.value <= span.high + 1e-9 * system.value_scale
        found += [solved] if is_inside else []
        if reaches_end or not is_inside:
            end = "range"
        elif last.amplitude < 0.1 * widest:
            end = "hopf"
        elif last.log_period - first_period > 1 and system.only_slows(before, last):
            end = "homoclinic"
        if end or last.u.min() < -600:
            break
        step = min(share * length * (2 if solved.steps <= 4 else 1), 0.1 + 0.4 * last.amplitude)
    return _cycle(system, found, end)


def _cycle(system: _Collocation, found: list[_Solved], end: str) -> Cycle:
    asked, slack = system.family.asked, 1e-9 * system.value_scale
    found = [each for each in found if asked.low - slack <= each.orbit.value <= asked.high + slack]
    paths = [system.path(each.orbit) for each in found]
    # A run starts best where the rarest state is least rare.
    starts = [y[:, np.argmax((y[system.kept] / system.scale[:, None]).min(axis=0))] for y in paths]
    shape = len(found), len(system.centre)
    return Cycle(
        values=np.array([each.orbit.value for each in found]),
        periods=np.exp([each.orbit.log_period for each in found]),
        least=np.reshape([y.min(axis=1) for y in paths], shape).T,
        greatest=np.reshape([y.max(axis=1) for y in paths], shape).T,
        starts=np.reshape(starts, shape).T,
        is_stable=np.array([each.is_stable for each in found], bool),
        end=end,
    )
