"""The log's sentences on a sensitivity analysis."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ztui.model.words import quantity_in_words
from ztui.results import Note, NoteKind, Sensitivity, Worded
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import value_in_words


def of_sensitivity(scenario: Scenario, result: Sensitivity, was_stochastic: bool) -> Iterator[Note]:
    """Name the parameter that matters most, say what the bars mean, and whether the ODE stood in for another engine."""
    assert scenario.analyse.sensitivity
    expression = scenario.analyse.sensitivity.expression
    measure = re.sub("^the ", "The ", quantity_in_words(expression, scenario.model, "the measure"))
    if np.isfinite(result.values[0]) and result.values[0]:
        template = "{measure} depends most on {name}: {change:+.3g}" + ("%" if result.baseline else "") + " for +1%."
        name = Worded(result.parameters[0], scenario.model.label(result.parameters[0]))
        yield Note.answer(NoteKind.SENSITIVITY, template, measure=measure, name=name, change=result.values[0])
    if was_stochastic:
        message = "These are the ODE's sensitivities, since a stochastic run's noise would hide so small a change."
        yield Note.warning(NoteKind.METHOD, message)
    yield Note.detail(
        NoteKind.SENSITIVITY,
        "{measure} is {baseline}. The bars give its change, in {unit}, for a 1% rise in each parameter.",
        measure=measure,
        baseline=Worded(result.baseline, value_in_words(scenario, expression, result.baseline)),
        unit="percent" if result.baseline else "units, since it is zero",
    )
