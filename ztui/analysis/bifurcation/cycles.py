"""Follows the periodic orbits that begin at a Hopf point, round their folds, and finds which are stable.

An orbit is a polynomial on each interval of a mesh over one period, collocated at Gauss points (de Boor and Swartz,
SIAM J. Numer. Anal. 10, 1973). Eliminating the inner points gives the monodromy matrix, and so the Floquet multipliers.
Populations are taken by their logarithms, since between outbreaks they fall through many powers of ten.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ztui.analysis.bifurcation.curve import Linearisation
from ztui.analysis.bifurcation.special_points import SpecialPoint
from ztui.analysis.vector_field import echelon
from ztui.compiler.hidden_states import own_states
from ztui.results import Array, Cycle
from ztui.scenario.notations.basic import ParameterRange

MAX_STATES = 30
_FEWEST_INTERVALS = 12
_MOST_INTERVALS = 96
_MOST_TRIES = 250
_NEWTON_STEPS = 7
_FIRST_AMPLITUDE = 0.02

_STAGES = 4
_NODES = np.append(0, (np.polynomial.legendre.leggauss(_STAGES)[0] + 1) / 2)  # in an interval of length 1
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# The integrals of the Lagrange polynomials on the Gauss points, up to each of them and up to 1: the Butcher tableau.
_EXPONENTS = np.arange(1, _STAGES + 1)
_INTEGRALS_OF_POWERS = np.append(_NODES[1:], 1)[:, None] ** _EXPONENTS / _EXPONENTS
_TABLEAU = _INTEGRALS_OF_POWERS @ np.linalg.inv(np.vander(_NODES[1:], increasing=True))


@dataclass(frozen=True, eq=False)
class _Orbit:
    """A periodic orbit as a piecewise polynomial, with time in periods."""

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
        """Return the orbit interpolated onto another mesh."""
        return replace(self, mesh=mesh, u=self.at(mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES))

    def moved(self, other: _Orbit, share: float) -> _Orbit:
        """Return the orbit that is this share of the way to another on the same mesh."""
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
    """The collocation equations of the orbits from one Hopf point.

    The coordinates are the branch's own states, less one for each conserved total, each scaled or as a logarithm.
    """

    def __init__(self, hopf: SpecialPoint) -> None:
        self.family = family = hopf.curve.family
        self.centre = hopf.node.z[:-1]
        is_free = hopf.curve.is_free[:-1] & family.field.is_solved
        order = np.argsort(-np.abs(self.centre) * is_free, kind="stable")  # the largest state makes up a total
        laws = echelon(family.field.without_accumulators(family.laws)[:, order])
        pivots = order[(laws != 0).argmax(axis=1)]
        self.laws = laws[:, np.argsort(order)][is_free[pivots]]
        self.fixed = pivots[is_free[pivots]]
        self.independent = np.setdiff1d(np.flatnonzero(is_free), self.fixed)  # the states that are coordinates
        self.is_log = ~family.is_signed[self.independent]
        self.scale = family.scale(hopf.node.z)[self.independent]
        self.value_scale = min(family.width, max(abs(hopf.node.z[-1]), 100 * family.least_scale))

    def states(self, u: Array, start: Array) -> Array:
        """The model's states [state, point] at coordinates [point, coordinate]."""
        y = np.repeat(self.centre[:, None], len(u), axis=1)
        y[self.independent] = (np.where(self.is_log, np.exp(u), u) * self.scale).T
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
        extent = np.ptp(self.path(one)[self.independent], axis=1)
        new_extent = np.ptp(self.path(other)[self.independent], axis=1)
        return bool((np.abs(new_extent - extent) < 0.03 * slowing * extent).all())

    def first_orbits(self, hopf: SpecialPoint) -> tuple[_Orbit, _Orbit]:
        """Return two orbits to extrapolate from: a small one along the critical eigenvector, and the Hopf point."""
        mode = hopf.curve.mode(hopf.node, hopf.eigenvalue)[self.independent] / self.scale
        mesh = np.linspace(0, 1, _FEWEST_INTERVALS + 1)
        phases = 2j * np.pi * np.sign(hopf.eigenvalue.imag) * (mesh[:-1, None] + _NODES / _FEWEST_INTERVALS)
        wave = (np.exp(phases)[:, :, None] * mode / np.linalg.norm(mode)).real
        centre = np.where(self.is_log, 0, hopf.node.z[self.independent] / self.scale) + 0 * wave
        point = _Orbit(mesh, centre, np.log(2 * np.pi / abs(hopf.eigenvalue.imag)), hopf.node.z[-1])
        return replace(point, u=centre - 1e-3 * wave), point

    def _linearised(self, orbit: _Orbit) -> Linearisation:
        """Return the rates and their derivatives at the Gauss points, as [interval, stage, ...]. Time is in periods."""
        independent = self.independent
        shape = orbit.u[:, 1:].shape
        start = self.family.start(orbit.value)
        y = self.states(orbit.u[:, 1:].reshape(-1, len(independent)), start.values)
        rates, by_value, jacobians = self.family.linearised(y, start)
        by_fixed = jacobians[:, independent][:, :, self.fixed]
        units = np.where(self.is_log, y[independent].T, self.scale)
        rates = rates[independent].T / units
        by_value = (by_value[independent].T + by_fixed @ self.laws @ start.slopes[: len(y)]) / units
        jacobians = jacobians[:, independent][:, :, independent] - by_fixed @ self.laws[:, independent]
        jacobians = jacobians * units[:, None] / units[:, :, None]
        jacobians -= (rates * self.is_log)[:, :, None] * np.eye(len(independent))
        period = np.exp(orbit.log_period)
        return Linearisation(
            period * rates.reshape(shape), period * by_value.reshape(shape), period * jacobians.reshape(*shape, -1)
        )

    def difference(self, one: _Orbit, other: _Orbit) -> Array:
        """Return `other` less `one`, as a vector whose length is the distance between them."""
        u = (other.u[:, 0] - one.u[:, 0]) * np.sqrt(np.diff(one.mesh))[:, None]
        return np.append(u, [other.log_period - one.log_period, (other.value - one.value) / self.value_scale])

    def _interval_equations(self, orbit: _Orbit, weights: Array) -> tuple[Array, Array]:
        """Return the coupling of each interval's points, and the right sides, both [interval, equation, ...].

        The sides give the interval's changes as a linear function of its first point's, the period's, the value's,
        and 1.
        """
        count = len(orbit.u)
        size = len(self.independent)
        rates, by_value, jacobians = self._linearised(orbit)
        gains = weights @ rates
        ends = np.concatenate([orbit.u[:, 1:], np.roll(orbit.u[:, :1], -1, axis=0)], axis=1)
        sides = np.empty((count, _STAGES + 1, size, size + 3))
        sides[..., :size] = np.eye(size)
        sides[..., size] = gains
        sides[..., size + 1] = weights @ by_value * self.value_scale
        sides[..., size + 2] = orbit.u[:, :1] + gains - ends
        coupling = weights[:, :, None, :, None] * jacobians.swapaxes(1, 2)[:, None]
        return coupling.reshape(count, -1, _STAGES * size), sides.reshape(count, -1, size + 3)

    def corrected(self, orbit: _Orbit, normal: Array, last: _Orbit) -> _Solved | None:
        """Return the orbit that Newton's method reaches at right angles to `normal`, in phase with the `last` one."""
        count = len(orbit.u)
        size = len(self.independent)
        widths = np.diff(orbit.mesh)
        weights = widths[:, None, None] * _TABLEAU
        velocities = (_TO_POWERS[1] @ last.u).ravel()
        phase_row = np.append(velocities, [0, 0])
        arclength_row = normal * np.append(np.sqrt(widths).repeat(size), [1, 1])
        for steps in range(1, _NEWTON_STEPS + 1):
            coupling, sides = self._interval_equations(orbit, weights)
            if not np.isfinite(coupling.sum() + sides.sum()):
                return None
            phase_error = velocities @ (last.u - orbit.u)[:, 0].ravel()
            try:
                inner = np.linalg.solve(np.eye(_STAGES * size) - coupling[:, :-size], sides[:, :-size])
                across = sides[:, -size:] + coupling[:, -size:] @ inner
                unknowns = _solve_cyclic(across, phase_row, arclength_row, phase_error)
            except (np.linalg.LinAlgError, RuntimeError):  # singular
                return None
            period_change, value_change = unknowns[-2:]
            mesh_changes = unknowns[:-2].reshape(count, size)
            inputs = np.hstack([mesh_changes, np.tile([period_change, value_change, 1], (count, 1))])
            change = np.hstack([mesh_changes, (inner @ inputs[:, :, None])[:, :, 0]]).reshape(orbit.u.shape)
            value = orbit.value + value_change * self.value_scale
            orbit = _Orbit(orbit.mesh, orbit.u + change, orbit.log_period + period_change, value)
            distance = max(np.abs(change).max(), np.abs(unknowns).max())
            if distance < 3e-4 * min(np.ptp(orbit.u), 1):
                return _Solved(orbit, _multipliers(across[:, :, :size]), steps)
            if not distance < 3 + np.ptp(orbit.u):
                break
        return None


