"""Gives each state its colour, the same in every chart."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count

from ztui.model.model import Model
from ztui.scenario.scenario import Scenario

# The field's usual letters keep one colour from model to model.
_CUSTOMARY = {"S": 0, "N": 0, "L": 0, "Z": 1, "R": 2, "D": 2, "E": 3, "Q": 4, "I": 5}
_TOLD_APART = 8  # colours, after which they repeat


def colours_of(model: Model, more: Iterable[str] = ()) -> dict[str, int]:
    """`more` are names that are worked out from the model's, such as incidence(I)."""
    colours: dict[str, int] = {}
    for name in model.compartments:
        if name in _CUSTOMARY and _CUSTOMARY[name] not in colours.values():
            colours[name] = _CUSTOMARY[name]
    taken = set(colours.values())
    free = (colour for colour in count() if colour not in taken)
    names = dict.fromkeys((*model.compartments, *model.curve_names, "Rt", "Rt()", *more))
    return colours | {name: next(free) for name in names if name not in colours}


def curve_colours(scenario: Scenario) -> dict[str, int]:
    """As `colours_of`, but where two of the curves on show would look alike, the later takes a colour that is free."""
    colours, used = colours_of(scenario.model, scenario.shown), set[int]()
    for name in scenario.shown[:_TOLD_APART]:
        if colours[name] % _TOLD_APART in used:
            colours[name] = min(set(range(_TOLD_APART)) - used)
        used.add(colours[name] % _TOLD_APART)
    return colours
