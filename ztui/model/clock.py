"""Puts a model's times into words."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.model.calendar import Calendar
from ztui.model.text import rounded


@dataclass(frozen=True)
class Clock:
    """Times are shown in a unit called `label`, which is `scale` of the model's own units."""

    label: str = ""
    scale: float = 1.0
    calendar: Calendar | None = None

    def date(self, t: float) -> str:
        """Return the date of a point in time, or "" if there is no calendar."""
        return self.calendar.written(t) if self.calendar else ""

    def moment(self, t: float) -> str:
        """Return a point in time: "2020-03-31" with a calendar, and "t = 30 days" without."""
        return self.date(t) or f"t = {self.span(t)}"

    def at(self, t: float) -> str:
        """Return when something happens: "on 2020-03-31" with a calendar, and "at t = 30 days" without."""
        return f"{'on' if self.date(t) else 'at'} {self.moment(t)}"

    def span(self, length: float) -> str:
        """Return a length of time: "2.5 days"."""
        amount = rounded(length / self.scale)
        return f"{amount} {self.unit_of(amount)}".strip()

    def unit_of(self, amount: str) -> str:
        """Return the unit as it follows a written amount: "day" after "1", and "days" after any other."""
        is_singular = amount == "1" and len(self.label) > 3  # a symbol such as ms keeps its s
        return self.label.removesuffix("s") if is_singular else self.label
