"""The form's rows for a sweep's axis or a diagram's range: what varies, and under it from where to where."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ztui.app.form.row import Row
from ztui.app.form.setting_row import SettingRow
from ztui.app.form.turning import direction, turned, turned_date
from ztui.app.views import default_axis, default_range, variable_names
from ztui.model.calendar import Calendar
from ztui.model.parser import parse_number
from ztui.model.text import exact, rounded
from ztui.scenario.notations.basic import DEFAULT_COUNT, ParameterRange, SweepAxis
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import calendar_of

RANGE_SETTINGS = ("x", "y", "threshold")
_PARTS = {"from": "low", "to": "high", "steps": "count"}  # each row's title, and its field of the range

Span = SweepAxis | ParameterRange


def span_of(scenario: Scenario, setting: str) -> Span | None:
    return {"x": scenario.sweep.x, "y": scenario.sweep.y, "threshold": scenario.analyse.threshold}[setting]


def range_rows(row: SettingRow, scenario: Scenario, opened: Scenario) -> list[Row]:
    """Return the rows that stand for the `row` of one of the `RANGE_SETTINGS`."""
    span = span_of(scenario, row.name)
    head = VariedRow(row.setting, row.value, row.opened_value, scenario.model.label(span.name) if span else "")
    if not span:
        return [head]
    opened_span = span_of(opened, row.name)
    if not opened_span or opened_span.name != span.name:
        opened_span = span
    calendar = calendar_of(scenario, span.name)
    parts = [part for part, field in _PARTS.items() if hasattr(span, field)]
    return [head, *(RangePartRow(head, part, span, opened_span, calendar) for part in parts)]


class VariedRow(SettingRow):
    """The value that varies. The arrows step through the model's values, each with a range around it."""

    @property
    def subject(self) -> str:
        return f"{self.name} = {self.editable.partition('=')[0]}" if self.editable else self.name

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        span = span_of(scenario, self.name)
        other = {"x": scenario.sweep.y, "y": scenario.sweep.x}.get(self.name)
        names = [name for name in variable_names(scenario.model) if not other or name != other.name]
        if self.name != "x":
            names.append("")  # for none
        current = span.name if span else ""
        index = names.index(current) if current in names else -1
        for step in range(1, len(names) + 1):
            name = names[(index + step * direction(amount)) % len(names)]
            new_span = self._around(scenario, name) if name else ""
            if new_span is not None:  # a value whose bounds meet has no range
                return self.enter(scenario, str(new_span))
        return scenario

    def _around(self, scenario: Scenario, name: str) -> Span | None:
        if self.name == "threshold":
            return default_range(scenario, name)
        counts = [
            axis.count for axis in (span_of(scenario, self.name), *scenario.sweep.axes) if isinstance(axis, SweepAxis)
        ]
        return default_axis(scenario, name, counts[0] if counts else DEFAULT_COUNT)


@dataclass(frozen=True)
class RangePartRow(Row):
    """One end of a range, or its number of steps."""

    head: SettingRow
    part: str
    span: Span
    opened_span: Span
    calendar: Calendar | None  # where the value that varies is an event's time

    @property
    def name(self) -> str:
        return f"{self.head.name} {self.part}"

    @property
    def title(self) -> str:
        is_log = self.part == "steps" and isinstance(self.span, SweepAxis) and self.span.log
        return "  log steps" if is_log else f"  {self.part}"

    @property
    def subject(self) -> str:
        return f"{self.head.name} = {self.span.name}"

    @property
    def hint(self) -> str:
        return {"from": "its least value", "to": "its greatest value", "steps": "how many values"}[self.part]

    @property
    def value(self) -> float:
        return getattr(self.span, _PARTS[self.part])

    @property
    def opened_value(self) -> float:
        return getattr(self.opened_span, _PARTS[self.part])

    @property
    def is_changed(self) -> bool:
        return self.value != self.opened_value

    @property
    def _date(self) -> str:
        return self.calendar.written(self.value) if self.calendar and self.part != "steps" else ""

    @property
    def shown(self) -> str:
        return self._date or rounded(self.value)

    @property
    def editable(self) -> str:
        return self._date.replace(" ", "T") or exact(self.value)

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        """Move it within the value's bounds. An end stops short of the other."""
        if self.part == "steps":
            return self.enter(scenario, max(round(turned(self.value, amount, self.opened_value, least=1.0)), 2))
        quantity = scenario.model.quantities.get(self.span.name)
        if self.calendar:
            new = turned_date(self.value, amount, self.calendar)
        else:
            least = float(f"{(self.opened_span.high - self.opened_span.low) / 100:.1g}")
            new = turned(self.value, amount, self.opened_value, min(least, abs(self.opened_value) or least))
        if quantity:
            new = min(max(new, quantity.low), quantity.high)
        is_past_other = new >= self.span.high if self.part == "from" else new <= self.span.low
        return scenario if is_past_other else self.enter(scenario, new)

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        number = parse_number(raw, self.calendar if self._date else None)
        is_count = self.part == "steps" and number.is_integer()
        changes: dict[str, Any] = {_PARTS[self.part]: int(number) if is_count else number}
        return self.head.enter(scenario, str(replace(self.span, **changes)))

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        return self.enter(scenario, self.opened_value)
