"""What every row of the form has."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.scenario.scenario import Scenario


class Row:
    """A row of the form. `turn`, `enter` and `reset` each return the changed scenario, or raise InputError."""

    @property
    def name(self) -> str:
        """What files and commands call it. No two rows of a kind have the same."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        """Its label in the form."""
        return self.name

    @property
    def shown(self) -> str:
        """Its value as the form shows it: rounded, or in words."""
        return self.editable

    @property
    def unit(self) -> str:
        return ""

    @property
    def editable(self) -> str:
        """Its value in full, as a text box starts with it."""
        return ""

    @property
    def subject(self) -> str:
        """The start of the line below the form."""
        return self.name

    @property
    def hint(self) -> str:
        """The rest of that line: what the row means."""
        return ""

    @property
    def position(self) -> float | None:
        """Its slider's place, from 0 to 1, or None if it has no slider."""
        return None

    @property
    def is_changed(self) -> bool:
        return False

    def turn(self, scenario: Scenario, amount: float) -> Scenario:
        """Answer an arrow key. `amount` is as for `turning.turned`."""
        return scenario

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        """Take a value, or typed text."""
        return scenario

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        """Put back what `opened` has."""
        return scenario


@dataclass(frozen=True)
class Heading:
    name: str
