"""The ODE engine's lines for ZTUI_DEBUG: which method ran, and when and why runs moved to another."""

from __future__ import annotations

from ztui import debug
from ztui.engines.batch import Batch
from ztui.engines.ode.blocks import Method
from ztui.engines.ode.compiling import Route
from ztui.model.text import counted
from ztui.results import Array


def log_method(batch: Batch, route: Route, method: Method, rtol: float) -> None:
    """Say that a batch is starting to use a method."""
    debug.log(f"ODE method: {_name(batch, route, method)}, with rtol {rtol:g} in {counted(route.lanes, 'lane')}")


def log_moves(batch: Batch, route: Route, runs: Array, before: Array, after: Array) -> None:
    """Say which of these runs changed method in a time slice. `before` and `after` give the Method of each."""
    has_moved = before != after
    for old, new in sorted(set(zip(before[has_moved].tolist(), after[has_moved].tolist()))):
        moved = runs[(before == old) & (after == new)]
        source, target = Method(int(old)), Method(int(new))
        debug.log(
            f"{counted(len(moved), 'run')} moved from {_name(batch, route, source)} to {_name(batch, route, target)}, "
            f"the earliest at t = {batch.t[moved].min():g}: {_reason(source, target)}"
        )


def _name(batch: Batch, route: Route, method: Method) -> str:
    if method == Method.SERIES:
        return f"Taylor of order {route.order}"
    if method == Method.EXPLICIT:
        return "Radau without a Jacobian" if route.is_second else "Dormand-Prince"
    if method == Method.LAST_RESORT:
        return "Radau as the last resort"
    if route.is_second or batch.system.delays:
        return "Radau"
    return "RODAS (or Radau, if the Jacobian is costly to factorise)"


def _reason(source: Method, target: Method) -> str:
    if target == Method.LAST_RESORT:
        return "the step shrank to nothing"
    if target == Method.STIFF:
        return "the model is stiff there"
    if source == Method.STIFF:
        return "the model is no longer stiff"
    return "the series could not take a step"
