"""One measure at the scenario's own values, by which a lesson tells whether its task is done."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ztui.analysis.measures import MeasureEvaluator
from ztui.analysis.step_length import choose_step
from ztui.execution.progress import waiting_on
from ztui.results import Result, Sweep
from ztui.scenario.scenario import Scenario

_SAMPLES = 200


def measure(scenario: Scenario) -> Iterator[Result]:
    """Yield a `Sweep` of one cell and no axes. Its runs have the random numbers of the scenario's simulation."""
    draws = None
    if scenario.is_uncertain:
        from ztui.studies.uncertainty.draws import draws_of  # it needs SciPy

        draws = yield from draws_of(scenario, scenario.sample_count(_SAMPLES))
    step = yield from choose_step(scenario, {})
    evaluator = MeasureEvaluator(step.scenario, *scenario.sweep.measure, draws=draws)
    evaluator.check()
    values = (yield from waiting_on(evaluator.of({}, np.arange(1)))).values
    text = str(scenario.sweep.measure[0])
    yield Sweep(axes={}, is_log=(), measure=text, values=values, is_done=np.ones((1, 1), bool), failed=np.isnan(values))
