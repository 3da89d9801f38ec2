"""A model's vector field between events, and Newton's method on it. The last axis of `y` and `p` counts points."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np

from ztui.analysis.elimination import Pattern
from ztui.compiler.autodiff import Jacobian
from ztui.compiler.free_branches import with_free_branches
from ztui.compiler.hidden_states import own_states
from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.launch import starting_values
from ztui.model.errors import InputError
from ztui.model.expressions import Call, calls_of, needed, walk, written
from ztui.model.functions import COMPARISONS, STEPPED
from ztui.model.model import Model
from ztui.model.text import shorten
from ztui.results import Array
from ztui.scenario.scenario import Scenario

MAX_STATES = 250
_ITERATIONS = 70
_MOST_IDLE_STEPS = 22
_SETTLED = 2e-14  # a rate, as a share of the terms that cancel in it
_SINGULAR = 1e-10
_CORNERS = (*COMPARISONS, "if", "min", "max", "abs", *STEPPED, "steps")


def delays_in_rates(model: Model) -> list[Call]:
    """Return the calls of delay() that the rates of change use, directly or through derived values."""
    if not model.delays:
        return []
    rates = model.rates_of_change
    definitions = dict(needed(model.definitions, *rates))
    return calls_of("delay", *rates, *definitions.values())


def check_has_rates(model: Model) -> None:
    """Raise InputError unless the model is a system of ordinary differential equations, with no delay."""
    if not (model.flows or model.equations):
        raise InputError("this model has no flows or equations to analyse.")
    delays = delays_in_rates(model)
    if delays:
        raise InputError(
            f"R0, Rt, equilibria and their stability cannot treat {shorten(written(delays[0]), 60)}. "
            "Write it as a wait, E -> I : after fixed(3), or sweep a measure of the run."
        )


class VectorField:
    """A model's rates of change at t = 0, with their Jacobian, conserved totals and equilibria.

    A `start` is one starting state [state], and then `p` is one set of parameters. `laws` are the weights
    [total, state] of conserved totals.
    """

    def __init__(self, model: Model) -> None:
        check_has_rates(model)
        if len(model.states) > MAX_STATES:
            raise InputError(
                f"equilibria and eigenvalues are found for up to {MAX_STATES} states, and this model has "
                f"{len(model.states):,}. Take fewer members, or sweep R0 or a measure of the run."
            )
        self.model = model
        self._latest_laws: tuple[object, Array] = (None, np.empty(0))  # with the values that they are for
        self.rates = program_of(model, *model.rates_of_change)
        self.has_corners = _has_corners(self.rates)
        self.jacobian = Jacobian.of(self.rates, model.state_names)
        self.is_infected = np.isin(model.state_names, model.infected)
        # A running total, such as the dead, only counts what flows into it. It may grow while all else is at rest.
        self.is_accumulator = ~np.isin(np.arange(len(model.states)), self.jacobian.columns)
        if self.is_accumulator.all():
            self.is_accumulator[:] = False
        self.is_solved = ~self.is_accumulator  # the states whose rates must vanish

    @cached_property
    def stoichiometry(self) -> Array:
        """What each flow does to each state, as [state, flow]."""
        places = {name: place for place, name in enumerate(self.model.state_names)}
        changes = np.zeros((len(places), len(self.model.flows)))
        for column, flow in enumerate(self.model.flows):
            for name, count in flow.change.items():
                changes[places[name], column] = count
        return changes

    @cached_property
    def _free_rates(self) -> Program:
        """The rates of the flows and then of the states, with each condition on the states as a further input."""
        model = self.model
        return with_free_branches(program_of(model, *(flow.rate for flow in model.flows), *model.rates_of_change))

    @cached_property
    def pattern(self) -> Pattern:
        """Where the Jacobian has entries."""
        return Pattern(self.jacobian.rows, self.jacobian.columns, len(self.model.states))

    def named(self, y: Array) -> dict[str, float]:
        """Return a state [state] by name, with the totals of any hidden stages."""
        return dict(zip(self.model.stages.totals or self.model.state_names, own_states(self.model, y).tolist()))

    def names_where(self, is_chosen: Array) -> tuple[str, ...]:
        """Return the names of the states that a mask [state] picks, or picks a stage of."""
        return tuple(name for name, count in self.named(is_chosen.astype(float)).items() if count)

    def probes(self, start: Array, count: int) -> Array:
        """Points with every state positive, of about the population's size, and the same on every call."""
        return (np.abs(start).sum() or 1.0) * np.random.default_rng(0).uniform(0.05, 1, (len(start), count))

    def conserved(self, start: Array, p: Array) -> Array:
        """The weights of each total that nothing changes, one in each row.

        A flow that the parameters turn off does not count. One that only the states turn off does.
        """
        key = start.tobytes(), p.tobytes()
        latest_key, laws = self._latest_laws
        if key != latest_key:
            laws = self._conserved(start, p)
            self._latest_laws = key, laws
        return laws.copy()

    def _conserved(self, start: Array, p: Array) -> Array:
        model = self.model
        points = self.probes(start, 2 * len(start) + 8)
        free = np.random.default_rng(1).uniform(0.1, 0.9, (len(self._free_rates.states) - len(start), points.shape[1]))
        flow_rates, rates = np.split(self._free_rates(0.0, np.vstack([points, free]), p[:, None]), [len(model.flows)])
        has_equation = np.isin(model.state_names, list(dict(model.equations)))[:, None]
        laws = _left_null_space(np.hstack([self.stoichiometry[:, flow_rates.any(axis=1)], rates * has_equation]))
        # Flows may also cancel in a plain total, as births of mu * N do the deaths. A slow leak must not pass for that.
        balanced = _left_null_space(rates)
        if len(balanced) > len(laws) and np.isin(balanced, (0, 1)).all() and np.isfinite(rates).all():
            terms = np.abs(self.stoichiometry) @ np.abs(flow_rates) + np.abs(rates)
            if (np.abs(balanced @ rates) <= 2e-15 * np.abs(balanced) @ terms).all():
                return balanced
        return laws

    def without_accumulators(self, laws: Array) -> Array:
        """Return the combinations of the `laws` in which no running total has a part."""
        order = np.argsort(~self.is_accumulator, kind="stable")
        rows = echelon(laws[:, order])[:, np.argsort(order)]
        return rows[~rows[:, self.is_accumulator].any(axis=1)]

    def is_signed(self, start: Array, p: Array) -> Array:
        """Return which states are no populations: they may be negative, and the flow or its symmetry makes them so."""
        count = len(start)
        lows = np.array([state.low for state in self.model.states])
        signed = (start < 0) | ((lows < 0) & np.isfinite(lows))
        if self.model.infected:
            return signed
        random = np.random.default_rng(0)
        probes = self.probes(start, 16) * 10 ** random.uniform(-2, 1, (count, 16))
        for _ in range(3):  # one signed state may make another so
            points = probes * np.where(signed[:, None], random.choice([-1, 1], probes.shape), 1)
            for index in np.flatnonzero((lows < 0) & ~signed).tolist():
                signed[index] = self._takes_both_signs(index, points, p)
        return signed

    def _takes_both_signs(self, index: int, points: Array, p: Array) -> bool:
        """Whether the flow at the points is symmetric in one state's sign, or takes that state below zero."""
        is_tested = (np.arange(len(points)) == index)[:, None]
        rates = self.rates(0.0, points, p[:, None])
        mirrored = self.rates(0.0, points * np.where(is_tested, -1, 1), p[:, None])
        at_zero = self.rates(0.0, points * np.where(is_tested, 0, 1), p[:, None])
        is_odd = np.allclose(mirrored, np.where(is_tested, -rates, rates), rtol=1e-12, atol=0) and rates[index].any()
        return bool(is_odd or (at_zero[index] < 0).any())

    def closure(self, support: Array, start: Array, p: Array, among: Array | bool = True) -> Array:
        """The states that are positive soon after those in `support` are."""
        point = self.probes(start, 1)[:, 0]
        while True:
            is_fed = self.rates(0.0, point * support, p) > 0
            grown = support | (is_fed & among)
            if grown.sum() == support.sum():
                return support
            support = grown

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

    def is_at_rest(self, y: Array, p: Array) -> Array:
        """Whether each point is an equilibrium, but for running totals."""
        _, residuals = self.scaled_system(y, p, np.empty((0, len(y))), np.empty((0, 1)))
        return np.abs(residuals).max(axis=1, initial=0) < 1e-9

    def newton(self, y: Array, p: Array, laws: Array | None = None, totals: Array | None = None) -> Array:
        """The equilibrium that Gauss-Newton steps reach from each point, or NaN. No state changes its sign."""
        count = y.shape[1]
        y = np.array(y, float)
        p = np.broadcast_to(p, (len(p), count))
        if laws is None:
            laws = np.empty((0, len(y)))
        totals = np.broadcast_to(0.0 if totals is None else totals, (len(laws), count))
        first_sizes = np.abs(y)
        equilibria = np.full(y.shape, np.nan)
        active = np.arange(count)
        nearest = np.full(count, np.inf)  # the least distance so far
        idle = np.zeros(count, int)  # the steps since that fell
        for _ in range(_ITERATIONS):
            matrices, residuals = self.scaled_system(y[:, active], p[:, active], laws, totals[:, active])
            distance = np.abs(residuals).max(axis=1, initial=0)
            done = active[distance < _SETTLED]
            equilibria[:, done] = y[:, done]
            sizes = np.abs(y[:, active])
            first = first_sizes[:, active]
            is_near = ((sizes >= 1e-25 * first) & (sizes <= 1e25 * first)).all(axis=0)
            goes_on = (distance >= _SETTLED) & np.isfinite(matrices).all(axis=(1, 2)) & is_near
            active = active[goes_on]
            if not active.size:
                break
            with np.errstate(all="ignore"):
                steps = np.linalg.pinv(matrices[goes_on], rcond=1e-14) @ residuals[goes_on][:, :, None]
            y[:, active] *= (1 - steps[:, :, 0].T).clip(0.05, 20)
            # A start that has come no nearer for many steps is held at a least-squares minimum, or sliding to zero.
            is_nearer = distance[goes_on] < 0.7 * nearest[active]
            nearest[active[is_nearer]] = distance[goes_on][is_nearer]
            idle[active] = np.where(is_nearer, 0, idle[active] + 1)
            active = active[idle[active] < _MOST_IDLE_STEPS]
        return equilibria

    def freedom(self, y: Array, p: Array) -> tuple[Array, Array]:
        """For each equilibrium, the dimension of the family that it lies in, and which states vary along that."""
        matrices, _ = self.scaled_system(y, p, np.empty((0, len(y))), np.empty((0, 1)))
        pinned = np.eye(len(y)) * (y.T == 0)[:, None, :]
        _, singular_values, directions = np.linalg.svd(np.concatenate([np.nan_to_num(matrices), pinned], axis=1))
        is_null = singular_values < _SINGULAR
        is_free = (directions**2 * is_null[:, :, None]).sum(axis=1) > 1e-14
        return is_null.sum(axis=1), is_free.T

    def linearised(self, y: Array, p: Array) -> Array:
        """The Jacobian at each point, as [point, row, column]. It is NaN at a corner or a jump in the rates."""
        if not self.has_corners:
            return self.jacobian(0.0, y, p)
        # An empty state is approached from above, so a guard such as if(I > 0, ...) makes no corner.
        matrices = self.jacobian(0.0, np.where(y == 0, 1e-300, y), p)
        matrices[~np.isfinite(self.jacobian(0.0, y, p))] = np.nan
        pushes = 1e-9 * np.random.default_rng(0).uniform(0.5, 1, (len(y), 1))
        scales = np.where(y == 0, 1e-3 * np.abs(y).max(axis=0).clip(1e-100), y)
        rates = self.rates(0.0, y, p)
        with np.errstate(all="ignore"):
            for push in (pushes * scales, pushes * scales * np.where(y == 0, 1, -1)):
                miss = self.rates(0.0, y + push, p) - rates - np.einsum("pij,jp->ip", matrices, push)
                slack = np.einsum("pij,jp->ip", np.abs(matrices), 1e-3 * np.abs(push)) + 1e-12 * np.abs(rates)
                matrices[(np.abs(miss) > slack + 1e-6 * slack.max(axis=0)).any(axis=0)] = np.nan
        return matrices

    def eigenvalues(self, y: Array, p: Array) -> Array:
        """Return the eigenvalues [point, rank], largest real part first, or NaN. Mere rounding is set to zero."""
        matrices = self.linearised(y, p)
        is_defined = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
        values = np.linalg.eigvals(np.where(is_defined[:, None, None], matrices, 0)).astype(complex)
        noise = 1e-13 * np.abs(values).max(axis=1, keepdims=True)
        real = np.where(np.abs(values.real) > noise, values.real, 0)
        imaginary = np.where(np.abs(values.imag) > noise, values.imag, 0)
        values = real + 1j * imaginary
        return np.where(is_defined[:, None], np.sort(values, axis=1)[:, ::-1], complex(np.nan, np.nan))


