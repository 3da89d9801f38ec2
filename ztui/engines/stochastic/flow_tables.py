"""A model's flows in the forms that the kernels on counts take."""

from __future__ import annotations

import numpy as np

from ztui.compiler.lowering import System
from ztui.model.expressions import ONE, ZERO, Expression, Name, Number, call
from ztui.model.model import Model
from ztui.results import Array


def change_tables(model: Model) -> tuple[Array, Array]:
    """The indices of the states that each flow changes, and what it adds to them, both as [flow, column].

    Every flow lists as many states as the widest; the spare columns add zero to a point's spare entry.
    """
    width = max(len(flow.change) for flow in model.flows)
    targets = np.full((len(model.flows), width), len(model.states), np.uint64)
    changes = np.zeros((len(model.flows), width))
    places = {name: place for place, name in enumerate(model.state_names)}
    for index, flow in enumerate(model.flows):
        targets[index, : len(flow.change)] = [places[name] for name in flow.change]
        changes[index, : len(flow.change)] = list(flow.change.values())
    return targets, changes


def guarded_rates(system: System) -> list[Expression]:
    """Each flow's rate, or zero where it would take what is not there."""
    return [
        call("if", call("and", ONE, *(call(">=", Name(name), Number(n)) for name, n in flow.reactants)), rate, ZERO)
        for flow, rate in zip(system.model.flows, system.flow_rates.outputs)
    ]
