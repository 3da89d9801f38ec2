"""Words for a scenario's settings and values, as messages give them."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from ztui.model.calendar import Calendar, date_or_number
from ztui.model.clock import Clock
from ztui.model.expressions import Call, Expression, Name
from ztui.model.text import rounded
from ztui.scenario.notations.measures import POINTS_IN_TIME
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS

_FLAG = re.compile(r"(?<![\w-])(another |earlier )?--([a-z][a-z-]*)")


def without_flags(text: str) -> str:
    """Return a message with "the setting t_end" in place of each flag such as --t-end.

    Messages are written for the commands. The app and a model's file have no flags, so they name the settings.
    """

    def as_setting(match: re.Match[str]) -> str:
        adjective, flag = match.groups()
        name = flag.replace("-", "_")
        if name not in SETTINGS:
            return match[0]
        if adjective:
            return f"{adjective}{name}"
        starts_sentence = text.endswith(". ", 0, match.start())
        return f"The setting {name}" if starts_sentence else f"the setting {name}"

    return _FLAG.sub(as_setting, text) if "--" in text else text


def subject_of(scenario: Scenario) -> str:
    """Return the scenario's title, or else its model's name, and then the place that its data are of."""
    has_own_title = scenario.title != scenario.name
    title = scenario.title if has_own_title else scenario.model.name
    places = [condition.value for condition in scenario.table.where] if scenario.fit.data else []
    return " · ".join([title, *places])


def calendar_of(scenario: Scenario, of: str | Expression, of_data: Calendar | None = None) -> Calendar | None:
    """Return the calendar that dates a name or an expression: that of the data, or else the model's.

    Return None unless it is a point in time, such as an event's or a peak's.
    """
    match of:
        case str(name) | Name(name):
            is_time = name == "t" or scenario.is_event_time(name)
        case _:
            is_time = isinstance(of, Call) and of.function in POINTS_IN_TIME
    if not is_time:
        return None
    return of_data or scenario.model.calendar


def clock_of(scenario: Scenario, of_data: Calendar | None) -> Clock:
    """Return the scenario's clock, on the calendar of its data. Dates count in days if the model has no unit."""
    label = scenario.clock.label or ("days" if of_data else "")
    return replace(scenario.clock, label=label, calendar=of_data or scenario.clock.calendar)


def value_in_words(
    scenario: Scenario, of: str | Expression, value: float, digits: int = 4, of_data: Calendar | None = None
) -> str:
    """Return a value of a name or an expression, rounded, or as a date if it has a `calendar_of`."""
    calendar = calendar_of(scenario, of, of_data)
    is_never = value == math.inf and isinstance(of, Call) and of.function == "time_when"
    return "never" if is_never else date_or_number(value, calendar, digits)


def choice_in_words(scenario: Scenario, name: str, value: float) -> str:
    """Return a value that a plan has chosen, so that it can be typed back: a date keeps its time of day."""
    calendar = calendar_of(scenario, name)
    moment = calendar.moment(value) if calendar else None
    return moment.isoformat("T", "minutes").removesuffix("T00:00") if moment else rounded(value)


def row_spacing(scenario: Scenario) -> str:
    """Return the time between two rows in the model's own unit, in which an incidence's span is given too."""
    return f"{rounded(scenario.run.t_end / (scenario.run.points - 1))} {scenario.model.time_unit}".strip()
