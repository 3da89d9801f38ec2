"""A model's vector field between events, and Newton's method on it. The last axis of `y` and `p` counts points."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from functools import cached_property, lru_cache

import numpy as np

from ztui.compiler.autodiff import Jacobian
from ztui.compiler.lowering import program_of
from ztui.engines.batch import starting_values
from ztui.model.errors import InputError
from ztui.model.model import Model
from ztui.results import Array
from ztui.scenario.scenario import Scenario

MAX_STATES = 250
_ITERATIONS = 70
_SETTLED = 2e-14  # a rate, as a share of the terms that cancel in it
_SINGULAR = 1e-10


class VectorField:
    def __init__(self, model: Model) -> None:
        if not (model.flows or model.equations):
            raise InputError("this model has no flows or equations to analyse.")
        if len(model.states) > MAX_STATES:
            raise InputError(f"analysis takes up to {MAX_STATES} states, and this model has {len(model.states)}.")
        self.model = model
        self.rates = program_of(model, *model.rates_of_change)
        self.jacobian = Jacobian.of(self.rates, model.state_names)
        self.is_infected = np.isin(model.state_names, model.infected)
        # A tally, such as the dead, only counts what flows into it. It may grow while all else is at rest.
        self.is_accumulator = ~np.isin(np.arange(len(model.states)), self.jacobian.columns)
        self.is_accumulator &= not self.is_accumulator.all()
        self.is_solved = ~self.is_accumulator  # the states whose rates must vanish

    @cached_property
    def stoichiometry(self) -> Array:
        changes = [[flow.change.get(name, 0.0) for flow in self.model.flows] for name in self.model.state_names]
        return np.array(changes).reshape(len(self.model.states), -1)

    def probes(self, start: Array, count: int) -> Array:
        """Points with every state positive, of about the population's size, and the same on every call."""
        return (np.abs(start).sum() or 1.0) * np.random.default_rng(0).uniform(0.05, 1, (len(start), count))

    def conserved(self, start: Array, p: Array) -> Array:
        """The weights of each total that nothing changes, one in each row. Flows that are off do not count."""
        model, points = self.model, self.probes(start, 2 * len(start) + 8)
        is_on = program_of(model, *(flow.rate for flow in model.flows))(0.0, points, p[:, None]).any(axis=1)
        has_equation = np.isin(model.state_names, list(dict(model.equations)))[:, None]
        moves = np.hstack([self.stoichiometry[:, is_on], self.rates(0.0, points, p[:, None]) * has_equation])
        moves = np.nan_to_num(moves, posinf=0, neginf=0)
        sizes = np.abs(moves).max(axis=1, keepdims=True)
        sizes[sizes == 0] = 1
        moves = moves / sizes
        directions, strengths, _ = np.linalg.svd(moves / np.maximum(np.abs(moves).max(axis=0), 1e-300))
        null = directions[:, strengths <= 1e-12 * strengths[0]].T
        return _echelon(np.where(np.abs(null) < 1e-10, 0, null) / sizes.T)

    def closure(self, support: Array, start: Array, p: Array, among: Array | bool = True) -> Array:
        """The states that are positive soon after those in `support` are."""
        point = self.probes(start, 1)[:, 0]
        while (grown := support | (self.rates(0.0, point * support, p) > 0) & among).sum() > support.sum():
            support = grown
        return support

    def scaled_system(self, y: Array, p: Array, laws: Array, totals: Array) -> tuple[Array, Array]:
        """Newton's matrices for relative changes of y, and the residuals, each row as a share of its own terms.

        This is what lets 1e-12 and 1e10 stand in one model.
        """
        with np.errstate(all="ignore"):
            slopes = np.where(y.T[:, None, :] == 0, 0, self.jacobian(0.0, y, p)[:, self.is_solved] * y.T[:, None, :])
            matrices = np.concatenate([slopes, laws * y.T[:, None, :]], axis=1)
            residuals = np.vstack([self.rates(0.0, y, p)[self.is_solved], laws @ y - totals]).T
            sizes = np.abs(matrices).sum(axis=2) + np.abs(residuals)
            sizes[(sizes > 0) & (sizes < 1e-250)] = np.nan  # underflow is no equilibrium
            sizes[sizes == 0] = 1
            return matrices / sizes[:, :, None], residuals / sizes

    def settle(self, y: Array, p: Array, laws: Array | None = None, totals: Array | None = None) -> Array:
        """The equilibrium that Gauss-Newton steps reach from each point, or NaN. Zeros stay zero, the rest positive."""
        y, p = np.array(y, float), np.broadcast_to(p, (len(p), y.shape[1]))
        laws = np.empty((0, len(y))) if laws is None else laws
        totals = np.broadcast_to(0.0 if totals is None else totals, (len(laws), y.shape[1]))
        found, active, first = np.full(y.shape, np.nan), np.arange(y.shape[1]), y.copy()
        for _ in range(_ITERATIONS):
            matrices, residuals = self.scaled_system(y[:, active], p[:, active], laws, totals[:, active])
            distance = np.abs(residuals).max(axis=1, initial=0)
            done = active[distance < _SETTLED]
            found[:, done] = y[:, done]
            is_near = ((y[:, active] >= 1e-25 * first[:, active]) & (y[:, active] <= 1e25 * first[:, active])).all(
                axis=0
            )
            goes_on = (distance >= _SETTLED) & np.isfinite(matrices).all(axis=(1, 2)) & is_near
            active = active[goes_on]
            if not active.size:
                break
            with np.errstate(all="ignore"):
                steps = np.linalg.pinv(matrices[goes_on], rcond=1e-14) @ residuals[goes_on][:, :, None]
            y[:, active] *= (1 - steps[:, :, 0].T).clip(0.05, 20)
        return found

    def freedom(self, y: Array, p: Array) -> tuple[Array, Array]:
        """For each equilibrium, the dimension of the family that it lies in, and which states vary along that."""
        matrices, _ = self.scaled_system(y, p, np.empty((0, len(y))), np.empty((0, 1)))
        pinned = np.eye(len(y)) * (y.T == 0)[:, None, :]
        _, strengths, directions = np.linalg.svd(np.concatenate([np.nan_to_num(matrices), pinned], axis=1))
        is_null = strengths < _SINGULAR
        return is_null.sum(axis=1), ((directions**2 * is_null[:, :, None]).sum(axis=1) > 1e-14).T

    def eigenvalues(self, y: Array, p: Array) -> Array:
        """For each point, largest real part first. What is only rounding is set to zero."""
        matrices = self.jacobian(0.0, y, p)
        is_defined = np.isfinite(matrices).reshape(len(matrices), -1).min(axis=1)
        values = np.linalg.eigvals(np.where(is_defined[:, None, None], matrices, 0)).astype(complex)
        noise = 1e-13 * np.abs(values).max(axis=1, keepdims=True)
        values = np.where(np.abs(values.real) > noise, values.real, 0) + 1j * np.where(
            np.abs(values.imag) > noise, values.imag, 0
        )
        return np.where(is_defined[:, None], np.sort(values, axis=1)[:, ::-1], complex(np.nan, np.nan))

    def infection_free(self, start: Array, p: Array) -> tuple[Array, Array]:
        """The populated equilibrium without infection where that is a single point, and else the start without it.

        Also says, for each point, whether it is the former. The infected are held at zero, so a trickle of spontaneous
        cases does not do away with that equilibrium.
        """
        fallback = start * ~self.is_infected[:, None]
        best, is_single = fallback.copy(), np.zeros(start.shape[1], bool)
        largest, strongest = np.abs(fallback).max(axis=1), np.abs(p).max(axis=1)
        if self.conserved(largest, strongest)[:, self.is_solved & ~self.is_infected].any():
            return best, is_single
        healthy = copy(self)
        healthy.is_solved = self.is_solved & ~self.is_infected
        support = healthy.closure(largest > 0, largest, strongest, ~self.is_infected)
        # Newton's method falls into the empty equilibrium from below, so start from above first.
        for factor in (1e4, 1.0):
            guess = support[:, None] * np.maximum(fallback.sum(axis=0), 1e-3) * factor
            which = np.flatnonzero(~is_single & self.rates(0.0, guess, p)[healthy.is_solved].any(axis=0))
            found = healthy.settle(guess[:, which], p[:, which])
            which, found = which[np.isfinite(found[0])], found[:, np.isfinite(found[0])]
            if which.size:
                is_alone = ~healthy.freedom(found, p[:, which])[1][~self.is_accumulator].any(axis=0)
                best[np.ix_(~self.is_accumulator, which[is_alone])] = found[np.ix_(~self.is_accumulator, is_alone)]
                is_single[which[is_alone]] = True
        return best, is_single


vector_field_of = lru_cache(maxsize=8)(VectorField)


def given_state(scenario: Scenario, varied: Mapping[str, Array], count: int) -> tuple[Array, Array]:
    """The start, with the states that the setting `at` gives. Each of those sees the ones before it."""
    model = scenario.model
    y, p = starting_values(scenario, varied, count)
    for given in scenario.analyse.at:
        y[model.state_names.index(given.name)] = program_of(model, given.expression)(0.0, y, p)[0]
    return y, p


def _echelon(rows: Array) -> Array:
    """The same space in reduced row echelon form, which turns totals into the plain sums that people know."""
    rows, pivot = rows.copy(), 0
    for column in range(rows.shape[1]):
        if pivot < len(rows):
            best = pivot + int(np.abs(rows[pivot:, column]).argmax())
            if abs(rows[best, column]) > 1e-9 * np.abs(rows[best]).max():
                rows[[pivot, best]] = rows[[best, pivot]]
                rows[pivot] /= rows[pivot, column]
                rows -= np.outer(rows[:, column] * (np.arange(len(rows)) != pivot), rows[pivot])
                pivot += 1
    return np.where(np.abs(rows - np.rint(rows)) < 1e-9, np.rint(rows), rows)
