"""Finds the first switch within a step, for every ODE method.

It goes along the step in stretches, and proves by interval bounds that no watched value changes in each. A stretch that
cannot be proved is halved, down to a millionth of the step, and only then judged by its end. So a window is found
however briefly it opens, and wherever the method's own points fall.
"""

from __future__ import annotations

from typing import NamedTuple

from ztui.compiler.vector_code import Value, Variable
from ztui.engines.ode.blocks import Counter
from ztui.engines.ode.curve import Curve

_NARROWEST = 1e-6  # as a share of the step
# A value that stays on its threshold can never be proved. After _PATIENCE tries the narrowest stretch grows by _GROWTH
# with each try, and one that is passed unproved at more than _SAMPLED of the step is reported.
_PATIENCE = 250
_GROWTH = 1.03
_SAMPLED = 1e-3
_MOST_HALVINGS = 64


class StepEnd(NamedTuple):
    time: Value
    has_switched: Value  # the mask of the lanes in which that time is just past a switch


def first_switch(curve: Curve, moves: Value, end: Value) -> StepEnd:
    """Return where each moving lane's step must end: just past its first switch, or else at `end`."""
    code = curve.code
    low = code.variable(curve.start)
    high = code.variable(end)
    is_found = _bracket(curve, moves, end, low, high)
    precision = code.number("switch_precision") * (end - curve.start)
    with code.when(is_found):
        for _ in code.counting(0, _MOST_HALVINGS):
            middle = 0.5 * (low.value + high.value)
            is_open = is_found & (high.value - low.value > precision) & (middle > low.value) & (middle < high.value)
            code.leave_if(~code.any(is_open))
            differs = _differs_at(curve, middle)
            high.set_where(is_open & differs, middle)
            low.set_where(is_open & ~differs, middle)
    return StepEnd(high.value, is_found)


def _bracket(curve: Curve, moves: Value, end: Value, low: Variable, high: Variable) -> Value:
    """Return which lanes have a switch, and leave it between `low` and `high`. The others keep their `high`."""
    code = curve.code
    length = end - curve.start
    width = code.variable(2 * length)
    narrowest = code.variable(code.greatest(_NARROWEST * length, 1e-15 * end))
    tries = code.variable(0.0)
    is_open = code.variable(moves)  # the lanes that are still searching
    is_found = code.variable(0, "mask")
    with code.loop():
        code.leave_if(~code.any(is_open.value))
        early = low.value
        late = code.least(early + width.value, end)
        is_proved = _is_proved(curve, early, late)
        is_judged = is_open.value & ~is_proved & (late - early <= narrowest.value)
        differs = code.variable(0, "mask")
        with code.when(is_judged):
            differs.set(is_judged & _differs_at(curve, late))
            with code.when(is_judged & (late - early > code.greatest(_SAMPLED * length, 1e-14 * end))):
                curve.block.counters.set_word(Counter.UNPROVED, 1)
        passes = is_open.value & (is_proved | is_judged) & ~differs.value
        high.set_where(differs.value, late)
        low.set_where(passes, late)
        is_found.set(is_found.value | differs.value)
        is_open.set(is_open.value & ~differs.value & ~(passes & (late >= end)))
        width.set(code.where(passes, 2, 0.5) * (late - early))
        tries.set(tries.value + 1)
        narrowest.set_where(tries.value > _PATIENCE, _GROWTH * narrowest.value)
    return is_found.value


def _is_proved(curve: Curve, early: Value, late: Value) -> Value:
    """Return the lanes in which every watched value surely stays as it was at the last stop, unless that was NaN."""
    code = curve.code
    block = curve.block
    bounds = code.table(2 * block.shape.watched)
    curve.bound("watched_bounds_code", early, late, block.shape.watched_states, bounds)
    is_proved = code.variable(1, "mask")
    for index in code.counting(0, block.shape.watched):
        before = block.watched[index]
        stays = bounds[2 * index].equals(before) & bounds[2 * index + 1].equals(before)
        is_proved.set(is_proved.value & (stays | ~before.equals(before)))
    return is_proved.value


def _differs_at(curve: Curve, time: Value) -> Value:
    code = curve.code
    block = curve.block
    times = code.table(1)
    watched = code.table(block.shape.watched)
    times[0] = time
    code.call("watched_code", times, curve.states_at(time, block.shape.watched_states), block.p, watched)
    return block.has_switched(watched)
