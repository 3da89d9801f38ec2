"""A measure over a grid of values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.analysis import eigenvalue_columns
from ztui.results.base import Array, Result, Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep(Result):
    """A measure along one parameter, or on a grid of two. `table()` has a row for each cell that is done.

    Attributes:
        axes: The values along x, and then along y if there is one, by the name of what varies.
        is_log: Whether each axis has logarithmic steps.
        measure: The measure, or the first of several, as text.
        values: The measure [y, x], with one row if there is no y. Eigenvalues are complex, and add a last axis. In a
            partial result, a cell that is not yet done holds a neighbour's value.
        is_done: Whether each cell is done [y, x].
        failed: Whether each cell is done and has no value [y, x]. It is then NaN in `values`.
        lines: For each of the setting `lines`, its expression on a finer grid [y, x]. The line is the zero contour.
        regions: For each of the setting `regions`, by label, where it holds on that finer grid [y, x].
        others: The values [y, x] of each measure after the first, by its text. `table()` then names a column for each.

    Example:
        >>> result = ztui.sweep("sir", x="beta=0.0002:0.0006:5", y="zeta=0.1:0.2:3", measure="peak(I)")
        >>> list(result.axes), result.values.shape
        (['beta', 'zeta'], (3, 5))
    """

    axes: dict[str, Array]
    is_log: tuple[bool, ...]
    measure: str
    values: Array
    is_done: Array
    failed: Array
    lines: dict[str, Array] = field(default_factory=dict)
    regions: dict[str, Array] = field(default_factory=dict)
    others: dict[str, Array] = field(default_factory=dict)

    @property
    def measures(self) -> dict[str, Array]:
        """The values of every measure, by its text."""
        return {self.measure: self.values, **self.others}

    def table(self) -> Table:
        columns, rows = np.nonzero(self.is_done.T)
        places = {name: values[index] for (name, values), index in zip(self.axes.items(), (columns, rows))}
        if self.others:
            return places | {
                f"{name}_" if name in places else name: values[rows, columns] for name, values in self.measures.items()
            }
        values = self.values[rows, columns]
        label = "value" if "value" not in places else "value_"
        return places | ({label: values} if values.ndim == 1 else eigenvalue_columns(values))

    def summary(self) -> dict[str, Any]:
        measures = {"measure": self.measure, "measures": list(self.measures)}
        return {**measures, "failed": self.failed.sum(), "columns": self.table(), **super().summary()}
