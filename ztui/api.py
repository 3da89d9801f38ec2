"""The Python interface. The commands go through `load` and `run` too.

A `target` is a preset, a built-in model, a path or a Scenario. Keywords set parameters, starting states and settings,
written as on the command line: `beta=0.01, t_end=50, x="alpha=0:1:100"`. So are `jobs` and `scheduler`.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ztui.io import targets
from ztui.model.errors import InputError
from ztui.model.parser import parse_number
from ztui.scenario.scenario import Resources, Scenario
from ztui.scenario.settings import SETTINGS

if TYPE_CHECKING:
    from ztui.results import Analysis, Course, Diagram, Fit, Forecast, Result, Seasons, Sensitivity, Sweep

Target = str | os.PathLike[str] | Scenario


class RunError(Exception):
    """A run could not finish. `result` holds what was done by then."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.failure


def load(target: Target, /, *, jobs: int = 0, scheduler: str = "", **values: object) -> Scenario:
    """The target's scenario with these values, and with a seed if it had none. Bad input raises InputError."""
    scenario = target if isinstance(target, Scenario) else targets.load(target)
    resources = Resources(jobs or scenario.resources.jobs, scheduler or scenario.resources.scheduler)
    values = with_implied_engine(values)
    # A model may have a state x, and x="k=0:1:3" is still the sweep's axis.
    settings = {name: value for name, value in values.items() if name in SETTINGS and not _is_number(value)}
    scenario = scenario.with_values({name: value for name, value in values.items() if name not in settings})
    scenario = scenario.with_settings(**settings)
    scenario.check_used(values)
    return replace(scenario.seeded().with_given(values), resources=resources)


def with_implied_engine(values: dict[str, object]) -> dict[str, object]:
    """A graph asks for the network engine, unless another is named."""
    return {"engine": "network", **values} if "graph" in values and not _is_number(values["graph"]) else values


def _is_number(value: object) -> bool:
    try:
        parse_number(value)
    except InputError:
        return False
    return True


def run(target: Target, /, *, watch: Callable[[Result], object] | None = None, **values: Any) -> Result:
    """The target's own study, whichever that is. `watch` is called with each partial result."""
    from ztui.studies.running import run_study  # NumPy is not needed for --help
    from ztui.studies.summaries.unused import of_unused_inputs

    scenario = load(target, **values)
    for result in run_study(scenario):
        if watch:
            watch(result)
    result = replace(result, scenario=scenario, notes=(*result.notes, *of_unused_inputs(scenario)))
    if result.failure:
        raise RunError(result)
    return result


def _as(study: str, target: Target, values: dict[str, Any]) -> Any:
    return run(replace(load(target), study=study), **values)


def simulate(target: Target, /, **values: Any) -> Course:
    """One run, or with `runs` the summary of many. `result["S"]` is a column.

    So that it is quick in a loop, the run is solved again by a second method only if `check` is given.
    """
    scenario = load(target)
    if "check" not in scenario.settings and "check" not in dict(scenario.model.settings):
        scenario = scenario.with_settings(check="off")
    return _as("simulate", scenario, values)


def sweep(target: Target, /, **values: Any) -> Sweep:
    """A `measure` along `x`, or over `x` and `y`. `result.values[row, column]` is its value at that y and x."""
    return _as("sweep", target, values)


def analyse(target: Target, /, **values: Any) -> Analysis | Sensitivity:
    """Equilibria, stability, R0 and a `threshold`; or, given a measure as `sensitivity`, the parameters ranked."""
    return _as("sensitivity" if values.get("sensitivity") else "analyse", target, values)


def bifurcate(target: Target, /, **values: Any) -> Diagram:
    """The `branches` of equilibria along `x="NAME=FROM:TO"`, their special points as `thresholds`, and the `cycles`."""
    scenario = load(target)
    return _as("bifurcate", scenario.with_settings(threshold="") if values.get("x") else scenario, values)


def fit(target: Target, /, **values: Any) -> Fit | Seasons:
    """The `free` values fitted to `data`. `result.estimates` sums them up, and `result.draws` holds the posterior."""
    return _as("fit", target, values)


def forecast(target: Target, /, **values: Any) -> Forecast:
    """A fit, carried forward over a `horizon` with its noise. `hold_out` scores it on the last rows."""
    return _as("forecast", target, values)


def save(path: str | os.PathLike[str], result: Result) -> list[Path]:
    """Write a .csv, .json, .png, .svg or .pdf, and the scenario that makes it again. Returns the files written."""
    from ztui.charts import saving

    if result.scenario is None:
        raise InputError("only a result that a study returned can be saved.")
    saved = saving.save(Path(path), result.scenario, result)
    if warning := saving.of_unknown_suffix(Path(path)):
        warnings.warn(warning, stacklevel=2)
    return saved
