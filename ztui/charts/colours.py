"""Gives each state its colour, the same in every chart."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count

from ztui.model.model import Model
from ztui.scenario.scenario import Scenario

# The field's usual letters keep one colour from model to model.
_CUSTOMARY = {"S": 0, "N": 0, "L": 0, "Z": 1, "R": 2, "D": 2, "E": 3, "Q": 4, "I": 5}
_PALETTE_SIZE = 8  # after so many, the colours repeat


def colours_of(model: Model, other_names: Iterable[str] = ()) -> dict[str, int]:
    """Return a colour's index for each curve of the model, and for `other_names` such as incidence(I)."""
    colours: dict[str, int] = {}
    for name in model.compartments:
        if name in _CUSTOMARY and _CUSTOMARY[name] not in colours.values():
            colours[name] = _CUSTOMARY[name]
    taken = set(colours.values())
    free = (colour for colour in count() if colour not in taken)
    names = dict.fromkeys((*model.compartments, *model.curve_names, "Rt", "Rt()", *other_names))
    return colours | {name: next(free) for name in names if name not in colours}


def curve_colours(scenario: Scenario) -> dict[str, int]:
    """Return each curve's colour. Where two that are shown would look alike, the later takes an unused one."""
    colours = colours_of(scenario.model, scenario.shown)
    used: set[int] = set()
    for name in scenario.shown[:_PALETTE_SIZE]:
        if colours[name] % _PALETTE_SIZE in used:
            colours[name] = min(set(range(_PALETTE_SIZE)) - used)
        used.add(colours[name] % _PALETTE_SIZE)
    return colours
