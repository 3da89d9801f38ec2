"""The outcomes, peaks and final states of some runs, side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ztui.analysis.peaks import parabolic_peak
from ztui.model.calendar import Calendar
from ztui.model.model import Model
from ztui.model.text import counted, rounded
from ztui.results import Ensemble, Pin, Table, Trajectory

_MOST_STATES = 8


class _Peak(NamedTuple):
    height: float | None
    time: float | None


def pin_of_run(name: str, result: Trajectory | Ensemble, inputs: dict[str, str]) -> Pin:
    if isinstance(result, Ensemble):
        return Pin(name, result.trace, result.rows, inputs, per_run=result.per_run, took_off=result.took_off)
    return Pin(name, result.trace, result.rows, inputs, result.outcome)


def result_rows(pins: Sequence[Pin], model: Model, name_of: Callable[[str], str] = str) -> list[list[str]]:
    """Return rows that each have a label and then a cell for each pin. `name_of` words a state."""
    rows = []
    if any(pin.outcome for pin in pins):
        rows.append(["outcome", *(pin.outcome or "-" for pin in pins)])
    if any(pin.per_run for pin in pins):
        rows.append(["summary of", *(_what_is_summarised(pin) for pin in pins)])
    if any(pin.took_off is not None for pin in pins):
        rows.append(["took off", *("-" if pin.took_off is None else f"{pin.took_off:.0%}" for pin in pins)])
    for name in model.cases[:2]:
        peaks = [_peak(pin.trace, name) for pin in pins]
        rows += _measure_rows(f"peak {name_of(name)}", f"peak({name})", pins, [peak.height for peak in peaks])
        times = [peak.time for peak in peaks]
        rows += _measure_rows("  on" if model.calendar else "  at t", f"peak_time({name})", pins, times, model.calendar)
    for name in model.compartments[:_MOST_STATES]:
        finals = [pin.trace[name][-1] if name in pin.trace else None for pin in pins]
        rows += _measure_rows(f"final {name_of(name)}", name, pins, finals)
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