def _solve_cyclic(across: Array, phase_row: Array, arclength_row: Array, phase_error: float) -> Array:
    """Return the changes at the mesh points, and then of the period and the value.

    `across` carries each mesh point to the next. The two rows are the last equations of the sparse system.
    """
    count, size, _ = across.shape
    total = count * size
    places = np.arange(total).reshape(count, size)
    columns = np.empty((count, size, size + 3), np.int32)
    columns[:, :, :size] = places[:, None]  # this mesh point
    columns[:, :, size:-1] = [total, total + 1]  # the period and the value
    columns[:, :, -1] = np.roll(places, -1, axis=0)  # the next mesh point
    values = np.concatenate([across[:, :, :-1], np.full((count, size, 1), -1.0)], axis=2)
    row_starts = np.append(np.arange(total + 1) * (size + 3), total * (size + 3) + (total + 2) * np.arange(1, 3))
    every_column = np.arange(total + 2)
    indices = np.concatenate([columns.ravel(), every_column, every_column])
    entries = np.concatenate([values.ravel(), phase_row, arclength_row])
    transposed = csc_array((entries, indices, row_starts), shape=(total + 2, total + 2))
    return splu(transposed).solve(np.append(-across[:, :, -1], [phase_error, 0]), "T")


def _multipliers(transfers: Array) -> Array:
    """The sizes of the eigenvalues of the intervals' product, those nearest 1 first. They are NaN if it overflows."""
    product = reduce(lambda so_far, transfer: transfer @ so_far, transfers)
    values = np.linalg.eigvals(product) if np.isfinite(product.sum()) else np.full(len(product), np.nan)
    return np.abs(values[np.argsort(np.abs(values - 1))])


