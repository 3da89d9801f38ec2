"""The columns and curves that are worked out from a run's states: derived values, parameters and Rt."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ztui.analysis.reproduction.matrices import NextGeneration, next_generation_of
from ztui.analysis.vector_field import check_has_rates
from ztui.compiler.lowering import System, program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import Batch
from ztui.model.drift import drifted
from ztui.model.expressions import ZERO, Expression, Name
from ztui.model.model import Model
from ztui.model.stages import Staging, stage_counts, with_stages
from ztui.results import Array
from ztui.scenario.names import expression_of, is_rt


def columns_in_rows(batch: Batch, names: Sequence[str], count: int | None = None, since: Array | None = None) -> Array:
    """Return the named columns at the first `count` rows of each run, or at all, as [name, run, row].

    An incidence counts from the times `since` [row], or by default from the row before.
    """
    return columns_from(batch.system, lambda program: batch.evaluate_rows(program, count, since=since), names)


def trend_in_rows(batch: Batch) -> Array:
    """Return Rt and the growth rate that goes with it, as [2, run, row]."""
    return trend_from(batch.system, batch.evaluate_rows)


def trend_from(system: System, values_of: Callable[[Program], Array]) -> Array:
    """Return Rt and the growth rate [2, ...], given what evaluates a program as [output, ...]."""
    matrices, program = _matrices_of(system.source)
    entries = values_of(program)
    by_point = entries.reshape(len(entries), math.prod(entries.shape[1:]))
    return np.reshape([matrices.radius(by_point).numbers, matrices.growth_rate(by_point)], (2, *entries.shape[1:]))


@lru_cache(maxsize=8)
def _matrices_of(model: Model) -> tuple[NextGeneration, Program]:
    """Return the next-generation matrices, and a program for their entries that reads the model's own states.

    With waits they are those of the stages. A rate depends on a state's total alone, so that goes in its first stage.
    """
    if not model.waits:
        matrices = next_generation_of(model)
        return matrices, matrices.program
    counts = stage_counts(model, (), {}, model.parameter_names)
    staged = with_stages(model, (), Staging(counts)).model
    matrices = next_generation_of(staged)
    program = matrices.program
    stages = [(stage, Name(total)) for total, stage in staged.first_stages.items()]
    later = [(stage, ZERO) for stage in staged.state_names[len(model.states) :]]
    steps = [(name, definition) for name, definition in program.steps if name not in model.waits]
    return matrices, Program(model.state_names, program.parameters, (*stages, *later, *steps), program.outputs)


def columns_now(batch: Batch, names: Sequence[str]) -> Array:
    """Return the named columns at the time that each run has reached, as [name, run]."""
    return columns_from(batch.system, batch.evaluate_now, names)


def _expression(name: str, model: Model) -> Expression:
    return drifted(Name(name), model) if name in model.quantities else expression_of(name, model)


_program = lru_cache(maxsize=16)(program_of)


def columns_from(system: System, values_of: Callable[[Program], Array], names: Sequence[str]) -> Array:
    """Return the named columns [name, ...], given what evaluates a program as [output, ...]."""
    model = system.source
    # Rt is no expression, so a zero holds its place.
    named = model if system.model.first_stages else system.model
    expressions = [ZERO if is_rt(name, model) else _expression(name, named) for name in names]
    columns = values_of(_program(system.model, *expressions))
    rt_indices = [index for index, name in enumerate(names) if is_rt(name, model)]
    if rt_indices:
        check_has_rates(model)
        matrices, program = _matrices_of(model)
        entries = values_of(program)
        rt = matrices.radius(entries.reshape(len(entries), columns[0].size)).numbers
        columns[rt_indices] = rt.reshape(columns[0].shape)
    return columns
