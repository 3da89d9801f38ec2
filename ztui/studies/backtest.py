"""Forecasts from each of some past dates with only what was known then, and scores that against what happened."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ztui.execution.checkpoint import Checkpoint
from ztui.execution.processes import mapper
from ztui.execution.progress import ProgressTimer
from ztui.inference.baseline import baseline_quantiles
from ztui.inference.data.records import Records, records_of
from ztui.inference.predictive import LEVELS, weighted_interval_score
from ztui.model.calendar import DAY, UNITS
from ztui.model.errors import InputError
from ztui.results import Array, Backtest, Forecast, Note, NoteKind, Places, Result, Table
from ztui.results.forecast import HUB_HORIZONS, HUB_LEVELS, QUANTILES
from ztui.scenario.resources import Resources
from ztui.scenario.scenario import Scenario
from ztui.studies.forecast import forecast
from ztui.studies.places import attempted, scenarios_of_places
from ztui.studies.summaries import backtest as summaries

MAX_ORIGINS = 2000
_USUAL_ORIGINS = 10  # the latest, if no range is given
_TOLD_OTHERWISE = (NoteKind.NOT_CONVERGED, NoteKind.PLACES, NoteKind.REPORTING)  # or of one date alone
_SHOWN_LEVELS = [HUB_LEVELS.index(level) for level in LEVELS]


class _Forecasts(NamedTuple):
    """What was forecast from one origin.

    Each table has a place's rows: its place, horizon and time as the file would give it; and as [level, row] its
    quantiles and the baseline's.
    """

    tables: list[Table]
    failed: dict[str, str]  # why, by place
    is_converged: bool
    warnings: tuple[Note, ...]
    error: InputError | None


def backtest(scenario: Scenario) -> Iterator[Result]:
    """Yield the scores so far, and last those of all the origins."""
    scenario = scenario.with_settings(hold_out=0, seasons="", known_on="", hub="", reference_date="")
    column, known = _records_by_place(scenario)
    first = next(iter(known.values()))
    truth = {name: _values_of(records) for name, records in _truth(scenario, known).items()}
    origins = _origins(scenario, list(known.values()))
    spacing = _spacing(first.times)
    scenario = scenario.with_settings(horizon=scenario.fit.horizon or _usual_horizon(spacing, first))
    checkpoint = Checkpoint(scenario, len(origins), 0, uses_seed=True)
    done, forecasts = yield from checkpoint.resume([])
    alone = replace(scenario.seeded(), study="forecast", resources=Resources(1))
    calls = ((alone, first.axis.written(origin), origin, spacing) for origin in origins[done:].tolist())
    timer = ProgressTimer()

    def so_far(progress: float) -> Backtest | None:
        cells = _cells(origins, forecasts, truth, first)
        return _result(cells, truth, column, first, progress) if len(cells.get("wis", ())) else None

    with mapper(scenario.resources, is_long=len(origins) > 4) as mapped:
        for step in mapped.stream(_forecasts_from, calls):
            forecasts += step
            if step:
                checkpoint.update(len(forecasts), forecasts)
            yield from timer.report(min(len(forecasts) / len(origins), 0.999), so_far if step else lambda _: None)
    checkpoint.discard()
    dates = [first.axis.written(origin) for origin in origins]
    failures = {(date, place): why for date, made in zip(dates, forecasts) for place, why in made.failed.items()}
    result = so_far(1.0)
    if result is None:
        if forecasts[-1].error:
            raise forecasts[-1].error
        reason = next(iter(failures.values()), "The truth has no values for the rows that were forecast.")
        yield Result(failure=f"There is nothing to score. {reason}")
        return
    unconverged = [date for date, made in zip(dates, forecasts) if not made.is_converged]
    has_reports = bool(scenario.table.as_of)
    notes = [*summaries.of_backtest(result, dates, failures, unconverged, has_reports)]
    notes += [note.about(f"From {dates[-1]}") for note in forecasts[-1].warnings]
    yield replace(result, notes=tuple(notes))


def _records_by_place(scenario: Scenario) -> tuple[str, dict[str, Records]]:
    """Return the column of places, and the records of each place that has any. One place alone is named ""."""
    if not scenario.has_places:
        return "", {"": records_of(scenario)[0]}
    column, scenarios = scenarios_of_places(scenario)
    outcomes = {name: attempted(partial(records_of, one)) for name, one in scenarios.items()}
    records = {name: found[0] for name, found in outcomes.items() if not isinstance(found, InputError)}
    if not records:
        raise next(error for error in outcomes.values() if isinstance(error, InputError))
    return column, records


def _truth(scenario: Scenario, known: dict[str, Records]) -> dict[str, Records]:
    path = scenario.backtest.truth
    if not path:
        return known
    final = scenario.with_settings(data=path, observe=scenario["observe"][:1], noise="normal")
    has_reports = not isinstance(attempted(lambda: _records_by_place(final)), InputError)
    _, records = _records_by_place(final if has_reports else final.with_settings(as_of=""))
    if next(iter(records.values())).axis.is_date != next(iter(known.values())).axis.is_date:
        raise InputError(f"truth: {path} must give its time as the data do, both as dates or both as numbers.")
    return records


def _values_of(records: Records) -> Array:
    """Return the times and the values [2, row] of the first series, without its blanks."""
    is_known = ~np.isnan(records.values[0])
    if (np.diff(records.times) == 0).any():
        raise InputError(f"the time repeats in {records.file}. Give --by for places, or --as-of for dated reports.")
    return np.array([records.times, records.values[0]])[:, is_known]


def _spacing(times: Array) -> float:
    if len(times) < 2:
        raise InputError("a back-test needs more than one row.")
    return float(np.median(np.diff(times)))


def _rows_in_week(spacing: float, records: Records) -> int:
    return max(round(UNITS["week"] / spacing), 1) if records.axis.is_date and spacing >= DAY else 1


def _usual_horizon(spacing: float, records: Records) -> float:
    """Four weeks, or four rows if those are longer or there are no dates; with room for a long month."""
    return (HUB_HORIZONS * _rows_in_week(spacing, records) + 0.4) * spacing / records.axis.unit


def _origins(scenario: Scenario, places: list[Records]) -> Array:
    """Return the time of the first row that is forecast from each origin, in the file's units.

    With dated reports, it is the first row that falls on or after a date of report. Daily rows give one a week.
    """
    first = places[0]
    times = np.unique(np.concatenate([records.times for records in places]))
    spacing = _spacing(times)
    asked_at = origins = times[1:]
    if first.report_dates is not None:
        asked_at = np.unique(np.concatenate([records.report_dates for records in places]))
        rows = np.append(times, times[-1] + spacing * np.arange(1, (asked_at[-1] - times[-1]) / spacing + 2))
        origins = rows[np.searchsorted(rows, asked_at)]
    window = scenario.backtest.origins
    low = first.axis.read(window.first, "origins") if window and window.first else -np.inf
    high = first.axis.read(window.last, "origins") if window and window.last else np.inf
    is_asked = ((low <= origins) & (origins <= high)) | ((low <= asked_at) & (asked_at <= high))
    if not is_asked.any():
        span = f"{first.axis.written(origins[0])} to {first.axis.written(origins[-1])}"
        raise InputError(f"origins: {window} holds no date to forecast from. Those run from {span}.")
    picked = np.unique(origins[is_asked])
    if not (np.diff(picked) > 1.5 * spacing).all():
        picked = picked[:: _rows_in_week(spacing, first)]
    if len(picked) > MAX_ORIGINS:
        raise InputError(f"origins: there are {len(picked):,}; the limit is {MAX_ORIGINS:,}. Give a shorter range.")
    return picked if window else picked[picked <= times[-1]][-_USUAL_ORIGINS:]


def _forecasts_from(
    scenario: Scenario, date: str, origin: float, spacing: float
) -> Generator[Result, None, _Forecasts]:
    scenario = scenario.with_settings(known_on=date, quantiles=list(HUB_LEVELS), columns="t", paths=0, chance=())
    if not scenario.fit.data:
        scenario = _own_rows_before(scenario, origin)
    refusal = None
    try:
        for last in forecast(scenario):
            yield last
        _, records = _records_by_place(scenario)
    except InputError as error:
        refusal = error
        last = Result(failure=str(error))
    if isinstance(last, Places):
        results: dict[str, Result] = dict(last.results)
        failed = dict(last.failed)
    else:
        results = {"": last}
        failed = {"": last.failure} if last.failure else {}
    made = {name: result for name, result in results.items() if isinstance(result, Forecast) and not result.failure}
    tables = [_of_place(name, result, records[name], origin, spacing) for name, result in made.items()]
    warnings = tuple(note for note in last.notes if note.is_warning and note.kind not in _TOLD_OTHERWISE)
    return _Forecasts(tables, failed, all(result.fit.converged for result in made.values()), warnings, refusal)


def _own_rows_before(scenario: Scenario, origin: float) -> Scenario:
    is_known = np.array(scenario.data["t"]) < origin
    return replace(scenario, data={name: tuple(np.array(values)[is_known]) for name, values in scenario.data.items()})


def _of_place(name: str, result: Forecast, records: Records, origin: float, spacing: float) -> Table:
    times, values = _values_of(records)
    series = result.series[0]
    if result.dates is not None and records.axis.is_date:
        ahead = result.dates[result.fitted_rows :]
    else:
        last_row = np.flatnonzero(~np.isnan(series.observed))[-1]
        ahead = times[-1] + (result.t[result.fitted_rows :] - result.t[last_row]) * records.axis.unit
    horizons = np.rint((ahead - origin) / spacing).astype(int)
    is_ahead = horizons >= 0
    steps = np.rint((ahead - times[-1]) / spacing).astype(int).clip(1)
    changes = np.diff(values)[np.diff(times) < 1.5 * spacing]
    baseline = baseline_quantiles(changes, values[-1], steps, HUB_LEVELS)
    quantiles = np.array([*series.levels.values()])
    table = {"place": np.full(len(ahead), name), "horizon": horizons, "time": ahead}
    table |= {"quantiles": quantiles, "baseline": baseline}
    return {key: column[..., is_ahead] for key, column in table.items()}


def _cells(origins: Array, forecasts: list[_Forecasts], truth: dict[str, Array], records: Records) -> Table:
    """Return a row for each forecast whose truth is known. Times are from the first row of the `records`."""
    tables = []
    tolerance = 1e-3 * _spacing(records.times)
    for origin, made in zip(origins, forecasts):
        for own in made.tables:
            if not len(own["time"]) or not truth.get(own["place"][0], np.empty(0)).size:
                continue
            times, values = truth[own["place"][0]]
            rows = np.searchsorted(times, own["time"] - tolerance).clip(max=len(times) - 1)
            observed = values[rows]
            table = {"place": own["place"], "origin": np.full(len(rows), _model_time(origin, records))}
            table |= {"horizon": own["horizon"], "t": _model_time(own["time"], records), "observed": observed}
            table |= dict(zip(QUANTILES, own["quantiles"][_SHOWN_LEVELS]))
            table["wis"] = weighted_interval_score(observed, own["quantiles"], HUB_LEVELS)
            table["baseline_wis"] = weighted_interval_score(observed, own["baseline"], HUB_LEVELS)
            has_truth = np.abs(times[rows] - own["time"]) < tolerance
            tables.append({name: column[has_truth] for name, column in table.items()})
    return {name: np.concatenate([table[name] for table in tables]) for name in (tables[0] if tables else ())}


def _model_time(times: Array, records: Records) -> Array:
    """Return dates as the model's time since the first row. Numbers stay as the file gives them."""
    return (times - records.times[0]) / records.axis.unit if records.axis.is_date else times


def _result(cells: Table, truth: dict[str, Array], column: str, records: Records, progress: float) -> Backtest:
    return Backtest(
        cells=cells,
        truth={place: np.array([_model_time(times, records), values]) for place, (times, values) in truth.items()},
        column=column,
        series=records.series[0].column,
        calendar=(float(records.times[0]), records.axis.unit) if records.axis.is_date else None,
        progress=progress,
    )
