"""Runs and fits that are pinned for comparison, and the table of what differs between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ztui.app.form.setting_words import setting_in_words
from ztui.charts.run_table import pin_of_run, result_rows
from ztui.model.expressions import written
from ztui.model.model import Model
from ztui.model.text import counted, rounded
from ztui.results import Ensemble, Fit, Forecast, Loo, Pin, Result, Table, Trajectory
from ztui.results.loo import Difference, ranked_by_loo
from ztui.scenario.notations.fitting import is_weekday_ratio
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS, names_in_table
from ztui.scenario.wording import value_in_words

_OF_FITS = ("engine", "data", "observe", "window", "noise", "drift", "lag", "weekdays", "method")
_MOST_SETTINGS_ABOVE_RESULTS = 8  # rows, with their heading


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
    return pin_of_run(name, result, inputs)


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


def comparison(pins: Sequence[Pin], model: Model, name_of: Callable[[str], str] = str) -> list[list[str]]:
    """Return a table as rows of cells: the runs' names, the inputs that differ, and the results.

    A row has a label and then a cell for each pin. A heading is a row of one cell. `name_of` words a state.
    """
    header = ["", *(pin.name for pin in pins)]
    settings = [["Settings"], *_differing_inputs(pins)]
    results = [["Results"], *_fit_rows(pins)]
    if not all(pin.fitted for pin in pins):
        results += result_rows(pins, model, name_of)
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
