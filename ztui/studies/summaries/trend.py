"""The log's sentence on whether an outbreak is growing now."""

from __future__ import annotations

import math

from ztui.model.clock import Clock
from ztui.model.text import rounded
from ztui.results import Note, NoteKind, Now, Rank, Worded

_SURE = 0.95
_LIKELY = 0.75


def of_trend(now: Now, clock: Clock, rank: Rank = Rank.ANSWER) -> Note:
    """Say which way the outbreak is going, how sure that is, and how fast."""
    is_growing = now.chance_growing > 0.5
    chance = now.chance_growing if is_growing else 1 - now.chance_growing
    direction = "growing" if is_growing else "falling"
    if chance >= _SURE:
        template = direction.capitalize()
    elif chance >= _LIKELY:
        template = f"Likely {direction}"
    else:
        template = "No clear trend"
    template += ": Rt {Rt:.2f} ({low:.2f} to {high:.2f})"
    time = math.log(2) / abs(now.growth.median) if now.growth.median else math.inf
    if (now.growth.median > 0) == is_growing and math.isfinite(time):
        template += ", doubling in {time}" if is_growing else ", halving in {time}"
    template += "; {chance} sure." if chance >= _LIKELY else "; {chance} that it is " + direction + "."
    return Note.of(
        rank,
        NoteKind.TREND,
        template,
        Rt=now.Rt.median,
        low=now.Rt.q025,
        high=now.Rt.q975,
        time=Worded(
            time,
            clock.span(float(rounded(time / clock.scale, 2).replace(",", "")) * clock.scale)
            if math.isfinite(time)
            else "",
        ),
        chance=Worded(chance, "over 99%" if chance > 0.99 else f"{chance:.0%}"),
    )
