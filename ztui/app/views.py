"""The views: each shows one study of the scenario in the form."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from ztui.model.errors import InputError
from ztui.model.groups import member_name
from ztui.model.model import Model
from ztui.results import Fit
from ztui.scenario.notations.basic import ParameterRange, SweepAxis
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS
from ztui.scenario.studies import MODEL_VIEW, STUDIES

_MOST_MEMBERS_OFFERED = 40
_MOST_ADOPTED_ROWS = 2000


@dataclass(frozen=True)
class View:
    """A tab of the app, and the study that it shows by default."""

    name: str
    study: str
    settings: tuple[str, ...] = ()  # those that the form shows in this view, above the parameters


MODEL = View(MODEL_VIEW, "simulate")
_STUDY_VIEWS = [View(study.view, name, study.settings) for name, study in STUDIES.items() if study.view]
VIEWS = (*_STUDY_VIEWS[:5], MODEL, *_STUDY_VIEWS[5:])  # in the order of their number keys


def view_of(study: str) -> View:
    """Return the view that shows the study of this name."""
    return next(view for view in VIEWS if view.study == (STUDIES[study].shown_in or study))


def view_named(name: str) -> View:
    return next(view for view in VIEWS if view.name == name)


CHART = view_of("simulate")
SWEEP = view_of("sweep")
STABILITY = view_of("analyse")
FIT = view_of("fit")
PLAN = view_of("optimise")
CLAIMS_STUDY = "verify"  # shown in a dialog, and in no view


def variable_names(model: Model) -> list[str]:
    """Return what can be swept or fitted: each value as a whole, and then the members of those that have few."""
    names = list(model.adjustable)
    for grouped in model.scales.values():
        if grouped.size <= _MOST_MEMBERS_OFFERED:
            names += grouped.members
    return names


def default_range(scenario: Scenario, name: str = "") -> ParameterRange | None:
    """Return the range from zero to twice a value, within its bounds, or None if that is empty.

    Without a name, it is the range of the first parameter.
    """
    model = scenario.model
    quantity = model.quantities[name or model.adjustable[0]]
    doubled = float(f"{2 * scenario.start()[quantity.name]:.3g}") or 1.0
    low, high = sorted([0.0, doubled])
    low = max(low, quantity.low)
    high = min(high, quantity.high)
    return ParameterRange(quantity.name, low, high) if low < high else None


def default_argument_axis(scenario: Scenario, name: str) -> SweepAxis:
    """Return a sweep's axis for an argument of the graph's generator, in steps that the generator allows."""
    graph = scenario.run.graph
    if name.endswith("rewire"):
        return SweepAxis(name, 0, 1, 11)
    if name.endswith("size"):
        largest = max(int(graph["degree"]) + 1, 2)
        return SweepAxis(name, 1, largest, largest)
    least_degree = max(dict(graph.arguments).get("size", 0) - 1, 2)
    least_even_degree = 2 * math.ceil(least_degree / 2)
    return SweepAxis(name, least_even_degree, least_even_degree + 18, 10)


def with_default_questions(scenario: Scenario) -> Scenario:
    """Return the scenario with a measure and axes where it gives none, so that every view has something to show."""
    start = scenario.start()
    main_case_state = max(scenario.model.cases, key=start.__getitem__)
    settings = {}
    if not scenario.analyse.sensitivity:
        settings["sensitivity"] = f"peak({main_case_state})"
    if scenario.study == "bifurcate":
        scenario = scenario.with_settings(threshold=str(scenario.bifurcation_range or ""), at=())
    if not scenario.sweep.measure:
        settings["measure"] = f"peak({main_case_state})"
    if not scenario.sweep.x:
        settings |= _default_axes(scenario, start)
    with suppress(InputError):  # rounding has put an end outside the allowed range
        scenario = scenario.with_settings(**settings)
    return scenario


def _default_axes(scenario: Scenario, start: Mapping[str, float]) -> dict[str, str]:
    """Return the settings `x` and `y`: the first two positive values, each from a tenth of itself to twice itself."""
    model = scenario.model
    if scenario.is_uncertain:
        count = 8 if scenario.is_random else 20
    elif not scenario.is_random:
        count = 100
    elif scenario.run.runs == 1:
        count = 30
    else:
        count = 8
    positive = [name for name in model.adjustable if start[name] > 0]
    names = positive or model.adjustable[:1]
    axes = {setting: default_axis(scenario, name, count) for setting, name in zip("xy", names)}
    return {setting: str(axis) for setting, axis in axes.items() if axis}


def default_axis(scenario: Scenario, name: str, count: int) -> SweepAxis | None:
    """Return a sweep's axis from a tenth of a value to twice it, within its bounds, or None if that is empty."""
    value = scenario.start()[name]
    if value <= 0:
        span = default_range(scenario, name)
        return SweepAxis(name, span.low, span.high, count) if span else None
    quantity = scenario.model.quantities[name]
    low, high = (float(f"{end:.10g}") for end in (max(quantity.low, value / 10), min(quantity.high, 2 * value)))
    return SweepAxis(name, low, high, count) if low < high else None


