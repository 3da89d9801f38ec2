"""Gives each state its colour, the same in every chart."""

from __future__ import annotations

from itertools import count

from ztui.model.model import Model

# The field's usual letters keep one colour from model to model.
_CUSTOMARY = {"S": 0, "N": 0, "L": 0, "Z": 1, "R": 2, "D": 2, "E": 3, "Q": 4, "I": 5}


def colours_of(model: Model) -> dict[str, int]:
    colours: dict[str, int] = {}
    for name in model.state_names:
        if name in _CUSTOMARY and _CUSTOMARY[name] not in colours.values():
            colours[name] = _CUSTOMARY[name]
    taken = set(colours.values())
    free = (colour for colour in count() if colour not in taken)
    return colours | {
        name: next(free) for name in (*model.state_names, *model.derived_names, "Rt", "Rt()") if name not in colours
    }
