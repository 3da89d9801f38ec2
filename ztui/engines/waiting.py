"""What the kernels that take waits exactly share: the table of waits, and a heap of the times that are due."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import helper
from ztui.compiler.lowering import System
from ztui.engines.random_values import FAMILIES, draw
from ztui.engines.rng import Stream, uniform
from ztui.model.expressions import Expression
from ztui.results import Array

BAD_WAIT = "a wait has become impossible. Check what the events and the inputs do to its arguments"
_OUTPUTS_PER_WAIT = 4  # its share, and the three numbers that its length is drawn from


class Waits(NamedTuple):
    """A model's waits, sorted by state."""

    starts: Array  # [state + 2]: its first wait. The state past the last is no state, and has none
    families: Array  # [wait]
    flows: Array  # [wait]
    first_output: int  # the place of the first wait's share among the outputs of the kernel's program


def waits_of(system: System, first_output: int) -> tuple[Waits, list[Expression]]:
    """Return the table of waits, and the outputs that the kernel's program must have from this place on."""
    model = system.source
    by_state = [model.waits.get(name, {}) for name in model.state_names]
    waits = {flow: wait for of_state in by_state for flow, wait in of_state.items()}
    table = Waits(
        starts=np.cumsum([0, *map(len, by_state), 0]),
        families=np.array([FAMILIES.index(wait.length.family) for wait in waits.values()], np.int64),
        flows=np.array(list(waits), np.int64),
        first_output=first_output,
    )
    outputs = [part for wait in waits.values() for part in (wait.share, *wait.length.for_drawing)]
    return table, [system.of_individuals[part] for part in outputs]


@helper
def draw_wait(stream: Stream, state: int, waits: Waits, outputs: Array) -> tuple[Stream, int, float]:
    """Pick one of a state's waits by the shares. Return the stream, its flow, and its length, or NaN if it has none."""
    stream, u = uniform(stream)
    chosen = waits.starts[state]
    total = 0.0
    for wait in range(waits.starts[state], waits.starts[state + 1]):
        share = outputs[waits.first_output + _OUTPUTS_PER_WAIT * wait]
        if total <= u and share > 0:
            chosen = wait
        total += share if share >= 0 else np.nan
    place = waits.first_output + _OUTPUTS_PER_WAIT * chosen
    stream, length = draw(stream, waits.families[chosen], outputs[place + 1], outputs[place + 2], outputs[place + 3])
    return stream, waits.flows[chosen], length if abs(total - 1) < 1e-5 else np.nan


# A binary heap lies in `times` and `items` from the place `first` on, with its earliest time there.


@helper
def _sift_up(times: Array, items: Array, first: int, gap: int, time: float, item: int) -> None:
    while gap > 0:
        parent = (gap - 1) // 2
        if times[first + parent] <= time:
            break
        times[first + gap] = times[first + parent]
        items[first + gap] = items[first + parent]
        gap = parent
    times[first + gap] = time
    items[first + gap] = item


@helper
def push(times: Array, items: Array, first: int, size: int, time: float, item: int) -> int:
    """Add an item to a heap of this size, and return the new size."""
    _sift_up(times, items, first, size, time, item)
    return size + 1


@helper
def remove(times: Array, items: Array, first: int, size: int, gap: int) -> int:
    """Take the item at the place `gap` out of a heap of this size, and return the new size."""
    size -= 1
    while 2 * gap + 2 < size:  # the gap sinks to the bottom, where the last item belongs more often than not
        child = 2 * gap + 1
        child += times[first + child + 1] < times[first + child]
        times[first + gap] = times[first + child]
        items[first + gap] = items[first + child]
        gap = child
    if 2 * gap + 1 < size:
        times[first + gap] = times[first + 2 * gap + 1]
        items[first + gap] = items[first + 2 * gap + 1]
        gap = 2 * gap + 1
    if gap < size:
        _sift_up(times, items, first, gap, times[first + size], items[first + size])
    return size
