"""How much of a measure's variance each uncertain value accounts for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ztui.results.base import Result, Table


@dataclass(frozen=True)
class SobolIndices:
    """One value's shares of a measure's variance, from 0 to 1.

    Attributes:
        first: The share that knowing this value alone would remove.
        total: The share that would be left if all the others were known.
        first_interval: The 95% confidence interval of `first`.
        total_interval: That of `total`.

    Example:
        >>> uncertain = ["beta=uniform(0.0002,0.0004)", "I=uniform(1,2)"]
        >>> round(ztui.analyse("sir", sensitivity="beta", uncertain=uncertain).indices["beta"].total, 1)
        1.0
    """

    first: float
    total: float
    first_interval: tuple[float, float]
    total_interval: tuple[float, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Sobol(Result):
    """A global sensitivity analysis. `table()` has a row for each uncertain value, the most important first.

    Attributes:
        measure: The measure, as text.
        mean: Its mean over the draws.
        sd: Its standard deviation.
        indices: The `SobolIndices` of each value. Values from one table of draws go together, as "alpha, beta".
        prcc: Each value's partial rank correlation with the measure, from -1 to 1.
        prcc_intervals: The 95% confidence interval of each.
        samples: How many draws the indices are from. Each takes two runs, and one more for each index.

    Example:
        >>> uncertain = ["beta=uniform(0.0002,0.0004)", "zeta=uniform(0.09,0.11)"]
        >>> result = ztui.analyse("sir", sensitivity="peak(I)", uncertain=uncertain)
        >>> list(result.indices), result.prcc["zeta"] < 0
        (['beta', 'zeta'], True)
    """

    measure: str
    mean: float
    sd: float
    indices: dict[str, SobolIndices]
    prcc: dict[str, float]
    prcc_intervals: dict[str, tuple[float, float]]
    samples: int

    def table(self) -> Table:
        names = list(dict.fromkeys((*self.indices, *self.prcc)))
        rows = []
        for name in names:
            row = [np.nan] * 6
            if name in self.indices:
                index = self.indices[name]
                row = [index.first, *index.first_interval, index.total, *index.total_interval]
            rows.append([*row, self.prcc.get(name, np.nan), *self.prcc_intervals.get(name, (np.nan, np.nan))])
        headings = [kind + end for kind in ("first", "total", "prcc") for end in ("", "_low", "_high")]
        return {"parameter": np.array(names), **dict(zip(headings, np.transpose(rows)))}

    def summary(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("measure", "mean", "sd", "samples", "prcc", "prcc_intervals")}
        return {**figures, "sobol": {name: vars(index) for name, index in self.indices.items()}, **super().summary()}
