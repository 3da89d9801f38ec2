"""The data that a scenario is compared with, and what the model predicts for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ztui.engines.runs import Runs
from ztui.engines.system import program_of
from ztui.model.errors import InputError
from ztui.model.expressions import Name
from ztui.model.scenario import Scenario
from ztui.results import Array


@dataclass(frozen=True)
class Observations:
    t: Array
    names: tuple[str, ...]
    values: Array  # as [series, row], with NaN for a blank

    @cached_property
    def times(self) -> Array:
        return np.unique(self.t)

    def spanned(self, scenario: Scenario) -> Scenario:
        return scenario.with_settings(t_end=self.t.max(), until="")

    def squared_error(self, runs: Runs) -> Array:
        predicted = runs.evaluate_rows(program_of(runs.system.model, *map(Name, self.names)))
        errors = predicted[:, :, np.searchsorted(self.times, self.t)] - self.values[:, None, :]
        return np.where(np.isnan(self.values)[:, None, :], 0, errors**2).sum(axis=(0, 2))


def observations_of(scenario: Scenario) -> Observations:
    names = tuple(name for name in scenario.data if name != "t")
    if not names:
        raise InputError("there are no data to compare with. Add a [data] table to the scenario.")
    return Observations(np.array(scenario.data["t"]), names, np.array([scenario.data[name] for name in names]))
