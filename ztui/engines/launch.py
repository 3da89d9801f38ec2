"""The table of engines, and the checks that a scenario must pass before one starts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from ztui.engines.agenda import MAX_FIRINGS, Engine, drive
from ztui.engines.euler import Euler
from ztui.engines.lsoda import Lsoda
from ztui.engines.runs import Runs, starting_values
from ztui.engines.system import system_of
from ztui.model.errors import InputError
from ztui.model.expressions import evaluate
from ztui.model.model_file import check_event_time
from ztui.model.scenario import Scenario
from ztui.results import Array

MAX_EULER_STEPS = 10**9

ENGINES: dict[str, Callable[[Runs, Scenario], Engine]] = {
    "ode": lambda runs, scenario: Lsoda(runs),
    "euler": lambda runs, scenario: Euler(runs, scenario["dt"]),
}


def check(scenario: Scenario) -> None:
    start = scenario.start()
    for event in scenario.all_events:
        if event.kind != "when":
            check_event_time(event.kind, time := evaluate(event.trigger, start))
            if event.kind == "every" and time * MAX_FIRINGS < scenario["t_end"]:
                raise InputError(f"an event every {time:g} would fire over {MAX_FIRINGS:,} times. Make it rarer.")
    if scenario["engine"] == "euler" and scenario["t_end"] / scenario["dt"] > MAX_EULER_STEPS:
        raise InputError(f"dt = {scenario['dt']:g} makes more than {MAX_EULER_STEPS:,} steps. Raise dt.")


def launch(
    scenario: Scenario, times: Array, varied: Mapping[str, Array] | None = None, count: int = 1
) -> tuple[Runs, Iterator[None]]:
    """Runs of the scenario, and the iterator that takes them to their end."""
    system = system_of(scenario.model, scenario.all_events, scenario["until"], scenario["engine"] == "ode")
    runs = Runs(system, *starting_values(scenario, varied or {}, count), times, scenario["t_end"])
    return runs, drive(runs, ENGINES[scenario["engine"]](runs, scenario))
