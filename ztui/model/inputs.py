"""Values that are given over time. Each becomes a derived value, so that no study needs to know of it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

from ztui.model.expressions import TIME, Expression, Steps, call

MAX_POINTS = 100_000
INTERPOLATIONS = ("step", "linear")


@dataclass(frozen=True)
class Input:
    name: str
    times: tuple[float, ...]  # rising
    values: tuple[float, ...]
    interpolation: str = "step"
    label: str = ""

    @property
    def definition(self) -> Expression:
        """The first value holds before the first time, and the last after the last."""
        times, values = self.times, self.values

        def steps(*table: float) -> Expression:
            return call("steps", TIME, Steps(times, table))

        if self.interpolation == "step":
            return steps(values[0], *values)
        slopes = [(b - a) / (end - start) for (start, a), (end, b) in pairwise(zip(times, values))]
        elapsed = call("+", TIME, call("neg", steps(times[0], *times)))
        return call("+", steps(values[0], *values), call("*", steps(0.0, *slopes, 0.0), elapsed))
