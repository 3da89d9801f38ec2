"""Follows a flow to where it comes to rest, from many starts at once. The last axis of every array counts them.

The method is pseudo-transient continuation: linearly implicit Euler steps that lengthen until they are Newton's (Kelley
and Keyes, SIAM J. Numer. Anal. 35, 1998). Unlike Newton's method alone, it keeps every conserved total, and it does not
fall into an equilibrium that the flow leaves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ztui.analysis.elimination import Pattern
from ztui.results import Array

_MOST_STEPS = 300
_CONTRACTION = 1e-3  # for one step. A longer step would gain little, and would magnify rounding in conserved totals.
_UNBOUNDED = 1e15  # times the starting total


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Its functions take states [state, start] and the indices of those starts."""

    rates: Callable[[Array, Array], Array]
    slopes: Callable[[Array, Array], Array]  # the Jacobian's entries
    turnover: Callable[[Array, Array], Array]  # each rate's gains plus its losses
    pattern: Pattern
    is_population: Array  # [state]: it cannot be negative
    may_accumulate: Array  # [state]: it need not come to rest, if no rate depends on it
    tolerance: float = 1e-13  # of a rate, as a share of its terms with every state at its largest
    keeps_foci: bool = False  # an equilibrium that the flow circles away from is wanted too


def steady_states(dynamics: Dynamics, starts: Array) -> Array:
    """Where each start [state, start] settles, or NaN. A state that only accumulates keeps its starting value."""
    pattern, tolerance = dynamics.pattern, dynamics.tolerance
    found, active = np.full(starts.shape, np.nan), np.arange(starts.shape[1])
    y, largest = np.array(starts), np.abs(starts)
    bound = _UNBOUNDED * np.maximum(largest.sum(axis=0), 1)
    rates = dynamics.rates(y, active)
    # For each start: its step, the most that this may grow by, and how far it was from rest before the last step.
    step, growth, before = np.full((3, len(active)), [[np.nan], [1 / _CONTRACTION], [np.nan]])
    is_slowing = np.ones(len(active), bool)
    with np.errstate(all="ignore"):
        for count in range(_MOST_STEPS):
            slopes = dynamics.slopes(y, active)
            # A state that is empty and stays so has no say, however fast it would grow.
            is_present = pattern.reached(slopes != 0, (y != 0) | (rates != 0))
            if not is_present.all():
                slopes = np.where(is_present[pattern.rows] & is_present[pattern.columns], slopes, 0)
            # Rounding must not pass for a slow drift, or the steps would grow until it moved the conserved totals.
            terms = pattern.row_sums(np.abs(slopes) * largest[pattern.columns]) + 0.05 * dynamics.turnover(y, active)
            imbalance = np.abs(rates) / (terms + 1e-300)
            remainder = np.where(rates * np.sign(y) < 0, np.abs(y) / largest, np.inf)  # of a state that is dying out
            accumulates = dynamics.may_accumulate[:, None] & (pattern.column_sums(np.abs(slopes)) == 0)
            distance = np.where(accumulates, 0, np.minimum(imbalance, remainder)).max(axis=0)

            if (is_done := (distance < tolerance) & is_slowing).any():
                ends = np.where(np.abs(y) < 100 * tolerance * largest, 0, y)[:, is_done]
                is_growing = (accumulates & (imbalance > 1e3 * tolerance))[:, is_done]
                found[:, active[is_done]] = np.where(is_growing, starts[:, active[is_done]], ends)
                if count and not dynamics.keeps_foci:
                    found[:, active[is_done][_spirals_out(pattern, slopes[:, is_done])]] = np.nan
            goes_on = ~is_done & ~np.isnan(distance) & (np.abs(y).max(axis=0) < bound)
            if not goes_on.any():
                break
            if not goes_on.all():
                carried = active, y, rates, slopes, largest, bound, step, growth, before, distance, accumulates
                active, y, rates, slopes, largest, bound, step, growth, before, distance, accumulates = (
                    each[..., goes_on] for each in carried
                )

            if not count:
                step = 1 / _CONTRACTION / np.abs(slopes).max(axis=0, initial=0).clip(1e-100)
                step = np.where(step < 1e100, step, 1)
            step = step * np.fmax(np.minimum(distance / before / _CONTRACTION, growth), 1)
            moved, new_rates, is_accepted = _trial_step(dynamics, active, y, rates, slopes, step, largest)
            is_slowing = (accumulates | (np.abs(moved) <= (1 + 1e-4) * largest)).all(axis=0) | ~is_accepted
            y, rates = np.where(is_accepted, moved, y), np.where(is_accepted, new_rates, rates)
            largest = np.maximum(largest, np.abs(y))
            before = np.where(is_accepted, distance, np.nan)
            step = np.where(is_accepted, step, step / 8)
            growth = np.where(is_accepted, np.minimum(growth**2, 1 / _CONTRACTION), 1.3)
    return found


def _trial_step(
    dynamics: Dynamics, active: Array, y: Array, rates: Array, slopes: Array, step: Array, largest: Array
) -> tuple[Array, Array, Array]:
    """The states after a step, their rates, and whether the step was short enough to keep to the flow."""
    factors = dynamics.pattern.factorised(-slopes, 1 / step)
    change = factors.solve(rates[:, None])[:, 0]
    moved, rounding = y + change, dynamics.tolerance * largest
    is_overdrawn = dynamics.is_population[:, None] & (moved < -rounding)
    moved = np.where(dynamics.is_population[:, None], np.maximum(moved, 0), moved)
    new_rates = dynamics.rates(moved, active)
    error = factors.solve((new_rates - change / step)[:, None])[:, 0]  # what the linearisation missed
    is_close = np.abs(error) <= 0.25 * np.maximum(np.abs(y), np.abs(moved)) + rounding + 1e-6 * np.abs(change).max(
        axis=0
    )
    # A pivot is negative where the step outlasts a growing mode, and so would run it backward.
    return moved, new_rates, factors.has_positive_pivots & (is_close & ~is_overdrawn).all(axis=0)


def _spirals_out(pattern: Pattern, slopes: Array) -> Array:
    """Implicit steps damp a growing oscillation, as around a predator and prey's cycle. Only a negative effect of one
    state on another can make one.
    """
    can_oscillate = (slopes[~pattern.is_diagonal] < 0).any(axis=0) & np.isfinite(slopes).all(axis=0)
    values = np.linalg.eigvals(pattern.dense(slopes[:, can_oscillate]))
    can_oscillate[can_oscillate] = ((values.real > 1e-6 * np.abs(values)) & (values.imag != 0)).any(axis=1)
    return can_oscillate
