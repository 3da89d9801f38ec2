"""Sets a rival's model to the same data as a scenario's."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from ztui.model.calendar import seconds_in
from ztui.model.errors import InputError
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import names_in_table

_OF_THE_DATA = ("data", "origin", "window", "blanks", "noise", "lag", "weekdays", "known", "hold_out")
_OF_THE_METHOD = ("method", "draws", "seed", "check")


def rival_of(scenario: Scenario, target: Scenario) -> Scenario:
    """Return the `target` with the scenario's data, noise and method. Raises InputError if they do not suit it.

    A target that frees values of its own keeps its priors. A bare model takes the scenario's priors, drift and starting
    states, for the names that it has.
    """
    own_unit, its_unit = scenario.model.time_unit, target.model.time_unit
    if (
        scenario.fit.data and len({seconds_in(own_unit), seconds_in(its_unit)} - {None}) > 1
    ):  # a file's time is converted
        raise InputError(f"time is in {its_unit}, and priors and lags are in {own_unit}. Write both in one unit.")
    shared = [name for name in (*_OF_THE_DATA, *_OF_THE_METHOD, *names_in_table("table")) if scenario.has_setting(name)]
    rival = replace(target, data=scenario.data, study="fit", resources=scenario.resources, contents=scenario.contents)
    rival = rival.with_settings(**{name: scenario[name] for name in shared}, rivals=(), seasons="", stand_in="")
    if not target.fit.observe:
        rival = rival.with_settings(observe=scenario["observe"])
    if target.fit.free:
        return rival
    start = scenario.start()
    states = {name: start[name] for name in scenario.model.state_names if name in rival.model.state_names}
    rival = rival.with_values(states)
    for setting in ("free", "drift"):
        for item in scenario[setting]:
            with suppress(InputError):  # its model has no such name
                rival = rival.with_settings(**{setting: [*rival[setting], item]})
    return rival
