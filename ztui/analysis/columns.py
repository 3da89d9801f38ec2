"""The columns and curves that are worked out from a run's states: derived values, parameters and Rt."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ztui.analysis.reproduction.matrices import next_generation_of
from ztui.analysis.vector_field import check_has_rates
from ztui.compiler.lowering import System, program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import Batch
from ztui.model.expressions import ZERO
from ztui.results import Array
from ztui.scenario.names import expression_of, is_rt


def columns_in_rows(batch: Batch, names: Sequence[str], count: int | None = None) -> Array:
    """Return the named columns at the first `count` rows of each run, or at all, as [name, run, row]."""
    return _columns(batch.system, names, lambda program: batch.evaluate_rows(program, count))


def columns_now(batch: Batch, names: Sequence[str]) -> Array:
    """Return the named columns at the time that each run has reached, as [name, run]."""
    return _columns(batch.system, names, batch.evaluate_now)


def _columns(system: System, names: Sequence[str], values_of: Callable[[Program], Array]) -> Array:
    model = system.source
    # Rt is no expression, so a zero holds its place.
    expressions = [ZERO if is_rt(name, model) else expression_of(name, system.model) for name in names]
    columns = values_of(program_of(system.model, *expressions))
    rt_indices = [index for index, name in enumerate(names) if is_rt(name, model)]
    if rt_indices:
        check_has_rates(model)
        matrices = next_generation_of(model)
        entries = values_of(matrices.program)
        rt = matrices.radius(entries.reshape(len(entries), columns[0].size)).numbers
        columns[rt_indices] = rt.reshape(columns[0].shape)
    return columns
