"""A fit carried forward, with its noise."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ztui.results.base import Array, Result, Table, with_dates
from ztui.results.curves import Curves
from ztui.results.fit import Estimate, Fit

QUANTILES = ("q025", "q25", "q50", "q75", "q975")
HUB_LEVELS = (0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99)
HUB_HORIZONS = 4


@dataclass(frozen=True)
class Score:
    """How well a forecast did on the values that were held out of its fit.

    Attributes:
        values: How many values were scored.
        coverage: The share of them within the 95% band, from 0 to 1.
        wis: Their mean weighted interval score, in the data's units. Lower is better. None for several series together.

    Example:
        >>> result = ztui.forecast("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares", hold_out=2)
        >>> result.score.values
        2
    """

    values: int
    coverage: float
    wis: float | None


@dataclass(frozen=True, eq=False)
class ForecastSeries:
    """The forecast of one column, in its units. The rows are those of the forecast's `t`: fitted, and then ahead.

    Attributes:
        name: The model's curve or expression that is observed.
        column: The data's column.
        observed: The data [row], with NaN where there is no value.
        mean: The predicted mean [row].
        quantiles: The 2.5%, 25%, 50%, 75% and 97.5% quantiles of the prediction, with noise [quantile, row].
        baseline: The median without the interventions [row], if there are any.
        score: The `Score` on this column's rows that were held out, if any were.
        levels: The quantiles [row ahead] that the setting `quantiles` or `hub` asks for, by their level.
        paths: The sample paths that the setting `paths` asks for [path, row ahead].
        chances: The chances [row ahead] that the setting `chance` asks for, by name, as "rise" or "above_500".

    Example:
        >>> result = ztui.forecast("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares", horizon=2)
        >>> median_ahead = result.series[0].quantiles[2, result.fitted_rows :]
    """

    name: str
    column: str
    observed: Array
    mean: Array
    quantiles: Array
    baseline: Array | None = None
    score: Score | None = None
    levels: dict[str, Array] = field(default_factory=dict)
    paths: Array | None = None
    chances: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Hub:
    """What the hubverse's file says of a forecast.

    Attributes:
        target: The hub's name for what is forecast.
        location: The place.
        reference_date: That of horizon 0, as YYYY-MM-DD.
        first_row: The index of horizon 0 among the rows ahead.

    Example:
        >>> ztui.results.Hub("wk inc flu hosp", "06", "2025-01-11", 0).location
        '06'
    """

    target: str
    location: str
    reference_date: str
    first_row: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecast(Result):
    """A fit carried forward, with its noise. `table()` has the rows ahead, and `result["X_q50"]` is one column.

    Attributes:
        fit: The `Fit` that it comes from.
        t: The times of the fitted rows, and then of the rows ahead [row].
        fitted_rows: How many of the rows were fitted.
        series: A `ForecastSeries` for each observed column.
        dates: If the data have dates, each row's in seconds since 1970 [row]. A week or a month has its first day.
        score: The `Score` over all the series, if rows were held out.
        averted: An `Estimate` of what the interventions avert over the rows ahead, by the name of what is counted.
        intervention_times: When the interventions act.
        curves: The fit's `Curves`, carried on over the rows ahead.
        hub: The `Hub`, if its file is asked for. `table()` is then that file.

    Example:
        >>> result = ztui.forecast("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares", horizon=2)
        >>> len(result["Z_q50"]) == len(result.t) - result.fitted_rows
        True
    """

    fit: Fit
    t: Array
    fitted_rows: int
    series: tuple[ForecastSeries, ...]
    dates: Array | None = None
    score: Score | None = None
    averted: dict[str, Estimate] = field(default_factory=dict)
    intervention_times: tuple[float, ...] = ()
    curves: Curves | None = None
    hub: Hub | None = None

    def __getitem__(self, name: str) -> Array:
        return self.table()[name]

    def table(self) -> Table:
        if self.hub:
            return self._hub_table(self.hub)
        ahead = slice(self.fitted_rows, None)
        columns = {"t": self.t[ahead]}
        for series in self.series:
            columns[f"{series.column}_mean"] = series.mean[ahead]
            quantiles = {quantile_name(float(level)): values for level, values in series.levels.items()}
            for name, values in (quantiles or dict(zip(QUANTILES, series.quantiles[:, ahead]))).items():
                columns[f"{series.column}_{name}"] = values
        for series in self.series:
            if series.baseline is not None:
                columns[f"{series.column}_baseline_q50"] = series.baseline[ahead]
        if self.dates is not None:
            columns = with_dates(columns, self.dates[ahead])
        if self.curves:
            rows = np.searchsorted(self.curves.t, self.t[ahead])
            for name, values in self.curves.table().items():
                if name != "t":  # a curve that has the name of an observed column gives way to it
                    columns[f"model_{name}" if name in columns else name] = values[rows]
        for series in self.series:
            columns |= {f"{series.column}_chance_{name}": values for name, values in series.chances.items()}
            if series.paths is not None:
                columns |= {f"{series.column}_path{number}": path for number, path in enumerate(series.paths, 1)}
        return columns

    def _hub_table(self, hub: Hub) -> Table:
        quantiles = np.array([*self.series[0].levels.values()])[:, hub.first_row :][:, :HUB_HORIZONS]
        horizons = np.arange(HUB_HORIZONS).repeat(len(HUB_LEVELS))

        def throughout(text: str) -> Array:
            return np.full(len(horizons), text)

        return {
            "reference_date": throughout(hub.reference_date),
            "target": throughout(hub.target),
            "horizon": horizons,
            "target_end_date": np.datetime_as_string(
                np.datetime64(hub.reference_date) + horizons.astype("timedelta64[W]")
            ),
            "location": throughout(hub.location),
            "output_type": throughout("quantile"),
            "output_type_id": np.tile(HUB_LEVELS, HUB_HORIZONS),
            "value": np.rint(quantiles.T.ravel()).clip(0),
        }

    def summary(self) -> dict[str, Any]:
        return {
            **self.fit.summary(),
            "coverage": self.score and self.score.coverage,
            "wis": self.score and self.score.wis,
            "scores": {series.column: vars(series.score) for series in self.series if series.score},
            "averted": {name: vars(estimate) for name, estimate in self.averted.items()},
            "curves": self.curves and self.curves.summary(),
            "columns": self.table(),
            **super().summary(),
        }


def quantile_name(level: float) -> str:
    """Return the end of a quantile's column: its level's decimals, as in q025, q10 and q50."""
    return "q" + np.format_float_positional(level, min_digits=2).removeprefix("0.")
