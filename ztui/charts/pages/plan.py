"""The best plan beside doing nothing, its values, the trade-off between two aims, and the aim around each value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ztui.charts.colours import curve_colours
from ztui.charts.pages.trajectory import time_axis
from ztui.charts.prose import table_lines
from ztui.charts.spec import NEUTRAL, Axis, Backdrop, Chart, Page, Series, Track
from ztui.model.expressions import Call, Name, evaluate, names_in
from ztui.model.text import shorten
from ztui.model.words import quantity_in_words
from ztui.results import Ensemble, Plan, Trajectory
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.scenario.schedules import schedules_of, with_points_as_parameters
from ztui.scenario.wording import calendar_of, choice_in_words, value_in_words

_MOST_PROFILES = 6
_MOST_SCHEDULES = 6
_LONGEST_LABEL = 24


def pages(scenario: Scenario, result: Plan, backdrop: Backdrop) -> list[Page]:
    named = with_points_as_parameters(scenario)  # for the labels of a schedule's points
    all_pages = [_trade_off(scenario, result)] if result.has_trade_off else []
    if result.course:
        all_pages.append(Page("Plan", (_courses(scenario, result, result.course),), in_figure=True))
    all_pages.append(Page("Values", text=tuple(_table(named, result))))
    if result.profiles:
        all_pages.append(_profiles(named, result))
    return all_pages


def _words(scenario: Scenario, measure: Measure) -> str:
    words = quantity_in_words(measure.expression, scenario.model, str(measure))
    return shorten(words.removeprefix("the "), _LONGEST_LABEL)


def _courses(scenario: Scenario, result: Plan, course: Trajectory | Ensemble) -> Chart:
    """Return a panel for each curve that the plan is about, and one for its schedules."""
    names = [name for name in result.curves if name in course.trace]
    names = [name for name in names if name not in result.schedules] or names  # those have a panel already
    panels = [_panel(scenario, result, course, name, has_legend=name == names[0]) for name in names]
    x = time_axis(scenario, scenario.run.t_end)
    if result.schedules:
        panels.append(Chart(x, Axis(from_zero=True), tuple(_schedules(scenario, result))))
    marks = getattr(course, "event_times", np.empty(0)) / scenario.chart.time_scale
    return replace(panels[0], x=x, marks=tuple(marks), below=tuple(panels[1:]))


def _panel(scenario: Scenario, result: Plan, course: Trajectory | Ensemble, name: str, has_legend: bool) -> Chart:
    scale = scenario.chart.time_scale
    colour = curve_colours(scenario.with_settings(show=result.curves))[name]
    label = scenario.model.label(name).removesuffix("()")
    series = [Series(course.trace["t"] / scale, course.trace[name], label, colour, curve=name)]
    if isinstance(course, Ensemble):
        low, high = course[f"{name}_q05"], course[f"{name}_q95"]
        band_label = "5-95%" if has_legend else ""
        series.append(Series(course["t"] / scale, low, band_label, colour, "band", high))
    if result.baseline:
        trace = result.baseline.trace
        series.append(Series(trace["t"] / scale, trace[name], result.baseline_name * has_legend, NEUTRAL, "faint"))
    y = Axis(log=scenario.chart.log, decades=scenario.chart.decades, from_zero=True, quantity=label)
    return Chart(Axis(), replace(y, level=_limit_on(scenario, name)), tuple(series))


def _limit_on(scenario: Scenario, curve: str) -> float | None:
    """Return the level that some constraint keeps the curve's peak below, or its trough above."""
    start = scenario.start()
    for constraint in scenario.plan.subject_to:
        match constraint.expression:
            case Call("<" | "<=" | ">" | ">=", (Call("peak" | "trough", (Name(name),)), level)):
                is_constant = not isinstance(level, Call) and names_in(level) <= set(scenario.model.parameter_names)
                if name == curve and is_constant:
                    return evaluate(level, start)
    return None


def _schedules(scenario: Scenario, result: Plan) -> list[Series]:
    series = []
    for colour, given in enumerate(schedules_of(scenario)[:_MOST_SCHEDULES], 2):
        values = result.schedules[given.name]["value"]
        t = np.array([0, *given.times, scenario.run.t_end]).clip(0, scenario.run.t_end)
        heights = np.array([values[0], *values, values[-1]])
        if given.interpolation == "step":
            t = t.repeat(2)[1:]
            heights = heights.repeat(2)[:-1]
        series.append(Series(t / scenario.chart.time_scale, heights, scenario.model.label(given.name), colour))
    return series


def _table(scenario: Scenario, result: Plan) -> list[str]:
    rows = [["Value", "best", ""]]
    for name, value in result.best.items():
        remark = {"low": "at its lowest", "high": "at its highest"}.get(result.on_bounds.get(name, ""), "")
        if name in result.flat:
            remark = " to ".join(value_in_words(scenario, name, end, 3) for end in result.flat[name]) + " does as well"
        rows.append(
            [shorten(scenario.model.label(name), _LONGEST_LABEL), choice_in_words(scenario, name, value), remark]
        )
    lines = table_lines(rows)
    if result.limits:
        limits = [["Limit", ""]]
        for text, limit in result.limits.items():
            state = "binds" if limit.binds else "does not bind"
            limits.append([shorten(text, 36), state if limit.holds else "is broken"])
        lines += ["", *table_lines(limits)]
    return lines


def _trade_off(scenario: Scenario, result: Plan) -> Page:
    first, second = scenario.plan.aims
    x, y = (result.trade_off[text] for text in result.aims)
    chosen_x, chosen_y = np.array([list(result.aims.values())]).T
    series = (
        Series(x[np.argsort(x)], y[np.argsort(x)], "best plans", 0),
        Series(x, y, "", 0, "points", glyph="•"),
        Series(chosen_x, chosen_y, "most even", 1, "points", glyph="×"),
    )
    x_axis = Axis(_words(scenario, first), calendar=calendar_of(scenario, first.expression))
    y_axis = Axis(_words(scenario, second), calendar=calendar_of(scenario, second.expression))
    values = {name: result.trade_off[name] for name in result.best}
    captions = tuple(
        ", ".join(f"{name} {value_in_words(scenario, name, column[row], 3)}" for name, column in values.items())
        for row in range(len(x))
    )
    return Page("Trade-off", (Chart(x_axis, y_axis, series, tracks=(Track(x, y, captions, values),)),), in_figure=True)


def _profiles(scenario: Scenario, result: Plan) -> Page:
    charts = []
    for name, profile in list(result.profiles.items())[:_MOST_PROFILES]:
        x = profile["value"]
        aim = profile["aim"]
        series = (
            Series(x, aim, "", NEUTRAL, "faint"),
            Series(x, np.where(profile["feasible"], aim, np.nan), "", 0),
        )
        label = shorten(scenario.model.label(name), _LONGEST_LABEL)
        x_axis = Axis(label, limits=(float(x[0]), float(x[-1])), calendar=calendar_of(scenario, name))
        charts.append(Chart(x_axis, Axis(), series, marks=(result.best[name],), marks_label="best"))
    caption = f"{_words(scenario, scenario.plan.aims[0])}, as one value changes."
    if result.limits:
        caption += " Faint parts break a limit."
    return Page("Each value", tuple(charts), (f"The aim, {caption}",))
