"""Runs and fits that are pinned for comparison, and the table of what differs between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ztui.analysis.peaks import parabolic_peak
from ztui.app.form.setting_words import setting_in_words
from ztui.model.calendar import Calendar
from ztui.model.expressions import written
from ztui.model.model import Model
from ztui.model.text import counted, rounded
from ztui.results import Ensemble, Fit, Forecast, Loo, Pin, Result, Table, Trajectory
from ztui.results.loo import Difference, ranked_by_loo
from ztui.scenario.fitting import is_weekday_ratio
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table
from ztui.scenario.wording import value_in_words

_MOST_STATES = 8
_OF_FITS = ("engine", "data", "observe", "window", "noise", "drift", "lag", "weekdays", "method")
_MOST_SETTINGS_ABOVE_RESULTS = 8  # rows, with their heading


class _Peak(NamedTuple):
    height: float | None
    time: float | None


def pinned_part(result: Result) -> Trajectory | Ensemble | Fit | None:
    """Return what would be pinned of a result, or None if it cannot be."""
    if isinstance(result, Forecast):
        result = result.fit
    if isinstance(result, Fit):
        return result if result.progress == 1 else None
    return result if isinstance(result, Trajectory | Ensemble) else None


def is_pin_of(pin: Pin, result: Trajectory | Ensemble | Fit) -> bool:
    if isinstance(result, Fit):
        return pin.rows.get(result.series[0].label) is result.series[0].best
    return pin.rows is result.rows


def pin_of(name: str, scenario: Scenario, result: Trajectory | Ensemble | Fit) -> Pin:
    """Return a pin of the result, which holds its curves and, as text, the inputs that gave them."""
    inputs = _inputs_as_text(scenario)
    if isinstance(result, Fit):
        return _pin_of_fit(name, scenario, result, inputs)
    if isinstance(result, Ensemble):
        return Pin(name, result.trace, result.rows, inputs, per_run=result.per_run, took_off=result.took_off)
    return Pin(name, result.trace, result.rows, inputs, result.outcome)


def _pin_of_fit(name: str, scenario: Scenario, fit: Fit, inputs: dict[str, str]) -> Pin:
    inputs = {key: text for key, text in inputs.items() if key == "model" or key in scenario.model.quantities}
    inputs |= dict.fromkeys(inputs.keys() & fit.estimates.keys(), "fitted")
    for setting in _OF_FITS:
        inputs.setdefault(
            setting, setting_in_words(scenario, setting) or SETTINGS[setting].kind.written(scenario[setting])
        )
    fitted = {"converged": "yes" if fit.converged else "no", "RMS error": rounded(fit.rmse, 3)}
    if fit.now:
        fitted["Rt now"] = rounded(fit.now.Rt.median, 3)
    for value_name, estimate in fit.estimates.items():
        if not is_weekday_ratio(value_name, scenario.model):
            fitted[value_name] = value_in_words(scenario, value_name, estimate.median, 3)
    first = fit.series[0]
    rows = {"t": first.curve_t, first.label: first.best}
    return Pin(name, {"t": first.curve_t}, rows, inputs, fitted=fitted, loo=fit.loo)


def _inputs_as_text(scenario: Scenario) -> dict[str, str]:
    model = scenario.model
    start = scenario.start()
    names = (*model.adjustable, *scenario.values) if model.grouped else model.quantities
    inputs = {"model": model.name}
    for name in names:
        inputs[name] = value_in_words(scenario, name, start[name], 6)
    for setting in names_in_table(""):
        if scenario.engine.uses(setting):
            inputs.setdefault(setting, SETTINGS[setting].kind.written(scenario[setting]))
    events = [event.label or f"{event.kind} {written(event.trigger)}" for event in scenario.all_events]
    inputs["events"] = "; ".join(events)
    return inputs


def comparison(pins: Sequence[Pin], model: Model) -> list[list[str]]:
    """Return a table as rows of cells: the runs' names, the inputs that differ, and the results.

    A row has a label and then a cell for each pin. A heading is a row of one cell.
    """
    header = ["", *(pin.name for pin in pins)]
    settings = [["Settings"], *_differing_inputs(pins)]
    results = [["Results"], *_fit_rows(pins)]
    if not all(pin.fitted for pin in pins):
        results += _result_rows(pins, model)
    if len(settings) > _MOST_SETTINGS_ABOVE_RESULTS:  # as between two models; they would push the results off screen
        return [header, *results, *settings]
    return [header, *settings, *results]


def _differing_inputs(pins: Sequence[Pin]) -> list[list[str]]:
    rows = []
    for name in dict.fromkeys(name for pin in pins for name in pin.inputs):
        cells = [pin.inputs.get(name) or "-" for pin in pins]
        if len(set(cells)) > 1:
            rows.append([name, *cells])
    return rows or [["none differ"] + [""] * len(pins)]


def _fit_rows(pins: Sequence[Pin]) -> list[list[str]]:
    """Return the rows of any fits: their leave-one-out scores, how far each is below the best, and their estimates."""
    rows = []
    if any(pin.loo for pin in pins):
        differences = dict(ranked_by_loo({pin.name: pin.loo for pin in pins}))
        scores, gaps, doubts = zip(*(_loo_cells(pin.loo, differences[pin.name]) for pin in pins))
        rows += [["loo", *scores], ["  below the best", *gaps]]
        if any(doubts):
            rows.append(["  rough at", *doubts])
    for name in dict.fromkeys(name for pin in pins for name in pin.fitted):
        rows.append([name, *(pin.fitted.get(name, "-") for pin in pins)])
    return rows


def _loo_cells(loo: Loo | None, difference: Difference | None) -> tuple[str, str, str]:
    if not loo:
        return "-", "-", ""
    doubt = counted(loo.rough_values, "value") if loo.rough_values else ""
    return f"{loo.elpd_loo:.1f} ± {loo.se:.1f}", difference.in_words if difference else "other data", doubt


def _result_rows(pins: Sequence[Pin], model: Model) -> list[list[str]]:
    rows = []
    if any(pin.outcome for pin in pins):
        rows.append(["outcome", *(pin.outcome or "-" for pin in pins)])
    if any(pin.per_run for pin in pins):
        rows.append(["summary of", *(_what_is_summarised(pin) for pin in pins)])
    if any(pin.took_off is not None for pin in pins):
        rows.append(["took off", *("-" if pin.took_off is None else f"{pin.took_off:.0%}" for pin in pins)])
    for name in model.cases[:2]:
        peaks = [_peak(pin.trace, name) for pin in pins]
        rows += _measure_rows(f"peak {name}", f"peak({name})", pins, [peak.height for peak in peaks])
        times = [peak.time for peak in peaks]
        rows += _measure_rows("  on" if model.calendar else "  at t", f"peak_time({name})", pins, times, model.calendar)
    for name in model.compartments[:_MOST_STATES]:
        finals = [pin.trace[name][-1] if name in pin.trace else None for pin in pins]
        rows += _measure_rows(f"final {name}", name, pins, finals)
    return rows


def _what_is_summarised(pin: Pin) -> str:
    if pin.per_run:
        spread = next(iter(pin.per_run.values()))
        return f"median of {counted(spread.runs, 'run')}"
    if pin.trace.keys() & (pin.rows.keys() - {"t"}):
        return "one run"
    return "the mean curve"  # an ensemble, as 0.2.0 stored it


def _measure_rows(
    label: str, measure: str, pins: Sequence[Pin], of_single_runs: Sequence[float | None], dates: Calendar | None = None
) -> list[list[str]]:
    """Return a measure's row, and if any pin is an ensemble a second row with the intervals.

    With `dates`, the measure is a time on that calendar.
    """
    in_words = dates.written if dates else rounded
    cells = []
    intervals = []
    for pin, value in zip(pins, of_single_runs):
        spread = pin.per_run.get(measure)
        if pin.per_run:
            value = spread.median if spread else None
        cells.append("-" if value is None else in_words(value))
        if spread and dates:
            intervals.append(f"{in_words(spread.q05)} to {in_words(spread.q95)}")
        else:
            intervals.append(spread.interval if spread else "")
    return [[label, *cells], ["  5-95%", *intervals]] if any(intervals) else [[label, *cells]]


def _peak(trace: Table, name: str) -> _Peak:
    if name not in trace:
        return _Peak(None, None)
    index = int(np.nan_to_num(trace[name], nan=-np.inf).argmax())
    time, height = trace["t"][index], trace[name][index]
    if 0 < index < len(trace["t"]) - 1:
        time, height = parabolic_peak(trace["t"], trace[name], index, 1e-2)
    return _Peak(height, time)


def together(pins: Sequence[Pin]) -> Table:
    """Return the pins' rows as one table, whose first column names the run. A column that a run lacks is NaN there."""
    counts = [len(pin.rows["t"]) for pin in pins]
    names = dict.fromkeys(name for pin in pins for name in pin.rows)
    run_column = "run_" if "run" in names else "run"
    table = {run_column: np.repeat([pin.name for pin in pins], counts)}
    for name in names:
        parts = [pin.rows.get(name, np.full(count, np.nan)) for pin, count in zip(pins, counts)]
        table[name] = np.concatenate(parts)
    return table
