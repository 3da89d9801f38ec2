"""The matrices F and V, the spectral radius of F V^-1, and the growth that it must agree with.

The last axis of every array counts the points at which they are taken.
"""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from ztui.analysis.elimination import Pattern, summation
from ztui.analysis.reproduction.per_capita import PerCapita
from ztui.analysis.reproduction.split import Term, split_of
from ztui.compiler.autodiff import Jacobian, differentiated, product, total, with_zeros
from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ZERO, Call, Expression, Name, Number, call, rewrite, substitute
from ztui.model.functions import COMPARISONS
from ztui.model.model import Model
from ztui.results import Array

NUMBERS_AT_ONCE = 2_000_000
_NEAR_THRESHOLD = 1e-6
_FEW_ENTRIES = 200


class Doubt(IntEnum):
    """Why R0 or Rt has no value at a point."""

    NONE = 0
    NO_INFECTIONS = 1  # F has no entries
    UNDEFINED = 2  # a rate is not finite
    NEGATIVE = 3  # an entry of F or V has the wrong sign
    NO_EXIT = 4  # V is singular, as when the infected never leave
    GROWS_ANYWAY = 5  # the number is below 1, but the infected grow
    FADES_ANYWAY = 6  # the number is above 1, but they do not
    NOT_PERIODIC = 7  # the rates or events do not have the given period
    UNSOLVED = 8  # the search over a period failed


class Radii(NamedTuple):
    """A reproduction number at each point."""

    numbers: Array  # NaN where there is a doubt
    doubts: Array  # of Doubt


class _Entry(NamedTuple):
    """A place in F or V: what one individual in the state `column` does to the state `row`."""

    is_new: bool  # it is in F
    row: str
    column: str


