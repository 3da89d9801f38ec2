"""The form's row under an uncertain value."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.app.form.row import Row
from ztui.app.form.setting_words import prior_in_words
from ztui.app.form.spreads import widened, with_spread
from ztui.model.calendar import Calendar, date_or_number
from ztui.scenario.notations.fitting import Prior
from ztui.scenario.notations.uncertainty import Uncertain
from ztui.scenario.scenario import Scenario

_WIDER = 2**0.1  # for one turn, so that the keys which double a value double its spread


@dataclass(frozen=True)
class SpreadRow(Row):
    """How far the value above it may be off. The arrows widen and narrow that, and a reset makes the value certain."""

    spread: Uncertain
    is_new: bool  # it differs from what was opened
    calendar: Calendar | None  # where the value is an event's time

    @property
    def name(self) -> str:
        return f"uncertain {self.spread.name}"

    @property
    def title(self) -> str:
        return "  give or take"

    @property
    def subject(self) -> str:
        return self.spread.name

    @property
    def is_changed(self) -> bool:
        return self.is_new

    @property
    def shown(self) -> str:
        """Half the width of a range or of the middle 90% of some draws, or else the sd."""
        distribution = self.spread.distribution
        if not distribution:
            low, high = self._middle_of_draws
            return date_or_number((high - low) / 2, None, 2)
        first, *others = distribution.arguments
        match distribution.family:
            case "uniform" | "triangular":
                return date_or_number((others[-1] - first) / 2, None, 2)
            case "loguniform":
                return f"×{(others[0] / first) ** 0.5:.3g}"
            case "lognormal":
                return f"{others[0]:.0%}"
            case "exponential":
                return date_or_number(1 / first, None, 2)
        return date_or_number(others[0] if others else 0, None, 2)

    @property
    def _middle_of_draws(self) -> tuple[float, float]:
        draws = sorted(self.spread.draws)
        tail = len(draws) // 20
        return draws[tail], draws[-1 - tail]

    @property
    def editable(self) -> str:
        return str(self.spread) if self.spread.distribution else ""

    @property
    def hint(self) -> str:
        distribution = self.spread.distribution
        if distribution:
            return prior_in_words(Prior(self.spread.name, distribution.family, distribution.arguments), self._written)
        low, high = map(self._written, self._middle_of_draws)
        return f"{len(self.spread.draws):,} draws, 90% of them from {low} to {high}"

    def _written(self, value: float) -> str:
        return date_or_number(value, self.calendar, 3)

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        return widened(scenario, self.spread, _WIDER**amount)

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        return with_spread(scenario, self.spread.name, str(raw))

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        return with_spread(scenario, self.spread.name, None)
