"""Parameters ranked by their effect on a measure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity(Result):
    """Parameters ranked by their effect on a measure, the largest first. `table()` has a row for each.

    Attributes:
        measure: The measure, as text.
        baseline: Its value at the scenario's own parameters.
        parameters: The names of the parameters.
        values: The elasticities [parameter]: the percentage by which the measure rises for a 1% rise in each.
            If the baseline is zero, it is the rise in the measure's own units.

    Example:
        >>> result = ztui.analyse("sir", sensitivity="R0")
        >>> sorted(zip(result.parameters, result.values.round(2).tolist()))
        [('beta', 1.0), ('zeta', -1.0)]
    """

    measure: str
    baseline: float
    parameters: tuple[str, ...]
    values: Array

    def table(self) -> Table:
        return {"parameter": np.array(self.parameters), "value": self.values}

    def summary(self) -> dict[str, Any]:
        effects = dict(zip(self.parameters, self.values))
        return {"measure": self.measure, "value": self.baseline, "sensitivity": effects, **super().summary()}
