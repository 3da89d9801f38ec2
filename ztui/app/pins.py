"""Runs that are pinned for comparison, and the table of what differs between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ztui.analysis.peaks import parabolic_peak
from ztui.model.calendar import Calendar
from ztui.model.expressions import written
from ztui.model.model import Model
from ztui.model.text import counted, rounded
from ztui.results import Ensemble, Pin, Table, Trajectory
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table
from ztui.scenario.wording import value_in_words

_MOST_STATES = 8
_MOST_SETTINGS_ABOVE_RESULTS = 8  # rows, with their heading


class _Peak(NamedTuple):
    height: float | None
    time: float | None


def pin_of(name: str, scenario: Scenario, result: Trajectory | Ensemble) -> Pin:
    """Return a pin of the result, which holds its curves and, as text, the inputs that gave them."""
    inputs = _inputs_as_text(scenario)
    if isinstance(result, Ensemble):
        return Pin(name, result.trace, result.rows, inputs, per_run=result.per_run, took_off=result.took_off)
    return Pin(name, result.trace, result.rows, inputs, result.outcome)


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
    results = [["Results"], *_result_rows(pins, model)]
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
