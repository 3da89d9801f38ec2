"""Which of the model's named outcomes a run ends in."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import Batch
from ztui.model.model import Model
from ztui.results import Array
from ztui.scenario.scenario import Scenario


@lru_cache(maxsize=16)
def _tests(model: Model) -> Program:
    return program_of(model, *(test for _, test in model.outcomes))


def outcomes_of(scenario: Scenario, batch: Batch) -> Array:
    """For each run, the index of the first outcome that holds at its end, or -1."""
    values = _tests(batch.system.model)(batch.t, batch.y, batch.parameters)
    holds = np.vstack([np.abs(values) > 0, np.ones(len(batch), bool)])  # argmax needs a row, even with no outcomes
    return np.where(holds[:-1].any(axis=0), holds.argmax(axis=0), -1)


def outcome_of(scenario: Scenario, batch: Batch) -> str:
    """The name of the first run's outcome, or an empty string."""
    values = _tests(batch.system.model)(batch.t[0], batch.y[:, 0], batch.parameters[:, 0]).tolist()
    for (name, _), value in zip(scenario.model.outcomes, values):
        if abs(value) > 0:
            return name
    return ""
