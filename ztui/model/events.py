"""Events, which set states or parameters during a run."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from ztui.model.errors import InputError
from ztui.model.expressions import Definitions, Expression


@dataclass(frozen=True)
class Event:
    """Sets states or parameters `at` a time, `every` so often, or `when` a condition turns true."""

    kind: str
    trigger: Expression
    assignments: Definitions
    label: str = ""
    at_start: bool = False  # a `when` that already holds at t = 0 fires then
    simultaneous: bool = False  # reads the values from before the other events due at the same time
    recheck: bool = False  # is dropped if an earlier event at the same time made its condition false
    once: bool = False  # is never set off a second time
    after: Expression | None = None  # it acts so long after it is set off
    priority: Expression | None = None  # of events due together, the highest goes first

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (self.trigger, *dict(self.assignments).values(), *filter(None, (self.after, self.priority)))

    def rewritten(self, change: Callable[[Expression], Expression]) -> Event:
        """Return a copy with `change` applied to every expression."""
        return replace(
            self,
            trigger=change(self.trigger),
            assignments=tuple((name, change(value)) for name, value in self.assignments),
            after=self.after and change(self.after),
            priority=self.priority and change(self.priority),
        )


def expressions_of(events: Iterable[Event]) -> list[Expression]:
    """Return every expression in the events, in order."""
    return [expression for event in events for expression in event.expressions]


def check_event_time(kind: str, value: float) -> None:
    """Refuse a negative time or NaN, and for `every` also zero."""
    if kind == "every":
        if not value > 0:
            raise InputError(f"an event's 'every' must be above 0, not {value:g}.")
    elif not value >= 0:
        raise InputError(f"an event's '{kind}' must be at least 0, not {value:g}.")
