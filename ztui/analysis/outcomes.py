"""Which of the model's named outcomes a run ends in."""

from __future__ import annotations

import numpy as np

from ztui.compiler.lowering import program_of
from ztui.engines.batch import Batch
from ztui.results import Array
from ztui.scenario.scenario import Scenario


def outcomes_of(scenario: Scenario, batch: Batch) -> Array:
    """For each run, the index of the first outcome that holds at its end, or -1."""
    model = batch.system.model
    values = program_of(model, *(test for _, test in model.outcomes))(batch.t, batch.y, batch.parameters)
    holds = np.vstack([np.abs(values) > 0, np.ones(len(batch), bool)])
    return np.where(holds[:-1].any(axis=0), holds.argmax(axis=0), -1)


def outcome_of(scenario: Scenario, batch: Batch) -> str:
    """The name of the first run's outcome, or an empty string."""
    index = outcomes_of(scenario, batch)[0]
    return scenario.model.outcomes[index][0] if index >= 0 else ""
