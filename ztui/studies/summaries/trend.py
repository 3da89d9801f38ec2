"""The log's sentence on whether an outbreak is growing now."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ztui.model.clock import Clock
from ztui.results import Note, NoteKind, Now, Rank, Worded
from ztui.results.curves import LIKELY

_NEAR_ONE = 0.6


def of_trend(now: Now, clock: Clock, rank: Rank = Rank.ANSWER) -> Note:
    """Say which way the outbreak is going, how sure that is, and how fast."""
    is_growing = now.chance_growing > 0.5
    chance = now.chance_growing if is_growing else 1 - now.chance_growing
    direction = "growing" if is_growing else "falling"
    template = now.direction.capitalize()
    template += ": Rt {Rt:.2f} ({low:.2f} to {high:.2f})"
    time = math.log(2) / abs(now.growth.median) if now.growth.median else math.inf
    if (now.growth.median > 0) == is_growing and math.isfinite(time):
        template += ", doubling in {time}" if is_growing else ", halving in {time}"
    template += "; {chance} sure." if chance >= LIKELY else "; {chance} that it is " + direction + "."
    return Note.of(
        rank,
        NoteKind.TREND,
        template,
        Rt=now.Rt.median,
        low=now.Rt.q025,
        high=now.Rt.q975,
        time=Worded(time, _roughly(time, clock)),
        chance=Worded(chance, "over 99%" if chance > 0.99 else f"{chance:.0%}"),
    )


def of_generation_time(now: Now, clock: Clock) -> Iterator[Note]:
    """Say what a model's Rt rests on. Near 1, Rt is 1 plus the growth rate times the generation time."""
    if abs(now.Rt.median - 1) < _NEAR_ONE and (now.Rt.median - 1) * now.growth.median > 0:
        time = (now.Rt.median - 1) / now.growth.median
        template = "Rt rests on the model's time from one infection to the next, which is about {time}."
        yield Note.detail(NoteKind.METHOD, template, time=Worded(time, _roughly(time, clock)))


def _roughly(length: float, clock: Clock) -> str:
    """Return a length of time to two digits."""
    in_units = float(f"{length / clock.scale:.2g}")
    return replace(clock, label=clock.label or "units of time").span(in_units * clock.scale)
