"""Minimises sums of squares from many starts at once, by Marquardt's method (J. Soc. Ind. Appl. Math. 11, 1963)."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from ztui.inference.target import ArrayTask
from ztui.results import Array, Waiting

MAX_COORDINATE = 40.0  # in the priors' coordinates, where a value is as good as on its bound

_DIFFERENCE_STEP = 1e-4
_DAMPING_FACTORS = (0.1, 1, 30)  # tried side by side, since a batch costs hardly more than one solve
_MOST_DAMPING = 1e3  # a start that needs more can go no further
_USUAL_ITERATIONS = 15
_ITERATIONS_BEFORE_DROPPING = 30  # a start that cannot catch up with the best

# From coordinates [start, trial, coordinate] and the indices of those starts, to residuals [start, trial, residual].
ResidualFunction = Callable[[Array, Array], ArrayTask]


class Minima(NamedTuple):
    """Where each start ended."""

    coordinates: Array  # [start, coordinate]
    costs: Array  # [start]: the sums of squares, infinite where there are no residuals
    has_converged: Array  # [start]


def jacobian_at(residuals_of: ResidualFunction, coordinates: Array, start_indices: Array) -> ArrayTask:
    """Return the Jacobian [start, coordinate, residual] at points [start, coordinate], by central differences."""
    dimension = coordinates.shape[1]
    offsets = _DIFFERENCE_STEP * np.vstack([np.eye(dimension), -np.eye(dimension)])
    around = yield from residuals_of(coordinates[:, None] + offsets, start_indices)
    slopes = (around[:, :dimension] - around[:, dimension:]) / (2 * _DIFFERENCE_STEP)
    return np.nan_to_num(slopes).clip(-1e100, 1e100)


def levenberg_marquardt(
    residuals_of: ResidualFunction, starts: Array, iterations: int, precision: float = 1e-10
) -> Generator[Waiting, None, Minima]:
    """Minimise from each of `starts` [start, coordinate].

    One has converged when a step lowers its sum of squares by less than the share `precision`.
    """
    coordinates = starts.clip(-MAX_COORDINATE, MAX_COORDINATE)
    every_start = np.arange(len(starts))
    residuals = (yield from residuals_of(coordinates[:, None], every_start))[:, 0]
    costs = _sums_of_squares(residuals)
    damping = np.full(len(starts), 1e-2)
    active = np.flatnonzero(np.isfinite(costs))
    steps_taken = 0
    for iteration in range(iterations):
        if not active.size:
            break
        steps_left = len(active) * min(max(_USUAL_ITERATIONS - iteration, iteration / 2), iterations - iteration)
        yield Waiting(progress=steps_taken / (steps_taken + steps_left))
        steps_taken += len(active)
        jacobian = yield from jacobian_at(residuals_of, coordinates[active], active)
        dampings = damping[active, None] * _DAMPING_FACTORS
        steps = _damped_steps(jacobian, residuals[active], dampings)
        trials = (coordinates[active, None] - steps).clip(-MAX_COORDINATE, MAX_COORDINATE)
        trial_residuals = yield from residuals_of(trials, active)

        trial_costs = _sums_of_squares(trial_residuals)
        best_trial = trial_costs.argmin(axis=1)
        chosen = np.arange(len(active)), best_trial
        decrease = costs[active] - trial_costs[chosen]
        improves = decrease > 0
        improved = active[improves]
        coordinates[improved] = trials[chosen][improves]
        residuals[improved] = trial_residuals[chosen][improves]
        costs[improved] = _sums_of_squares(residuals[improved])
        damping[active] = np.where(improves, dampings[chosen], 1000 * damping[active]).clip(1e-14, None)

        has_settled = (decrease < precision * costs[active]) & (best_trial > 0)
        is_done = np.where(improves, has_settled, damping[active] > _MOST_DAMPING)
        if iteration > _ITERATIONS_BEFORE_DROPPING:
            cost_at_this_pace = costs[active] - (iterations - iteration) * decrease.clip(0)
            is_done |= improves & (cost_at_this_pace > 1.5 * costs.min())
        active = active[~is_done]
    return Minima(coordinates, costs, ~np.isin(every_start, active))


def _sums_of_squares(residuals: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.nan_to_num((residuals**2).sum(axis=-1), nan=np.inf, posinf=np.inf)


def _damped_steps(jacobian: Array, residuals: Array, dampings: Array) -> Array:
    """Return a step [start, trial, coordinate] for each of `dampings` [start, trial], none longer than 1 in any way."""
    normal_matrix = jacobian @ jacobian.mT
    gradient = jacobian @ residuals[:, :, None]
    trace = np.trace(normal_matrix, axis1=1, axis2=2)[:, None] + 1e-300
    damped = normal_matrix[:, None] + (dampings * trace)[..., None, None] * np.eye(jacobian.shape[1])
    steps = np.linalg.solve(damped, gradient[:, None])
    return steps[..., 0] / np.maximum(np.abs(steps).max(axis=2), 1)
