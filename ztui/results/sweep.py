"""A measure over a grid of values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.analysis import eigenvalue_columns
from ztui.results.base import Array, Result, Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep(Result):
    """`values[row, column]` is the measure at that y and x; a sweep along x alone has one row.

    Eigenvalues add a last axis. A cell that is not yet done holds a done neighbour's value.
    """

    axes: dict[str, Array]
    is_log: tuple[bool, ...]
    measure: str
    values: Array
    is_done: Array
    failed: Array
    lines: dict[str, Array] = field(default_factory=dict)  # fields whose zero contours are drawn
    regions: dict[str, Array] = field(default_factory=dict)  # by name: where each holds, on the same fine grid

    def table(self) -> Table:
        columns, rows = np.nonzero(self.is_done.T)
        places = {name: values[index] for (name, values), index in zip(self.axes.items(), (columns, rows))}
        values = self.values[rows, columns]
        label = "value" if "value" not in places else "value_"
        return places | ({label: values} if values.ndim == 1 else eigenvalue_columns(values))

    def summary(self) -> dict[str, Any]:
        return {"measure": self.measure, "failed": self.failed.sum(), "columns": self.table(), **super().summary()}
