"""How far an arrow key moves a number."""

from __future__ import annotations

import math

from ztui.model.calendar import DAY, Calendar

# The sizes of a turn. Its sign is its direction.
FINE = 0.1
STEP = 1.0
COARSE = 10.0


def direction(amount: float) -> int:
    """Return 1 for a turn up, and -1 for a turn down."""
    return 1 if amount > 0 else -1


def turned(value: float, amount: float, opened_value: float, least: float) -> float:
    """Return the value after one turn.

    Args:
        amount: A `STEP` goes to the next round number, about 5% away, and a `FINE` turn a tenth as far. A `COARSE` one
            doubles or halves. It is negative for a turn down.
        opened_value: The value that the scenario was opened with. A turn that would pass it stops there.
        least: The smallest size above zero. If it is 1 or more, no step is smaller than it.
    """
    if value < 0 or (value == 0 and amount < 0):
        return 0.0 - turned(-value, -amount, -opened_value, least)  # a plain minus would give -0.0
    if value < least * (1 + 1e-9) and (amount < 0 or value == 0):
        new = least if amount > 0 else 0.0
    elif abs(amount) == COARSE:
        new = value * 2 if amount > 0 else value / 2
    else:
        new = _next_round_number(value, amount, least)
    if min(value, new) < opened_value < max(value, new):
        return opened_value
    return new


def turned_date(t: float, amount: float, calendar: Calendar) -> float:
    """Return a model's time after one turn, which is a day, or a week if it is coarse."""
    days = math.copysign(7 if abs(amount) == COARSE else 1, amount)
    return t + days * DAY / calendar.unit


def _next_round_number(value: float, amount: float, least: float) -> float:
    nudged = value * (1 + math.copysign(1e-9, amount))  # so that a number which is already round is left
    decade = 10.0 ** math.floor(math.log10(nudged))
    if nudged < 2 * decade:
        share_of_decade = 0.1
    elif nudged < 5 * decade:
        share_of_decade = 0.2
    else:
        share_of_decade = 0.5
    step = decade * abs(amount) * share_of_decade
    if least >= 1:
        step = max(step, least)
    step_count = math.floor(nudged / step)
    if amount > 0:
        step_count += 1
    return float(f"{step_count * step:.12g}")
