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

    def moment(self, t: float) -> str:
        """Return a point in time, with its date if there is a calendar: "30 days (2020-03-31)"."""
        date = self.calendar.written(t) if self.calendar else ""
        return f"{self.span(t)} ({date})" if date else self.span(t)

    def span(self, length: float) -> str:
        """Return a length of time: "2.5 days"."""
        amount = rounded(length / self.scale)
        is_singular = amount == "1" and len(self.label) > 3  # a symbol such as ms keeps its s
        unit = self.label.removesuffix("s") if is_singular else self.label
        return f"{amount} {unit}".strip()
