"""Follows a flow to where it comes to rest, from many starts at once. The last axis of every array counts them.

The method is pseudo-transient continuation: linearly implicit Euler steps that lengthen until they are Newton's (Kelley
and Keyes, SIAM J. Numer. Anal. 35, 1998). Unlike Newton's method alone, it keeps every conserved total, and it does not
fall into an equilibrium that the flow leaves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ztui.analysis.elimination import Pattern
from ztui.results import Array

_MOST_STEPS = 300
_CONTRACTION = 1e-3  # for one step. A longer step would gain little, and would magnify rounding in conserved totals.
_UNBOUNDED = 1e15  # times the starting total


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A flow to follow. Its functions take states [state, start] and the indices of those starts."""

    rates: Callable[[Array, Array], Array]
    slopes: Callable[[Array, Array], Array]  # the Jacobian's entries
    turnover: Callable[[Array, Array], Array]  # each rate's gains plus its losses
    pattern: Pattern
    is_population: Array  # [state]: it cannot be negative
    may_accumulate: Array  # [state]: it need not come to rest, if no rate depends on it
    tolerance: float = 1e-13  # of a rate, as a share of its terms with every state at its largest
    includes_unstable_foci: bool = False  # an equilibrium that the flow circles away from is wanted too


@dataclass(eq=False)
class _Search:
    """The starts that have not yet come to rest."""

    indices: Array  # among all the starts
    y: Array
    rates: Array
    largest: Array  # the greatest size that each state has had
    bound: Array  # a start is given up when a state passes it
    step: Array
    max_growth: Array  # the most that the step may be multiplied by
    last_distance: Array  # from rest, before the last step. NaN if that was rejected.
    is_slowing: Array  # the last step took no state to a new height

    def take(self, which: Array) -> _Search:
        return _Search(**{name: values[..., which] for name, values in vars(self).items()})


class _Balance(NamedTuple):
    """How near to rest each start is."""

    slopes: Array  # [entry, start]: the Jacobian among the states that are present
    imbalance: Array  # [state, start]: each rate as a share of its terms
    accumulates: Array  # [state, start]: it need not come to rest
    distance: Array  # [start]

    def take(self, which: Array) -> _Balance:
        return _Balance._make(values[..., which] for values in self)


class _Trial(NamedTuple):
    y: Array
    rates: Array
    is_accepted: Array  # [start]: the step was short enough to keep to the flow


def steady_states(dynamics: Dynamics, starts: Array) -> Array:
    """Return where each start [state, start] settles, or NaN. A state that only accumulates has its starting value."""
    settled = np.full(starts.shape, np.nan)
    search = _new_search(dynamics, starts)
    with np.errstate(all="ignore"):
        for iteration in range(_MOST_STEPS):
            balance = _balance(dynamics, search)
            is_done = (balance.distance < dynamics.tolerance) & search.is_slowing
            if is_done.any():
                done = search.indices[is_done]
                is_negligible = np.abs(search.y) < 100 * dynamics.tolerance * search.largest
                ends = np.where(is_negligible, 0, search.y)[:, is_done]
                is_growing = balance.accumulates & (balance.imbalance > 1e3 * dynamics.tolerance)
                settled[:, done] = np.where(is_growing[:, is_done], starts[:, done], ends)
                if iteration > 0 and not dynamics.includes_unstable_foci:
                    settled[:, done[_spirals_out(dynamics.pattern, balance.slopes[:, is_done])]] = np.nan

            goes_on = ~is_done & ~np.isnan(balance.distance) & (np.abs(search.y).max(axis=0) < search.bound)
            if not goes_on.any():
                break
            if not goes_on.all():
                search = search.take(goes_on)
                balance = balance.take(goes_on)
            if iteration == 0:
                step = 1 / _CONTRACTION / np.abs(balance.slopes).max(axis=0, initial=0).clip(1e-100)
                search.step = np.where(step < 1e100, step, 1)
            _advance(dynamics, search, balance)
    return settled


def _new_search(dynamics: Dynamics, starts: Array) -> _Search:
    count = starts.shape[1]
    indices = np.arange(count)
    y = np.array(starts)
    largest = np.abs(starts)
    return _Search(
        indices=indices,
        y=y,
        rates=dynamics.rates(y, indices),
        largest=largest,
        bound=_UNBOUNDED * np.maximum(largest.sum(axis=0), 1),
        step=np.full(count, np.nan),
        max_growth=np.full(count, 1 / _CONTRACTION),
        last_distance=np.full(count, np.nan),
        is_slowing=np.ones(count, bool),
    )