def broken_down(scenario: Scenario, opened: Scenario) -> Scenario:
    """Return the scenario showing the next total by group, or after the last the curves that it was opened with."""
    model = scenario.model
    choices: list[tuple[str, ...]] = []
    for curve in dict.fromkeys((*opened.chart.show, *model.cases, *model.compartments)):
        choices += [(breakdown,) for breakdown in _breakdowns(model, curve)]
    choices.append(opened.chart.show)
    next_index = 0
    if scenario.chart.show in choices:
        next_index = (choices.index(scenario.chart.show) + 1) % len(choices)
    return scenario.with_settings(show=choices[next_index])


def _breakdowns(model: Model, curve: str) -> list[str]:
    """Return the curve split by each of its groups in turn: "I[age,*]" and "I[*,place]" for "I"."""
    incidence = re.match(r"incidence\s*\(\s*(\w+)\s*[,)]", curve)
    start, end = incidence.span(1) if incidence else (0, len(curve))
    total = curve[start:end]
    if total not in model.grouped:
        return []
    groups = model.grouped[total].groups
    breakdowns = []
    for position, group in enumerate(groups):
        indices = ["*"] * len(groups)
        indices[position] = group.name
        breakdowns.append(curve[:start] + member_name(total, tuple(indices)) + curve[end:])
    return breakdowns


def with_questions_of(original: Scenario, copy: Scenario) -> Scenario:
    """Return a copied model with the original's data and study settings, where they still suit it.

    The text of a copy holds only the run's settings, so the others would be lost.
    """
    for name in original.settings.keys() - copy.settings.keys() - dict(copy.model.settings).keys():
        if SETTINGS[name].table:
            with suppress(InputError):
                copy = copy.with_settings(**{name: original[name]})
    data_still_suit = original.data.keys() <= set(copy.model.names)
    return replace(copy, data=original.data if data_still_suit else {})


def best_values(scenario: Scenario, fit: Fit) -> dict[str, float]:
    """Return the fit's best estimates of the model's own values, without those of the noise or the reporting."""
    return {name: estimate.best for name, estimate in fit.estimates.items() if name in scenario.model.quantities}


def with_best_fit(scenario: Scenario, fit: Fit) -> Scenario:
    """Return the scenario with the fit's best values in the form, and the fitted data in the chart."""
    if scenario.fit.data:
        t = fit.series[0].t
        drawn = {series.name: series.observed for series in fit.series if series.label in scenario.model.curve_names}
        stride = len(t) // _MOST_ADOPTED_ROWS + 1
        data = {name: tuple(column[::stride].tolist()) for name, column in {"t": t, **drawn}.items()}
        scenario = replace(scenario, data=data if drawn else {}).with_settings(t_end=t[-1])
    return scenario.with_values(best_values(scenario, fit))
