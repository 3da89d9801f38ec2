"""Tells when it matters that a state has fallen below the least number that the ODE solver follows."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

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


def regrowth(scenario: Scenario, batch: Batch, varied: Mapping[str, Array]) -> tuple[int, str] | None:
    """The first run in which what was set to zero could have grown back, and the words for that.

    While states are that small, the rates are linear in them. So they grow by the largest eigenvalue of their own block
    of the Jacobian, and a run is sound unless that adds up to enough to be seen.
    """
    runs = np.flatnonzero(batch.vanished_at < batch.end)
    if not runs.size or not (growers := _growers(scenario.model)):
        return None
    if len(runs) < len(batch) or len(batch.output_times) < _ROWS:
        own = {name: values[runs] for name, values in varied.items()}
        engine = launch(scenario, engine_of(scenario), row_times(batch.end, _ROWS), runs, own)
        engine.run_to()
        batch = engine.batch
    is_gone = np.abs(batch.rows[:, batch.output][:, :, growers]) < FLOOR  # [run, row, grower]
    was_there = np.logical_or.accumulate(~is_gone, axis=1) | (batch.first_y[list(growers)].T != 0)[:, None]
    matters = (is_gone & was_there).any(axis=2) & (batch.output_times >= batch.vanished_at[:, None])
    if not matters.any():
        return None
    growth = _growth_rates(batch, _jacobian(scenario.model), is_gone & matters[:, :, None])
    is_seen = np.cumsum(growth * np.diff(batch.output_times, prepend=0), axis=1) > _GROWTH
    for run, row in np.argwhere(is_seen)[:1]:
        name = scenario.model.state_names[growers[(is_gone & was_there)[run, row].argmax()]]
        return int(runs[run]), (
            f"{name} falls below {FLOOR:g}, the least that can be followed, and is set to zero. It could have grown "
            f"again, so the numbers cannot be trusted from t = {scenario.clock.moment(batch.output_times[row - 1])}"
        )
    return None


def _growth_rates(batch: Batch, jacobian: Jacobian, is_gone: Array) -> Array:
    """Of the states that are gone [run, row, grower], as [run, row]. It is zero where they cannot grow."""
    entries = np.nan_to_num(batch.evaluate_rows(jacobian.entries), posinf=1e100, neginf=-1e100)  # [entry, run, row]
    is_gone = np.moveaxis(is_gone, 2, 0)
    entries *= is_gone[jacobian.rows] & is_gone[jacobian.columns]
    # No eigenvalue is above the greatest sum of a column, which spares most of the work.
    sums = np.zeros(is_gone.shape)
    np.add.at(
        sums, jacobian.columns, np.where((jacobian.rows == jacobian.columns)[:, None, None], entries, abs(entries))
    )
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
        for name in (name for name, change in flow.change.items() if change > 0):
            feeders[name] |= names_in(flow.rate)
    for name, equation in model.equations:
        feeders[name] |= names_in(equation)
    # A loss is a gain where its rate can be negative, as one with a difference in it can.
    for flow in model.flows:
        for name in (name for name, change in flow.change.items() if change < 0 and _has_difference(flow.rate)):
            feeders[name] |= names_in(flow.rate)
    sorter, acyclic = graphlib.TopologicalSorter(feeders), set[str]()
    try:
        sorter.prepare()
    except graphlib.CycleError:
        while ready := sorter.get_ready():
            acyclic.update(ready)
            sorter.done(*ready)
        return tuple(index for index, name in enumerate(model.state_names) if name not in acyclic)
    return ()


def _has_difference(node: Expression) -> bool:
    return isinstance(node, Call) and (node.function == "neg" or any(map(_has_difference, node.arguments)))


@lru_cache(maxsize=8)
def _jacobian(model: Model) -> Jacobian:
    """Among the `_growers`. A delayed value counts as the present one, which keeps the sign of the growth."""

    def present(node: Expression) -> Expression | None:
        is_delay = isinstance(node, Call) and node.function == "delay"
        return rewrite(node.arguments[0], present) if isinstance(node, Call) and is_delay else None

    growers = _growers(model)
    model = model.rewritten(lambda expression: rewrite(expression, present)) if model.delays else model
    rates = program_of(model, *(model.rates_of_change[index] for index in growers))
    return Jacobian.of(rates, [model.state_names[index] for index in growers])