class NextGeneration:
    """A model's matrices of new infections, F, and of transitions, V.

    Attributes:
        states: The infected states that lie on a chain of infection, which the matrices are over.
        program: Gives the entries of F and then those of V.
        infection_entry_count: How many of the entries are F's.
        rows, columns: The place of each entry.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.terms = split_of(model)
        self._barely_infected = {name: call("+", Name(name), Number(1e-300)) for name in model.infected}
        derived = tuple((name, self._nudge(definition)) for name, definition in model.derived)
        self._nudged = replace(model, derived=derived)
        per_capita = PerCapita(self._nudged)
        summands = self._summands(per_capita)

        self.states = _on_a_chain(model.infected, list(summands))
        index = {name: i for i, name in enumerate(self.states)}
        entries = [entry for entry in summands if entry.row in index and entry.column in index]
        entries.sort(key=lambda entry: not entry.is_new)
        self.rows = np.array([index[entry.row] for entry in entries], int)
        self.columns = np.array([index[entry.column] for entry in entries], int)
        self.infection_entry_count = sum(entry.is_new for entry in entries)
        outputs = tuple(total(*summands[entry]) for entry in entries)
        self.program = Program(model.state_names, model.parameter_names, per_capita.definitions(), outputs)

        self._v = Pattern(
            self.rows[self.infection_entry_count :], self.columns[self.infection_entry_count :], len(self.states)
        )
        # F V^-1 is zero outside the rows in which infections begin, so only those rows and columns are worked out.
        self._entered, self._entered_places = np.unique(self.rows[: self.infection_entry_count], return_inverse=True)
        self._by_entered = summation(self._entered_places, len(self._entered))

    def _summands(self, per_capita: PerCapita) -> dict[_Entry, list[Expression]]:
        """Return the expressions that add up to each entry."""
        summands: dict[_Entry, list[Expression]] = {}
        for term in self.terms:
            factor = Number(term.count if term.is_new else -term.count)
            for state, coefficient in per_capita.coefficients(self._nudge(term.rate), _preference(term)).items():
                summands.setdefault(_Entry(term.is_new, term.state, state), []).append(product(factor, coefficient))
        return summands

    def _nudge(self, node: Expression) -> Expression:
        """R0 is about the first few cases, so a guard such as if(I > 0, ...) or max(0, I) must let them pass."""

        def rule(part: Expression) -> Expression | None:
            is_guard = isinstance(part, Call) and part.function in (*COMPARISONS, "min", "max")
            return substitute(part, self._barely_infected) if is_guard else None

        return rewrite(node, rule)

    @cached_property
    def program_at_zero(self) -> Program:
        """Gives the entries of F and then of V, with nobody infected."""
        return with_zeros(self.program, self.model.infected)

    @property
    def numbers_per_point(self) -> int:
        """About how many numbers `radius` holds in memory for each point."""
        return (
            self._v.filled + len(self.rows) + (len(self.states) + self.infection_entry_count) * len(self._entered) + 1
        )

    def radius(self, entries: Array) -> Radii:
        """Return the spectral radius of F V^-1 for `entries` [entry, point], and the Doubt where it is NaN."""
        count = entries.shape[1]
        if not self.infection_entry_count or not count:
            return Radii(np.full(count, np.nan), np.full(count, Doubt.NO_INFECTIONS))
        most = max(NUMBERS_AT_ONCE // self.numbers_per_point, 1)
        if count > most:
            parts = [self.radius(entries[:, i : i + most]) for i in range(0, count, most)]
            numbers = np.concatenate([part.numbers for part in parts])
            return Radii(numbers, np.concatenate([part.doubts for part in parts]))

        f, v = entries[: self.infection_entry_count], entries[self.infection_entry_count :]
        factors = self._v.factorised(v)
        doubts = np.where(factors.has_positive_pivots, Doubt.NONE, Doubt.NO_EXIT)
        doubts[(f < 0).any(axis=0) | (v[~self._v.is_diagonal] > 0).any(axis=0)] = Doubt.NEGATIVE
        doubts[~np.isfinite(entries).all(axis=0)] = Doubt.UNDEFINED
        size = len(self._entered)
        arrivals = np.zeros((len(self.states), size, count))
        arrivals[self._entered, np.arange(size)] = 1
        with np.errstate(all="ignore"):
            matrices = self._offspring(f, factors.solve(arrivals))
            is_sound = (doubts == Doubt.NONE) & np.isfinite(matrices).all(axis=(0, 1))
            radii = _spectral_radius(np.where(is_sound, matrices, 0))
        doubts[~is_sound & (doubts == Doubt.NONE)] = Doubt.UNDEFINED
        return Radii(np.where(is_sound, radii, np.nan), doubts)

    def _offspring(self, f: Array, times_spent: Array) -> Array:
        """Multiply F, given by its entries [entry, point], by V^-1 [state, entered state, point]."""
        state_count, size, count = times_spent.shape
        columns = self.columns[: len(f)]
        if len(f) > max(size * state_count / 4, _FEW_ENTRIES):
            dense = np.zeros((count, size, state_count))
            dense[:, self._entered_places, columns] = f.T
            return (dense @ np.ascontiguousarray(times_spent.transpose(2, 0, 1))).transpose(1, 2, 0)
        by_entry = f[:, None] * times_spent[columns]
        return (self._by_entered @ by_entry.reshape(len(f), -1)).reshape(size, size, count)

    def growth_rate(self, entries: Array) -> Array:
        """Return the largest real part of an eigenvalue of F - V for `entries` [entry, point], or NaN."""
        size = len(self.states)
        rates = np.full(entries.shape[1], np.nan)
        signs = np.where(np.arange(len(entries)) < self.infection_entry_count, 1.0, -1.0)
        points = np.flatnonzero(np.isfinite(entries).all(axis=0) & (size > 0))
        for part in np.array_split(points, len(points) * size**2 // NUMBERS_AT_ONCE + 1):
            matrices = np.zeros((size, size, len(part)))
            np.add.at(matrices, (self.rows, self.columns), signs[:, None] * entries[:, part])
            rates[part] = np.linalg.eigvals(matrices.T).real.max(axis=1, initial=-np.inf)
        return rates

    @cached_property
    def alternates(self) -> bool:
        """Whether the states are of two kinds that infect only each other, as hosts and vectors do."""
        size = len(self.states)
        is_new = np.arange(len(self.rows)) < self.infection_entry_count
        # Each state twice, for an even and an odd count of infections on the way to it.
        origins = np.concatenate([self.columns, self.columns + size])
        even, odd = self.rows, self.rows + size
        targets = np.concatenate([np.where(is_new, odd, even), np.where(is_new, even, odd)])
        both_ways = np.concatenate([origins, targets]), np.concatenate([targets, origins])
        reached = _reached(*both_ways, is_source=np.arange(2 * size) == 0).reshape(2, size)
        return bool(self.infection_entry_count and (reached.sum(axis=0) == 1).all())

    @cached_property
    def growth(self) -> Growth:
        """The linearised model, by which the numbers are checked."""
        rates = map(self._nudge, self.model.rates_of_change)
        return Growth(self.model, program_of(self._nudged, *rates))


next_generation_of = lru_cache(maxsize=8)(NextGeneration)


class Growth:
    """The Jacobian with nobody infected, over the infected and any other states that infection can pass through.

    It is taken from the whole rates of change, and knows nothing of the split, so it is a check on F and V.
    """

    def __init__(self, model: Model, rates: Program) -> None:
        is_infected = np.isin(model.state_names, model.infected)
        # A state that does not feed the infected is on no path between them, so its rate is left out.
        without_infected = Jacobian.of(with_zeros(rates, model.infected), model.state_names)
        feeds = _reached(without_infected.rows, without_infected.columns, is_infected)
        needed_rates = rates.computing(rate if is_needed else ZERO for rate, is_needed in zip(rates.outputs, feeds))
        # Linearised first, since the terms that vanish are far fewer then than among the Jacobian's entries.
        changes = {name: Name(f"#change {name}") for name in model.state_names}
        change_names = [change.name for change in changes.values()]
        linear = with_zeros(differentiated(needed_rates, [changes]).with_parameters(*change_names), model.infected)
        jacobian = Jacobian.of(linear, change_names)
        entries = replace(jacobian.entries, parameters=rates.parameters)
        is_inside = _between(jacobian.rows, jacobian.columns, is_infected)
        is_used = is_inside[jacobian.rows] & is_inside[jacobian.columns]
        place = np.cumsum(is_inside) - 1
        self.states = np.array(model.state_names)[is_inside]
        self.is_infected = is_infected[is_inside]
        self.pattern = Pattern(place[jacobian.rows[is_used]], place[jacobian.columns[is_used]], len(self.states))
        self.program = entries.computing(compress(entries.outputs, is_used))

    def carriers(self, entries: Array) -> Array:
        """Which states [state, point] are infected, or are both fed by the infected and feed them."""
        infected = np.repeat(self.is_infected[:, None], entries.shape[1], axis=1)
        return self.pattern.reached(entries > 0, infected) & self.pattern.reached(entries > 0, infected, backward=True)

    def _among_carriers(self, entries: Array) -> Array:
        if self.is_infected.all():
            return entries
        carries = self.carriers(entries)
        return np.where(carries[self.pattern.rows] & carries[self.pattern.columns], entries, 0)

    def rate(self, entries: Array) -> Array:
        """The growth rate of the infected: the largest real part of an eigenvalue, or NaN."""
        is_finite = np.isfinite(entries).all(axis=0)
        matrices = self.pattern.dense(np.where(is_finite, self._among_carriers(entries), 0))
        is_inside = self.carriers(entries).T
        blocks = [matrix[np.ix_(carries, carries)] for matrix, carries in zip(matrices, is_inside)]
        rates = [np.linalg.eigvals(block).real.max() for block in blocks]
        return np.where(is_finite, rates, np.nan)

    def doubts(self, numbers: Array, entries: Array) -> Array:
        """Return a Doubt for each point: whether its number is on one side of 1, and its growth on the other of 0."""
        within = self._among_carriers(entries)
        # A conserved total gives a rate of zero, which must not round to growth; but above 1 any growth will do.
        margin = np.where(numbers < 1, 1e-12 * np.abs(within).max(axis=0, initial=0), 0) + 1e-300
        grows = ~self.pattern.factorised(-within, margin).has_positive_pivots
        has_inhibition = (within[~self.pattern.is_diagonal] < 0).any(axis=0)
        if has_inhibition.any():  # the pivots say nothing there
            grows[has_inhibition] = self.rate(entries[:, has_inhibition]) > margin[has_inhibition]
        doubts = np.where(grows & (numbers < 1 - _NEAR_THRESHOLD), Doubt.GROWS_ANYWAY, Doubt.NONE)
        doubts[~grows & (numbers > 1 + _NEAR_THRESHOLD)] = Doubt.FADES_ANYWAY
        doubts[~np.isfinite(within).all(axis=0)] = Doubt.UNDEFINED
        return doubts


def _preference(term: Term) -> dict[str, int]:
    """Rank the infected states to which a term's rate may be put down, for `PerCapita.coefficients`."""
    preference = dict.fromkeys((*term.sources, *term.carriers), 1)
    if term.count < 0:  # a loss is the state's own doing, but a correction is that of whoever infects
        preference[term.state] = -1 if term.is_new else 1
    return preference


