"""The form's rows for parameters and starting values."""

from __future__ import annotations

import datetime
import math
from dataclasses import KW_ONLY, dataclass, replace

from ztui.app.form.row import Row
from ztui.app.form.spreads import following
from ztui.app.form.turning import FINE, turned, turned_date
from ztui.model.calendar import Calendar
from ztui.model.groups import Grouped, indices_of, is_indexed
from ztui.model.model import Quantity
from ztui.model.parser import parse_number
from ztui.model.text import exact, listed, rounded
from ztui.scenario.scenario import Scenario


@dataclass(frozen=True)
class ValueRow(Row):
    """A parameter or a starting value."""

    quantity: Quantity
    value: float
    opened_value: float
    is_state: bool
    calendar: Calendar | None = None  # where it is an event's time
    time_unit: str = ""  # where it is an event's time

    @property
    def name(self) -> str:
        return self.quantity.name

    @property
    def title(self) -> str:
        if is_indexed(self.name):  # it stands under the row of its grouped value
            return f"  {', '.join(indices_of(self.name))}"
        return self.quantity.label or self.name

    @property
    def unit(self) -> str:
        return "" if self.date else self.quantity.unit or self.time_unit

    @property
    def date(self) -> str:
        """The value as an ISO date, or "" unless it is an event's time that falls at the start of a day."""
        moment = self.calendar and self.calendar.exactly(self.value)
        return moment.isoformat() if type(moment) is datetime.date else ""

    @property
    def hint(self) -> str:
        meaning = self.quantity.label or ("its value" if self.is_state else "a parameter")
        if self.is_state:
            meaning += ", at the start" if self.quantity.label else " at the start"
        return f"{meaning} ({self.unit})" if self.unit else meaning

    @property
    def is_changed(self) -> bool:
        return self.value != self.opened_value

    @property
    def shown(self) -> str:
        digits = 5 if 1 <= abs(self.value) < 1e6 else 4
        return self.date or rounded(self.value, digits)

    @property
    def editable(self) -> str:
        return self.date or exact(self.value)

    @property
    def position(self) -> float | None:
        """The slider's place: between the bounds if there are two, or with the opened value in the middle."""
        if self.date:
            return None
        low, high = self.quantity.low, self.quantity.high
        if math.isfinite(high - low) and high > low:
            return (self.value - low) / (high - low)
        return abs(self.value) / (abs(self.value) + (abs(self.opened_value) or 1))

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        """Move the value by one turn, within its bounds."""
        if self.calendar and self.date:
            new = turned_date(self.value, amount, self.calendar)
        else:
            new = turned(self.value, amount, self.opened_value, self._least_above_zero(amount))
        return self.enter(scenario, min(max(new, self.quantity.low), self.quantity.high))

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
        return following(scenario, changed, self.name)

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        """Put back the value that `opened` has, and those of any members."""
        names = {self.name}
        grouped = scenario.model.scales.get(self.name)
        if grouped:
            names.update(grouped.members)
        other_values = {name: value for name, value in scenario.values.items() if name not in names}
        opened_values = {name: value for name, value in opened.values.items() if name in names}
        return following(scenario, replace(scenario, values=other_values | opened_values), self.name)


@dataclass(frozen=True)
class ScaleRow(ValueRow):
    """A grouped value as one row: the factor on all its members."""

    _: KW_ONLY
    grouped: Grouped
    label: str  # of its members
    is_open: bool  # its members are listed under it
    has_changed_member: bool

    @property
    def title(self) -> str:
        return f"{'▾' if self.is_open else '▸'}{self.label or self.grouped.name}"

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
