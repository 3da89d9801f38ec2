"""Tells when it matters that a state has fallen below the least number that the ODE solver follows."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np

from ztui.analysis.invariants import Violation
from ztui.compiler.autodiff import Jacobian
from ztui.compiler.lowering import program_of
from ztui.engines.batch import FLOOR, Batch, row_times
from ztui.engines.launch import engine_of, launch
from ztui.model.expressions import Call, Expression, names_in, rewrite
from ztui.model.model import Model
from ztui.results import Array
from ztui.scenario.scenario import Scenario

_ROWS = 49
_GROWTH = 500  # e-foldings. From the FLOOR it takes 675 to reach 1e-12, which leaves room for the coarse rows.


def regrowth(scenario: Scenario, batch: Batch, varied: Mapping[str, Array]) -> Violation | None:
    """Return the first run in which a state that was set to zero could have grown back, if there is one.

    While states are that small, the rates are linear in them. So they grow by the largest eigenvalue of their own block
    of the Jacobian, and a run is sound unless that adds up to enough to be seen.
    """
    (runs,) = (batch.vanished_at < batch.end).nonzero()
    if not runs.size:
        return None
    growers = _growers(scenario.model)
    if not growers:
        return None
    if len(runs) < len(batch) or len(batch.output_times) < _ROWS:  # solve just those runs again, with enough rows
        run_values = {name: values[runs] for name, values in varied.items()}
        engine = launch(scenario, engine_of(scenario), row_times(batch.end, _ROWS), runs, run_values)
        engine.run_to()
        batch = engine.batch

    is_gone = np.abs(batch.own_rows[:, :, growers]) < FLOOR  # [run, row, grower]
    was_there = np.logical_or.accumulate(~is_gone, axis=1) | (batch.first_y[list(growers)].T != 0)[:, None]
    has_vanished = is_gone & was_there
    matters = has_vanished.any(axis=2) & (batch.output_times >= batch.vanished_at[:, None])
    if not matters.any():
        return None
    growth = _growth_rates(batch, _jacobian(scenario.model), is_gone & matters[:, :, None])
    is_seen = np.cumsum(growth * np.diff(batch.output_times, prepend=0), axis=1) > _GROWTH
    if not is_seen.any():
        return None
    run, row = np.argwhere(is_seen)[0]
    name = scenario.model.state_names[growers[has_vanished[run, row].argmax()]]
    message = (
        f"{name} falls below {FLOOR:g}, the least that can be followed, and is set to zero. It could have grown "
        f"again, so the numbers cannot be trusted from {scenario.clock.moment(batch.output_times[row - 1])}"
    )
    return Violation(int(runs[run]), message)


def _growth_rates(batch: Batch, jacobian: Jacobian, is_gone: Array) -> Array:
    """Return the growth rate [run, row] of the states that are gone [run, row, grower], or zero if they cannot grow."""
    entries = np.nan_to_num(batch.evaluate_rows(jacobian.entries), posinf=1e100, neginf=-1e100)  # [entry, run, row]
    is_gone = np.moveaxis(is_gone, 2, 0)
    entries *= is_gone[jacobian.rows] & is_gone[jacobian.columns]
    # No eigenvalue is above the greatest sum of a column, which spares most of the work.
    sums = np.zeros(is_gone.shape)
    is_diagonal = (jacobian.rows == jacobian.columns)[:, None, None]
    np.add.at(sums, jacobian.columns, np.where(is_diagonal, entries, abs(entries)))
    bounds = sums.max(axis=0).clip(0)
    may_grow = (bounds > 0) & (bounds @ np.diff(batch.output_times, prepend=0) > _GROWTH)[:, None]
    matrices = np.zeros((may_grow.sum(), *jacobian.shape))
    matrices[:, jacobian.rows, jacobian.columns] = entries[:, may_grow].T
    growth = np.zeros(bounds.shape)
    growth[may_grow] = np.linalg.eigvals(matrices).real.max(axis=1, initial=0)
    return growth


@lru_cache(maxsize=8)
def _growers(model: Model) -> tuple[int, ...]:
    """The indices of the states that could feed themselves: all but those that depend on no cycle of gains."""
    feeders = {name: names_in(definition) for name, definition in model.definitions}
    feeders |= {name: set() for name in model.state_names}
    for flow in model.flows:
        for name, change in flow.change.items():
            # A loss is a gain where its rate can be negative, as one with a difference in it can.
            if change > 0 or (change < 0 and _has_difference(flow.rate)):
                feeders[name] |= names_in(flow.rate)
    for name, equation in model.equations:
        feeders[name] |= names_in(equation)
    acyclic = _free_of_cycles(feeders)
    return tuple(index for index, name in enumerate(model.state_names) if name not in acyclic)


def _free_of_cycles(dependencies: dict[str, set[str]]) -> set[str]:
    """Return the names that neither lie on a cycle nor depend on one."""
    sorter = graphlib.TopologicalSorter(dependencies)
    with suppress(graphlib.CycleError):  # the sorter still gives every name that no cycle blocks
        sorter.prepare()
    names: set[str] = set()
    while sorter.is_active():
        ready = sorter.get_ready()
        names.update(ready)
        sorter.done(*ready)
    return names


def _has_difference(node: Expression) -> bool:
    return isinstance(node, Call) and (node.function == "neg" or any(map(_has_difference, node.arguments)))


@lru_cache(maxsize=8)
def _jacobian(model: Model) -> Jacobian:
    """Return the Jacobian among the `_growers`.

    A delayed value counts as the present one, which keeps the sign of the growth.
    """

    def present(node: Expression) -> Expression | None:
        if isinstance(node, Call) and node.function == "delay":
            return rewrite(node.arguments[0], present)
        return None

    growers = _growers(model)
    if model.delays:
        model = model.rewritten(lambda expression: rewrite(expression, present))
    rates = program_of(model, *(model.rates_of_change[index] for index in growers))
    return Jacobian.of(rates, [model.state_names[index] for index in growers])
