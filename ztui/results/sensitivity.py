"""Parameters ranked by their effect on a measure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity(Result):
    """The percentage by which the measure rises for a 1% rise in each parameter, largest first."""

    measure: str
    baseline: float
    parameters: tuple[str, ...]
    values: Array

    def table(self) -> Table:
        return {"parameter": np.array(self.parameters), "value": self.values}

    def summary(self) -> dict[str, Any]:
        effects = dict(zip(self.parameters, self.values))
        return {"measure": self.measure, "value": self.baseline, "sensitivity": effects, **super().summary()}
