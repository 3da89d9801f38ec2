"""The arrays that the batch solver's kernel works in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import LANES
from ztui.compiler.simd import table
from ztui.results import Array


class Controller(NamedTuple):
    """What the step-size controller remembers. The last axis of each array counts runs, or lanes in a `Workspace`."""

    next_step: Array
    switch_before: Array  # a time by which a watched value is known to change, or infinity
    steps: Array  # how many have been tried
    stiff_steps: Array  # a running count of those that stability limited
    is_chattering: Array  # 1 where switches are ignored until the next stop
    loose_atol: Array  # the absolute tolerance of a state at or below zero
    atol: Array  # [state, run]


class Workspace(NamedTuple):
    """LANES runs in the middle of a step. The last axis of each array counts the lanes."""

    run: Array  # the index of the lane's run in the batch
    t: Array
    target: Array  # the time of the next stop or row
    step: Array
    stage_t: Array  # the time of the stage being evaluated, and afterwards of the step's end
    is_accepted: Array
    y: Array  # [state, lane]
    stage_y: Array  # [state, lane]
    new_y: Array  # [state, lane]: at the step's end
    error: Array  # [state, lane]: the estimate for this step
    k: Array  # [stage, state, lane]
    p: Array  # [parameter, lane]
    old_outputs: Array  # [output, lane]: the watched values, the tracked ones, and then their slopes
    new_outputs: Array  # the same at the step's end
    matrix: Array  # [entry, lane]: d(rates)/dt and the Jacobian, which is factorised in place
    controller: Controller


def empty_workspace(states: int, parameters: int, outputs: int, matrix_entries: int) -> Workspace:
    controller = Controller(**{name: table(states) if name == "atol" else table() for name in Controller._fields})
    return Workspace(
        run=np.zeros(LANES, np.int64),
        t=table(),
        target=table(),
        step=table(),
        stage_t=table(),
        is_accepted=table(),
        y=table(states),
        stage_y=table(states),
        new_y=table(states),
        error=table(states),
        k=table(7, states),
        p=table(parameters),
        old_outputs=table(outputs),
        new_outputs=table(outputs),
        matrix=table(matrix_entries),
        controller=controller,
    )