vector_field_of = lru_cache(maxsize=8)(VectorField)


def given_state(scenario: Scenario, varied: Mapping[str, Array], count: int) -> tuple[Array, Array]:
    """Return the starting `y` and `p` of `count` points, with the states that the setting `at` gives.

    Each of those is worked out from the ones before it.
    """
    model = scenario.model
    y, p = starting_values(scenario, varied, count)
    for given in scenario.analyse.at:
        state = model.first_stages.get(given.name, given.name)
        y[model.state_names.index(state)] = program_of(model, given.expression)(0.0, y, p)[0]
    return y, p


def _has_corners(program: Program) -> bool:
    """Whether the program calls a function that has a corner or a jump."""
    expressions = (*program.outputs, *dict(program.steps).values())
    nodes = (node for expression in expressions for node in walk(expression))
    return any(isinstance(node, Call) and node.function in _CORNERS for node in nodes)


def _left_null_space(moves: Array) -> Array:
    """The weights, one set in each row, whose total none of the moves [state, move] changes."""
    moves = np.nan_to_num(moves, posinf=0, neginf=0)
    sizes = np.abs(moves).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    moves = moves / sizes
    moves = moves / np.maximum(np.abs(moves).max(axis=0), 1e-300)
    if moves.shape[1] > 20 * len(moves):  # the triangle has the same directions and values, and is far smaller
        moves = np.transpose(np.linalg.qr(moves.T, mode="r"))
    directions, singular_values, _ = np.linalg.svd(moves, full_matrices=False)
    null = directions[:, singular_values <= 1e-12 * singular_values[0]].T
    return echelon(np.where(np.abs(null) < 1e-10, 0, null) / sizes.T)


def echelon(rows: Array) -> Array:
    """Return the reduced row echelon form of a matrix, which turns totals into the plain sums that people know."""
    rows = rows.copy()
    pivot = 0
    for column in range(rows.shape[1]):
        if pivot == len(rows):
            break
        best = pivot + int(np.abs(rows[pivot:, column]).argmax())
        if abs(rows[best, column]) > 1e-9 * np.abs(rows[best]).max():
            rows[[pivot, best]] = rows[[best, pivot]]
            rows[pivot] /= rows[pivot, column]
            is_other_row = np.arange(len(rows)) != pivot
            rows -= np.outer(rows[:, column] * is_other_row, rows[pivot])
            pivot += 1
    return np.where(np.abs(rows - np.rint(rows)) < 1e-9, np.rint(rows), rows)
