"""What a forecast gives besides its usual quantiles: other levels, sample paths, chances, and the hubverse's file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ztui.inference import predictive
from ztui.inference.data.observations import Observations
from ztui.inference.posterior import Posterior
from ztui.model.calendar import DAY, UNITS, Calendar, seconds_of
from ztui.model.errors import InputError
from ztui.results import Array, ForecastSeries, Hub
from ztui.results.forecast import HUB_HORIZONS, HUB_LEVELS
from ztui.scenario.scenario import Scenario
from ztui.studies.forecasting.rows import dates_of

_WEEK = UNITS["week"]
_MOST_WEEKS_LATE = 4  # from the last row to the reference date


def with_outputs(series: ForecastSeries, posterior: Posterior, index: int, drawn: Array) -> ForecastSeries:
    """Return a series with what the settings ask of its draws of new data [draw, row ahead]."""
    asked = posterior.scenario.forecast
    if asked.hub:
        return replace(series, levels=dict(zip(map(str, HUB_LEVELS), predictive.quantiles(drawn, HUB_LEVELS))))
    levels = sorted({level.value for level in asked.quantiles})
    last = _last_value(posterior.data, index)
    picked = np.random.default_rng(posterior.scenario.seed).permutation(len(drawn))[: asked.paths]
    return replace(
        series,
        levels=dict(zip(map(str, levels), predictive.quantiles(drawn, levels))),
        paths=drawn[picked] if asked.paths else None,
        chances={one.name: (drawn > (last if one.level is None else one.level)).mean(axis=0) for one in asked.chance},
    )


def _last_value(data: Observations, index: int) -> float:
    """Return a series' last value, as it will likely be once it is fully reported."""
    row = np.flatnonzero(data.is_known[index])[-1:]
    shortfall = data.shortfall(index, data.t[row])
    return float((data.values[index, row] / (shortfall.completeness if shortfall else 1))[0])


def known_by_reference_date(scenario: Scenario) -> Scenario:
    """Return the scenario with only the data that were known on its reference date, if it has one."""
    date = scenario.forecast.reference_date
    if not date:
        return scenario
    _reference_date(scenario)
    if scenario.table.known_on or not scenario.fit.data:
        return scenario
    return scenario.with_settings(known_on=date)


def _reference_date(scenario: Scenario) -> float | None:
    text = scenario.forecast.reference_date
    seconds = seconds_of(text) if text else None
    if text and (seconds is None or seconds % DAY):
        raise InputError(f"reference_date: '{text}' is no date. Write it as 2025-01-11.")
    return seconds


def _weeks_to_reference(scenario: Scenario, data: Observations) -> tuple[float, int]:
    """Return the reference date in seconds, and how many rows it is after the last. Raises InputError."""
    dates = dates_of(data)
    if dates is None or not data.calendar or not np.isclose(data.spacing * data.calendar.unit, _WEEK):
        raise InputError("the hub's file is of weekly counts with dates. Leave out --hub, or give such data.")
    if len(data.series) > 1:
        raise InputError("the hub's file is of one target. Observe one column, or leave out --hub.")
    last = float(dates[-1])
    if data.period == "week":  # a hub dates a week by its last day
        last = data.calendar.start + data.t[-1] * data.calendar.unit - DAY
    reference = _reference_date(scenario) or last + _WEEK
    weeks = (reference - last) / _WEEK
    written = Calendar(0, 1 * DAY).written
    if not np.isclose(weeks, round(weeks)) or not 1 <= round(weeks) <= _MOST_WEEKS_LATE:
        raise InputError(
            f"the reference date {written(reference / DAY)} does not fit the rows, which end on {written(last / DAY)}. "
            f"It must be 1 to {_MOST_WEEKS_LATE} whole weeks after that, as {written((last + _WEEK) / DAY)} is."
        )
    return reference, round(weeks)


def hub_horizon(scenario: Scenario, data: Observations) -> float:
    """Return how far past the last row the hub's last horizon is, in the model's time."""
    _, weeks = _weeks_to_reference(scenario, data)
    return (weeks + HUB_HORIZONS - 1) * data.spacing


def hub_of(scenario: Scenario, rows: Observations, fitted_rows: int) -> Hub | None:
    """Return what the hub's file needs, if it is asked for. With no places, the location is that of `where`."""
    if not scenario.forecast.hub:
        return None
    reference, weeks = _weeks_to_reference(scenario, rows.rows(slice(fitted_rows)))
    location = scenario.table.place or next((condition.value for condition in scenario.table.where), "all")
    return Hub(scenario.forecast.hub, location, Calendar(reference).written(0), weeks - 1)