class _Prediction(NamedTuple):
    guess: _Orbit
    normal: Array  # Newton's method moves at right angles to it
    distance: float  # from the last orbit
    reaches_end: bool  # of the range


def _predicted(system: _Collocation, before: _Orbit, last: _Orbit, step: float, is_first: bool) -> _Prediction:
    """Extrapolate from two orbits on one mesh, by at most `step`."""
    family = system.family
    normal = system.difference(before, last)
    length = float(np.linalg.norm(normal))
    shift = last.value - before.value
    share = step / length
    if shift:
        share = min(share, family.width / 12 / abs(shift))
    if not is_first and last.amplitude < before.amplitude:  # toward another Hopf point, and not through it
        share = min(share, 0.7 * last.amplitude / (before.amplitude - last.amplitude))
    limit = family.span.high if shift > 0 else family.span.low
    reaches_end = bool(shift) and share >= (limit - last.value) / shift
    if reaches_end:
        share = (limit - last.value) / shift
        normal = np.eye(len(normal))[-1]
    return _Prediction(before.moved(last, 1 + share), normal, share * length, reaches_end)


def follow_cycles(hopf: SpecialPoint) -> Generator[None, None, Cycle]:
    """Return the orbits from a Hopf point to the end of the range, another Hopf point or an infinite period."""
    system = _Collocation(hopf)
    before, last = system.first_orbits(hopf)
    step = _FIRST_AMPLITUDE
    intervals = _FEWEST_INTERVALS
    first_log_period = last.log_period
    accepted: list[_Solved] = []
    end = ""
    widest = 0.0
    for _ in range(_MOST_TRIES):
        yield
        with np.errstate(all="ignore"):
            mesh = last.fitted_mesh(intervals) if accepted else last.mesh
            before, last = before.on(mesh), last.on(mesh)
            guess, normal, distance, reaches_end = _predicted(system, before, last, step, is_first=not accepted)
            solved = system.corrected(guess, normal, last if accepted else guess)
        correction = np.linalg.norm(system.difference(guess, solved.orbit)) if solved else np.inf
        if not solved or correction > 0.6 * distance + 1e-2 * last.amplitude:
            step = distance / 2.5
            if step < 1e-4 * (last.amplitude + _FIRST_AMPLITUDE):
                break
            continue
        # Where the stability changes, at a fold, is found to a small part of the way that the cycle has come.
        is_coarse = abs(solved.orbit.value - last.value) > 5e-3 * abs(last.value - hopf.node.z[-1])
        passes_fold = len(accepted) > 2 and solved.is_stable != accepted[-1].is_stable
        if passes_fold and is_coarse and step > 0.03 * last.amplitude:
            step = distance / 2.5
            continue
        if not solved.is_resolved and intervals < _MOST_INTERVALS and accepted:
            intervals *= 2
            continue

        before, last = last, solved.orbit
        widest = max(widest, last.amplitude)
        is_inside = _is_within(system, last, system.family.span)
        if is_inside:
            accepted.append(solved)
        if reaches_end or not is_inside:
            end = "range"
        elif last.amplitude < 0.1 * widest:
            end = "hopf"
        elif last.log_period - first_log_period > 1 and system.only_slows(before, last):
            end = "homoclinic"
        if end or last.u.min() < -600:  # a population is about to underflow
            break
        growth = 2 if solved.steps <= 4 else 1
        step = min(distance * growth, 0.1 + 0.4 * last.amplitude)
    return _cycle(system, accepted, end)


def _is_within(system: _Collocation, orbit: _Orbit, span: ParameterRange) -> bool:
    slack = 1e-9 * system.value_scale
    return span.low - slack <= orbit.value <= span.high + slack


def _cycle(system: _Collocation, accepted: list[_Solved], end: str) -> Cycle:
    shown = [solved for solved in accepted if _is_within(system, solved.orbit, system.family.asked)]
    paths = [system.path(solved.orbit) for solved in shown]
    # A run starts best where the rarest state is least rare.
    starts = [y[:, np.argmax((y[system.independent] / system.scale[:, None]).min(axis=0))] for y in paths]
    model = system.family.field.model
    paths, starts = ([own_states(model, y) for y in arrays] for arrays in (paths, starts))
    shape = len(shown), len(model.stages.totals or model.states)
    return Cycle(
        values=np.array([solved.orbit.value for solved in shown]),
        periods=np.exp([solved.orbit.log_period for solved in shown]),
        least=np.reshape([y.min(axis=1) for y in paths], shape).T,
        greatest=np.reshape([y.max(axis=1) for y in paths], shape).T,
        starts=np.reshape(starts, shape).T,
        is_stable=np.array([solved.is_stable for solved in shown], bool),
        end=end,
    )
