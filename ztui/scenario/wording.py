"""Words for a scenario's settings and values, as messages give them."""

from __future__ import annotations

import re

from ztui.model.calendar import Calendar
from ztui.model.expressions import Call, Expression, Name
from ztui.model.text import rounded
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


def is_time(scenario: Scenario, expression: Expression) -> bool:
    """Return whether the expression is a point in time, such as an event's or a peak's, which a calendar can date."""
    if isinstance(expression, Name):
        return expression.name == "t" or scenario.is_event_time(expression.name)
    return isinstance(expression, Call) and expression.function == "peak_time"


def value_in_words(
    scenario: Scenario, of: str | Expression, value: float, digits: int = 4, calendar: Calendar | None = None
) -> str:
    """Return a value of a name or an expression, rounded, or as a date if it is a time. `calendar` is the data's."""
    calendar = calendar or scenario.model.calendar
    if calendar and is_time(scenario, Name(of) if isinstance(of, str) else of):
        return calendar.written(value) or rounded(value, digits)
    return rounded(value, digits)


def row_spacing(scenario: Scenario) -> str:
    """Return the time between two rows in the model's own unit, in which an incidence's span is given too."""
    return f"{rounded(scenario.run.t_end / (scenario.run.points - 1))} {scenario.model.time_unit}".strip()