def _reached(origins: Array, targets: Array, is_source: Array) -> Array:
    """Return which nodes can be reached from the sources, along edges from `origins` to `targets`."""
    is_reached = is_source.copy()
    while True:
        neighbours = targets[is_reached[origins]]
        if is_reached[neighbours].all():
            return is_reached
        is_reached[neighbours] = True


def _between(rows: Array, columns: Array, is_end: Array) -> Array:
    """The indices on a path from one end to another, where each entry leads from its column to its row."""
    return _reached(columns, rows, is_end) & _reached(rows, columns, is_end)


def _on_a_chain(infected: tuple[str, ...], entries: list[_Entry]) -> tuple[str, ...]:
    """The states that follow a new infection and lead to another. A dead end, such as isolation, does not affect R0."""
    index = {name: i for i, name in enumerate(infected)}
    is_new = np.array([entry.is_new for entry in entries], bool)
    rows = np.array([index[entry.row] for entry in entries], int)
    columns = np.array([index[entry.column] for entry in entries], int)
    every = np.arange(len(infected))
    follows = _reached(columns, rows, np.isin(every, rows[is_new]))
    leads = _reached(rows, columns, np.isin(every, columns[is_new]))
    return tuple(compress(infected, follows & leads))


def _spectral_radius(matrices: Array) -> Array:
    """Return the spectral radius of each non-negative matrix [row, column, point]."""
    if len(matrices) == 1:
        return matrices[0, 0]
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return (a + d) / 2 + np.hypot((a - d) / 2, np.sqrt(b) * np.sqrt(c))
    # The power method, by repeated squaring. The shift keeps a cycle of hosts and vectors from alternating for ever.
    matrices = np.ascontiguousarray(matrices.transpose(2, 0, 1))
    size = matrices.shape[1]
    bound = matrices.sum(axis=(1, 2)) + 1e-300
    powers = matrices / bound[:, None, None] + np.eye(size) / (4 * size)
    radii = np.empty(len(matrices))
    pending = np.arange(len(matrices))
    for squarings in (6, 3, 3):
        for _ in range(squarings):
            powers = powers @ powers
        powers /= powers.sum(axis=(1, 2), keepdims=True)
        vectors = powers.sum(axis=2)
        images = np.einsum("pij,pj->pi", matrices[pending], vectors)
        radii[pending] = images.sum(axis=1)
        is_close = np.abs(images - radii[pending, None] * vectors) <= 1e-12 * images + 1e-30 * radii[pending, None]
        goes_on = ~is_close.all(axis=1)
        pending = pending[goes_on]
        powers = powers[goes_on]
    radii[pending] = np.abs(np.linalg.eigvals(matrices[pending])).max(axis=1)
    return radii
