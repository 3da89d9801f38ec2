"""The form's rows for parameters and starting values."""

from __future__ import annotations

import datetime
import math
from dataclasses import KW_ONLY, dataclass, replace

from ztui.app.turning import COARSE, FINE, turned
from ztui.model.calendar import DAY, Calendar
from ztui.model.groups import Grouped, is_indexed
from ztui.model.parser import parse_number
from ztui.model.text import exact, listed, rounded
from ztui.scenario.scenario import Scenario


@dataclass(frozen=True)
class ValueRow:
    """A parameter or a starting value. `turn`, `enter` and `reset` each return the changed scenario."""

    name: str
    label: str
    value: float
    opened_value: float
    low: float
    high: float
    is_state: bool
    calendar: Calendar | None = None  # where it is an event's time
    is_text = False

    @property
    def title(self) -> str:
        return f" {self.name}" if is_indexed(self.name) else self.name

    @property
    def date(self) -> str:
        """The value as an ISO date, or "" unless it is an event's time that falls at the start of a day."""
        moment = self.calendar and self.calendar.exactly(self.value)
        return moment.isoformat() if type(moment) is datetime.date else ""

    @property
    def hint(self) -> str:
        """What the row means, for the line below the form."""
        if self.is_state:
            return f"{self.label}, at the start" if self.label else "its value at the start"
        return self.label or "a parameter"

    @property
    def is_changed(self) -> bool:
        return self.value != self.opened_value

    @property
    def shown(self) -> str:
        """The value as the form shows it, rounded."""
        digits = 5 if 1 <= abs(self.value) < 1e6 else 4
        return self.date or rounded(self.value, digits)

    @property
    def editable(self) -> str:
        """The value in full, as the text box starts with it."""
        return self.date or exact(self.value)

    @property
    def position(self) -> float | None:
        """The slider's place, from 0 to 1: between the bounds if there are two, or with the opened value at 0.5."""
        if math.isfinite(self.high - self.low) and self.high > self.low:
            return (self.value - self.low) / (self.high - self.low)
        return abs(self.value) / (abs(self.value) + (abs(self.opened_value) or 1))

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        """Move the value by one turn, within its bounds. A date moves by a day, or in a coarse turn by a week."""
        if self.calendar and self.date:
            days = math.copysign(7 if abs(amount) == COARSE else 1, amount)
            new = self.value + days * DAY / self.calendar.unit
        else:
            new = turned(self.value, amount, self.opened_value, self._least_above_zero(amount))
        return self.enter(scenario, min(max(new, self.low), self.high))

    def _least_above_zero(self, amount: float) -> float:
        is_count = self.is_state and self.opened_value.is_integer() and self.value.is_integer()
        if is_count and abs(amount) != FINE:
            return 1.0
        return abs(self.opened_value) / 100 or 1e-4

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        """Set the value to a number or to typed text. Raises InputError if the model cannot take it."""
        value = parse_number(raw, self.calendar) if self.calendar else raw
        changed = scenario.with_values({self.name: value})
        changed.start()  # it raises if a value that depends on this one is no longer valid
        return changed

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        """Put back the value that `opened` has, and those of any members."""
        names = {self.name}
        grouped = scenario.model.scales.get(self.name)
        if grouped:
            names.update(grouped.members)
        other_values = {name: value for name, value in scenario.values.items() if name not in names}
        opened_values = {name: value for name, value in opened.values.items() if name in names}
        return replace(scenario, values=other_values | opened_values)


@dataclass(frozen=True)
class ScaleRow(ValueRow):
    """A grouped value as one row: the factor on all its members."""

    _: KW_ONLY
    grouped: Grouped
    is_open: bool  # its members are listed under it
    has_changed_member: bool

    @property
    def title(self) -> str:
        return f"{'▾' if self.is_open else '▸'}{self.grouped.name}"

    @property
    def hint(self) -> str:
        groups = listed(dict.fromkeys(group.name for group in self.grouped.groups))
        sentence = f"multiplies every {groups}'s value. Enter {'hides' if self.is_open else 'shows'} those"
        return f"{sentence}. {self.label}" if self.label else sentence

    @property
    def is_changed(self) -> bool:
        return self.has_changed_member or super().is_changed

    @property
    def shown(self) -> str:
        return f"×{super().shown}"
