"""Pieces shared by the kernels that advance one run at a time: Gillespie, lattice, network and agents."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import call_native, helper
from ztui.engines.batch import Batch, BatchArrays
from ztui.results import Array


class Point(NamedTuple):
    """One run's values, side by side in memory as a model's compiled code needs them."""

    t: Array  # [1]
    y: Array  # [state], and a spare entry at the end, for changes that belong to no state
    p: Array  # [parameter]
    watched: Array  # [value]: what the conditions of events and modes give here


def empty_point(batch: Batch) -> Point:
    """Return a point of zeros, with room for any one of the batch's runs."""
    return Point(np.zeros(1), np.zeros(len(batch.y) + 1), np.zeros(len(batch.p)), np.zeros(len(batch.watched)))


@helper
def load_run(point: Point, batch: BatchArrays, run: int) -> None:
    """Copy a run's states and parameters into the point."""
    for state in range(len(batch.y)):
        point.y[state] = batch.y[state, run]
    for parameter in range(len(batch.p)):
        point.p[parameter] = batch.p[parameter, run]


@helper
def store_run(point: Point, batch: BatchArrays, run: int, t: float, filled: int) -> None:
    """Copy the point's states back, with the time reached and the number of rows written."""
    for state in range(len(batch.y)):
        batch.y[state, run] = point.y[state]
    batch.t[run] = t
    batch.filled[run] = filled


@helper
def write_rows(batch: BatchArrays, run: int, filled: int, before: float, y: Array) -> int:
    """Write the states `y` to the run's rows that are due before a time, and return how many are then filled."""
    while filled < len(batch.times) and batch.times[filled] < before:
        for state in range(len(batch.y)):
            batch.rows[run, filled, state] = y[state]
        filled += 1
    return filled


@helper
def has_switched(watched: Array, batch: BatchArrays, run: int) -> bool:
    """Whether any of these watched values differs from what it was at the run's last stop."""
    for index in range(len(watched)):  # noqa: SIM110  (a kernel cannot make a generator)
        if abs(watched[index] - batch.watched[index, run]) > 0:
            return True
    return False


@helper
def switches_at(t: float, point: Point, watcher: int, batch: BatchArrays, run: int) -> bool:
    """Evaluate the watched values with the code at address `watcher`, and say whether any has changed."""
    point.t[0] = t
    call_native(watcher, point.t, point.y, point.p, point.watched)
    return has_switched(point.watched, batch, run)
