"""Sensitivities as bars."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ztui.charts.scales import LONGEST_NAME
from ztui.charts.spec import Axis, Backdrop, Chart, Page, Series
from ztui.model.text import shorten
from ztui.model.words import quantity_in_words
from ztui.results import Sensitivity
from ztui.scenario.scenario import Scenario

_LONGEST_MEASURE = 32
_NOISE = 1e-7  # of the longest bar: the solver's tolerance over the size of the step


def pages(scenario: Scenario, result: Sensitivity, backdrop: Backdrop) -> list[Page]:
    is_noise = np.abs(result.values) < _NOISE * np.nanmax(np.abs(result.values), initial=0)
    values = np.where(is_noise, 0.0, result.values)
    places = np.arange(len(values))
    low = np.nanmin([*values, 0])
    high = np.nanmax([*values, 0])
    room = 0.3 * (high - low or 1)  # for the numbers beside the bars
    if low < 0:
        low -= room
    asked = scenario.analyse.sensitivity
    measure = quantity_in_words(asked.expression, scenario.model, result.measure) if asked else result.measure
    if len(measure) > _LONGEST_MEASURE:
        measure = shorten(result.measure, _LONGEST_MEASURE)
    change = "% change" if result.baseline else "change"
    x = Axis(f"{change} in {measure} for +1%", limits=(low, high + room))
    is_rise = values >= 0
    rises = Series(values[is_rise], places[is_rise], colour=1, style="rows")
    falls = Series(values[~is_rise], places[~is_rise], colour=0, style="rows")
    return [Page("Sensitivity", (Chart(x, Axis(names=labels_of(scenario, result.parameters)), (rises, falls)),))]


def labels_of(scenario: Scenario, parameters: tuple[str, ...]) -> tuple[str, ...]:
    """Return each parameter's label, or its name where the label is too long for the axis or is another's too."""
    labels = [scenario.model.label(name) for name in parameters]
    counts = Counter(labels)
    return tuple(
        label if len(label) <= LONGEST_NAME and counts[label] == 1 else name for name, label in zip(parameters, labels)
    )
