"""Lays out the rows of a forecast: those of the data, and blank ones at the same spacing as far as the horizon."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ztui.inference.data.observations import Observations, snapped
from ztui.io.tables.periods import LENGTHS
from ztui.model.calendar import DAY
from ztui.model.errors import InputError
from ztui.model.text import rounded
from ztui.results import Array

MAX_ROWS_AHEAD = 10_000
_FEWEST_ROWS_AHEAD = 4  # by default


def with_rows_ahead(fitted: Observations, horizon: float | None) -> Observations:
    """Return the fitted rows, those that were held out, and blank ones up to `horizon` after the last fitted row."""
    rows = _with_held_out(fitted)
    ahead = _times_ahead(fitted, rows, horizon)
    all_t = np.append(rows.t, ahead)
    previous_t = all_t[len(rows.t) - 1 : -1]
    starts_ahead = [previous_t if length is None else ahead - length for length in fitted.own_lengths]
    padding = ((0, 0), (0, len(ahead)))
    trials = np.pad(rows.trials, padding)
    usual_trials = np.array([_median_trials(of_series) for of_series in rows.trials])
    return replace(
        rows,
        t=all_t,
        starts=snapped(np.hstack([rows.starts, starts_ahead]).clip(0), all_t),
        values=np.pad(rows.values, padding, constant_values=np.nan),
        trials=np.where(trials > 0, trials, usual_trials[:, None]),
    )


def _with_held_out(fitted: Observations) -> Observations:
    later = fitted.held_out
    if not later:
        return fitted
    return replace(
        fitted,
        t=np.hstack([fitted.t, later.t]),
        values=np.hstack([fitted.values, later.values]),
        trials=np.hstack([fitted.trials, later.trials]),
        starts=np.hstack([fitted.starts, later.starts]),
    )


def _median_trials(trials: Array) -> float:
    given = trials[trials > 0]
    return np.rint(np.median(given)) if given.size else np.nan


def _times_ahead(fitted: Observations, rows: Observations, horizon: float | None) -> Array:
    """Return the times of the blank rows. There is at least one, unless rows were held out."""
    t = rows.t
    spacing = rows.spacing
    last_length = t[-1] - rows.starts[:, -1].max()
    if rows.period and not 2 / 3 < last_length / spacing < 3 / 2:  # the periods have changed their length
        spacing = last_length
    fewest = 0 if fitted.held_out else 1
    if horizon is None and fitted.held_out:
        horizon = 0.0
    elif horizon is None:
        horizon = max((t[-1] - t[0]) / 4, _FEWEST_ROWS_AHEAD * spacing)
        fewest = _FEWEST_ROWS_AHEAD  # since months and years differ in length
    end = fitted.t[-1] + horizon
    count = (end - t[-1]) / spacing
    if count > MAX_ROWS_AHEAD:
        limit = f"the limit is {MAX_ROWS_AHEAD:,}, which is a horizon of {rounded(MAX_ROWS_AHEAD * spacing)}"
        raise InputError(f"--horizon {rounded(horizon)} would make {rounded(count)} rows; {limit}.")
    steps = np.arange(1, max(count, 0) + 2)
    ahead = _by_months(rows, spacing, steps)
    if ahead is None:
        ahead = t[-1] + spacing * steps
    return ahead[(ahead <= end + 1e-9 * spacing) | (steps <= fewest)]


def _by_months(rows: Observations, spacing: float, steps: Array) -> Array | None:
    """Return the times of further rows, if the rows so far are the first or the last days of months."""
    if not rows.calendar or spacing * rows.calendar.unit <= 27 * DAY:
        return None
    start, unit = rows.calendar.start, rows.calendar.unit
    for shift in (0, DAY):
        moments = np.rint(start + rows.t * unit + shift).astype("datetime64[s]")
        months = moments.astype("datetime64[M]")
        if (moments == months).all():
            later = months[-1] + (steps * round(spacing * unit / LENGTHS["month"])).astype(int)
            return (later.astype("datetime64[s]").astype(float) - shift - start) / unit
    return None


def dates_of(rows: Observations) -> Array | None:
    """Return each row's date in seconds from 1970, as the file would give it: by the same day of each period."""
    if not rows.calendar:
        return None
    t = rows.starts.max(axis=0) if rows.date_lead is None else rows.t
    return np.rint(rows.calendar.start + t * rows.calendar.unit) - (rows.date_lead or 0)