def _balance(dynamics: Dynamics, search: _Search) -> _Balance:
    pattern = dynamics.pattern
    y = search.y
    slopes = dynamics.slopes(y, search.indices)
    # A state that is empty and stays so is ignored, however fast it would grow.
    is_present = pattern.reached(slopes != 0, (y != 0) | (search.rates != 0))
    if not is_present.all():
        slopes = np.where(is_present[pattern.rows] & is_present[pattern.columns], slopes, 0)
    # Rounding must not pass for a slow drift, or the steps would grow until it moved the conserved totals.
    linear_terms = pattern.row_sums(np.abs(slopes) * search.largest[pattern.columns])
    terms = linear_terms + 0.05 * dynamics.turnover(y, search.indices)
    imbalance = np.abs(search.rates) / (terms + 1e-300)
    is_dying_out = search.rates * np.sign(y) < 0
    remainder = np.where(is_dying_out, np.abs(y) / search.largest, np.inf)
    accumulates = dynamics.may_accumulate[:, None] & (pattern.column_sums(np.abs(slopes)) == 0)
    distance = np.where(accumulates, 0, np.minimum(imbalance, remainder)).max(axis=0)
    return _Balance(slopes, imbalance, accumulates, distance)


def _advance(dynamics: Dynamics, search: _Search, balance: _Balance) -> None:
    """Try one step from each start, and update the search. A rejected step is shortened for the next try."""
    growth = np.fmax(np.minimum(balance.distance / search.last_distance / _CONTRACTION, search.max_growth), 1)
    step = search.step * growth
    y, rates, is_accepted = _trial_step(dynamics, search, balance.slopes, step)
    is_no_higher = np.abs(y) <= (1 + 1e-4) * search.largest
    search.is_slowing = (balance.accumulates | is_no_higher).all(axis=0) | ~is_accepted
    search.y = np.where(is_accepted, y, search.y)
    search.rates = np.where(is_accepted, rates, search.rates)
    search.largest = np.maximum(search.largest, np.abs(search.y))
    search.last_distance = np.where(is_accepted, balance.distance, np.nan)
    search.step = np.where(is_accepted, step, step / 8)
    search.max_growth = np.where(is_accepted, np.minimum(search.max_growth**2, 1 / _CONTRACTION), 1.3)


def _trial_step(dynamics: Dynamics, search: _Search, slopes: Array, step: Array) -> _Trial:
    """Take one linearly implicit Euler step from each start."""
    factors = dynamics.pattern.factorised(-slopes, 1 / step)
    change = factors.solve(search.rates[:, None])[:, 0]
    moved = search.y + change
    rounding = dynamics.tolerance * search.largest
    is_overdrawn = dynamics.is_population[:, None] & (moved < -rounding)
    moved = np.where(dynamics.is_population[:, None], np.maximum(moved, 0), moved)
    new_rates = dynamics.rates(moved, search.indices)
    error = factors.solve((new_rates - change / step)[:, None])[:, 0]  # what the linearisation missed
    allowed = 0.25 * np.maximum(np.abs(search.y), np.abs(moved)) + rounding + 1e-6 * np.abs(change).max(axis=0)
    is_close = np.abs(error) <= allowed
    # A pivot is negative where the step outlasts a growing mode, and so would run it backward.
    return _Trial(moved, new_rates, factors.has_positive_pivots & (is_close & ~is_overdrawn).all(axis=0))


def _spirals_out(pattern: Pattern, slopes: Array) -> Array:
    """Return whether the flow circles away from each equilibrium, as around a predator and prey's cycle.

    Implicit steps damp such an oscillation. Only a negative effect of one state on another can make one.
    """
    can_oscillate = (slopes[~pattern.is_diagonal] < 0).any(axis=0) & np.isfinite(slopes).all(axis=0)
    values = np.linalg.eigvals(pattern.dense(slopes[:, can_oscillate]))
    spirals_out = np.zeros_like(can_oscillate)
    spirals_out[can_oscillate] = ((values.real > 1e-6 * np.abs(values)) & (values.imag != 0)).any(axis=1)
    return spirals_out
