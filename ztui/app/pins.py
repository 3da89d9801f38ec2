"""Runs that are kept to compare with, and the table of what differs between them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ztui.analysis.peaks import parabolic_peak
from ztui.model.expressions import written
from ztui.model.model import Model
from ztui.model.text import counted, rounded
from ztui.results import Ensemble, Pin, Table, Trajectory
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table

_MOST_STATES = 8


def pin_of(name: str, scenario: Scenario, result: Trajectory | Ensemble) -> Pin:
    start = scenario.start()
    names = scenario.model.quantities if not scenario.model.grouped else (*scenario.model.adjustable, *scenario.values)
    inputs = {"model": scenario.model.name, **{each: rounded(start[each], 6) for each in names}}
    for setting in names_in_table(""):
        if scenario.engine.uses(setting):
            inputs.setdefault(setting, SETTINGS[setting].kind.written(scenario[setting]))
    inputs["events"] = "; ".join(
        event.label or f"{event.kind} {written(event.trigger)}" for event in scenario.all_events
    )
    if isinstance(result, Ensemble):
        return Pin(name, result.trace, result.rows, inputs, per_run=result.per_run, took_off=result.took_off)
    return Pin(name, result.trace, result.rows, inputs, result.outcome)


def comparison(pins: Sequence[Pin], model: Model) -> list[list[str]]:
    """Rows of cells: the runs' names, the inputs that differ, and then the results. A heading is a row of one cell."""
    names = dict.fromkeys(name for pin in pins for name in pin.inputs)
    inputs = [[name, *(pin.inputs.get(name) or "-" for pin in pins)] for name in names]
    differing = [row for row in inputs if len(set(row[1:])) > 1]
    settings = [["Settings"], *(differing or [["none differ", *[""] * len(pins)]])]
    results = [["Results"]]
    if any(pin.outcome for pin in pins):
        results.append(["outcome", *(pin.outcome or "-" for pin in pins)])
    if any(pin.per_run for pin in pins):
        results.append(["summary of", *(_summarised(pin) for pin in pins)])
    if any(pin.took_off is not None for pin in pins):
        results.append(["took off", *("-" if pin.took_off is None else f"{pin.took_off:.0%}" for pin in pins)])
    for name in model.cases[:2]:
        heights, times = zip(*(_peak(pin.trace, name) for pin in pins))
        results += _figure(f"peak {name}", f"peak({name})", pins, heights)
        results += _figure("  at t", f"peak_time({name})", pins, times)
    for name in model.compartments[:_MOST_STATES]:
        finals = [rounded(pin.trace[name][-1]) if name in pin.trace else "-" for pin in pins]
        results += _figure(f"final {name}", name, pins, finals)
    # So many settings differ between two models that they would push the results off the screen.
    body = results + settings if len(settings) > _MOST_STATES else settings + results
    return [["", *(pin.name for pin in pins)], *body]


def _summarised(pin: Pin) -> str:
    if not pin.per_run:
        return "one run" if pin.trace.keys() & pin.rows.keys() - {"t"} else "the mean curve"  # as 0.2.0 kept it
    return f"median of {counted(next(iter(pin.per_run.values())).runs, 'run')}"


def _figure(label: str, measure: str, pins: Sequence[Pin], of_curves: Sequence[str]) -> list[list[str]]:
    """Its row, and for ensembles one more with the interval. `of_curves` has the cell of each single run."""
    spreads = [pin.per_run.get(measure) for pin in pins]
    cells = [
        rounded(spread.median) if spread else "-" if pin.per_run else cell
        for pin, spread, cell in zip(pins, spreads, of_curves)
    ]
    intervals = [spread.interval if spread else "" for spread in spreads]
    return [[label, *cells], *([["  5-95%", *intervals]] if any(spreads) else [])]


def _peak(trace: Table, name: str) -> tuple[str, str]:
    if name not in trace:
        return "-", "-"
    index = int(np.nan_to_num(trace[name], nan=-np.inf).argmax())
    time, height = trace["t"][index], trace[name][index]
    if 0 < index < len(trace["t"]) - 1:
        time, height = parabolic_peak(trace["t"], trace[name], index, 1e-2)
    return rounded(height), rounded(time)


def together(pins: Sequence[Pin]) -> Table:
    """One table, with a column for the run. A column that a run lacks is empty there."""
    counts = [len(pin.rows["t"]) for pin in pins]
    names = dict.fromkeys(name for pin in pins for name in pin.rows)
    columns = {
        name: np.concatenate([pin.rows.get(name, np.full(count, np.nan)) for pin, count in zip(pins, counts)])
        for name in names
    }
    return {"run" + ("_" if "run" in names else ""): np.repeat([pin.name for pin in pins], counts), **columns}
