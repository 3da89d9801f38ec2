"""A model's flows in the forms that the kernels on counts take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.lowering import System
from ztui.model.expressions import ONE, ZERO, Expression, Name, Number, call
from ztui.model.model import Model
from ztui.results import Array


class ChangeTables(NamedTuple):
    """What each flow does to the states."""

    targets: Array  # [flow, column]: the index of a state
    changes: Array  # [flow, column]: what the flow adds to it


def change_tables(model: Model) -> ChangeTables:
    """Return the states that each flow changes, and what it adds to them.

    Every flow lists as many states as the widest; the spare columns add zero to a point's spare entry.
    """
    width = max(len(flow.change) for flow in model.flows)
    targets = np.full((len(model.flows), width), len(model.states), np.uint64)
    changes = np.zeros((len(model.flows), width))
    places = {name: place for place, name in enumerate(model.state_names)}
    for index, flow in enumerate(model.flows):
        targets[index, : len(flow.change)] = [places[name] for name in flow.change]
        changes[index, : len(flow.change)] = list(flow.change.values())
    return ChangeTables(targets, changes)


def guarded_rates(system: System) -> list[Expression]:
    """Return each flow's rate, made zero where the flow would take individuals that are not there, or has a wait."""
    rates: list[Expression] = []
    for flow, rate in zip(system.model.flows, system.flow_rates.outputs):
        has_enough = [call(">=", Name(name), Number(count)) for name, count in flow.reactants]
        rates.append(ZERO if flow.wait else call("if", call("and", ONE, *has_enough), rate, ZERO))
    return rates
