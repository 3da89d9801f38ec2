"""Values that are given over time. Each becomes a derived value, so that no study needs to know of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ztui.model.expressions import TIME, Expression, Steps, added, call

MAX_POINTS = 100_000
MAX_FORMULAS = 200  # among the values of one input
INTERPOLATIONS = ("step", "linear")


@dataclass(frozen=True)
class Input:
    """A value that is given at some times, and held in steps or interpolated linearly between them."""

    name: str
    times: tuple[float, ...]  # rising
    values: tuple[float | Expression, ...]
    interpolation: str = "step"
    label: str = ""

    @cached_property
    def formulas(self) -> tuple[Expression, ...]:
        """The distinct values that are no plain numbers."""
        return tuple(dict.fromkeys(value for value in self.values if not isinstance(value, float)))

    @property
    def definition(self) -> Expression:
        """The input as a sum of tables in time: one of its numbers, and one of weights for each of its `formulas`."""
        numbers = [value if isinstance(value, float) else 0.0 for value in self.values]
        terms = []
        if any(numbers) or not self.formulas:
            terms.append(self._interpolated(numbers))
        for formula in self.formulas:
            weights = [1.0 if value == formula else 0.0 for value in self.values]
            terms.append(call("*", formula, self._interpolated(weights)))
        return added(terms)

    def _interpolated(self, values: Sequence[float]) -> Expression:
        """The first value holds before the first time, and the last after the last."""
        times = self.times

        def steps(*table: float) -> Expression:
            return call("steps", TIME, Steps(times, table))

        if self.interpolation == "step":
            return steps(values[0], *values)
        slopes = [(b - a) / (end - start) for (start, a), (end, b) in pairwise(zip(times, values))]
        elapsed = call("+", TIME, call("neg", steps(times[0], *times)))
        return call("+", steps(values[0], *values), call("*", steps(0.0, *slopes, 0.0), elapsed))
