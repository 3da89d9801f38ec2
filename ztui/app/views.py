"""The views: each shows one study of the scenario in the form."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from ztui.model.errors import InputError
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS


@dataclass(frozen=True)
class View:
    name: str
    study: str
    settings: tuple[str, ...] = ()  # those that the form shows in this view, above the parameters


CHART = View("Chart", "simulate")
SWEEP = View("Sweep", "sweep", ("x", "y", "measure", "contour", "map", "lines", "at"))
FIT = View(
    "Fit",
    "fit",
    (
        *("data", "observe", "free", "noise", "method", "window", "seasons", "origin", "draws"),
        *(name for name, setting in SETTINGS.items() if setting.table == "table"),
    ),
)
MODEL = View("Model", "simulate")
VIEWS = (
    CHART,
    View("Phase", "phase", ("planes",)),
    SWEEP,
    View("Stability", "analyse", ("threshold", "at")),
    FIT,
    MODEL,
    View("Sensitivity", "sensitivity", ("sensitivity",)),
)


def with_a_question(scenario: Scenario) -> Scenario:
    """Give each view something to show from the start, where the scenario does not say what."""
    model, start = scenario.model, scenario.start()
    watched = max(model.cases, key=start.__getitem__)
    settings = {} if scenario["sensitivity"] else {"sensitivity": f"peak({watched})"}
    if not scenario["measure"]:
        settings["measure"] = f"peak({watched})"
    if not scenario["x"]:
        names = [name for name in (*model.parameter_names, *model.state_names) if start[name] > 0]
        count = 100 if not scenario.is_random else 30 if scenario["runs"] == 1 else 8
        for axis, name in zip("xy", names):
            low, high = (
                max(model.quantities[name].low, start[name] / 10),
                min(model.quantities[name].high, 2 * start[name]),
            )
            if low < high:
                settings[axis] = f"{name}={low:.10g}:{high:.10g}:{count}"
    with suppress(InputError):  # rounding has put an end outside the allowed range
        scenario = scenario.with_settings(**settings)
    return scenario


def view_of(study: str) -> View:
    return next(view for view in VIEWS if view.study == study)
