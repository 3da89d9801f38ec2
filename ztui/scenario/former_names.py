"""The attributes that a Scenario had in 0.2.0 and that now live elsewhere, so that users' scripts go on working."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ztui.scenario.paths import input_files, with_paths
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import row_spacing


def _time_and_date(scenario: Scenario, t: float) -> str:
    clock = scenario.clock
    return f"{clock.span(t)} ({clock.date(t)})" if clock.date(t) else clock.span(t)


FORMER_ATTRIBUTES: dict[str, Callable[[Scenario], object]] = {
    "inputs": input_files,
    "with_paths": lambda scenario: partial(with_paths, scenario),
    "time_label": lambda scenario: scenario.clock.label,
    "told_time": lambda scenario: partial(_time_and_date, scenario),
    "told_span": lambda scenario: scenario.clock.span,
    "told_row_spacing": row_spacing,
}


def former_attribute(scenario: Scenario, name: str) -> object:
    if name not in FORMER_ATTRIBUTES:
        raise AttributeError(f"'Scenario' object has no attribute '{name}'")
    return FORMER_ATTRIBUTES[name](scenario)
