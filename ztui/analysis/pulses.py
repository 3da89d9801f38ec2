"""Finds a pulse in time that is too brief for an engine which only samples its rates."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.intervals import bounds_of
from ztui.compiler.lowering import System
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import Call, Expression, dependents, names_in
from ztui.results import Array

_FIRST_STRETCHES = 500
_MOST_STRETCHES = 100_000
_MOST_FORCINGS = 50
_BRIEFEST = 1e-10  # of the stretches, as a share of the span
_NOTICEABLE = 0.05  # as a share of the forcing's range
_FLAT = 1e-3  # as a share of the pulse


class Pulse(NamedTuple):
    """A function of time alone, and a time at which it briefly rises and falls."""

    forcing: Expression
    time: float


def brief_pulse(system: System, p: Array, end: float, gap: float) -> Pulse | None:
    """Return a pulse between 0 and `end` that could pass unseen between samples `gap` apart, if there is one.

    `p` [parameter] are one run's. Interval bounds rule out most of the span, and the rest is halved down to the gap.
    """
    for forcing in _forcings(system):
        with np.errstate(invalid="ignore"):
            time = _pulse_time(forcing, np.pad(p, (0, len(forcing.parameters) - len(p))), end, gap)
        if time is not None:
            return Pulse(forcing.outputs[0], time)
    return None


@lru_cache(maxsize=16)
def _forcings(system: System) -> list[Program]:
    """The largest parts of the rates and the conditions that follow t, but neither the states nor a break."""
    forcings: dict[Expression, Program] = {}
    for program in (system.rates, system.watched):
        timed = dependents(program.steps, ["t"])
        others = dependents(program.steps, [*program.states, *program.parameters[len(system.model.parameters) :]])
        for expression in (*program.outputs, *dict(program.steps).values()):
            for part in _parts(expression, timed, others):
                forcings[part] = Program((), program.parameters, program.steps, (part,))
    return list(forcings.values())[:_MOST_FORCINGS]


def _parts(node: Expression, timed: set[str], others: set[str]) -> Iterator[Expression]:
    """Yield the largest calls in an expression that use a `timed` name and none of the `others`."""
    if not isinstance(node, Call):
        return
    names = names_in(node)
    if timed.isdisjoint(names):
        return
    if others.isdisjoint(names):
        yield node
    else:
        for argument in node.arguments:
            yield from _parts(argument, timed, others)


_bounds_of = lru_cache(maxsize=_MOST_FORCINGS)(bounds_of)


def _pulse_time(forcing: Program, p: Array, end: float, gap: float) -> float | None:
    def at(times: Array) -> Array:
        return forcing(times, np.empty((0, len(times))), p[:, None])[0]

    # The stretches overlap by half, so a pulse of under half their width lies wholly within one.
    width = max(end / _FIRST_STRETCHES, 2 * gap)
    stretches = np.arange(-1, 2 * end // width + 1)
    noticeable = None
    while stretches.size and width > _BRIEFEST * end:
        starts = stretches * width / 2
        lows, highs = _bounds_of(forcing)(starts, [starts + width], p[:, None])
        first, last = at(starts), at(starts + width)
        if noticeable is None:
            values = np.concatenate([first, lows, highs])
            finite = values[np.isfinite(values)]
            noticeable = _NOTICEABLE * np.ptp(finite) if finite.size else np.inf
        rise = highs - np.maximum(first, last)
        dip = np.minimum(first, last) - lows
        may_hide = np.maximum(rise, dip) > noticeable
        if width <= 2 * gap:
            # It is hidden if the forcing is flat half a gap to each side, where the engine's samples could fall.
            middles = starts[may_hide] + width / 2
            around = np.array([at(middles + distance * gap) for distance in (-0.7, -0.5, 0.5, 0.7)])
            heights = np.abs(at(middles) - around[0])
            is_hidden = (heights > noticeable) & (np.ptp(around, axis=0) < _FLAT * heights)
            times = middles[is_hidden & (middles >= 0) & (middles <= end)]
            if times.size:
                return float(times[0])
        stretches = np.unique(2 * stretches[may_hide, None] + np.arange(3))[:_MOST_STRETCHES]
        width /= 2
    return None
