"""The views: each shows one study of the scenario in the form."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

from ztui.model.errors import InputError
from ztui.model.groups import member_name
from ztui.model.model import Model
from ztui.results import Fit
from ztui.scenario.notations import ParameterRange, SweepAxis
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS
from ztui.scenario.studies import STUDIES

_MOST_MEMBERS_OFFERED = 40
_MOST_ADOPTED_ROWS = 2000


@dataclass(frozen=True)
class View:
    name: str
    study: str
    settings: tuple[str, ...] = ()  # those that the form shows in this view, above the parameters


MODEL = View("Model", "simulate")
_STUDY_VIEWS = [View(study.view, name, study.settings) for name, study in STUDIES.items() if study.view]
VIEWS = (*_STUDY_VIEWS[:5], MODEL, *_STUDY_VIEWS[5:])  # in the order of their number keys


def view_of(study: str) -> View:
    return next(view for view in VIEWS if view.study == (STUDIES[study].shown_in or study))


CHART, SWEEP, STABILITY, FIT = map(view_of, ("simulate", "sweep", "analyse", "fit"))


def variable_names(model: Model) -> list[str]:
    """What can be swept or fitted: each value as a whole, and then the members of those that have few."""
    members = (name for each in model.scales.values() if each.size <= _MOST_MEMBERS_OFFERED for name in each.members)
    return [*model.adjustable, *members]


def default_range(scenario: Scenario, name: str = "") -> ParameterRange | None:
    """From zero to twice the value, within its bounds. Without a name, it is that of the first parameter."""
    model = scenario.model
    quantity = model.quantities[name or model.adjustable[0]]
    ends = sorted([0.0, float(f"{2 * scenario.start()[quantity.name]:.3g}") or 1.0])
    low, high = max(ends[0], quantity.low), min(ends[1], quantity.high)
    return ParameterRange(quantity.name, low, high) if low < high else None


def default_argument_axis(scenario: Scenario, name: str) -> SweepAxis:
    """For an argument of the graph's generator, in steps that it allows."""
    graph = scenario.run.graph
    if name.endswith("rewire"):
        return SweepAxis(name, 0, 1, 11)
    if name.endswith("size"):
        return SweepAxis(name, 1, (most := max(int(graph["degree"]) + 1, 2)), most)
    low = 2 * math.ceil(max(dict(graph.arguments).get("size", 0) - 1, 2) / 2)
    return SweepAxis(name, low, low + 18, 10)


def with_default_questions(scenario: Scenario) -> Scenario:
    """Give each view something to show from the start, where the scenario does not say what."""
    model, start = scenario.model, scenario.start()
    watched = max(model.cases, key=start.__getitem__)
    settings = {} if scenario.analyse.sensitivity else {"sensitivity": f"peak({watched})"}
    if scenario.study == "bifurcate":
        scenario = scenario.with_settings(threshold=str(scenario.bifurcation_range or ""), at=())
    if not scenario.sweep.measure:
        settings["measure"] = f"peak({watched})"
    if not scenario.sweep.x:
        names = [name for name in model.adjustable if start[name] > 0]
        count = 100 if not scenario.is_random else 30 if scenario.run.runs == 1 else 8
        for axis, name in zip("xy", names):
            low = max(model.quantities[name].low, start[name] / 10)
            high = min(model.quantities[name].high, 2 * start[name])
            if low < high:
                settings[axis] = f"{name}={low:.10g}:{high:.10g}:{count}"
    with suppress(InputError):  # rounding has put an end outside the allowed range
        scenario = scenario.with_settings(**settings)
    return scenario


def broken_down(scenario: Scenario, opened: Scenario) -> Scenario:
    """Show the members of the next total, a group at a time, and after the last what was shown at first."""
    model, choices = scenario.model, list[tuple[str, ...]]()
    for name in dict.fromkeys((*opened.chart.show, *model.cases, *model.compartments)):
        total = found[1] if (found := re.match(r"incidence\s*\(\s*(\w+)\s*[,)]", name)) else name
        groups = model.grouped[total].groups if total in model.grouped else ()
        for place, group in enumerate(groups):
            indexed = member_name(total, tuple(group.name if other == place else "*" for other in range(len(groups))))
            choices.append((f"{name[: found.start(1)]}{indexed}{name[found.end(1) :]}" if found else indexed,))
    choices.append(opened.chart.show)
    now = scenario.chart.show
    return scenario.with_settings(show=choices[(choices.index(now) + 1) % len(choices) if now in choices else 0])


def with_questions_of(original: Scenario, copy: Scenario) -> Scenario:
    """A copy of a model holds only the run's settings, so it takes the original's others where they still suit it."""
    for name in original.settings.keys() - copy.settings.keys() - dict(copy.model.settings).keys():
        if SETTINGS[name].table:
            with suppress(InputError):
                copy = copy.with_settings(**{name: original[name]})
    return replace(copy, data=original.data if original.data.keys() <= {*copy.model.names} else {})


def with_best_fit(scenario: Scenario, fit: Fit) -> tuple[Scenario, list[str]]:
    """With the fit's best values in the form, and its data in the chart; and the names of those values."""
    best = {name: each.best for name, each in fit.estimates.items() if name in scenario.model.quantities}
    if scenario.fit.data:
        t = fit.series[0].t
        drawn = {each.name: each.observed for each in fit.series if each.label in scenario.model.curve_names}
        stride = len(t) // _MOST_ADOPTED_ROWS + 1
        data = {name: tuple(column[::stride].tolist()) for name, column in {"t": t, **drawn}.items()}
        scenario = replace(scenario, data=data if drawn else {}).with_settings(t_end=t[-1])
    return scenario.with_values(best), list(best)
