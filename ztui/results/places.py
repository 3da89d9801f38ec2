"""A fit, a forecast or an Rt for each of many places."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table
from ztui.results.curves import Now
from ztui.results.fit import Estimate, Fit
from ztui.results.forecast import Forecast
from ztui.results.rt import RtEstimates

OfPlace = Fit | Forecast | RtEstimates


@dataclass(frozen=True, kw_only=True, eq=False)
class Places(Result):
    """The results of many places. `result["06"]` is one of them, and `table()` has theirs in turn, after the place.

    Attributes:
        column: The data's column of places.
        results: Each place's `Fit`, `Forecast` or `RtEstimates`, by its name as the file writes it.
        failed: Why a place has none, by its name.
        shared: An `Estimate` of each shared value, and of the centre of each pooled one, by name.

    Example:
        >>> rows = [f"{place},{day},{count * 2**day}" for place, count in (("01", 5), ("02", 9)) for day in range(9)]
        >>> _ = open("places.csv", "w").write("\\n".join(["place,day,cases", *rows]))
        >>> result = ztui.rt("places.csv", by="place", generation="fixed(1)")
        >>> list(result.results), round(result["02"].now.Rt.median, 1)
        (['01', '02'], 2.0)
    """

    column: str
    results: dict[str, OfPlace]
    failed: dict[str, str] = field(default_factory=dict)
    shared: dict[str, Estimate] = field(default_factory=dict)

    def __getitem__(self, place: str) -> OfPlace:
        return self.results[place]

    def table(self) -> Table:
        tables = {name: result.table() for name, result in self.results.items()}
        if not tables:
            return {}
        lengths = [len(next(iter(table.values()), ())) for table in tables.values()]
        names = dict.fromkeys(name for table in tables.values() for name in table)
        columns = {
            name: np.concatenate(
                [table.get(name, np.full(rows, np.nan)) for table, rows in zip(tables.values(), lengths)]
            )
            for name in names
        }
        first = next(iter(self.results.values()))
        if isinstance(first, Forecast) and first.hub:
            return columns
        return {f"{self.column}_" if self.column in names else self.column: np.repeat(list(tables), lengths), **columns}

    def summary(self) -> dict[str, Any]:
        return {
            "by": self.column,
            "places": {name: result.summary() for name, result in self.results.items()},
            "failed": self.failed,
            "shared": {name: vars(estimate) for name, estimate in self.shared.items()},
            **super().summary(),
        }


def fit_in(result: Result | None) -> Fit | None:
    """Return a fit itself, or that which a forecast goes on from."""
    if isinstance(result, Forecast):
        return result.fit
    return result if isinstance(result, Fit) else None


def now_in(result: OfPlace) -> Now | None:
    return result.fit.now if isinstance(result, Forecast) else result.now


def counts_in(result: OfPlace) -> Array:
    """Return the values of the first observed column, without its blanks."""
    if isinstance(result, RtEstimates):
        values = result.counts
    else:
        values = (result.fit if isinstance(result, Forecast) else result).series[0].observed
    return values[~np.isnan(values)]


def trend_in(result: OfPlace) -> str:
    """Return "growing", "likely falling" and so on, or "" if there is no Rt."""
    now = now_in(result)
    if not now:
        return ""
    return now.direction if counts_in(result).any() else "no cases"
