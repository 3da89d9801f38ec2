"""One fit for each season."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ztui.results.base import Result, Table
from ztui.results.fit import Fit, estimate_columns


@dataclass(frozen=True, kw_only=True, eq=False)
class Seasons(Result):
    """A separate fit for each season of the data. `table()` has a row for each estimate of each season.

    Attributes:
        fits: Each season's `Fit`, in order.

    Example:
        >>> files = ztui.save("cases.csv", ztui.simulate("sir", t_end=19, points=20))
        >>> result = ztui.fit("sir", data="cases.csv", free="I=uniform(0,500)", method="least-squares", seasons="10")
        >>> len(result.fits)
        2
    """

    fits: tuple[Fit, ...]

    def table(self) -> Table:
        seasons = np.array([fit.season for fit in self.fits for _ in fit.estimates], str)
        return {"season": seasons, **estimate_columns(self.fits)}

    def summary(self) -> dict[str, Any]:
        count = sum(fit.observations for fit in self.fits)
        return {
            "observations": count,
            "rmse": (sum(fit.rmse**2 * fit.observations for fit in self.fits) / max(count, 1)) ** 0.5,
            "converged": all(fit.converged for fit in self.fits),
            "time_column": self.fits[0].time_column if self.fits else None,
            "log_likelihood": sum(fit.log_likelihood or 0 for fit in self.fits),
            "seasons": {fit.season: fit.summary() for fit in self.fits},
            **super().summary(),
        }
