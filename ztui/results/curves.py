"""What a fit says of the model's other curves, and of where the outbreak stands now."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ztui.results.base import Array, Table

BAND = ("q025", "q50", "q975")
BAND_LEVELS = (0.025, 0.5, 0.975)
LIKELY = 0.75
_SURE = 0.95


@dataclass(frozen=True)
class Interval:
    """A median with its 95% interval.

    Attributes:
        q025: The lower end.
        median: The median.
        q975: The upper end.

    Example:
        >>> rt = ztui.fit("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares").now.Rt
        >>> rt.q025 <= rt.median <= rt.q975
        True
    """

    q025: float
    median: float
    q975: float

    @classmethod
    def of(cls, draws: Array) -> Interval:
        return cls(*np.quantile(draws, BAND_LEVELS).tolist())


@dataclass(frozen=True, eq=False)
class Curves:
    """Curves of the model with their 95% bands, over the draws of a fit. They hold no noise.

    Attributes:
        t: The times of the rows [row].
        bands: By the curve's name, its 2.5%, 50% and 97.5% quantiles [quantile, row].

    Example:
        >>> result = ztui.fit("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares", columns="S")
        >>> low, median, high = result.curves.bands["S"]
        >>> list(result.curves.table())
        ['t', 'S_q025', 'S_q50', 'S_q975']
    """

    t: Array
    bands: dict[str, Array]

    def table(self) -> Table:
        """Return `t`, and X_q025, X_q50 and X_q975 for each curve X."""
        columns = {f"{name}_{level}": row for name, band in self.bands.items() for level, row in zip(BAND, band)}
        return {"t": self.t, **columns}

    def summary(self) -> dict[str, Any]:
        return {**{name: dict(zip(BAND, band)) for name, band in self.bands.items()}, "t": self.t}


@dataclass(frozen=True)
class Now:
    """Where the outbreak stands at the last row of the data.

    Attributes:
        t: The time of that row.
        Rt: The `Interval` of the effective reproduction number.
        growth: That of the rate at which the infected would grow if all stayed as it is then, per unit of time.
        chance_growing: The probability that Rt is above 1.

    Example:
        >>> now = ztui.fit("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares").now
        >>> now.t
        10.0
    """

    t: float
    Rt: Interval
    growth: Interval
    chance_growing: float

    @property
    def direction(self) -> str:
        """Return "growing" or "falling", with "likely" before it if that is not sure; or "no clear trend"."""
        direction = "growing" if self.chance_growing > 0.5 else "falling"
        chance = max(self.chance_growing, 1 - self.chance_growing)
        if chance >= _SURE:
            return direction
        return f"likely {direction}" if chance >= LIKELY else "no clear trend"

    def summary(self) -> dict[str, Any]:
        intervals = {"Rt": vars(self.Rt), "growth": vars(self.growth)}
        return {"t": self.t, **intervals, "chance_growing": self.chance_growing}
