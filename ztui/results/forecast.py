"""A fit carried forward, with its noise."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ztui.results.base import Array, Result, Table, with_dates
from ztui.results.fit import Estimate, Fit

QUANTILES = ("q025", "q25", "q50", "q75", "q975")


@dataclass(frozen=True)
class Score:
    """Of a forecast, on values that it had not seen."""

    values: int
    coverage: float  # the share of them within the 95% band
    wis: float | None  # their mean weighted interval score; None where they are of several series


@dataclass(frozen=True, eq=False)
class ForecastSeries:
    """Each array has the fitted rows and then those ahead, in the units of its column."""

    name: str
    column: str
    observed: Array  # NaN where there is no value
    mean: Array
    quantiles: Array  # [quantile, row]
    baseline: Array | None = None  # the median without the interventions
    score: Score | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast(Result):
    fit: Fit
    t: Array
    fitted_rows: int
    series: tuple[ForecastSeries, ...]
    dates: Array | None = None  # of each row, in seconds from 1970; for a week or a month, its first day
    score: Score | None = None  # over all the series
    averted: dict[str, Estimate] = field(default_factory=dict)  # by the interventions, over the rows ahead
    intervention_times: tuple[float, ...] = ()

    def __getitem__(self, name: str) -> Array:
        return self.table()[name]

    def table(self) -> Table:
        ahead = slice(self.fitted_rows, None)
        columns = {"t": self.t[ahead]}
        for each in self.series:
            columns[f"{each.column}_mean"] = each.mean[ahead]
            columns |= {f"{each.column}_{name}": row[ahead] for name, row in zip(QUANTILES, each.quantiles)}
        columns |= {
            f"{each.column}_baseline_q50": each.baseline[ahead] for each in self.series if each.baseline is not None
        }
        return columns if self.dates is None else with_dates(columns, self.dates[ahead])

    def summary(self) -> dict[str, Any]:
        return {
            **self.fit.summary(),
            "coverage": self.score and self.score.coverage,
            "wis": self.score and self.score.wis,
            "scores": {each.column: vars(each.score) for each in self.series if each.score},
            "averted": {name: vars(each) for name, each in self.averted.items()},
            "columns": self.table(),
            **super().summary(),
        }
